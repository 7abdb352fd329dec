"""How a formula's columns change with a variable that enters it more than once.

The impact of ``a`` in ``a + I(a**2) + a:b`` depends on every one of those columns. Each
column's derivative in ``a`` is found row by row, by evaluating the formula at nudged
values, so that it works for splines and for the caller's own functions. For a category
it is the change from the reference level to each other one.
"""

import re
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from .._exceptions import SpregBootWarning, warn
from .._types import Array
from .frames import listed

if TYPE_CHECKING:
    from .encoding import Side

# The nudge, as a share of a value's size. Rounding and curvature then both cost about
# ten digits of the sixteen.
_NUDGE = 1e-5


class Derivative(NamedTuple):
    """A row of the impacts: the columns that it draws on, and their changes."""

    name: str
    changes: dict[str, Array]


def _reads(side: "Side", factor: Any) -> list[str]:
    return (
        side.expressions[factor.expr].reads if factor.expr in side.expressions else []
    )


def _terms_by_variable(side: "Side") -> dict[str, list[Any]]:
    terms: dict[str, list[Any]] = {}
    for term in side.spec.structure:
        names = {name for factor in term.term.factors for name in _reads(side, factor)}
        for name in side.frame.columns:
            if name in names and term.columns:
                terms.setdefault(name, []).append(term)
    return terms


def _category(side: "Side", name: str) -> str | None:
    """The factor that takes the variable's own values as its levels, if one does."""
    pattern = rf"{re.escape(name)}|C\(`?{re.escape(name)}`?(,.*)?\)"
    return next((f for f in side.categories if re.fullmatch(pattern, f)), None)


def _with(side: "Side", name: str, values: Any, columns: list[str]) -> Array:
    frame = side.frame.copy()
    frame[name] = pd.Series(
        values, frame.index, None if np.ndim(values) else frame[name].dtype
    ).array
    return side.on(frame)[columns].to_numpy()


def _by_level(
    side: "Side", name: str, factor: str, columns: list[str]
) -> dict[str, Array]:
    levels = side.categories[factor]
    labels = [f"{factor}[T.{level}]" for level in levels]
    # The reference is the level that no column names.
    named = [any(label in column for column in columns) for label in labels]
    reference = named.index(False) if named.count(False) == 1 else 0
    start = _with(side, name, levels[reference], columns)
    return {
        label: _with(side, name, level, columns) - start
        for label, level in zip(labels, levels, strict=True)
        if label != labels[reference]
    }


def _slopes(side: "Side", name: str, columns: list[str]) -> Array | None:
    """None if a column jumps or has no slope, or one row's value moves other rows."""
    x = side.frame[name].to_numpy(float)
    at = side.values[columns].to_numpy()
    step = _NUDGE * np.clip(np.abs(x), 1e-3 * x.std(), x.std())
    # Inwards, since a spline is not defined beyond the sample's range.
    step = np.where(x > (x.min() + x.max()) / 2, -step, step)
    half, once, twice = (
        _with(side, name, x + j * step, columns) - at for j in (0.5, 1, 2)
    )
    is_even = np.arange(len(x)) % 2 == 0
    others = (_with(side, name, x + step * is_even, columns) - at)[~is_even]
    size = np.abs(once).max(axis=0)
    is_step = (size == 0) | (np.abs(twice - once).max(axis=0) < 1e-3 * size)
    if is_step.any() or (np.abs(others) > 1e-6 * size).any():
        return None
    slopes = (4 * once - twice) / (2 * step[:, None])
    # Where a slope exists, half of the nudge gives the same one.
    doubt = np.abs((4 * half - once) / step[:, None] - slopes)
    is_lacking = ~(doubt <= 1e-4 * np.abs(slopes).sum(axis=0))
    if is_lacking.any():
        warn(
            f"{listed(np.array(columns)[is_lacking.any(axis=0)])} has no derivative in "
            f"{name} in rows {listed(side.frame.index[is_lacking.any(axis=1)])}, as "
            f"for a root at zero. So {name} has no average impact, and the table shows "
            "that of each column with the others held fixed. To find the effect of a "
            "change, compare two calls of predict.",
            SpregBootWarning,
        )
        return None
    return slopes


def _changes(side: "Side", name: str, columns: list[str]) -> dict[str, Array] | None:
    """By row of the impacts: each column's change, (n, columns)."""
    kind = side.frame[name].dtype.kind
    try:
        if factor := _category(side, name):
            return _by_level(side, name, factor, columns)
        if kind == "b":
            return {
                name: _with(side, name, True, columns)
                - _with(side, name, False, columns)
            }
        slopes = _slopes(side, name, columns) if kind in "if" else None
    except ValueError:  # as when the nudged values are new categories
        return None
    return None if slopes is None or not np.isfinite(slopes).all() else {name: slopes}


def derivatives_of(side: "Side") -> tuple[list[Derivative], list[str]]:
    """The derivatives, and a note on any repeated variable that has none."""
    terms = _terms_by_variable(side)
    columns = {
        name: [c for term in own for c in term.columns] for name, own in terms.items()
    }

    def is_repeated(name: str) -> bool:
        if len(terms[name]) > 1:
            return True
        own = [f for f in terms[name][0].term.factors if name in _reads(side, f)]
        levels = [side.categories[f.expr] for f in own if f.expr in side.categories]
        if levels:  # with no reference, each level's column is that group's intercept
            is_alone = len(terms[name][0].term.factors) == 1
            return is_alone and len(columns[name]) == len(levels[0])
        return len(columns[name]) > 1

    # A variable whose only column goes into another's derivative needs its own row.
    repeated = [name for name in terms if is_repeated(name)]
    taken = {column for name in repeated for column in columns[name]}
    found, lacking = [], []
    for name in terms:
        if taken.isdisjoint(columns[name]):
            continue
        if (changes := _changes(side, name, columns[name])) is None:
            lacking.append(name)
            continue
        for label, table in changes.items():
            moved = zip(columns[name], table.T, strict=True)
            found.append(Derivative(label, {c: d.copy() for c, d in moved if d.any()}))
    note = (
        f"{listed(lacking)} cannot be differentiated row by row, as in a step or a "
        "spatial lag, so the impacts are those of the single columns."
    )
    return found, [note] if lacking else []
