"""Set aside the spatial terms that a model already has, so that candidates add them.

A column that the user lagged by hand is such a term too. If it stayed among the
regressors, a model with spillovers would pass for one without.
"""

from dataclasses import replace

import numpy as np

from .._fitted.data import Data
from .._fitted.methods import Method
from .._fitted.record import Estimates, Fitted, Spec
from .._inputs.likely_lags import doubt_in_words, likely_lags, with_other_shares
from .._inputs.own_lags import lags_by_weights
from .._linalg.weights import Weights


def _lagged_by_hand(data: Data, weights: tuple[Weights, ...]) -> dict[int, str]:
    """The columns that are a lag of another or of y, and of what."""
    k, values = data.x.shape[1], np.column_stack([data.x, data.y])
    names = [*data.names[:k], data.name_y]
    found = lags_by_weights(values, weights, data.order, data.cuts, outcomes=1).values()
    sources = {one.column: one.source for own in found for one in own}
    sources |= with_other_shares(data.x, weights, data.order, (), sources)
    return {j: names[i] for j, i in sources.items() if j < k and not data.is_wx[j]}


def without_spatial_terms(
    fitted: Fitted, weights: tuple[Weights, ...], errors: tuple[Weights, ...]
) -> tuple[Fitted, list[str]]:
    """The plain regression, and a note on any column that was taken for a lag.

    Candidates make their lags with the ``weights``, and never with the ``errors``.
    """
    by_hand = _lagged_by_hand(fitted.data, weights)
    others = tuple(w for w in errors if w not in weights)
    for j, name in _lagged_by_hand(fitted.data, others).items():
        if j not in by_hand:
            raise ValueError(
                f"Column {fitted.names[j]!r} is a spatial lag of {name} in w_error, so "
                "the model has spillovers that no candidate could make. Pass both "
                "matrices as w, in a dict, or test that column with bootstrap."
            )
    is_dropped = fitted.data.is_wx | np.isin(
        np.arange(len(fitted.data.is_wx)), list(by_hand)
    )
    data = fitted.data.with_columns(np.flatnonzero(~is_dropped))
    estimates = Estimates(beta=fitted.estimates.beta[~is_dropped])
    plain = replace(
        fitted, data=data, spec=Spec(), method=Method(), estimates=estimates
    )
    notes = [
        f"Column {fitted.names[j]!r} is a spatial lag of {name}, so it counts as a "
        "spillover. The compared models leave it out, or make their own lags."
        for j, name in by_hand.items()
    ]
    if fitted.data.cuts and (
        doubts := likely_lags(data.x, data.names, weights[0], fitted.data.order, ())
    ):
        notes.append(
            f"{doubt_in_words(doubts)}. If so, every compared model has a spillover: "
            "compare a fit without that column."
        )
    return plain, notes
