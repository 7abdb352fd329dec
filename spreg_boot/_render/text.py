"""A sheet as text, and its place in spreg's summary."""

import re
from textwrap import wrap

import numpy as np

from .sheet import Sheet

# The width of spreg's own report, which our blocks go into.
WIDTH = 84
RULE = "-" * WIDTH
END = "=" * 32 + " END OF REPORT " + "=" * 37


def wrapped(paragraphs: list[str]) -> list[str]:
    return [
        line
        for paragraph in paragraphs
        for line in wrap(
            paragraph, WIDTH, subsequent_indent="  ", break_on_hyphens=False
        )
    ]


def _headings(sheet: Sheet, widths: list[int], gap: str) -> str:
    """Each heading of a grid starts over the first of its columns."""
    line, starts = "", np.cumsum([0, *sheet.spans])
    for heading, start in zip(sheet.columns, starts, strict=False):
        line = line.ljust(sum(widths[:start]) + len(gap) * start) + heading.upper()
    return line


def table_lines(sheet: Sheet) -> list[str]:
    """The table alone, with columns as wide as their cells need."""
    rows = [row for section in sheet.sections for row in section.rows]
    sized = rows if sheet.spans else [sheet.columns, *rows]
    widths = [max(map(len, column)) for column in zip(*sized, strict=True)]
    gap = " " * min(4, max(1, (WIDTH - sum(widths)) // max(len(widths) - 1, 1)))

    def line(cells: tuple[str, ...]) -> str:
        parts = zip(cells, widths, sheet.sides, strict=True)
        padded = (c.ljust(n) if side == "l" else c.rjust(n) for c, n, side in parts)
        return gap.join(padded).rstrip()

    if sheet.spans:
        gap = " "
        stops = np.cumsum(sheet.spans)
        for heading, count, stop in zip(sheet.columns, sheet.spans, stops, strict=True):
            room = sum(widths[stop - count : stop]) + count - 1
            widths[stop - 1] += max(len(heading) - room, 0) + 1
        lines = [_headings(sheet, widths, gap)]
    else:
        lines = [line(tuple(map(str.upper, sheet.columns)))]
    for section in sheet.sections:
        if section.heading:
            lines.append(f"- {section.heading} -")
        lines += map(line, section.rows)
    return lines


def lines_of(sheet: Sheet) -> list[str]:
    """All but the title."""
    lines = wrapped([sheet.lead, *sheet.header]) + table_lines(sheet)
    return [*lines, "", *wrapped(sheet.footer)] if sheet.footer else lines


def block(title: str, lines: list[str]) -> str:
    return "\n".join([title.upper(), RULE, *lines, RULE])


def attached(summary: str) -> list[str]:
    """The blocks that ``attach`` has put into a summary."""
    return re.findall(f"^BOOTSTRAP [A-Z ]+\n{RULE}\n.*?\n{RULE}$", summary, re.M | re.S)


def attach(model: object, text: str) -> None:
    """Put a block before the summary's last line, in place of one with its title."""
    summary = getattr(model, "summary", None)
    if not isinstance(summary, str):
        return
    opening, closing = f"\n{text.splitlines()[0]}\n{RULE}\n", f"\n{RULE}\n"
    before, found, rest = summary.partition(opening)
    summary = before + rest.partition(closing)[2] if found else summary
    head, end, tail = summary.rpartition(END)
    new = f"{head}\n{text}\n{end}{tail}" if end else f"{summary}\n{text}\n"
    model.summary = new  # type: ignore[attr-defined]
