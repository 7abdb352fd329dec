"""Intervals for OLS that would fail in silence."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

import spreg_boot as sb
from studies import maps, trends

from ..datasets import quietly


def test_unrelated_trends_get_an_interval_that_spans_the_gls_slope():
    rng = np.random.default_rng(0)
    starred, warned = np.transpose(
        quietly(trends.trending, 0, rng, 10, "mobility", "slope", 0.5, 2)
    )
    assert warned.all() and not starred.any()
    trend = maps.standardized(maps.table_of("mobility")["lon"])
    y, x = trend + rng.normal(size=(2, 693))
    with pytest.warns(sb.BootstrapWarning, match=r"var_1 \(-?0\.0\d+, not 0\.[45]"):
        boot = sb.bootstrap(sb.ML_SARAR(y, x, []), maps.weights("mobility"), 39, seed=0)
    lower, upper = boot.conf_int().loc["var_1"]
    assert (
        lower < 0 and 0.5 < upper < 1.2 and boot.test("var_1 = 0")["p_bootstrap"] > 0.05
    )
    assert_allclose(boot.impacts().loc[("var_1", "total"), "lower"], lower)


def test_real_effects_among_correlated_errors_are_seldom_warned_of():
    rng = np.random.default_rng(0)
    rows = quietly(trends.sound, 0, rng, 40, "mobility", "exponential 0.03", 2, 1)
    assert np.transpose(rows)[1].sum() <= 5


def test_negative_dependence_widens_the_intervals():
    rows = quietly(trends.opposed, 0, np.random.default_rng(0), 100, -0.8)
    assert np.transpose(rows)[0].sum() <= 11  # a quarter, with independent errors


@pytest.mark.parametrize("is_x_copied", [True, False])
def test_a_y_that_is_copied_within_groups(is_x_copied):
    w = linalg.block_diag(*[(1 - np.eye(10)) / 9] * 40)
    rng = np.random.default_rng(0)
    y, x = rng.normal(size=(2, 40)).repeat(10, axis=1)
    model = sb.ML_SARAR(y, x if is_x_copied else rng.normal(size=400), [])
    assert "same for 100% of all" in " ".join(quietly(sb.bootstrap, model, w, 39).notes)


def test_a_rare_outcome_is_not_taken_for_copies():
    rng = np.random.default_rng(0)
    model = sb.ML_SARAR(rng.random(693) < 0.05, rng.normal(size=693), [])
    boot = sb.bootstrap(model, maps.weights("mobility"), 39, seed=0)
    assert_allclose(boot.to_frame()["estimate"], model.params)
