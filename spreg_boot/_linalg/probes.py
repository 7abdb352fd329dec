"""Traces, diagonals and near entries of matrices known only by their action.

The n columns of the identity would give every entry, at the cost of n solves. A probe
is a sum of such columns, for units so far apart that their images hardly overlap (Tang
and Saad 2012). Blocks of probes are (n, c).

Up to ``sizes.LARGE_UNITS`` only units that no path joins share a probe. Past it, units
more than some number of links apart share a probe, each with a random sign. The entries
that this confuses decay with distance, and the signs make their sum unbiased.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from .. import _memory
from .._types import Array, Matrix
from . import sizes
from .colouring import colouring
from .sizes import BLOCK_VALUES, LEAST_WIDTH
from .tall import dot
from .weights import Weights, union_pattern

# The relative standard error allowed in tr(G'G), for every matrix G. It leaves the
# printed digits of a standard error as they are.
TRACE_TOLERANCE = 2e-5
# The distances that are tried between units on one probe. Each about doubles the probes
# on a map, so the search costs little more than its last step.
DISTANCES = (5, 8, 12, 18, 27, 40)
# Probes that are run twice to measure the error. Eight give it to within a quarter.
_PILOT = 8
# Units whose exact columns show how far a generator reaches. Fewer often miss the parts
# of a map where it reaches furthest.
_PILOT_UNITS = 48


class Neighbourhoods:
    """The pairs of units within some links, listed by the probe of the earlier one.

    The entries of ``lower`` are 1 for the pairs that are just that far apart, else 2.
    """

    def __init__(self, lower: Matrix, colour: Array, sign: Array) -> None:
        self._lower, n = lower, lower.shape[0]
        rows = np.repeat(np.arange(n, dtype=np.int32), np.diff(lower.indptr))
        probe = colour.astype(np.min_scalar_type(colour.max()))[lower.indices]
        order = np.argsort(probe, kind="stable")
        self.rows, self.columns = rows[order], lower.indices[order]
        self._places = np.empty(len(order), dtype=lower.indptr.dtype)
        self._places[order] = np.arange(len(order))
        self._starts = np.append(
            0, np.cumsum(np.bincount(probe, None, colour.max() + 1))
        )
        self._colour, self._sign = colour, sign
        self._rim = np.flatnonzero(lower.data[order] == 1)

    def revealed_by(self, probes: range) -> tuple[slice, Array, Array, Array]:
        """The pairs that these probes reveal: their span, row, probe and sign."""
        start, stop = probes.start, probes.stop
        span = slice(self._starts[start], self._starts[stop])
        columns = self.columns[span]
        return span, self.rows[span], self._colour[columns] - start, self._sign[columns]

    def row_sums(self, values: Array) -> Array:
        """Of the symmetric matrix with these entries."""
        n = len(self._colour)
        return np.bincount(self.rows, values, n) + np.bincount(self.columns, values, n)

    def add_to_rim(self, values: Array, rest: Array) -> None:
        """Add each row's remainder to its furthest entries, which are most like it."""
        rows, columns, n = self.rows[self._rim], self.columns[self._rim], len(rest)
        counts = np.bincount(rows, None, n) + np.bincount(columns, None, n)
        share = rest / (2 * np.maximum(counts, 1))
        values[self._rim] += share[rows] + share[columns]

    def matrix(self, values: Array) -> Matrix:
        """The lower triangle with these entries."""
        parts = values[self._places], self._lower.indices, self._lower.indptr
        return sparse.csr_array(parts, self._lower.shape)


@dataclass(frozen=True)
class Probes:
    """Each unit's probe and sign, and the relative error they were measured to have."""

    colour: Array
    sign: Array
    distance: int = 0  # units within it never share a probe; zero if they are exact
    error: float = 0.0
    near: Neighbourhoods | None = None

    @classmethod
    def exact(cls, n: int) -> "Probes":
        return cls(np.arange(n), np.ones(n))

    @property
    def count(self) -> int:
        return int(self.colour.max()) + 1

    def block(self, probes: range) -> tuple[Array, Array, Array]:
        """Some probes as columns, and the rows and columns of their entries."""
        units = np.flatnonzero(
            (self.colour >= probes.start) & (self.colour < probes.stop)
        )
        block = np.zeros((len(self.colour), len(probes)))
        places = self.colour[units] - probes.start
        block[units, places] = self.sign[units]
        return block, units, places

    @property
    def blocks(self) -> list[range]:
        width, count = max(LEAST_WIDTH, BLOCK_VALUES // len(self.colour)), self.count
        width = -(-count // -(-count // width))
        return [range(count)[start : start + width] for start in range(0, count, width)]

    def marked(self) -> Iterator[tuple[Array, Array, Array]]:
        return map(self.block, self.blocks)

    def __iter__(self) -> Iterator[Array]:
        return (block for block, _, _ in self.marked())


def _signs(n: int) -> Array:
    """A constant seed: the probes are part of the formula, not of the user's draws."""
    return np.random.default_rng(0).choice([-1.0, 1.0], (2, n))


def _links(weights: tuple[Weights, ...]) -> Matrix:
    return weights[0].kept(
        (_links, frozenset(weights)),
        lambda: sparse.csr_array(union_pattern(weights), dtype=bool),
    )


def probes_apart(weights: tuple[Weights, ...], distance: int) -> Probes:
    """Probes that keep units this many links apart. Zero gives exact ones."""
    colour = weights[0].kept(
        (colouring, frozenset(weights), distance),
        lambda: colouring(_links(weights), distance),
    )
    n = len(colour)
    return Probes(colour, _signs(n)[0] if distance else np.ones(n), distance)


def choose_probes(
    weights: tuple[Weights, ...],
    action: Callable[[Array], list[Array]],
    tolerance: float = TRACE_TOLERANCE,
) -> Probes:
    """The fewest probes that meet the tolerance for the matrices behind ``action``.

    The error is measured by running a few probes twice, with independent signs.
    """
    n = weights[0].n
    if any(w.is_dense for w in weights):
        return Probes.exact(n)
    if n <= sizes.LARGE_UNITS:
        return probes_apart(weights, 0)
    for distance in DISTANCES:
        probes = probes_apart(weights, distance)
        width = min(_PILOT, probes.count)
        pilot = [replace(probes, sign=s).block(range(width))[0] for s in _signs(n)]
        share = np.count_nonzero(probes.colour < width) / n
        error = 0.0
        for image in action(np.hstack(pilot)):
            one, other = dot(image, image).reshape(2, width)
            variance = ((one - other) ** 2).sum() / 2 / share
            error = max(error, np.sqrt(variance) / max(one.sum() / share, 1e-300))
        if error <= tolerance:
            return replace(probes, error=error)
        if probes.count > n // 4:
            break
    return probes_apart(weights, 0)


def with_neighbourhoods(
    weights: tuple[Weights, ...],
    probes: Probes,
    action: Callable[[Array], list[Array]],
    tolerance: float,
) -> Probes:
    """Probes that also give all but this share of each matrix's squared entries.

    The share is measured on the exact columns of a few units. Exact probes stay as
    they are: whole matrices then cost no more.
    """
    if not probes.distance:
        return probes
    links, n = _links(weights), weights[0].n
    units = np.random.default_rng(0).choice(n, _PILOT_UNITS, replace=False)
    reach = np.zeros((n, len(units)))
    reach[units, np.arange(len(units))] = 1
    squares = [np.square(image * (1 - reach)) for image in action(reach)]
    totals = [(1 - tolerance) * square.sum() for square in squares]
    around, radius = sparse.csr_array(reach.T, dtype=bool), 0
    for radius in range(1, DISTANCES[-1] // 2 + 1):  # noqa: B007
        around = around @ links
        columns, rows = around.tocoo().coords
        if np.greater_equal([s[rows, columns].sum() for s in squares], totals).all():
            break
    else:
        return Probes.exact(n)
    # The neighbourhoods of units on one probe must not meet.
    distance = next(d for d in DISTANCES if d >= max(2 * radius, probes.distance))
    _memory.require(
        (40 + 16 * len(squares)) * n * around.nnz / len(units),
        "The dependence reaches far on these weights. Use the classic form.",
    )

    def build() -> Neighbourhoods:
        inner = pattern = sparse.eye_array(n, dtype=bool, format="csr")
        for _ in range(radius):
            inner, pattern = pattern, pattern @ links
        lower = sparse.tril(pattern.astype(np.int8) + inner.astype(np.int8), -1, "csr")
        lower.sort_indices()
        return Neighbourhoods(lower, wider.colour, wider.sign)

    wider = probes_apart(weights, distance)
    key = Neighbourhoods, frozenset(weights), radius, distance
    return replace(wider, error=probes.error, near=weights[0].kept(key, build))
