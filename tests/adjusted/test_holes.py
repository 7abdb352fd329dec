"""The estimator for holes: against a dense one, known values and the balanced fit."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import spreg_boot as sb
from spreg_boot._estimators.holes import equations_of
from spreg_boot._fitted.problem import own_problem
from spreg_boot._linalg import sizes
from spreg_boot._models.holes import Holes
from spreg_boot._readers.reading import read_model

from .. import dense_panels
from ..datasets import GROWTH, INCOMPLETE, load, quietly, simulated
from ..helpers import flat, long_frame, panel_fit, with_holes


@pytest.mark.parametrize(
    ("key", "expected"), INCOMPLETE["countries"]["dense"]["holes"].items()
)
def test_the_countries_known_values(key, expected):
    (model, effects, *weighted), (data, w) = key.split("/"), sb.load_countries(5)
    data["people"] = data.groupby("iso")["pop"].transform("mean")
    fit = sb.ML_SARAR.from_formula(
        GROWTH,
        data,
        [] if model == "error" else w,
        w if model in ("error", "sarar") else [],
        unit="iso",
        time="year",
        effects=effects,
        slx_lags=int(model == "durbin"),
        case_weights="people" if weighted else None,
    )
    assert_allclose(fit.betas[:, 0], expected, atol=1e-7)
    assert np.isnan([fit.logll, fit.aic, *fit.lr_test]).all()
    assert fit.title.startswith("ADJUSTED SCORE") and "nan" not in fit.summary
    assert "(200 of 1,632 cells absent)" in flat(fit.summary)


@pytest.mark.parametrize("effects", ["none", "unit", "time", "both"])
@pytest.mark.parametrize(
    ("lag", "error", "slx", "weights"),
    [
        (0, None, 0, "equal"),
        (None, 2, 0, "by cell"),
        (0, 0, 1, "by unit"),
        (0, 1, 0, "equal"),
        (2, None, 1, "by cell"),
    ],
)
def test_estimates_and_errors_are_the_dense_ones(effects, lag, error, slx, weights):
    frame, W1, W2 = long_frame(40, 5)
    rng, every = (
        np.random.default_rng(1),
        [W1, W2, (W1 > 0) * np.linspace(0.1, 0.3, 40)[:, None]],
    )
    W, We = (None if j is None else every[j] for j in (lag, error))
    frame["d"] = {
        "equal": 1.0,
        "by unit": np.tile(rng.uniform(1, 9, 40), 5),
        "by cell": rng.uniform(1, 9, 200),
    }[weights]
    seen = with_holes(frame, 0.06)
    lags, errors = ([] if one is None else one for one in (W, We))
    fit = quietly(
        panel_fit,
        seen,
        lags,
        errors,
        effects=effects,
        slx_lags=slx,
        case_weights="d",
        robust="classic",
    )

    d = np.where(frame.index.isin(seen.index), frame["d"], 0)
    # Nothing may depend on what the holes hold.
    values = np.where(
        d[:, None] > 0, frame[["y", "a", "b"]], 50 * rng.normal(size=(200, 3))
    )
    y, X = values[:, 0], values[:, 1:]
    X = np.hstack(
        [np.ones((200, int(effects == "none"))), X]
        + [np.kron(np.eye(5), W1 if W is None else W) @ X] * slx
    )
    model = dense_panels.Holes(X, d, W, We, effects, W if slx else None)
    theta = np.append(fit.rho, fit.lam)
    assert_allclose(fit.betas[:, 0], model.fit(y, theta + 0.01), atol=1e-6)
    own = fit.vm[-len(theta) :, -len(theta) :]
    assert_allclose(own, model.theta_covariance(theta, y), rtol=1e-3)
    e = model.pieces(theta, y)[1]
    assert fit.sig2 == pytest.approx(e @ e / model.M.trace())


@pytest.mark.parametrize("effects", ["none", "unit", "time", "both"])
def test_a_balanced_panel_through_this_path_is_the_likelihoods(effects, monkeypatch):
    frame, W1, W2 = long_frame()
    released = panel_fit(frame, W1, W2, effects=effects)
    monkeypatch.setattr(
        "spreg_boot._inputs.sample.arranged",
        lambda *_: Holes.of(effects, np.ones((30, 4))),
    )
    fit = quietly(panel_fit, frame, W1, W2, effects=effects)
    assert fit.title.startswith("ADJUSTED")
    assert_allclose(fit.betas, released.betas, atol=1e-6)
    assert_allclose(fit.predy_e, released.predy_e, atol=1e-5)
    if effects == "both":  # the true model, under which a sandwich is the information
        assert_allclose(fit.std_err, released.std_err, rtol=0.25)


def test_a_cross_sections_unobserved_rows():
    d = simulated(120)
    y, W = d.y[:, 0].copy(), d.W1.toarray()
    y[::9] = np.nan
    fit = sb.ML_SARAR(y, d.x, W, [], missing="unobserved")
    model = dense_panels.Holes(d.X, 1.0 * ~np.isnan(y), W, None, "none")
    assert_allclose(fit.betas[:, 0], model.fit(d.y[:, 0], [0.3]), atol=1e-6)
    assert list(fit.dropped) == list(range(0, 120, 9)) and fit.n == 106
    total = fit.betas[1:3, 0] / (1 - fit.rho)
    assert_allclose(fit.impacts()["total"], total)
    one, other = (sb.bootstrap(fit, w, 39, seed=0).impacts() for w in (None, W))
    assert_allclose(one, other)


@pytest.mark.parametrize("error", [0, 1])
def test_a_draw_is_a_sample_from_the_complete_model_and_is_refitted(error):
    frame, *every = long_frame(40, 5)
    seen = with_holes(frame, 0.06)
    fit = quietly(panel_fit, seen, every[0], every[error], effects="both")
    user = read_model(fit)
    equations = equations_of(own_problem(user).null, user.data.x)
    layout, truth = equations.layout, fit.betas[:, 0]
    shocks = np.random.default_rng(0).normal(size=(200, 3)) * layout.present.reshape(
        -1, 1
    )
    y = equations.simulator(truth)(shocks)
    solved = equations.solved(y, truth[2:])
    stacked = y.reshape(40, 5, 3).swapaxes(0, 1).reshape(200, 3)
    for j in np.flatnonzero(solved.converged):
        sample = seen.assign(y=stacked[seen.index, j])
        again = quietly(panel_fit, sample, every[0], every[error], effects="both")
        assert_allclose(solved.coefficients[j], again.betas[:, 0], atol=2e-4)
    assert solved.converged.any()


def test_the_bootstrap_has_the_fits_spread_and_survives_storage():
    frame, W1, _ = long_frame(60, 6)
    fit = panel_fit(with_holes(frame), W1, [], effects="both")
    boot = sb.bootstrap(pickle.loads(pickle.dumps(fit)), B=399, seed=0)
    table = pickle.loads(pickle.dumps(boot)).to_frame()
    assert_allclose(table["std_err"], fit.std_err, rtol=0.25)
    assert (table["lower"] < fit.params).all() and (table["upper"] > fit.params).all()
    assert_allclose(sb.bootstrap(fit, B=399, seed=0, n_jobs=2).draws, boot.draws)
    assert "cells absent" in flat(boot.summary)


def test_case_weights_that_change_over_time_are_weighted_least_squares():
    frame, _, _ = long_frame()
    frame["d"] = np.random.default_rng(0).uniform(1, 9, 120)
    fit = panel_fit(frame, [], [], effects="both", case_weights="d")
    X = np.c_[frame[["a", "b"]], dense_panels.dummies(30, 4, "both")]
    root = np.sqrt(frame["d"].to_numpy())
    beta = np.linalg.lstsq(X * root[:, None], frame["y"] * root)[0]
    assert_allclose(fit.betas[:, 0], beta[:2])
    assert_allclose(fit.predict(), X @ beta, atol=1e-7)
    assert "change over time" in flat(fit.summary) and np.isnan(fit.logll)


def test_odd_patterns_get_the_right_number_and_a_note():
    frame, W1, _ = long_frame(40, 6)
    is_early, is_left = frame["year"] < 2004, frame["id"] < 20
    patterns = {
        "Each of 3 has one row": (frame["id"] != 3) | (frame["year"] == 2002),
        "Each of 2006 has one row": (frame["year"] < 2006) | (frame["id"] == 5),
        "2 disconnected blocks": is_early == is_left,
        "cells absent": ~((frame["year"] == 2003) & (W1[7, frame["id"]] > 0)),
    }
    for words, is_seen in patterns.items():
        fit = quietly(panel_fit, frame[is_seen], W1, [], effects="both")
        X, y = frame[["a", "b"]].to_numpy(), frame["y"].to_numpy()
        model = dense_panels.Holes(X, 1.0 * is_seen.to_numpy(), W1, None, "both")
        assert_allclose(fit.betas[:, 0], model.fit(y, fit.rho), atol=1e-6)
        assert words in flat(fit.summary) and np.isfinite(fit.predict()).all()


def test_nan_rows_are_holes_only_when_asked():
    frame, W1, _ = long_frame()
    is_lost = (frame["id"] == 4) | frame.index.isin([33, 70])
    holed = frame.assign(y=frame["y"].where(~is_lost))
    with pytest.raises(ValueError, match="missing='drop'"):
        panel_fit(holed, W1, [])
    one, other = (
        panel_fit(holed, W1, [], missing=own) for own in ("drop", "unobserved")
    )
    X, y = frame[["a", "b"]].to_numpy(), frame["y"].to_numpy()
    model = dense_panels.Holes(X, 1.0 * ~is_lost.to_numpy(), W1, None, "unit")
    assert_allclose(one.betas[:, 0], model.fit(y, one.rho), atol=1e-6)
    assert_allclose(one.betas, other.betas)
    assert list(one.dropped) == list(frame.index[is_lost])
    assert np.isnan(one.unit_effects[4]) and "No row is left of 4" in flat(one.summary)
    # A period with no row left goes, and the panel is balanced again.
    late = frame.assign(a=frame["a"].where(frame["year"] > 2001))
    assert panel_fit(late, W1, [], missing="drop").logll == pytest.approx(
        panel_fit(frame[frame["year"] > 2001], W1, []).logll
    )


def test_too_little_is_refused_or_warned_of(monkeypatch):
    frame, W1, _ = long_frame()
    everyone = np.random.default_rng(0).random((30, 30)) * (1 - np.eye(30)) / 15
    halves = frame[(frame.index + frame["year"]) % 2 == 0]
    with pytest.raises(ValueError, match="leave too little.* 0 degrees of freedom"):
        panel_fit(halves, everyone, [], effects="both")
    with pytest.raises(ValueError, match="no root inside.*tests it for one.$"):
        panel_fit(halves, W1, W1, effects="both")  # no unit or period is complete
    plain = panel_fit(halves, [], [], effects="both")
    found = quietly(sb.diagnostics, plain, W1, 39, tests="lme", seed=0)
    assert np.isfinite(found["lme"].p_bootstrap)
    with pytest.warns(sb.ConvergenceWarning) as seen:
        panel_fit(frame[(frame["id"] + frame["year"]) % 3 > 0], W1, [], effects="both")
    assert any("leave only" in str(one.message) for one in seen)
    monkeypatch.setattr(sizes, "MATRIX_UNITS", 20)
    with pytest.raises(ValueError, match="limited to 20 units"):
        panel_fit(with_holes(frame), W1, [])
    assert panel_fit(with_holes(frame), [], []).converged


def test_what_needs_a_likelihood_is_refused_by_name():
    frame, W1, W2 = long_frame()
    seen = with_holes(frame)
    for words, arguments, options in (
        ("robust='het'", (W1, []), {"robust": "het"}),
        ("More than one", ([W1, W2], []), {}),
        ("far", ([], W1), {"errors": "far"}),
        ("MESS", (W1, [], sb.ML_MESS), {}),
    ):
        with pytest.raises(
            ValueError, match=f"{words}.* not built for data with holes"
        ):
            panel_fit(seen, *arguments, **options)
    plain, lag = panel_fit(seen, [], []), panel_fit(seen, W1, [])
    for call in (
        lambda: sb.compare(plain, W1),
        lambda: sb.diagnostics(lag, W1),
        lambda: sb.confidence_interval(lag, W1, "rho"),
        lambda: sb.rejection_rates(plain, W1),
    ):
        with pytest.raises(ValueError, match="needs a .*likelihood.*has holes"):
            call()
    with pytest.raises(ValueError, match="full= and scheme= are not built"):
        sb.diagnostics(plain, W1, scheme="uf")
    d = load("columbus")
    with pytest.raises(ValueError, match="'unobserved' is not built for ML_SEC"):
        sb.ML_SEC(np.where(d.y > 60, np.nan, d.y), d.x, d.w1, missing="unobserved")


@pytest.mark.parametrize("change", ["one hole", "case weights"])
@pytest.mark.parametrize(
    ("rho", "lam", "noise", "weights", "level"),
    [
        (0.7, None, 0.1, "standardized", 0),
        (0.99, None, 1e-3, "island", 0),
        (0.33, None, 1e-7, "binary", 0),
        (-0.8, 0.5, 1e-5, "standardized", 0),
        (0.9, -0.7, 0.01, "island", 100),
        (0.9, 0.9, 0.01, "binary", 0),
    ],
)
def test_a_good_fit_finds_the_truth(rho, lam, noise, weights, level, change):
    (frame, W, _), rng = long_frame(40, 6), np.random.default_rng(0)
    if weights == "island":
        W[0] = W[:, 0] = 0
    elif weights == "binary":
        W = 1e4 * (W + W.T > 0)
    radius = np.abs(np.linalg.eigvals(W)).max()
    eye, step = np.eye(40), W / radius
    x = np.linalg.solve(eye - 0.9 * step, rng.normal(size=(40, 6)))
    u = np.linalg.solve(eye - (lam or 0) * step, noise * rng.normal(size=x.shape))
    y = 1e8 * np.linalg.solve(eye - rho * step, level + x + u)
    frame, errors = frame.assign(y=y.T.ravel(), a=x.T.ravel()), [] if lam is None else W
    options = {"effects": "none" if level else "unit"}
    assert noise < 1e-5 or panel_fit(frame, W, errors, **options).converged
    if change == "one hole":
        frame = frame.drop(index=70)
    else:
        options["case_weights"] = rng.uniform(1, 1.01, 240)
    fit = panel_fit(frame, W, errors, **options)
    truth = np.array([rho] if lam is None else [rho, lam])
    estimates, errors = (own[-len(truth) :] * radius for own in (fit.params, fit.bse))
    assert (np.abs(estimates - truth) < 3 * errors).all() and errors.iloc[0] < noise
    assert sb.bootstrap(fit, B=39, seed=0).to_frame().notna().all(axis=None)


def test_a_perfect_fit_with_a_hole_is_named():
    frame, W1, _ = long_frame()
    y = np.linalg.solve(np.eye(30) - 0.5 * W1, frame["a"].to_numpy().reshape(4, 30).T)
    with pytest.raises(ValueError, match="perfect fit"):
        panel_fit(frame.assign(y=y.T.ravel()).drop(index=7), W1, [])


def test_the_advice_of_a_refusal_works():
    frame, W1, W2 = long_frame(30, 5)
    frame["d"] = np.random.default_rng(0).uniform(1, 2, 150)
    holed = frame.drop(index=7)
    with pytest.raises(ValueError, match="complete periods.*one case weight") as caught:
        panel_fit(holed, [W1, W2], [], case_weights="d")
    assert "missing=" not in str(caught.value)
    kept = holed[holed["year"] > 2001]
    typical = kept.groupby("id")["d"].transform("mean")
    assert panel_fit(kept, [W1, W2], [], case_weights=typical).converged
    with pytest.raises(ValueError, match="Or give each unit one case weight"):
        panel_fit(frame, W1, [], case_weights="d", robust="het")


def castle_fit(y, terms, hole, *errors):
    frame, w = sb.load_castle()
    is_treated = (frame["state"] == "FL") & (frame["year"] >= 2005)
    frame = frame.assign(y=y(frame), one=1.0 * is_treated)
    if hole:
        frame = frame[(frame["state"] != hole) | (frame["year"] != 2003)]
    options = {"unit": "state", "time": "year", "effects": "both"}
    fit = sb.ML_SARAR.from_formula
    return quietly(fit, f"y ~ {terms}", frame, w, *errors, **options)


@pytest.mark.parametrize("seed", range(25, 33))
def test_on_a_flat_ridge_one_hole_loses_no_root_and_no_draw(seed):
    def y(frame):
        return 0.5 * frame["post"] + np.random.default_rng(seed).normal(size=528)

    whole, holed = (castle_fit(y, "post + poverty", hole) for hole in (None, "OH"))
    assert holed.betas[-2:].sum() == pytest.approx(whole.betas[-2:].sum(), abs=0.05)
    assert quietly(sb.bootstrap, holed, B=39, seed=0).failed == 0


def test_one_hole_does_not_hide_the_mode_where_rho_and_lam_change_places():
    fit = castle_fit(
        lambda d: np.log(d["homicide"]), "post + poverty + unemployrt", "OH"
    )
    boot = quietly(sb.bootstrap, fit, B=199, seed=0)
    assert "second root" in " ".join(boot.notes)
    assert boot.conf_int().loc["W_y", "lower"] < -0.5


@pytest.mark.parametrize("hole", [None, "AL", "OH"])
def test_one_treated_unit_has_no_error_wherever_the_hole_is(hole):
    fit = castle_fit(lambda d: np.log(d["homicide"]), "one + poverty", hole, [])
    assert fit.bse.isna().tolist() == [True, False, False]
