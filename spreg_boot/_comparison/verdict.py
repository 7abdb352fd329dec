"""What to conclude from a comparison, in words.

Everything here reads the rows that a ``Comparison`` stores, so it serves stored
results.
"""

from collections.abc import Iterable
from typing import Any

from .._estimators.advice import steps_in_words
from .._render.sheet import in_words
from .kinds import MODELS, Kind

Rows = dict[str, dict[str, Any]]


def kind_of(row: dict[str, Any]) -> Kind:
    return MODELS[row["kind"]]


def simplest_first(rows: Rows, labels: Iterable[str]) -> list[str]:
    return sorted(
        labels, key=lambda name: (rows[name]["parameters"], -rows[name]["logll"])
    )


def without_spillovers(rows: Rows) -> str | None:
    """The candidate with neither a lag nor WX terms that has the highest p-value."""
    labels = [
        label
        for label, row in rows.items()
        if row["plausible"] is not None and not kind_of(row).has_spillovers
    ]
    return max(labels, key=lambda label: rows[label]["p_bootstrap"], default=None)


def _named(rows: Rows, label: str) -> str:
    return f"{label} ({rows[label]['terms']})"


def _some(labels: list[str], most: int) -> str:
    more = [f"{len(labels) - most} more"] if len(labels) > most else []
    return in_words(labels[:most] + more)


def _choice(
    rows: Rows, plausible: list[str], others: list[str], is_largest: bool
) -> str:
    """Which model to fit, with no word on spillovers."""
    best = _named(rows, plausible[0])
    if sum(row["plausible"] is not None for row in rows.values()) == 1:
        return f"Only {best} could be fitted, so nothing was compared"
    if len(plausible) == 1 and is_largest:
        return (
            f"Every smaller model is rejected, which leaves {best}, but nothing larger "
            "tested it, so it may be wrong too"
        )
    if len(plausible) == 1:
        return f"{best} is the only one of these models that the data do not reject"
    if others:
        return (
            f"{best} is the simplest model that the data do not reject, but they "
            f"cannot tell it from {_some(others, 4)}, so let theory decide"
        )
    return (
        f"Fit {best}: it is the simplest model that the data do not reject, and the "
        "other plausible ones only add terms to it"
    )


def _p(row: dict[str, Any]) -> str:
    p = row["p_bootstrap"]
    if row["draws"] and p <= (1 + 1e-9) / (row["draws"] - row["failed"] + 1):
        return f"p <= {p:.2g}"
    return f"p = {p:.2f}" if p >= 0.095 else f"p = {p:.2g}"


def _needed(rows: Rows, plausible: list[str], others: list[str], p: str) -> str:
    kinds = [kind_of(rows[label]) for label in plausible]
    channel = {
        (True, True): "both their neighbours' outcomes and their regressors",
        (True, False): "their neighbours' outcomes",
        (False, True): "their neighbours' regressors",
        (False, False): "their neighbours' outcomes or regressors, and the data cannot "
        "tell which",
    }[all(kind.lag for kind in kinds), all(kind.wx for kind in kinds)]
    sentence = (
        f"The data need spillovers ({p}): units respond to {channel}. Fit "
        f"{_named(rows, plausible[0])}"
    )
    if kinds[0].lag and kinds[0].error and kinds[0].wx:
        return f"{sentence}, but nothing larger tested it, so it may be wrong too"
    if others:
        return (
            f"{sentence}, or report impacts(), which also allows for {_some(others, 2)}"
        )
    return f"{sentence}, the simplest model that the data do not reject"


def _not_needed(rows: Rows, plausible: list[str], p: str) -> str:
    start = f"The data do not need spillovers ({p})"
    best = plausible[0]
    plain = next(name for name in plausible if not kind_of(rows[name]).has_spillovers)
    if plain != best:
        return (
            f"{start}, but allow them: {_named(rows, best)} is the simplest plausible "
            f"model, and they cannot tell it from {_named(rows, plain)}. Let theory "
            "decide, or report impacts(), which holds under both"
        )
    start += ", which does not show that there are none."
    if not kind_of(rows[best]).error:
        return f"{start} The errors look independent, so keep OLS"
    reach = rows[best]["reach"]
    steps = f", over {steps_in_words(reach)}" if reach >= 1.5 else ""
    return (
        f"{start} The errors are spatially correlated{steps}. Fit {best}, or keep OLS "
        "with bootstrap(model, w)"
    )


def conclusion(
    rows: Rows, plausible: list[str], others: list[str], is_largest: bool
) -> str:
    """``plausible`` has the simplest first, and the ``others`` do not nest that one.

    Only a comparison with a twin can speak of spillovers: without one, a spillover
    model can win by its covariance alone.
    """
    judged = [kind_of(row) for row in rows.values() if row["plausible"] is not None]
    plain = without_spillovers(rows)
    can_tell = any(k.is_twin for k in judged) and any(k.has_spillovers for k in judged)
    if plain is None or not can_tell:
        sentence = _choice(rows, plausible, others, is_largest)
    elif rows[plain]["plausible"]:
        sentence = _not_needed(rows, plausible, _p(rows[plain]))
    else:
        sentence = _needed(rows, plausible, others, _p(rows[plain]))
    if unjudged := [label for label, row in rows.items() if row["plausible"] is None]:
        sentence += f"; {_some(unjudged, 8)} could not be judged"
    return sentence + "."


def nearly_cancel(rho: float, lam: float) -> bool:
    """Real data give such pairs as 0.85 and -0.7. A far smaller one undoes little."""
    return rho * lam < 0 and 1 / 3 < abs(rho / lam) < 3
