"""A formula's dummies: whether there is room for them, and which a panel absorbs."""

from collections.abc import Callable
from itertools import compress
from math import prod
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from .. import _memory
from .._linalg.basis import generic, independent
from .._linalg.projection import Projection
from .._models.layout import USUAL_EFFECTS, Layout
from .._types import Array
from .frames import listed
from .panel import read_labels, read_panel

Within = Callable[[Array], Array]  # takes the fixed effects out of (n, ...) values
_WAYS = "unit", "time"


def _count(values: Any) -> int:
    """A factor's levels, or one if it is no category."""
    kind = getattr(getattr(values, "__formulaic_metadata__", None), "kind", None)
    own = getattr(values, "__wrapped__", values)
    is_marked = getattr(kind, "value", "") == "categorical"
    is_category = isinstance(own, pd.Series) and (is_marked or own.dtype.kind == "O")
    return own.nunique() if is_category else 1


def check_room(terms: list[list[Any]], factors: dict[str, Any], n: int) -> None:
    """Refuse before the dummies are made. A fit holds about six copies of them."""
    counts = {text: _count(values) for text, values in factors.items()}
    k = sum(prod(counts.get(text, 1) for text, _ in term) for term in terms)
    if k > len(terms):
        _memory.require(
            8 * 6 * n * k,
            f"The formula makes about {k:,} dummies. Absorb them with pyfixest, as in "
            "feols('y ~ x | g', data), and pass its fit to diagnostics or bootstrap.",
        )


def remover_of_effects(kept: Array, options: dict[str, Any]) -> Within | None:
    """That of the kept rows of a panel, from an estimator's arguments."""
    effects, (unit, time) = options.get("effects") or "unit", map(options.get, _WAYS)
    if unit is None or time is None or effects == "none":
        return None
    if effects in USUAL_EFFECTS:  # which may have holes
        ways = (way for way in _WAYS if effects in (way, "both"))
        own = (read_labels(way, options[way], len(kept))[kept] for way in ways)
        return Projection([pd.factorize(v)[0] for v in own], np.ones(kept.sum())).centre
    panel: Any = read_panel(unit, time, effects, kept, ())
    layout, order, back = panel.layout, panel.order, panel.cells[kept]
    return lambda values: layout.restore(layout.transform(values[order]))[back]


def fixed_variables(
    variables: dict[str, Any],
    within: Within | None,
    categories: list[tuple[set[str], pd.DataFrame]],
) -> set[str]:
    """Those that the effects absorb, or that are constant within a category's levels.

    The response to a change in one is partly those levels', and so unknown. Age is one
    under the effects of persons and of years. Each category has the names of its own
    variables, and its dummies.
    """
    groups = []
    for names, dummies in categories:
        key = dummies.to_numpy() @ generic(dummies.shape[1])
        groups.append((names, pd.factorize(key.round(9))[0]))
    found = set()
    for name, values in variables.items() if groups or within else ():
        codes = pd.factorize(values)[0]
        for own, group in groups:
            last = np.empty(group.max() + 1, dtype=int)
            last[group] = codes
            if name not in own and (last[group] == codes).all():
                found.add(name)
        if within:
            is_number = values.dtype.kind in "iuf" and np.isfinite(values).all()
            numbers = (
                np.array(values, float) if is_number else generic(len(codes))[codes]
            )
            numbers = numbers - numbers.mean()
            if np.linalg.norm(within(numbers)) <= 1e-8 * np.linalg.norm(numbers):
                found.add(name)
    return found


def _in_order_of_giving_way(x: pd.DataFrame, terms: list[list[str]]) -> list[str]:
    """The terms' columns, with those of the narrowest first.

    So a treatment is never estimated at the cost of one of the dummies that absorb it.
    But the groups' slopes on a variable that a category fixes, as the years do a
    national price, are known only as differences, and go before that category.
    """
    tables = [x[own].to_numpy() for own in terms]
    is_plain = [np.isin(own, (0, 1)).all() for own in tables]
    levels = [own @ generic(own.shape[1]) for own in compress(tables, is_plain)]

    def rank(j: int) -> tuple[float, int]:
        total = pd.Series(tables[j].sum(axis=1))
        counts = (total.groupby(own.round(9)).nunique().max() for own in levels)
        size = len(terms[j])
        return size if is_plain[j] or 1 not in counts else min(size, 1.5), size

    return [name for j in sorted(range(len(terms)), key=rank) for name in terms[j]]


def absorbed_dummies(
    x: pd.DataFrame, terms: dict[str, list[str]], within: Within | None
) -> dict[str, list[str]]:
    """By term, the columns to leave out.

    ``terms`` are those with a category. Within one the first levels are the references.
    A term that only stands in for another's columns has an empty list.
    """
    if not (terms and within) or not np.isfinite(values := x.to_numpy()).all():
        return {}
    rest = within(values)
    sizes = np.linalg.norm(rest, axis=0)
    varies = sizes > 1e-10 * np.linalg.norm(values, axis=0)
    rest = rest * np.divide(1, sizes, out=np.zeros(len(sizes)), where=varies)
    gram = rest.T @ rest
    names = _in_order_of_giving_way(x, list(terms.values()))
    dummies = x.columns.get_indexer(names)
    squares, vectors = np.linalg.eigh(gram[np.ix_(dummies, dummies)])
    null = vectors[:, squares < 1e-9]
    order = list(range(len(names)))
    dropped = {names[j] for j in independent(null @ null.T, np.ones(len(names)), order)}
    found = {term: [c for c in own if c in dropped] for term, own in terms.items()}
    mixed = set(compress(names, np.square(null).sum(axis=1) > 1e-12))
    found = {term: own for term, own in found.items() if mixed & set(terms[term])}

    # The check of the whole design would blame a dummy for a regressor that they span.
    shares = (gram[:, dummies] @ vectors[:, squares >= 1e-9]) ** 2
    is_spanned = (shares / squares[squares >= 1e-9]).sum(axis=1) > 1 - 1e-9
    is_spanned[dummies] = False
    if is_spanned.any():
        raise ValueError(
            f"Column {x.columns[is_spanned][0]!r} of x is collinear with the fixed "
            f"effects and the dummies of {listed(terms)}, which absorb it. Drop it."
        )
    return found


def stand_ins(layout: Layout, x: Array, absorbed: Array) -> Array:
    """The sums of x that equal absorbed columns, but for what the layout removes."""
    own = layout.transform(x)
    sizes = np.linalg.norm(x, axis=0).clip(1e-300)
    return np.linalg.lstsq(own / sizes, layout.transform(absorbed))[0] / sizes[:, None]


def copy_from_alike(table: Array) -> None:
    """Fill the NaN of one term's (T, N, k) columns, if it only tells groups apart.

    Units are of one group if they agree where the term takes the most values. So an
    absent row gets its region's dummy for that year.
    """
    T, N, k = table.shape
    keys = pd.DataFrame((table @ generic(k)).round(9))
    counts = keys.nunique(axis=1)
    cells = keys.stack().dropna()
    period, unit = (cells.index.get_level_values(j).to_numpy() for j in (0, 1))
    kinds = pd.MultiIndex.from_arrays([period, cells]).factorize()[0]
    is_clear = counts.to_numpy()[period] == counts.max()
    links = np.ones(is_clear.sum()), (unit[is_clear], N + kinds[is_clear])
    graph = sparse.coo_array(links, (N + len(kinds),) * 2)
    groups = csgraph.connected_components(graph, directed=False)[1][:N]
    if cells.groupby([period, groups[unit]]).nunique().max() == 1:
        source = np.full((T, groups.max() + 1), -1)
        source[period, groups[unit]] = unit
        when, who = np.nonzero(keys.isna().to_numpy() & (source[:, groups] >= 0))
        table[when, who] = table[when, source[when, groups[who]]]


def absorbed_in_words(absorbed: dict[str, list[str]]) -> list[str]:
    counts = [f"{len(own)} of {term}" for term, own in absorbed.items() if own]
    note = (
        "Dummies that the fixed effects or other terms absorb are left out: "
        f"{', '.join(counts)}. "
        "A term's other columns are differences from those, each with its own impact."
    )
    return [note] if absorbed else []
