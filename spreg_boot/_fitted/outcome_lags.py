"""Regressors that hold the neighbours' outcome, which no plain fit may have."""

from collections.abc import Sequence

import numpy as np

from .._exceptions import UnsupportedModelError
from .._inputs.own_lags import FEW_INTACT, known_cells, lags_by_weights
from .._linalg.weights import Weights
from .._models.cells import stacked
from .._types import Array
from .data import Data
from .methods import Nonlinear
from .record import Fitted


def outcomes_of(fitted: Fitted) -> list[Array]:
    """y in each cell, and then the other forms in which a regressor may hold it.

    After a generalized linear model the working response is none of them.
    """
    data, method = fitted.data, fitted.method
    glm = method.glm if isinstance(method, Nonlinear) else None
    if glm is None or len(glm.y) != np.count_nonzero(data.order >= 0):
        y = method.as_given(fitted)[0]
        return [y, *_unlogged(y, data.name_y)]
    forms = [glm.y]
    if glm.law.low == 0 and glm.law.high == np.inf:
        rates = glm.y / np.exp(glm.offset)
        forms += [rates, np.log1p(glm.y), np.log1p(rates), np.arcsinh(glm.y)]
        forms += [np.log(rates)] if rates.all() else []
    return [stacked(own, data.order, 0.0) for own in forms]


def _unlogged(values: Array, name: str) -> list[Array]:
    return [np.exp(values)] if "log" in name and values.max() < 100 else []


def lags_of_outcome(
    data: Data, more: dict[str, Array], outcomes: list[Array], w: Sequence[Weights]
) -> list[str]:
    """The columns, of x or ``more``, that are a spatial lag of an outcome."""
    if not w:
        return []
    names = [*data.names[: data.x.shape[1]], *more]
    values = np.column_stack([data.x, *more.values(), *outcomes])
    found = lags_by_weights(values, w, data.order, data.cuts, outcomes=len(outcomes))
    lags = (one for own in found.values() for one in own)
    of_y = (one.column for one in lags if one.column < len(names) <= one.source)
    return [names[j] for j in of_y]


def _lags_of_y(fitted: Fitted, weights: Sequence[Weights]) -> list[str]:
    """Among the columns and a formula's variables, as ``Wy`` is in ``Wy:post``."""
    data, is_nonlinear = fitted.data, isinstance(fitted.method, Nonlinear)
    parts = {name: stacked(own, data.order, 0.0) for name, own, *_ in data.variables}
    parts = {name: own for name, own in parts.items() if np.isfinite(own).all()}
    for name, column in zip(data.names, data.x.T, strict=False):
        if is_nonlinear and (own := _unlogged(column, name)):
            parts[name] = own[0]
    return lags_of_outcome(data, parts, outcomes_of(fitted), weights)


def columns_from_y(fitted: Fitted, weights: Sequence[Weights]) -> list[int]:
    """The places of the columns that are a spatial lag of y, or are made from one."""
    lags = set(_lags_of_y(fitted, weights))
    lags.update(*(own for name, _, _, own in fitted.data.variables if name in lags))
    return [j for j, name in enumerate(fitted.data.names) if name in lags]


def near_lags_of_y(fitted: Fitted, weights: Sequence[Weights]) -> list[str]:
    """A caution for each regressor that is almost one, as if it were rounded.

    It must follow W y one for one beside y and W W y, which a smooth cause of y does
    not. A panel is differenced, so that an earlier period's lag passes.
    """
    (y, x, _), data, found = fitted.method.as_given(fitted), fitted.data, set()
    for w in dict.fromkeys(w.plain for w in weights if x.size):
        table, cells = (
            y.reshape(-1, w.n).T,
            x.reshape(-1, w.n, x.shape[1]).swapaxes(0, 1),
        )
        lagged = w @ np.ascontiguousarray(table)
        by = np.dstack([table, w @ lagged, lagged])
        is_known = known_cells(w, data.order.reshape(-1, w.n).T >= 0, None)[0]
        if table.shape[1] > 1:
            by, cells = np.diff(by, axis=1), np.diff(cells, axis=1)
            is_known = is_known[:, 1:] & is_known[:, :-1]
        if (n := is_known.sum()) < FEW_INTACT:
            continue
        by, own = (v[is_known] - v[is_known].mean(axis=0) for v in (by, cells))
        basis, triangle = np.linalg.qr(by)
        parts = basis.T @ own
        slopes = np.linalg.pinv(triangle) @ parts
        rest = np.square(own).sum(axis=0) - np.square(parts[:2]).sum(axis=0)
        is_like = (np.abs(slopes[2] - 1) < 0.4) & (np.abs(slopes[0]) < 0.25)
        is_like &= np.square(parts[2]) > max(0.25, 16 / (n + 16)) * rest
        found.update(np.flatnonzero(is_like & ~data.is_wx[: x.shape[1]]).tolist())
    if found:  # the lag of a strong regressor follows that of y too
        exact = lags_by_weights(x, weights, data.order, data.cuts).values()
        found -= {one.column for own in exact for one in own}
        found -= {*columns_from_y(fitted, weights)}
    return [
        f"Column {data.names[j]!r} follows the neighbours' {data.name_y} as its "
        "spatial lag would, if rounded or made with other shares. If it is one, every "
        "slope and test is biased: leave it out, and fit ML_SARAR with a lag."
        for j in sorted(found)
    ]


def refuse_lags_of_y(fitted: Fitted, weights: Sequence[Weights]) -> None:
    if not (lags := _lags_of_y(fitted, weights)):
        return
    way_out = "fit ML_SARAR(y, x, w, []), which adds that lag itself"
    if isinstance(fitted.method, Nonlinear):
        way_out = "add the neighbours' regressors, from spatial_lag"
    raise UnsupportedModelError(
        f"Column {lags[0]!r} is a spatial lag of {fitted.data.name_y}, which no "
        "regressor may be: its slope is biased, and so are the others. Leave it out "
        f"and {way_out}."
    )
