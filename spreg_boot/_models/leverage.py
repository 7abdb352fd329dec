"""Give residuals back the variance that the fit took from them.

A residual is smaller than its error, and most so where the leverage is high. Draws from
raw residuals would give intervals that are too short. The first remedy here is HC2 of
MacKinnon and White (1985). Residuals are (n,), and bases (n, k).
"""

import numpy as np

from .._types import Array
from .fit import Fit
from .structure import Structure

# The floor under one less a leverage. A unit with its own dummy has none to spare, and
# its residual would be rounding over rounding.
_LEAST_SPARE = 0.05


def _basis(structure: Structure, result: Fit) -> Array:
    basis = structure.design.basis
    if structure.q:
        basis = np.linalg.qr(structure.filtered_columns(result.theta, basis))[0]
    return basis


def _variances(basis: Array, e: Array) -> Array:
    spare = 1 - np.einsum("ik,ik->i", basis, basis)
    return e * e / np.maximum(spare, _LEAST_SPARE)


def with_leverage(basis: Array, e: Array) -> Array:
    """Each residual over the root of one less its leverage in an orthonormal basis."""
    return np.copysign(np.sqrt(_variances(basis, e)), e)


def restored_residuals(structure: Structure, result: Fit) -> Array:
    e = structure.layout.replenished(result.residuals)
    return with_leverage(_basis(structure, result), e)


def replenished_residuals(structure: Structure, result: Fit, y: Array) -> Array:
    """Each residual, with the variance of its fitted value added to its square.

    Unlike a factor, that also lifts an influential unit's residual where it is small by
    chance. The lags of y count among the regressors.
    """
    basis, e = _basis(structure, result), result.residuals
    if structure.p:
        tangents = structure.state(result.theta[None], y[:, None]).tangents
        lags = np.linalg.qr(tangents[: structure.p, :, 0].T)[0]
        basis = np.hstack([basis, lags])
    covariance = (basis.T * _variances(basis, e)) @ basis
    added = np.einsum("ik,ik->i", basis @ covariance, basis)
    return np.copysign(np.sqrt(e * e + np.maximum(added, 0)), e)
