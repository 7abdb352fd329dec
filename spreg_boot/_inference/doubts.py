"""What is wrong with a bootstrapped model, and what that does to its intervals.

As with a fit's own standard errors, no interval is left to mislead beside a warning.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from .._adjusted.holes import HolesEquations
from .._estimators.doubts import SLIGHT
from .._estimators.dynamic_fit import equations_of, of_trend
from .._estimators.holes import of_zero, second_root
from .._fitted.problem import Problem
from .._inputs.areas import MANY
from .._scores.absorption import biases
from .._scores.level import zero_advice
from .._types import Array
from .adjusted import adjusted_estimation
from .dependence import contradicts_independence
from .refitting import Findings
from .rivals import reaching, withheld
from .task import Task


def _within_poles(found: Findings, problem: Problem) -> Findings:
    """Intervals that reach a rival may pass a pole that the draws' own did not."""
    own, first = found.coefficients, problem.design.k
    for part in (problem.null.lag, problem.null.error):
        if part.order == 1 and part.is_linear:
            values = own.estimate[first] - own.ratios[:, first] * own.error[first]
            found.bounds[first] = part.poles(np.nan_to_num(values))
        first += part.order
    return found


class _Faults(NamedTuple):
    rivals: list[Array]  # the coefficients of other solutions that fit as well
    biased: dict[int, bool]  # as ``Biases.at_fault`` has them
    zero_advice: Callable[[], str]


def _by_likelihood(found: Findings, task: Task, errors: Array) -> _Faults:
    fitted, model, y = task.fitted, task.problem.null, task.problem.y
    is_by_scores = fitted.features.allow("estimates from the scores")
    return _Faults(
        found.facts.pop("rivals", []),
        biases(model, y).at_fault if is_by_scores else {},
        partial(zero_advice, model, y, fitted.estimates.rho, errors[: model.p]),
    )


def _dynamic(found: Findings, task: Task, _errors: Array) -> _Faults:
    """Its inverted scores see any other root."""
    model, y, own = task.problem.null, task.problem.y, found.coefficients
    equations = equations_of(task.fitted)
    advice = partial(of_trend, model, y, equations, own.estimate, own.error)
    return _Faults([], dict.fromkeys(biases(model, y).at_fault, True), advice)


def _with_holes(found: Findings, task: Task, errors: Array) -> _Faults:
    """The fit's own checks. They cannot tell how much of a score is left."""
    own = adjusted_estimation(task.fitted, task.problem).data
    assert isinstance(equations := own.equations, HolesEquations)
    y = equations.layout.unstacked(task.fitted.data.y)
    rivals = [one for one in equations.roots(y)[1:] if equations.is_rival(one, own)]
    found.alerts += [
        f"{second_root(one)} The intervals reach its estimates too." for one in rivals
    ]
    return _Faults(
        [one.coefficients[0] for one in rivals],
        dict.fromkeys(equations.biases(own).at_fault, True),
        partial(of_zero, equations, y, own.theta[0], errors),
    )


def _without_slight_biases(found: Findings, task: Task) -> Findings:
    """The clusters' draws refit no error parameter, and so correct none."""
    fitted, problem = task.fitted, task.problem
    if "spatial holes" in fitted.features:
        own = adjusted_estimation(fitted, problem).data
        assert isinstance(own.equations, HolesEquations)
        z = own.equations.biases(own).z
    else:
        z = biases(problem.null, problem.y).z
    if not (np.abs(z) > SLIGHT).any():
        return found
    found.alerts.append(
        "The many regressors bias the error parameters, which draws by cluster do not "
        "correct, so those have no interval. Without cluster= they have one."
    )
    return withheld(found, range(problem.design.k, len(fitted.names)))


def of_estimates(found: Findings, task: Task) -> Findings:
    """A second mode, and what biases a spatial parameter."""
    fitted, problem, own = task.fitted, task.problem, found.coefficients
    model, k = problem.null, problem.design.k
    if not (model.size and fitted.features.allow("checks of the modes and the bias")):
        return found
    ways = {"dynamic": _dynamic, "spatial holes": _with_holes}
    find = fitted.features.choose(ways, _by_likelihood)
    rivals, biased, check_zero = find(found, task, own.error[k:])
    # The fit's own finding stands, so that the two calls cannot disagree.
    if (advice := fitted.method.zero_advice) is None:
        advice = check_zero()
    is_uncorrected = own.corrected == own.estimate  # as with clusters
    void = [k + j for j, is_lost in biased.items() if is_lost or is_uncorrected[k + j]]
    if biased:
        found.alerts.append(
            "The regressors absorb much of what the weights link. The spatial "
            "estimates are so biased that a correction removes only part of it, so "
            + (
                "what depends on them has no interval. Drop the dummies."
                if void
                else "the intervals allow for as much again."
            )
        )
        rivals += [] if void else [own.corrected]
    if rivals:
        found = _within_poles(reaching(found, task.impacts, np.array(rivals)), problem)
    if void:
        is_alone = void[0] >= k + model.p and fitted.features.allow("periods apart")
        found = withheld(found, void if is_alone else None)
    elif problem.layout.clusters is not None and k > MANY:
        found = _without_slight_biases(found, task)
    if advice:
        found.alerts.append(f"{advice} There are no intervals.")
    return withheld(found) if advice else found


def of_independence(found: Findings, task: Task, *, is_asked: bool) -> Findings:
    """For draws that take the units as independent, as the user may have asked.

    If they are not, a lag is biased. An error model's slopes are not, but neither far
    errors nor sums over neighbourhoods found enough variance for them after its filter.
    """
    fitted, problem = task.fitted, task.problem
    is_wrong = contradicts_independence(problem, found.innovations)
    is_plain = problem.is_linear and fitted.features.allow("least squares")
    if is_wrong and not is_plain:
        result = "the intervals may be far too short"
        if not is_asked:
            found, result = withheld(found), "no interval would hold, and none is given"
        found.alerts.append(
            "The draws take this model's innovations as independent across units, but "
            f"those of neighbours are correlated, so {result}. Call diagnostics to see "
            "which term is missing, and fit a model that has it. Without a lag of y, "
            "bootstrap(ols, w) allows for any errors."
        )
    elif is_plain or (not problem.weights and fitted.features.allow("periods apart")):
        note = "The errors are taken as independent across units."
        if fitted.estimates.covariance is not None:
            note = "The draws take the errors as independent across units."
        if is_wrong:
            note += " The residuals contradict that: leave out dependence='none'."
        elif is_plain and not problem.weights:
            note += " To allow for spatial correlation, pass the weights as w."
        found.notes.append(note)
    return found
