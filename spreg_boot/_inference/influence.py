"""How much each cluster weighs in a least-squares fit, and what leaving it out does.

The terms are those of MacKinnon, Nielsen and Webb (2023). Arrays have n rows, G
clusters and k regressors, and coordinates are in the regressors' orthonormal basis.
Nothing here holds a k by k matrix for each cluster.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from .._linalg.basis import Design, column_slices
from .._linalg.quadratic_form import transpose
from .._models.layout import Layout
from .._scores.unit_leverage import FEW, MOST_HIDDEN
from .._types import Array
from .sandwiches import batches

# A share of a squared length that is only rounding.
_NOTHING = 1e-8
# The mean leverage of the clusters behind a combination, past which each determines its
# part. It is a half for two treated clusters, and for the contrast of two beside time
# effects it is 1 - 1/G.
_MOST_FITTED = 2 / 3
# The leverage of one treated cluster beside the time effects of ten.
_ALMOST = 0.9


def sums_by(groups: Array, values: Array) -> Array:
    """(n, c) values, summed within each group."""
    places = groups, np.arange(len(groups))
    return sparse.csr_array((np.ones(len(groups)), places)) @ values


class Clustered(NamedTuple):
    """A regression, with each cluster's rows turned so that at most k of them remain.

    That changes no sum of products with the regressors within a cluster.
    """

    basis: Array  # (m, k)
    groups: Array  # (m,)
    residuals: Array  # (m,)
    left_out: Array  # (m,): the residuals of the fit without the row's cluster
    alone: Array  # (m,): whether no other cluster bears on the row's direction

    def scores(self, residuals: Array) -> Array:
        """(G, k)."""
        return sums_by(self.groups, self.basis * residuals[:, None])

    def influence(self, change: Array) -> dict[str, Any]:
        """What ``effective_clusters`` needs, and the jackknife's covariance.

        ``change`` turns coordinates into coefficients.
        """
        # Leaving a cluster out moves the coordinates by its left-out residuals' score.
        moves = self.scores(self.left_out)
        return {
            "basis": self.basis,
            "groups": self.groups,
            "alone": self.alone,
            "change": change,
            "jackknife": change @ (moves.T @ moves) @ change.T,
        }


def clustered(basis: Array, residuals: Array, groups: Array) -> Clustered:
    """The rows become the axes of each cluster's block of the hat matrix."""
    k = basis.shape[1]
    most = max(k, 1)  # a model may have no regressor, but a cluster must have a row
    count = np.minimum(np.bincount(groups), most).sum()
    turned, e, own = np.empty((count, k)), np.empty(count), np.empty(count, dtype=int)
    start = 0
    for rows in batches(groups, lambda size: size * most):
        block, rest = basis[rows], residuals[rows][:, :, None]
        if rows.shape[1] > k:
            triangle = np.asarray(np.linalg.qr(np.dstack([block, rest]), mode="r"))
            block, rest = triangle[:, :most, :k], triangle[:, :most, k:]
        axes = transpose(np.linalg.eigh(block @ transpose(block))[1])
        part = slice(start, start := start + rest.size)
        turned[part] = (axes @ block).reshape(rest.size, k)
        e[part] = (axes @ rest).ravel()
        own[part] = np.repeat(groups[rows[:, 0]], rest.shape[1])
    spare = 1 - np.einsum("ik,ik->i", turned, turned)
    alone = spare < _NOTHING
    return Clustered(turned, own, e, e / np.where(alone, np.inf, spare), alone)


def effective_clusters(influence: dict[str, Any], R: Array) -> Array:
    """How many equal clusters each of ``R b`` rests on, in effect.

    That is one over the sum of the clusters' squared shares in its variance (Carter,
    Schnepel and Steigerwald 2017). It is one if the data without some cluster do not
    identify it, since that cluster's part of its error then shows in no residual. The
    basis lacks the effects, so beside those such a cluster's leverage is only near one.
    """
    basis, loadings = influence["basis"], (R @ influence["change"]).T
    found, leverages = np.full(len(R), np.inf), np.einsum("ik,ik->i", basis, basis)
    for part in column_slices(len(basis), len(R)):
        squares = np.square(basis @ loadings[:, part])
        total = squares.sum(axis=0)
        spread = np.square(sums_by(influence["groups"], squares)).sum(axis=0)
        np.divide(total**2, spread, out=found[part], where=spread > 0)
        if "least" in influence:
            found[part] = found[part].clip(influence["least"])
        else:
            found[part][leverages @ squares > _MOST_FITTED * total] = 1
            found[part][(leverages > _ALMOST) @ squares > MOST_HIDDEN * total] = 1
        found[part][influence["alone"] @ squares > _NOTHING * total] = 1
    return found


def joint_clusters(influence: dict[str, Any], R: Array) -> float:
    """The same for r restrictions together.

    So many equal clusters would estimate their whitened covariance as precisely, in
    the sum over its entries (Pustejovsky and Tipton 2018).
    """
    loadings = (R @ influence["change"]).T
    if not (loadings := loadings[:, loadings.any(axis=0)]).size:
        return np.inf
    rows = influence["basis"] @ linalg.orth(loadings / np.linalg.norm(loadings, axis=0))
    total = np.square(sums_by(influence["groups"], np.square(rows).sum(axis=1))).sum()
    for column in rows.T:
        total += np.square(sums_by(influence["groups"], rows * column[:, None])).sum()
    count = float(rows.shape[1] * (rows.shape[1] + 1) / total)
    return max(count, influence.get("least", count))


def influence_of(
    design: Design, residuals: Array, groups: Array, more: int = 0
) -> dict[str, Any]:
    """Of a panel's units or other groups. ``more`` coefficients follow the design's."""
    change = np.pad(design.coefficients(np.eye(design.k)), ((0, more), (0, 0)))
    return clustered(design.basis, residuals, groups).influence(change)


def influence_of_rows(
    design: Design, residuals: Array, more: int = 0, *, is_needed: bool = False
) -> dict[str, Any] | None:
    """The same for a cross-section, or None if many rows carry every coefficient.

    An outlier in x may carry most of a slope, but its left-out residual shows its
    error. So a combination counts as having two rows, unless one is fitted exactly.
    """
    change = np.pad(design.coefficients(np.eye(design.k)), ((0, more), (0, 0)))
    spare = 1 - np.einsum("ik,ik->i", design.basis, design.basis)
    left_out = residuals / np.where(alone := spare < _NOTHING, np.inf, spare)
    own = Clustered(design.basis, np.arange(len(spare)), residuals, left_out, alone)
    found = own.influence(change) | {"least": 2}
    counts = effective_clusters(found, np.eye(len(change)))
    return found if is_needed or (counts < FEW).any() else None


def has_dominant_row(design: Design, layout: Layout) -> bool:
    """Whether case weights give a row most of its own fitted value.

    Its error may be far larger than its weight says, and no count of rows shows that.
    """
    if layout.scales is None:
        return False
    leverages = np.einsum("ik,ik->i", design.basis, design.basis)
    return bool(((leverages > 1 / 2) & (leverages < 1 - _NOTHING)).any())
