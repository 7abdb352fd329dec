"""Intervals for a model with no spatial parameter, when its errors may be correlated.

They start from the bootstrap under independence. ``worst_case`` says how much
covariance spatial correlation can add to the coefficients'. Each draw gains a normal
error with that covariance, and so does the covariance that studentizes it. Intervals,
p-values, impacts and Wald tests then all rest on one set of draws, and are those of
independent errors if nothing is added.

With clusters they start from the clustered bootstrap, which has allowed for the part of
that correlation which lies within clusters. The worst case is then a floor under each
variance, as ``safeguards`` applies it.

Arrays have B draws and k coefficients.
"""

from dataclasses import replace

import numpy as np

from .. import _memory
from .._bootstrap.pvalues import ALPHA
from .._bootstrap.run import Settings
from .._estimators.advice import steps_in_words
from .._fitted.problem import Problem
from .._inputs.alignment import CLEARLY
from .._inputs.arrays import varying
from .._linalg.basis import Design
from .._linalg.neighbourhoods import smoother_of
from .._linalg.weights import Weights
from .._models.impacts import IMPACT_KINDS
from .._models.layout import Layout
from .._models.structure import Structure
from .._types import Array
from . import sandwiches
from .combinations import restudentized
from .far_likelihood import Process, kept_values
from .influence import influence_of
from .refitting import Findings
from .rivals import reaching
from .safeguards import with_safeguards
from .studentized import Studentized, table_of
from .task import Task
from .trends import copied_values, shared_trend
from .worst_case import Processes, neighbour_z, processes_for, upper_bound


def covariance_under(process: Process, layout: Layout, *, is_wild: bool) -> Array:
    """Of the coordinates. Wild draws keep each unit's variance and path in time."""
    u = process.innovations[:, None]
    if is_wild:
        shares = layout.by_unit(process.loadings() * u)
    else:
        shares = process.loadings() * np.sqrt(np.mean(u * u))
    return shares.T @ shares


def _widened(plain: Findings, root: Array, settings: Settings) -> Findings:
    """``root @ root.T`` is the covariance that is added."""
    covariance, gaps, covariances = plain.wald
    gaps = gaps + np.random.default_rng(settings.seed).normal(size=gaps.shape) @ root.T
    # The mirror image of such a draw is as likely, and has the same covariance. In
    # pairs they give an interval's two tails and the Wald test one answer.
    half = len(gaps) // 2 * (settings.resampling in (None, "rademacher", "normal"))
    gaps[half : 2 * half], added = -gaps[:half], root @ root.T
    covariances = sandwiches.increased(covariances, added, half)
    return replace(plain, wald=(covariance + added, gaps, covariances))


def _allowing_for_copies(
    plain: Findings, problem: Problem, smoother: Weights
) -> Findings:
    """With the jackknife over any groups that share one y as a floor."""
    if (copies := copied_values(problem, smoother)) is None:
        return plain
    (groups, alert), design, layout = copies, problem.design, problem.layout
    if layout.clusters is not None and np.array_equal(
        layout.clusters,
        layout.clusters[np.unique(groups, return_index=True)[1]][groups],
    ):
        return plain  # each group lies within a cluster
    own = influence_of(design, plain.innovations, groups[layout.unit_of_rows])
    found = with_safeguards(plain, [(own["jackknife"], max(int(groups.max()), 1))])
    return replace(found, alerts=[*found.alerts, alert])


def _lengths(plain: Findings, task: Task) -> dict[str, dict[str, float]]:
    """Of the intervals before far errors, by the part of the table and by name."""

    def lengths(parts: Studentized) -> list[float]:
        table = table_of(parts, task.level)
        return (table["upper"] - table["lower"]).tolist()

    names, impacts = task.fitted.names, task.impacts
    found = {"coefficients": dict(zip(names, lengths(plain.coefficients), strict=True))}
    if impacts is not None and plain.effects is not None:
        every, variables = lengths(plain.effects), impacts.variables.names
        for j, kind in enumerate(IMPACT_KINDS):
            found[kind] = dict(
                zip(variables, every[j :: len(IMPACT_KINDS)], strict=True)
            )
    return found


def describe_errors(
    found: Findings, best: Process, layout: Layout, *, is_too_persistent: bool
) -> None:
    lam, mu = best.lam, best.mu
    if not lam:
        plain = (
            "independent errors" if layout.clusters is None else "the clusters alone"
        )
        found.notes.append(
            "The residuals show no spatial correlation, so the intervals are those of "
            f"{plain}."
        )
        return
    if lam < 0:
        found.notes.append(
            f"Neighbours' errors are negatively correlated (lam = {lam:.3f}). The "
            "intervals hold under the strongest such errors that the data allow."
        )
        return
    found.notes.append(
        f"The errors are spatially correlated, over {steps_in_words(1 / (1 - mu))} "
        f"(lam = {lam:.3f}, mu = {mu:.3f}). The intervals hold under the worst far "
        "errors that the data allow."
    )
    if is_too_persistent:
        found.alerts.append(
            "The errors are so persistent that they may never fade with distance, as "
            "with a spatial trend or unit root. The intervals allow for that, and "
            "span the slopes of GLS in case a regressor has a trend too. For shorter "
            "ones add trends or regional effects, or take differences between "
            "neighbours."
        )


def far_processes(task: Task, design: Design) -> Processes:
    """Those that the problem's residuals allow on its map, with this design."""
    problem = task.problem
    layout = problem.layout.complete.unclustered
    images = min(2 * kept_values(design.n), 70 * design.x.size)
    _memory.require(
        8 * (10 * design.x.size + images), "Use fewer regressors, or dependence='none'."
    )
    smoother = layout.scaled(smoother_of(problem.error_weights or problem.lag_weights))
    structure = Structure(design, layout, error_weights=(smoother,))
    return processes_for(structure, problem.design.residuals(problem.y))


def with_plain_lengths(found: Findings, plain: Findings, task: Task) -> Findings:
    """Widened findings, with the lengths that they are compared with."""
    found.facts["independent"] = _lengths(plain, task)
    # OLS has no bias, so what the draws show of one is their own noise.
    found.coefficients = found.coefficients._replace(
        corrected=found.coefficients.estimate
    )
    if found.effects is not None:
        found.effects = found.effects._replace(corrected=found.effects.estimate)
    return found


def under_far_errors(plain: Findings, task: Task) -> Findings:
    """``plain`` is the bootstrap under independence, or under clusters."""
    fitted, problem, impacts = task.fitted, task.problem, task.impacts
    design, layout = problem.design, problem.layout.complete.unclustered
    processes, independence, is_too_persistent = far_processes(task, design)
    smoother = independence.likelihood.structure.error_weights[0]
    found = _allowing_for_copies(plain, problem, smoother)
    if processes[0].lam:
        own, *others = (
            covariance_under(process, layout, is_wild=task.is_wild)
            for process in (independence, *processes)
        )
        bound = upper_bound([*others, own])
        if problem.layout.clusters is not None:
            floor = design.coefficients(design.coefficients(bound).T)
            found = with_safeguards(found, [(floor, np.inf)])
        else:
            values, vectors = np.linalg.eigh(bound - own)
            root = vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
            found = _widened(found, design.coefficients(root), task.settings)
    if found is not plain:
        found = restudentized(found, impacts)
    found = with_plain_lengths(found, plain, task)
    describe_errors(
        found, processes[0], problem.layout, is_too_persistent=is_too_persistent
    )
    table, errors = table_of(found.coefficients, 1 - ALPHA), found.coefficients.error
    is_slope = varying(fitted.data.x, layout)
    at_fault, alert = shared_trend(
        problem, processes[0], fitted.names, table, errors, is_slope
    )
    if (is_doubted := at_fault | is_too_persistent).any():
        shifts = design.coefficients(processes[0].gls()[1]) * is_doubted
        found = reaching(found, impacts, (found.coefficients.estimate + shifts)[None])
    found.alerts += [alert] if alert else []
    return found


def contradicts_independence(problem: Problem, residuals: Array) -> bool:
    """Whether neighbours' residuals are clearly alike, or clearly opposed."""
    if not problem.weights:
        return False
    w = (problem.error_weights or problem.lag_weights)[0]
    z = neighbour_z(w, problem.layout, residuals)
    # Dummies, time effects and what holes remove make neighbours' residuals opposed.
    kept = len(problem.layout.observed(residuals))
    removed = problem.design.k + kept - problem.layout.size
    return z > CLEARLY or z < -CLEARLY - 3 * removed / np.sqrt(len(residuals))
