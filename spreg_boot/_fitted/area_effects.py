"""Which of a model's effects are those of areas, whether absorbed or given as dummies.

A category is given by its level in each of the layout's rows, as (units, periods).
"""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy import sparse

from .._inputs.areas import MANY, area_categories, stays_inside
from .._inputs.arrays import varying
from .._linalg.basis import generic
from .._linalg.neighbourhoods import neighbourhoods_of
from .._linalg.projection import indicators
from .._linalg.weights import Weights
from .._models.absorbed import Absorbed
from .._models.layout import Layout
from .._scores.areas import Areas
from .._types import Array, Matrix
from .data import Data
from .problem import Problem


def members_of(layout: Layout, levels: Array) -> Matrix:
    """(levels, units): one where a unit has an observed cell in a level."""
    units, periods = layout.paths(layout.constant).nonzero()
    parts = np.ones(len(units)), (levels[units, periods], units)
    members = sparse.csr_array(parts, (levels.max() + 1, layout.units)).sign()
    return members[np.flatnonzero(members.sum(axis=1))]


def _absorbed(layout: Absorbed, weights: tuple[Weights, ...]) -> Iterator[Array]:
    for levels in np.moveaxis(layout.levels, 2, 0):
        members = members_of(layout, levels)
        # Period effects hold nearly every unit, and unit effects one each.
        is_between = 1 < members.nnz / members.shape[0] < 0.6 * layout.units
        if is_between and any(stays_inside(members, w) for w in weights):
            yield levels


def _alike(marks: Matrix) -> Array:
    """A code for each column, which it shares with those that equal it."""
    # A constant seed: the probe only tells equal columns from others.
    probe = np.random.default_rng(0).integers(2**40, size=marks.shape[0])
    return np.unique(probe @ marks.astype(bool).astype(int), return_inverse=True)[1]


def _given(data: Data, problem: Problem) -> Iterator[Array]:
    """A level is a set of units in a set of periods, which the same dummies mark.

    That finds the levels that the coding has left out too.
    """
    layout = problem.layout
    own = varying(data.x, layout) & ~data.is_wx  # the intercepts of regimes too
    for _, marks in area_categories(data.x, data.cells, own, problem.weights):
        period, unit = np.divmod(np.arange(marks.shape[1]), layout.units)
        units, periods = (_alike(marks @ indicators(own)) for own in (unit, period))
        if periods.max() + 1 == len(periods):
            periods = np.arange(
                layout.rows // layout.units
            )  # Helmert's rows are one fewer
        if len(periods) != layout.rows // layout.units:
            continue
        levels = units[:, None] * len(periods) + periods
        probe = generic(levels.max() + 1)[levels.ravel()]
        rest = problem.design.residuals(layout.centre(probe * layout.constant))
        if np.abs(rest).max() < 1e-6:
            yield levels


def _by_strength(problem: Problem, categories: Iterable[Array]) -> list[Array]:
    """Those whose effects take from the products of neighbours, with the most first.

    One whose units' sums other effects have removed, as unit effects do, takes nothing.
    """
    layout, found = problem.layout, []
    for levels in categories:
        areas = Areas(layout, levels)
        probe = generic(layout.rows)
        if np.abs(areas.parts.T @ layout.centre(probe)).max() < 1e-7:
            continue
        near = neighbourhoods_of(problem.weights).smoother.sparse
        if (taken := areas.lengths @ areas.lag_within(near)) > 0:
            found.append((-taken, levels))
    return [levels for _, levels in sorted(found, key=lambda own: own[0])]


def absorbed_areas(problem: Problem) -> Array | None:
    """The levels of the absorbed category that is most one of areas, if any is."""
    assert isinstance(problem.layout, Absorbed)
    found = _by_strength(problem, _absorbed(problem.layout, problem.weights))
    return found[0] if found else None


def area_effects(data: Data, problem: Problem) -> list[Array]:
    """Every category of many areas, absorbed or given as dummies, by its strength."""
    layout, categories = problem.layout, [*_given(data, problem)]
    if isinstance(layout, Absorbed):
        own = _absorbed(layout, problem.weights)
        categories += [one for one in own if members_of(layout, one).shape[0] > MANY]
    return _by_strength(problem, categories)
