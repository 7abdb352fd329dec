"""Regressors that are the spatial lag of something which the effects of areas absorb.

The share of a county's neighbours that have a state's law is one. No column is its
source, so it is held against the lags of all the areas' dummies at once.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import lsqr

from .._inputs.areas import area_categories
from .._inputs.cutting import intact_units
from .._inputs.own_lags import FEW_INTACT, is_dummy, known_cells
from .._linalg.basis import generic
from .._linalg.projection import indicators
from .._linalg.weights import Weights
from .._models.absorbed import Absorbed
from .._types import Array, Matrix
from .data import Data

# The share of a column's spread that rounding may leave.
_ROUNDED = 1e-2


def _dummies(data: Data, weights: tuple[Weights, ...]) -> Iterator[Matrix]:
    """Each category's, (cells, levels), whether it is absorbed or among the columns."""
    for _, marks in area_categories(data.x, data.cells, data.laggable, weights):
        yield sparse.csr_array(marks.T, dtype=float)
    if isinstance(data.layout, Absorbed):
        for levels in data.layout.levels.T:
            if np.ptp(levels, axis=1).any() and len(np.unique(levels[0])) < len(
                levels.T
            ):
                yield indicators(levels.ravel())


def _lags_among(x: Array, dummies: Matrix, w: Weights, is_known: Array) -> list[int]:
    """Cells whose neighbours lie in the same areas rule out nearly every column."""
    probe = (dummies @ generic(dummies.shape[1])).reshape(-1, w.n)
    kinds, x = (
        pd.factorize((probe @ w.sparse.T).ravel()[is_known].round(9))[0],
        x[is_known],
    )
    first = np.unique(kinds, return_index=True)[1]
    if len(kinds) < max(len(first) + FEW_INTACT, 2 * dummies.shape[1]):
        return []
    places = np.flatnonzero(~is_dummy(x))
    x = x[:, places]
    # A trend in calendar years is nearly constant in an area, so only the rest counts.
    within = pd.DataFrame(x).groupby(probe.ravel()[is_known]).transform("mean") - x
    bounds = _ROUNDED * within.std().to_numpy() - 1e-9 * x.std(axis=0)
    if not (passed := np.flatnonzero((x - x[first[kinds]]).std(axis=0) < bounds)).size:
        return []
    lagged = (sparse.kron(sparse.eye_array(len(probe)), w.sparse) @ dummies).tocsr()
    lagged = sparse.hstack([lagged[is_known], np.ones((len(x), 1))])
    left = np.array([lsqr(lagged, x[:, j] - x[:, j].mean())[3] for j in passed])
    return places[passed][left < bounds[passed] * np.sqrt(len(x))].tolist()


def lags_of_areas(data: Data, weights: Sequence[Weights]) -> list[int]:
    """The places of such columns."""
    plain, found = tuple(dict.fromkeys(w.plain for w in weights)), set()
    is_intact = intact_units(data.cuts)
    is_seen = data.order.reshape(-1, data.layout.units).T >= 0
    for dummies in _dummies(data, plain) if plain and data.x.size else ():
        for w in plain:
            is_known = known_cells(w, is_seen, is_intact)[0].T.ravel()
            found.update(_lags_among(data.x, dummies, w, is_known))
    return sorted(j for j in found if not data.is_wx[j])
