"""Every mode of a first-order SARAR likelihood, by walking along its ridge.

Given lam, the likelihood of a lag with real eigenvalues has one peak in rho. So each
mode is a peak of the profile in lam, which a line of values finds where a grid can
step over a narrow ridge. R is the (..., 2, 2) matrix of ``autoregression``.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import expit

from .._linalg.logdet import grid_points
from .._linalg.newton import Expansion
from .._types import Array
from .filters import Filter
from .likelihood import gaussian
from .modes import MOST_STARTS, RIDGE_SHORTFALL, within_reach
from .peaks import best_peaks
from .structure import Structure

# Values of rho on its line: one more than a power of two, for bisection. lam gets two
# thirds as many, which still puts several on the narrowest ridge.
_POINTS = 65
# Where a line ends, as a logit: half a percent of the interval from each pole. A mode
# beyond that is reached by the climb from the last point.
_EDGE = 5.2


def _line(structure: Structure, part: Filter, count: int) -> tuple[Array, Expansion]:
    """Values that crowd towards the ends, with their rough determinants."""

    def build() -> tuple[Array, Expansion]:
        ends = part.ends[0], part.scale[0] if part.has_rough else part.ends[1]
        x = ends[0] + (ends[1] - ends[0]) * expit(np.linspace(-_EDGE, _EDGE, count))
        return x, structure.filter_logdet(part, x[:, None], "rough")

    return part.weights[0].kept((_line, structure.layout, count), build)


def _held(structure: Structure, part: Filter, value: Array) -> tuple[Array, Array]:
    """A parameter that does not move, or none, as a line of one point."""
    if not value.any():
        return value[None], np.zeros(1)
    return value[None], structure.filter_logdet(part, value[None], "rough").value


def best_rho(structure: Structure, R: Array) -> tuple[Array, Array]:
    """The peak in rho, and its height, for each (..., 2, 2) matrix."""
    x, (value, slope, curve) = _line(structure, structure.lag, _POINTS)
    slope, curve, n = slope[:, 0], curve[:, 0, 0], structure.layout.size
    a, b, c = (np.ascontiguousarray(R[..., i, j]) for i, j in ((0, 0), (0, 1), (1, 1)))

    def rising(place: Array) -> Array:
        """The score, times the sum of squares."""
        at = x[place]
        pull = b - c * at
        return slope[place] * (a - at * (b + pull)) + n * pull

    low, step = np.zeros(a.shape, dtype=np.intp), (_POINTS - 1) // 2
    while step:
        low += step * (rising(low + step) > 0)
        step //= 2
    left, right = rising(low), rising(low + 1)
    share = np.clip(left / np.maximum(left - right, 1e-300 + 1e-9 * abs(left)), 0, 1)
    move = share * (x[low + 1] - x[low])
    rho = x[low] + move
    logdet = value[low] + move * (slope[low] + move * curve[low] / 2)
    return rho, gaussian(a - rho * (2 * b - c * rho), n) + logdet


def best_lags(structure: Structure, R: Array) -> tuple[Array, Array]:
    """The best lags (..., p), and their height, for each (..., r, r) matrix."""
    if structure.p == 1:
        rho, heights = best_rho(structure, R)
        return rho[..., None], heights
    lags = grid_points(structure.lag.axes)
    h = np.hstack([np.ones((len(lags), 1)), -lags])
    ssr = np.einsum("gi,...ij,gj->...g", h, R, h)
    logdets = structure.filter_scan(structure.lag, structure.lag.axes)
    heights = gaussian(ssr, structure.layout.size) + logdets
    return lags[heights.argmax(axis=-1)], heights.max(axis=-1)


def ridge_starts(
    structure: Structure, residual_products: Callable[[Array], Array], fixed: Array
) -> tuple[Array, Array]:
    """The profile's peaks, best first within each sample, and the sample of each."""
    held_rho, held_lam = structure.split(fixed)
    if np.isnan(held_lam).any():
        line, expansion = _line(structure, structure.error, 2 * _POINTS // 3)
        lams, logdets = line[:, None], expansion.value
    else:
        lams, logdets = _held(structure, structure.error, held_lam)
    R, n = residual_products(lams), structure.layout.size
    theta = np.empty((*R.shape[:2], structure.size))
    theta[..., structure.p :] = lams[:, None]
    if np.isnan(held_rho).any():
        theta[..., 0], heights = best_rho(structure, R)
    else:
        theta[..., : structure.p] = held_rho
        h = np.append(1, -held_rho)
        heights = gaussian(R @ h @ h, n)
    heights = np.fmax(heights + logdets[:, None], -1e300)
    if len(lams) == 1:
        return theta[0], np.arange(theta.shape[1])

    gap = within_reach(n, RIDGE_SHORTFALL)
    owner, place = best_peaks(heights.T, [len(lams)], gap, MOST_STARTS)

    # A parabola through each inner peak and its neighbours saves a Newton step.
    starts, inner = theta[place, owner], (place > 0) & (place < len(lams) - 1)
    at, own = place[inner], owner[inner]
    before, top, after = (heights[at + move, own] for move in (-1, 0, 1))
    offset = (after - before) / (2 * (2 * top - before - after))
    towards = theta[at + np.where(offset > 0, 1, -1), own]
    starts[inner] += np.abs(offset)[:, None] * (towards - starts[inner])
    return starts, owner
