"""Read a label for each row of a fit: its unit, its period or its cluster."""

from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from .._types import Array
from .frames import column_or_labels, from_polars, is_polars, listed
from .labels import by_label, is_positional

# A fit's rows, or a function that first proves that the user's frame still has them.
Frame: TypeAlias = pd.DataFrame | Callable[[], pd.DataFrame | None] | None

# Fewer distinct labels may equal those of an unrelated column by chance.
_MANY = 5


class Rows(NamedTuple):
    """The rows that a fit was given."""

    kept: Array  # which of them it has
    labels: pd.Index | None  # of all of them, if it knows it
    frame: Frame  # the kept ones, as far as it holds them


def _one_column(argument: str, given: Any) -> Any:
    if isinstance(given, pd.DataFrame) and given.shape[1] == 1:
        return given.iloc[:, 0]
    if isinstance(given, np.ndarray) and given.shape[1:] == (1,):
        return given[:, 0]
    if isinstance(given, pd.MultiIndex):
        if given.nlevels == 1:
            return given.get_level_values(0)
        raise ValueError(
            f"{argument} is an index with {given.nlevels} levels. For one of them pass "
            f"{argument}.get_level_values(0), and for a {argument} of each "
            f"combination, {argument}.factorize()[0]."
        )
    if np.ndim(given) != 1:
        raise ValueError(
            f"{argument} must name a column, or hold one label for each row, as "
            f"data['state'] does. {argument.capitalize()}s in two ways at once are not "
            "built."
        )
    return given


def _named(argument: str, name: str, frame: Frame) -> pd.Series:
    frame = frame() if callable(frame) else frame
    known = [] if frame is None else [*frame.columns, *filter(None, frame.index.names)]
    if frame is None or name not in known:
        has = f"has only {listed(known, 40)}" if known else "does not keep its frame"
        raise ValueError(
            f"{argument}={name!r} is not a column of the fit, which {has}. Pass one "
            f"label for each row, as in {argument}=data[{name!r}] of the fitted frame."
        )
    return column_or_labels(frame, argument, name)


def _by_index(argument: str, given: pd.Series, kept: Array, index: pd.Index) -> Any:
    only_counts = index.dtype.kind in "iu" and is_positional(index.sort_values())
    if len(given) > len(index) and only_counts:
        raise ValueError(
            f"{argument} has {len(given)} labels, and the model's data {len(index)} "
            "rows. Their index only counts them, as after reset_index(), so it "
            f"does not say which they are. Take {argument} from the fitted frame."
        )
    if index.nlevels > given.index.nlevels:
        raise ValueError(
            f"The index of {argument} has fewer levels than that of the fit's rows. "
            f"Take {argument} from the frame as it was fitted, after any set_index."
        )
    # Where it has them, the kept rows' labels suffice.
    is_unique = given.index.is_unique and index[kept].isin(given.index).all()
    own = index if len(given) == len(index) and not is_unique else index[kept]
    return by_label(given, own, argument)


def moved_column(labels: pd.Series, frame: pd.DataFrame, every: Any = None) -> Any:
    """A column that has these labels in other rows, unless one has them in the same.

    One with another name must have many, each as often. ``every`` has the labels of
    the rows that the frame lacks too.
    """
    every = labels if every is None else pd.Series(every)
    count, spare, found = every.nunique(), len(every) - len(labels), None
    for name, column in sorted(frame.items(), key=lambda pair: pair[0] != labels.name):
        is_named = name == labels.name
        if column.dtype.kind not in "iufOb" or not (is_named or count >= _MANY):
            continue
        with suppress(TypeError):  # as for lists, which are no labels
            if not 0 <= count - column.nunique() <= spare + column.isna().sum():
                continue
            is_known = column.notna().to_numpy() & labels.notna().to_numpy()
            own, given, whole = (
                v.astype(str).to_numpy(object)
                for v in (column[is_known], labels[is_known], every)
            )
            if (own == given).all():
                return None
            kind: Any = set if is_named else Counter
            found = name if found is None and kind(own) <= kind(whole) else found
    return found


def _check_unmoved(
    argument: str, labels: pd.Series, every: pd.Series, frame: pd.DataFrame
) -> None:
    """Labels go by position if the fit has lost its index, so they must not have moved.

    That shows where the fit holds a column of them, or of their own index.
    """
    if (name := moved_column(labels, frame, every)) is not None:
        raise ValueError(
            f"{argument} has the labels of the fit's column {name!r}, but in other "
            "rows, as when the frame was sorted after the fit. Pass "
            f"{argument}={name!r}."
        )
    index = labels.index
    if index.nlevels > 1 or (index.name is None and index.dtype.kind in "iu"):
        return  # which may only count rows
    if (name := moved_column(index.to_series(), frame, every.index)) is not None:
        raise ValueError(
            f"The index of {argument} is the fit's column {name!r} in another order. "
            f"Take {argument} from the frame as it was fitted."
        )


def read_row_labels(argument: str, given: Any, rows: Rows) -> pd.Series:
    """Those of the kept rows, from a column's name or from labels of all or of those.

    A Series is matched by its index, if the fit knows its own.
    """
    kept, index, frame = rows
    if isinstance(given, str):
        return _named(argument, given, frame)
    given, n = _one_column(argument, given), int(kept.sum())
    if isinstance(given, pd.Series) and index is not None:
        given = _by_index(argument, given, kept, index)
    labels = from_polars(given) if is_polars(given) else pd.Series(given)
    if len(labels) not in (n, len(kept)):
        way_out = " Or name a column of the fit's data." * isinstance(
            frame, pd.DataFrame
        )
        raise ValueError(
            f"{argument} has {len(labels)} labels, and the model {n} rows.{way_out}"
        )
    every, labels = labels, labels if len(labels) == n else labels[kept]
    if index is None and isinstance(frame, pd.DataFrame):
        _check_unmoved(argument, labels, every, frame)
    return labels
