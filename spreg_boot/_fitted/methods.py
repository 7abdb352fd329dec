"""How a model was estimated, with all that a refit needs beside its data."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._inputs.arrays import Timings
from .._linalg.weights import Weights
from .._models.glm import Glm
from .._models.gm import Recipe
from .._types import Array

if TYPE_CHECKING:
    from .record import Fitted

# All instruments, from the lag weights and any external instruments that were passed.
Instruments = Callable[[Weights | None, Array | None], Array | None]


@dataclass(frozen=True, eq=False, kw_only=True)
class Method:
    """The Gaussian likelihood, which with no spatial parameter is least squares."""

    robust: str | None = None  # as the user gave it
    departure: str = ""  # a known reason for which a refit may differ from the fit
    # Our fit's warning, or "", on whether y's zero moves its lag. None if none looked.
    zero_advice: str | None = None

    @property
    def estimator(self) -> str:
        return str(self.robust) if self.robust in ("het", "het_opg") else "qml"

    def as_given(self, fitted: "Fitted") -> tuple[Array, Array, Array]:
        """y, the exogenous regressors and the endogenous ones, as the user has them."""
        return fitted.data.y, fitted.data.x, fitted.data.x[:, :0]


@dataclass(frozen=True, eq=False, kw_only=True)
class ErrorComponents(Method):
    whitened: Array  # the residuals
    variance_ratio: float


@dataclass(frozen=True, eq=False, kw_only=True)
class AdjustedScores(Method):
    """For spatial parameters on a map with holes, which has no likelihood."""

    @property
    def estimator(self) -> str:
        return "adjusted"


@dataclass(frozen=True, eq=False, kw_only=True)
class DynamicScores(AdjustedScores):
    """The adjusted scores of a dynamic panel. Its x ends with y's lags in time."""

    terms: tuple[str, ...]
    start: Array  # y in the period before the first
    timings: Timings
    qml: Any = None  # the estimates from which the search starts
    doubts: tuple[str, ...] = ()  # why the estimates are far from normal
    is_widened: bool = False  # whether the standard errors allow for those
    biases: tuple[str, ...] = ()  # why the scores are not centred


@dataclass(frozen=True, eq=False, kw_only=True)
class Gmm(Method):
    """Two-stage least squares, or one of spreg's moment estimators."""

    recipes: tuple[Recipe, ...] = (Recipe(),)  # those that it may have come from
    endogenous: Array | None = None  # regressors other than the spatial lag
    instruments: Instruments | None = None

    @property
    def estimator(self) -> str:
        return "gm"

    def as_given(self, fitted: "Fitted") -> tuple[Array, Array, Array]:
        y, x, none = super().as_given(fitted)
        return y, x, none if self.endogenous is None else self.endogenous


@dataclass(frozen=True, eq=False, kw_only=True)
class SecondStage(Method):
    """Least squares whose last columns are these fits' fitted values."""

    first_stages: tuple["Fitted", ...]

    def as_given(self, fitted: "Fitted") -> tuple[Array, Array, Array]:
        endogenous = np.column_stack([first.data.y for first in self.first_stages])
        x, predicted = np.hsplit(fitted.data.x, [-len(self.first_stages)])
        slopes = fitted.estimates.beta[x.shape[1] :]
        return fitted.data.y + (endogenous - predicted) @ slopes, x, endogenous


@dataclass(frozen=True, eq=False, kw_only=True)
class Nonlinear(Method):
    """The working regression of a generalized linear model."""

    glm: Glm
