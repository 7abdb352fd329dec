"""``bootstrap``: its draws against plain refits, and its tables against formulas."""

import libpysal
import maketables
import numpy as np
import pytest
import spreg
from numpy.testing import assert_allclose
from scipy import stats

import spreg_boot as sb
from spreg_boot._adjusted.holes import HolesEquations
from spreg_boot._scores import refits

from .. import dense
from ..datasets import quietly, simulated, st_louis
from ..helpers import estimator, innovations


def dense_impacts(model, coefficients, W):
    """(variable, kind) for two regressors, which may have WX terms."""
    k, n = model.X.shape[1], len(model.X)
    inverse = np.linalg.inv(model.filters(coefficients[k:])[0])
    values = []
    for j in (1, 2):
        S = inverse @ (
            coefficients[j] * np.eye(n) + (coefficients[j + 2] * W if k > 3 else 0)
        )
        values += [np.trace(S) / n, (S.sum() - np.trace(S)) / n, S.sum() / n]
    return np.array(values)


@pytest.mark.parametrize(
    ("family", "p", "q", "slx", "robust", "n"),
    [
        ("sarar", 1, 0, 0, None, 70),
        ("sarar", 1, 0, 1, "het", 70),
        ("sarar", 0, 1, 1, "qml", 70),
        ("sarar", 1, 1, 0, "het_opg", 70),
        ("sarar", 2, 1, 0, None, 70),
        ("sarar", 0, 0, 1, None, 70),
        ("mess", 1, 1, 1, None, 70),
        ("mess", 2, 0, 0, "het", 70),
        ("sarar", 1, 1, 0, "het", 280),
    ],
)
@pytest.mark.parametrize("resampling", [None, "iid"])
@pytest.mark.usefixtures("exact_draws")
def test_draws_ratios_and_impacts_equal_a_dense_refit(
    family, p, q, slx, robust, n, resampling
):
    d = simulated(n)
    W, y = [d.W1.toarray(), d.W2.toarray()], d.y[:, 0] - d.y.mean()
    fitted = estimator(
        family, y, d.x, W[:p], W[:q], robust=robust, slx_lags=slx, w_slx=W[0]
    )
    options = {"resampling": resampling, "dependence": "none", "seed": 0}
    boot = quietly(sb.bootstrap, fitted, B=79, **options)
    model, k = dense.Model(fitted.x, W[:p], W[:q], family), fitted.x.shape[1]
    errors = "het" if resampling is None and not dense.centring(robust) else robust
    theta, e = fitted.betas[k:, 0], fitted.e_filtered[:, 0]
    slopes = [
        model.filters(theta + h)[0] - model.filters(theta - h)[0]
        for h in 1e-5 * np.eye(p + q)[:p]
    ]
    regressors = np.column_stack([fitted.x, *(slope @ y / 2e-5 for slope in slopes)])
    filtered = model.filters(theta)[2] @ regressors
    hat = filtered @ np.linalg.pinv(filtered)
    squares = e**2 + hat**2 @ (e**2 / (1 - hat.diagonal()))
    scaled = np.sign(e) * np.sqrt(squares / (1 - q / (n - k - p)))
    shocks = innovations(scaled, "classic" if resampling else "het", 79)
    table = boot.to_frame()

    def refit(truth, b):
        sample = model.respond(truth[k:], truth[:k], shocks[b])
        free, kind = list(range(p + q)), dense.centring(robust)
        starts = [truth[k:]] + [boot.draws.iloc[b, k:].to_numpy()] * (slx and p * q)
        fits = [model.fit(sample, start, free, kind) for start in starts]
        if len(fits) > 1:  # of two modes the nearer counts, but a saddle does not
            along = 0.01 * (fits[1] - fits[0]) / np.linalg.norm(fits[1] - fits[0])
            sides = (model.loglik(fits[0] + step, sample) for step in (along, -along))
            fits = fits[int(max(sides) > model.loglik(fits[0], sample)) :]
        theta = min(fits, key=lambda found: np.linalg.norm(found - truth[k:]))
        vm = model.covariance(theta, sample, errors)
        return np.r_[model.regress(theta, sample)[0], theta], np.sqrt(vm.diagonal())

    assert_allclose(table["estimate"], fitted.params, atol=1e-7)
    once = (2 * fitted.params - boot.draws.mean()).to_numpy()
    bias = boot._wald[1].mean(axis=0) if p + q else 0  # least squares has none
    assert_allclose(table["corrected"], fitted.params - bias, atol=1e-6)
    assert_allclose(table["std_err"], boot.draws.std())
    assert_allclose(
        boot.impacts()["estimate"],
        dense_impacts(model, fitted.betas[:, 0], W[0]),
        atol=1e-6,
    )
    error, ratios = boot._coefficients[1], boot._coefficients[4]
    own = np.sqrt(model.covariance(fitted.betas[k:, 0], y, errors).diagonal())
    assert_allclose(error, own, rtol=1e-5)
    for b in range(2 if n < 100 else 1):
        estimates = refit(fitted.betas[:, 0], b)[0]
        assert_allclose(boot.draws.iloc[b], estimates, atol=1e-4)
        assert_allclose(
            boot._effects[3][b], dense_impacts(model, estimates, W[0]), atol=1e-4
        )
        estimates, spread = refit(once, b)
        assert_allclose(ratios[b], (estimates - once) / spread, atol=2e-4)
    ordered = np.sort(ratios[:, 1])
    if not np.isnan(ordered).any():
        expected = table["estimate"].iloc[1] - ordered[[-2, 1]] * error[1]
        assert_allclose(table.iloc[1][["lower", "upper"]], expected)


@pytest.mark.parametrize(
    ("name", "slx"), [("ML_Lag", 0), ("ML_Lag", 1), ("ML_Error", 1), ("OLS", 1)]
)
def test_spregs_ml_models_give_our_own_result(columbus, name, slx):
    d = columbus
    theirs = quietly(getattr(spreg, name), d.y, d.x, w=d.w1, slx_lags=slx)
    weights = [d.w1] * (name == "ML_Lag"), [d.w1] * (name == "ML_Error")
    ours = sb.ML_SARAR(d.y, d.x, *weights, slx_lags=slx, w_slx=d.w1)
    one = sb.bootstrap(theirs, d.w1, 39, seed=0)
    other = sb.bootstrap(ours, B=39, seed=0)
    assert list(one.to_frame().index) == theirs.name_x
    assert_allclose(one.impacts(), other.impacts(), atol=1e-8)
    assert one.summary in theirs.summary and other.summary in ours.summary
    sb.bootstrap(theirs, d.w1, 59, seed=0)
    assert theirs.summary.count("BOOTSTRAP ESTIMATES") == 1
    with pytest.raises(TypeError, match="does not keep its weights"):
        sb.bootstrap(theirs)


def test_spregs_fixed_effects_give_our_own_result():
    d = st_louis()
    labels = {"unit": np.tile(range(78), 3), "time": np.repeat(range(3), 78)}
    one = sb.bootstrap(quietly(spreg.ML_LagFE, d.y, d.x, d.w), d.w, 39, seed=0)
    other = sb.bootstrap(sb.ML_SARAR(d.y, d.x, d.w, [], **labels), B=39, seed=0)
    assert_allclose(one.to_frame(), other.to_frame(), atol=1e-7)


def test_intervals_and_p_values_agree(columbus):
    model = sb.ML_SARAR(columbus.y, columbus.x, columbus.w1, [], slx_lags=1)
    for level in (0.5, 0.8, 0.95):
        boot = sb.bootstrap(model, B=199, level=level, seed=0)
        for table in (boot.to_frame(), boot.impacts()):
            excludes = (table["lower"] > 0) | (table["upper"] < 0)
            assert excludes.equals(table["p_bootstrap"] <= 1 - level + 1e-12)


def test_wald_tests(columbus):
    names = ["INC", "house value"]
    model = sb.ML_SARAR(
        columbus.y, columbus.x, columbus.w1, [], robust="het", slx_lags=1, name_x=names
    )
    boot = sb.bootstrap(model, B=199, seed=0)
    R, q = np.array([[0, 1, -1, 0, 0, 0], [0, 0, 0, 2, 0.5, 0]]), np.array([0, -1])
    gap = R @ boot.to_frame()["corrected"] - q
    expected = boot.test((R, q))
    assert expected["statistic"] == pytest.approx(
        gap @ np.linalg.solve(R @ model.vm @ R.T, gap)
    )
    assert expected["p_asymptotic"] == pytest.approx(
        stats.chi2.sf(expected["statistic"], 2)
    )
    for words in (
        "INC = house value, 2 * W_INC + W_house value / 2 = -1",
        ["INC - `house value`", "(4*W_INC + W_house value) * .5 + 1 == 0"],
    ):
        assert_allclose(boot.test(words), expected)
    bias, (_, gaps, covariances) = boot.to_frame()["bias"].iloc[3], boot._wald
    ratios = (gaps[:, 3] - bias) / np.sqrt(covariances[:, 3, 3])
    (estimate, error) = (boot._coefficients[j][3] for j in (2, 1))
    assert (
        boot.test("W_INC = 0")["p_bootstrap"]
        == (1 + np.sum(abs(ratios) >= abs(estimate / error))) / 200
    )
    for words, message in (
        ("INCOME = 0", "'INCOME' is not a coefficient"),
        ("INC * W_INC = 0", "linear"),
        ("print(1)", "linear"),
        ("INC = 0, 2 * INC = 0", "follows from the others"),
        ("INC = = 1", "cannot be read"),
        (([1, 2], 0), "6 columns"),
    ):
        with pytest.raises(ValueError, match=message):
            boot.test(words)


def test_strong_dependence_stays_inside_the_stable_region():
    d = simulated(60, rho=0.97, lam=0)
    table = quietly(
        sb.bootstrap, sb.ML_SARAR(d.y, None, d.W1, []), B=199, seed=0
    ).to_frame()
    assert table.iloc[-1]["estimate"] < table.iloc[-1]["corrected"] < 1
    assert table.iloc[-1]["upper"] <= 1


def test_draws_that_fail_or_reach_the_edge_are_counted(columbus, monkeypatch):

    d = simulated(60, rho=0.8, lam=0)
    noise = np.random.default_rng(0).normal(size=(60, 1))
    y = np.linalg.solve(np.eye(60) - 0.7 * d.W1.toarray(), d.x[:, :1] + 2 * noise)
    w = libpysal.weights.full2W(d.W1.toarray(), silence_warnings=True)
    weak = quietly(spreg.GM_Lag, y, d.x, w=w)
    with pytest.warns(sb.BootstrapWarning, match="edge of the stable region"):
        boot = sb.bootstrap(weak, w, 199, seed=0)
    assert boot.on_edge >= (boot.draws.iloc[:, -1] >= 1).sum() > 0

    inside = refits.inside
    monkeypatch.setattr(
        refits, "inside", lambda s, f: inside(s, f) & (np.arange(len(f.x)) >= 3)
    )
    boot = sb.bootstrap(
        sb.ML_SARAR(columbus.y, columbus.x, columbus.w1, []), B=99, seed=0
    )
    assert (boot.failed, boot.draws.isna().any(axis=1).sum()) == (6, 3)
    assert "6 failed" in boot.summary and boot.impacts().notna().all(axis=None)


def test_refusals(columbus):
    d = columbus
    with pytest.raises(ValueError, match="ML_SEC cannot be bootstrapped.*conf_int"):
        sb.bootstrap(sb.ML_SEC(d.y, d.x, d.w1))
    with pytest.raises(ValueError, match="at least 39"):
        sb.bootstrap(sb.ML_SARAR(d.y, d.x, d.w1), B=19)
    with pytest.raises(ValueError, match="does not begin with the lag weights"):
        sb.bootstrap(quietly(spreg.ML_Lag, d.y, d.x, d.w1), d.w2)
    # spreg searches -1 to 1 whatever the weights' scale.
    small = spreg.user_output.check_weights(d.W1 / 10, d.y, w_required=True)
    with pytest.raises(ValueError, match="not those of the likelihood's maximum"):
        sb.bootstrap(quietly(spreg.ML_Lag, d.y, d.x, small), small)


def test_one_maketables_table_of_three_models(columbus):
    d, names = columbus, {"name_y": "crime_rate", "name_x": ["R&D_%", "<b>value"]}
    models = [
        sb.ML_SARAR(d.y, d.x, [], **names),
        sb.ML_SARAR(d.y, d.x, [], d.w1, robust="het", **names),
        sb.bootstrap(sb.ML_SARAR(d.y, d.x, d.w1, [], **names), B=99, seed=0),
    ]
    table = maketables.ETable(models)
    html, latex = table.make(type="gt").as_raw_html(), table.make(type="tex")
    figures = (
        models[0].params.iloc[1],
        models[1].lam[0],
        models[2].to_frame()["corrected"].iloc[-1],
    )
    for text in (html, latex):
        assert all(f"{abs(value):.3f}" in text for value in figures)
        assert "R and D pct (total impact)" in text and "W crime rate" in text
        assert "bootstrap" in text and "<b>value" not in text


def test_maketables_reads_a_fit_on_its_own(columbus):
    names = {"name_y": "crime_rate", "name_x": ["R&D_%", "<b>value"]}
    model = sb.ML_SARAR(columbus.y, columbus.x, columbus.w1, [], **names)
    table = maketables.ETable([model], model_stats=["N", "ll", "se_type"])
    for text in (table.make(type="gt").as_raw_html(), table.make(type="tex")):
        assert all(
            word in text for word in ("crime rate", "R and D pct", "information")
        )
        assert f"{model.logll:.3f}" in text and "<b>value" not in text
    with pytest.raises(AttributeError, match="no attribute 'nobss'"):
        _ = model.nobss


@pytest.mark.parametrize("slx", [0, 1])
def test_a_total_impacts_interval_inverts_a_linear_restriction(columbus, slx):
    """The total is tau if and only if the slopes plus tau * rho are tau."""
    model = sb.ML_SARAR(columbus.y, columbus.x, columbus.w1, [], slx_lags=slx)
    boot = sb.bootstrap(model, B=199, seed=0)
    covariance, deviations, covariances = boot._wald

    def restriction(tau):
        return np.array([0, 1, 0, *[1, 0] * slx, tau])

    truth = (2 * model.params - boot.draws.mean()).to_numpy()
    R = restriction(restriction(0) @ truth / (1 - truth[-1]))
    ratios = np.sort(deviations @ R / np.sqrt(R @ covariances @ R))
    total = boot.impacts().iloc[2]
    for end, critical in ((total["lower"], ratios[-5]), (total["upper"], ratios[4])):
        R = restriction(end)
        t = (R @ model.params - end) / np.sqrt(R @ covariance @ R)
        assert t == pytest.approx(critical, abs=1e-4)


def test_an_impact_has_no_bound_if_the_lag_may_be_at_the_edge():
    d = simulated(60, rho=0.8, lam=0)
    noise = np.random.default_rng(0).normal(size=(60, 1))
    y = np.linalg.solve(np.eye(60) - 0.7 * d.W1.toarray(), d.x[:, :1] + 2 * noise)
    w = libpysal.weights.full2W(d.W1.toarray(), silence_warnings=True)
    model = quietly(spreg.GM_Lag, y, d.x, w=w)  # its instruments are weak
    boot = quietly(sb.bootstrap, model, w, 199, seed=0)
    total = boot.impacts().iloc[2]
    assert boot.to_frame()["upper"].iloc[-1] == pytest.approx(1, abs=1e-5)
    assert 0 < total["lower"] < total["estimate"] < total["upper"] == np.inf
    assert "has no bound" in boot.summary
    ax = boot.plot()[1]
    assert ">" in [line.get_marker() for line in ax.lines]
    assert np.isfinite(ax.get_xlim()).all()


def test_the_impacts_correction_has_the_sign_of_the_coefficients(columbus):
    """ML understates rho, and so the size of every indirect impact."""
    model = sb.ML_SARAR(columbus.y, columbus.x, columbus.w1, [])
    boot = sb.bootstrap(model, B=199, seed=0)
    plain = dense.Model(columbus.X, [columbus.W1], [])
    truth = (2 * model.params - boot.draws.mean()).to_numpy()
    table, total = boot.impacts(), dense_impacts(plain, truth, columbus.W1)[2]

    def t_ratio(coefficients, covariance, value):
        """INC's total impact is this value if beta + value * rho = value."""
        row = np.array([0, 1, 0, value])
        return (coefficients @ row - value) / np.sqrt(covariance @ row @ row)

    covariance, gaps, covariances = boot._wald
    observed = t_ratio(model.betas[:, 0], covariance, table["corrected"].iloc[2])
    drawn = t_ratio(truth + gaps, covariances, total)
    assert observed == pytest.approx(np.median(drawn), abs=1e-4)
    assert table["corrected"].iloc[1] < table["estimate"].iloc[1] < 0


def test_intervals_that_too_few_draws_leave_open_say_so(columbus, monkeypatch):
    solved = HolesEquations.solved

    def with_one_failure(*given):
        found = solved(*given)
        found.converged[0] = False
        return found

    monkeypatch.setattr(HolesEquations, "solved", with_one_failure)
    y = np.where(np.arange(49) % 12, columbus.y[:, 0], np.nan)
    fit = quietly(sb.ML_SARAR, y, columbus.x, columbus.w1, missing="unobserved")
    few, many = (quietly(sb.bootstrap, fit, B=B, seed=0) for B in (39, 199))
    assert few.failed and "Too few draws" in few.summary
    assert "Too few draws" not in many.summary
