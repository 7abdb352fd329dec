"""What a table says, apart from how text, HTML and LaTeX show it."""

from math import isfinite, isnan
from typing import NamedTuple


class Section(NamedTuple):
    """Rows of cells under a heading. ``marked`` rows stand out where they can."""

    heading: str
    rows: list[tuple[str, ...]]
    marked: frozenset[int] = frozenset()


class Sheet(NamedTuple):
    """``sides`` has an "l" or an "r" for each column."""

    title: str
    header: list[str]
    columns: tuple[str, ...]
    sides: str
    sections: list[Section]
    footer: list[str]


def number(value: float, digits: int = 4) -> str:
    """Fixed point, unless that would hide the value or overflow its column."""
    plain = (
        value == 0 or not isfinite(value) or 10.0 ** (1 - digits) <= abs(value) < 1e7
    )
    return f"{value:.{digits}f}" if plain else f"{value:.{min(digits, 4)}e}"


def fixed(value: float, digits: int = 3) -> str:
    """Fixed point for a statistic, whose small values are as good as zero."""
    return f"{value:.{digits}f}" if isnan(value) or abs(value) < 1e8 else f"{value:.3e}"


def p_text(p: float, floor: float = 0.0) -> str:
    """A p-value. One at the least that its draws allow is shown as a bound."""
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
