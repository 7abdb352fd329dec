"""Panels with holes, on the countries' map, and clusters on the two shared maps."""

from functools import cache
from itertools import product

import numpy as np
import pandas as pd

import spreg_boot

from . import maps
from .replay import witness
from .results import Study, mean, rate, rejected
from .runner import Cell

_TESTS = ("lml", "lme", "sarma", "lmwx", "spillovers")


@cache
def _countries(step):
    data, w = spreg_boot.load_countries(step)
    seen = pd.crosstab(data["iso"], data["year"]).to_numpy() > 0
    return w.sparse.toarray(), seen


def _panel(rng, step, holes, model, value, errors):
    """x is smooth in space, persistent and trending. The slope is 1."""
    W, seen = _countries(step)
    (N, T), eye = seen.shape, np.eye(len(W))
    if holes == "random":
        seen = rng.random(seen.shape) > 0.15
    elif holes == "none":
        seen = np.ones_like(seen)
    smooth = np.linalg.solve(eye - 0.8 * W, rng.normal(size=(N, T + 2))) / 2
    x = smooth[:, :1] + (1 + smooth[:, 1:2]) * np.linspace(0, 2, T)
    x += smooth[:, 2:].cumsum(axis=1) * np.sqrt(3 / T)
    e = rng.normal(size=(N, T))
    if errors == "serial, unequal":
        for t in range(1, T):
            e[:, t] = 0.6 * e[:, t - 1] + 0.8 * e[:, t]
        e *= np.exp(0.3 * smooth[:, :1] + 0.3 * rng.normal(size=(N, 1)))
    spread = np.linalg.inv(eye - value * W)
    y = x + 2 * rng.normal(size=(N, 1)) + rng.normal(size=T)
    y = y + spread @ e if model == "error" else spread @ (y + e)
    unit, time = np.nonzero(seen)
    return (y[seen], x[seen]), W, {"unit": unit, "time": time, "effects": "both"}


def with_holes(_, rng, count, step, holes, model, value, errors):
    """The slope and the spatial parameter, and whether three intervals cover."""
    rows = []
    for _ in range(count):
        data, W, options = _panel(rng, step, holes, model, value, errors)
        weights = ([], W) if model == "error" else (W, [])
        fit = spreg_boot.ML_SARAR(*data, *weights, robust="classic", **options)
        truth = np.array([1, value, 1 if model == "error" else 1 / (1 - value)])
        ends = fit.conf_int()
        wald = (ends["lower"] <= truth[:2]) & (truth[:2] <= ends["upper"])
        covers = np.full(3, np.nan)
        if errors != "independent":
            boot = spreg_boot.bootstrap(fit, B=199, seed=rng, n_jobs=1)
            ends = pd.concat([boot.to_frame(), boot.impacts()[-1:]])[["lower", "upper"]]
            covers = (ends["lower"] <= truth) & (truth <= ends["upper"])
            witness(ends)
        rows.append([*fit.betas[:, 0], *wald, *covers])
    return rows


def _recovery(found, *key):
    slope, spatial, *covers = found.rows.T
    yield mean("slope", slope, target=1)
    yield mean("spatial parameter", spatial, target=key[3])
    names = "slope, Wald", "spatial, Wald", "slope", "spatial", "total impact"
    for name, own in zip(names, covers, strict=True):
        is_valid = key[4] == "independent" or "Wald" not in name
        if np.isfinite(own).any():
            yield rate(f"covers: {name}", own, target=95 if is_valid else None)


def cost_of_holes(_, rng, count, model, share):
    """Standard errors with this share of holes, over those of the complete panel."""
    rows = []
    for _ in range(count):
        (y, x), W, own = _panel(rng, 5, "none", model, 0.4, "independent")
        weights = ([], W) if model == "error" else (W, [])
        holed = np.where(rng.random(len(y)) < share, np.nan, y)
        own["robust"] = "classic"
        fits = [
            spreg_boot.ML_SARAR(values, x, *weights, missing="unobserved", **own)
            for values in (holed, y)
        ]
        rows.append(fits[0].std_err / fits[1].std_err)
    return rows


def _cost(found, *_):
    for name, own in zip(("slope", "spatial parameter"), found.rows.T, strict=True):
        yield mean(name, own)


def tests_with_holes(_, rng, count, step, holes, model, value):
    rows = []
    for _ in range(count):
        data, W, options = _panel(rng, step, holes, model, value, "serial, unequal")
        fit = spreg_boot.ML_SARAR(*data, [], **options)
        found = spreg_boot.diagnostics(
            fit, W, 99, tests=_TESTS, forms="het", seed=rng, n_jobs=1
        )
        slope = spreg_boot.bootstrap(fit, W, 99, seed=rng, n_jobs=1).to_frame().iloc[0]
        witness(found.to_frame()["statistic"], slope)
        misses = not slope["lower"] <= 1 <= slope["upper"]
        rows.append([*(found[test].p_bootstrap for test in _TESTS), misses])
    return rows


def _rejections(found, *key):
    model, value = key[2:]
    for test, own in zip(_TESTS, found.rows.T, strict=False):
        is_null = not value or (model, test) == ("error", "spillovers")
        yield rate(test, rejected(own), target=5 if is_null else None)
    if model == "error":
        yield rate("slope's interval misses", found.rows[:, -1], target=5)


def clustered(_, rng, count, name, weighted, truth):
    """Half of the errors' variance is a state's: its own shock, or its own slope."""
    own, w = maps.load(name), maps.weights(name)
    x, states, rows = own.x[:, :3], own.states, []
    d = own.table["PO90"].to_numpy(float) if weighted else None
    noise = 1 if d is None else np.sqrt(np.median(d) / d)
    spread = np.linalg.inv(np.eye(w.n) - 0.4 * w.dense) if truth == "lam 0.4" else None
    for _ in range(count):
        shared = rng.normal(size=states.max() + 1)[states]
        e = noise * rng.normal(size=w.n)
        y = shared * (x[:, 0] if truth == "state slopes" else 1)
        y = y + x[:, 1] + (e if spread is None else spread @ e)
        options = {"cluster": states, "seed": rng, "n_jobs": 1}
        fit = spreg_boot.ML_SARAR(y, x, [], case_weights=d)
        found = spreg_boot.diagnostics(fit, w, 199, tests=_TESTS, **options)
        error = spreg_boot.ML_SARAR(y, x, [], w, case_weights=d)
        tables = [
            spreg_boot.bootstrap(m, B=199, **options).to_frame() for m in (fit, error)
        ]
        witness(found.to_frame()["statistic"], *(table["upper"] for table in tables))
        slopes = [table["p_bootstrap"].iloc[j] for table in tables for j in (1, 3)]
        rows.append([*(found[test].p_bootstrap for test in _TESTS), *slopes])
    return rows


def _clustered(found, *key):
    slopes = product(("least squares", "error model"), ("first", "third"))
    names = *_TESTS, *(f"{which} slope, {model}" for model, which in slopes)
    for name, own in zip(names, found.rows.T, strict=True):
        is_null = key[2] != "lam 0.4"
        yield rate(name, rejected(own), target=5 if is_null else None)


_ALLOWING = ("both", "clusters", "weights")


def clusters_and_weights(_, rng, count, name, truth):
    """(samples, [p-value, length] for each of _ALLOWING and of two null slopes)."""
    own, w, rows = maps.load(name), maps.weights(name), []
    scale = maps.scale_for(name, "exponential", 0.03)
    fields = maps.field(name, "exponential", scale, rng, 2 * count).T
    for field, placebo in zip(fields[:count], fields[count:], strict=True):
        shocks = rng.normal(size=own.states.max() + 1)[own.states]
        shared = {"states": shocks, "field": field, "both": (shocks + field) / 2**0.5}
        y = shared.get(truth, 0) + rng.normal(size=w.n)
        fit, row = spreg_boot.ML_SARAR(y, np.c_[own.x[:, 0], placebo], []), []
        for given in ((w, own.states), (None, own.states), (w, None)):
            table = spreg_boot.bootstrap(
                fit, given[0], 199, cluster=given[1], seed=rng, n_jobs=1, attach=False
            ).to_frame()[1:]
            row += [table["p_bootstrap"], table["upper"] - table["lower"]]
        rows.append(np.ravel(row))
    return rows


def _allowing(found, *_):
    values = found.rows.reshape(-1, len(_ALLOWING), 2, 2).transpose(1, 3, 2, 0)
    for allowing, slopes in zip(_ALLOWING, values, strict=True):
        for slope, (p, length) in zip(("real", "smooth"), slopes, strict=True):
            labels = {"allowing": allowing, "regressor": slope}
            target = 5 if allowing == "both" else None
            yield rate("rejects", rejected(p), target=target, **labels)
            yield mean("length", length, **labels)


def weighted_ols(_, rng, count, share):
    """A field, and noise whose variance falls with the population."""
    own, w, rows = maps.load("counties"), maps.weights("counties"), []
    d, scale = (
        own.table["PO90"].to_numpy(float),
        maps.scale_for("counties", "exponential", 0.03),
    )
    for field in maps.field("counties", "exponential", scale, rng, count).T:
        noise = rng.normal(size=w.n) * np.sqrt(np.median(d) / d)
        y = np.sqrt(share) * field + np.sqrt(1 - share) * noise
        fit = spreg_boot.ML_SARAR(y, own.x[:, :3], [], case_weights=d)
        options = {"seed": rng, "n_jobs": 1}
        table = spreg_boot.bootstrap(fit, w, 199, **options).to_frame()
        found = spreg_boot.diagnostics(fit, w, 99, tests="spillovers", **options)
        witness(table["upper"])
        rows.append([*table["p_bootstrap"].iloc[1:], found.spillovers[1]])
    return rows


def _weighted(found, *_):
    names = "first slope", "second slope", "third slope", "spillovers"
    for name, own in zip(names, found.rows.T, strict=True):
        yield rate(name, rejected(own), target=5)


_HOLES = ("countries", "random")
_PANEL = (
    "136 countries with 5 nearest neighbours, in steps of so many years, with both "
    "effects. The holes are the countries' own, or 15% at random. x is smooth in space "
    "and trends. Errors are independent, or have a serial correlation of 0.6 and "
    "lognormal variances that go with x."
)
STUDIES = {
    "holes": Study(
        f"{_PANEL} Intervals are those of bootstrap with B = 199, unless they are "
        "Wald's with robust='classic'.",
        ("step", "holes", "model", "dependence", "errors"),
        [
            Cell(with_holes, (5, *key), 200 if key[-1] == "independent" else 1000)
            for key in product(
                _HOLES, ("lag", "error"), (0.4, 0.7), ("independent", "serial, unequal")
            )
        ]
        + [
            Cell(with_holes, (1, "countries", model, 0.7, "serial, unequal"), 400)
            for model in ("lag", "error")
        ],
        _recovery,
    ),
    "cost_of_holes": Study(
        "Classic standard errors when this share of the cells is absent at random, as "
        "a ratio to those of the complete panel: 136 countries with 5 nearest "
        "neighbours in 12 periods, with both effects, independent errors and a "
        "parameter of 0.4.",
        ("model", "share"),
        [
            Cell(cost_of_holes, key, 50)
            for key in product(("lag", "error"), (0.05, 0.15, 0.3))
        ],
        _cost,
    ),
    "tests_with_holes": Study(
        f"{_PANEL} Here they have both. The het tests at 5% after a plain fit, and the "
        "95% interval of bootstrap(fit, w), with B = 99.",
        ("step", "holes", "model", "dependence"),
        [
            Cell(tests_with_holes, (5, holes, *truth), samples)
            for holes in _HOLES
            for *truth, samples in (
                ("error", 0, 600),
                ("error", 0.6, 400),
                ("lag", 0.2, 100),
            )
        ],
        _rejections,
    ),
    "clusters": Study(
        "Tests at 5% with states as clusters and B = 199, on three real regressors of "
        "which the first and third have no effect. Weighted counties have their "
        "population as case weights, and noise to match.",
        ("map", "weighted", "truth"),
        [
            Cell(clustered, (*own, truth), 200 if truth == "lam 0.4" else 1000)
            for own in (("mobility", False), ("counties", False), ("counties", True))
            for truth in ("state shocks", "state slopes", "lam 0.4")
        ],
        _clustered,
    ),
    "clusters_and_weights": Study(
        "Rejections of a true zero slope at 5%, and the length of its 95% interval, "
        "from bootstrap with B = 199 and the states as clusters, the weights, or both. "
        "One regressor is real, and the other a field. Unless the errors are "
        "independent, half of their variance is the states' shocks, a field that "
        "crosses their borders, or both in equal parts. Fields have a mean correlation "
        "of 0.03.",
        ("map", "errors"),
        [
            Cell(clusters_and_weights, (name, truth), samples)
            for name, samples in (("mobility", 300), ("counties", 150))
            for truth in ("independent", "states", "field", "both")
        ],
        _allowing,
    ),
    "weighted_ols": Study(
        "Tests at 5% after least squares on the counties, weighted by population: "
        "bootstrap(fit, w) with B = 199, and the test for spillovers with B = 99. This "
        "share of the median county's variance is a field with a mean correlation of "
        "0.03.",
        ("share",),
        [Cell(weighted_ols, (share,), 200) for share in (0, 0.2, 0.7)],
        _weighted,
    ),
}
