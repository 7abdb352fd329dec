"""Data for the tests: libpysal's examples, and small simulated maps."""

import contextlib
import io
import json
import warnings
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import geopandas
import libpysal
import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import KDTree

REFERENCE = json.loads((Path(__file__).parent / "data/reference.json").read_text())


def quietly(estimator, /, *args, **kwargs):
    """spreg prints its class names, and warns of its own deprecated calls."""
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return estimator(*args, **kwargs)


def _table(name):
    return geopandas.read_file(libpysal.examples.get_path(name))


def read_weights(name, transform="r"):
    w = quietly(lambda: libpysal.io.open(libpysal.examples.get_path(name)).read())
    w.transform = transform
    return w


@cache
def load(name):
    table = _table(f"{name}.shp")
    if name == "columbus":
        y, x = ["CRIME"], ["INC", "HOVAL"]
        w1 = read_weights("columbus.gal")
        w2 = libpysal.weights.KNN.from_array(table[["X", "Y"]].to_numpy(), k=4)
        w2.transform = "r"
    else:
        y, x = ["PRICE"], ["NROOM", "AGE", "SQFT"]
        w1, w2 = read_weights("baltim_k4.gwt"), read_weights("baltim_q.gal")
    return SimpleNamespace(
        table=table,
        y=table[y].to_numpy(float),
        x=table[x].to_numpy(float),
        X=np.c_[np.ones(len(table)), table[x].to_numpy(float)],
        names=x,
        w1=w1,
        w2=w2,
        W1=w1.sparse.toarray(),
        W2=w2.sparse.toarray(),
    )


@cache
def st_louis():
    """Three periods, stacked period by period."""
    table = _table("stl_hom.shp")
    w = libpysal.weights.Queen.from_dataframe(table, use_index=False)
    w.transform = "r"

    def stack(*columns):
        return table[list(columns)].to_numpy(float).T.reshape(-1, 1)

    x = np.hstack([stack("RDAC80", "RDAC85", "RDAC90"), stack("PE77", "PE82", "PE87")])
    return SimpleNamespace(y=stack("HR7984", "HR8488", "HR8893"), x=x, w=w)


def nearest(points, k):
    """Row-standardized k nearest neighbours, as a sparse array."""
    n = len(points)
    columns = KDTree(points).query(points, k + 1)[1][:, 1:].ravel()
    rows = np.repeat(np.arange(n), k)
    return sparse.csr_array((np.full(n * k, 1 / k), (rows, columns)), shape=(n, n))


def simulated(n, seed=0, rho=0.3, lam=0.3):
    """SARAR data with unequal variances, and two weights that do not commute."""
    rng = np.random.default_rng(seed)
    points = rng.random((n, 2))
    W1, W2 = nearest(points, 4), nearest(points * [1, 3], 7)
    x = rng.normal(size=(n, 2))
    e = rng.normal(size=n) * (0.7 + 0.4 * np.abs(x[:, 0]))
    eye = sparse.eye_array(n, format="csc")
    u = sparse.linalg.spsolve((eye - lam * W1).tocsc(), e)
    y = sparse.linalg.spsolve((eye - rho * W1).tocsc(), 1 + x.sum(axis=1) + u)
    return SimpleNamespace(y=y[:, None], x=x, X=np.c_[np.ones(n), x], W1=W1, W2=W2)


def standardized(matrix):
    sums = matrix.sum(axis=1, keepdims=True)
    return matrix / np.where(sums > 0, sums, 1)


def columbus_frame():
    """y, a and b, with the text g, the small integer k and a flag."""
    d, rows = load("columbus"), np.arange(49)
    frame = pd.DataFrame({"y": d.y[:, 0], "a": d.x[:, 0], "b": d.x[:, 1]})
    k = (rows * 37 % 101 + 5).astype("int8")
    return frame.assign(g=np.array(list("pqr"))[rows % 3], k=k, flag=k > 60)


def columbus_panel(periods, rho=0.0, lam=0.0, memory=0.0, serial=0.0, seed=0):
    """A long frame on Columbus's map, with last period's y in ``before``."""
    rng, W = np.random.default_rng(seed), load("columbus").W1
    lag, error = (np.linalg.inv(np.eye(49) - value * W) for value in (rho, lam))
    effects, (y, e), rows = rng.normal(size=49), np.zeros((2, 49)), []
    for t in range(-20, periods):
        x, before, e = rng.normal(size=49), y, serial * e + rng.normal(size=49)
        y = lag @ (memory * before + x + effects + error @ e)
        columns = {"unit": range(49), "year": t, "y": y, "before": before, "x": x}
        rows.append(pd.DataFrame(columns))
    return pd.concat(rows[20:], ignore_index=True)


INCOMPLETE = json.loads((Path(__file__).parent / "data/incomplete.json").read_text())
GROWTH = "np.log(gdp / emp) ~ np.log(capital / emp) + hc"


def dynamic_frame(N=24, T=6, tau=0.5, eta=-0.1, rho=0.3, lam=0.2, ma=0.0, seed=0):
    """T + 1 periods in order, with both effects and unequal variances."""
    d, rng = simulated(N), np.random.default_rng(seed)
    W1, W2 = d.W1.toarray(), d.W2.toarray()
    lag, error = (np.linalg.inv(np.eye(N) - value * W1) for value in (rho, lam))
    effects, sizes = rng.normal(size=N), rng.uniform(0.5, 1.5, N)
    y, e, rows = np.zeros(N), np.zeros(N), []
    for t in range(-20, T + 1):
        (a, b, new), before = rng.normal(size=(3, N)), e
        e = sizes * new
        mean = tau * y + eta * W1 @ y + a - b + effects + rng.normal()
        y = lag @ (mean + error @ (e + ma * before))
        rows.append(
            pd.DataFrame({"id": range(N), "year": 2000 + t, "y": y, "a": a, "b": b})
        )
    return pd.concat(rows[20:], ignore_index=True), W1, W2
