"""Fit another model to the data of a fit."""

from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np

from .._fitted.data import Data
from .._inputs.arrays import Columns
from .._inputs.origin import Origin
from .._inputs.row_labels import read_row_labels
from .._linalg.weights import Weights
from .filtered import ML_SARAR, Factors


def _origin(data: Data, names: list[str]) -> Origin:
    """Later weights and rows must meet the new model as they met the old one."""
    if data.origin is not None:
        return replace(data.origin, placed=data.placed)
    kept, sources = np.ones(data.n, dtype=bool), {v: j for j, v in enumerate(names)}
    return Origin(
        kept=kept, dropped=~kept, sources=sources, width=len(names), is_by_position=True
    )


def _matched(data: Data, given: dict[str, Any]) -> dict[str, Any]:
    """The options, with any rows and units in the data's order."""
    options = dict(given)
    if options.keys() & {"unit", "time"}:
        raise ValueError("The rows have their places. Give unit= and time= to compare.")
    own_effects = data.panel.effects if data.panel else data.layout.effects
    if options.pop("effects", None) not in (None, own_effects):
        raise ValueError(
            f"The compared data have effects={own_effects!r}, which shaped their "
            "columns. For other effects, compare a fit that has them."
        )
    if (weights := options.get("case_weights")) is not None:
        own = read_row_labels("case_weights", weights, data.rows)
        if own.isna().any():
            raise ValueError("case_weights is missing in rows that were compared.")
        options["case_weights"] = own.reset_index(drop=True)
    if (w := options.get("w_slx")) is not None:
        options["w_slx"] = data.reader(may_cut=True).only("w_slx", w)
    return options


def refitted(
    data: Data,
    lags: tuple[Weights, ...],
    errors: tuple[Weights, ...],
    slx: tuple[Weights, list[int]],
    name: str | None = None,
    /,
    **options: Any,
) -> ML_SARAR:
    """Two ``errors`` are a product's factors. ``slx`` has a matrix, and any columns
    to lag by it, and ``name`` is that matrix's.

    The weights have the data's order of units. The ``options`` are the estimator's, and
    go before what the data say. The model predicts from the user's own table.
    """
    first = int(bool(data.names) and (data.x[:, 0] == 1).all())
    x = Columns(
        data.in_rows(data.x[:, first:]),
        data.names[first:],
        derivatives=data.derivatives,
        variables=data.variables,
        remarks=data.origin.cut_notes if data.origin else (),
        intercepts=data.intercepts,
        origin=_origin(data, data.names[first:]),
    )
    own: dict[str, Any] = {
        "name_y": data.name_y,
        "constant": bool(first),
        "case_weights": data.precisions,
    }
    ids = None
    if not data.layout.supports("one map"):
        own |= zip(("unit", "time"), data.places, strict=True)
        own["effects"] = data.layout.effects
        ids = data.units

    def labelled(w: Weights) -> SimpleNamespace:
        """A matrix with the ids of its rows, which is read as a libpysal W is."""
        return SimpleNamespace(sparse=w.sparse, id_order=ids)

    options = _matched(data, options)
    # This matrix keeps the units' order, also for OLS.
    own["w_slx"] = labelled(options.pop("w_slx", None) or slx[0])
    if slx[1]:
        chosen = np.isin(range(first, len(data.names)), slx[1])
        own |= {"slx_lags": 1, "slx_vars": chosen}
    w, others = (list(map(labelled, given)) for given in (lags, errors))
    w_error = Factors(*others) if others[1:] else others
    model = ML_SARAR(data.in_rows(data.y), x, w, w_error, **own | options)
    # Later weights must come under this name, but the coefficients' names stay short.
    spec = model._fitted.spec
    names = [name if w.equals(slx[0]) else None for w in spec.own_weights.distinct]
    model._fitted = replace(model._fitted, spec=replace(spec, weight_names=names))
    return model
