"""A fitted model's impacts, with the draws and t ratios that give their intervals."""

import re
from typing import Any

import numpy as np

from .._fitted.area_lags import lags_of_areas
from .._fitted.data import Data
from .._fitted.lagged_variables import timings_of, with_lagged_variables
from .._fitted.outcome_lags import refuse_lags_of_y
from .._fitted.problem import Problem
from .._fitted.record import Fitted
from .._inputs.arrays import varying
from .._inputs.cutting import intact_units
from .._inputs.frames import listed
from .._inputs.likely_lags import doubt_in_words, likely_lags
from .._inputs.own_lags import (
    FEW_INTACT,
    SEVERAL_WEIGHTS,
    OwnLag,
    in_words,
    lags_by_weights,
    whole_cells,
)
from .._linalg.weights import Weights
from .._models.impacts import IMPACT_KINDS, Effects, Impacts
from .._types import Array
from . import fieller
from .estimates import Round
from .studentized import Studentized


def _no_impacts(cause: str) -> tuple[None, list[str]]:
    return None, [f"There are no impacts, since {cause}."]


def _thinned(fitted: Fitted) -> float:
    """The share of the rows that were dropped, if some cells have several."""
    dropped, rows = fitted.facts.get("dropped") or 0, fitted.data.unit_of_rows
    if rows is None or len(rows) == np.count_nonzero(fitted.data.order >= 0):
        return 0.0
    return float(dropped / (dropped + len(rows)))


def _hidden(fitted: Fitted) -> list[str]:
    """The expressions whose variables are unknown, without another package's frame."""
    data = fitted.data
    seen = {c for name, _, parts, own in data.variables if parts == [name] for c in own}
    names = () if fitted.spec.weights else data.names
    return [
        name for name in names if "(" in name.removeprefix("C(") and name not in seen
    ]


def _is_thin(data: Data, w: Weights) -> bool:
    """Whether the absent rows leave too few whole neighbourhoods to show a lag."""
    is_seen = data.order.reshape(-1, w.n).T >= 0
    count = whole_cells(w, is_seen, intact_units(data.cuts)).sum()
    return (bool(data.cuts) or not is_seen.all()) and count < FEW_INTACT


def _named_like_lags(names: list[str]) -> list[str]:
    """A note for a call with no weights, which cannot tell a lag by its values."""
    known, own = set(names), (re.fullmatch("(?i)(?:w|s?lag)_?(.+)", n) for n in names)
    found = [match[0] for match in own if match and match[1] in known]
    note = (
        f"With no weights, {listed(found)} counts as a separate variable in the "
        "impacts. If it is a spatial lag, pass the weights as w."
    )
    return [note] * bool(found)


def _notes(
    data: Data, lags: list[OwnLag], lone: set[int], weights: tuple[Weights, ...]
) -> list[str]:
    """On the ``lags`` that count, those whose source is absorbed, and any unseen."""
    notes = in_words(lags, data.names, data.derivatives)
    notes += ["The impacts are those on the cut map."] * bool(lags and data.cuts)
    notes += [
        f"{data.names[j]} is the spatial lag of a variable that the areas' effects "
        "absorb. Its effect on y is a spillover of that variable, and no direct impact."
        for j in sorted(lone)
    ]
    if not weights:
        return notes + _named_like_lags(data.names)
    if not lags and _is_thin(data, weights[0].plain):
        notes.append(
            "Few rows kept all their neighbours, so a spatial lag that you made on "
            "the whole map may pass for a separate variable. Its source's impacts then "
            "lack what passes through it."
        )
    return notes


def impacts_of(fitted: Fitted, problem: Problem) -> tuple[Impacts | None, list[str]]:
    """A static model's impacts, or a note on why it has none."""
    data, (y, x, others) = fitted.data, fitted.method.as_given(fitted)
    if not others.size:
        refuse_lags_of_y(fitted, problem.weights)
    if not fitted.features.allow("impacts"):
        return _no_impacts(
            "the fit is nonlinear: these are its linear predictor's coefficients"
        )
    if fitted.spec.has_regimes:
        return _no_impacts("they differ between regimes")
    k, first, slx = x.shape[1], len(data.names), fitted.spec.own_weights.slx
    # What the fit could only suspect is sought again, in this call's weights too.
    if data.own_lags and not fitted.spec.slx_lags:
        is_suspected = all(one.factor is None and one.power for one in data.own_lags)
        slx = (
            None if is_suspected and slx in [w.plain for w in problem.weights] else slx
        )
    values = np.column_stack([x, others, y])
    weights = (slx, *problem.weights) if slx else problem.weights
    thinned = _thinned(fitted)
    found = lags_by_weights(values, weights, data.order, data.cuts, thinned, outcomes=1)
    # y is no regressor, so it has no name.
    names, timings = [*data.names, ""], timings_of(data)
    found = with_lagged_variables(found, data, names, weights, timings, thinned)
    found |= {slx: [*data.own_lags]} if slx and data.own_lags else {}
    every = [one for own in found.values() for one in own]
    if of_y := [data.names[one.column] for one in every if one.source == first]:
        return _no_impacts(f"{of_y[0]} is a spatial lag of y. Fit GM_Lag, which has it")
    by_hand = [one for one in every if one.column < first]
    # A lag escapes proof in an expression, or if it has neighbours that the data lack.
    may_escape = (hidden := _hidden(fitted)) or data.cuts or data.order.min() < 0
    if problem.is_linear and problem.weights and may_escape:
        names, w = [*data.names, data.name_y], problem.weights[0]
        doubts = likely_lags(values, names, w, data.order, data.cuts, by_hand, hidden)
        if doubts := [pair for pair in doubts if pair[0] != data.name_y]:
            way_out = "Read the slopes, unless it is a lag of y, which biases them all"
            return _no_impacts(f"{doubt_in_words(doubts)}. {way_out}")
    found = {w: own for w, own in found.items() if set(own) & set(by_hand)}
    if data.own_lags is None or len({slx, *found} - {None}) > 1:
        return _no_impacts(SEVERAL_WEIGHTS)
    chains, is_own = data.chains, np.pad(data.is_wx[:k], (0, first - k))
    if chains is None:
        proved = [one.column for one in by_hand if one.factor is not None]
        if is_own.any() and not is_own[proved].any():
            return _no_impacts("w did not make the model's WX terms")
        places = [*np.flatnonzero(varying(x, data.layout)), *range(k, first)]
        chains = [[int(j)] for j in places]
    slx, lags = next(iter(found), slx), list(range(first, first + problem.p))
    lone = set(lags_of_areas(data, problem.weights)) - {one.column for one in by_hand}
    if lone and data.layout.absorbs:
        chains = [chain for chain in chains if chain[0] not in lone]
    rows = data.impact_rows(chains, by_hand)
    impacts = Impacts(problem.null.lag.plain, slx and slx.plain, rows, lags)
    noted = [one for one in by_hand if not is_own[one.column]]
    return impacts, _notes(data, noted, lone, weights)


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
