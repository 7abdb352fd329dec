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
from .._linalg.quadratic_form import transpose
from .._linalg.tall import dot, inner
from .._models.linear import observed_at
from .._models.samples import Refits
from .._models.structure import Structure
from .._types import Array
from .generators import Explicit, Generators
from .implicit import generators_at
from .moments import sample_matrices
from .time_effects import TimeEffects, time_effects_in


class Scorer:
    """The generators and projections at one theta, or at a stack of thetas.

    The scores of the ``estimated`` terms are zero, and are not computed. With
    ``wx_alone`` the spatial parameters filter the data, but only the WX terms have
    scores. ``whole`` and ``probes`` are those of ``generators_at``.
    """

    def __init__(
        self,
        model: Structure,
        theta: Array,
        *,
        whole: bool = False,
        probes: Probes | None = None,
        estimated: tuple[int, ...] = (),
        wx_alone: bool = False,
    ) -> None:
        self.structure, self.theta, self.wx_alone = model, theta, wx_alone
        self.layout, self.k, self.p = model.layout, model.design.k, model.p
        self.n = model.layout.size
        self.quadratic = 0 if wx_alone else model.quadratic
        self.terms = model.terms - model.quadratic + self.quadratic
        self.scored = [j for j in range(self.quadratic) if j not in estimated]
        self.generators: Generators = Explicit({})
        if not wx_alone:
            self.generators = generators_at(model, theta, whole=whole, probes=probes)
        # For the design's own basis Q, B Q = basis @ triangle. There is no triangle if
        # B is the identity.
        self.basis, self.triangle = model.design.basis, None
        if theta.ndim == 2 or model.split(theta)[1].any():
            filtered = model.filtered_columns(theta, self.basis)
            self.basis, self.triangle = np.linalg.qr(filtered)
        # What a variance form derives from this scorer alone.
        self.memo: dict[Any, Any] = {}

    def observe(self, y: Array) -> Refits:
        """The columns of y as samples whose spatial parameters are this theta."""
        return observed_at(self.structure, self.theta, y)

    def centre(self, values: Array) -> Array:
        """Remove time effects from (..., n, m) values."""
        return self.layout.centre_columns(values)

    def annihilate(self, values: Array) -> Array:
        """What B X leaves of the values."""
        values = self.centre(values)
        return values - self.basis @ (transpose(self.basis) @ values)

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
        return self.layout.diagonals(self.generators)

    @lazy
    def time_effects(self) -> TimeEffects | None:
        """What the robust sums must allow for, if time effects are removed."""
        return time_effects_in(self.layout, self.generators)

    @lazy
    def products(self) -> Array:
        """tr((G_j + G_j') G_k)."""
        return self.layout.products(self.generators)

    @lazy
    def traces(self) -> Array:
        """tr(G_j)."""
        traces = np.zeros(self.products.shape[:-1])
        for j, diagonal in enumerate(self.diagonals):
            traces[..., j] = self.layout.trace(diagonal.sum(axis=-1))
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
        size, traces, products = self.quadratic, self.traces, self.products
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
                images = self.layout.images(
                    lambda values: self.generators.times(values, lags),
                    self.basis[..., columns],
                )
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
    def wx(self) -> GramColumns | None:
        """What B X leaves of B W X."""
        wx = self.structure.wx
        if wx is None or self.triangle is None:
            return wx
        filtered = self.structure.filtered_columns(self.theta, wx.values)
        return GramColumns(self.annihilate(filtered))

    @lazy
    def loadings(self) -> "Loadings":
        """b = M G m."""
        return Loadings(self, [rest for rest, _ in self._lag_parts])

    def lag_vectors(self, refits: Refits) -> list[Array]:
        """Each lag's b, (..., n, m), where the mean has the absorbed effects too."""
        vectors, lags = self.loadings.vectors(refits), list(range(self.p))
        if lags:
            images = self.layout.images_of_effects(
                lambda values: self.generators.times(values, lags),
                refits.shocks,
                refits.coordinates,
            )
            for b, image in zip(vectors, images, strict=False):
                b += self.annihilate(image)
        return vectors

    @lazy
    def printed_loadings(self) -> "Loadings":
        """b = M P m with P centred by its whole diagonal, as in Yang (2018)."""
        effects = self.time_effects
        centres = effects.centres if effects else self.generators.diagonals
        lags = zip(self._lag_parts, centres, strict=False)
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
        self._first_wx, self._size = scorer.quadratic, scorer.terms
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
        return [columns @ self._coordinates(refits) for columns in self.lags]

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
