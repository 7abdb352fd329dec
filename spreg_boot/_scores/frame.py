"""What the scores need at given spatial parameters, whatever the sample.

The score of term j is ``e' P_j e + e' b_j``. P is the term's generator, centred by its
mean diagonal or by its whole diagonal, and ``b = M P m``. Arrays may carry a leading
axis that runs over a stack of thetas, each with one sample.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._lazy import lazy
from .._linalg.probes import Probes
from .._linalg.square import Square, dot, transpose
from .._linalg.weights import Weights
from .._models.generators import Explicit, generators_at
from .._models.structure import Structure
from .._types import Array


@dataclass(frozen=True, eq=False)
class Terms:
    """A test's full model. Terms run: lags, errors, error components, WX columns."""

    structure: Structure
    components: tuple[Weights, ...] = ()  # each one is W W'
    wx: Array | None = None
    position: Array | None = None  # the user's row of each unit, if they were reordered

    @property
    def quadratic(self) -> int:
        """How many terms have a generator."""
        return self.structure.size + len(self.components)

    @property
    def size(self) -> int:
        return self.quadratic + (0 if self.wx is None else self.wx.shape[1])

    def sign(self, term: int) -> int:
        """The sign of the term's score under positive dependence."""
        return self.structure.lag.sign if term < self.structure.size else 1


@dataclass(frozen=True, eq=False)
class Sample:
    """Residuals (..., n, m), with the filtered mean's coordinates (..., k, m)."""

    e: Array
    coordinates: Array
    frame: "Frame" = field(repr=False)

    @lazy
    def ssr(self) -> Array:
        return dot(self.e, self.e)

    @lazy
    def s2(self) -> Array:
        return self.ssr / self.e.shape[-2]

    @lazy
    def u(self) -> Array:
        return self.e * self.e

    @lazy
    def quadratics(self) -> list[Array]:
        """e' G e."""
        return self.frame.generators.quadratics(self.e)


class Frame:
    """The generators and projections at one theta, or at a stack of thetas."""

    def __init__(
        self,
        terms: Terms,
        theta: Array,
        *,
        explicit: bool = False,
        probes: Probes | None = None,
    ) -> None:
        self.terms, self.theta = terms, theta
        self.structure = model = terms.structure
        self.n, self.k = model.design.basis.shape
        self.p, self.periods = model.p, model.periods
        self.generators = generators_at(
            model, theta, terms.components, explicit=explicit, probes=probes
        )
        self.basis = model.design.basis
        if theta.ndim == 2 or model.split(theta)[1].any():
            self.basis = np.linalg.qr(self._filter_columns(self.basis))[0]
        # What a variance form derives from this frame alone.
        self.memo: dict[Any, Any] = {}

    def _filter_columns(self, columns: Array) -> Array:
        lam = np.atleast_2d(self.structure.split(self.theta)[1])
        stack = np.broadcast_to(columns[:, None], (self.n, len(lam), columns.shape[1]))
        filtered = self.structure.error.apply(lam, stack).swapaxes(0, 1)
        return filtered if self.theta.ndim == 2 else filtered[0]

    def annihilate(self, values: Array) -> Array:
        return values - self.basis @ (transpose(self.basis) @ values)

    def observe(self, y: Array) -> Sample:
        """The samples in the columns of y. A stack of thetas takes one each."""
        if self.theta.ndim == 2:
            filtered = self.structure.filtered(self.theta, y[:, :, None]).swapaxes(0, 1)
        else:
            filtered = self.structure.filtered(self.theta[None], y[:, None])[:, 0]
        return self.project(filtered)

    def project(self, filtered: Array, shift: Array | float = 0.0) -> Sample:
        """The samples with ``B A y = basis @ shift + filtered``."""
        coordinates = transpose(self.basis) @ filtered
        e = self.basis @ coordinates
        np.subtract(filtered, e, out=e)
        return Sample(e, coordinates + shift, self)

    def locate(self, mean: Array) -> Array:
        """The ``shift`` of samples whose X beta is ``mean``."""
        return self.basis.T @ self._filter_columns(mean[:, None])

    def per_row(self, values: Array) -> Array:
        """Spread (..., N) values over the periods, as a column (..., n, 1)."""
        if self.periods > 1:
            values = np.repeat(values, self.periods, axis=-1)
        return values[..., None]

    @property
    def squares(self) -> list[Square]:
        assert isinstance(self.generators, Explicit)
        return self.generators.squares

    @lazy
    def _traces(self) -> tuple[Array, Array]:
        products = self.periods * self.generators.products
        traces = np.zeros(products.shape[:-1])
        for j, diagonal in enumerate(self.generators.diagonals):
            traces[..., j] = self.periods * diagonal.sum(axis=-1)
        return traces, products

    @property
    def traces(self) -> Array:
        """tr(G_j)."""
        return self._traces[0]

    @property
    def products(self) -> Array:
        """tr((G_j + G_j') G_k)."""
        return self._traces[1]

    @lazy
    def centred_products(self) -> Array:
        outer = self.traces[..., :, None] * self.traces[..., None, :]
        return self.products - 2 * outer / self.n

    @lazy
    def images(self) -> list[Array]:
        """G Q, for the orthonormal basis Q of B X."""
        return self.generators.times(self.basis)

    def coimages(self) -> list[Array]:
        """G' Q."""
        return self.generators.times(self.basis, transposed=True)

    @lazy
    def projected(self) -> tuple[Array, Array]:
        """tr(M G_j), and tr((A_j + A_j') A_k) for A = M G M centred by a multiple of M.

        The latter is the exact variance of e' G e / sig2 for normal errors.
        """
        size = self.terms.quadratic
        sums = [G + H for G, H in zip(self.images, self.coimages(), strict=True)]
        tall = np.reshape(sums, (size, self.n * self.k))
        cores = np.reshape(
            [self.basis.T @ part for part in sums], (size, self.k, self.k)
        )
        traces = self.traces - np.trace(cores, axis1=1, axis2=2) / 2
        flat = cores.reshape(size, self.k**2)
        products = self.products - tall @ tall.T + flat @ flat.T / 2
        return traces, products - 2 * np.outer(traces, traces) / (self.n - self.k)

    @lazy
    def loadings(self) -> "Loadings":
        """b under the centring by the mean diagonal, which M makes immaterial."""
        return Loadings(self, self.images[: self.p] if self.p else [])

    @lazy
    def hollow_loadings(self) -> "Loadings":
        """b under the centring by the whole diagonal."""
        lags = self.squares[: self.p]
        if all(G.hollow for G in lags):
            return self.loadings
        centred = [
            image - self.per_row(G.diagonal) * self.basis
            for G, image in zip(lags, self.images, strict=False)
        ]
        return Loadings(self, centred)

    def wx(self) -> list[Array]:
        return [] if self.terms.wx is None else [self._filter_columns(self.terms.wx)]


class Loadings:
    """Every b_j as a linear function of a sample's coordinates.

    A lag has k columns, one for each coordinate. A WX term has a single fixed one.
    """

    def __init__(self, frame: Frame, lag_images: list[Array]) -> None:
        blocks = [frame.basis[..., :0], *lag_images, *frame.wx()]
        self.columns = frame.annihilate(np.concatenate(blocks, axis=-1))
        self._lags = [slice(j * frame.k, (j + 1) * frame.k) for j in range(frame.p)]
        self._wx = slice(frame.p * frame.k, None)
        self._first_wx, self._size = frame.terms.quadratic, frame.terms.size
        self._grams: dict[Loadings, Array] = {}

    def vectors(self, sample: Sample) -> list[Array | None]:
        """b_j for each term: (..., n, m), (..., n, 1) or None for zero."""
        lags = [self.columns[..., lag] @ sample.coordinates for lag in self._lags]
        wx = self.columns[..., self._wx]
        return [
            *lags,
            *[None] * (self._first_wx - len(lags)),
            *(wx[..., j : j + 1] for j in range(wx.shape[-1])),
        ]

    def _contract(self, values: Array, coordinates: Array) -> Array:
        """From (..., m, columns) to (..., m, terms)."""
        c = transpose(coordinates)
        stack = np.broadcast_shapes(values.shape[:-1], c.shape[:-1])
        result = np.zeros((*stack, self._size))
        for j, lag in enumerate(self._lags):
            result[..., j] = np.einsum("...k,...k->...", values[..., lag], c)
        result[..., self._first_wx :] = values[..., self._wx]
        return result

    def scores(self, sample: Sample) -> Array:
        """e' b_j, (..., m, terms)."""
        products = transpose(self.columns) @ sample.e
        return self._contract(transpose(products), sample.coordinates)

    def products(self, other: "Loadings", sample: Sample) -> Array:
        """b_j' b_k with b_k from ``other``, (..., m, terms, terms)."""
        if other not in self._grams:
            self._grams[other] = transpose(self.columns) @ other.columns
        gram, c = self._grams[other], sample.coordinates
        result = np.zeros((*sample.ssr.shape, self._size, self._size))
        for j, lag in enumerate(self._lags):
            result[..., j, :] = self._contract(transpose(c) @ gram[..., lag, :], c)
            with_wx = gram[..., self._wx, lag] @ c
            result[..., self._first_wx :, j] = transpose(with_wx)
        wx = slice(self._first_wx, None)
        result[..., wx, wx] = gram[..., None, self._wx, self._wx]
        return result
