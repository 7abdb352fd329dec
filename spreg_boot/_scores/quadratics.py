"""x"""

from collections.abc import Callable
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


def sensitivity(scorer: Scorer, refits: Refits, loadings: Loadings) -> Array:
    """u' diag(R_j G_k) + b_j' G_k m."""
    D = loadings.products(scorer.loadings, refits)
    if size := scorer.quadratic:
        sums = scorer.generators.crosses @ scorer.layout.by_unit(refits.u)
        D[..., :size, :size] += transpose(sums).reshape(*D.shape[:-2], size, size)
    return D


def pair_sums(scorer: Scorer, refits: Refits) -> dict[tuple[int, int], Array]:
    """For terms j <= k, the sum over pairs of units of R_j R_k (sum_t e_it e_lt)**2."""
    generators, sums = scorer.generators, {}
    for j, k in combinations_with_replacement(range(generators.size), 2):
        G, H = (generators.squares.get(i) for i in (j, k))
        if G is not None and G is H:
            if not refits.has(G, "pairs"):
                refits.keep(G, "pairs", _pair_sum(generators.links(j, k), refits))
            sums[j, k] = refits.kept(G, "pairs")
        else:
            sums[j, k] = _pair_sum(generators.links(j, k), refits)
    return sums


def _pair_sum(links: Matrix, refits: Refits) -> Array:
    e, periods, is_sparse = refits.e, refits.layout.periods, sparse.issparse(links)

    if periods == 1 and not is_sparse and links.ndim == 2:
        return _symmetric_form(links, refits.u)
    if periods == 1:
        return (1 + is_sparse) * dot(refits.u, links @ refits.u)
    paths = e.reshape(*e.shape[:-2], -1, periods, e.shape[-1])
    if is_sparse:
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


def _symmetric_form(matrix: Array, u: Array) -> Array:
    """u' matrix u for each column, from the lower triangle alone, in bands of rows."""
    total, band = np.zeros(u.shape[1]), 2 * LEAST_WIDTH
    for start in range(0, len(u), band):
        rows = slice(start, start + band)
        image = 2 * matrix[rows, :start] @ u[:start]
        image += matrix[rows, rows] @ u[rows]
        total += dot(image, u[rows])
    return total
