"""From format 4, which version 0.4.0 stored, to format 5.

A model's data and estimates were its own attributes, and a comparison kept an
estimator's arguments. Both become records, in the form that ``records`` gives them.
"""

from typing import Any

import numpy as np
import pandas as pd

from .._inputs.alignment import BY_LABEL
from .._inputs.arrays import varying
from .._inputs.derivatives import Derivative
from .._inputs.frames import plain_labels
from .._inputs.periods import periods_of
from .._models.cells import order_of, stacked
from .._models.layout import Layout, Panel
from .formulas4 import migrated
from .records import unpacked


def _record(kind: str, **fields: Any) -> dict[str, Any]:
    return {"record": kind} | fields


def _weights(parts: Any) -> Any:
    return parts and _record("Weights", parts=parts)


def _panel(units: Any, periods: Any, **fields: Any) -> dict[str, Any]:
    units, periods = (_record("Index", labels=own) for own in (units, periods))
    return _record("PanelLabels", units=units, periods=periods, **fields)


def _origin(n: int, *parts: Any) -> dict[str, Any]:
    sources, width, headings, labels, formula, rows = parts
    kept = np.ones(n, dtype=bool) if rows["kept"] is None else rows["kept"]
    return _record(
        "Origin",
        kept=kept,
        dropped=np.zeros_like(kept) if rows["dropped"] is None else rows["dropped"],
        is_cut=rows["is_cut"],
        labels=labels,
        sources=sources,
        width=width,
        headings=headings,
        formula=formula and migrated(formula, rows["kept"]),
    )


def _data(old: dict[str, Any]) -> dict[str, Any]:
    y, x, panel = old.pop("y")[:, 0], old.pop("x"), old["_panel"]
    names, chains = old["name_x"][: x.shape[1]], old.pop("_chains")
    pairs = zip(names, old.pop("_sources"), strict=False)
    sources = {name: place for name, place in pairs if place is not None}
    rest = map(old.pop, ("_width", "_headings", "_labels", "_formula", "_rows"))
    origin, holes = _origin(len(y), sources, *rest), old.pop("_holes")
    order = order_of(origin["kept"]) if holes else np.arange(len(y))
    layout = Layout(len(order))
    if panel:
        order, layout = panel["order"], Panel(*panel["layout"])
        has_weights = old["_weights"] or old["_slx"] or old["_dynamics"].get("w")
        panel = _panel(
            panel["unit_labels"],
            panel["time_labels"],
            names=panel["names"],
            effects=panel["effects"],
            matching=BY_LABEL * bool(has_weights),
        )
    holes = holes or {"y": np.nan, "x": np.nan}
    y, x = stacked(y, order, holes["y"]), stacked(x, order, holes["x"])
    is_regressor = np.isin(range(len(names)), list(chains))
    is_wx = np.isin(range(len(names)), [j for own in chains.values() for j in own[1:]])
    return _record(
        "Data",
        name_y=old.pop("name_y"),
        y=y,
        x=x,
        names=names,
        layout=(layout.effects, layout.units),
        cells=order,
        precisions=old.pop("case_weights"),
        panel=panel,
        origin=origin,
        laggable=is_regressor & varying(x, layout),
        is_wx=is_wx,
        intercepts=[names[j] for j in np.flatnonzero(~is_regressor & ~is_wx)],
        chains=list(chains.values()),
        derivatives=[Derivative(*own) for own in old.pop("_derivatives")],
    )


def _method(old: dict[str, Any], spec: dict[str, Any]) -> dict[str, Any]:
    """A dynamic panel's also completes its ``spec``."""
    robust, dynamics = old.pop("robust"), old.pop("_dynamics")
    if "variance_ratio" in old:
        own = {
            "whitened": old["e_filtered"][:, 0],
            "variance_ratio": old["variance_ratio"],
        }
        return _record("ErrorComponents", robust=robust, **own)
    if not dynamics:
        is_adjusted = spec["names"] and np.isnan(old["logll"])
        return _record("AdjustedScores" if is_adjusted else "Method", robust=robust)
    terms, later = dynamics["terms"], pd.Index(old["_panel"]["time_labels"])
    labels = plain_labels(pd.Index(dynamics["first_labels"]).append(later))
    spec["timeline"] = labels, np.arange(len(labels))
    spec["lags_in_time"] = [name for name in terms if name != "rho"]
    spec["weights"]["in_time"] = _weights(dynamics["w"]) if terms[1:] else None
    timings = {
        row: (variable, dict(enumerate(factors)))
        for row, (variable, factors) in dynamics["timings"].items()
    }
    own = {name: dynamics[name] for name in ("terms", "start", "qml", "doubts")}
    return _record("DynamicScores", robust=robust, timings=timings, **own)


def _estimator(own: Any) -> None:
    old = vars(own)
    old.setdefault("_dynamics", {})
    data, panel, p = _data(old), old["_panel"], len(old["rho"])
    betas, k = old.pop("betas")[:, 0], len(data["names"])
    filters, family = tuple(map(_weights, old.pop("_weights"))), old.pop("_family")
    slx, components = (_weights(old.pop(name)) for name in ("_slx", "_spread"))
    weights = {"lags": filters[:p], "errors": filters[p:], "components": components}
    spec = _record(
        "Spec",
        family=family if filters else None,
        process=old.pop("_process"),
        names=old.pop("name_x")[k:],
        weights=_record("ModelWeights", slx=slx, **weights),
        weight_names=old.pop("_weight_names"),
        slx_lags=old.pop("slx_lags"),
    )
    method = _method(old, spec)
    beta, rho, lam = np.split(betas, [k, k + p])
    estimates = _record("Estimates", beta=beta, rho=rho, lam=lam)
    facts: dict[str, Any] = {"dropped": int(data["origin"]["dropped"].sum())}
    if data["precisions"] is not None:
        facts["case_weights"] = old["_name_case_weights"]
    if filters or slx or components or spec["weights"].get("in_time"):
        facts["weights"] = "" if own.name_w == "unknown" else own.name_w
    if panel:
        estimates |= {name: panel[name] for name in ("unit_effects", "time_effects")}
        estimates["cell_effects"] = panel["removed"]
        names = dict(zip(("Unit", "Time"), panel["names"], strict=True))
        facts["effects"] = [n for n in names if panel["effects"] in (n.lower(), "both")]
        facts["fixef"] = [names[name] or name for name in facts["effects"]]
    for name in ("n", "k", "rho", "lam", "mu", "_panel", "_name_case_weights"):
        del old[name]
    parts = {"data": data, "spec": spec, "method": method, "estimates": estimates}
    own._fitted = _record("Fitted", name=own.class_name, facts=facts, **parts)
    own._dof, own._profiles = np.full(len(betas), np.inf), {}
    if own._impacts is None:  # as in format 1
        own._impacts = unpacked(own._fitted, []).impact_table(own.vm)
    # The advice on how to call the estimator, which tables leave out, was in a note.
    own._notes = [note.partition(" For the lag alone")[0] for note in own._notes]


def _comparison(own: Any) -> None:
    old, first = own._data, int(own._data["constant"])
    n, units, panel = len(old["y"]), len(old["y"]), None
    order, x = np.arange(n), np.column_stack([np.ones((n, first)), old["x"]])
    if old["units"] is not None:
        labels = pd.Index(old["units"].tolist())
        periods = periods_of(pd.Series(old["time"]))
        units, when = len(labels), periods.get_indexer(old["time"])
        order = np.argsort(when * units + labels.get_indexer(old["unit"]))
        panel = _panel(
            *map(plain_labels, (labels, periods)),
            names=[None, None],
            effects=old["effects"],
        )
    own._data = _record(
        "Data",
        name_y=old["name_y"],
        y=old["y"][order],
        x=x[order],
        names=["CONSTANT"] * first + old["name_x"],
        layout=(old.get("effects", "none"), units),
        cells=order,
        precisions=old.get("case_weights"),
        panel=panel,
        origin=old["origin"] and _origin(n, *old["origin"]),
        laggable=np.ptp(x, axis=0) > 0,
        is_wx=np.zeros(x.shape[1], dtype=bool),
        intercepts=old["intercepts"],
        derivatives=[Derivative(*own) for own in old["derivatives"]],
    )
    own._pairs = [(key, *map(_weights, pair)) for key, pair in old["weights"].items()]
    own._resampling = None
    for row in own._rows.values():
        row["lagged"] = [j + first for j in row["lagged"]]


def _inference(own: Any) -> None:
    own._safeguards = {"seed": own.seed, "influences": [], "floors": []}
    own._facts |= {"levels": {}, "no_impacts": []}


STEPS = {"Estimator": _estimator, "Comparison": _comparison, "Inference": _inference}
