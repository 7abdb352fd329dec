"""A sheet as HTML and as LaTeX. Every piece of text is escaped."""

import re
from html import escape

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
_NEGATIVE = re.compile(r"^-(?=\d)")
# For maketables, which passes names to LaTeX as they are.
_HARMLESS = str.maketrans(
    {"_": " ", "&": " and ", "%": " pct", "#": " no. ", "$": " USD ", "\\": "/"}
    | {
        "{": "(",
        "}": ")",
        "^": "**",
        "~": "-",
        "<": " below ",
        ">": " above ",
        "|": "/",
    }
)


def harmless(name: str) -> str:
    """A name that means the same in HTML, LaTeX and Word without any escaping."""
    return " ".join(name.translate(_HARMLESS).split())


def _html_text(text: str) -> str:
    """Notebooks would read text between dollar signs as mathematics."""
    return escape(text).replace("$", "<span>$</span>")


def html(sheet: Sheet) -> str:
    sides = ["left" if side == "l" else "right" for side in sheet.sides]

    def cells(values: tuple[str, ...], tag: str, style: str = "") -> str:
        content = "".join(
            f'<{tag} style="text-align:{side};padding:2px 10px">{_html_text(v)}</{tag}>'
            for v, side in zip(values, sides, strict=True)
        )
        return f'<tr style="{style}">{content}</tr>'

    def across(text: str, style: str) -> str:
        style = (
            f"text-align:left;border-top:1px solid #888;padding:6px 10px 2px;{style}"
        )
        return f'<tr><td colspan="{len(sides)}" style="{style}">{text}</td></tr>'

    parts = [
        '<table style="border-collapse:collapse;max-width:52em">',
        '<caption style="caption-side:top;text-align:left;color:inherit">'
        + "<br>".join(
            [f"<b>{_html_text(sheet.title)}</b>", *map(_html_text, sheet.header)]
        )
        + "</caption>",
        f"<thead>{cells(sheet.columns, 'th')}</thead><tbody>",
    ]
    for section in sheet.sections:
        if section.heading:
            parts.append(across(_html_text(section.heading), "font-weight:bold"))
        parts += [
            cells(row, "td", "background:rgba(230,159,0,.2)" * (j in section.marked))
            for j, row in enumerate(section.rows)
        ]
    if sheet.footer:
        parts.append(
            across("<br>".join(map(_html_text, sheet.footer)), "font-size:90%")
        )
    return "\n".join([*parts, "</tbody></table>"])


def _latex_text(text: str) -> str:
    return _NEGATIVE.sub("$-$", text.translate(_LATEX)).replace("$<$=", r"$\le$")


def latex(sheet: Sheet, caption: str | None, label: str | None) -> str:
    """A ``tabular`` as wide as the text, in a float if it has a caption or a label."""
    for name, value in (("caption", caption), ("label", label)):
        if not isinstance(value, str | None):
            raise TypeError(f"{name} must be text, not {value!r}.")
    if label and re.search(r"[\\{}%#~\s]", label):
        raise ValueError(f"label={label!r} has a character that LaTeX's labels cannot.")

    def cells(values: tuple[str, ...]) -> str:
        return " & ".join(map(_latex_text, values)) + r" \\"

    def heading(text: str) -> str:
        cell = rf"\multicolumn{{{len(sheet.sides)}}}{{@{{}}l}}"
        return rf"{cell}{{\itshape {_latex_text(text)}}} \\"

    columns = r"@{\extracolsep{\fill}}" + "@{~~}".join(sheet.sides) + "@{}"
    lines = [rf"\noindent\begin{{tabular*}}{{\linewidth}}{{{columns}}}", r"\hline"]
    lines += [cells(sheet.columns), r"\hline"]
    for section in sheet.sections:
        lines += [heading(section.heading)] * bool(section.heading)
        lines += [*map(cells, section.rows), r"\hline"]
    notes = _latex_text(" ".join(map(_sentence, sheet.header + sheet.footer)))
    lines += [
        r"\end{tabular*}",
        rf"\par\smallskip\noindent{{\footnotesize {notes}\par}}",
    ]
    if caption is None and label is None:
        return "\n".join(lines)
    head = [
        r"\begin{table}",
        r"\small",
        rf"\caption{{{_latex_text(caption or sheet.title)}}}",
    ]
    head += [rf"\label{{{label}}}"] * bool(label)
    return "\n".join([*head, r"\smallskip", *lines, r"\end{table}"])


def _sentence(text: str) -> str:
    return text if text.endswith(".") else f"{text}."
