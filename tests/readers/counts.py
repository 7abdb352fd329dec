"""North Carolina's infant deaths, and a count panel, for the tests of GLMs."""

from functools import cache

import geopandas
import libpysal
import numpy as np

from .fits import castle


@cache
def _carolina():
    table = geopandas.read_file(libpysal.examples.get_path("sids2.shp"))
    w = libpysal.graph.Graph.build_contiguity(table).transform("r")
    data = table[["SID74", "BIR74"]].set_axis(["deaths", "births"], axis=1)
    data["nonwhite"] = table["NWBIR74"] / table["BIR74"]
    data["high"] = 1.0 * (data["deaths"] / data["births"] > 0.002)
    return data, w


def carolina():
    data, w = _carolina()
    return data.copy(), w


def count_panel():
    data, w = castle()
    rng = np.random.default_rng(0)
    data["x"] = rng.normal(size=len(data))
    data["count"] = rng.poisson(data["homicide"] * np.exp(0.3 * data["x"]))
    data["event"] = 1 * (0.8 * data["x"] + rng.logistic(size=len(data)) > 0)
    return data, w
