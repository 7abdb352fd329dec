"""The covariance of a balanced panel's QML estimates, clustered by unit.

Units are independent, and each may have any variance and any serial correlation. With J
removing the time effects, a spatial parameter's score is ``eps' J (G - c) J eps + b'
eps``, where c is the mean of the generator's diagonal. The sandwich has the scores'
variance for its meat, and the likelihood's curvature for its bread.
"""

from typing import NamedTuple

import numpy as np

from .._linalg.newton import Expansion
from .._models.autoregression import likelihood_of
from .._models.structure import Structure
from .._types import Array
from .covariance import assembled, in_coefficients, to_beta
from .ridge import (
    Height,
    OfLag,
    Profiles,
    along_ridge,
    has_ridge,
    lag_height,
    shortfall,
)
from .scorer import Scorer
from .unit_leverage import leverage_of
from .unit_pairs import quadratic_parts


class Clustered(NamedTuple):
    """For beta and then theta."""

    covariance: Array
    dof: Array  # of each coefficient's t law
    is_lone: Array  # whether single units determine it, so that its variance is void
    trace_error: float
    profiles: Profiles  # of the parameters on a ridge

    def on_ridge(
        self, theta: Array, height: Height, scale: Array, of_lag: OfLag = None
    ) -> "Clustered":
        vm, profiles = along_ridge(*self[:2], theta, height, scale, of_lag)
        return self._replace(covariance=vm, profiles=profiles)


def _height(model: Structure, y: Array) -> Height:
    """The log-likelihood in theta, with the rest concentrated out."""
    if not model.size:
        return lambda theta: Expansion.undefined(len(theta), 0)
    likelihood = likelihood_of(model, y[:, None], "quick")
    return lambda theta: likelihood(theta, np.zeros(len(theta), dtype=int))


def has_period_dummies(model: Structure) -> bool:
    layout, basis = model.layout, model.design.basis
    level = layout.level / np.linalg.norm(layout.level)
    shared = np.square(np.tensordot(level, layout.histories(basis), 1))
    return bool(model.size and shared.sum() > len(shared) - 1e-8)


def clustered_by_unit(model: Structure, theta: Array, y: Array) -> Clustered:
    """At the QML estimate theta of the (n,) data."""
    layout, scorer, held = model.layout, Scorer(model, theta), model.on_boundary(theta)
    data, generators = scorer.observe(y[:, None]), scorer.generators
    centres = -model.logdet(theta[None]).gradient[0] / layout.size

    def symmetric(values: Array) -> list[Array]:
        values = layout.centre(values)
        sides = generators.times(values), generators.times(values, transposed=True)
        return [
            layout.centre(one + other) - 2 * c * values
            for one, other, c in zip(*sides, centres, strict=True)
        ]

    tangents = model.state(theta[None], y[:, None]).tangents[:, :, 0].T * ~held
    found = leverage_of(
        layout, scorer.basis, to_beta(scorer), layout.centre(tangents), data.e[:, 0]
    )
    e = found.residuals[:, None]
    scores, pairs, error = quadratic_parts(model, symmetric, e)
    for j, b in enumerate(scorer.loadings.vectors(data)):
        scores[:, [j]] += layout.by_unit(e * b)
    if has_period_dummies(model):
        # They move the scores' means by a share of 1/N, which counts as noise here.
        images = symmetric(scorer.basis)
        means = [data.s2[0] * np.vdot(scorer.basis, image) / 2 for image in images]
        pairs = pairs + np.outer(means, means)
    slopes, height = layout.by_unit(e * scorer.basis), _height(model, y)
    parts = (
        (slopes.T @ slopes)[None],
        (slopes.T @ scores)[None],
        (scores.T @ scores + pairs)[None],
        -data.s2 * height(theta[None]).hessian,
    )
    own, mixed, moves, V, D = in_coefficients(scorer, data, parts)
    if has_ridge(model):
        free = np.ix_(~held, ~held)
        V[0][free] += shortfall(V[0][free], D[0][free])
    (covariance,) = assembled(own, mixed, moves, V, D, held)
    plain = Clustered(covariance, found.dof, found.is_lone, error, {})
    if not has_ridge(model):
        return plain
    return plain.on_ridge(theta, height, model.scale, lag_height(model, y))
