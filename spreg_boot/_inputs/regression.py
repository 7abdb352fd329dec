"""Read the data and weights of a model that is yet to be fitted."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._linalg.basis import Design, independent
from .._linalg.weights import Weights
from .._types import Array
from . import options
from .arrays import Columns, checked_design, read_columns
from .weights import WeightsReader


@dataclass(frozen=True, eq=False)
class Regression:
    """``effects`` maps a regressor's column to those of x, W x, W W x and so on."""

    y: Array
    design: Design
    name_y: str
    name_x: list[str]
    effects: dict[int, list[int]]
    slx: Weights | None
    slx_lags: int


def read_data(y: Any, x: Any, name_y: Any, name_x: Any) -> tuple[Columns, Columns]:
    response = read_columns("y", y, name_y, "dep_var")
    if response.values.shape[1] != 1:
        raise ValueError(f"y must be one column, not {response.values.shape[1]}.")
    n = len(response.values)
    if x is None:
        return response, Columns(np.empty((n, 0)), [])
    regressors = read_columns("x", x, name_x, "var_{}")
    if len(regressors.values) != n:
        raise ValueError(f"y has {n} rows and x has {len(regressors.values)}.")
    return response, regressors


def build_regression(
    y: Columns,
    x: Columns,
    reader: WeightsReader,
    weights: tuple[Weights, ...],
    *,
    constant: bool,
    slx_lags: int,
    slx_vars: Any = "all",
    w_slx: Any = None,
) -> Regression:
    """Add the constant and the SLX terms, by default with the first of ``weights``."""
    slx = next(iter(weights), None) if w_slx is None else reader.single("w_slx", w_slx)
    options.flag("constant", constant)
    options.count("slx_lags", slx_lags)
    for argument, data in (("y", y), ("x", x)):
        if data.labels is not None:
            reader.check_order(f"the index of {argument}", data.labels)
    values, n = x.values, len(y.values)
    varies = np.ptp(values, axis=0) > 0 if n else np.ones(values.shape[1], dtype=bool)
    lagged = _slx_mask(slx_vars, len(varies)) & varies
    # As in spreg, a constant column of x gives way to the intercept.
    keep = np.flatnonzero(varies | (not constant) | (values[:1] == 0).all(axis=0))
    columns = [np.ones(n)] * constant + [values[:, j] for j in keep]
    names = ["CONSTANT"] * constant + [x.names[j] for j in keep]
    effects = {at: [at] for at, j in enumerate(keep, constant) if varies[j]}
    if slx_lags and not (slx and lagged.any()):
        raise ValueError("slx_lags needs a regressor to lag, and weights: give w_slx.")
    for power in range(1, slx_lags + 1):
        for at, j in enumerate(keep, constant):
            if slx and lagged[j]:
                columns.append(slx @ columns[effects[at][-1]])
                names.append(f"W{power if power > 1 else ''}_{x.names[j]}")
                effects[at].append(len(columns) - 1)
    matrix = np.column_stack(columns) if columns else np.empty((n, 0))
    design = checked_design(y.values[:, 0], matrix, names, len(weights))
    slx = slx if slx_lags else None
    return Regression(y.values[:, 0], design, y.names[0], names, effects, slx, slx_lags)


def _slx_mask(slx_vars: Any, size: int) -> Array:
    if isinstance(slx_vars, str) and slx_vars.lower() == "all":
        return np.ones(size, dtype=bool)
    mask = np.asarray(slx_vars)
    if mask.dtype != bool or mask.shape != (size,):
        raise ValueError(
            f"slx_vars must be 'all' or {size} booleans, one for each column of x."
        )
    return mask


def check_distinct(argument: str, weights: tuple[Weights, ...]) -> None:
    """Weights of one filter must be linearly independent."""
    if len(weights) < 2:
        return
    gram = np.array([[(a.sparse * b.sparse).sum() for a in weights] for b in weights])
    kept = independent(gram, gram.diagonal(), list(range(len(weights))))
    if repeated := sorted(set(range(len(weights))) - set(kept)):
        raise ValueError(
            f"{argument}[{repeated[0]}] repeats, or is a combination of, the weights "
            "before it, so its parameter is not identified. Drop it."
        )
