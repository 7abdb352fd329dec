"""Check that a re-fit gives the estimates of the model that the user holds."""

from dataclasses import replace

import numpy as np

from .._scores.instrumental import coefficients
from .._types import Array
from .problem import Problem
from .user_model import UserModel

# spreg's optimizers stop near 1e-5. A gap of this much, in a parameter's scale or in
# the residuals', is another estimate.
_SAME = 2e-3


def _gap(user: UserModel, problem: Problem, theta: Array, slopes: Array) -> float:
    moved = np.concatenate([user.beta, user.gamma]) - slopes
    k, variation = problem.design.k, np.linalg.norm(problem.design.residuals(problem.y))
    change = problem.design.x @ moved[:k]
    if problem.endogenous is not None:
        change = change + problem.endogenous @ moved[k:]
    for w, shift in zip(
        problem.lag_weights, user.rho - theta[: problem.p], strict=False
    ):
        change = change + shift * problem.layout.centre(w @ problem.y)
    gaps = np.abs((user.theta - theta) / problem.null.scale)
    return float(
        np.nan_to_num(max(np.linalg.norm(change) / variation, *gaps, 0), nan=np.inf)
    )


def refit_gap(user: UserModel, problem: Problem, theta: Array, slopes: Array) -> str:
    """How the model's estimates differ from these, in words, if they do."""
    if _gap(user, problem, theta, slopes) <= _SAME:
        return ""
    aim = (
        "a re-fit by its estimator"
        if user.estimator == "gm"
        else "the likelihood's maximum"
    )
    values = ", ".join(f"{value:.4f}" for value in theta)
    found = f", which has the spatial parameters ({values})" if len(theta) else ""
    gap = f"The {user.name} estimates are not those of {aim}{found}."
    if not len(theta):
        gap += (
            " spreg loses digits when regressors are nearly collinear, as raw powers "
            "of years or coordinates are: centre and scale such columns."
        )
    return f"{gap} {user.departure}".strip()


def own_recipe(user: UserModel, problem: Problem) -> tuple[Problem, str]:
    """The problem with the GM estimator that gives its estimates, and any gap."""
    trials = []
    for recipe in user.recipes:
        trial = replace(problem, recipe=recipe)
        found = trial.instrumental.fit(trial.data)
        slopes = coefficients(trial.instrumental, found)[
            0, : len(user.beta) + len(user.gamma)
        ]
        trials.append((trial, found.theta[0], slopes))
    gaps = [_gap(user, *trial) for trial in trials]
    # The first is spreg's default, and stays unless another is clearly nearer.
    best = trials[int(np.argmin(gaps)) if gaps[0] > 3 * min(gaps) + 2e-5 else 0]
    return best[0], refit_gap(user, *best)
