"""The rows that a formula is evaluated on, and what each reads of other periods.

Rows are numbered by their places in the frame. A stored column is indexed by those
numbers and has only its known values, so a missing one never changes its type.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from .._inputs.derivatives import shifted_name
from .._inputs.frames import from_polars, is_polars, listed, plain
from .._inputs.labels import by_label
from .._types import Array

Read = tuple[str, int]  # a column, and how many periods back it is read


class Calendar(NamedTuple):
    """Each row's unit and period, as whole numbers."""

    unit: Array
    period: Array

    def earlier(self, back: int) -> Array:
        """The last row of the same unit so many periods before, or else -1."""
        if not back:
            return np.arange(len(self.unit))
        cells, wanted = (
            (self.period - steps) * (self.unit.max() + 1) + self.unit
            for steps in (0, back)
        )
        order = np.argsort(cells, kind="stable")
        found = order[np.searchsorted(cells[order], wanted, "right") - 1]
        return np.where(cells[found] == wanted, found, -1)


@dataclass(frozen=True, eq=False)
class Rows:
    """``earlier(back)`` numbers the row that each of these reads, or has -1."""

    columns: dict[str, Any]
    earlier: Callable[[int], Array]
    labels: pd.Index | None = None
    replaced: dict[Read, pd.Series] = field(default_factory=dict)

    @property
    def index(self) -> pd.Index:
        is_bare = self.labels is None
        return pd.RangeIndex(len(self.earlier(0))) if is_bare else self.labels

    def __getitem__(self, chosen: Any) -> Self:
        labels = None if self.labels is None else self.labels[chosen]
        return replace(self, earlier=lambda k: self.earlier(k)[chosen], labels=labels)

    def read(self, name: str, back: int) -> Any:
        return self.columns[name].loc[self.earlier(back)].set_axis(self.index)

    def know(self, reads: Iterable[Read]) -> Array:
        """Which rows have all of these values."""
        known = [np.isin(self.earlier(k), self.columns[n].index) for n, k in reads]
        return np.all([np.ones(len(self.index), dtype=bool), *known], axis=0)

    def reach(self, reads: Iterable[Read]) -> Array:
        """Which of them have the rows that these values would come from."""
        backs = {0, *(back for _, back in reads)}
        return np.all([self.earlier(back) >= 0 for back in backs], axis=0)


def check_complete(rows: Rows, reads: list[Read], held: Any) -> None:
    """Name the first value that these rows lack. No frame has the ``held`` ones."""
    for name, back in reads:
        if (lacks := ~rows.know([(name, back)])).any():
            subset = {own: 0 for own, _ in reads if own not in held}
            raise ValueError(
                f"Column {shifted_name(name, back)!r} is missing in rows "
                f"{listed(rows.index[lacks])}. No row is dropped unless you ask, since "
                "the weights must match the rows. Fit with missing='drop' or "
                "missing='unobserved'. Or in a cross-section subset both yourself: "
                f"data = data.dropna(subset={list(subset)}), and then "
                "w.subgraph(data.index) of a Graph, which must be standardized again."
            )


def known_values(column: pd.Series) -> pd.Series:
    """A frame's column as it is stored."""
    return plain(column.reset_index(drop=True).dropna())


def as_table(values: Any, index: pd.Index) -> Any:
    """A Series or a frame, if the values have a row for each label, and else None."""
    values = getattr(values, "__wrapped__", values)
    if isinstance(values, pd.Series | pd.DataFrame):
        return values if values.index.equals(index) else None
    is_array = isinstance(values, np.ndarray) and values.ndim in (1, 2)
    if is_array or isinstance(values, ExtensionArray | pd.Index | list):
        kind = pd.DataFrame if is_array and values.ndim == 2 else pd.Series
        return kind(values).set_axis(index) if len(values) == len(index) else None
    return None


def as_column(values: Any, index: pd.Index) -> Any:
    """Any vector as a plain column in the order of the index. The rest stays as is."""
    if hasattr(values, "__formulaic_metadata__"):
        return values
    if is_polars(values):
        values = from_polars(values).set_axis(index)
    if isinstance(values, pd.Series):
        return plain(by_label(values, index, "A Series in the formula"))
    table = as_table(values, index)
    return plain(table) if isinstance(table, pd.Series) else values


def are_same(one: Any, other: Any) -> bool:
    """Whether two columns or tables are, up to rounding on the scale of the other."""
    if np.shape(one) != np.shape(other):
        return False
    one, other = np.asarray(one), np.asarray(other)
    if one.dtype.kind not in "biuf" or other.dtype.kind not in "biuf":
        one, other = (pd.Series(own.ravel(), dtype=object) for own in (one, other))
        return one.equals(other)
    size = np.abs(other, dtype=float).max(axis=0, initial=0, where=np.isfinite(other))
    return bool(np.isclose(1.0 * one, 1.0 * other, 0, 1e-9 * size, True).all())
