"""Forms that correct exactly for the estimation of beta.

They exist when the null has no spatial parameter to estimate. Each matrix here is a
generator plus terms of rank k, so none is formed.
"""

from typing import NamedTuple

import numpy as np

from .._linalg.square import dot, multiply
from .._types import Array
from .frame import Frame, Sample
from .moments import Moments, gram


def _row_dot(left: Array, right: Array) -> Array:
    return np.einsum("ik,ik->i", left, right)


def _diagonal(frame: Frame, j: int, centre: float) -> Array:
    """The diagonal of M P for a lag and of M P M otherwise, P = G - centre * I."""
    Q, image = frame.basis, frame.images[j]
    diagonal = frame.per_row(frame.generators.diagonals[j])[:, 0]
    diagonal = diagonal - _row_dot(Q, frame.coimages()[j])
    if j >= frame.p:
        diagonal -= _row_dot(Q, frame.annihilate(image))
    return diagonal - centre * (1 - _row_dot(Q, Q))


def _single(S: Array, V: Array) -> Moments:
    return Moments(S[:, None], V[:, None, None], V[:, None, None])


def moran(frame: Frame, sample: Sample) -> Moments:
    """e' W e / e' e less its mean, with its variance, both exact for normal errors."""
    mean, variance = ratio_moments(frame)
    S = sample.quadratics[0] / sample.ssr - mean
    return _single(S, np.full(S.shape, variance))


def ratio_moments(frame: Frame) -> tuple[float, float]:
    """The mean and variance of e' W e / e' e (Cliff and Ord 1972)."""
    (trace,), ((product,),) = frame.projected
    dof = frame.n - frame.k
    return trace / dof, product / (dof * (dof + 2))


def standardized(frame: Frame, sample: Sample) -> Moments:
    """SLM of Yang (2015): (11), (18), (25) and (B-3)."""
    (trace,), ((K,),) = frame.projected
    centre = trace / (frame.n - frame.k)
    if standardized not in frame.memo:
        if frame.p:
            # M P stands where the error tests have M P M.
            K = K + np.square(frame.loadings.columns).sum()
        frame.memo[standardized] = K, _diagonal(frame, 0, centre)
    K, a = frame.memo[standardized]
    s2 = sample.s2
    S = sample.quadratics[0] - centre * sample.ssr
    V = s2**2 * K + (dot(sample.u, sample.u) / frame.n - 3 * s2**2) * (a @ a)
    if frame.p:
        b = frame.loadings
        third = dot(sample.u, sample.e) / frame.n
        S = S + b.scores(sample)[:, 0]
        V += s2 * b.products(b, sample)[:, 0, 0]
        V += 2 * third * (a @ b.columns @ sample.coordinates)
    return _single(S, V)


class _Corrected(NamedTuple):
    """A* + A*' is the generator's symmetric part off the diagonal, less Q U' + U Q'."""

    U: Array
    diagonal: Array  # of A*
    removed: Array  # the weights of u in the numerator's centring


def _correct(frame: Frame, j: int) -> _Corrected:
    Q, centre = frame.basis, frame.traces[j] / frame.n
    spare = 1 - _row_dot(Q, Q)
    # A row that a regressor fits exactly has a zero residual and needs no correction.
    H = np.where(spare > 1e-9, _diagonal(frame, j, centre), 0)
    H /= np.maximum(spare, 1e-9) ** 2
    U = frame.coimages()[j] - centre * Q
    if j >= frame.p:
        U = U + frame.images[j] - centre * Q
        U -= Q @ (Q.T @ U) / 2
    U += Q @ (Q.T @ (H[:, None] * Q)) - 2 * H[:, None] * Q
    own = frame.per_row(frame.squares[j].diagonal)[:, 0] - centre
    return _Corrected(U, (own - H - _row_dot(Q, U))[:, None], H + centre)


def _earlier(frame: Frame, U: Array, e: Array) -> Array:
    """tril(Q U' + U Q', -1) e, in the user's order, by running sums."""
    position = frame.terms.position
    units = np.arange(frame.structure.units) if position is None else position.argsort()
    order = (units * frame.periods + np.arange(frame.periods)[:, None]).ravel()
    Q, U, e = frame.basis[order], U[order], e[order]
    total = np.zeros(e.shape)
    for left, right in zip([*Q.T, *U.T], [*U.T, *Q.T], strict=True):
        running = np.cumsum(right[:-1, None] * e[:-1], axis=0)
        running *= left[1:, None]
        total[1:] += running
    result = np.empty(e.shape)
    result[order] = total
    return result


def standardized_opg(frame: Frame, sample: Sample) -> Moments:
    """Baltagi and Yang (2013): (16)-(18), (23) and (32)-(34)."""
    if standardized_opg not in frame.memo:
        terms = range(frame.terms.size)
        frame.memo[standardized_opg] = [_correct(frame, j) for j in terms]
    e, S, g = sample.e, frame.loadings.scores(sample), []
    for j, b in enumerate(frame.loadings.vectors(sample)):
        U, diagonal, removed = frame.memo[standardized_opg][j]
        S[:, j] += sample.quadratics[j] - removed @ sample.u
        xi = multiply(frame.squares[j].lower(frame.terms.position), e)
        xi += diagonal * e - _earlier(frame, U, e)
        g.append(e * (xi if b is None else xi + b))
    V = gram(g)
    return Moments(S, V, V)
