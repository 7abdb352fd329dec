"""Find the modes of a likelihood: scan a grid, then climb from its peaks.

Models with a lag and an error term often have two modes, so one local search is not
enough. All samples' climbs advance together. Modes come as a ``Solution`` of s rows,
with an (s,) array of the sample that owns each, sorted by sample and then by height.
"""

import numpy as np

from .._linalg.logdet import grid_points
from .._linalg.newton import Expansion, Solution, maximize
from .._types import Array
from .likelihood import Likelihood
from .peaks import best_peaks

# Another mode within this much log-likelihood is reported: a likelihood-ratio test on
# two parameters could not reject it at 5%.
RIVAL_GAP = 3.0
# The most peaks that one sample climbs from. Likelihoods with more than two modes are
# rare, and each start costs a whole climb.
MOST_STARTS = 4
# The step that ends a climb. It is still taken, so the error left is near its square.
_TOLERANCE = 1e-5


# How far a coarse grid's point can lie below the mode next to it, in log-likelihood for
# each observation. A smaller share would skip a narrow peak, and a larger climb in
# vain.
_GRID_SHORTFALL = 0.1
# The same for a point on a ridge, or for a mode that rough determinants gave.
RIDGE_SHORTFALL = 0.02


def within_reach(n: int, shortfall: float) -> float:
    """How far below the best a peak may be and still overtake it, or be its rival."""
    return 2 * RIVAL_GAP + shortfall * n


def climb(
    likelihood: Likelihood,
    starts: Array,
    owner: Array,
    free: Array,
    tolerance: float = _TOLERANCE,
    *,
    rough: bool = False,
    floor: Array | None = None,
) -> tuple[Solution, Array]:
    """The distinct modes that Newton's method reaches, and the sample of each.

    Only the ``free`` columns move, and the Hessians are over those. ``floor`` is that
    of ``maximize``.
    """

    def objective(x: Array, rows: Array) -> Expansion:
        if len(free) == starts.shape[1]:
            return likelihood(x, owner[rows], rough)
        theta = starts[rows]
        theta[:, free] = x
        value, gradient, hessian = likelihood(theta, owner[rows], rough)
        return Expansion(value, gradient[:, free], hessian[:, free[:, None], free])

    scale = likelihood.scale[free]
    found = maximize(objective, starts[:, free], scale, tolerance, floor)
    theta = starts.copy()
    theta[:, free] = found.x
    return _distinct(found._replace(x=theta), owner, likelihood.scale)


def find_modes(
    likelihood: Likelihood,
    fixed: Array | None = None,
    *,
    near: Array | None = None,
    tolerance: float = _TOLERANCE,
) -> tuple[Solution, Array]:
    """The distinct modes, best first within each sample, and the sample of each.

    ``fixed`` is NaN for the parameters that move. ``near`` is a theta from which every
    sample climbs too.
    """
    fixed = np.full(len(likelihood.scale), np.nan) if fixed is None else fixed
    free = np.flatnonzero(np.isnan(fixed))
    # One sample that is fitted with care has the grid as well as the ridge.
    found = likelihood.starts(fixed)
    is_quick = found is not None and (likelihood.samples > 1 or tolerance > _TOLERANCE)
    if found is None or not is_quick:
        axes = [
            axis if np.isnan(value) else np.array([value])
            for axis, value in zip(likelihood.axes, fixed, strict=True)
        ]
        peaks = _peaks(likelihood, axes)
        found = peaks if found is None else _joined(found, peaks)
    if likelihood.has_rough and not is_quick:
        modes, owner = climb(likelihood, *found, free, tolerance, rough=True)
        best = _near_best(
            modes.value, owner, within_reach(likelihood.n, RIDGE_SHORTFALL)
        )
        found = modes.x[best], owner[best]
    if near is not None:
        everyone = np.arange(likelihood.samples)
        near = np.where(np.isnan(fixed), near, fixed)
        found = _joined(found, (np.tile(near, (len(everyone), 1)), everyone))
    return climb(likelihood, *found, free, tolerance)


def _joined(*starts: tuple[Array, Array]) -> tuple[Array, Array]:
    points, owners = zip(*starts, strict=True)
    return np.concatenate(points), np.concatenate(owners)


def _peaks(likelihood: Likelihood, axes: list[Array]) -> tuple[Array, Array]:
    gap, shape = within_reach(likelihood.n, _GRID_SHORTFALL), [*map(len, axes)]
    owner, place = best_peaks(likelihood.scan(axes), shape, gap, MOST_STARTS)
    return grid_points(axes)[place], owner


def _near_best(values: Array, owner: Array, gap: float) -> Array:
    first = np.searchsorted(owner, owner)
    return values >= values[first] - gap


def _distinct(modes: Solution, owner: Array, scale: Array) -> tuple[Solution, Array]:
    """Sort by sample and height, and drop climbs that ended at the same place."""
    # Among equal heights, a climb that converged comes first.
    order = np.lexsort((-modes.value - 1e-6 * modes.converged, owner))
    x, owner = modes.x[order] / scale, owner[order]
    keep = np.ones(len(owner), dtype=bool)
    for lag in range(1, np.bincount(owner).max()):
        same = np.abs(x[lag:] - x[:-lag]).max(axis=1) < 1e-3
        keep[lag:] &= ~(same & (owner[lag:] == owner[:-lag]))
    return modes.take(order[keep]), owner[keep]
