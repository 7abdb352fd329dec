"""The t ratio of a quantity that is a multiple of an estimated multiplier m.

The hypothesis ``value = truth`` is tested as ``(value - truth) / m = 0``, as in
Fieller's interval for a ratio. For a total impact that is linear in the coefficients,
and its t ratio is far nearer a pivot than the delta method's.

A ``multiplier_moments`` holds, on its last axis, the covariance of the value with log
m, and the variance of log m. Zeros give the plain t ratio.
"""

import numpy as np

from .._types import Array


def ratio(gap: Array, error: Array, multiplier_moments: Array) -> Array:
    """The t ratio of an estimate that is ``gap`` above the truth."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return gap / np.sqrt(
            error**2
            - gap * (2 * multiplier_moments[..., 0] - gap * multiplier_moments[..., 1])
        )


def gap(t: Array, error: float, multiplier_moments: Array) -> Array:
    """The smallest gaps with these t ratios. They are infinite if there is none."""
    with np.errstate(divide="ignore", invalid="ignore"):
        slope = multiplier_moments[0] / error
        divisor = t * slope + np.sqrt(1 + t * t * (slope**2 - multiplier_moments[1]))
        return np.where(divisor > 0, t * error / divisor, t * np.inf)
