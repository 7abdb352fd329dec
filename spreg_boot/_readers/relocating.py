"""Give ``unit=`` and ``time=`` to spreg's fits and to our own.

Those come with a layout. If they have no spatial term they are a working regression
like any other, whose rows can be placed anew.
"""

from dataclasses import replace
from typing import Any

from .._exceptions import UnsupportedModelError
from .._fitted.data import Data
from .._fitted.record import Fitted
from .placing import placed
from .two_stage import regression_of

_OF_COLUMNS = "sources", "width", "headings", "formula", "scope", "dropped"


def _effects(data: Data) -> dict[str, Any]:
    names = data.panel.names if data.panel else (None, None)
    has = data.layout.unit_effects, data.layout.time_effects
    sides = zip(("unit", "time"), names, data.places, has, strict=True)
    return {name or kind: v.factorize()[0] for kind, name, v, is_in in sides if is_in}


def relocated(fitted: Fitted, unit: Any, time: Any) -> Fitted:
    data, spec = fitted.data, fitted.spec
    own = data.placed.names if data.placed else (None, None)
    if all(
        given is None or (isinstance(given, str) and given == name)
        for given, name in zip((unit, time), own, strict=True)
    ):
        return fitted
    if spec.names or data.is_wx.any() or spec.has_regimes or spec.lags_in_time:
        raise UnsupportedModelError(
            f"This {fitted.name} has spatial terms, regimes or dynamics, so its rows "
            "have their places already. Leave out unit= and time=."
        )
    working = replace(regression_of(fitted), effects=_effects(data), facts=fitted.facts)
    found = placed(working, unit, time)
    if data.origin is None or (new := found.data.origin) is None:
        return found
    kept = {name: getattr(data.origin, name) for name in _OF_COLUMNS}
    origin = replace(new, **kept)
    formula = {"derivatives": data.derivatives, "variables": data.variables}
    return replace(found.with_data(origin=origin, **formula), remarks=())
