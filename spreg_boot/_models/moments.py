"""Unrestricted fits through spreg's generalized-moments estimators."""

import warnings

import numpy as np
from scipy import sparse
from spreg import error_sp, error_sp_het, twosls

from .._linalg.basis import new_directions
from .._types import Array
from .fit import Fit
from .structure import Structure

_SPREG_BOUND = 0.99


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

    if structure.error_weights:
        (w,) = structure.error_weights
        matrix = w.sparse / w.radius
        if structure.periods > 1:
            matrix = sparse.kron(matrix, sparse.eye_array(structure.periods))
        arguments.append(sparse.csr_matrix(matrix))
        estimator = {
            (False, False): error_sp.BaseGM_Error,
            (True, False): error_sp.BaseGM_Endog_Error,
            (False, True): error_sp_het.BaseGM_Error_Het,
            (True, True): error_sp_het.BaseGM_Endog_Error_Het,
        }[bool(p), robust]
    else:
        estimator = twosls.BaseTSLS
    try:
        with warnings.catch_warnings(action="ignore"):
            estimates = estimator(*arguments).betas.ravel()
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
