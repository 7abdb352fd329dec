"""Intervals and tests that invert the adjusted scores, where no root is firm."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import spreg_boot as sb
from spreg_boot._adjusted.score_sets import (
    NoScoreSetError,
    combinations,
    inverted,
    wide_covariance,
)
from spreg_boot._adjusted.score_test import ScoreTest
from spreg_boot._estimators import dynamic_fit as fitting
from spreg_boot._estimators.dynamic_fit import equations_of
from spreg_boot._readers.reading import read_model
from studies import dynamic as study

from .. import dense_panels
from ..datasets import dynamic_frame, quietly
from ..helpers import dynamic_fit, flat

TRUTH = np.array([0.3, 0.85, -0.2, 0.25, 0.0])


def score_test_of(fit):
    return ScoreTest(equations_of(read_model(fit)), fit.betas[:, 0])


def every_coefficient(test):
    return combinations(test, np.eye(len(test.estimates))), test.estimates


def weak_fits(count):
    rng = np.random.default_rng(0)
    return (quietly(study._fit, rng, 200, 5, TRUTH, False, False) for _ in range(count))


@pytest.fixture(scope="module")
def rootless():
    fit = next(one for one in weak_fits(20) if not one.is_root)
    return fit, quietly(sb.bootstrap, fit, B=99, seed=0, n_jobs=1)


@pytest.mark.parametrize("robust", [None, "het"])
@pytest.mark.parametrize("has_error", [False, True])
def test_near_a_root_the_statistic_is_walds_with_the_dense_sandwich(has_error, robust):
    frame, W, _ = dynamic_frame()
    We = W if has_error else None
    fit = quietly(dynamic_fit, frame, W, W if has_error else [], robust=robust)
    y, X = frame["y"].to_numpy().reshape(-1, 24), frame[["a", "b"]].to_numpy()[24:]
    terms, theta = ("tau", "eta", "rho"), fit.betas[2:, 0]
    model = dense_panels.Dynamic(y, X, W, We, "unit", terms, bool(robust))
    steps = 1e-4 * np.random.default_rng(0).normal(size=(6, len(theta)))
    wald = (steps @ np.linalg.inv(model.theta_covariance(theta)) * steps).sum(axis=1)
    # The units' shares of the variance are held, which changes the slope a little.
    found = score_test_of(fit)(theta + steps).statistic
    assert_allclose(found, wald, rtol=0.1 if robust else 0.005)


def test_the_statistic_is_chi_square_at_the_truth(monkeypatch):
    monkeypatch.setattr(fitting, "_doubts", lambda *_: [])  # which spares the search
    values = [score_test_of(f)(TRUTH[None, 1:4]).statistic[0] for f in weak_fits(25)]
    assert stats.kstest(values, stats.chi2(3).cdf).pvalue > 0.01


def test_the_ends_are_those_that_a_plain_optimizer_finds():
    frame, W, _ = dynamic_frame(40, 8)
    fit = dynamic_fit(frame, W, effects="both")
    test, theta = score_test_of(fit), fit.betas[2:, 0]
    root = np.linalg.cholesky(fit.vm[2:, 2:])

    def room(z):
        return 3.8415 - test((theta + root @ z)[None]).statistic[0]

    def side(row):
        """How far the set reaches along a row, in coordinates that make it round."""
        found = optimize.minimize(
            lambda z: -row @ z,
            row,
            constraints={"type": "ineq", "fun": room},
            bounds=[(-3, 3)] * 3,
        )
        assert found.success
        return -found.fun

    rows = root / fit.std_err[2:, None]
    expected = fit.std_err[2:] * [max(side(row), side(-row)) / 1.96 for row in rows]
    errors = np.sqrt(wide_covariance(test).diagonal())
    assert_allclose(errors[2:], expected, rtol=0.02)
    assert_allclose(errors[:2], fit.std_err[:2], rtol=0.05)


def test_tests_and_p_values_agree_with_the_intervals(rootless):
    boot = pickle.loads(pickle.dumps(rootless[1]))
    table = boot.to_frame()
    for row, (_, own) in zip(np.eye(4), table.iterrows(), strict=True):
        for end in own[["lower", "upper"]].drop_duplicates():
            if end != own["estimate"]:
                p = boot.test((row, end))["p_bootstrap"]
                assert p == pytest.approx(0.05, abs=1e-3)
        assert boot.test((row, 0))["p_bootstrap"] == pytest.approx(own["p_bootstrap"])
    for own in (table, boot.impacts(), boot.impacts(horizon="long")):
        assert own.eval("lower <= corrected <= upper").all()
        assert own.eval("(lower <= 0 <= upper) == (p_bootstrap > 0.05)").all()
    assert boot.test((np.eye(4), TRUTH[:4]))["p_bootstrap"] > 0.05
    assert boot.test((np.eye(4), TRUTH[:4] - [0, 0.3, 0, 0]))["p_bootstrap"] < 0.05
    # A short-run total v means slope = v (1 - rho), which is linear.
    for end in boot.impacts().iloc[-1][["lower", "upper"]]:
        p = boot.test(([1, 0, 0, end], end))["p_bootstrap"]
        assert p == pytest.approx(0.05, abs=0.01)


def test_intervals_at_any_levels_are_nested(rootless):
    ends = np.array(
        [rootless[1].conf_int(alpha) for alpha in (0.2, 0.051, 0.05, 0.049)]
    )
    assert (np.diff(ends * [-1, 1], axis=0) >= 0).all()
    assert (ends[0, :, 1] < ends[1, :, 1]).all()
    assert_allclose(ends[1], ends[3], atol=0.01)


def test_with_no_root_tau_reaches_one_and_the_long_run_has_an_open_end(rootless):
    fit, boot = rootless
    tau, total = boot.to_frame().iloc[1], boot.impacts(horizon="long").iloc[-1]
    assert tau["estimate"] < 0.8 and tau["upper"] > 1
    assert 0 < total["lower"] < 3 and total["upper"] == total["std_err"] == np.inf
    assert "invert the adjusted scores" in flat(boot.summary)
    assert_allclose(fit.std_err, boot.to_frame()["std_err"], rtol=0.15)
    assert fit.conf_int().iloc[1]["upper"] > 1
    assert fit.impacts(horizon="long")["total_se"].isna().all()
    errors = fit.impact_path(2).xs("total", level="kind")["std_err"]
    assert errors.isna().tolist() == [False, True, True]
    assert "Long-run indirect impacts" in fit.to_latex()


def test_with_no_root_the_path_is_drawn_without_bands(rootless):
    pytest.importorskip("matplotlib")
    assert not any(ax.collections for ax in rootless[0].plot_impact_path(2).ravel())


def test_an_end_that_the_search_sets_is_named(rootless):
    fit, boot = rootless
    assert "sets the lower end of W_lag(dep_var)" in flat(boot.summary)
    found = inverted(test := score_test_of(fit), *every_coefficient(test), [0.95])
    assert test.equations.persistence(found.extremes).max() > 0.98 * test.limit
    test = score_test_of(dynamic_fit(*dynamic_frame(40, 8)[:2], effects="both"))
    assert not inverted(test, *every_coefficient(test), [0.95]).is_cut.any()


def test_a_lag_and_an_error_term_that_can_change_places_keep_both_accounts():
    truth, rng = [0.01, 0.5, -0.3, 0.6, 0.1], np.random.default_rng(0)
    fit = quietly(study._fit, rng, 48, 29, truth, False, True)
    ends = np.abs(fit.params - [0, 0.5, -0.05, 0.1, 0.6]), np.abs(fit.params - truth)
    assert (np.max(ends, axis=0) < 2.5 * fit.std_err).all()


def test_a_ridge_or_a_second_mode_is_seen_where_the_sandwich_shows_none(monkeypatch):
    monkeypatch.setattr(fitting, "wide_covariance", lambda _: np.eye(5))
    monkeypatch.setattr(fitting, "_INFLATED", np.inf)
    rng = np.random.default_rng(0)
    for slope, is_weak in ((0.01, True), (2, False)):
        truth = [slope, 0.5, -0.3, 0.6, 0.1]
        fits = [quietly(study._fit, rng, 48, 29, truth, False, True) for _ in range(6)]
        doubted = ["tell the lag from" in flat(fit.summary) for fit in fits]
        assert doubted.count(is_weak) >= 5


def test_scores_with_no_covariance_give_no_intervals(rootless):
    test = score_test_of(rootless[0])
    test._weighted *= -1
    with pytest.raises(NoScoreSetError, match="no standard errors"):
        wide_covariance(test)


@pytest.mark.parametrize("seed", range(4))
def test_a_slopes_variance_given_the_scores_is_never_negative(seed):
    frame, w, _ = dynamic_frame(T=5, tau=0.4, eta=0, lam=0.4, seed=seed)
    frame["c"] = np.random.default_rng(seed).normal(size=len(frame))
    fit = quietly(dynamic_fit, frame, w, None, formula="y ~ c", effects="both")
    test = ScoreTest(equations_of(fit._fitted), fit.betas[:, 0])
    found = test(np.random.default_rng(0).uniform(-0.9, 0.9, (3000, 4)))
    assert found.covariance[:, 0, 0].min() >= 0
