"""A fit with no spatial parameter, as the weighted least-squares fit that it is.

To first order that holds for two-stage least squares and for a generalized linear
model too, so one reduction gives all of them the same tests and intervals. A reader
fills this in from its package's object, and knows nothing of the map.
"""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from .._types import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class WorkingRegression:
    """Arrays have the n rows that the fit kept, in the user's order, and are copies.

    Weighted least squares of ``y`` on ``x`` and the effects gives ``beta``.
    """

    name: str  # of the estimator, as its package calls it
    name_y: str
    names: list[str]
    beta: Array  # (k,)
    y: Array  # (n,): the working response
    x: Array  # (n, k): after two stages, the first one's fitted values
    precisions: Array | None = None  # (n,)
    # Each absorbed category's level in each row, counted from zero, by its name.
    effects: dict[str, Array] = field(default_factory=dict)
    kept: Array  # which of all the rows that the fit was given it has
    labels: pd.Index | None = None  # of all those rows, if they had an index
    frame: pd.DataFrame | None = None  # in which ``unit=`` and others may name a column
    unit: pd.Series | None = None  # of the kept rows, if the fit itself knows them
    time: pd.Series | None = None
    # The kept rows' labels for each way that the fit was clustered, and its own
    # covariance if that lets rows be correlated.
    clusters: tuple[pd.Series, ...] = ()
    covariance: Array | None = None
    # After two stages: the regressors as the user gave them, and the (n, q) instruments
    # that are not among them.
    structural: Array | None = None
    instruments: Array | None = None
    glm: Any = None  # a generalized linear model's outcome, link and variance
    notes: tuple[str, ...] = ()
