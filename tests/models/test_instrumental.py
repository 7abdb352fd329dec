"""Models with endogenous regressors, and spreg's GM estimators on every draw."""

import numpy as np
import pytest
import spreg
from numpy.testing import assert_allclose
from scipy import linalg

import spreg_boot as sb
from spreg_boot._bootstrap.draws import Draws
from spreg_boot._models.layout import Layout

from .. import dense
from ..datasets import REFERENCE, quietly
from ..helpers import endogenous_sample

# Each class, with its options.
CASES = {
    "TSLS": {},
    "GM_Lag": {},
    "GM_Lag w_lags": {"w_lags": 2, "lag_q": False},
    "GM_Endog_Error": {},
    "GM_Endog_Error_Het": {},
    "GM_Endog_Error_Het step1c": {"step1c": True},
    "GM_Endog_Error_Hom": {},
    "GM_Endog_Error_Hom A1": {"A1": "het", "max_iter": 3},
    "GM_Combo": {},
    "GM_Combo_Het": {"max_iter": 2},
    "GM_Combo_Hom": {},
    "GMM_Error": {},
    "GMM_Error kp98": {"estimator": "kp98", "add_wy": True},
}


def fitted(case, d, y=None, Y=None):
    estimator = getattr(spreg, case.split()[0])
    data = {
        "y": d.y if y is None else y,
        "x": d.x,
        "yend": d.Y if Y is None else Y,
        "q": d.q,
    }
    return quietly(estimator, w=d.w, **data, **CASES[case])


def passed(model, d):
    return {} if hasattr(model, "h") else {"q": d.q}


def parts(model, d):
    """The instruments, and the two filters."""
    has_rho, has_lam = hasattr(model, "rho"), hasattr(model, "e_filtered")
    H = getattr(model, "h", np.c_[d.X, d.q, d.W @ np.c_[d.x, d.q][:, : 4 * has_rho]])
    A = np.eye(len(d.y)) - (model.rho[0] if has_rho else 0) * d.W
    return H, A, np.eye(len(d.y)) - (model.betas[-1, 0] if has_lam else 0) * d.W


def draw(model, d, kind, b, B=39):
    """Davidson and MacKinnon's restricted efficient draw, from its definition."""
    (H, A, filter_), n = parts(model, d), len(d.y)
    e = filter_ @ model.u
    explained = H @ np.linalg.lstsq(np.c_[H, e], d.Y)[0][:-1]
    residuals = np.c_[
        e / np.sqrt(1 - model.z.shape[1] / n),
        (d.Y - explained) / np.sqrt(1 - H.shape[1] / n),
    ]
    numbers = Draws(kind, 0, B, Layout(n)).numbers(0)[:, b]
    shocks = (
        (residuals - residuals.mean(axis=0))[numbers]
        if kind == "iid"
        else residuals * numbers[:, None]
    )
    Y = explained + shocks[:, 1:]
    mean = np.c_[d.X, Y] @ model.betas[:4]
    return np.linalg.solve(A, mean + np.linalg.solve(filter_, shocks[:, :1])), Y


def statistic(model, d, test, form):
    H, _, B = parts(model, d)
    e, Z, W = (B @ model.u)[:, 0], B @ model.z, d.W
    variances = e * e if form == "het" else np.full(len(e), np.mean(e * e))
    if test == "ak" and form == "classic":
        found = spreg.AKtest(model, d.w, case="gen")
        return np.sign(found.mi) * np.sqrt(found.ak)
    if test == "ak":
        fit, R = Z - dense.annihilator(H) @ Z, W + W.T
        linear = fit @ np.linalg.solve(fit.T @ fit, Z.T @ R @ e)
        return (
            e
            @ W
            @ e
            / np.sqrt(variances @ (R * R) @ variances / 2 + variances @ linear**2)
        )
    P = np.eye(len(e)) - dense.annihilator(
        np.c_[H, W @ H[:, 1:]] @ linalg.orth(np.c_[H, W @ H[:, 1:]].T)
    )
    T = dense.annihilator(P @ Z) @ P @ B @ W @ (model.y if test == "lml" else d.x)
    S, V = T.T @ e, T.T @ (variances[:, None] * T)
    return S[0] / np.sqrt(V[0, 0]) if test == "lml" else S @ np.linalg.solve(V, S)


@pytest.mark.parametrize("case", CASES)
def test_statistics_and_draws_equal_refits_by_spreg(case):
    d = endogenous_sample()
    model = fitted(case, d)
    result = sb.diagnostics(model, d.w, 39, seed=0, **passed(model, d))
    has_rho, has_lam = hasattr(model, "rho"), hasattr(model, "e_filtered")
    tests = ["ak"] * (not has_lam) + ["lml"] * (not has_rho) + ["lmwx"]
    assert [(row.test, row.form) for row in result] == [
        (t, f) for t in tests for f in ("classic", "het")
    ]
    for row in result:
        value = row.z if row.df == 1 else row.statistic
        exactly = {"abs": 1e-4} if has_lam else {"rel": 1e-9}
        assert value == pytest.approx(
            statistic(model, d, row.test, row.form), **exactly
        )
        for b in range(2):
            refit = fitted(case, d, *draw(model, d, row.resampling, b))
            assert row.null_distribution[b] == pytest.approx(
                statistic(refit, d, row.test, row.form), abs=1e-4
            )


@pytest.mark.parametrize("case", CASES)
def test_bootstrap_refits_as_spreg_does(case):
    d = endogenous_sample()
    model = fitted(case, d)
    options = {"seed": 0, "dependence": "none", **passed(model, d)}
    boot = quietly(sb.bootstrap, model, d.w, 39, **options)
    assert list(boot.to_frame().index) == model.name_z
    assert_allclose(boot.to_frame()["estimate"], model.betas[:, 0], atol=1e-4)
    for b in range(2):
        refit = fitted(case, d, *draw(model, d, "rademacher", b))
        assert_allclose(boot.draws.iloc[b], refit.betas[:, 0], atol=1e-4)
    total = model.betas[3, 0] / (1 - (model.rho[0] if hasattr(model, "rho") else 0))
    assert boot.impacts().loc[("endogenous_1", "total"), "estimate"] == pytest.approx(
        total, abs=1e-4
    )
    if hasattr(model, "step1c"):
        assert_allclose(boot._coefficients[1], model.std_err, rtol=1e-3)


@pytest.mark.parametrize("slx", [0, 1])
@pytest.mark.parametrize(
    "name",
    [
        "GM_Lag",
        "GM_Error",
        "GM_Error_Het",
        "GM_Error_Hom",
        "GM_Combo",
        "GM_Combo_Het",
        "GM_Combo_Hom",
    ],
)
def test_bootstrap_after_gm_without_other_endogenous_regressors(name, slx):
    d = endogenous_sample()

    def fit(y):
        return quietly(getattr(spreg, name), y, d.x, w=d.w, slx_lags=slx)

    model = fit(
        d.y + np.linalg.solve(np.eye(150) - 0.2 * d.W, 2 * slx * d.W @ d.x[:, :1])
    )
    boot = quietly(sb.bootstrap, model, d.w, 39, seed=0)
    _, A, B = parts(model, d)
    k = model.x.shape[1]
    e = B @ model.u / np.sqrt(1 - (k + hasattr(model, "rho")) / 150)
    signs = Draws("rademacher", 0, 39, Layout(150)).numbers(0)[:, :1]
    y = np.linalg.solve(A, model.x @ model.betas[:k] + np.linalg.solve(B, e * signs))
    assert_allclose(boot.draws.iloc[0], fit(y).betas[:, 0], atol=1e-4)
    assert len(boot.impacts()) == 6


def test_columbus_with_an_instrumented_regressor_is_sphets(columbus):
    table = columbus.table
    model = quietly(
        spreg.GM_Lag,
        columbus.y,
        table[["INC"]].values,
        table[["HOVAL"]].values,
        table[["DISCBD"]].values,
        columbus.w1,
        w_lags=2,
    )
    boot = quietly(sb.bootstrap, model, columbus.w1, 39, seed=0)
    expected = REFERENCE["columbus"]["r"]["lag_endog"]["coef"]
    assert_allclose(boot.to_frame()["estimate"], list(expected.values()), rtol=1e-9)
    result = quietly(sb.diagnostics, model, columbus.w1, 0, tests="lme")
    assert (
        result["lme"] is result["ak", "classic"] and result["lme", "het"].test == "ak"
    )
    assert result.lme[0] == pytest.approx(
        spreg.AKtest(model, columbus.w1, case="gen").ak, rel=1e-9
    )


@pytest.mark.parametrize("strength", [0.1, 1.0])
def test_the_first_stage_is_reported(strength):
    d = endogenous_sample(strength)
    notes = " ".join(sb.diagnostics(fitted("TSLS", d), d.w, 0).notes)
    short, long = (spreg.OLS(d.Y, x).utu for x in (d.x, np.c_[d.x, d.q]))
    assert (
        f"First-stage F: {(short - long) / 2 / (long / 145):.1f} for endogenous_1"
        in notes
    )
    assert ("weak" in notes) == (strength < 1)


def test_tests_that_the_instruments_cannot_identify():
    """In groups of one size, a group's mean is its own lag."""
    rng, w = np.random.default_rng(0), sb.simulate.group_weights([5] * 12)
    x, q = (np.repeat(rng.normal(size=(12, 1)), 5, axis=0) for _ in range(2))
    Y = q + rng.normal(size=(60, 1))
    result = sb.diagnostics(
        spreg.TSLS(x + Y + rng.normal(size=(60, 1)), x, Y, q), w, 39, seed=0
    )
    assert np.isfinite(result["ak"].p_bootstrap)
    for test in ("lml", "lmwx"):
        assert (
            np.isnan(result[test].statistic) and "Not identified" in result[test].note
        )


def test_what_is_refused_or_warned_of():
    d = endogenous_sample()
    model, plain = fitted("TSLS", d), fitted("GM_Endog_Error", d)
    for call, message in (
        (
            lambda: sb.compare(model, d.w),
            "needs a likelihood, and this TSLS has endogenous regressors",
        ),
        (lambda: sb.confidence_interval(model, d.w, "rho"), "Use bootstrap"),
        (lambda: sb.rejection_rates(model, d.w), "simulates y alone"),
        (lambda: sb.refined_lm_error(model, d.w), "after OLS on a cross-section"),
        (
            lambda: sb.diagnostics(model, d.w, resampling="normal"),
            "lose the correlation",
        ),
        (lambda: sb.bootstrap(model, resampling="normal"), "lose the correlation"),
        (lambda: sb.diagnostics(model, d.w, full=model), "null's own fit"),
        (
            lambda: sb.diagnostics(plain, d.w),
            "Pass the 2 that it was fitted with as q=",
        ),
        (lambda: sb.bootstrap(plain, d.w, q=d.q[::-1]), "not those of a re-fit"),
    ):
        with pytest.raises(ValueError, match=message):
            call()

    # spreg holds this coefficient, which is near 4, at 0.9. Rescaling is the way out.
    clipped = fitted("GM_Endog_Error_Het", d, Y=d.Y / 10)
    assert clipped.betas[3, 0] == 0.9
    with pytest.warns(sb.BootstrapWarning, match="within 0.9.*Rescale"):
        found = sb.diagnostics(clipped, d.w, 0)
    assert found.lml[0] == pytest.approx(
        sb.diagnostics(fitted("GM_Endog_Error_Het", d), d.w, 0).lml[0]
    )
