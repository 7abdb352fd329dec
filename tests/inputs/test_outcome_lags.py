"""Lags of y among the regressors, and lags of x that were made on a larger map."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

import spreg_boot as sb
from spreg_boot._fitted.outcome_lags import near_lags_of_y
from spreg_boot._linalg.weights import Weights
from studies import maps

from ..datasets import quietly, simulated
from ..readers.counts import count_panel
from ..readers.fits import PLACES, QUICK, feols, panel_ols

smf = pytest.importorskip("statsmodels.formula.api")


def test_the_neighbours_outcome_is_refused_in_a_glm_and_in_an_expression():
    data, w = count_panel()
    for name in ("count", "homicide"):
        data[f"near_{name}"] = sb.spatial_lag(data, name, w, **PLACES)
    counts = smf.poisson("count ~ x + near_count", data).fit(disp=0)
    logs = smf.ols("np.log(homicide) ~ x + np.log(near_homicide)", data).fit()
    for call, fit in (
        (sb.diagnostics, counts),
        (sb.bootstrap, counts),
        (sb.bootstrap, logs),
    ):
        with pytest.raises(sb.UnsupportedModelError, match="'near_.*spatial lag of"):
            call(fit, w, **PLACES, **QUICK)


def test_an_earlier_outcome_beside_unit_dummies_gets_no_interval():
    data, w = count_panel()
    data["before"] = data.groupby("state")["count"].shift()
    fit = smf.poisson("count ~ x + before + C(state)", data).fit(disp=0)
    with pytest.warns(sb.BootstrapWarning, match="'before' holds an earlier"):
        assert np.isnan(sb.bootstrap(fit, **PLACES, **QUICK).bse["before"])


@pytest.mark.parametrize("other", ["W_x", "poverty"])
def test_a_region_has_no_impacts_beside_a_lag_from_the_whole_map(other):
    data, w = count_panel()
    data["W_x"] = sb.spatial_lag(data, "x", w, **PLACES)
    fit = feols(f"y ~ x + {other} | state", data[data["division"] == "W N Cen"])
    notes = " ".join(sb.bootstrap(fit, w, dependence="none", **PLACES, **QUICK).notes)
    assert ("no impacts for x, since W_x looks like" in notes) == (other == "W_x")


def test_a_rate_or_a_logarithm_of_the_outcome_is_the_outcome():
    data, w = count_panel()
    data["rate"] = data["count"] / data["population"]
    data["near"] = sb.spatial_lag(data, "rate", w, **PLACES)
    data["before"] = data.groupby("state")["count"].shift()

    def boot(terms):
        model = smf.poisson(f"count ~ x + {terms}", data, exposure=data["population"])
        return sb.bootstrap(model.fit(disp=0), w, **PLACES, **QUICK)

    with pytest.raises(sb.UnsupportedModelError, match="spatial lag of count"):
        boot("scale(near)")
    with pytest.warns(sb.BootstrapWarning, match="holds an earlier"):
        assert boot("np.log1p(before) + C(state)").bse.isna().all()


@pytest.mark.parametrize(
    "terms",
    [
        "x + post + W_x:post",
        "x + W_x:post",
        "np.log(p) + np.log(W_p)",
        "I(10 * np.log(p)) + W_p",
    ],
)
def test_a_term_that_may_hide_a_lag_leaves_no_indirect_impact_of_zero(terms):
    data, w = count_panel()
    data["p"] = np.exp(data["x"] / 4)
    data = data.join(sb.spatial_lag(data, ["x", "p"], w, **PLACES))
    fit = panel_ols(f"y ~ {terms} + EntityEffects", data)
    boot = sb.bootstrap(fit, w, **QUICK)
    assert "There are no impacts" in " ".join(boot.notes)
    assert not boot._variables


def test_a_dummy_of_a_category_counts_its_earlier_spatial_lag():
    data, w = count_panel()
    data["kind"] = np.where(data["event"], "b", "a")
    data["near"] = sb.spatial_lag(data, "event", w, **PLACES)
    one, other = (
        sb.DynamicPanel.from_formula(
            f"y ~ x + {term} + lag(near)", data, w, **PLACES
        ).impacts(horizon="long")["total"][row]
        for term, row in (("kind", "kind[T.b]"), ("event", "event"))
    )
    assert one == pytest.approx(other)


def test_a_sum_over_the_neighbours_counts_beside_weights_that_average_them():
    data, w = count_panel()
    data = data[data["year"] == 2010].set_index("state").loc[w.id_order]
    W = w.sparse.toarray()
    data["near"] = (W > 0) @ data["x"]
    fit = sb.ML_SARAR.from_formula("y ~ x + near", data, w, [])
    own, near = fit.params[["x", "near"]]
    total = np.linalg.solve(np.eye(48) - fit.rho * W, own + near * (W > 0).sum(axis=1))
    assert fit.impacts()["total"]["x"] == pytest.approx(total.mean())
    found = sb.bootstrap(fit, **QUICK).impacts()["estimate"]["x", "total"]
    assert found == pytest.approx(total.mean())
    np.testing.assert_allclose(fit.predict(data), fit.predict())


def test_our_own_fits_refuse_the_neighbours_outcome():
    y, x, w = sb.load_columbus()
    with pytest.raises(ValueError, match="'near' is a spatial lag of y"):
        sb.ML_SARAR(y, x.assign(near=w.sparse @ y.to_numpy()), [], w)


def test_a_selected_model_predicts_by_label():
    y, x, w = sb.load_columbus()
    model = sb.select(y, x, w, B=39, seed=0, mprint=False).model
    moved = x.sample(frac=1, random_state=0)
    np.testing.assert_allclose(model.predict(moved), model.predict(x)[moved.index])


def prices():
    W, (x, e) = simulated(150).W1, np.random.default_rng(0).normal(size=(2, 150))
    y = np.linalg.solve(np.eye(150) - 0.5 * W.toarray(), 4 + x + e) / 4
    shares = W.toarray() * np.random.default_rng(1).lognormal(0, 0.7, 150)
    data = pd.DataFrame({"x": x, "y": y, "price": np.exp(y), "Wy": W @ y})
    return data.assign(Wprice=W @ np.exp(y), near=shares @ y / shares.sum(axis=1)), W


@pytest.mark.parametrize("term", ["np.log(Wprice)", "Wprice", "np.log(Wy)", "Wy:x"])
def test_compare_sets_aside_whatever_is_made_from_a_lag_of_y(term):
    data, W = prices()
    fit = smf.ols(f"np.log(price) ~ x + {term}", data).fit()
    found = sb.compare(fit, W, models=["OLS", "LAG"], B=39, seed=0)
    assert found.fit("OLS").name_x == ["CONSTANT", "x"]


@pytest.mark.parametrize("term", ["near", "Wy.round(1)"])
@pytest.mark.parametrize("call", [sb.bootstrap, sb.compare, sb.diagnostics])
def test_what_is_nearly_a_lag_of_y_is_warned_of(call, term):
    data, W = prices()
    fit = smf.ols("y ~ x + own", data.assign(own=data.eval(term))).fit()
    with pytest.warns(sb.BootstrapWarning, match="'own' follows the neighbours' y"):
        call(fit, W, B=39, seed=0)


@pytest.mark.parametrize("name", ["columbus", "tokyo", "mobility"])
def test_a_smooth_cause_of_y_is_not(name):
    W, rng = maps.weights(name).sparse.toarray(), np.random.default_rng(0)
    for smooth, noise, rho in product((0.5, 0.99), (0.1, 1, 3), (-0.7, 0, 0.7)):
        x = np.linalg.solve(np.eye(len(W)) - smooth * W, rng.normal(size=len(W)))
        mean = x + noise * x.std() * rng.normal(size=len(W))
        fit = sb.ML_SARAR(np.linalg.solve(np.eye(len(W)) - rho * W, mean), x, [])
        assert not near_lags_of_y(fit._fitted, (Weights(W),))


def test_a_lag_of_y_is_refused_beside_wx_terms_alone():
    data, W = prices()
    with pytest.raises(ValueError, match="'Wy' is a spatial lag of y"):
        sb.ML_SARAR.from_formula("y ~ x + Wy", data, [], slx_lags=1, w_slx=W)


def test_a_panel_too_thin_to_show_a_lag_says_so():
    data, w = count_panel()
    data["homicide"] = data["homicide"].sample(frac=0.2, random_state=0)
    boot = quietly(
        sb.bootstrap, feols("homicide ~ x | year", data), w, **PLACES, **QUICK
    )
    assert "may pass for a separate variable" in " ".join(boot.notes)
