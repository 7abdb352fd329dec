"""Real maps with their regressors, and errors that follow none of our models.

The README files beside the data have their sources. The benchmarks run this module on
earlier releases too, so it imports only what those have.
"""

from functools import cache, lru_cache
from pathlib import Path
from typing import NamedTuple

import geopandas
import libpysal
import numpy as np
import pandas as pd
from scipy import linalg, sparse
from scipy.cluster.vq import kmeans2
from scipy.spatial import Delaunay, KDTree, distance

import spreg_boot
from spreg_boot._inputs.weights import WeightsReader
from spreg_boot._linalg.weights import Weights
from spreg_boot._models.layout import Layout

_EARTH = 6371.0  # its radius in km
MOBILITY = ["fracblack", "racseg", "gini", "fracsm", "fraccom15"]
# By name: the file, its coordinates, y and the regressors.
_EXAMPLES = {
    "columbus": ("columbus.shp", ["X", "Y"], "CRIME", ["INC", "HOVAL", "OPEN"]),
    "tokyo": (
        "Tokyomortality.csv",
        ["X_CENTROID", "Y_CENTROID"],
        "db2564",
        ["OCC_TEC", "OWNH", "UNEMP"],
    ),
}


def as_weights(w) -> Weights:
    """Weights that keep their tables from one sample to the next."""
    return WeightsReader(Layout(getattr(w, "sparse", w).shape[0])).only("w", w)


def _open(name: str):
    return libpysal.io.open(libpysal.examples.get_path(name))


def gal_weights(name: str) -> Weights:
    w = _open(name).read()
    w.transform = "r"
    return as_weights(w)


@cache
def example(name: str) -> tuple[np.ndarray, np.ndarray, Weights]:
    columns, links = {
        "columbus": (("CRIME", "INC", "HOVAL"), "columbus.gal"),
        "baltim": (("PRICE", "NROOM", "AGE", "SQFT"), "baltim_q.gal"),
    }[name]
    table = np.array([_open(f"{name}.dbf").by_col(column) for column in columns], float)
    return table[0], table[1:].T, gal_weights(links)


def county_columns(year: int) -> list[str]:
    return [f"{name}{year}" for name in ("RD", "PS", "UE", "DV", "MA")]


class Map(NamedTuple):
    """``x`` has standardized regressors, and ``y`` the real outcome."""

    table: pd.DataFrame
    y: np.ndarray
    x: np.ndarray
    states: np.ndarray
    neighbours: int


@cache
def table_of(name: str) -> pd.DataFrame:
    if name == "mobility":
        return spreg_boot.load_mobility()
    return pd.read_csv(Path(__file__).parent / "data" / f"{name}.csv")


def standardized(values) -> np.ndarray:
    values = np.asarray(values, dtype=float)
    return (values - values.mean(axis=0)) / values.std(axis=0)


def _example(name: str) -> Map:
    """A small map that libpysal ships, laid on the equator with its shape kept."""
    file, places, y, x = _EXAMPLES[name]
    table = geopandas.read_file(libpysal.examples.get_path(file))
    points = table[places].astype(float)
    table[["lon", "lat"]] = (points - points.mean()) / points.std().mean()
    return Map(table, standardized(table[y]), standardized(table[x]), np.zeros(0), 6)


def _states() -> Map:
    """The castle data's first year, in the order of their weights."""
    data, w = spreg_boot.load_castle()
    table = data.groupby("state").first().loc[w.id_order]
    y, x = (standardized(table[own]) for own in ("homicide", ["poverty", "l_income"]))
    return Map(table, y, x, np.arange(len(y)), 4)


@cache
def load(name: str) -> Map:
    if name == "states":
        return _states()
    if name in _EXAMPLES:
        return _example(name)
    table = table_of(name)
    y, x, state, neighbours = {
        "mobility": ("am", [MOBILITY[j] for j in (0, 2, 3, 1, 4)], "state", 6),
        "counties": ("HR90", county_columns(90), "STATE_NAME", 10),
    }[name]
    states = pd.factorize(table[state])[0]
    return Map(
        table, standardized(table[y]), standardized(table[x]), states, neighbours
    )


def row_standardized(links) -> sparse.csr_array:
    links = sparse.csr_array(links, dtype=float)
    sums = links.sum(axis=1)
    return sparse.csr_array(sparse.diags_array(1 / np.where(sums > 0, sums, 1)) @ links)


def nearest(table: pd.DataFrame, count: int) -> sparse.csr_array:
    points, n = table[["lon", "lat"]].to_numpy(), len(table)
    columns = KDTree(points).query(points, count + 1)[1][:, 1:].ravel()
    parts = np.ones(count * n), columns, np.arange(0, count * n + 1, count)
    return row_standardized(sparse.csr_array(parts, (n, n)))


def contiguity(table: pd.DataFrame) -> sparse.csr_array:
    """Of the places' Voronoi cells, less the longest 2% of links, which span gaps."""
    points = table[["lon", "lat"]].to_numpy()
    starts, columns = Delaunay(points).vertex_neighbor_vertices
    rows = np.repeat(np.arange(len(points)), np.diff(starts))
    lengths = np.linalg.norm(points[rows] - points[columns], axis=1)
    shortest = np.minimum.reduceat(lengths, starts[:-1])
    kept = lengths <= np.quantile(lengths, 0.98)
    kept |= (lengths == shortest[rows]) | (lengths == shortest[columns])
    return row_standardized(sparse.coo_array((kept * 1.0, (rows, columns))))


@cache
def weights(name: str, kind: str = "nearest"):
    """Read once, so that their tables and factors serve every sample."""
    own = load(name)
    if name == "columbus":
        return example(name)[2]
    if name == "states":
        return as_weights(spreg_boot.load_castle()[1])
    if kind == "contiguity":
        return as_weights(contiguity(own.table))
    links = nearest(own.table, own.neighbours)
    if kind == "islands":
        is_linked = sparse.diags_array(np.arange(len(own.y)) % 20 > 0, dtype=float)
        links = row_standardized(is_linked @ links @ is_linked)
    elif kind == "inverse":
        links = row_standardized(distance.squareform(1 / distance.pdist(places(name))))
    elif kind == "states":
        links = row_standardized(
            (own.states[:, None] == own.states) - np.eye(len(own.y))
        )
    return as_weights(links)


def places(name: str) -> np.ndarray:
    """Points on the globe, in km. Their chords keep every kernel positive definite."""
    lon, lat = np.radians(load(name).table[["lon", "lat"]].to_numpy()).T
    return (
        _EARTH
        * np.c_[np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    )


def _kernel(kind: str, d: np.ndarray) -> np.ndarray:
    """Matern's, with smoothness 1/2 and 3/2, and its Gaussian limit."""
    if kind == "Gaussian":
        return np.exp(-d * d / 2)
    return np.exp(-d) * (1 if kind == "exponential" else 1 + d)


@cache
def scale_for(name: str, kind: str, correlation: float) -> float:
    """The range in km at which a field has this average correlation."""
    d, low, high = distance.pdist(places(name)), 1.0, 1e4
    for _ in range(20):
        middle = np.sqrt(low * high)
        is_short = _kernel(kind, d / middle).mean() < correlation
        low, high = (middle, high) if is_short else (low, middle)
    return middle


@lru_cache(maxsize=3)
def _root(name: str, kind: str, scale: float) -> np.ndarray:
    matrix = distance.squareform(_kernel(kind, distance.pdist(places(name)) / scale))
    np.fill_diagonal(matrix, 1 + 1e-6)
    return linalg.cholesky(matrix.T, overwrite_a=True, check_finite=False).T


def field(name: str, kind: str, scale: float, rng, count: int) -> np.ndarray:
    """(n, count) Gaussian fields with a variance of one."""
    root = _root(name, kind, scale)
    return root @ rng.normal(size=(len(root), count))


def deviations(name: str) -> np.ndarray:
    """Unequal ones, which rise with the first regressor and also vary at random."""
    x = load(name).x[:, 0]
    noise = np.random.default_rng(1).normal(size=len(x))
    values = np.exp(0.35 * np.clip(x, -3, 3) + 0.25 * noise)
    return (values / np.sqrt(np.mean(values**2)))[:, None]


@cache
def areas_of(name, count, design=0):
    """Each unit's area: its state, or one of so many from k-means."""
    if count == "states":
        return load(name).states
    return kmeans2(places(name), count, minit="++", seed=design)[1]
