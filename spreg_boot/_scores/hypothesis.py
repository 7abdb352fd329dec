"""A null hypothesis inside a full model."""

from dataclasses import dataclass

import numpy as np

from .._linalg.basis import independent
from .._types import Array
from .frame import Frame, Sample, Terms
from .moments import Moments, statistic


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """``fixed`` has each spatial parameter's null value, or NaN if it is estimated."""

    terms: Terms
    fixed: Array
    tested: list[int]
    nuisance: list[int]

    @property
    def free(self) -> Array:
        return np.flatnonzero(np.isnan(self.fixed))

    def theta(self, estimates: Array) -> Array:
        """All spatial parameters, given the estimated ones (or a stack of them)."""
        theta = np.tile(self.fixed, (*estimates.shape[:-1], 1))
        theta[..., self.free] = estimates
        return theta

    def statistic(self, moments: Moments) -> Array:
        """z, positive for positive dependence, or the chi-square if several terms."""
        sign = self.terms.sign(self.tested[0]) if len(self.tested) == 1 else 1
        return sign * statistic(moments, self.tested, self.nuisance)


def identified(frame: Frame, sample: Sample, order: list[int]) -> list[int]:
    """The terms whose scores can vary apart from those earlier in ``order``.

    The exact covariance is used, since the asymptotic one misses a score that the
    regressors make constant, as complete weights and an intercept do.
    """
    size, (s2,) = frame.terms.quadratic, sample.s2
    (covariance,) = frame.loadings.products(frame.loadings, sample) / s2
    sizes = covariance.diagonal().copy()
    covariance[:size, :size] += frame.projected[1]
    sizes[:size] += frame.products.diagonal()
    return independent(covariance, sizes, order)
