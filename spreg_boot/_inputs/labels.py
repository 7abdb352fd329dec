"""Whether two lists of labels name the same rows, and in which order.

Labels are compared as text, and all-digit ones without their leading zeros, since files
turn the county 01001 into the number 1001 and back into "1001".
"""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._exceptions import AlignmentWarning, warn
from .._types import Array
from .frames import listed

_DIGITS = re.compile(r"0*(\d+)(?:\.0+)?")


def _keys(labels: pd.Index) -> pd.Index:
    text = pd.Index([str(label) for label in labels.tolist()], dtype=object)
    if labels.dtype.kind in "iu":
        return text
    bare = text.map(lambda key: found[1] if (found := _DIGITS.fullmatch(key)) else key)
    return bare if bare.is_unique else text  # "01" and "1" may both be labels


def _counts(labels: pd.Index, first: int) -> pd.Index:
    return _keys(pd.RangeIndex(first, first + len(labels)))


def is_positional(labels: Any) -> bool:
    """Whether they only count the rows, from zero."""
    labels = pd.Index(labels)
    if labels.dtype.kind in "iu":
        return labels.equals(pd.RangeIndex(len(labels)))
    return _keys(labels).equals(_counts(labels, 0))


def _are_row_numbers(one: pd.Index, other: pd.Index) -> bool:
    """Whether one list may only number its rows, so that an overlap is chance.

    Files of weights count from one, and a filtered frame keeps its old row numbers.
    """
    keys = _keys(one)
    if keys.isin(_counts(one, 0)).all():
        return True
    is_filtered = other.dtype.kind in "iu" and other.is_monotonic_increasing
    return is_filtered and keys.equals(_counts(one, 1))


def may_be_row_numbers(labels: pd.Index, ids: pd.Index) -> bool:
    """Whether labels that are all among more ids may be so by chance.

    A fresh index counts the rows. A filtered one counts those of the whole frame from
    zero, where a file of weights counts them from one.
    """
    if is_positional(labels):
        return True
    counts_from_one = _keys(ids).isin(_counts(ids, 1)).all()
    return labels.dtype.kind in "iu" and counts_from_one and labels.max() < len(ids)


class Match(NamedTuple):
    """``places`` has each wanted label's place among the given ones, or else -1."""

    given: pd.Index
    wanted: pd.Index
    places: Array

    @property
    def is_whole(self) -> bool:
        return len(self.given) == len(self.wanted) and bool((self.places >= 0).all())

    @property
    def is_in_order(self) -> bool:
        """Whether the labels that both have stand in the same places."""
        found = self.places >= 0
        return bool((self.places[found] == np.flatnonzero(found)).all())

    @property
    def is_permuted(self) -> bool:
        return self.is_whole and not self.is_in_order

    @property
    def is_partial(self) -> bool:
        """Whether some labels match and others do not, as when one is misspelt.

        Numbers can match by chance, so most of them must.
        """
        if self.is_whole:
            return False
        if not all(key.isdigit() for key in _keys(self.wanted[self.places >= 0])):
            return True
        if np.sum(self.places >= 0) <= min(len(self.given), len(self.wanted)) / 2:
            return False
        sides = self.given, self.wanted
        return not (_are_row_numbers(*sides) or _are_row_numbers(*sides[::-1]))

    @property
    def only_wanted(self) -> pd.Index:
        return self.wanted[self.places < 0]

    @property
    def only_given(self) -> pd.Index:
        return self.given.delete(self.places[self.places >= 0])

    def differences(self, given: str, wanted: str) -> str:
        """A sentence that names the odd labels. The arguments name the two lists."""
        return (
            f"Some labels match, but {listed(self.only_given) or 'none'} of {given} "
            f"and {listed(self.only_wanted)} of {wanted} do not."
        )


def match(given: Any, wanted: Any) -> Match:
    """A label that is repeated matches in its first place alone."""
    given, wanted = pd.Index(given), pd.Index(wanted)
    if given.equals(wanted):
        return Match(given, wanted, np.arange(len(given)))
    own, theirs = _keys(given), _keys(wanted)
    firsts = np.flatnonzero(~own.duplicated())
    found = own[firsts].get_indexer(theirs)
    is_found = (found >= 0) & ~theirs.duplicated()
    return Match(given, wanted, np.where(is_found, np.append(firsts, -1)[found], -1))


def _check_places(found: Match, names: tuple[str, str]) -> None:
    """Labels that cannot be matched must not show that the rows are out of step."""
    if found.is_whole or found.is_in_order:
        return
    if found.is_partial or set(found.given) == set(found.wanted):
        odd = found.differences(*names) if found.given.is_unique else "Labels repeat."
        raise ValueError(
            f"The rows of {names[0]} and of {names[1]} cannot be matched by label, and "
            "their labels are out of step, as when rows were dropped from each apart. "
            f"{odd} Take both from one frame, or pass arrays to match them by position."
        )


def check_together(y: Any, x: Any, name: str = "x") -> None:
    """The indexes of y and of another argument that has been put in y's order."""
    if y is None or x is None:
        return
    found = match(y, x)
    if not (found.is_whole or is_positional(y) or is_positional(x)):
        _check_places(found, ("y", name))
        odd = f" {found.differences('y', name)}" if found.is_partial else ""
        warn(
            f"The indexes of y and {name} differ.{odd} Rows are matched by position, "
            "as in spreg. Take both from one frame.",
            AlignmentWarning,
        )


def in_order_of(values: Any, labels: pd.Index | None) -> Any:
    """A Series or a frame in the order of these labels, if it has them in another."""
    if labels is None or not isinstance(values, pd.Series | pd.DataFrame):
        return values
    found = match(values.index, labels)
    return values.iloc[found.places] if found.is_permuted else values


def order_by_label(
    labels: pd.Index | None, wanted: pd.Index, what: str
) -> Array | None:
    """Where each wanted label stands among these, if they are in another order.

    Labels that cannot be matched draw a warning, unless they only count the rows.
    """
    if labels is None or len(labels) != len(wanted):
        return None
    found = match(labels, wanted)
    if not (found.is_whole or is_positional(labels)):
        if not is_positional(wanted):
            _check_places(found, (what, "the data"))
        odd = f" {found.differences('its own', 'the rows')}" if found.is_partial else ""
        warn(
            f"{what} has other labels than the rows that it goes with, or repeats "
            f"them, so it is matched by position.{odd} Give both the same unique "
            "index.",
            AlignmentWarning,
        )
    return found.places if found.is_permuted else None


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
