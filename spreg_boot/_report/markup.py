"""The table as HTML and as LaTeX. Every piece of text is escaped."""

from html import escape

from .table import TITLE, Result, tabulate

_HEADINGS = ("Test", "Form", "MI/DF", "Value", "Asymptotic p", "Bootstrap p", "")
_LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
    }
)


def _html_text(text: str) -> str:
    """Notebooks would read text between dollar signs as mathematics."""
    return escape(text).replace("$", "<span>$</span>")


def html(result: Result) -> str:
    table = tabulate(result)

    def cells(values: tuple[str, ...], tag: str, style: str = "") -> str:
        sides = ("left", "right", "right", "right", "right", "left")
        content = "".join(
            f'<{tag} style="text-align:{side};padding:2px 10px">{_html_text(v)}</{tag}>'
            for v, side in zip(values, sides, strict=True)
        )
        return f'<tr style="{style}">{content}</tr>'

    def across(text: str, style: str) -> str:
        return f'<tr><td colspan="6" style="text-align:left;{style}">{text}</td></tr>'

    title = f"<b>{TITLE.capitalize()}</b>"
    parts = [
        '<table style="border-collapse:collapse;max-width:52em">',
        '<caption style="caption-side:top;text-align:left;color:inherit">'
        + "<br>".join([title, *map(_html_text, table.header)])
        + "</caption>",
        f"<thead>{cells((_HEADINGS[0], *_HEADINGS[2:]), 'th')}</thead><tbody>",
    ]
    for (form, heading), lines in table.sections.items():
        text = f"<b>{_html_text(form)}</b>: {_html_text(heading)}"
        parts.append(across(text, "border-top:1px solid #888;padding:6px 10px 2px"))
        parts += [
            cells(line, "td", "background:rgba(230,159,0,.2)" * ("*" in line.marks))
            for line in lines
        ]
    if table.footer:
        text = "<br>".join(map(_html_text, table.footer))
        parts.append(across(text, "border-top:1px solid #888;font-size:90%"))
    return "\n".join([*parts, "</tbody></table>"])


def latex(result: Result) -> str:
    table = tabulate(result)

    def cells(*values: str) -> str:
        return " & ".join(value.translate(_LATEX) for value in values) + r" \\"

    def across(text: str) -> str:
        cell = r"\multicolumn{7}{p{0.95\linewidth}}{\footnotesize "
        return cell + text.translate(_LATEX) + r"} \\"

    lines = [r"\begin{tabular}{llrrrrl}", r"\hline", cells(*_HEADINGS), r"\hline"]
    for (form, _), rows in table.sections.items():
        lines += [cells(row.label, form, *row[1:]) for row in rows] + [r"\hline"]
    forms = [f"{form}: {heading}" for form, heading in table.sections]
    lines += map(across, table.header + forms + table.footer)
    return "\n".join([*lines, r"\end{tabular}"])
