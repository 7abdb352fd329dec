"""Work on real data and hard likelihoods. Each case returns the call to time."""

import geopandas
import libpysal
import numpy as np
import pandas as pd
import spreg
from libpysal.graph import Graph
from scipy import sparse

import spreg_boot
from studies import maps

from . import cases

# By name: the table, y and the regressors.
REGRESSIONS = {
    "mobility on one": ("mobility", "am", maps.MOBILITY[:1]),
    "mobility on five": ("mobility", "am", maps.MOBILITY),
    **{
        f"counties, 19{year}": ("counties", f"HR{year}", maps.county_columns(year))
        for year in (60, 70, 80, 90)
    },
}


def regression(name, neighbours):
    source, y, x = REGRESSIONS[name]
    table = maps.table_of(source)
    return table[y].to_numpy(), table[x].to_numpy(), maps.nearest(table, neighbours)


def _data(name, neighbours, outcome):
    """``outcome`` is "real", "shuffled", or a pair (rho, lam) to simulate from."""
    if name in REGRESSIONS:
        y, x, W = regression(name, neighbours)
    else:
        W = cases.nearest_neighbours(name)
        y, x = cases.sample(W)
    rng = np.random.default_rng(0)
    if outcome in ("real", "shuffled"):
        return y if outcome == "real" else rng.permutation(y), x, W
    A, B = ((sparse.eye_array(len(x)) - value * W).tocsc() for value in outcome)
    u = sparse.linalg.spsolve(B, rng.normal(size=len(x)))
    return sparse.linalg.spsolve(A, (x / x.std(axis=0)).sum(axis=1) + u), x, W


def default_diagnostics(*data):
    y, x, W = _data(*data)
    ols = spreg.OLS(y, x, nonspat_diag=False)
    return lambda: spreg_boot.diagnostics(ols, W, seed=0)


def with_areas(call, areas, name, neighbours, outcome):
    """``compare`` or the default ``diagnostics``, with these areas' dummies if any."""
    y, x, W = _data(name, neighbours, outcome)
    if areas:
        labels = maps.areas_of(REGRESSIONS[name][0], areas)
        x = np.c_[x, pd.get_dummies(labels, drop_first=True)]
    ols = spreg.OLS(y, x, nonspat_diag=False)
    return lambda: getattr(spreg_boot, call)(ols, W, seed=0)


def het_after_sarar(*data):
    y, x, W = _data(*data)
    return cases.tests_of(spreg_boot.ML_SARAR(y, x, W), W, forms="het")


def durbin_bootstrap(has_error, *data):
    """Of GNS, or without the error term of SDM."""
    y, x, W = _data(*data)
    model = spreg_boot.ML_SARAR(y, x, W, W if has_error else [], slx_lags=1)
    return lambda: spreg_boot.bootstrap(model, B=199, seed=0)


def _baltimore():
    """211 house prices, with three weights."""
    frame = geopandas.read_file(libpysal.examples.get_path("baltim.shp"))
    first = Graph.build_triangulation(frame)
    graphs = first, first.higher_order(2), Graph.build_knn(frame, k=6)
    x = frame[["NROOM", "NBATH", "AGE", "LOTSZ", "SQFT"]]
    return np.log(frame["PRICE"]), x, [w.transform("r") for w in graphs]


def higher_order(call, estimator, p, q, **options):
    """A call on one core after a model of these orders. Tests add one more matrix."""
    y, x, w = _baltimore()
    model = getattr(spreg_boot, estimator)(y, x, w[:p], w[:q])
    options |= {"seed": 0, "n_jobs": 1}
    if call == "bootstrap":
        return lambda: spreg_boot.bootstrap(model, **options)
    if call == "interval":
        return lambda: spreg_boot.confidence_interval(
            model, w[:p], "rho", index=0, **options
        )
    return lambda: spreg_boot.diagnostics(model, w[: max(p, q) + 1], **options)
