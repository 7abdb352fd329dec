"""The dynamic panel's estimator: against a dense version and known values."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import spreg_boot as sb
from spreg_boot._estimators.dynamic_fit import equations_of
from spreg_boot._linalg import sizes
from spreg_boot._readers.reading import read_model
from studies import dynamic as study

from .. import dense_panels
from ..datasets import GROWTH, INCOMPLETE, dynamic_frame, quietly
from ..helpers import dynamic_fit, flat, long_frame

EVERY = ("tau", "eta", "rho")


@pytest.mark.parametrize(
    ("key", "expected"), INCOMPLETE["countries"]["dense"]["dynamic"].items()
)
def test_the_countries_known_values(key, expected):
    data, w = sb.load_countries(5, complete=True)
    options = dict(zip(("effects", "robust"), key.split("/"), strict=False))
    fit = quietly(
        sb.DynamicPanel.from_formula,
        GROWTH,
        data,
        w,
        unit="iso",
        time="year",
        **options,
    )
    assert_allclose(fit.betas[:, 0], expected, atol=1e-8)
    assert_allclose(np.r_[fit.tau, fit.eta, fit.rho], expected[2:], atol=1e-8)
    assert fit.is_root and fit.title.startswith("ADJUSTED SCORE") and not fit.lam.size


def dense_model(frame, W, We, effects, terms=EVERY, robust=None):
    y = frame["y"].to_numpy().reshape(-1, len(W))
    X = frame[["a", "b"]].to_numpy()[len(W) :]
    return dense_panels.Dynamic(y, X, W, We, effects, terms, bool(robust))


@pytest.mark.parametrize("robust", [None, "het"])
@pytest.mark.parametrize("effects", ["unit", "both"])
@pytest.mark.parametrize(
    ("terms", "lag", "error"),
    [
        (EVERY, 0, None),
        (EVERY, 0, 0),
        (EVERY, 0, 1),
        (EVERY, 2, 2),
        (("tau", "rho"), 2, None),
        (("tau", "eta"), 0, 1),
        (("tau",), 0, 0),
        (("tau",), 0, None),
    ],
)
def test_estimates_and_errors_are_the_dense_ones(terms, lag, error, effects, robust):
    frame, W1, W2 = dynamic_frame()
    every = [W1, W2, (W1 > 0) * np.linspace(0.1, 0.3, 24)[:, None]]
    W, We = every[lag], None if error is None else every[error]
    options = {"terms": terms, "effects": effects, "robust": robust}
    fit = quietly(dynamic_fit, frame, W, [] if We is None else We, **options)
    model, theta = dense_model(frame, W, We, **options), fit.betas[2:, 0]
    assert fit.is_root
    assert_allclose(fit.betas[:, 0], model.fit(theta + 0.01), atol=1e-6)
    # With time effects, a product of traces on unlike weights leaves out one term in N.
    is_exact = effects == "unit" or (lag < 2 and error in (None, lag))
    expected = model.theta_covariance(theta)
    scale = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    assert_allclose(
        fit.vm[2:, 2:] / scale, expected / scale, atol=1e-4 if is_exact else 0.02
    )


def test_without_spatial_terms_it_is_bun_and_carrees_estimator():
    """Bun and Carree (2005, JBES 23, 200-210) remove Nickell's bias from LSDV."""
    frame, T = dynamic_frame(60, 5, eta=0, rho=0, lam=0)[0], 5
    fit = dynamic_fit(frame, [], terms=["tau"])
    table = frame[["y", "a", "b"]].to_numpy().reshape(T + 1, 60, 3)
    columns = np.dstack([table[1:], table[:-1, :, :1]])
    y, *Z = (columns - columns.mean(axis=0)).reshape(-1, 4).T
    Z = np.transpose(Z)

    def gap(b):
        h = (T - 1 - T * b[2] + b[2] ** T) / (T * (T - 1) * (1 - b[2]) ** 2)
        bias = -np.sum((y - Z @ b) ** 2) * h * np.linalg.inv(Z.T @ Z)[2]
        return b + bias - np.linalg.lstsq(Z, y)[0]

    assert_allclose(fit.betas[:, 0], optimize.root(gap, [1, -1, 0.4]).x, atol=1e-7)


def test_with_no_root_the_fit_is_one_step_from_qml_under_its_own_name():
    data, w = sb.load_countries(complete=True)
    with pytest.warns(sb.ConvergenceWarning) as seen:
        fit = sb.DynamicPanel.from_formula(GROWTH, data, w, unit="iso", time="year")
    assert "no root" in str(seen[0].message) and not fit.is_root
    assert fit.title.startswith("ONE-STEP") and "Yang's" not in fit.summary

    frames = (dynamic_frame(T=4, tau=0.95, eta=-0.3, seed=seed) for seed in range(20))
    weak = (
        (own.assign(a=own["b"].to_numpy()[::-1], b=own["a"].to_numpy()[::-1]), W)
        for own, W, _ in frames
    )
    fits = ((own, W, quietly(dynamic_fit, own, W)) for own, W in weak)
    frame, W, fit = next(one for one in fits if not one[2].is_root)
    model = dense_model(frame, W, None, "unit")

    def qml(theta):
        _, e, z, *_ = model.pieces(theta)
        trace = 3 * np.trace(W @ np.linalg.inv(np.eye(24) - theta[2] * W))
        return 72 * z.T @ e / (e @ e) - [0, 0, trace]

    start = optimize.root(qml, [0.5, 0, 0.2], tol=1e-13).x
    e = model.pieces(start)[1]
    step = np.linalg.solve(
        optimize.approx_fprime(start, qml, 1e-7), 72 * model.scores(start) / (e @ e)
    )
    assert_allclose(fit.betas[2:, 0], start - step, atol=1e-4)
    with pytest.warns(sb.BootstrapWarning) as seen:
        sb.bootstrap(fit, B=39, seed=0)
    assert any("one-step" in str(one.message) for one in seen)


def test_a_barely_determined_root_is_warned_of():
    data, w = sb.load_countries(5, complete=True)
    with pytest.warns(sb.ConvergenceWarning, match="barely determined"):
        fit = sb.DynamicPanel.from_formula(
            GROWTH, data[data["year"] < 2010], w, unit="iso", time="year"
        )
    assert fit.is_root and "barely determined" in flat(fit.summary)
    assert "barely determined" in quietly(sb.bootstrap, fit, B=39, seed=0).to_latex()


def test_a_lag_that_cannot_be_told_from_the_error_term_is_warned_of():
    """With rho equal to lam, only the slope tells which is which."""

    def summary(slope):
        truth, rng = (slope, 0.5, -0.1, 0.3, 0.3), np.random.default_rng(0)
        return flat(quietly(study._fit, rng, 200, 29, truth, False, True).summary)

    assert "tell the lag from the error" in summary(0.2)
    assert "tell the lag from the error" not in summary(1)


@pytest.mark.parametrize("robust", [None, "het"])
def test_a_draw_is_recursive_from_the_first_period_and_is_refitted(robust):
    frame, W1, _ = dynamic_frame()
    options = {"effects": "both", "robust": robust}
    fit = dynamic_fit(frame, W1, None, **options)
    equations = equations_of(read_model(fit))
    simulate = equations.simulator(fit.betas[:, 0])
    # The residuals give the data back, but for a constant in each period.
    gaps = simulate(fit.e_filtered)[:, :, 0].T - frame["y"].to_numpy().reshape(7, 24)
    assert_allclose(np.ptp(gaps, axis=1), 0, atol=1e-8)
    y = simulate(np.random.default_rng(0).normal(size=(144, 2)))
    solved = equations.solved(y, fit.betas[2:, 0])
    for j in range(2):
        again = quietly(
            dynamic_fit, frame.assign(y=y[:, :, j].T.ravel()), W1, None, **options
        )
        assert_allclose(solved.coefficients[j], again.betas[:, 0], atol=1e-4)
        assert_allclose(equations.draw_covariance(solved)[j], again.vm, atol=1e-5)


def test_shared_probes_on_a_large_map_hardly_move_the_estimates(monkeypatch):
    frame, W1, _ = dynamic_frame(700, 4)
    exact = quietly(dynamic_fit, frame, W1, robust="het")
    monkeypatch.setattr(sizes, "LARGE_UNITS", 100)
    probed = quietly(dynamic_fit, frame, W1, robust="het")
    assert 0 < probed.trace_error < 1e-3
    assert (np.abs(probed.betas - exact.betas)[:, 0] < 0.02 * exact.std_err).all()


def simulated(W, noise, trend=0.0, level=0.0, shared=0.0, rho=0.33, lam=0.4):
    """A panel with a tau of 0.4 and no eta. rho and lam are shares of their bound."""
    rng, eye = np.random.default_rng(3), np.eye(len(W))
    rho, lam = np.array([rho, lam]) / np.abs(np.linalg.eigvals(W)).max()
    (effects, y), rows = rng.normal(size=(2, len(W))), []
    for t in range(10):
        x, e = rng.normal(size=(2, len(W)))
        rest = x + effects + level + trend * t + shared * rng.normal()
        rest += np.linalg.solve(eye - lam * W, noise * e)
        y = np.linalg.solve(eye - rho * W, 0.4 * y + rest)
        rows.append([y, x])
    time, unit = np.divmod(np.arange(10 * len(W)), len(W))
    y, x = np.transpose(rows, (1, 0, 2)).reshape(2, -1)
    return y, x, {"unit": unit, "time": time}, np.array([1, 0.4, 0, rho, lam])


@pytest.mark.parametrize("kind", ["standardized", "island", "binary"])
@pytest.mark.parametrize(
    ("noise", "trend", "level", "scale"),
    [(0.1, 1, 0, 1), (1e-6, 1, 0, 1e-8), (0.01, 100, 1e5, 1e8)],
)
def test_close_fits_and_strong_trends_have_their_root(kind, noise, trend, level, scale):
    W = dynamic_frame(40)[1]
    if kind == "island":
        W[0] = 0
    elif kind == "binary":
        W = 1.0 * (W + W.T > 0)
    # A lam near rho would filter the trend's own pattern away, and so hide the case.
    y, x, labels, truth = simulated(W, noise, trend, level, lam=-0.3)
    fit = sb.DynamicPanel(scale * y, scale * x, W, W, effects="both", **labels)
    assert fit.is_root and (np.abs(fit.params - truth) < 4 * fit.std_err).all()
    assert fit.std_err[1] < noise
    assert sb.bootstrap(fit, B=39, seed=0, n_jobs=1).failed == 0


def test_each_way_out_of_a_search_that_runs_to_the_edge_works():
    W = dynamic_frame(40)[1]
    y, x, labels, truth = simulated(W, 1.0, shared=300, lam=0)
    for terms in (EVERY, ["tau", "eta"]):
        with pytest.raises(ValueError, match="Pass effects='both'"):
            sb.DynamicPanel(y, x, W, terms=terms, **labels)
    fit = sb.DynamicPanel(y, x, W, effects="both", **labels)
    assert (np.abs(fit.params - truth[:4]) < 4 * fit.std_err).all()
    y, x, labels, _ = simulated(W, 1.0, rho=0, lam=-1.3)
    options = labels | {"effects": "both"}
    with pytest.raises(ValueError, match=r"terms=\['tau', 'eta'\].*w_error=\[\]"):
        sb.DynamicPanel(y, x, W, W, **options)
    assert quietly(sb.DynamicPanel, y, x, W, terms=["tau", "eta"], **options).converged


def test_an_exact_fit_is_refused_as_such():
    W = dynamic_frame(40)[1]
    y, x, labels, _ = simulated(W, 0.0)
    with pytest.raises(ValueError, match=r"within rounding|exact"):
        sb.DynamicPanel(y, x, W, **labels)


@pytest.mark.parametrize("has_errors", [False, True])
def test_the_bias_from_the_units_trends_is_that_of_the_draws(has_errors):
    frame, W, _ = long_frame(30, 12)
    options = {"formula": "y ~ a + b + C(id):year", "effects": "both"}
    with pytest.warns(sb.ConvergenceWarning, match="absorb part of each unit's path"):
        fit = dynamic_fit(frame, W, [W] * has_errors, **options)
    found = equations_of(read_model(fit)).fitted(fit._fitted.method.qml)
    bias = pd.Series(found.equations.bias_from_x(found), fit.name_x)["lag(y)"]
    draws = quietly(sb.bootstrap, fit, B=199, seed=0).draws["lag(y)"]
    assert bias == pytest.approx(draws.mean() - fit.params["lag(y)"], abs=0.01)
    assert fit.bse["lag(y)"] == pytest.approx(np.hypot(bias, draws.std()), rel=0.15)


def test_a_units_trend_is_not_taken_for_a_function_of_y():
    frame, W, _ = long_frame(30, 7)
    frame["trend"] = (frame["id"] == 0) * (frame["year"] - 2000)
    frame["y"] += 20 * frame["trend"]
    fit = quietly(dynamic_fit, frame, W, formula="y ~ a + b + trend", effects="both")
    assert fit.params["trend"] > 10


def test_a_model_with_no_regressors_is_that_with_an_irrelevant_one():
    frame, W, _ = long_frame(30, 8)
    frame["noise"] = np.random.default_rng(1).normal(size=len(frame))
    bare, other = (
        quietly(dynamic_fit, frame, W, formula=f"y ~ {own}", effects="both")
        for own in ("1", "noise")
    )
    assert_allclose(bare.params, other.params[1:], atol=0.02)
    assert quietly(sb.bootstrap, bare, B=39, seed=0).conf_int().notna().all(axis=None)


@pytest.mark.parametrize("deviations", [[1, 1, 1, 1, 1, 2], [3, 2.5, 2, 1.5, 1, 1]])
def test_the_bias_from_a_changing_variance_is_in_the_standard_error(deviations):
    frame, W, _ = long_frame(400, 7)
    rng, found = np.random.default_rng(0), []
    for _ in range(8):
        y = [rng.normal(size=400)]
        for a, own in zip(
            frame["a"].to_numpy().reshape(7, -1)[1:], deviations, strict=True
        ):
            y.append(0.4 * y[-1] + a + own * rng.normal(size=400))
        fit = quietly(dynamic_fit, frame.assign(y=np.ravel(y)), W, effects="both")
        assert "variance changes over time" in flat(fit.summary)
        found.append((fit.params["lag(y)"] - 0.4, fit.bse["lag(y)"]))
    gaps, errors = np.transpose(found)
    assert errors.mean() == pytest.approx(np.sqrt(np.mean(gaps**2)), rel=0.4)
