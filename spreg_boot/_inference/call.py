"""Bias-corrected estimates, with bootstrap intervals for them and for their impacts."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._bootstrap.draws import WILD
from .._estimators.base import effect_names
from .._exceptions import BootstrapWarning, UnsupportedModelError, warn
from .._inputs import options
from .._inputs.budget import refit_values, workers_within
from .._inputs.own_fit import own_recipe, refit_gap
from .._inputs.problem import Problem, problem_from, read_problem
from .._inputs.spreg_models import read_model
from .._inputs.user_model import UserModel
from .._linalg.threads import blas_for
from .._linalg.weights import Weights, releasing
from .._models.impacts import IMPACT_KINDS, Effects, Impacts
from .._models.layout import by_period
from .._render import text
from .._scores.absorption import absorbed
from .._scores.estimators import fit
from .._scores.level import LEVEL_ADVICE, level_matters
from .._types import Array
from . import fieller
from .estimates import (
    Estimation,
    InstrumentalEstimation,
    LikelihoodEstimation,
    Round,
    corrected_by,
    two_rounds,
)
from .result import Inference, Studentized

_TROUBLE = 0.05  # more draws than this at the edge, or failed, bring a warning


@releasing
def bootstrap(
    model: Any,
    w: Any = None,
    B: int = 699,
    *,
    w_error: Any = None,
    level: float = 0.95,
    resampling: str | None = None,
    q: Any = None,
    seed: int | np.random.Generator | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    attach: bool = True,
) -> Inference:
    """Correct a model's estimates for bias, and give them and its impacts intervals.

    Every draw is refitted by the model's own estimator. B draws from the estimates give
    standard errors and a first correction. B more from the values so corrected give the
    bias, bootstrap-t intervals, p-values and Wald tests.

    Parameters
    ----------
    model : fitted model
        `ML_SARAR` or `ML_MESS`, or one of spreg's ML, GM, two-stage or fixed-effects
        models that `diagnostics` takes.
    w : weights, optional
        Those that a spreg model was fitted with. Our own fits hold theirs.
    B : int
        Bootstrap draws in each of the two rounds.
    w_error : weights, optional
        As in `diagnostics`.
    level : float
        The intervals' confidence level.
    resampling : {"rademacher", "mammen", "iid", "normal"}, optional
        By default ``"rademacher"``, with sandwich standard errors in the t ratios. That
        is valid under heteroskedasticity wherever the estimator is, and under serial
        correlation within a panel's units.
    q : array, optional
        As in `diagnostics`.
    seed, n_jobs, progress, attach
        As in `diagnostics`.

    Returns
    -------
    Inference

    Warns
    -----
    BootstrapWarning
        If many draws failed or reached the edge of the stable region, or the model is
        one whose bias the bootstrap cannot be trusted to remove.

    Examples
    --------
    >>> import spreg_boot
    >>> y, x, w = spreg_boot.load_columbus()
    >>> boot = spreg_boot.bootstrap(spreg_boot.ML_SARAR(y, x, w, []), seed=0)
    >>> rho = boot.to_frame().loc["W_CRIME"]
    >>> bool(rho["lower"] < rho["estimate"] < rho["corrected"] < rho["upper"])
    True
    >>> bool(boot.impacts().loc[("INC", "indirect"), "upper"] < 0)
    True
    """
    settings = options.settings(B, resampling, seed, n_jobs, progress, least=1)
    level = options.level(level, settings.B, 2)
    options.flag("attach", attach)
    user = read_model(model)
    problem = _read(user, w, w_error, q)
    impacts, variables, notes = _impacts(user, problem)
    size = len(user.beta) + len(user.gamma) + len(user.theta)
    most = workers_within(
        12 * settings.B * size**2,
        refit_values(problem, settings.B, "links"),
        "Lower B, or fit fewer coefficients: each draw keeps their covariance.",
    )
    kind = settings.resampling or "rademacher"
    with blas_for(problem.dense_size):
        estimation, alerts = _estimation(user, problem, kind)
        estimates, covariance = estimation.observed
        if not np.isfinite(covariance).all():
            raise ValueError(
                "The model's parameters are not all identified, so they have no "
                "standard errors to bootstrap."
            )
        first, second = two_rounds(estimation, replace(settings, most_workers=most))
        corrected, share = corrected_by(estimation, second)
        effects = (
            None if impacts is None else _effects(impacts, estimation, first, second)
        )

    assert second.covariances is not None
    errors = np.sqrt(np.abs(np.diagonal(second.covariances, axis1=1, axis2=2)))
    coefficients = Studentized(
        estimates,
        np.sqrt(covariance.diagonal()),
        corrected,
        first.estimates,
        (second.estimates - second.truth) / errors,
    )
    lost = [np.isnan(first.estimates).any(axis=1), np.isnan(errors).any(axis=1)]
    edge = [first.on_edge, second.on_edge]
    failed = sum(int((a & ~b).sum()) for a, b in zip(lost, edge, strict=True))
    on_edge = sum(int(b.sum()) for b in edge)
    if failed or on_edge:
        message = (
            f"Of {2 * settings.B} draws, {failed} failed and {on_edge} ended on or "
            "past the edge of the stable region. Those without an estimate are left "
            "out."
        )
        if failed + on_edge > 2 * settings.B * _TROUBLE:
            alerts.append(message)
        else:
            notes.append(message)
    if share < 1:
        alerts.append(
            f"Only {share:.0%} of the bias is corrected, since the rest would leave "
            "the stable region."
        )
    if problem.layout.is_panel and kind in WILD:
        notes.append("Draws and t ratios allow for serial correlation within units.")
    for message in alerts:
        warn(message, BootstrapWarning)

    result = Inference(
        user.names[:size],
        coefficients,
        (covariance, second.estimates - second.truth, second.covariances),
        variables,
        effects,
        bounds=_bounds(estimation, coefficients),
        facts=_facts(model, user),
        level=level,
        B=settings.B,
        seed=settings.seed,
        resampling=kind,
        failed=failed,
        on_edge=on_edge,
        notes=notes + alerts,
    )
    if attach:
        text.attach(model, result.summary)
    return result


def _read(user: UserModel, w: Any, w_error: Any, q: Any) -> Problem:
    if user.whitened is not None:
        raise UnsupportedModelError(
            "ML_SEC cannot be bootstrapped: its residuals do not separate its two "
            "errors. It has conf_int(), impacts() with delta-method errors, "
            "robust='qml', variance_ratio_interval() and predict(), and "
            "diagnostics(tests='sec') tests its components after the model without "
            "them."
        )
    if w is None and user.weights is not None:
        return problem_from(user, *user.weights[:2], q=q)
    if w is None and w_error is None:
        if len(user.theta) or user.is_wx.any():
            raise TypeError(
                f"spreg's {user.name} does not keep its weights. Pass them as w."
            )
        return problem_from(user, (), (), q=q)
    return read_problem(user, [] if w is None else w, w_error, q=q)


def _estimation(
    user: UserModel, problem: Problem, kind: str
) -> tuple[Estimation, list[str]]:
    """The model as our own estimator refits it, which must give its own estimates."""
    structure, alerts = problem.null, []
    estimation: Estimation
    if user.estimator == "gm":
        problem.check_resampling(kind)
        problem, gap = own_recipe(user, problem)
        estimation = InstrumentalEstimation(problem)
        if not gap and not problem.instrumental.inside(user.theta[None])[0]:
            raise ValueError(
                f"The {user.name} estimates lie on or outside the edge of the stable "
                "region, so no sample can be drawn from them. Fit the model by "
                "ML_SARAR."
            )
    else:
        result = fit(structure, problem.y, estimator=user.estimator)
        if not result.converged:
            raise ValueError(
                "The model's fit did not converge, so it cannot be bootstrapped."
            )
        gap = refit_gap(user, problem, result.theta, result.beta)
        errors = "het" if kind in WILD and user.estimator == "qml" else user.robust
        estimation = LikelihoodEstimation(
            structure, problem.y, result, user.estimator, errors
        )
        if user.estimator == "het_opg" and level_matters(
            structure, result.theta, problem.y
        ):
            alerts.append(LEVEL_ADVICE)
        if result.rivals:
            alerts.append(
                "The likelihood has a close second mode. Draws may jump between the "
                "two, and one interval cannot describe that."
            )
        if absorbed(structure, problem.y):
            alerts.append(
                "The regressors absorb much of what the weights link. The spatial "
                "estimates are so biased that a correction removes only part of it."
            )
    if gap:
        raise UnsupportedModelError(
            f"{gap} So its draws cannot be refitted as it was. Fit the model with "
            "ML_SARAR, or with another of spreg's estimators."
        )
    return estimation, alerts


def _chains(user: UserModel, slx: Weights | None) -> list[list[int]] | None:
    """Each regressor's columns x, W x, ... in a spreg model. None if one is amiss."""
    x, left = user.x, set(np.flatnonzero(user.is_wx).tolist())
    periods = x.reshape(-1, user.layout.units, x.shape[1])
    varies = np.ptp(periods, axis=1).any(axis=0)
    chains = [[j] for j in np.flatnonzero(varies & ~user.is_wx).tolist()]
    for chain in chains:
        while slx and left:
            lagged = by_period(slx.__matmul__, x[:, chain[-1]], slx.n)
            gaps = {j: np.linalg.norm(x[:, j] - lagged) for j in left}
            nearest = min(gaps, key=gaps.__getitem__)
            if gaps[nearest] > 1e-5 * np.linalg.norm(lagged):
                break
            chain.append(nearest)
            left.remove(nearest)
    endogenous = [[x.shape[1] + j] for j in range(len(user.gamma))]
    return None if left else chains + endogenous


def _impacts(
    user: UserModel, problem: Problem
) -> tuple[Impacts | None, list[str], list[str]]:
    """The model's impacts and their variables, or a note on why it has none."""
    if user.has_regimes:
        return None, [], ["There are no impacts, since they differ between regimes."]
    slx, chains = user.weights[2] if user.weights else None, user.chains
    if chains is None:
        slx = next(iter(problem.weights), None) if user.is_wx.any() else None
        if (chains := _chains(user, slx)) is None:
            return (
                None,
                [],
                ["There are no impacts, since w did not make the model's WX terms."],
            )
    first = len(user.beta) + len(user.gamma)
    impacts = Impacts(
        problem.null.lag, slx, chains, list(range(first, first + problem.p))
    )
    return impacts, [user.names[chain[0]] for chain in chains], []


def _effects(
    impacts: Impacts, estimation: Estimation, first: Round, second: Round
) -> Studentized:
    estimates, covariance = estimation.observed
    typical = estimates[impacts.lags]

    def at(coefficients: Array, covariances: Array | None) -> Effects:
        """Flattened, and NaN for the draws that failed or are not stable."""
        usable: Any = np.isfinite(coefficients).all(axis=1)
        usable[usable] = impacts.lag.stable(coefficients[usable][:, impacts.lags])
        shape = len(coefficients), len(IMPACT_KINDS) * len(impacts.chains)
        found = Effects(*(np.full(s, np.nan) for s in (shape, shape, (*shape, 2))))
        if usable.any():
            own = None if covariances is None else covariances[usable]
            parts = impacts(coefficients[usable], own, typical)
            for whole, part in zip(found, parts, strict=True):
                whole[usable] = part.reshape(len(part), *whole.shape[1:])
        return found

    # Both rows are found in one way, so that their difference has no error of its own.
    (value, truth), (error, _), (own_moments, _) = at(
        np.array([estimates, second.truth]), np.array([covariance] * 2)
    )
    draws = at(first.estimates, None).values
    values, errors, multiplier_moments = at(second.estimates, second.covariances)
    ratios = fieller.ratio(values - truth, errors, multiplier_moments)
    bias = np.nanmean(values, axis=0) - truth
    return Studentized(value, error, value - bias, draws, ratios, own_moments)


def _bounds(estimation: Estimation, parts: Studentized) -> Array:
    """Where the interval of a filter's only parameter must end, (size, 2)."""
    size, structure = len(parts.estimate), estimation.structure
    bounds, theta = (
        np.tile([-np.inf, np.inf], (size, 1)),
        estimation.theta(parts.estimate),
    )
    for j in range(structure.size):
        part = structure.lag if j < structure.p else structure.error
        place = size - structure.size + j
        ratios = parts.ratios[:, place]
        if part.order == 1 and np.isfinite(ratios).any():
            for side, extreme in enumerate((np.nanmax(ratios), np.nanmin(ratios))):
                far = theta.copy()
                far[j] -= extreme * parts.error[place]
                if not structure.stable(far[None])[0]:
                    bounds[place, side] = structure.pull_in(theta, far)[j]
    return bounds


def _facts(model: Any, user: UserModel) -> dict[str, Any]:
    facts: dict[str, Any] = {
        "model": user.name,
        "name_y": user.name_y,
        "N": len(user.y),
        "effects": effect_names(
            user.panel["effects"] if user.panel else user.layout.effects
        ),
    }
    facts["spatial"] = len(user.theta)
    if hasattr(model, "logll"):
        facts["ll"] = float(np.ravel(model.logll)[0])
    return facts
