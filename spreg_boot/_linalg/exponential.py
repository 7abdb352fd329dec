"""exp(sum(theta_j W_j)): its action on vectors, and its exact derivatives."""

from itertools import combinations
from math import ceil

import numpy as np

from .._types import Array
from .logdet import combine
from .weights import Weights

_ROUNDING = 1e-14
_INVERSE_FACTORIALS = 1 / np.cumprod(np.r_[1.0, 1:18])  # enough for a norm of one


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
        return values, [values] * len(weights) * slopes
    moving = [j for j in range(len(weights)) if slopes or theta[:, j].any()]
    count, (n, _, c) = len(moving) if slopes else 0, values.shape
    # Columns run over (derivative, period, theta, column), for each unit.
    units = weights[0].n
    total = np.zeros((units, 1 + count, values.size // units))
    total[:, 0] = values.reshape(units, -1)
    width, total = total.shape[2], total.reshape(units, -1)
    norm = _norm(weights, theta)
    stages = max(1, ceil(norm / 2))  # keeps the alternating series from cancelling
    orders = stages * np.arange(1, _series_length(norm / stages) + slopes + 1)
    factors = np.tile(np.repeat(theta.T, c, axis=1), (1 + count) * n // units)
    matrices = [weights[j].multiplier for j in moving]
    for _ in range(stages if moving else 0):
        term = total
        for order in orders:
            products = [matrix @ term for matrix in matrices]
            direct = [product[:, :width] / order for product in products[:count]]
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
        for j in range(1 + count)
    )
    return image, derivatives


def both_ways(weights: tuple[Weights, ...], theta: Array) -> tuple[Array, Array]:
    """Dense stacks of exp(S) and exp(-S).

    They share the even and odd parts of one series, which needs matrix products
    alone and is several times faster than two calls of ``scipy.linalg.expm``.
    """
    halvings = max(0, ceil(np.log2(max(_norm(weights, theta), 1e-300))))
    S = combine(theta / 2**halvings, weights)
    S2 = S @ S
    S4 = S2 @ S2
    S6, diagonal = S4 @ S2, np.arange(S.shape[-1])

    def series(first: int) -> Array:
        """Paterson and Stockmeyer's rule in S**6, over every second power."""
        total = None
        for a, b, c in _INVERSE_FACTORIALS[first::2].reshape(-1, 3)[::-1]:
            total = b * S2 if total is None else S6 @ total + b * S2
            total += c * S4
            total[:, diagonal, diagonal] += a
        assert total is not None
        return total

    even, odd = series(0), series(1)
    odd = S @ odd
    forward, backward = even + odd, even - odd
    for _ in range(halvings):
        forward, backward = forward @ forward, backward @ backward
    return forward, backward


def log_derivatives(weights: tuple[Weights, ...], theta: Array) -> list[Array]:
    """Dense stacks of (d exp(S) / d theta_j) exp(-S).

    This is the series of ad_S**k (W_j) / (k + 1)!. Its terms after the first are
    combinations of the commutators [W_i, W_j], so one series serves each pair.
    """
    S = combine(theta, weights)
    results = [np.broadcast_to(w.dense, S.shape) for w in weights]
    for i, j in combinations(range(len(weights)), 2):
        left, right = weights[i].dense, weights[j].dense
        key = (log_derivatives, weights[j])
        if key not in weights[i].memo:
            weights[i].memo[key] = (left @ right - right @ left) / 2
        term = weights[i].memo[key]
        total = np.broadcast_to(term, S.shape).copy()
        small = 1e-9 * np.abs(left).max() * weights[j].norm
        for order in range(3, 200):
            if np.vdot(term, term) <= small**2 * len(left):
                break
            previous, term = term, S @ term
            term -= previous @ S
            term /= order
            total += term
        results[i] = results[i] - theta[:, j, None, None] * total
        results[j] = results[j] + theta[:, i, None, None] * total
    return results
