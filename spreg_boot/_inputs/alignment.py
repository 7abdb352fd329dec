"""Which row of the data is which unit of the weights.

This is decided here for every call, whether the weights come with the fit or after it.

- A cross-section's rows are matched by position, as in spreg. Labels that say otherwise
  draw a warning.
- A panel's units are matched by label. If the weights have no ids, and their row
  numbers are not the labels, units are matched in order of first appearance.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._exceptions import AlignmentWarning, warn
from .._linalg.weights import Weights
from .._models.cells import order_of, stacked
from .._types import Array
from .frames import listed
from .labels import Match, is_positional, match

# How many standard errors a sign of trouble must reach before the user is warned. Sound
# data then draw a warning about once in a thousand times.
CLEARLY = 3.0
BY_LABEL = "Units are matched to the ids of the weights by label."
BY_APPEARANCE = (
    "The weights' ids are not the units' labels, so units are matched to their rows in "
    "order of first appearance."
)
_BY_POSITION = "Rows are matched by position, as in spreg"


def _warn(message: str) -> None:
    warn(message, AlignmentWarning)


def dependence(w: Weights, values: Array) -> float:
    """The sum of the columns' squared z values of Moran's I."""
    z = values - values.mean(axis=0)
    sums = np.square(z).sum(axis=0)
    z = z[:, sums > 0] / np.sqrt(sums[sums > 0])
    links = w.sparse + w.sparse.T
    ratios = (z * (w.sparse @ z)).sum(axis=0) + w.sparse.sum() / (w.n * (w.n - 1))
    return float(np.square(w.n * ratios).sum() / ((links * links).sum() / 2))


def _without_nan(values: Array) -> Array:
    """A hole takes its column's mean, which adds nothing to any ``dependence``."""
    if not (is_hole := np.isnan(values)).any():
        return values
    return np.where(is_hole, values.mean(axis=0, where=~is_hole), values)


class Units(NamedTuple):
    """What the data say of their units, in the order in which the model has them."""

    labels: pd.Index | None
    values: Array  # (N, c): y and x, with a panel's periods side by side
    rows: Array | None = None  # (T, N): a panel's cells' rows, or -1 for a hole
    # Whether a panel's units are in order of appearance, as no weights have set theirs.
    is_by_appearance: bool = False
    # Which of a cross-section's N rows the model has, if the others are cut off the
    # map.
    kept: Array | None = None

    @classmethod
    def of_rows(cls, labels: Any, values: Array, kept: Array | None) -> "Units":
        """``labels`` are those of all the rows, and ``values`` of those ``kept``."""
        if kept is not None:
            values = stacked(values, order_of(kept))
        return cls(labels, _without_nan(values), kept=kept)

    @property
    def cut(self) -> "Units":
        """The rows that are kept."""
        labels = None if self.labels is None else self.labels[self.kept]
        return Units(labels, self.values[self.kept])

    @classmethod
    def of_panel(
        cls, labels: Any, values: Array, order: Array, *, is_by_appearance: bool
    ) -> "Units":
        """``values`` run period by period, and ``order`` has the user's row of each."""
        rows = order.reshape(-1, len(labels))
        table = np.hstack(list(values.reshape(*rows.shape, -1)))
        return cls(pd.Index(labels), _without_nan(table), rows, is_by_appearance)


def _mismatch(found: Match) -> ValueError:
    """``found`` seeks the weights' ids among a panel's units."""
    unknown, unused = found.only_given, found.only_wanted
    if not len(unknown):
        return ValueError(
            f"The data lack the units {listed(unused)}, which the weights have. Subset "
            "the weights to the units in the data."
        )
    theirs = f"Their ids are {listed(found.wanted)}"
    if len(unused) and found.is_partial:
        theirs = f"They have {listed(unused)}, which the data lack"
    return ValueError(
        f"The weights lack the units {listed(unknown)}. {theirs}. Build them with the "
        "labels that unit has."
    )


def panel_order(seen: pd.Index, ids: Any, count: int) -> tuple[pd.Index, str]:
    """A panel's units in the order of the weights that it is fitted with, and why."""
    found = match(seen, pd.RangeIndex(count) if ids is None else ids)
    if found.is_whole:
        return seen[found.places], BY_LABEL
    if is_positional(found.wanted):
        if len(seen) == count:
            return seen, BY_APPEARANCE
        if len(found.only_given):
            raise ValueError(
                f"The weights have {count} units, but the data have {len(seen)}."
            )
    raise _mismatch(found)


def in_order_of(units: Units, name: str, ids: Any, w: Weights) -> Weights:
    """The weights, with their rows in the units' order as far as labels can tell."""
    if units.labels is None:
        return w
    if units.rows is None:
        if ids is not None:
            _check_rows(units, name, match(units.labels, ids), w)
        return w
    if ids is None and not units.is_by_appearance:
        return w  # a bare matrix has the order of the weights before it
    found = match(units.labels, pd.RangeIndex(w.n) if ids is None else ids)
    if found.is_whole:
        return w.permuted(np.argsort(found.places)) if found.is_permuted else w
    if found.is_partial and not found.is_in_order:
        raise _mismatch(found)
    if found.is_partial:
        _warn(
            f"{found.differences('the units', f'the ids of {name}')} They are matched "
            "by position."
        )
    elif units.is_by_appearance and (doubt := _doubt_of_appearance(units, w)):
        _warn(
            f"{BY_APPEARANCE} That order is doubtful: {doubt}. Build the weights with "
            "the units' labels as ids."
        )
    return w


def _doubt_of_appearance(units: Units, w: Weights) -> str:
    """Why the order in which units first appear may not be that of the weights."""
    assert units.rows is not None and units.labels is not None
    if any((np.diff(own[own >= 0]) < 0).any() for own in units.rows):
        return "the units come in different orders in different periods"
    try:
        by_label = units.values[units.labels.argsort()]
    except TypeError:
        return ""
    own, other = dependence(w, units.values), dependence(w, by_label)
    if is_clearer(other, own, by_label.shape[1]):
        return "the data are far more autocorrelated with the units sorted by label"
    return ""


def is_clearer(other: float, own: float, columns: int) -> bool:
    """Whether another order of the units shows far more ``dependence`` than this."""
    return other >= 2 * own and other - own > CLEARLY**2 + 3 * np.sqrt(columns)


def _check_rows(units: Units, name: str, found: Match, w: Weights) -> None:
    """A cross-section's index against the ids of some weights.

    Ids that run from 0 may be labels, or the positions of rows that were already
    shuffled. Only the data can tell which.
    """
    if found.is_partial:
        order = "" if found.is_in_order else " The others are in a different order."
        odd = found.differences("the data's index", f"the ids of {name}")
        _warn(f"{odd}{order} {_BY_POSITION}. Mend the labels.")
    if not found.is_permuted:
        return
    start = (
        f"The index of the data and the ids of {name} hold the same labels in a "
        f"different order. {_BY_POSITION}."
    )
    if not is_positional(found.wanted):
        _warn(
            f"{start} To match them by label, pass the data in the weights' order, as "
            "data.loc[ids], where ids is a W's id_order or a Graph's unique_ids, in "
            "the type of the index."
        )
        return
    gain = dependence(w, units.values[found.places]) - dependence(w, units.values)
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
    """Two of a call's weights, whose rows are matched by position."""
    found = match(ids, other_ids)
    if found.is_partial:
        _warn(f"{found.differences(name, other_name)} {_BY_POSITION}.")
    elif found.is_permuted:
        _warn(
            f"The ids of {name} and of {other_name} hold the same labels in a "
            f"different order. {_BY_POSITION}, which is right only if both were built "
            "from rows in one order. Build both from the same frame, with the same "
            "use_index."
        )


def squared_up(name: str, frame: pd.DataFrame) -> pd.DataFrame:
    """A frame of weights, with its columns in the order of its rows."""
    found = match(frame.columns, frame.index)
    if found.is_partial and frame.shape[0] == frame.shape[1]:
        odd = found.differences(f"the columns of {name}", "its index")
        if not found.is_in_order:
            raise ValueError(f"{odd} Give its rows and columns the same labels.")
        _warn(f"{odd} They are matched by position.")
    if not found.is_permuted:
        return frame
    moved = frame.iloc[:, found.places]
    # Labels that count from zero may be no labels. The empty diagonal then tells.
    has_counter = is_positional(frame.columns) or is_positional(frame.index)
    if has_counter and np.diagonal(moved).any() and not np.diagonal(frame).any():
        return frame
    return moved


def ids_of(w: Any, labels: pd.Index | None) -> Any:
    """The ids of its rows, if it has any.

    A frame that was read with no index has them in its columns, if those are the
    data's ``labels`` and no mere headings.
    """
    if not isinstance(w, pd.DataFrame):
        return getattr(w, "unique_ids", getattr(w, "id_order", None))
    if (
        labels is None
        or not is_positional(w.index)
        or match(w.columns, w.index).is_whole
    ):
        return w.index
    found = match(labels, w.columns)
    return w.columns if found.is_whole or found.is_partial else w.index
