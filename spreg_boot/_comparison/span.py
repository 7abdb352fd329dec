"""Each plausible model's impacts, with intervals that allow for unequal variances."""

import numpy as np
import pandas as pd

from .._bootstrap.run import Settings
from .._inference.effects import effects_of
from .._inference.estimates import ProfileEstimation, one_round
from .._inference.studentized import table_of
from .._inputs.arrays import varying
from .._inputs.frames import listed
from .._inputs.problem import Problem
from .._inputs.user_model import UserModel
from .._linalg.weights import Weights
from .._models.impacts import Impacts, variables_of
from .._render.sheet import in_words
from .._types import Array
from .candidates import Candidate


def candidate_impacts(
    one: Candidate, user: UserModel, problem: Problem, slx: Weights
) -> Impacts:
    """``slx`` made the candidate's WX terms, which follow the columns of X."""
    k = problem.design.k
    is_own = varying(user.x, user.layout) & ~np.isin(user.names[:k], user.intercepts)
    chains = [
        [j, k + one.lagged.index(j)] if j in one.lagged else [j]
        for j in np.flatnonzero(is_own).tolist()
    ]
    derivatives = user.derivatives, user.order
    variables = variables_of(user.names, chains, user.layout, *derivatives)
    if problem.position is not None:
        variables = variables._replace(profiles=variables.profiles[problem.position])
    lags = [one.structure.design.k] if one.kind.lag else []
    lag = one.structure.lag.plain
    return Impacts(lag, slx.plain if one.lagged else None, variables, lags)


def intervals_of(
    one: Candidate, impacts: Impacts, y: Array, settings: Settings, level: float
) -> tuple[Array, float]:
    """Each estimate and its ends, (variables * kinds, 3), from one round of draws.

    Also returns the share of the draws that failed, and are left out.
    """
    assert one.fit is not None
    estimation = ProfileEstimation(one.structure, y, one.fit, "qml", None)
    draws = one_round(estimation, estimation.observed[0], settings, studentized=True)
    effects = effects_of(impacts, estimation.observed, draws, draws)
    is_lost = np.isnan(effects.ratios[:, ~(effects.error == 0)]).any(axis=1)
    table = table_of(effects, level)[["estimate", "lower", "upper"]]
    return table.to_numpy(), float(is_lost.mean())


def _without_bound(intervals: dict[str, Array]) -> list[str]:
    return [label for label, own in intervals.items() if np.isinf(own[:, 1:]).any()]


def span_of(intervals: dict[str, Array], index: pd.Index) -> pd.DataFrame:
    """The first model gives the estimate. An end that no draw found does not count."""
    labels, table = np.array(list(intervals)), np.array(list(intervals.values()))
    lower, upper = np.fmin(table[..., 1], np.inf), np.fmax(table[..., 2], -np.inf)
    columns = {
        "estimate": table[0, :, 0],
        "lower": lower.min(axis=0),
        "upper": upper.max(axis=0),
        "lowest": labels[lower.argmin(axis=0)],
        "highest": labels[upper.argmax(axis=0)],
    }
    is_bounded = ~np.isin(labels, _without_bound(intervals))
    if is_bounded.any() and not is_bounded.all():
        columns["lower_bounded"] = lower[is_bounded].min(axis=0)
        columns["upper_bounded"] = upper[is_bounded].max(axis=0)
    return pd.DataFrame(columns, index)


def unbounded_note(intervals: dict[str, Array], names: list[str]) -> str:
    """Which models leave an impact with no bound, and the totals' span without them."""
    if not (loose := _without_bound(intervals)):
        return ""
    note = (
        f"Under {in_words(loose)} the data do not rule out a lag at the edge of the "
        "stable region, so some impacts have no bound."
    )
    if others := {label: own for label, own in intervals.items() if label not in loose}:
        totals = span_of(others, pd.RangeIndex(3 * len(names))).iloc[2::3]
        spans = zip(names, totals["lower"], totals["upper"], strict=True)
        words = listed(f"{name} {low:.3g} to {high:.3g}" for name, low, high in spans)
        note += (
            f" Under the other plausible models the total impacts span: {words}. See "
            f"impacts(models={list(others)})."
        )
    return note
