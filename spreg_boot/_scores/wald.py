"""A Wald test whose covariance may be estimated from few clusters."""

import numpy as np
from scipy import special

from .._linalg.basis import inverse_each
from .._types import Array


def wald_test(gaps: Array, covariance: Array, dof: Array) -> tuple[float, int, float]:
    """The statistic, the number of restrictions, and the p-value.

    ``dof`` has the degrees of freedom of the coefficients involved. If they are finite
    the law is Hotelling's with their mean, since the chi-square rejects far too often
    with several restrictions. Both figures are NaN if the clusters are too few.
    """
    count, spare = len(gaps), float(np.mean(dof))
    statistic = float(gaps @ inverse_each(covariance) @ gaps)
    if np.isinf(spare):
        return statistic, count, float(special.chdtrc(count, statistic))
    if (left := spare - count + 1) <= 0:
        return np.nan, count, np.nan
    ratio = statistic * left / (spare * count)
    return statistic, count, float(special.fdtrc(count, left, ratio))
