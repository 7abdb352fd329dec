"""A null with a test's terms, and its regressors after the error filter."""

from dataclasses import dataclass

import numpy as np

from .._lazy import lazy
from .._linalg.gram import GramColumns
from .._linalg.square import transpose
from .._linalg.weights import Weights
from .._models.generators import is_small
from .._models.structure import Structure
from .._types import Array

_KEPT = 16  # values of lam: the nodes of a lattice in two parameters have few


@dataclass(frozen=True, eq=False)
class FullModel:
    """A null with a test's terms. They run: lags, errors, components, WX columns."""

    structure: Structure
    components: tuple[Weights, ...] = ()  # each one is W W'
    wx: Array | None = None
    position: Array | None = None  # the user's row of each unit, if they were reordered
    shared_wx: GramColumns | None = None  # another model's ``unfiltered_wx``
    wx_alone: bool = False  # the spatial parameters filter, but are no terms

    @property
    def quadratic(self) -> int:
        """How many terms have a generator."""
        return 0 if self.wx_alone else self.structure.size + len(self.components)

    @property
    def size(self) -> int:
        return self.quadratic + (0 if self.wx is None else self.wx.shape[1])

    def sign(self, term: int) -> int:
        """The sign of the term's score under positive dependence."""
        is_spatial = term < self.structure.size and not self.wx_alone
        return self.structure.lag.sign if is_spatial else 1

    @lazy
    def unfiltered_wx(self) -> GramColumns:
        """What X leaves of the WX columns."""
        assert self.wx is not None
        return self.shared_wx or GramColumns(self.structure.design.residuals(self.wx))

    @lazy
    def _kept(self) -> dict[bytes, "FilteredColumns"]:
        return {}

    def filtered(self, theta: Array) -> "FilteredColumns":
        """Thetas with one lam share them, and what the samples keep with them."""
        if theta.ndim == 2 or not is_small(self.structure) or not self.structure.p:
            return FilteredColumns(self, theta)
        key = self.structure.split(theta)[1].tobytes()
        if (found := self._kept.get(key)) is None:
            found = self._kept.setdefault(key, FilteredColumns(self, theta))
            for old in list(self._kept)[:-_KEPT]:
                self._kept.pop(old, None)
        return found


class FilteredColumns:
    """``B Q = basis @ triangle`` for the design's own basis Q, and the WX columns.

    The triangle is None if B is the identity.
    """

    def __init__(self, full: FullModel, theta: Array) -> None:
        self._structure = model = full.structure
        self._theta, self._wx = theta, full.wx
        self.basis, self.triangle = model.design.basis, None
        if theta.ndim == 2 or model.split(theta)[1].any():
            filtered = model.filtered_columns(theta, self.basis)
            self.basis, self.triangle = np.linalg.qr(filtered)
        elif full.wx is not None:
            self.wx = full.unfiltered_wx

    def centre(self, values: Array) -> Array:
        """Remove time effects from (..., n, m) values."""
        layout = self._structure.layout
        if not layout.is_centred:
            return values
        return np.moveaxis(layout.centre(np.moveaxis(values, -2, 0)), 0, -2)

    def annihilate(self, values: Array) -> Array:
        values = self.centre(values)
        return values - self.basis @ (transpose(self.basis) @ values)

    @lazy
    def wx(self) -> GramColumns | None:
        """What B X leaves of B W X."""
        if self._wx is None:
            return None
        filtered = self._structure.filtered_columns(self._theta, self._wx)
        return GramColumns(self.annihilate(filtered))
