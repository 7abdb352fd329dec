"""The test of Anselin and Kelejian (1997), after two-stage least squares."""

from dataclasses import dataclass

import numpy as np

from .._linalg.basis import Design
from .._linalg.square import dot
from .._linalg.weights import Weights
from .._types import Array


@dataclass(frozen=True, eq=False)
class AnselinKelejian:
    """``excluded`` is an orthonormal basis of the instruments, net of the design."""

    design: Design
    excluded: Array
    lag: Weights
    error: Weights

    def two_stage(self, y: Array) -> tuple[Array, Array, Array, Array]:
        """rho, the residuals, and W y as the design and the instruments predict it."""
        lagged = self.lag @ y
        instrumented = self.excluded.T @ lagged
        rho = dot(instrumented, self.excluded.T @ y) / dot(instrumented, instrumented)
        return rho, self.design.residuals(y - rho * lagged), lagged, instrumented

    def __call__(self, y: Array) -> Array:
        """The signed root of spreg's ``AKtest(case="gen")``, for each column of y."""
        _, u, lagged, instrumented = self.two_stage(y)
        s2, spread = dot(u, u) / len(u), self.error.T @ u
        # h V h' with h = u' W [X, W y], by the partitioned inverse.
        own = self.design.basis.T @ spread
        rest = dot(spread, self.design.residuals(lagged))
        correction = dot(own, own) + rest**2 / dot(instrumented, instrumented)
        K = self.error.square.product_trace(self.error.square)
        return dot(spread, u) / s2 / np.sqrt(K + 4 * correction / s2)
