"""Give ``unit=`` and ``time=`` to spreg's fits and to our own.

Those come with a layout. If they have no spatial term they are a working regression
like any other, whose rows can be placed anew.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._exceptions import UnsupportedModelError
from .._inputs.user_model import UserModel
from .._models.cells import in_rows
from .placing import placed
from .two_stage import regression_of


def _effects(user: UserModel) -> dict[str, Any]:
    cells = in_rows(np.arange(len(user.order)), user.order)
    time, unit = np.divmod(cells, user.layout.units)
    names = user.panel["names"] if user.panel else (None, None)
    return {
        name or kind: pd.factorize(codes)[0]
        for kind, name, codes in zip(("unit", "time"), names, (unit, time), strict=True)
        if user.layout.effects in (kind, "both")
    }


def relocated(user: UserModel, unit: Any, time: Any) -> UserModel:
    own = user.panel["names"] if user.panel else (None, None)
    if all(
        given is None or (isinstance(given, str) and given == name)
        for given, name in zip((unit, time), own, strict=True)
    ):
        return user
    if len(user.theta) or user.is_wx.any() or user.has_regimes or user.dynamics:
        raise UnsupportedModelError(
            f"This {user.name} has spatial terms, regimes or dynamics, so its rows "
            "have their places already. Leave out unit= and time=."
        )
    y, x = in_rows(user.y, user.order), in_rows(user.x, user.order)
    kept, labels, frame = user.rows
    working = regression_of(
        replace(user, y=y, x=x),
        effects=_effects(user),
        kept=kept,
        labels=labels,
        frame=frame,
        covariance=user.covariance,
        facts=user.facts,
    )
    found = placed(working, unit, time)
    if user.origin is None or found.origin is None:
        return found
    origin = user.origin._replace(rows=found.origin.rows)
    found = replace(found, variables=user.variables)
    return replace(found, origin=origin, derivatives=user.derivatives, remarks=())
