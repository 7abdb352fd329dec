"""Every regression class of spreg does what docs/spreg-models.md says of it."""

import inspect
import re
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import spreg
from numpy.testing import assert_allclose
from scipy import linalg, sparse

import spreg_boot as sb

from .. import dense
from ..datasets import quietly, st_louis
from ..helpers import endogenous_sample

PAGE = (Path(__file__).parents[2] / "docs/spreg-models.md").read_text("utf-8")
TABLE = {
    name: [answer == "yes" for answer in answers]
    for names, *answers in re.findall(r"\| (`.*`) \| (\w+) \| (\w+) \| (\w+) \|", PAGE)
    for name in re.findall(r"\w+", names)
}
NOT_MODELS = {"LMtests", "MoranRes", "AKtest", "Chow", "Wald", "Regimes_Frame"}
ELSEWHERE = {"Probit"}  # tests/diagnostics/test_latent.py has it
N, T = 100, 3


def is_panel(name):
    return bool(re.search("Pooled|FE|RE|KKP", name))


@cache
def panel():
    d, rng = endogenous_sample(n=N), np.random.default_rng(2)
    x, spread = rng.normal(size=(N * T, 2)), np.linalg.inv(np.eye(N) - 0.3 * d.W)
    e = rng.normal(size=(T, N)) + rng.normal(size=N)
    return (x.sum(axis=1) + (e @ spread.T).ravel())[:, None], x


@cache
def fitted(name, **options):
    d, estimator = endogenous_sample(n=N), getattr(spreg, name)
    if name == "Skater_reg":
        data = {"data_reg": {"reg": spreg.OLS, "y": d.y, "x": d.x}}
        return quietly(estimator().fit, 2, d.w, d.x, quorum=20, **data)
    offered = {"y": d.y, "x": d.x, "w": d.w, "coords": d.q}
    offered["regimes"] = (np.arange(N) % 2).tolist() if "_Regimes" in name else None
    if re.match("TSLS|GM_Endog", name):
        offered |= {"yend": d.Y, "q": d.q}
    if "Endog_Regimes" in name:
        offered |= {"n_clusters": 2, "quorum": 30}
    if name == "Probit":
        offered["y"] = 1.0 * (d.y > d.y.mean())
    if is_panel(name):
        offered["y"], offered["x"] = panel()
    if "RE" in name:  # spreg cannot fit these with directed weights
        offered |= vars(st_louis())
    if name == "Panel_RE_Error":  # its fit meets a singular matrix on every panel here
        return estimator.__new__(estimator)
    if re.match("SUR|Three", name):
        offered |= {"bigy": {0: d.y, 1: d.y[::-1]}, "bigX": {0: d.X, 1: d.X[::-1]}}
    if name == "ThreeSLS":
        offered |= {"bigyend": {0: d.Y, 1: d.Y[::-1]}, "bigq": {0: d.q, 1: d.q[::-1]}}
    accepted = inspect.signature(estimator).parameters
    given = {key: value for key, value in offered.items() if key in accepted}
    return quietly(estimator, **given, **options)


def instruments(name):
    return (
        {"q": endogenous_sample(n=N).q}
        if re.fullmatch("GM_Endog_Error(_Regimes)?", name)
        else {}
    )


def expand(name, columns):
    """A copy for each regime, if the model has them."""
    odd = (np.arange(N) % 2)[:, None]
    return np.c_[columns * (1 - odd), columns * odd] if "_Regimes" in name else columns


def dense_data(name):
    """y, X and W, with any unit effects removed by an orthonormal transformation."""
    d = endogenous_sample(n=N)
    if not is_panel(name):
        return d.y[:, 0], expand(name, d.X), d.W
    (y, x), F = panel(), linalg.null_space(np.ones((1, T))).T
    if "Pooled" in name:
        return y[:, 0], np.c_[np.ones(N * T), x], np.kron(np.eye(T), d.W)
    F = np.kron(F, np.eye(N))
    return F @ y[:, 0], F @ x, np.kron(np.eye(T - 1), d.W)


def likelihood_statistic(name):
    """The classic test of the WX terms, at the likelihood's maximum."""
    y, X, W = dense_data(name)
    p, q = (int(bool(re.search(f"{term}|Combo", name))) for term in ("Lag", "Error"))
    slopes = X[:, [len(np.unique(column)) > 2 for column in X.T]]
    model = dense.Model(X, [W] * p, [W] * q, wx=tuple((W @ slopes).T))
    free = list(range(p + q))
    theta = model.fit(y, np.full(p + q, 0.2), free)
    tested = list(range(p + q, p + q + slopes.shape[1]))
    return model.statistic(theta, y, "classic", tested, free)


def instrumental_statistic(name):
    """The classic test of a lag, at spreg's fit with the regimes written as columns."""
    d, estimator = endogenous_sample(n=N), getattr(spreg, name.removesuffix("_Regimes"))
    X, Y, q = (expand(name, columns) for columns in (d.X, d.Y, d.q))
    plain = quietly(estimator, d.y, X[:, 1:], Y, q, w=d.w)
    B = np.eye(N) - ("Error" in name) * plain.betas[-1, 0] * d.W
    H, Z, e = np.c_[X, q], B @ plain.z, B @ plain.u[:, 0]
    wide = linalg.orth(np.c_[H, d.W @ H])
    term = dense.annihilator(wide @ wide.T @ Z) @ wide @ wide.T @ B @ d.W @ d.y[:, 0]
    return (term @ e) ** 2 / (term @ term * np.mean(e * e))


def test_the_table_lists_every_class():
    public = {
        name
        for name, found in vars(spreg).items()
        if inspect.isclass(found) and found.__module__.startswith("spreg.")
        if not name.startswith(("Base", "RegressionProps"))
    }
    assert set(TABLE) == public - NOT_MODELS - ELSEWHERE


@pytest.mark.parametrize("name", TABLE)
def test_each_class_gives_checked_numbers_or_a_refusal(name):
    model, w, given = fitted(name), endogenous_sample(n=N).w, instruments(name)
    endogenous = bool(re.match("TSLS|GM_Endog", name))
    test = {"tests": "lml" if endogenous else "lmwx", "forms": "classic"}
    calls = (
        lambda: sb.diagnostics(model, w, 39, seed=0, **test, **given),
        lambda: sb.compare(model, w, 19, models=["OLS", "LAG"], seed=0),
        lambda: sb.bootstrap(model, w, 39, seed=0, **given),
    )
    found = []
    for call, works in zip(calls, TABLE[name], strict=True):
        if works:
            found.append(quietly(call))
            continue
        with pytest.raises(ValueError, match=rf"\b{name}\b"):
            quietly(call)
        found.append(None)
    tests, comparison, boot = found
    if tests is not None:
        (row,) = tests
        assert np.isfinite(row.null_distribution).all()
        expected = instrumental_statistic if endogenous else likelihood_statistic
        assert row.statistic == pytest.approx(expected(name), rel=1e-4)
    if comparison is not None:
        y, X, W = dense_data(name)
        lag = dense.Model(X, [W], [])
        assert comparison.to_frame().loc["LAG", "logll"] == pytest.approx(
            lag.loglik(lag.fit(y, [0.2], [0]), y)
        )
    if boot is not None:
        own = np.sort(boot.to_frame()["estimate"])
        assert_allclose(own, np.sort(np.ravel(model.betas)), atol=1e-3)


@pytest.mark.parametrize("name", ["TSLS_Regimes", "GM_Lag_Regimes"])
def test_ak_with_regimes_is_spregs(name):
    model, w = fitted(name, regime_err_sep=False), endogenous_sample(n=N).w
    row = sb.diagnostics(model, w, 39, tests="ak", forms="classic", seed=0)["ak"]
    z = model.z.toarray() if sparse.issparse(model.z) else model.z
    plain = quietly(
        spreg.twosls.BaseTSLS, model.y, z[:, :1], z[:, 1:], h=model.h.toarray()
    )
    assert row.statistic == pytest.approx(spreg.AKtest(plain, w, "gen").ak, rel=1e-9)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("ML_Lag_Regimes", {"regime_lag_sep": True}),
        ("GM_Lag_Regimes", {"regime_lag_sep": True, "regime_err_sep": True}),
        ("GM_Error_Het_Regimes", {"regime_err_sep": True}),
    ],
)
def test_regimes_on_their_own_weights_are_refused_with_the_way_out(name, options):
    with pytest.raises(ValueError, match=f"{name} gives each regime.*subgraph"):
        sb.diagnostics(fitted(name, **options), endogenous_sample(n=N).w)


def test_instruments_that_repeat_a_regressor_are_named():
    y, x, w = sb.load_columbus()
    fit = spreg.GM_Lag(y, x, w=w)
    fit.h = np.c_[fit.h, fit.h[:, -1]]  # as spreg has them beside a lag made by hand
    assert "instruments are collinear" in " ".join(sb.diagnostics(fit, w, 0).notes)
