"""Regressors that hold the neighbours' outcome, which no plain fit may have."""

from collections.abc import Sequence

import numpy as np

from .._exceptions import UnsupportedModelError
from .._linalg.weights import Weights
from .._models.cells import stacked
from .._types import Array
from .own_lags import lags_by_weights
from .user_model import UserModel


def outcome_of(user: UserModel) -> Array:
    """y in each cell. After a generalized linear model ``user.y`` is not that."""
    if user.glm is None or len(user.glm.y) != np.count_nonzero(user.order >= 0):
        return user.y
    return stacked(user.glm.y, user.order, 0.0)


def refuse_lags_of_y(user: UserModel, weights: Sequence[Weights]) -> None:
    """Among the columns and a formula's variables, as ``Wy`` is in ``Wy:post``."""
    y, names = outcome_of(user), user.names[: user.x.shape[1]]
    parts = {name: stacked(own, user.order, 0.0) for name, own, *_ in user.variables}
    parts = {name: own for name, own in parts.items() if np.isfinite(own).all()}
    names = [*names, *parts]
    outcomes = [y, np.exp(y)] if "log" in user.name_y and y.max() < 500 else [y]
    values = np.column_stack([user.x, *parts.values(), *outcomes])
    found = lags_by_weights(values, weights, user.order, user.cuts).values()
    for one in (one for own in found for one in own):
        if one.column < len(names) <= one.source:
            way_out = "fit ML_SARAR(y, x, w, []), which adds that lag itself"
            if user.glm is not None:
                way_out = "add the neighbours' regressors, from spatial_lag"
            raise UnsupportedModelError(
                f"Column {names[one.column]!r} is a spatial lag of {user.name_y}, "
                "which no regressor may be: its slope is biased, and so are the "
                f"others. Leave it out and {way_out}."
            )
