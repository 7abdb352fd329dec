"""The sum over pairs of units in a score's variance, for matrices that are not stored.

A score's quadratic part is ``e' R e / 2``, which has the term ``r_il = e_i' R_il e_l``
for the paths of units i and l. If units are independent, so that the terms are
uncorrelated, its variance is estimated by half the sum of the ``r_il**2``.

A probe z marks some units with signs. ``e_i' R (z * e)`` is then the signed sum of
their ``r_il``, whose square has the sum of their squares for its mean.
"""

from collections.abc import Callable

import numpy as np

from .._linalg import sizes
from .._linalg.basis import column_slices
from .._linalg.probes import DISTANCES, Probes, probes_apart
from .._linalg.weights import Weights
from .._models.layout import Layout
from .._team import checkpoint
from .._types import Array

# Each probe costs a solve for every period. Even if so many mark the units at random,
# the sum's relative error is only about the root of 2 / (256 N).
_MOST_PROBES = 256


def _probes(weights: tuple[Weights, ...]) -> Probes:
    """One for each unit, or on a large map for units that are some links apart."""
    count = weights[0].n
    if count <= sizes.LARGE_UNITS:
        return Probes.exact(count)
    colour = np.arange(count)
    if not any(w.is_dense for w in weights):
        colour = probes_apart(weights, DISTANCES[0]).colour
    # A constant seed: the probes are part of the formula, not of the user's draws.
    signs = np.random.default_rng(0).choice([-1.0, 1.0], count)
    return Probes(colour % _MOST_PROBES, signs)


def unit_pairs(
    layout: Layout,
    weights: tuple[Weights, ...],
    symmetric: Callable[[Array], list[Array]],
    e: Array,
) -> tuple[Array, Array]:
    """Each unit's own ``r_ii`` (d, N), and the sums of ``r_il r_il`` for i != l (d, d).

    ``symmetric`` applies the R of each of the d weights to (n, c) values, and e is
    (n, 1).
    """
    probes, size = _probes(weights), len(weights)
    own, sums = np.zeros((size, layout.units)), np.zeros((size, size))
    for columns in column_slices(layout.rows, probes.count):
        checkpoint()
        z, units, places = probes.block(range(probes.count)[columns])
        images = symmetric(layout.per_row(z) * e)
        terms = np.array([layout.by_unit(e * image) for image in images])
        own[:, units] = terms[:, units, places] * z[units, places]
        terms[:, units, places] = 0
        sums += np.tensordot(terms, terms, axes=((1, 2), (1, 2)))
    return own, sums
