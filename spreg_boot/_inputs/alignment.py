"""Notice labels that say that the data's rows and the weights' do not match."""

from typing import Any

import numpy as np
import pandas as pd

from .._exceptions import AlignmentWarning, warn
from .._linalg.weights import Weights
from .._types import Array

# In squared z values of Moran's I: one order shows clearly more dependence.
_DECISIVE = 9.0


def _warn(message: str) -> None:
    warn(message, AlignmentWarning)


def _is_positional(ids: Any) -> bool:
    return pd.Index(ids).equals(pd.RangeIndex(len(ids)))


def _permuted(one: Any, other: Any) -> bool:
    left, right = pd.Index(one), pd.Index(other)
    return left.is_unique and not left.equals(right) and set(left) == set(right)


def _dependence(w: Weights, values: Array) -> float:
    """The sum of the columns' squared z values of Moran's I."""
    z = values - values.mean(axis=0)
    sums = np.square(z).sum(axis=0)
    z = z[:, sums > 0] / np.sqrt(sums[sums > 0])
    links = w.sparse + w.sparse.T
    ratios = (z * (w.sparse @ z)).sum(axis=0) + w.sparse.sum() / (w.n * (w.n - 1))
    return float(np.square(w.n * ratios).sum() / ((links * links).sum() / 2))


def check_together(y: Any, x: Any) -> None:
    """The indexes of y and x, if both have one."""
    if y is None or x is None or y.equals(x):
        return
    if _permuted(y, x):
        _warn(
            "The indexes of y and x hold the same labels in a different order. Rows "
            "are matched by position, as in spreg. To match them by label, pass "
            "x.loc[y.index]."
        )
    elif not (_is_positional(y) or _is_positional(x)):
        _warn(
            "The indexes of y and x differ, as when rows were dropped from each apart. "
            "Rows are matched by position, as in spreg. Take both from one frame."
        )


def check_rows(labels: Any, values: Array, name: str, ids: Any, w: Weights) -> None:
    """The data's index against the ids of some weights.

    Ids that run from 0 may be labels, or the positions of rows that were already
    shuffled. Only the data can tell which.
    """
    if labels is None or ids is None or not _permuted(labels, ids):
        return
    start = (
        f"The index of the data and the ids of {name} hold the same labels in a "
        "different order. Rows are matched by position, as in spreg."
    )
    reorder = "pass the data in the weights' order, as data.loc[ids]"
    ids_are = "where ids is a W's id_order or a Graph's unique_ids"
    if not _is_positional(ids):
        _warn(f"{start} To match them by label, {reorder}, {ids_are}.")
        return
    by_label = values[pd.Index(labels).get_indexer(ids)]
    gain = _dependence(w, by_label) - _dependence(w, values)
    if gain > _DECISIVE:
        _warn(
            f"{start} The data are far more autocorrelated when matched by label, so "
            "the weights were probably built before the rows were moved. If so, pass "
            "data.sort_index()."
        )
    elif gain >= -_DECISIVE:
        _warn(
            f"{start} That is right if the weights were built from the rows as they "
            "now stand, as with use_index=False: then data.reset_index(drop=True) ends "
            "this warning. If they were built before the rows were moved, pass "
            "data.sort_index()."
        )


def check_weights(name: str, ids: Any, other_name: str, other_ids: Any) -> None:
    if _permuted(ids, other_ids):
        _warn(
            f"The ids of {name} and of {other_name} hold the same labels in a "
            "different order. Rows are matched by position, as in spreg, which is "
            "right only if both were built from rows in one order. Build both from the "
            "same frame, with the same use_index."
        )
