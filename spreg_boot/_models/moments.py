"""Unrestricted fits through spreg's generalized-moments estimators."""

import warnings

import numpy as np
from numpy.polynomial import Polynomial
from scipy import sparse
from spreg import error_sp, error_sp_het, ols, twosls

from .._linalg.basis import new_directions
from .._types import Array, Matrix
from .fit import Fit
from .structure import Structure

_SPREG_BOUND = 0.99
# spreg's efficient weighting multiplies sparse matrices with the links of W' W, which
# takes 2 kB a row on a map. Past these sizes its gain is immaterial.
_EFFICIENT_ROWS = 50_000
_EFFICIENT_LINKS = 3_000_000


def has_moments_estimator(structure: Structure) -> bool:
    """spreg's estimators cover any number of lags and one autoregressive error."""
    return structure.family == "sarar" and len(structure.error_weights) <= 1


def fit_moments(structure: Structure, y: Array, *, robust: bool) -> Fit | None:
    """The GM fit, or None if it is not identified or ends on a boundary.

    spreg gets an orthonormal design, residuals of unit variance and error weights of
    unit radius, which is what its bounds and tolerances assume.
    """
    design, p = structure.design, structure.p
    basis, column = design.basis, y[:, None]
    unit = np.linalg.norm(design.residuals(y)) / np.sqrt(design.n)
    arguments = [column / unit, basis]
    if p:
        first = np.hstack([w @ basis for w in structure.lag_weights])
        second = np.hstack([w @ first for w in structure.lag_weights])
        instruments = new_directions(basis, np.hstack([first, second]))[1]
        if instruments.shape[1] < p:
            return None
        lags = np.hstack([w @ column for w in structure.lag_weights])
        arguments += [lags / unit, instruments]
    elif design.k == 0:
        return None

    try:
        with warnings.catch_warnings(action="ignore"):
            estimates = _estimates(structure, arguments, robust)
    except MemoryError:
        raise
    except Exception:  # spreg reports singular and divergent steps as bare exceptions
        return None

    theta = estimates[design.k :].copy()
    if np.any(np.abs(theta[p:]) >= _SPREG_BOUND - 1e-6):
        return None
    theta[p:] *= structure.error.scale
    if not (np.isfinite(estimates).all() and structure.stable(theta[None])[0]):
        return None
    coordinates = estimates[: design.k] * unit
    residuals = structure.innovations(theta, y, basis @ coordinates)
    return Fit(theta, design.coefficients(coordinates), residuals)


def _estimates(structure: Structure, arguments: list[Array], robust: bool) -> Array:
    if not structure.error_weights:
        return twosls.BaseTSLS(*arguments).betas.ravel()
    (w,) = structure.error_weights
    matrix = w.sparse / w.radius
    if structure.periods > 1:
        matrix = sparse.kron(matrix, sparse.eye_array(structure.periods), format="csr")
    costly = structure.design.n > _EFFICIENT_ROWS or w.outer_links > _EFFICIENT_LINKS
    if robust and costly:
        first = (twosls.BaseTSLS if structure.p else ols.BaseOLS)(*arguments)
        return np.append(first.betas, _first_step(matrix, first.u.ravel()))
    estimator = {
        (False, False): error_sp.BaseGM_Error,
        (True, False): error_sp.BaseGM_Endog_Error,
        (False, True): error_sp_het.BaseGM_Error_Het,
        (True, True): error_sp_het.BaseGM_Endog_Error_Het,
    }[bool(structure.p), robust]
    return estimator(*arguments, sparse.csr_matrix(matrix)).betas.ravel()


def _first_step(W: Matrix, u: Array) -> float:
    """The unweighted robust GM estimate of lam (Kelejian and Prucha 2010).

    It minimizes the squares of e' W e and of e' (W' W - diag(W' W)) e, for
    e = u - lam W u. Both are quadratics in lam.
    """
    pair = np.column_stack([u, -(W @ u)])
    lagged, diagonal = W @ pair, (W * W).sum(axis=0)
    forms = pair.T @ lagged, lagged.T @ lagged - pair.T @ (diagonal[:, None] * pair)
    one, other = (Polynomial([a, b + c, d]) for (a, b), (c, d) in forms)
    loss = one**2 + other**2
    candidates = np.clip(loss.deriv().roots().real, -_SPREG_BOUND, _SPREG_BOUND)
    return candidates[loss(candidates).argmin()]
