"""A fitted model's impacts, with the draws and t ratios that give their intervals."""

from typing import Any

import numpy as np

from .._inputs.arrays import varying
from .._inputs.frames import listed
from .._inputs.problem import Problem
from .._inputs.user_model import UserModel
from .._linalg.weights import Weights
from .._models.impacts import IMPACT_KINDS, Effects, Impacts, variables_of
from .._models.layout import by_period
from .._types import Array
from . import fieller
from .estimates import Round
from .studentized import Studentized


def _chains(user: UserModel, slx: Weights | None) -> list[list[int]] | None:
    """Each regressor's columns x, W x, ... in a spreg model. None if one is amiss."""
    x, left = user.x, set(np.flatnonzero(user.is_wx).tolist())
    varies = varying(x, user.layout)
    chains = [[j] for j in np.flatnonzero(varies & ~user.is_wx).tolist()]
    for chain in chains:
        while slx and left:
            lagged = by_period(slx.__matmul__, x[:, chain[-1]], slx.n)
            gaps = {j: np.linalg.norm(x[:, j] - lagged) for j in left}
            nearest = min(gaps, key=gaps.__getitem__)
            if gaps[nearest] > 1e-5 * np.linalg.norm(lagged):
                break
            chain.append(nearest)
            left.remove(nearest)
    endogenous = [[x.shape[1] + j] for j in range(len(user.gamma))]
    return None if left else chains + endogenous


def impacts_of(user: UserModel, problem: Problem) -> tuple[Impacts | None, list[str]]:
    """The model's impacts, or a note on why it has none."""
    if user.dynamics is not None:
        return user.dynamics["horizons"].short, []
    if user.has_regimes:
        return None, ["There are no impacts, since they differ between regimes."]
    slx, chains = user.weights[2] if user.weights else None, user.chains
    if chains is None:
        slx = next(iter(problem.weights), None) if user.is_wx.any() else None
        if (chains := _chains(user, slx)) is None:
            return None, [
                "There are no impacts, since w did not make the model's WX terms."
            ]
    derivatives = user.derivatives, user.order
    variables = variables_of(user.names, chains, user.layout, *derivatives)
    first = len(user.beta) + len(user.gamma)
    lags = list(range(first, first + problem.p))
    return Impacts(problem.null.lag.plain, slx and slx.plain, variables, lags), []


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
