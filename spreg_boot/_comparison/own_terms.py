"""Set aside the spatial terms that a model already has, so that candidates add them.

A column that the user lagged by hand is such a term too. If it stayed among the
regressors, a model with spillovers would pass for one without.
"""

from dataclasses import replace

import numpy as np

from .._inputs.own_lags import doubt_in_words, lags_by_weights, likely_lags
from .._inputs.user_model import UserModel
from .._linalg.weights import Weights


def _lagged_by_hand(user: UserModel, weights: tuple[Weights, ...]) -> dict[int, str]:
    """The columns that are a lag of another or of y, and of what."""
    k, values = user.x.shape[1], np.column_stack([user.x, user.y])
    names = [*user.names[:k], user.name_y]
    found = lags_by_weights(values, weights, user.order, user.cuts).values()
    return {
        one.column: names[one.source]
        for own in found
        for one in own
        if one.column < k and not user.is_wx[one.column]
    }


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
    if user.cuts and (
        doubts := likely_lags(plain.x, plain.names, weights[0], user.order, ())
    ):
        notes.append(
            f"{doubt_in_words(doubts)}. If so, every compared model has a spillover: "
            "compare a fit without that column."
        )
    return plain, notes
