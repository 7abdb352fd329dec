"""How strong the instruments are, under the correlation that the intervals allow for.

Two-stage least squares has the intervals of its second stage, which hold only if the
first is strong. Its usual F takes the errors as independent, and with smooth
instruments it is many times too large. So each first stage gets the same covariance as
the second, and F is the Wald statistic of the excluded instruments over their number.

The test of Anderson and Rubin (1949) holds however weak the q instruments are. Let c be
the root of its critical value. Whatever the two stages' correlation, the test keeps no
value farther from the estimate than ``c se / (1 - c / sqrt(q F))``. Weak instruments
get that interval at each level, which is open if the divisor is not positive. If that
is so at 95% already, there are no intervals. The bound is our own.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize, special

from .._bootstrap import pvalues
from .._bootstrap.pvalues import ALPHA
from .._fitted.absorbed import problem_of_cells
from .._fitted.clusters import ways_of_clustering
from .._fitted.methods import SecondStage
from .._fitted.problem import problem_from
from .._fitted.record import Fitted
from .._types import Array
from .refitting import Findings
from .rivals import reaching_by_level, withheld
from .task import Task
from .wald import wald_statistics

# A first stage's F below this means weak instruments (Staiger and Stock 1997).
WEAK = 10.0


def _first_task(first: Fitted, second: Task, cluster: Any) -> Task:
    """A first stage, with the weights and the clusters of its second stage."""
    first, *others = ways_of_clustering(first, cluster) or [first]
    build = problem_of_cells if first.data.layout.absorbs else problem_from
    problem = build(first, second.problem.lag_weights, second.problem.error_weights)
    return second._replace(
        fitted=first, other_ways=others, problem=problem, impacts=None
    )


def _strength(found: Findings, exogenous: int) -> float:
    """NaN if the instruments rest on too few clusters to be tested."""
    beta = found.coefficients.estimate
    R, safeguards = np.eye(len(beta))[exogenous:], found.facts["safeguards"]
    try:
        return wald_statistics(found.wald, safeguards, R, R @ beta, None)[0] / len(R)
    except ValueError:
        return np.nan


def _excess(alphas: Array, count: int, F: Array) -> Array:
    """The (alphas, F) standard errors by which the bound passes the usual interval."""
    critical = np.sqrt(special.chdtri(count, alphas))[:, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        spare = 1 - critical / np.sqrt(count * F)
        more = critical / spare + special.ndtri(alphas / 2)[:, None]
    return np.where(spare > 0, more.clip(0), np.inf)


def weak_test(
    value: float, draws: Array, R: Array, covariance: Array, stages: Any
) -> tuple[float, float]:
    """A Wald statistic less what weak instruments can explain, and its p-value.

    At each level the critical value's root grows by the excess, times the restrictions'
    correlation with the weak coefficient.
    """
    (weak, count, F), used = stages, np.flatnonzero(R.any(axis=0))
    R, crosses = R[:, used], R[:, used] @ covariance[np.ix_(used, weak)]
    solved = np.linalg.solve(R @ covariance[np.ix_(used, used)] @ R.T, crosses)
    shares = np.sqrt((crosses * solved).sum(axis=0) / covariance[weak, weak]) + 1e-16

    def grown(roots: Array, alphas: Array) -> Array:
        return roots + (shares * _excess(alphas, count, F)).max(axis=1)

    def slack(root: float) -> float:
        alphas = special.chdtrc(len(R), [root**2])
        return float(np.arctan(grown(np.array([root]), alphas)[0] - np.sqrt(value)))

    roots = np.sqrt(np.sort(draws[~np.isnan(draws)])[::-1])
    roots = grown(roots, np.arange(1, len(roots) + 1) / (len(roots) + 1))
    statistic = optimize.brentq(slack, 0, np.sqrt(value)) ** 2 if value else 0.0
    return statistic, pvalues.bootstrap(np.sqrt(value), roots, "greater")[0]


def with_first_stages(
    found: Findings, task: Task, cluster: Any, findings: Callable[[Task], Findings]
) -> Findings:
    """If it has endogenous regressors. ``findings`` is the second stage's method."""
    fitted, problem = task.fitted, task.problem
    method, k = fitted.method, len(fitted.data.names)
    if firsts := method.first_stages if isinstance(method, SecondStage) else ():
        tasks = (_first_task(first, task, cluster) for first in firsts)
        F = np.array([_strength(findings(own), k - len(firsts)) for own in tasks])
        note = "First-stage F, under the same correlation"
        count = len(firsts[0].names) - k + len(F)
    elif problem.endogenous is None:
        return found
    else:
        F, note = problem.instrumental.first_stage(problem.endogenous), "First-stage F"
        count = problem.instrumental.beyond.shape[1] - len(F) + 1
    places = np.arange(k - len(F), k)
    values = ", ".join(
        f"{'unknown' if np.isnan(own) else f'{own:.1f}'} for {fitted.names[j]}"
        for j, own in zip(places, F, strict=True)
    )
    found.facts["instrumented"] = ", ".join(fitted.names[j] for j in places)
    found.facts["first_stage"] = ", ".join(f"{own:.1f}" for own in F)
    note, is_weak = f"{note}: {values}.", ~(F >= WEAK)
    if not is_weak.any():
        found.notes += [note] * bool(firsts)
        return found
    note += f" Unless it is {WEAK:g} or more the instruments are weak"
    # An interval's ends are draws, so these are all the levels that there can be.
    alphas = np.union1d(np.arange(0, 1, 2 / (task.settings.B + 1)), ALPHA)
    weak, more = places[is_weak], _excess(alphas, count, F[is_weak])
    if np.isinf(more[alphas == ALPHA]).any():
        found.alerts.append(
            f"{note}. Here they may be irrelevant, so the data bound no coefficient, "
            "and there are no intervals."
        )
        return withheld(found)
    found.alerts.append(f"{note}, and the intervals are widened to allow for that.")
    found.facts["weak"] = weak, count, F[is_weak]
    own, covariance = found.coefficients, found.wald[0]
    # The other coefficients follow by their regression on that one.
    slopes = covariance[weak] * (own.error[weak] / covariance[weak, weak])[:, None]
    moves = np.where(np.isinf(more), np.nan, more)[..., None] * np.nan_to_num(slopes)
    rivals = own.estimate + np.hstack([moves, -moves])
    return reaching_by_level(found, task.impacts, rivals, alphas)
