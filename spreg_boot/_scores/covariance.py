"""The covariance of (beta, theta) for each sample of a block.

Theta's error is ``D^-1 S``. Beta's, in the orthonormal basis Q of B X, is ``Q' eps``
less ``Q' G m`` times theta's. Both are free of the data's units and of the level of y.
"""

from typing import Any

import numpy as np

from .._linalg.basis import inverse_each
from .._linalg.gram import GramColumns
from .._linalg.quadratic_form import transpose
from .._linalg.tall import dot
from .._models.samples import Refits
from .._types import Array
from .moments import gram
from .quadratics import pair_sums, sensitivity
from .scorer import Scorer

# By kind of standard error: the covariance of Q' eps, (..., m, k, k); its covariance
# with the scores, (..., m, k, d); and the scores' V and D.
_Parts = tuple[Array, Array, Array, Array]


def _information(scorer: Scorer, refits: Refits) -> _Parts:
    s2 = refits.s2[..., None, None]
    D = scorer.loadings.products(scorer.loadings, refits)
    D += s2 * scorer.centred_products[..., None, :, :]
    mixed = np.zeros((*D.shape[:-2], scorer.k, D.shape[-1]))
    return s2 * np.eye(scorer.k), mixed, s2 * D, D


def _quasi(scorer: Scorer, refits: Refits) -> _Parts:
    """With what the errors' skewness and kurtosis add."""
    own, mixed, V, D = _information(scorer, refits)
    if not scorer.generators.size:
        return own, mixed, V, D
    rows = scorer.layout.rows
    third = (dot(refits.u, refits.e) / rows)[..., None, None]
    fourth = dot(refits.u, refits.u) / rows - 3 * (refits.ssr / rows) ** 2
    centred = (scorer.per_row(d - d.mean(-1, keepdims=True)) for d in scorer.diagonals)
    diagonals = np.concatenate(list(centred), axis=-1)
    skew = np.zeros(V.shape)
    for j, b in enumerate(scorer.loadings.vectors(refits)):
        skew[..., j] = transpose(b) @ diagonals
    squares = (transpose(diagonals) @ diagonals)[..., None, :, :]
    V = V + fourth[..., None, None] * squares + third * (skew + transpose(skew))
    return own, third * (transpose(scorer.basis) @ diagonals)[..., None, :, :], V, D


def _sandwich(scorer: Scorer, refits: Refits, *, printed: bool = False) -> _Parts:
    """With e**2 for the unknown variances, and clusters by unit in a panel."""
    layout, e, p = scorer.layout, refits.e, scorer.p
    loadings = scorer.printed_loadings if printed else scorer.loadings
    D = sensitivity(scorer, refits, loadings)
    V, mixed = np.zeros(D.shape), np.zeros((*D.shape[:-2], scorer.k, D.shape[-1]))
    g = [layout.by_unit(e * b) for b in loadings.vectors(refits)]
    if g:
        V[..., :p, :p] = gram(g)
    for j, part in enumerate(g):
        mixed[..., j] = transpose(e * layout.per_row(part)) @ scorer.basis
    for (j, k), value in pair_sums(scorer, refits).items():
        V[..., j, k] += value / 2
        V[..., k, j] = V[..., j, k]
    owner = scorer.structure.design if scorer.triangle is None else scorer
    columns = owner.memo.setdefault(GramColumns, GramColumns(scorer.basis))
    own = refits.kept(columns, "gram", lambda: columns.gram(e, refits.u, layout.units))
    return own, mixed, V, D


def to_beta(scorer: Scorer) -> Array:
    """The (..., k, k) matrix that turns coordinates in the scorer's basis into beta."""
    change = scorer.structure.design.coefficients(np.eye(scorer.k))
    if scorer.triangle is None:
        return change
    return change @ np.linalg.inv(scorer.triangle)


def in_coefficients(scorer: Scorer, refits: Refits, found: _Parts) -> list[Array]:
    """What ``assembled`` needs.

    They are the covariance of beta given theta (m, k, k), its covariance with the
    scores and its slope in theta (m, k, d), and the scores' V and D (m, d, d). Unlike
    the covariance itself, each is smooth in theta even along a flat ridge.
    """
    own, mixed, V, D = found
    slopes, c = np.zeros(mixed.shape), scorer.coordinates(refits)
    for j, core in enumerate(scorer.lag_cores):
        slopes[..., j] = transpose(core @ c)
    change = to_beta(scorer)[..., None, :, :]
    own, places = change @ own @ transpose(change), range(change.shape[-1])
    # One unit's own trend has a clustered variance of zero, which rounding may pass.
    own[..., places, places] = np.abs(own[..., places, places])
    parts = own, change @ mixed, change @ slopes, V, D
    return [part.reshape(len(refits.theta), *part.shape[-2:]) for part in parts]


def covariance_parts(scorer: Scorer, refits: Refits, kind: str | None) -> list[Array]:
    """Those parts, for a kind of error that ``robust=`` names. None is the classic."""
    if kind is None or kind == "qml":
        found = (_quasi if kind else _information)(scorer, refits)
    else:
        found = _sandwich(scorer, refits, printed=kind == "het_opg")
    return in_coefficients(scorer, refits, found)


def assembled(
    own: Array, mixed: Array, slopes: Array, V: Array, D: Array, held: Any = False
) -> Array:
    """The covariance (m, k + d, k + d). NaN where D is singular.

    The ``held`` parameters count as known, and have zeros.
    """
    is_free = ~np.broadcast_to(held, D.shape[-1])
    pairs = np.outer(is_free, is_free)
    inverse = inverse_each(np.where(pairs, D, np.eye(len(pairs)))) * pairs
    spatial = inverse @ V @ transpose(inverse)
    mixed = mixed @ transpose(inverse)
    shared, moved = mixed - slopes @ spatial, slopes @ transpose(mixed)
    own = own - moved - transpose(moved) + slopes @ spatial @ transpose(slopes)
    return np.block([[own, shared], [transpose(shared), spatial]])


def covariance(scorer: Scorer, refits: Refits, kind: str | None) -> Array:
    held = scorer.structure.on_boundary(scorer.theta)
    own, mixed, slopes, V, D = covariance_parts(scorer, refits, kind)
    return assembled(own, mixed, slopes, V, D, held)
