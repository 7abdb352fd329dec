"""The fit of a dynamic spatial panel, and what its summary has to say of it."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._adjusted.dynamic import DynamicEquations
from .._adjusted.equations import Solved
from .._adjusted.horizons import NO_LONG_RUN
from .._adjusted.memory import Memory
from .._inputs.frames import listed
from .._inputs.panel import without_time_effects
from .._inputs.regression import Regression
from .._linalg.powers import REACH
from .._linalg.weights import Weights
from .._models.fit import Fit
from .._models.structure import Structure
from .._scores.estimators import Fitter
from .._types import Array
from .results import Outcome

# A root is barely determined if its equations keep less than this share of the slope
# that QML's have, in some direction. At zero the root vanishes.
_FIRM = 0.5
# The usual bar for a variance inflation factor, here of rho by lam.
_INFLATED = 10


def equations_of(
    memory: Memory,
    errors: tuple[Weights, ...],
    cells: tuple[Array, Array],
    dynamics: dict[str, Any],
    held: float = 0.0,
) -> DynamicEquations:
    """``cells`` has y and x period by period, and x ends with y's lags in time."""
    (y, x), start = cells, dynamics["start"]
    slopes = x.shape[1] - len({"tau", "eta"} & set(memory.terms))
    table = x.reshape(-1, len(start), x.shape[1]).swapaxes(0, 1)
    return DynamicEquations(
        memory,
        next(iter(errors), None),
        np.column_stack([start, y.reshape(-1, len(start)).T]),
        np.ascontiguousarray(table[:, :, :slopes]),
        dynamics["effects"] == "both",
        dynamics["robust"] == "het",
        held,
    )


def _start(model: Structure, y: Array, count: int) -> Array:
    """QML's highest mode, or nearly so. The last ``count`` slopes are lags in time."""
    if any(w.row_sum is None for w in model.weights):
        model = replace(model, layout=without_time_effects(model.layout))
    found = Fitter(model, y, precision="quick", tolerance=1e-4)()
    theta = np.clip(
        found.theta, -0.99 * REACH * model.scale, 0.99 * REACH * model.scale
    )
    return np.append(found.beta[-count:], theta)


def _root_doubts(found: Solved) -> list[str]:
    if not found.is_root[0]:
        return [
            "The adjusted scores have no root near the stable region, as is common "
            "close to a unit root. These are the one-step estimates, which is "
            "bias-corrected QML. They remove most of its bias but not all, so their "
            "intervals may miss more often than they should. Longer steps between the "
            "periods lower the persistence."
        ]
    if found.firmness[0] < _FIRM:
        return [
            "The panel is short for so much persistence, and the regressors explain "
            "little, so the root is barely determined. The intervals of tau and of the "
            "long run may miss more often than they should."
        ]
    return []


def _confounded(model: Structure, covariance: Array) -> list[str]:
    """Only the regressors tell rho from lam, which are the last two coefficients."""
    if not (model.p and model.q):
        return []
    (rho, both), (_, lam) = covariance[-2:, -2:]
    if not both**2 > (1 - 1 / _INFLATED) * rho * lam:
        return []
    return [
        "The regressors explain too little to tell the lag from the error term, whose "
        f"estimates have a correlation of {both / np.sqrt(rho * lam):.2f}. Intervals "
        "for the spatial parameters and the short run may miss more often than they "
        "should. Fit one of the two."
    ]


def _notes(dynamics: dict[str, Any], *, is_root: bool) -> list[str]:
    *unused, first = pd.Index(dynamics["first_labels"])
    notes = [f"Period {first} supplies the initial y."]
    if unused:
        notes[0] += (
            f" Lags and differences use up {listed(unused)}, whose rows are dropped."
        )
    if is_root:
        whose = "Li and Yang's (2020)" if dynamics["robust"] else "Yang's (2018b)"
        notes.append(f"The estimator is {whose}.")
    return [
        *notes,
        "Errors are taken as uncorrelated over time, which diagnostics tests.",
    ]


def fit_dynamic(
    model: Structure, data: Regression, memory: Memory, dynamics: dict[str, Any]
) -> Outcome:
    cells, count = (data.cells_y, data.cells_x), len(memory.terms) - model.p
    equations = equations_of(memory, model.error_weights, cells, dynamics)
    dynamics = dynamics | {"qml": _start(model, data.y, count)}
    found = equations.fitted(dynamics["qml"])
    if not found.converged[0]:
        raise ValueError(
            "The dynamic panel could not be fitted: a spatial parameter runs to the "
            "edge of the stable region, as under a spatial trend or with very dense "
            "weights. Add time effects, use sparser weights, or fit fewer terms."
        )
    (coefficients,), k = found.coefficients, model.design.k
    (persistence,) = equations.persistence(found.theta)
    method = "ADJUSTED SCORE" if found.is_root[0] else "ONE-STEP BIAS-CORRECTED QML"
    kind = "SPATIAL PANEL" if memory.w or model.q or data.slx else "PANEL"
    e = data.layout.transform(found.e[0])
    het, covariance = dynamics["robust"], found.equations.covariance(found)
    doubts = _root_doubts(found) + _confounded(model, covariance)
    return Outcome(
        f"{method} DYNAMIC {kind}",
        model,
        data,
        Fit(coefficients[k:], coefficients[:k], e),
        covariance,
        het,
        equations.probes.error,
        own={
            "sig2": float(found.s2[0]),
            "is_root": bool(found.is_root[0]),
            "_dynamics": dynamics | {"doubts": doubts},
        },
        notes=_notes(dynamics, is_root=found.is_root[0]),
        alerts=[*doubts, NO_LONG_RUN] if persistence >= 1 else doubts,
        errors_note="Standard errors: sandwich"
        + (", with scores that are centred for unequal variances." if het else "."),
    )
