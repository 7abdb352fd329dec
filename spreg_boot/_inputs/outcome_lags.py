"""Regressors that hold the neighbours' outcome, which no plain fit may have."""

from collections.abc import Sequence

import numpy as np

from .._exceptions import UnsupportedModelError
from .._linalg.weights import Weights
from .._models.cells import stacked
from .._types import Array
from .own_lags import lag_of_outcome
from .user_model import UserModel


def outcomes_of(user: UserModel) -> list[Array]:
    """y in each cell, and then the other forms in which a regressor may hold it.

    After a generalized linear model ``user.y`` is none of them.
    """
    glm = user.glm
    if glm is None or len(glm.y) != np.count_nonzero(user.order >= 0):
        return [user.y, *_unlogged(user.y, user.name_y)]
    forms = [glm.y]
    if glm.law.low == 0 and glm.law.high == np.inf:
        rates = glm.y / np.exp(glm.offset)
        forms += [rates, np.log1p(glm.y), np.log1p(rates), np.arcsinh(glm.y)]
        forms += [np.log(rates)] if rates.all() else []
    return [stacked(own, user.order, 0.0) for own in forms]


def _unlogged(values: Array, name: str) -> list[Array]:
    return [np.exp(values)] if "log" in name and values.max() < 100 else []


def refuse_lags_of_y(user: UserModel, weights: Sequence[Weights]) -> None:
    """Among the columns and a formula's variables, as ``Wy`` is in ``Wy:post``."""
    parts = {name: stacked(own, user.order, 0.0) for name, own, *_ in user.variables}
    parts = {name: own for name, own in parts.items() if np.isfinite(own).all()}
    for name, column in zip(user.names, user.x.T, strict=False):
        if user.glm is not None and (own := _unlogged(column, name)):
            parts[name] = own[0]
    names = [*user.names[: user.x.shape[1]], *parts]
    columns = user.x, *parts.values()
    place = lag_of_outcome(columns, outcomes_of(user), weights, user.order, user.cuts)
    if place is None:
        return
    way_out = "fit ML_SARAR(y, x, w, []), which adds that lag itself"
    if user.glm is not None:
        way_out = "add the neighbours' regressors, from spatial_lag"
    raise UnsupportedModelError(
        f"Column {names[place]!r} is a spatial lag of {user.name_y}, which no "
        "regressor may be: its slope is biased, and so are the others. Leave it out "
        f"and {way_out}."
    )
