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

from .._fitted.absorbed import absorbed_data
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
from .._models.cells import arranged, stacked
from .._models.layout import Layout, Panel
from .._types import Array
from .glm import for_tests
from .proof import check_least_squares
from .terms import with_derivatives
from .two_stage import two_stages, with_first_stages, with_instruments
from .working import WorkingRegression

_NOT_CLUSTERED = "The fit's clusters count in the tests only if passed as cluster=."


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


def _fields(working: WorkingRegression, places: Places) -> dict[str, Any]:
    """What its ``Data`` say whatever their layout."""
    kept, names, x = working.kept, working.names, working.x
    origin = Origin(
        kept=kept,
        dropped=~kept,
        is_cut=places.units is None,
        labels=None if working.labels is None else packed_index(working.labels),
        sources={name: j for j, name in enumerate(names)},
        width=len(names),
        headings=names,
        frame=working.frame,
    )
    ways = [(v, is_nested(places.unit, pd.factorize(v)[0])) for v in working.clusters]
    return {
        "name_y": working.name_y,
        "names": names,
        "precisions": working.precisions,
        "panel": places.labels,
        "origin": origin,
        "clusters": tuple(own for own, is_whole in ways if is_whole),
        "crossing": tuple(own for own, is_whole in ways if not is_whole),
        "is_wx": np.zeros(len(names), dtype=bool),
        "chains": [[int(j)] for j in np.flatnonzero(np.ptp(x, axis=0))],
        "derivatives": working.derivatives,
        "variables": working.variables,
    }


def _record(working: WorkingRegression, data: Data, **estimates: Any) -> Fitted:
    facts: dict[str, Any] = {"dropped": int(np.sum(~working.kept))}
    if working.glm is None and working.precisions is not None:
        facts["case_weights"] = ""
    if working.effects:
        facts["fixef"] = list(working.effects)
    return Fitted(
        name=working.name,
        data=data,
        method=Method() if working.glm is None else Nonlinear(glm=working.glm),
        estimates=Estimates(
            beta=working.beta, covariance=working.covariance, **estimates
        ),
        notes=working.notes + (_NOT_CLUSTERED,) * bool(working.clusters),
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
    order = np.full(T * N, -1)
    order[places.cell] = np.arange(len(working.y))
    whole = Layout(N) if T == 1 else Panel(N, T, "unit" in effects, "time" in effects)
    layout = arranged(whole, order, working.precisions)
    y, x = working.y, working.x
    if T > 1:
        cells = layout.filled(stacked(np.column_stack([y, x]), order))
        y, x = cells[:, 0].copy(), cells[:, 1:]
    data = Data(
        y=y,
        x=x,
        layout=layout,
        cells=order,
        laggable=varying(x, layout),
        **_fields(working, places),
    )
    levels = _time_effects(layout, y - x @ working.beta) if T > 1 else None
    return _record(working, data, time_effects=levels)


def _absorbed(working: WorkingRegression, places: Places) -> Fitted:
    rows = working.y, working.x, working.effects, working.projection
    data, notes = absorbed_data(*rows, places, **_fields(working, places))
    found = _record(working, data)
    return replace(
        found, notes=found.notes + notes, facts=found.facts | {"effects": []}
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
