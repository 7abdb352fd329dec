"""From a method's outcome to the record of a fit, and the measures of it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._fitted.methods import Method
from .._fitted.record import Estimates, Fitted
from .._linalg.basis import Design
from .._models.completion import Completed, Guesses, completed
from .._models.fit import Fit
from .._models.holes import Holes
from .._models.layout import by_period
from .._models.likelihood import gaussian
from .._models.structure import Structure
from .._scores.estimators import fit
from .._scores.wald import wald_test
from .._types import Array
from .regression import Regression


class Labels(NamedTuple):
    """The estimators' arguments that shape the report alone."""

    vm: bool
    name_w: str | None
    name_ds: str | None


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a method has found. Its theta and ``vm`` may run on past the structure's.

    Its log-likelihood is NaN if it has none. ``own`` has the attributes that only this
    kind of estimator has or sets otherwise, and ``lines`` adds to the summary's header.
    """

    title: str
    model: Regression
    method: Method
    fit: Fit
    vm: Array
    trace_error: float = 0.0
    own: dict[str, Any] = field(default_factory=dict)
    lines: Sequence[tuple[str, float]] = ()
    notes: Sequence[str] = ()
    alerts: Sequence[str] = ()
    errors_note: str = ""  # on its standard errors, if ``robust`` does not say it
    # Of each ratio's t law. They are finite if the errors are clustered by default.
    dof: Array | float = np.inf
    profiles: dict[int, Array] = field(default_factory=dict)  # as ``ridge.Profiles``
    others: Sequence[Array] = ()  # the coefficients of solutions that fit as well

    @property
    def structure(self) -> Structure:
        return self.model.structure

    @property
    def has_likelihood(self) -> bool:
        return not np.isnan(self.fit.loglik)

    @property
    def is_maximum(self) -> bool:
        """Whether ratios of likelihoods hold: at a maximum, for independent errors."""
        is_plain = self.method.estimator == "qml" and bool(np.isinf(self.dof).all())
        return self.has_likelihood and is_plain


def effect_names(effects: str) -> list[str]:
    return {"none": [], "both": ["Unit", "Time"]}.get(effects, [effects.capitalize()])


def _guesses(outcome: Outcome, is_guessed: dict[str, Array]) -> Guesses:
    """A guess errs as much as the observed cells do around unit and time effects.

    ``is_guessed`` has the cells of each regressor that is unknown in any.
    """
    data, beta, e = outcome.model.data, outcome.fit.beta, outcome.fit.residuals
    units, w = data.layout.units, outcome.model.weights.slx
    chains = [own for own in data.chains or () if data.names[own[0]] in is_guessed]
    if not chains or data.layout.effects == "none":
        none = np.zeros((units, len(data.y) // units), dtype=bool)
        return Guesses(none, np.zeros((1, 0, 1)), None)
    marks = np.dstack(
        [is_guessed[data.names[c[0]]].reshape(-1, units).T for c in chains]
    )
    cells = np.asarray(marks.any(axis=2))
    patterns, which = np.unique(marks[cells], axis=0, return_inverse=True)
    effects = Holes.of("both", 1.0 * (data.order >= 0).reshape(-1, units).T)
    rest = effects.transform(data.x[:, [chain[0] for chain in chains]])
    slopes = np.zeros((len(chains), max(map(len, chains))))
    for row, chain in zip(slopes, chains, strict=True):
        row[: len(chain)] = beta[chain]
    roots = [np.linalg.qr(rest @ (own[:, None] * slopes), "r") for own in patterns]
    spread = np.transpose(np.array(roots)[which.ravel()], (2, 0, 1))
    spread /= np.sqrt(max(effects.size, 1))
    level = 1 if data.precisions is None else data.precisions.mean()
    noise = np.sqrt(level * (e @ e) / data.layout.size)
    # Past this ratio the guess counts for nothing anyway, and the search is slow.
    noise = max(noise, 1e-3 * np.sqrt(level) * np.abs(spread).max())
    return Guesses(cells, spread / noise, w and w.plain.sparse)


def record_of(
    outcome: Outcome, name: str, facts: dict[str, Any], is_guessed: dict[str, Array]
) -> Fitted:
    """With the fixed effects, and with the most likely y in any holes."""
    data, structure, beta = outcome.model.data, outcome.structure, outcome.fit.beta
    rho, lam = structure.split(outcome.fit.theta[: structure.size].copy())
    filters = structure.lag.plain.operators(rho), structure.error.plain.operators(lam)
    y, mean, is_hole = (
        own.reshape(-1, structure.units).T
        for own in (data.y, data.x @ beta, data.order < 0)
    )
    precisions = data.cell_precisions(y.shape[1]).T
    guesses = _guesses(outcome, is_guessed)
    levels = lost.levels if (lost := outcome.model.lost) else data.x[:, :0]
    levels = levels.reshape(*y.T.shape, levels.shape[1]).swapaxes(0, 1)
    found = completed(
        y, mean, precisions, is_hole, filters, data.layout, guesses, levels
    )
    effects = (found.unit[:, None] + found.time + levels @ found.others).T.ravel()
    rest = (filters[0][0].apply(found.y) - mean).T.ravel() - effects
    estimates = Estimates(
        beta=beta,
        rho=rho,
        lam=lam,
        cell_effects=effects + data.layout.other_effects(rest),
        spilled=lost and (lost.shares @ found.others, lost.levels @ found.others),
        **_effects(outcome, found),
    )
    assert data.origin is not None
    facts = facts | {"dropped": int(data.origin.dropped.sum())}
    if data.panel:
        facts["effects"] = effect_names(data.panel.effects)
        names = dict(zip(("Unit", "Time"), data.panel.names, strict=True))
        facts["fixef"] = [names.get(own) or own for own in facts["effects"]]
    return Fitted(
        name=name,
        data=replace(data, y=found.y.T.ravel()),
        spec=outcome.model.spec,
        method=outcome.method,
        estimates=estimates,
        remarks=tuple(outcome.model.remarks),
        facts=facts,
    )


def _effects(outcome: Outcome, found: Completed) -> dict[str, Any]:
    """Those of a panel's units and periods."""
    data, beta = outcome.model.data, outcome.fit.beta
    unit, time, layout = found.unit.copy(), found.time, data.layout
    has_dummies = data.panel and data.panel.effects != layout.effects
    if has_dummies:
        time = np.append(0, beta[1 - len(time) :])
        if layout.unit_effects:
            unit, time = unit + time.mean(), time - time.mean()
        elif "CONSTANT" in data.names:
            time = time + beta[data.names.index("CONSTANT")]
    unit[(data.order.reshape(-1, layout.units) < 0).all(axis=0)] = np.nan
    return {
        "unit_effects": unit if layout.unit_effects else None,
        "time_effects": time if layout.time_effects or has_dummies else None,
    }


def measures_of(outcome: Outcome, fitted: Fitted) -> dict[str, Any]:
    """The public attributes that the record itself does not give."""
    return (
        _estimates(outcome, fitted.estimates)
        | _residuals(outcome, fitted)
        | _measures(outcome)
        | outcome.own
    )


def _estimates(outcome: Outcome, estimates: Estimates) -> dict[str, Any]:
    structure, result, betas = outcome.structure, outcome.fit, estimates.coefficients
    vm = outcome.vm[: len(betas), : len(betas)]
    with np.errstate(invalid="ignore"):
        errors = np.sqrt(vm.diagonal())
    errors[structure.design.k :][structure.on_boundary(estimates.theta)] = np.nan
    dof = np.broadcast_to(outcome.dof, len(betas)).astype(float)
    ratios = betas / errors
    for j, (along, values) in outcome.profiles.items():
        ratios[j] = -np.interp(0, values, along)
    return {
        "title": outcome.title,
        "vm": vm,
        "std_err": errors,
        "z_stat": [
            (float(z), float(2 * special.stdtr(own, -abs(z))))
            for z, own in zip(ratios, dof, strict=True)
        ],
        "_dof": dof,
        "_profiles": outcome.profiles,
        "trace_error": outcome.trace_error,
        "converged": result.converged,
        "rivals": result.rivals,
    }


def _squared_correlation(y: Array, predicted: Array) -> float:
    if np.ptp(predicted) <= 1e-12 * np.abs(y).max():
        return 0.0
    return float(np.corrcoef(y.ravel(), predicted.ravel())[0, 1] ** 2)


def _residuals(outcome: Outcome, fitted: Fitted) -> dict[str, Any]:
    """Residuals and predictions in the user's rows."""
    data, own, units = fitted.data, fitted.estimates, outcome.structure.units
    A = outcome.structure.lag.plain.operators(own.rho)[0]
    mean = data.x @ own.beta + own.cell_effects
    cells = (
        data.y,
        by_period(A.apply, data.y, units) - mean,
        by_period(A.solve, mean, units),
        data.layout.restore(outcome.fit.residuals),
    )
    y, u, reduced, e = (data.in_rows(values)[:, None] for values in cells)
    precisions = 1.0 if data.precisions is None else data.precisions
    return {
        "mean_y": float(y.mean()),
        "std_y": float(y.std(ddof=1)),
        "u": u,
        "e_filtered": e,
        "predy": y - u,
        "predy_e": reduced,
        "e_pred": y - reduced,
        "sig2": float(e[:, 0] @ (precisions * e[:, 0]) / data.layout.size),
        "pr2": _squared_correlation(y, y - u),
        "pr2_e": _squared_correlation(y, reduced),
    }


def _measures(outcome: Outcome) -> dict[str, Any]:
    """What rests on the likelihood."""
    structure, loglik = outcome.structure, outcome.fit.loglik
    parameters = (
        structure.design.k + structure.size + bool(outcome.model.weights.components)
    )
    test, df = _against_ols(outcome)
    return {
        "logll": loglik,
        "aic": 2 * parameters - 2 * loglik,
        "schwarz": float(np.log(structure.layout.size)) * parameters - 2 * loglik,
        "lr_test": test,
        "lr_df": df,
        "common_factor": _common_factor(outcome) if outcome.has_likelihood else None,
    }


def _without_wx(outcome: Outcome) -> Design:
    design, is_wx = outcome.structure.design, outcome.model.data.is_wx
    return Design(design.x[:, ~is_wx]) if is_wx.any() else design


def _against_ols(outcome: Outcome) -> tuple[tuple[float, float], int]:
    structure, design = outcome.structure, _without_wx(outcome)
    regular = structure.size + structure.design.k - design.k
    df = regular + bool(outcome.model.weights.components)
    if not outcome.is_maximum:
        return (np.nan, np.nan), df
    e = design.residuals(outcome.model.y)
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
    structure, model = outcome.structure, outcome.model
    is_durbin = structure.lag.is_linear and (structure.p, structure.q) == (1, 0)
    if (
        not is_durbin
        or model.weights.components
        or model.spec.slx_lags != 1
        or model.weights.slx is not structure.weights[0].plain
    ):
        return None
    design = _without_wx(outcome)
    lagged = structure.layout.lagged(structure.weights[0], design.basis)
    if structure.design.new_directions(lagged)[0]:
        return None  # some regressor's lag is missing, so the error model is not nested
    chains = [chain for chain in model.data.chains or () if len(chain) > 1]
    if outcome.is_maximum:
        error = replace(
            structure, design=design, lag_weights=(), error_weights=structure.weights
        )
        ratio = max(0.0, 2 * float(outcome.fit.loglik - fit(error, model.y).loglik))
        return ratio, len(chains), float(special.chdtrc(len(chains), ratio))
    own, lags = np.transpose(chains)
    beta = outcome.fit.beta
    (rho,) = outcome.fit.theta
    slopes, rows = np.zeros((len(chains), len(outcome.vm))), np.arange(len(chains))
    slopes[rows, own], slopes[rows, lags], slopes[:, -1] = rho, 1, beta[own]
    used = np.flatnonzero(slopes.any(axis=0))  # the others may have no standard error
    spread = slopes[:, used] @ outcome.vm[np.ix_(used, used)] @ slopes[:, used].T
    dof = np.broadcast_to(outcome.dof, len(outcome.vm))[used]
    return wald_test(beta[lags] + rho * beta[own], spread, dof)
