"""Regressors that hold the neighbours' outcome, which no plain fit may have."""

from collections.abc import Sequence

import numpy as np

from .._exceptions import UnsupportedModelError
from .._inputs.own_lags import lags_by_weights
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


def lag_of_outcome(
    data: Data, more: dict[str, Array], outcomes: list[Array], w: Sequence[Weights]
) -> str | None:
    """The first column, of x or ``more``, that is a spatial lag of an outcome."""
    if not w:
        return None
    names = [*data.names[: data.x.shape[1]], *more]
    values = np.column_stack([data.x, *more.values(), *outcomes])
    found = lags_by_weights(values, w, data.order, data.cuts, outcomes=len(outcomes))
    lags = (one for own in found.values() for one in own)
    of_y = (one.column for one in lags if one.column < len(names) <= one.source)
    return next((names[j] for j in of_y), None)


def refuse_lags_of_y(fitted: Fitted, weights: Sequence[Weights]) -> None:
    """Among the columns and a formula's variables, as ``Wy`` is in ``Wy:post``."""
    data, is_nonlinear = fitted.data, isinstance(fitted.method, Nonlinear)
    parts = {name: stacked(own, data.order, 0.0) for name, own, *_ in data.variables}
    parts = {name: own for name, own in parts.items() if np.isfinite(own).all()}
    for name, column in zip(data.names, data.x.T, strict=False):
        if is_nonlinear and (own := _unlogged(column, name)):
            parts[name] = own[0]
    if (lag := lag_of_outcome(data, parts, outcomes_of(fitted), weights)) is None:
        return
    way_out = "fit ML_SARAR(y, x, w, []), which adds that lag itself"
    if is_nonlinear:
        way_out = "add the neighbours' regressors, from spatial_lag"
    raise UnsupportedModelError(
        f"Column {lag!r} is a spatial lag of {data.name_y}, which no "
        "regressor may be: its slope is biased, and so are the others. Leave it out "
        f"and {way_out}."
    )
