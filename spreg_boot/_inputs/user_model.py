"""One description of the model that a user has fitted, whoever fitted it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._linalg.weights import Weights
from .._models.cells import in_rows
from .._models.glm import Glm
from .._models.gm import Recipe
from .._models.layout import Layout
from .._types import Array
from .alignment import Units
from .cutting import Cut
from .frames import unpacked_index
from .own_lags import OwnLag
from .row_labels import Frame, Rows

# Says whether a matrix is the one that a spatial parameter was fitted with.
Check = Callable[[Weights], bool]
# All instruments, from the lag weights and any external instruments that were passed.
Instruments = Callable[[Weights | None, Array | None], Array | None]


def _none() -> Array:
    return np.empty(0)


def rows_record(
    kept: Array | None = None, dropped: Array | None = None, *, is_cut: bool = False
) -> dict[str, Any]:
    """Which of the user's rows a fit has, and which it dropped for a missing value.

    Both masks are None if it has all. With ``is_cut``, weights lose the other rows.
    """
    if kept is None or kept.all():
        kept = dropped = None
    return {"kept": kept, "dropped": dropped, "is_cut": is_cut}


class Origin(NamedTuple):
    """How a fit's regressors came from the user's frame or array."""

    sources: dict[str, int]  # by name, a column's place in the user's x
    width: int  # of the user's x
    headings: list[str] | None  # of the user's x, if it was a frame
    labels: Any  # of all its rows, packed
    formula: dict[str, Any] | None  # the memory of a ``Parsed``
    rows: dict[str, Any]  # as ``rows_record`` gives it
    scope: dict[str, Any]  # what the formula takes from its caller


@dataclass(frozen=True, eq=False)
class UserModel:
    """A fit as it was read, on the scale of y and with no weights yet.

    Its data are in the user's order of units, and period by period in a panel. Holes
    are filled.
    """

    name: str
    name_y: str
    y: Array
    x: Array
    names: list[str]  # of x, of the other endogenous regressors, and of theta
    beta: Array
    layout: Layout
    laggable: Array  # which columns of x a WX test may lag
    is_wx: Array  # which are the model's own WX terms
    family: str | None = None  # None after OLS, which any family extends
    process: str | None = None  # of the errors, if it is not the family's own filter
    rho: Array = field(default_factory=_none)
    lam: Array = field(default_factory=_none)  # all of the errors' parameters
    lag_checks: tuple[Check, ...] = ()
    error_checks: tuple[Check, ...] = ()
    estimator: str = "qml"  # one of the likelihood's ESTIMATORS, "gm" or "dynamic"
    robust: str | None = None  # its kind of standard errors
    recipes: tuple[Recipe, ...] = ()  # the GM estimators that it may have come from
    endogenous: Array | None = None  # regressors other than the spatial lag
    gamma: Array = field(default_factory=_none)
    instruments: Instruments | None = None
    # What our own fits know: the lag, error and SLX weights; each regressor's columns
    # x, W x and so on; and a panel's labels.
    weights: tuple[tuple[Weights, ...], tuple[Weights, ...], Weights | None] | None = (
        None
    )
    chains: list[list[int]] | None = None
    own_lags: Sequence[OwnLag] = ()  # the columns that the user lagged by hand
    panel: dict[str, Any] | None = None
    cells: Array | None = None  # the user's row of each, if it is not the same
    unit_of_rows: Array | None = None  # of the user's own, if cells may hold several
    precisions: Array | None = None  # the case weights, in the user's own rows
    dynamics: dict[str, Any] | None = None  # what only a dynamic panel has
    glm: Glm | None = None  # the model whose working regression this is
    derivatives: Sequence[tuple[str, dict[str, Array]]] = ()  # in the user's own rows
    variables: Sequence[tuple[Any, ...]] = ()  # a formula's, as ``Variable``, likewise
    origin: Origin | None = None
    frame: Frame = None  # its own rows, in which an argument may name a column
    # If it is a second stage, the first one of each of its last columns.
    first_stages: tuple["UserModel", ...] = ()
    intercepts: tuple[str, ...] = ()  # the columns that are a regime's or a period's
    # What another package's fit allowed for: the labels of its kept rows, for each way
    # that it was clustered; and its covariance, if that lets rows be correlated.
    clusters: tuple[pd.Series, ...] = ()
    covariance: Array | None = None
    crossing: tuple[pd.Series, ...] = ()  # the ways that cut across units, kept apart
    is_moved: bool = False  # whether its weights came in another order than its rows
    has_regimes: bool = False
    whitened: Array | None = None  # residuals of an error-components model
    notes: tuple[str, ...] = ()  # what a reader of its tests should know
    remarks: tuple[str, ...] = ()  # and what a reader of its intervals should too
    cuts: Sequence[Cut] = ()  # what its dropped rows cost the weights of this call
    departure: str = ""  # a known reason for which a re-fit may differ from it
    facts: dict[str, Any] = field(default_factory=dict)  # for its tables

    @property
    def order(self) -> Array:
        """The user's row of each cell, or -1 for a hole."""
        return np.arange(len(self.y)) if self.cells is None else self.cells

    @property
    def n(self) -> int:
        if self.unit_of_rows is not None:
            return len(self.unit_of_rows)
        return int(self.order.max()) + 1

    @property
    def rows(self) -> Rows:
        """What labels that come after the fit are matched to."""
        kept = self.origin and self.origin.rows["kept"]
        labels = self.origin and self.origin.labels
        return Rows(
            np.ones(self.n, dtype=bool) if kept is None else kept,
            unpacked_index(labels) if labels else None,
            self._places if self.frame is None else self.frame,
        )

    def _places(self) -> pd.DataFrame | None:
        """Our own fits keep no frame, but know their rows' units and periods."""
        if self.panel is None or "time_labels" not in self.panel:
            return None
        cells = in_rows(np.arange(len(self.order)), self.order)
        time, unit = np.divmod(cells, self.layout.units)
        labels = (
            pd.Index(self.panel["unit_labels"])[unit],
            pd.Index(self.panel["time_labels"])[time],
        )
        pairs = zip(self.panel["names"], labels, strict=True)
        return pd.DataFrame({name: own for name, own in pairs if name})

    @property
    def units(self) -> Units | None:
        """What weights that come after the fit are matched to."""
        if self.origin is None:
            return None
        values = np.column_stack([self.y, self.x])
        if self.panel is None:
            rows, labels = self.origin.rows, self.origin.labels
            kept = rows["kept"] if rows["is_cut"] else None
            units = Units.of_rows(labels and unpacked_index(labels), values, kept)
        else:
            has_order = self.weights is not None and any(self.weights)
            has_order |= self.dynamics is not None and self.dynamics["has_weights"]
            labels = self.panel["unit_labels"]
            units = Units.of_panel(
                labels, values, self.order, is_by_appearance=not has_order
            )
        is_plain = not len(self.theta) and self.dynamics is None
        return units._replace(
            may_cut=is_plain, is_moved=self.is_moved, frame=self.frame
        )

    @property
    def theta(self) -> Array:
        return np.concatenate([self.rho, self.lam])
