"""Read y and x from arrays, lists or pandas, and check a regression's data."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from .._linalg.basis import Design
from .._models.layout import Layout
from .._types import Array
from .frames import NUMBERS, as_frame, from_polars, is_polars
from .origin import Origin
from .spelling import as_named

# By row of the impacts: the variable that it shifts in time, and a factor for each of
# the lags that it has. A lead is a negative lag.
Timings = dict[str, tuple[str, dict[int, float]]]


class Columns(NamedTuple):
    """A float copy of the values, their names, and their pandas index if any."""

    values: Array
    names: list[str]
    labels: Any = None
    headings: list[str] | None = None  # the names that the frame itself had
    derivatives: Sequence[Any] = ()  # of a formula's repeated variables
    notes: Sequence[str] = ()
    remarks: Sequence[str] = ()  # the notes that any table of its impacts needs too
    intercepts: Sequence[str] = ()  # the columns that have no impact
    absorbed: Sequence[str] = ()  # a formula's dummies that give way to the effects
    dummies: dict[str, list[str]] | None = None  # by term, those that may give way
    used_up: Array | None = None  # the rows that have no value for a lag or difference
    timings: Timings | None = None
    variables: Sequence[Any] = ()  # a formula's, unless each is just a column
    inputs: dict[str, Array] | None = None  # what a dynamic panel's formula reads
    # A formula's memory, what it takes from its caller, and the frame that it has read.
    formula: tuple[dict[str, Any], dict[str, Any], pd.DataFrame] | None = None
    origin: Origin | None = None  # of an earlier fit, whose regressors these are
    lagged_by: tuple[Any, ...] = ()  # the weights in which some are known to be lags


def read_columns(
    argument: str, data: Any, names: Any, default: str, *, allow_nan: bool = False
) -> Columns:
    """``default`` is a pattern, such as ``"var_{}"``, for columns with no name."""
    is_labelled = not is_polars(data)
    if not is_labelled:
        data = as_frame(data) if hasattr(data, "columns") else from_polars(data)
    if isinstance(data, pd.Series):
        data = data.to_frame(default.format(1) if data.name is None else data.name)
    labels, own = None, None
    if isinstance(data, pd.DataFrame):
        labels = data.index if is_labelled else None
        own = [str(name) for name in data.columns]
        columns = [data.iloc[:, j] for j in range(data.shape[1])]
    else:
        data = _as_table(argument, data)
        columns = list(data.T)
    if names is None:
        names = own or [default.format(j + 1) for j in range(len(columns))]
    names = [names] if isinstance(names, str) else [str(name) for name in names]
    if len(names) != len(columns):
        raise ValueError(
            f"name_{argument} has {len(names)} names, but {argument} has "
            f"{len(columns)} columns. Leave out the constant."
        )
    values = np.empty((len(data), len(columns)))
    for j, (name, column) in enumerate(zip(names, columns, strict=True)):
        values[:, j] = _numeric(f"Column {name!r} of {argument}", column)
    checked = np.where(np.isnan(values), 0, values) if allow_nan else values
    check_finite(argument, checked, names)
    return Columns(values, names, labels, own)


def _as_table(argument: str, data: Any) -> Array:
    if sparse.issparse(data):
        return data.toarray()
    if np.ma.isMaskedArray(data):
        data = np.ma.filled(np.ma.asarray(data, dtype=float), np.nan)
    try:
        table = np.asarray(data)
    except ValueError:
        raise ValueError(f"The rows of {argument} differ in length.") from None
    if table.ndim == 0:
        raise TypeError(
            f"{argument} must be an array, a list, a Series or a DataFrame, "
            f"not {type(data).__name__}."
        )
    if table.ndim > 2:
        raise ValueError(f"{argument} has {table.ndim} dimensions. Give one or two.")
    if table.dtype.kind in "US":  # keep numbers apart from the text beside them
        table = np.asarray(data, dtype=object)
    return table[:, None] if table.ndim == 1 else table


def _numeric(what: str, column: Any) -> Array:
    if isinstance(column, np.ndarray) and column.dtype.kind in "biuf":
        return column
    series = pd.Series(column)
    if not isinstance(series.dtype, np.dtype | pd.CategoricalDtype):
        series = series.astype(object)
    kind = pd.api.types.infer_dtype(series, skipna=True)
    if kind not in (*NUMBERS, "boolean", "empty"):
        kind = "text" if kind in ("string", "mixed", "mixed-integer") else kind
        raise ValueError(
            f"{what} is not numeric: it holds {kind} values of dtype {series.dtype}. "
            "Drop it, or convert it, for example with pandas.get_dummies."
        )
    return series.to_numpy(dtype=float, na_value=np.nan)


def check_finite(argument: str, values: Array, names: list[str]) -> None:
    if not np.isfinite(values).all():
        row, column = np.argwhere(~np.isfinite(values))[0]
        raise ValueError(
            f"Column {names[column]!r} of {argument} is NaN or infinite in row {row}. "
            "Drop such rows and subset the weights to match, or give an estimator "
            "missing='drop' or missing='unobserved', which leave out rows with NaN."
        )


def column_mask(argument: str, chosen: Any, names: list[str]) -> Array:
    """Which columns are chosen: by "all", by their names, or by one flag for each."""
    if isinstance(chosen, str):
        if chosen.lower() == "all" and chosen not in names:
            return np.ones(len(names), dtype=bool)
        chosen = [chosen]
    items = list(chosen) if np.iterable(chosen) else [chosen]
    if items and all(isinstance(item, str) for item in items):
        items = [as_named(item, names) for item in items]
        if unknown := [item for item in items if item not in names]:
            raise ValueError(
                f"{argument} names {unknown[0]!r}, which is not among the regressors: "
                f"{', '.join(names[:40])}."
            )
        return np.isin(names, items)
    mask = np.asarray(items, None if items else bool)
    if mask.dtype != bool or mask.shape != (len(names),):
        raise ValueError(
            f"{argument} must be 'all', names of columns, or {len(names)} booleans, "
            "one for each column of x."
        )
    return mask


def checked_design(
    y: Array, x: Array, names: list[str], parameters: int, n: int, is_wx: Any = None
) -> Design:
    """The design for n observations and ``parameters`` further parameters.

    ``is_wx`` marks the lags that the model has added itself.
    """
    k = x.shape[1]
    if n < (needed := k + parameters + 2):
        raise ValueError(
            f"Too few rows: {k} regressors and {parameters} spatial parameters need at "
            f"least {needed}, and the data have {n}."
        )
    design = Design(x)
    if (column := design.first_redundant()) is not None:
        way_out = "Drop it."
        if is_wx is not None and is_wx[column]:
            way_out = "Leave its regressor out of slx_vars, or in select of wx_vars."
        elif "[T." in names[column]:
            way_out = (
                "Drop it. If a category has levels that no row has, call its "
                "remove_unused_categories() before the fit."
            )
        raise ValueError(
            f"Column {names[column]!r} of x is collinear with the columns before it "
            f"({', '.join(names[:column][-12:]) or 'it is zero'}). {way_out}"
        )
    check_imperfect(y, design.residuals(y))
    return design


def check_imperfect(y: Array, residuals: Array) -> None:
    variation = max(np.linalg.norm(y - y.mean()), 1e-4 * np.linalg.norm(y))
    if np.linalg.norm(residuals) <= 1e-9 * variation:
        raise ValueError(
            "The model is a perfect fit: y has no residual variation to test or model. "
            "Check that y varies, and that neither the regressors nor its own lags (as "
            "with complete weights) give it exactly."
        )


def check_names(names: list[str]) -> None:
    """Results are looked up by name, so no two coefficients may share one."""
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(
            f"Two coefficients would both be named {repeated[0]!r}. Rename the column: "
            "the model itself names CONSTANT, lambda, mu and the lags W_..."
        )


def varying(x: Array, layout: Layout) -> Array:
    """The columns that differ between units, unlike a constant or a period dummy.

    Rows are stacked period by period.
    """
    by_unit = x.reshape(len(x) // layout.units, layout.units, x.shape[1])
    return np.ptp(by_unit, axis=1).any(axis=0)
