"""A fit with no spatial parameter, as the weighted least-squares fit that it is.

To first order that holds for two-stage least squares and for a generalized linear
model too, so one reduction gives all of them the same tests and intervals. A reader
fills this in from its package's object, and knows nothing of the map.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .._inputs.row_labels import Frame
from .._lazy import lazy
from .._linalg.projection import Projection
from .._models.glm import Glm
from .._types import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class WorkingRegression:
    """Arrays have the n rows that the fit kept, in the user's order, and are copies.

    Weighted least squares of ``y`` on ``x`` and the effects gives ``beta``, in two
    stages if there are ``instruments``.
    """

    package: str = "Its package"
    name: str  # of the estimator, as its package calls it
    name_y: str
    names: list[str]
    beta: Array  # (k,)
    y: Array  # (n,): the working response
    x: Array  # (n, k), with no constant if there are effects
    precisions: Array | None = None  # (n,)
    # Each absorbed category's level in each row, counted from zero, by its name.
    effects: dict[str, Array] = field(default_factory=dict)
    kept: Array  # which of all the rows that the fit was given it has
    labels: pd.Index | None = None  # of all those rows, if they had an index
    # The kept rows, in which ``unit=`` and others may name a column or an index level.
    frame: Frame = None
    formula: Callable[[pd.DataFrame], Any] | None = None  # from such a frame to x
    has_terms: bool = True  # whether a formula named its columns
    unit: pd.Series | None = None  # of the kept rows, if the fit itself knows them
    time: pd.Series | None = None
    # The kept rows' labels for each way that the fit was clustered, and its own
    # covariance if that lets rows be correlated.
    clusters: tuple[pd.Series, ...] = ()
    covariance: Array | None = None
    # How many of the last columns of x are endogenous, and the (n, q) instruments that
    # are not among the others.
    endogenous: int = 0
    instruments: Array | None = None
    glm: Glm | None = None  # a generalized linear model's outcome, link and variance
    unidentified: Sequence[str] = ()  # the factors that lost a slope to collinearity
    derivatives: Sequence[Any] = ()  # of the variables that enter several columns
    variables: Sequence[Any] = ()  # its formula's, unless each is just a column
    notes: tuple[str, ...] = ()  # for a reader of its tests
    remarks: tuple[str, ...] = ()  # and for a reader of its intervals too
    facts: dict[str, Any] = field(default_factory=dict)  # for its tables

    @lazy
    def projection(self) -> Projection:
        d = np.ones(len(self.y)) if self.precisions is None else self.precisions
        return Projection(list(self.effects.values()), d)

    def within(self, values: Array) -> Array:
        """(n, ...) values, scaled by the precisions' roots and without the effects."""
        return self.projection.centre((values.T * self.projection.scales).T)
