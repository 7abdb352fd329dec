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

from typing import NamedTuple

import numpy as np

from .._bootstrap.draws import WILD
from .._bootstrap.run import Settings
from .._estimators.likelihood import covariance_of
from .._fitted.clusters import FEW_CLUSTERS, clusters_in_words
from .._fitted.problem import Problem
from .._fitted.record import Fitted
from .._linalg.basis import Design
from .._models.fit import Fit
from .._models.holes import reciprocal
from .._models.impacts import Impacts
from .._models.layout import Layout
from .._types import Array
from . import sandwiches
from .adjusted import adjusted_estimation
from .combinations import restudentized
from .influence import clustered, sums_by
from .refitting import Findings, standard_errors
from .safeguards import Safeguards, no_safeguards
from .studentized import Studentized

# Webb's (2023) six multipliers, which give few clusters enough distinct draws.
_WEBB = np.sqrt([0.5, 1, 1.5]) * [[-1], [1]]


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
    if fitted.method.estimator == "adjusted":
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
    found = draws.joined(range(draws.blocks)).T.astype(float)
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


def _other_ways(
    ways: list[Fitted], own: _Linear, change: Array, seed: int
) -> Safeguards:
    """Those of all ways of clustering but the first, and of the fit's own covariance.

    Each way counts alone and, as in Cameron, Gelbach and Miller (2011), with the first.
    """
    fitted, found = ways[0], no_safeguards(seed)
    basis, df = own.design.basis, fitted.data.layout.groups - 1

    def variance(groups: Array) -> Array:
        sums = sums_by(groups, basis * own.residuals[:, None]) @ change.T
        return _small_sample_factor(fitted, own.design.k, len(sums)) * sums.T @ sums

    for way in ways[1:]:
        first, groups = _groups(fitted.data.layout), _groups(way.data.layout)
        cells = np.unique(first * way.data.layout.groups + groups, return_inverse=True)[
            1
        ]
        alone = variance(groups)
        found["floors"] += [
            (alone, way.data.layout.groups - 1),
            (alone + variance(first) - variance(cells), df),
        ]
        found["influences"].append(
            clustered(basis, own.residuals, groups).influence(change)
        )
    if fitted.estimates.covariance is not None:
        found["floors"].append((fitted.estimates.covariance, df))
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


def by_clusters(
    ways: list[Fitted], problem: Problem, impacts: Impacts | None, settings: Settings
) -> Findings:
    """The first of the ``ways`` of clustering is the problem's, and gets the signs."""
    fitted, layout = ways[0], problem.layout
    own = _linearized(fitted, problem)
    k, factor = own.design.k, _small_sample_factor(fitted, own.design.k, layout.groups)
    rows = clustered(own.design.basis, own.residuals, _groups(layout))
    signs = multipliers(layout, settings)
    errors, ratios = _error_gaps(own, layout, settings)
    change = np.pad(own.design.coefficients(np.eye(k)), ((0, len(errors)), (0, 0)))
    added = np.diag(np.pad(errors**2, (k, 0)))
    shifts = signs @ rows.scores(rows.left_out)

    def variance(scores: Array) -> Array:
        return factor * change @ (scores.T @ scores) @ change.T

    def residuals(run: slice) -> Array:
        drawn = signs[run].T[rows.groups] * rows.left_out[:, None]
        return np.sqrt(factor) * (drawn - rows.basis @ shifts[run].T)

    covariance = variance(rows.scores(rows.residuals)) + added
    covariances = sandwiches.smaller_form(
        rows.basis, change, rows.groups, residuals, settings.B, added
    )
    gaps = shifts @ change.T + np.pad(ratios * errors, ((0, 0), (k, 0)))
    if errors.size:
        # Either kind of error may be the independent one, so the larger variance
        # counts.
        other = variance(
            _unfiltered_scores(own, problem, fitted.estimates.theta)
        ).diagonal()
        gaps *= np.sqrt(np.fmax(other * reciprocal(covariance.diagonal()), 1))
    safeguards = _other_ways(ways, own, change, settings.seed)
    safeguards["influences"].insert(0, rows.influence(change))

    estimates, none = (
        np.concatenate([fitted.estimates.beta, fitted.estimates.theta]),
        np.empty(0),
    )
    found = Findings(
        Studentized(estimates, standard_errors(covariance), estimates, none, none),
        (covariance, gaps, covariances),
        None,
        np.tile([-np.inf, np.inf], (len(estimates), 1)),
        own.residuals,
        facts={"irregular": len(errors), "safeguards": safeguards},
    )
    if problem.q == 1 and problem.null.error.is_linear:
        found.bounds[-1] = problem.null.error.poles(estimates[-1] + gaps[:, -1])
    return restudentized(found, impacts)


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
