"""The bootstrap of least squares with no clusters, and so with no bias to correct.

A design with many columns gets the draws that ``by_refitting`` would give it, but keeps
their residuals in place of their covariances. Arrays have n rows, k columns, B draws.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from .._bootstrap.draws import WILD
from .._bootstrap.run import Experiment, Settings, run_bootstrap
from .._exceptions import UnsupportedModelError
from .._fitted.own_fit import refit_gap
from .._fitted.problem import Problem
from .._fitted.record import Fitted
from .._linalg import sizes
from .._models.fit import Fit
from .._models.impacts import Impacts
from . import sandwiches
from .combinations import restudentized
from .estimates import LikelihoodEstimation
from .influence import influence_of_units, sums_by
from .refitting import Findings, by_refitting, standard_errors
from .safeguards import Safeguards, no_safeguards
from .studentized import Studentized

# How many arrays of B covariances ``by_refitting`` holds at once.
COVARIANCE_COPIES = 12


def is_wide(problem: Problem, B: int) -> bool:
    """Whether the draws' covariances would be large, and outweigh their residuals."""
    n, k = problem.design.x.shape
    is_large = COVARIANCE_COPIES * B * k * k > max(n * (k + B), sizes.POOL_VALUES // 4)
    return is_large


def _by_residuals(fitted: Fitted, problem: Problem, settings: Settings) -> Findings:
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
    own = Studentized(
        beta, standard_errors(covariance), beta - gaps.mean(axis=0), none, none
    )
    bounds = np.tile([-np.inf, np.inf], (design.k, 1))
    notes = ["Draws and t ratios allow for serial correlation within units."] * (
        draws.kind in WILD and not layout.supports("one map")
    )
    wald = covariance, gaps, covariances
    return Findings(own, wald, None, bounds, e, notes=notes, facts={"irregular": 0})


def _safeguards(
    fitted: Fitted, problem: Problem, found: Findings, settings: Settings
) -> Safeguards:
    design, layout, e = problem.design, problem.layout, found.innovations
    safeguards, change = (
        no_safeguards(settings.seed),
        design.coefficients(np.eye(design.k)),
    )
    if fitted.estimates.covariance is not None:
        safeguards["floors"].append((fitted.estimates.covariance, np.inf))
    if (settings.resampling or "rademacher") not in WILD:
        return safeguards
    if not layout.supports("one map"):  # a panel's draws take its units for clusters
        own = influence_of_units(design, e, layout.unit_of_rows, design.k)
        safeguards["influences"].append(own)
    elif (
        is_exact := np.einsum("ik,ik->i", design.basis, design.basis) > 1 - 1e-8
    ).any():
        # A row with its own dummy has no residual, so it gets the mean variance.
        weights, spare = change @ design.basis[is_exact].T, layout.size - design.k
        floor = found.wald[0] + e @ e / spare * weights @ weights.T
        safeguards["floors"].append((floor, spare))
    return safeguards


def by_least_squares(
    fitted: Fitted, problem: Problem, impacts: Impacts | None, settings: Settings
) -> Findings:
    if wide := is_wide(problem, settings.B):
        found = _by_residuals(fitted, problem, settings)
    else:
        found = by_refitting(fitted, problem, impacts, settings)
    safeguards = _safeguards(fitted, problem, found, settings)
    found = replace(found, facts=found.facts | {"safeguards": safeguards})
    if problem.design.k >= problem.layout.units and not problem.layout.supports(
        "one map"
    ):
        # The draws restore the leverage of units' dummies, which the slopes never lost.
        found.facts["by_units"] = True
    if wide or safeguards["floors"] or safeguards["influences"]:
        return restudentized(found, impacts)
    return found
