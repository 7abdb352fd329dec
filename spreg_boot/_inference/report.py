"""The table of a bootstrap's estimates and impacts."""

from typing import Any

import numpy as np
import pandas as pd

from .._bootstrap import pvalues
from .._render.choice import Choice, left_out
from .._render.sheet import (
    DRAWS,
    Section,
    Sheet,
    in_sentence_case,
    p_text,
)

TITLE = "Bootstrap estimates and impacts"
_UNBOUNDED = (
    "An infinite interval has no bound on that side: the data do not rule out "
    "a lag at the edge of the stable region or a unit root, where impacts are "
    "infinite. Its p-value then speaks of its sign alone."
)
_HEADINGS = {
    "estimate": "Estimate",
    "corrected": "Corrected",
    "std_err": "Std. err",
    "lower": "Lower",
    "upper": "Upper",
}


def _header(result: Any, choice: Choice) -> list[str]:
    facts, level = result._facts, f"{100 * result.level:g}%"
    model = f"Model: {facts['model']} of {choice.name(result.name_y)}"
    if facts["title"]:
        model += f" ({in_sentence_case(facts['title'])})"
    if names := facts.get("instrumented"):
        model += f", with instruments for {names}"
    sample = f"n = {facts['N']}"
    if facts["panel"]:
        sample += f": {facts['panel']}"
    if facts["effects"]:
        sample += f", with {' and '.join(facts['effects']).lower()} effects"
    if facts.get("weights"):
        sample += f". Weights: {facts['weights']}"
    start = f"{sample}. B = {result.B}, seed = {result.seed}."
    if "clusters" in facts and result.dependence == "far":
        return [
            model,
            f"{start} Standard errors, {level} intervals and p-values allow for "
            "clusters and for spatially correlated errors. Wider is an interval's "
            "length over that with the clusters alone.",
        ]
    if "clusters" in facts:
        return [
            model,
            f"{start} Standard errors are clustered. The {level} intervals and the "
            "p-values are from the wild cluster bootstrap-t.",
        ]
    if result.dependence == "far":
        return [
            model,
            f"{start} The {level} intervals allow for spatially correlated errors. "
            "Wider is an interval's length over that under independence.",
        ]
    intervals = f"Intervals are {level} bootstrap-t."
    if "score_set" in facts:
        intervals = (
            f"The {level} intervals and the p-values invert the adjusted scores, and "
            "Std. err is an interval's longer side over 1.96."
        )
    return [
        model,
        f"{start} Draws are {DRAWS[result.resampling]}.",
        f"Corrected is the estimate less its bias. {intervals}",
    ]


def headed(impacts: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    return {f"{kind.capitalize()} impacts": table for kind, table in impacts.items()}


def for_maketables(
    coefficients: pd.DataFrame | None, impacts: dict[str, pd.DataFrame]
) -> pd.DataFrame:
    named = (
        own.add_suffix(f" ({kind} impact)", axis=0) for kind, own in impacts.items()
    )
    table = pd.concat([coefficients, *named])
    # A star beside an impact with no bound would vouch for its size.
    has_no_bound = np.isinf(table[["std_err", "lower", "upper"]]).any(axis=1)
    table.loc[has_no_bound, "p_bootstrap"] = np.nan
    table.loc[has_no_bound | table["corrected"].isna(), "corrected"] = table["estimate"]
    table["t"] = table["corrected"] / table["std_err"]
    chosen = table[["corrected", "std_err", "t", "p_bootstrap", "lower", "upper"]]
    return chosen.set_axis(["b", "se", "t", "p", "ci95l", "ci95u"], axis=1)


def sheet_of(result: Any, choice: Choice, tables: dict[str, pd.DataFrame]) -> Sheet:
    """``tables`` has each section's rows, by its heading."""
    is_far = result.dependence == "far"
    own = tables.get("Coefficients")
    has_bias = own is not None and (own["bias"].abs() > 1e-9 * own["std_err"]).any()
    is_corrected = has_bias or not (is_far or "clusters" in result._facts)
    # OLS has no bias to correct, so that column gives way to the intervals' growth.
    shown = [name for name in _HEADINGS if name != "corrected" or is_corrected]
    whole = pd.concat(tables.values())
    written = choice.number_format(whole[shown], whole["std_err"])
    least = pvalues.smallest(result.B, "two-sided")

    def cells(title: str, name: str, row: pd.Series) -> tuple[str, ...]:
        p = "-" if np.isnan(row["p_bootstrap"]) else p_text(row["p_bootstrap"], least)
        numbers = ("-" if np.isnan(value) else written(value) for value in row[shown])
        own = choice.name(str(name)), *numbers, p
        if not is_far:
            return own
        plain = result._facts["independent"][title.split()[0].lower()][name]
        length = row["upper"] - row["lower"]
        return *own, f"{length / plain:.2f}" if plain > 0 else "-"

    sections = [
        Section(title, [cells(title, *pair) for pair in table.iterrows()])
        for title, table in tables.items()
    ]
    notes = list(result.notes)
    if "Coefficients" in tables:
        notes += left_out(result._names, tables["Coefficients"].index, result._levels)
    if np.isinf(result.to_frame()[["lower", "upper"]]).all(axis=1).any():
        notes.append("Too few draws are left to bound an interval. Raise B.")
    elif np.isinf(whole.to_numpy()).any() and is_corrected:
        notes.append(_UNBOUNDED)
    columns = ["Variable", *(_HEADINGS[name] for name in shown), "Boot p"]
    if is_far:
        columns.append("Wider")
    sides = "l" + "r" * (len(columns) - 1)
    header, notes = (
        [*map(choice.in_words, lines)] for lines in (_header(result, choice), notes)
    )
    return Sheet(TITLE, header, tuple(columns), sides, sections, notes)
