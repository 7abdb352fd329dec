"""The fit of a dynamic spatial panel, and what its summary has to say of it."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._adjusted.dynamic import DynamicEquations
from .._adjusted.equations import DRAW_TOLERANCE, Solved
from .._adjusted.horizons import NO_LONG_RUN, Horizons
from .._adjusted.memory import Memory
from .._adjusted.products import Products
from .._adjusted.score_sets import NoScoreSetError, wide_covariance
from .._adjusted.score_test import ScoreTest
from .._fitted.data import Data
from .._fitted.methods import DynamicScores
from .._fitted.record import Fitted, Spec
from .._inputs.areas import MANY
from .._inputs.frames import listed
from .._inputs.panel import without_time_effects
from .._linalg.logdet import grid_points
from .._linalg.powers import REACH
from .._models.filters import Precision
from .._models.fit import Fit
from .._models.likelihood import gaussian
from .._models.structure import Structure
from .._scores.estimators import Fitter
from .._scores.level import lagged_levels, moved_by_zero, unabsorbed
from .._types import Array
from .doubts import SLIGHT, absorption, of_search, with_bias
from .few_units import for_few_units
from .regression import Regression
from .results import Outcome

# A root is barely determined if its equations keep less than this share of the slope
# that QML's have, in some direction. At zero the root vanishes.
_FIRM = 0.5
# The usual bar for a variance inflation factor, here of rho by lam.
_INFLATED = 10
# The likelihood ratio that rules out a pair of rho and lam, at 1%.
_RULED_OUT = special.chdtri(2, 0.01)
# Errors below this share of y have too few digits for the search's differences.
_ROUNDING = 1e-9
_BY_TRENDS = (
    "The regressors absorb part of each unit's path, as the units' own trends do."
)
_BY_VARIANCES = "The errors' variance changes over time."
_WIDENED = (
    "Standard errors: the least whose 95% intervals hold the values that a short "
    "search finds the adjusted scores to allow. The long run has none. bootstrap "
    "searches further, and gives lopsided intervals for all."
)


def _memory(spec: Spec, method: DynamicScores) -> Memory:
    return Memory(method.terms, spec.own_weights.in_time)


def _equations(
    data: Data, spec: Spec, method: DynamicScores, held: float = 0.0
) -> DynamicEquations:
    start, slopes = method.start, len(data.names) - len(spec.lags_in_time)
    table = data.x.reshape(-1, len(start), len(data.names)).swapaxes(0, 1)
    return DynamicEquations(
        _memory(spec, method),
        next(iter(spec.own_weights.errors), None),
        np.column_stack([start, data.y.reshape(-1, len(start)).T]),
        np.ascontiguousarray(table[:, :, :slopes]),
        data.layout.time_effects,
        method.robust == "het",
        held,
    )


def method_of(fitted: Fitted | Outcome) -> DynamicScores:
    assert isinstance(fitted.method, DynamicScores)
    return fitted.method


def equations_of(fitted: Fitted) -> DynamicEquations:
    held = float(fitted.estimates.lam.sum())
    return _equations(fitted.data, fitted.spec, method_of(fitted), held)


def horizons_of(fitted: Fitted) -> Horizons:
    data, spec, method = fitted.data, fitted.spec, method_of(fitted)
    first, slx = len(data.names) - len(spec.lags_in_time), spec.own_weights.slx
    return Horizons(
        _memory(spec, method), first, slx, data.impact_rows(), method.timings
    )


def _start(model: Structure, y: Array, equations: DynamicEquations) -> Array:
    """QML's highest mode, or nearly so, as the equations' theta."""
    limit = 0.99 * REACH * model.scale
    products = equations.products(equations.y[:, :, None])
    is_unequal = any(w.row_sum is None for w in model.weights)
    if products.is_stiff or (equations.has_time_effects and is_unequal):
        return _grid_start(model, equations, products, limit)
    found = Fitter(model, y, precision="quick", tolerance=1e-4)()
    count = len(equations.scale) - model.size
    return np.append(found.beta[-count:], np.clip(found.theta, -limit, limit))


def _grid_start(
    model: Structure, equations: DynamicEquations, products: Products, limit: Array
) -> Array:
    """The best point of a rough likelihood, on the rows that the equations use.

    Unequal row sums leave no exact likelihood once the time effects are removed. The
    better a model fits, the narrower is its peak in rho, and the nearer to the value
    that least squares gives. So that value joins the grid at each lam.
    """
    count = len(equations.scale) - model.size  # of the lags in time
    grid = np.clip(grid_points(model.lag.axes + model.error.axes), -limit, limit)
    theta = np.pad(grid, [(0, 0), (count, 0)])
    free = products.least_squares(theta, count + model.p)[:, count:]
    grid = np.vstack([grid, np.clip(free, -limit, limit)])
    theta, heights = _profile(model, equations, products, grid, "rough")
    return theta[np.nanargmax(heights)]


def _profile(
    model: Structure,
    equations: DynamicEquations,
    products: Products,
    points: Array,
    precision: Precision,
) -> tuple[Array, Array]:
    """The best theta at each of these rhos and lams, and about its log likelihood."""
    count = len(equations.scale) - model.size
    theta = products.least_squares(np.pad(points, [(0, 0), (count, 0)]), count)
    ssr = products.at(theta, np.zeros(len(theta), dtype=int)).ssr
    plain = replace(model, layout=without_time_effects(model.layout))
    return theta, gaussian(ssr, equations.size) + plain.logdet(points, precision).value


def _can_change_places(model: Structure, found: Solved, covariance: Array) -> bool:
    """Whether the data fail to tell rho from lam, the last two coefficients.

    Only the regressors do that. Without them the likelihood has a flat ridge, or a
    second mode with the two exchanged, and the sandwich may show neither. So it is
    tried at that mode and three standard errors to each side, where the likelihood
    ratio should be near Wald's statistic.
    """
    (rho, both), (_, lam) = own = covariance[-2:, -2:]
    if not both**2 < (1 - 1 / _INFLATED) * rho * lam or rho < 0:
        return True
    equations, scale = found.equations, model.scale
    assert isinstance(equations, DynamicEquations)
    mode = equations.qml(found.products, found.theta, DRAW_TOLERANCE).theta[0, -2:]
    contrast = np.array([1, -1]) / scale
    step = 3 * own @ contrast / np.sqrt(contrast @ own @ contrast)
    points = np.array([mode, mode + step, mode - step, (mode / scale)[::-1] * scale])
    points = np.clip(points, -REACH * scale, REACH * scale)
    heights = _profile(model, equations, found.products, points, "quick")[1]
    ratios, gaps = 2 * (heights[0] - heights), points - mode
    walds = (gaps @ np.linalg.inv(own) * gaps).sum(axis=1)
    is_flat = ratios < np.minimum(walds / 2, _RULED_OUT)
    return bool((is_flat & (walds > special.chdtri(2, 0.05))).any())


def of_trend(
    model: Structure, y: Array, equations: DynamicEquations, own: Array, errors: Array
) -> str:
    """A warning if the lags depend on y's zero in each period, as in ``zero_advice``.

    ``own`` and ``errors`` are the coefficients and their standard errors.
    """
    w, k, is_any = equations.memory.w, equations.x.shape[2], equations.has_time_effects
    if w is None or w.row_sum is not None:
        return ""
    added = lagged_levels(w @ np.ones((w.n, 1)), equations.x, is_any=is_any)
    columns, rest = added.reshape(-1, added.shape[2]), equations.as_rows(added)[0]
    added = added[..., unabsorbed(equations.regressors.design, columns, rest)]
    if not 0 < added.shape[2] < equations.size - 2 * len(own):
        return ""
    wider = replace(equations, x=np.dstack([equations.x, added]))
    if not (free := wider.fitted(_start(model, y, wider))).converged[0]:
        return ""
    lags = np.flatnonzero(equations.memory.places)  # eta and rho
    other = free.theta[0, lags]
    return moved_by_zero((w,), own[k + lags], other, errors[k + lags], added.shape[2])


def _cause(found: Solved) -> str:
    """Why a search failed, with the ways out that this model has."""
    equations = found.equations
    assert isinstance(equations, DynamicEquations)
    if not np.sqrt(found.s2[0]) > _ROUNDING * np.abs(equations.y).max():
        return (
            "it explains y to within rounding, which leaves no errors to estimate. "
            "Leave out any regressor that was made from y."
        )
    cause = "a parameter runs to the edge of the stable region"
    if not equations.has_time_effects:
        return f"{cause}, as under shocks that all units share. Pass effects='both'."
    ways = ["use sparser weights"]
    if "rho" in (terms := equations.memory.terms):
        ways.append(f"leave out rho with terms={list(terms[:-1])}")
    if equations.w_error is not None:
        ways.append("leave out the error term with w_error=[]")
    return (
        f"{cause}, as under a spatial trend or with very dense weights. You may "
        f"{', or '.join(ways)}."
    )


def _doubts(model: Structure, found: Solved, covariance: Array) -> list[str]:
    """Why the estimates are far from normal, if they are."""
    doubts = []
    if not found.is_root[0]:
        doubts.append(
            "The adjusted scores have no root near the stable region, as is common "
            "close to a unit root. These are the one-step estimates, which is "
            "bias-corrected QML, and tau is likely too low. The intervals allow for "
            "that. Longer steps between the periods lower the persistence."
        )
    elif found.firmness[0] < _FIRM:
        doubts.append(
            "The panel is short for so much persistence, and the regressors explain "
            "little, so the root is barely determined. The intervals allow for that."
        )
    if model.p and model.q and _can_change_places(model, found, covariance):
        doubts.append(
            "The regressors explain too little to tell the lag from the error term. "
            "The intervals allow for that, and are shorter if you fit one of the two."
        )
    return doubts


def _notes(method: DynamicScores, before: Any, *, is_root: bool) -> list[str]:
    *unused, first = pd.Index(before)
    notes = [f"Period {first} supplies the initial y."]
    if unused:
        notes[0] += (
            f" Lags and differences use up {listed(unused)}, whose rows are dropped."
        )
    if is_root:
        whose = "Li and Yang's (2020)" if method.robust else "Yang's (2018b)"
        notes.append(f"The estimator is {whose}.")
    return [
        *notes,
        "Errors are taken as uncorrelated over time, which diagnostics tests.",
    ]


def _with_own_biases(outcome: Outcome, found: Solved) -> Outcome:
    """With errors that include what the scores are not centred for, and warnings."""
    assert isinstance(equations := found.equations, DynamicEquations)
    k, method = equations.x.shape[2], method_of(outcome)  # k is tau's place
    none, alerts = np.zeros(len(outcome.vm)), list(outcome.alerts)
    causes = {
        _BY_TRENDS: equations.bias_from_x(found) if k > MANY else none,
        _BY_VARIANCES: equations.bias_from_variances(found),
    }
    least = SLIGHT**2 * outcome.vm[k, k]
    causes = {cause: bias for cause, bias in causes.items() if bias[k] ** 2 > least}
    alerts += [
        f"{cause} That biases {outcome.model.names[k]} by about {bias[k]:.2f}, and the "
        "long run with it. The standard errors include that bias."
        for cause, bias in causes.items()
    ]
    vm = outcome.vm + sum(np.outer(bias, bias) for bias in causes.values())
    method = replace(method, biases=tuple(causes))
    return replace(outcome, method=method, vm=vm, alerts=alerts)


def fit_dynamic(regression: Regression, method: DynamicScores, unused: Any) -> Outcome:
    """``unused`` has the labels of the periods before the sample."""
    data, spec, model, y, *_ = regression
    equations = _equations(data, spec, method)
    found = equations.fitted(qml := _start(model, y, equations))
    # QML's bias in tau is less than one, so a larger correction has run away too.
    if not (found.converged[0] and abs(found.theta[0, 0] - qml[0]) < 1):
        raise ValueError(f"The dynamic panel could not be fitted: {_cause(found)}")
    (coefficients,), k = found.coefficients, model.design.k
    (persistence,) = equations.persistence(found.theta)
    name = "ADJUSTED SCORE" if found.is_root[0] else "ONE-STEP BIAS-CORRECTED QML"
    kind = "SPATIAL PANEL" if regression.weights.distinct else "PANEL"
    e = data.layout.transform(found.e[0])
    het, covariance = method.robust, found.equations.covariance(found)
    errors_note = "Standard errors: sandwich" + (
        ", with scores that are centred for unequal variances." if het else "."
    )
    errors_note += " A long run that is poorly known has none, and needs bootstrap."
    if doubts := _doubts(model, found, covariance):
        assert isinstance(found.equations, DynamicEquations)
        try:
            covariance = wide_covariance(ScoreTest(found.equations, coefficients))
        except NoScoreSetError as error:
            covariance, doubts = np.full_like(covariance, np.nan), [*doubts, str(error)]
        errors_note = _WIDENED
    outcome = Outcome(
        f"{name} DYNAMIC {kind}",
        regression,
        replace(method, qml=qml, doubts=tuple(doubts), is_widened=bool(doubts)),
        Fit(coefficients[k:], coefficients[:k], e),
        covariance,
        equations.probes.error,
        own={"sig2": float(found.s2[0]), "is_root": bool(found.is_root[0])},
        notes=_notes(method, unused, is_root=found.is_root[0]),
        alerts=[*doubts, NO_LONG_RUN] if persistence >= 1 else doubts,
        errors_note=errors_note,
    )
    more = [doubt.message for doubt in of_search(outcome)]
    errors = np.sqrt(np.abs(covariance.diagonal()))
    doubt = next(absorption(outcome), None)
    if doubt and doubt.void:
        cause = doubt.message
    else:
        outcome = with_bias(outcome, doubt) if doubt else outcome
        cause = of_trend(model, y, equations, coefficients, errors)
        outcome = replace(outcome, method=replace(outcome.method, zero_advice=cause))
    outcome = _with_own_biases(outcome, found)
    if cause:
        more.append(f"{cause} No standard errors or tests are given.")
        outcome = replace(outcome, vm=np.full_like(covariance, np.nan))
    return for_few_units(replace(outcome, alerts=[*outcome.alerts, *more]))
