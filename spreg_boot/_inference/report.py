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
    number_format,
    p_text,
)

TITLE = "Bootstrap estimates and impacts"
_UNBOUNDED = (
    "An interval that ends in inf has no bound on that side: the data do not rule out "
    "a lag at the edge of the stable region, where impacts are infinite. Its "
    "p-value then speaks of its sign alone."
)
_HEADINGS = {
    "estimate": "Estimate",
    "corrected": "Corrected",
    "std_err": "Std. err",
    "lower": "Lower",
    "upper": "Upper",
}


def _header(result: Any) -> list[str]:
    facts, level = result._facts, f"{100 * result.level:g}%"
    model = f"Model: {facts['model']} of {result.name_y}"
    if facts["title"]:
        model += f" ({in_sentence_case(facts['title'])})"
    sample = f"n = {facts['N']}"
    if facts["panel"]:
        sample += f": {facts['panel']}"
    if facts["effects"]:
        sample += f", with {' and '.join(facts['effects']).lower()} effects"
    start = f"{sample}. B = {result.B}, seed = {result.seed}."
    if result.dependence == "far":
        return [
            model,
            f"{start} The {level} intervals allow for spatially correlated errors. "
            "Wider is an interval's length over that under independence.",
        ]
    return [
        model,
        f"{start} Draws are {DRAWS[result.resampling]}.",
        f"Corrected is the estimate less its bias. Intervals are {level} bootstrap-t.",
    ]


def sheet_of(result: Any, choice: Choice) -> Sheet:
    tables = {"Coefficients": result.to_frame(keep=choice.keep, drop=choice.drop)}
    for kind, table in result._shown_impacts(choice, result.level).items():
        tables[f"{kind.capitalize()} impacts"] = table
    is_far = result.dependence == "far"
    # OLS has no bias to correct, so that column gives way to the intervals' growth.
    shown = [name for name in _HEADINGS if name != "corrected" or not is_far]
    whole = pd.concat(tables.values())
    written = number_format(whole[shown], whole["std_err"])
    least = pvalues.smallest(result.B, "two-sided")

    def cells(title: str, name: str, row: pd.Series) -> tuple[str, ...]:
        p = "-" if np.isnan(row["p_bootstrap"]) else p_text(row["p_bootstrap"], least)
        own = str(name), *(written(row[column]) for column in shown), p
        if not is_far:
            return own
        plain = result._facts["independent"][title.split()[0].lower()][name]
        length = row["upper"] - row["lower"]
        return *own, f"{length / plain:.2f}" if plain else "-"

    sections = [
        Section(title, [cells(title, *pair) for pair in table.iterrows()])
        for title, table in tables.items()
    ]
    notes = result.notes + left_out(result._names, tables["Coefficients"].index)
    if np.isinf(whole.to_numpy()).any():
        notes.append(_UNBOUNDED)
    columns = ["Variable", *(_HEADINGS[name] for name in shown), "Boot p"]
    if is_far:
        columns.append("Wider")
    sides = "l" + "r" * (len(columns) - 1)
    return Sheet(TITLE, _header(result), tuple(columns), sides, sections, notes)
