"""Frames from pandas and Polars: their columns' plain meaning, and their storage."""

import datetime
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array

# Column types whose values are numbers, whatever Python class holds them.
NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal")


def listed(items: Any, most: int = 5) -> str:
    """The first few, and how many more there are."""
    items = [str(item) for item in items]
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + more


def plain_labels(labels: pd.Index) -> Array | list[Any]:
    """Labels in a form that is stored without pandas."""
    if isinstance(labels, pd.DatetimeIndex) and labels.tz is None:
        return labels.to_numpy()
    simple = (str, int, float, bool)
    return [item if type(item) in simple else str(item) for item in labels.tolist()]


def is_polars(data: Any) -> bool:
    return type(data).__module__.startswith("polars")


def from_polars(column: Any) -> pd.Series:
    """Polars' own ``to_pandas`` would need pyarrow."""
    kind = type(column.dtype).__name__
    if kind == "Enum":
        levels = column.dtype.categories.to_list()
        values = pd.Categorical(column.to_list(), levels, ordered=True)
    elif column.dtype.is_nested():  # each cell is a dict or a list
        values = pd.Series(column.to_list(), dtype=object)
    else:
        values = column.to_list() if kind.endswith("Int128") else column.to_numpy()
    series = pd.Series(values, name=column.name or None)
    if zone := getattr(column.dtype, "time_zone", None):
        series = series.dt.tz_localize("UTC").dt.tz_convert(zone)
    return series


def as_frame(data: Any, argument: str = "data") -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return pd.DataFrame(data)
    if is_polars(data) and hasattr(data, "get_columns"):
        return pd.DataFrame({c.name: from_polars(c) for c in data.get_columns()})
    raise TypeError(
        f"{argument} must be a pandas, GeoPandas or Polars frame, not "
        f"{type(data).__name__}."
    )


def column_of(frame: pd.DataFrame, name: str) -> pd.Series | None:
    """The column of this name, or else the index level, if there is one."""
    count = list(frame.columns).count(name) or list(frame.index.names).count(name)
    if count > 1:
        raise ValueError(f"The data have {count} columns named {name!r}. Rename them.")
    if name in list(frame.columns):
        return frame[name]
    return frame.index.get_level_values(name).to_series(frame.index) if count else None


def column_or_labels(frame: pd.DataFrame, name: str, value: Any) -> Any:
    """The column or index level that ``value`` names, or else ``value`` itself."""
    if not isinstance(value, str):
        return value
    if (column := column_of(frame, value)) is None:
        raise ValueError(
            f"{name}={value!r} is not a column. The data have: "
            f"{listed(frame.columns, 40)}."
        )
    return column


def plain(column: pd.Series) -> pd.Series:
    """The column in the widest type of its kind, which formulaic reads rightly.

    Numbers become int64 or float64, and text becomes objects, which are categories.
    Categories that no row has are dropped.
    """
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.cat.remove_unused_categories()
        levels = column.cat.categories
        if isinstance(levels, pd.DatetimeIndex):
            return column
        return column.cat.rename_categories(pd.Index(plain_labels(levels)))
    if isinstance(column.dtype, pd.DatetimeTZDtype | pd.PeriodDtype):
        return column
    if not isinstance(column.dtype, np.dtype):  # nullable, sparse, text or Arrow's
        values = pd.Series(column.tolist(), column.index, name=column.name)
        column = values if values.dtype.kind in "biufmM" else values.astype(object)
    kind = pd.api.types.infer_dtype(column)
    if kind == "boolean" and column.notna().all():  # ~ of Python's True is -2
        return column.astype(bool)
    if kind not in NUMBERS:
        return column
    fits = kind == "integer" and column.notna().all() and column.abs().max() < 2**63
    return (
        column.astype("int64") if fits else column.where(column.notna()).astype(float)
    )


def _zone_name(column: pd.Series) -> str | None:
    """A name that gives the column's local times back. A zone may have none."""
    zone, local = column.dt.tz, column.dt.tz_localize(None)
    own = str(zone).removeprefix("tzfile('").removesuffix("')")
    offset = column.dropna().dt.strftime("%z").head(1)
    for name in (own.rpartition("zoneinfo/")[2], *(f"{v[:3]}:{v[3:]}" for v in offset)):
        with suppress(KeyError, ValueError, OSError):
            if column.dt.tz_convert(name).dt.tz_localize(None).equals(local):
                return name
    return None


def packed(column: pd.Series) -> tuple[Any, ...]:
    """A plain column without pandas: its values, any labels, and its type."""
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        kind = "ordered" if dtype.ordered else "category"
        return column.cat.codes.to_numpy(), plain_labels(dtype.categories), kind
    if isinstance(dtype, pd.DatetimeTZDtype):
        if zone := _zone_name(column):
            return column.dt.tz_convert(None).to_numpy(), zone, "zoned"
        return column.dt.tz_localize(None).to_numpy(), None, "array"
    if isinstance(dtype, pd.PeriodDtype):
        return column.array.asi8.copy(), str(dtype), "period"
    if dtype.kind != "O":
        return column.to_numpy(copy=True), None, "array"
    codes, labels = pd.factorize(column, use_na_sentinel=False)
    kept = (str, int, float, bool, datetime.date, datetime.time, datetime.datetime)
    return codes, [v if type(v) in kept else str(v) for v in labels], "object"


def unpacked(values: Array, labels: Any, kind: str) -> pd.Series:
    """The reverse of ``packed``."""
    if kind == "zoned":
        return pd.Series(values).dt.tz_localize("UTC").dt.tz_convert(labels)
    if kind == "period":
        dtype = pd.api.types.pandas_dtype(labels)
        return pd.Series(pd.arrays.PeriodArray(values, dtype=dtype))
    if kind == "object":
        return pd.Series(np.array(labels, dtype=object)[values], dtype=object)
    if kind == "array":
        return pd.Series(values)
    return pd.Series(pd.Categorical.from_codes(values, labels, kind == "ordered"))


def like(column: pd.Series, fitted: pd.Series) -> pd.Series:
    """A new column in the type of the one that was fitted, with any new categories."""
    is_labelled = fitted.dtype == object or fitted.dtype == "category"
    if not is_labelled:
        column = plain(column.astype(object) if column.dtype == "category" else column)
        if fitted.dtype.kind in "biuf" and column.dtype.kind not in "biuf":
            if pd.api.types.infer_dtype(column) != "boolean":
                raise ValueError(f"Column {fitted.name!r} held numbers in the fit.")
            return column.astype(bool)
        if isinstance(column.dtype, pd.DatetimeTZDtype) and fitted.dtype.kind == "M":
            # A fit whose zone had no name has stored its local times.
            zone = fitted.dt.tz
            return column.dt.tz_convert(zone) if zone else column.dt.tz_localize(None)
        return column
    is_category = fitted.dtype != object
    known = list(fitted.cat.categories if is_category else fitted.unique())
    among = set(known)
    values = [v if v in among or str(v) not in among else str(v) for v in column]
    if not is_category:
        return pd.Series(values, column.index, dtype=object)
    levels = list(dict.fromkeys([*known, *values]))
    return pd.Series(pd.Categorical(values, levels, fitted.cat.ordered), column.index)


def packed_index(index: pd.Index) -> list[Any]:
    """An index without pandas: a range, or each level as ``packed`` stores a column.

    A list of the levels' names comes last, if any has one.
    """
    names = [name if isinstance(name, str) else None for name in index.names]
    more = [names] * any(names)
    if isinstance(index, pd.RangeIndex):
        return [range(index.start, index.stop, index.step), *more]
    levels = (index.get_level_values(j) for j in range(index.nlevels))
    return [packed(plain(pd.Series(level))) for level in levels] + more


def unpacked_index(levels: list[Any]) -> pd.Index:
    if isinstance(levels[-1], list):
        return unpacked_index(levels[:-1]).set_names(levels[-1])
    own = [
        pd.Index(one if isinstance(one, range) else unpacked(*one)) for one in levels
    ]
    return own[0] if len(own) == 1 else pd.MultiIndex.from_arrays(own)
