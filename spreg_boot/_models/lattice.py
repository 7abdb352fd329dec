"""Find the peaks of each sample's profile likelihood, on nodes that all samples share.

Places are whole numbers, and the first nodes are ``FINEST`` apart. Five evenly spaced
nodes around a peak give a quartic, whose last term is taken as its error. Where that
error could raise the peak by more than the tolerance, the spacing is halved. Nodes are
costly, so a sample is fitted only at those that one of its own peaks needs.

Shapes have m samples and s peaks.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from .._types import Array
from .peaks import is_peak

# How many of the finest steps make one of the first. Three halvings leave the quartic
# an error below 0.001 on maps of 30,000 units, and bound the factors that are kept.
FINEST = 8


class Estimates(NamedTuple):
    """Fits of s samples. The coordinates are those of X beta in the design's basis."""

    theta: Array  # (s, d)
    value: Array  # (s,): the log-likelihood
    converged: Array
    coordinates: Array  # (s, k)
    # Of the coordinates and theta. With a factored filter, of those and rho, given mu.
    covariance: Array
    is_outranked: Array  # whether the sample has a higher mode than this one

    def take(self, rows: Any) -> "Estimates":
        return Estimates(*(part[rows] for part in self))


@cache
def _quartic() -> tuple[Array, Array, Array]:
    """Points across five nodes, each node's weight at them, and the error's shape."""
    x, nodes = np.linspace(0, 4, 257), np.arange(5.0)
    weights = np.vander(x, 5) @ np.linalg.inv(np.vander(nodes))
    distances = np.sort(np.abs(x[:, None] - nodes))
    return x, weights, distances[:, :4].prod(axis=1) / 24


class Lattice:
    """``fit`` takes samples and places, in order of place, to their estimates."""

    def __init__(
        self, fit: Callable[[Array, Array], Estimates], count: int, last: int
    ) -> None:
        self._fit, self._last = fit, last
        self._rows = np.full((count, self._last + 1), -1)  # where each fit is kept
        self._fits: list[Estimates] = []

    def _at(self, samples: Array, places: Array) -> Estimates:
        """The fits at (s, j) places, as (s, j, ...) arrays. Missing ones are made."""
        is_wanted = np.zeros(self._rows.shape, dtype=bool)
        is_wanted[samples[:, None], places] = True
        new_places, new_samples = np.nonzero((is_wanted & (self._rows < 0)).T)
        if len(new_places):
            start = self._rows.max() + 1
            self._rows[new_samples, new_places] = start + np.arange(len(new_places))
            parts = zip(*self._fits, self._fit(new_samples, new_places), strict=True)
            self._fits = [Estimates(*map(np.concatenate, parts))]
        return self._fits[0].take(self._rows[samples[:, None], places])

    def first_peaks(self, *, has_spike: bool) -> tuple[Array, Array]:
        """The samples and places of the peaks among the first nodes.

        With ``has_spike`` the likelihood grows without limit at the upper end, so a
        peak there counts only for a sample that has no other.
        """
        count, places = len(self._rows), np.arange(0, self._last + 1, FINEST)
        heights = self._at(np.arange(count), np.tile(places, (count, 1))).value
        found = is_peak(np.fmax(heights, -1e300), [len(places)], once=True)
        if has_spike:
            found[:, -1] &= ~found[:, :-1].any(axis=1)
        samples, nodes = np.nonzero(found)
        return samples, places[nodes]

    def _interpolated(
        self, samples: Array, centres: Array, step: int
    ) -> tuple[Estimates, Array, Array, Array]:
        """The fits at these peaks, their places, their errors and their best nodes."""
        first = np.clip(centres - 2 * step, 0, self._last - 4 * step)
        places = first[:, None] + step * np.arange(5)
        fits, (x, weights, shape) = self._at(samples, places), _quartic()
        heights = np.fmax(fits.value, np.nanmax(fits.value, initial=-1e299) - 1e12)
        rows = np.arange(len(samples))
        around = np.abs(places - centres[:, None]) <= step
        node = np.where(around, heights, -np.inf).argmax(axis=1)
        curve = np.where(np.abs(x - node[:, None]) <= 1, heights @ weights.T, -np.inf)
        top = curve.argmax(axis=1)
        last_term = np.abs(np.diff(heights, 4))
        if step == FINEST:
            # It may vanish by luck, so the five nodes one step further have a say too.
            shift = np.where(first + 5 * step > self._last, -step, step)
            others = self._at(samples, places + shift[:, None]).value
            last_term = np.fmax(last_term, np.abs(np.diff(others, 4)) / 2)
        errors = (curve + last_term * shape).max(axis=1) - curve[rows, top]
        found = Estimates(*(part[rows, node] for part in fits))
        # The estimates are interpolated too, unless some node has another mode.
        is_smooth = np.abs(np.diff(fits.theta, 4, axis=1)).max(
            axis=(1, 2)
        ) < 0.05 * np.abs(fits.theta).max(initial=0)
        is_smooth &= top % 64 > 0
        for own, nodes in (
            (found.theta, fits.theta),
            (found.coordinates, fits.coordinates),
        ):
            own[is_smooth] = np.einsum("sj,sjd->sd", weights[top], nodes)[is_smooth]
        found.value[:] = curve[rows, top]
        return found, first + step * x[top], errors, places[rows, node]

    def refined(
        self, samples: Array, centres: Array, tolerance: float, gap: float
    ) -> tuple[Estimates, Array]:
        """The fits at the peaks, and their places.

        A peak that is surely more than ``gap`` below its sample's best is left rough.
        """
        found, places, errors, centres = self._interpolated(samples, centres, FINEST)
        step = FINEST // 2
        while step:
            best = np.full(len(self._rows), -np.inf)
            np.maximum.at(best, samples, found.value - errors)
            matters = found.value + 2 * errors >= best[samples] - gap
            if not len(rows := np.flatnonzero(matters & (errors > tolerance))):
                break
            own, places[rows], errors[rows], centres[rows] = self._interpolated(
                samples[rows], centres[rows], step
            )
            for whole, part in zip(found, own, strict=True):
                whole[rows] = part
            step //= 2
        # A quartic across a kink is no guide, and the best node is then the safer.
        if len(rows := np.flatnonzero(errors > 10 * tolerance)):
            found.value[rows] = self._at(samples[rows], centres[rows, None]).value[:, 0]
        return found, places
