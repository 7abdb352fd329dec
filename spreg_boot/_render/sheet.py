"""What a table says, apart from how text, HTML and LaTeX show it."""

import re
from collections.abc import Callable
from math import floor, isfinite, isnan, log10
from typing import Any, NamedTuple

import numpy as np


class Section(NamedTuple):
    """Rows of cells under a heading. ``marked`` rows stand out where they can."""

    heading: str
    rows: list[tuple[str, ...]]
    marked: frozenset[int] = frozenset()


class Sheet(NamedTuple):
    """``sides`` has an "l" or an "r" for each column.

    With ``spans``, each of the ``columns`` is a heading over that many of them.
    """

    title: str
    header: list[str]
    columns: tuple[str, ...]
    sides: str
    sections: list[Section]
    footer: list[str]
    spans: tuple[int, ...] = ()
    lead: str = ""  # the conclusion, which comes before all else


def number(value: float, digits: int = 4) -> str:
    """Fixed point, unless that would hide the value or overflow its column."""
    plain = (
        value == 0 or not isfinite(value) or 10.0 ** (1 - digits) <= abs(value) < 1e7
    )
    return f"{value:.{digits}f}" if plain else f"{value:.{min(digits, 4)}e}"


def number_format(values: Any, errors: Any, digits: int = 3) -> Callable[[float], str]:
    """One format for all of these values, so that their columns line up.

    It is fixed point, with more decimals if the smallest of their standard ``errors``
    would have fewer than two digits, unless the values are too far apart for that.
    """
    sizes, errors = (np.abs(np.ravel(np.asarray(v, float))) for v in (values, errors))
    errors = errors[np.isfinite(errors) & (errors > 1e-300)]
    digits = max(digits, 1 - floor(log10(errors.min(initial=1))))
    if digits > 7 or digits + log10(sizes[np.isfinite(sizes)].max(initial=1)) > 10:
        return "{:.2e}".format
    return lambda value: f"{value:z.{digits}f}"


def in_sentence_case(title: str) -> str:
    """A title in capitals as plain words, with its abbreviations kept."""
    known = r"\b(sarar|mess|sar|slx|ols|gm|gmm|ml|qml|wx|x|2sls)\b"
    words = re.sub(known, lambda match: match[0].upper(), title.lower())
    return words.replace("durbin", "Durbin")


def fixed(value: float, digits: int = 3) -> str:
    """Fixed point for a statistic, whose small values are as good as zero."""
    return f"{value:.{digits}f}" if isnan(value) or abs(value) < 1e8 else f"{value:.3e}"


def p_text(p: float, floor: float = 0.0) -> str:
    """A p-value. One at the least that its draws allow is shown as a bound."""
    if isnan(p):
        return "-"
    if p <= floor * (1 + 1e-9) and floor > 0:
        return f"<={max(floor, 1e-4):.4f}"
    return "<0.0001" if p < 1e-4 else f"{p:.4f}"


def footnotes(notes: list[str]) -> tuple[list[str], list[str]]:
    """Each row's mark, and the numbered notes. Rows with one note share it."""
    distinct = list(dict.fromkeys(filter(None, notes)))
    marks = [f"[{distinct.index(note) + 1}]" if note else "" for note in notes]
    return marks, [f"[{j}] {note}" for j, note in enumerate(distinct, 1)]


def in_words(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


DRAWS = {
    "iid": "resampled residuals",
    "normal": "normal errors",
    "rademacher": "residuals with random signs",
    "mammen": "residuals with Mammen's multipliers",
}
