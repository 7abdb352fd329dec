"""Read the x and the y that ``predict`` is given, as the fit read its own."""

from typing import Any

import numpy as np
import pandas as pd

from .._exceptions import AlignmentWarning, warn
from .._inputs.arrays import read_columns
from .._inputs.formula_columns import is_known_in
from .._inputs.frames import as_frame, column_of, is_polars, unpacked_index
from .._inputs.labels import match, order_by_label
from .._inputs.new_rows import regressors_for
from .._linalg.weights import Weights
from .._models.layout import by_period
from .._types import Array


def given_labels(model: Any) -> pd.Index:
    """Those of all the rows that the fit was given, or else their places."""
    if model._labels is not None:
        return unpacked_index(model._labels)
    return pd.RangeIndex(len(model._kept))


def fitted_labels(model: Any) -> pd.Index:
    labels = given_labels(model)
    return labels if len(labels) == model.n else labels[model._kept]


def moved_order(model: Any, x: Any, labels: pd.Index) -> Array | None:
    """Where each of these labels stands in x, if its index says that they moved."""
    if not isinstance(x, pd.DataFrame | pd.Series):
        return None
    if model._labels is not None:
        return order_by_label(x.index, labels, "x")
    if match(x.index, labels).is_permuted:
        warn(
            "The rows of x look reordered, but the fit had no index to match them to, "
            "so they are taken by position. Pass them in the order of the fit.",
            AlignmentWarning,
        )
    return None


def rows_of(x: Any, rows: Array) -> Any:
    """Some rows of a frame or an array."""
    if is_polars(x):
        x = as_frame(x, "x") if hasattr(x, "columns") else x.to_numpy()
    return (
        x.iloc[rows] if isinstance(x, pd.DataFrame | pd.Series) else np.asarray(x)[rows]
    )


def is_complete(model: Any, x: Any) -> Array:
    """Which rows of x have every value that the model reads."""
    if model._formula is None:
        values = regressors(model, x, {}, in_order=True, allow_nan=True)
        return ~np.isnan(values.sum(axis=1))
    return is_known_in(as_frame(x, "x"), list(model._formula["columns"]))


def _by_formula(model: Any, x: Any, scope: dict[str, Any], *, in_order: bool) -> Array:
    used = {j: source for j, source in enumerate(model._sources) if source is not None}
    own, new = regressors_for(
        model._formula,
        as_frame(x, "x"),
        fitted_labels(model),
        scope,
        in_order=in_order,
    )
    if own.shape[1] != model._width or not np.allclose(
        own.to_numpy()[:, list(used.values())], model.x[:, list(used)]
    ):
        raise ValueError(
            "The formula no longer gives the regressors that were fitted: a variable "
            "or function that it uses has changed."
        )
    return read_columns("x", new, None, "var_{}").values


def _by_name(model: Any, x: pd.DataFrame, *, allow_nan: bool) -> Array | None:
    """A frame's columns, by the fitted frame's own names or else by ``name_x``."""
    used = {j: source for j, source in enumerate(model._sources) if source is not None}
    x = x.rename(columns=str)
    choices = [[model.name_x[j] for j in used]]
    if model._headings:
        choices.insert(0, [model._headings[source] for source in used.values()])
    for names in choices:
        if set(names) <= set(x.columns) and len(set(names)) == len(names):
            values, chosen = (
                np.zeros((len(x), model._width)),
                [column_of(x, n) for n in names],
            )
            for source, name, column in zip(used.values(), names, chosen, strict=True):
                own = read_columns("x", column, name, "var_{}", allow_nan=allow_nan)
                values[:, source] = own.values[:, 0]
            return values
    if not all(name.startswith("var_") for name in choices[0]):
        absent = [name for name in choices[0] if name not in x.columns]
        raise ValueError(
            f"x lacks the columns {absent}, which the model was fitted to."
        )
    return None


def regressors(
    model: Any,
    x: Any,
    scope: dict[str, Any],
    *,
    in_order: bool,
    allow_nan: bool = False,
) -> Array:
    """The user's columns."""
    if x is None:
        values = np.zeros((model.n, model._width))
        for j, source in enumerate(model._sources):
            if source is not None:
                values[:, source] = model.x[:, j]
        return values
    if model._formula is not None:
        return _by_formula(model, x, scope, in_order=in_order)
    if (
        hasattr(x, "columns")
        and (named := _by_name(model, as_frame(x, "x"), allow_nan=allow_nan))
        is not None
    ):
        return named
    values = read_columns("x", x, None, "var_{}", allow_nan=allow_nan).values
    if values.shape[1] != model._width:
        raise ValueError(
            f"x has {values.shape[1]} columns, but the model was fitted to "
            f"{model._width}. Leave out the constant and the SLX terms."
        )
    return values


def with_regressors(
    model: Any, X: Array, cells: Any, values: Array, slx: Weights | None
) -> Array:
    """Stacked regressors, with the user's values in these cells and WX made anew."""
    X = X.copy()
    for j, source in enumerate(model._sources):
        if source is not None:
            X[cells, j] = values[:, source]
    for chain in model._chains.values():
        for before, column in zip(chain, chain[1:], strict=False):
            assert slx is not None
            X[:, column] = by_period(slx.__matmul__, X[:, before], slx.n)
    return X


def response(y: Any, rows: int, labels: pd.Index | None) -> Array:
    """y in the order of these labels, with NaN where it is unknown."""
    if isinstance(y, pd.Series | pd.DataFrame) and labels is not None:
        order = order_by_label(y.index, labels, "y")
        y = y if order is None else y.iloc[order]
    elif is_polars(y):
        y = y.to_numpy()
    try:
        values = pd.DataFrame(y).to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError):
        raise ValueError("y must be numbers, with NaN where it is unknown.") from None
    if values.shape != (rows, 1) or np.isinf(values).any():
        raise ValueError(
            f"y must be one column of {rows} numbers, with NaN where unknown."
        )
    return values[:, 0]
