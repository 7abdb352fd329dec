"""A fitted model's impacts, with the draws and t ratios that give their intervals."""

from typing import Any

import numpy as np

from .._inputs.arrays import varying
from .._inputs.frames import listed
from .._inputs.lagged_variables import with_lagged_variables
from .._inputs.outcome_lags import refuse_lags_of_y
from .._inputs.own_lags import (
    SEVERAL_WEIGHTS,
    doubt_in_words,
    in_words,
    lags_by_weights,
    likely_lags,
)
from .._inputs.problem import Problem
from .._inputs.user_model import UserModel
from .._models.impacts import IMPACT_KINDS, Effects, Impacts, variables_of
from .._types import Array
from . import fieller
from .estimates import Round
from .studentized import Studentized


def _no_impacts(cause: str) -> tuple[None, list[str]]:
    return None, [f"There are no impacts, since {cause}."]


def _thinned(user: UserModel) -> float:
    """The share of the rows that were dropped, if some cells have several."""
    dropped, rows = user.facts.get("dropped") or 0, user.unit_of_rows
    if rows is None or len(rows) == np.count_nonzero(user.order >= 0):
        return 0.0
    return float(dropped / (dropped + len(rows)))


def impacts_of(user: UserModel, problem: Problem) -> tuple[Impacts | None, list[str]]:
    """The model's impacts, or a note on why it has none."""
    if user.dynamics is not None:
        return user.dynamics["horizons"].short, []
    if not user.gamma.size:
        refuse_lags_of_y(user, problem.weights)
    if user.glm is not None:
        return _no_impacts("the fit is nonlinear: these are its index's coefficients")
    if user.has_regimes:
        return _no_impacts("they differ between regimes")
    k, first = len(user.beta), len(user.beta) + len(user.gamma)
    slx = user.weights[2] if user.weights else None
    others = () if user.endogenous is None else (user.endogenous,)
    values = np.column_stack([user.x, *others, user.y])
    weights = (slx, *problem.weights) if slx else problem.weights
    cells = user.order, user.cuts, _thinned(user)
    found = lags_by_weights(values, weights, *cells)
    names = [*user.names[:first], ""]  # y is no regressor
    found = with_lagged_variables(found, user, names, weights, *cells)
    found |= {slx: [*user.own_lags]} if slx and user.own_lags else {}
    every = [one for own in found.values() for one in own]
    if of_y := [user.names[one.column] for one in every if one.source == first]:
        return _no_impacts(f"{of_y[0]} is a spatial lag of y. Fit GM_Lag, which has it")
    by_hand = [one for one in every if one.column < first]
    # Without the fit's frame, an expression hides the variables that it is made of.
    seen = {c for name, _, parts, own in user.variables if parts == [name] for c in own}
    is_hidden = user.weights is None and any("(" in n for n in set(user.names) - seen)
    is_cut = user.cuts or user.order.min() < 0
    if problem.is_linear and problem.weights and (is_cut or is_hidden):
        names[-1] = user.name_y
        doubts = likely_lags(values, names, problem.weights[0], user.order, by_hand)
        if doubts := [pair for pair in doubts if pair[0] != user.name_y]:
            way_out = "Read the slopes, unless it is a lag of y, which biases them all"
            return _no_impacts(f"{doubt_in_words(doubts)}. {way_out}")
    found = {w: own for w, own in found.items() if set(own) & set(by_hand)}
    if len({slx, *found} - {None}) > 1:
        return _no_impacts(SEVERAL_WEIGHTS)
    chains, is_own = user.chains, np.pad(user.is_wx, (0, first - k))
    if chains is None:
        if user.is_wx.any() and not is_own[[one.column for one in by_hand]].any():
            return _no_impacts("w did not make the model's WX terms")
        places = [*np.flatnonzero(varying(user.x, user.layout)), *range(k, first)]
        chains = [[int(j)] for j in places]
    variables = variables_of(
        user.names, chains, user.layout, user.derivatives, user.order, by_hand
    )
    slx, lags = next(iter(found), slx), list(range(first, first + problem.p))
    impacts = Impacts(problem.null.lag.plain, slx and slx.plain, variables, lags)
    noted = [one for one in by_hand if not is_own[one.column]]
    cut = ["The impacts are those on the cut map."] * bool(noted and user.cuts)
    return impacts, in_words(noted, user.names, user.derivatives) + cut


def effects_of(
    impacts: Impacts, observed: tuple[Array, Array], first: Round, second: Round
) -> Studentized:
    """``observed`` has the estimates and their covariance."""
    estimates, covariance = observed
    typical = estimates[impacts.lags]

    def at(coefficients: Array, covariances: Array | None) -> Effects:
        """Flattened, and NaN for the draws that failed or are not stable."""
        usable: Any = np.isfinite(coefficients).all(axis=1)
        usable[usable] = impacts.lag.stable(coefficients[usable][:, impacts.lags])
        shape = len(coefficients), len(IMPACT_KINDS) * len(impacts.variables.names)
        found = Effects(*(np.full(s, np.nan) for s in (shape, shape, (*shape, 2))))
        if usable.any():
            own = None if covariances is None else covariances[usable]
            parts = impacts(coefficients[usable], own, typical)
            for whole, part in zip(found, parts, strict=True):
                whole[usable] = part.reshape(len(part), *whole.shape[1:])
        return found

    # Both rows are found in one way, so that their difference has no error of its own.
    (value, truth), (error, _), (own_moments, _) = at(
        np.array([estimates, second.truth]), np.array([covariance] * 2)
    )
    values, errors, moments = at(second.estimates, second.covariances)
    draws = values if first is second else at(first.estimates, None).values
    ratios = fieller.ratio(values - truth, errors, moments)
    bias = np.nanmean(values, axis=0) - truth
    return Studentized(value, error, value - bias, draws, ratios, own_moments)


def totals_in_words(impacts: Impacts, coefficients: Array, most: int = 4) -> str:
    """The first variables' total impacts, as a list for a sentence."""
    values = impacts(coefficients[None], None, coefficients[impacts.lags]).values[0]
    totals = zip(impacts.variables.names, values[:, -1], strict=True)
    hidden = impacts.variables.hidden
    return listed([f"{name} {v:.3g}" for name, v in totals if name not in hidden], most)
