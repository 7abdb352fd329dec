"""Standard errors that allow for the ridge on which a lag and an error term trade off.

Unless the regressors are strong, the likelihood falls more slowly along that ridge than
its curvature at the estimate says, and Wald intervals are too short. The interval that
inverts the likelihood ratio holds, with a critical value that is scaled as the sandwich
scales the variance. So a parameter's Wald interval is made as long as that one. Where
the likelihood is quadratic they are the same. The method is our own.

Arrays have d spatial parameters, which are the last of the coefficients.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import optimize, special

from .._linalg.basis import inverse_each
from .._linalg.newton import Expansion, maximize
from .._models.structure import Structure
from .._types import Array

# The log-likelihood at (s, d) thetas, which is -inf outside the stable region.
Height = Callable[[Array], Expansion]
# The profile is followed in steps that grow by this factor, until it is too low.
_GROWTH, _MOST_STEPS = 1.25, 20
_TOLERANCE = 1e-3


def has_ridge(model: Structure) -> bool:
    """Factored errors are left out, since their parameters may lie on a boundary."""
    return bool(model.p and model.q and not model.process)


def _profile(
    height: Height, start: Array, fixed: int, scale: Array
) -> tuple[Array, float]:
    """The best theta with one parameter held at its start, and the height there."""
    free = np.delete(np.arange(len(start)), fixed)

    def objective(x: Array, _: Array) -> Expansion:
        value, gradient, hessian = height(np.insert(x, fixed, start[fixed], axis=1))
        return Expansion(value, gradient[:, free], hessian[:, free[:, None], free])

    found = maximize(objective, start[None, free], scale[free], _TOLERANCE)
    return np.insert(found.x[0], fixed, start[fixed]), found.value[0]


def _stretches(height: Height, theta: Array, reach: Array, scale: Array) -> Array:
    """The length of each likelihood interval over the Wald one, ``theta +- reach``."""
    top = maximize(lambda x, _: height(x), theta[None], scale, _TOLERANCE)
    peak, variances = top.value[0], inverse_each(-top.hessian[0]).diagonal()
    if not (top.converged[0] and (variances > 0).all() and (reach > 0).all()):
        return np.ones(len(theta))

    def end(j: int, side: int) -> float:
        """In reaches."""
        last = top.x[0].copy()

        @cache
        def excess(far: float) -> float:
            """The scaled ratio's root less one, which a quadratic has at one reach."""
            last[j] = top.x[0, j] + side * far * reach[j]
            point, value = _profile(height, last, j, scale) if far else (last, peak)
            if not np.isfinite(value):
                return 1.0
            last[:] = point
            return np.sqrt(2 * max(peak - value, 0) * variances[j]) / reach[j] - 1

        near = 0.0
        for far in _GROWTH ** np.arange(1, _MOST_STEPS):
            if excess(far) > 0:
                return optimize.brentq(excess, near, far, xtol=0.01)
            near = far
        return near

    return np.array([(end(j, -1) + end(j, 1)) / 2 for j in range(len(theta))])


def along_ridge(
    covariance: Array, dof: Array, theta: Array, height: Height, scale: Array
) -> Array:
    """Stretch theta's errors, and beta's as far as they follow them."""
    own = slice(-len(theta), None)
    spread = covariance[own, own]
    reach = special.stdtrit(dof[own], 0.975) * np.sqrt(np.abs(spread.diagonal()))
    factors = np.maximum(_stretches(height, theta, reach, scale), 1)
    follows = covariance[:, own] @ inverse_each(spread)
    return (
        covariance + follows @ (spread * (np.outer(factors, factors) - 1)) @ follows.T
    )
