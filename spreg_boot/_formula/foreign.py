"""The derivatives of a formula that another package evaluates."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._inputs.derivatives import Derivative
from .differences import derivatives_in
from .rows import are_same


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

    def at(name: str | None, values: pd.Series | None) -> pd.DataFrame:
        rows = frame if name is None else frame.assign(**{name: values})
        try:
            with warnings.catch_warnings(action="ignore"):  # of unseen categories
                table = np.asarray(formula(rows.reset_index(drop=True)), float)
            return pd.DataFrame(table, x.index, x.columns)
        except Exception:  # each package has errors of its own
            return x * np.nan

    if not are_same(at(None, None), x):
        return None
    found = (
        derivatives_in(partial(at, name), frame[name], columns)
        for name, columns in entered.items()
        if name in frame
    )
    return [row for rows in found for row in rows or ()]
