"""statsmodels' OLS and WLS results as models."""

import pickle

import libpysal
import numpy as np
import pytest
import spreg
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import spreg_boot as sb

from ..datasets import columbus_frame, load, quietly
from ..helpers import flat

OPTIONS = {"B": 39, "seed": 0}


def test_ols_is_spregs_in_every_call_and_stays_as_it_was():
    frame, w = columbus_frame(), load("columbus").w1
    theirs, plain = (
        smf.ols("y ~ a + b", frame).fit(),
        spreg.OLS(frame["y"], frame[["a", "b"]]),
    )
    for call in (
        lambda m: sb.diagnostics(m, w, **OPTIONS).to_frame()["p_bootstrap"],
        lambda m: quietly(sb.bootstrap, m, w, **OPTIONS).to_frame(),
        lambda m: sb.compare(m, w, **OPTIONS).model.betas,
        lambda m: sb.LMtests(m, w, **OPTIONS).lml,
        lambda m: sb.MoranRes(m, w, z=True, **OPTIONS).vI,
        lambda m: sb.rejection_rates(m, w, R=2, B=0, seed=0),
    ):
        assert_allclose(call(theirs), call(plain), rtol=1e-6)
    assert callable(theirs.summary) and "BOOTSTRAP" not in str(theirs.summary())
    assert list(sb.bootstrap(theirs, **OPTIONS).to_frame().index) == [
        "Intercept",
        "a",
        "b",
    ]


@pytest.mark.parametrize("way", ["formula", "frames", "arrays"])
def test_its_dropped_rows_and_its_weights_are_read(way):
    frame, w = columbus_frame().rename(index="r{}".format), load("columbus").W1
    frame["a"] = frame["a"].where(~frame.index.isin(["r4", "r16"]))
    frame["k"] = frame["k"].astype(float)  # statsmodels would take int8 to float16
    frame["state"] = np.arange(49) // 4
    X = frame[["a", "b"]].assign(const=1)
    theirs = {
        "formula": lambda: smf.wls("y ~ a + b", frame, weights=frame["k"]),
        "frames": lambda: sm.WLS(frame["y"], X, frame["k"], missing="drop"),
        "arrays": lambda: sm.WLS(
            frame["y"].values, X.values, frame["k"].values, missing="drop"
        ),
    }[way]().fit()
    ours = sb.ML_SARAR.from_formula(
        "y ~ a + b", frame, [], missing="drop", case_weights="k"
    )
    assert ours.logll == pytest.approx(theirs.llf)
    one, other = (sb.diagnostics(m, w, **OPTIONS) for m in (theirs, ours))
    assert_allclose(
        one.to_frame()["statistic"], other.to_frame()["statistic"], rtol=1e-6
    )
    assert "case weights" in flat(one) and "2 rows have a missing value" in flat(one)
    best = pickle.loads(pickle.dumps(one)).comparison.model
    assert (
        best.logll == pytest.approx(other.comparison.model.logll)
        and len(best.dropped) == 2
    )
    one, other = (
        sb.bootstrap(m, cluster=frame["state"], **OPTIONS) for m in (theirs, ours)
    )
    assert_allclose(
        np.sort(one.to_frame()["upper"]), np.sort(other.to_frame()["upper"])
    )


@pytest.mark.parametrize("edited", ["y", "x", "weights", "groups"])
def test_data_that_were_edited_since_the_fit_give_no_other_number(edited):
    d = load("columbus")
    data = {
        "y": d.y.ravel().copy(),
        "x": sm.add_constant(d.x),
        "weights": np.linspace(1, 2, 49),
        "groups": np.arange(49) // 3,
    }
    model = sm.WLS(data["y"], data["x"], data["weights"])
    fit = model.fit(cov_type="cluster", cov_kwds={"groups": data["groups"]})
    before = sb.bootstrap(fit, **OPTIONS).to_frame()
    data[edited][:9] = data[edited][:-10:-1]
    try:
        assert_allclose(sb.bootstrap(fit, **OPTIONS).to_frame(), before)
    except sb.UnsupportedModelError as error:
        assert "fit it again" in str(error)


def test_a_subclass_is_read_and_a_refitted_lasso_is_not():
    frame, w = columbus_frame(), load("columbus").w1
    x = sm.add_constant(frame[["a", "b"]]).assign(
        small=frame["y"] / 1e5 + 1e-4 * frame["k"]
    )
    own, plain = (
        kind(frame["y"], x).fit() for kind in (type("A", (sm.OLS,), {}), sm.OLS)
    )
    assert sb.diagnostics(own, w, 0).lme[0] == sb.diagnostics(plain, w, 0).lme[0]
    lasso = sm.OLS(frame["y"], x).fit_regularized(alpha=1, refit=True)
    with pytest.raises(sb.UnsupportedModelError, match="penalized"):
        sb.diagnostics(lasso, w, 0)


def test_rows_that_it_dropped_meet_labelled_weights_in_any_order():
    frame, ids = (
        columbus_frame().rename(index="r{}".format),
        [f"r{j}" for j in range(49)],
    )
    frame.loc["r4", "a"] = np.nan
    w = libpysal.weights.full2W(load("columbus").W1, ids)
    one, other = (
        sm.OLS(rows["y"], sm.add_constant(rows["a"]), missing="drop").fit()
        for rows in (frame, frame.sort_values("b"))
    )
    assert_allclose(*(sb.diagnostics(m, w, 0).lme[0] for m in (one, other)))


def test_other_models_are_refused_and_a_cov_type_is_remarked_on():
    frame, w = columbus_frame(), load("columbus").w1
    for model, message in (
        (smf.gls("y ~ a", frame).fit(), "statsmodels' GLS"),
        (smf.rlm("y ~ a", frame).fit(), "statsmodels' RLM"),
        (smf.ols("y ~ a", frame).fit_regularized(alpha=1), "penalized"),
        (smf.wls("y ~ a", frame, weights=np.arange(49)).fit(), "must be positive"),
    ):
        with pytest.raises(ValueError, match=message):
            sb.diagnostics(model, w)
    with pytest.raises(TypeError, match=r"fit\(\) first"):
        sb.diagnostics(smf.ols("y ~ a", frame), w)
    clustered = smf.ols("y ~ a", frame).fit(
        "pinv", "cluster", {"groups": frame["k"] % 9}
    )
    assert "passed as cluster=" in flat(sb.diagnostics(clustered, w, 0))


def test_a_regressor_in_dollars_is_read_though_the_fit_has_lost_digits():
    data = sb.load_countries()[0].query("year == 2019")
    data = data.assign(y=np.log(data["gdp"] / data["emp"]), dollars=data["gdp"] * 1e6)
    model = smf.ols("y ~ hc + dollars", data)
    found = sb.bootstrap(model.fit(), B=39, seed=0).params
    assert_allclose(found, model.fit(method="qr").params, rtol=5e-3)
