"""From the one record of a fit to all of an estimator's attributes."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .. import _memory
from .._inputs.frames import packed_index, plain_labels
from .._inputs.regression import Regression
from .._inputs.user_model import rows_record
from .._linalg.basis import Design
from .._linalg.weights import Weights
from .._models.cells import in_rows, stacked
from .._models.completion import Completed, completed
from .._models.factored import Factored
from .._models.fit import Fit
from .._models.layout import by_period
from .._models.likelihood import gaussian
from .._models.structure import Structure
from .._scores.estimators import fit
from .._scores.wald import wald_test
from .._types import Array


class Labels(NamedTuple):
    """The estimators' arguments that shape the report alone."""

    vm: bool
    name_w: str | None
    name_ds: str | None


class Matrices(NamedTuple):
    """A fit's weights, as the user gave them. Equal ones are one object."""

    lags: tuple[Weights, ...]
    errors: tuple[Weights, ...]
    components: Weights | None  # the W of error components
    slx: Weights | None

    @property
    def distinct(self) -> list[Weights]:
        every = (*self.lags, *self.errors, self.components, self.slx)
        return [w for w in dict.fromkeys(every) if w is not None]


@dataclass(frozen=True, eq=False)
class Outcome:
    """A fit. Its theta and ``vm`` may run on past the structure's own parameters.

    Its log-likelihood is NaN if it has none. ``own`` has the attributes that only this
    kind of estimator has or sets otherwise, and ``lines`` adds to the summary's header.
    """

    title: str
    structure: Structure
    data: Regression
    fit: Fit
    vm: Array
    robust: str | None
    trace_error: float = 0.0
    components: Weights | None = None  # the W of error components
    own: dict[str, Any] = field(default_factory=dict)
    lines: Sequence[tuple[str, float]] = ()
    notes: Sequence[str] = ()
    alerts: Sequence[str] = ()
    errors_note: str = ""  # on its standard errors, if ``robust`` does not say it
    # Of each ratio's t law. They are finite if the errors are clustered by default.
    dof: Array | float = np.inf
    profiles: dict[int, Array] = field(default_factory=dict)  # as ``ridge.Profiles``

    @property
    def matrices(self) -> Matrices:
        model = self.structure
        lags, errors = model.lag.plain.weights, model.error.plain.weights
        return Matrices(lags, errors, self.components, self.data.slx)

    @property
    def has_likelihood(self) -> bool:
        return not np.isnan(self.fit.loglik)

    @property
    def is_maximum(self) -> bool:
        """Whether ratios of likelihoods hold: at a maximum, for independent errors."""
        is_plain = self.robust in (None, "classic", "qml")
        return self.has_likelihood and is_plain and bool(np.isinf(self.dof).all())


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


def attributes_of(outcome: Outcome, labels: Labels) -> dict[str, Any]:
    """All but the impacts and the summary, which read these."""
    return (
        _inputs(outcome, labels)
        | _estimates(outcome)
        | _residuals(outcome)
        | _measures(outcome)
        | outcome.own
    )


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


def _has_mu(structure: Structure) -> bool:
    return isinstance(structure.error, Factored) and structure.error.has_mu


def parameter_names(structure: Structure, data: Regression) -> list[str]:
    errors = structure.error.plain.weights[: structure.q - _has_mu(structure)]
    given = data.reader.names
    names = _labelled(f"W_{data.name_y}", structure.lag.plain.weights, given)
    return names + _labelled("lambda", errors, given) + ["mu"] * _has_mu(structure)


def _own_lags(data: Regression) -> list[tuple[Any, ...]] | None:
    """None if they are in several matrices, for which there are no impacts."""
    if any(w is not data.slx for w in data.own_lags):
        return None
    return [tuple(one) for own in data.own_lags.values() for one in own]


def _inputs(outcome: Outcome, labels: Labels) -> dict[str, Any]:
    structure, data, matrices = outcome.structure, outcome.data, outcome.matrices
    sample, names = data.sample, data.reader.names
    packed = {w: w.packed() for w in matrices.distinct}
    y = sample.y.values
    return {
        "title": outcome.title,
        "y": y,
        "x": in_rows(data.cells_x, sample.order),
        "n": len(y),
        "k": structure.design.k + structure.p,
        "mean_y": float(y.mean()),
        "std_y": float(y.std(ddof=1)),
        "case_weights": sample.precisions,
        "slx_lags": data.slx_lags,
        "name_y": data.name_y,
        "name_x": data.name_x + parameter_names(structure, data),
        "name_w": str(labels.name_w or ", ".join(names.values()) or "unknown"),
        "name_ds": str(labels.name_ds or "unknown"),
        "_name_case_weights": sample.name_precisions,
        "_family": structure.family,
        "_process": structure.process,
        "_chains": data.chains,
        "_own_lags": _own_lags(data),
        "_sources": data.sources,
        "_width": len(sample.x.names),
        "_headings": sample.x.headings,
        "_formula": None,
        "_derivatives": [tuple(own) for own in sample.x.derivatives],
        "_formula_variables": [tuple(own) for own in sample.x.variables],
        "_labels": None if sample.labels is None else packed_index(sample.labels),
        "_rows": rows_record(sample.kept, sample.dropped, is_cut=sample.is_cut),
        "_is_moved": data.reader.has_moved,
        "_weight_names": [names.get(w) for w in matrices.distinct],
        "_weights": [packed[w] for w in matrices.lags + matrices.errors],
        "_spread": matrices.components and packed[matrices.components],
        "_slx": matrices.slx and packed[matrices.slx],
    }


def _estimates(outcome: Outcome) -> dict[str, Any]:
    structure, result = outcome.structure, outcome.fit
    theta = result.theta[: structure.size]
    rho, lam, mu = np.split(
        theta.copy(), [structure.p, structure.size - _has_mu(structure)]
    )
    betas = np.concatenate([result.beta, theta])
    vm = outcome.vm[: len(betas), : len(betas)]
    with np.errstate(invalid="ignore"):
        errors = np.sqrt(vm.diagonal())
    errors[structure.design.k :][structure.on_boundary(theta)] = np.nan
    dof = np.broadcast_to(outcome.dof, len(betas)).astype(float)
    ratios = betas / errors
    for j, (along, values) in outcome.profiles.items():
        ratios[j] = -np.interp(0, values, along)
    return {
        "rho": rho,
        "lam": lam,
        "mu": mu,
        "betas": betas[:, None],
        "vm": vm,
        "std_err": errors,
        "z_stat": [
            (float(z), float(2 * special.stdtr(own, -abs(z))))
            for z, own in zip(ratios, dof, strict=True)
        ],
        "_dof": dof,
        "_profiles": outcome.profiles,
        "robust": outcome.robust,
        "trace_error": outcome.trace_error,
        "converged": result.converged,
        "rivals": result.rivals,
    }


def _completed(outcome: Outcome, mean: Array) -> Completed:
    model, data, sample = outcome.structure, outcome.data, outcome.data.sample
    rho, lam = model.split(outcome.fit.theta[: model.size])
    filters = model.lag.plain.operators(rho), model.error.plain.operators(lam)
    own = np.ones(len(sample.y.values))
    own = stacked(
        own if sample.precisions is None else sample.precisions, sample.order, 0
    )
    y, mean, precisions = (
        v.reshape(-1, model.units).T for v in (data.cells_y, mean, own)
    )
    return completed(y, mean, precisions, filters, data.layout.effects)


def _panel(outcome: Outcome, found: Completed) -> dict[str, Any] | None:
    """A panel's labels and effects."""
    data, panel = outcome.data, outcome.data.sample.panel
    if panel is None:
        return None
    frame, effects = panel.layout, data.layout.effects
    unit, time = found.unit.copy(), found.time
    if effects != panel.effects:  # the time effects are dummies
        time = np.append(0, outcome.fit.beta[1 - len(panel.periods) :])
        if frame.unit_effects:
            unit, time = unit + time.mean(), time - time.mean()
        elif "CONSTANT" in data.name_x:
            time = time + outcome.fit.beta[data.name_x.index("CONSTANT")]
    unit[(panel.order.reshape(-1, frame.units) < 0).all(axis=0)] = np.nan
    has_time = effects in ("time", "both")
    return {
        "layout": (frame.units, len(panel.periods), frame.unit_effects, has_time),
        "effects": panel.effects,
        "names": panel.names,
        "order": panel.order,
        "cells": panel.cells,
        "unit_labels": plain_labels(panel.units),
        "time_labels": plain_labels(panel.periods),
        "unit_effects": unit if frame.unit_effects else None,
        "time_effects": time if frame.time_effects else None,
        "removed": (found.unit + found.time[:, None]).ravel(),
    }


def _squared_correlation(y: Array, predicted: Array) -> float:
    if np.ptp(predicted) <= 1e-12 * np.abs(y).max():
        return 0.0
    return float(np.corrcoef(y.ravel(), predicted.ravel())[0, 1] ** 2)


def _residuals(outcome: Outcome) -> dict[str, Any]:
    """Residuals and predictions in the user's rows, and what fills the holes."""
    model, data, sample = outcome.structure, outcome.data, outcome.data.sample
    A = model.lag.plain.operators(outcome.fit.theta[: model.p])[0]
    mean = data.cells_x @ outcome.fit.beta
    found = _completed(outcome, mean)
    mean += (found.unit + found.time[:, None]).ravel()
    cells = (
        A.apply(found.y).T.ravel() - mean,
        by_period(A.solve, mean, model.units),
        data.layout.restore(outcome.fit.residuals),
    )
    u, reduced, e = (in_rows(own, sample.order)[:, None] for own in cells)
    y, is_hole = sample.y.values, sample.order < 0
    precisions = 1.0 if sample.precisions is None else sample.precisions
    holes = {"y": found.y.T.ravel()[is_hole], "x": data.cells_x[is_hole]}
    return {
        "u": u,
        "e_filtered": e,
        "predy": y - u,
        "predy_e": reduced,
        "e_pred": y - reduced,
        "sig2": float(e[:, 0] @ (precisions * e[:, 0]) / data.layout.size),
        "pr2": _squared_correlation(y, y - u),
        "pr2_e": _squared_correlation(y, reduced),
        "_panel": _panel(outcome, found),
        "_holes": holes if is_hole.any() else None,
    }


def _measures(outcome: Outcome) -> dict[str, Any]:
    """What rests on the likelihood."""
    structure, loglik = outcome.structure, outcome.fit.loglik
    parameters = structure.design.k + structure.size + (outcome.components is not None)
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
    design = outcome.structure.design
    lagged = [column for chain in outcome.data.chains.values() for column in chain[1:]]
    return Design(np.delete(design.x, lagged, axis=1)) if lagged else design


def _against_ols(outcome: Outcome) -> tuple[tuple[float, float], int]:
    structure, design = outcome.structure, _without_wx(outcome)
    regular = structure.size + structure.design.k - design.k
    df = regular + (outcome.components is not None)
    if not outcome.is_maximum:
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
        or data.slx is not structure.weights[0].plain
    ):
        return None
    design = _without_wx(outcome)
    lagged = structure.layout.lagged(structure.weights[0], design.basis)
    if structure.design.new_directions(lagged)[0]:
        return None  # some regressor's lag is missing, so the error model is not nested
    chains = [chain for chain in data.chains.values() if len(chain) > 1]
    if outcome.is_maximum:
        error = replace(
            structure, design=design, lag_weights=(), error_weights=structure.weights
        )
        ratio = max(0.0, 2 * float(outcome.fit.loglik - fit(error, data.y).loglik))
        return ratio, len(chains), float(special.chdtrc(len(chains), ratio))
    (own, lags), beta, (rho,) = (
        np.transpose(chains),
        outcome.fit.beta,
        outcome.fit.theta,
    )
    slopes, rows = np.zeros((len(chains), len(outcome.vm))), np.arange(len(chains))
    slopes[rows, own], slopes[rows, lags], slopes[:, -1] = rho, 1, beta[own]
    used = np.flatnonzero(slopes.any(axis=0))  # the others may have no standard error
    spread = slopes[:, used] @ outcome.vm[np.ix_(used, used)] @ slopes[:, used].T
    dof = np.broadcast_to(outcome.dof, len(outcome.vm))[used]
    return wald_test(beta[lags] + rho * beta[own], spread, dof)
