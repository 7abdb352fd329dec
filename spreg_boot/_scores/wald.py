"""A Wald test whose covariance may be estimated from few clusters."""

import numpy as np
from scipy import special

from .._linalg.basis import inverse_each
from .._types import Array


def hotelling(statistic: float, count: int, dof: float) -> float:
    """The p-value of so many restrictions, or NaN if the covariance has too few dof."""
    if np.isinf(dof):
        return float(special.chdtrc(count, statistic))
    if (left := dof - count + 1) <= 0:
        return np.nan
    return float(special.fdtrc(count, left, statistic * left / (dof * count)))


def wald_test(gaps: Array, covariance: Array, dof: Array) -> tuple[float, int, float]:
    """The statistic, the number of restrictions, and the p-value.

    ``dof`` has the degrees of freedom of the coefficients involved. If they are finite
    the law is Hotelling's with their mean, since the chi-square rejects far too often
    with several restrictions. Both figures are NaN if the clusters are too few.
    """
    statistic = float(gaps @ inverse_each(covariance) @ gaps)
    p = hotelling(statistic, len(gaps), float(np.mean(dof)))
    return np.nan if np.isnan(p) else statistic, len(gaps), p
