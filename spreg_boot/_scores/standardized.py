"""Forms that correct exactly for the estimation of beta.

They exist when the null has no spatial parameter to estimate (Yang 2015; Baltagi and
Yang 2013). Each matrix here is a generator plus terms of rank k, so none is formed.
Residuals are (n, m), and Q is the (n, k) basis of the regressors.
"""

from typing import NamedTuple

import numpy as np

from .._linalg.quadratic_form import multiply
from .._linalg.tall import dot
from .._models.samples import Refits
from .._types import Array
from .moments import Moments, gram
from .quadratics import quadratics
from .scorer import Scorer


def _row_dot(left: Array, right: Array) -> Array:
    return np.einsum("ik,ik->i", left, right)


def _diagonal(scorer: Scorer, j: int, centre: float) -> Array:
    """The diagonal of M P for a lag and of M P M otherwise, P = G - centre * I."""
    Q, image = scorer.basis, scorer.images[j]
    diagonal = scorer.per_row(scorer.generators.diagonals[j])[:, 0]
    diagonal = diagonal - _row_dot(Q, scorer.coimages()[j])
    if j >= scorer.p:
        diagonal -= _row_dot(Q, scorer.annihilate(image))
    return diagonal - centre * (1 - _row_dot(Q, Q))


def _one_term(S: Array, V: Array) -> Moments:
    return Moments(S[:, None], V[:, None, None], V[:, None, None])


def moran(scorer: Scorer, refits: Refits) -> Moments:
    """e' W e / e' e less its mean, with its variance, both exact for normal errors."""
    mean, variance = ratio_moments(scorer)
    S = quadratics(scorer, refits, [0])[0] / refits.ssr - mean
    return _one_term(S, np.full(S.shape, variance))


def ratio_moments(scorer: Scorer) -> tuple[float, float]:
    """The mean and variance of e' W e / e' e (Cliff and Ord 1972)."""
    (trace,), ((product,),) = scorer.projected
    dof = scorer.n - scorer.k
    return trace / dof, product / (dof * (dof + 2))


def standardized(scorer: Scorer, refits: Refits) -> Moments:
    """SLM of Yang (2015): (11), (18), (25) and (B-3)."""
    (trace,), ((K,),) = scorer.projected
    centre = trace / (scorer.n - scorer.k)
    if standardized not in scorer.memo:
        if scorer.p:
            # M P stands where the error tests have M P M.
            K = K + np.square(scorer.loadings.lags[0]).sum()
        scorer.memo[standardized] = K, _diagonal(scorer, 0, centre)
    K, a = scorer.memo[standardized]
    s2 = refits.s2
    S = quadratics(scorer, refits, [0])[0] - centre * refits.ssr
    V = s2**2 * K + (dot(refits.u, refits.u) / scorer.n - 3 * s2**2) * (a @ a)
    if scorer.p:
        b = scorer.loadings
        third = dot(refits.u, refits.e) / scorer.n
        S = S + b.scores(refits, [0])[:, 0]
        V += s2 * b.products(b, refits)[:, 0, 0]
        V += 2 * third * (a @ b.lags[0] @ scorer.coordinates(refits))
    return _one_term(S, V)


class _Corrected(NamedTuple):
    """A* + A*' is the generator's symmetric part off the diagonal, less Q U' + U Q'."""

    U: Array
    diagonal: Array  # of A*
    removed: Array  # the weights of u in the numerator's centring


def _correct(scorer: Scorer, j: int) -> _Corrected:
    Q, centre = scorer.basis, scorer.traces[j] / scorer.n
    spare = 1 - _row_dot(Q, Q)
    # A row that a regressor fits exactly has a zero residual and needs no correction.
    H = np.where(spare > 1e-9, _diagonal(scorer, j, centre), 0)
    H /= np.maximum(spare, 1e-9) ** 2
    U = scorer.coimages()[j] - centre * Q
    if j >= scorer.p:
        U = U + scorer.images[j] - centre * Q
        U -= Q @ (Q.T @ U) / 2
    U += Q @ (Q.T @ (H[:, None] * Q)) - 2 * H[:, None] * Q
    own = scorer.per_row(scorer.generators.squares[j].diagonal)[:, 0] - centre
    return _Corrected(U, (own - H - _row_dot(Q, U))[:, None], H + centre)


def _earlier(scorer: Scorer, U: Array, e: Array) -> Array:
    """tril(Q U' + U Q', -1) e, in the user's order, by running sums."""
    position = scorer.structure.position
    units = (
        np.arange(scorer.structure.units) if position is None else position.argsort()
    )
    order = scorer.layout.stacked(units)
    Q, U, e = scorer.basis[order], U[order], e[order]
    total = np.zeros(e.shape)
    for left, right in zip([*Q.T, *U.T], [*U.T, *Q.T], strict=True):
        running = np.cumsum(right[:-1, None] * e[:-1], axis=0)
        running *= left[1:, None]
        total[1:] += running
    result = np.empty(e.shape)
    result[order] = total
    return result


def standardized_opg(scorer: Scorer, refits: Refits) -> Moments:
    """Baltagi and Yang (2013): (16)-(18), (23) and (32)-(34)."""
    if standardized_opg not in scorer.memo:
        terms = range(scorer.terms)
        scorer.memo[standardized_opg] = [_correct(scorer, j) for j in terms]
    e, S, g = refits.e, scorer.loadings.scores(refits, scorer.scored), []
    linear = scorer.loadings.vectors(refits)
    for j in range(scorer.terms):
        U, diagonal, removed = scorer.memo[standardized_opg][j]
        S[:, j] += quadratics(scorer, refits, [j])[0] - removed @ refits.u
        xi = multiply(scorer.generators.squares[j].lower(scorer.structure.position), e)
        xi += diagonal * e - _earlier(scorer, U, e)
        g.append(e * (xi + linear[j] if j < scorer.p else xi))
    V = gram(g)
    return Moments(S, V, V)
