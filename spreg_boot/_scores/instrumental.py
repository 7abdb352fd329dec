"""Tests and standard errors after two-stage least squares and its GM extensions.

These models have no likelihood. The residuals' test is Anselin and Kelejian's (1997),
and further regressors get the GMM score test (Newey and West 1987). Each takes a block
of m refits to (m,) statistics. H is an orthonormal basis of the instruments.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from .._lazy import lazy
from .._linalg.basis import independent, inverse_each
from .._linalg.newton import solve_each
from .._linalg.quadratic_form import transpose
from .._linalg.tall import dot
from .._linalg.weights import Weights
from .._models.instrumental import Instrumental, InstrumentalRefits
from .._types import Array
from .moments import Moments, statistic


def _lam(model: Instrumental, refits: InstrumentalRefits) -> Array:
    return model.structure.split(refits.theta)[1]


@dataclass(frozen=True, eq=False)
class AnselinKelejian:
    """The signed root of spreg's ``AKtest(case="gen")``, or its robust version.

    The latter takes the variance of e' W e from the squared residuals, with the exact
    linear term that estimating the slopes adds.
    """

    model: Instrumental
    w: Weights
    robust: bool

    def __call__(self, refits: InstrumentalRefits) -> Array:
        model, e, W = self.model, refits.e, self.w.square
        A, flipped = model.projected(refits.regressors)(None), self.w.T @ e
        v = flipped + self.w @ e if self.robust else 2 * flipped
        linear = model.influence(A, refits.regressors, np.empty(0), v)
        if self.robust:
            links, u = W.hadamard(W), refits.u
            variance = dot(u, links @ u) * (1 if sparse.issparse(links) else 1 / 2)
            variance += dot(u * linear, linear)
        else:
            variance = refits.s2 * (
                refits.s2 * W.product_trace(W) + dot(linear, linear)
            )
        return dot(flipped, e) / np.sqrt(variance)


@dataclass(frozen=True, eq=False)
class AddedRegressors:
    """The GMM score test for further lags of y, or for further exogenous columns.

    The instruments gain their own spatial lags. What they predict of the new regressors
    is purged of what they predict of the old, so any estimator of the null will do.
    """

    model: Instrumental
    lag_weights: tuple[Weights, ...]  # all that make instruments
    added_lags: tuple[Weights, ...]
    added_columns: Array
    robust: bool

    @lazy
    def _wider(self) -> Instrumental:
        H = self.model.instruments.values
        more = np.hstack([self.model.beyond, *(w @ H for w in self.lag_weights)])
        excluded = self.model.structure.design.new_directions(more)[1]
        return replace(self.model, excluded=excluded)

    def _purged(self, refits: InstrumentalRefits) -> tuple[Array, Array]:
        """The new regressors' coordinates in H, (m, h, c): purged, and as they were."""
        wider, lam = self._wider, _lam(self.model, refits)
        design, errors = wider.structure.design, wider.structure.error_weights
        lags = [design.residuals(w @ refits.y) for w in self.added_lags]
        columns = np.reshape([*refits.regressors, *lags], (-1, *refits.e.shape))
        whole = wider.projected(columns)(lam)
        A, new = np.split(whole, [design.k + len(refits.regressors)], axis=2)
        fixed = (
            design.residuals(self.added_columns) if self.added_columns.size else None
        )
        if fixed is not None:
            shared = np.broadcast_to(
                wider.project(fixed), (*A.shape[:2], fixed.shape[1])
            )
            if errors:
                shared = shared - lam[:, :, None] * wider.project(errors[0] @ fixed)
            new = np.concatenate([new, shared], axis=2)
        return new - A @ solve_each(transpose(A) @ A, transpose(A) @ new), new

    def identified(self, data: InstrumentalRefits) -> list[int]:
        """The new regressors that the instruments can tell from the old."""
        (purged,), (new,) = self._purged(data)
        sizes = np.square(new).sum(axis=0) + 1e-12 * data.ssr
        return independent(purged.T @ purged, sizes, list(range(len(sizes))))

    def __call__(self, refits: InstrumentalRefits) -> Array:
        purged, H = self._purged(refits)[0], self._wider.instruments
        S = np.einsum("mhc,hm->mc", purged, H.values.T @ refits.e)
        if self.robust:
            V = transpose(purged) @ H.gram(refits.e, refits.u) @ purged
        else:
            V = refits.s2[:, None, None] * (transpose(purged) @ purged)
        return statistic(Moments(S, V, V), list(range(S.shape[1])), [])


def coefficients(model: Instrumental, refits: InstrumentalRefits) -> Array:
    """(m, k + g + d): beta, gamma and theta."""
    beta = model.structure.design.coefficients(refits.coordinates)
    return np.hstack([beta.T, refits.gamma.T, refits.theta])


def covariance(model: Instrumental, refits: InstrumentalRefits) -> Array:
    """A sandwich for ``coefficients``, to studentize them by.

    Lam's covariance with the slopes is left at zero, which a bootstrap does not mind.
    """
    structure, lam = model.structure, _lam(model, refits)
    A, k = model.projected(refits.regressors)(lam), structure.design.k
    size = A.shape[2]
    # From the regressors net of X, in the design's basis, to the user's.
    change = np.tile(np.eye(size), (len(A), 1, 1))
    change[:, :k, k:] = -refits.explained.transpose(2, 1, 0)
    change[:, :k] = structure.design.coefficients(np.eye(k)) @ change[:, :k]
    bread = change @ inverse_each(transpose(A) @ A) @ transpose(A)
    result = np.zeros((len(A), size + structure.q, size + structure.q))
    meat = model.instruments.gram(refits.e, refits.u)
    result[:, :size, :size] = bread @ meat @ transpose(bread)
    if refits.polynomials is not None:
        psi = model.moment_covariance(A, refits.regressors, lam, refits.e, "het")
        slope = refits.polynomials[:, :, 1] + 2 * lam * refits.polynomials[:, :, 2]
        with np.errstate(divide="ignore"):
            result[:, -1, -1] = 1 / (slope * solve_each(psi, slope)).sum(axis=1)
    return result
