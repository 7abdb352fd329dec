"""Intervals after absorbed effects, or with several rows in a cell.

They start from the wild cluster bootstrap of ``clusters``, on the user's rows, with the
units as clusters unless there are larger ones. Spatial correlation then adds floors to
the list in ``safeguards``:

- Effects for many areas have removed all that reaches far. The scores are summed by
  area, and then over each area and those within one step of it, or within two.
- Otherwise far errors are fitted to the cells' residuals, with a few areas as dummies.
  Their excess over independent cells is carried to the rows' coefficients.

Arrays have n rows, G clusters, k regressors and B draws. Coordinates are in the
orthonormal basis of what the effects leave of the rows' regressors.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import matrix_power

from .. import _memory
from .._fitted.absorbed import leaves_residuals
from .._fitted.area_effects import absorbed_areas, members_of
from .._fitted.problem import Problem
from .._linalg import sizes
from .._linalg.basis import Design
from .._linalg.neighbourhoods import neighbourhoods_of
from .._linalg.projection import Projection, connected_groups, indicators, is_nested
from .._models.absorbed import Absorbed, RowRegression
from .._models.layout import Layout
from .._types import Array
from .clusters import Way, multipliers, safeguards_of
from .combinations import linear_findings, restudentized
from .dependence import (
    covariance_under,
    describe_errors,
    far_processes,
    with_plain_lengths,
)
from .influence import clustered
from .refitting import Findings
from .rivals import reaching
from .safeguards import with_safeguards
from .task import Task
from .worst_case import upper_bound

# From this many areas on, in effect, the sums over adjoining ones have enough terms.
MANY_AREAS = 35
# The floor under the share of a cluster's variance that the effects leave.
_LEAST_LEFT = 0.2
# Adjoining areas alone left 7 to 8% of true nulls rejected under fields. With those two
# steps away as well it is 6%, for 4% more length.
_STEPS = (1, 2)


def _small_sample_factor(source: RowRegression, groups: Array, count: int) -> float:
    """As in Stata and pyfixest: effects nested in the clusters do not count."""
    is_real = ~source.is_exact
    nested = [own for own in source.effects.values() if is_nested(own, groups)]
    spare = len(groups) - source.projection.rank - source.design.k
    if len(nested) == 1:
        spare += np.count_nonzero(np.bincount(nested[0], is_real)) - 1
    elif nested:
        spare += Projection(nested, 1.0 * is_real).rank - 1
    return count / (count - 1) * (is_real.sum() - 1) / spare


def _way(source: RowRegression, of_unit: Array) -> Way:
    """A cluster whose rows are all fitted exactly adds its zeros to the first one.

    Its units get the label -1.
    """
    given, design = of_unit[source.unit], source.design
    is_real = np.bincount(given, ~source.is_exact, of_unit.max() + 1) > 0
    if (count := int(is_real.sum())) < 3:
        raise ValueError(
            f"Only {count} units have rows that the model does not fit exactly, which "
            "leaves nothing to estimate a variance from."
        )
    numbers = np.where(is_real, is_real.cumsum() - 1, -1)
    groups = numbers.clip(0)[given]
    left = 1 - source.projection.shares(design.basis, groups)
    return Way(
        numbers[of_unit],
        clustered(design.basis, source.residuals, groups),
        np.sqrt(np.maximum(left, _LEAST_LEFT)),
        _small_sample_factor(source, given, count),
        design.coefficients(np.eye(design.k)),
    )


def by_rows(task: Task) -> Findings:
    """The first way of clustering gets the signs. With no clusters, its units do."""
    problem, layout = task.problem, task.problem.layout
    assert isinstance(layout, Absorbed)
    way_of = partial(_way, layout.source)
    clusters = (way.data.layout.clusters for way in task.ways)
    ways = [way_of(layout.places if own is None else own) for own in clusters]
    safeguards = safeguards_of(ways, way_of, task)
    beta, count = task.fitted.estimates.beta, len(ways[0].shrinkage)
    _memory.require(16 * task.settings.B * count, "Lower B, or give larger clusters.")
    signs = multipliers(Layout(count), task.settings)
    wald = ways[0].wald(signs, np.zeros((len(beta), len(beta))))
    found = linear_findings(beta, wald, problem.design.residuals(problem.y))
    found.facts |= {"safeguards": safeguards, "by_units": True}
    if layout.clusters is None and len(layout.source.y) > layout.units:
        found.notes.append("Errors may be correlated in any way within a unit.")
    return restudentized(found, task.impacts)


def _adjoining(way: Way, problem: Problem, steps: int) -> tuple[Array, float]:
    """The covariance of sums over the areas within so many steps, and its freedom."""
    count, is_real = len(way.shrinkage), way.labels >= 0
    members = indicators(way.labels.clip(0), 1.0 * is_real, count)
    links = neighbourhoods_of(problem.error_weights or problem.lag_weights).smoother
    near = members.T @ links.sparse @ members + sparse.eye_array(count)
    near = sparse.csr_array(matrix_power(near, steps) != 0, dtype=float)
    summer = sparse.diags_array(near.sum(axis=1) ** -0.5) @ near
    kernel = summer @ summer.T
    # The scores sum to zero, which takes the kernel's mean from each of its entries.
    left = max(1 - kernel.sum() / count**2, _LEAST_LEFT)
    covariance = way.covariance(summer.T @ way.moves) / left
    return covariance, max(count**2 / (kernel * kernel).sum() - 1, 2)


def _under_far_errors(
    found: Findings, task: Task, levels: Array | None
) -> tuple[Array | None, Array | None]:
    """Any covariance that they add, and GLS's slopes if they may never fade.

    The ``levels`` become dummies.
    """
    layout, design = task.problem.layout, task.problem.design
    assert isinstance(layout, Absorbed)
    complete = layout.complete.unclustered
    codes = np.zeros(layout.rows, dtype=int) if levels is None else levels.ravel()
    dummies = complete.centre(indicators(codes, layout.constant).toarray())
    dummies = dummies[:, np.linalg.norm(dummies, axis=0) > 1e-9]
    wider = Design(np.hstack([design.basis, design.new_directions(dummies)[1]]))
    processes, independence, is_too_persistent = far_processes(task, wider)
    describe_errors(found, processes[0], layout, is_too_persistent=is_too_persistent)
    if not processes[0].lam:
        return None, None
    # An error that a cell's rows share moves the rows' coefficients by these loadings.
    rows = layout.source.design
    carried = rows.coefficients((layout.source.collapse.T @ rows.basis).T @ wider.basis)
    gls = None
    if is_too_persistent:
        gls = found.coefficients.estimate + carried @ processes[0].gls()[1]
    axes = np.linalg.qr(carried.T)[0]
    own, *others = (
        axes.T @ covariance_under(process, complete, is_wild=True) @ axes
        for process in (independence, *processes)
    )
    carried = carried @ axes
    return carried @ (upper_bound([*others, own]) - own) @ carried.T, gls


def beyond_effects(plain: Findings, task: Task) -> Findings:
    """``plain``, which is from ``by_rows``, allowing for spatial correlation too."""
    problem, layout = task.problem, task.problem.layout
    assert isinstance(layout, Absorbed)
    source, floors, influences = layout.source, list[tuple[Array, float]](), []
    found = replace(plain, notes=[*plain.notes])
    has_residuals = leaves_residuals(layout, problem.y, problem.design)
    levels = absorbed_areas(problem) if has_residuals else None
    areas, is_far = None if has_residuals else layout.places, has_residuals
    if levels is not None:
        members = members_of(layout, levels)
        groups = connected_groups(members.T)
        counts = np.bincount(groups)
        is_many = layout.units**2 >= MANY_AREAS * counts @ counts
        if is_many or members.shape[0] > 2 * sizes.WIDE_COLUMNS:
            # Effects that last for several periods leave each period's own field.
            is_lasting = (levels[:, 1:] == levels[:, :-1])[
                layout.present[:, 1:] & layout.present[:, :-1]
            ].any()
            areas, levels, is_far = groups, None, is_lasting or not is_many
    if areas is not None and areas.max() >= 2:
        way = _way(source, areas)
        influences.append(way.influence)
        floors.append((way.covariance(way.moves), way.df))
        floors += [_adjoining(way, problem, steps) for steps in _STEPS]
        count = len(way.shrinkage)
        kind = "areas" if has_residuals else "units"
        found.notes.append(
            f"Errors may be correlated in any way within each of the {count:,} {kind} "
            "that have effects, and between those that adjoin or nearly do."
        )
    excess, gls = None, None
    if is_far:
        excess, gls = _under_far_errors(found, task, levels)
    if excess is not None:
        by_unit = plain.wald[0]
        if layout.clusters is not None:
            by_unit = _way(source, layout.places).usual
        floors.append((by_unit + excess, np.inf))
    found = restudentized(with_safeguards(found, floors, influences), task.impacts)
    if gls is not None:
        found = reaching(found, task.impacts, gls[None])
    return with_plain_lengths(found, plain, task)
