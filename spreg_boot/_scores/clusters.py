"""The scores at zero, when errors may be correlated in any way within a cluster.

Links inside a cluster then say nothing, so a quadratic score keeps those between
clusters alone. It is a sum over pairs of clusters, ``c_gh = e_g' (W + W')_gh e_h``,
whose terms are uncorrelated. A linear score is a sum over clusters. The variance is the
sum of the squares of both. Residuals are (n, m).
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._linalg.basis import column_slices
from .._linalg.quadratic_form import multiply
from .._linalg.tall import dot
from .._linalg.weights import Weights
from .._models.layout import Layout
from .._models.samples import Refits
from .._types import Array, Matrix
from .moments import Moments, gram
from .scorer import Scorer


class _Borders(NamedTuple):
    """One matrix's links between clusters, gathered by a unit and a higher cluster."""

    links: Matrix  # (N, N): W + W', without the links inside clusters
    unit: Array  # (r,): the unit of each such pair
    reach: Matrix  # (r, N): that unit's links to that cluster
    pair: Array  # (r,): the two clusters, as one number


def _borders(matrix: Matrix, layout: Layout) -> _Borders:
    links, cluster = sparse.coo_array(matrix + matrix.T), layout.clusters
    assert cluster is not None
    is_up = cluster[links.row] < cluster[links.col]
    values, rows, columns = (part[is_up] for part in (links.data, *links.coords))
    keys, place = np.unique(
        rows.astype(np.int64) * layout.groups + cluster[columns], return_inverse=True
    )
    unit, other = np.divmod(keys, layout.groups)
    upper = sparse.csr_array((values, (rows, columns)), links.shape)
    reach = sparse.csr_array((values, (place, columns)), (len(keys), layout.units))
    return _Borders(upper + upper.T, unit, reach, cluster[unit] * layout.groups + other)


def crosses_clusters(layout: Layout, weights: tuple[Weights, ...]) -> bool:
    """Whether any link is left to test. Without clusters, all are."""
    if (cluster := layout.clusters) is None:
        return True
    ends = (w.sparse.nonzero() for w in weights)
    return any((cluster[rows] != cluster[columns]).any() for rows, columns in ends)


def _pair_terms(border: _Borders, pairs: Array, refits: Refits) -> Array:
    """Each c_gh, (pairs, m)."""
    histories, count = refits.layout.histories(refits.e), len(border.unit)
    places = np.searchsorted(pairs, border.pair), np.arange(count)
    summer = sparse.csr_array((np.ones(count), places), (len(pairs), count))
    terms = np.empty((len(pairs), histories.shape[-1]))
    for part in column_slices(max(count, 1) * histories.shape[1], terms.shape[1]):
        own = histories[..., part]
        near = border.reach @ refits.layout.paths(own)
        terms[:, part] = summer @ dot(
            own[border.unit], near.reshape(-1, *own.shape[1:])
        )
    return terms


def between_clusters(scorer: Scorer, refits: Refits) -> Moments:
    e, layout, squares = refits.e, scorer.layout, scorer.generators.squares
    size, loadings = scorer.quadratic, scorer.loadings
    if between_clusters not in scorer.memo:
        found = {G: _borders(G.matrix, layout) for G in set(squares.values())}
        scorer.memo[between_clusters] = [found[squares[j]] for j in range(size)]
    borders: list[_Borders] = scorer.memo[between_clusters]

    linear = [layout.by_group(e * b) for b in scorer.lag_vectors(refits)]
    linear += [np.zeros((layout.groups, e.shape[1]))] * (size - len(linear))
    if scorer.wx:
        linear += [layout.by_group(e * z[:, None]) for z in scorer.wx.values.T]
    S, V = np.transpose([own.sum(axis=0) for own in linear]), gram(linear)
    D = loadings.products(loadings, refits)
    if size:
        pairs = np.unique(np.concatenate([border.pair for border in borders]))
        terms = [_pair_terms(border, pairs, refits) for border in borders]
        S[:, :size] += np.transpose([own.sum(axis=0) for own in terms])
        V[:, :size, :size] += gram(terms)
        # The slope is the sample's own, since its mean depends on the correlations.
        lagged = [scorer.annihilate(image) for image in scorer.generators.times(e)]
        for j, border in enumerate(borders):
            image = multiply(border.links, e)
            D[:, j, :size] += np.transpose([dot(image, own) for own in lagged])
    return Moments(S, V, D)
