"""Know the dummies of many areas by their values, since they are fixed effects.

The lag of such a dummy marks an area's border, and says nothing of spillovers. Arrays
have no formula, so three steps find them:

1. An indicator sets one group of units apart, and is the same for all of them in each
   period. That covers a level's dummy, and its products with a period's or a trend.
2. A category is a set of indicators that never mark the same cell, and whose periods
   are the same or apart.
3. Its levels are areas if they are many, and the weights' links stay inside them.

A category in other contrasts comes from ``contrasts``, and joins at the third step.
Cells are stacked period by period, and there are c indicators.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from .._linalg.neighbourhoods import neighbourhoods_of
from .._linalg.weights import Weights
from .._types import Array, Matrix
from .contrasts import coded_categories

# The fewest dummies, besides a base level's, that count as many. The nine census
# divisions are few.
MANY = 9
# How many times the odds that a link stays inside its level must exceed those of
# chance. The bins of a smooth regressor stay below that, and areas of two units pass.
_ODDS = 8.0


def _marked(column: Array, present: Array) -> Array | None:
    """The (periods, units) cells that a column marks, if it is an indicator."""
    values = column[present]
    base = np.partition(values, middle := (len(values) - 1) // 2)[middle]
    is_marked = present & (column != base)
    if not base and values.max() == 1 and (np.sign(values) == values).all():
        # Sum coding gives the last level -1 in every column.
        is_marked &= column > 0
    periods, units = is_marked.any(axis=1), is_marked.any(axis=0)
    if not units.any() or (is_marked != (present & np.outer(periods, units))).any():
        return None
    first = column[np.arange(len(column)), is_marked.argmax(axis=1)]
    return None if (is_marked & (column != first[:, None])).any() else is_marked


def _out_of_step(cells: Array, present: Array) -> Array:
    """Which pairs of (c, periods, units) indicators share only some of their periods.

    An event's dummy for the treated units is so with an untreated area's. A period in
    which all of an indicator's units are absent counts for nothing.
    """
    on = cells.max(axis=2)
    off = (cells.max(axis=1) @ present.T) & ~on
    differs = on @ off.T
    return (on @ on.T) & (differs | differs.T)


def _categories(cells: Matrix, clashes: Array) -> Iterator[Array]:
    """The rows of (c, cells) indicators, in sets of many with no overlap or clash.

    This is colouring by recursive largest first (Leighton 1979). A set grows by the
    indicator whose overlaps are most with those that it has already shut out, which
    keeps crossed categories apart. Ties go to the one with fewer rivals, as an area has
    beside a treatment, and then to the larger. The columns' order decides nothing.
    """
    overlaps = (cells @ cells.T).toarray() + clashes
    sizes, places = overlaps.diagonal().copy(), cells @ np.arange(cells.shape[1])
    np.fill_diagonal(overlaps, 0)
    left = np.lexsort((places, -sizes, np.count_nonzero(overlaps, axis=1)))
    while len(left) >= MANY:
        own = overlaps[np.ix_(left, left)]
        totals, shut_out = own.sum(axis=1), np.zeros(len(left))
        is_chosen, is_open = totals == 0, totals > 0
        while is_open.any():
            j = np.where(is_open, shut_out / np.maximum(totals, 1), -1).argmax()
            rivals = is_open & (own[j] > 0)
            shut_out += own[rivals].sum(axis=0)
            is_open &= ~rivals
            is_chosen[j], is_open[j] = True, False
        if is_chosen.sum() >= MANY:
            yield left[is_chosen]
        left = left[~is_chosen]


def _are_areas(levels: Array, w: Weights) -> bool:
    """``levels`` says which units each of a category's indicators marks, (c, units)."""
    distinct = {level.tobytes(): level for level in levels}
    members = sparse.csr_array(np.array([*distinct.values()]), dtype=float)
    sizes = members.sum(axis=1)
    if sizes.max() == 1:  # each unit's own effect or trend, unless only some have one
        return len(sizes) >= w.n - 1
    return stays_inside(members, w)


def stays_inside(members: Matrix, w: Weights) -> bool:
    """Whether links keep to the (levels, units) members far more than by chance."""
    sizes = members.sum(axis=1)
    links = members @ neighbourhoods_of((w,)).smoother.sparse
    totals = links.sum(axis=1)
    inside, chance = (links * members).sum(), totals @ (sizes - 1) / (w.n - 1)
    return bool(
        inside * (totals.sum() - chance) > _ODDS * chance * (totals.sum() - inside)
    )


def _in_dummies(
    x: Array, present: Array, candidates: Array
) -> Iterator[tuple[Array, Array]]:
    """Categories of many levels: their columns, and (c, periods, units) indicators."""
    marked = {
        j: own
        for j in np.flatnonzero(candidates)
        if (own := _marked(x[:, j].reshape(present.shape), present)) is not None
    }
    if len(marked) < MANY:
        return
    columns, cells = np.array([*marked]), np.array([*marked.values()])
    for own in _categories(_as_matrix(cells), _out_of_step(cells, present)):
        # A trend marks nothing in the period that is its origin.
        has_base_level = cells[own].sum() == present[cells[own].any(axis=(0, 2))].sum()
        # An event study marks one group in each period, or two at its far ends.
        is_event_study = cells[own].any(axis=2).sum(axis=0).max() <= 2
        if len(own) - has_base_level >= MANY and not is_event_study:
            yield columns[own], cells[own]


def _in_contrasts(
    x: Array, present: Array, candidates: Array
) -> Iterator[tuple[Array, Array]]:
    """The same for other contrasts, where each unit keeps its level over time."""
    if candidates.sum() < MANY:
        return
    rows = x if present.all() else x[present.ravel()]
    for columns, codes in coded_categories(rows, np.flatnonzero(candidates)):
        levels = np.full(present.shape, -1)
        levels[present] = codes
        if codes.max() >= MANY and (levels == levels.max(axis=0))[present].all():
            yield columns, np.equal.outer(np.arange(codes.max() + 1), levels)


def _as_matrix(cells: Array) -> Matrix:
    return sparse.csr_array(cells.reshape(len(cells), -1)) * 1.0


def _completed(
    x: Array, present: Array, candidates: Array, cells: Array
) -> tuple[Array, Array]:
    """The columns that stand for the areas with no dummy, and all areas' indicators.

    Regions do so if each has a reference area. Such columns are constant within every
    area, and c of them split the other cells into c + 1 groups of an area's size.
    """
    marks = cells.reshape(len(cells), -1)
    level, is_marked = marks.argmax(axis=0), marks.any(axis=0)
    rest, first = present.ravel() & ~is_marked, marks.argmax(axis=1)[level[is_marked]]
    places = np.flatnonzero(candidates)
    own = x[:, places]
    places = places[(own[is_marked] == own[first]).all(axis=0)]
    if not (rest.any() and places.size):
        return places[:0], cells
    places = places[np.ptp(x[rest][:, places], axis=0) > 0]
    groups = np.unique(x[rest][:, places], axis=0, return_inverse=True)[1].ravel()
    sizes = np.bincount(groups)
    if len(sizes) != len(places) + 1 or sizes.max() > 2 * marks.sum(axis=1).max():
        return places[:0], cells
    more = np.zeros((len(places), len(x)), dtype=bool)
    more[:, rest] = groups == np.arange(len(places))[:, None]
    return places, np.vstack([cells, more.reshape(-1, *present.shape)])


def area_categories(
    x: Array, order: Array | None, candidates: Array, weights: tuple[Weights, ...]
) -> Iterator[tuple[Array, Matrix]]:
    """Those among x's ``candidates``, by any of these weights: columns and their cells.

    ``order`` is negative in the cells that are holes.
    """
    if candidates.sum() < MANY or not weights:
        return
    present = np.ones(len(x), bool) if order is None else order >= 0
    present, left = present.reshape(-1, weights[0].n), candidates.copy()
    for search in (_in_dummies, _in_contrasts):
        for columns, cells in search(x, present, left.copy()):
            left[columns] = False
            if any(_are_areas(cells.max(axis=1), w) for w in weights):
                more, cells = _completed(x, present, left, cells)
                left[more] = False
                yield np.append(columns, more), _as_matrix(cells)


def area_dummies(
    x: Array, order: Array | None, candidates: Array, weights: tuple[Weights, ...]
) -> Array:
    """Which columns are in any of those categories."""
    found = np.zeros(x.shape[1], dtype=bool)
    for columns, _ in area_categories(x, order, candidates, weights):
        found[columns] = True
    return found


def is_default(chosen: Any) -> bool:
    """Whether a choice of the regressors to lag leaves it to us, and names none."""
    return chosen is None or (isinstance(chosen, str) and chosen.lower() == "all")


def areas_in_words(areas: Array, argument: str, where: str = "") -> list[str]:
    """A note on the dummies that are not lagged, if there are any."""
    note = (
        f"{areas.sum()} dummies of areas are fixed effects, and are not lagged{where} "
        f"unless {argument} names them."
    )
    return [note] if areas.any() else []
