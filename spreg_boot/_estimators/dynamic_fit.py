"""The fit of a dynamic spatial panel, and what its summary has to say of it."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._adjusted.dynamic import DynamicEquations
from .._adjusted.equations import Solved
from .._adjusted.horizons import NO_LONG_RUN
from .._adjusted.memory import Memory
from .._adjusted.score_sets import wide_covariance
from .._adjusted.score_test import ScoreTest
from .._inputs.frames import listed
from .._inputs.panel import without_time_effects
from .._inputs.regression import Regression
from .._linalg.logdet import grid_points
from .._linalg.powers import REACH
from .._linalg.weights import Weights
from .._models.fit import Fit
from .._models.likelihood import gaussian
from .._models.structure import Structure
from .._scores.estimators import Fitter
from .._types import Array
from .results import Outcome

# A root is barely determined if its equations keep less than this share of the slope
# that QML's have, in some direction. At zero the root vanishes.
_FIRM = 0.5
# The usual bar for a variance inflation factor, here of rho by lam.
_INFLATED = 10
_WIDENED = (
    "Standard errors: the least whose 95% intervals hold those that invert the "
    "adjusted scores. bootstrap gives those shorter intervals, and the long run's."
)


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


def _start(model: Structure, y: Array, equations: DynamicEquations) -> Array:
    """QML's highest mode, or nearly so, as the equations' theta."""
    limit = 0.99 * REACH * model.scale
    if equations.has_time_effects and any(w.row_sum is None for w in model.weights):
        return _grid_start(model, equations, limit)
    found = Fitter(model, y, precision="quick", tolerance=1e-4)()
    count = len(equations.scale) - model.size
    return np.append(found.beta[-count:], np.clip(found.theta, -limit, limit))


def _grid_start(model: Structure, equations: DynamicEquations, limit: Array) -> Array:
    """The best point of a rough likelihood, on the rows that the equations use.

    Unequal row sums leave no exact likelihood once the time effects are removed. The
    better a model fits, the narrower is its peak in rho, and the nearer to the value
    that least squares gives. So that value joins the grid at each lam.
    """
    products, count = equations.products(equations.y[:, :, None]), len(equations.scale)
    count -= model.size  # of the lags in time
    grid = np.clip(grid_points(model.lag.axes + model.error.axes), -limit, limit)
    theta = np.pad(grid, [(0, 0), (count, 0)])
    free = products.least_squares(theta, count + model.p)[:, count:]
    grid = np.vstack([grid, np.clip(free, -limit, limit)])
    theta = products.least_squares(np.pad(grid, [(0, 0), (count, 0)]), count)
    ssr = products.at(theta, np.zeros(len(theta), dtype=int)).ssr
    plain = replace(model, layout=without_time_effects(model.layout))
    heights = gaussian(ssr, equations.size) + plain.logdet(grid, "rough").value
    return theta[np.nanargmax(heights)]


def _doubts(model: Structure, found: Solved, covariance: Array) -> list[str]:
    """Why the estimates are far from normal, if they are."""
    doubts = []
    if not found.is_root[0]:
        doubts.append(
            "The adjusted scores have no root near the stable region, as is common "
            "close to a unit root. These are the one-step estimates, which is "
            "bias-corrected QML, and tau is likely too low. Longer steps between the "
            "periods lower the persistence."
        )
    elif found.firmness[0] < _FIRM:
        doubts.append(
            "The panel is short for so much persistence, and the regressors explain "
            "little, so the root is barely determined."
        )
    if model.p and model.q:
        # Only the regressors tell rho from lam, which are the last two coefficients.
        (rho, both), (_, lam) = covariance[-2:, -2:]
        if both**2 > (1 - 1 / _INFLATED) * rho * lam:
            doubts.append(
                "The regressors explain too little to tell the lag from the error "
                "term, whose estimates have a correlation of "
                f"{both / np.sqrt(rho * lam):.2f}. Fit one of the two."
            )
    return doubts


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
    cells = data.cells_y, data.cells_x
    equations = equations_of(memory, model.error_weights, cells, dynamics)
    dynamics = dynamics | {"qml": _start(model, data.y, equations)}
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
    errors_note = "Standard errors: sandwich" + (
        ", with scores that are centred for unequal variances." if het else "."
    )
    if doubts := _doubts(model, found, covariance):
        assert isinstance(found.equations, DynamicEquations)
        covariance = wide_covariance(ScoreTest(found.equations, coefficients))
        errors_note = _WIDENED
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
            "_dynamics": dynamics | {"doubts": doubts, "is_widened": bool(doubts)},
        },
        notes=_notes(dynamics, is_root=found.is_root[0]),
        alerts=[*doubts, NO_LONG_RUN] if persistence >= 1 else doubts,
        errors_note=errors_note,
    )
