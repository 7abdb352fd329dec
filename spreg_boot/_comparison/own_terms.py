"""Set aside the spatial terms that a model already has, so that candidates add them.

A column that the user lagged by hand is such a term too. If it stayed among the
regressors, a model with spillovers would pass for one without.
"""

from dataclasses import replace
from itertools import product

import numpy as np

from .._inputs.arrays import varying
from .._inputs.user_model import UserModel
from .._linalg.weights import Weights
from .._types import Array

# The share of a column's variance that a lag may leave unexplained, as when the column
# was rounded. The variable itself must leave a hundred times as much, since a smooth
# one is nearly its own lag.
_ROUNDED = 1e-4


def _standardized(table: Array) -> Array:
    """From (units, periods, k) to (rows, k), with a mean of 0 and a length of 1."""
    rows = table.reshape(-1, table.shape[-1])
    rows = rows - rows.mean(axis=0)
    return rows / np.maximum(np.linalg.norm(rows, axis=0), 1e-300)


def _lagged_by_hand(user: UserModel, weights: tuple[Weights, ...]) -> dict[int, str]:
    """The columns that are W or W W times another or y, in any units, and of what."""
    places = np.flatnonzero(varying(user.x, user.layout) & ~user.is_wx)
    names = [*(user.names[j] for j in places), user.name_y]
    table = np.column_stack([user.x[:, places], user.y])
    table = table.reshape(-1, user.layout.units, len(names)).swapaxes(0, 1)
    own = _standardized(table)
    plain = 1 - np.square(own[:, :-1].T @ own)
    found: dict[int, str] = {}
    for w, power in product(weights, (2, 1)):
        lagged = _standardized(w @ (w @ table if power > 1 else table))
        left = 1 - np.square(own[:, :-1].T @ lagged)
        is_lag = (left < _ROUNDED) & (100 * np.abs(left) < plain) & (plain > _ROUNDED)
        # With pairs of neighbours each is the other's lag, and the first one stays.
        mutual = is_lag[:, :-1] & is_lag[:, :-1].T
        is_lag[:, :-1] &= ~np.triu(mutual)
        found |= {int(places[j]): names[i] for j, i in np.argwhere(is_lag)}
    return found


def without_spatial_terms(
    user: UserModel, weights: tuple[Weights, ...]
) -> tuple[UserModel, list[str]]:
    """The plain regression, and a note on any column that was taken for a lag."""
    by_hand = _lagged_by_hand(user, weights)
    is_dropped = user.is_wx | np.isin(np.arange(len(user.is_wx)), list(by_hand))
    kept = np.flatnonzero(~is_dropped)
    plain = replace(
        user,
        x=user.x[:, kept] if is_dropped.any() else user.x,
        names=[user.names[j] for j in kept],
        laggable=user.laggable[kept],
        is_wx=user.is_wx[kept],
        rho=np.empty(0),
        lam=np.empty(0),
        family=None,
        process=None,
        instruments=None,
    )
    notes = [
        f"Column {user.names[j]!r} is a spatial lag of {name}, so it counts as a "
        "spillover. The compared models leave it out, or make their own lags."
        for j, name in by_hand.items()
    ]
    return plain, notes
