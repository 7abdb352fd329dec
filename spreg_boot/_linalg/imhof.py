"""The exact tail of a weighted sum of independent chi-squares with one df each.

A ratio of quadratic forms in normal errors exceeds a value just when such a sum is
positive. The (n,) weights give its characteristic function, which one numerical
integral inverts (Imhof 1961).
"""

import numpy as np
from scipy import integrate, optimize

from .._types import Array


def probability_positive(weights: Array) -> float:
    """P(sum(weights_j Z_j**2) > 0).

    This is Imhof's (1961) integral, moved off the imaginary axis to pass through the
    saddlepoint. There it hardly oscillates, and small tails keep their digits.
    """
    size = np.abs(weights).max()
    if weights.max() <= 1e-13 * size:
        return 0.0
    if weights.sum() > 0:
        return 1 - probability_positive(-weights)
    weights = weights / weights.max()

    def exponent(s: complex) -> complex:
        return -np.log(1 - 2 * s * weights).sum() / 2 - np.log(s)

    saddle = optimize.brentq(
        lambda s: (weights / (1 - 2 * s * weights)).sum() - 1 / s, 1e-300, 0.5 - 1e-12
    )
    width = (
        2 * ((weights / (1 - 2 * saddle * weights)) ** 2).sum() + saddle**-2
    ) ** -0.5
    peak = exponent(saddle)
    area = integrate.quad(
        lambda t: np.exp(exponent(saddle + 1j * width * t) - peak).real,
        0,
        np.inf,
        epsabs=1e-11,
        epsrel=1e-10,
        limit=200,
    )[0]
    return float(np.exp(peak).real * width * area / np.pi)
