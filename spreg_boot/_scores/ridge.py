"""Intervals that allow for the ridge on which a lag and an error term trade off.

Unless the regressors are strong, the likelihood falls slowly towards the point where
the two change places, and fast away from it. Wald intervals then miss on the slow side.
Those that invert the profile likelihood ratio hold, and are hardly longer, once the
ratio is scaled as the sandwich scales the variance. A standard error is raised until
the Wald interval holds that one at 95%. Where the likelihood is quadratic all this is
Wald's. The method is our own.

Arrays have d spatial parameters, which are the last of the coefficients.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import interpolate, linalg, special

from .._linalg.basis import inverse_each
from .._linalg.newton import Expansion, maximize
from .._models.fit import fit_factored
from .._models.structure import Structure
from .._types import Array

# The log-likelihood at (s, d) thetas, which is -inf outside the stable region.
Height = Callable[[Array], Expansion]
# By a coefficient's place: rising t ratios, and the values that have them, (2, m).
Profiles = dict[int, Array]
# From a lag to the best log-likelihood, where Newton's method cannot find it.
OfLag = Callable[[float], float] | None
# A profile is followed up to this t ratio, and past it is taken for quadratic.
_LAST_RATIO, _MOST_STEPS = 4.0, 20
_TOLERANCE = 1e-3


def has_ridge(model: Structure) -> bool:
    """Beside factored errors, only a single lag is profiled."""
    return bool(model.p and model.q and (model.p == 1 or not model.process))


def lag_height(model: Structure, y: Array) -> OfLag:
    """From rho to the best log-likelihood, if the errors' parameters have bounds."""
    errors, lagged = replace(model, lag_weights=()), model.lag_weights[0] @ y

    def best(rho: float) -> float:
        theta = rho * np.eye(1, model.size)
        if not model.stable(theta)[0]:
            return -np.inf
        rest = y - rho * model.layout.centre(lagged)
        found = fit_factored(errors, rest, is_exact=False)
        return found.loglik + model.logdet(theta, "quick").value[0]

    return best if model.process else None


def shortfall(meat: Array, curvature: Array) -> Array:
    """What the scores' (d, d) variance lacks in any direction, beside their curvature.

    Where the lag and the error term are alike, so are their scores, and the difference
    of the two has almost no variance. But the likelihood still curves along it, by the
    square of a score of the second order, which varies as the others do. So no
    direction's variance over its curvature may be below that of every single score.
    """
    curvature = (curvature + curvature.T) / 2
    if not (np.isfinite(meat + curvature).all() and linalg.eigvalsh(curvature)[0] > 0):
        return np.zeros(meat.shape)
    ratios, directions = linalg.eigh(meat, curvature)
    least = (meat.diagonal() / curvature.diagonal()).min()
    roots = curvature @ directions
    return roots * np.maximum(least - ratios, 0) @ roots.T


def _best(
    height: Height, start: Array, fixed: int, scale: Array
) -> tuple[Array, float]:
    """The best theta with one parameter held at its start, and the height there."""
    free = np.delete(np.arange(len(start)), fixed)

    def objective(x: Array, _: Array) -> Expansion:
        value, gradient, hessian = height(np.insert(x, fixed, start[fixed], axis=1))
        return Expansion(value, gradient[:, free], hessian[:, free[:, None], free])

    found = maximize(objective, start[None, free], scale[free], _TOLERANCE)
    return np.insert(found.x[0], fixed, start[fixed]), found.value[0]


def _profiles(
    height: Height, theta: Array, variances: Array, scale: Array, of_lag: OfLag
) -> Profiles:
    """Places count from the end. There are none if theta is no regular maximum."""
    (peak,), _, (hessian,) = height(theta[None])
    is_free = variances != 0  # the others lie on a boundary
    plain = inverse_each(-hessian[np.ix_(is_free, is_free)]).diagonal()
    if not ((plain > 0).all() and (variances >= 0).all()):
        return {}

    def side(j: int, sign: int) -> Array:
        last, gaps, ratios = theta, [0.0], [0.0]
        step = min(np.sqrt(variances[j]), scale[j] / 8)
        while ratios[-1] < _LAST_RATIO and len(gaps) < _MOST_STEPS and step > 0:
            start = last + sign * step * np.eye(len(theta))[j]
            point, value = (
                (start, of_lag(start[0])) if of_lag else _best(height, start, j, scale)
            )
            if np.isfinite(value):
                last, fall = point, max(peak - value, 0)
                gaps.append(gaps[-1] + step)
                ratios.append(np.sqrt(2 * fall * plain[j] / variances[j]))
            else:
                step = step / 2 if step > _TOLERANCE * scale[j] else 0
        fine = np.linspace(0, gaps[-1], 50)
        own = interpolate.pchip_interpolate(gaps, ratios, fine) if gaps[-1] else fine
        # An interval spans any valley between two modes, and stops at the edge.
        own = np.append(np.minimum.accumulate(own[::-1])[::-1], 1e9 * max(own[-1], 1))
        fine = np.append(fine, gaps[-1] * (1e9 if step else 1))
        return np.array([sign * own, theta[j] + sign * fine])

    d = len(theta)
    places = range(1 if of_lag else d)
    return {j - d: np.hstack([side(j, -1)[:, :0:-1], side(j, 1)]) for j in places}


def along_ridge(
    covariance: Array,
    dof: Array,
    theta: Array,
    height: Height,
    scale: Array,
    of_lag: OfLag,
) -> tuple[Array, Profiles]:
    """With theta's errors stretched, and beta's as far as they follow them."""
    own = slice(-len(theta), None)
    spread, factors = covariance[own, own], np.ones(len(theta))
    profiles = _profiles(height, theta, spread.diagonal(), scale, of_lag)
    for j, profile in profiles.items():
        critical = special.stdtrit(dof[j], 0.975)
        reach = np.abs(np.interp([-critical, critical], *profile) - theta[j]).max()
        factors[j] = max(reach / critical / np.sqrt(spread[j, j]), 1)
    follows = covariance[:, own] @ inverse_each(
        spread + np.diag(spread.diagonal() == 0)
    )
    added = follows @ (spread * (np.outer(factors, factors) - 1)) @ follows.T
    return covariance + added, profiles
