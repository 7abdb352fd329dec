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
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import matrix_power

from .. import _memory
from .._bootstrap.run import Settings
from .._fitted.absorbed import leaves_residuals
from .._fitted.area_effects import absorbed_areas, members_of
from .._fitted.problem import Problem
from .._fitted.record import Fitted
from .._linalg import sizes
from .._linalg.basis import Design
from .._linalg.neighbourhoods import neighbourhoods_of
from .._linalg.projection import Projection, connected_groups, indicators, is_nested
from .._models.absorbed import Absorbed, RowRegression
from .._models.impacts import Impacts
from .._models.layout import Layout
from .._types import Array
from . import sandwiches
from .clusters import multipliers
from .combinations import restudentized
from .dependence import (
    covariance_under,
    describe_errors,
    far_processes,
    with_plain_lengths,
)
from .influence import Clustered, clustered
from .refitting import Findings, standard_errors
from .rivals import reaching
from .safeguards import Safeguards, no_safeguards
from .studentized import Studentized
from .worst_case import upper_bound

# From this many areas on, in effect, the sums over adjoining ones have enough terms.
MANY_AREAS = 35
# The floor under the share of a cluster's variance that the effects leave.
_LEAST_LEFT = 0.2
# Adjoining areas alone left 7 to 8% of true nulls rejected under fields. With those two
# steps away as well it is 6%, for 4% more length.
_STEPS = (1, 2)


class _Way(NamedTuple):
    """One way of clustering the rows."""

    of_unit: Array  # (N,): each unit's cluster, or -1 if its rows have no residuals
    rows: Clustered
    shrinkage: Array  # (G,): of each cluster's score, by the effects that it shares
    factor: float  # the usual one for small samples
    change: Array  # from coordinates to coefficients

    @property
    def moves(self) -> Array:
        """(G, k): of the coordinates, if each cluster were left out."""
        return self.rows.scores(self.rows.left_out) / self.shrinkage[:, None]

    def covariance(self, scores: Array) -> Array:
        return self.change @ (scores.T @ scores) @ self.change.T

    @property
    def usual(self) -> Array:
        """The clustered covariance CV1."""
        return self.factor * self.covariance(self.rows.scores(self.rows.residuals))

    @property
    def influence(self) -> dict[str, Any]:
        jackknife = self.covariance(self.moves)
        return self.rows.influence(self.change) | {"jackknife": jackknife}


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


def _way(source: RowRegression, of_unit: Array) -> _Way:
    """A cluster whose rows are all fitted exactly adds its zeros to the first one."""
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
    return _Way(
        numbers[of_unit],
        clustered(design.basis, source.residuals, groups),
        np.sqrt(np.maximum(left, _LEAST_LEFT)),
        _small_sample_factor(source, given, count),
        design.coefficients(np.eye(design.k)),
    )


def _drawn(way: _Way, settings: Settings) -> tuple[Array, Any]:
    """The draws' errors and covariances. The effects shrink their scores too."""
    rows, count, k = way.rows, len(way.shrinkage), len(way.change)
    _memory.require(16 * settings.B * count, "Lower B, or give larger clusters.")
    signs = multipliers(Layout(count), settings)
    shifts, shrinkage = signs @ way.moves, way.shrinkage[rows.groups, None]
    left_out, basis = rows.left_out[:, None], rows.basis * shrinkage

    def residuals(run: slice) -> Array:
        drawn = signs[run].T[rows.groups] * left_out
        drawn -= basis @ shifts[run].T
        drawn *= np.sqrt(way.factor)
        return drawn

    return shifts @ way.change.T, sandwiches.smaller_form(
        rows.basis, way.change, rows.groups, residuals, settings.B, np.zeros((k, k))
    )


def _other_ways(source: RowRegression, ways: list[_Way], seed: int) -> Safeguards:
    """Each counts alone, and with the first (Cameron, Gelbach and Miller 2011)."""
    found, first = no_safeguards(seed), ways[0]
    found["influences"] += [way.influence for way in ways]
    for way in ways[1:]:
        pairs = np.column_stack([first.of_unit, way.of_unit])
        both = _way(source, np.unique(pairs, axis=0, return_inverse=True)[1].ravel())
        found["floors"] += [
            (way.usual, len(way.shrinkage) - 1),
            (way.usual + first.usual - both.usual, len(first.shrinkage) - 1),
        ]
    return found


def by_rows(
    ways: list[Fitted], problem: Problem, impacts: Impacts | None, settings: Settings
) -> Findings:
    """The first of the ``ways`` gets the signs. With no clusters, its units do."""
    fitted, layout = ways[0], problem.layout
    assert isinstance(layout, Absorbed)
    each = [
        _way(layout.source, layout.places if own is None else own)
        for own in (way.data.layout.clusters for way in ways)
    ]
    safeguards, none = _other_ways(layout.source, each, settings.seed), np.empty(0)
    if fitted.estimates.covariance is not None:
        safeguards["floors"].append(
            (fitted.estimates.covariance, len(each[0].shrinkage) - 1)
        )
    covariance, beta = each[0].usual, fitted.estimates.beta
    found = Findings(
        Studentized(beta, standard_errors(covariance), beta, none, none),
        (covariance, *_drawn(each[0], settings)),
        None,
        np.tile([-np.inf, np.inf], (len(beta), 1)),
        problem.design.residuals(problem.y),
        facts={"irregular": 0, "safeguards": safeguards, "by_units": True},
    )
    if layout.clusters is None and len(layout.source.y) > layout.units:
        found.notes.append("Errors may be correlated in any way within a unit.")
    return restudentized(found, impacts)


def _adjoining(way: _Way, problem: Problem, steps: int) -> tuple[Array, float]:
    """The covariance of sums over the areas within so many steps, and its freedom."""
    count, is_real = len(way.shrinkage), way.of_unit >= 0
    members = indicators(way.of_unit.clip(0), 1.0 * is_real, count)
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
    found: Findings, problem: Problem, levels: Array | None, settings: Settings
) -> tuple[Array | None, Array | None]:
    """Any covariance that they add, and GLS's slopes if they may never fade.

    The ``levels`` become dummies.
    """
    layout, design = problem.layout, problem.design
    assert isinstance(layout, Absorbed)
    complete = layout.complete.unclustered
    codes = np.zeros(layout.rows, dtype=int) if levels is None else levels.ravel()
    dummies = complete.centre(indicators(codes, layout.constant).toarray())
    dummies = dummies[:, np.linalg.norm(dummies, axis=0) > 1e-9]
    wider = Design(np.hstack([design.basis, design.new_directions(dummies)[1]]))
    residuals = design.residuals(problem.y)
    processes, independence, is_too_persistent = far_processes(
        problem, wider, residuals, settings
    )
    start = "independent errors" if layout.clusters is None else "the clusters alone"
    describe_errors(found, processes[0], start, is_too_persistent=is_too_persistent)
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


def beyond_effects(
    plain: Findings,
    problem: Problem,
    fitted: Fitted,
    impacts: Impacts | None,
    settings: Settings,
    level: float,
) -> Findings:
    """``plain``, which is from ``by_rows``, allowing for spatial correlation too."""
    layout, own = problem.layout, plain.facts["safeguards"]
    assert isinstance(layout, Absorbed)
    source, floors, influences = layout.source, [*own["floors"]], [*own["influences"]]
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
        count = len(way.shrinkage)
        floors.append((way.covariance(way.moves), count - 1))
        floors += [_adjoining(way, problem, steps) for steps in _STEPS]
        kind = "areas" if has_residuals else "units"
        found.notes.append(
            f"Errors may be correlated in any way within each of the {count:,} {kind} "
            "that have effects, and between those that adjoin or nearly do."
        )
    excess, gls = None, None
    if is_far:
        excess, gls = _under_far_errors(found, problem, levels, settings)
    if excess is not None:
        by_unit = plain.wald[0]
        if layout.clusters is not None:
            by_unit = _way(source, layout.places).usual
        floors.append((by_unit + excess, np.inf))
    safeguards = own | {"floors": floors, "influences": influences}
    found = replace(found, facts=plain.facts | {"safeguards": safeguards})
    found = restudentized(found, impacts)
    if gls is not None:
        found = reaching(found, impacts, gls[None])
    return with_plain_lengths(found, plain, fitted, impacts, level)
