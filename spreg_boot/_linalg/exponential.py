"""exp(sum(theta_j W_j)): its action on vectors, and its exact derivatives."""

from itertools import combinations
from math import ceil

import numpy as np

from .._types import Array
from .logdet import combine
from .weights import Weights

_ROUNDING = 1e-15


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
    width, count = values.shape[-1], len(weights) if slopes else 0
    total = np.zeros((*values.shape[:-1], (1 + count) * width))
    total[..., :width] = values
    norm = _norm(weights, theta)
    stages = max(1, ceil(norm / 2))  # keeps the alternating series from cancelling
    moving = [j for j in range(len(weights)) if slopes or theta[:, j].any()]
    for _ in range(stages):
        term = total
        for order in range(1, _series_length(norm / stages) + slopes + 1):
            products = [weights[j] @ term for j in moving]
            direct = [p[..., :width] / (order * stages) for p in products[:count]]
            for j, product in zip(moving, products, strict=True):
                factor = theta[:, j, None] / (order * stages)
                product *= factor.item() if factor.size == 1 else factor
            term = products[0]
            for product in products[1:]:
                term += product
            for j, part in enumerate(direct, 1):
                term[..., j * width : (j + 1) * width] += part
            total += term
    image, *derivatives = np.split(total, 1 + count, axis=-1)
    return image, derivatives


def both_ways(weights: tuple[Weights, ...], theta: Array) -> tuple[Array, Array]:
    """Dense stacks of exp(S) and exp(-S).

    They share the even and odd parts of one series, which needs matrix products
    alone and is several times faster than two calls of ``scipy.linalg.expm``.
    """
    halvings = max(0, ceil(np.log2(max(_norm(weights, theta), 1e-300))))
    S = combine(theta / 2**halvings, weights)
    powers = np.empty((4, *S.shape))
    powers[0] = np.eye(S.shape[-1])
    np.matmul(S, S, out=powers[1])
    np.matmul(powers[1], powers[1], out=powers[2])
    np.matmul(powers[2], powers[1], out=powers[3])
    # Paterson-Stockmeyer in S**6, to degree 17: enough for a norm of one.
    inverse_factorials = 1 / np.cumprod(np.r_[1.0, 1:18])
    coefficients = inverse_factorials.reshape(3, 3, 2).transpose(2, 0, 1)
    blocks = np.tensordot(coefficients, powers[:3], axes=1)
    even, odd = (b[0] + powers[3] @ (b[1] + powers[3] @ b[2]) for b in blocks)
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
        term = (left @ right - right @ left) / 2
        total = np.broadcast_to(term, S.shape).copy()
        small = 1e-12 * np.abs(left).max() * weights[j].norm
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
