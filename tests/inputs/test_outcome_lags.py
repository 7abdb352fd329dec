"""Lags of y among the regressors, and lags of x that were made on a larger map."""

import numpy as np
import pytest

import spreg_boot as sb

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
