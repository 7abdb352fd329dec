"""The het rows' draws, when a few residuals dominate."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import spreg_boot as sb

from ..datasets import quietly
from ..helpers import flat, innovations

W = sb.simulate.lattice_weights(100, "rook", shuffle=False)
X = np.random.default_rng(2).normal(size=(100, 2))
COUNTS = np.random.default_rng(1).poisson(0.1, 100) * 1.0


def rows_of(y, B=39, **options):
    options = {"tests": "lme", "forms": "het", "seed": 0} | options
    return sb.diagnostics(sb.ML_SARAR(y, X, []), W, B, **options)


def test_rare_counts_keep_their_skew_and_normal_errors_their_signs():
    rng = np.random.default_rng(0)
    counts = [rows_of(rng.poisson(0.1, 100) * 1.0) for _ in range(10)]
    normal = [rows_of(rng.normal(size=100)) for _ in range(10)]
    for results, kind in (counts, "iid"), (normal, "rademacher"):
        assert {result["lme"].resampling for result in results} == {kind}
        assert ("keep their skew" in flat(results[0].summary)) == (kind == "iid")


@pytest.mark.parametrize(
    ("resampling", "form"), [(None, "classic"), ("rademacher", "het")]
)
def test_the_draws_follow_their_definition(resampling, form):
    row = rows_of(COUNTS, scheme="rr", resampling=resampling)["lme"]
    residuals = sb.ML_SARAR(COUNTS, X, []).u[:, 0]
    drawn = innovations(residuals, form, 39)[:3]
    assert_allclose(row.null_distribution[:3], [rows_of(y, 0)["lme"].z for y in drawn])
    assert ("random signs can then miss" in row.note) == bool(resampling)


def test_clusters_panels_and_the_test_for_spillovers_keep_their_signs():
    time, unit = np.divmod(np.arange(300), 100)
    rng = np.random.default_rng(0)
    y, x = rng.poisson(0.05, 300) * 1.0, rng.normal(size=300)
    panel = sb.ML_SARAR(y, x, [], unit=unit, time=time)
    for result in (
        rows_of(COUNTS, cluster=np.arange(100) // 5, forms=None),
        rows_of(COUNTS, tests="spillovers"),
        quietly(sb.diagnostics, panel, W, 39, tests="lme", forms="het", seed=0),
    ):
        assert [row.resampling for row in result] == ["rademacher"]
        assert "dominate" not in result.summary
