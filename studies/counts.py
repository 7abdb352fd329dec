"""The tests and the intervals after counts and binary outcomes."""

from functools import cache
from itertools import product
from typing import NamedTuple

import geopandas
import libpysal
import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import linalg, special
from scipy.spatial import distance

import spreg_boot

from . import maps
from .maps import as_weights
from .replay import witness
from .results import Study, rate, rejected
from .runner import Cell

MAPS = ("states", "carolina", "counties", "georgia")
SLOPES = np.array([0.3, -0.2])
TRUTHS = (
    "Poisson",
    "rare counts",
    "negative binomial",
    "unequal lognormal",
    "zero-inflated",
    "clumped",
    "underdispersed",
    "continuous",
    "binary",
    "rare binary",
)
B = 79
_LOGIT_PERIODS = {f"logit in {periods} periods": periods for periods in (5, 8, 20)}


class Map(NamedTuple):
    """``x`` has two standardized regressors, and ``sizes`` a mean of one."""

    x: np.ndarray
    sizes: np.ndarray
    points: np.ndarray
    w: object


def _example(file):
    return geopandas.read_file(libpysal.examples.get_path(file))


@cache
def load(name):
    if name == "states":
        table = spreg_boot.load_castle()[0].query("year == 2010")
        x, sizes = table[["poverty", "unemployrt"]], table["population"]
    elif name == "counties":
        table = maps.table_of(name)
        x, sizes = table[["RD90", "DV90"]], table["PO90"]
    elif name == "carolina":
        table = _example("sids2.shp")
        table["lon"], table["lat"] = table.centroid.get_coordinates().to_numpy().T
        x, sizes = np.c_[table["NWR74"], np.log(table["BIR79"])], table["BIR74"]
    else:
        table = _example("GData_utm.csv").astype(float)
        table["lon"], table["lat"] = table["Longitud"], table["Latitude"]
        x, sizes = table[["PctPov", "PctBlack"]], table["TotPop90"]
    links = maps.nearest(table, 10) if name == "counties" else maps.contiguity(table)
    points = table[["lon", "lat"]].to_numpy()
    return Map(
        maps.standardized(x), np.array(sizes / sizes.mean()), points, as_weights(links)
    )


def outcome(truth, index, own, rng):
    """y, for this index. Each kind of count has the same mean, but for rare ones."""
    if "binary" in truth:
        chances = special.expit(2 * index - 2 * ("rare" in truth))
        return 1.0 * (rng.random(index.shape) < chances)
    mean = (0.5 if "rare" in truth else 30) * own.sizes * np.exp(index)
    if truth == "negative binomial":
        mean *= rng.gamma(4, 1 / 4, mean.shape)
    elif truth == "unequal lognormal":
        deviations = 0.4 * np.exp(0.35 * np.clip(own.x[:, 0], -3, 3))
        mean *= rng.lognormal(-(deviations**2) / 2, deviations, mean.shape)
    elif truth == "zero-inflated":
        mean *= (rng.random(mean.shape) < 0.75) / 0.75
    elif truth == "clumped":
        return rng.poisson(3 * rng.poisson(mean / 3))
    elif truth == "underdispersed":
        trials = np.ceil(1.5 * mean).astype(int)
        return rng.binomial(trials, mean / trials)
    elif truth == "continuous":
        return mean * rng.gamma(2, 1 / 2, mean.shape)
    return rng.poisson(mean)


def fitted(truth, y, x, own):
    """The model that a user would fit first: a logit, or Poisson's with exposure."""
    x = np.column_stack([np.ones(len(y)), x])
    if "binary" in truth:
        return sm.GLM(y, x, sm.families.Binomial()).fit()
    return sm.GLM(y, x, sm.families.Poisson(), exposure=own.sizes).fit()


def _accepted(sample, count):
    """So many rows, each with the number of samples that were refused before it."""
    rows, refused = [], 0
    while len(rows) < count:
        try:
            rows.append([*sample(), refused])
            refused = 0
        except spreg_boot.UnsupportedModelError:
            refused += 1
    return rows


def _refusals(rows):
    refused = np.r_[np.zeros(len(rows)), np.ones(int(rows[:, -1].sum()))]
    return rate("refused", refused)


def moran(w, residuals, rng):
    """The two-sided p-value of Moran's permutation test."""
    z = residuals - residuals.mean()
    z = np.column_stack([z, rng.permuted(np.tile(z[:, None], B), axis=0)])
    values = (z * (w @ z)).sum(axis=0)
    return 2 * min(np.mean(values >= values[0]), np.mean(values <= values[0]))


@cache
def _filter(name):
    """From independent shocks to errors with lam = 0.6, and a mean variance of one."""
    matrix = linalg.inv(np.eye(load(name).w.n) - 0.6 * load(name).w.dense)
    return matrix / np.sqrt(np.square(matrix).sum(axis=1).mean())


def tests(_, rng, count, name, truth, dependence):
    """(samples, p-values): lme, lmwx, lme by the normal law, and Moran's on two."""
    own = load(name)

    def sample():
        index = own.x @ SLOPES
        if dependence == "error":
            index += 0.5 * _filter(name) @ rng.normal(size=len(index))
        elif dependence == "WX":
            index += 0.3 * (own.w @ own.x[:, 0])
        fit = fitted(truth, outcome(truth, index, own, rng), own.x, own)
        found = spreg_boot.diagnostics(
            fit, own.w, B, tests=["lme", "lmwx"], seed=rng, n_jobs=1
        )
        return (
            found["lme"].p_bootstrap,
            found["lmwx"].p_bootstrap,
            found["lme"].p_asymptotic,
            moran(own.w, fit.resid_pearson, rng),
            moran(own.w, fit.resid_response, rng),
        )

    return _accepted(sample, count)


def _test_measures(found, _, __, dependence):
    error, wx, normal, pearson, raw = rejected(found.rows[:, :-1]).T
    target = 5 if dependence == "none" else None
    yield rate("lme", error, target=target)
    yield rate("lmwx", wx, target=target)
    yield rate("lme by the normal law", normal)
    yield rate("Moran, Pearson residuals", pearson)
    yield rate("Moran, raw residuals", raw)
    yield _refusals(found.rows)


@cache
def _field_root(name):
    """Of an exponential field whose range is a tenth of the mean distance."""
    distances = distance.pdist(load(name).points)
    matrix = distance.squareform(np.exp(-10 * distances / distances.mean()))
    return linalg.cholesky(matrix + np.eye(len(matrix)), lower=True)


def _field(name, rng, periods=1):
    """(periods, units), with a variance of one and a serial correlation of 0.6."""
    fields = rng.normal(size=(periods, load(name).w.n)) @ _field_root(name).T
    for period in range(1, periods):
        fields[period] = 0.6 * fields[period - 1] + 0.8 * fields[period]
    return fields


def _claims(fit, w, rng, slope=0, **places):
    """The p-values of the last regressor's interval, and of the test for spillovers."""
    options = {"seed": rng, "n_jobs": 1, **places}
    interval = spreg_boot.bootstrap(fit, w, 199, **options).to_frame().iloc[-1]
    test = spreg_boot.diagnostics(fit, w, B, tests="spillovers", **options)
    witness(interval["lower"], interval["upper"])
    is_missed = not interval["lower"] <= slope <= interval["upper"]
    return 1.0 - is_missed, test["spillovers"].p_bootstrap


def fields(_, rng, count, name, truth):
    """(samples, p-values): ours, and the placebo's by the fit's two covariances."""
    own = load(name)

    def sample():
        index = own.x @ SLOPES + 0.5 * _field(name, rng)[0]
        x = np.column_stack([own.x, _field(name, rng)[0]])
        fit = fitted(truth, outcome(truth, index, own, rng), x, own)
        robust = fit.model.fit(fit.params, cov_type="HC0")
        return *_claims(fit, own.w, rng), fit.pvalues[-1], robust.pvalues[-1]

    return _accepted(sample, count)


def panel_fields(_, rng, count, __, truth):
    """The same for the states in 11 years. Its sandwich is clustered by state."""
    import pyfixest

    own, frame = load("states"), spreg_boot.load_castle()[0]
    frame = frame.sort_values("year", kind="stable", ignore_index=True)
    frame["x"] = maps.standardized(frame["unemployrt"])
    frame["unit"] = np.tile(np.arange(own.w.n), 11)

    def sample():
        index = 0.3 * frame["x"].to_numpy().reshape(11, -1)
        index += 0.5 * _field("states", rng, 11)
        frame["y"] = outcome(truth, index, own, rng).ravel()
        frame["placebo"] = _field("states", rng, 11).ravel()
        formula = "y ~ x + placebo | unit + year"
        fit = pyfixest.fepois(formula, frame, vcov="iid")
        ours = _claims(fit, own.w, rng, unit="unit", time="year")
        default = fit.pvalue().iloc[-1]
        return *ours, default, fit.vcov({"CRV1": "unit"}).pvalue().iloc[-1]

    return _accepted(sample, count)


def panel_logits(_, rng, count, name, truth):
    """The same for a true slope of one, which the effects of a short panel inflate."""
    import pyfixest

    own, periods = load(name), _LOGIT_PERIODS[truth]
    time, unit = np.divmod(np.arange(periods * own.w.n), own.w.n)
    # Units whose y never changes must be dropped, so the weights need their names.
    w = libpysal.graph.Graph.from_sparse(own.w.sparse, range(1000, 1000 + own.w.n))

    def sample():
        effects = 0.5 * (_field(name, rng) + rng.normal(size=(periods, 1))).ravel()
        x = effects + _field(name, rng, periods).ravel()
        y = outcome("binary", (x + effects) / 2, own, rng)
        frame = pd.DataFrame({"y": y, "x": x, "unit": 1000 + unit, "time": time})
        frame = frame[frame.groupby("unit")["y"].transform("nunique") > 1]
        fit = pyfixest.feglm("y ~ x | unit + time", frame, "logit", vcov="iid")
        ours = _claims(fit, w, rng, 1, unit="unit", time="time")
        errors = fit.se().item(), fit.vcov({"CRV1": "unit"}).se().item()
        return *ours, *2 * special.ndtr(-abs(fit.coef().item() - 1) / np.array(errors))

    return _accepted(sample, count)


def _field_measures(found, *_):
    interval, spillovers, default, sandwich = rejected(found.rows[:, :-1]).T
    yield rate("interval", interval, target=5)
    yield rate("test for spillovers", spillovers, target=5)
    yield rate("the fit's default", default)
    yield rate("sandwich", sandwich)
    yield _refusals(found.rows)


_DESIGN = (
    "The index has two real regressors, with slopes of 0.3 and -0.2. Counts have a "
    "mean of 30 in the average unit, or 0.5 if rare, in proportion to real "
    "populations, and are fitted by Poisson's model with that exposure. Binary "
    "outcomes are fitted by a logit. A sample that is refused, for separation or too "
    "few events, is drawn again."
)
_FIELDS = ("Poisson", "rare counts", "negative binomial", "binary")
STUDIES = {
    "counts": Study(
        f"Rejections of true nulls at 5%, with B = {B}, beside Moran's permutation "
        "test on the fit's residuals. The maps are 48 states and the counties of North "
        "Carolina (100), of Georgia (159), and outside the South (1,673). Georgia "
        f"played no part in any choice. {_DESIGN}",
        ("map", "truth", "dependence"),
        [Cell(tests, (*key, "none"), 1000) for key in product(MAPS, TRUTHS)],
        _test_measures,
    ),
    "counts_power": Study(
        f"Rejections at 5%, with B = {B}, if the index has errors with lam = 0.6 and a "
        f"deviation of 0.5, or 0.3 times the first regressor's lag. {_DESIGN}",
        ("map", "truth", "dependence"),
        [
            Cell(tests, ("carolina", *key), 300)
            for key in product(_FIELDS, ("error", "WX"))
        ],
        _test_measures,
    ),
    "counts_fields": Study(
        "Rejections at 5% of no spillovers, and of a zero slope for a smooth placebo, "
        "if the index has an exponential field with a deviation of 0.5 and a range of "
        "a tenth of the mean distance. Intervals have B = 199. The states are a panel "
        "of 11 years with two-way effects, whose fields have a serial correlation of "
        f"0.6, and whose sandwich is clustered by state. {_DESIGN} The logits in 5 to "
        "20 periods have two-way effects and no field but the units' effects. Their "
        "one regressor is smooth, goes with the effects, and has a true slope of one. "
        "Units whose y never changes are dropped.",
        ("map", "truth"),
        [
            *(Cell(fields, key, 400) for key in product(MAPS[1::2], _FIELDS)),
            *(Cell(fields, ("counties", truth), 400) for truth in _FIELDS[::3]),
            *(Cell(panel_fields, ("states", truth), 400) for truth in _FIELDS[::2]),
            *(Cell(panel_logits, ("carolina", truth), 300) for truth in _LOGIT_PERIODS),
        ],
        _field_measures,
    ),
}
