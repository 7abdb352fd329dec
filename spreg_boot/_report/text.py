"""The text block, and its place in spreg's summary."""

from textwrap import wrap

from .table import TITLE, Line, Result, tabulate

WIDTH = 84
RULE = "-" * WIDTH
END = "=" * 32 + " END OF REPORT " + "=" * 37


def wrapped(paragraphs: list[str]) -> list[str]:
    return [
        line
        for paragraph in paragraphs
        for line in wrap(paragraph, WIDTH, subsequent_indent="  ")
    ]


def _format(line: Line) -> str:
    """The first four columns are where spreg has them."""
    return (
        f"{line.label:<27}{line.df:>{8 if len(line.df) < 3 else 10}}".ljust(37)
        + f"{line.value:>13}{line.p_asymptotic:>17}{line.p_bootstrap:>11} {line.marks}"
    ).rstrip()


def block(result: Result) -> str:
    table = tabulate(result)
    lines = [TITLE, RULE, *wrapped(table.header)]
    for (form, heading), rows in table.sections.items():
        df = "MI/DF" if rows[0].label.startswith("Moran") else "DF"
        lines += ["", *wrapped([f"- {form} - {heading}"])]
        lines.append(_format(Line("TEST", df, "VALUE", "PROB", "BOOT PROB", "")))
        lines += map(_format, rows)
    if table.footer:
        lines += ["", *wrapped(table.footer)]
    return "\n".join([*lines, RULE])


def attach(summary: str, text: str) -> str:
    """Put the block before the summary's last line, in place of any earlier block."""
    opening, closing = f"\n{TITLE}\n{RULE}\n", f"\n{RULE}\n"
    before, found, rest = summary.partition(opening)
    summary = before + rest.partition(closing)[2] if found else summary
    head, end, tail = summary.rpartition(END)
    if not end:
        return f"{summary}\n{text}\n"
    return f"{head}\n{text}\n{end}{tail}"
