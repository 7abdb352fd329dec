"""The covariance of a balanced panel's QML estimates, clustered by unit.

Units are independent, and each may have any variance and any serial correlation. The
likelihood's score is the ``het`` form's, plus the sum of ``(h_i - mean(h)) u_i`` for
the centres h and each unit's sum of squares u. So its variance is that form's sum over
pairs of units, with one more term in each unit's own contribution.

That term's mean is zero only if the variances are unrelated to the centres. Its spread
counts the variances as drawn at random, and so covers most of QML's bias.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._linalg import sizes
from .._models.samples import Refits
from .._models.structure import Structure
from .._types import Array
from .covariance import assembled, in_coefficients, to_beta
from .implicit import Implicit, probes_at
from .quadratics import pair_sums, sensitivity
from .scorer import Scorer
from .unit_leverage import leverage_of
from .unit_pairs import unit_pairs


class Clustered(NamedTuple):
    """For beta and then theta."""

    covariance: Array
    dof: Array  # of each coefficient's t law
    is_lone: Array  # whether single units determine it, so that its variance is void
    trace_error: float = 0.0


def _pairs(scorer: Scorer, refits: Refits, centres: Array) -> Array:
    """The sums over pairs of units, (d, d), by probes if the generators are too large."""
    generators, centre = scorer.generators, scorer.layout.centre
    if not isinstance(generators, Implicit):
        sums = np.zeros((generators.size, generators.size))
        for (j, k), value in pair_sums(scorer, refits).items():
            sums[j, k] = sums[k, j] = value[0]
        return sums

    def symmetric(values: Array) -> list[Array]:
        values = centre(values)
        sides = generators.times(values), generators.times(values, transposed=True)
        return [
            centre(one + other - 2 * scorer.per_row(h) * values)
            for one, other, h in zip(*sides, centres, strict=True)
        ]

    return unit_pairs(scorer.layout, scorer.structure.weights, symmetric, refits.e)[1]


def _parts(scorer: Scorer, refits: Refits) -> tuple[Array, Array, Array, Array]:
    """Those that ``in_coefficients`` takes, for a block of one sample."""
    layout, e, shape = scorer.layout, refits.e, (-1, scorer.layout.units)
    u = layout.by_unit(refits.u)
    centres = np.reshape(layout.centres(scorer.generators), shape)
    excess = centres - scorer.traces[:, None] / scorer.n
    scores = excess.T * (u - u.mean())
    for j, b in enumerate(scorer.loadings.vectors(refits)):
        scores[:, [j]] += layout.by_unit(e * b)
    V = scores.T @ scores + _pairs(scorer, refits, centres) / 2
    D = sensitivity(scorer, refits, scorer.loadings)
    D += 2 * excess @ (u * np.reshape(scorer.diagonals, shape).T)
    slopes = layout.by_unit(e * scorer.basis)
    return (slopes.T @ slopes)[None], (slopes.T @ scores)[None], V[None], D


def clustered_by_unit(model: Structure, theta: Array, y: Array) -> Clustered:
    """At the QML estimate theta of the (n,) data."""
    probes, held = probes_at(model, theta), model.on_boundary(theta)
    scorer = Scorer(model, theta, whole=model.units <= sizes.LARGE_UNITS, probes=probes)
    data = scorer.observe(y[:, None])
    tangents = model.state(theta[None], y[:, None]).tangents[:, :, 0].T * ~held
    found = leverage_of(
        model.layout, scorer.basis, to_beta(scorer), tangents, data.e[:, 0]
    )
    data = replace(data, e=found.residuals[:, None])
    own, mixed, slopes, V, D = in_coefficients(scorer, data, _parts(scorer, data))
    (covariance,) = assembled(own, mixed, slopes, V, D, held)
    return Clustered(covariance, found.dof, found.is_lone, probes.error)
