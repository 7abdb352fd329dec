"""Check that a re-fit gives the estimates of the model that the user holds."""

from dataclasses import replace

import numpy as np

from .._scores.instrumental import coefficients
from .._types import Array
from .methods import Gmm
from .problem import Problem
from .record import Fitted

# spreg's optimizers stop near 1e-5. A gap of this much, in a parameter's scale or in
# the residuals', is another estimate.
_SAME = 2e-3


def _gap(fitted: Fitted, problem: Problem, theta: Array, slopes: Array) -> float:
    moved = np.concatenate([fitted.estimates.beta, fitted.estimates.gamma]) - slopes
    k, variation = problem.design.k, np.linalg.norm(problem.design.residuals(problem.y))
    change = problem.design.x @ moved[:k]
    if problem.endogenous is not None:
        change = change + problem.endogenous @ moved[k:]
    for w, shift in zip(
        problem.lag_weights, fitted.estimates.rho - theta[: problem.p], strict=False
    ):
        change = change + shift * problem.layout.centre(w @ problem.y)
    gaps = np.abs((fitted.estimates.theta - theta) / problem.null.scale)
    return float(
        np.nan_to_num(max(np.linalg.norm(change) / variation, *gaps, 0), nan=np.inf)
    )


def refit_gap(fitted: Fitted, problem: Problem, theta: Array, slopes: Array) -> str:
    """How the model's estimates differ from these, in words, if they do."""
    if _gap(fitted, problem, theta, slopes) <= _SAME:
        return ""
    aim = (
        "a re-fit by its estimator"
        if fitted.method.estimator == "gm"
        else "the likelihood's maximum"
    )
    values = ", ".join(f"{value:.4f}" for value in theta)
    found = f", which has the spatial parameters ({values})" if len(theta) else ""
    gap = f"The {fitted.name} estimates are not those of {aim}{found}."
    if not (len(theta) or fitted.method.departure):
        gap += (
            " spreg loses digits when regressors are nearly collinear, as raw powers "
            "of years or coordinates are: centre and scale such columns."
        )
    return f"{gap} {fitted.method.departure}".strip()


def own_recipe(fitted: Fitted, problem: Problem) -> tuple[Problem, str]:
    """The problem with the GM estimator that gives its estimates, and any gap."""
    trials = []
    assert isinstance(fitted.method, Gmm)
    for recipe in fitted.method.recipes:
        trial = replace(problem, recipe=recipe)
        found = trial.instrumental.fit(trial.data)
        slopes = coefficients(trial.instrumental, found)[
            0, : len(fitted.estimates.beta) + len(fitted.estimates.gamma)
        ]
        trials.append((trial, found.theta[0], slopes))
    gaps = [_gap(fitted, *trial) for trial in trials]
    # The first is spreg's default, and stays unless another is clearly nearer.
    best = trials[int(np.argmin(gaps)) if gaps[0] > 3 * min(gaps) + 2e-5 else 0]
    return best[0], refit_gap(fitted, *best)
