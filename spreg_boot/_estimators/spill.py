"""Columns that a spatial model cannot tell from what its holes spill.

A group whose rows all lie next to holes may lose its dummy that way. If the other
coefficients do not depend on it, a formula leaves it out, as it does those that fixed
effects absorb. Its level is then found with the effects.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._fitted.data import Data
from .._inputs.derivatives import Derivative
from .._inputs.dummies import absorbed_dummies, stand_ins
from .._inputs.frames import listed
from .._inputs.sample import Sample
from .._linalg.basis import Design
from .._models.cells import arranged
from .._models.layout import Layout, balanced, by_period
from .._models.unobserved import Unobserved
from .._types import Array


class Lost(NamedTuple):
    """The r levels that the dummies which are left out would add."""

    levels: Array  # (cells, r)
    shares: Array  # (columns of the user's x, r): of which each level is the sum
    note: str


def lost_dummies(
    sample: Sample, layout: Layout, x: pd.DataFrame, lagged: set[str]
) -> tuple[list[str], Lost] | None:
    """None if there are none, or if another estimate would change without them.

    That of a ``lagged`` one's WX term would. So would an error parameter, if the filter
    carries a level beyond the spill, and any contrast with a reference that is lost.
    """
    given = sample.x
    if not (isinstance(layout, Unobserved) and given.dummies):
        return None
    terms = {
        term: own
        for term, names in given.dummies.items()
        if (own := [name for name in names if name in x and name not in lagged])
    }
    found = absorbed_dummies(x, terms, layout.transform)
    if not (names := sum(found.values(), [])):
        return None
    own, kept = x[names].to_numpy(), x.drop(columns=names)
    shares = stand_ins(layout, kept.to_numpy(), own)
    sizes = np.linalg.norm(own, axis=0)
    shares[np.abs(shares) * np.linalg.norm(kept, axis=0)[:, None] < 1e-7 * sizes] = 0
    mixed = set(kept.columns[shares.any(axis=1)])
    # A term that the effects partly absorb has no fixed reference to lose.
    is_open = (set(given.absorbed).intersection(given.dummies[t]) for t in terms)
    if not mixed <= set().union(*compress(terms.values(), is_open)):
        return None
    levels = own - kept.to_numpy() @ shares
    plain = sample.layout.transform(levels) / sizes.clip(1e-300)
    if np.linalg.matrix_rank(plain, 1e-7) < len(names):
        return None  # the observed rows alone make them collinear
    for w in layout.errors:
        lags = [by_period(w.__matmul__, level, w.n) for level in levels.T]
        beyond = layout.transform(np.column_stack(lags))
        if (np.linalg.norm(beyond, axis=0) > 1e-7 * sizes).any():
            return None
    table = pd.DataFrame(np.vstack([np.eye(len(names)), -shares]), [*names, *kept])
    note = (
        "Dummies that cannot be told from what the holes spill are left out: "
        f"{listed(names)}."
    )
    if mixed:
        note += f" So {listed(sorted(mixed))} are differences from those."
    table = table.reindex(given.names, fill_value=0)
    return names, Lost(levels, table.to_numpy(), note)


def without_dummies(sample: Sample, names: list[str], lost: Lost) -> Sample:
    """A derivative is unknown if it has a lost column, or one that stands in for it."""
    x, notes = sample.x, [lost.note]
    mixed = {x.names[j] for j in lost.shares.nonzero()[0]}
    unknown = {row.name: row for row in x.derivatives if mixed & row.changes.keys()}
    columns = dict.fromkeys(name for row in unknown.values() for name in row.changes)
    derivatives = [row for row in x.derivatives if row.name not in unknown]
    derivatives += [Derivative(name, {}) for name in columns]
    notes += [f"There are no impacts for {listed(unknown)}."] * bool(unknown)
    x = x._replace(absorbed=[*x.absorbed, *names], derivatives=derivatives)
    return replace(sample, x=x._replace(remarks=[*x.remarks, " ".join(notes)]))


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
        other = "A formula leaves such a dummy out, unless it is the reference"
        other += " or the model has an error term" * bool(layout.errors)
        raise ValueError(
            f"Column {names[found[0]]!r} cannot be told from the fixed effects and "
            "from what unobserved cells spill onto their neighbours. That happens to "
            "the dummy or trend of a group whose rows are unobserved, or all lie next "
            f"to holes. {way_out}, or merge groups. {other}, or slx_vars lags it."
        ) from error
