"""Generators known only by their action, for maps too large to store them.

A term's score is a quadratic form in its generator G. With the filters A and B of ``B
(A y - X beta) = eps``, that is ``-(dB/dj) B^-1`` for an error term, and ``-B (dA/dj)
A^-1 B^-1`` for a lag. The outer B cancels if the filters commute. G is a dense N-by-N
matrix, but a few sparse solves apply it to (n, c) values.

A score's variance needs traces, which one ``survey`` gives. The robust variance also
needs the links ``R_j * R_k``, where ``R = G + G'`` with a zero diagonal. They fade with
distance, so those between near units are kept as a sparse matrix, and the rest of each
row is lumped on the furthest of them.

A generator is "moved" if it depends on theta. The others are the weights themselves,
and are kept in ``squares``. ``generators_at`` chooses between this and matrices.
"""

from itertools import combinations, combinations_with_replacement

import numpy as np
from scipy import sparse

from .._exceptions import TooLargeError
from .._lazy import lazy
from .._linalg import sizes
from .._linalg.probes import TRACE_TOLERANCE, Probes, choose_probes, with_neighbourhoods
from .._linalg.quadratic_form import QuadraticForm
from .._linalg.tall import dot
from .._models.structure import Structure
from .._types import Array, Matrix
from .generators import (
    Explicit,
    Generators,
    commute,
    dense_generators,
    is_small,
    unchanged,
)
from .survey import Subject, Survey, survey

# The relative error of a factored filter's traces. Its generators reach so far that the
# usual tolerance would take a probe for every unit, and a standard error is still right
# to a few parts in a thousand.
_FAR_TOLERANCE = 5e-3


def matrix_limit_message(units: int) -> str:
    return (
        "This form needs whole generator matrices here, which are limited to "
        f"{sizes.MATRIX_UNITS:,} units, and the data have {units:,}. Use the classic "
        "form, or the het form with sparse weights on a map and ordinary errors."
    )


class Implicit(Generators):
    """Generators applied through sparse solves or series."""

    def __init__(
        self, structure: Structure, theta: Array, probes: Probes | None = None
    ) -> None:
        rho, lam = structure.split(theta)
        self._structure, components = structure, structure.components
        self._lag = structure.lag.operators(rho)
        self._error = structure.error.operators(lam)
        self._commute = commute(structure, lam)
        self._probes = probes
        self.size = structure.size + len(components)
        self.squares = unchanged(structure, theta)
        self.squares |= {j: w.square for j, w in enumerate(components, structure.size)}
        self._plain = Explicit(self.squares)
        self._is_surveyed = False
        self.moved = [j for j in range(self.size) if j not in self.squares]

    def new_probes(self, far_error: float = _FAR_TOLERANCE) -> Probes:
        weights = self._structure.weights + self._structure.components
        tolerance = far_error if self._structure.process else TRACE_TOLERANCE
        return choose_probes(weights, self.times, tolerance)

    @lazy
    def probes(self) -> Probes:
        return self._probes or self.new_probes()

    def _lags(self, values: Array, transposed: bool) -> list[Array]:
        """G or G' times (n, c) values, for each lag."""
        A, B = self._lag[transposed], self._error[transposed]
        if transposed:
            inner = values if self._commute else B.apply(values)
            lags = A.generated(inner, slopes_first=True)
            return lags if self._commute else [B.solve(lag) for lag in lags]
        lags = A.generated(values if self._commute else B.solve(values))
        return lags if self._commute else [B.apply(lag) for lag in lags]

    def _errors(self, values: Array, transposed: bool) -> list[Array]:
        """The same for each error parameter."""
        return self._error[transposed].generated(values, slopes_first=transposed)

    def times(
        self, values: Array, terms: list[int] | None = None, *, transposed: bool = False
    ) -> list[Array]:
        terms = list(range(self.size)) if terms is None else terms
        p = self._structure.p
        plain = [j for j in terms if j in self.squares]
        found = self._plain.times(values, plain, transposed=transposed)
        images = dict(zip(plain, found, strict=True))
        moved = [j for j in terms if j not in images]
        if any(j < p for j in moved):
            images |= enumerate(self._lags(values, transposed))
        if any(j >= p for j in moved):
            images |= enumerate(self._errors(values, transposed), p)
        return [images[j] for j in terms]

    def symmetric(self, values: Array, terms: list[int]) -> list[Array]:
        plain = [j for j in terms if j in self.squares]
        images = dict(zip(plain, self._plain.symmetric(values, plain), strict=True))
        moved = [j for j in terms if j not in images]
        sides = self.times(values, moved), self.times(values, moved, transposed=True)
        for j, total, flipped in zip(moved, *sides, strict=True):
            total += flipped
            twice = 2 * self.diagonals[j][:, None]
            total -= self._structure.layout.per_row(twice) * values
            images[j] = total
        return [images[j] for j in terms]

    def quadratics(self, values: Array, terms: list[int]) -> list[Array]:
        if all(j in self.squares for j in terms):
            return self._plain.quadratics(values, terms)
        return [dot(values, image) for image in self.times(values, terms)]

    @lazy
    def diagonals(self) -> list[Array]:
        """(N,) for each term. Alone they cost half a survey, whose own are free."""
        if self.probes.near is not None or self._is_surveyed:
            return list(self._survey.diagonals)
        return self.probed_diagonals()

    def probed_diagonals(self) -> list[Array]:
        """From G z alone, at the units that each probe z holds."""
        total = np.empty((self.size, self._structure.units))
        for j, G in self.squares.items():
            total[j] = G.diagonal
        for z, units, places in self.probes.marked() if self.moved else ():
            for j, image in zip(self.moved, self.times(z, self.moved), strict=True):
                total[j, units] = image[units, places] * z[units, places]
        return list(total)

    @lazy
    def _survey(self) -> Survey:
        subject = Subject(self.squares, self.moved, self.times)
        found = survey(subject, self.probes)
        self._is_surveyed = True
        return found

    @property
    def crosses(self) -> Array:
        return self._survey.crosses.reshape(self.size**2, -1)

    @lazy
    def products(self) -> Array:
        """(d, d): tr((G_j + G_j') G_k). R lacks the diagonals, which are put back."""
        diagonals, crosses = self._survey.diagonals, self._survey.crosses.sum(axis=2)
        return (crosses + crosses.T) / 2 + 2 * diagonals @ diagonals.T

    @lazy
    def _links(self) -> dict[tuple[int, int], Matrix]:
        """The near entries, with the rest of each row's sum moved to its furthest ones.

        Those units stand in for the ones beyond, whose variances alone matter.
        """
        near = self.probes.near
        assert near is not None
        *_, sums, entries = self._survey
        links = {}
        for j, k in combinations_with_replacement(range(self.size), 2):
            if j in self.squares and k in self.squares:
                links[j, k] = self._plain.links(j, k)
            elif j in self.squares or k in self.squares:
                plain, other = (j, k) if j in self.squares else (k, j)
                lower = self.squares[plain].lower(None)
                links[j, k] = sparse.csr_array(near.matrix(entries[other]) * lower)
            else:
                values = entries[j] * entries[k]
                rest = sums[j, k] - near.row_sums(values)
                if j == k:
                    share = rest.sum() / max(sums[j, j].sum(), 1e-300)
                    self.link_error = max(self.link_error, abs(share))
                near.add_to_rim(values, rest)
                links[j, k] = near.matrix(values)
        return links

    def entries(self, j: int) -> Matrix:
        """The near ones, with the rest of each row's sum moved as in ``_links``."""
        if j in self.squares:
            return self._plain.entries(j)
        near, ones = self.probes.near, np.ones((self._structure.units, 1))
        assert near is not None
        sides = (self.times(ones, [j], transposed=t)[0][:, 0] for t in (False, True))
        values = self._survey.entries[j].copy()
        rest = sum(sides) - 2 * self.diagonals[j] - near.row_sums(values)
        near.add_to_rim(values, rest)
        return near.matrix(values)

    def links(self, j: int, k: int) -> Matrix:
        return self._links[min(j, k), max(j, k)]


def probes_at(
    structure: Structure,
    theta: Array,
    link_error: float | None = None,
    far_error: float = _FAR_TOLERANCE,
) -> Probes:
    """Probes to keep while theta moves a little, so that traces stay smooth in it.

    With ``link_error`` they also recover all but that share of each R * R.
    ``far_error`` is the relative error allowed in a factored filter's traces.
    """
    if is_small(structure) or len(unchanged(structure, theta)) == structure.size:
        return Probes.exact(structure.units)
    generators = Implicit(structure, theta)
    probes = generators.new_probes(far_error)
    if link_error is None or structure.process:  # whose entries are not all near
        return probes

    def symmetric(z: Array) -> list[Array]:
        flipped = generators.times(z, generators.moved, transposed=True)
        images = list(map(np.add, generators.times(z, generators.moved), flipped))
        # A test sees what each score has beyond the others, which reaches further.
        return images + [
            one - np.vdot(one, other) / np.vdot(other, other) * other
            for one, other in combinations(images, 2)
        ]

    weights = structure.weights + structure.components
    return with_neighbourhoods(weights, probes, symmetric, link_error)


def generators_at(
    structure: Structure,
    theta: Array,
    *,
    whole: bool = False,
    probes: Probes | None = None,
) -> Generators:
    """The generators at one theta, or at a stack of thetas if the model is small.

    ``whole`` asks for matrices, whatever their size.
    """
    if theta.ndim == 2:
        stacks = dense_generators(structure, theta)
        stacks += [
            np.broadcast_to(w.dense, stacks[0].shape) for w in structure.components
        ]
        return Explicit(dict(enumerate(map(QuadraticForm, stacks))))
    squares = unchanged(structure, theta)
    if moved := [j for j in range(structure.size) if j not in squares]:
        if not (whole or is_small(structure)):
            return Implicit(structure, theta, probes)
        squares |= zip(moved, _matrices(structure, theta, moved), strict=True)
    squares |= enumerate((w.square for w in structure.components), structure.size)
    return Explicit(squares)


def _matrices(
    structure: Structure, theta: Array, moved: list[int]
) -> list[QuadraticForm]:
    """The generators that are not the weights themselves, as dense matrices."""
    if not is_small(structure) and structure.units > sizes.MATRIX_UNITS:
        raise TooLargeError(matrix_limit_message(structure.units))
    if is_small(structure):
        stacks = dense_generators(structure, theta[None])
        return [QuadraticForm(stacks[j][0]) for j in moved]
    implicit = Implicit(structure, theta)
    blocks = [implicit.times(z, moved) for z in Probes.exact(structure.units)]
    return [QuadraticForm(np.hstack(parts)) for parts in zip(*blocks, strict=True)]
