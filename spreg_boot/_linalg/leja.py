"""Polynomial interpolation on a cloud of points, with nodes taken from the cloud.

Nodes are discrete Leja points (Bos, De Marchi, Sommariva and Vianello 2010): they are
nested, so raising the degree reuses every evaluation, and they never leave the region
that the cloud occupies.
"""

from functools import cache
from itertools import product

import numpy as np
from numpy.polynomial import chebyshev
from scipy import linalg

from .._types import Array


@cache
def _exponents(size: int, degree: int) -> Array:
    powers = (p for p in product(range(degree + 1), repeat=size) if sum(p) <= degree)
    return np.array(sorted(powers, key=sum))


@cache
def _differentiation(degree: int) -> Array:
    return np.vstack([chebyshev.chebder(np.eye(degree + 1)), np.zeros(degree + 1)])


class Interpolator:
    """Chebyshev polynomials up to a total degree, along the cloud's principal axes."""

    def __init__(self, cloud: Array) -> None:
        size = cloud.shape[1]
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
        return len(_exponents(self.nodes.shape[1], degree))

    def basis(self, points: Array, along: int | None = None) -> Array:
        """The basis at each point, or its derivative along one coordinate."""
        values = chebyshev.chebvander(self.coordinates(points).T, self.degree)
        if along is not None:
            values[along] = values[along] @ _differentiation(self.degree)
        exponents = _exponents(self.nodes.shape[1], self.degree)
        result = values[0][:, exponents[:, 0]]
        for axis in range(1, len(values)):
            result *= values[axis][:, exponents[:, axis]]
        return result

    def gradients(self, points: Array) -> Array:
        """The basis' derivatives in the original variables, (points, size, terms)."""
        slopes = [self.basis(points, axis) for axis in range(self.nodes.shape[1])]
        return self._map @ np.stack(slopes, axis=1)

    def grow(self, degree: int, pool: Array) -> Array:
        """Raise the degree, and return the nodes that this adds from the pool."""
        old, self.degree = len(self.nodes), degree
        candidates = self.basis(pool)
        unexplained = candidates[:, old:]
        if old:
            known = self.basis(self.nodes)
            fit = np.linalg.solve(known[:, :old], known[:, old:])
            unexplained = unexplained - candidates[:, :old] @ fit
        positions = linalg.lu(unexplained, p_indices=True)[0]
        added = pool[np.argsort(positions)[: unexplained.shape[1]]]
        self.nodes = np.vstack([self.nodes, added])
        return added

    def coefficients(self, values: Array) -> Array:
        """Coefficients for values whose first axis runs over the nodes."""
        flat = values.reshape(len(self.nodes), -1)
        return np.linalg.solve(self.basis(self.nodes), flat).reshape(values.shape)
