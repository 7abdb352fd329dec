"""The engine's promises: one place for a test, and checked shortcuts."""

import ast
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import spreg
from numpy.testing import assert_allclose
from scipy import sparse, stats

import spreg_boot as sb
from spreg_boot import _progress
from spreg_boot._diagnostics.catalogue import TESTS
from spreg_boot._diagnostics.protocol import ObservedTest, Test
from spreg_boot._inputs.weights import WeightsReader
from spreg_boot._linalg import sizes
from spreg_boot._linalg.factor import factors
from spreg_boot._linalg.weights import Weights
from spreg_boot._models.families import make_filter
from spreg_boot._models.layout import Layout
from spreg_boot._models.linear import Linear

from .datasets import nearest, simulated
from .test_draws import innovations


@dataclass(frozen=True)
class Clustering(Test):
    """Are large residuals next to each other? Only a large value says so."""

    def observe(self, analysis, _):
        problem = analysis.problem
        model, w = Linear(problem.null, np.empty(0)), problem.error_weights[0]

        def statistic(refits):
            z = stats.zscore(np.abs(refits.e))
            return (z * (w @ z)).sum(axis=0) / np.sqrt(w.square.product_trace(w.square))

        value = statistic(model.fit(model.observe(problem.y[:, None])))[0]
        return ObservedTest(value, 1, (), lambda theta, **_: (model, theta, statistic))


def test_a_new_one_sided_statistic_is_defined_in_one_place(ols, columbus, monkeypatch):
    new = Clustering("Clustered sizes", ("error",), forms=("classic",), tail="greater")
    monkeypatch.setitem(TESTS, "sizes", new)
    result = sb.diagnostics(ols, columbus.w1, 99, seed=0)
    row, W = result["sizes"], columbus.W1

    def by_hand(y):
        z = stats.zscore(
            np.abs(spreg.OLS(y[:, None], columbus.x, nonspat_diag=False).u[:, 0])
        )
        return z @ W @ z / np.sqrt(np.trace(W @ W + W.T @ W))

    draws = [
        by_hand(ols.predy[:, 0] + e) for e in innovations(ols.u[:, 0], "classic", 99)
    ]
    assert row.z == pytest.approx(by_hand(columbus.y[:, 0]))
    assert_allclose(row.null_distribution, draws, atol=1e-9)
    assert row.p_bootstrap == (1 + np.sum(np.array(draws) >= row.z)) / 100
    assert row.p_asymptotic == pytest.approx(stats.norm.sf(row.z))
    assert row.critical_values()[0] == -np.inf
    assert "Clustered sizes" in result.summary and len(result.plot("sizes")) == 1


def test_no_code_branches_on_a_tests_name():
    for path in Path(sb.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Compare | ast.Match):
                names = {c.value for c in ast.walk(node) if isinstance(c, ast.Constant)}
                assert not names & set(TESTS), f"{path.name}, line {node.lineno}"


@pytest.mark.parametrize(
    ("rho", "lam", "family", "n"),
    [
        (0.5, 0, "sarar", 1600),
        (0, 0.6, "sarar", 1600),
        (0.01, 0, "sarar", 800),  # the draws' estimates lie on both sides of zero
        (0, 0.01, "sarar", 800),
        (0.85, 0, "sarar", 1600),
        (0.4, 0.4, "sarar", 800),
        (0.5, 0.3, "mess", 800),
        pytest.param(0.4, 0.4, "sarar", 1600, marks=pytest.mark.slow),
        pytest.param(0.5, 0.3, "mess", 1600, marks=pytest.mark.slow),
    ],
)
def test_sparse_het_equals_dense_het(rho, lam, family, n, monkeypatch):
    """With variances that cluster on the map, which the far entries are blind to."""
    monkeypatch.setattr(sizes, "LARGE_UNITS", n - 1)
    rng = np.random.default_rng(0)
    points = rng.random((n, 2))
    W, x = nearest(points, 5), rng.normal(size=(n, 2))
    e = rng.normal(size=n) * np.exp(np.sin(9 * points[:, 0]) * np.sin(7 * points[:, 1]))
    eye = sparse.eye_array(n)
    y = sparse.linalg.spsolve(
        ((eye - lam * W) @ (eye - rho * W)).tocsc(),
        (eye - lam * W) @ x.sum(axis=1) / 2 + e,
    )
    errors = [nearest(points * [1, 2], 4) if family == "mess" else W] * bool(lam)
    model = (sb.ML_MESS if family == "mess" else sb.ML_SARAR)(
        y, x, [W] * bool(rho), errors
    )

    def rows():
        return sb.diagnostics(
            model, W, 39, w_error=errors or W, forms="het", scheme="rr", seed=0
        )

    approximate = rows()
    assert "approximated" in approximate.summary
    monkeypatch.setattr(sizes, "LARGE_UNITS", n)
    for one, other in zip(approximate, rows(), strict=True):
        assert np.sqrt(one.statistic) == pytest.approx(
            np.sqrt(other.statistic), abs=1e-3
        )
        assert_allclose(one.null_distribution, other.null_distribution, atol=1e-3)


def test_a_het_confidence_set_on_a_large_map(monkeypatch):
    d = simulated(1600, lam=0)
    model = sb.ML_SARAR(d.y, d.x, d.W1, [], robust="het")
    monkeypatch.setattr(sizes, "MATRIX_UNITS", 0)
    found = sb.confidence_interval(model, d.W1, "rho", B=199, seed=0)
    assert_allclose(found, model.conf_int().iloc[-1], atol=0.5 * model.std_err[-1])


@pytest.mark.parametrize("n", [100, 700])
def test_the_table_of_log_determinants(n):
    W = simulated(n).W1
    lag = make_filter("sarar", (Weights(W),))
    x = np.linspace(-1.1, 0.9995, 300)[:, None]
    roots = np.linalg.eigvals(W.toarray())
    found, ratios = lag.logdet(x, "table"), roots / (1 - x * roots)
    assert_allclose(found.value, np.log(np.abs(1 - x * roots)).sum(axis=1), atol=1e-6)
    assert_allclose(
        found.gradient[:, 0], -ratios.real.sum(axis=1), rtol=1e-6, atol=1e-4
    )


@pytest.mark.parametrize("transposed", [False, True])
def test_solving_by_stages(transposed):
    d = simulated(2000)
    weights = Weights(d.W1), Weights(d.W2)
    values = np.random.default_rng(0).normal(size=(2000, 90))
    for theta in ([0.5, 0.3], [-0.4, 0.2]):
        A = sparse.eye_array(2000) - theta[0] * d.W1 - theta[1] * d.W2
        solved = factors(weights, np.array(theta)).solve(values, transposed=transposed)

        assert_allclose((A.T if transposed else A) @ solved, values, atol=1e-11)


@pytest.mark.parametrize("lag", [False, True])
def test_the_bar_moves_in_small_steps_to_its_end(lag, monkeypatch):
    d, steps = simulated(1200), []
    monkeypatch.setattr(
        _progress.Progress, "advance", lambda _, step: steps.append(step)
    )
    model = sb.ML_SARAR(d.y, d.x, [d.W1] * lag, [])
    sb.diagnostics(model, d.W1, 699, tests=["lme", "lmwx"], n_jobs=1, seed=0)
    assert sum(steps) == pytest.approx(699)
    assert min(steps) > 0 and max(steps) < 699 / 7


@pytest.mark.parametrize("shape", [(4, 1500), (1, 6000)])
def test_block_solves_on_a_map_so_long_that_its_factors_underflow(shape):
    ring = [
        sparse.eye_array(m, k=1) + sparse.eye_array(m, k=1 - m) * (m > 1) for m in shape
    ]
    links = sparse.kronsum(*(one + one.T for one in ring), format="csr")
    W = sparse.csr_array(links / links.sum(axis=1).max())
    lu = factors((WeightsReader(Layout(6000)).only("w", W),), np.array([0.95]))
    values = np.random.default_rng(0).normal(size=(6000, 200))
    for transposed in (False, True):
        found = lu._sweeps_for(transposed)(values)
        assert_allclose(found - 0.95 * (W @ found), values, atol=1e-9)


@pytest.mark.parametrize(("level", "signal"), [(1e7, 1), (0, 300), (0, 1e5)])
def test_sparse_het_draws_keep_their_digits(level, signal, monkeypatch):
    """With a y far from zero, and with a nearly perfect fit."""
    monkeypatch.setattr(sizes, "LARGE_UNITS", 500)
    d, rng = simulated(900), np.random.default_rng(0)
    shifted = level + signal * d.x.sum(axis=1) + rng.normal(size=900)
    y = sparse.linalg.spsolve((sparse.eye_array(900) - 0.3 * d.W1).tocsc(), shifted)
    model = sb.ML_SARAR(y, d.x, d.W1, [])

    def rows():
        return sb.diagnostics(model, d.W1, 39, forms="het", scheme="rr", seed=0)

    approximate = rows()
    assert "approximated" in approximate.summary
    monkeypatch.setattr(sizes, "LARGE_UNITS", 900)

    for one, other in zip(approximate, rows(), strict=True):
        assert_allclose(one.null_distribution, other.null_distribution, atol=1e-3)
