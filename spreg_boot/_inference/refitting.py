"""The bootstrap that refits the model to every draw, and what it has to remark on."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._bootstrap.draws import WILD
from .._bootstrap.pvalues import ALPHA
from .._bootstrap.run import Settings
from .._estimators.doubts import AS_LIKELY
from .._exceptions import UnsupportedModelError
from .._fitted.own_fit import own_recipe, refit_gap
from .._fitted.problem import Problem
from .._fitted.record import Fitted
from .._inputs.frames import listed
from .._models.fit import why_unconverged
from .._models.impacts import Impacts
from .._scores.estimators import Fitter
from .._scores.generators import is_small
from .._scores.level import LEVEL_ADVICE, level_matters
from .._types import Array
from .adjusted import AdjustedEstimation, adjusted_estimation, long_run_of
from .effects import effects_of, totals_in_words
from .estimates import (
    Estimation,
    InstrumentalEstimation,
    LikelihoodEstimation,
    Mode,
    ProfileEstimation,
    Round,
    corrected_by,
    two_rounds,
)
from .studentized import Studentized, with_steady_errors


@dataclass
class Findings:
    """What a bootstrap gives an ``Inference``. ``alerts`` also deserve a warning."""

    coefficients: Studentized
    wald: tuple[
        Array, Array, Array
    ]  # the covariance; the draws' errors and covariances
    effects: Studentized | None
    bounds: Array  # (size, 2): where each interval must end
    innovations: Array  # the residuals that the draws take for independent
    long_run: Studentized | None = None  # a dynamic panel's impacts, if it has them
    failed: int = 0
    on_edge: int = 0
    notes: list[str] = field(default_factory=list)
    alerts: list[str] = field(default_factory=list)
    facts: dict[str, Any] = field(default_factory=dict)


def _check_same(gap: str) -> None:
    if gap:
        raise UnsupportedModelError(
            f"{gap} So its draws cannot be refitted as it was. Fit the model with "
            "another of spreg's estimators or, if it has no instruments, with ML_SARAR."
        )


def _instrumental(fitted: Fitted, problem: Problem, kind: str) -> Estimation:
    problem.check_resampling(kind)
    problem, gap = own_recipe(fitted, problem)
    _check_same(gap)
    if not problem.instrumental.inside(fitted.estimates.theta[None])[0]:
        raise ValueError(
            f"The {fitted.name} estimates lie on or outside the edge of the stable "
            "region, so no sample can be drawn from them. Fit the model by ML_SARAR."
        )
    return InstrumentalEstimation(problem)


def _estimation(
    fitted: Fitted, problem: Problem, kind: str
) -> tuple[Estimation, list[str], list[str]]:
    """The model as our own estimator refits it, with notes and alerts."""
    if fitted.method.estimator == "gm":
        return _instrumental(fitted, problem, kind), [], []
    if fitted.method.estimator == "adjusted":
        return adjusted_estimation(fitted, problem), [], []
    structure, y, notes, alerts = problem.null, problem.y, [], []
    estimator = "qml" if structure.process else fitted.method.estimator
    fitter = Fitter(structure, y)
    if not (result := fitter(estimator)).converged:
        raise ValueError(
            "The model cannot be bootstrapped. "
            + why_unconverged(structure, result.theta, fitted.names)
        )
    if estimator == fitted.method.estimator:
        _check_same(refit_gap(fitted, problem, result.theta, result.beta))
    else:
        notes.append(
            "With these errors the estimates and draws are those of QML, whose bias "
            "under unequal variances the wild draws correct."
        )
    if estimator == "het_opg" and level_matters(structure, result.theta, y):
        alerts.append(LEVEL_ADVICE)
    # The robust estimator starts from the likelihood's best mode, and so has its
    # rivals.
    result = replace(result, loglik=fitter().loglik, rivals=fitter().rivals)
    errors = None if fitted.method.robust == "classic" else fitted.method.robust
    errors = "het" if kind in WILD and estimator == "qml" else errors
    # GNS has a flat ridge, on which the sandwich is singular wherever rho meets lam. On
    # a large map, following it across the draws would cost twenty times the rest.
    has_ridge = (
        structure.is_first_order and structure.size == 2 and fitted.data.is_wx.any()
    )
    is_costly = has_ridge and estimator == "qml" and not is_small(structure)
    way = ProfileEstimation if structure.process or is_costly else LikelihoodEstimation
    return way(structure, y, result, estimator, errors), notes, alerts


def _bounds(estimation: Estimation, parts: Studentized) -> Array:
    """Where the interval of a filter's only parameter must end, (size, 2)."""
    size, structure = len(parts.estimate), estimation.structure
    bounds = np.tile([-np.inf, np.inf], (size, 1))
    theta = estimation.theta(parts.estimate)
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


def standard_errors(covariances: Any) -> Array:
    return np.sqrt(np.abs(np.diagonal(covariances, axis1=-2, axis2=-1)))


def _rescaled(covariance: Array, draws: Round) -> tuple[Array, Round]:
    """Covariances in whose units the t ratios have a variance of one.

    No interval changes, but the Wald test's asymptotic p-value becomes meaningful.
    """
    ratios = (draws.estimates - draws.truth) / standard_errors(draws.covariances)
    deviations = np.maximum(np.nanstd(ratios, axis=0), 1e-12)
    factors = np.outer(deviations, deviations)
    return covariance * factors, draws._replace(covariances=draws.covariances * factors)


def _remark(found: Findings, message: str, share: float) -> None:
    """A warning if so many draws could move an interval's end past them all."""
    (found.alerts if share > ALPHA else found.notes).append(message)


def count_failures(found: Findings, rounds: tuple[Round, ...]) -> None:
    for one in rounds:
        is_lost = np.isnan(one.estimates).any(axis=1) & (one.modes != Mode.LOST)
        if one.covariances is not None:
            is_lost |= np.isnan(standard_errors(one.covariances)).any(axis=1)
        found.failed += int((is_lost & ~one.on_edge).sum())
        found.on_edge += int(one.on_edge.sum())
    if count := found.failed + found.on_edge:
        total = len(rounds) * len(rounds[0].estimates)
        message = (
            f"Of {total} draws, {found.failed} failed and {found.on_edge} ended on or "
            "past the edge of the stable region. Those without an estimate are left "
            "out."
        )
        _remark(found, message, count / total)


def _describe_modes(
    found: Findings,
    estimation: Estimation,
    rounds: tuple[Round, Round],
    impacts: Impacts | None,
    names: list[str],
) -> None:
    marks = np.concatenate([one.modes for one in rounds])
    share, lost = np.mean(marks != Mode.HIGHEST), np.mean(marks == Mode.LOST)
    draws = (
        "Each draw is refitted at the mode that generated it, so the draws "
        f"describe that mode alone. Another mode was higher in {share:.0%} of the draws"
    )
    draws += f", and the {lost:.0%} that had no other are left out." if lost else "."
    if not (isinstance(estimation, LikelihoodEstimation) and estimation.other_modes):
        if share >= 0.005:
            _remark(found, draws, float(share))
        return
    fit, y = estimation.fit, estimation.y
    theta, loglik = fit.rivals[0]
    others = [estimation.structure.coefficients_at(own, y) for own, _ in fit.rivals]
    spatial = zip(names[-len(theta) :], theta, strict=True)
    message = (
        f"The likelihood has a close second mode, {fit.loglik - loglik:.2f} "
        f"lower, at {listed(f'{name} = {value:.3f}' for name, value in spatial)}."
    )
    if impacts is not None and impacts.variables.names:
        message += f" Its total impacts are: {totals_in_words(impacts, others[0], 12)}."
    if count := sum(fit.loglik - height < AS_LIKELY for _, height in fit.rivals):
        found.facts["rivals"] = others[:count]
        message += " The intervals reach its estimates too."
    found.alerts.append(f"{message} {draws}")


def by_refitting(
    fitted: Fitted, problem: Problem, impacts: Impacts | None, settings: Settings
) -> Findings:
    """Two rounds of draws, each refitted by the model's own estimator."""
    kind = settings.resampling or "rademacher"
    estimation, notes, alerts = _estimation(fitted, problem, kind)
    estimates, covariance = estimation.observed
    if not np.isfinite(covariance).all():
        raise ValueError(
            "The model's parameters are not all identified, so they have no standard "
            "errors to bootstrap."
        )
    first, second = two_rounds(estimation, settings)
    if estimation.is_rough:
        covariance, second = _rescaled(covariance, second)
    corrected, share = corrected_by(estimation, second)
    assert second.covariances is not None
    error, gaps = standard_errors(covariance), second.estimates - second.truth
    ratios = gaps / standard_errors(second.covariances)
    # Such ratios turn the bootstrap-t interval into the draws' own percentiles.
    irregular = slice(len(error) - estimation.irregular, None)
    ratios[:, irregular] = ((estimates - first.estimates) / error)[:, irregular]
    coefficients = Studentized(estimates, error, corrected, first.estimates, ratios)
    effects = None
    if impacts is not None:
        effects = effects_of(impacts, (estimates, covariance), first, second)
        effects = with_steady_errors(effects, first.is_fitted)
    found = Findings(
        coefficients,
        (covariance, gaps, second.covariances),
        effects,
        _bounds(estimation, coefficients),
        estimation.innovations,
        notes=notes,
        alerts=alerts,
        facts={"irregular": estimation.irregular},
    )
    if isinstance(estimation, AdjustedEstimation):
        found.long_run = long_run_of(estimation, (estimates, covariance), first, second)
    _describe_modes(found, estimation, (first, second), impacts, fitted.names)
    count_failures(found, (first, second))
    if share < 1:
        found.alerts.append(
            f"Only {share:.0%} of the bias is corrected, since the rest would leave "
            "the stable region."
        )
    if estimation.irregular:
        found.notes.append(
            "The error parameters may lie on a boundary, so they have percentile "
            "intervals, and no correction or p-value. To test them, call compare."
        )
    is_by_unit = kind in WILD and fitted.features.allow("periods apart")
    if is_by_unit and not problem.layout.supports("one map"):
        found.notes.append(
            "Draws and t ratios allow for serial correlation within units."
        )
    return found
