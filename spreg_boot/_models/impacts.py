"""Direct, indirect and total effects (LeSage and Pace 2009), by the delta method."""

import numpy as np

from .._linalg.probes import choose_probes
from .._linalg.weights import Weights
from .._types import Array
from .filters import Filter


def multipliers(
    lag: Filter, rho: Array, slx: Weights | None, slx_lags: int
) -> tuple[Array, Array]:
    """The mean diagonal and the mean row sum of A^-1 W^l, and their slopes in rho.

    Both have shape (1 + slx_lags, 1 + p): the value comes first, then the slopes.
    """
    weights = lag.weights + ((slx,) if slx else ())
    if not weights:
        return np.ones((1, 1)), np.ones((1, 1))
    A, n = lag.operators(rho)[0], weights[0].n

    def images(values: Array) -> list[Array]:
        result = []
        for power in range(1 + slx_lags):
            if power and slx:
                values = slx @ values
            solved = A.solve(values)
            result += [solved, *map(A.solve, A.slopes(solved))]
        return result

    probes = choose_probes(weights, images)
    direct = sum(np.array([np.vdot(z, image) for image in images(z)]) for z in probes)
    total = np.array([image.sum() for image in images(np.ones((n, 1)))])
    shape = (1 + slx_lags, 1 + lag.order)
    return np.reshape(direct, shape) / n, total.reshape(shape) / n


def effect(
    multiplier: Array, positions: list[int], lags: list[int], betas: Array, vm: Array
) -> tuple[float, float]:
    """One regressor's effect and its standard error.

    ``positions`` locates the coefficients of x, W x, ... and ``lags`` those of rho.
    """
    coefficients = betas[positions]
    gradient = np.concatenate([multiplier[:, 0], coefficients @ multiplier[:, 1:]])
    index = positions + lags
    variance = gradient @ vm[np.ix_(index, index)] @ gradient
    return float(coefficients @ multiplier[:, 0]), float(np.sqrt(variance))
