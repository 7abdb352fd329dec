"""One description of a fitted model, whoever fitted it."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from .._linalg.weights import Weights
from .._types import Array

# Says whether a matrix is the one that a spatial parameter was fitted with.
Check = Callable[[Weights], bool]


@dataclass(frozen=True, eq=False)
class Fitted:
    """Data in the model's own row order: period by period in a panel."""

    name: str
    y: Array
    x: Array
    names: list[str]
    beta: Array
    laggable: Array  # which columns of x a WX test may lag
    family: str | None = None  # None after OLS, which any family extends
    rho: Array = field(default_factory=lambda: np.empty(0))
    lam: Array = field(default_factory=lambda: np.empty(0))
    lag_checks: tuple[Check, ...] = ()
    error_checks: tuple[Check, ...] = ()
    estimator: str = "ml"  # or "gm", or "het" for the adjusted-score estimator
    periods: int = 1
    fixed_effects: bool = False
    instruments: Array | None = None  # of a lag model fitted by 2SLS
    whitened: Array | None = None  # residuals of an error-components model

    @property
    def units(self) -> int:
        return len(self.y) // self.periods
