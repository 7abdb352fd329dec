"""Each plausible model's impacts, with intervals that allow for unequal variances."""

import numpy as np
import pandas as pd

from .._bootstrap.run import Settings
from .._inference.effects import effects_of
from .._inference.estimates import ProfileEstimation, one_round
from .._inference.studentized import table_of
from .._inputs.problem import Problem
from .._inputs.user_model import UserModel
from .._linalg.weights import Weights
from .._models.impacts import Impacts, variables_of
from .._types import Array
from .candidates import Candidate


def _varying(user: UserModel) -> list[int]:
    """The columns that differ between units: no intercept or period dummy."""
    by_unit = user.x.reshape(-1, user.layout.units, user.x.shape[1])
    return np.flatnonzero(np.ptp(by_unit, axis=1).any(axis=0)).tolist()


def candidate_impacts(
    one: Candidate, user: UserModel, problem: Problem, slx: Weights
) -> Impacts:
    """``slx`` made the candidate's WX terms, which follow the columns of X."""
    k, varying = problem.design.k, _varying(user)
    chains = [[j, k + one.lagged.index(j)] if j in one.lagged else [j] for j in varying]
    order = user.panel["order"] if user.panel else slice(None)
    variables = variables_of(user.names, chains, user.layout, user.derivatives, order)
    if problem.position is not None:
        variables = variables._replace(profiles=variables.profiles[problem.position])
    lags = [one.structure.design.k] if one.kind.lag else []
    return Impacts(one.structure.lag, slx if one.lagged else None, variables, lags)


def intervals_of(
    one: Candidate, impacts: Impacts, y: Array, settings: Settings, level: float
) -> Array:
    """(variables * kinds, 3): each estimate and its ends, from one round of draws."""
    assert one.fit is not None
    estimation = ProfileEstimation(one.structure, y, one.fit, "qml", None)
    draws = one_round(estimation, estimation.observed[0], settings, studentized=True)
    table = table_of(effects_of(impacts, estimation.observed, draws, draws), level)
    return table[["estimate", "lower", "upper"]].to_numpy()


def span_of(intervals: dict[str, Array], best: str, index: pd.Index) -> pd.DataFrame:
    """An end that no draw could find does not count."""
    labels, table = np.array(list(intervals)), np.array(list(intervals.values()))
    lower, upper = np.fmin(table[..., 1], np.inf), np.fmax(table[..., 2], -np.inf)
    columns = {
        "estimate": intervals[best][:, 0],
        "lower": lower.min(axis=0),
        "upper": upper.max(axis=0),
        "lowest": labels[lower.argmin(axis=0)],
        "highest": labels[upper.argmax(axis=0)],
    }
    return pd.DataFrame(columns, index)
