"""The impacts of a transform, such as ``np.log(p)``, from which other columns are made.

Beside its square or in an interaction, that column's slope is not the effect of a
change in it. The chain rule takes the derivatives in p to those in the transform.
"""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._inputs.arrays import Timings
from .._inputs.derivatives import Derivative, shifted_name
from .._types import Array
from .design import Design, Term
from .differences import derivatives_in
from .rows import Read


class Transform(NamedTuple):
    column: str
    variable: str  # one that moves it
    members: list[str]  # the columns that are made from it, and itself

    def row(self, name: str, changes: dict[str, Array], slope: Array) -> Derivative:
        """From the ``changes`` that a variable makes, and the transform's own."""
        own = {c: change / slope for c, change in changes.items() if c in self.members}
        return Derivative(name, own)


def _transforms(
    columns_of: dict[str, list[str]], bare: Callable[[str], str] = str
) -> Iterator[Transform]:
    """Those of the variables that have no plain column, with their shortest first.

    A column is made from one if its name holds it, or both read that variable alone.
    """
    done: set[str] = set()
    for variable, columns in sorted(columns_of.items(), key=lambda own: len(own[1])):
        texts = {c: re.sub(r"\s", "", bare(c)) for c in columns}
        if variable in map(bare, columns):
            continue
        shared = {
            c for name, own in columns_of.items() if name != variable for c in own
        }
        alone = [c for c in columns if c not in shared and ":" not in c]
        for column in sorted(columns, key=lambda c: (len(texts[c]), len(c))):
            if column in done or re.search(r":|\]$", column):  # an interaction, a basis
                continue
            text = re.sub(r"^I\((.*)\)$", r"\1", texts[column])
            members = [
                c for c in columns if text in texts[c] or {c, column} <= {*alone}
            ]
            done.update(members)
            if len({texts[c] for c in members}) > 1:
                yield Transform(column, variable, members)


def in_one_period(rows: list[Derivative]) -> list[Derivative]:
    """The transforms' rows, from those of variables that are read in the present."""
    changes = dict(rows)
    return [
        own.row(own.column, changes[own.variable], slope)
        for own in _transforms({name: list(columns) for name, columns in rows})
        if (slope := changes[own.variable][own.column]).all()
    ]


def _slope(side: Design, factor: str, read: Read, further: int) -> Array:
    """A factor's in what it reads, if it lay so many periods further back, or zero."""

    def moved(values: pd.Series) -> pd.DataFrame:
        rows = replace(side.rows, replaced={read: values})
        found = side.evaluator.value(side.parts[factor], rows, further)
        return pd.DataFrame({factor: np.asarray(found, float)})

    with suppress(KeyError):  # it lacks a value there, or has no slope
        for row in derivatives_in(moved, side.rows.read(*read), [factor]) or ():
            return row.changes[factor]
    return np.zeros(1)


def _of_differences(
    own: Transform,
    named: dict[int, str],
    periods: dict[int, dict[str, Array]],
    terms: dict[str, Term],
) -> Iterator[Derivative]:
    """A row for each of the columns ``named``, such as diff(x). It has no long run."""
    for back, column in named.items():
        alike = [c for c in own.members if terms[c].backs == terms[column].backs]
        changes = periods.get(back, {})
        if np.all(slope := changes.get(column, np.zeros(1))):
            yield own._replace(members=alike).row(column, changes, slope)


def in_each_period(
    side: Design, rows: list[Derivative], timings: Timings
) -> tuple[list[Derivative], Timings]:
    """The transforms' rows and timings, from those of our own formula's variables."""
    periods: dict[str, dict[int, dict[str, Array]]] = {}
    for name, changes in rows:
        variable, (back,) = timings[name]
        periods.setdefault(variable, {})[back] = changes
    columns_of = {
        v: [*{c: 0 for d in own.values() for c in d}] for v, own in periods.items()
    }
    terms = {column: term for term in side.terms for column in term.columns}
    found, times = list[Derivative](), Timings()
    for own in _transforms(columns_of, side.bare):
        term, bare = terms[own.column], side.bare(own.column)
        named = {terms[c].backs[0]: c for c in own.members if side.bare(c) == bare}
        if term.backs[1:]:
            found += _of_differences(own, named, periods[own.variable], terms)
            continue
        each = {
            k: d for k, d in periods[own.variable].items() if d.keys() & own.members
        }
        slopes = {
            k: _slope(side, term.factors[0], (own.variable, k), k - term.backs[0])
            for k in each
        }
        for back, changes in each.items() if all(map(np.all, slopes.values())) else ():
            name = named.get(back, shifted_name(bare, back))
            found.append(own.row(name, changes, slopes[back]))
            times[name] = bare, {back: 1.0}
    return found, times
