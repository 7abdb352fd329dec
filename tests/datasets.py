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
