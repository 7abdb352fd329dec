"""Number the units and the periods of rows that may share them."""

from contextlib import suppress
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from .._types import Array
from .panel import PanelLabels
from .periods import periods_of


class Places(NamedTuple):
    """Each row's unit and period, counted from zero, and their labels."""

    unit: Array
    time: Array | None  # None in a cross-section
    labels: PanelLabels | None  # None if each row is a unit with no label of its own

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of periods and of units."""
        periods = 1 if self.time is None else int(self.time.max()) + 1
        return periods, int(self.unit.max()) + 1

    @property
    def cell(self) -> Array:
        """Each row's, counted period by period."""
        return self.unit + (0 if self.time is None else self.time * self.shape[1])

    @property
    def order(self) -> Array:
        """Each cell's first row, or -1 if it has none."""
        order = np.full(np.prod(self.shape), -1)
        order[self.cell[::-1]] = np.arange(len(self.unit))[::-1]
        return order


def _as_first_listed(unit: Array, time: Array) -> Array:
    """The units in the one order that suits every period, or else as they are.

    A unit whose first rows were dropped would otherwise come last, and weights with no
    ids go by that order.
    """
    by_period = np.argsort(time, kind="stable")
    pairs = sliding_window_view(unit[by_period], 2)[np.diff(time[by_period]) == 0]
    links = {*map(tuple, np.unique(pairs[pairs[:, 0] != pairs[:, 1]], axis=0).tolist())}
    sorter = TopologicalSorter[int]()
    for before, after in links:
        sorter.add(after, before)
    with suppress(CycleError):
        order = [*sorter.static_order()]
        if len(order) == unit.max() + 1 and links.issuperset(pairwise(order)):
            return np.array(order)
    return np.arange(unit.max() + 1)


def places_from(
    unit: pd.Series | None, time: pd.Series | None, n: int, *, has_gaps: bool = False
) -> Places:
    """From the labels of n rows. With ``has_gaps``, others were dropped among them."""
    if unit is None:
        if time is not None:
            raise ValueError("time= needs unit=, to say where each row is on the map.")
        return Places(np.arange(n), None, None)
    given = (getattr(own, "name", None) for own in (unit, time))
    names = [name if isinstance(name, str) else None for name in given]
    codes, units = pd.factorize(unit)
    units = pd.Index(units.tolist())
    if time is None or len(periods := periods_of(time)) == 1:
        return Places(codes, None, PanelLabels(units, None, names))
    when, seen = pd.factorize(time)
    when = periods.get_indexer(seen.tolist())[when]
    if has_gaps:
        order = _as_first_listed(codes, when)
        codes, units = np.argsort(order)[codes], units[order]
    return Places(codes, when, PanelLabels(units, periods, names))
