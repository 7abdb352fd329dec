"""exp(S) for S = sum(theta_j W_j): its action on vectors, and its exact derivatives.

The exponential of a sparse matrix is dense, so it is applied by its Taylor series, in
stages of a small norm (Al-Mohy and Higham 2011). The weights need not commute, so the
derivatives are carried through that series. Thetas are (s, d), values (n, s, c), and
dense stacks (s, N, N).
"""

from itertools import combinations, count
from math import ceil

import numpy as np
from scipy import linalg

from .._team import checkpoint
from .._types import Array
from .logdet import combine
from .sizes import POOL_VALUES
from .weights import Weights

# The relative size of the last term of a Taylor series, which is near the rounding of
# the sum itself.
_ROUNDING = 1e-14
# The same for a generator's series. Each of its terms costs dense products, and a
# statistic needs fewer digits than a likelihood.
_COMMUTATOR_TAIL = 1e-9


def _series_length(norm: float) -> int:
    terms, size = 0, 1.0
    while size * norm / (terms + 1) > _ROUNDING:
        terms += 1
        size *= norm / terms
    return terms


def _norm(weights: tuple[Weights, ...], theta: Array) -> float:
    return float((np.abs(theta) @ [w.norm for w in weights]).max())


def act(
    weights: tuple[Weights, ...], theta: Array, values: Array, *, slopes: bool = False
) -> tuple[Array, list[Array]]:
    """Apply exp(S) for each of s thetas to its own (n, s, c) values.

    With ``slopes``, also apply each Frechet derivative. They are carried through the
    Taylor series as extra columns, so the weights need not commute.
    """
    if slopes and len(weights) == 1:
        image = act(weights, theta, values)[0]
        return image, [weights[0] @ image]
    if values.size == 0:
        return values, [values for _ in weights if slopes]
    moving = [j for j in range(len(weights)) if slopes or theta[:, j].any()]
    extra, (n, _, c) = len(moving) if slopes else 0, values.shape
    # Columns run over (derivative, period, theta, column), for each unit.
    units = weights[0].n
    width = values.size // units
    total = np.zeros((units, (1 + extra) * width))
    total[:, :width] = values.reshape(units, -1)
    norm = _norm(weights, theta)
    stages = max(1, ceil(norm / 3))  # keeps the alternating series from cancelling
    orders = stages * np.arange(1, _series_length(norm / stages) + slopes + 1)
    factors = np.tile(np.repeat(theta.T, c, axis=1), (1 + extra) * n // units)
    matrices = [weights[j].multiplier for j in moving]
    for _ in range(stages if moving else 0):
        term = total
        for order in orders:
            checkpoint()
            products = [matrix @ term for matrix in matrices]
            direct = [product[:, :width] / order for product in products[:extra]]
            for j, product in zip(moving, products, strict=True):
                product *= factors[j] / order
            term = products[0]
            for product in products[1:]:
                term += product
            for j, part in enumerate(direct, 1):
                term[:, j * width : (j + 1) * width] += part
            total += term
    image, *derivatives = (
        total[:, j * width : (j + 1) * width].reshape(values.shape)
        for j in range(1 + extra)
    )
    return image, derivatives


def with_inverse(weights: tuple[Weights, ...], theta: Array) -> tuple[Array, Array]:
    """Dense stacks of exp(S) and exp(-S)."""
    forward = linalg.expm(combine(theta, weights))
    return forward, np.linalg.inv(forward)


def log_derivatives(weights: tuple[Weights, ...], theta: Array) -> list[Array]:
    """Dense stacks of (d exp(S) / d theta_j) exp(-S).

    This is the series of ad_S**k (W_j) / (k + 1)!, where ad_S X = S X - X S. Its terms
    after the first are combinations of the commutators [W_i, W_j], so one series
    serves each pair.
    """
    shape = (len(theta), weights[0].n, weights[0].n)
    results = [np.broadcast_to(w.dense, shape) for w in weights]
    for i, j in combinations(range(len(weights)), 2):
        left, right = weights[i].dense, weights[j].dense
        small = _COMMUTATOR_TAIL * np.linalg.norm(left) * weights[j].norm
        total = _from_table(weights, theta, small) if len(weights) == 2 else None
        if total is None:
            S, term = combine(theta, weights), _ad(left, right) / 2
            total = np.broadcast_to(term, shape).copy()
            for order in range(3, 200):
                if np.linalg.norm(term) <= small:
                    break
                term = _ad(S, term) / order
                total += term
        results[i] = results[i] - theta[:, j, None, None] * total
        results[j] = results[j] + theta[:, i, None, None] * total
    return results


def _ad(left: Array, right: Array) -> Array:
    return left @ right - right @ left


def _from_table(
    weights: tuple[Weights, ...], theta: Array, small: float
) -> Array | None:
    """The series for two weights, as a polynomial in theta with stored coefficients.

    A fit or a bootstrap then pays for the matrix products once. Returns None if the
    table would outgrow ``POOL_VALUES``.
    """
    (first, second), n = (w.dense for w in weights), weights[0].n
    memo, key = weights[0].memo, (_from_table, weights[1])
    if key not in memo:
        start = _ad(first, second)[None] / 2
        memo[key] = start, np.array([np.linalg.norm(start)])
    table, sizes = memo[key]
    monomials = [np.ones((len(theta), 1))]
    for degree in count(1):
        used = degree * (degree + 1) // 2
        if (np.abs(monomials[-1]) @ sizes[used - degree : used]).max() <= small:
            break
        if (used + degree + 1) * n * n > POOL_VALUES:
            return None
        if used == len(table):
            added = np.zeros((degree + 1, n, n))
            added[:-1] += _ad(first, table[-degree:]) / (degree + 2)
            added[1:] += _ad(second, table[-degree:]) / (degree + 2)
            table = np.concatenate([table, added])
            sizes = np.append(sizes, np.linalg.norm(added, axis=(1, 2)))
            memo[key] = table, sizes
        last = monomials[-1]
        monomials.append(np.hstack([last * theta[:, :1], last[:, -1:] * theta[:, 1:]]))
    return (np.hstack(monomials) @ table[:used].reshape(used, -1)).reshape(-1, n, n)
