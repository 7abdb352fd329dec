"""Bias-corrected estimates, with bootstrap intervals for them and for their impacts."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._estimators.base import effect_names
from .._exceptions import BootstrapWarning, UnsupportedModelError, warn
from .._inputs import options
from .._inputs.budget import refit_values, workers_within
from .._inputs.panel_checks import cautions_of
from .._inputs.problem import Problem, problem_from, read_problem
from .._inputs.spreg_models import read_model
from .._inputs.user_model import UserModel
from .._linalg.threads import blas_for
from .._linalg.weights import releasing
from .._models.impacts import Impacts
from .._render import text
from .dependence import contradicts_independence, under_far_errors
from .effects import impacts_of
from .refitting import Findings, by_refitting
from .result import Inference


@releasing
def bootstrap(
    model: Any,
    w: Any = None,
    B: int = 699,
    *,
    w_error: Any = None,
    dependence: str | None = None,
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

    OLS, SLX and plain fixed-effects fits have no bias to correct. Given weights, their
    intervals allow for spatially correlated errors, with no bandwidth to choose.

    Parameters
    ----------
    model : fitted model
        `ML_SARAR` or `ML_MESS`, or one of spreg's ML, GM, two-stage or fixed-effects
        models that `diagnostics` takes.
    w : weights, optional
        Those that a spreg model was fitted with. Our own fits hold theirs. After OLS,
        those that say which units are neighbours.
    B : int
        Bootstrap draws in each of the two rounds.
    w_error : weights, optional
        As in `diagnostics`.
    dependence : {"far", "none"}, optional
        For models with no spatial parameter. ``"far"`` guards against the worst far
        errors that the data allow, and is the default if the call or the fit has
        weights. ``"none"`` takes the errors as independent across units.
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
        If many draws failed or reached the edge of the stable region; the likelihood
        has a second mode; the bias cannot be removed; residuals that the draws take as
        independent are not; or no interval for OLS can be trusted, as when y and x
        share a trend.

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

    To keep OLS:

    >>> import spreg
    >>> spreg_boot.bootstrap(spreg.OLS(y, x), w, seed=0).dependence
    'far'
    """
    settings = options.settings(B, resampling, seed, n_jobs, progress, least=1)
    level = options.level(level, settings.B, 2)
    options.flag("attach", attach)
    user, problem = _read(read_model(model), w, w_error, q)
    dependence = _dependence(user, problem, dependence)
    impacts, notes = impacts_of(user, problem)
    size = len(user.beta) + len(user.gamma) + len(user.theta)
    most = workers_within(
        12 * settings.B * size**2,
        refit_values(problem, settings.B, "traces" if problem.process else "links"),
        "Lower B, or fit fewer coefficients: each draw keeps their covariance.",
    )
    with blas_for(problem.dense_size):
        found = by_refitting(
            user, problem, impacts, replace(settings, most_workers=most)
        )
        if dependence == "far":
            found = under_far_errors(
                found, problem, user.names, impacts, settings, level
            )
        else:
            _remark_on_independence(found, problem, dependence)
    found.facts["dependence"] = dependence
    found.notes = notes + found.notes + cautions_of(user, problem.weights)
    found.facts |= _facts(model, user, impacts)
    for message in found.alerts:
        warn(message, BootstrapWarning)
    variables = impacts.variables.names if impacts else []
    result = Inference(user.names[:size], variables, found, settings, level)
    if attach:
        text.attach(model, result.summary)
    return result


def _read(user: UserModel, w: Any, w_error: Any, q: Any) -> tuple[UserModel, Problem]:
    if user.whitened is not None:
        raise UnsupportedModelError(
            "ML_SEC cannot be bootstrapped: its residuals do not separate its two "
            "errors. It has conf_int(), impacts() with delta-method errors, "
            "robust='qml', variance_ratio_interval() and predict(), and "
            "diagnostics(tests='sec') tests its components after the model without "
            "them."
        )
    if w is None and user.weights is not None:
        lags, errors, slx = user.weights
        if w_error is not None and not lags + errors:
            return read_problem(user, [], w_error, q=q)
        if slx and not lags + errors and (slx.row_sum or not user.layout.is_centred):
            errors = (slx,)
        return user, problem_from(user, lags, errors, q=q)
    if w is None and w_error is None:
        if len(user.theta) or user.is_wx.any():
            raise TypeError(
                f"spreg's {user.name} does not keep its weights. Pass them as w."
            )
        return user, problem_from(user, (), (), q=q)
    return read_problem(user, [] if w is None else w, w_error, q=q)


def _dependence(user: UserModel, problem: Problem, chosen: Any) -> str | None:
    """What is assumed of the errors. None if the model says that itself."""
    chosen = options.choice("dependence", chosen, (None, "far", "none"))
    if not problem.is_linear or problem.endogenous is not None:
        if chosen == "far":
            raise ValueError(
                "dependence='far' is for OLS, SLX and plain fixed-effects fits, and "
                f"this {user.name} has a spatial parameter or an endogenous regressor. "
                "Fit ML_SARAR with errors='far', or one of spreg's GM error models."
            )
        return None
    if chosen == "far" and not problem.weights:
        raise ValueError("dependence='far' needs weights to say who is near. Pass w.")
    return chosen or ("far" if problem.weights else "none")


def _remark_on_independence(
    found: Findings, problem: Problem, dependence: str | None
) -> None:
    is_wrong = contradicts_independence(problem, found.innovations)
    if dependence is None and is_wrong:
        found.alerts.append(
            "The draws take this model's innovations as independent across units, but "
            "those of neighbours are correlated, so the intervals may be far too "
            "short. Call diagnostics to see which term is missing, and fit a model "
            "that has it."
        )
    elif dependence is not None or not problem.weights:
        note = "The errors are taken as independent across units."
        if is_wrong:
            note += " The residuals contradict that: leave out dependence='none'."
        elif dependence and not problem.weights:
            note += " To allow for spatial correlation, pass the weights as w."
        found.notes.append(note)


def _facts(model: Any, user: UserModel, impacts: Impacts | None) -> dict[str, Any]:
    """What the tables say of the model."""
    effects = user.panel["effects"] if user.panel else user.layout.effects
    facts = {
        "model": user.name,
        "title": str(getattr(model, "title", "")).strip().partition("\n")[0],
        "name_y": user.name_y,
        "N": len(user.y),
        "panel": user.layout.describe(),
        "effects": effect_names(effects),
        "spatial": len(user.theta),
        "hidden": impacts.variables.hidden if impacts else [],
        "derived": [name for name, _ in user.derivatives],
    }
    if hasattr(model, "logll"):
        facts["ll"] = float(np.ravel(model.logll)[0])
    return facts
