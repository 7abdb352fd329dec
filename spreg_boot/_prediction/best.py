"""The best linear predictor of a unit's deviation from its mean, given the others'.

Q is the inverse covariance of y in one period, up to a factor. It is known by its
action on (N, c) values.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from .._fitted.methods import ErrorComponents
from .._fitted.record import Fitted, ModelWeights
from .._linalg import probes, sizes
from .._linalg.weights import Weights
from .._models.filters import Autoregressive
from .._types import Array


def _precision(
    fitted: Fitted, matrices: ModelWeights, d: Array
) -> tuple[Callable[[Array], Array], int]:
    """Q for (N, 1) case weights, and how far apart its probes must be.

    That of a SARAR model reaches two links for each filter, so its diagonal is exact.
    The others' entries have died away at the distances given, the far errors' last.
    """
    A, At = fitted.spec.lag(matrices).operators(fitted.estimates.rho)
    errors = fitted.spec.error(matrices)
    B, Bt = errors.operators(fitted.estimates.lam)
    if not isinstance(fitted.method, ErrorComponents):
        distance = 18 if fitted.spec.process else 12
        if errors.is_linear:
            distance = 2 * (bool(matrices.lags) + bool(matrices.errors))
        return lambda v: At.apply(Bt.apply(d * B.apply(A.apply(v)))), distance
    ratio = fitted.method.variance_ratio
    if matrices.components is None or not np.isfinite(ratio):
        raise ValueError(
            "kind='best' needs the covariance of the errors, which this fit lacks: it "
            "was stored by version 0.1.0, or its sig2 is zero. Use kind='reduced'."
        )
    omega = Autoregressive.on((matrices.components.outer,)).operators(
        np.array([-ratio])
    )[0]
    return lambda v: At.apply(omega.solve(A.apply(v))), 12


def _diagonal(
    Q: Callable[[Array], Array], weights: tuple[Weights, ...], distance: int
) -> Array:
    n = weights[0].n
    is_small = n <= sizes.LARGE_UNITS or any(w.is_dense for w in weights)
    diagonal = np.empty(n)
    chosen = probes.probes_apart(weights, 0 if is_small else distance)
    for z, units, places in chosen.marked():
        diagonal[units] = Q(z)[units, places] * z[units, places]
    return diagonal


def _fill(Q: Callable[[Array], Array], known: Array) -> Array:
    """One period's deviations from the mean, with each NaN at its conditional mean."""
    unknown, filled = np.isnan(known), np.nan_to_num(known)

    def among_unknown(v: Array) -> Array:
        whole = np.zeros((len(known), 1))
        whole[unknown, 0] = v.ravel()
        return Q(whole)[unknown, 0]

    if count := int(unknown.sum()):
        operator = LinearOperator((count, count), among_unknown, dtype=float)
        right = -Q(filled[:, None])[unknown, 0]
        filled[unknown], failed = cg(operator, right, rtol=1e-12, maxiter=20_000)
        if failed:
            raise ValueError("The best predictor did not converge. Use kind='reduced'.")
    return filled


def _left_out(
    Q: Callable[[Array], Array], diagonal: Array, deviations: Array, is_hole: Array
) -> Array:
    """Each of (N, c) observed values from the others, and each hole's from them all."""
    if is_hole.any():
        columns = Q(np.eye(len(is_hole))[:, is_hole])
        slopes = np.linalg.solve(columns[is_hole], columns.T)
        deviations = np.where(is_hole[:, None], 0, deviations)
        deviations[is_hole] = -slopes @ deviations
        diagonal = np.where(
            is_hole, np.inf, diagonal - (columns * slopes.T).sum(axis=1)
        )
    return deviations - Q(deviations) / diagonal[:, None]


def best_deviations(
    fitted: Fitted,
    matrices: ModelWeights,
    deviations: Array,
    precisions: Array,
    *,
    fills: bool,
) -> Array:
    """For (T, N) deviations that are NaN where unknown, and their case weights.

    With ``fills`` the known ones come back as they are.
    """
    weights, found = matrices.filters, deviations.copy()
    if not weights:
        return np.nan_to_num(found) * fills
    alike: dict[bytes, list[int]] = {}
    for period, own in enumerate(np.where(np.isnan(found), -1, 1) * precisions):
        alike.setdefault(own.tobytes(), []).append(period)
    for periods in alike.values():
        Q, distance = _precision(fitted, matrices, precisions[periods[0], :, None])
        if fills:
            found[periods] = [_fill(Q, own) for own in found[periods]]
            continue
        diagonal, is_hole = _diagonal(Q, weights, distance), np.isnan(found[periods[0]])
        found[periods] = _left_out(Q, diagonal, found[periods].T, is_hole).T
    return found
