"""The columns that a formula reads from its frame, and its caller's variables."""

from typing import Any

import numpy as np
import pandas as pd

from .._types import Array
from .frames import column_of, listed
from .labels import match

_SUBSET = (
    "No row is dropped unless you ask, since the weights must match the rows. Fit with "
    "missing='drop' or missing='unobserved'. Or subset both yourself: data = "
    "data.dropna(subset={columns}), and then w.subgraph(data.index) of a Graph, which "
    "must be standardized again."
)


def complete_columns(frame: pd.DataFrame, names: list[str]) -> dict[str, pd.Series]:
    """Those of the names that are columns or index levels. None may lack a value."""
    columns = {name: column_of(frame, name) for name in names}
    found = {name: own for name, own in columns.items() if own is not None}
    for name, column in found.items():
        if (missing := column.isna().to_numpy()).any():
            raise ValueError(
                f"Column {name!r} is missing in rows {listed(frame.index[missing])}. "
                + _SUBSET.format(columns=list(found))
            )
    return found


def is_known_in(frame: pd.DataFrame, names: list[str]) -> Array:
    """Which rows have a value in all of the names that are columns or index levels."""
    columns = (column_of(frame, name) for name in names)
    known = [own.notna().to_numpy() for own in columns if own is not None]
    return np.all([np.ones(len(frame), dtype=bool), *known], axis=0)


def variables_of(
    names: list[str], frame: pd.DataFrame, scope: dict[str, Any], rows: Array
) -> dict[str, Any]:
    """What these names take from the caller. A value for each row keeps these rows."""
    from formulaic.transforms import TRANSFORMS

    variables = {}
    for name in names:
        is_own = name in ("np", "contr") and name in TRANSFORMS
        if is_own or name not in scope or column_of(frame, name) is not None:
            continue
        own = scope[name]
        if isinstance(own, pd.Series):
            found = match(own.index, frame.index)
            if found.is_permuted:
                own = own.iloc[found.places].set_axis(frame.index)
        is_vector = isinstance(own, pd.Series | np.ndarray) and own.ndim == 1
        is_cut = is_vector and len(own) == len(frame) and not rows.all()
        variables[name] = own[rows] if is_cut else own
    return variables


def frame_of(columns: dict[str, pd.Series], index: pd.Index) -> pd.DataFrame:
    """By position, whatever the columns' own labels."""
    own = {name: column.reset_index(drop=True) for name, column in columns.items()}
    return pd.DataFrame(own, pd.RangeIndex(len(index))).set_axis(index)
