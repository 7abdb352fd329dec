"""What the scores need at given spatial parameters, whatever the sample.

The score of term j is ``e' P_j e + e' b_j``. P is the term's generator G, centred by
its mean diagonal or by its whole diagonal, and ``b = M G m``. Arrays may carry a
leading axis that runs over a stack of thetas, each with one sample.
"""

from typing import Any

import numpy as np

from .._lazy import lazy
from .._linalg.basis import column_slices
from .._linalg.gram import GramColumns
from .._linalg.probes import Probes
from .._linalg.square import transpose
from .._linalg.tall import combined, dot, inner
from .._models.centres import centred_diagonals, centres_of
from .._models.generators import Explicit, Generators
from .._models.implicit import generators_at
from .._models.linear import observed_at
from .._models.model import Refits
from .._types import Array
from .full_model import FullModel
from .moments import sample_matrices


class Scorer:
    """The generators and projections at one theta, or at a stack of thetas.

    The scores of the ``estimated`` terms are zero, and are not computed. With
    ``single``, the products of large generators with samples are in single precision.
    """

    def __init__(
        self,
        full: FullModel,
        theta: Array,
        *,
        whole: bool = False,
        probes: Probes | None = None,
        estimated: tuple[int, ...] = (),
        single: bool = False,
    ) -> None:
        self.full, self.theta, self.single = full, theta, single and theta.ndim == 1
        self.structure = model = full.structure
        self.layout, self.k, self.p = model.layout, model.design.k, model.p
        self.n = model.layout.size
        self._estimated = estimated
        self.scored = [j for j in range(full.quadratic) if j not in estimated]
        self.generators: Generators = Explicit({})
        if not full.wx_alone:
            self.generators = generators_at(
                model,
                theta,
                full.components,
                whole=whole,
                probes=probes,
                single=self.single,
            )
        self._filtered = full.filtered(theta)
        self.basis, self.triangle = self._filtered.basis, self._filtered.triangle
        # What a variance form derives from this scorer alone.
        self.memo: dict[Any, Any] = {}

    def observe(self, y: Array) -> Refits:
        """The columns of y as samples whose spatial parameters are this theta."""
        return observed_at(self.structure, self.theta, y)

    def centre(self, values: Array) -> Array:
        return self._filtered.centre(values)

    def annihilate(self, values: Array) -> Array:
        return self._filtered.annihilate(values)

    def coordinates(self, refits: Refits) -> Array:
        """Of each sample's filtered mean m, in ``basis``."""
        if self.triangle is None:
            return refits.coordinates
        return self.triangle @ refits.coordinates

    def per_row(self, values: Array) -> Array:
        """Spread (..., N) values over the periods, as a column (..., n, 1)."""
        return self.layout.per_row(values[..., None])

    @lazy
    def diagonals(self) -> list[Array]:
        """Each generator's diagonal, once time effects are removed from it."""
        if self.layout.is_centred and self.generators.size:
            return centred_diagonals(self.generators, self.layout.units)
        return self.generators.diagonals

    @lazy
    def offsets(self) -> list[Array] | None:
        """The diagonals less the robust centres: none but for time effects."""
        if not self.layout.is_centred:
            return None
        centres = centres_of(self.generators, self.layout)
        return list(map(np.subtract, self.generators.diagonals, centres))

    @lazy
    def products(self) -> Array:
        """tr((G_j + G_j') G_k)."""
        products, N = self.generators.products, self.layout.units
        if self.layout.is_centred and self.generators.size:
            ones = np.full((*products.shape[:-2], N, 1), N**-0.5)
            sides = (self.generators.times(ones, transposed=t) for t in (False, True))
            sums = np.concatenate(list(map(np.add, *sides)), axis=-1)
            core = transpose(ones) @ sums
            products = products - transpose(sums) @ sums + transpose(core) @ core / 2
        return self.layout.periods * products

    @lazy
    def traces(self) -> Array:
        """tr(G_j)."""
        traces = np.zeros(self.products.shape[:-1])
        for j, diagonal in enumerate(self.diagonals):
            traces[..., j] = self.layout.periods * diagonal.sum(axis=-1)
        return traces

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
        size, traces, products = self.full.quadratic, self.traces, self.products
        for columns in column_slices(*self.basis.shape) if size else ():
            Q = self.basis[:, columns]
            sides = (self.generators.times(Q, transposed=t) for t in (False, True))
            sums = np.array([self.centre(total) for total in map(np.add, *sides)])
            cores, tall = self.basis.T @ sums, sums.reshape(size, -1)
            traces = traces - np.trace(cores[:, columns], axis1=1, axis2=2) / 2
            flat = cores.reshape(size, -1)
            products = products - tall @ tall.T + flat @ flat.T / 2
        return traces, products - 2 * np.outer(traces, traces) / (self.n - self.k)

    @lazy
    def _lag_parts(self) -> list[tuple[Array, Array]]:
        """Each lag's G Q, as what B X leaves of it and its coordinates in Q."""
        lags, squares = list(range(self.p)), self.generators.squares
        shared = self.triangle is None and all(
            j in squares and squares[j].reused for j in lags
        )
        memo = self.structure.design.memo if shared else {}
        keys = [squares[j] if shared else j for j in lags]
        if not all(key in memo for key in keys):
            shape = (*self.basis.shape[:-2], self.k, self.k)
            parts = [(np.empty(self.basis.shape), np.empty(shape)) for _ in lags]
            for columns in column_slices(*self.basis.shape[-2:]):
                images = self.generators.times(self.basis[..., columns], lags)
                for (rest, core), image in zip(parts, images, strict=True):
                    core[..., columns] = transpose(self.basis) @ image
                    explained = self.basis @ core[..., columns]
                    rest[..., columns] = self.centre(image) - explained
            memo.update(zip(keys, parts, strict=True))
        return [memo[key] for key in keys]

    @property
    def lag_cores(self) -> list[Array]:
        """Q' G Q for each lag."""
        return [core for _, core in self._lag_parts]

    @lazy
    def _tangent_parts(self) -> tuple[Array, Array]:
        """G' Q and [Q, M G Q] in single precision, for the one estimated lag."""
        (j,) = self._estimated
        basis = self.basis.astype(np.float32)
        (coimage,) = self.generators.times(basis, [j], transposed=True)
        columns = np.hstack([basis, self._lag_parts[j][0]], dtype=np.float32)
        return coimage.astype(np.float32, copy=False), columns

    def symmetric(self, refits: Refits, terms: list[int]) -> list[Array]:
        """R e, which with ``single`` is in that precision and its units.

        What comes from a tangent is exact at the sample's own theta, and smooth in it.
        """
        if not self.single:
            return self.generators.symmetric(refits.e, terms, {})
        known = {}
        if refits.tangent is not None:
            (j,) = self._estimated
            known[j] = refits.tangent
            if j < self.p:
                coimage, columns = self._tangent_parts
                moved = refits.in_single(-refits.coordinates)
                weights = np.vstack([inner(coimage, refits.single[0]), moved])
                known[j] = combined(columns, weights)
                known[j] += refits.tangent
        return self.generators.symmetric(refits.single[0], terms, known)

    @property
    def wx(self) -> GramColumns | None:
        return self._filtered.wx

    @lazy
    def loadings(self) -> "Loadings":
        """b = M G m."""
        return Loadings(self, [rest for rest, _ in self._lag_parts])

    @lazy
    def printed_loadings(self) -> "Loadings":
        """b = M P m with P centred by its whole diagonal, as in Yang (2018)."""
        lags = zip(self._lag_parts, self.generators.diagonals, strict=False)
        centred = [
            rest - self.annihilate(self.per_row(diagonal) * self.basis)
            for (rest, _), diagonal in lags
        ]
        return Loadings(self, centred)


class Loadings:
    """Every b_j as a linear function of a sample's coordinates.

    A lag has k columns, one for each coordinate. A WX term has a single fixed one.
    """

    def __init__(self, scorer: Scorer, lags: list[Array]) -> None:
        self.lags, self.wx, self._triangle = lags, scorer.wx, scorer.triangle
        self._first_wx, self._size = scorer.full.quadratic, scorer.full.size
        self._grams: dict[tuple[int, int], Array] = {}

    def _coordinates(self, refits: Refits) -> Array:
        c = refits.coordinates
        return c if self._triangle is None else self._triangle @ c

    def _gram(self, left: Array, right: Array) -> Array:
        if (key := (id(left), id(right))) not in self._grams:
            self._grams[key] = transpose(left) @ right
        return self._grams[key]

    def vectors(self, refits: Refits) -> list[Array]:
        """Each lag's b, (..., n, m)."""
        return [combined(columns, self._coordinates(refits)) for columns in self.lags]

    def wx_scores(self, refits: Refits) -> Array:
        """(..., m, WX terms)."""
        assert self.wx is not None
        Z = self.wx.values
        return refits.kept(self.wx, "scores", lambda: transpose(inner(Z, refits.e)))

    def scores(self, refits: Refits, terms: list[int]) -> Array:
        """e' b_j for these terms and for every WX term, (..., m, all terms)."""
        S, c = np.zeros((*refits.ssr.shape, self._size)), self._coordinates(refits)
        for j, columns in enumerate(self.lags):
            if j in terms:
                S[..., j] = dot(inner(columns, refits.e), c)
        if self.wx:
            S[..., self._first_wx :] = self.wx_scores(refits)
        return S

    def products(self, other: "Loadings", refits: Refits) -> Array:
        """b_j' b_k with b_k from ``other``, (..., m, terms, terms)."""
        c, wx = self._coordinates(refits), slice(self._first_wx, None)
        result = sample_matrices(refits.e, self._size)
        for j, left in enumerate(self.lags):
            for k, right in enumerate(other.lags):
                result[..., j, k] = dot(c, self._gram(left, right) @ c)
        if self.wx:
            Z = self.wx.values
            result[..., wx, wx] = self._gram(Z, Z)[..., None, :, :]
            for j, (left, right) in enumerate(zip(self.lags, other.lags, strict=True)):
                result[..., j, wx] = transpose(self._gram(Z, left) @ c)
                result[..., wx, j] = transpose(self._gram(Z, right) @ c)
        return result
