"""Impacts in the short run, in the long run and on the way."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import spreg_boot as sb

from ..datasets import GROWTH, dynamic_frame, quietly
from ..helpers import dynamic_fit, flat, long_frame, panel_fit, slope

KINDS = ["direct", "indirect", "total"]


def summarized(matrix):
    direct, total = matrix.diagonal().mean(), matrix.sum(axis=1).mean()
    return np.array([direct, total - direct, total])


@pytest.mark.parametrize("N", [24, 300])
def test_impacts_and_their_errors_from_the_definition(N):
    frame, W, _ = dynamic_frame(N)
    W[5] = 0  # so that the rows' sums differ
    fit, eye = dynamic_fit(frame, W, slx_lags=1, effects="both"), np.eye(N)

    def impacts(b, horizon):
        tau, eta, rho = b[4:] * [horizon == "long", horizon == "long", 1]
        filtered = (1 - tau) * eye - (rho + eta) * W
        return summarized(np.linalg.solve(filtered, b[0] * eye + b[2] * W))

    path = fit.impact_path(60).loc["a"]
    for horizon, period in (("short", 0), ("long", 60)):
        row, b = fit.impacts(horizon=horizon).loc["a"], fit.betas[:, 0]
        slopes = slope(lambda b, horizon=horizon: impacts(b, horizon), b)
        errors = np.sqrt(np.diag(slopes.T @ fit.vm @ slopes))
        if horizon == "long":  # Fieller's g says where the delta method fails
            unit = np.append([1, 0, 0, 0], b[4:])
            growth = slope(lambda b: np.log(impacts(b, "long")[[0, 2, 2]]), unit)[4:]
            g = 3.8415 * np.diag(growth.T @ fit.vm[4:, 4:] @ growth)
            assert (g > 0.1).any() == (N == 24)
            errors[g > 0.1] = np.nan
        assert_allclose(row, np.append(impacts(b, horizon), errors), rtol=1e-4)
        assert_allclose(
            path.xs(period, level="period").T.to_numpy().ravel(), row, rtol=1e-4
        )
    assert "- long-run total -" in fit.summary and "Short-run direct" in fit.to_latex()


def test_a_variables_lags_add_up_and_its_difference_adds_nothing():
    frame, W, _ = dynamic_frame()
    one, other = (
        dynamic_fit(frame, W, formula=f"y ~ np.exp(a / 9) + b + {term}", slx_lags=1)
        for term in ("np.exp(lag(a / 9))", "diff(np.exp(a / 9))")
    )
    name = "np.exp(a / 9)"
    assert one.n == 144
    for horizon in ("short", "long"):
        own = [fit.impacts(horizon=horizon).loc[name] for fit in (one, other)]
        assert_allclose(*own, rtol=1e-5)
    assert_allclose(one.impact_path(4), other.impact_path(4), rtol=1e-4)
    b = one.params
    total = b[[name, f"W_{name}", "np.exp(lag(a / 9))", "W_np.exp(lag(a / 9))"]].sum()
    long_run = total / (1 - one.tau - one.eta - one.rho)
    assert_allclose(one.impacts(horizon="long").loc[name, "total"], long_run)
    late = dynamic_fit(frame, W, formula="y ~ b + lag(a, 2)")
    assert late.n == 120 and "use up 2000" in flat(late.summary)
    assert late.impact_path(2).loc["a", "total"]["estimate"].ne(0).tolist() == [0, 0, 1]


def test_bootstrap_intervals_of_the_long_run_are_fiellers():
    frame, W, _ = dynamic_frame(40, 8)
    fit = dynamic_fit(frame, W, effects="both")
    boot = sb.bootstrap(fit, B=199, seed=0)
    for horizon in ("short", "long"):
        table = boot.impacts(horizon=horizon)
        assert_allclose(
            table["estimate"], fit.impacts(horizon=horizon)[KINDS].stack(), rtol=1e-5
        )
        assert (table["lower"] < table["corrected"]).all()
        assert (table["corrected"] < table["upper"]).all()
    # A long-run total v means b = v (1 - tau - eta - rho), which is linear.
    ends = boot.impacts(horizon="long").loc["a", "total"][["upper", "lower"]]
    for end, ratio in zip(ends, np.sort(boot._long_run[4][:, 2])[[4, -5]], strict=True):
        # Fieller's ratio is the estimate's, so the target gives the correction back.
        R = np.array([[1, 0, end, end, end]])
        test = boot.test((R, end - R @ boot.to_frame()["bias"]))
        assert test["statistic"] == pytest.approx(ratio**2, rel=1e-4)
    assert len(boot.plot(horizon="long")) == 3 and "Long-run total" in boot.summary
    assert_allclose(sb.bootstrap(fit, W, 199, seed=0, n_jobs=2).draws, boot.draws)


def test_near_a_unit_root_there_is_no_bound_and_past_it_no_long_run():
    fits = [
        quietly(
            sb.DynamicPanel.from_formula,
            GROWTH,
            *sb.load_countries(step, complete=True),
            unit="iso",
            time="year",
            effects="both",
        )
        for step in (5, 1)
    ]
    near, past = (quietly(sb.bootstrap, fit, B=199, level=0.99, seed=0) for fit in fits)
    total = near.impacts(horizon="long").loc["hc", "total"]
    assert (
        total["lower"] == -np.inf
        and np.isfinite(total["upper"])
        and "unit root" in flat(near)
    )
    assert np.isfinite(near._long_run[4]).all()  # draws past the root keep their ratios
    for own in (fits[1], past):
        assert (
            "no long run" in flat(own.summary)
            and "- long-run" not in own.summary.lower()
        )
        with pytest.raises(ValueError, match="no long run"):
            own.impacts(horizon="long")
    assert np.isfinite(past.impacts()).all(axis=None)
    static = sb.bootstrap(panel_fit(*long_frame()[:2], []), B=39, seed=0)
    with pytest.raises(ValueError, match="static"):
        static.impacts(horizon="long")
