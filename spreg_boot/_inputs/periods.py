"""Periods as a sequence, for whatever looks back in time.

A static panel only has to tell its periods apart. A lag also needs their order, and
even steps between them.
"""

import re
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array
from .frames import listed

_WAY_OUT = (
    "To take them as successive, number them, or make time an ordered "
    "pandas.Categorical."
)


def _natural(label: str) -> list[Any]:
    """A key that puts "wave2" before "wave10"."""
    parts = re.split(r"(\d+)", label)
    return [int(part) if j % 2 else part for j, part in enumerate(parts)]


def _is_ordered(time: pd.Series) -> bool:
    """Categories that merely stand in the alphabet's order say nothing of time."""
    return isinstance(time.dtype, pd.CategoricalDtype) and (
        time.cat.ordered or not time.cat.categories.is_monotonic_increasing
    )


def periods_of(time: pd.Series) -> pd.Index:
    """The distinct labels, in their natural order."""
    distinct = time.drop_duplicates()
    if not _is_ordered(time) and all(isinstance(label, str) for label in distinct):
        return pd.Index(sorted(distinct, key=_natural))
    try:
        return pd.Index(distinct.sort_values().tolist())
    except TypeError:
        raise ValueError("time mixes labels of kinds that cannot be ordered.") from None


def _places_of_text(labels: list[str]) -> Array | None:
    """For labels such as wave3, 2001Q4, 2001-12 or 2001-12-31."""
    parts = [_natural(label) for label in labels]
    if len({tuple(own[::2]) for own in parts}) > 1:
        return None
    numbers = np.array([own[1::2] for own in parts])
    if numbers.shape[1] == 1:
        return numbers[:, 0]
    if not numbers.size or numbers[:, 0].min() < 1000:  # the year must come first
        return None
    if numbers.shape[1] == 2:
        year, rest = numbers.T
        if ((rest - year) % 100 == 1).all():  # as in 2001/02
            return year
        cycle = {"q": 4, "h": 2, "s": 2, "w": 52}.get(parts[0][2][-1:].lower(), 12)
        return year * cycle + rest
    with suppress(ValueError):
        return _places(pd.DatetimeIndex(pd.to_datetime(labels, format="ISO8601")))
    return None


def _places(periods: pd.Index) -> Array | None:
    """Each period as a number, if its label says when it was."""
    if periods.inferred_type in ("date", "datetime"):
        periods = pd.DatetimeIndex(periods)
    if isinstance(periods, pd.PeriodIndex):
        return periods.asi8
    if isinstance(periods, pd.DatetimeIndex):
        months = (12 * periods.year + periods.month).to_numpy()
        is_monthly = periods.day.nunique() == 1 or periods.is_month_end.all()
        if is_monthly and len(set(months)) == len(months):
            return months
        return periods.tz_localize(None).asi8
    if periods.dtype.kind in "iuf":
        return periods.to_numpy(float)
    is_text = all(isinstance(label, str) for label in periods)
    return _places_of_text(list(periods)) if is_text else None


def _is_even(places: Array) -> Array:
    """Which steps are the shortest. A label's rounding, as in 2001.083, is allowed."""
    steps = np.diff(places.astype(float))
    return (steps > 0) & (steps <= 1.02 * steps.min(initial=np.inf))


def sequence_of(time: pd.Series) -> pd.Index:
    """The periods, which must follow each other in even steps."""
    periods = periods_of(time)
    if _is_ordered(time):
        places = time.cat.categories.get_indexer(periods)
    elif (places := _places(periods)) is None:
        raise ValueError(
            f"The periods {listed(periods)} have no clear order, which a lag in time "
            f"needs. {_WAY_OUT}"
        )
    if not (is_even := _is_even(places)).all():
        gap = int(is_even.argmin())
        raise ValueError(
            f"The periods are unevenly spaced: the gap from {periods[gap]} to "
            f"{periods[gap + 1]} is longer than others, so a lag would not have one "
            f"meaning. Keep evenly spaced periods. {_WAY_OUT}"
        )
    return periods


def check_follow(known: pd.Index, later: pd.Index) -> None:
    """New periods must continue the known ones, as far as their labels can tell."""
    own, both = _places(known), _places(known.append(later))
    if own is None or both is None or not _is_even(own).all():
        return
    if not _is_even(both).all():
        raise ValueError(
            f"The periods {listed(later)} do not follow {known[-1]}, the last of the "
            "fit, in its own steps. Give every period up to the last that you want."
        )
