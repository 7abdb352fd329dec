"""Find the modes of a likelihood: scan a lattice, then climb from its peaks."""

import numpy as np

from .._linalg.logdet import grid_points
from .._linalg.newton import Expansion, Solution, maximize
from .._types import Array
from .likelihood import Likelihood

_STARTS = 4
_TOLERANCE = 1e-5  # on the last step, whose square is the error left
# A peak this far below the best, in log-likelihood, cannot overtake it: an allowance
# plus a share per observation, for the lattice and then for the rough climb.
_LATTICE_GAP = (5.0, 0.1)
_ROUGH_GAP = (10.0, 0.002)


def climb(
    likelihood: Likelihood,
    starts: Array,
    owner: Array,
    free: Array,
    tolerance: float = _TOLERANCE,
    *,
    rough: bool = False,
) -> tuple[Solution, Array]:
    """The distinct modes that Newton's method reaches, and the sample of each.

    Only the ``free`` columns move, and the Hessians are over those.
    """

    def objective(x: Array, rows: Array) -> Expansion:
        if len(free) == starts.shape[1]:
            return likelihood(x, owner[rows], rough)
        theta = starts[rows]
        theta[:, free] = x
        value, gradient, hessian = likelihood(theta, owner[rows], rough)
        return Expansion(value, gradient[:, free], hessian[:, free[:, None], free])

    found = maximize(objective, starts[:, free], likelihood.scale[free], tolerance)
    theta = starts.copy()
    theta[:, free] = found.x
    return _distinct(found._replace(x=theta), owner, likelihood.scale)


def find_modes(
    likelihood: Likelihood, fixed: Array | None = None, *, tolerance: float = _TOLERANCE
) -> tuple[Solution, Array]:
    """The distinct modes, best first within each sample, and the sample of each.

    ``fixed`` is NaN for the parameters that move.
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
        near = _near_best(modes.value, owner, _ROUGH_GAP, likelihood.n)
        found = modes.x[near], owner[near]
    return climb(likelihood, *found, free, tolerance)


def _joined(*starts: tuple[Array, Array]) -> tuple[Array, Array]:
    points, owners = zip(*starts, strict=True)
    return np.concatenate(points), np.concatenate(owners)


def highest(modes: Solution, owner: Array) -> Solution:
    """Each sample's best mode."""
    return modes.take(np.flatnonzero(np.diff(owner, prepend=-1)))


def nearest(modes: Solution, owner: Array, distances: Array) -> Array:
    """The place of each sample's nearest mode, of those that converged if any did."""
    order = np.lexsort((distances, ~modes.converged, owner))
    return order[np.flatnonzero(np.diff(owner[order], prepend=-1))]


def local_maxima(grid: Array) -> Array:
    """Which points are as high as all their neighbours, for each first index."""
    around = grid
    for axis in range(1, grid.ndim):
        line = around.swapaxes(0, axis)
        widest = line.copy()
        np.maximum(widest[1:], line[:-1], out=widest[1:])
        np.maximum(widest[:-1], line[1:], out=widest[:-1])
        around = widest.swapaxes(0, axis)
    return grid >= around


def _peaks(likelihood: Likelihood, axes: list[Array]) -> tuple[Array, Array]:
    """The grid's best local maxima, at least one for each sample."""
    values = np.nan_to_num(likelihood.scan(axes), nan=-np.inf, neginf=-np.inf)
    is_peak = local_maxima(values.reshape(len(values), *map(len, axes)))
    peaks = np.where(is_peak.reshape(values.shape), values, -np.inf)
    best = np.argsort(-peaks, axis=1, kind="stable")[:, :_STARTS]
    owner = np.repeat(np.arange(len(values)), best.shape[1])
    near = _near_best(peaks[owner, best.ravel()], owner, _LATTICE_GAP, likelihood.n)
    return grid_points(axes)[best.ravel()[near]], owner[near]


def _near_best(values: Array, owner: Array, gap: tuple[float, float], n: int) -> Array:
    first = np.searchsorted(owner, owner)
    return values >= values[first] - gap[0] - gap[1] * n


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
