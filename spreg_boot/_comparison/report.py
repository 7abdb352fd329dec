"""A comparison of models: its table, and the sentence that says what to conclude."""

from math import isnan
from typing import Any

from .._render.sheet import Section, Sheet, fixed, footnotes, in_words, p_text

TITLE = "Which model"
_NAMED = 4  # rivals that the sentence lists


def conclusion(
    rows: dict[str, dict[str, Any]],
    plausible: list[str],
    rivals: list[str],
    is_largest: bool,
) -> str:
    """``plausible`` begins with the best, and ``rivals`` do not nest it."""
    unjudged = [label for label, row in rows.items() if row["plausible"] is None]
    best = f"{plausible[0]} ({rows[plausible[0]]['terms']})"
    if len(rows) - len(unjudged) == 1:
        sentence = f"Only {best} could be fitted, so nothing was compared"
    elif len(plausible) == 1 and is_largest:
        sentence = (
            f"Every smaller model is rejected, which leaves {best}, but nothing larger "
            "tested it, so it may be wrong too"
        )
    elif len(plausible) == 1:
        sentence = f"{best} is the only one of these models that the data do not reject"
    elif rivals:
        more = [f"{len(rivals) - _NAMED} more"] * (len(rivals) > _NAMED)
        sentence = (
            f"{best} is the simplest model that the data do not reject, but they "
            f"cannot tell it from {in_words(rivals[:_NAMED] + more)}, so let theory "
            "decide"
        )
    else:
        sentence = (
            f"Fit {best}: it is the simplest model that the data do not reject, and "
            "the other plausible ones only add terms to it"
        )
    if unjudged:
        sentence += f"; {in_words(unjudged)} could not be judged"
    return sentence + "."


def sheet_of(result: Any, rows: dict[str, dict[str, Any]]) -> Sheet:
    marks, footer = footnotes([row["note"] for row in rows.values()])
    cells: list[tuple[str, ...]] = []
    for (label, row), mark in zip(rows.items(), marks, strict=True):
        verdict = {True: "plausible", False: "rejected", None: "not judged"}[
            row["plausible"]
        ]
        draws = result.B - row["failed"]
        figures = (
            fixed(row["logll"], 2),
            fixed(row["lr"], 2),
            p_text(row["p_bootstrap"], 1 / (draws + 1)),
        )
        cells.append(
            (
                label,
                row["terms"],
                str(row["parameters"]),
                *(("-",) * 3 if isnan(row["logll"]) else figures),
                " ".join(
                    filter(None, ["best" if label == result.best else verdict, mark])
                ),
            )
        )
    header = [
        "Each model is tested against the one that fits best. Those not rejected hold "
        f"the true one, if it is here, with probability {100 * result.level:g}%."
    ]
    columns = ("Model", "Terms", "k", "Log lik", "LR", "Boot p", "")
    best = frozenset([list(rows).index(result.best)])
    return Sheet(
        TITLE,
        header,
        columns,
        "llrrrrl",
        [Section("", cells, best)],
        [*footer, *result.notes, result.conclusion],
    )
