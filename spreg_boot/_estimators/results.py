"""Set a fitted estimator's attributes, and write its summary."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .. import _memory
from .._inputs.frames import packed_index, plain_labels
from .._inputs.regression import Regression
from .._linalg.basis import Design
from .._linalg.weights import Weights
from .._models.factored import Factored
from .._models.fit import Fit
from .._models.layout import Panel, by_period
from .._models.likelihood import gaussian
from .._models.structure import Structure
from .._scores.estimators import fit
from .._types import Array
from .base import Estimator, Matrices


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
    components: Weights | None = None  # the W of error components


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


def _labelled(
    name: str, weights: tuple[Weights, ...], names: dict[Weights, str]
) -> list[str]:
    """A parameter's label for each of these weights: by their names, or by number."""
    is_named = set(weights) <= set(names) and len(set(weights)) == len(weights)
    if is_named:
        return [f"{name}[{names[w]}]" for w in weights]
    if len(weights) == 1:
        return [name]
    return [f"{name}_{j + 1}" for j in range(len(weights))]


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
    _store_inputs(model, outcome, labels)
    _store_estimates(model, outcome)
    _store_fit(model, outcome)
    structure = outcome.structure
    lags, errors = structure.lag_weights, structure.error_weights
    model._find_impacts(Matrices(lags, errors, outcome.components, outcome.data.slx))


def parameter_names(structure: Structure, data: Regression) -> list[str]:
    has_mu = isinstance(structure.error, Factored) and structure.error.has_mu
    errors = structure.error_weights[: structure.q - has_mu]
    names = _labelled(f"W_{data.name_y}", structure.lag_weights, data.weight_names)
    names += _labelled("lambda", errors, data.weight_names)
    return [*names, "mu"] if has_mu else names


def _store_inputs(model: Any, outcome: Outcome, labels: Labels) -> None:
    structure, data = outcome.structure, outcome.data
    model.y, model.x = data.user_y[:, None], data.user_x
    model.n, model.k = len(model.y), structure.design.k + structure.p
    model.mean_y, model.std_y = float(model.y.mean()), float(model.y.std(ddof=1))
    model.name_y, model.slx_lags = data.name_y, data.slx_lags
    model.name_w = str(
        labels.name_w or ", ".join(data.weight_names.values()) or "unknown"
    )
    model.name_ds = str(labels.name_ds or "unknown")
    every = dict.fromkeys((*structure.weights, outcome.components, data.slx))
    model._weight_names = [data.weight_names.get(w) for w in every if w]
    model.name_x = data.name_x + parameter_names(structure, data)
    model._family, model._process = structure.family, structure.process
    model._chains, model._sources, model._width = data.chains, data.sources, data.width
    model._derivatives = [tuple(own) for own in data.given.derivatives]
    model._labels = None if data.labels is None else packed_index(data.labels)
    model._headings, model._formula = data.given.headings, None
    packed = {w: w.packed() for w in structure.weights}
    model._weights = [packed[w] for w in structure.weights]
    model._spread, model._slx = (
        w and w.packed() for w in (outcome.components, data.slx)
    )


def _store_estimates(model: Any, outcome: Outcome) -> None:
    structure, result = outcome.structure, outcome.fit
    k, theta = structure.design.k, result.theta[: structure.size]
    first_mu = structure.size - (
        structure.process is not None and model.name_x[-1] == "mu"
    )
    model.rho, model.lam, model.mu = np.split(theta.copy(), [structure.p, first_mu])
    model.betas = np.concatenate([result.beta, theta])[:, None]
    model.vm = outcome.vm[: len(model.betas), : len(model.betas)]
    with np.errstate(invalid="ignore"):
        model.std_err = np.sqrt(model.vm.diagonal())
    model.std_err[k:][structure.on_boundary(theta)] = np.nan
    z = model.betas[:, 0] / model.std_err
    model.z_stat = [(float(value), float(2 * special.ndtr(-abs(value)))) for value in z]
    model.robust, model.trace_error = outcome.robust, outcome.trace_error
    model.converged, model.rivals = result.converged, result.rivals


def _store_fit(model: Any, outcome: Outcome) -> None:
    """Residuals, predictions, measures of fit and tests."""
    structure, data, result = outcome.structure, outcome.data, outcome.fit
    order = slice(None) if data.panel is None else data.panel.order
    A, mean = structure.lag.operators(model.rho)[0], model.x[order] @ result.beta
    rest = by_period(A.apply, data.user_y[order], structure.units) - mean
    effects, model._panel = (
        (0.0, None) if data.panel is None else _fixed_effects(outcome, rest)
    )
    model.u, model.predy_e = np.empty((2, model.n, 1))
    model.u[order, 0] = rest - effects
    model.predy_e[order, 0] = by_period(A.solve, mean + effects, structure.units)
    model.predy, model.e_pred = model.y - model.u, model.y - model.predy_e
    model.pr2 = _squared_correlation(model.y, model.predy)
    model.pr2_e = _squared_correlation(model.y, model.predy_e)
    parameters = len(model.betas) + (outcome.components is not None)
    model.logll, model.aic = result.loglik, 2 * parameters - 2 * result.loglik
    model.schwarz = (
        float(np.log(structure.layout.size)) * parameters - 2 * result.loglik
    )
    model.lr_test, model.lr_df = _against_ols(outcome)
    model.common_factor = _common_factor(outcome)


def in_user_rows(outcome: Outcome, values: Array) -> Array:
    """Residuals in the layout's rows, as a column in the user's."""
    panel = outcome.data.panel
    stacked = outcome.structure.layout.restore(values)
    return (stacked if panel is None else stacked[np.argsort(panel.order)])[:, None]


def _without_wx(outcome: Outcome) -> Design:
    design = outcome.structure.design
    lagged = [column for chain in outcome.data.chains.values() for column in chain[1:]]
    return Design(np.delete(design.x, lagged, axis=1)) if lagged else design


def is_likelihood(outcome: Outcome) -> bool:
    return outcome.robust in (None, "qml")


def _against_ols(outcome: Outcome) -> tuple[tuple[float, float], int]:
    structure, design = outcome.structure, _without_wx(outcome)
    regular = structure.size + structure.design.k - design.k
    df = regular + (outcome.components is not None)
    if not is_likelihood(outcome):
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
        or outcome.components
        or data.slx_lags != 1
        or data.slx is not structure.weights[0]
    ):
        return None
    design = _without_wx(outcome)
    lagged = structure.layout.centre(data.slx @ design.basis)
    if structure.design.new_directions(lagged)[0]:
        return None  # some regressor's lag is missing, so the error model is not nested
    chains = [chain for chain in data.chains.values() if len(chain) > 1]
    if is_likelihood(outcome):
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
