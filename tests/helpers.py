"""Samples, plain refits and checks that several test files share."""

from functools import cache
from types import SimpleNamespace

import libpysal
import numpy as np
import pandas as pd
from numpy.testing import assert_allclose
from scipy import integrate, linalg, optimize

import spreg_boot as sb
from spreg_boot._bootstrap.draws import Draws
from spreg_boot._inputs.weights import WeightsReader
from spreg_boot._models.layout import Layout

from . import dense
from .datasets import nearest, quietly, simulated


def estimator(family, *args, **kwargs):
    if family == "sarar":
        return quietly(sb.ML_SARAR, *args, **kwargs)
    return quietly(
        sb.ML_MESS, *args, form="sum" if family == "mess" else "product", **kwargs
    )


def innovations(residuals, form, B, seed=0):
    """The package's random numbers, turned into errors by the definition."""
    kind = "iid" if form in ("classic", "standardized") else "rademacher"
    draws = Draws(kind, seed, B, Layout(len(residuals)))
    numbers = np.hstack([draws.numbers(block) for block in range(draws.blocks)])
    if kind == "iid":
        return (residuals - residuals.mean())[numbers].T
    return residuals * numbers.T


def far_filters(W, p, process, theta):
    """A and B, from rho, the lams and mu."""
    eye, errors = np.eye(len(W)), list(theta[p:])
    B = eye if process == "ar2" else np.linalg.inv(eye - errors.pop() * W)
    for lam in errors:
        B = B @ (eye - lam * W)
    return eye - sum(theta[:p]) * W, B


def far_loglik(y, X, W, p, process, theta):
    A, B = far_filters(W, p, process, theta)
    e = dense.annihilator(B @ X) @ B @ A @ y
    return np.linalg.slogdet(B @ A)[1] - len(y) / 2 * (
        np.log(2 * np.pi * e @ e / len(y)) + 1
    )


def far_fit(y, X, W, p, process):
    """The best of several bounded searches. Far errors search mu as a share of lam."""
    q, is_far = {"far": 2, "ma": 1, "ar2": 2, "far2": 3}[process], "far" in process
    bounds = [(-0.999, 0.999)] * (p + q)
    if is_far:
        bounds[p], bounds[-1] = (0, 0.9975), (0, 1)

    def theta(x):
        return np.append(x[:-1], x[-1] * x[p]) if is_far else x

    found = [
        optimize.minimize(
            lambda x: -far_loglik(y, X, W, p, process, theta(x)),
            [rho] * p
            + [lam, 0.1, share][: q - 1]
            + [share] * is_far
            + [0.0] * (not is_far),
            bounds=bounds,
            method="SLSQP",
            tol=1e-10,
        )
        for rho, lam, share in ((0.1, 0.5, 0.2), (0.4, 0.9, 0.8), (-0.3, 0.95, 0.5))
    ]
    best = min(found, key=lambda one: one.fun)
    return -best.fun, theta(best.x)


def far_sample(n, rho=0.3, lam=0.92, mu=0.6, seed=0, periods=1):
    d, rng = simulated(n, seed), np.random.default_rng(seed + 1)
    W, x = np.kron(np.eye(periods), d.W2.toarray()), rng.normal(size=(n * periods, 2))
    A, B = far_filters(W, 1, "far", [rho, lam, mu])
    y = np.linalg.solve(
        A, 1 + x.sum(axis=1) + np.linalg.solve(B, rng.normal(size=len(x)))
    )
    return y, x, d.W2


FIRST_EIGHT = ["OLS", "LAG", "ERROR", "SARAR", "SLX", "SDM", "SDEM", "GNS"]


def modes(model, y):
    """Every distinct peak that a climb from a spread of starts finds, highest first."""
    size = len(model.lags) + len(model.errors)
    if not size:
        return [(model.loglik([], y), np.empty(0))]
    low = 1 / np.linalg.eigvals((model.lags + model.errors)[0]).real.min()
    found = []
    for start in (
        ([0.0], [0.7]) if size == 1 else ([0.7, -0.5], [-0.5, 0.7], [0.2, 0.2])
    ):
        best = optimize.minimize(
            lambda theta: -model.loglik(theta, y),
            start,
            bounds=[(0.999 * low, 0.999)] * size,
            method="SLSQP",
            tol=1e-9,
        )
        if all(np.abs(best.x - theta).max() > 0.02 for _, theta in found):
            found.append((-best.fun, best.x))
    return sorted(found, key=lambda pair: -pair[0])


@cache
def endogenous_sample(strength=1.0, n=150):
    d, rng = simulated(n), np.random.default_rng(1)
    W, q, e = d.W1.toarray(), rng.normal(size=(n, 2)), rng.normal(size=(n, 1))
    Y = (
        strength * q.sum(axis=1, keepdims=True)
        + 0.7 * e
        + 0.7 * rng.normal(size=(n, 1))
    )
    inverse = np.linalg.inv(np.eye(n) - 0.2 * W)
    y = inverse @ (1 + d.x.sum(axis=1, keepdims=True) + 0.4 * Y + inverse @ e)
    w = libpysal.weights.full2W(W, silence_warnings=True)
    return SimpleNamespace(y=y, x=d.x, X=d.X, Y=Y, q=q, W=W, w=w)


def long_frame(N=30, T=4, seed=0):
    """Stacked period by period, with both effects, a lag and an error term."""
    d, rng = simulated(N, seed), np.random.default_rng(seed)
    W1, W2, x = d.W1.toarray(), d.W2.toarray(), rng.normal(size=(N, T, 2))
    u = np.linalg.solve(np.eye(N) - 0.3 * W2, rng.normal(size=(N, T)))
    mean = x.sum(axis=2) + 2 * rng.normal(size=(N, 1)) + 3 * rng.normal(size=T)
    y = np.linalg.solve(np.eye(N) - 0.4 * W1, mean + u)
    columns = {"y": y, "a": x[..., 0], "b": x[..., 1]}
    frame = pd.DataFrame({name: values.T.ravel() for name, values in columns.items()})
    return (
        frame.assign(id=np.tile(range(N), T), year=np.repeat(range(2001, 2001 + T), N)),
        W1,
        W2,
    )


def panel_fit(frame, lags, errors, /, estimator=sb.ML_SARAR, **options):
    return estimator.from_formula(
        "y ~ a + b", frame, lags, errors, unit="id", time="year", **options
    )


def exact_tail(X, W, t, lam=0.0):
    """P(T > t) when the true error parameter is lam."""
    n = len(W)
    spread = (
        linalg.null_space(X.T).T @ np.linalg.inv(np.eye(n) - lam * W)
        if X.size
        else np.linalg.inv(np.eye(n) - lam * W)
    )
    basis = linalg.null_space(X.T) if X.size else np.eye(n)
    form = (
        basis.T
        @ ((W + W.T) * n / 2 / np.sqrt(np.sum(W * (W + W.T))) - t * np.eye(n))
        @ basis
    )
    return imhof(np.linalg.eigvalsh(spread.T @ form @ spread))


def exact_size(X, W, lm, lam=0.0):
    return exact_tail(X, W, np.sqrt(lm), lam) + 1 - exact_tail(X, W, -np.sqrt(lm), lam)


def assert_same_draws(one, other, **tolerance):
    for row in one:
        mine = row.null_distribution
        theirs = other[row.test, row.form].null_distribution
        assert_allclose(
            mine, theirs, **{"rtol": 0} | tolerance, err_msg=row.test + row.form
        )


def slope(function, point, step=1e-5):
    moves = step * np.eye(len(point))
    return np.array(
        [(function(point + h) - function(point - h)) / (2 * step) for h in moves]
    )


def prepared(d):
    W = WeightsReader(Layout(len(d.y))).many("w", [d.W1, d.W2])
    assert abs(d.W1 @ d.W2 - d.W2 @ d.W1).max() > 0.01
    return W, [w.dense for w in W]


def imhof(weights):
    """P(sum(weights * chi2_1) > 0), as Imhof (1961) wrote it."""
    weights = weights / np.abs(weights).max()

    def integrand(u):
        size = np.exp(-np.log1p((weights * u) ** 2).sum() / 4)
        return np.sin(np.arctan(weights * u).sum() / 2) * size / u

    return 0.5 + integrate.quad(integrand, 0, np.inf, limit=500)[0] / np.pi


def dynamic_fit(frame, w, *errors, formula="y ~ a + b", **options):
    return sb.DynamicPanel.from_formula(
        formula, frame, w, *errors, unit="id", time="year", **options
    )


def with_holes(frame, share=0.12, seed=0):
    return frame[np.random.default_rng(seed).random(len(frame)) > share]


def flat(text):
    """Without the line breaks of a report."""
    return " ".join(str(text).split())


def weak_panel(seed, beta, rho, lam, N=40, T=5):
    """A SARAR panel whose one regressor hardly tells its lag from its error term."""
    rng, eye = np.random.default_rng(seed), np.eye(N)
    W = nearest(rng.random((N, 2)), 5).toarray()
    x, effects, e = (rng.normal(size=size) for size in ((T, N), N, (T, N)))
    u = np.linalg.solve(eye - lam * W, e.T).T
    y = np.linalg.solve(eye - rho * W, (beta * x + effects + u).T).T
    year, unit = np.divmod(np.arange(N * T), N)
    return pd.DataFrame({"y": y.ravel(), "x": x.ravel(), "id": unit, "year": year}), W
