"""The variance of scores' quadratic parts, if a panel's units are independent.

Such a part is ``eps' R eps / 2`` with a symmetric R. It has the term ``r_il = eps_i'
R_il eps_l`` for the paths of units i and l. Different pairs' terms are uncorrelated,
so their squares add up to the variance, as in the ``het`` form.

A unit's own term ``r_ii / 2`` is its sum of squares times a factor, and the factors add
up to zero. So it counts by how far that sum is from the typical one. Unequal variances
bias the likelihood's estimates by the sum of these terms. Its square is added, so that
the bias counts as noise.

A probe z marks some distant units with signs. ``e_i' R (z * e)`` is then the signed sum
of their ``r_il``, whose square has the sum of their squares for its mean.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._linalg.basis import column_slices
from .._linalg.probes import choose_probes
from .._models.holes import reciprocal
from .._models.structure import Structure
from .._progress import checkpoint
from .._types import Array

# The relative error allowed in a sum over pairs. Each probe costs a solve for every
# period, and on a map that needs probes the sum's own noise is several times this.
_TOLERANCE = 5e-3


class Quadratics(NamedTuple):
    own: Array  # (N, d): what each unit's own term adds to its part of the scores
    pairs: Array  # (d, d): the covariance that the pairs give, and the bias squared
    error: float  # of the probes


def quadratic_parts(
    model: Structure,
    symmetric: Callable[[Array], list[Array]],
    e: Array,
    counts: Array | None = None,
) -> Quadratics:
    """``symmetric`` applies each spatial parameter's R, and e has the (n, 1) residuals.

    ``counts`` has each unit's degrees of freedom. Without it the panel is balanced, and
    R is one (N, N) matrix that acts on each period.
    """
    layout, size, paths = model.layout, model.size, model.layout.paths(e)
    own, pairs = np.zeros((size, layout.units)), np.zeros((size, size))
    if not size:
        return Quadratics(own.T, pairs, 0.0)

    def signed_sums(z: Array) -> list[Array]:
        parts = []
        for columns in column_slices(layout.rows, z.shape[1]):
            checkpoint()
            images = symmetric(layout.per_row(z[:, columns]) * e)
            parts.append([layout.by_unit(e * image) for image in images])
        return list(np.concatenate(parts, axis=2))

    probes = choose_probes(model.weights, signed_sums, _TOLERANCE)
    for z, units, places in probes.marked():
        if counts is None and not probes.distance:  # then one solve serves all periods
            terms = np.array(symmetric(z)) * (paths @ paths[units].T)
        else:
            terms = np.array(signed_sums(z))
        own[:, units] = terms[:, units, places] * z[units, places]
        terms[:, units, places] = 0
        pairs += np.tensordot(terms, terms, axes=((1, 2), (1, 2)))

    squares = np.square(paths).sum(axis=1)
    shares = 1 / layout.units if counts is None else counts / counts.sum()
    surprise = (1 - shares * squares.sum() * reciprocal(squares)) * (shares > 0)
    own *= surprise / 2
    bias = own.sum(axis=1)
    return Quadratics(own.T, pairs / 2 + np.outer(bias, bias), probes.error)
