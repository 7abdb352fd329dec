"""Evaluate something for each of m samples, at that sample's own estimate of theta.

The matrices at one theta cost far more than applying them to a sample. So the samples
are evaluated at a few shared nodes, and interpolated to their own thetas, each as
closely as its use demands. Samples that do not settle are done one by one.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from math import sqrt

import numpy as np

from .. import _progress
from .._linalg.kriging import Kriging, at_own_points
from .._linalg.sizes import LEAST_WIDTH
from .._models.filters import is_lopsided
from .._models.samples import Pool, Refits
from .._models.structure import Structure
from .._types import Array
from .generators import is_small, stack_size
from .scorer import Scorer

# The error of a draw that counts as exact, since the fits leave about as much.
EXACT = 3e-5
# The error allowed in a draw, times the root of their number. On that scale a 5%
# critical value has a Monte Carlo error of 2.1 or more.
_DRAW_ERROR = 0.1
# How many of its estimated errors a draw must lie from the observed statistic, for its
# side to be sure. Those estimates have heavier tails than a normal law.
_SURE = 8
# Critical values lie among this share of the draws at either end. Those between lie so
# close together that their errors cancel from a quantile, and may err four times as
# far.
_TAIL = 0.12
# Samples that check the kriged values. Where each costs a node, they are at most half
# as many as the nodes.
_CHECKS = 8
_RUN = 4 * LEAST_WIDTH  # samples that are evaluated together on a large map


def draw_tolerance(count: int) -> float:
    """The error allowed in each of so many draws of a z or t ratio."""
    return max(_DRAW_ERROR / sqrt(count), EXACT)


def deciding(observed: float, count: int, values: Array, *, is_joint: bool) -> Array:
    """The errors that leave each of these draws on its side of the observed value."""
    draws = values[:, 0]
    rank = int(_TAIL * len(draws))
    low, high = np.sort(np.nan_to_num(draws))[[rank, -1 - rank]]
    most = draw_tolerance(count) * np.where(
        (is_joint | (low < draws)) & (draws < high), 4, 1
    )
    gaps = np.abs(np.abs(draws) - abs(observed))
    return np.maximum(np.minimum(gaps / _SURE, most), EXACT)


def located(structure: Structure, cloud: Array, theta: Array) -> Array:
    """Thetas in or near a cloud, as points for kriging."""
    parts = structure.lag, structure.error
    own = zip(parts, structure.split(cloud), structure.split(theta), strict=True)
    points = [part.stretched(*values) for part, *values in own if part.order]
    return np.hstack(points) if points else theta


@dataclass(frozen=True, eq=False)
class AtOwnTheta:
    """``finish(*ingredients(scorer, samples))``, each sample at its own theta.

    The ingredients are what is interpolated, and have the samples along their first
    axis. The result is (m, c), with NaN for the samples whose fit failed. ``allowed``
    takes such values to the error that each sample may have.
    """

    ingredients: Callable[[Scorer, Refits], Sequence[Array]]
    finish: Callable[..., Array]
    scorer_at: Callable[[Array], Scorer]
    structure: Structure
    allowed: Callable[[Array], Array | float]

    @property
    def _stack(self) -> int:
        return stack_size(self.structure) if is_small(self.structure) else 1

    def _node_cost(self, count: int) -> float:
        """In samples with their own matrices. Stacks make those cheap."""
        alone = 1.0 if self._stack == 1 else 3.0
        return alone + count / min(2 * self.structure.units, 600)

    def _by_nodes(self, pool: Pool, rows: Array) -> tuple[Array, Array]:
        """The values, and which have not settled.

        Kriging's estimate of its error is far too small if a complex pole is near. So a
        few samples are computed directly, and if they err by too much it starts again.
        On lopsided weights that is the rule, and it starts with the strict attempt.
        """
        model, attempts = self.structure, [self.allowed, lambda _: EXACT]
        if model.lag.is_linear and any(map(is_lopsided, model.weights)):
            del attempts[0]
        for allowed in attempts:
            values, unsettled, nodes = self._kriged(pool, rows, allowed)
            settled = np.flatnonzero(~unsettled)
            checked = settled[
                : min(nodes // 2 if self._stack == 1 else _CHECKS, _CHECKS)
            ]
            if not len(checked):
                return values, unsettled
            gaps = np.abs(self._one_by_one(pool, rows[checked]) - values[checked])
            if gaps.max(axis=1).mean() <= np.nanmax(self.allowed(values)):
                return values, unsettled
        return values, np.ones(len(rows), dtype=bool)

    def _kriged(
        self, pool: Pool, rows: Array, allowed: Callable[[Array], Array | float]
    ) -> tuple[Array, Array, int]:
        """The same, and the number of nodes after the first."""
        theta = pool.theta[rows]
        shapes: list[tuple[int, ...]] = []

        def evaluated(scorer: Scorer, chosen: Array) -> Array:
            parts = pool.subset(rows[chosen]).parts
            if len(parts) == 1 and not is_small(self.structure):
                # Runs of the samples give the bar its steps.
                runs = np.array_split(rows[chosen], -(-len(chosen) // _RUN))
                parts = [pool.subset(run).parts[0] for run in runs]
            blocks = []
            for j, part in enumerate(parts):
                # The first node, which serves all samples, is most of the work.
                _progress.report(0.8 * j / len(parts) * len(chosen) / len(rows))
                blocks.append(self.ingredients(scorer, part))
            shapes[:] = [part.shape[1:] for part in blocks[0]]
            return np.block([[p.reshape(len(p), -1) for p in own] for own in blocks])

        def finished(flat: Array) -> Array:
            ends = np.cumsum([np.prod(shape, dtype=int) for shape in shapes])
            parts = zip(np.split(flat, ends[:-1], axis=1), shapes, strict=True)
            return self._finished([p.reshape(len(p), *shape) for p, shape in parts])

        moving = int(np.count_nonzero(np.ptp(theta, axis=0)))
        kriging = Kriging(located(self.structure, theta, theta), moving)
        values, unsettled = at_own_points(
            lambda place: partial(evaluated, self.scorer_at(theta[place])),
            finished,
            kriging,
            allowed,
            self._node_cost,
        )
        return values, unsettled, len(kriging.basis)

    def _finished(self, ingredients: Sequence[Array]) -> Array:
        return self.finish(*ingredients).reshape(len(ingredients[0]), -1)

    def _one_by_one(self, pool: Pool, rows: Array) -> Array:
        def of(start: int) -> Array:
            (part,) = pool.subset(rows[start : start + self._stack]).parts
            _progress.report(start / len(rows))
            if self._stack == 1:
                found = self.ingredients(self.scorer_at(part.theta[0]), part)
            else:
                found = self.ingredients(self.scorer_at(part.theta), part.stacked())
            return self._finished(found)

        return np.concatenate([*map(of, range(0, len(rows), self._stack))])

    def __call__(self, samples: Refits | Pool, width: int = 1) -> Array:
        pool = Pool(samples.parts)
        values = np.full((len(pool.theta), width), np.nan)
        if len(rows := np.flatnonzero(pool.converged)):
            values[rows], unsettled = self._by_nodes(pool, rows)
            if unsettled.any():
                values[rows[unsettled]] = self._one_by_one(pool, rows[unsettled])
        return values
