"""Which variables a formula's columns stand for, in each period. Both go by values.

A series that enters only as itself and its own lags is one variable, as ``np.log(p)``
is. Any other variable that enters more than once has a derivative for each period from
which it is read: their sum is its long run, and the present one its short run.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._inputs.areas import MANY
from .._inputs.arrays import Timings
from .._inputs.derivatives import Derivative, Variable, shifted_name
from .._inputs.frames import listed
from .._inputs.own_lags import is_dummy
from .design import Design, Term
from .differences import derivatives_in
from .rows import Read, Rows
from .syntax import unshifted
from .transforms import in_each_period

_NO_DERIVATIVE = "cannot be differentiated row by row, as in a step or a spatial lag"
# Along a variable, the ranks of a curve with a few turns move by no more than this.
_TURNS = 3


def _series(side: Design, terms: list[Term]) -> Iterator[tuple[str, int, pd.Series]]:
    """What the terms may be lags of, with its own lag: a column, or a part of one."""
    own, single = side.evaluator, [term for term in terms if len(term.backs) == 1]
    single.sort(key=lambda t: (side.bare(t.columns[0]) not in t.names, any(t.backs)))
    for term, column in ((t, column) for t in single for column in t.columns):
        values = side.values[column].set_axis(side.rows.earlier(0))
        yield side.bare(column), term.backs[0], values
    for part in (p for t in terms for f in t.factors for p in side.parts[f].walk()):
        with suppress(Exception):  # not every part is a series of numbers
            (back,) = {k for _, k in own.reads(part, causes=True)}
            rows = own.rows[own.rows.know(own.reads(part))]
            values = np.asarray(own.value(part, rows), float)
            yield unshifted(part.node), back, pd.Series(values, rows.earlier(0))


def _timing(side: Design, term: Term, column: str) -> tuple[str, Any] | None:
    """The first series of which the column is a constant plus a sum of lags."""
    alike = [own for own in side.terms if own.names == term.names]
    for name, own, series in _series(side, alike):
        lags = [series.reindex(side.rows.earlier(back - own)) for back in term.backs]
        table = np.column_stack([*lags, side.values[column]])
        table = table[np.isfinite(table).all(axis=1)]
        if len(table) > len(lags) + 2 and np.ptp(table[:, -1]):
            table -= table.mean(axis=0)
            factors = np.linalg.lstsq(table[:, :-1], table[:, -1])[0]
            if np.std(table @ np.append(factors, -1)) < 1e-8 * np.std(table[:, -1]):
                factors = [float(f"{factor:.11g}") for factor in factors]
                return name, dict(zip(term.backs, factors, strict=True))
    return None


def _is_repeated(side: Design, name: str, terms: list[Term], timings: Timings) -> bool:
    """Whether a variable's terms are more than one column or category, and its lags."""
    series = [{timings.get(c, [c])[0] for c in term.columns} for term in terms]
    factors, columns, causes = terms[series.index(widest := max(series, key=len))]
    backs = [back for own, back in causes if own == name]
    if any(not own <= widest for own in series):
        return True
    for text in set(factors) & set(side.levels):
        if name in dict(side.reads([text], causes=True)):
            # With no reference, each level's column is that group's intercept.
            return len(factors) == 1 and len(columns) == len(side.levels[text])
    return len(columns) > 1 or (len(backs) > 1 and columns[0] not in timings)


def _read_outside(side: Design, name: str) -> list[Term]:
    """The terms that take the column from a frame, as I(data.x**2) does."""
    own = re.escape(name)
    pattern = re.compile(rf"\w(\.{own}\b(?!\()|\[['\"]{own}['\"]\])")
    return [term for term in side.terms if any(map(pattern.search, term.factors))]


def _levels(side: Design, read: Read) -> dict[Any, str]:
    """Each level's label, with the reference first, if the variable is a category."""
    name, columns = re.escape(read[0]), "".join(side.values.columns)
    for text, levels in side.levels.items():
        is_own = re.fullmatch(rf"{name}|C\(`?{name}`?(,.*)?\)", side.bare(text))
        if is_own and side.reads([text]) == [read]:
            labels = {level: f"{text}[T.{level}]" for level in levels}
            unnamed = {k: label for k, label in labels.items() if label not in columns}
            return (unnamed if len(unnamed) == 1 else {}) | labels
    return {}


def _derivatives(side: Design, name: str) -> tuple[list[Derivative], Timings] | None:
    """A variable's in each period, with their rows in the long run, if all exist."""
    reads = sorted({r for term in side.terms for r in term.causes if r[0] == name})
    is_held = any(name in dict(sources) for sources, _ in side.evaluator.held.values())
    if is_held or _read_outside(side, name):
        return None
    found, timings = [], Timings()
    first = max((_levels(side, read) for read in reads), key=bool)  # sets the reference
    for read in reads if side.evaluator.columns[name].ndim == 1 else ():
        own, values = _levels(side, read), side.rows.read(*read).set_axis(side.labels)
        levels = {own.get(k, shifted_name(v, read[1])): k for k, v in first.items()}
        columns = [c for t in side.terms if read in t.causes for c in t.columns]
        plain = next((c for c in columns if side.bare(c) == name), None)  # as typed
        values, at = values.rename(plain or shifted_name(*read)), partial(side.at, read)
        if (rows := derivatives_in(at, values, columns, levels)) is None:
            return None
        for row, label in zip(rows, list(first.values())[1:] or [name], strict=True):
            timings[row.name] = side.bare(label), {read[1]: 1.0}
        found += rows
    return found, timings


def _has_several_slopes(side: Design, name: str, terms: list[Term]) -> bool:
    """Whether several columns follow a row's own value, as no step or lag does."""
    values = side.rows.read(name, 0)
    if values.ndim > 1 or values.dtype.kind not in "iuf":
        return False
    present = [t for t in terms if (name, 0) in t.causes or name not in t.names]
    table = side.values[list(dict.fromkeys(c for t in present for c in t.columns))]
    steps = table.rank().iloc[np.argsort(values.to_numpy())].diff().abs().median()
    is_curve = (steps <= _TURNS) & ~is_dummy(table.to_numpy())
    has_product = any(term.factors[1:] for term in present)
    return bool(is_curve.sum() > 1 or (has_product and len(present) > 1))


def _main_effects(side: Design, names: set[str]) -> list[str]:
    """The columns of these variables that are also a factor in a product."""
    factors = {own for term in side.terms if term.factors[1:] for own in term.factors}
    alone = (term for term in side.terms if len(term.factors) == 1)
    numbers = factors - side.levels.keys()
    own = (term for term in alone if term.factors[0] in numbers and term.names <= names)
    return [column for term in own for column in term.columns]


def _without_derivative(
    side: Design, lacking: dict[str, list[Term]], fixed: set[str]
) -> tuple[list[str], list[str]]:
    """The columns whose slope would pass for their variable's impact, and notes."""
    every = {name: own + _read_outside(side, name) for name, own in lacking.items()}
    curved = [name for name in every if _has_several_slopes(side, name, every[name])]
    plain, main = [v for v in every if v not in curved], _main_effects(side, fixed)
    notes = {
        f"{_NO_DERIVATIVE}, so the impacts are those of the single columns.": plain,
        f"{_NO_DERIVATIVE}, so it has no impacts. Compare two predictions.": curved,
        "has no impacts, since not all of its slopes by group are known.": main,
    }
    columns = [c for name in curved for term in every[name] for c in term.columns]
    return columns + main, [f"{listed(v)} {note}" for note, v in notes.items() if v]


def _by_period(timings: Timings, n: int) -> Iterator[Derivative]:
    """A static panel's rows for each series that two columns read in one period."""
    changes: dict[str, dict[int, dict[str, Any]]] = {}
    for column, (name, factors) in timings.items():
        for back, factor in factors.items():
            own = changes.setdefault(name, {}).setdefault(back, {})
            own[column] = np.full(n, factor)
    for name, periods in changes.items():
        if max(map(len, periods.values())) > 1:
            yield from (Derivative(shifted_name(name, k), periods[k]) for k in periods)


def _variables(side: Design) -> list[Variable]:
    """The parts that are numbers and read the present alone, with the names first."""
    own, found = side.evaluator, []
    parts = {p.text: p for factor in side.parts.values() for p in factor.walk()}
    for part in sorted(parts.values(), key=lambda part: not part.is_name):
        with suppress(Exception):  # not every part is a series of numbers
            names, backs = zip(*own.reads(part, causes=True), strict=True)
            is_known = side.rows.know(own.reads(part))
            values = np.full(len(is_known), np.nan)
            values[is_known] = np.array(own.value(part, side.rows[is_known]), float)
            terms = (t.columns for t in side.terms if t.names.intersection(names))
            more = side.expanded(values), list(dict.fromkeys(names)), sum(terms, [])
            found += [] if any(backs) else [Variable(part.text, *more)]
    for text, columns, causes in side.terms:  # a dummy may have been lagged by hand too
        if text[1:] or not set(text) & set(side.levels) or len(columns) > MANY:
            continue
        pairs = [(c, side.expanded(side.values[c].to_numpy())) for c in columns]
        found += [Variable(c, v, [c], [c]) for c, v in pairs if not causes[0][1]]
    return found * any(v.columns != [v.name] for v in found)


def _passing(side: Design, timings: Timings) -> Timings:
    """Those of the columns that are zero if nothing changes, as diff(x):z is."""
    backs = {c: t.backs for t in side.terms if t.backs[1:] for c in t.columns}
    if not (others := backs.keys() - timings.keys()):
        return {}
    still = Rows(side.rows.columns, lambda _: side.rows.earlier(0))
    sizes = pd.DataFrame(side.on(still, side.kept[side.kept])).abs().max()
    zeros = others.intersection(side.values.columns[sizes == 0])
    return {c: (c, {backs[c][0]: 1.0, backs[c][-1]: -1.0}) for c in sorted(zeros)}


def impacts_of(side: Design, is_dynamic: bool, fixed: set[str]) -> dict[str, Any]:
    """The ``derivatives``, ``remarks``, ``timings`` and ``variables`` of Columns.

    A change of a ``fixed`` variable is partly the fixed effects', and so unknown.
    """
    moved = [term.names for term in side.terms if any(term.backs)]
    pairs = ((c, t) for t in side.terms if t.names in moved for c in t.columns)
    timings = {c: own for c, term in pairs if (own := _timing(side, term, c))}
    names = dict.fromkeys(name for term in side.terms for name, _ in term.causes)
    terms = {name: [t for t in side.terms if name in t.names] for name in names}
    repeated = [n for n in names if _is_repeated(side, n, terms[n], timings)]
    repeated += [name for name in names if _read_outside(side, name)]
    # A variable whose only column goes into another's derivative needs its own row.
    taken = {name for own in repeated for term in terms[own] for name in term.names}
    each = {name: _derivatives(side, name) for name in names if name in taken - fixed}
    found = [row for own in each.values() if own for row in own[0]]
    times = {row: t for own in each.values() if own for row, t in own[1].items()}
    more, their_times = in_each_period(side, found, times)
    found += more
    for column in (column for row in found for column in row.changes):
        timings.pop(column, None)
    found += [] if is_dynamic else _by_period(timings, len(side.labels))
    timings |= _passing(side, timings) if is_dynamic else {}
    timings |= times | their_times
    lacking = [name for name, own in each.items() if own is None]
    unknown, remarks = _without_derivative(side, {v: terms[v] for v in lacking}, fixed)
    used = {column for row in found for column in row.changes}
    found += [Derivative(c, {}) for c in dict.fromkeys(unknown) if c not in used]
    return {
        "derivatives": [row.mapped(side.expanded) for row in found],
        "variables": _variables(side),
        "remarks": remarks,
        "timings": {row: t for row, t in timings.items() if t != (row, {0: 1.0})},
    }
