"""A static panel's default standard errors, which are clustered by unit."""

import pickle
from functools import partial

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, optimize, stats

import spreg_boot as sb
from spreg_boot._adjusted import holes
from spreg_boot._linalg import sizes
from spreg_boot._scores import clustered, ridge
from spreg_boot._scores.wald import wald_test

from .. import dense_clustered, dense_panels
from ..datasets import load, quietly, simulated
from ..helpers import (
    far_sample,
    flat,
    long_frame,
    panel_fit,
    slope,
    weak_panel,
    with_holes,
)

WEAK_DURBIN = {"unit": "id", "time": "year", "slx_lags": 1}


@pytest.fixture
def unstretched(monkeypatch):
    """With ``unfloored``, the sandwich alone, which the dense formulas give."""
    monkeypatch.setattr(ridge, "_profiles", lambda *_: {})


@pytest.fixture
def unfloored(monkeypatch):
    for module in (clustered, holes):
        monkeypatch.setattr(module, "shortfall", lambda *_: 0)


def _models(W1, W2):
    """Each one's arguments, and its filters as a function of theta."""
    eye = np.eye(len(W1))
    return {
        "lag": ((W1, []), {}, lambda t: (eye - t[0] * W1, eye)),
        "error": (([], W2), {}, lambda t: (eye, eye - t[0] * W2)),
        "two lags and an error": (
            ([W1, W2], W2),
            {},
            lambda t: (eye - t[0] * W1 - t[1] * W2, eye - t[2] * W2),
        ),
        "mess": (
            (W1, W2, sb.ML_MESS),
            {},
            lambda t: (linalg.expm(t[0] * W1), linalg.expm(t[1] * W2)),
        ),
        "moving average": (
            (W1, W2),
            {"errors": "ma"},
            lambda t: (eye - t[0] * W1, np.linalg.inv(eye - t[1] * W2)),
        ),
    }


@pytest.mark.usefixtures("unstretched", "unfloored")
@pytest.mark.parametrize(
    ("name", "effects", "is_weighted"),
    [
        ("lag", "none", False),
        ("lag", "both", True),
        ("error", "unit", True),
        ("error", "time", False),
        ("two lags and an error", "both", False),
        ("mess", "both", True),
        ("moving average", "both", False),
    ],
)
def test_a_balanced_panels_are_the_dense_ones(name, effects, is_weighted):
    frame, *every = long_frame(30, 5)
    arguments, options, filters = _models(*every)[name]
    d = np.random.default_rng(0).uniform(1, 9, 30) if is_weighted else np.ones(30)
    options |= {"effects": effects, "case_weights": np.tile(d, 5)}
    fit = panel_fit(frame, *arguments, **options)
    k, y = fit.x.shape[1], frame["y"].to_numpy()
    expected = dense_clustered.balanced(y, fit.x, d, effects, filters, fit.betas[k:, 0])
    assert_allclose(fit.vm, expected, rtol=1e-3, atol=1e-6)
    classic = panel_fit(frame, *arguments, robust="classic", **options)
    assert_array_equal(fit.betas, classic.betas)
    assert fit.logll == classic.logll and np.isinf(classic.dof).all()
    assert (fit.cov_type, classic.cov_type) == ("by unit", "information")


def test_far_errors_inside_and_on_their_boundary():
    y, x, W = far_sample(60, rho=0, lam=0.9, mu=0.5, periods=6)
    W, eye = W.toarray(), np.eye(60)
    cells = {"unit": np.tile(range(60), 6), "time": np.repeat(range(6), 60)}
    fit = sb.ML_SARAR(y, x, [], W, errors="far", **cells)
    expected = dense_clustered.balanced(
        y,
        fit.x,
        np.ones(60),
        "unit",
        lambda t: (eye, np.linalg.solve(eye - t[1] * W, eye - t[0] * W)),
        fit.betas[-2:, 0],
    )
    assert_allclose(fit.vm, expected, rtol=5e-3, atol=1e-6)
    # Errors that reach one step put mu at zero, where the model is the ordinary one.
    e = np.random.default_rng(0).normal(size=(6, 60)) @ (eye + 0.9 * W).T
    far, near = (
        sb.ML_SARAR(e.ravel(), x, [], W, errors=own, **cells) for own in ("far", "ar")
    )
    assert_allclose(far.std_err, [*near.std_err, np.nan], rtol=1e-3)


@pytest.mark.usefixtures("unstretched", "unfloored")
@pytest.mark.parametrize(
    ("lag", "error", "effects"),
    [(0, None, "both"), (None, 1, "unit"), (0, 1, "time"), (0, 0, "none")],
)
def test_those_with_holes_are_the_dense_ones(lag, error, effects):
    frame, *every = long_frame(40, 7)
    frame["d"] = np.random.default_rng(1).uniform(1, 3, 280)
    seen, (W, We) = (
        with_holes(frame, 0.04),
        ([] if j is None else every[j] for j in (lag, error)),
    )
    fit = quietly(panel_fit, seen, W, We, effects=effects, case_weights="d")
    X = np.c_[np.ones((280, int(effects == "none"))), frame[["a", "b"]]]
    d = np.where(frame.index.isin(seen.index), frame["d"], 0)
    model = dense_panels.Holes(X, d, *(w if len(w) else None for w in (W, We)), effects)
    expected = dense_clustered.with_holes(
        model,
        frame["y"].to_numpy(),
        seen["id"].to_numpy(),
        effects in ("unit", "both"),
        np.append(fit.rho, fit.lam),
    )
    assert_allclose(fit.vm, expected, rtol=1e-3, atol=1e-6)


@pytest.mark.parametrize("beta", [0.7, 30])
def test_on_a_ridge_the_intervals_and_tests_are_the_likelihood_ratios(beta, request):
    (frame, W, _), rng = long_frame(40, 4), np.random.default_rng(0)
    x, e = rng.normal(size=(2, 40, 4))
    u = np.linalg.solve(np.eye(40) - 0.6 * W, e)
    y = np.linalg.solve(np.eye(40) - 0.2 * W, beta * x + u)
    frame = frame.assign(y=y.T.ravel(), a=x.T.ravel())
    options = {"unit": "id", "time": "year", "effects": "none"}
    fit = partial(quietly, sb.ML_SARAR.from_formula, "y ~ a - 1", w=W, **options)
    ours, nearly = fit(frame), fit(frame, case_weights=rng.uniform(1, 1.001, 160))
    request.getfixturevalue("unstretched")
    plain, roots = fit(frame), np.linalg.eigvals(W)

    def loglik(theta):
        A, B = (np.eye(40) - own * W for own in theta)
        u, z = (B @ A @ y).ravel(), (B @ x).ravel()
        jacobian = np.log(np.abs(1 - np.outer(theta, roots))).sum()
        return 4 * jacobian - 80 * np.log(u @ u - (u @ z) ** 2 / (z @ z))

    theta, reach = plain.betas[1:, 0], np.diff(plain.conf_int())[1:, 0] / 2
    curvature = -slope(lambda at: slope(loglik, at, 1e-4), theta, 1e-4)
    falls = reach**2 / np.linalg.inv(curvature).diagonal() / 2

    def excess(value, j):
        best = optimize.minimize_scalar(
            lambda other: -loglik(np.insert([other], j, value)), bounds=(-1, 1)
        )
        return loglik(theta) + best.fun - falls[j]

    for j in range(2):
        ends = [optimize.brentq(excess, theta[j], end, (j,)) for end in (-0.99, 0.99)]
        assert_allclose(ours.conf_int().iloc[1 + j], ends, atol=0.02 * reach[j])
        longer = max(np.abs(ends - theta[j]).max() / reach[j], 1)
        assert (ours.bse / plain.bse).iloc[1 + j] == pytest.approx(longer, rel=0.02)
        if (p := ours.pvalues.iloc[1 + j]) > 1e-6:
            assert ours.conf_int(p).iloc[1 + j].abs().min() < 1e-6
            assert f"{p:.5f}" in ours.summary
    assert_allclose(nearly.bse[1:], ours.bse[1:], rtol=2e-3)
    # There beta follows theta by its observed slope, and here by its expected one.
    assert nearly.bse["a"] == pytest.approx(ours.bse["a"], rel=0.05)


@pytest.mark.parametrize("has_hole", [False, True])
def test_where_rho_meets_lam_the_ratio_keeps_its_scale(has_hole):
    """Their scores' difference then has almost no variance. The errors are iid."""
    gaps, shares = [], []
    for seed in range(12):
        frame, W = weak_panel(seed, 0.5, 0.3, 0.3)
        fit = partial(quietly, sb.ML_SARAR.from_formula, "y ~ x", w=W, **WEAK_DURBIN)
        both = fit(frame.iloc[int(has_hole) :])
        ratio = 2 * (fit(frame).logll - fit(frame, w_error=[]).logll)
        gaps.append(abs(both.rho[0] - both.lam[0]))
        shares.append(both.tvalues["lambda"] ** 2 / max(ratio, 0.5))
        assert "AGAINST OLS" not in both.summary
    assert min(gaps) < 0.05 and np.nanmax(shares) < 2


@pytest.mark.parametrize("errors", [{"error_order": 2}, {"errors": "far"}])
def test_a_lag_beside_factored_errors_has_the_likelihood_ratios_test(errors):
    shares = []
    for seed in range(6):
        frame, W = weak_panel(seed, 0.4, 0, 0.6)
        options = {"unit": "id", "time": "year", "w_error": W, **errors}
        fit = partial(quietly, sb.ML_SARAR.from_formula, "y ~ x", frame, **options)
        both = fit(W)
        if (ratio := 2 * (both.logll - fit([]).logll)) > 0.5:
            shares.append(both.tvalues["W_y"] ** 2 / ratio)
        assert "W_y come from the profile" in " ".join(both.summary.split())
    assert len(shares) > 1 and 0.5 < np.median(shares) <= max(shares) < 1.6


@pytest.mark.parametrize("is_shared", [True, False])
def test_with_holes_the_profiled_likelihood_peaks_at_the_root(is_shared, monkeypatch):
    (frame, W1, W2), seen = long_frame(40, 4), []
    monkeypatch.setattr(ridge, "_profiles", lambda *given: seen.extend(given) or {})
    quietly(panel_fit, with_holes(frame, 0.1), W1, W1 if is_shared else W2)
    height, theta = seen[:2]
    assert_allclose(height(theta[None]).gradient, 0, atol=1e-5)
    expected = slope(lambda at: height(at[None]).value[0], theta - 0.2, 1e-4)
    assert_allclose(height(theta[None] - 0.2).gradient[0], expected, rtol=1e-4)


def test_on_a_ridge_a_total_impact_is_covered_though_it_bends_towards_the_pole():
    W, rng = long_frame(40, 4)[1], np.random.default_rng(0)
    ids = {"unit": np.repeat(np.arange(40), 4), "time": np.tile(np.arange(4), 40)}
    lag, error = (np.linalg.inv(np.eye(40) - own * W) for own in (0.7, 0.3))
    misses = 0
    for x, e in rng.normal(size=(100, 2, 40, 4)):
        y = lag @ (0.5 * x + error @ e)
        total = quietly(sb.ML_SARAR, y.ravel(), x.ravel(), W, **ids).impacts().iloc[0]
        misses += abs(total["total"] - 0.5 / 0.3) > 1.96 * total["total_se"]
    assert misses <= 8


def test_the_bias_of_period_dummies_counts_as_noise():
    """Time effects give the estimate that has no such bias."""
    frame, W, _ = long_frame(30, 20)
    effects = panel_fit(frame, W, [], effects="both")
    dummies = quietly(
        sb.ML_SARAR.from_formula,
        "y ~ a + b + C(year)",
        frame,
        W,
        [],
        unit="id",
        time="year",
    )
    gap, added = (dummies.rho - effects.rho)[0], dummies.vm[-1, -1] - effects.vm[-1, -1]
    assert gap < 0 and added == pytest.approx(gap**2, rel=0.3)


@pytest.mark.parametrize("share", [0, 0.15])
def test_with_no_spatial_term_they_are_cr2(share):
    """From statsmodels' fit with dummies. With holes ours is a close variant."""
    frame = with_holes(long_frame(40, 6)[0], share)
    frame = frame.assign(d=np.random.default_rng(0).uniform(1, 3, 40)[frame["id"]])
    fit = panel_fit(frame, [], [], effects="both", case_weights="d")
    other = smf.wls("y ~ a + b + C(id) + C(year)", frame, weights=frame["d"]).fit()
    X, sums = other.model.wexog, []
    M = np.eye(len(X)) - X @ np.linalg.pinv(X)
    for own in frame["id"].to_numpy() == np.arange(40)[:, None]:
        e = dense_clustered.inverse_root(M[np.ix_(own, own)]) @ other.wresid[own]
        sums.append(other.model.pinv_wexog[-2:, own] @ e)
    assert_allclose(fit.bse, np.linalg.norm(sums, axis=0), rtol=2e-3 if share else 1e-9)


def test_with_equal_leverage_they_are_statsmodels_own():
    frame = long_frame(20, 4)[0]
    frame["a"] = (
        np.tile(np.random.default_rng(0).choice([-1, 1], 20), 4) * frame["year"]
    )
    fit = sb.ML_SARAR.from_formula("y ~ a", frame, [], unit="id", time="year")
    within = frame - frame.groupby("id").transform("mean")
    other = smf.ols("y ~ a - 1", within).fit(
        cov_type="cluster", cov_kwds={"groups": frame["id"]}, use_t=True
    )
    assert_allclose([fit.bse, fit.pvalues], [other.bse, other.pvalues])
    assert_allclose(fit.conf_int(), other.conf_int())
    assert fit.dof["a"] == pytest.approx(19)


@pytest.mark.parametrize("kind", ["sarar", "far", "holes"])
def test_a_large_maps_probes_give_the_exact_sums(kind, monkeypatch):
    frame, W = long_frame(600, 3)[0], simulated(600).W1
    frame = with_holes(frame, 0.01) if kind == "holes" else frame
    options = {"effects": "both", "errors": "far" if kind == "far" else "ar"}
    lags = [] if kind == "far" else W
    exact = panel_fit(frame, lags, W, **options)
    monkeypatch.setattr(sizes, "LARGE_UNITS", 500)
    if kind != "holes":  # no size is refused
        monkeypatch.setattr(sizes, "MATRIX_UNITS", 500)
    probed = panel_fit(frame, lags, W, **options)
    assert exact.trace_error == 0 < probed.trace_error < 5e-3
    assert_allclose(probed.std_err, exact.std_err, rtol=5e-3)


def test_a_policy_in_few_units_gets_a_wide_interval_or_none():
    frame, W1, _ = long_frame(30, 6)
    for count in 1, 2, 4:
        frame["b"] = 1.0 * (frame["id"] < count) * (frame["year"] > 2003)
        fit = panel_fit(frame, W1, [], effects="both")
        assert fit.bse.drop("b").notna().all() and fit.dof["a"] > 15
        if count > 1:
            welch = (1 / count + 1 / (30 - count)) ** 2 / sum(
                1 / (size**2 * (size - 1)) for size in (count, 30 - count)
            )
            assert fit.dof["b"] == pytest.approx(welch, rel=0.25)
            assert "Few units determine b" in flat(fit.summary)
            continue
        assert np.isnan([fit.bse["b"], fit.impacts().loc["b", "total_se"]]).all()
        assert "no clustered standard error for b" in flat(fit.summary)
        assert np.isfinite(fit.impacts().loc["a"]).all()
        assert panel_fit(frame, W1, [], effects="both", robust="classic").bse["b"] > 0


def test_the_summary_uses_the_t_law_and_no_likelihood_ratio():
    frame, W1, _ = long_frame(20, 5)
    fit = panel_fit(frame, W1, [], effects="both", slx_lags=1)
    assert_allclose(fit.pvalues, 2 * stats.t.sf(fit.tvalues.abs(), fit.dof))
    assert f"{fit.pvalues['W_a']:.5f}" in fit.summary and "t-Statistic" in fit.summary
    indirect, error = fit.impacts().loc["a", ["indirect", "indirect_se"]]
    p = 2 * stats.t.sf(abs(indirect / error), fit.dof[["a", "W_a", "W_y"]].min())
    assert f"{p:.5f}" in fit.summary and p > 1e-4
    assert "Likelihood Ratio" not in fit.summary and np.isnan(fit.lr_test).all()
    gaps = fit.betas[2:, 0]
    assert f"Wald 3 {gaps @ np.linalg.solve(fit.vm[2:, 2:], gaps):.3f}" in flat(
        fit.summary
    )
    statistic, count, p = fit.common_factor
    assert p > stats.chi2.sf(statistic, count)
    classic = panel_fit(frame, W1, [], effects="both", slx_lags=1, robust="classic")
    assert classic.summary.count("Likelihood Ratio") == 2
    assert pickle.loads(pickle.dumps(fit)).conf_int().equals(fit.conf_int())


def test_the_wald_test_is_hotellings():
    sample = np.random.default_rng(0).normal(size=(12, 3))
    mean, spread = sample.mean(axis=0), np.cov(sample.T) / 12
    statistic, _, p = wald_test(mean, spread, np.full(3, 11))
    assert p == pytest.approx(stats.f.sf(statistic * 9 / 33, 3, 9))
    assert np.isnan(wald_test(mean, spread, np.full(3, 2))[2])


@pytest.mark.parametrize("share", [0, 0.05])
def test_later_calls_do_not_depend_on_the_kind(share):
    frame, W1, _ = long_frame()
    fits = [
        panel_fit(with_holes(frame, share), W1, [], effects="both", robust=robust)
        for robust in (None, "classic")
    ]
    for kind in None, "iid":
        one, other = (sb.bootstrap(m, B=39, resampling=kind, seed=0) for m in fits)
        assert one.to_frame().equals(other.to_frame())


def test_classic_is_the_default_of_a_cross_section():
    d = load("columbus")
    for estimator in sb.ML_SARAR, sb.ML_MESS, sb.ML_SEC:
        one, other = (estimator(d.y, d.x, d.w1, robust=r) for r in (None, "classic"))
        assert one.summary == other.summary


@pytest.mark.parametrize("has_errors", [False, True])
def test_units_own_trends_leave_the_treatment_its_standard_error(has_errors):
    """A state that is never treated has a trend whose clustered variance is zero."""
    (data, w), formula = sb.load_castle(), "np.log(homicide) ~ post + C(state):year"
    options = {"unit": "state", "time": "year", "effects": "both"}
    fit = sb.ML_SARAR.from_formula(formula, data, [], [w] * has_errors, **options)
    plain = smf.ols(f"{formula} + C(state) + C(year)", data).fit()
    groups = data["state"].factorize()[0]
    theirs = plain.get_robustcov_results("cluster", groups=groups, use_correction=False)
    place = plain.model.exog_names.index("post")
    assert fit.bse["post"] == pytest.approx(theirs.bse[place], rel=0.1)
    for seed in range(3):
        lower, upper = (
            quietly(sb.bootstrap, fit, w, 39, seed=seed).conf_int().loc["post"]
        )
        assert lower < fit.params["post"] < upper


@pytest.mark.parametrize("has_holes", [False, True])
def test_a_long_panel_covers_lam_though_the_variances_follow_the_weights(has_holes):
    """That biases the likelihood's estimate by more than its standard deviation."""
    W, rng = long_frame(60, 2)[1], np.random.default_rng(0)
    spread = np.linalg.inv(np.eye(60) - 0.5 * W) / np.maximum((W > 0).sum(axis=0), 1)
    unit, time = np.divmod(np.arange(has_holes, 60 * 40), 40)
    covered = 0
    for x, e in rng.normal(size=(40, 2, 60, 40)):
        y, x = (own.ravel()[has_holes:] for own in (x + spread @ e, x))
        fit = sb.ML_SARAR(y, x, [], W, unit=unit, time=time)
        lower, upper = fit.conf_int().iloc[-1]
        covered += lower < 0.5 < upper
    assert covered >= 36
