"""Weights and regressors for the studies, and the package's tests run on them."""

from dataclasses import replace
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse, stats
from scipy.spatial import KDTree

from spreg_boot import simulate
from spreg_boot._bootstrap import pvalues
from spreg_boot._bootstrap.run import Settings
from spreg_boot._diagnostics.analysis import Analysis
from spreg_boot._diagnostics.catalogue import TESTS
from spreg_boot._diagnostics.evaluation import Choices, evaluate
from spreg_boot._diagnostics.requests import Request
from spreg_boot._diagnostics.row import observed
from spreg_boot._fitted.data import Data
from spreg_boot._fitted.problem import Problem, problem_from
from spreg_boot._fitted.record import Estimates, Fitted
from spreg_boot._linalg.weights import Weights
from spreg_boot._models.layout import Layout

from .maps import as_weights, gal_weights

BETA = np.array([5.0, 1.0, 1.0])
# The columns that ``bootstrap`` records for each row.
ASYMPTOTIC, BOOTSTRAP, Z, LEFT, RIGHT, REPLACED, FAILED = range(7)


class Map(NamedTuple):
    """One draw of a design. The weights are read once, so their algebra is shared."""

    sizes: np.ndarray
    groups: Weights
    queen: Weights
    x: np.ndarray

    @property
    def X(self) -> np.ndarray:
        return np.column_stack([np.ones(len(self.x)), self.x])

    def deviations(self, variance: str) -> np.ndarray:
        if variance == "size":
            return simulate.heteroskedasticity(sizes=self.sizes)
        if variance == "x":
            return simulate.heteroskedasticity(x=self.x[:, 0])
        return np.ones(len(self.x))


def _sizes(n: int, layout: str, rng: np.random.Generator) -> np.ndarray:
    if layout == "tens":  # Yang (2018)
        return simulate.group_sizes(n, n // 10, low=2, high=18, seed=rng)
    if layout == "narrow":  # Baltagi and Yang (2013)
        return simulate.group_sizes(n, seed=rng)
    if layout == "fixed":  # Yang (2015), for error components
        return np.tile(np.arange(2, 8), n // 27)
    groups = round(n ** {"wide": 0.5, "few": 0.35}[layout])  # Yang (2015)
    return simulate.group_sizes(n, groups, low=2, high=2 * (n // groups) - 2, seed=rng)


@lru_cache(maxsize=64)
def draw_map(
    design: int, n: int, layout: str, rows: int | None = None, means: str = "groups"
) -> Map:
    """``means`` says what shares a mean in x: "groups", lattice "columns" or "none"."""
    rng = np.random.default_rng([design, n])
    sizes = _sizes(n, layout, rng)
    queen = simulate.lattice_weights(n, rows=rows, shuffle=means != "columns", seed=rng)
    shared = {"groups": sizes, "columns": rows and [rows] * (n // rows), "none": None}
    x = simulate.regressors(n, sizes=shared[means], seed=rng)
    return Map(sizes, as_weights(simulate.group_weights(sizes)), as_weights(queen), x)


@cache
def states() -> Weights:
    return gal_weights("states48.gal")


@lru_cache(maxsize=12)
def smooth_map(
    design: int, n: int, k: int, neighbours: int = 6, *, smooth: bool = True
):
    """Nearest neighbours on random points, k regressors, and each point's easting."""
    rng = np.random.default_rng([design, n])
    points = rng.random((n, 2))

    def nearest(count):
        columns = KDTree(points).query(points, count + 1)[1][:, 1:].ravel()
        parts = (
            np.full(count * n, 1 / count),
            columns,
            np.arange(0, count * n + 1, count),
        )
        return sparse.csr_array(parts, (n, n))

    x = rng.normal(size=(n, k))
    if smooth:
        x = sparse.linalg.spsolve((sparse.eye_array(n) - 0.8 * nearest(8)).tocsc(), x)
    return as_weights(nearest(neighbours)), x / x.std(axis=0), points[:, 0]


def problem_of(X, lags, errors, p=0, q=0, family="sarar", layout=None) -> Problem:
    """A panel's X is stacked period by period. y is a placeholder."""
    k = X.shape[1]
    data = Data(
        name_y="y",
        y=np.random.default_rng(0).standard_normal(len(X)),
        x=X,
        names=[f"x{j}" for j in range(k)],
        layout=layout or Layout(len(X)),
        laggable=np.ptp(X, axis=0) > 0,
        is_wx=np.zeros(k, dtype=bool),
    )
    fitted = Fitted(name="simulation", data=data, estimates=Estimates(beta=np.zeros(k)))
    return replace(
        problem_from(fitted, tuple(lags), tuple(errors), family=family), p=p, q=q
    )


def respond(problem: Problem, theta, innovations: np.ndarray) -> np.ndarray:
    """Samples from the problem's largest model, with the papers' slopes."""
    p, q = len(problem.lag_weights), len(problem.error_weights)
    truth, mean = replace(problem, p=p, q=q).null, problem.design.x @ BETA
    return truth.respond(np.asarray(theta, dtype=float), mean, innovations)


def shocks(design: Map, count: int, law: str, variance: str, rng, share=0.1):
    errors = simulate.errors((len(design.x), count), law, share=share, seed=rng)
    return design.deviations(variance)[:, None] * errors


def rows_of(problem: Problem, y, pairs, B: int, seed: int, resampling=None, **choices):
    requests = [Request(*pair) for pair in pairs]
    settings = Settings(B, seed, resampling)
    return evaluate(replace(problem, y=y), requests, settings, Choices(**choices))[0]


def bootstrap(problem: Problem, samples: np.ndarray, pairs, B: int, rng, **options):
    """(samples, pairs, columns): what ``diagnostics`` reports for each sample."""
    return [
        [
            (
                row.p_asymptotic,
                row.p_bootstrap,
                row.z,
                pvalues.bootstrap(observed(row), row.null_distribution, "less")[0],
                pvalues.bootstrap(observed(row), row.null_distribution, "greater")[0],
                "full model" in row.note,
                row.failed / B,
            )
            for row in rows_of(
                problem, y, pairs, B, int(rng.integers(2**32)), **options
            )
        ]
        for y in samples.T
    ]


def asymptotic(problem: Problem, samples: np.ndarray, pairs) -> np.ndarray:
    """(samples, pairs): asymptotic p-values after OLS, all samples in one block."""
    analysis, columns = Analysis(problem), []
    for name, form in pairs:
        test = TESTS[name]
        hypothesis = analysis.identify(*test.terms(analysis)[:2]).hypothesis
        statistic = analysis.statistic(hypothesis, test.form(form))
        value = statistic(statistic.scorer.observe(samples))
        if (df := len(hypothesis.tested)) > 1:
            columns.append(stats.chi2.sf(value, df))
        else:
            columns.append(
                stats.norm.sf(value) if test.tail else 2 * stats.norm.sf(abs(value))
            )
    return np.column_stack(columns)
