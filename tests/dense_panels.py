"""The estimators for holes and for dynamic panels, dense and from their definitions.

Cells are stacked period by period, and every matrix has a row and a column for each.
"""

import numpy as np
from scipy import linalg, optimize

from .dense import annihilator


def dummies(N, T, effects):
    units, periods = np.tile(np.eye(N), (T, 1)), np.repeat(np.eye(T), N, axis=0)
    both = [units] * (effects in ("unit", "both"))
    return np.hstack(
        [np.empty((N * T, 0)), *both, *[periods] * (effects in ("time", "both"))]
    )


class Holes:
    """``d`` has each cell's case weight, and zero for a hole, which holds anything."""

    def __init__(self, X, d, W, We, effects, slx=None):
        N = len(next(one for one in (W, We, slx) if one is not None))
        T, self.X = len(d) // N, X
        self.W, self.We, slx = (
            None if one is None else np.kron(np.eye(T), one) for one in (W, We, slx)
        )
        applied = [one for one in (self.W, slx) if one is not None]
        removed = [dummies(N, T, effects)]
        if We is not None:
            applied += [self.We, *(self.We @ one for one in applied)]
            removed.append(self.We @ removed[0])
        removed += [one[:, d == 0] for one in applied]
        self.S = np.diag(np.sqrt(d))[d > 0]
        basis = linalg.orth(self.S @ np.hstack(removed), 1e-10)
        self.M = np.eye(len(basis)) - basis @ basis.T

    def pieces(self, theta, y):
        """Beta, e, each z, each generator on the observed cells, and the filtered X."""
        eye, MS, theta = np.eye(len(y)), self.M @ self.S, list(theta)
        A = eye if self.W is None else eye - theta.pop(0) * self.W
        B = eye if self.We is None else eye - theta.pop(0) * self.We
        beta = np.linalg.lstsq(MS @ B @ self.X, MS @ B @ A @ y)[0]
        u, z, G = A @ y - self.X @ beta, [], []
        if self.W is not None:
            z.append(B @ self.W @ y)
            G.append(B @ self.W @ np.linalg.inv(B @ A))
        if self.We is not None:
            z.append(self.We @ u)
            G.append(self.We @ np.linalg.inv(B))
        G = [MS @ one @ np.linalg.pinv(self.S) for one in G]
        return beta, MS @ B @ u, [MS @ one for one in z], G, MS @ B @ self.X

    def scores(self, theta, y):
        _, e, z, G, _ = self.pieces(theta, y)
        s2 = e @ e / self.M.trace()
        return np.array([a @ e - s2 * g.trace() for a, g in zip(z, G, strict=True)])

    def fit(self, y, start):
        theta = optimize.root(self.scores, start, (y,), tol=1e-13).x
        return np.append(self.pieces(theta, y)[0], theta)

    def theta_covariance(self, theta, y):
        _, e, z, G, X = self.pieces(theta, y)
        z, s2 = annihilator(X) @ np.transpose(z), e @ e / self.M.trace()
        traces = np.array([one.trace() for one in G])
        doubles = np.array([[np.sum(a * b.T) for b in G] for a in G])
        V = s2 * z.T @ z + s2**2 * (
            doubles - 2 * np.outer(traces, traces) / self.M.trace()
        )
        inverse = np.linalg.inv(
            optimize.approx_fprime(theta, self.scores, 1e-7, y).reshape(V.shape)
        )
        return inverse @ V @ inverse.T


class Dynamic:
    """y is (T + 1, N), and X has the rows of the T later periods."""

    def __init__(self, y, X, W, We, effects, terms, het):
        (self.T, self.N), self.het = y[1:].shape, het
        T, N, self.X, self.W, self.We = self.T, self.N, X, W, We
        self.places = [("tau", "eta", "rho").index(name) for name in terms]
        self.y = y[1:].ravel()
        self.Z = np.column_stack(
            [y[:-1].ravel(), (y[:-1] @ W.T).ravel(), (y[1:] @ W.T).ravel()]
        )
        levels = np.ones((N, int(effects == "both")))
        self.J = annihilator(levels if We is None else np.hstack([levels, We @ levels]))
        self.P = np.kron(np.eye(T) - 1 / T, self.J)

    def pieces(self, theta):
        """Beta, e, each z, the matrix from all errors to it, and the filtered X."""
        T, gammas = self.T, np.zeros(3)
        gammas[self.places] = theta[: len(self.places)]
        eye, W = np.eye(T * self.N), np.kron(np.eye(T), self.W)
        L = np.kron(np.eye(T, k=-1), np.eye(self.N))
        moves = [L, L @ W, W]
        We = 0 * eye if self.We is None else np.kron(np.eye(T), self.We)
        B = eye - theta[-1] * We
        response = np.linalg.inv(B @ (eye - np.tensordot(gammas, moves, 1)))
        rest = self.y - self.Z @ gammas
        beta = np.linalg.lstsq(self.P @ B @ self.X, self.P @ B @ rest)[0]
        z = [B @ self.Z[:, j] for j in self.places]
        G = [B @ moves[j] @ response for j in self.places]
        if self.We is not None:
            z.append(We @ (rest - self.X @ beta))
            G.append(We @ np.linalg.inv(B))
        e = self.P @ B @ (rest - self.X @ beta)
        return (
            beta,
            e,
            self.P @ np.transpose(z),
            [self.P @ g for g in G],
            self.P @ B @ self.X,
        )

    def scores(self, theta):
        _, e, z, G, _ = self.pieces(theta)
        variances = np.full(self.N, e @ e / self.P.trace())
        if self.het:
            squares = np.square(e).reshape(self.T, -1).sum(axis=0) / (self.T - 1)
            variances = np.linalg.solve(self.J**2, squares)
        return z.T @ e - [g.diagonal() @ np.tile(variances, self.T) for g in G]

    def fit(self, start):
        theta = optimize.root(self.scores, start, tol=1e-13).x
        return np.append(self.pieces(theta)[0], theta)

    def theta_covariance(self, theta):
        _, e, z, G, X = self.pieces(theta)
        z, s2 = annihilator(X) @ z * e[:, None], e @ e / self.P.trace()
        traces = np.array([one.trace() for one in G])
        doubles = np.array([[np.sum(a * b.T) for b in G] for a in G])
        V = self.T / (self.T - 1) * z.T @ z
        V += s2**2 * (doubles - 2 * np.outer(traces, traces) / self.P.trace())
        inverse = np.linalg.inv(
            optimize.approx_fprime(theta, self.scores, 1e-7).reshape(V.shape)
        )
        return inverse @ V @ inverse.T
