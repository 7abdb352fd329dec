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
    "real x, faint field": ("real", "faint field"),
}
METHODS = ("ours", "White", "Conley", "SCPC")
_FIELD_SHARES = {"field and noise": 0.63, "faint field": 0.04}
_SCPC_SAMPLES = 3  # of each chunk, since it takes up to twenty times as long as ours


def _values(name, kind, rng, count):
    own = maps.load(name)
    if kind.startswith("unequal"):
        return maps.deviations(name) * _values(name, kind.partition(" ")[2], rng, count)
    noise = rng.normal(size=(len(own.y), count))
    if kind == "noise":
        return noise
    if share := _FIELD_SHARES.get(kind):
        field = maps.field(name, "exponential", 378, rng, count)
        return np.sqrt(share) * field + np.sqrt(1 - share) * noise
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


def _conley(name, y, x):
    X = np.c_[x, np.ones(len(y))]
    ols = spreg.ols.BaseOLS(y[:, None], X, "hac", _kernel(name))
    return ols.betas[0] + np.array([-1.96, 1.96]) * np.sqrt(max(ols.vm[0, 0], 0))


def intervals(_, rng, count, name, design, weights, k):
    """(samples, [the two ends by each of METHODS, whether ours warns])."""
    w, rows = maps.weights(name, weights), []
    for j, (y, x) in enumerate(samples(name, design, k, rng, count)):
        model = spreg_boot.ML_SARAR(y, x, [])
        boot = spreg_boot.bootstrap(model, w, seed=rng, n_jobs=1, attach=False)
        ours = boot.to_frame()[["lower", "upper"]].to_numpy()[1]
        scpc = _scpc(name)(y, x) if j < _SCPC_SAMPLES else (np.nan, np.nan)
        warns = any("persistent" in note for note in boot.notes)
        rows.append((*ours, *_white(y, x), *_conley(name, y, x), *scpc, warns))
    return rows


def _measures(found, *_):
    ends = found.rows[:, :-1].reshape(-1, len(METHODS), 2)
    lengths = dict(zip(METHODS, np.diff(ends)[..., 0].T, strict=True))
    for method, (lower, upper) in zip(METHODS, ends.transpose(1, 2, 0), strict=True):
        rejects = np.where(np.isnan(lower), np.nan, (lower > 0) | (upper < 0))
        target = 5 if method == "ours" else None
        yield rate("rejects", rejects, target=target, method=method)
        yield mean("length", lengths[method], method=method)
    for rival in ("White", "SCPC"):
        both = ~np.isnan(lengths[rival])
        ours, theirs = lengths["ours"][both], lengths[rival][both]
        # The mean of these values is the ratio of mean lengths, and their spread gives
        # its error by the delta method.
        ratio = ours.mean() / theirs.mean()
        values = ratio + (ours - ratio * theirs) / theirs.mean()
        yield mean(f"length over {rival}'s", values, method="ours")
    yield rate("warns", found.rows[:, -1], method="ours")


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
        "the real first regressor. The faint field is 4% of the errors' variance. "
        "Ours is bootstrap(ols, w) with its defaults. Conley's is spreg's HAC with a "
        "Bartlett kernel of 500 km. SCPC is scpc-python's, with its defaults, on 30 "
        "of each cell's samples. A ratio of lengths is that of their means over the "
        "same samples.",
        ("map", "design", "weights", "k"),
        [Cell(intervals, key, 1000, 100) for key in _KEYS],
        _measures,
    )
}
