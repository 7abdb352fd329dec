"""Quasi-maximum-likelihood and heteroskedasticity-robust estimates."""

from dataclasses import dataclass, field

import numpy as np

from .._linalg.newton import Solution
from .._types import Array
from .likelihood import gaussian
from .structure import Structure

_RIVAL_GAP = 3.0  # in log-likelihood


@dataclass(frozen=True)
class Fit:
    """One sample's estimates.

    ``loglik`` is set when a likelihood was maximized, and ``rivals`` then lists the
    close modes as (theta, log-likelihood).
    """

    theta: Array
    beta: Array
    residuals: Array
    converged: bool = True
    loglik: float = np.nan
    rivals: list[tuple[Array, float]] = field(default_factory=list)

    def is_perfect(self, y: Array) -> bool:
        """Whether it leaves nothing but rounding, and so nothing to resample."""
        return bool(self.residuals @ self.residuals <= 1e-16 * np.var(y))


def without_zeros(
    structure: Structure, fixed: Array | None
) -> tuple[Structure, Array, Array]:
    """Leave out the parameters that are fixed at zero.

    Here and everywhere, ``fixed`` has the value of each parameter that does not move,
    and NaN for those that are estimated.
    """
    fixed = np.full(structure.size, np.nan) if fixed is None else fixed
    active = fixed != 0
    return structure.subset(active), fixed[active], active


def inside(structure: Structure, found: Solution) -> Array:
    """Which searches converged, and not by stalling at the stable region's edge."""
    return found.converged & structure.stable(found.x * (1 + 1e-6))


def close_rivals(modes: Solution) -> list[tuple[Array, float]]:
    close = modes.converged & (modes.value > modes.value[0] - _RIVAL_GAP)
    return [(modes.x[j], float(modes.value[j])) for j in np.flatnonzero(close) if j]


def log_likelihood(structure: Structure, result: Fit) -> float:
    """At the fit's estimates, whichever estimator gave them."""
    if not np.isnan(result.loglik):
        return result.loglik
    ssr = np.atleast_1d(result.residuals @ result.residuals)
    logdet = structure.logdet(result.theta[None]).value
    return float((gaussian(ssr, structure.layout.size) + logdet)[0])
