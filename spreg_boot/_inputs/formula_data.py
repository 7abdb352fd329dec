"""From the arguments of ``from_formula`` to those of an estimator."""

from typing import Any

import numpy as np
import pandas as pd

from .arrays import Columns, read_columns
from .derivatives import Derivative, derivatives_of
from .formula import Parsed, parse
from .formula_columns import is_known_in
from .frames import as_frame, column_or_labels
from .looking_back import Reading
from .periods import sequence_of
from .sample import read_precisions


def _outcome(parsed: Parsed, reading: Reading) -> pd.DataFrame:
    """A dynamic panel also needs y in the last period that is used up."""
    y = parsed.table(parsed.left)
    if reading.is_dynamic:
        time = pd.Series(reading.time)
        period = sequence_of(time).get_indexer(time.tolist())
        rows = period == period[~parsed.past.used_up].min() - 1
        rows &= is_known_in(parsed.frame, list(parsed.left.frame.columns))
        y.iloc[rows] = parsed.outcome_in(rows)
    return y


def _regressors(parsed: Parsed) -> Columns:
    derivatives, notes = derivatives_of(parsed.right)
    x = read_columns("x", parsed.table(parsed.right), None, "var_{}", allow_nan=True)
    return x._replace(
        derivatives=[
            Derivative(name, {c: parsed.expanded(d) for c, d in changes.items()})
            for name, changes in derivatives
        ],
        notes=notes,
        used_up=parsed.past.used_up,
        timings=parsed.past.timings,
    )


def from_frame(
    formula: str,
    data: Any,
    scope: dict[str, Any],
    given: dict[str, Any],
    is_dynamic: bool,
) -> tuple[pd.DataFrame, Columns, Parsed, dict[str, Any]]:
    """y and x for every row of the frame, with NaN in those that cannot be used."""
    frame, options = as_frame(data), dict(given)
    if "constant" in options:
        raise TypeError("The formula sets the constant: end it in '- 1' for none.")
    for name in {"unit", "time", "case_weights"} & set(options):
        options[name] = column_or_labels(frame, name, options[name])
    drops, is_known = options.get("missing") in ("drop", "unobserved"), None
    drops |= is_dynamic  # which then names the holes itself
    if drops and options.get("case_weights") is not None:
        own = read_precisions(options["case_weights"], len(frame), frame.index)
        is_known = ~np.isnan(own.values[:, 0])
    unit, time = options.get("unit"), options.get("time")
    reading = Reading(unit, time, drops, is_known, is_dynamic)
    parsed = parse(formula, frame, scope, reading)
    if "slx_vars" in options:
        options["slx_vars"] = parsed.columns_of(options["slx_vars"])
    if not is_dynamic:
        options["constant"] = parsed.has_constant
    return _outcome(parsed, reading), _regressors(parsed), parsed, options
