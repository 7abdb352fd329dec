"""The derivatives of a formula that another package evaluates."""

import re
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._formula.differences import derivatives_in
from .._formula.rows import are_same
from .._inputs.derivatives import Derivative


def _is_category(variable: str, columns: list[str]) -> bool:
    """Whether the formula takes its numbers for levels, which have no derivative."""
    pattern = rf"C\({re.escape(variable)}[,)]|(?<![^:]){re.escape(variable)}::"
    return any(re.search(pattern, name) for name in columns)


def _is_centred(variable: str, columns: list[str]) -> bool:
    """Whether these read its overall mean, and nothing else of other rows."""
    name = re.escape(variable)
    mean = rf"(?<![\w.])({name}\.mean\(\)|(np|numpy)\.mean\({name}\))"
    rest, count = re.subn(mean, "", " ".join(columns))
    calls = set(re.findall(r"([\w.]+)\(", rest))
    return bool(count) and calls <= {"I", "C", "np.power", "np.square"}


def _levels(values: pd.Series, columns: list[str]) -> dict[str, Any] | None:
    """A category's levels by label, if all but the reference have a column alone."""
    name = re.escape(str(values.name))
    pattern = rf"({name}|C\({name}(?:,.*)?\))(?:\[T\.|::)([^:]*?)\]?"
    named = {m[2]: m[0] for own in columns if (m := re.fullmatch(pattern, own))}
    levels = {str(level): level for level in values.unique()} if named else {}
    if len(rest := levels.keys() - named.keys()) != 1 or named.keys() - levels.keys():
        return None
    return {"": levels[rest.pop()]} | {named[own]: levels[own] for own in named}


def uniquely_labelled(frame: pd.DataFrame) -> pd.DataFrame:
    """Labels stay if they can, since a formula may read other series that have them."""
    return frame if frame.index.is_unique else frame.reset_index(drop=True)


def foreign_derivatives(
    formula: Callable[[pd.DataFrame], Any],
    frame: pd.DataFrame,
    x: pd.DataFrame,
    entered: dict[str, list[str]],
) -> list[Derivative] | None:
    """Those that exist, of the variables that have ``entered`` these columns.

    ``formula`` takes the ``frame`` of a fit's rows to its regressors ``x``. If it no
    longer does, as after an edit, there is nothing to differentiate, and this is None.
    """

    def at(name: str | None, values: Any) -> pd.DataFrame:
        rows = frame if name is None else frame.assign(**{name: values})
        if name and _is_centred(name, entered[name]):
            # Rows that move the other way hold the sample's mean where it was.
            mirrored = frame.assign(**{name: 2 * frame[name] - values})
            rows = pd.concat([rows, mirrored])
        try:
            with warnings.catch_warnings(action="ignore"):  # of unseen categories
                table = np.asarray(formula(uniquely_labelled(rows)), float)
            return pd.DataFrame(table[: len(frame)], x.index, x.columns)
        except Exception:  # each package has errors of its own
            return x * np.nan

    if not are_same(at(None, None), x):
        return None

    def of(name: str, columns: list[str]) -> list[Derivative] | None:
        levels = _levels(frame[name], columns)
        if not levels and _is_category(name, columns):
            return None
        is_integer = not levels and frame[name].dtype.kind in "iu"
        if is_integer and not are_same(at(name, frame[name].astype(float)), x):
            return None  # a small integer's square overflowed in the fit
        rows = derivatives_in(partial(at, name), frame[name], columns, levels)
        # A column such as I(df.x**2) names x, but reads it from outside the frame.
        is_whole = levels or (rows and set(columns) <= set(rows[0].changes))
        return rows if is_whole else None

    found = (of(name, columns) for name, columns in entered.items() if name in frame)
    return [row for rows in found for row in rows or ()]
