"""A panel's covariance clustered by unit, from its definition.

Rows are stacked period by period, and ``unit`` has each row's. Nothing here comes from
the package.
"""

import numpy as np
from scipy import linalg

from .dense import annihilator
from .dense_panels import dummies
from .helpers import slope


def inverse_root(matrix):
    values, vectors = np.linalg.eigh(matrix)
    kept = values > 1e-9
    return vectors[:, kept] / np.sqrt(values[kept]) @ vectors[:, kept].T


def sandwich(e, unit, counts, M, X, b, G, moves, curvature):
    """From restored residuals, and each spatial parameter's loading and generator.

    ``moves`` and ``curvature`` are minus the slopes in theta of beta and the scores.
    """
    E = (unit[:, None] == np.unique(unit)) * e[:, None]
    R = [M @ (g + g.T) @ M - 2 * np.trace(M @ g) / M.trace() * M for g in G]
    terms = np.array([E.T @ one @ E for one in R])
    squares = np.square(E).sum(axis=0)
    surprise = 1 - counts * squares.sum() / counts.sum() / squares
    scores = E.T @ b + np.einsum("jii,i->ij", terms, surprise) / 2
    bias = np.einsum("jii,i->j", terms, surprise) / 2
    terms *= 1 - np.eye(len(counts))
    own, k = np.hstack([E.T @ np.linalg.pinv(X).T, scores]), X.shape[1]
    meat = own.T @ own
    meat[k:, k:] += np.einsum("jil,kil->jk", terms, terms) / 2 + np.outer(bias, bias)
    bread = np.block([[np.eye(k), moves], [np.zeros((len(G), k)), curvature]])
    return np.linalg.solve(bread, np.linalg.solve(bread, meat).T)


def balanced(y, X, d, effects, filters, theta):
    """``filters`` takes theta to A and B, and ``d`` has each unit's case weight."""
    N, T = len(d), len(y) // len(d)
    S, unit = np.diag(np.tile(np.sqrt(d), T)), np.tile(np.arange(N), T)
    E = S @ dummies(N, T, effects)
    basis = linalg.orth(E) if E.size else E
    M = np.eye(N * T) - basis @ basis.T

    def whole(matrix):
        return S @ np.kron(np.eye(T), matrix)

    def regress(theta):
        A, B = filters(theta)
        return M @ whole(B) @ X, M @ whole(B @ A) @ y

    def loglik(theta):
        (BX, By), (A, B) = regress(theta), filters(theta)
        jacobian = np.linalg.slogdet(B @ A)[1]
        if effects in ("time", "both"):
            jacobian -= np.log((B @ A).sum() / N)
        periods = T - (effects in ("unit", "both"))
        return periods * jacobian - M.trace() / 2 * np.log(By @ annihilator(BX) @ By)

    BX, By = regress(theta)
    beta, e = np.linalg.lstsq(BX, By)[0], annihilator(BX) @ By
    z = -slope(lambda at: regress(at)[1] - regress(at)[0] @ beta, theta).T
    K = np.matmul(*filters(theta)[::-1])
    changes = slope(lambda at: np.matmul(*filters(at)[::-1]), theta)
    G = [-whole(one @ np.linalg.inv(K)) @ np.linalg.inv(S) for one in changes]
    b = z - np.transpose([M @ g @ e for g in G])
    rest, restored = M - np.eye(N * T) + annihilator(np.c_[BX, z]), e.copy()
    for own in unit == np.arange(N)[:, None]:
        restored[own] = inverse_root(rest[np.ix_(own, own)]) @ e[own]
    curvature = (
        -slope(lambda at: slope(loglik, at, 1e-4), theta, 1e-4) * (e @ e) / M.trace()
    )
    moves, b = np.linalg.lstsq(BX, b)[0], annihilator(BX) @ b
    return sandwich(restored, unit, np.ones(N), M, BX, b, G, moves, curvature)


def with_holes(model, y, unit, has_unit_effects, theta):
    """For a ``dense_panels.Holes``. ``unit`` has that of each observed cell."""
    (_, e, z, G, X), M = model.pieces(theta, y), model.M
    z = np.transpose(z)
    basis, restored, counts = linalg.orth(np.c_[X, z]), e.copy(), []
    for own in unit == np.unique(unit)[:, None]:
        block, root = M[np.ix_(own, own)], model.S[own].sum(axis=1)
        within = 1 - has_unit_effects * root**2 / (root @ root)
        outside = e[own] / np.sqrt(np.maximum(block.diagonal() / within, 0.01))
        U = linalg.orth(basis[own], 1e-8)
        inside = inverse_root(U.T @ (block - basis[own] @ basis[own].T) @ U)
        restored[own] = outside + U @ (inside @ U.T @ e[own] - U.T @ outside)
        counts.append(own.sum() - has_unit_effects)
    b = annihilator(X) @ z - np.transpose([g @ e for g in G])
    moves = -slope(lambda at: model.pieces(at, y)[0], theta).T
    curvature = -slope(lambda at: model.scores(at, y), theta).T
    return sandwich(restored, unit, np.array(counts), M, X, b, G, moves, curvature)
