"""Tests of an OLS slope when the errors are spatially correlated."""

from functools import cache
from unittest import mock

import libpysal
import numpy as np
import spreg

import spreg_boot

from . import maps
from .results import Study, mean, rate
from .runner import Cell

# The regressors and then the errors of each design.
DESIGNS = {
    "independent": ("noise", "noise"),
    "real x, independent errors": ("real", "noise"),
    "exponential 0.01": ("exponential 0.01",) * 2,
    "exponential 0.03": ("exponential 0.03",) * 2,
    "exponential 0.10": ("exponential 0.10",) * 2,
    "Matern": ("Matern 0.03",) * 2,
    "field and noise, unequal": ("field and noise", "unequal field and noise"),
    "real x, unequal field": ("real", "unequal exponential 0.03"),
    "real y": ("exponential 0.03", "real"),
}


def _values(name, kind, rng, count):
    own = maps.load(name)
    if kind.startswith("unequal"):
        return maps.deviations(name) * _values(name, kind.partition(" ")[2], rng, count)
    noise = rng.normal(size=(len(own.y), count))
    if kind == "noise":
        return noise
    if kind == "field and noise":
        field = maps.field(name, "exponential", 378, rng, count)
        return np.sqrt(0.63) * field + np.sqrt(0.37) * noise
    kernel, correlation = kind.split()
    scale = maps.scale_for(name, kernel, float(correlation))
    return maps.field(name, kernel, scale, rng, count)


def samples(name, design, k, rng, count):
    """Pairs of y and x, in which every slope is zero."""
    own, (of_x, of_y) = maps.load(name), DESIGNS[design]
    ys = [own.y] * count if of_y == "real" else _values(name, of_y, rng, count).T
    if of_x == "real":
        return [(y, own.x[:, :k]) for y in ys]
    xs = np.split(_values(name, of_x, rng, k * count), count, axis=1)
    return list(zip(ys, xs, strict=True))


@cache
def _kernel(name):
    """Conley's: Bartlett weights out to 500 km."""
    points = maps.places(name)
    return libpysal.weights.Kernel(
        points, bandwidth=500.0, function="triangular", silence_warnings=True
    )


@cache
def _scpc(name):
    """SCPC on this map. What depends on the places alone is found once."""
    import scpc.core  # a dependency of this study alone

    setup, found = scpc.core.set_oms_wfin, []

    def once(*arguments, **options):
        if not found:
            found.append(setup(*arguments, **options))
        return found[0]

    def run(y, x):
        import statsmodels.formula.api as smf

        data = maps.load(name).table[["lon", "lat"]].assign(y=y)
        data[names := [f"x{j}" for j in range(x.shape[1])]] = x
        ols = smf.ols(f"y ~ {' + '.join(names)}", data).fit()
        with mock.patch.object(scpc.core, "set_oms_wfin", once):
            result = scpc.core.scpc(ols, data, lon="lon", lat="lat", ncoef=2)
        return np.asarray(result.scpcstats)[1, 4:6]

    return run


def _white(y, x):
    c = np.linalg.pinv(X := np.c_[x, np.ones(len(y))])
    beta = c @ y
    return beta[0] + np.array([-1.96, 1.96]) * np.linalg.norm(c[0] * (y - X @ beta))


def ours(_, rng, count, name, design, weights, k):
    """(samples, [lower, upper, White's two ends, whether it warns of persistence])."""
    w, rows = maps.weights(name, weights), []
    B = 699 if "independent" in design else 199
    for y, x in samples(name, design, k, rng, count):
        model = spreg_boot.ML_SARAR(y, x, [])
        boot = spreg_boot.bootstrap(model, w, B, seed=rng, n_jobs=1, attach=False)
        ends = boot.to_frame()[["lower", "upper"]].to_numpy()[1]
        rows.append((*ends, *_white(y, x), "persistent" in boot.notes[-1]))
    return rows


def others(_, rng, count, name, design, _weights, k):
    """(samples, [Conley's two ends, SCPC's two ends])."""
    rows = []
    for y, x in samples(name, design, k, rng, count):
        ols = spreg.ols.BaseOLS(
            y[:, None], np.c_[x, np.ones(len(y))], "hac", _kernel(name)
        )
        conley = ols.betas[0] + np.array([-1.96, 1.96]) * np.sqrt(max(ols.vm[0, 0], 0))
        rows.append((*conley, *_scpc(name)(y, x)))
    return rows


def _measures(found, *_):
    is_ours = found.rows.shape[1] == 5
    for j, method in enumerate(("ours", "White") if is_ours else ("Conley", "SCPC")):
        lower, upper = found.rows[:, 2 * j : 2 * j + 2].T
        target = 5 if method == "ours" else None
        yield rate("rejects", (lower > 0) | (upper < 0), target=target, method=method)
        yield mean("length", upper - lower, method=method)
    if is_ours:
        yield rate("warns", found.rows[:, 4], method="ours")


_SETTINGS = (
    ("mobility", "nearest", 1),
    ("mobility", "contiguity", 5),
    ("counties", "contiguity", 1),
)
_KEYS = [(name, design, *own) for name, *own in _SETTINGS for design in DESIGNS]
STUDIES = {
    "keeping_ols": Study(
        "Rejections of a true zero slope at 5%, and the length of its 95% interval. "
        "The maps are 693 commuting zones and 1,673 counties, with 6 nearest "
        "neighbours or Voronoi contiguity. Unless they are real, the k regressors "
        "and y are independent fields, and a number is their average correlation. "
        "The Matern field has smoothness 3/2 and 0.03. Unequal variances rise with "
        "the real first regressor. Ours is bootstrap(ols, w) with B = 199, or 699 "
        "for independent errors. Conley's is spreg's HAC with a Bartlett kernel of "
        "500 km. SCPC is scpc-python's, with its defaults. Those two have samples of "
        "their own.",
        ("map", "design", "weights", "k"),
        [
            cell
            for key in _KEYS
            for cell in (Cell(ours, key, 1000, 100), Cell(others, key, 20, 20))
        ],
        _measures,
    )
}
