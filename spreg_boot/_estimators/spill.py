"""Columns that a spatial model cannot tell from what its holes spill.

A group whose rows all lie next to holes may lose its dummy that way. The other
coefficients do not depend on it, so a formula leaves it out, as it does those that
fixed effects absorb. Its level is then found with the effects.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import compress

import numpy as np
import pandas as pd

from .._fitted.data import Data
from .._inputs.derivatives import Derivative
from .._inputs.dummies import absorbed_dummies, stand_ins
from .._inputs.frames import listed
from .._inputs.sample import Sample
from .._linalg.basis import Design
from .._models.cells import arranged
from .._models.layout import Layout, balanced
from .._models.unobserved import Unobserved
from .._types import Array


def lost_dummies(
    sample: Sample, layout: Layout, x: pd.DataFrame, lagged: set[str]
) -> dict[str, list[str]]:
    """By term. None may be ``lagged``, since its WX term would need it."""
    if not isinstance(layout, Unobserved):
        return {}
    terms = {
        term: [name for name in names if name in x and name not in lagged]
        for term, names in (sample.x.dummies or {}).items()
    }
    level = Design(layout.transform(x.filter(["CONSTANT"]).to_numpy()))

    def within(values: Array) -> Array:
        return level.residuals(layout.transform(values))

    terms = {term: names for term, names in terms.items() if names}
    return absorbed_dummies(x.drop(columns="CONSTANT", errors="ignore"), terms, within)


def without_dummies(sample: Sample, lost: dict[str, list[str]]) -> Sample:
    x, counts = sample.x, (f"{len(own)} of {term}" for term, own in lost.items())
    assert x.formula is not None
    absorbed = sum(lost.values(), list(x.absorbed))
    note = (
        "Dummies that cannot be told from what the holes spill are left out: "
        f"{', '.join(counts)}. A term's other columns may be differences from those."
    )
    formula = (x.formula[0] | {"absorbed": absorbed}, *x.formula[1:])
    x = x._replace(absorbed=absorbed, formula=formula, notes=[*x.notes, note])
    return replace(sample, x=x)


def levels_of(lost: pd.DataFrame, data: Data) -> tuple[Array, Data, list[str]]:
    """What the data's columns leave of the lost ones, and the data that can be used.

    A derivative is unknown if it has a lost column, or one that stands in for it. A
    note says so.
    """
    own = lost.to_numpy()
    shares = stand_ins(data.layout, data.x, own)
    sizes = np.linalg.norm(data.x, axis=0)[:, None] / np.linalg.norm(own, axis=0)
    mixed = {*lost, *compress(data.names, (np.abs(shares) * sizes > 1e-7).any(axis=1))}
    unknown = {row.name: row for row in data.derivatives if mixed & row.changes.keys()}
    columns = dict.fromkeys(name for row in unknown.values() for name in row.changes)
    derivatives = [row for row in data.derivatives if row.name not in unknown]
    derivatives += [Derivative(name, {}) for name in columns]
    notes = [f"There are no impacts for {listed(unknown)}, since dummies are left out."]
    data = replace(data, derivatives=derivatives)
    return own - data.x @ shares, data, notes * bool(unknown)


def nearly_lost(data: Data) -> list[str]:
    """A warning on the columns whose standard errors the spill raises tenfold."""
    layouts = data.layout, arranged(data.balanced, data.order, data.precisions)
    inverses = (Design(own.transform(data.x)).coefficients for own in layouts)
    own, plain = (np.linalg.norm(f(np.eye(len(data.names))), axis=1) for f in inverses)
    if not (is_lost := own > 10 * plain).any():
        return []
    return [
        f"What the holes spill nearly absorbs {listed(compress(data.names, is_lost))}. "
        "Those estimates are very imprecise, and so are the effects, residuals and "
        "predictions that rest on them. Merge groups, or fit fewer spatial terms."
    ]


@contextmanager
def blaming_holes(layout: Layout, x: Array, names: list[str]) -> Iterator[None]:
    """Name the holes as the cause, if they alone make these cells' x collinear."""
    try:
        yield
    except ValueError as error:
        if not isinstance(layout, Unobserved) or layout.size < x.shape[1]:
            raise
        whole = balanced(layout.effects, layout.units, len(x) // layout.units)
        found = []
        for left in (layout.transform(x), whole.transform(x)):
            left = left * (
                np.linalg.norm(left, axis=0) > 1e-10 * np.linalg.norm(x, axis=0)
            )
            found.append(Design(left).first_redundant())
        if found[0] is None or found[1] is not None:
            raise
        way_out = "Fit with missing='drop'"
        if len(x) > layout.units:
            way_out = (
                "Leave a unit or period with few rows out of the data and the weights, "
                "use effects= in place of the dummies of units or periods"
            )
        raise ValueError(
            f"Column {names[found[0]]!r} is absorbed by the fixed effects and by what "
            "unobserved cells spill onto their neighbours. That happens to the dummy "
            "or trend of a group whose rows are unobserved, or all lie next to holes. "
            f"{way_out}, merge groups, or make the dummies as columns without that one."
        ) from error
