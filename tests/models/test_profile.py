"""Far, moving-average and twice-filtered errors, against a dense likelihood and R."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

import spreg_boot as sb
from spreg_boot._estimators import likelihood
from spreg_boot._linalg import sizes
from spreg_boot._linalg.basis import Design
from spreg_boot._linalg.weights import Weights
from spreg_boot._models.layout import Layout
from spreg_boot._models.profile import Profile
from spreg_boot._models.structure import Structure
from studies import maps

from ..datasets import REFERENCE, load, quietly
from ..helpers import far_filters, far_fit, far_loglik, far_sample, innovations

PROCESSES = {
    "far": {"errors": "far"},
    "ma": {"errors": "ma"},
    "ar2": {"error_order": 2},
    "far2": {"errors": "far", "error_order": 2},
}


def fitted(y, x, W, p, process, **options):
    return quietly(sb.ML_SARAR, y, x, [W] * p, W, **PROCESSES[process], **options)


@pytest.mark.parametrize(("p", "slx"), [(0, 0), (1, 0), (1, 1)])
@pytest.mark.parametrize("process", PROCESSES)
def test_a_dense_fit(process, p, slx):
    y, x, W = far_sample(90)
    model, W = fitted(y, x, W, p, process, slx_lags=slx), W.toarray()
    theta = np.r_[model.rho, model.lam, model.mu]
    assert model.logll == pytest.approx(
        far_loglik(y, model.x, W, p, process, theta), abs=1e-5
    )
    best, place = far_fit(y, model.x, W, p, process)
    assert model.logll > best - 1e-4
    if model.logll < best + 1e-4 and process != "ar2" and not slx:
        assert_allclose(theta, place, atol=0.01)
    A, B = far_filters(W, p, process, theta)
    assert_allclose(
        model.e_filtered[:, 0],
        B @ (A @ y - model.x @ model.betas[: -len(theta), 0]),
        atol=1e-8,
    )
    Q, deviations = A.T @ B.T @ B @ A, y - model.predict()
    assert_allclose(model.predict(kind="best"), y - Q @ deviations / Q.diagonal())


@pytest.mark.parametrize("process", PROCESSES)
def test_standard_errors_invert_the_information_of_ys_law(process, monkeypatch):
    # The formula is tested also where a fit would withhold its result.
    monkeypatch.setattr(likelihood, "if_cancelling", lambda outcome, _: outcome)
    y, x, W = far_sample(300, lam=0.95, mu=0.3 if "2" in process else 0.6)
    model, W = fitted(y, x, W, 1, process), W.toarray()
    point = np.append(model.betas, model.sig2)
    free = np.append(np.isfinite(model.std_err), True)

    def law(point):
        A, B = far_filters(W, 1, process, point[3:-1])
        root = np.linalg.inv(B @ A)
        return np.linalg.solve(A, model.x @ point[:3]), point[-1] * root @ root.T

    precision, slopes = np.linalg.inv(law(point)[1]), []
    for step in 1e-6 * np.eye(len(point))[free]:
        (m1, c1), (m0, c0) = law(point + step), law(point - step)
        slopes.append(((m1 - m0) / 2e-6, precision @ (c1 - c0) / 2e-6))
    information = [
        [a @ precision @ b + np.vdot(C.T, E) / 2 for b, E in slopes] for a, C in slopes
    ]
    errors = np.sqrt(np.diag(np.linalg.inv(information)))[:-1]
    assert_allclose(model.std_err[free[:-1]], errors, rtol=1e-4)


@pytest.mark.parametrize("name", ["columbus", "baltim"])
def test_a_moving_average_is_rs(name):
    d, R = load(name), REFERENCE[name]["r"]["sma"]
    model = sb.ML_SARAR(d.y, d.x, [], d.w1, errors="ma")
    assert model.logll == pytest.approx(R["logll"], abs=1e-6)
    assert_allclose(model.betas[:, 0], [*R["beta"], -R["lambda"]], rtol=2e-4)
    assert len(model.lam) == 0


@pytest.mark.parametrize(
    ("name", "y", "x", "reference"),
    [
        (
            "mobility",
            "am",
            maps.MOBILITY[:1],
            [1754.156, 1754.528, 1754.156, 1754.527, 1754.528, 1754.155],
        ),
        (
            "mobility",
            "am",
            maps.MOBILITY,
            [1460.957, 1460.654, 1456.056, 1455.491, 1449.669, 1445.803],
        ),
        (
            "counties",
            "HR60",
            maps.county_columns(60),
            [4265.716, 4260.666, 4260.628, 4259.048, 4246.747, 4246.547],
        ),
    ],
)
def test_real_data_reach_the_likelihoods_of_a_plain_sparse_search(
    name, y, x, reference
):
    table, w = maps.table_of(name), maps.weights(name).sparse
    found = sb.compare(sb.ML_SARAR(table[y], table[x], []), w, 19, seed=0)
    assert_allclose(-found.to_frame()["logll"].iloc[8:], reference, atol=0.01)


@pytest.mark.parametrize("effects", ["unit", "both"])
def test_a_panel_is_the_dense_model_of_its_transformed_rows(effects):
    (y, x, W), labels = far_sample(40, periods=4), np.divmod(np.arange(160), 40)
    model = fitted(y, x, W, 1, "far", time=labels[0], unit=labels[1], effects=effects)
    F = linalg.helmert(40) if effects == "both" else np.eye(40)
    T = np.kron(linalg.helmert(4), F)
    best, place = far_fit(T @ y, T @ x, np.kron(np.eye(3), F @ W @ F.T), 1, "far")
    assert model.logll == pytest.approx(best, abs=1e-4)
    assert_allclose(model.betas[2:, 0], place, atol=0.01)
    assert np.isfinite(
        quietly(sb.bootstrap, model, B=39, seed=0).impacts()["std_err"]
    ).all()


@pytest.mark.parametrize(("lam", "words"), [(-0.5, "mu = lambda"), (0.6, "mu = 0")])
def test_an_estimate_on_the_boundary_has_the_smaller_models_inference(lam, words):
    y, x, W = far_sample(200, lam=lam, mu=min(lam, -0.4) * (lam > 0))
    model = sb.ML_SARAR(y, x, W, errors="far")
    smaller = sb.ML_SARAR(y, x, W, [W] * (lam > 0))
    assert f"boundary {words}" in " ".join(model.summary.split())
    assert_allclose(model.betas[:4], smaller.betas[:4], atol=1e-5)
    assert np.isnan(model.std_err[-1]) and np.isfinite(model.impacts()).all(axis=None)
    if lam > 0:
        assert_allclose(model.std_err[:-1], smaller.std_err, rtol=1e-4)
    assert np.isfinite(quietly(sb.bootstrap, model, B=39, seed=0).impacts()).all(
        axis=None
    )


def test_draws_equal_a_dense_refit():
    y, x, W = far_sample(120)
    model = fitted(y, x, W, 1, "far")
    boot = quietly(sb.bootstrap, model, B=39, seed=0)
    A, B = far_filters(W.toarray(), 1, "far", model.betas[3:, 0])
    regressors = B @ np.c_[model.x, W @ y]
    hat, e = regressors @ np.linalg.pinv(regressors), model.e_filtered[:, 0]
    squares = (e**2 + hat**2 @ (e**2 / (1 - hat.diagonal()))) / (1 - 2 / 116)
    for b, shocks in enumerate(
        innovations(np.sign(e) * np.sqrt(squares), "het", 39)[:3]
    ):
        drawn = np.linalg.solve(
            A, model.x @ model.betas[:3, 0] + np.linalg.solve(B, shocks)
        )
        best = far_fit(drawn, model.x, W.toarray(), 1, "far")[0]
        theta = boot.draws.iloc[b, 3:].to_numpy()
        assert far_loglik(drawn, model.x, W.toarray(), 1, "far", theta) > best - 0.03
    table = boot.to_frame().loc[["lambda", "mu"]]
    assert table["p_bootstrap"].isna().all() and (table["bias"] == 0).all()
    assert_allclose(table["upper"], boot.draws[["lambda", "mu"]].max())


def test_shared_probes_centre_the_scores_of_far_errors(monkeypatch):
    y, x, W = far_sample(1600)
    model = fitted(y, x, W, 1, "far")

    def roots():
        row = sb.diagnostics(model, W, 39, tests="lmwx", forms="classic", seed=0)[
            "lmwx"
        ]
        return np.sqrt([row.statistic, *row.null_distribution])

    shared = roots()
    monkeypatch.setattr(sizes, "LARGE_UNITS", 1600)
    assert 0 < np.abs(shared - roots()).max() < 5e-3


@pytest.mark.parametrize("process", ["far", "ma"])
def test_sparse_paths_equal_the_dense_one(process, monkeypatch):
    y, x, W = far_sample(400)

    def results():
        model = fitted(y, x, W, 1, process, robust="het")
        row = sb.diagnostics(model, W, 39, forms="classic", seed=0)["lmwx"]
        return model.betas[:, 0], model.std_err, row.null_distribution

    monkeypatch.setattr(sizes, "DENSE_UNITS", 400)
    expected = results()
    for name in ("DENSE_UNITS", "SMALL_UNITS", "LARGE_UNITS"):
        monkeypatch.setattr(sizes, name, 100)
    for one, other in zip(results(), expected, strict=True):
        assert_allclose(one, other, rtol=0.02, atol=2e-3)


@pytest.mark.parametrize("form", ["classic", "het"])
@pytest.mark.slow
def test_tests_after_far_errors_hold_their_level_and_find_a_lag(form):
    """Each sample gives the rank of its statistic among 19 draws, which is uniform."""
    p = []
    for seed in range(40):
        y, x, W = far_sample(150, rho=0, seed=seed)
        model = fitted(y, x, W, 0, "far")
        rows = quietly(
            sb.diagnostics, model, W, 19, forms=form, alternative="greater", seed=seed
        )
        p.append([rows[test].p_bootstrap for test in ("lml", "lmwx")])
    assert np.abs(np.mean(p, axis=0) - 0.525).max() < 3 * 0.29 / np.sqrt(40)
    y, x, W = far_sample(400, rho=0.6)
    model = fitted(
        y + 2 * np.linalg.solve(np.eye(400) - 0.6 * W, x[:, 0]), x, W, 0, "far"
    )
    assert (
        quietly(sb.diagnostics, model, W, 99, forms=form, seed=0)["lml"].p_bootstrap
        < 0.05
    )


def test_a_robust_fit_solves_scores_that_are_centred_for_any_variances():
    y, x, W = far_sample(300)
    model, W = fitted(y, x, W, 1, "far", robust="het"), W.toarray()
    e, eye = model.e_filtered[:, 0], np.eye(300)
    for value in np.r_[model.lam, model.mu]:
        G = W @ np.linalg.inv(eye - value * W)
        assert e @ (G - np.diag(G.diagonal())) @ e == pytest.approx(0, abs=1e-4)
    assert "those of QML" in " ".join(quietly(sb.bootstrap, model, B=39).notes)


def test_what_far_errors_cannot_do_names_the_way_out(columbus):
    d = columbus
    model = sb.ML_SARAR(d.y, d.x, [], d.w1, errors="far")
    for call, message in (
        (lambda: sb.ML_SARAR(d.y, d.x, [], [d.w1, d.w2], errors="far"), "one matrix"),
        (
            lambda: sb.ML_SARAR(d.y, d.x, d.w1, errors="ma", error_order=2),
            "'ar' or 'far'",
        ),
        (lambda: sb.ML_SARAR(d.y, d.x, d.w1, error_order=3), "1 or 2"),
        (
            lambda: sb.ML_SARAR(d.y, d.x, d.w1, errors="far", robust="het_opg"),
            "robust='het'",
        ),
        (lambda: sb.confidence_interval(model, d.w1, "rho"), "Use bootstrap"),
        (lambda: sb.rejection_rates(model, d.w1), "Use diagnostics"),
        (lambda: sb.bootstrap(model, dependence="far"), "is for OLS"),
    ):
        with pytest.raises(ValueError, match=message):
            call()


def test_with_time_effects_an_estimate_may_end_next_to_the_unit_root():
    time, unit = np.divmod(np.arange(160), 40)
    models = [
        fitted(
            *far_sample(40, 0, 0.99, 0.8, seed, 4),
            0,
            "far",
            unit=unit,
            time=time,
            effects="both",
        )
        for seed in range(8)
    ]
    assert all(model.converged for model in models)
    model = next(model for model in models if "unit root" in " ".join(model._notes))
    assert np.isfinite(model.std_err[:2]).all() and np.isnan(model.std_err[2])
    assert quietly(sb.bootstrap, model, B=39, seed=0).failed == 0


def test_the_covariance_of_a_draw_inverts_the_likelihoods_curvature():
    y, x, W = far_sample(90)
    y, design = 3 * y, Design(np.c_[np.ones(90), x])
    structure = Structure(design, Layout(90), lag_weights=(Weights(W),))
    found = Profile(structure, y[:, None], whole=True).fit()

    def loglik(point):
        A = np.eye(90) - point[-1] * W.toarray()
        e = A @ y - design.basis @ point[:-1]
        return np.linalg.slogdet(A)[1] - 45 * np.log(e @ e)

    top, steps = np.append(found.coordinates, found.theta), 1e-3 * np.eye(design.k + 1)
    curvature = [
        [
            sum(s * t * loglik(top + s * a + t * b) for s in (1, -1) for t in (1, -1))
            for a in steps
        ]
        for b in steps
    ]
    wanted = np.linalg.inv(np.divide(curvature, -4e-6))
    assert_allclose(found.covariance[0], wanted, rtol=1e-3, atol=1e-6)


@pytest.mark.parametrize("process", ["far", None])
def test_a_samples_peaks_come_best_first_and_a_fit_may_prefer_a_near_one(process):
    """With useless regressors, a lag and an error term can nearly be swapped."""
    rng, (*_, W) = np.random.default_rng(0), far_sample(90)
    w, eye = Weights(W), np.eye(90)
    filters = (eye - 0.8 * W.toarray()) @ (eye + 0.5 * W.toarray())
    y = np.linalg.solve(filters, rng.normal(size=(90, 40)))
    design = Design(np.c_[np.ones(90), rng.normal(size=90)])
    errors = (w, w) if process else (w,)
    structure = Structure(design, Layout(90), "sarar", (w,), errors, process)
    found, owner, _ = Profile(structure, y).peaks(1e-3, gap=10)
    is_later = np.diff(owner, prepend=-1) == 0
    assert is_later.any() and (np.diff(found.value)[is_later[1:]] <= 0).all()
    best = Profile(structure, y).fit(1e-3)
    assert_allclose(best.value, found.value[~is_later], atol=1e-2)
    near = Profile(structure, y, near=np.array([-0.5])).fit(1e-3)
    if not process:  # the choice is among the modes at one mu, and these differ in mu
        assert near.theta[:, 0].mean() < best.theta[:, 0].mean()
    assert (near.value < best.value + 0.05).all()
