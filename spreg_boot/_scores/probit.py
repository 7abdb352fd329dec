"""spreg's three tests after a probit, and their parametric bootstrap.

The statistics are those of Kelejian and Prucha (2001), Pinkse (2004), and Pinkse and
Slade (1998). Each takes the probit for true, so a draw is a sample from the fit, and is
fitted again. Arrays have n rows, k regressors and m samples.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from .._linalg.basis import inverse_each
from .._linalg.sizes import CACHE_VALUES
from .._linalg.tall import dot
from .._linalg.weights import Weights
from .._models.samples import DGP, Resampler
from .._types import Array

# Newton's method has converged when its next step is this share of a standard error.
_TOLERANCE, _MOST_STEPS = 1e-3, 50
# Past this, the normal law's tails would underflow.
_FURTHEST = 30.0


class ProbitFits(NamedTuple):
    """Each array is (n, m). A sample that has no estimate has NaN residuals."""

    residuals: Array  # y less its probability
    variances: Array  # of y
    densities: Array  # the normal law's, at the index


def probit_at(signs: Array, index: Array) -> ProbitFits:
    """``signs`` has 1 for an event and -1 for none."""
    distance = np.minimum(np.abs(index), _FURTHEST)
    tail = special.ndtr(-distance)
    bulk = 1 - tail
    densities = np.exp(-0.5 * distance * distance) / np.sqrt(2 * np.pi)
    missed = np.where(signs * index > 0, tail, bulk)
    return ProbitFits(signs * missed, tail * bulk, densities)


@dataclass(frozen=True, eq=False)
class Probits(Resampler):
    """Samples with the fitted (n,) ``index``, whose shocks must be standard normal."""

    basis: Array  # (n, k): any that spans the regressors
    index: Array
    cost = 12.0

    @property
    def block_values(self) -> int:
        return CACHE_VALUES

    @property
    def dgp(self) -> DGP:
        return DGP(np.empty(0), self.index, np.ones(len(self.index)))

    def simulator(self, dgp: DGP) -> Callable[[Array], Array]:
        return lambda shocks: np.where(shocks > -dgp.mean[:, None], 1.0, -1.0)

    def fit(self, samples: Array) -> ProbitFits:
        """By Newton's method, from the index that they were drawn from."""
        basis, index = self.basis, self.index[:, None]
        fits = probit_at(samples, index)
        for _ in range(_MOST_STEPS):
            scores = fits.residuals * (fits.densities / fits.variances)
            gradients, curvatures = scores.T @ basis, scores * (scores + index)
            hessians = np.stack([curvatures.T @ (basis.T * v).T for v in basis.T], 1)
            steps = (inverse_each(hessians) @ gradients[..., None])[..., 0]
            gains = (steps * gradients).sum(axis=1)
            if not (is_open := gains > _TOLERANCE**2).any():
                break
            index = index + basis @ np.where(is_open, steps.T, 0)
            fits = probit_at(samples, index)
        # Where the regressors predict every outcome, no residual is left to test.
        is_separated = (samples * index > 0).all(axis=0)
        fits.residuals[:, is_separated | ~(gains <= _TOLERANCE**2)] = np.nan
        return fits


def _links(w: Weights) -> Weights:
    """The matrix of ``w_ij (w_ij + w_ji)``, which sums to tr(W'W + WW)."""
    return w.kept(_links, lambda: Weights(w.sparse * (w.sparse + w.sparse.T)))


def kelejian_prucha(w: Weights, fits: ProbitFits) -> Array:
    """Moran's statistic of the plain residuals, with each unit's own variance."""
    u, v = fits.residuals, fits.variances
    return dot(u, w @ u) / np.sqrt(dot(v, _links(w) @ v))


def pinkse(w: Weights, fits: ProbitFits) -> Array:
    """The signed root of the LM statistic, which has the generalized residuals."""
    ratios = fits.densities / fits.variances
    u, variance = fits.residuals * ratios, dot(fits.densities, ratios) / w.n
    return dot(u, w @ u) / (variance * np.sqrt(_links(w).sparse.sum()))


def pinkse_slade(w: Weights, fits: ProbitFits) -> Array:
    """The same with Pearson's residuals."""
    u = fits.residuals / np.sqrt(fits.variances)
    return dot(u, w @ u) / np.sqrt(_links(w).sparse.sum())
