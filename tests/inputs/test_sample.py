"""Missing rows and case weights in a cross-section, through every call."""

import pickle

import libpysal
import numpy as np
import pandas as pd
import pytest
import spreg
from numpy.testing import assert_allclose

import spreg_boot as sb
from spreg_boot._linalg import sizes

from .. import dense
from ..datasets import (
    INCOMPLETE,
    columbus_frame,
    load,
    quietly,
    simulated,
    standardized,
)
from ..helpers import flat

KNOWN = INCOMPLETE["columbus"]["r"] | INCOMPLETE["columbus"]["dense"]
LOST = [4, 16, 29]


def holed():
    frame = columbus_frame().assign(area=load("columbus").table["AREA"].to_numpy())
    kept = ~frame.index.isin(LOST)
    cut = standardized(load("columbus").W1[kept][:, kept])
    return frame.assign(a=frame["a"].where(kept)), frame[kept], cut


@pytest.mark.parametrize("key", KNOWN)
def test_known_values(key):
    (data, _, _), w = holed(), load("columbus").w1
    options = {"missing": "drop"}
    if key.startswith("weighted"):
        data, options = data.assign(a=columbus_frame()["a"]), {"case_weights": "area"}
    weights = (w, []) if key.endswith("lag") else ([], w)
    fit = sb.ML_SARAR.from_formula("y ~ a + b", data, *weights, **options)
    assert_allclose(
        fit.betas[:, 0], [*KNOWN[key]["beta"], KNOWN[key]["spatial"]], atol=2e-6
    )
    assert fit.logll == pytest.approx(KNOWN[key]["logll"], abs=1e-7)


@pytest.mark.parametrize("estimator", [sb.ML_SARAR, sb.ML_MESS, sb.ML_SEC])
def test_dropped_rows_are_a_fit_to_the_rest_on_cut_weights(estimator):
    (data, rest, cut), w = holed(), load("columbus").W1
    data, rest = (own.rename(index="r{}".format) for own in (data, rest))
    formula = "y ~ scale(a) + b + g"
    fit = quietly(estimator.from_formula, formula, data, w, missing="drop", slx_lags=1)
    plain = quietly(estimator.from_formula, formula, rest, cut, slx_lags=1)
    assert_allclose(fit.to_frame(), plain.to_frame(), atol=1e-7)
    fit = pickle.loads(pickle.dumps(fit))
    assert list(fit.dropped) == ["r4", "r16", "r29"] and not len(plain.dropped)
    assert "left out: r4, r16, r29. So the weights lose 32 of 236 links" in flat(fit)
    for found in (fit.predict(data), fit.predict(data[::-1]), fit.predict(data, w)):
        assert_allclose(found[rest.index], plain.predict(), atol=1e-6)
        assert found[fit.dropped].isna().all()
    assert_allclose(
        fit.predict(w=w, kind="best"), plain.predict(kind="best"), atol=1e-6
    )


def test_later_calls_take_the_complete_weights_or_the_cut_ones():
    (data, rest, cut), w = holed(), load("columbus").w1
    fit = sb.ML_SARAR(data["y"], data[["a", "b"]], [], missing="drop")
    plain, options = spreg.OLS(rest["y"], rest[["a", "b"]]), {"B": 39, "seed": 0}
    for call in (
        lambda m, w: sb.diagnostics(m, w, **options).to_frame()["p_bootstrap"],
        lambda m, w: sb.compare(m, w, **options).to_frame()["logll"],
        lambda m, w: quietly(sb.bootstrap, m, w, **options).to_frame(),
        lambda m, w: quietly(sb.confidence_interval, m, w, "rho", **options),
        lambda m, w: sb.refined_lm_error(m, w).iloc[:, :3],
    ):
        assert_allclose(call(fit, w), call(plain, cut), rtol=1e-6)
        assert_allclose(call(fit, cut), call(plain, cut), rtol=1e-6)
    found = sb.diagnostics(fit, w, **options)
    assert "3 rows have a missing value" in flat(found) and "32 of 236" in flat(found)
    best = found.comparison.model
    assert list(best.dropped) == LOST and "3 rows have" in flat(best)
    assert_allclose(
        sb.bootstrap(best, w, **options).draws, sb.bootstrap(best, **options).draws
    )


def test_binary_weights_stay_binary_and_new_islands_are_named():
    d = load("columbus")
    links, y = (d.W1 > 0) / 10, d.y[:, 0].copy()
    y[links[0] > 0] = np.nan
    fit = quietly(sb.ML_SARAR, y, d.x, [], links, missing="drop")
    kept = ~np.isnan(y)
    plain = quietly(sb.ML_SARAR, y[kept], d.x[kept], [], links[kept][:, kept])
    assert_allclose(fit.betas, plain.betas)
    assert "become islands: 0" in flat(fit) and "standardized again" not in flat(fit)


def test_weights_with_ids_are_checked_against_all_the_rows():
    (data, _, _), d = holed(), load("columbus")
    ids = [f"r{j}" for j in range(49)]
    w = libpysal.weights.full2W(d.W1, ids=ids, silence_warnings=True)
    fit = sb.ML_SARAR.from_formula("y ~ a", data.set_axis(ids), w, [], missing="drop")
    assert fit.n == 46
    moved = data.set_axis(ids)[::-1]
    other = sb.ML_SARAR.from_formula("y ~ a", moved, w, [], missing="drop")
    assert other.rho == pytest.approx(fit.rho)


def test_a_value_that_a_transform_or_a_weight_lacks_is_missing_too():
    frame, w = (
        columbus_frame().assign(d=np.r_[np.nan, np.arange(1, 49)]),
        load("columbus").w1,
    )
    formula = "y ~ np.log(a - 7.5) + scale(b)"
    fit = sb.ML_SARAR.from_formula(
        formula, frame, w, [], missing="drop", case_weights="d"
    )
    assert list(fit.dropped) == [0, *frame.index[frame["a"] < 7.5]]
    assert fit.x[:, 2].mean() == pytest.approx(0, abs=1e-12)


def test_bad_case_weights_and_options():
    d = load("columbus")
    for given, message in (
        (np.arange(49), "must be positive.*rows 0"),
        (-np.ones(49), "must be positive"),
        (np.r_[np.nan, np.ones(48)], "case_weights is NaN.*missing='drop'"),
        (np.r_[np.inf, np.ones(48)], "infinite"),
        (np.ones(48), "each of the 49 rows"),
        ("area", "use from_formula"),
    ):
        with pytest.raises(ValueError, match=message):
            sb.ML_SARAR(d.y, d.x, d.w1, case_weights=given)
    with pytest.raises(ValueError, match="Unknown missing 'omit'"):
        sb.ML_SARAR(d.y, d.x, d.w1, missing="omit")
    with pytest.raises(ValueError, match="No row is left"):
        sb.ML_SARAR(np.nan * d.y, d.x, d.w1, missing="drop")


def test_equal_case_weights_are_none_and_a_series_is_matched_by_its_index():
    y, x, w = sb.load_columbus()
    plain, equal = (
        sb.ML_SARAR(y, x, w, case_weights=d) for d in (None, np.full(49, 3))
    )
    assert (plain.betas == equal.betas).all() and plain.logll == equal.logll
    assert equal.sig2 == pytest.approx(3 * plain.sig2)
    d = pd.Series(np.arange(1, 50), name="people")
    one, other = (sb.ML_SARAR(y, x, w, case_weights=own) for own in (d, d[::-1]))
    assert_allclose(one.betas, other.betas)
    assert "case weights (people)" in flat(one)


def scaled_pair(n, *orders, estimator=sb.ML_SARAR, **options):
    """A weighted fit, and the plain fit of the scaled data on the scaled weights."""
    d = simulated(n)
    root = np.exp(np.random.default_rng(2).normal(size=n) / 2)
    root /= np.exp(np.log(root).mean())
    every = [d.W1.toarray(), d.W2.toarray()]
    scaled = [root[:, None] * W / root for W in every]
    ours = quietly(
        estimator,
        d.y,
        d.x,
        *(every[:j] for j in orders),
        case_weights=root**2,
        **options,
    )
    plain = quietly(
        estimator,
        d.y * root[:, None],
        d.X * root[:, None],
        *(scaled[:j] for j in orders),
        constant=False,
        **options,
    )
    return ours, plain, every, scaled, root


@pytest.mark.parametrize(
    ("n", "orders", "options"),
    [
        (80, (2, 1), {}),
        (80, (1, 1), {"robust": "het"}),
        (80, (1, 0), {"robust": "qml"}),
        (80, (2, 1), {"estimator": sb.ML_MESS}),
        (600, (1, 1), {"robust": "het"}),
    ],
)
def test_a_weighted_fit_and_its_tests_are_the_scaled_ones(n, orders, options):
    ours, plain, every, scaled, _ = scaled_pair(n, *orders, **options)
    assert_allclose(ours.to_frame(), plain.to_frame(), atol=2e-5)
    assert ours.logll == pytest.approx(plain.logll)
    if orders == (2, 1):
        return
    choices = {"tests": ["lml", "lme"], "forms": "all", "B": 0}
    one, other = (
        quietly(sb.diagnostics, *own, **choices)
        for own in ((ours, every), (plain, scaled))
    )
    assert_allclose(one.to_frame()["z"], other.to_frame()["z"], atol=1e-4)


def test_impacts_and_predictions_use_the_weights_themselves():
    ours, _, (W, _), _, root = scaled_pair(80, 1, 0)
    inverse = np.linalg.inv(np.eye(80) - ours.rho * W)
    expected = ours.betas[1, 0] * np.array([inverse.trace(), inverse.sum()]) / 80
    assert_allclose(ours.impacts().iloc[0][["direct", "total"]], expected)
    boot = sb.bootstrap(ours, B=39, seed=0).impacts()
    assert_allclose(boot["estimate"].iloc[[0, 2]], expected, rtol=1e-5)
    mean, A = inverse @ ours.x @ ours.betas[:3, 0], np.linalg.inv(inverse)
    Q, y = A.T * root**2 @ A, ours.y[:, 0]
    assert_allclose(ours.predict(), mean)
    assert_allclose(ours.predict(kind="best"), y - Q @ (y - mean) / Q.diagonal())


@pytest.mark.parametrize("is_reordered", [False, True])
def test_compare_keeps_the_case_weights(is_reordered, monkeypatch):
    ours, _, (W, _), (scaled, _), root = scaled_pair(260, 0, 0)
    if is_reordered:
        monkeypatch.setattr(sizes, "MATRIX_UNITS", 100)
    found = sb.diagnostics(ours, W, 39, seed=0).comparison
    table = found.to_frame()
    for label in ("SDM", "SARAR-FAR"):
        assert quietly(found.fit, label).logll == pytest.approx(
            table.loc[label, "logll"], abs=1e-3
        )
    model = dense.Model(ours.x * root[:, None], [scaled], [])
    y = ours.y[:, 0] * root
    assert table.loc["LAG", "logll"] == pytest.approx(
        model.loglik(model.fit(y, [0], [0]), y)
    )
    own = found.impacts()["estimate"].xs("total", level="kind")
    assert_allclose(own, found.model.impacts()["total"], rtol=1e-3)
    moved = sb.ML_SARAR(ours.y + 100, ours.x[:, 1:], [], case_weights=root**2)
    again = sb.diagnostics(moved, W, 39, seed=0, tests="spillovers")
    assert again.spillovers[1] == pytest.approx(
        found.p_spillovers, abs=0.03 * is_reordered + 1e-9
    )
    assert "unequal sums" not in found.summary
