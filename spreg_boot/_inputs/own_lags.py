"""Find the regressors that are spatial lags of others, by their values.

A column that the user lagged by hand is a WX term, whatever it is called and whatever
its units. Rows are stacked period by period.
"""

from collections.abc import Iterator, Sequence
from itertools import compress, product
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._linalg.basis import column_slices
from .._linalg.weights import Weights
from .._types import Array
from .cutting import Cut, intact_units
from .frames import listed

# The share of a column's variance that a lag may leave unexplained, as when the column
# was rounded. The variable itself must leave a hundred times as much, since a smooth
# one is nearly its own lag.
_ROUNDED = 1e-4
# Lags of sums are sought among at most so many columns, whose square that costs.
MOST_SUMMED = 100
# So many whole neighbourhoods can prove a column a lag.
FEW_INTACT = 10
SEVERAL_WEIGHTS = (
    "the regressors have spatial lags in more than one weights matrix. To find the "
    "effect of a change, make those lags anew and compare two predictions"
)


class OwnLag(NamedTuple):
    """A column is ``factor`` times this power of W times the column ``source``.

    If it comes from a formula's ``pair`` of a lag and its source, the column is its own
    ``source`` and joins this ``row`` of the impacts. With no factor the row is unknown,
    and the pair ends with the variable whose row that is. The power is then one if the
    lag has other shares than W, and else zero.
    """

    column: int
    source: int
    power: int
    factor: Any
    row: str = ""
    pair: tuple[str, ...] = ()


def _centred(table: Array, is_known: Array) -> tuple[Array, Array]:
    """The known cells of (N, T, k) values less their means, and their lengths."""
    rows = table[is_known]
    rows -= rows.mean(axis=0)
    return rows, np.maximum(np.sqrt(np.einsum("ik,ik->k", rows, rows)), 1e-300)


def _within(table: Array, is_known: Array) -> Array:
    """(N, T, k) values less each unit's first known one, so a constant leaves zeros."""
    return table - table[np.arange(len(table)), is_known.argmax(axis=1)][:, None]


def is_dummy(values: Array) -> Array:
    """Which columns have two values, or are a contrast: one to each side of zero."""
    low, high = values.min(axis=0), values.max(axis=0)
    is_between = (values == 0) & (low < 0) & (high > 0)
    return ((values == low) | (values == high) | is_between).all(axis=0)


def is_one_units(table: Array, is_seen: Array) -> Array:
    """Which columns of (N, T, k) values are zero but in one unit, as its trend is."""
    return ((table != 0) & is_seen[..., None]).any(axis=1).sum(axis=0) <= 1


def _is_one_groups(table: Array, is_known: Array) -> Array:
    """Which columns of (N, T, k) values have at most two known values in any period."""
    is_known = is_known[..., None]
    low = table.min(axis=0, where=is_known, initial=np.inf)
    high = table.max(axis=0, where=is_known, initial=-np.inf)
    return ((table == low) | (table == high) | ~is_known).all(axis=(0, 1))


def _matches(
    targets: Array, sources: Array, lagged: Array, is_known: Array, thinned: float
) -> list[tuple[int, int, float]]:
    """Each target that is a multiple of a lagged source: both places, and a factor."""
    (own, sizes), (plain, norms), (other, lengths) = (
        _centred(table, is_known) for table in (targets, sources, lagged)
    )
    slopes, rivals = own.T @ other / lengths, own.T @ plain / norms
    left, rest = (1 - np.square(v / sizes[:, None]) for v in (slopes, rivals))
    is_lag = (left < _ROUNDED) & (100 * np.abs(left) < rest) & (rest > _ROUNDED)
    factors = slopes / lengths
    factors[np.abs(factors - 1) < 1e-5] = 1  # the rest is rounding
    # A lag of the means of all rows is only near that of the rows that the fit kept.
    is_near = (left < min(10 * thinned, 0.2)) & (4 * left < rest) & (rest > _ROUNDED)
    is_near &= (np.square(factors - 1) < left) & (left == left.min(axis=1)[:, None])
    factors[is_near & ~is_lag] = 1
    is_lag |= is_near
    return [(int(j), int(i), float(factors[j, i])) for j, i in np.argwhere(is_lag)]


def _of_sums(
    table: Array, w: Weights, places: list[int], is_known: Array
) -> list[OwnLag]:
    """The columns at these places that are a sum of others' lags, once for each.

    The lag of a category's reference level is one: it is less that of all the others.
    A lag's source may be in the sum too, with a power of zero, as in ``x - W x``.
    """
    if not 1 < (k := table.shape[2]) <= min(MOST_SUMMED, is_known.sum() / 2 - 5):
        return []
    places = [j for j in places if j < k]
    if not places:
        return []
    both = np.dstack([table, w @ np.ascontiguousarray(table)])
    both, sizes = _centred(both, is_known)
    both /= sizes
    gram = both.T @ both

    def fitted(j: int, is_used: Array) -> tuple[Array, float]:
        """The slopes of column j on these, and the share that they leave."""
        used = np.flatnonzero(is_used & (np.arange(2 * k) % k != j))
        slopes, own = np.zeros(2 * k), gram[np.ix_(used, used)]
        slopes[used] = np.linalg.lstsq(own, gram[used, j], 1e-10)[0]
        return slopes, 1 - slopes @ gram[j]

    # All the other columns leave each one the inverse of that entry of the inverse.
    left = 1 / np.linalg.inv(gram + 1e-10 * np.eye(2 * k)).diagonal()
    found, is_plain = [], np.arange(2 * k) < k
    for j in (j for j in places if left[j] < _ROUNDED):
        is_source = np.square(fitted(j, np.ones(2 * k, dtype=bool))[0][k:]) > _ROUNDED
        (slopes, own), (_, rest) = fitted(j, np.tile(is_source, 2)), fitted(j, is_plain)
        if own < _ROUNDED < rest and 100 * abs(own) < rest:
            used = np.flatnonzero(np.square(slopes) > _ROUNDED)
            factors = slopes[used] * sizes[j] / sizes[used]
            # With a free factor for each, dummies and their lags can match any units.
            count = ((table[..., j] != 0) & is_known).any(axis=1).sum()
            if count > len(np.unique(np.abs(factors).round(6))):
                pairs = zip(used.tolist(), factors.tolist(), strict=True)
                found += [OwnLag(j, i % k, i // k, factor) for i, factor in pairs]
    columns = {one.column for one in found}
    circular = {one.column for one in found if one.source in columns}
    return [one for one in found if one.column not in circular]


def whole_cells(w: Weights, is_seen: Array, is_intact: Array | None) -> Array:
    """The (N, T) cells that have neighbours, all of which the data have."""
    is_whole = is_seen & (abs(w.sparse) @ ~is_seen == 0)
    is_whole[np.diff(w.sparse.indptr) == 0] = False
    return is_whole if is_intact is None else is_whole & is_intact[:, None]


def known_cells(w: Weights, is_seen: Array, is_intact: Array | None) -> list[Array]:
    """The (N, T) cells in which W x is known, and those in which W W x is.

    Users fill in an island's lag in many ways, so that is not known either.
    """
    found, is_known = [], is_seen
    for _ in range(2):
        is_known = whole_cells(w, is_known, is_intact)
        # With few whole neighbourhoods left, the user's lag may rest on the same cut.
        found.append(is_known if is_known.sum() >= FEW_INTACT else is_seen)
    return found


def _of_seen(w: Weights, table: Array, is_seen: Array) -> tuple[Array, Array]:
    """The lags that ``spatial_lag`` makes beside holes, and the cells that have one."""
    shares, sums = abs(w.sparse) @ (1.0 * is_seen), w @ (table * is_seen[..., None])
    if w.is_standardized:
        sums /= np.where(shares > 0, shares, 1)[..., None]
    return sums, is_seen & (shares > 0)


def _equal_lags(
    table: Array, w: Weights, places: list[int], is_intact: Array
) -> Iterator[OwnLag]:
    """The columns that equal a lag in the few units that kept all their neighbours.

    That proves it only if the column seldom repeats a value.
    """
    units = np.flatnonzero(is_intact & (np.diff(w.sparse.indptr) > 0))
    lagged = np.tensordot(w.sparse[units].toarray(), table, 1)
    # Where all have as many neighbours, their sum is a multiple of their mean.
    counts = np.unique(np.diff(w.sparse.indptr)[units]).tolist()
    factors = [1, *counts] if w.is_standardized and len(counts) == 1 else [1]
    for j, factor in product(places if units.size else (), dict.fromkeys(factors)):
        target = table[..., [j]]
        gaps = np.abs(factor * lagged - target[units])
        is_same = (gaps < 1e-6 * target.std()).all(axis=(0, 1))
        is_same &= (table[units] != target[units]).any(axis=(0, 1))
        if is_same.any() and 2 * len(np.unique(target)) > w.n:
            yield OwnLag(j, int(is_same.argmax()), 1, float(factor))


def _own_lags(
    values: Array,
    w: Weights,
    seen: tuple[Array, Array],
    is_intact: Array | None,
    thinned: float,
    outcomes: int,
) -> list[OwnLag]:
    """The columns of (cells, k) values that are lags of others, with the root of each.

    A lag is known only where its neighbours are. ``seen`` marks the observed cells, and
    then those that are taken as known. ``is_intact`` marks the units that lost no
    neighbour when the weights were cut.
    """
    table = values.reshape(-1, w.n, values.shape[1]).swapaxes(0, 1)
    observed, cells = (own.reshape(-1, w.n).T for own in seen)
    # There may be hundreds of dummies, and one is a lag only if each unit has one
    # neighbour. The lag of a rare dummy has two values too, but they are closer.
    rows = values[seen[0]]
    is_rich = ~is_dummy(rows) | (np.ptp(rows, axis=0) < 0.99)
    is_rich |= np.diff(w.sparse.indptr).max() == 1
    places = np.flatnonzero(is_rich & np.ptp(table, axis=0).any(axis=0)).tolist()
    targets, known = table[..., places], known_cells(w, cells, is_intact)
    # By mere algebra, one unit's own trend is a multiple or a sum of others' lags. So
    # may a group's be, if few of its cells are known.
    is_single = is_one_units(targets, observed)
    if not observed.all() or is_intact is not None:
        is_single |= _is_one_groups(targets, observed)
        is_single |= is_one_units(targets, known[0])
    single = {*compress(places, is_single)}
    # Such a column is a lag only if it has its weights' shares, which are not one.
    has_ones = (w.sparse == 1).sum(axis=1) > 0
    found: dict[int, OwnLag] = {}
    for part in column_slices(len(values) // 8 + 1, values.shape[1]) if places else ():
        lagged = sources = np.ascontiguousarray(table[..., part])
        for power, is_known in enumerate(known, 1):
            lagged = w @ lagged
            pairs = _matches(targets, sources, lagged, is_known, thinned)
            if power == 1 and table.shape[1] > 2:  # one may be centred within units
                a, b, c = (_within(v, is_known) for v in (targets, sources, lagged))
                pairs += _matches(a, b, c, is_known, 0)
            if power == 1 and not observed.all():
                near, has_any = _of_seen(w, sources, observed)
                if has_any.sum() >= FEW_INTACT:
                    pairs += _matches(targets, sources, near, has_any, 0)
            # The lag of a dummy is also one less that of its opposite.
            for j, i, factor in sorted(pairs, key=lambda pair: pair[2] < 0):
                if power > 1 and is_one_units(targets[..., [j]], is_known):
                    continue
                one = OwnLag(places[j], part.start + i, power, factor)
                if one.column not in single or (
                    factor == 1 and not targets[is_known & has_ones[:, None], j].any()
                ):
                    found.setdefault(one.column, one)
    places = [j for j in places if j not in single]
    if is_intact is not None and cells.all() and is_intact.sum() < FEW_INTACT:
        found = {
            own.column: own for own in _equal_lags(table, w, places, is_intact)
        } | found
    # With pairs of neighbours each is the other's lag, and the first one stays.
    for one in sorted(found.values()):
        other = found.get(one.source)
        if other and other.source == one.column:
            del found[one.column]
    # In a close fit the model itself makes a regressor a sum of y and its lag.
    regressors = table[..., : values.shape[1] - outcomes]
    sums = _of_sums(regressors, w, [j for j in places if j not in found], known[0])
    every = [_from_root(one, found) for one in sorted([*found.values(), *sums])]
    if is_intact is None or not w.is_standardized:
        return every
    # Units that lost all their neighbours had them when a lag was made, and its impact
    # on them is that on the others.
    is_stranded = ~is_intact & (np.diff(w.sparse.indptr) == 0)
    return [
        one._replace(factor=one.factor / float(1 - is_stranded.mean()))
        if one.power and table[is_stranded, :, one.column].any()
        else one
        for one in every
    ]


def _from_root(one: OwnLag, found: dict[int, OwnLag]) -> OwnLag:
    """A lag of a lag is a higher power."""
    for _ in found:
        if before := found.get(one.source):
            power, factor = one.power + before.power, one.factor * before.factor
            one = OwnLag(one.column, before.source, power, factor)
    return one


def rescaled(w: Weights) -> list[Weights]:
    """The same neighbours as a sum if w is their mean, and else as a mean."""

    def other() -> list[Weights]:
        links = abs(w.sparse)
        if not w.is_standardized:
            sums = links.sum(axis=1)
            return [Weights(sparse.diags_array(1 / np.where(sums, sums, 1)) @ w.sparse)]
        counts = np.diff(links.indptr)
        return [Weights(links.sign())] if np.ptp(counts) else []

    return w.kept(rescaled, other)


def lags_by_weights(
    values: Array,
    weights: Sequence[Weights],
    order: Array,
    cuts: Sequence[Cut],
    thinned: float = 0.0,
    *,
    outcomes: int = 0,
) -> dict[Weights, list[OwnLag]]:
    """Those of each matrix that has any. A column counts under the first alone.

    If cells are means of several rows, ``thinned`` is the share that the fit dropped.
    The last columns may be so many ``outcomes``.
    """
    is_intact = intact_units(cuts)
    found: dict[Weights, list[OwnLag]] = {}
    taken, is_seen = set[int](), order >= 0
    given = [*dict.fromkeys(w.plain for w in weights if values.size)]
    for w in (*given, *(other for own in given for other in rescaled(own))):
        own = _own_lags(values, w, (is_seen, is_seen), is_intact, thinned, outcomes)
        if order.min() < 0:  # rows that only lack y have their regressors
            every = _own_lags(values, w, (is_seen, order >= -1), is_intact, 0, outcomes)
            known = {one.column for one in own}
            own += [one for one in every if one.column not in known]
        if own := [one for one in own if one.column not in taken]:
            found[w] = own
            taken.update(one.column for one in own)
    return found


def in_words(
    lags: Sequence[OwnLag], names: list[str], derivatives: Sequence[Any]
) -> list[str]:
    """Notes on what was taken for lags, and on the impacts that this leaves unknown."""
    derived = {column for _, changes in derivatives for column in changes}
    counted, lost, other = (dict[Any, None]() for _ in range(3))
    for one in lags:
        pair = one.pair or (names[one.column], names[one.source])
        is_lost = one.factor is None or (not one.row and pair[0] in derived)
        is_other = one.factor is None and one.power
        (other if is_other else lost if is_lost else counted)[pair] = None
    unknown = dict.fromkeys(pair[-1] for pair in lost)
    causes = dict.fromkeys(" of ".join(pair[:2]) for pair in lost)
    underived = [name for name, changes in derivatives if not changes]
    pairs = [
        " of ".join(pair)
        for pair in counted
        if pair[1] not in [*unknown, *underived, *(p[1] for p in other)]
    ]
    notes = [
        f"These columns are spatial lags, and count in the impacts as such: "
        f"{listed(pairs)}."
    ] * bool(pairs)
    if lost:
        notes.append(
            f"There are no impacts for {listed(unknown)}, since the formula has a "
            f"spatial lag ({listed(causes)}) and transforms the lag or "
            "its source, or has the lag in an interaction. To find the effect of a "
            "change, make the lag anew and compare two predictions."
        )
    notes += [
        f"There are no impacts for {source}, since {lag} looks like its spatial lag, "
        "rounded or with other shares or neighbours than the fit has. Make that lag "
        "with the fit's weights, keep rows that lack y by missing='unobserved', or "
        "make the lag anew and compare two predictions."
        for lag, source in other
    ]
    return notes
