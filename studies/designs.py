"""Weights and regressors for the studies, and the package's tests run on them."""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import stats
from spreg_boot._engine.analysis import Analysis
from spreg_boot._inputs.fitted import Fitted
from spreg_boot._scores.catalogue import form_of

from spreg_boot import simulate
from spreg_boot._bootstrap import pvalues
from spreg_boot._engine.evaluate import Settings, evaluate
from spreg_boot._engine.plan import Request
from spreg_boot._inputs.problem import Problem, by_unit, read_problem
from spreg_boot._inputs.weights import WeightsReader
from spreg_boot._linalg.weights import Weights
from spreg_boot._report.row import observed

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
    both = WeightsReader(n).many("w", [simulate.group_weights(sizes), queen])
    return Map(sizes, *both, x)


def _describe(X: np.ndarray, periods: int) -> Fitted:
    """OLS, or with several periods the fixed-effects model. y is a placeholder."""
    return Fitted(
        name="simulation",
        y=np.random.default_rng(0).standard_normal(len(X)),
        x=X,
        names=[f"x{j}" for j in range(X.shape[1])],
        beta=np.zeros(X.shape[1]),
        laggable=np.ptp(X, axis=0) > 0,
        periods=periods,
        fixed_effects=periods > 1,
    )


def problem_of(X, lags, errors, p=0, q=0, family="sarar", periods=1) -> Problem:
    problem = read_problem(_describe(X, periods), list(lags), list(errors), family)
    return replace(problem, p=p, q=q)


def within(X: np.ndarray, periods: int, y: np.ndarray) -> np.ndarray:
    """Remove fixed effects from samples stacked period by period."""
    return by_unit(_describe(X, periods), y)


def respond(problem: Problem, theta, innovations: np.ndarray) -> np.ndarray:
    """Samples from the problem's largest model, with the papers' slopes."""
    p, q = len(problem.lag_weights), len(problem.error_weights)
    truth, mean = replace(problem, p=p, q=q).null, problem.design.x @ BETA
    return truth.respond(np.asarray(theta, dtype=float), mean, innovations)


def shocks(design: Map, count: int, law: str, variance: str, rng, share=0.1):
    errors = simulate.errors((len(design.x), count), law, share=share, seed=rng)
    return design.deviations(variance)[:, None] * errors


def rows_of(problem: Problem, y: np.ndarray, pairs, B: int, seed: int, **options):
    requests = [Request(*pair) for pair in pairs]
    return evaluate(replace(problem, y=y), requests, Settings(B, seed, **options))[0]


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
    for test, form in pairs:
        hypothesis = analysis.pose(test).hypothesis
        frame = analysis.observe(hypothesis).frame
        value = hypothesis.statistic(
            form_of(test, form).moments(frame, frame.observe(samples))
        )
        if (df := len(hypothesis.tested)) > 1:
            columns.append(stats.chi2.sf(value, df))
        else:
            columns.append(
                stats.norm.sf(value) if test == "sec" else 2 * stats.norm.sf(abs(value))
            )
    return np.column_stack(columns)
