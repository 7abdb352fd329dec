"""Intervals for OLS when its errors are spatially correlated."""

import libpysal
import numpy as np
import pytest
import spreg
from numpy.testing import assert_allclose

import spreg_boot as sb
from spreg_boot._inference import worst_case
from spreg_boot._linalg import sizes
from studies import keeping_ols, maps

from ..datasets import quietly, simulated


@pytest.fixture(scope="module")
def mobility():
    table = maps.table_of("mobility")
    return table["am"], table[maps.MOBILITY], maps.weights("mobility").sparse


def length(table):
    return table["upper"] - table["lower"]


@pytest.mark.parametrize("design", ["exponential 0.03", "real x, unequal field"])
def test_it_holds_its_level_where_independent_errors_do_not(design):
    w, rejected = maps.weights("mobility"), []
    for y, x in keeping_ols.samples(
        "mobility", design, 1, np.random.default_rng(0), 60
    ):
        model = sb.ML_SARAR(y, x, [])
        boots = (
            quietly(sb.bootstrap, model, w, 79, dependence=d, seed=0)
            for d in ("far", "none")
        )
        rejected.append(
            [boot.to_frame()["p_bootstrap"].iloc[1] <= 0.05 for boot in boots]
        )
    far, none = np.mean(rejected, axis=0)
    assert far < 0.05 + 3 * np.sqrt(0.05 * 0.95 / 60) < 0.25 < none


def test_independent_errors_get_the_intervals_of_independence():
    d = simulated(400, rho=0, lam=0)
    model = spreg.OLS(d.y, d.x)
    far, none = (sb.bootstrap(model, *w, seed=0) for w in ([d.W1], []))
    assert (far.dependence, none.dependence) == ("far", "none")
    assert_allclose(length(far.to_frame()), length(none.to_frame()))
    assert "no spatial correlation" in far.summary and "as independent" in none.summary


def test_everything_rests_on_the_same_draws(mobility):
    y, x, w = mobility
    model = sb.ML_SARAR(y, x, [], slx_lags=1, w_slx=w)
    boot, plain = (sb.bootstrap(model, dependence=d, seed=0) for d in (None, "none"))
    table, impacts = boot.to_frame(), boot.impacts()
    assert_allclose(table[["estimate", "corrected"]].T, [model.params] * 2)
    assert_allclose(table["std_err"], boot.draws.std())
    assert_allclose(length(table), 3.92 * table["std_err"], rtol=0.15)
    for name, row in table.iterrows():
        assert boot.test(f"{name} = 0")["p_bootstrap"] == pytest.approx(
            row["p_bootstrap"], abs=0.005
        )
    total = impacts.loc["gini", "total"]
    assert boot.test("gini + W_gini = 0")["p_bootstrap"] == pytest.approx(
        total["p_bootstrap"], abs=0.005
    )
    wider = length(impacts)["gini", "total"] / length(plain.impacts())["gini", "total"]
    line = [line for line in boot.summary.splitlines() if line.startswith("gini")][-1]
    assert wider > 2 and line.endswith(f"{wider:.2f}")
    assert "contradict" in plain.summary


def test_no_scale_order_or_size_path_changes_the_covariance(mobility, monkeypatch):
    y, x, w = mobility

    def errors(y, x, w):
        return sb.bootstrap(spreg.OLS(y, x), w, 39, seed=0)._coefficients[1][1:]

    expected, order = errors(y, x, w), np.random.default_rng(0).permutation(len(y))
    assert_allclose(errors(3 + 10 * y, x + 5, 7 * (w > 0)), 10 * expected, rtol=1e-6)
    assert_allclose(
        errors(y.iloc[order], x.iloc[order], w[order][:, order]), expected, rtol=1e-6
    )
    monkeypatch.setattr(sizes, "DENSE_UNITS", 700)
    assert_allclose(errors(y, x, w), expected, rtol=1e-6)


@pytest.mark.parametrize("effects", ["unit", "both"])
def test_a_panel_allows_for_correlation_in_space_and_time(effects):
    """The standard error against the exact one, for errors that persist in both."""
    W, rng = simulated(200).W2, np.random.default_rng(0)
    space = np.linalg.inv(np.eye(200) - 0.7 * W.toarray())
    root = np.kron(
        np.linalg.cholesky(0.8 ** np.abs(np.subtract.outer(range(6), range(6)))), space
    )
    x, (time, unit) = root @ rng.normal(size=1200), np.divmod(np.arange(1200), 200)
    c = np.kron(np.eye(6) - 1 / 6, np.eye(200) - (effects == "both") / 200) @ x
    exact, found = np.linalg.norm(root.T @ c) / (c @ c), []
    for y in rng.normal(size=(8, 1200)) @ root.T:
        model = sb.ML_SARAR(y, x, [], unit=unit, time=time, effects=effects)
        found.append(
            [
                sb.bootstrap(model, W, 199, dependence=d, seed=0)
                .to_frame()["std_err"]
                .iloc[0]
                for d in ("far", "none")
            ]
        )
    far, none = np.mean(found, axis=0) / exact
    assert none < 0.75 and 0.9 < far < 1.3


@pytest.mark.filterwarnings("ignore:GLS, which rests")
def test_a_trend_is_so_persistent_that_the_intervals_span_gls(mobility):
    _, x, w = mobility
    y = maps.table_of("mobility")["lon"] + np.random.default_rng(0).normal(size=len(x))
    with pytest.warns(sb.BootstrapWarning, match="may never fade"):
        boot = sb.bootstrap(spreg.OLS(y, x), w, 39, seed=0)
    assert (boot.conf_int().prod(axis=1).iloc[1:] < 0).all()


def test_islands_a_dummy_for_one_unit_and_equal_variances(mobility):
    y, x, w = mobility
    keep = np.arange(len(y)) > 2
    model = spreg.OLS(y, x.assign(own=1.0 * (x.index == 9)))
    for resampling in (None, "iid"):
        boot = sb.bootstrap(
            model, w * keep * keep[:, None], 99, resampling=resampling, seed=0
        )
        is_whole = np.isfinite(boot.to_frame()).all(axis=1)
        assert is_whole.drop("own").all() and is_whole["own"] == (resampling == "iid")
        assert boot.to_frame().loc["fracblack", "std_err"] > 3


def test_correlated_residuals_after_two_stage_least_squares_widen_the_intervals(
    mobility,
):
    y, x, w = mobility
    w = libpysal.weights.full2W(w.toarray(), silence_warnings=True)
    q = x[["gini"]] + np.random.default_rng(0).normal(0, 0.02, (len(x), 1))
    model = quietly(spreg.TSLS, y, x[["fracblack"]], x[["gini"]], q)
    with pytest.warns(sb.BootstrapWarning, match="neighbours are correlated"):
        plain = sb.bootstrap(model, w, 39, dependence="none", seed=0)
    assert (quietly(sb.bootstrap, model, w, 39, seed=0).bse > 1.5 * plain.bse).all()
    with pytest.raises(ValueError, match="needs weights"):
        sb.bootstrap(spreg.OLS(y, x), dependence="far")


def test_errors_that_never_fade_widen_the_interval_of_a_smooth_regressor(monkeypatch):
    w, rng = maps.weights("mobility"), np.random.default_rng(0)
    fit = sb.ML_SARAR(*maps.field("mobility", "Matern", 3000, rng, 2).T, [])
    wide = quietly(sb.bootstrap, fit, w, 199, seed=0)
    lines = worst_case._lines
    monkeypatch.setattr(worst_case, "_lines", lambda own, **_: lines(own))
    capped = quietly(sb.bootstrap, fit, w, 199, seed=0)
    assert wide.bse.iloc[1] > 1.3 * capped.bse.iloc[1]


def test_a_y_that_was_copied_within_groups_gets_their_clusters():
    own, w = maps.load("mobility"), maps.weights("mobility")
    y, x = np.random.default_rng(0).normal(size=(2, 60))[:, own.states]
    fit = sb.ML_SARAR(y, x, [])
    copied, known = (
        quietly(sb.bootstrap, fit, w, seed=0, **options)
        for options in ({}, {"cluster": own.states})
    )
    assert "clusters of such neighbours" in " ".join(copied.notes)
    assert (copied.bse > 0.9 * known.bse).all()
