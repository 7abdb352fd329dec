"""Tests and intervals after absorbed effects, two stages, and several rows in a unit.

A fit is given to the package as its readers would give it, which saves pyfixest's time.
The tests of the readers hold the two to the same numbers.
"""

from dataclasses import replace
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.cluster.vq import kmeans2
from scipy.spatial import distance

import spreg_boot
from spreg_boot._fitted.absorbed import of_cells, with_effects
from spreg_boot._fitted.problem import read_problem
from spreg_boot._linalg.projection import Projection, indicators
from spreg_boot._readers.reading import READERS, read_null
from spreg_boot._readers.working import WorkingRegression

from . import designs, maps
from .results import Study, mean, rate, rejected
from .runner import Cell

B = 99
# Equal tails reach 5% only if B + 1 is a multiple of 40. With 99 the level is 4%.
TWO_SIDED_B = 79
# A cell's five designs take these fields in turn, each with its average correlation.
FIELDS = [
    ("exponential", 0.01),
    ("exponential", 0.03),
    ("exponential", 0.10),
    ("Matern", 0.03),
    ("Gaussian", 0.01),
]
# Conley's cutoffs, as the share of all pairs of units that lie within them.
CUTOFFS = (0.03, 0.15)
METHODS = ("ours", "clustered", "Conley, near", "Conley, far")
# How many areas are many, some and few, and how many periods a panel has.
_COUNTS = {
    "mobility": (115, 40, 12, 4),
    "counties": (170, 40, 12, 3),
    "tokyo": (52, 30, 8, 4),
    "states": (16, 9, 4, 11),
}


class Rows(NamedTuple):
    """A design. ``area`` has the clusters that a user of other packages would take."""

    unit: np.ndarray
    time: np.ndarray | None
    effects: dict[str, np.ndarray]
    area: np.ndarray
    dummies: np.ndarray


def _areas(name, count, rng):
    codes = kmeans2(maps.places(name), count, minit="++", seed=rng)[1]
    return pd.factorize(codes)[0]


@cache
def rows_of(name, kind, design) -> Rows:
    """The states are a panel in every design, since 48 rows would be too few."""
    rng, N = np.random.default_rng(design), len(maps.places(name))
    many, some, few, periods = _COUNTS[name]
    is_panel = name == "states" or kind == "region by year"
    time, unit = np.divmod(np.arange(N * (periods if is_panel else 1)), N)
    if kind.startswith("several rows"):
        more = rng.choice(len(unit), 5 * len(unit), p=rng.dirichlet([2] * len(unit)))
        time, unit = (np.r_[own, own[more]] for own in (time, unit))
    effects = {"year": time} if is_panel else {}
    count = {"some areas": some, "few areas": few, "region by year": some}.get(kind)
    if "many areas" in kind or (name, kind) == ("counties", "region by year"):
        count = many
    area = unit if count is None else _areas(name, count, rng)[unit]
    if kind == "region by year":
        effects = {"unit": unit, "region^year": area * periods + time}
    elif count:
        effects["area"] = area
    elif kind in ("random categories", "several rows"):
        effects["kind"] = pd.factorize(rng.integers(many, size=len(unit)))[0]
    dummies = np.ones((len(unit), 0 if effects else 1))
    if "dummies" in kind:
        dummies = indicators(effects.pop("area")).toarray()[:, len(effects) :]
    return Rows(unit, time if is_panel else None, effects, area, dummies)


def _fields(name, rows, kernel, rng):
    """One for each period, which follow an AR(1) of 0.5. A cell's rows share theirs."""
    periods = 1 if rows.time is None else rows.time.max() + 1
    own = maps.field(name, kernel[0], maps.scale_for(name, *kernel), rng, periods)
    for t in range(1, periods):
        own[:, t] = 0.5 * own[:, t - 1] + np.sqrt(0.75) * own[:, t]
    values = own[rows.unit, 0 if rows.time is None else rows.time]
    return values + (len(values) > own.size) * rng.normal(size=len(values))


class Stated(NamedTuple):
    """A fit that is its working regression, which spares a package's time."""

    working: WorkingRegression


READERS["studies"] = lambda model, _: model.working


class Fit(NamedTuple):
    model: Stated
    slope: float
    scores: np.ndarray  # each row's share of the slope's error


def _fitted(rows, y, x, instrument=None) -> Fit:
    """Of y on the design's dummies and x, whose last column has the slope."""
    x = np.column_stack([rows.dummies, x])
    centre = Projection(list(rows.effects.values()), np.ones(len(y))).centre
    within = z = centre(x)
    if instrument is not None:
        z = np.column_stack([within[:, :-1], centre(instrument)])
    loadings = np.linalg.solve(z.T @ within, z.T)
    beta = loadings @ y
    working = WorkingRegression(
        name="simulation",
        name_y="y",
        names=[f"x{j}" for j in range(x.shape[1])],
        beta=beta,
        y=y,
        x=x,
        effects=rows.effects,
        kept=np.ones(len(y), dtype=bool),
        unit=pd.Series(rows.unit),
        time=None if rows.time is None else pd.Series(rows.time),
        endogenous=int(instrument is not None),
        instruments=None if instrument is None else instrument[:, None],
    )
    return Fit(Stated(working), beta[-1], loadings[-1] * (centre(y) - within @ beta))


def _p_values(name, fit, tests, rng):
    found = spreg_boot.diagnostics(
        fit.model,
        maps.weights(name),
        B,
        tests=tests,
        forms="het",
        seed=rng,
        n_jobs=1,
        attach=False,
    )
    return [found[test, "het"].p_bootstrap for test in tests]


def _problem(name, fit):
    """As ``diagnostics`` reads a fit."""
    fitted = of_cells(read_null(fit.model))
    fitted, problem = read_problem(fitted, maps.weights(name), None)
    return with_effects(fitted.data, problem)


def levels(design, rng, count, name, kind):
    """(samples, [lme, lml]). A chunk keeps its regressors, and is read only once."""
    rows, found = rows_of(name, kind, design), []
    variances = np.exp(np.random.default_rng(design).normal(size=rows.unit.max() + 1))
    x = np.column_stack([_fields(name, rows, FIELDS[1], rng) for _ in range(2)])
    first = _problem(name, _fitted(rows, rng.normal(size=len(x)), x))
    for _ in range(count):
        y = x.sum(axis=1) + np.sqrt(variances[rows.unit]) * rng.normal(size=len(x))
        for codes in rows.effects.values():
            y += rng.normal(size=codes.max() + 1)[codes]
        y += rows.dummies @ rng.normal(size=rows.dummies.shape[1])
        if kind.startswith("several rows"):  # whose draws need the rows' residuals
            y += rng.normal(size=len(variances))[rows.unit]
            problem = _problem(name, _fitted(rows, y, x))
        else:
            problem = replace(first, y=(layout := first.layout).transform(y))
            if layout.absorbs:
                layout = layout.fitted_to(first.design, problem.y, np.c_[x, y])
                problem = replace(problem, layout=layout)
        seed, pairs = int(rng.integers(2**32)), [("lme", "het"), ("lml", "het")]
        tests = designs.rows_of(problem, problem.y, pairs, TWO_SIDED_B, seed)
        found.append([row.p_bootstrap for row in tests])
    return found


@cache
def _kernels(name):
    """Bartlett's, at each cutoff."""
    pairs = distance.pdist(maps.places(name))
    reaches = np.quantile(pairs, CUTOFFS)
    return [np.maximum(1 - distance.squareform(pairs) / own, 0) for own in reaches]


def _rivals(name, rows, fit):
    """The half lengths of clustered and of Conley's intervals."""
    by_area, by_unit = (np.bincount(own, fit.scores) for own in (rows.area, rows.unit))
    variances = [by_area @ by_area * len(by_area) / (len(by_area) - 1)]
    variances += [max(by_unit @ kernel @ by_unit, 0) for kernel in _kernels(name)]
    return 1.96 * np.sqrt(variances)


def intervals(design, rng, count, name, kind, errors):
    """(samples, [the two ends by each of METHODS, the p-value for spillovers]).

    The ends are counted from the true slope.
    """
    rows, found = rows_of(name, kind, design), []
    for _ in range(count):
        x, u, v = (_fields(name, rows, FIELDS[design], rng) for _ in range(3))
        if errors == "independent":
            u = rng.normal(size=len(u))
        u *= maps.deviations(name)[rows.unit, 0]
        instrument, p = None, np.nan
        if kind.startswith("two stages"):
            instrument, x = x, x + 0.3 * (u + v)
        fit = _fitted(rows, x + u, x, instrument)
        if instrument is None and errors == "fields":
            (p,) = _p_values(name, fit, ["spillovers"], rng)
        boot = spreg_boot.bootstrap(
            fit.model, maps.weights(name), 2 * B + 1, seed=rng, n_jobs=1, attach=False
        )
        theirs = fit.slope + np.outer(_rivals(name, rows, fit), [-1, 1])
        found.append([*np.r_[boot.conf_int().to_numpy()[-1], theirs.ravel()] - 1, p])
    return found


def _level_measures(found, *_):
    for test, p in zip(("lme", "lml"), found.rows.T, strict=True):
        yield rate("rejects", rejected(p), target=5, test=test)


def _interval_measures(found, _name, kind, errors):
    ends = found.rows[:, :-1].reshape(-1, len(METHODS), 2)
    for method, (lower, upper) in zip(METHODS, ends.transpose(1, 2, 0), strict=True):
        misses = np.where(np.isnan(lower), np.nan, (lower > 0) | (upper < 0))
        yield rate(
            "rejects", misses, target=5 if method == "ours" else None, method=method
        )
        yield mean("length", upper - lower, method=method)
    if errors == "fields" and not kind.startswith("two stages"):
        p = found.rows[:, -1]
        yield rate("rejects", rejected(p), target=5, method="test for spillovers")


_MAPS = (
    "The maps are 693 commuting zones, 1,673 counties, the 48 states in 11 periods, "
    "and Tokyo's 262 municipalities, which had no part in the count of many areas. "
    "Areas are k-means clusters of the units. Many are 115, 170, 16 and 52 of them, "
    "some are 40, 40, 9 and 30, and few are 12, 12, 4 and 8. Random categories are as "
    "many as many areas. Region by year has unit effects too, and some areas (the "
    "counties: many) in 4, 3, 11 and 4 periods. Several rows are six in a cell on "
    "average, with random categories. The states always have year effects."
)
_EFFECTS = ("many areas", "few areas", "random categories", "region by year")
_BOTH = [
    *product(("mobility", "states", "counties"), _EFFECTS),
    ("mobility", "several rows"),
    ("tokyo", "many areas"),
    ("tokyo", "some areas"),
]
STUDIES = {
    "absorbed_tests": Study(
        "Rejections of a true null at 5% by the het form with B = 79, after fixed "
        f"effects. Variances are lognormal, and regressors are fields. {_MAPS}",
        ("map", "design"),
        [
            *(Cell(levels, key, 600, 40) for key in _BOTH),
            *(
                Cell(levels, (name, "many areas as dummies"), 400, 40)
                for name in _COUNTS
            ),
        ],
        _level_measures,
    ),
    "absorbed_intervals": Study(
        "Rejections of a true slope at 5% and the length of its 95% interval, and "
        "rejections by the test for spillovers. The regressor and the errors are "
        "independent fields, and the errors have unequal variances. A fifth of the "
        "samples each have exponential fields with average correlations of 0.01, 0.03 "
        "and 0.10, Matern fields with 0.03 and Gaussian ones with 0.01. In a panel the "
        "fields follow an AR(1) of 0.5, and several rows add noise of that variance. "
        "Ours is bootstrap with its defaults and B = 199. Clusters are the areas if "
        "they have effects, and else the units. Conley's errors have Bartlett kernels "
        "that reach 3% and 15% of all pairs of units, and any serial correlation. "
        f"{_MAPS}",
        ("map", "design", "errors"),
        [
            *(
                Cell(intervals, (*key, "fields"), 400, 40)
                for key in [*_BOTH, ("mobility", "two stages")]
            ),
            Cell(intervals, ("mobility", "many areas", "independent"), 400, 40),
        ],
        _interval_measures,
    ),
}
