"""Every formula from its definition, dense and slow, sharing no package code."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize


def filter_and_derivatives(family, weights, theta, n):
    if family == "sarar":
        matrix = np.eye(n) - sum(t * W for t, W in zip(theta, weights, strict=True))
        return matrix, [-W for W in weights]
    if family == "mess":
        S = sum((t * W for t, W in zip(theta, weights, strict=True)), np.zeros((n, n)))
        return linalg.expm(S), [linalg.expm_frechet(S, W)[1] for W in weights]
    factors = [linalg.expm(t * W) for t, W in zip(theta, weights, strict=True)]

    def chain(differentiated=None):
        total = np.eye(n)
        for j, factor in enumerate(factors):
            total = (weights[j] @ factor if j == differentiated else factor) @ total
        return total

    return chain(), [chain(j) for j in range(len(weights))]


def centring(form):
    return form if form in ("het", "het_opg") else False


def annihilator(X):
    return np.eye(len(X)) - X @ np.linalg.pinv(X)


@dataclass
class Model:
    """B (A y - X beta) = eps, with optional W W' and WX terms that stay at zero."""

    X: np.ndarray
    lags: list
    errors: list
    family: str = "sarar"
    components: tuple = ()
    wx: tuple = ()

    def filters(self, theta):
        p, n = len(self.lags), len(self.X)
        A, dA = filter_and_derivatives(self.family, self.lags, theta[:p], n)
        B, dB = filter_and_derivatives(self.family, self.errors, theta[p:], n)
        return A, dA, B, dB

    def respond(self, theta, beta, eps):
        A, _, B, _ = self.filters(theta)
        return np.linalg.solve(A, self.X @ beta + np.linalg.solve(B, eps))

    def regress(self, theta, y):
        A, _, B, _ = self.filters(theta)
        beta = np.linalg.lstsq(B @ self.X, B @ A @ y)[0]
        return beta, B @ (A @ y - self.X @ beta)

    def loglik(self, theta, y):
        A, _, B, _ = self.filters(theta)
        e, n = self.regress(theta, y)[1], len(y)
        sign, logdet = np.linalg.slogdet(B @ A)
        value = logdet - n / 2 * (np.log(2 * np.pi * e @ e / n) + 1)
        return value if sign > 0 else -np.inf

    def pieces(self, theta, y, hollow):
        """e, and for each term its G, P, b and G m.

        ``hollow`` is False, "het", or "het_opg" to centre the linear part too.
        """
        A, dA, B, dB = self.filters(theta)
        beta, e = self.regress(theta, y)
        n, inverse = len(y), np.linalg.inv(B)
        M, m = annihilator(B @ self.X), B @ self.X @ beta
        terms = [(-B @ d @ np.linalg.inv(A) @ inverse, m) for d in dA]
        terms += [(-d @ inverse, 0 * m) for d in dB]
        terms += [(W @ W.T, 0 * m) for W in self.components]
        result = []
        for G, mean in terms:
            P = G - (np.diag(np.diag(G)) if hollow else np.trace(G) / n * np.eye(n))
            result.append(
                (G, P, M @ (P if hollow == "het_opg" else G) @ mean, G @ mean)
            )
        zero = np.zeros((n, n))
        return e, result + [(zero, zero, M @ B @ z, B @ z) for z in self.wx]

    def scores(self, theta, y, hollow):
        e, pieces = self.pieces(theta, y, hollow)
        return np.array([e @ P @ e + e @ b for _, P, b, _ in pieces]) / np.mean(e * e)

    def fit(self, y, start, free, hollow=False):
        """Maximize the likelihood from ``start``, then solve the scores from there."""

        def full(values):
            theta = np.array(start, dtype=float)
            theta[free] = values
            return theta

        values = np.asarray(start, dtype=float)[free]
        if not len(values):
            return full(values)
        values = optimize.minimize(
            lambda v: -self.loglik(full(v), y),
            values,
            method="Nelder-Mead",
            options={"xatol": 1e-2, "fatol": 1e-2},
        ).x
        for centring in (False, hollow)[: 1 + bool(hollow)]:
            values = optimize.root(
                lambda v, centring=centring: self.scores(full(v), y, centring)[free],
                values,
                tol=1e-11,
            ).x
        return full(values)

    def moments(self, theta, y, form):
        e, pieces = self.pieces(theta, y, centring(form))
        u, s2 = e * e, np.mean(e * e)
        S = np.array([e @ P @ e + e @ b for _, P, b, _ in pieces])
        centre = s2 if len(theta) else 0
        V, D = np.zeros((2, len(S), len(S)))
        for j, (_, Pj, bj, _) in enumerate(pieces):
            for k, (Gk, Pk, bk, Gmk) in enumerate(pieces):
                Sj, Sk = Pj + Pj.T, Pk + Pk.T
                if form.startswith("het"):
                    D[j, k] = u @ np.diag(Sj @ Gk) + bj @ Gmk
                else:
                    D[j, k] = s2**2 * np.trace(Sj @ Pk) + s2 * bj @ bk
                if form == "classic":
                    V[j, k] = D[j, k]
                elif form == "het":
                    rj, rk = Sj @ e, Sk @ e
                    rest = rj * rk / 3 + (bj * rk + bk * rj) / 2 + bj * bk
                    V[j, k] = u @ ((Sj * Sk) @ u / 6 + rest)
                else:
                    gj = e * (np.tril(Sj, -1) @ e + bj) + np.diag(Pj) * (u - centre)
                    gk = e * (np.tril(Sk, -1) @ e + bk) + np.diag(Pk) * (u - centre)
                    V[j, k] = gj @ gk
        return S, V, D

    def statistic(self, theta, y, form, tested, nuisance=()):
        S, V, D = self.moments(theta, y, form)
        nuisance = list(nuisance)
        L = np.eye(len(S))[tested]
        if nuisance:
            L[:, nuisance] = -D[np.ix_(tested, nuisance)] @ np.linalg.inv(
                D[np.ix_(nuisance, nuisance)]
            )
        if len(tested) > 1:
            return L @ S @ np.linalg.solve(L @ V @ L.T, L @ S)
        flip = self.family != "sarar" and tested[0] < len(theta)
        return (-1 if flip else 1) * (L @ S / np.sqrt(L @ V @ L.T)).item()

    def standardized(self, theta, y):
        """Yang (2015) (11), (18), (25) and (B-3), for a model with one term."""
        e, ((G, _, b, _),) = self.pieces(theta, y, False)
        (n, k), M = self.X.shape, annihilator(self.filters(theta)[2] @ self.X)
        centred = G - np.trace(G @ M) / (n - k) * np.eye(n)
        A = M @ centred if self.lags else M @ centred @ M
        s, a = np.sqrt(np.mean(e * e)), np.diag(A)
        third, fourth = np.mean((e / s) ** 3), np.mean((e / s) ** 4) - 3
        variance = b @ b / s**2 + np.trace(A @ (A + A.T)) + fourth * a @ a
        return (
            (e @ centred @ e + e @ b) / s**2 / np.sqrt(variance + 2 * third * b @ a / s)
        )

    def standardized_opg(self, theta, y):
        """Baltagi and Yang (2013) (16)-(18) and (23)."""
        e, pieces = self.pieces(theta, y, False)
        M, S, g = annihilator(self.filters(theta)[2] @ self.X), [], []
        for j, (_, P, b, _) in enumerate(pieces):
            A = M @ P if j < len(self.lags) else M @ P @ M
            H = np.diag(np.diag(A) / np.diag(M) ** 2)
            A = A - M @ H @ M
            S.append(e @ (P - H) @ e + e @ b)
            g.append(e * (np.tril(A + A.T, -1) @ e + np.diag(A) * e + b))
        S, V = np.array(S), np.array(g) @ np.array(g).T
        return S[0] / np.sqrt(V[0, 0]) if len(S) == 1 else S @ np.linalg.solve(V, S)

    def covariance(self, theta, y, robust):
        """Of (beta, theta), from the scores' linear and quadratic parts."""
        beta, _ = self.regress(theta, y)
        e, pieces = self.pieces(theta, y, True)
        n, BX = len(y), self.filters(theta)[2] @ self.X
        s2, zero, m = np.mean(e * e), np.zeros((n, n)), BX @ beta
        plain = [(zero, column) for column in BX.T] + [
            (G, Gm) for G, _, _, Gm in pieces
        ]
        if centring(robust):
            Sigma, k = np.diag(e * e), len(beta)
            adjusted = plain[:k] + [
                (P, (P if robust == "het_opg" else G) @ m * (j < len(self.lags)))
                for j, (G, P, _, _) in enumerate(pieces)
            ]
            bread = [
                [np.trace(Sigma @ (P + P.T) @ G) + b @ c for G, c in plain]
                for P, b in adjusted
            ]
            meat = [
                [
                    np.trace(Sigma @ (P + P.T) @ Sigma @ R) + b @ Sigma @ c
                    for R, c in adjusted
                ]
                for P, b in adjusted
            ]
            return sandwich(bread, meat)
        plain.append((np.eye(n) / 2, np.zeros(n)))
        cumulants = (np.mean(e**3), np.mean(e**4) - 3 * s2**2)
        bread = linear_quadratic(plain, np.full(n, s2), 0, 0)
        meat = linear_quadratic(plain, np.full(n, s2), *cumulants) if robust else bread
        return sandwich(bread / s2, meat)[:-1, :-1]


def sandwich(bread, meat):
    inverse = np.linalg.inv(bread)
    return inverse @ np.array(meat) @ inverse.T


def linear_quadratic(forms, variances, third, fourth):
    """The covariance of x'Px + b'x in independent x (Kelejian and Prucha 2010)."""
    Sigma = np.diag(variances)
    return np.array(
        [
            [
                np.trace(Sigma @ (P + P.T) @ Sigma @ R)
                + b @ Sigma @ c
                + np.sum(fourth * np.diag(P) * np.diag(R))
                + np.sum(third * (np.diag(P) * c + np.diag(R) * b))
                for R, c in forms
            ]
            for P, b in forms
        ]
    )


def components_loglik(model, W, theta, y):
    """Theta is (rho, ratio); beta and sig2 are concentrated out."""
    n, A = len(y), model.filters(theta[:-1])[0]
    root = np.linalg.cholesky(np.eye(n) + theta[-1] * W @ W.T)
    e = annihilator(np.linalg.solve(root, model.X)) @ np.linalg.solve(root, A @ y)
    logdet = np.linalg.slogdet(A)[1] - np.log(np.diag(root)).sum()
    return logdet - n / 2 * (np.log(2 * np.pi * e @ e / n) + 1)


def components_information(model, W, beta, theta, sig2):
    """From the mean and covariance of y, as functions of (beta, rho, ratio, sig2)."""
    k = len(beta)

    def law(point):
        inverse = np.linalg.inv(model.filters(point[k:-2])[0])
        omega = np.eye(len(W)) + point[-2] * W @ W.T
        return inverse @ model.X @ point[:k], point[-1] * inverse @ omega @ inverse.T

    point = np.r_[beta, theta, sig2]
    precision, slopes = np.linalg.inv(law(point)[1]), []
    for step in 1e-5 * np.eye(len(point)):
        (m1, c1), (m0, c0) = law(point + step), law(point - step)
        slopes.append(((m1 - m0) / 2e-5, precision @ (c1 - c0) / 2e-5))
    return np.array(
        [
            [a @ precision @ b + np.trace(C @ E) / 2 for b, E in slopes]
            for a, C in slopes
        ]
    )


def panel_het(model, theta, y, periods):
    """The covariance clustered by unit, for rows stacked period by period."""
    e, pieces = model.pieces(theta, y, True)
    N, E = len(y) // periods, e.reshape(periods, -1)
    c = [(P + P.T)[:N, :N] * (E.T @ E) for _, P, _, _ in pieces]
    loads = [(E * b.reshape(periods, N)).sum(axis=0) for _, _, b, _ in pieces]
    parts = [(cj, cj.sum(axis=1), load) for cj, load in zip(c, loads, strict=True)]
    return np.array(
        [
            [
                (cj * ck).sum() / 6 + rj @ rk / 3 + (lj @ rk + lk @ rj) / 2 + lj @ lk
                for ck, rk, lk in parts
            ]
            for cj, rj, lj in parts
        ]
    )
