"""What to conclude from a comparison, in words.

The verdict speaks of association, since no test can tell a spillover from an omitted
cause that goes with the neighbours' values. It claims no more than the p-values show,
and accounts for any test on its page that seems to say otherwise.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from .._estimators.advice import steps_in_words
from .._inputs.frames import listed
from .._render.sheet import in_words
from .._scores.spillovers import GROUPS_NOTE
from .evidence import Spillovers
from .kinds import MODELS, RICHEST_TWIN, Kind
from .ratios import TIE

Rows = dict[str, dict[str, Any]]


class Page(NamedTuple):
    """The tests that are printed beneath the verdict."""

    null: str | None  # the candidate that they test, if it is one
    tested: set[str]  # the kinds of term: "lag", "error" and "wx"
    rejected: list[tuple[str, ...]]  # for each test that rejects, its kinds of term
    has_own_lags: bool = False  # whether their model has columns that were set aside


class Findings(NamedTuple):
    rows: Rows
    plausible: list[str]  # the simplest first
    others: list[str]  # those of them that do not nest the first
    is_largest: bool  # whether no candidate nests the first
    test: Spillovers
    level: float
    page: Page | None


def rejects(p: float, level: float) -> bool:
    return bool(p <= 1 - level + 1e-12)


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


def _choice(found: Findings) -> str:
    """Which model to fit, with no word on spillovers."""
    rows, plausible, others, is_largest = found[:4]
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


def _p(p: float, least: float) -> str:
    if p <= least * (1 + 1e-9):
        return f"p <= {p:.2g}"
    # Two digits could round a p-value to the other side of the level.
    return f"p = {p:.2f}" if p >= 0.095 else f"p = {p:.{2 + (0.0495 <= p < 0.0505)}g}"


def _close_call(p: float, least: float, level: float) -> list[str]:
    """A sentence if p lies within two of its Monte Carlo errors of the level."""
    if abs(p - (1 - level)) > 2 * np.sqrt(p * (1 - p) * least) or p <= least:
        return []
    return ["The need for spillovers is a close call, which another seed may reverse."]


def _regional(p_local: float, least: float, level: float) -> list[str]:
    if rejects(p_local, level):
        return []
    local = "cannot be made" if np.isnan(p_local) else f"has {_p(p_local, least)}"
    return [f"A regional cause could explain that: the local test {local}."]


def without_models(
    p: float, p_local: float, least: float, level: float, *, may_fit_lag: bool
) -> str:
    """The verdict of the test alone, for data that have no likelihood."""
    close = "".join(f" {own}" for own in _close_call(p, least, level))
    if not rejects(p, level):
        return (
            f"The data do not need spillovers ({_p(p, least)}), which does not show "
            "that there are none. The tests below also react to correlated errors. "
            "Keep the model, and take intervals that allow for those from "
            f"bootstrap(model, w).{close}"
        )
    start = (
        f"The data need spillovers ({_p(p, least)}): y is associated with the "
        "neighbours' outcomes or regressors."
    )
    end = "Fit a lag and WX terms, and let bootstrap test each."
    if not may_fit_lag:
        end = (
            "Add the neighbours' regressors, from spatial_lag, to the model, and let "
            "bootstrap(model, w) test each."
        )
    return " ".join([start, *_regional(p_local, least, level), end]) + close


def beyond(columns: list[str], answer: str) -> str:
    """The answer for a model that keeps these spatial lags among its regressors."""
    if not columns:
        return answer
    return (
        f"The model has spillovers through {listed(columns)}, which bootstrap tests. "
        + answer.replace("need spillovers", "need further ones")
    )


def _needed(found: Findings, p: str) -> list[str]:
    rows, plausible, test = found.rows, found.plausible, found.test
    kinds = [kind_of(rows[label]) for label in plausible]
    channel = "outcomes or regressors"
    has_lag, has_wx = (all(k.lag for k in kinds), all(k.wx for k in kinds))
    if kinds and (has_lag or has_wx):
        channel = " and ".join(["outcomes"] * has_lag + ["regressors"] * has_wx)
    sentences = [
        f"The data need spillovers ({p}): y is associated with the neighbours' "
        f"{channel}."
    ]
    if not np.isnan(test.p):
        sentences += _regional(test.p_local, test.least, found.level)
    if test.has_groups:
        sentences.append(GROUPS_NOTE)
    if not plausible:
        return [*sentences, "None of these models is plausible."]
    advice = ", the simplest model that the data do not reject"
    if kinds[0].lag and kinds[0].error and kinds[0].wx:
        advice = ", but nothing larger tested it, so it may be wrong too"
    elif found.others:
        advice = (
            f", or report impacts(), which also allows for {_some(found.others, 2)}"
        )
    return [*sentences, f"Fit {_named(rows, plausible[0])}{advice}."]


def _not_needed(found: Findings, p: str) -> list[str]:
    rows, (best, *_) = found.rows, found.plausible
    start = f"The data do not need spillovers ({p})"
    plain = [name for name in found.plausible if not kind_of(rows[name]).has_spillovers]
    if plain[:1] != [best]:
        rival = _named(rows, plain[0]) if plain else "correlated errors"
        return [
            f"{start}, but allow them: {_named(rows, best)} is the simplest plausible "
            f"model, and they cannot tell it from {rival}. Let theory decide, or "
            "report impacts(), which holds under both."
        ]
    start += ", which does not show that there are none."
    if not kind_of(rows[best]).error:
        return [start, "No model fits clearly better than OLS."]
    reach = rows[best]["reach"]
    steps = f", over {steps_in_words(reach)}" if reach >= 1.5 else ""
    sentences = [
        start,
        f"A model with correlated errors suffices{steps}. Fit {best}, or keep OLS with "
        "bootstrap(model, w).",
    ]
    same = (n for n in rows if abs(rows[n]["logll"] - rows[best]["logll"]) < TIE)
    twins = [label for label in same if rows[label]["plausible"] is False]
    if twins and rows[best]["kind"] == RICHEST_TWIN and not rows[best]["draws"]:
        sentences.append(
            f"Only the test for spillovers keeps it: {twins[0]} has the same fit, and "
            "its likelihood ratio rejects that, so the errors may have another form."
        )
    return sentences


def _beside_the_tests(found: Findings, is_needed: bool | None) -> str:
    """A sentence on the tests beneath the verdict, if they seem to contradict it."""
    page = found.page
    if page is not None and page.has_own_lags and page.tested:
        return "The tests below start from your model, with its own lagged columns."
    if page is None or page.null is None or not page.tested:
        return ""
    best = found.plausible[0] if found.plausible else None
    if page.rejected and best == page.null:
        advice = ": it may lack that term"
        if best == "OLS":
            advice = ". Take its intervals from bootstrap(model, w)"
        return f"A test of one term is sharper, and one below rejects {best}{advice}."
    if not page.rejected and page.null not in found.plausible:
        return (
            f"No test below rejects {page.null} on its own, since each looks at fewer "
            "terms, near zero."
        )
    of_mean = {"lag", "wx"}
    finds_mean = any(of_mean.intersection(kinds) for kinds in page.rejected)
    if finds_mean and is_needed is False:
        return "The lag and WX tests below also react to correlated errors."
    if is_needed and page.null == "OLS" and of_mean & page.tested and not finds_mean:
        return "The lag and WX tests below do not filter the errors, and miss this."
    return ""


def conclusion(found: Findings) -> str:
    """Only a comparison with a twin can speak of spillovers.

    Without one, a spillover model can win by its covariance alone.
    """
    rows, p, least = found.rows, found.test.p, found.test.least
    judged = [kind_of(row) for row in rows.values() if row["plausible"] is not None]
    can_tell = any(k.is_twin for k in judged) and any(k.has_spillovers for k in judged)
    if np.isnan(p) and can_tell and (plain := without_spillovers(rows)):
        p, least = rows[plain]["p_bootstrap"], rows[plain]["least_p"]
    is_needed = None if np.isnan(p) else rejects(p, found.level)
    if is_needed is None:
        sentences = [f"{_choice(found)}."]
    else:
        sentences = (_needed if is_needed else _not_needed)(found, _p(p, least))
        sentences += _close_call(p, least, found.level)
    if unjudged := [label for label, row in rows.items() if row["plausible"] is None]:
        sentences.append(f"{_some(unjudged, 8)} could not be judged.")
    return " ".join([*sentences, _beside_the_tests(found, is_needed)]).strip()


def nearly_cancel(rho: float, lam: float) -> bool:
    """Real data give such pairs as 0.85 and -0.7. A far smaller one undoes little."""
    return rho * lam < 0 and 1 / 3 < abs(rho / lam) < 3
