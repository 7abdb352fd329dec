"""The work to be timed. Each case builds its data and returns the call to time."""

import contextlib
import io
import subprocess
import tempfile
from pathlib import Path

import libpysal
import numpy as np
import spreg
from scipy import io as matrix_io
from scipy import sparse
from scipy.spatial import KDTree

import spreg_boot

B = 699
FIVE = ["lme", "lml", "rlme", "rlml", "sarma"]
_R_SCRIPT = """
suppressMessages({library(Matrix); library(spdep); library(spatialreg)})
folder <- commandArgs(TRUE)[1]
links <- as(as(readMM(file.path(folder, "w.mtx")), "generalMatrix"), "CsparseMatrix")
neighbours <- unname(split(links@i + 1L, rep(seq_len(ncol(links)), diff(links@p))))
class(neighbours) <- "nb"
attr(neighbours, "region.id") <- as.character(seq_along(neighbours))
weights <- nb2listw(neighbours, style = "W")
data <- read.table(file.path(folder, "data.txt"))
time <- system.time(fit <- sacsarlm(V1 ~ ., data, weights, method = "Matrix"))
cat(time[["elapsed"]], fit$rho, fit$lambda, "\\n")
"""


def nearest_neighbours(n, symmetric=False):
    """Random points in their drawn order, with six neighbours each."""
    points = np.random.default_rng(0).random((n, 2))
    columns = KDTree(points).query(points, 7)[1][:, 1:].ravel()
    links = sparse.csr_array(
        (np.ones(6 * n), columns, np.arange(0, 6 * n + 1, 6)), (n, n)
    )
    if symmetric:
        links = ((links + links.T) > 0).astype(float)
    return sparse.csr_array(sparse.diags_array(1 / links.sum(axis=1)) @ links)


def sample(W, rho=0.0, lam=0.0, periods=1, k=4):
    """k regressors and normal errors, from SARAR(1,1) by its power series."""
    rng, n = np.random.default_rng(1), W.shape[0] * periods
    x = rng.standard_normal((n, k))

    def spread(parameter, values):
        total = values = values.reshape(periods, -1).T
        for _ in range(40 if parameter else 0):
            total = values + parameter * (W @ total)
        return total.T.ravel()

    y = spread(rho, 1 + x.sum(axis=1) + spread(lam, rng.standard_normal(n)))
    return y[:, None], x


def as_libpysal(W):
    return libpysal.weights.WSP(sparse.csr_matrix(W)).to_W(silence_warnings=True)


def silently(function, *args, **kwargs):
    with contextlib.redirect_stdout(io.StringIO()):
        return function(*args, **kwargs)


def tests_of(model, w, B=B, **options):
    return lambda: spreg_boot.diagnostics(model, w, B, seed=0, compare=False, **options)


def after_ols(n, k=4, **options):
    W = nearest_neighbours(n)
    w = as_libpysal(W) if n <= 25_000 else W
    return tests_of(spreg.OLS(*sample(W, k=k), nonspat_diag=False), w, **options)


def with_dummies(n, count):
    W = nearest_neighbours(n)
    y, x = sample(W, k=2)
    X, group = np.zeros((n, 2 + count)), np.arange(n) % (count + 1)
    X[:, :2], X[np.flatnonzero(group), 1 + group[group > 0]] = x, 1
    # spreg.OLS holds several copies of X, which would be the process's peak.
    return tests_of(spreg_boot.ML_SARAR(y, X, []), W)


def five_tests(n):
    return after_ols(n, tests=FIVE, forms="classic")


def loop_step(n):
    """spreg's leanest route to the five statistics: no checks, names or summary."""
    W = nearest_neighbours(n)
    w, (y, x) = as_libpysal(W), sample(W)
    X = np.c_[np.ones(n), x]
    return lambda: spreg.LMtests(spreg.ols.BaseOLS(y, X), w, FIVE)


def _instrumented(n):
    W = nearest_neighbours(n)
    y, x = sample(W)
    q = np.random.default_rng(2).standard_normal((n, 2))
    return y, x[:, :3], x[:, 3:], q + x[:, 3:], as_libpysal(W)


def after_tsls(n):
    *data, w = _instrumented(n)
    return tests_of(silently(spreg.TSLS, *data), w)


def tsls_step(n):
    y, x, yend, q, w = _instrumented(n)
    X = np.c_[np.ones(n), x]
    return lambda: spreg.AKtest(spreg.twosls.BaseTSLS(y, X, yend, q), w, "gen")


def spreg_lag(n, method, lam=0.0):
    W = nearest_neighbours(n)
    w, (y, x) = as_libpysal(W), sample(W, 0.4, lam)
    return lambda: silently(spreg.ML_Lag, y, x, w, method=method)


def after_spreg_lag(n):
    model, w = spreg_lag(n, "full")(), as_libpysal(nearest_neighbours(n))
    return lambda: spreg_boot.diagnostics(
        model, w, B, tests="lme", forms="classic", seed=0
    )


def after_spatial(n, k, p, q, forms=None, estimator="ML_SARAR", **options):
    W = nearest_neighbours(n)
    y, x = sample(W, 0.5 * p, 0.5 * q, k=k)
    model = getattr(spreg_boot, estimator)(y, x, [W] * p, [W] * q)
    return tests_of(model, W, forms=forms, **options)


def comparison(n, models=None, rho=0.4):
    W = nearest_neighbours(n)
    ols = spreg.OLS(*sample(W, rho), nonspat_diag=False)
    return lambda: spreg_boot.compare(ols, W, B, models=models, seed=0)


def inference(n, q=0):
    W = nearest_neighbours(n)
    model = spreg_boot.ML_SARAR(*sample(W, 0.4), W, [W] * q)
    return lambda: spreg_boot.bootstrap(model, W, B, seed=0).impacts()


def prediction(n):
    W = nearest_neighbours(n)
    model = spreg_boot.ML_SARAR(*sample(W, 0.4, 0.3), W)
    return lambda: model.predict(kind="best")


def panel_fit(units, periods):
    W = nearest_neighbours(units)
    y, x = sample(W, 0.4, 0.3, periods)
    time, unit = np.divmod(np.arange(units * periods), units)
    return lambda: spreg_boot.ML_SARAR(y, x, W, unit=unit, time=time, effects="both")


def estimator(n, name, symmetric=False):
    W = nearest_neighbours(n, symmetric)
    y, x = sample(W, 0.4 * (name != "ML_SEC"), 0.3)
    return lambda: getattr(spreg_boot, name)(y, x, W)


def panel(units, periods):
    W = nearest_neighbours(units)
    w = as_libpysal(W)
    model = silently(spreg.PanelFE, *sample(W, periods=periods), w)
    return tests_of(model, w)


def groups(n, size):
    w = spreg_boot.simulate.group_weights([size] * (n // size))
    ols = spreg.OLS(*sample(w.sparse), nonspat_diag=False)
    return tests_of(ols, w)


def one_row(n):
    return after_ols(n, tests="lme", forms="classic", scheme="rr", n_jobs=1)


def floor(n):
    """Drawing the numbers and one sparse product, in blocks, on one core."""
    W, rng = nearest_neighbours(n), np.random.default_rng(0)
    residuals = rng.standard_normal(n)

    def call():
        for width in np.diff([*range(0, B, 16), B]):
            W @ residuals[rng.integers(n, size=(n, width))]

    return call


def r_sacsarlm(n):
    """R's own seconds for the fit. Its estimates are checked against ours."""
    W = nearest_neighbours(n, symmetric=True)
    y, x = sample(W, 0.4, 0.3)
    with tempfile.TemporaryDirectory() as folder:
        matrix_io.mmwrite(Path(folder) / "w.mtx", W)
        np.savetxt(Path(folder) / "data.txt", np.hstack([y, x]))
        script = Path(folder) / "fit.R"
        script.write_text(_R_SCRIPT)
        output = subprocess.check_output(["Rscript", script, folder], text=True)
    seconds, *theta = map(float, output.split()[-3:])
    np.testing.assert_allclose(
        spreg_boot.ML_SARAR(y, x, W).betas[-2:, 0], theta, atol=1e-4
    )
    return seconds


def far_fit(n, errors):
    """A lag with far errors, or with ordinary ones, on data whose errors reach far."""
    W = nearest_neighbours(n)
    y, x = sample(W, 0.4)
    noise = np.random.default_rng(2).standard_normal(n)
    y = (
        y[:, 0]
        + sparse.linalg.spsolve((sparse.eye_array(n) - 0.95 * W).tocsc(), noise) / 3
    )
    return lambda: spreg_boot.ML_SARAR(y, x, W, errors=errors)


def keeping_ols(n):
    W = nearest_neighbours(n)
    ols = spreg.OLS(*sample(W, lam=0.8), nonspat_diag=False)
    return lambda: spreg_boot.bootstrap(ols, W, B, seed=0)


def spillover_test(n):
    W = nearest_neighbours(n)
    ols = spreg.OLS(*sample(W, lam=0.8), nonspat_diag=False)
    return lambda: spreg_boot.diagnostics(ols, W, B, tests="spillovers", seed=0)


def scpc(n):
    """On the same data and points, for the same five coefficients."""
    import pandas as pd
    import statsmodels.formula.api as smf
    from scpc import scpc

    columns = (
        *sample(nearest_neighbours(n), lam=0.8),
        np.random.default_rng(0).random((n, 2)),
    )
    data = pd.DataFrame(np.hstack(columns), columns=[*"yabcd", "east", "north"])
    ols = smf.ols("y ~ a + b + c + d", data).fit()
    return lambda: scpc(ols, data, coords_euclidean=["east", "north"])
