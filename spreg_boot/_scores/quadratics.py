"""Quadratic forms in the residuals of a block of samples, and sums over pairs of units.

The scores and their variances are made of ``e' G e``, of ``R e`` with ``R = G + G'``
less its diagonal, and of ``u' (R_j * R_k) u`` with ``u = e * e``. What the weights
themselves give does not change with theta, so it is kept with the samples.

Residuals are (n, m), or (s, n, 1) for a stack of thetas. Results are (m,) or (s, 1).
"""

from collections.abc import Callable
from functools import partial
from itertools import combinations_with_replacement

import numpy as np
from scipy import sparse

from .._linalg.quadratic_form import transpose
from .._linalg.sizes import BLOCK_VALUES, CACHE_VALUES, LEAST_WIDTH
from .._linalg.tall import dot
from .._models.samples import Refits
from .._types import Array, Matrix
from .scorer import Loadings, Scorer


def shared_by_matrix(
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
    return shared_by_matrix(
        scorer,
        refits,
        terms,
        "form",
        lambda t: scorer.generators.quadratics(refits.e, t),
    )


def halves(scorer: Scorer, refits: Refits) -> list[Array]:
    """e * (R e) / 2 for every term, summed over each unit's rows."""

    def compute(terms: list[int]) -> list[Array]:
        images, found = scorer.generators.symmetric(refits.e, terms), {}
        for j, r in zip(terms, images, strict=True):  # one matrix has one image
            if id(r) not in found:
                r *= refits.e
                found[id(r)] = scorer.layout.by_unit(r)
                found[id(r)] /= 2
                if scorer.time_effects:
                    found[id(r)] += scorer.time_effects.half(j, refits)
        return [found[id(r)] for r in images]

    return shared_by_matrix(
        scorer, refits, list(range(scorer.quadratic)), "half", compute
    )


def sensitivity(scorer: Scorer, refits: Refits, loadings: Loadings) -> Array:
    """u' diag(R_j G_k) + b_j' G_k m."""
    D = loadings.products(scorer.loadings, refits)
    if size := scorer.quadratic:
        crosses = (scorer.time_effects or scorer.generators).crosses
        sums = crosses @ scorer.layout.by_unit(refits.u)
        D[..., :size, :size] += transpose(sums).reshape(*D.shape[:-2], size, size)
    return D


def pair_sums(scorer: Scorer, refits: Refits) -> dict[tuple[int, int], Array]:
    """For terms j <= k, the sum over pairs of units of R_j R_k (sum_t e_it e_lt)**2."""
    generators, effects, sums = scorer.generators, scorer.time_effects, {}
    has_histories = scorer.layout.rows > scorer.layout.units

    def over(links: Matrix) -> Array:
        if has_histories:
            return _panel_pair_sum(links, refits)
        return _form(links, refits.u)

    def compute(j: int, k: int) -> Array:
        links = (effects or generators).links(j, k)
        if effects and sparse.issparse(links):
            return over(links) + effects.all_pairs(j, k, refits)
        return over(links)

    for j, k in combinations_with_replacement(range(generators.size), 2):
        G, H = (generators.squares.get(i) for i in (j, k))
        if G is not None and G is H:
            sums[j, k] = refits.kept(G, "pairs", partial(compute, j, k))
        else:
            sums[j, k] = compute(j, k)
    return sums


def _panel_pair_sum(links: Matrix, refits: Refits) -> Array:
    e, paths = refits.e, refits.layout.histories(refits.e)
    if sparse.issparse(links):
        rows, columns = links.tocoo().coords
        step = max(1, CACHE_VALUES // 2 // paths[0].size)
        total = np.zeros(e.shape[-1])
        for start in range(0, len(rows), step):
            part = slice(start, start + step)
            shared = dot(paths[rows[part]], paths[columns[part]])
            total += links.data[part] @ (shared * shared)
        return 2 * total
    paths = np.ascontiguousarray(np.moveaxis(paths, -1, -3))
    step, parts = max(1, BLOCK_VALUES // links.size), []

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


def _form(matrix: Matrix, u: Array) -> Array:
    """u' matrix u for each column. A sparse matrix is given by its lower triangle."""
    if sparse.issparse(matrix):
        return 2.0 * dot(u, matrix @ u)
    if matrix.ndim == 3:
        return dot(u, matrix @ u)
    # Going by bands of rows reads the lower triangle alone, which halves the work.
    total, band = np.zeros(u.shape[1]), 2 * LEAST_WIDTH
    for start in range(0, len(u), band):
        rows = slice(start, start + band)
        image = 2 * matrix[rows, :start] @ u[:start]
        image += matrix[rows, rows] @ u[rows]
        total += dot(image, u[rows])
    return total
