"""What the text, HTML and LaTeX tables all say."""

from collections.abc import Iterator
from math import isnan
from typing import NamedTuple, Protocol

from .._scores.catalogue import TESTS
from .row import Row, disagrees

TITLE = "BOOTSTRAP DIAGNOSTICS FOR SPATIAL DEPENDENCE"
_FORM_TITLES = {
    "classic": "equal variances",
    "standardized": "equal variances, exactly centred",
    "opg": "outer product, depends on row order",
    "standardized_opg": "any variances, depends on row order",
    "het_opg": "any variances, depends on row order",
    "het": "robust to heteroskedasticity",
}


class Result(Protocol):
    B: int
    seed: int
    scheme: str
    alternative: str
    null: str
    notes: list[str]

    def __iter__(self) -> Iterator[Row]: ...


class Line(NamedTuple):
    """A row's cells, as text."""

    label: str
    df: str
    value: str
    p_asymptotic: str
    p_bootstrap: str
    marks: str


class Table(NamedTuple):
    """``sections`` maps (form, heading) to lines."""

    header: list[str]
    sections: dict[tuple[str, str], list[Line]]
    footer: list[str]


def _number(value: float, digits: int) -> str:
    if isnan(value):
        return "nan"
    return f"{value:.{digits}f}" if abs(value) < 1e8 else f"{value:.3e}"


def _line(row: Row, bootstrapped: bool, marks: str) -> Line:
    is_moran = row.test == "moran"  # as in spreg: I under MI/DF, and z under VALUE
    return Line(
        TESTS[row.test].label,
        _number(row.statistic, 4) if is_moran else str(row.df),
        _number(row.z if is_moran else row.statistic, 3),
        _number(row.p_asymptotic, 4),
        _number(row.p_bootstrap, 4) if bootstrapped else "-",
        marks,
    )


def tabulate(result: Result) -> Table:
    rows = list(result)
    notes = list(dict.fromkeys(row.note for row in rows if row.note))
    header = [f"Null model: {result.null}"]
    if result.B:
        header.append(
            f"B = {result.B}, seed = {result.seed}, scheme = {result.scheme}, "
            f"alternative = {result.alternative}"
        )
    else:
        header.append(f"B = 0 (no bootstrap), alternative = {result.alternative}")

    sections = {}
    for form in dict.fromkeys(row.form for row in rows):
        own = [row for row in rows if row.form == form]
        heading = _FORM_TITLES[form]
        if drawn := [row for row in own if row.resampling]:
            sources = ", ".join(dict.fromkeys(row.full for row in drawn))
            heading += f"; {drawn[0].resampling} resampling; full model: {sources}"
        sections[form, heading] = [
            _line(
                row,
                result.B > 0,
                ("*" if disagrees(row) else "")
                + (f"[{notes.index(row.note) + 1}]" if row.note else ""),
            )
            for row in own
        ]

    footer = [f"[{number}] {note}" for number, note in enumerate(notes, 1)]
    if any(map(disagrees, rows)):
        footer.insert(0, "* The bootstrap and asymptotic p-values disagree at 5%.")
    return Table(header, sections, footer + result.notes)
