"""A comparison of models as a table, and as a grid of p-values."""

from math import isnan
from typing import Any

from .._render.sheet import Section, Sheet, fixed, footnotes, p_text
from .kinds import RICHEST_TWIN
from .verdict import Rows, kind_of

TITLE = "Which model"
# The heading of each kind of spillover, by whether it has a lag and WX terms.
_SPILLOVERS = {
    (False, False): "no spillovers",
    (False, True): "through X (WX)",
    (True, False): "through y (lag)",
    (True, True): "through both",
}
_ERRORS = ("independent errors", "near errors", "far errors")


def _p(row: dict[str, Any]) -> str:
    """Only a model that is rejected can have a bound in place of its p-value."""
    if row["plausible"] is None:
        return "-"
    return p_text(row["p_bootstrap"], 0.0 if row["plausible"] else row["least_p"])


def _cells(label: str, row: dict[str, Any], mark: str, best: str) -> tuple[str, ...]:
    def shown(*names: str) -> str:
        return ",".join(f"{row[n]:z.2f}" for n in names if not isnan(row[n]))

    words = {True: "plausible", False: "rejected", None: "not judged"}
    verdict = "best" if label == best else words[row["plausible"]]
    fit = ["-" if isnan(row[name]) else fixed(row[name], 2) for name in ("logll", "lr")]
    estimates = shown("rho"), shown("lam", "lam2"), shown("mu")
    return (
        label,
        str(row["parameters"]),
        *estimates,
        *fit,
        _p(row),
        f"{verdict} {mark}".strip(),
    )


def _reach(rows: Rows) -> str:
    far = [row for row in rows.values() if row["mu"] > 0]
    if all(abs(row["reach"] * (1 - row["mu"]) - 1) < 1e-3 for row in far):
        return "1 / (1 - mu) steps"
    return "1 / (1 - r mu) steps, where r is the weights' largest eigenvalue"


def sheet_of(result: Any) -> Sheet:
    rows: Rows = result._rows
    marks, footer = footnotes([row["note"] for row in rows.values()])
    mark_of, sections = dict(zip(rows, marks, strict=True)), []
    for terms, words in _SPILLOVERS.items():
        kinds = {label: kind_of(row) for label, row in rows.items()}
        labels = [name for name, kind in kinds.items() if (kind.lag, kind.wx) == terms]
        cells = [
            _cells(name, rows[name], mark_of[name], result.best) for name in labels
        ]
        best = frozenset(j for j, name in enumerate(labels) if name == result.best)
        if labels:
            sections.append(
                Section(f"spillovers {words}" if any(terms) else words, cells, best)
            )
    method = (
        "Each model is tested against the one that fits best, at the "
        f"{100 * (1 - result.level):g}% level. rho is the lag of y and lam the errors' "
        "own; with mu, errors reach "
        f"{_reach(rows)}."
    )
    if not isnan(result._spillovers[0]):
        method += (
            f" {RICHEST_TWIN} has the p-value of the LM test for spillovers, and no "
            "model without them has a higher one. Those face two tests, and so are "
            "wrongly rejected up to twice as often."
        )
    if early := [row["draws"] for row in rows.values() if 0 < row["draws"] < result.B]:
        method += (
            f" Models whose verdict was clear stopped at {min(early)} draws or more."
        )
    columns = ("Model", "k", "rho", "lam", "mu", "Log lik", "LR", "Boot p", "")
    header = [f"B = {result.B}, seed = {result.seed}"]
    footer += [*result.notes, method]
    return Sheet(
        TITLE, header, columns, "lrrrrrrrl", sections, footer, lead=result.conclusion
    )


def grid_of(result: Any) -> Sheet:
    """One pair of weights' p-values, with spillovers down and errors across."""
    lines: dict[tuple[bool, ...], list[str]] = {}
    for label, row in result._rows.items():
        kind, verdict = kind_of(row), "*" if row["plausible"] else ""
        cells = lines.setdefault((kind.lag, kind.wx, kind.is_twin), [""] * 9)
        start = 3 * (kind.error + kind.is_far)
        cells[start : start + 3] = (
            label,
            _p(row),
            "best" if label == result.best else verdict,
        )
    rows = [
        ("  with two filters" if is_twin else _SPILLOVERS[lag, wx], *cells)
        for (lag, wx, is_twin), cells in sorted(lines.items())
    ]
    return Sheet(
        TITLE,
        [],
        ("Boot p", *_ERRORS),
        "l" + "lrl" * len(_ERRORS),
        [Section("", rows)],
        [
            f"* Not rejected at {100 * (1 - result.level):g}%. The best model is the "
            "simplest of those."
        ],
        spans=(1, 3, 3, 3),
        lead=result.conclusion,
    )
