"""The covariances of a bootstrap's draws, in no more memory than the data take.

B matrices of k by k are the quickest form for a few coefficients, and take gigabytes
with some hundred dummies. A least-squares draw's covariance is a sandwich, so the
regressors and the draws' residuals can stand in for them, and give the covariance of
any combinations ``R b`` when it is asked for.

Covariances are either that (B, k, k) array or a dict, since a result is stored as
builtins and arrays. The dict has, for n rows:

- ``basis`` (n, c) and ``change`` (k, c), whose product is each row's weight in each
  coefficient;
- ``residuals`` (n, B), and ``groups`` (n,), within which the scores are summed;
- ``added`` (k, k), which all draws share.
"""

from collections.abc import Callable, Iterator
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from .._linalg.basis import column_slices
from .._linalg.quadratic_form import transpose
from .._types import Array

Covariances = Any
# Up to this many rows in a group, one large product for each pair of its rows is faster
# than a small product for each group.
_FEW_ROWS = 5


def batches(groups: Array, width: Callable[[int], int]) -> Iterator[Array]:
    """The rows of groups that have one size, as (groups, size) arrays.

    ``width`` says how many values the caller holds for a group of a given size.
    """
    sizes, order = np.bincount(groups), np.argsort(groups, kind="stable")
    starts = sizes.cumsum() - sizes
    for size in np.unique(sizes[sizes > 0]).tolist():
        own = starts[sizes == size]
        for part in column_slices(max(width(size), 1), len(own)):
            yield order[own[part, None] + np.arange(size)]


def _sandwiches(
    weights: Array, groups: Array, residuals: Callable[[slice], Array], count: int
) -> Iterator[tuple[slice, Array]]:
    """Runs of draws, with the (m, r, r) covariances of the rows' weighted sums."""
    n, r = weights.shape
    parts = [(rows, weights[rows]) for rows in batches(groups, lambda size: size * r)]
    for run in column_slices(max(n, (int(groups.max()) + 1) * r, r * r), count):
        e = residuals(run)
        sums = np.concatenate([transpose(e[rows]) @ own for rows, own in parts])
        by_draw = np.ascontiguousarray(sums.swapaxes(0, 1))
        yield run, transpose(by_draw) @ by_draw


def smaller_form(
    basis: Array,
    change: Array,
    groups: Array,
    residuals: Callable[[slice], Array],
    count: int,
    added: Array,
) -> Covariances:
    """``residuals`` gives those of a run of the ``count`` draws."""
    (n, c), k = basis.shape, len(change)
    if count * k * k > n * (c + count):
        every = np.empty((n, count))
        for run in column_slices(n, count):
            every[:, run] = residuals(run)
        return factored(basis, change, groups, every) | {"added": added}
    found = np.empty((count, k, k))
    for run, own in _sandwiches(basis @ change.T, groups, residuals, count):
        found[run] = own + added
    return found


def factored(basis: Array, change: Array, groups: Array, residuals: Array) -> Any:
    return {
        "basis": basis,
        "change": change,
        "groups": groups,
        "residuals": residuals,
        "added": np.zeros((len(change), len(change))),
    }


def combined(covariances: Covariances, R: Array) -> Iterator[tuple[slice, Array]]:
    """Runs of draws, with the (m, r, r) covariances of ``R b``."""
    if not isinstance(covariances, dict):
        used = np.flatnonzero(R.any(axis=0))  # the others may be NaN
        own = covariances[:, used[:, None], used]
        yield slice(None), R[:, used] @ own @ R[:, used].T
        return
    weights = covariances["basis"] @ (R @ covariances["change"]).T
    e, added = covariances["residuals"], R @ covariances["added"] @ R.T
    for run, own in _sandwiches(
        weights, covariances["groups"], lambda run: e[:, run], e.shape[1]
    ):
        yield run, own + added


def variances(covariances: Covariances, R: Array) -> Array:
    """The (B, r) variances of ``R b``."""
    if not isinstance(covariances, dict):
        return np.einsum("brk,rk->br", R @ covariances, R)
    basis, e = covariances["basis"], covariances["residuals"]
    loadings, count, r = (R @ covariances["change"]).T, e.shape[1], len(R)
    found = np.tile(((R @ covariances["added"]) * R).sum(axis=1), (count, 1))

    def width(size: int) -> int:
        return size * (len(loadings) + count + r) + (size > _FEW_ROWS) * count * r

    for rows in batches(covariances["groups"], width):
        own, size = e[rows], rows.shape[1]
        weights = (basis[rows.ravel()] @ loadings).reshape(*rows.shape, r)
        if size > _FEW_ROWS:
            sums = transpose(own) @ weights
            found += np.einsum("gbr,gbr->br", sums, sums)
            continue
        for i, j in combinations_with_replacement(range(size), 2):
            pairs = own[:, i] * own[:, j] * (1 + (i != j))
            found += pairs.T @ (weights[:, i] * weights[:, j])
    return found


def increased(covariances: Covariances, added: Array, mirrored: int) -> Covariances:
    """With a matrix added, and the first ``mirrored`` draws in place of the next."""
    if not isinstance(covariances, dict):
        found = covariances + added
        found[mirrored : 2 * mirrored] = found[:mirrored]
        return found
    e = covariances["residuals"].copy()
    e[:, mirrored : 2 * mirrored] = e[:, :mirrored]
    return covariances | {"residuals": e, "added": covariances["added"] + added}
