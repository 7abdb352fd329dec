"""Evaluate a function of the scores for each sample, at that sample's own estimates.

The samples keep their own residuals throughout. What varies smoothly with theta is the
matrices that they meet. So all samples meet those of a few thetas, and each one's value
is interpolated to its own. Samples on which that does not settle get their own
matrices.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from .. import _progress
from .._linalg.cloud import interpolated
from .._linalg.table import LATTICE_STEP, coordinate, point
from .._models.filters import make_filter
from .._models.generators import is_small, stack_size
from .._models.model import Pool, Refits
from .._models.structure import Structure
from .._team import spread
from .._types import Array
from .scorer import Scorer

# On a draw's statistic. A critical value has a Monte Carlo error near 0.1.
TOLERANCE = 3e-5
# Past this many units the draws meet their generators in single precision, which halves
# the time and moves a statistic by about 1e-6.
SINGLE_UNITS = 250
_WIDE_NODES = 50  # that a small map's wide cloud needs in several parameters
_KEPT_VALUES = 2**22  # in a pool whose blocks keep copies from one node to the next


def _ends(
    structure: Structure, theta: Array, moving: Array
) -> tuple[Array, Array] | None:
    """Those of the tables, if every moving parameter is its filter's only one.

    In the tables' coordinate the poles are far away, however near the cloud comes.
    """
    active = [np.count_nonzero(part.any(axis=0)) for part in structure.split(theta)]
    if not (structure.lag.is_linear and moving.any()) or max(active) > 1:
        return None
    alone = (
        make_filter("sarar", (w,))
        for w, moves in zip(structure.weights, moving, strict=True)
        if moves
    )
    low, high = np.transpose([part.ends for part in alone])
    return (
        (low, high)
        if (np.abs(coordinate(theta[:, moving], (low, high))) < 9).all()
        else None
    )


def at_own_theta(
    function: Callable[[Scorer, Refits], Array],
    scorer_at: Callable[[Array], Scorer],
    structure: Structure,
    refits: Refits | Pool,
    width: int = 1,
    tolerance: float = TOLERANCE,
) -> Array:
    """``function``'s (m, width) values, NaN for the samples whose fit failed."""
    values = np.full((len(refits.theta), width), np.nan)
    left = np.flatnonzero(refits.converged)
    if not len(left):
        return values
    theta = refits.theta[left]
    moving = np.ptp(theta, axis=0) > 0

    ends = _ends(structure, theta, moving)
    points = theta[:, moving] if ends is None else coordinate(theta[:, moving], ends)

    def at_node(x: Array, pool: Refits | Pool = refits) -> Array:
        node = theta[0].copy()
        node[moving] = x if ends is None else point(x, ends)
        scorer = scorer_at(node)

        def of(part: Refits) -> Array:
            found = function(scorer, part)
            if len(refits.theta) * structure.layout.rows > _KEPT_VALUES:
                part.lighten()
            return found

        # The first block builds what the scorer holds for them all.
        parts = [of(pool.parts[0]), *spread(of, pool.parts[1:])]
        found = np.concatenate(parts).reshape(-1, width)
        return found[pool.converged]

    def among(rows: Array) -> Callable[[Array], Array]:
        return partial(at_node, pool=refits.take(left[rows]))

    if not moving.any():
        values[left] = at_node(np.empty(0))
        return values
    step = stack_size(structure) if is_small(structure) else 1
    # What a node costs, in samples with their own matrices. Stacks make those cheap.
    price = (1 if step == 1 else 3) + len(left) / min(2 * structure.units, 600)
    nodes = 3
    if step > 1 and points.shape[1] > 1:  # the error is hardest to judge in wide clouds
        nodes, tolerance = _WIDE_NODES, tolerance / 2
    if len(left) > nodes * price:
        reach, lattice = structure.reach(theta), None
        if ends is not None:
            reach = np.ptp(points, axis=0).max() / np.pi
            if is_small(structure):
                lattice = LATTICE_STEP
            elif np.abs(points).min() > LATTICE_STEP:
                # A node at zero would meet the weights themselves, and skip tangents.
                lattice = LATTICE_STEP / 2
        # A sample must meet every node by one route, with its tangent or without.
        routes = {part.tangent is None for part in refits.parts}
        few = among if len(routes) == 1 else None
        found, settled = interpolated(
            at_node, points, price, reach, tolerance, lattice, few
        )
        if found is not None:
            values[left[settled]] = found[settled]
        left = left[~settled]
    for start in range(0, len(left), step):
        rows = left[start : start + step]
        part = refits.take(rows)
        scorer = scorer_at(part.theta if step > 1 else part.theta[0])
        found = function(scorer, part.stacked() if step > 1 else part)
        values[rows] = found.reshape(-1, width)
        _progress.report((start + len(rows)) / len(left))
    return values
