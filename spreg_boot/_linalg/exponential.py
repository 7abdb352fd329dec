"""exp(S) for S = sum(theta_j W_j): its action on vectors, and its exact derivatives.

The exponential of a sparse matrix is dense, so it is applied by its Taylor series, in
stages of a small norm (Al-Mohy and Higham 2011). The weights need not commute, so the
derivatives are carried through that series. Thetas are (s, d), values (n, s, c), and
dense stacks (s, N, N).
"""

from functools import reduce
from itertools import combinations, count
from math import ceil
from operator import iadd

import numpy as np
from scipy import linalg

from .._progress import checkpoint
from .._types import Array, Matrix
from . import sizes
from .logdet import combine
from .sizes import CACHE_VALUES, LEAST_WIDTH, POOL_VALUES
from .weights import Weights

# The relative size of the last term of a Taylor series. The terms left out add up to a
# tenth of that or less.
_ROUNDING = 1e-12
# The same for a generator's series. Each of its terms costs dense products, and a
# statistic needs fewer digits than a likelihood.
_COMMUTATOR_TAIL = 1e-9


def _series(matrices: list[Matrix], factors: Array, start: Array) -> Array:
    """exp(S) times (N, 1 + derivatives, c) values, whose columns have these factors."""
    (units, depth, c), order = start.shape, 0
    term = start.reshape(units, -1)
    total, factors = term.copy(), np.tile(factors, depth)
    small = np.tile(_ROUNDING * np.abs(start).max(axis=(0, 1)), depth)
    while order % 2 or (np.abs(term) > small).any():
        checkpoint()
        order += 1
        products = [matrix @ term for matrix in matrices]
        # Each derivative gains its own weights' product with the value.
        gains = [product[:, :c] / order for product in products[: depth - 1]]
        for j, product in enumerate(products):
            product *= factors[j] / order
        term = reduce(iadd, products)
        for j, gain in enumerate(gains, 1):
            term[:, j * c : (j + 1) * c] += gain
        total += term
    return total.reshape(start.shape)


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
    moving = [j for j in range(len(weights)) if slopes or theta[:, j].any()]
    if not (values.size and moving):
        return values, [values for _ in weights if slopes]
    units, (n, s, c) = weights[0].n, values.shape
    if s == 1 and c >= n == units <= sizes.DENSE_UNITS:  # the matrix is then quicker
        image = linalg.expm(combine(theta, weights)[0]) @ values[:, 0]
        turns = log_derivatives(weights, theta) if slopes else []
        return image[:, None], [(turn[0] @ image)[:, None] for turn in turns]
    # For each unit and derivative, the columns run over (period, theta, column).
    total = np.zeros((units, 1 + slopes * len(moving), values.size // units))
    total[:, 0] = values.reshape(units, -1)
    factors = np.tile(np.repeat(theta.T[moving], c, axis=1), n // units)
    norms = np.array([weights[j].norm for j in moving]) @ np.abs(factors)
    matrices = [weights[j].multiplier for j in moving]
    width = max(LEAST_WIDTH, CACHE_VALUES // 4 // total[:, :, 0].size)
    for start in range(0, total.shape[2], width):
        part = slice(start, start + width)
        # Stages keep the alternating series from cancelling.
        stages = max(1, ceil(norms[part].max() / 3))
        own = total[:, :, part].copy()
        for _ in range(stages):
            own = _series(matrices, factors[:, part] / stages, own)
        own[:, 1:] /= stages
        total[:, :, part] = own
    image, *derivatives = (own.reshape(values.shape) for own in total.swapaxes(0, 1))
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
