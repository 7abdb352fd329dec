"""Roots of many samples' equations, from polynomials through shared nodes.

Each of m bootstrap samples has costly, smooth equations in theta. All samples are
evaluated at a few shared nodes, and each solves a polynomial through its own values.
The degree rises until a sample's root settles, and samples that never do are left to
the caller. Points are (m, d), and values (m, c).

Nodes are discrete Leja points (Bos, De Marchi, Sommariva and Vianello 2010): they are
nested, so raising the degree reuses every evaluation, and they never leave the region
that the cloud occupies.
"""

from collections.abc import Callable
from functools import cache
from itertools import product
from math import comb

import numpy as np
from numpy.polynomial import chebyshev
from scipy import linalg

from .. import _progress
from .._types import Array
from .newton import solve_each

# The highest degree. A cloud that needs more lies next to a pole, and its samples are
# then cheaper one by one.
_MAX_DEGREE = 36
# How far from the cloud's centre a root may be sought, in its half-widths. Further out
# a polynomial says nothing about the function.
_ROOT_REACH = 2.0


@cache
def _exponents(size: int, degree: int) -> Array:
    """The powers whose sum is at most the degree, the lowest first."""
    powers = sorted(product(range(degree + 1), repeat=size), key=sum)
    return np.array(powers[: comb(degree + size, size)])


@cache
def _differentiation(degree: int) -> Array:
    return np.vstack([chebyshev.chebder(np.eye(degree + 1)), np.zeros(degree + 1)])


class Interpolator:
    """Chebyshev polynomials up to a total degree, along the cloud's principal axes."""

    def __init__(self, cloud: Array) -> None:
        self._size = size = cloud.shape[1]
        axes = np.linalg.eigh(np.atleast_2d(np.cov(cloud.T)))[1]
        low, high = (cloud @ axes).min(axis=0), (cloud @ axes).max(axis=0)
        self._centre = axes @ (high + low) / 2
        self._map = axes / np.maximum((high - low) / 2, 1e-12)
        self.degree = 0
        self.nodes = np.empty((0, size))

    def coordinates(self, points: Array) -> Array:
        """Coordinates in which the cloud spans [-1, 1]."""
        return (points - self._centre) @ self._map

    def size(self, degree: int) -> int:
        return len(_exponents(self._size, degree))

    def basis(self, points: Array, along: int | None = None) -> Array:
        """The basis at each point, or its derivative along one coordinate."""
        values = chebyshev.chebvander(self.coordinates(points).T, self.degree)
        if along is not None:
            values[along] = values[along] @ _differentiation(self.degree)
        exponents = _exponents(self._size, self.degree)
        result = values[0][:, exponents[:, 0]]
        for axis in range(1, len(values)):
            result *= values[axis][:, exponents[:, axis]]
        return result

    def gradients(self, points: Array) -> Array:
        """The basis' derivatives in the original variables, (points, size, terms)."""
        slopes = [self.basis(points, axis) for axis in range(self.nodes.shape[1])]
        return self._map @ np.stack(slopes, axis=1)

    def grow(self, degree: int, pool: Array) -> Array:
        """Raise the degree, and return the nodes that this adds from the pool.

        They are the points on which the new terms differ most from what the old nodes
        predict of them, which is what a pivoted LU factorization picks. Raises
        LinAlgError if the old nodes do not determine the old terms.
        """
        old, self.degree = len(self.nodes), degree
        if not old:  # the first node is the one nearest the middle
            pool = pool[np.argsort(np.square(self.coordinates(pool)).sum(axis=1))]
        unexplained = self.basis(pool)
        if old:
            known = self.basis(self.nodes)
            fit = np.linalg.solve(known[:, :old], known[:, old:])
            unexplained = unexplained[:, old:] - unexplained[:, :old] @ fit
        # The cloud's two ends can tie, which their order must break, and not rounding.
        unexplained *= np.linspace(1, 1 - 1e-4, len(pool))[:, None]
        positions = linalg.lu(unexplained, p_indices=True)[0]
        added = pool[np.argsort(positions)[: unexplained.shape[1]]]
        self.nodes = np.vstack([self.nodes, added])
        return added

    def coefficients(self, values: Array) -> Array:
        """Coefficients for values whose first axis runs over the nodes."""
        flat = values.reshape(len(self.nodes), -1)
        return np.linalg.solve(self.basis(self.nodes), flat).reshape(values.shape)


def interpolated_roots(
    at_node: Callable[[Array], Array],
    guess: Array,
    pool: Array,
    node_cost: float,
    tolerance: Array,
) -> tuple[Array, Array, Array]:
    """Where each sample's first d values vanish, its others there, and if it settled.

    ``at_node`` gives all samples' values at one point. Nodes come from the ``pool``
    while that pays: one costs as much as ``node_cost`` samples done singly.
    """
    (samples, size), x = guess.shape, guess
    settled, rest = np.zeros(samples, dtype=bool), np.empty((samples, 0))
    if len(pool) < 8 * size:
        return x, rest, settled
    interpolator, change = Interpolator(pool), np.full(samples, np.inf)
    table: list[Array] = []
    for degree in range(2, _MAX_DEGREE + 1):
        needed = interpolator.size(degree)
        cost = (needed - len(table)) * node_cost
        if needed > len(pool) or np.count_nonzero(~settled) <= cost:
            break
        try:
            table += map(at_node, interpolator.grow(degree, pool))
            coefficients = interpolator.coefficients(np.array(table))
        except np.linalg.LinAlgError:
            break
        previous, others = x, rest
        x, found = _roots(interpolator, coefficients[:, :, :size], x)
        x = np.where(found[:, None], x, guess)
        rest = np.einsum("bt,tbk->bk", interpolator.basis(x), coefficients[:, :, size:])
        before = change
        change = np.where(found, np.abs((x - previous) / tolerance).max(1), np.inf)
        settled = (change < 1) & (before < 100)
        if settled.any():
            # Nodes that line up leave the polynomials free along some curve. A false
            # root can then stay on it, but the other values there run wild.
            usual = np.abs(np.array(table[:3])[:, :, size:]).max(axis=(0, 1))
            settled &= (np.abs(rest - others) <= 1e-3 * usual + 1e-12).all(axis=1)
        _progress.report(settled.mean())
    return x, rest, settled


def _roots(
    interpolator: Interpolator, scores: Array, start: Array
) -> tuple[Array, Array]:
    """Where each sample's interpolated scores vanish as they do at a maximum."""
    x, scores = start.copy(), scores.swapaxes(0, 1)
    found, rows = np.zeros(len(x), dtype=bool), np.arange(len(x))
    for _ in range(12):
        own = scores[rows]
        slope = -(interpolator.gradients(x[rows]) @ own).swapaxes(1, 2)
        step = solve_each(slope, (interpolator.basis(x[rows])[:, None] @ own)[:, 0])
        before = interpolator.coordinates(x[rows])
        x[rows] += step
        after = interpolator.coordinates(x[rows])
        done = np.abs(after - before).max(axis=1) < 1e-6
        if done.any():
            found[rows[done]] = np.linalg.eigvals(slope[done]).real.min(axis=1) > 0
        rows = rows[~done & (np.abs(after).max(axis=1) < _ROOT_REACH)]
        if not len(rows):
            break
    return x, found
