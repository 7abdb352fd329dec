"""Notice labels that say that the data's rows and the weights' do not match."""

from typing import Any

import numpy as np
import pandas as pd

from .._exceptions import AlignmentWarning, warn
from .._linalg.weights import Weights
from .._types import Array

# How many standard errors a sign of trouble must reach before the user is warned. Sound
# data then draw a warning about once in a thousand times.
CLEARLY = 3.0


def _warn(message: str) -> None:
    warn(message, AlignmentWarning)


def is_positional(ids: Any) -> bool:
    return pd.Index(ids).equals(pd.RangeIndex(len(ids)))


def permuted(one: Any, other: Any) -> bool:
    left, right = pd.Index(one), pd.Index(other)
    return left.is_unique and not left.equals(right) and set(left) == set(right)


def dependence(w: Weights, values: Array) -> float:
    """The sum of the columns' squared z values of Moran's I."""
    z = values - values.mean(axis=0)
    sums = np.square(z).sum(axis=0)
    z = z[:, sums > 0] / np.sqrt(sums[sums > 0])
    links = w.sparse + w.sparse.T
    ratios = (z * (w.sparse @ z)).sum(axis=0) + w.sparse.sum() / (w.n * (w.n - 1))
    return float(np.square(w.n * ratios).sum() / ((links * links).sum() / 2))


def check_together(y: Any, x: Any, name: str = "x") -> None:
    """The indexes of y and of another argument, if both have one."""
    if y is None or x is None or y.equals(x):
        return
    if permuted(y, x):
        _warn(
            f"The indexes of y and {name} hold the same labels in a different order. "
            "Rows are matched by position, as in spreg. To match them by label, pass "
            f"{name}.loc[y.index]."
        )
    elif not (is_positional(y) or is_positional(x)):
        _warn(
            f"The indexes of y and {name} differ, as when rows were dropped from each "
            "apart. Rows are matched by position, as in spreg. Take both from one "
            "frame."
        )


def order_by_label(
    labels: pd.Index | None, wanted: pd.Index, what: str
) -> Array | None:
    """Where each wanted label stands among these, if they are in another order.

    Labels that cannot be matched draw a warning, unless they only count the rows.
    """
    if labels is None or len(labels) != len(wanted) or labels.equals(wanted):
        return None
    if permuted(labels, wanted):
        return labels.get_indexer(wanted)
    if not is_positional(labels):
        _warn(
            f"{what} has other labels than the rows that it goes with, or repeats "
            "them, so it is matched by position. Give both the same unique index."
        )
    return None


def by_label(values: pd.Series, index: pd.Index, what: str) -> pd.Series:
    """The values in the order of the index, and with its labels."""
    if len(values) != len(index):
        if not (values.index.is_unique and index.isin(values.index).all()):
            raise ValueError(
                f"{what} has {len(values)} rows, and the data {len(index)}."
            )
        return values.loc[index]
    order = order_by_label(values.index, index, what)
    return (values if order is None else values.iloc[order]).set_axis(index)


def check_rows(labels: Any, values: Array, name: str, ids: Any, w: Weights) -> None:
    """The data's index against the ids of some weights.

    Ids that run from 0 may be labels, or the positions of rows that were already
    shuffled. Only the data can tell which.
    """
    if labels is None or ids is None or not permuted(labels, ids):
        return
    start = (
        f"The index of the data and the ids of {name} hold the same labels in a "
        "different order. Rows are matched by position, as in spreg."
    )
    reorder = "pass the data in the weights' order, as data.loc[ids]"
    ids_are = "where ids is a W's id_order or a Graph's unique_ids"
    if not is_positional(ids):
        _warn(f"{start} To match them by label, {reorder}, {ids_are}.")
        return
    by_label = values[pd.Index(labels).get_indexer(ids)]
    gain = dependence(w, by_label) - dependence(w, values)
    if gain > CLEARLY**2:
        _warn(
            f"{start} The data are far more autocorrelated when matched by label, so "
            "the weights were probably built before the rows were moved. If so, pass "
            "data.sort_index()."
        )
    elif gain >= -(CLEARLY**2):
        _warn(
            f"{start} That is right if the weights were built from the rows as they "
            "now stand, as with use_index=False: then data.reset_index(drop=True) ends "
            "this warning. If they were built before the rows were moved, pass "
            "data.sort_index()."
        )


def check_weights(name: str, ids: Any, other_name: str, other_ids: Any) -> None:
    if permuted(ids, other_ids):
        _warn(
            f"The ids of {name} and of {other_name} hold the same labels in a "
            "different order. Rows are matched by position, as in spreg, which is "
            "right only if both were built from rows in one order. Build both from the "
            "same frame, with the same use_index."
        )
