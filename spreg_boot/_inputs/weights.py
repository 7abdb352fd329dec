"""Read weights in any format, without changing them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._linalg.weights import Weights
from .._models.layout import Layout
from .._types import Array, Matrix
from . import alignment
from .alignment import Units
from .cutting import Cut, cut_to
from .frames import plain_labels
from .labels import match

_FORMATS = "a libpysal W or Graph, a SciPy sparse matrix, a square array"


def is_named(w: Any) -> bool:
    """Whether it is a dict of weights by name.

    SciPy's DOK matrix is a dict too, and so is a list of each unit's neighbours.
    """
    return isinstance(w, Mapping) and not (
        sparse.issparse(w) or any(_is_flat(value) for value in w.values())
    )


def _is_flat(value: Any) -> bool:
    return isinstance(value, list | tuple) and all(map(np.isscalar, value))


class WeightsReader:
    """Reads a call's weights, so that equal matrices become one object."""

    def __init__(self, layout: Layout, units: Units | None = None) -> None:
        """With the data's ``units``, each matrix is matched to them."""
        self._layout = layout
        self._units = units
        self._seen: list[Weights] = []
        self.names: dict[Weights, str] = {}  # those that a dict has given
        self.cuts: list[Cut] = []  # what dropped rows have cost each matrix
        self._first: tuple[str, Any] | None = None  # that has ids, with its name
        self.may_cut = bool(units and units.may_cut)
        self.has_moved = bool(units and units.is_moved)  # any matrix, by its labels
        self._by_position: str | None = None  # the name of a matrix that went so

    @property
    def ids(self) -> pd.Index | None:
        """Those of the first matrix that has any, if rows have met it by position."""
        return self._first and pd.Index(plain_labels(pd.Index(self._first[1])))

    def pair(
        self, w: Any, w_error: Any
    ) -> tuple[tuple[Weights, ...], tuple[Weights, ...]]:
        """Lag and error weights. The error weights default to the lag's."""
        lags = self.many("w", w)
        return lags, lags if w_error is None else self.many("w_error", w_error)

    def many(self, name: str, w: Any) -> tuple[Weights, ...]:
        if is_named(w):
            if len(set(map(str, w))) < len(w):
                raise ValueError(f"The names of {name} must differ as text too.")
            found = tuple(self._one(f"{name}[{key!r}]", w[key]) for key in w)
            for one, key in zip(found, w, strict=True):
                self.names.setdefault(one, str(key))
            return found
        if isinstance(w, list | tuple) and not _is_nested_matrix(w):
            return tuple(self._one(f"{name}[{j}]", item) for j, item in enumerate(w))
        return (self._one(name, w),)

    def only(self, name: str, w: Any) -> Weights:
        found = self.many(name, w)
        if len(found) != 1:
            raise ValueError(f"{name} must be one weights matrix, not {len(found)}.")
        return found[0]

    def _one(self, name: str, w: Any) -> Weights:
        if isinstance(w, Weights):
            return w
        if isinstance(w, pd.DataFrame):
            w = alignment.squared_up(name, w)
        weights = self._aligned(name, w, Weights(_checked(name, w)))
        for known in self._seen:
            if known.equals(weights):
                return known
        self._seen.append(weights)
        return weights

    def _aligned(self, name: str, w: Any, weights: Weights) -> Weights:
        """With a row for each of the model's units, in their order."""
        units = self._units or Units(None, np.empty((self._layout.units, 0)))
        ids, absent = alignment.ids_of(w, units.labels), []
        places = alignment.places_by_label(units, name, ids, weights)
        if places is None:
            places = self._places_by_position(name, ids, weights.n, units)
        else:
            self.has_moved |= bool((np.diff(places) < 0).any())
            absent = self._absent(ids, weights.n, units)
        is_open = units.rows is None or units.is_by_appearance
        if self.has_moved and self._by_position and is_open:
            raise ValueError(
                f"{self._by_position} has no ids that the data have, and other weights "
                "of this model have their units in another order than the data. So it "
                "could be in either order. Give it the same ids, or put the data in "
                "the order of the weights."
            )
        if len(places) == weights.n:
            return weights.permuted(places) if (np.diff(places) < 0).any() else weights
        own = units if units.kept is None else units.cut
        labels = pd.Index(places) if own.labels is None else own.labels
        weights, cut = cut_to(name, weights, places, labels, absent)
        self.cuts.append(cut)
        return weights

    def _absent(self, ids: Any, count: int, units: Units) -> list[str]:
        """The ids of which the data have no row, not even one that was dropped."""
        if count <= len(units.values):
            return []
        absent = match(units.labels, ids).only_wanted
        if not self.may_cut:
            raise alignment.uncovered(absent, is_panel=units.rows is not None)
        return [*map(str, absent)]

    def _places_by_position(
        self, name: str, ids: Any, count: int, units: Units
    ) -> Array:
        """Weights may have every row that was given, or the kept ones alone."""
        is_cut = units.kept is not None and count == units.kept.sum()
        if count != len(units.values) and not is_cut:
            raise ValueError(self._wrong_size(name, count, len(units.values)))
        places, self._by_position = None, name
        if ids is not None and self._first:
            places = alignment.like_first(name, ids, *self._first)
        elif ids is not None:
            self._first = name, ids
        places = np.arange(count) if places is None else places
        return places if units.kept is None or is_cut else places[units.kept]

    def _wrong_size(self, name: str, count: int, units: int) -> str:
        expected = f"the data have {units} rows"
        if not self._layout.supports("one map"):
            expected = (
                f"the panel has {self._layout.describe()}. Give the weights of one "
                "cross-section: of a matrix with a block for each period, the first. "
                "If the fit dropped whole units, cut the weights too, or give them "
                "ids other than 0 to n - 1, which may only count their rows"
            )
        elif count < units:
            expected += (
                ". If they are a panel, give unit= and time=, or unit= alone if rows "
                "only share units. A spatial model takes those when it is fitted"
            )
        else:
            expected += (
                ". Subset the weights to those rows, and standardize them again. Or "
                "keep every row in the data, with NaN in those to leave out, and fit "
                "with missing='drop' or missing='unobserved'"
            )
        return f"{name} is {count} by {count}, but {expected}."


def _checked(name: str, w: Any) -> Matrix:
    matrix = _to_sparse(name, w)
    if (rows := matrix.shape[0]) != matrix.shape[1]:
        raise ValueError(f"{name} is {rows} by {matrix.shape[1]}, but must be square.")
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if not np.isfinite(matrix.data).all():
        entry = np.isfinite(matrix.data).argmin()
        row = np.searchsorted(matrix.indptr, entry, side="right") - 1
        raise ValueError(
            f"{name} has a NaN or infinite weight in row {row}. Coincident points "
            "and standardized islands are common causes."
        )
    if (diagonal := matrix.diagonal()).any():
        raise ValueError(
            f"{name} has a non-zero diagonal (first in row "
            f"{np.flatnonzero(diagonal)[0]}), as kernel weights do. Set it to "
            f"zero with {_zero_diagonal(w)}, and then standardize the rows."
        )
    if matrix.nnz == 0:
        raise ValueError(f"{name} has no links: every unit is an island.")
    return matrix


def _zero_diagonal(w: Any) -> str:
    """The way to do it, for this kind of object."""
    if hasattr(w, "assign_self_weight"):
        return "w = w.assign_self_weight(0)"
    if hasattr(w, "id_order"):
        return "w = libpysal.weights.fill_diagonal(w, 0)"
    if sparse.issparse(w):
        return "w = w - scipy.sparse.diags_array(w.diagonal())"
    return "w = w - numpy.diag(numpy.diag(w))"


def first_matrix(arguments: Sequence[Any], labels: pd.Index) -> tuple[Any, int | None]:
    """The ids and the size of the first weights among these arguments, if any."""
    for w in arguments:
        w = list(w.values()) if is_named(w) else w
        is_list = isinstance(w, list | tuple) and not _is_nested_matrix(w)
        for item in w if is_list else [w]:
            if isinstance(item, Weights):
                return None, item.n
            if item is not None:
                return alignment.ids_of(item, labels), _to_sparse("w", item).shape[0]
    return None, None


def _is_nested_matrix(w: Sequence[Any]) -> bool:
    """Whether a list holds the rows of one matrix, and not several matrices."""
    if not w or not isinstance(w[0], list | tuple | np.ndarray):
        return False
    return np.ndim(w[0]) == 1


def _to_sparse(name: str, w: Any) -> Matrix:
    if isinstance(w, np.ndarray | pd.DataFrame | list | tuple):
        try:
            w = np.asarray(w, dtype=float)
        except (TypeError, ValueError):
            raise TypeError(f"{name} must hold numbers, in a square array.") from None
    elif not sparse.issparse(w):
        if not sparse.issparse(getattr(w, "sparse", None)):
            raise TypeError(
                f"{name} must be {_FORMATS} or a list or dict of those, not "
                f"{type(w).__name__}."
            )
        w = w.sparse
    if w.ndim != 2:
        raise ValueError(f"{name} must be a square matrix, not of shape {w.shape}.")
    matrix = sparse.csr_array(w, dtype=float, copy=True)
    if max(matrix.nnz, *matrix.shape) < 2**31:  # narrow indices make products faster
        matrix.indices = matrix.indices.astype(np.int32, copy=False)
        matrix.indptr = matrix.indptr.astype(np.int32, copy=False)
    return matrix
