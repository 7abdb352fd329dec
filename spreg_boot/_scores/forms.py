"""The variance forms that exist after every null. See docs/methods.md."""

import numpy as np

from .._linalg.square import Square, dot, multiply, transpose
from .._types import Array
from .frame import Frame, Sample
from .moments import Moments, gram


def classic(frame: Frame, sample: Sample) -> Moments:
    """The information matrix (Yang 2018, (4.4))."""
    size, s2 = frame.terms.quadratic, sample.s2
    S = frame.loadings.scores(sample)
    for j, quadratic in enumerate(sample.quadratics):
        S[..., j] += quadratic - frame.traces[..., j, None] * s2
    s2 = s2[..., None, None]
    V = s2 * frame.loadings.products(frame.loadings, sample)
    V[..., :size, :size] += s2 * s2 * frame.centred_products[..., None, :, :]
    return Moments(S, V, V)


def _martingale(frame: Frame, sample: Sample, b: list[Array | None]) -> list[Array]:
    """e * (tril(P + P', -1) e + b): the score as a sum of uncorrelated terms."""
    past = {
        G: multiply(G.lower(frame.terms.position), sample.e)
        for G in dict.fromkeys(frame.squares)
    }
    g = []
    for j, linear in enumerate(b):
        if linear is None:
            g.append(sample.e * past[frame.squares[j]])
        else:
            g.append(
                sample.e * (past[frame.squares[j]] + linear if j < frame.p else linear)
            )
    return g


def opg(frame: Frame, sample: Sample) -> Moments:
    """Born and Breitung (2011); LMN of Yang (2018)."""
    S, _, D = classic(frame, sample)
    g = _martingale(frame, sample, frame.loadings.vectors(sample))
    # Baltagi and Yang's (22), for error components after OLS, does not centre u.
    centre = sample.s2[..., None, :] if frame.structure.size else 0
    for j, G in enumerate(frame.squares):
        if not G.hollow:
            diagonal = G.diagonal - G.diagonal.mean(axis=-1, keepdims=True)
            g[j] += frame.per_row(diagonal) * (sample.u - centre)
    return Moments(S, gram(g), D)


def _by_unit(frame: Frame, values: Array) -> Array:
    """Sum over each unit's periods."""
    if frame.periods == 1:
        return values
    shape = (*values.shape[:-2], -1, frame.periods, values.shape[-1])
    return values.reshape(shape).sum(axis=-2)


def _sensitivity(frame: Frame, sample: Sample) -> Array:
    """u' diag((P_j + P_j') G_k) + b_j' G_k m_k."""
    D = frame.hollow_loadings.products(frame.loadings, sample)
    if size := frame.terms.quadratic:
        rows = [G.cross_diagonal(H) for G in frame.squares for H in frame.squares]
        sums = np.stack(rows, axis=-2) @ _by_unit(frame, sample.u)
        D[..., :size, :size] += transpose(sums).reshape(*D.shape[:-2], size, size)
    return D


def het_opg(frame: Frame, sample: Sample) -> Moments:
    """LMNH of Yang (2018)."""
    g = _martingale(frame, sample, frame.hollow_loadings.vectors(sample))
    S = np.stack([np.einsum("...im->...m", part) for part in g], axis=-1)
    return Moments(S, gram(g), _sensitivity(frame, sample))


def het(frame: Frame, sample: Sample) -> Moments:
    """The mean of ``het_opg``'s covariance over all orders of the units.

    With r = (P + P') e, its terms are regrouped as the cross products of
    e * (r/2 + b), plus those of e * r over 12, plus the pairs' term over 6. A panel
    sums e * r and e * b over each unit's periods first.
    """
    e, squares = sample.e, frame.squares
    halves = {}
    for G in dict.fromkeys(squares):
        half = multiply(G.symmetric, e)
        half *= e
        half *= 0.5
        halves[G] = _by_unit(frame, half)
    g = []
    for j, b in enumerate(frame.hollow_loadings.vectors(sample)):
        part = halves[squares[j]] if b is None else _by_unit(frame, e * b)
        if j < frame.p:
            part += halves[squares[j]]
        g.append(part)
    S, V = np.stack([np.einsum("...im->...m", part) for part in g], axis=-1), gram(g)
    extra: dict[frozenset[Square], Array] = {}
    for j, G in enumerate(squares):
        for k, H in enumerate(squares):
            if (pair := frozenset((G, H))) not in extra:
                links = _links(frame, sample, G, H)
                extra[pair] = dot(halves[G], halves[H]) / 3 + links / 6
            V[..., j, k] += extra[pair]
    return Moments(S, V, _sensitivity(frame, sample))


def _links(frame: Frame, sample: Sample, G: Square, H: Square) -> Array:
    """The sum over pairs of units of Ps_ij Ps'_ij (sum_t e_it e_jt)**2."""
    e, periods = sample.e, frame.periods
    if periods == 1 and not (G.is_sparse or H.is_sparse):
        return dot(sample.u, G.hadamard(H) @ sample.u)
    by_unit = e.reshape(*e.shape[:-2], -1, periods, e.shape[-1])
    if G.is_sparse or H.is_sparse:
        links = G.hadamard(H)
        if periods == 1:
            return 2 * dot(sample.u, links @ sample.u)
        rows, columns = links.tocoo().coords
        total = np.zeros((links.nnz, e.shape[-1]))
        for t in range(periods):
            total += by_unit[rows, t] * by_unit[columns, t]
        return 2 * links.data @ (total * total)
    links, result = G.hadamard(H), np.empty(sample.ssr.shape)
    for column in range(e.shape[-1]):
        paths = np.ascontiguousarray(by_unit[..., column])
        shared = paths @ transpose(paths)
        result[..., column] = np.einsum("...ij,...ij->...", links * shared, shared)
    return result
