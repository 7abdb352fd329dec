"""A fit's record as builtins and NumPy arrays, and back.

Each record becomes a dict of its fields, with its class's name under "record". So a
change to the fields of these classes is a change of the stored format.
"""

from dataclasses import fields, is_dataclass
from typing import Any

import pandas as pd

from .._fitted.data import Data
from .._fitted.methods import AdjustedScores, DynamicScores, ErrorComponents, Method
from .._fitted.record import Estimates, Fitted, ModelWeights, Spec
from .._inputs.derivatives import Derivative, Variable
from .._inputs.frames import plain_labels
from .._inputs.origin import Origin
from .._inputs.own_lags import OwnLag
from .._inputs.panel import PanelLabels
from .._linalg.weights import Weights
from .._models.layout import balanced

_CLASSES: list[Any] = [
    *(Fitted, Data, Origin, PanelLabels, Spec, ModelWeights, Estimates),
    *(Method, ErrorComponents, AdjustedScores, DynamicScores),
    *(Derivative, Variable, OwnLag),
]
_RECORDS = {kind.__name__: kind for kind in _CLASSES}
# The user's own objects, which no pickle holds.
_TRANSIENT = {"scope", "frame", "clusters", "crossing"}


def packed(value: Any) -> Any:
    if isinstance(value, Weights):
        return {"record": "Weights", "parts": value.packed()}
    if isinstance(value, pd.Index):
        return {"record": "Index", "labels": plain_labels(value)}
    if type(value) in (list, tuple):
        return type(value)(map(packed, value))
    if type(value) not in _CLASSES:
        return value
    names = (
        [one.name for one in fields(value)] if is_dataclass(value) else value._fields
    )
    state = {n: packed(getattr(value, n)) for n in names if n not in _TRANSIENT}
    if isinstance(value, Data):  # whose holes and case weights give the rest
        state["layout"] = value.layout.effects, value.layout.units
    return {"record": type(value).__name__} | state


def unpacked(state: Any, known: list[Weights]) -> Any:
    """Weights that equal any of those ``known`` are that object. Others join them."""
    if type(state) in (list, tuple):
        return type(state)(unpacked(one, known) for one in state)
    if not isinstance(state, dict) or not isinstance(state.get("record"), str):
        return state
    if state["record"] == "Weights":
        known.append(Weights.unpacked(state["parts"]))
        return next(w for w in known if w.equals(known[-1]))
    if state["record"] == "Index":
        return pd.Index(state["labels"])
    own = {name: unpacked(one, known) for name, one in state.items()}
    kind = _RECORDS[own.pop("record")]
    if kind is not Data:
        return kind(**own)
    effects, units = own.pop("layout")
    return Data(
        **own, layout=balanced(effects, units, len(own["y"]) // units)
    ).renewed()
