"""One sample's estimates, and its fit under a factored error filter.

y is (n,) and theta (d,). ``Profile`` finds the peaks in mu by interpolation, as it does
for draws. For the data, Brent's (1973) method then places the best ones exactly.
"""

from dataclasses import dataclass, field
from functools import cache

import numpy as np
from scipy import optimize

from .._linalg.newton import Solution
from .._types import Array
from .factored import Factored
from .lattice import Estimates
from .likelihood import gaussian
from .modes import RIVAL_GAP
from .profile import Profile
from .structure import EDGE_MARGIN, Structure


@dataclass(frozen=True)
class Fit:
    """One sample's estimates.

    ``loglik`` is set when a likelihood was maximized, and ``rivals`` then lists the
    close modes as (theta, log-likelihood).
    """

    theta: Array
    beta: Array
    residuals: Array
    converged: bool = True
    loglik: float = np.nan
    rivals: list[tuple[Array, float]] = field(default_factory=list)

    def is_perfect(self, y: Array) -> bool:
        """Whether it leaves nothing but rounding, and so nothing to resample."""
        return bool(self.residuals @ self.residuals <= 1e-16 * np.var(y))


def without_zeros(
    structure: Structure, fixed: Array | None
) -> tuple[Structure, Array, Array]:
    """Leave out the parameters that are fixed at zero.

    Here and everywhere, ``fixed`` has the value of each parameter that does not move,
    and NaN for those that are estimated.
    """
    fixed = np.full(structure.size, np.nan) if fixed is None else fixed
    active = fixed != 0
    return structure.subset(active), fixed[active], active


def inside(structure: Structure, found: Solution) -> Array:
    """Which searches converged, and not by stalling at the stable region's edge."""
    return found.converged & structure.stable(found.x * (1 + 1e-6))


def why_unconverged(
    structure: Structure, theta: Array, names: list[str] | None = None
) -> str:
    """Sentences on a search that stopped at theta, whose ``names`` are the last."""
    theta = theta[: structure.size]
    if not np.isfinite(theta).all():
        return "The fit did not converge."
    is_lag = np.arange(structure.size) < structure.p
    for part, default in ((is_lag, "rho"), (~is_lag, "lambda")):
        if structure.stable((theta * (1 + EDGE_MARGIN * part))[None])[0]:
            continue
        j = int(np.abs(theta * part / structure.scale).argmax())
        name = names[j - structure.size] if names else default
        cause = (
            "The data vary too little between neighbours, as under a spatial trend or "
            "unit root, or when they are constant within groups. Add trends or "
            "regional effects, or use sparser weights."
            if theta[j] > 0
            else "Neighbours' values then cancel exactly, as when nearly all units are "
            "neighbours, or the effects or regressors remove the means of the weights' "
            "groups. Use sparser weights, or drop those regressors."
        )
        return (
            "The fit has no solution inside the stable region: it runs to the edge, "
            f"where {name} is {theta[j]:.4g}. {cause}"
        )
    return "The fit did not converge."


def close_rivals(modes: Solution) -> list[tuple[Array, float]]:
    close = modes.converged & (modes.value > modes.value[0] - RIVAL_GAP)
    return [(modes.x[j], float(modes.value[j])) for j in np.flatnonzero(close) if j]


def log_likelihood(structure: Structure, result: Fit) -> float:
    """At the fit's estimates, whichever estimator gave them."""
    if not np.isnan(result.loglik):
        return result.loglik
    ssr = np.atleast_1d(result.residuals @ result.residuals)
    logdet = structure.logdet(result.theta[None]).value
    return float((gaussian(ssr, structure.layout.size) + logdet)[0])


def fit_factored(structure: Structure, y: Array, *, is_exact: bool = True) -> Fit:
    """Maximize the likelihood of one sample with a factored error filter.

    Without ``is_exact``, mu is the profile's interpolated peak, which leaves the
    log-likelihood short by less than 1e-4.
    """
    profile = Profile(structure, y[:, None])
    peaks, _, places = profile.peaks(1e-3, RIVAL_GAP)
    close = np.flatnonzero(peaks.value >= peaks.value[0] - RIVAL_GAP)
    peaks = peaks.take(close)
    if isinstance(structure.error, Factored) and structure.error.has_mu:
        # Only a peak that could be the highest needs its exact place.
        for j in np.flatnonzero(peaks.value >= peaks.value[0] - 0.01):
            exact = _polished(profile, places[close[j]], is_exact=is_exact)
            for whole, part in zip(peaks, exact, strict=True):
                whole[j] = part[0]
        peaks = peaks.take(np.argsort(-peaks.value, kind="stable"))
    theta, p = peaks.theta[0], structure.p
    # Modes that differ in the errors alone give the same impacts, and need no warning.
    is_other = np.abs((peaks.theta - theta) / structure.scale)[:, :p].sum(axis=1) > 0.1
    rivals = [
        (peaks.theta[j], float(peaks.value[j]))
        for j in np.flatnonzero(is_other & peaks.converged)
    ]
    coordinates, e, _ = structure.state(theta[None], y[:, None])
    beta = structure.design.coefficients(coordinates[:, 0])
    converged = bool(
        peaks.converged[0] and structure.stable(theta[None] * (1 + 1e-6))[0]
    )
    return Fit(theta, beta, e[:, 0], converged, float(peaks.value[0]), rivals)


def _polished(profile: Profile, place: float, *, is_exact: bool) -> Estimates:
    """The fit at a peak near this place, by Brent's method on exact solves."""
    at = cache(profile.at_place)
    if is_exact and place > 0:
        bounds = max(place - 0.5, 0), min(place + 0.5, profile.last_place)
        found = optimize.minimize_scalar(
            lambda x: -at(x).value[0], bounds=bounds, options={"xatol": 1e-3}
        )
        places = [place, found.x] if bounds[0] else [0.0, place, found.x]
        place = max(places, key=lambda x: at(x).value[0])
    return at(place)
