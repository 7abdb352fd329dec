"""A sheet as HTML and as LaTeX. Every piece of text is escaped."""

import re
from html import escape
from itertools import filterfalse

from .sheet import Sheet

_LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": "$<$",
        ">": "$>$",
        "|": r"\textbar{}",
        "[": "{[}",  # or it would be an argument to the line break before it
        "*": "{*}",
    }
)
_CELL = "padding:2px 10px;white-space:nowrap"
_MARKED = "background:rgba(230,159,0,.2)"
_NEGATIVE = re.compile(r"^-(?=\d|\$\\infty)")
_INFINITE = re.compile(r"^(-?)inf$")
# A sentence on what to call next is for the analyst, and not for a paper's readers.
_NEXT_CALL = re.compile(
    r"bootstrap\(model, w\)|report impacts\(\)|let bootstrap|with compare\.$"
)
# For maketables, which passes names to LaTeX as they are.
_HARMLESS = str.maketrans(
    {"_": " ", "&": " and ", "%": " pct", "#": " no. ", "$": " USD ", "\\": "/"}
    | {"{": "(", "}": ")", "^": "**", "<": " below ", ">": " above ", "|": " or "}
)
# Signs whose meaning depends on what stands beside them.
_IN_WORDS = {
    ">=|=>": " at least ",
    "<=|=<": " at most ",
    "<>": " not ",
    "-+>": " to ",
    r"(?<=\d)\s*~(?=\s*\d)": " to ",
    r"~(?=\s*\d)": " about ",
    "~": " not ",
}


def harmless(name: str) -> str:
    """A name that means the same in HTML, LaTeX and Word without any escaping."""
    for pattern, words in _IN_WORDS.items():
        name = re.sub(pattern, words, name)
    return " ".join(name.translate(_HARMLESS).split())


def with_harmless_levels(name: str) -> str:
    level = r"(\[(?:T\.)?)(.*?)(?=\](:|$| \())"
    return re.sub(level, lambda found: found[1] + harmless(found[2]), name)


def _html_text(text: str) -> str:
    """Notebooks would read text between dollar signs as mathematics."""
    return escape(text).replace("$", "<span>$</span>")


def html(sheet: Sheet) -> str:
    sides = ["left" if side == "l" else "right" for side in sheet.sides]

    def cells(values: tuple[str, ...], tag: str, style: str = "") -> str:
        content = "".join(
            f'<{tag} style="text-align:{side};{_CELL}">{_html_text(v)}</{tag}>'
            for v, side in zip(values, sides, strict=True)
        )
        return f'<tr style="{style}">{content}</tr>'

    def across(text: str, style: str) -> str:
        style = (
            f"text-align:left;border-top:1px solid #888;padding:6px 10px 2px;{style}"
        )
        return f'<tr><td colspan="{len(sides)}" style="{style}">{text}</td></tr>'

    headings = (
        cells(sheet.columns, "th")
        if not sheet.spans
        else "<tr>{}</tr>".format(
            "".join(
                f'<th colspan="{count}" style="text-align:left;{_CELL}">'
                f"{_html_text(heading)}</th>"
                for count, heading in zip(sheet.spans, sheet.columns, strict=True)
            )
        )
    )
    above = [sheet.lead, *sheet.header] if sheet.lead else sheet.header
    parts = [
        '<table style="border-collapse:collapse;max-width:52em">',
        '<caption style="caption-side:top;text-align:left;color:inherit">'
        + "<br>".join([f"<b>{_html_text(sheet.title)}</b>", *map(_html_text, above)])
        + "</caption>",
        f"<thead>{headings}</thead><tbody>",
    ]
    for section in sheet.sections:
        if section.heading:
            parts.append(across(_html_text(section.heading), "font-weight:bold"))
        parts += [
            cells(row, "td", _MARKED if j in section.marked else "")
            for j, row in enumerate(section.rows)
        ]
    if sheet.footer:
        parts.append(
            across("<br>".join(map(_html_text, sheet.footer)), "font-size:90%")
        )
    return "\n".join([*parts, "</tbody></table>"])


def _latex_text(text: str) -> str:
    text = _INFINITE.sub(r"\1$\\infty$", text.translate(_LATEX))
    return _NEGATIVE.sub("$-$", text).replace("$<$=", r"$\le$")


def _tabular(sheet: Sheet) -> list[str]:
    """A ``tabular`` as wide as the text, with the lead above it and notes below."""

    def across(count: int, text: str) -> str:
        return rf"\multicolumn{{{count}}}{{@{{}}l}}{{{text}}}"

    def paragraph(sentences: list[str], size: str) -> str:
        each = re.split(r"(?<=\.) (?=[A-Z[])", " ".join(map(_sentence, sentences)))
        text = _latex_text(" ".join(filterfalse(_NEXT_CALL.search, each)))
        return rf"\par\smallskip\noindent{{{size}\raggedright {text}\par}}"

    headings = list(map(_latex_text, sheet.columns))
    if sheet.spans:
        headings = list(map(across, sheet.spans, headings))
    columns = r"@{\extracolsep{\fill}}" + "@{~}".join(sheet.sides) + "@{}"
    lines = [rf"\noindent\begin{{tabular*}}{{\linewidth}}{{{columns}}}", r"\hline"]
    lines += [" & ".join(headings) + r" \\", r"\hline"]
    for section in sheet.sections:
        if section.heading:
            text = rf"\itshape {_latex_text(section.heading)}"
            lines.append(across(len(sheet.sides), text) + r" \\")
        lines += [" & ".join(map(_latex_text, row)) + r" \\" for row in section.rows]
        lines.append(r"\hline")
    lines.append(r"\end{tabular*}")
    rows = [row for section in sheet.sections for row in section.rows]
    width = sum(max(map(len, column)) + 2 for column in zip(*rows, strict=True))
    if width > 72:  # in characters: more than fit an article's line at the usual size
        lines = [r"{\footnotesize", *lines, r"\par}"]
    if sheet.lead:
        lines.insert(0, paragraph([sheet.lead], "") + r"\smallskip")
    return [*lines, paragraph(sheet.header + sheet.footer, r"\footnotesize")]


def latex(sheets: list[Sheet], caption: str | None, label: str | None) -> str:
    """The tables, in a float if they have a caption or a label."""
    for name, value in (("caption", caption), ("label", label)):
        if not isinstance(value, str | None):
            raise TypeError(f"{name} must be text, not {value!r}.")
    if label and re.search(r"[\\{}%#~\s]", label):
        raise ValueError(f"label={label!r} has a character that LaTeX's labels cannot.")
    body = "\n\\bigskip\n".join("\n".join(_tabular(sheet)) for sheet in sheets)
    if caption is None and label is None:
        return body
    title = _latex_text(caption or sheets[-1].title)
    head = [r"\begin{table}", r"\small", rf"\caption{{{title}}}"]
    if label:
        head.append(rf"\label{{{label}}}")
    return "\n".join([*head, r"\smallskip", body, r"\end{table}"])


def _sentence(text: str) -> str:
    return text if text.endswith(".") else f"{text}."
