"""The bootstrap of least squares with no clusters, and so with no bias to correct.

A design with many columns gets the draws that ``by_refitting`` would give it, but keeps
their residuals in place of their covariances. Arrays have n rows, k columns, B draws.
"""

from typing import Any

import numpy as np

from .._bootstrap.draws import WILD
from .._bootstrap.run import Experiment, run_bootstrap
from .._exceptions import UnsupportedModelError
from .._fitted.own_fit import refit_gap
from .._fitted.problem import Problem
from .._linalg import sizes
from .._models.fit import Fit
from . import sandwiches
from .combinations import linear_findings, restudentized
from .estimates import LikelihoodEstimation
from .influence import has_dominant_row, influence_of, influence_of_rows, sums_by
from .refitting import Findings, by_refitting
from .safeguards import Safeguards, no_safeguards
from .task import Task

# How many arrays of B covariances ``by_refitting`` holds at once.
COVARIANCE_COPIES = 12


def is_wide(problem: Problem, B: int) -> bool:
    """Whether the draws' covariances would be large, and outweigh their residuals."""
    n, k = problem.design.x.shape
    return COVARIANCE_COPIES * B * k * k > max(n * (k + B), sizes.POOL_VALUES // 4)


def _by_residuals(task: Task) -> Findings:
    fitted, problem, settings = task.fitted, task.problem, task.settings
    design, layout, none = problem.design, problem.layout, np.empty(0)
    beta = design.coefficients(design.basis.T @ problem.y)
    if gap := refit_gap(fitted, problem, none, beta):
        raise UnsupportedModelError(f"{gap} Fit the model with ML_SARAR.")
    e, change = design.residuals(problem.y), design.coefficients(np.eye(design.k))
    fit = Fit(none, beta, e)
    estimation = LikelihoodEstimation(problem.null, problem.y, fit, "qml", None)
    statistics: dict[Any, Any] = {
        "estimates": estimation.coefficients,
        "residuals": lambda refits: refits.e.T,
    }
    draws = settings.draws(layout, "rademacher")
    experiment = Experiment(*estimation.model_and_dgp(beta), draws, statistics)
    found = run_bootstrap([experiment], settings)
    rest, groups = found["residuals"].T, layout.unit_of_rows
    if draws.kind in WILD or fitted.method.robust not in (None, "qml", "classic"):
        scores = sums_by(groups, design.basis * e[:, None])
        covariance = change @ (scores.T @ scores) @ change.T
        covariances = sandwiches.factored(design.basis, change, groups, rest)
    else:  # s2 (X'X)^-1 is a sandwich of k rows, each with a residual of s
        covariance = e @ e / layout.size * change @ change.T
        s = np.linalg.norm(rest, axis=0) / np.sqrt(layout.size)
        covariances = sandwiches.factored(
            np.eye(design.k), change, np.arange(design.k), np.tile(s, (design.k, 1))
        )
    gaps = found["estimates"] - beta
    own = linear_findings(beta, (covariance, gaps, covariances), e)
    if draws.kind in WILD and not layout.supports("one map"):
        own.notes.append(
            "Draws and t ratios allow for serial correlation within units."
        )
    return own


def _safeguards(found: Findings, task: Task) -> Safeguards:
    design, layout, e = task.problem.design, task.problem.layout, found.innovations
    safeguards = no_safeguards(task.settings.seed)
    if (own := task.fitted.estimates.covariance) is not None:
        safeguards["floors"].append((own, np.inf))
    if not task.is_wild:
        return safeguards
    if not layout.supports("one map"):  # a panel's draws take its units for clusters
        safeguards["influences"].append(influence_of(design, e, layout.unit_of_rows))
        return safeguards
    is_dominated, spare = has_dominant_row(design, layout), layout.size - design.k
    if not (rows := influence_of_rows(design, e, is_needed=is_dominated)):
        return safeguards
    safeguards["floors"] += [(rows["jackknife"], spare)] * is_dominated
    safeguards["influences"].append(rows)
    return safeguards


def by_least_squares(task: Task) -> Findings:
    problem, impacts = task.problem, task.impacts
    if wide := is_wide(problem, task.settings.B):
        found = _by_residuals(task)
    else:
        found = by_refitting(task.fitted, problem, impacts, task.settings)
    # The mean of the draws is off by their noise alone.
    own, effects = found.coefficients, found.effects
    found.coefficients = own._replace(corrected=own.estimate)
    found.effects = effects and effects._replace(corrected=effects.estimate)
    found.facts["safeguards"] = safeguards = _safeguards(found, task)
    if problem.design.k >= problem.layout.units and not problem.layout.supports(
        "one map"
    ):
        # The draws restore the leverage of units' dummies, which the slopes never lost.
        found.facts["by_units"] = True
    if wide or safeguards["floors"] or safeguards["influences"]:
        return restudentized(found, impacts)
    return found
