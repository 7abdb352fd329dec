"""A test is defined in one place."""

import ast
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import spreg
from numpy.testing import assert_allclose
from scipy import stats

import spreg_boot as sb
from spreg_boot._diagnostics.catalogue import TESTS
from spreg_boot._diagnostics.protocol import ObservedTest, Test
from spreg_boot._models.linear import Linear

from ..helpers import innovations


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
