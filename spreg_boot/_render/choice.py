"""Choose a table's rows by variables, columns or terms, and how they are shown."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._inputs import options
from .._inputs.frames import listed
from .._inputs.spelling import as_named
from .levels import folded
from .sheet import number_format

_LAG = re.compile(r"^W\d*_")
_LEVEL = re.compile(r"\[[^\]]*\]+(?=:|$)")
# A formula's column for one level of a category, but no interaction.
_DUMMY = re.compile(r"C\((\w+)[^:]*\)\[[^\]]*\]|(\w+)\[T\.[^\]]*\]")


def categories(rows: Iterable[str]) -> list[str]:
    """The variables that these rows hold dummies of, spatial lags aside."""
    matches = (_DUMMY.fullmatch(row) for row in rows if not _LAG.match(row))
    return list(dict.fromkeys(match[1] or match[2] for match in matches if match))


def _is_of(row: str, name: str) -> bool:
    """Whether a row is this column, belongs to this term, or reads this variable."""
    for own in (row, _LAG.sub("", row)):
        term = _LEVEL.sub("", own)
        # A plain column may have any name, so only a formula's are taken apart.
        parts = term.split(":")
        words = [
            w
            for part in parts
            if "(" in part
            for w in re.findall(r"`([^`]*)`|(\w+)(?![\w(.])", part)
        ]
        if name in (own, term, *parts, *map("".join, words)):
            return True
    return False


def _names(argument: str, given: Any) -> list[str] | None:
    if given is None:
        return None
    names = [given] if isinstance(given, str) or not np.iterable(given) else list(given)
    if not all(isinstance(name, str) for name in names):
        raise TypeError(f"{argument} must be a name or a list of names, not {given!r}.")
    return names


def _matching(
    argument: str, names: list[str], rows: list[str], known: list[str]
) -> set[str]:
    found: set[str] = set()
    for name in (as_named(name, known) for name in names):
        own = {row for row in known if _is_of(row, name)}
        # pandas.get_dummies names its columns state_AL, state_AZ and so on.
        own = own or {row for row in known if _LAG.sub("", row).startswith(f"{name}_")}
        if not own:
            raise ValueError(
                f"{argument} names {name!r}, which is no variable, column or term "
                f"here. The rows are: {listed(known, 40)}."
            )
        found |= own
    return found & set(rows)


class Choice:
    """``keep`` and ``drop``: None, a name, or any iterable of names."""

    def __init__(
        self, keep: Any = None, drop: Any = None, digits: Any = None, rename: Any = None
    ) -> None:
        self.keep = _names("keep", keep)
        self.drop = _names("drop", drop)
        self.digits = None if digits is None else options.count("digits", digits)
        self.rename = dict(rename) if isinstance(rename, Mapping | pd.Series) else {}
        is_text = all(isinstance(name, str) for name in self.rename.values())
        if not is_text or not (
            rename is None or isinstance(rename, Mapping | pd.Series)
        ):
            raise TypeError(
                f"rename must be a dict from names to text, not {rename!r}."
            )

    def number_format(
        self, values: Any, errors: Any, digits: int = 3
    ) -> Callable[[float], str]:
        """With the chosen decimals, or else with as many as the errors need."""
        if self.digits is None:
            return number_format(values, errors, digits)
        return lambda value: f"{value:z.{self.digits}f}"

    def name(self, row: str) -> str:
        """A row's new name. A spatial lag with none follows its variable."""
        names = {
            as_named(old, [row, _LAG.sub("", row)]): new
            for old, new in self.rename.items()
        }
        lag = _LAG.match(row)
        if row not in names and lag and row[lag.end() :] in names:
            return f"{lag[0][:-1]} {names[row[lag.end() :]]}"
        return names.get(row, row)

    def in_words(self, text: str) -> str:
        """With the new names, for those old ones that can be no ordinary word."""
        names = sorted(map(str, self.rename), key=len, reverse=True)
        known = "|".join(re.escape(old) for old in names if "_" in old or "(" in old)
        pattern = rf"(?<![\w(])(?:{known})(?![\w(])"
        return re.sub(pattern, lambda old: self.rename[old[0]], text) if known else text

    def rows(
        self, rows: Iterable[str], known: Iterable[str] = (), always: Iterable[str] = ()
    ) -> list[str]:
        """The chosen rows, in their own order.

        A name may also match one of the ``known`` rows of other tables. The rows in
        ``always`` stay unless they are dropped.
        """
        rows = list(rows)
        known = list(dict.fromkeys([*rows, *known]))
        chosen = set(rows)
        if self.keep is not None:
            chosen = _matching("keep", self.keep, rows, known) | set(always)
        if self.drop is not None:
            chosen -= _matching("drop", self.drop, rows, known)
        return [row for row in rows if row in chosen]

    def printed(self, rows: Iterable[str], levels: dict[str, list[str]]) -> list[str]:
        """Chosen rows, less the dummies of many ``levels`` unless they were kept."""
        hidden = folded(levels) if self.keep is None else ()
        return [row for row in rows if row not in hidden]


def left_out(
    rows: Iterable[str],
    shown: Iterable[str],
    levels: dict[str, list[str]] | None = None,
) -> list[str]:
    """A note on the rows of a model that its table does not show, by their terms."""
    shown = set(shown)
    term_of = {row: term for term, own in (levels or {}).items() for row in own}
    terms = Counter(
        term_of.get(row) or _LEVEL.sub("", row) for row in rows if row not in shown
    )
    names = [
        f"{term} ({count} columns)" if count > 1 else term
        for term, count in terms.items()
    ]
    return [f"In the model but not shown: {listed(names, 8)}."] if names else []


EVERYTHING = Choice()
