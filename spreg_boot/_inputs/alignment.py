"""Which row of the data is which unit of the weights.

This is decided here for every call, whether the weights come with the fit or after it.

- Rows and units meet the weights' ids by label. It is the weights that are moved, so
  results keep the user's order.
- The ids 0 to n - 1 may only count the weights' rows. A cross-section then goes by
  position, as in spreg. A panel goes by label if its units have those labels, and else
  in order of first appearance. The data are searched for signs that this is wrong.
- Weights with more units than the data are cut, if no spatial parameter would suffer.
"""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from .._exceptions import AlignmentWarning, UnsupportedModelError, warn
from .._linalg.weights import Weights
from .._models.cells import order_of, stacked
from .._types import Array
from .frames import listed
from .labels import Match, is_positional, match, may_be_row_numbers
from .row_labels import Frame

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
    means = np.nansum(values, axis=0) / np.maximum((~is_hole).sum(axis=0), 1)
    return np.where(is_hole, means, values)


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
    may_cut: bool = False  # whether the weights may lose units that the data lack
    is_moved: bool = False  # whether the fit's own weights came in another order
    frame: Frame = None  # the user's, whose columns may hold the ids
    framed: Array | None = None  # which of all the rows it has, if it may lack some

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


def _mismatch(found: Match, *, is_panel: bool = True) -> ValueError:
    """``found`` seeks the weights' ids among the data's labels, and misses some."""
    unknown, unused = found.only_given, found.only_wanted
    theirs = f"Their ids are {listed(found.wanted)}"
    if len(unused) and found.is_partial:
        theirs = f"They have {listed(unused)}, which the data lack"
    if found.given.has_duplicates:
        return ValueError(
            f"The data's index repeats {listed(unknown.unique())}, so its rows cannot "
            "be matched to the ids of the weights. Say where each lies with unit=, and "
            "in a panel with time= too. A spatial model takes those when it is fitted."
        )
    way_out = "Build them with the labels that unit has, or leave those units out."
    if not is_panel:
        way_out = (
            "Give the data's index and the weights the same labels. To match the rows "
            "by position, pass data.reset_index(drop=True)."
        )
    return ValueError(
        f"The weights lack the units {listed(unknown)}. {theirs}. {way_out}"
    )


def uncovered(absent: Any, *, is_panel: bool) -> ValueError:
    """The refusal of weights that have these units, of which the data have no row."""
    rows = "a row of NaN in one period" if is_panel else "a row of NaN"
    return ValueError(
        f"The data lack the units {listed(absent)}, which the weights have. Cutting "
        "them off would bias the spatial estimates towards zero. Give each of them "
        f"{rows}, and fit ML_SARAR with missing='unobserved', which allows for absent "
        "neighbours, and take intervals from bootstrap. If they are no part of the "
        "map, subset the weights, and standardize them again."
    )


def panel_order(seen: pd.Index, ids: Any, count: int) -> tuple[pd.Index, str]:
    """A panel's units in the order of the weights that it is fitted with, and why."""
    found = match(seen, pd.RangeIndex(count) if ids is None else ids)
    is_counted = is_positional(found.wanted)
    if found.is_whole or not (is_counted or len(found.only_given)):
        return seen[found.places[found.places >= 0]], BY_LABEL
    if not is_counted:
        raise _mismatch(found)
    if len(seen) == count:
        return seen, BY_APPEARANCE
    raise ValueError(
        f"The weights have {count} units, but the data have {len(seen)}. Build them "
        "with the units' labels as ids, so that the odd ones can be told."
    )


def _may_be_ids(places: Array, own: Array) -> bool:
    """Whether a column that lacks some ids has the others in place, or out of order."""
    is_id = places >= 0
    is_in_place = len(places) == len(own) and (places == own)[is_id].all()
    return bool(is_in_place or (np.diff(places[is_id]) < 0).any())


def _check_columns(units: Units, name: str, ids: pd.Index, w: Weights) -> None:
    """Rows that lack its labels go by position, unless a column of ids objects."""
    if is_positional(ids) or units.frame is None:
        return
    frame, found = None, {}
    with suppress(UnsupportedModelError):  # an edited frame says nothing of the fit
        frame = units.frame() if callable(units.frame) else units.frame
    if frame is None or (units.framed is None and len(frame) != len(ids)):
        return
    levels = frame.index.to_frame() if frame.index.nlevels > 1 else {}
    for column, values in (*frame.items(), *levels.items()):
        if values.dtype.kind in "iufO" and values.dtype.name != "geometry":
            with suppress(TypeError):
                known = values.dropna()
                if known.is_unique and (match(ids, known[:5]).places >= 0).any():
                    found[column] = np.full(len(values), -1)
                    found[column][values.notna()] = match(ids, pd.Index(known)).places
    own = np.arange(len(ids))
    if units.framed is not None and len(units.framed) == len(ids):
        own = own[units.framed]
    # A few ids may be recoded or missing.
    found = {k: places for k, places in found.items() if np.mean(places >= 0) > 0.9}
    # But a count of the rows from zero has all but one of the ids 1 to n, in order.
    found = {k: v for k, v in found.items() if v.min() >= 0 or _may_be_ids(v, own)}
    is_same = (len(v) == len(own) and (v == own)[v >= 0].all() for v in found.values())
    if found and not any(is_same):
        column = next(iter(found))
        way_out = f"pass unit={column!r}"
        if units.labels is not None:  # pyfixest keeps no index
            way_out = f"after another package's fit {way_out}"
            data = "data" if column in frame else "data.reset_index()"
            way_out = f"use {data}.set_index({column!r}), or {way_out}"
        raise ValueError(
            f"The ids of {name} are not the rows' index. The column {column!r} has "
            f"them, but not in their order. To match the rows by that, {way_out}. To "
            "match them by position, pass the weights as a bare matrix."
        )
    if not found and units.labels is None and len(units.values) == w.n:
        count = np.count_nonzero(np.ptp(units.values, axis=0))
        if dependence(w, units.values) < special.chdtri(count, special.ndtr(-CLEARLY)):
            _warn(
                f"The fit keeps no index, so its rows meet {name} by position, and in "
                "that order no variable is spatially correlated. If they are in "
                "another order than its ids, pass each row's id as unit=."
            )


def places_by_label(units: Units, name: str, ids: Any, w: Weights) -> Array | None:
    """The weights' row of each unit that the model has. None means by position."""
    if units.rows is not None:
        return None if units.labels is None else _places_of_units(units, name, ids, w)
    if ids is None:
        return None
    labels, ids = units.labels, pd.Index(ids)
    if labels is None or is_positional(labels) or len(match(labels, ids).only_given):
        _check_columns(units, name, ids, w)
    return None if labels is None else _places_of_rows(units, name, ids, w)


def _places_of_units(units: Units, name: str, ids: Any, w: Weights) -> Array | None:
    if ids is None and not units.is_by_appearance:
        return None  # a bare matrix has the order of the weights before it
    found = match(units.labels, pd.RangeIndex(w.n) if ids is None else ids)
    is_counted = is_positional(found.wanted)
    if found.is_whole or not (is_counted or len(found.only_given)):
        return match(found.wanted, found.given).places
    if w.n != len(found.given):
        if not is_counted and (found.places >= 0).any():
            raise _mismatch(found)
    elif found.is_partial:
        if not found.is_in_order:
            raise _mismatch(found)
        _warn(
            f"{found.differences('the units', f'the ids of {name}')} They are matched "
            "by position."
        )
    elif units.is_by_appearance and (doubt := _doubt_of_appearance(units, w)):
        _warn(
            f"{BY_APPEARANCE} That order is doubtful: {doubt}. Build the weights with "
            "the units' labels as ids, as Graph does from a GeoSeries that they index."
        )
    return None


def _places_of_rows(units: Units, name: str, ids: pd.Index, w: Weights) -> Array | None:
    own = units if units.kept is None else units.cut
    if w.n == len(own.values):
        units = own
    found, places = match(units.labels, ids), match(ids, own.labels).places
    if is_positional(ids):
        if found.is_permuted:
            _doubt_counted_ids(name, _gain_by_label(units, found, w))
        return None
    if found.is_whole:
        if found.is_permuted and is_positional(units.labels):
            _check_fresh_index(name, _gain_by_label(units, found, w))
        return places
    if (places >= 0).all() and not may_be_row_numbers(found.given, ids):
        return places
    if found.is_partial and len(found.only_given):
        if w.n != len(found.given) or not found.is_in_order:
            raise _mismatch(found, is_panel=False)
        odd = found.differences("the data's index", f"the ids of {name}")
        _warn(f"{odd} {_BY_POSITION}. Mend the labels.")
    return None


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


def _gain_by_label(units: Units, found: Match, w: Weights) -> float:
    """How much more ``dependence`` the rows show by label than by position."""
    return dependence(w, units.values[found.places]) - dependence(w, units.values)


def _check_fresh_index(name: str, gain: float) -> None:
    """An index that counts the rows may have replaced the labels of the weights."""
    if gain < -(CLEARLY**2):
        raise ValueError(
            f"The data's index counts their rows, and the ids of {name} are the same "
            "numbers in another order. The data are far more autocorrelated by "
            "position than by label, so the index was probably reset after the weights "
            "were built. Build them from the frame as it now stands."
        )


def _doubt_counted_ids(name: str, gain: float) -> None:
    """Ids that run from 0 may be labels, or the places of rows that were shuffled."""
    start = (
        f"The index of the data and the ids of {name} hold the same labels in a "
        f"different order. {_BY_POSITION}."
    )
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


def like_first(name: str, ids: Any, first_name: str, first_ids: Any) -> Array | None:
    """Where the ids of a call's first weights stand in others, if they are moved."""
    found = match(ids, first_ids)
    if found.is_partial:
        odd = found.differences(name, first_name)
        if not found.is_in_order:
            raise ValueError(f"{odd} Build both from the same frame.")
        _warn(f"{odd} {_BY_POSITION}.")
    elif found.is_permuted and (is_positional(ids) or is_positional(first_ids)):
        _warn(
            f"The ids of {name} and of {first_name} hold the same labels in a "
            f"different order. {_BY_POSITION}, which is right only if both were built "
            "from rows in one order. Build both from the same frame, with the same "
            "use_index."
        )
    elif found.is_permuted:
        return found.places
    return None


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
