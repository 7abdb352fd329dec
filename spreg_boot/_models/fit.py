"""Quasi-maximum-likelihood and heteroskedasticity-robust estimates."""

from dataclasses import dataclass, field

import numpy as np

from .._linalg.newton import Solution, find_root
from .._linalg.probes import Probes
from .._linalg.square import dot
from .._types import Array
from .generators import diagonals_at, probes_at
from .likelihood import gaussian, likelihood_of
from .search import find_modes, highest
from .structure import Structure

TOLERANCE = 1e-8  # on the robust estimator's last step
LEVEL_ADVICE = (
    "The mean of y is large beside its residuals, which makes the heteroskedasticity-"
    "robust estimate of rho imprecise and unreliable. With row-standardized weights "
    "and an intercept, subtract its mean from y: the model stays the same."
)
_RIVAL_GAP = 3.0  # in log-likelihood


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


def _reduced(
    structure: Structure, fixed: Array | None
) -> tuple[Structure, Array, Array]:
    """Leave out the parameters that are fixed at zero."""
    fixed = np.full(structure.size, np.nan) if fixed is None else fixed
    active = fixed != 0
    return structure.subset(active), fixed[active], active


def _inside(structure: Structure, found: Solution) -> Array:
    """Which searches converged, and not by stalling at the stable region's edge."""
    return found.converged & structure.stable(found.x * (1 + 1e-6))


def estimate(
    structure: Structure,
    y: Array,
    fixed: Array | None = None,
    *,
    robust: bool = False,
    probes: Probes | None = None,
    rough_only: bool = False,
) -> tuple[Array, Array]:
    """Theta for each column of y, and whether it converged.

    ``fixed`` holds the parameters that do not move, and NaN for the others.
    """
    model, held, active = _reduced(structure, fixed)
    best = highest(*find_modes(likelihood_of(model, y), held, rough_only=rough_only))
    if robust:
        best = _adjusted_scores(model, y, best, np.isnan(held), probes, TOLERANCE)
    theta = np.zeros((y.shape[1], structure.size))
    theta[:, active] = best.x
    return theta, _inside(model, best)


def _adjusted_scores(
    structure: Structure,
    y: Array,
    start: Solution,
    free: Array,
    probes: Probes | None,
    tolerance: float,
) -> Solution:
    """Solve the scores centred by diag(G) (Yang 2018), from the QML estimates."""
    probes = probes or probes_at(structure, start.x[0])
    periods, p = structure.periods, structure.p

    def equations(x: Array, rows: Array) -> Array:
        theta = start.x[rows]
        theta[:, free] = x
        scores = np.full(theta.shape, np.nan)
        inside = structure.stable(theta)
        if inside.any():
            state = structure.state(theta[inside], y[:, rows[inside]])
            e = state.residuals
            centres = np.repeat(
                diagonals_at(structure, theta[inside], probes), periods, 1
            )
            adjusted = state.tangents - centres * e
            adjusted[:p] -= centres[:p] * state.mean
            scores[inside] = (len(e) * dot(adjusted, e) / dot(e, e)).T
        return scores[:, free]

    root = find_root(
        equations, start.x[:, free], start.hessian, structure.scale[free], tolerance
    )
    theta = start.x.copy()
    theta[:, free] = root.x
    return root._replace(x=theta)


def fit(
    structure: Structure,
    y: Array,
    fixed: Array | None = None,
    *,
    robust: bool = False,
    tolerance: float = TOLERANCE,
    modes: Solution | None = None,
) -> Fit:
    """Fit one sample. ``modes`` reuses the result of ``modes_of``."""
    model, held, active = _reduced(structure, fixed)
    theta = np.zeros(structure.size)
    if not np.isnan(held).any():
        theta[active] = held
        beta, e = slopes_at(model, held, y)
        return Fit(theta, beta, e)
    modes = modes or modes_of(model, y, held)
    best = modes.take(np.arange(1))
    if robust:
        best = _adjusted_scores(
            model, y[:, None], best, np.isnan(held), None, tolerance
        )
    theta[active] = best.x[0]
    beta, e = slopes_at(model, best.x[0], y)
    rivals = [] if robust else close_rivals(modes)
    return Fit(
        theta, beta, e, bool(_inside(model, best)[0]), float(best.value[0]), rivals
    )


def modes_of(
    structure: Structure, y: Array, fixed: Array | None = None, tolerance: float = 1e-5
) -> Solution:
    likelihood = likelihood_of(structure, y[:, None])
    return find_modes(likelihood, fixed, tolerance=tolerance)[0]


def close_rivals(modes: Solution) -> list[tuple[Array, float]]:
    close = modes.converged & (modes.value > modes.value[0] - _RIVAL_GAP)
    return [(modes.x[j], float(modes.value[j])) for j in np.flatnonzero(close) if j]


def level_dominates(structure: Structure, theta: Array, y: Array) -> bool:
    """Whether y's mean, and not its variation, drives a lag's adjusted score.

    That score holds diag(G) times the mean of y, so unlike the likelihood's it changes
    when a constant is added to y. A large constant makes it mostly noise.
    """
    if not structure.p:
        return False
    state = structure.state(theta[None], y[:, None])
    diagonals = diagonals_at(structure, theta[None], probes_at(structure, theta))
    noise = state.mean.mean() ** 2 * diagonals[: structure.p].var(axis=1)
    return bool((noise > state.tangents[: structure.p].var(axis=1)).any())


def slopes_at(structure: Structure, theta: Array, y: Array) -> tuple[Array, Array]:
    """Beta and the residuals at given spatial parameters."""
    state = structure.state(theta[None], y[:, None])
    return structure.design.coefficients(state.coordinates[0]), state.residuals[:, 0]


def log_likelihood(structure: Structure, theta: Array, residuals: Array) -> float:
    rho, lam = structure.split(theta[None])
    logdet = structure.lag.logdet(rho).value + structure.error.logdet(lam).value
    ssr = np.atleast_1d(residuals @ residuals)
    return float((gaussian(ssr, len(residuals)) + structure.periods * logdet)[0])
