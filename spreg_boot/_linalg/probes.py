"""Traces and diagonals of matrices known only by their action.

Up to ``EXACT_UNITS`` the probes are the columns of the identity. Past it, units more
than some number of links apart share a probe, each with a random sign. The entries
that this confuses decay with distance, and the signs make their sum unbiased.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from .._types import Array, Matrix
from .square import dot
from .weights import Weights, union_pattern

EXACT_UNITS = 1500
TOLERANCE = 2e-5  # relative standard error of tr(G'G), for every matrix G
_DISTANCES = (5, 8, 12, 18, 27, 40)
_PILOT = 8
_BLOCK_VALUES = 2**20


@dataclass(frozen=True)
class Probes:
    """Each unit's probe and sign, and the relative error they were measured to have."""

    colour: Array
    sign: Array
    error: float = 0.0

    @classmethod
    def exact(cls, n: int) -> "Probes":
        return cls(np.arange(n), np.ones(n))

    @property
    def count(self) -> int:
        return int(self.colour.max()) + 1

    def block(self, start: int, stop: int) -> Array:
        units = np.flatnonzero((self.colour >= start) & (self.colour < stop))
        block = np.zeros((len(self.colour), stop - start))
        block[units, self.colour[units] - start] = self.sign[units]
        return block

    def __iter__(self) -> Iterator[Array]:
        width, count = max(8, _BLOCK_VALUES // len(self.colour)), self.count
        for start in range(0, count, width):
            yield self.block(start, min(start + width, count))


def choose_probes(
    weights: tuple[Weights, ...], action: Callable[[Array], list[Array]]
) -> Probes:
    """The fewest probes that meet ``TOLERANCE`` for the matrices behind ``action``.

    The error is measured by running a few probes twice, with independent signs.
    """
    n = weights[0].n
    if n <= EXACT_UNITS or any(w.is_dense for w in weights):
        return Probes.exact(n)
    # A constant seed: the probes are part of the formula, not of the user's draws.
    first, second = np.random.default_rng(0).choice([-1.0, 1.0], (2, n))
    for distance in _DISTANCES:
        key = (_colouring, frozenset(weights), distance)
        if key not in weights[0].memo:
            weights[0].memo[key] = _colouring(union_pattern(weights), distance)
        probes = Probes(weights[0].memo[key], first)
        width = min(_PILOT, probes.count)
        pilot = [replace(probes, sign=s).block(0, width) for s in (first, second)]
        share = np.count_nonzero(probes.colour < width) / n
        error = 0.0
        for image in action(np.hstack(pilot)):
            one, other = dot(image, image).reshape(2, width)
            variance = ((one - other) ** 2).sum() / 2 / share
            error = max(error, np.sqrt(variance) / max(one.sum() / share, 1e-300))
        if error <= TOLERANCE:
            return replace(probes, error=error)
        if probes.count > n // 4:
            break
    return Probes.exact(n)


def _colouring(pattern: Matrix, distance: int) -> Array:
    """Greedy colours, different for any two units within ``distance`` links."""
    n = pattern.shape[0]
    links = sparse.csr_array(pattern, dtype=bool)
    colour = np.full(n, n, dtype=np.intp)
    taken_by = np.full(n + 1, -1)
    used, start, size = 0, 0, 256
    while start < n:
        reach = links[start : start + size]
        for _ in range(distance - 1):
            reach = reach @ links
        bounds = reach.indptr.tolist()
        for row, unit in enumerate(range(start, start + reach.shape[0])):
            taken_by[colour[reach.indices[bounds[row] : bounds[row + 1]]]] = unit
            colour[unit] = free = int((taken_by[: used + 1] != unit).argmax())
            used = max(used, free + 1)
        start += reach.shape[0]
        size = max(16, 2**22 * reach.shape[0] // reach.nnz)
    return colour
