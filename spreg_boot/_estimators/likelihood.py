"""The fit of a static model by its likelihood, or by least squares."""

from dataclasses import replace

import numpy as np

from .._fitted.methods import Method
from .._inputs.arrays import check_imperfect
from .._linalg.basis import Design
from .._models.fit import Fit, log_likelihood
from .._models.structure import Structure
from .._scores.clustered import clustered_by_unit
from .._scores.covariance import covariance
from .._scores.estimators import Fitter
from .._scores.hypothesis import FINE_LINK_TOLERANCE
from .._scores.implicit import probes_at
from .._scores.level import LEVEL_ADVICE, level_matters
from .._scores.scorer import Scorer
from .._types import Array
from .doubts import checked, if_cancelling
from .few_units import for_few_units, with_t_law
from .holes import too_few_left, with_holes
from .regression import Regression
from .results import Outcome

_ARBITRARY_ROOT = (
    "The likelihood's search, where the robust estimator starts, did not converge. So "
    "these estimates may be one of several roots. Fit fewer spatial terms."
)


def covariance_of(
    model: Structure, result: Fit, y: Array, robust: str | None
) -> tuple[Array, float]:
    """The covariance of (beta, theta), and the relative error of its traces.

    With ``robust=None`` it is the classic one, also in a panel.
    """
    needs_links = robust not in (None, "qml")
    probes = probes_at(
        model, result.theta, link_error=FINE_LINK_TOLERANCE if needs_links else None
    )
    whole = needs_links and probes.near is None
    scorer = Scorer(model, result.theta, whole=whole, probes=probes)
    return covariance(scorer, scorer.observe(y[:, None]), robust)[0], probes.error


def fit_static(title: str, regression: Regression, robust: str | None) -> Outcome:
    """Holes leave no likelihood. ``title`` gains the name of the method that serves."""
    data, _, model, y, *_ = regression
    layout, method = data.layout, Method(robust=robust)
    has_likelihood = layout.supports("likelihood")
    if model.size and not has_likelihood:
        return with_holes(f"ADJUSTED SCORE {title}", regression, robust)
    if model.lag.is_linear and model.p:
        lagged = np.column_stack([layout.centre(w @ y) for w in model.lag_weights])
        rest = Design(model.design.residuals(lagged))
        check_imperfect(y, rest.residuals(model.design.residuals(y)))
    fitter = Fitter(model, y)
    result = fitter(method.estimator)
    check_imperfect(y, result.residuals)
    loglik = log_likelihood(model, result) if has_likelihood else np.nan
    clustered, dof = None, np.array(np.inf)
    if data.panel and robust is None:
        clustered = clustered_by_unit(model, result.theta, y)
        vm, dof, _, trace_error, _ = clustered
    else:
        kind = None if robust == "classic" else robust
        vm, trace_error = covariance_of(model, result, y, kind)
    is_noisy = robust == "het_opg" and level_matters(model, fitter().theta, y)
    alerts = [LEVEL_ADVICE] * is_noisy + too_few_left(data)
    if result.converged and fitter.has_run_away():
        alerts.append(_ARBITRARY_ROOT)
    title = f"{'MAXIMUM LIKELIHOOD' if has_likelihood else 'LEAST SQUARES'} {title}"
    # A robust estimator starts from the likelihood's best mode, and so has its rivals.
    result = replace(result, loglik=loglik, rivals=fitter().rivals)
    outcome = Outcome(title, regression, method, result, vm, trace_error)
    outcome = checked(replace(outcome, alerts=alerts, dof=dof), clustered)
    if robust in ("het", "het_opg"):
        outcome = for_few_units(outcome)
        outcome = with_t_law(outcome) if data.panel else outcome
    return if_cancelling(outcome, fitter().loglik)
