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

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import special

from .._fitted.absorbed import problem_of_cells
from .._fitted.clusters import ways_of_clustering
from .._fitted.methods import SecondStage
from .._fitted.problem import Problem, problem_from
from .._fitted.record import Fitted
from .._models.impacts import Impacts
from .refitting import Findings
from .rivals import reaching, withheld
from .wald import wald_statistics

# A first stage's F below this means weak instruments (Staiger and Stock 1997).
_WEAK = 10.0


def _on_same_map(first: Fitted, problem: Problem) -> Problem:
    """A first stage, with the weights of its second stage's problem."""
    build = problem_of_cells if first.data.layout.absorbs else problem_from
    return build(first, problem.lag_weights, problem.error_weights)


def _strength(found: Findings, excluded: range) -> float:
    """NaN if the instruments rest on too few clusters to be tested."""
    beta = found.coefficients.estimate
    R, safeguards = np.eye(len(beta))[excluded], found.facts["safeguards"]
    try:
        return wald_statistics(found.wald, safeguards, R, R @ beta, None)[0] / len(R)
    except ValueError:
        return np.nan


def _strengths(
    firsts: tuple[Fitted, ...],
    exogenous: int,
    problem: Problem,
    cluster: Any,
    findings: Callable[..., Findings],
) -> Iterator[float]:
    for first in firsts:
        ways = ways_of_clustering(first, cluster) or [first]
        own = _on_same_map(ways[0], problem)
        yield _strength(findings(ways, own, None), range(exogenous, len(first.names)))


def with_first_stages(
    found: Findings,
    fitted: Fitted,
    problem: Problem,
    impacts: Impacts | None,
    cluster: Any,
    findings: Callable[..., Findings],
    level: float,
) -> Findings:
    """If it has endogenous regressors. ``findings`` is the second stage's method."""
    method, k = fitted.method, len(fitted.data.names)
    if firsts := method.first_stages if isinstance(method, SecondStage) else ():
        F = np.array([*_strengths(firsts, k - len(firsts), problem, cluster, findings)])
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
    note, is_weak = f"{note}: {values}.", ~(F >= _WEAK)
    if not is_weak.any():
        found.notes += [note] * bool(firsts)
        return found
    note += f" Unless it is {_WEAK:g} or more the instruments are weak"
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
    return reaching(found, impacts, own.estimate + np.vstack([moves, -moves]))
