"""What the text, HTML and LaTeX views of the diagnostics all say.

The brief sheet has a line for each test, with its equal-variance and its robust p-value
side by side. The long one has a section for each form.
"""

import re
from collections.abc import Iterator
from math import isnan
from typing import Protocol

from .._bootstrap import pvalues
from .._render.sheet import DRAWS, Section, Sheet, fixed, footnotes, in_words, p_text
from .._render.text import wrapped
from .._scores.forms import FORMS
from .catalogue import described
from .full_fits import is_fallback
from .row import Row, disagrees

TITLE = "Bootstrap diagnostics for spatial dependence"
_DISAGREE = "!"
_SIGNS = "+ or - is the sign of the dependence."
_SCHEMES = {
    "uu": "each test's full model",
    "rr": "the null model",
    "ur": "each test's full model, with the null's residuals",
    "ru": "the null model, with each full model's residuals",
    "uf": "each test's full model, tested at its own estimates",
}
_TAILS = {
    "two-sided": "two-sided",
    "symmetric": "two-sided, by the statistic's square",
    "greater": "one-sided, for positive dependence",
    "less": "one-sided, for negative dependence",
}


class Result(Protocol):
    B: int
    seed: int
    scheme: str
    alternative: str
    null: str
    notes: list[str]

    def __iter__(self) -> Iterator[Row]: ...


def bootstrap_p(row: Row) -> str:
    floor = pvalues.smallest(len(row.null_distribution) - row.failed, row.alternative)
    return p_text(row.p_bootstrap, floor)


def _cells(row: Row, bootstrapped: bool, marks: str) -> tuple[str, ...]:
    test = described(row.test)
    return (
        test.label,
        fixed(row.statistic, 4) if test.shows_statistic else str(row.df),
        fixed(row.z if test.shows_statistic else row.statistic),
        p_text(row.p_asymptotic),
        bootstrap_p(row) if bootstrapped else "-",
        ("+" if row.z > 0 else "-" if row.z < 0 else "") + marks,
    )


def _method(result: Result, drawn: list[Row]) -> str:
    kinds: dict[str, str] = {}
    for row in drawn:
        if kinds.setdefault(row.form, row.resampling) != row.resampling:
            kinds[row.test] = row.resampling
    draws = in_words([f"{DRAWS[kind]} for {name}" for name, kind in kinds.items()])
    fits = list(dict.fromkeys(row.full for row in drawn if row.full != "none"))
    source = (
        f"{_SCHEMES[result.scheme]} (fitted by {in_words(fits)})"
        if fits
        else _SCHEMES["rr"]
    )
    return f"Draws are {draws}. They come from {source}."


def _settings(result: Result) -> str:
    draws = (
        f"B = {result.B}, seed = {result.seed}" if result.B else "B = 0 (no bootstrap)"
    )
    upper = list(dict.fromkeys(row.test for row in result if described(row.test).tail))
    if all(row.test in upper for row in result):
        return f"{draws}, {_TAILS['greater']}"
    exception = f" ({in_words(upper)} one-sided)" if upper else ""
    return f"{draws}, {_TAILS[result.alternative]}{exception}"


def long_sheet(result: Result) -> Sheet:
    rows = list(result)
    header = [f"Null model: {result.null}", _settings(result)]
    marks, footer = footnotes([row.note for row in rows])
    sections = []
    for form in dict.fromkeys(row.form for row in rows):
        own = [pair for pair in zip(rows, marks, strict=True) if pair[0].form == form]
        cells = [
            _cells(row, result.B > 0, _DISAGREE + mark if disagrees(row) else mark)
            for row, mark in own
        ]
        marked = frozenset(j for j, (row, _) in enumerate(own) if disagrees(row))
        sections.append(Section(f"{form}: {FORMS[form].title}", cells, marked))
    if any(map(disagrees, rows)):
        footer.insert(
            0, f"{_DISAGREE} The two p-values lead to different decisions at 5%."
        )
    footer += [_SIGNS] * any(row.df == 1 for row in rows) + result.notes
    if drawn := [row for row in rows if row.resampling]:
        footer.append(_method(result, drawn))
    has_i = any(described(row.test).shows_statistic for row in rows)
    columns = (
        "Test",
        "I or df" if has_i else "df",
        "Value",
        "Asymptotic p",
        "Bootstrap p",
        "",
    )
    return Sheet(TITLE, header, columns, "lrrrrl", sections, footer)


def how_to_read(result: Result) -> list[str]:
    if not result.B:
        return []
    advice = "A small bootstrap p says that the model lacks the tested terms."
    classic = {row.test for row in result if row.form == "classic"}
    if any(row.form == "het" and row.test in classic for row in result):
        advice += " If the classic and het rows differ, believe het."
    return [advice]


def _format(cells: tuple[str, ...]) -> str:
    """The first four columns are where spreg has them."""
    label, df, value, asymptotic, bootstrap, marks = cells
    return (
        f"{label:<27}{df:>{8 if len(df) < 3 else 10}}".ljust(37)
        + f"{value:>13}{asymptotic:>17}{bootstrap:>11} {marks}"
    ).rstrip()


def long_lines(result: Result) -> list[str]:
    sheet, rows = long_sheet(result), list(result)
    lines = wrapped(sheet.header + how_to_read(result))
    for form, section in zip(
        dict.fromkeys(r.form for r in rows), sheet.sections, strict=True
    ):
        has_i = any(described(r.test).shows_statistic for r in rows if r.form == form)
        lines += ["", f"- {section.heading} -"]
        lines.append(
            _format(
                ("TEST", "MI/DF" if has_i else "DF", "VALUE", "PROB", "BOOT PROB", "")
            )
        )
        lines += map(_format, section.rows)
    return lines + (["", *wrapped(sheet.footer)] if sheet.footer else [])


def pairs_of(result: Result) -> dict[str, tuple[Row, Row | None]]:
    """Each test's two default rows. Empty if there are other forms, or no draws."""
    by_test: dict[str, list[Row]] = {}
    for row in result:
        by_test.setdefault(row.test, []).append(row)
    pairs: dict[str, tuple[Row, Row | None]] = {}
    for test, (plain, *others) in by_test.items():
        robust = others[0] if others else None
        if not described(test).is_in_all and pairs:  # it has the robust form alone
            pairs[test] = plain, plain
            continue
        if FORMS[plain.form].any_variances or [r.form for r in others] not in (
            [],
            ["het"],
        ):
            return {}
        pairs[test] = plain, robust
    return pairs if result.B and any(robust for _, robust in pairs.values()) else {}


def _brief_note(rows: tuple[Row | None, ...]) -> str:
    """What a reader must know of a test. How its draws were made is for the details."""
    sentences = (
        sentence
        for row in rows
        if row is not None
        for sentence in re.split(r"(?<=\.) (?=[A-Z])", row.note)
    )
    return " ".join(s for s in dict.fromkeys(sentences) if s and not is_fallback(s))


def brief_sheet(result: Result) -> Sheet:
    pairs = pairs_of(result)
    marks, footer = footnotes([_brief_note(pair) for pair in pairs.values()])
    cells: list[tuple[str, ...]] = []
    marked = set()
    for (plain, robust), mark in zip(pairs.values(), marks, strict=True):
        # The reader is told to believe the het p, so it is the one that reverses.
        has_robust = robust is not None and not isnan(robust.p_bootstrap)
        if disagrees(robust if robust and has_robust else plain, plain):
            marked.add(len(cells))
            mark = _DISAGREE + mark
        own = _cells(plain, True, mark)
        boot = "-" if plain is robust else own[-2]
        cells.append((*own[:-2], boot, bootstrap_p(robust) if robust else "-", own[-1]))
    legend = (
        "The het p allows for unequal variances: believe it where it differs from the "
        f"classic one. {_SIGNS}"
    )
    if any(described(test).held for test in pairs):
        legend += " A test named robust allows for the other term, if that is weak."
    if marked:
        legend += f" {_DISAGREE} marks a decision that the bootstrap reverses."
    has_i = any(described(test).shows_statistic for test in pairs)
    columns = (
        "Test",
        "I or df" if has_i else "df",
        "Value",
        "Asympt. p",
        "Boot p",
        "Het boot p",
        "",
    )
    header = [f"Null model: {result.null}. {_settings(result)}."]
    section = Section("", cells, frozenset(marked))
    return Sheet(
        TITLE, header, columns, "lrrrrrl", [section], [legend, *footer, *result.notes]
    )


def brief_lines(result: Result) -> list[str]:
    sheet = brief_sheet(result)
    df = "MI/DF" if sheet.columns[1] != "df" else "DF"
    heading = "TEST", df, "VALUE", "PROB", "BOOT PROB", "HET BOOT PROB", ""
    lines = [
        "{:<27}{:>7} {:>8}{:>8}{:>10}{:>17} {}".format(*cells).rstrip()
        for cells in (heading, *sheet.sections[0].rows)
    ]
    header = f"{sheet.header[0]} More in .details."
    return wrapped([header]) + lines + wrapped(sheet.footer)
