"""A formula's dummies: whether there is room for them, and which a panel absorbs."""

from math import prod
from typing import Any

import numpy as np
import pandas as pd

from .. import _memory
from .._linalg.basis import generic, independent
from .._linalg.projection import Projection
from .frames import listed
from .panel import read_labels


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


def effect_codes(kept: Any, options: dict[str, Any]) -> list[Any]:
    """Each kept row's unit or period, for each kind of effects that a panel has."""
    effects, ways = options.get("effects") or "unit", ("unit", "time")
    return [
        pd.factorize(read_labels(way, options[way], len(kept))[kept])[0]
        for way in ways
        if effects in (way, "both") and all(options.get(w) is not None for w in ways)
    ]


def fixed_variables(
    variables: dict[str, Any],
    effects: list[Any],
    categories: list[tuple[set[str], pd.DataFrame]],
) -> set[str]:
    """Those that are constant within the levels of some effects, or of a category.

    The response to a change in one is partly those levels', and so unknown. Each
    category has the names of its own variables, and its dummies.
    """
    groups = [(set[str](), codes) for codes in effects]
    for names, dummies in categories:
        key = dummies.to_numpy() @ generic(dummies.shape[1])
        groups.append((names, pd.factorize(key.round(9))[0]))
    found = set()
    for name, values in variables.items() if groups else ():
        codes = pd.factorize(values)[0]
        for own, group in groups:
            last = np.empty(group.max() + 1, dtype=int)
            last[group] = codes
            if name not in own and (last[group] == codes).all():
                found.add(name)
    return found


def absorbed_dummies(
    x: pd.DataFrame, terms: dict[str, list[str]], codes: list[Any]
) -> dict[str, list[str]]:
    """By term, the columns to leave out. ``codes`` are the ``effect_codes``.

    ``terms`` are those with a category. Where there is a choice, the term with the
    fewest columns gives way, so that a treatment is never estimated at the cost of one
    of the dummies that absorb it. Within a term the first levels are the references.
    """
    if not (terms and codes) or not np.isfinite(values := x.to_numpy()).all():
        return {}
    within = Projection(codes, np.ones(len(x))).centre(values)
    sizes = np.linalg.norm(within, axis=0)
    varies = sizes > 1e-10 * np.linalg.norm(values, axis=0)
    within = within * np.divide(1, sizes, out=np.zeros(len(sizes)), where=varies)
    gram = within.T @ within
    names = [column for own in sorted(terms.values(), key=len) for column in own]
    dummies = x.columns.get_indexer(names)
    squares, vectors = np.linalg.eigh(gram[np.ix_(dummies, dummies)])
    null = vectors[:, squares < 1e-9]
    order = list(range(len(names)))
    dropped = {names[j] for j in independent(null @ null.T, np.ones(len(names)), order)}
    found = {term: [c for c in own if c in dropped] for term, own in terms.items()}
    found = {term: own for term, own in found.items() if own}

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


def absorbed_in_words(absorbed: dict[str, list[str]]) -> list[str]:
    counts = [f"{len(own)} of {term}" for term, own in absorbed.items()]
    note = (
        f"Dummies that the fixed effects absorb are left out: {', '.join(counts)}. "
        "A term's other columns are differences from those, each with its own impact."
    )
    return [note] if absorbed else []
