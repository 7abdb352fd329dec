"""Set aside the spatial terms that a model already has, so that candidates add them.

A column that the user lagged by hand is such a term too. If it stayed among the
regressors, a model with spillovers would pass for one without.
"""

from dataclasses import replace
from itertools import compress

import numpy as np
from scipy import special

from .._fitted.data import Data
from .._fitted.lagged_variables import columns_from_lags
from .._fitted.methods import Method
from .._fitted.outcome_lags import columns_from_y
from .._fitted.record import Estimates, Fitted, Spec
from .._inputs.frames import listed
from .._inputs.likely_lags import doubt_in_words, likely_lags, with_other_shares
from .._inputs.own_lags import lags_by_weights
from .._inputs.panel import needs_dummies
from .._linalg.basis import Design
from .._linalg.weights import Weights
from .._models.cells import arranged
from .._models.layout import balanced, by_period
from .._types import Array

# The p-value of a test that correlated or unequal errors would seldom explain.
_CLEARLY = 1e-3


def _lagged_by_hand(data: Data, weights: tuple[Weights, ...]) -> dict[int, str]:
    """The columns that are a lag of another or of y, and of what."""
    k, values = data.x.shape[1], np.column_stack([data.x, data.y])
    names = [*data.names[:k], data.name_y]
    found = lags_by_weights(values, weights, data.order, data.cuts, outcomes=1).values()
    sources = {one.column: one.source for own in found for one in own}
    sources |= with_other_shares(data.x, weights, data.order, (), sources)
    named = columns_from_lags(data, weights) | {j: names[i] for j, i in sources.items()}
    return {j: name for j, name in named.items() if j < k and not data.is_wx[j]}


def _check_remade(data: Data, is_dropped: Array, weights: tuple[Weights, ...]) -> None:
    """Refuse if columns that are set aside explain y far better than any candidate.

    They are tested beside the first lags of X and of y, in each matrix in turn.
    """
    layout = data.layout
    plain = Design(layout.transform(data.x[:, ~is_dropped]))
    y, dropped = layout.transform(data.y), layout.transform(data.x[:, is_dropped])
    sources = np.column_stack([data.x[:, data.laggable & ~is_dropped], data.y])
    for w in dict.fromkeys(weights):
        lags = np.column_stack([by_period(w.__matmul__, v, w.n) for v in sources.T])
        first = plain.new_directions(layout.transform(lags))[1]
        richest = Design(np.hstack([plain.basis, first]))
        added = richest.new_directions(dropped)[1]
        design = Design(np.hstack([richest.basis, added]))
        count, spare = added.shape[1], layout.size - design.k
        if not count or spare < 1:
            return
        before, after = (np.square(own.residuals(y)).sum() for own in (richest, design))
        F = (before / after - 1) * spare / count
        if special.fdtrc(count, spare, F) > _CLEARLY:
            return
    terms = listed(compress(data.names, is_dropped))
    if data.cuts:
        raise ValueError(
            f"The model's spatial terms ({terms}) explain y far better than the first "
            "lags on the map without the dropped rows, which are all that a candidate "
            "has. So it has spillovers: keep it, and test those terms with bootstrap. "
            "To add a lag or an error term, fit ML_SARAR with missing='unobserved'."
        )
    raise ValueError(
        f"The model's spatial terms ({terms}) explain y far better than the first lags "
        "in w, of the columns that wx_vars allows, which are all that a candidate has. "
        "So it has spillovers, and every candidate is wrong. Test those terms with "
        "bootstrap. If one other matrix made them all, add it to w, in a dict."
    )


def with_time_effects(fitted: Fitted, weights: tuple[Weights, ...]) -> Fitted:
    """With those in place of the periods' dummies, which would bias the candidates."""
    data, units = fitted.data, fitted.data.layout.units
    periods, old = len(data.y) // units, data.layout.effects
    if periods < 2 or old not in ("none", "unit"):
        return fitted
    is_common = ~np.ptp(data.x.reshape(periods, units, -1), axis=1).any(axis=0)
    effects = "both" if old == "unit" else "time"
    layout = arranged(balanced(effects, units, periods), data.order, data.precisions)
    if is_common.sum() + (old == "unit") < periods or needs_dummies(layout, weights):
        return fitted
    kept, panel = np.flatnonzero(~is_common), data.panel
    data = replace(data.with_columns(kept), layout=layout)
    return replace(
        fitted,
        data=replace(data, panel=panel and replace(panel, effects=effects)),
        estimates=replace(fitted.estimates, beta=fitted.estimates.beta[kept]),
    )


def without_spatial_terms(
    fitted: Fitted,
    weights: tuple[Weights, ...],
    errors: tuple[Weights, ...],
    *,
    kept: list[int],
) -> tuple[Fitted, list[str]]:
    """The plain regression, and a note on any column that was taken for a lag.

    Candidates make their lags with the ``weights``, and never with the ``errors``.
    The columns that are ``kept`` stay, whatever they are.
    """
    by_hand = _lagged_by_hand(fitted.data, weights + errors)
    by_hand |= dict.fromkeys(
        columns_from_y(fitted, weights + errors), fitted.data.name_y
    )
    by_hand = {j: name for j, name in by_hand.items() if j not in kept}
    is_dropped = fitted.data.is_wx | np.isin(
        np.arange(len(fitted.data.is_wx)), list(by_hand)
    )
    if is_dropped.any():
        _check_remade(fitted.data, is_dropped, weights)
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
        doubts := likely_lags(data.x, data.names, weights[0], data.order, data.cuts)
    ):
        notes.append(
            f"{doubt_in_words(doubts)}. If so, every compared model has a spillover: "
            "compare a fit without that column."
        )
    return plain, notes


def better_than_all(fitted: Fitted, loglik: float, highest: float) -> str:
    """A sentence if the user's spatial model fits far better than the best candidate.

    Its lag and its WX terms may be in different weights, or it may have several lags.
    spreg's panels have another likelihood than ours.
    """
    is_alike = fitted.spec.weights is not None or fitted.data.layout.supports("one map")
    count, gap = len(fitted.spec.names) + fitted.data.is_wx.sum(), loglik - highest
    if not (
        is_alike and fitted.spec.names and 2 * gap > special.chdtri(count, _CLEARLY)
    ):
        return ""
    return (
        f"Your own model fits far better than every candidate, by {gap:.1f} in log "
        "likelihood, so keep it, and take its impacts from bootstrap."
    )
