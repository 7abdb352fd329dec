"""The wild cluster bootstrap-t, for the slopes of a regression with no lag of y.

It is WCU-S of MacKinnon, Nielsen and Webb (2023). Each cluster's score is what it would
be if the cluster were left out of the fit, which keeps the level when clusters are few
or unequal. A draw gives each of those scores a random sign. The t ratios use the usual
cluster-robust variance, CV1. All of that needs only each cluster's sums.

An error model is the regression of its filtered data, whose slopes do not move with its
error parameters. Arrays have n rows, G clusters, k regressors and B draws. Coordinates
are in the filtered regressors' orthonormal basis.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._bootstrap.draws import WILD
from .._bootstrap.run import Settings
from .._estimators.filtered import covariance_of
from .._inputs.clusters import FEW_CLUSTERS, clusters_in_words
from .._inputs.frames import listed
from .._inputs.problem import Problem
from .._inputs.user_model import UserModel
from .._linalg.basis import Design, column_slices
from .._linalg.quadratic_form import transpose
from .._models.fit import Fit
from .._models.holes import reciprocal
from .._models.impacts import Impacts
from .._models.layout import Layout
from .._types import Array
from .adjusted import adjusted_estimation
from .effects import effects_of
from .estimates import Round
from .refitting import Findings, standard_errors
from .studentized import Studentized

# Webb's (2023) six multipliers, which give few clusters enough distinct draws.
_WEBB = np.sqrt([0.5, 1, 1.5]) * [[-1], [1]]


class _Linear(NamedTuple):
    """A fit as a regression, with its error parameters' tangents and errors."""

    design: Design
    residuals: Array
    tangents: Array  # (q, n)
    errors: Array  # (q,), for independent innovations


def _linearized(user: UserModel, problem: Problem) -> _Linear:
    model, y, k = problem.null, problem.y, problem.design.k
    if not model.size:
        return _Linear(
            model.design, model.design.residuals(y), np.empty(0), np.empty(0)
        )
    if not user.layout.unclustered.supports("likelihood"):
        data = adjusted_estimation(user, problem).data
        (tangents,), covariance = data.tangents, data.equations.covariance(data)
        filtered = tangents[:k].T @ data.equations.regressors.design.triangle
        errors = standard_errors(covariance)[k:]
        return _Linear(Design(filtered), data.e[0], tangents[k:], errors)
    _, e, tangents = model.state(user.theta[None], y[:, None])
    covariance = covariance_of(model, Fit(user.theta, user.beta, e[:, 0]), y, None)[0]
    design = Design(model.filtered_columns(user.theta, model.design.x))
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


def _cross_products(basis: Array, layout: Layout) -> Array:
    """Each cluster's own, (G, k, k)."""
    labels = layout.from_groups(np.arange(layout.groups)[:, None])[:, 0]
    parts = np.split(
        np.argsort(labels, kind="stable"), np.bincount(labels).cumsum()[:-1]
    )
    return np.array([basis[rows].T @ basis[rows] for rows in parts])


def _multipliers(layout: Layout, settings: Settings) -> Array:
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


def _small_sample_factor(user: UserModel, k: int) -> float:
    """As in Stata and statsmodels. Unit effects, being nested, do not count."""
    layout, n = user.layout, user.n
    nested = layout.effects in ("unit", "both")
    seen = np.count_nonzero((user.order.reshape(-1, layout.units) >= 0).any(axis=0))
    spare = layout.size + nested * (seen - 1) - k
    return layout.groups / (layout.groups - 1) * (n - 1) / spare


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
    user: UserModel, problem: Problem, impacts: Impacts | None, settings: Settings
) -> Findings:
    own, layout = _linearized(user, problem), problem.layout
    basis, k = own.design.basis, own.design.k
    change, factor = own.design.coefficients(np.eye(k)), _small_sample_factor(user, k)
    scores, cross = (
        layout.by_group(basis * own.residuals[:, None]),
        _cross_products(basis, layout),
    )
    spare, turns = np.linalg.eigh(np.eye(k) - cross)
    # A direction that one cluster alone determines leaves it no residual.
    is_alone = spare < 1e-8
    turned = (scores[:, None] @ turns)[:, 0] / np.where(is_alone, np.inf, spare)
    left_out = (turns @ turned[:, :, None])[:, :, 0]

    def variance(values: Array) -> Array:
        return factor * change @ (transpose(values) @ values) @ change.T

    signs, (errors, ratios) = (
        _multipliers(layout, settings),
        _error_gaps(own, layout, settings),
    )
    shifts, size = signs @ left_out, k + len(errors)
    covariance = linalg.block_diag(variance(scores), np.diag(errors**2))
    covariances = np.tile(covariance, (settings.B, 1, 1))
    for part in column_slices(scores.size, settings.B):
        absorbed = (cross.reshape(-1, k) @ shifts[part].T).T.reshape(-1, *scores.shape)
        covariances[part, :k, :k] = variance(signs[part, :, None] * left_out - absorbed)
    gaps = np.hstack([shifts @ change.T, ratios * errors])
    if errors.size:
        # Either kind of error may be the independent one, so the larger variance
        # counts.
        other = variance(_unfiltered_scores(own, problem, user.theta)).diagonal()
        gaps[:, :k] *= np.sqrt(
            np.fmax(other * reciprocal(covariance.diagonal()[:k]), 1)
        )
    lone = np.square(change @ transpose(turns)[is_alone].T).sum(axis=1)
    is_lone = np.pad(lone > 0.5 * np.square(change).sum(axis=1), (0, size - k))
    gaps[:, is_lone] = np.nan

    estimates = np.concatenate([user.beta, user.theta])
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = gaps / standard_errors(covariances)
    found = Findings(
        Studentized(
            estimates, standard_errors(covariance), estimates, estimates + gaps, ratios
        ),
        (covariance, gaps, covariances),
        None,
        np.tile([-np.inf, np.inf], (size, 1)),
        own.residuals,
        notes=_notes(user, [user.names[j] for j in np.flatnonzero(is_lone)]),
        facts={"irregular": len(errors)},
    )
    if problem.q == 1 and problem.null.error.is_linear:
        found.bounds[-1] = problem.null.error.poles(estimates[-1] + gaps[:, -1])
    if impacts is not None:
        draws = Round(
            estimates, estimates + np.nan_to_num(gaps), signs, signs, covariances
        )
        effects = effects_of(impacts, (estimates, covariance), draws, draws)
        uses = [
            is_lone[[term[0] for term in own]].any() for own in impacts.variables.terms
        ]
        effects.ratios[:, np.repeat(uses, 3).astype(bool)] = np.nan
        found.effects = effects._replace(corrected=effects.estimate)
    return found


def _notes(user: UserModel, lone: list[str]) -> list[str]:
    notes = [
        f"Errors may be correlated in any way within {clusters_in_words(user.facts)}, "
        "and are taken as independent between them"
        + (", before or after the filter." if len(user.theta) else ".")
    ]
    if lone:
        notes.append(
            f"Each of {listed(lone)} rests on one cluster's own rows, and so has no "
            "clustered interval or p-value."
        )
    if len(user.theta):
        notes.append(
            "The error parameters also take up any correlation within clusters. So "
            "their intervals are rough, and they have no p-value: to test them, call "
            "diagnostics with cluster= after the model without them."
        )
    return notes
