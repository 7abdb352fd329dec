"""How strong the instruments are, under the correlation that the intervals allow for.

Two-stage least squares has the intervals of its second stage, which hold only if the
first is strong. Its usual F takes the errors as independent, and with smooth
instruments it is many times too large. So each first stage gets the same covariance as
the second, and F is the Wald statistic of the excluded instruments over their number.

The test of Anderson and Rubin (1949) holds however weak the q instruments are. Let c be
the root of its critical value. Whatever the two stages' correlation, the test keeps no
value farther from the estimate than ``c se / (1 - c / sqrt(q F))``. Weak instruments
get that interval, or none if the divisor is not positive. The bound is our own.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from .._fitted.absorbed import problem_of_cells
from .._fitted.clusters import ways_of_clustering
from .._fitted.methods import SecondStage
from .._fitted.problem import problem_from
from .._fitted.record import Fitted
from .refitting import Findings
from .rivals import reaching, withheld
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


def with_first_stages(
    found: Findings, task: Task, cluster: Any, findings: Callable[[Task], Findings]
) -> Findings:
    """If it has endogenous regressors. ``findings`` is the second stage's method."""
    fitted, problem, level = task.fitted, task.problem, task.level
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
    critical = np.sqrt(special.chdtri(count, 1 - level))
    weak, spare = places[is_weak], 1 - critical / np.sqrt(count * F[is_weak])
    if not (spare > 0).all():
        found.alerts.append(
            f"{note}. Here they may be irrelevant, so the data bound no coefficient, "
            "and there are no intervals."
        )
        return withheld(found)
    found.alerts.append(f"{note}, and the intervals are widened to allow for that.")
    own, covariance = found.coefficients, found.wald[0]
    more = own.error[weak] * (critical / spare - special.ndtri((1 + level) / 2))
    # The other coefficients follow by their regression on that one.
    moves = covariance[weak] * (more / covariance[weak, weak])[:, None]
    return reaching(found, task.impacts, own.estimate + np.vstack([moves, -moves]))
