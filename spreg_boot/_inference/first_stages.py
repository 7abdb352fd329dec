"""How strong the instruments are, under the correlation that the intervals allow for.

Two-stage least squares has the intervals of its second stage, which hold only if the
first is strong. Its usual F takes the errors as independent, and with smooth
instruments it is many times too large. So each first stage gets the same covariance as
the second, and F is the Wald statistic of the excluded instruments over their number.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._inputs.absorbed import problem_of_cells
from .._inputs.clusters import ways_of_clustering
from .._inputs.problem import Problem, problem_from
from .._inputs.user_model import UserModel
from .refitting import Findings
from .wald import wald_statistics

# A first stage's F below this means weak instruments (Staiger and Stock 1997).
_WEAK = 10.0


def _on_same_map(first: UserModel, problem: Problem) -> Problem:
    """A first stage, with the weights of its second stage's problem."""
    build = problem_of_cells if first.layout.absorbs else problem_from
    return build(first, problem.lag_weights, problem.error_weights)


def _strength(found: Findings, excluded: range) -> float:
    """NaN if the instruments rest on too few clusters to be tested."""
    beta = found.coefficients.estimate
    R, safeguards = np.eye(len(beta))[excluded], found.facts["safeguards"]
    try:
        return wald_statistics(found.wald, safeguards, R, R @ beta, None)[0] / len(R)
    except ValueError:
        return np.nan


def strengths(
    user: UserModel, problem: Problem, cluster: Any, findings: Callable[..., Findings]
) -> dict[str, float]:
    """Each first stage's F. ``findings`` is the second stage's method."""
    exogenous, found = len(user.beta) - len(user.first_stages), {}
    for first in user.first_stages:
        ways = ways_of_clustering(first, cluster) or [first]
        own = _on_same_map(ways[0], problem)
        excluded = range(exogenous, len(first.names))
        found[first.name_y] = _strength(findings(ways, own, None), excluded)
    return found


def remark_on_strengths(found: Findings, by_name: dict[str, float]) -> None:
    values = ", ".join(
        f"{'unknown' if np.isnan(F) else f'{F:.1f}'} for {name}"
        for name, F in by_name.items()
    )
    note = f"First-stage F, under the same correlation: {values}."
    if all(F >= _WEAK for F in by_name.values()):
        found.notes.append(note)
    else:
        found.alerts.append(
            f"{note} Unless it is {_WEAK:g} or more the instruments are weak: the "
            "estimates are unreliable, and the intervals may be far too short."
        )
