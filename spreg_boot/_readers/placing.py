"""Put a working regression on the map, by each row's unit and period.

With no effects, or with those of the units and the periods and one row in a cell, it
becomes the record that our own fit of that model gives. Any other gets the layout of
absorbed effects.
"""

from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from .. import _memory
from .._fitted.data import Data
from .._fitted.methods import Method, Nonlinear
from .._fitted.record import Estimates, Fitted
from .._inputs.arrays import check_finite, varying
from .._inputs.frames import listed, packed_index
from .._inputs.origin import Origin
from .._inputs.places import Places, places_from
from .._inputs.row_labels import Rows, read_row_labels
from .._linalg.basis import Design, generic
from .._linalg.projection import is_nested
from .._models.absorbed import Absorbed, RowRegression
from .._models.cells import arranged, stacked
from .._models.layout import Layout, Panel
from .._types import Array
from .glm import for_tests
from .proof import check_least_squares
from .terms import with_derivatives
from .two_stage import two_stages, with_first_stages, with_instruments
from .working import WorkingRegression

_NOT_CLUSTERED = (
    "The fit's clusters count in the tests only if passed as cluster=, which leaves "
    "out the verdict."
)
_OF_CELLS = (
    "Rows that share a {0} are averaged, and the tests are those of the regression of "
    "these means. So errors may be correlated in any way within a unit."
)


def _labels(argument: str, given: Any, working: WorkingRegression) -> pd.Series | None:
    if given is None:
        return getattr(working, argument)
    rows = Rows(working.kept, working.labels, working.frame)
    labels = read_row_labels(argument, given, rows)
    if labels.isna().any():
        raise ValueError(
            f"{argument} is missing in rows {listed(labels.index[labels.isna()])}, "
            "which the fit has. Give them a label, or fit the model without them."
        )
    return labels


def places_of(working: WorkingRegression, unit: Any, time: Any) -> Places:
    """From the arguments ``unit=`` and ``time=``, or else from the fit's own."""
    unit, time = _labels("unit", unit, working), _labels("time", time, working)
    return places_from(unit, time, len(working.y), has_gaps=not working.kept.all())


def _own_effects(effects: dict[str, Array], places: Places) -> list[str] | None:
    """Which of "unit" and "time" span the effects, if those do."""
    if places.time is None:
        return None if effects else []
    own = {
        kind: codes
        for kind, codes in (("unit", places.unit), ("time", places.time))
        if any(
            is_nested(one, codes) and is_nested(codes, one) for one in effects.values()
        )
    }
    is_spanned = all(
        any(is_nested(codes, one) for codes in own.values()) for one in effects.values()
    )
    return list(own) if is_spanned else None


def _data(
    working: WorkingRegression, places: Places, layout: Layout, y: Array, x: Array
) -> Data:
    """Its data in this layout. ``y`` and ``x`` have a row for each cell."""
    kept, names = working.kept, working.names
    origin = Origin(
        kept=kept,
        dropped=~kept,
        is_cut=places.labels is None,
        labels=None if working.labels is None else packed_index(working.labels),
        sources={name: j for j, name in enumerate(names)},
        width=len(names),
        headings=names,
        frame=working.frame,
    )
    ways = [(v, is_nested(places.unit, pd.factorize(v)[0])) for v in working.clusters]
    return Data(
        name_y=working.name_y,
        y=y,
        x=x,
        names=names,
        layout=layout,
        cells=places.order,
        precisions=working.precisions,
        panel=places.labels and places.labels.plain(),
        origin=origin,
        clusters=tuple(own for own, is_whole in ways if is_whole),
        crossing=tuple(own for own, is_whole in ways if not is_whole),
        laggable=varying(x, layout),
        is_wx=np.zeros(len(names), dtype=bool),
        chains=[[int(j)] for j in np.flatnonzero(np.ptp(working.x, axis=0))],
        derivatives=working.derivatives,
        variables=working.variables,
    )


def _record(working: WorkingRegression, data: Data, **estimates: Any) -> Fitted:
    facts: dict[str, Any] = {"dropped": int(np.sum(~working.kept))}
    if working.glm is None and working.precisions is not None:
        facts["case_weights"] = ""
    if working.glm is not None and np.any(working.glm.offset):
        facts["offset"] = "yes"
    if working.effects:
        facts["fixef"] = list(working.effects)
    # Every test allows for clusters that are the units themselves.
    is_coarse = any(own.nunique() < data.layout.units for own in working.clusters)
    return Fitted(
        name=working.name,
        data=data,
        method=Method() if working.glm is None else Nonlinear(glm=working.glm),
        estimates=Estimates(
            beta=working.beta, covariance=working.covariance, **estimates
        ),
        notes=working.notes + (_NOT_CLUSTERED,) * (is_coarse or bool(data.crossing)),
        remarks=working.remarks,
        facts=facts | working.facts,
    )


def _time_effects(layout: Layout, rest: Array) -> Array:
    """Those of a balanced panel, from y less X beta in each cell."""
    table = rest.reshape(-1, layout.units)
    if layout.effects == "both":
        table = table - table.mean(axis=0)
    return np.average(table, axis=1, weights=layout.level**2)


def _as_our_own(
    working: WorkingRegression, places: Places, effects: list[str]
) -> Fitted:
    T, N = places.shape
    whole = Layout(N) if T == 1 else Panel(N, T, "unit" in effects, "time" in effects)
    layout = arranged(whole, places.order, working.precisions)
    y, x = working.y, working.x
    if T > 1:
        cells = layout.filled(stacked(np.column_stack([y, x]), places.order))
        y, x = cells[:, 0].copy(), cells[:, 1:]
    levels = _time_effects(layout, y - x @ working.beta) if T > 1 else None
    return _record(working, _data(working, places, layout, y, x), time_effects=levels)


def _absorbed_layout(working: WorkingRegression, places: Places) -> Absorbed:
    T, N = places.shape
    _memory.require(
        8 * N * T * (8 * working.x.shape[1] + 4 * len(working.effects) + 20),
        f"Every one of the {N:,} units has a cell in each of {T:,} periods. Use longer "
        "periods in time=, or leave it out.",
    )
    cell = places.unit if places.time is None else places.unit * T + places.time
    d = working.projection.scales**2
    d *= np.count_nonzero(places.order >= 0) / d.sum()
    rows = working.y, working.x, working.effects, working.projection
    return Absorbed.of_rows(RowRegression(*rows, d, places.unit, cell, (N, T)))


def _absorbed(working: WorkingRegression, places: Places) -> Fitted:
    """The cells of a weighted least-squares fit, with a note if rows share any."""
    (T, N), layout = places.shape, _absorbed_layout(working, places)
    means = layout.source.means(np.column_stack([working.x, working.y]))
    cells = layout.filled(means.reshape(N, T, -1).swapaxes(0, 1).reshape(N * T, -1))
    data = _data(working, places, layout, cells[:, -1].copy(), cells[:, :-1])
    found = _record(working, replace(data, unit_of_rows=places.unit))
    found = replace(found, facts=found.facts | {"effects": []})
    if (sizes := np.bincount(places.cell)).max() == 1:
        return found

    def mean(values: Array) -> Array:  # a cell's first row must stand for them all
        return np.bincount(places.cell, values)[places.cell] / sizes[places.cell]

    def levelled(values: Array) -> Array:
        """An average derivative is one over the rows, however many a cell has."""
        return (own := mean(values)) + values.mean() - own.mean()

    note = _OF_CELLS.format("unit" if T == 1 else "unit and a period")
    return replace(found, notes=(*found.notes, note)).with_data(
        derivatives=[own.mapped(levelled) for own in data.derivatives],
        variables=[own._replace(values=mean(own.values)) for own in data.variables],
    )


def _without_dummies(working: WorkingRegression, places: Places) -> WorkingRegression:
    """With the dummies of the units and the periods absorbed, if it has them all.

    The tests centre their scores for such effects, and not for regressors.
    """
    if places.time is None:
        return working
    effects, design = dict(working.effects), Design(working.within(working.x))
    for name, codes in (("unit", places.unit), ("time", places.time)):
        probe = working.within(generic(codes.max() + 1)[codes])
        size = np.linalg.norm(probe)
        if size > 1e-7 and np.linalg.norm(design.residuals(probe)) < 1e-7 * size:
            effects[name] = codes
    if len(effects) == len(working.effects):
        return working
    found = replace(working, effects=effects)
    x = found.within(found.x)
    is_kept = np.linalg.norm(x, axis=0) > 1e-7 * np.linalg.norm(design.x, axis=0)
    if found.projection.rank + is_kept.sum() != working.projection.rank + design.k:
        return working  # other dummies span those effects, as regions by years do
    names = list(compress(working.names, is_kept))
    return replace(found, x=found.x[:, is_kept], beta=found.beta[is_kept], names=names)


def on_map(working: WorkingRegression, places: Places) -> Fitted:
    """The record of a regression with no instruments, which is taken on trust."""
    effects = _own_effects(working.effects, places)
    if effects is not None and pd.Index(places.cell).is_unique:
        return _as_our_own(working, places, effects)
    return _absorbed(working, places)


def check_reading(working: WorkingRegression) -> None:
    """Refuse a regression that does not give the fit's coefficients back."""
    y, x = working.within(working.y), working.within(working.x)
    check_least_squares(working.package, y, x, working.beta)


def placed(
    working: WorkingRegression,
    unit: Any = None,
    time: Any = None,
    *,
    is_null: bool = False,
) -> Fitted:
    """The record of a fit, given the arguments ``unit=`` and ``time=`` of a call."""
    check_finite("the model's y", working.y[:, None], [working.name_y])
    check_finite("the model's x", working.x, working.names)
    places, working = places_of(working, unit, time), with_derivatives(working)
    if is_null:
        working = for_tests(working, places.cell)
    if working.precisions is not None and not np.ptp(working.precisions):
        working = replace(working, precisions=None)
    if not working.endogenous:
        check_reading(working)
        if is_null:
            working = _without_dummies(working, places)
        if is_null and working.glm is not None:  # which has no Gaussian likelihood
            return _absorbed(working, places)
        return on_map(working, places)
    second, firsts = two_stages(working)
    check_reading(second)
    fitted = on_map(second, places)
    if type(fitted.data.layout) is Layout and fitted.data.precisions is None:
        return with_instruments(fitted, working)
    if is_null:  # no likelihood suits a second stage, and this layout has none
        fitted = _absorbed(second, places)
    return with_first_stages(fitted, [on_map(first, places) for first in firsts])
