"""The wild cluster bootstrap-t, for the slopes of a regression with no lag of y.

It is WCU-S of MacKinnon, Nielsen and Webb (2023). Each cluster's score is what it would
be if the cluster were left out of the fit, which keeps the level when clusters are few
or unequal. A draw gives each of those scores a random sign. The t ratios use the usual
cluster-robust variance, CV1. Any other way of clustering, and a foreign fit's own
covariance, is a floor under each variance (see ``safeguards``).

An error model is the regression of its filtered data, whose slopes do not move with its
error parameters. Arrays have n rows, G clusters, k regressors and B draws. Coordinates
are in the filtered regressors' orthonormal basis.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._bootstrap.draws import WILD
from .._bootstrap.run import Settings
from .._estimators.likelihood import covariance_of
from .._fitted.clusters import FEW_CLUSTERS, clusters_in_words
from .._fitted.problem import Problem
from .._fitted.record import Fitted
from .._linalg.basis import Design, column_slices
from .._models.fit import Fit
from .._models.holes import reciprocal
from .._models.layout import Layout
from .._types import Array
from . import sandwiches
from .adjusted import adjusted_estimation
from .combinations import linear_findings, restudentized
from .influence import Clustered, clustered
from .refitting import Findings, standard_errors
from .safeguards import Safeguards, no_safeguards
from .task import Task

# Webb's (2023) six multipliers, which give few clusters enough distinct draws.
_WEBB = np.sqrt([0.5, 1, 1.5]) * [[-1], [1]]


class Way(NamedTuple):
    """One way of clustering the rows."""

    labels: Array  # the cluster of each row, or of each unit
    rows: Clustered
    shrinkage: Array  # (G,): of each cluster's score, by any effects that it shares
    factor: float  # the usual one for small samples
    change: Array  # from coordinates to coefficients

    @property
    def df(self) -> int:
        return len(self.shrinkage) - 1

    @property
    def moves(self) -> Array:
        """(G, k): of the coordinates, if each cluster were left out."""
        return self.rows.scores(self.rows.left_out) / self.shrinkage[:, None]

    def covariance(self, scores: Array) -> Array:
        return self.change @ (scores.T @ scores) @ self.change.T

    @property
    def usual(self) -> Array:
        """The clustered covariance CV1."""
        return self.factor * self.covariance(self.rows.scores(self.rows.residuals))

    @property
    def influence(self) -> dict[str, Any]:
        jackknife = self.covariance(self.moves)
        return self.rows.influence(self.change) | {"jackknife": jackknife}

    def wald(self, signs: Array, added: Array) -> tuple[Array, Array, Any]:
        """CV1, and the draws' errors and covariances. ``added`` joins each covariance.

        The effects shrink the draws' scores too.
        """
        rows, moves = self.rows, self.moves
        runs = column_slices(len(moves), len(signs))  # signs take one byte each
        shifts = np.vstack([signs[run] @ moves for run in runs])
        basis = rows.basis * self.shrinkage[rows.groups, None]

        def residuals(run: slice) -> Array:
            drawn = signs[run].T[rows.groups] * rows.left_out[:, None]
            drawn -= basis @ shifts[run].T
            drawn *= np.sqrt(self.factor)
            return drawn

        covariances = sandwiches.smaller_form(
            rows.basis, self.change, rows.groups, residuals, len(signs), added
        )
        return self.usual + added, shifts @ self.change.T, covariances


class _Linear(NamedTuple):
    """A fit as a regression, with its error parameters' tangents and errors."""

    design: Design
    residuals: Array
    tangents: Array  # (q, n)
    errors: Array  # (q,), for independent innovations


def _linearized(fitted: Fitted, problem: Problem) -> _Linear:
    model, y, k = problem.null, problem.y, problem.design.k
    if not model.size:
        return _Linear(
            model.design, model.design.residuals(y), np.empty(0), np.empty(0)
        )
    if "spatial holes" in fitted.features:
        data = adjusted_estimation(fitted, problem).data
        (tangents,), covariance = data.tangents, data.equations.covariance(data)
        filtered = tangents[:k].T @ data.equations.regressors.design.triangle
        errors = standard_errors(covariance)[k:]
        return _Linear(Design(filtered), data.e[0], tangents[k:], errors)
    _, e, tangents = model.state(fitted.estimates.theta[None], y[:, None])
    covariance = covariance_of(
        model, Fit(fitted.estimates.theta, fitted.estimates.beta, e[:, 0]), y, None
    )[0]
    design = Design(model.filtered_columns(fitted.estimates.theta, model.design.x))
    return _Linear(design, e[:, 0], tangents[:, :, 0], standard_errors(covariance)[k:])


def _unfiltered_scores(own: _Linear, problem: Problem, lam: Array) -> Array:
    """The (G, k) scores, with each error counted in its cluster before the filter.

    The filter carries a cluster's shock across its border, which ties the filtered
    errors of two clusters. These sums are independent if the errors themselves are.
    """
    layout, (B, transposed) = problem.layout, problem.null.error.operators(lam)
    # The filter has each unit's case weight in it, but not that of a single cell.
    rest = layout.constant[:, None] / layout.per_row(layout.level[:, None])
    u = B.solve(own.residuals[:, None] * reciprocal(rest))
    return layout.by_group(transposed.apply(rest * own.design.basis) * u)


def _groups(layout: Layout) -> Array:
    """Each row's cluster."""
    return layout.from_groups(np.arange(layout.groups)[:, None])[:, 0]


def multipliers(layout: Layout, settings: Settings) -> Array:
    """(B, G). Signs come in mirrored pairs, so that both tails give one answer."""
    if settings.resampling not in (None, *WILD):
        raise ValueError(
            f"resampling={settings.resampling!r} draws each row apart, which would "
            f"lose the clusters. Valid here: {', '.join(map(repr, WILD))}."
        )
    draws = settings.draws(layout, "rademacher")
    found = draws.joined(range(draws.blocks)).T
    if settings.resampling is None and layout.groups < FEW_CLUSTERS:
        found = np.random.default_rng(settings.seed).choice(_WEBB.ravel(), found.shape)
    if settings.resampling != "mammen":
        half = len(found) // 2
        found[half : 2 * half] = -found[:half]
    return found


def _small_sample_factor(fitted: Fitted, k: int, count: int) -> float:
    """As in Stata and pyfixest, for so many clusters.

    Unit effects, being nested, do not count, and nor do rows that are fitted exactly.
    """
    layout, facts = fitted.data.layout, fitted.facts
    nested = layout.unit_effects
    spare = layout.size + nested * (facts["units_with_residuals"] - 1) - k
    return count / (count - 1) * (facts["rows_with_residuals"] - 1) / spare


def safeguards_of(
    ways: list[Way], way_of: Callable[[Array], Way], task: Task
) -> Safeguards:
    """Those of all ways of clustering, and of the fit's own covariance.

    Each further way counts alone and, as in Cameron, Gelbach and Miller (2011), with
    the first. ``way_of`` makes a way from its labels.
    """
    found, first = no_safeguards(task.settings.seed), ways[0]
    found["influences"] += [way.influence for way in ways]
    for way in ways[1:]:
        pairs = first.labels * (way.labels.max() + 2) + way.labels  # a label may be -1
        both = way_of(np.unique(pairs, return_inverse=True)[1])
        found["floors"] += [
            (way.usual, way.df),
            (way.usual + first.usual - both.usual, first.df),
        ]
    if (own := task.fitted.estimates.covariance) is not None:
        found["floors"].append((own, first.df))
    return found


def _error_gaps(
    own: _Linear, layout: Layout, settings: Settings
) -> tuple[Array, Array]:
    """The error parameters' standard errors, and (B, q) draws of their t ratios.

    A score's sum over a cluster holds both ends of a link, and that over a unit only
    one. So the clusters' squares are twice the units' if errors are independent, and
    what they have beyond that widens the interval.
    """
    if not own.errors.size:
        return own.errors, np.empty((settings.B, 0))
    terms = own.tangents.T * own.residuals[:, None]
    terms -= np.outer(
        own.residuals**2, terms.sum(axis=0) / (own.residuals @ own.residuals)
    )
    clusters, units = (
        np.square(f(terms)).sum(axis=0) for f in (layout.by_group, layout.by_unit)
    )
    rng = np.random.default_rng([settings.seed, 1])
    ratios = rng.standard_t(layout.groups - 1, (settings.B, len(own.errors)))
    return own.errors * np.sqrt(np.maximum(clusters / (2 * units), 1)), ratios


def by_clusters(task: Task) -> Findings:
    """The first way of clustering is the problem's, and gets the signs."""
    fitted, problem = task.fitted, task.problem
    own, k = _linearized(fitted, problem), problem.design.k
    signs = multipliers(problem.layout, task.settings)
    errors, ratios = _error_gaps(own, problem.layout, task.settings)
    change = np.pad(own.design.coefficients(np.eye(k)), ((0, len(errors)), (0, 0)))

    def way_of(groups: Array) -> Way:
        rows = clustered(own.design.basis, own.residuals, groups)
        count = int(groups.max()) + 1
        factor = _small_sample_factor(fitted, k, count)
        return Way(groups, rows, np.ones(count), factor, change)

    layouts = [problem.layout, *(way.data.layout for way in task.other_ways)]
    first, *others = (way_of(_groups(layout)) for layout in layouts)
    covariance, gaps, _ = wald = first.wald(signs, np.diag(np.pad(errors**2, (k, 0))))
    gaps[:, k:] = ratios * errors
    if errors.size:
        # Either kind of error may be the independent one, so the larger variance
        # counts.
        scores = _unfiltered_scores(own, problem, fitted.estimates.theta)
        other = first.factor * first.covariance(scores).diagonal()
        gaps *= np.sqrt(np.fmax(other * reciprocal(covariance.diagonal()), 1))

    estimates = np.concatenate([fitted.estimates.beta, fitted.estimates.theta])
    found = linear_findings(estimates, wald, own.residuals, len(errors))
    found.facts["safeguards"] = safeguards_of([first, *others], way_of, task)
    if problem.q == 1 and problem.null.error.is_linear:
        found.bounds[-1] = problem.null.error.poles(estimates[-1] + gaps[:, -1])
    return restudentized(found, task.impacts)


def notes_on_clusters(ways: list[Fitted], dependence: str | None) -> list[str]:
    within = " or within ".join(clusters_in_words(way.facts) for way in ways)
    note = f"Errors may be correlated in any way within {within}"
    if len(ways[0].spec.names):
        return [
            f"{note}, and are taken as independent between them, before or after the "
            "filter.",
            "The error parameters also take up any correlation within clusters, so "
            "they describe the two together, and have no p-value. To test for spatial "
            "correlation alone, call diagnostics with cluster= after the model without "
            "them.",
        ]
    if dependence == "far":
        return [f"{note}, and may also be spatially correlated across their borders."]
    return [f"{note}, and are taken as independent between them."]
