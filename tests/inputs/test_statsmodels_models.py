"""statsmodels' OLS and WLS results as models."""

import pickle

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


def test_other_models_are_refused_and_a_cov_type_is_remarked_on():
    frame, w = columbus_frame(), load("columbus").w1
    for model, message in (
        (smf.gls("y ~ a", frame).fit(), "statsmodels' GLS"),
        (smf.glm("y ~ a", frame).fit(), "statsmodels' GLM"),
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
