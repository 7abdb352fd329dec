"""How a formula's columns change with a variable that enters it more than once.

The impact of ``a`` in ``a + I(a**2) + a:b`` depends on every one of those columns. Each
column's derivative in ``a`` is found row by row, by evaluating the formula at nudged
values, so that it works for splines and for the caller's own functions. For a category
it is the change from the reference level to each other one.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from .._exceptions import SpregBootWarning, warn
from .._inputs.derivatives import Derivative
from .._inputs.frames import listed
from .._types import Array

# The nudge, as a share of a value's size. Rounding and curvature then both cost about
# ten digits of the sixteen.
_NUDGE = 1e-5
# What a term needs to jump. Any other is spared the search for that.
_MAY_JUMP = re.compile(r"[<>%]|//|\b(where|select|round|floor|ceil|sign|[gl][te])\(")


def _jumps(moved: Callable[[Any], Array], x: Array, at: Array, slopes: Array) -> bool:
    """Whether a column leaps between two values of x, as ``x * (x > 2)`` does.

    Each row halves the way to a nearby value, and keeps the half that is less like its
    own slope. Across what is left of that way, only a jump changes a column.
    """
    distinct, places = np.unique(x, return_inverse=True)
    places = np.minimum(places + len(distinct) // 20 + 1, len(distinct) - 1)
    sizes = np.maximum(np.ptp(at, axis=0), 1e-300)
    low, high, below, above = x, distinct[places], at, moved(distinct[places])
    for _ in range(20):
        middle = (low + high) / 2
        between, line = moved(middle), slopes * (middle - low)[:, None]
        halves = between - below - line, above - between - line
        is_low = np.greater(*(np.abs(own / sizes).sum(axis=1) for own in halves))
        low, high = np.where(is_low, [low, middle], [middle, high])
        below, above = np.where(is_low[:, None], [below, between], [between, above])
    return bool((np.abs(above - below) > 1e-3 * sizes).any())


def _slopes(
    moved: Callable[[Any], Array], values: pd.Series, columns: list[str]
) -> Array | None:
    """None if a column jumps or has no slope, or one row's value moves other rows."""
    x, name = values.to_numpy(float), values.name
    at = moved(x)
    # A column may read the variable and not depend on it, as in diff(x) + lag(x).
    rounding = 1e-11 * np.abs(at).max(axis=0)
    # Every row takes another value that occurs, so that their order plays no part.
    distinct, places = np.unique(x, return_inverse=True)
    is_moved = ~np.isclose(moved(distinct[places - 1]), at, 0, rounding).all(axis=0)
    step = _NUDGE * np.clip(np.abs(x), 1e-3 * x.std(), x.std())
    # Inwards, since a spline is not defined beyond the sample's range.
    step = np.where(x > (x.min() + x.max()) / 2, -step, step)
    half, once, twice = ((moved(x + j * step) - at) * is_moved for j in (0.5, 1, 2))
    if np.isnan(once).all():  # the nudged values cannot be evaluated, as in a category
        return None
    # Half of the rows that go up, then of those that go down: they cannot cancel out.
    halves = (own & (own.cumsum() % 2 == 1) for own in (step > 0, step < 0))
    others = np.vstack([(moved(x + step * own) - at)[~own] for own in halves])
    size = np.abs(once).max(axis=0)
    # A nudge may miss a median or an extreme, which half of the rows at one end move.
    for own, end in ((x > np.median(x), x.min()), (x < np.median(x), x.max())):
        if (np.abs(moved(np.where(own, end, x)) - at)[~own] > 1e3 * rounding).any():
            return None
    is_step = (size == 0) | (np.abs(twice - once).max(axis=0) < 1e-3 * size)
    if (is_moved & (is_step | (np.abs(others) > 1e-6 * size).any(axis=0))).any():
        return None
    slopes = (4 * once - twice) / (2 * step[:, None])
    # Where a slope exists, half of the nudge gives the same one.
    doubt = np.abs((4 * half - once) / step[:, None] - slopes)
    is_lacking = ~(doubt <= 1e-4 * np.abs(slopes).sum(axis=0))
    if is_lacking.any():
        warn(
            f"{listed(np.array(columns)[is_lacking.any(axis=0)])} has no derivative in "
            f"{name} in rows {listed(values.index[is_lacking.any(axis=1)])}, as "
            f"for a root at zero. So {name} has no average impact. To find the "
            "effect of a change, compare two calls of predict.",
            SpregBootWarning,
        )
        return None
    may_jump = any(map(_MAY_JUMP.search, columns))
    return None if may_jump and _jumps(moved, x, at, slopes) else slopes


def derivatives_in(
    function: Callable[[pd.Series], pd.DataFrame],
    variable: pd.Series,
    columns: list[str],
    levels: dict[str, Any] | None = None,
) -> list[Derivative] | None:
    """A named variable's rows of the impacts, or None if it has no derivative.

    ``function`` takes other values of it to a frame that has the ``columns`` which it
    enters. A category has ``levels``: its values by label, with the reference first.
    """

    def at(values: Any) -> Array:
        moved = pd.Series(values, variable.index, None if np.ndim(values) else dtype)
        return function(moved)[columns].to_numpy(float)

    changes, dtype = dict[str, Any](), variable.dtype
    with suppress(ValueError):  # as when the nudged values are new categories
        if levels or dtype.kind == "b":
            (_, first), *others = (levels or {"": False, variable.name: True}).items()
            start = at(first)
            changes = {label: at(level) - start for label, level in others}
        elif dtype.kind in "iuf":
            changes = {variable.name: _slopes(at, variable, columns)}
    if any(own is None or not np.isfinite(own).all() for own in changes.values()):
        return None
    pairs = {label: zip(columns, own.T, strict=True) for label, own in changes.items()}
    found = [Derivative(k, {c: d for c, d in pairs[k] if d.any()}) for k in pairs]
    return found or None
