"""Set a fitted estimator's attributes, and write its summary."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .. import _memory
from .._exceptions import ConvergenceWarning, warn
from .._inputs.panel import plain_labels
from .._inputs.regression import Regression
from .._linalg.basis import Design
from .._linalg.weights import Weights
from .._models.fit import Fit
from .._models.layout import Panel, by_period
from .._models.likelihood import gaussian
from .._models.structure import Structure
from .._scores.absorption import absorbed
from .._scores.estimators import fit
from .._types import Array
from .base import STANDARD_ERRORS, Estimator, Matrices
from .report import TestLine, summary_text


class Labels(NamedTuple):
    """The estimators' arguments that shape the report alone."""

    vm: bool
    name_w: str | None
    name_ds: str | None


@dataclass(frozen=True, eq=False)
class Outcome:
    """A fit. Its theta and ``vm`` may run on past the structure's own parameters."""

    structure: Structure
    data: Regression
    fit: Fit
    vm: Array
    trace_error: float
    robust: str | None
    spread: Weights | None = None  # of error components


def require_memory(
    data: Regression, weights: tuple[Weights, ...], more_links: float = 0
) -> None:
    n, k = data.design.x.shape
    values = 6 * n * (k + 6) * (1 + len(weights))
    if any(w.is_dense for w in weights):
        values += data.layout.units**2 * (6 + 3 * len(weights))
    else:
        values += 40 * sum(w.sparse.nnz for w in set(weights)) + 8 * more_links
    _memory.require(8 * values, "Use sparser weights, or spreg's GM estimators.")


def _squared_correlation(y: Array, predicted: Array) -> float:
    if np.ptp(predicted) <= 1e-12 * np.abs(y).max():
        return 0.0
    return float(np.corrcoef(y.ravel(), predicted.ravel())[0, 1] ** 2)


def _numbered(name: str, count: int) -> list[str]:
    return [name] if count == 1 else [f"{name}_{j + 1}" for j in range(count)]


def _fixed_effects(outcome: Outcome, rest: Array) -> tuple[Array, dict[str, Any]]:
    """The effects in each row of ``rest`` = A y - X beta, and the panel to store."""
    model, data, panel = outcome.structure, outcome.data, outcome.data.panel
    layout = model.layout
    assert panel is not None
    assert isinstance(layout, Panel)
    table = rest.reshape(layout.length, layout.units)
    unit, time = np.zeros(layout.units), np.zeros(layout.length)
    if layout.unit_effects:
        unit = table.mean(axis=0)
    if layout.time_effects:  # by generalized least squares, so that e has mean zero
        B = model.error.operators(model.split(outcome.fit.theta)[1])[0]
        time = (
            B.apply((table - unit).T).mean(axis=0)
            / B.apply(np.ones((layout.units, 1))).mean()
        )
    shown_unit, shown_time = unit, time
    if panel.layout.time_effects and not layout.time_effects:  # they are dummies
        shown_time = np.append(0, outcome.fit.beta[1 - layout.length :])
        if layout.unit_effects:
            shown_unit = unit + shown_time.mean()
            shown_time = shown_time - shown_time.mean()
        elif "CONSTANT" in data.name_x:
            shown_time = shown_time + outcome.fit.beta[data.name_x.index("CONSTANT")]
    stored: dict[str, Any] = {
        "layout": (
            layout.units,
            layout.length,
            layout.unit_effects,
            layout.time_effects,
        ),
        "effects": panel.effects,
        "order": panel.order,
        "unit_labels": plain_labels(panel.units),
        "time_labels": plain_labels(panel.periods),
        "unit_effects": shown_unit if layout.unit_effects else None,
        "time_effects": shown_time if panel.layout.time_effects else None,
        "removed": (unit + time[:, None]).ravel(),
    }
    return stored["removed"], stored


def store(model: Estimator, outcome: Outcome, labels: Labels) -> None:
    """All but ``title``, ``sig2``, ``e_filtered`` and the summary."""
    structure, data, result = outcome.structure, outcome.data, outcome.fit
    own: Any = model  # the attributes that spreg's users know are not all declared
    k, size = structure.design.k, structure.size
    own.y, own.x = data.user_y[:, None], data.user_x
    own.n, own.k = len(own.y), k + structure.p
    own.mean_y, own.std_y = float(own.y.mean()), float(own.y.std(ddof=1))
    own.rho, own.lam = (part.copy() for part in structure.split(result.theta[:size]))
    own.betas = np.concatenate([result.beta, result.theta[:size]])[:, None]
    own.vm = outcome.vm[: k + size, : k + size]
    with np.errstate(invalid="ignore"):
        own.std_err = np.sqrt(own.vm.diagonal())
    z = own.betas[:, 0] / own.std_err
    own.z_stat = [(float(value), float(2 * special.ndtr(-abs(value)))) for value in z]
    own.robust, own.trace_error = outcome.robust, outcome.trace_error
    own.converged, own.rivals = result.converged, result.rivals

    order = slice(None) if data.panel is None else data.panel.order
    A, mean = structure.lag.operators(own.rho)[0], own.x[order] @ result.beta
    rest = by_period(A.apply, data.user_y[order], structure.units) - mean
    effects, own._panel = (
        (0.0, None) if data.panel is None else _fixed_effects(outcome, rest)
    )
    own.u, own.predy_e = np.empty((2, own.n, 1))
    own.u[order, 0] = rest - effects
    own.predy_e[order, 0] = by_period(A.solve, mean + effects, structure.units)
    own.predy, own.e_pred = own.y - own.u, own.y - own.predy_e
    own.pr2 = _squared_correlation(own.y, own.predy)
    own.pr2_e = _squared_correlation(own.y, own.predy_e)

    parameters = k + size + (outcome.spread is not None)
    own.logll, own.aic = result.loglik, 2 * parameters - 2 * result.loglik
    own.schwarz = float(np.log(structure.layout.size)) * parameters - 2 * result.loglik
    own.lr_test, own.lr_df = _against_ols(outcome)
    own.common_factor = _common_factor(outcome)

    own.name_y, own.slx_lags = data.name_y, data.slx_lags
    own.name_w, own.name_ds = (str(name or "unknown") for name in labels[1:])
    own.name_x = data.name_x + _numbered(f"W_{data.name_y}", structure.p)
    own.name_x += _numbered("lambda", structure.q)
    own._family, own._chains = structure.family, data.chains
    own._sources, own._width, own._formula = data.sources, data.width, None
    packed = {w: w.packed() for w in structure.weights}
    own._weights = [packed[w] for w in structure.weights]
    own._spread, own._slx = (w and w.packed() for w in (outcome.spread, data.slx))
    model._find_impacts(
        Matrices(
            structure.lag_weights, structure.error_weights, outcome.spread, data.slx
        )
    )


def in_user_rows(outcome: Outcome, values: Array) -> Array:
    """Residuals in the layout's rows, as a column in the user's."""
    panel = outcome.data.panel
    stacked = outcome.structure.layout.restore(values)
    return (stacked if panel is None else stacked[np.argsort(panel.order)])[:, None]


def _without_wx(outcome: Outcome) -> Design:
    design = outcome.structure.design
    lagged = [column for chain in outcome.data.chains.values() for column in chain[1:]]
    return Design(np.delete(design.x, lagged, axis=1)) if lagged else design


def _is_likelihood(outcome: Outcome) -> bool:
    return outcome.robust in (None, "qml")


def _against_ols(outcome: Outcome) -> tuple[tuple[float, float], int]:
    structure, design = outcome.structure, _without_wx(outcome)
    regular = structure.size + structure.design.k - design.k
    df = regular + (outcome.spread is not None)
    if not _is_likelihood(outcome):
        return (np.nan, np.nan), df
    e = design.residuals(outcome.data.y)
    ratio = max(
        0.0, 2 * float(outcome.fit.loglik - gaussian(e @ e, structure.layout.size))
    )
    # A variance tested at its boundary makes the law an equal mixture.
    tails = [
        special.chdtrc(d, ratio) if d else float(ratio < 1e-9) for d in (regular, df)
    ]
    return (ratio, float(np.mean(tails))), df


def _common_factor(outcome: Outcome) -> tuple[float, int, float] | None:
    """Whether a Durbin model is the error model: each WX coefficient is -rho beta."""
    structure, data = outcome.structure, outcome.data
    is_durbin = structure.lag.is_linear and (structure.p, structure.q) == (1, 0)
    if (
        not is_durbin
        or outcome.spread
        or data.slx_lags != 1
        or data.slx is not structure.weights[0]
    ):
        return None
    design = _without_wx(outcome)
    lagged = structure.layout.centre(data.slx @ design.basis)
    if structure.design.new_directions(lagged)[0]:
        return None  # some regressor's lag is missing, so the error model is not nested
    chains = [chain for chain in data.chains.values() if len(chain) > 1]
    if _is_likelihood(outcome):
        error = replace(
            structure, design=design, lag_weights=(), error_weights=(data.slx,)
        )
        statistic = max(0.0, 2 * (outcome.fit.loglik - fit(error, data.y).loglik))
    else:
        (own, lags) = np.transpose(chains)
        beta = outcome.fit.beta
        (rho,) = outcome.fit.theta
        slopes, rows = np.zeros((len(chains), len(outcome.vm))), np.arange(len(chains))
        slopes[rows, own], slopes[rows, lags], slopes[:, -1] = rho, 1, beta[own]
        gaps = beta[lags] + rho * beta[own]
        statistic = gaps @ np.linalg.solve(slopes @ outcome.vm @ slopes.T, gaps)
    return float(statistic), len(chains), float(special.chdtrc(len(chains), statistic))


def _alerts(model: Estimator, outcome: Outcome) -> list[str]:
    alerts, structure = [], outcome.structure
    if not model.converged:
        alerts.append(
            "The fit did not converge: the estimates are its last iterate, and their "
            "standard errors cannot be trusted."
        )
    elif not np.isfinite(model.std_err).all():
        alerts.append(
            "The information matrix is singular, so the parameters are not all "
            "identified and have no standard errors."
        )
    for theta, loglik in model.rivals:
        place = ", ".join(f"{value:.4f}" for value in theta)
        alerts.append(
            f"The likelihood has a close rival mode at ({place}), with log likelihood "
            f"{loglik:.4f} against {model.logll:.4f}."
        )
    if biased := absorbed(structure, outcome.data.y):
        names = " and ".join(model.name_x[structure.design.k + j] for j in biased)
        alerts.append(
            "The regressors absorb much of what the weights link, as dummies for the "
            f"weights' own groups or regions do. So the estimate of {names} is biased "
            "towards negative dependence, and may look significant when the truth is "
            "zero. Drop the dummies, or test for the term with diagnostics after OLS, "
            "whose bootstrap p-values allow for them."
        )
    return alerts


def _notes(model: Estimator, outcome: Outcome) -> list[str]:
    structure, data = outcome.structure, outcome.data
    counts = {"spatial lag": structure.p, "spatial error term": structure.q}
    terms = [f"{n or 'no'} {name}{'s' * (n > 1)}" for name, n in counts.items()]
    if outcome.spread:
        terms[1] = "spatial error components"
    terms.append(f"WX of order {data.slx_lags}" if data.slx_lags else "no WX")
    notes = [f"Terms fitted: {', '.join(terms)}."]
    if structure.q and structure.lag_weights == structure.error_weights:
        notes[0] += " For the lag alone, pass w_error=[]."
    notes.append(STANDARD_ERRORS[model.robust][1])
    if panel := data.panel:
        effects = {"both": "unit and time effects", "none": "no effects"}
        words = effects.get(panel.effects, f"{panel.effects} effects")
        notes.append(
            f"Panel of {structure.layout.describe()}, with {words}. "
            f"{panel.matching}".strip()
        )
        if panel.layout.time_effects and not structure.layout.is_centred:
            notes.append(
                "The weights' rows do not all have one sum, so the time effects are "
                "period dummies. With few units those bias the spatial estimates down."
            )
        if not _is_likelihood(outcome):
            notes.append("Standard errors are clustered by unit.")
    every = (*structure.weights, outcome.spread, data.slx)
    if not all(w.is_standardized for w in every if w):
        notes.append(
            "The weights are not row-standardized, so the spatial parameters are not "
            "on the usual scale of -1 to 1."
        )
    if model.trace_error:
        notes.append(
            f"Traces by probing, to a relative error of {model.trace_error:.0e}."
        )
    if not structure.lag.is_linear and structure.size:
        notes.append("In MESS a negative parameter means positive dependence.")
    return notes


def summarize(
    model: Estimator,
    outcome: Outcome,
    labels: Labels,
    extra: Sequence[tuple[str, float]] = (),
    notes: Sequence[str] = (),
    alerts: Sequence[str] = (),
) -> None:
    """Warn of what deserves it, and write the summary."""
    alerts = [*alerts, *_alerts(model, outcome)]
    for alert in alerts:
        warn(alert, ConvergenceWarning)
    model._notes = [*_notes(model, outcome), *notes, *(f"Warning: {a}" for a in alerts)]
    tests = []
    if model.lr_df and _is_likelihood(outcome):
        statistic, p = model.lr_test
        tests.append(
            TestLine("TEST AGAINST OLS", "Likelihood Ratio", statistic, model.lr_df, p)
        )
    if model.common_factor:
        name = "Likelihood Ratio" if _is_likelihood(outcome) else "Wald"
        heading = "COMMON FACTOR TEST, AGAINST THE SPATIAL ERROR MODEL"
        tests.append(TestLine(heading, name, *model.common_factor))
    spare = outcome.structure.layout.size - model.k
    model.summary = summary_text(
        model, spare, list(extra), model._notes, tests, labels.vm
    )
