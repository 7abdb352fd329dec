"""The best linear predictor of a unit's deviation from its mean, given the others'.

Q is the inverse covariance of y in one period, up to a factor. It is known by its
action on (N, c) values.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from .._fitted.methods import ErrorComponents
from .._fitted.record import Fitted, ModelWeights
from .._linalg import probes, sizes
from .._linalg.weights import Weights
from .._models.filters import Autoregressive, Operator
from .._types import Array, Matrix


def _autoregression(theta: Array, weights: tuple[Weights, ...], n: int) -> Matrix:
    terms = (x * w.matrix for x, w in zip(-theta, weights, strict=True))
    return sum(terms, sparse.eye_array(n, format="csr"))


def _precision(
    fitted: Fitted, matrices: ModelWeights, d: Array
) -> tuple[Callable[[Array], Array], Callable[[], Array]]:
    """Q for (N, 1) case weights, and what finds its diagonal.

    A SARAR model's is exact. The others' entries have died away at the distances that
    their probes keep, the far errors' last.
    """
    rho, lam = fitted.estimates.rho, fitted.estimates.lam
    errors, method = fitted.spec.error(matrices), fitted.method
    if errors.is_linear and not isinstance(method, ErrorComponents):
        M = _autoregression(lam, matrices.errors, len(d))
        M = M @ _autoregression(rho, matrices.lags, len(d))
        return lambda v: M.T @ (d * (M @ v)), lambda: (M * M).T @ d[:, 0]
    A, At = fitted.spec.lag(matrices).operators(rho)
    if isinstance(method, ErrorComponents):
        inner = _components(matrices, method.variance_ratio).solve
    else:
        B, Bt = errors.operators(lam)

        def inner(values: Array) -> Array:
            return Bt.apply(d * B.apply(values))

    def Q(values: Array) -> Array:
        return At.apply(inner(A.apply(values)))

    return Q, lambda: _diagonal(Q, matrices.filters, 18 if fitted.spec.process else 12)


def _components(matrices: ModelWeights, ratio: float) -> Operator:
    if matrices.components is None or not np.isfinite(ratio):
        raise ValueError(
            "kind='best' needs the covariance of the errors, which this fit lacks: it "
            "was stored by version 0.1.0, or its sig2 is zero. Use kind='reduced'."
        )
    covariance = Autoregressive.on((matrices.components.outer,))
    return covariance.operators(np.array([-ratio]))[0]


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
    found = deviations.copy()
    if not matrices.filters:
        return np.nan_to_num(found) * fills
    alike: dict[bytes, list[int]] = {}
    for period, own in enumerate(np.where(np.isnan(found), -1, 1) * precisions):
        alike.setdefault(own.tobytes(), []).append(period)
    for periods in alike.values():
        Q, diagonal = _precision(fitted, matrices, precisions[periods[0], :, None])
        if fills:
            found[periods] = [_fill(Q, own) for own in found[periods]]
            continue
        is_hole = np.isnan(found[periods[0]])
        found[periods] = _left_out(Q, diagonal(), found[periods].T, is_hole).T
    return found
