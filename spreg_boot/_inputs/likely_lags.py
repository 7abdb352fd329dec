"""Regressors that follow another's spatial lag, though they are not that lag on W.

Both searches start from how much of a column W x explains beside x itself. Rows are
stacked period by period.
"""

from collections.abc import Collection, Iterable, Iterator, Sequence

import numpy as np

from .._linalg.weights import Weights
from .._types import Array
from .cutting import Cut, intact_units
from .frames import listed
from .own_lags import (
    MOST_SUMMED,
    OwnLag,
    is_dummy,
    is_one_units,
    known_cells,
    rescaled,
    whole_cells,
)

# So close a column is a lag even if it leaves its neighbours' range, as by rounding.
_CLOSE = 0.9
# The chance of a coincidence that counts as none.
_CHANCE = 1e-3
# So many distinct values that equal a lag exactly are no coincidence.
_EXACT = 3


def _table(values: Array, w: Weights) -> Array:
    return np.ascontiguousarray(values.reshape(-1, w.n, values.shape[1]).swapaxes(0, 1))


def _is_common(table: Array, is_known: Array) -> Array:
    """Which columns of (N, T, k) values are the same in all units of each period."""
    first = table[is_known.argmax(axis=0), np.arange(table.shape[1])]
    return (table == first)[is_known].all(axis=0)


def _followers(
    table: Array,
    w: Weights,
    is_known: Array,
    taken: Collection[int],
    is_transform: Array | bool = False,
) -> Iterator[tuple[int, int, float]]:
    """Each column of (N, T, k) values, one whose lag it follows, and the share.

    A mean of some neighbours has a slope of about one on the mean of all, or less.
    It may have any slope if either column ``is_transform``, as a logarithm is.
    """
    is_known = is_known & (np.diff(w.sparse.indptr) > 0)[:, None]  # no islands
    own, lagged = (v[is_known] for v in (table, w.plain @ table))
    is_other = is_dummy(own) | is_one_units(table, is_known)
    places = np.flatnonzero(~(is_other | _is_common(table, is_known)))
    places = np.setdiff1d(places, list(taken))
    own, whole = own - own.mean(axis=0), lagged - lagged.mean(axis=0)
    squares = np.maximum(np.square(own).sum(axis=0), 1e-300)
    lagged = whole - own * (own * whole).sum(axis=0) / squares
    spread = np.maximum(np.square(lagged).sum(axis=0), 1e-300)
    targets, sizes = own[:, places].T, squares[places, None]
    slopes, rest = targets @ lagged / spread, sizes - (targets @ own) ** 2 / squares
    shares = slopes**2 * spread / np.maximum(rest, 1e-9 * sizes)
    # A lag is smoother than its source, which tells the two apart.
    is_like = (np.abs(slopes - 0.75) < 0.5) & (
        (sizes < squares) | (not w.is_standardized)
    )
    is_transform = np.broadcast_to(is_transform, len(squares))
    # A strong regressor follows y less its lag, but is more like y itself.
    alone = np.square(targets @ whole) / np.maximum(
        np.square(whole).sum(axis=0), 1e-300
    )
    is_like |= (is_transform | is_transform[places, None]) & (alone > sizes - rest)
    is_like &= shares > max(0.25, 16 / (len(own) + 16))
    for j, i in np.argwhere(is_like).tolist():
        if i != places[j] and i not in taken:
            yield int(places[j]), i, shares[j, i]


def _lies_among(target: Array, source: Array, w: Weights) -> Array:
    """Whether each (N, T) cell is in the source's range over its neighbourhood."""
    links = w.sparse
    has_any, low, high = np.diff(links.indptr) > 0, source.copy(), source.copy()
    for end, extreme in ((low, np.minimum), (high, np.maximum)):
        theirs = extreme.reduceat(source[links.indices], links.indptr[:-1][has_any])
        end[has_any] = extreme(end[has_any], theirs)
    rounding = 1e-3 * source.std()
    return (low - rounding <= target) & (target <= high + rounding)


def _of_dummies(
    table: Array, w: Weights, is_seen: Array, taken: Collection[int]
) -> Iterator[tuple[int, int]]:
    """Each column that is not zero beside any one of a dummy, by more than chance."""
    own = table[is_seen]
    dummies = np.flatnonzero(np.isin(own, (0, 1)).all(axis=0))
    if not dummies.size:
        return
    ones = np.ascontiguousarray(table[..., dummies] * is_seen[..., None])
    is_beside, is_zero = (w @ ones)[is_seen] != 0, 1.0 * (own == 0)
    chances = (1 - is_zero.mean(axis=0))[:, None] ** is_beside.sum(axis=0)
    for j, i in np.argwhere((is_zero.T @ is_beside == 0) & (chances < _CHANCE)):
        if j not in (*dummies, *taken) and not is_one_units(table[..., [j]], is_seen):
            yield int(j), int(dummies[i])


def _exposures(
    table: Array, w: Weights, is_known: Array, taken: Collection[int]
) -> list[tuple[int, int]]:
    """Each dummy of the cells that lie beside another dummy's ones, and that other."""
    dummies = np.flatnonzero(np.isin(table[is_known], (0, 1)).all(axis=0))
    if len(dummies) < 2:
        return []
    ones = np.ascontiguousarray(table[..., dummies])
    own, is_beside = ones[is_known], (w @ ones)[is_known] != 0
    ring, rest = (1 - own) * is_beside, (1 - own) * ~is_beside
    is_same = (1 - own).T @ ring + own.T @ rest == 0
    is_same &= np.minimum(ring.sum(axis=0), rest.sum(axis=0)) >= _EXACT
    is_same &= ~_is_common(ones, is_known)[:, None]
    # A unit or two that were treated at once may be a neighbour's whole ring.
    is_same &= (ones.any(axis=1).sum(axis=0) >= _EXACT)[:, None]
    return [(j, i) for j, i in dummies[np.argwhere(is_same)].tolist() if j not in taken]


def _unrefuted(
    pairs: Iterable[tuple[int, int]],
    table: Array,
    w: Weights,
    is_seen: Array,
    cuts: Sequence[Cut],
) -> Iterator[tuple[int, int]]:
    """The likely lags with their sources, less any that a neighbourhood disproves."""
    is_whole = whole_cells(w, is_seen, intact_units(cuts))
    for j, i in pairs:
        gaps = (table[..., j] - w.sparse @ table[..., i])[is_whole]
        if (np.abs(gaps) < 0.05 * table[..., j].std()).all():
            yield j, i


def with_other_shares(
    values: Array,
    weights: Sequence[Weights],
    order: Array,
    cuts: Sequence[Cut],
    taken: Collection[int],
) -> dict[int, int]:
    """The source of each column that is a mean of its neighbours with unknown shares.

    Those of neighbours that the data lack are unknown too. The columns that are
    ``taken`` are known lags. Dummies are no sources if there are very many.
    """
    found: list[tuple[int, int]] = []
    if not (weights and values.size):
        return {}
    places = np.arange(values.shape[1])
    if len(places) > MOST_SUMMED:
        places = places[~is_dummy(values[order >= 0])]
    for given in dict.fromkeys(w.plain for w in weights if len(places) > 1):
        w = given if given.is_standardized else rescaled(given)[0]
        table, is_seen = _table(values[:, places], w), order.reshape(-1, w.n).T >= 0
        is_known = known_cells(w, is_seen, None)[0]
        known = np.flatnonzero(np.isin(places, list(taken))).tolist()
        for j, i, share in _followers(table, w, is_known, known):
            is_mean = _lies_among(table[..., j], table[..., i], w)[is_known].all()
            # On a map that the user cut, some units still have all their neighbours.
            own = table[..., j]
            is_exact = np.abs(own - given.sparse @ table[..., i]) < 1e-6 * own.std()
            is_cut = len(np.unique(own[is_exact & is_known])) >= _EXACT
            found += [(j, i)] * bool(is_mean or is_cut or share > _CLOSE)
        found += _exposures(table, w, is_known, known)
        if cuts or not is_seen.all():
            pairs = [pair[:2] for pair in _followers(table, given, is_seen, known)]
            pairs += _of_dummies(table, given, is_seen, known)
            found += _unrefuted(pairs, table, given, is_seen, cuts)
    return {int(places[j]): int(places[i]) for j, i in reversed(found)}


def likely_lags(
    values: Array,
    names: list[str],
    w: Weights,
    order: Array,
    cuts: Sequence[Cut],
    known: Sequence[OwnLag] = (),
    hidden: Collection[str] = (),
) -> list[tuple[str, str]]:
    """Each column that may be another's lag on a larger map than w, with that other.

    Such a lag cannot be proved, since it has neighbours that the data lack. Nor can
    one whose source, or which itself, is ``hidden`` in an expression.
    """
    is_seen, taken = order.reshape(-1, w.n).T >= 0, {one.column for one in known}
    table, is_hidden = _table(values, w), np.isin(names, list(hidden))
    pairs = [pair[:2] for pair in _followers(table, w, is_seen, taken, is_hidden)]
    found = {pair for pair in pairs if is_hidden[list(pair)].any()}
    found.update(_unrefuted(pairs, table, w, is_seen, cuts))
    return sorted((names[j], names[i]) for j, i in found)


def doubt_in_words(pairs: Sequence[tuple[str, str]]) -> str:
    return (
        f"{listed(f'{lag} may be a spatial lag of {source}' for lag, source in pairs)}"
        ", made on more units than the fit has or then transformed"
    )
