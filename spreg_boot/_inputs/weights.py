"""Read weights in any format, without changing them."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._exceptions import AlignmentWarning
from .._linalg.weights import Weights
from .._types import Matrix

_FORMATS = "a libpysal W or Graph, a SciPy sparse matrix, a square array"


class WeightsReader:
    """Reads a call's weights, so that equal matrices become one object."""

    def __init__(self, units: int, periods: int = 1) -> None:
        self._units, self._periods = units, periods
        self._seen: list[Weights] = []
        self._ids: list[tuple[str, Any]] = []

    def pair(
        self, w: Any, w_error: Any
    ) -> tuple[tuple[Weights, ...], tuple[Weights, ...]]:
        """Lag and error weights. The error weights default to the lag's."""
        lags = self.many("w", w)
        return lags, lags if w_error is None else self.many("w_error", w_error)

    def many(self, name: str, w: Any) -> tuple[Weights, ...]:
        if isinstance(w, list | tuple) and not _is_nested_matrix(w):
            return tuple(self._one(f"{name}[{j}]", item) for j, item in enumerate(w))
        return (self._one(name, w),)

    def single(self, name: str, w: Any) -> Weights:
        found = self.many(name, w)
        if len(found) != 1:
            raise ValueError(f"{name} must be one weights matrix, not {len(found)}.")
        return found[0]

    def _one(self, name: str, w: Any) -> Weights:
        if isinstance(w, Weights):
            return w
        weights = Weights(self._checked(name, _to_sparse(name, w)))
        ids = _ids(w)
        if ids is not None:
            self.check_order(f"the ids of {name}", ids)
            self._ids.append((name, ids))
        for known in self._seen:
            if known.equals(weights):
                return known
        self._seen.append(weights)
        return weights

    def _checked(self, name: str, matrix: Matrix) -> Matrix:
        if matrix.shape != (self._units, self._units):
            expected = f"the data have {self._units} rows"
            if self._periods > 1:
                expected = (
                    f"the panel has {self._units} units in {self._periods} periods. "
                    "Give the weights of one cross-section"
                )
            rows, columns = matrix.shape
            raise ValueError(f"{name} is {rows} by {columns}, but {expected}.")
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
                "zero, for example with libpysal.weights.fill_diagonal(w, 0)."
            )
        if matrix.nnz == 0:
            raise ValueError(f"{name} has no links: every unit is an island.")
        return matrix

    def check_order(self, what: str, labels: Any) -> None:
        """Warn if the labels are the ids of earlier weights in another order."""
        for name, ids in self._ids:
            left, right = pd.Index(labels), pd.Index(ids)
            if not left.equals(right) and set(left) == set(right):
                warnings.warn(
                    f"{what[0].upper()}{what[1:]} and the ids of {name} hold the same "
                    "labels in a different order. Rows are matched by position, as in "
                    "spreg: reorder the data or the weights if that is not intended.",
                    AlignmentWarning,
                    stacklevel=4,
                )
                return


def _is_nested_matrix(w: Sequence[Any]) -> bool:
    """Whether a list holds the rows of one matrix, and not several matrices."""
    if not w or not isinstance(w[0], list | tuple | np.ndarray):
        return False
    return np.ndim(w[0]) == 1


def _ids(w: Any) -> Any:
    if isinstance(w, pd.DataFrame):
        return w.index
    return getattr(w, "unique_ids", getattr(w, "id_order", None))


def _to_sparse(name: str, w: Any) -> Matrix:
    if isinstance(w, np.ndarray | pd.DataFrame | list | tuple):
        try:
            w = np.asarray(w, dtype=float)
        except (TypeError, ValueError):
            raise TypeError(f"{name} must hold numbers, in a square array.") from None
    elif not sparse.issparse(w):
        if not sparse.issparse(getattr(w, "sparse", None)):
            raise TypeError(
                f"{name} must be {_FORMATS} or a list of those, not {type(w).__name__}."
            )
        w = w.sparse
    if w.ndim != 2:
        raise ValueError(f"{name} must be a square matrix, not of shape {w.shape}.")
    matrix = sparse.csr_array(w, dtype=float, copy=True)
    if max(matrix.nnz, *matrix.shape) < 2**31:  # narrow indices make products faster
        matrix.indices = matrix.indices.astype(np.int32, copy=False)
        matrix.indptr = matrix.indptr.astype(np.int32, copy=False)
    return matrix
