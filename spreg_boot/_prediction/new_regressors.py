"""Read the x and the y that ``predict`` is given, as the fit read its own."""

from typing import Any

import numpy as np
import pandas as pd

from .._fitted.data import Data
from .._formula.new_rows import NewRows, regressors_for
from .._formula.rows import are_same
from .._formula.storage import design_of
from .._inputs.arrays import check_finite, read_columns
from .._inputs.frames import as_frame, column_of, is_polars, listed
from .._inputs.labels import is_positional, match, order_by_label
from .._linalg.weights import Weights
from .._models.layout import by_period
from .._types import Array


def sources_of(data: Data) -> dict[int, int]:
    """By each regressor that the user gave, its place in the user's x."""
    known = data.source.sources
    return {j: known[name] for j, name in enumerate(data.names) if name in known}


def moved_order(data: Data, x: Any, labels: pd.Index) -> Array | None:
    """Where each of these labels stands in x, if its index says that they moved."""
    if not isinstance(x, pd.DataFrame | pd.Series):
        return None
    if data.source.labels is not None:
        return order_by_label(x.index, labels, "x")
    own, sample = (regressors(data, v, allow_nan=True) for v in (x, None))
    is_moved = match(x.index, labels).is_permuted and not is_sample(data, x)
    if is_moved or looks_moved(x.index, own, sample):
        raise ValueError(
            "The rows of x look reordered, but the fit had no index to match them to. "
            "Put x in the fit's order, as x.sort_index() does if its labels number the "
            "fit's rows. If it is in that order already, pass x.reset_index(drop=True)."
        )
    return None


def looks_moved(index: pd.Index, values: Array, sample: Array) -> bool:
    """Whether labelled rows have a column of the sample's, but in another order."""
    if is_positional(index) or values.shape != sample.shape:
        return False
    for own, fitted in zip(values.T, sample.T, strict=True):
        is_known = ~np.isnan(own)
        is_rich = len(np.unique(own[is_known])) > is_known.sum() / 2 > 1
        if is_rich and np.isin(own[is_known], fitted).all():
            return bool((own != fitted)[is_known].any())
    return False


def is_sample(data: Data, x: Any) -> bool:
    """Whether x has the sample's own regressors, row by row."""
    used = list(sources_of(data).values())
    one, other = (regressors(data, own, allow_nan=True)[:, used] for own in (x, None))
    return one.shape == other.shape and np.allclose(one, other)


def labelled_rows(data: Data, x: Any) -> NewRows:
    """Rows that nothing but their labels, or else their places, ties to the fit's."""
    frame, labels, kept = as_frame(x, "x"), data.source.index, data.source.kept
    own = match(labels, frame.index).places
    is_counted = is_positional(frame.index) and not frame.index.equals(labels)
    is_sure = not is_counted and bool((own >= 0).any())
    if not is_sure and len(frame) in (data.n, len(kept)):
        own = np.flatnonzero(kept | (len(frame) > data.n))
    return NewRows(frame, own, is_sure)


def by_formula(
    data: Data,
    new: NewRows,
    scope: dict[str, Any],
    *,
    allow_nan: bool,
    like: Array | None = None,
) -> tuple[Array, Array, pd.DataFrame]:
    """What ``regressors_for`` gives, once the formula is known to be as it was.

    In a panel each row has the fixed effects of the fit's row that it is ``like``, or
    -1. It must then have that row's values in the columns which those absorbed.
    """
    used, origin = sources_of(data), data.source
    assert origin.formula is not None
    try:
        side = design_of(origin.formula, origin.index, origin.scope, scope)
    except ValueError as error:
        raise ValueError(
            f"{error} A stored fit does not hold your own functions and objects: "
            "define them, as they were, where you call predict."
        ) from error
    if side.values.shape[1] != data.source.width or not are_same(
        side.values.to_numpy()[:, list(used.values())],
        data.in_rows(data.x[:, list(used)]),
    ):
        raise ValueError(
            "The formula no longer gives the regressors that were fitted: a variable "
            "or function that it uses has changed."
        )
    new = new._replace(frame=new.frame.rename(columns=str))
    values, used_up, moved = regressors_for(side, new, allow_nan=allow_nan)
    is_let = np.isnan(values) & (allow_nan | used_up[:, None])
    check_finite("x", np.where(is_let, 0, values), list(side.values.columns))
    if like is not None:
        like = np.where(used_up, -1, like)  # such rows get no prediction
        absorbed = side.values[origin.formula["absorbed"]]
        given = values[:, side.values.columns.get_indexer(absorbed.columns)][like >= 0]
        is_moved = ~np.isclose(given, absorbed.to_numpy()[like[like >= 0]], 1e-9, 0)
        if (is_odd := (is_moved & ~np.isnan(given)).any(axis=0)).any():
            raise ValueError(
                f"x has other values of {listed(absorbed.columns[is_odd])} than the "
                "sample, but the fixed effects absorbed that, so its coefficient is "
                "unknown. Keep the sample's values, or fit without those effects."
            )
    return values, used_up, moved


def _by_name(data: Data, x: pd.DataFrame, *, allow_nan: bool) -> Array | None:
    """A frame's columns, by the fitted frame's own names or else by ``name_x``."""
    used = sources_of(data)
    x = x.rename(columns=str)
    choices = [[data.names[j] for j in used]]
    if data.source.headings:
        choices.insert(0, [data.source.headings[source] for source in used.values()])
    for names in choices:
        if set(names) <= set(x.columns) and len(set(names)) == len(names):
            values = np.zeros((len(x), data.source.width))
            for source, name in zip(used.values(), names, strict=True):
                column = column_of(x, name)
                own = read_columns("x", column, name, "var_{}", allow_nan=allow_nan)
                values[:, source] = own.values[:, 0]
            return values
    if not all(name.startswith("var_") for name in choices[0]):
        absent = [name for name in choices[0] if name not in x.columns]
        raise ValueError(
            f"x lacks the columns {absent}, which the model was fitted to. Give x "
            "columns of those names. A formula's terms are made anew only after "
            "from_formula, so fit another package's formula with that."
        )
    return None


def regressors(
    data: Data,
    x: Any,
    scope: dict[str, Any] | None = None,
    *,
    allow_nan: bool = False,
) -> Array:
    """The user's columns."""
    if x is None:
        values = np.zeros((data.n, data.source.width))
        for j, source in sources_of(data).items():
            values[:, source] = data.in_rows(data.x[:, j])
        return values
    if data.source.formula is not None:
        new = labelled_rows(data, x)
        return by_formula(data, new, scope or {}, allow_nan=allow_nan)[0]
    if (
        hasattr(x, "columns")
        and (named := _by_name(data, as_frame(x, "x"), allow_nan=allow_nan)) is not None
    ):
        return named
    values = read_columns("x", x, None, "var_{}", allow_nan=allow_nan).values
    used = list(sources_of(data).values())
    if values.shape[1] == len(used) < data.source.width:  # the fit's x had a constant
        whole = np.zeros((len(values), data.source.width))
        whole[:, used] = values
        return whole
    if values.shape[1] != data.source.width:
        raise ValueError(
            f"x has {values.shape[1]} columns, but the model was fitted to "
            f"{data.source.width}. Leave out the constant and the SLX terms."
        )
    return values


def with_regressors(
    data: Data, X: Array, cells: Any, values: Array, slx: Weights | None
) -> Array:
    """Stacked regressors, with the known values in these cells and WX made anew."""
    X = X.copy()
    for j, source in sources_of(data).items():
        X[cells, j] = np.where(
            np.isnan(values[:, source]), X[cells, j], values[:, source]
        )
    for chain in data.chains or ():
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
