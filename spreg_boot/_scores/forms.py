"""The variance forms that exist after every null. See docs/methods.md."""

from collections.abc import Callable
from itertools import combinations_with_replacement

import numpy as np
from scipy import sparse

from .._linalg.square import multiply, transpose
from .._linalg.tall import dot, inner
from .._models.model import Refits
from .._types import Array, Matrix
from .moments import Moments, gram, sample_matrices
from .scorer import Loadings, Scorer

_PANEL_ROWS = 104  # of a symmetric matrix, whose upper triangle is then skipped
_PAIR_VALUES = 2**21  # products of two units' paths that are held at once


def classic(scorer: Scorer, refits: Refits) -> Moments:
    """The information matrix (Yang 2018, (4.4))."""
    size, s2, terms = scorer.full.quadratic, refits.s2, scorer.scored
    S = scorer.loadings.scores(refits, terms)
    for j, quadratic in zip(terms, quadratics(scorer, refits, terms), strict=True):
        S[..., j] += quadratic - scorer.traces[..., j, None] * s2
    s2 = s2[..., None, None]
    V = s2 * scorer.loadings.products(scorer.loadings, refits)
    V[..., :size, :size] += s2 * s2 * scorer.centred_products[..., None, :, :]
    return Moments(S, V, V)


def _each(
    scorer: Scorer,
    refits: Refits,
    terms: list[int],
    key: str,
    compute: Callable[[list[int]], list[Array]],
) -> list[Array]:
    """``compute(terms)``, kept with the samples for as long as a term's matrix lives.

    So what the weights themselves give is shared among thetas, terms and rows.
    """
    squares = scorer.generators.squares
    missing = [j for j in terms if j not in squares or not refits.has(squares[j], key)]
    found = dict(zip(missing, compute(missing), strict=True))
    for j in squares.keys() & missing:
        refits.keep(squares[j], key, found[j])
    return [found[j] if j in found else refits.kept(squares[j], key) for j in terms]


def quadratics(scorer: Scorer, refits: Refits, terms: list[int]) -> list[Array]:
    """e' G e."""
    return _each(
        scorer,
        refits,
        terms,
        "form",
        lambda t: scorer.generators.quadratics(refits.e, t),
    )


def _outer(scorer: Scorer, refits: Refits, g: list[Array], cluster: int) -> Array:
    """The cross products of the terms' contributions: the g, and e * b for WX."""
    size = scorer.full.quadratic
    if scorer.wx is None:
        return gram(g)
    wx, e = scorer.wx, refits.e
    V = sample_matrices(e, scorer.full.size)
    V[..., size:, size:] = refits.kept(
        wx, cluster, lambda: wx.gram(e, refits.u, cluster)
    )
    if size:
        V[..., :size, :size] = gram(g)
    for j, part in enumerate(g):
        spread = scorer.layout.per_row(part) if cluster > 1 else part
        V[..., j, size:] = V[..., size:, j] = transpose(inner(wx.values, e * spread))
    return V


def _martingale(scorer: Scorer, refits: Refits, loadings: Loadings) -> list[Array]:
    """e * (tril(R, -1) e + b): the score as a sum of uncorrelated terms."""
    squares, linear = scorer.generators.squares, loadings.vectors(refits)
    past = {
        G: multiply(G.lower(scorer.full.position), refits.e)
        for G in dict.fromkeys(squares.values())
    }
    return [
        refits.e * (past[squares[j]] + linear[j] if j < scorer.p else past[squares[j]])
        for j in range(len(squares))
    ]


def opg(scorer: Scorer, refits: Refits) -> Moments:
    """Born and Breitung (2011); LMN of Yang (2018)."""
    S, _, D = classic(scorer, refits)
    g = _martingale(scorer, refits, scorer.loadings)
    # Baltagi and Yang's (22), for error components after OLS, does not centre u.
    centre = refits.s2[..., None, :] if scorer.structure.size else 0
    for j, G in scorer.generators.squares.items():
        if not G.hollow:
            diagonal = G.diagonal - G.diagonal.mean(axis=-1, keepdims=True)
            g[j] += scorer.per_row(diagonal) * (refits.u - centre)
    return Moments(S, _outer(scorer, refits, g, 1), D)


def _robust_scores(scorer: Scorer, refits: Refits, g: list[Array]) -> Array:
    S = np.zeros((*refits.e.shape[:-2], refits.e.shape[-1], scorer.full.size))
    for j in scorer.scored:
        S[..., j] = np.einsum("...im->...m", g[j])
        if scorer.offsets is not None:
            u = scorer.layout.by_unit(refits.u)
            S[..., j] += (scorer.offsets[j][..., None, :] @ u)[..., 0, :]
    if scorer.wx:
        S[..., scorer.full.quadratic :] = scorer.loadings.wx_scores(refits)
    return S


def sensitivity(scorer: Scorer, refits: Refits, loadings: Loadings) -> Array:
    """u' diag(R_j G_k) + b_j' G_k m."""
    D = loadings.products(scorer.loadings, refits)
    if size := scorer.full.quadratic:
        sums = scorer.generators.crosses @ scorer.layout.by_unit(refits.u)
        D[..., :size, :size] += transpose(sums).reshape(*D.shape[:-2], size, size)
    return D


def het_opg(scorer: Scorer, refits: Refits) -> Moments:
    """LMNH of Yang (2018)."""
    loadings = scorer.printed_loadings
    g = _martingale(scorer, refits, loadings)
    S, V = _robust_scores(scorer, refits, g), _outer(scorer, refits, g, 1)
    return Moments(S, V, sensitivity(scorer, refits, loadings))


def het(scorer: Scorer, refits: Refits) -> Moments:
    """The mean of the outer-product covariance over all orders of the units.

    With r = R e, its terms are regrouped as the cross products of e * (r/2 + b), plus
    those of e * r over 12, plus the pairs' term over 6. A panel sums e * r and e * b
    over each unit's periods first.
    """
    e, layout, terms = refits.e, scorer.layout, list(range(scorer.full.quadratic))

    def halves_of(chosen: list[int]) -> list[Array]:
        source, unit = (refits.single[0], refits.unit) if scorer.single else (e, 1.0)
        images, found = scorer.symmetric(refits, chosen), {}
        for r in images:
            if id(r) not in found:
                r *= source
                half = r.astype(float, copy=False)
                half *= unit**2 / 2
                found[id(r)] = layout.by_unit(half)
        return [found[id(r)] for r in images]

    halves = _each(scorer, refits, terms, "half", halves_of)
    g = list(halves)
    for j, b in enumerate(scorer.loadings.vectors(refits)):
        b *= e
        g[j] = layout.by_unit(b)
        g[j] += halves[j]
    V = _outer(scorer, refits, g, layout.periods)
    for (j, k), value in pair_sums(scorer, refits).items():
        V[..., j, k] += dot(halves[j], halves[k]) / 3 + value / 6
        V[..., k, j] = V[..., j, k]
    D = sensitivity(scorer, refits, scorer.loadings)
    return Moments(_robust_scores(scorer, refits, g), V, D)


def pair_sums(scorer: Scorer, refits: Refits) -> dict[tuple[int, int], Array]:
    """For terms j <= k, the sum over pairs of units of R_j R_k (sum_t e_it e_lt)**2."""
    generators, sums = scorer.generators, {}
    for j, k in combinations_with_replacement(range(generators.size), 2):
        G, H = (generators.squares.get(i) for i in (j, k))
        if G is not None and G is H:
            if not refits.has(G, "pairs"):
                refits.keep(
                    G, "pairs", _pair_sum(generators.links(j, k), refits, scorer)
                )
            sums[j, k] = refits.kept(G, "pairs")
        else:
            sums[j, k] = _pair_sum(generators.links(j, k), refits, scorer)
    return sums


def _pair_sum(links: Matrix, refits: Refits, scorer: Scorer) -> Array:
    e, periods, is_sparse = refits.e, refits.layout.periods, sparse.issparse(links)
    if periods == 1 and scorer.single:
        u, unit = refits.single[1], refits.unit
        if is_sparse:
            return 2 * unit**4 * dot(links.astype(np.float32) @ u, u).astype(float)
        total = np.zeros(u.shape[-1])
        for start in range(0, len(u), _PANEL_ROWS):  # of the lower triangle
            stop = start + _PANEL_ROWS
            panel = links[start:stop, :stop].astype(np.float32)
            panel[:, :start] *= 2
            total += dot(panel @ u[:stop], u[start:stop])
        return unit**4 * total
    if periods == 1:
        return (1 + is_sparse) * dot(refits.u, links @ refits.u)
    paths = e.reshape(*e.shape[:-2], -1, periods, e.shape[-1])
    if is_sparse:
        rows, columns = links.tocoo().coords
        step = max(1, _PAIR_VALUES // 32 // paths[0].size)
        total = np.zeros(e.shape[-1])
        for start in range(0, len(rows), step):
            part = slice(start, start + step)
            shared = dot(paths[rows[part]], paths[columns[part]])
            total += links.data[part] @ (shared * shared)
        return 2 * total
    paths = np.ascontiguousarray(np.moveaxis(paths, -1, -3))
    step, parts = max(1, _PAIR_VALUES // links.size), []

    def squared(part: Array) -> Array:
        return np.square(part @ transpose(part)).reshape(*part.shape[:-2], -1)

    flat = links.reshape(*links.shape[:-2], -1, 1)
    if step >= e.shape[-1]:
        return (refits.kept(refits.layout, "paths", lambda: squared(paths)) @ flat)[
            ..., 0
        ]
    for start in range(0, e.shape[-1], step):
        parts.append((squared(paths[..., start : start + step, :, :]) @ flat)[..., 0])
    return np.concatenate(parts, axis=-1)
