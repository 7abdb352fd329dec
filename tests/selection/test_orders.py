"""The choice among several weights."""

import pickle

import numpy as np
import pytest

import spreg_boot as sb

from ..datasets import simulated

MAP = simulated(200)
W = {"near": MAP.W1, "wide": MAP.W2, "other": simulated(200, 5).W1}


def sample(lags, errors, gamma=0):
    A, B = (
        np.eye(200) - sum(0.4 * W[name].toarray() for name in own)
        for own in (lags, errors)
    )
    shocks = np.random.default_rng(0).normal(size=200)
    mean = 2 * MAP.x.sum(axis=1) + gamma * MAP.W1 @ MAP.x[:, 0]
    return np.linalg.solve(A, mean + np.linalg.solve(B, shocks))


@pytest.mark.parametrize(
    ("lags", "errors", "label"),
    [
        ([], [], "OLS"),
        (["wide"], [], "LAG"),
        (["near", "other"], [], "LAG"),
        (["other"], ["near"], "SARAR"),
    ],
)
def test_it_finds_strong_terms_and_names_them(lags, errors, label):
    found = sb.select(sample(lags, errors), MAP.x, W, B=99, seed=0, mprint=False)
    found = pickle.loads(pickle.dumps(found))
    assert (found.label, found.lags, found.errors) == (label, lags, errors)
    names = [f"W_dep_var[{n}]" for n in lags] + [f"lambda[{n}]" for n in errors]
    assert found.model.name_x[3:] == names
    assert all(f"+ lag {name}" in found.summary for name in lags)
    assert not found.steps["rejected"].iloc[-1]


def test_its_steps_are_the_tests_that_diagnostics_gives():
    y, weights = sample(["near", "other"], []), list(W.values())
    found = sb.select(y, MAP.x, weights, B=99, seed=0, mprint=False)
    assert found.lags == [0, 2]
    step = found.steps.query("null == 'lag w[2]' and added == 'lag w[0]'").iloc[0]
    null = sb.ML_SARAR(y, MAP.x, weights[2], [])
    row = sb.diagnostics(null, [weights[2], weights[0]], 99, tests="lml", seed=0)["lml"]
    assert step["statistic"] == pytest.approx(row.statistic)
    assert step["p_bootstrap"] == row.p_bootstrap


def test_wx_terms_and_repeated_weights():
    two = {name: W[name] for name in ("near", "other")}
    y = sample(["other"], [], gamma=-4)
    found = sb.select(y, MAP.x, two, B=99, wx=True, seed=0, mprint=False)
    assert (found.label, found.lags, found.model.slx_lags) == ("SDM", ["other"], 1)
    with pytest.raises(ValueError, match=r"w\[1\] repeats"):
        sb.select(y, MAP.x, [MAP.W1, 2 * MAP.W1])


def test_a_chosen_or_compared_model_knows_the_names_of_its_weights():
    y, quick = sample([], [], gamma=3), {"B": 99, "seed": 0}
    chosen = sb.select(y, MAP.x, W, wx=True, mprint=False, **quick).model
    assert "WX of order 1 in near" in chosen.summary
    found = sb.compare(sb.ML_SARAR(y, MAP.x, []), W, models="SLX", **quick)
    for model in (chosen, found.fit("SLX[near]")):
        np.testing.assert_allclose(model.predict(MAP.x, W), model.predict())
        with pytest.raises(ValueError, match="under its name"):
            model.predict(MAP.x, {"wide": W["wide"]})
