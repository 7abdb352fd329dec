"""One description of the model that a user has fitted, whoever fitted it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .._linalg.weights import Weights
from .._models.gm import Recipe
from .._models.layout import Layout
from .._types import Array
from .alignment import Units
from .frames import unpacked_index

# Says whether a matrix is the one that a spatial parameter was fitted with.
Check = Callable[[Weights], bool]
# All instruments, from the lag weights and any external instruments that were passed.
Instruments = Callable[[Weights | None, Array | None], Array | None]


def _none() -> Array:
    return np.empty(0)


class Origin(NamedTuple):
    """How a fit's regressors came from the user's frame or array."""

    sources: dict[str, int]  # by name, a column's place in the user's x
    width: int  # of the user's x
    headings: list[str] | None  # of the user's x, if it was a frame
    labels: Any  # of its rows, packed
    formula: dict[str, Any] | None  # the memory of a ``Parsed``
    scope: dict[str, Any]  # what the formula takes from its caller


@dataclass(frozen=True, eq=False)
class UserModel:
    """Data in the user's order of units, and period by period in a panel."""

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
    estimator: str = "qml"  # one of the likelihood's ESTIMATORS, or "gm"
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
    panel: dict[str, Any] | None = None
    derivatives: Sequence[tuple[str, dict[str, Array]]] = ()  # in the user's own rows
    origin: Origin | None = None
    intercepts: tuple[str, ...] = ()  # the columns that are a regime's or a period's
    has_regimes: bool = False
    whitened: Array | None = None  # residuals of an error-components model
    notes: tuple[str, ...] = ()  # what a reader of its tests should know
    departure: str = ""  # a known reason for which a re-fit may differ from it

    @property
    def units(self) -> Units | None:
        """What weights that come after the fit are matched to, if it had labels."""
        if self.origin is None or not (self.panel or self.origin.labels):
            return None
        values = np.column_stack([self.y, self.x])
        if self.panel is None:
            return Units(unpacked_index(self.origin.labels), values)
        has_order = self.weights is not None and any(self.weights)
        return Units.of_panel(
            self.panel["unit_labels"],
            values,
            self.panel["order"],
            is_by_appearance=not has_order,
        )

    @property
    def theta(self) -> Array:
        return np.concatenate([self.rho, self.lam])
