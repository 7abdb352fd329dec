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


def sample(W, rho=0.0, lam=0.0, periods=1):
    """Four regressors and normal errors, from SARAR(1,1) by its power series."""
    rng, n = np.random.default_rng(1), W.shape[0] * periods
    x = rng.standard_normal((n, 4))

    def spread(parameter, values):
        total = values
        for _ in range(40 if parameter else 0):
            total = values + parameter * (W @ total)
        return total

    y = spread(rho, 1 + x.sum(axis=1) + spread(lam, rng.standard_normal(n)))
    return y[:, None], x


def as_libpysal(W):
    return libpysal.weights.WSP(sparse.csr_matrix(W)).to_W(silence_warnings=True)


def silently(function, *args, **kwargs):
    with contextlib.redirect_stdout(io.StringIO()):
        return function(*args, **kwargs)


def after_ols(n, **options):
    W = nearest_neighbours(n)
    w = as_libpysal(W) if n <= 25_000 else W
    ols = spreg.OLS(*sample(W), nonspat_diag=False)
    return lambda: spreg_boot.diagnostics(ols, w, B, seed=0, **options)


def five_tests(n):
    return after_ols(n, tests=FIVE, forms="classic")


def loop_step(n):
    W = nearest_neighbours(n)
    w, (y, x) = as_libpysal(W), sample(W)
    return lambda: spreg.LMtests(spreg.OLS(y, x, nonspat_diag=False), w, FIVE)


def spreg_lag(n, method, lam=0.0):
    W = nearest_neighbours(n)
    w, (y, x) = as_libpysal(W), sample(W, 0.4, lam)
    return lambda: silently(spreg.ML_Lag, y, x, w, method=method)


def after_spreg_lag(n):
    model, w = spreg_lag(n, "full")(), as_libpysal(nearest_neighbours(n))
    return lambda: spreg_boot.diagnostics(
        model, w, B, tests="lme", forms="classic", seed=0
    )


def after_our_lag(n, form):
    W = nearest_neighbours(n)
    model = spreg_boot.ML_SARAR(*sample(W, 0.4), W, [])
    return lambda: spreg_boot.diagnostics(model, W, B, tests="lme", forms=form, seed=0)


def estimator(n, name, symmetric=False):
    W = nearest_neighbours(n, symmetric)
    y, x = sample(W, 0.4 * (name != "ML_SEC"), 0.3)
    return lambda: getattr(spreg_boot, name)(y, x, W)


def panel(units, periods):
    W = nearest_neighbours(units)
    w = as_libpysal(W)
    model = silently(spreg.PanelFE, *sample(W, periods=periods), w)
    return lambda: spreg_boot.diagnostics(model, w, B, seed=0)


def groups(n, size):
    w = spreg_boot.simulate.group_weights([size] * (n // size))
    ols = spreg.OLS(*sample(w.sparse), nonspat_diag=False)
    return lambda: spreg_boot.diagnostics(ols, w, B, seed=0)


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
