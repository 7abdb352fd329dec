"""The order of a panel's periods and the steps between them, for a fit and its future.

A static panel only has to tell its periods apart. A lag also needs their order, and
even steps. Labels are read through their text, so that a period is the same one as a
number, a date, a ``Period`` or a string, and as it is stored.
"""

import calendar
import re
from contextlib import suppress
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from .._types import Array
from .frames import listed, plain_labels

_WAY_OUT = (
    "To take them as successive, number them, or make time a pandas.Categorical with "
    "ordered=True, and with categories= that lists them in their order."
)
_DATES = [
    *(f"%{m}{s}%Y" for m in "bBm" for s in (" ", "-", "/")),
    *(f"%{a}{s}%{b}{s}%Y" for a, b in ("dm", "md", "db", "dB") for s in " -/."),
    *("%Y %b", "%Y-%b", "%Y %B", "%b%Y", "%d%b%Y", "%b %d, %Y", "%B %d, %Y"),
]
_PARTS_OF_A_YEAR = {"q": 3, "h": 6, "s": 6, "m": 1}  # in months
_BACKWARDS = r"\b(bce?|bp|ago|[km]ya)\b"
_MAYBE_BACKWARDS = r"(?<![a-z])(t ?-|(lag|pre|before|prior|earlier|minus|ac)(?![a-z]))"
_OFFSET = r"(?<=:\d\d)(Z|[+-]\d\d:?\d\d)$"


def _natural(label: str) -> list[Any]:
    """A key that puts "wave2" before "wave10"."""
    parts = re.split(r"(\d+)", label)
    return [int(part) if j % 2 else part for j, part in enumerate(parts)]


def _groups(text: pd.Series, pattern: str) -> pd.DataFrame | None:
    found = text.str.extract(f"^{pattern}$")
    return None if found.isna().any(axis=None) else found


def _iso_text(text: pd.Series) -> pd.Series:
    """Spell quarters, ISO weeks and dates that are numbers as ISO dates."""
    year_first = text.str.replace(r"^([QHS]\d)\W*(\d{4})$", r"\2\1", regex=True)
    parts = _groups(year_first, r"\D*(\d{4})\W*([QHSMqhsm])(\d\d?)")
    if parts is not None:
        months = parts[1].str.lower().map(_PARTS_OF_A_YEAR) * (parts[2].astype(int) - 1)
        return parts[0] + "-" + (months + 1).astype(str).str.zfill(2)
    if (parts := _groups(text, r"(\d{4})\W?W(\d\d?)")) is not None:
        days = parts[0] + " " + parts[1] + " 1"
        return pd.to_datetime(days, format="%G %V %u").astype(str)
    parts = _groups(text, r"((?:19|20)\d\d)(\d\d)((?:\d\d)?)")
    # 200104 and then 200201 may be quarters.
    if parts is not None and (
        parts[2].any() or parts[1].max() > "04" or parts[0].nunique() == 1
    ):
        return (parts[0] + "-" + parts[1] + "-" + parts[2]).str.rstrip("-")
    return text.str.replace(r"(?<=-\d\d)/\d{4}-.*", "", regex=True)  # a weekly Period


def _plain(numbers: Any) -> pd.Index | None:
    """None if a jump in them may be a carry, as from 99 to 00 or 20014 to 20021."""
    own = np.unique(numbers)
    steps = np.diff(own)
    if len(own) < 3 or not np.isfinite(own).all() or steps.max() < 1.5 * steps.min():
        return pd.Index(numbers)
    if own[0] >= 0 and own[-1] < 100 and steps.max() > max(20, 100 - np.ptp(own)):
        return None
    whole = (own / 10 ** np.floor(np.log10(steps.min()) + 1e-6)).round()
    are_years = (own % 1 == 0).all() and own[0] >= 1000 and own[-1] < 2200
    # The last digits may count a year's quarters, its months or weeks, or its days.
    for base, most in [(100, 12)] if are_years else [(10, 4), (100, 53), (1000, 366)]:
        year, part = np.divmod(whole, base)
        is_within = part.min() >= 1 and part.max() <= most
        if is_within and whole[-1] > 100 and (np.diff(year) == 1).any():
            return None
    return pd.Index(numbers)


def _counted(text: pd.Series) -> pd.Index | None:
    """Labels that differ in one number alone, such as wave3 or 500 BC."""
    parts = _groups(text, r"(\D*)(\d+)(\D*)")
    if parts is None or len(parts[[0, 2]].drop_duplicates()) > 1:
        return None
    words = f"{parts[0].iloc[0]} {parts[2].iloc[0]}".lower().replace(".", "")
    if re.search(_MAYBE_BACKWARDS, words):
        return None
    return _plain(parts[1].astype(float) * (-1 if re.search(_BACKWARDS, words) else 1))


def _moments(labels: Any) -> pd.Index | None:
    """Each label as a number or a date, if it says when it was. A zone becomes UTC."""
    text = pd.Series([str(label) for label in pd.Index(labels)], dtype=object)
    if (
        parts := _groups(text, r"(\d{4}) ?(?:[/_\u2013-]|to) ?(\d\d|\d{4})")
    ) is not None:
        year, rest = parts.astype(int).to_numpy().T
        spans = (rest - year) % 100
        is_even = np.ptp(spans) == 0 and (spans[0] == 1 or 12 < rest.max() < 100)
        if is_even or (rest >= year).all():  # as in 2001/02 or 1980-1984
            return pd.Index(year.astype(float))
    with suppress(ValueError):
        iso = _iso_text(text)
        if iso.str.match(r"\d{4}(-\d|/\d|$)").all() and not iso.str.isdigit().all():
            return pd.Index(pd.to_datetime(iso, format="ISO8601", utc=True))
    with suppress(ValueError):
        return _plain(text.astype(float))
    if text.str.match(r"-?\d+ days").all():
        return pd.Index(pd.to_timedelta(text).dt.total_seconds())
    dates = (pd.to_datetime(text, format=f, errors="coerce", utc=True) for f in _DATES)
    if readings := [own for own in dates if own.notna().all()]:
        is_clear = all(own.equals(readings[0]) for own in readings)
        return pd.Index(readings[0]) if is_clear else None
    if (parts := _groups(text, r"(\d{4})w(\d\d?)")) is not None:  # Stata's 52 weeks
        return pd.Index(parts.astype(float) @ [52, 1])
    return _counted(text)


def _clocks(labels: Any, moments: pd.Index) -> list[Array]:
    """Each way to count the time of these periods, which are in order."""
    if not isinstance(moments, pd.DatetimeIndex):
        return [moments.to_numpy()]
    local = [re.sub(_OFFSET, "", str(label)) for label in pd.Index(labels)]
    wall = pd.DatetimeIndex(_moments(local)).tz_localize(None)
    clocks = [(own - own[0]).total_seconds().to_numpy() for own in (wall, moments)]
    # A month may be dated by its first or its last business day, or its third Friday.
    if min(np.ptp(wall.day), np.ptp(wall.days_in_month - wall.day)) < 7:
        clocks.insert(0, (12 * wall.year + wall.month).to_numpy())
    if np.is_busday(days := wall.to_numpy().astype("datetime64[D]")).all():
        clocks.append(np.busday_count(days[0], days))
    if wall.is_unique and pd.DatetimeIndex(wall, freq="infer").freq:
        clocks.append(np.arange(len(wall)))
    return clocks


def _places(clocks: list[Array]) -> Array | None:
    """The periods in steps from the first, by the clock that leaves the fewest gaps.

    Half of the steps must be the shortest, and the others its multiples. A label's
    rounding, as in 2001.083, is allowed.
    """
    found = []
    for steps in (np.diff(clock.astype(float)) for clock in clocks):
        if not len(steps):
            return np.zeros(1, dtype=int)
        if steps.min() > 0 and np.mean(is_least := steps <= 1.02 * steps.min()) >= 0.5:
            counts = steps / steps[is_least].mean()
            if np.abs(counts - counts.round()).max() < 0.05:
                found.append(np.append(0, counts.round().cumsum()).astype(int))
    return min(found, key=np.max, default=None)


def _is_ordered(time: pd.Series) -> bool:
    return isinstance(time.dtype, pd.CategoricalDtype) and bool(time.cat.ordered)


def _contradicts(labels: pd.Index) -> bool:
    """Whether labels that are declared to be in order say otherwise themselves."""
    if (moments := _moments(labels)) is not None:
        return not moments.is_monotonic_increasing
    for names in (calendar.month_abbr[1:], calendar.day_abbr[:]):
        codes = pd.Index(names).get_indexer([str(v)[:3].title() for v in labels])
        if (codes >= 0).all() and len(set(codes)) == len(codes):
            return bool((np.diff((codes - codes[0]) % len(names)) < 0).any())
    return False


def periods_of(time: pd.Series) -> pd.Index:
    """The distinct labels, in their order if they have one."""
    distinct = time.drop_duplicates()
    labels = pd.Index(distinct.tolist())
    if _is_ordered(time):
        return labels[distinct.cat.codes.to_numpy().argsort()]
    if labels.inferred_type == "string":
        if (moments := _moments(labels)) is not None:
            return labels[moments.argsort()]
        if time.dtype != "category" or time.cat.categories.is_monotonic_increasing:
            return pd.Index(sorted(labels, key=_natural))
        return labels[distinct.cat.codes.to_numpy().argsort()]
    try:
        return labels.sort_values()
    except TypeError:
        raise ValueError("time mixes labels of kinds that cannot be ordered.") from None


def matched(known: Any, labels: pd.Index) -> tuple[Array, Array]:
    """Each label's place among the known periods or -1, and if it comes after them.

    A label is after them unless it says otherwise.
    """
    known = pd.Index(known)
    own, text = ([str(label) for label in index] for index in (known, labels))
    places, count = pd.Index(own).get_indexer(text), len(own)
    moments = _moments(own + text) if (places < 0).any() else None
    if moments is not None and moments[:count].is_unique:
        places = moments[:count].get_indexer(moments[count:])
        is_after = np.asarray(moments[count:] > moments[:count].max())
    else:
        is_after = places < 0
    shapes = [{re.sub(r"\d+", "0", label) for label in group} for group in (own, text)]
    is_unplaced = (places < 0) & (moments is None or ~is_after)
    if is_unplaced.any() and shapes[1] - shapes[0] and _moments(own) is not None:
        raise ValueError(
            f"The periods {listed(labels[is_unplaced])} are not of the kind that the "
            f"fit had, such as {known[-1]}. Label them as in the fit."
        )
    return places, is_after


class Timeline(NamedTuple):
    """Periods in their order and as they are stored, and their steps from the first."""

    labels: Any
    places: Array

    @classmethod
    def of(cls, time: pd.Series, *, allows_gaps: bool) -> Self:
        periods = periods_of(time)
        if _is_ordered(time):
            if _contradicts(periods):
                raise ValueError(
                    f"The order of time's categories, {listed(periods)}, is not that "
                    "of their labels. List them in their order with categories=, or "
                    "pass the plain labels."
                )
            clocks = [time.cat.categories.get_indexer(periods)]
        elif (moments := _moments(periods)) is None or not moments.is_unique:
            raise ValueError(
                f"The periods {listed(periods)} have no clear order or spacing, which "
                f"a lag in time needs. {_WAY_OUT}"
            )
        else:
            clocks = _clocks(periods, moments)
        places = _places(clocks)
        if places is None or not (allows_gaps or places[-1] < len(places)):
            gap = int(np.diff(clocks[0] if places is None else places).argmax())
            raise ValueError(
                f"The periods are unevenly spaced: the gap from {periods[gap]} to "
                f"{periods[gap + 1]} is longer than others, so a lag would not have "
                f"one meaning. Keep evenly spaced periods. {_WAY_OUT}"
            )
        return cls(plain_labels(periods), places)

    def places_of(self, time: pd.Series) -> Array:
        """Each row's step. Periods that are new must continue the known ones."""
        periods = periods_of(time)
        found, is_after = matched(self.labels, periods)
        places, is_new = self.places[found], found < 0
        if is_new.any():
            new = self._continued(periods[is_new], is_after[is_new], time)
            if new is None:
                raise ValueError(
                    f"The periods {listed(periods[is_new])} do not follow "
                    f"{pd.Index(self.labels)[-1]}, the last of the fit, in its own "
                    "steps. Labels that do not say so plainly need an ordered "
                    "Categorical that has the old periods and the new among its "
                    "categories."
                )
            places[is_new] = new
        return places[periods.get_indexer(time.tolist())]

    def _continued(
        self, new: pd.Index, is_after: Array, time: pd.Series
    ) -> Array | None:
        """The steps of new periods: by their categories, or else by their labels."""
        known, count = [str(own) for own in pd.Index(self.labels)], len(self.labels)
        labels = pd.Index(known + [str(own) for own in new])
        counts: list[Any] = []
        if _is_ordered(time):
            codes = pd.Index(list(map(str, time.cat.categories))).get_indexer(labels)
            counts += [(codes, None)] * bool((codes >= 0).all())
        if (moments := _moments(labels)) is not None:
            counts.append((moments, labels))
        for values, text in counts:
            order = np.argsort(values)
            clocks = (
                [values[order]] if text is None else _clocks(text[order], values[order])
            )
            for clock in clocks:
                places = _in_steps(clock[np.argsort(order)], self.places)
                if places is not None:
                    return places[count:]
        if moments is None or not is_after.all():
            return None
        # Uneven periods that were declared successive go on so.
        own = _places(_clocks(known, moments[:count]))
        is_declared = own is None or not np.array_equal(own, self.places)
        return self.places[-1] + 1 + np.arange(len(new)) if is_declared else None


def _in_steps(clock: Array, known: Array) -> Array | None:
    """A clock's readings as whole steps, if its first ones are then the known steps."""
    length = float(clock[len(known) - 1] - clock[0])
    places = (clock - clock[0]) * (known[-1] / length if length else np.nan)
    whole = places.round()
    is_whole = np.abs(places - whole).max() < 0.05 and len(set(whole)) == len(whole)
    is_same = is_whole and np.array_equal(whole[: len(known)], known)
    return whole.astype(int) if is_same else None
