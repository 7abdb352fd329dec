"""Evaluate something for each of m samples, at that sample's own estimate of theta.

The matrices at one theta cost far more than applying them to a sample. So all samples
are evaluated at a few shared nodes, and interpolated to their own thetas. What is
interpolated are smooth ingredients such as scores and covariances, since a ratio of
them can have a pole inside the cloud. Samples that do not settle are done one by one.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from .. import _progress
from .._linalg.cloud import (
    GridInterpolator,
    Interpolator,
    coordinate,
    interpolated,
    point,
)
from .._models.samples import Pool, Refits
from .._models.structure import Structure
from .._team import parallel_map
from .._types import Array
from .generators import is_separable, is_small, stack_size
from .scorer import Scorer

# The error allowed in a draw's statistic. A critical value has a Monte Carlo error near
# 0.1, so this changes no decision, and it leaves a margin below the documented 1e-4.
TOLERANCE = 3e-5
# About how many nodes a cloud in several parameters needs. A cloud with fewer samples
# than that is not worth interpolating, and one with many more is not worth halving.
_WIDE_NODES = 50


@dataclass(frozen=True, eq=False)
class AtOwnTheta:
    """``finish(*ingredients(scorer, samples))``, each sample at its own theta.

    Each ingredient has the samples along its first axis. The result is (m, c), with NaN
    for the samples whose fit failed.
    """

    ingredients: Callable[[Scorer, Refits], Sequence[Array]]
    finish: Callable[..., Array]
    scorer_at: Callable[[Array], Scorer]
    structure: Structure
    tolerance: float = TOLERANCE

    @property
    def _stack(self) -> int:
        return stack_size(self.structure) if is_small(self.structure) else 1

    def _poles(self, theta: Array, moving: Array) -> tuple[Array, Array] | None:
        """On either side of each moving parameter, if it is its filter's only one."""
        parts = self.structure.split(np.abs(theta).sum(axis=0))
        if max(map(np.count_nonzero, parts)) > 1:
            return None
        alone = [self.structure.alone(j) for j in np.flatnonzero(moving).tolist()]
        poles = [own.poles(x) for own, x in zip(alone, theta.T[moving], strict=True)]
        if None in poles:
            return None
        low, high = np.array(poles).T
        is_inside = np.isfinite(coordinate(theta[:, moving], (low, high))).all()
        return (low, high) if is_inside else None

    def _at(self, theta: Array, samples: Refits | Pool) -> list[Array]:
        """The ingredients of the samples that converged, with one theta's matrices."""
        function = partial(self.ingredients, self.scorer_at(theta))
        # The first block builds what the scorer holds for them all.
        first, *others = samples.parts
        blocks = zip(function(first), *parallel_map(function, others), strict=True)
        found = [np.concatenate(parts) if others else parts[0] for parts in blocks]
        return (
            found if samples.converged.all() else [f[samples.converged] for f in found]
        )

    def _finished(self, ingredients: Sequence[Array]) -> Array:
        return self.finish(*ingredients).reshape(len(ingredients[0]), -1)

    def _by_nodes(self, samples: Refits | Pool) -> tuple[Array | None, Array]:
        theta = samples.theta[samples.converged]
        if not (moving := np.ptp(theta, axis=0) > 0).any():
            return self._finished(self._at(theta[0], samples)), np.ones(
                len(theta), dtype=bool
            )
        points, reach = theta[:, moving], self.structure.reach(theta)
        if (poles := self._poles(theta, moving)) is not None:
            points = coordinate(points, poles)
            reach = np.ptp(points, axis=0).max() / np.pi

        def at_node(x: Array) -> list[Array]:
            node = theta[0].copy()
            node[moving] = x if poles is None else point(x, poles)
            return self._at(node, samples)

        # A node's cost, in samples with their own matrices. Stacks make those cheap.
        cost = 1.0 if self._stack == 1 else 3.0
        cost += len(theta) / min(2 * self.structure.units, 600)
        tolerance = self.tolerance
        if self._stack > 1 and points.shape[1] > 1:
            if len(theta) <= _WIDE_NODES * cost:
                return None, np.zeros(len(theta), dtype=bool)
            tolerance /= 2  # a small map's cloud is wide, and its error hard to judge
        kind = Interpolator
        if poles is not None and points.shape[1] > 1 and is_separable(self.structure):
            kind = GridInterpolator
        return interpolated(
            at_node, self._finished, points, cost, reach, tolerance, kind
        )

    def _one_by_one(self, samples: Refits | Pool, rows: Array) -> Array:
        def of(start: int) -> Array:
            part = samples.take(rows[start : start + self._stack])
            _progress.report(start / len(rows))
            if self._stack == 1:
                found = self.ingredients(self.scorer_at(part.theta[0]), part)
            else:
                found = self.ingredients(self.scorer_at(part.theta), part.stacked())
            return self._finished(found)

        return np.concatenate(parallel_map(of, range(0, len(rows), self._stack)))

    def __call__(self, samples: Refits | Pool, width: int = 1) -> Array:
        values = np.full((len(samples.theta), width), np.nan)
        left = np.flatnonzero(samples.converged)
        if len(left):
            found, settled = self._by_nodes(samples)
            if found is not None:
                values[left[settled]] = found[settled]
            left = left[~settled]
        if len(left):
            values[left] = self._one_by_one(samples, left)
        return values
