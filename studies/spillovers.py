"""The test for spillovers, when the truth is none of our models."""

from functools import cache, lru_cache
from itertools import product

import numpy as np
from scipy import sparse
from scipy.cluster.vq import kmeans2

import spreg_boot

from . import maps
from .results import Study, rate, rejected
from .runner import Cell

SLOPES = np.array([0.5, -0.3, 0.3])
NO_SPILLOVERS = (
    "independent",
    "error model",
    "field and noise",
    "field",
    "unequal field and noise",
    "regional shocks",
    "omitted cause",
)
LAGS = {"lag": 0.4, "lag and field": 0.3}
# The map, its weights, how many regressors, and how many periods.
SETTINGS = {
    "mobility": ("mobility", "nearest", 3, 1),
    "counties": ("counties", "nearest", 3, 1),
    "tokyo": ("tokyo", "nearest", 3, 1),
    "columbus": ("columbus", "nearest", 3, 1),
    "13 regressors": ("mobility", "nearest", 13, 1),
    "islands": ("mobility", "islands", 3, 1),
    "inverse distances": ("mobility", "inverse", 3, 1),
    "groups": ("mobility", "states", 3, 1),
    "groups and neighbours": ("mobility", "states", 3, 1),
    "panel": ("columbus", "nearest", 3, 8),
}


@lru_cache(maxsize=4)
def solver(w, value):
    return sparse.linalg.splu((sparse.eye_array(w.n) - value * w.sparse).tocsc()).solve


def _smoothed(name, values, steps):
    links = maps.weights(name).sparse
    links = maps.row_standardized(links + links.T)
    for _ in range(steps):
        values = links @ values
    return values


@cache
def _regions(name):
    points = maps.places(name)
    return kmeans2(points, min(45, len(points) // 5), minit="++", seed=0)[1]


@cache
def regressors(setting):
    """(periods, units, k). Those past the real ones, and changes, are smooth noise."""
    name, _, k, periods = SETTINGS[setting]
    real, rng = maps.load(name).x[:, :k], np.random.default_rng(0)

    def noise(count):
        return maps.standardized(
            _smoothed(name, rng.normal(size=(len(real), count)), 2)
        )

    x = np.hstack([real, noise(k - real.shape[1])])
    changes = np.array([noise(k) / 2 for _ in range(periods)]).cumsum(axis=0)
    return x + (periods > 1) * changes


def shocks(setting, truth, rng):
    """One period's errors, with a variance near one."""
    name, kind, *_ = SETTINGS[setting]
    own = maps.load(name)
    noise = rng.normal(size=len(own.y))
    if truth in ("independent", "lag", "WX"):
        return noise
    if truth == "error model":
        return solver(maps.weights(name, kind), 0.7)(noise)
    if truth == "regional shocks":
        regions = own.states if kind == "states" else _regions(name)
        return (rng.normal(size=regions.max() + 1)[regions] + noise) / np.sqrt(2)
    scale = maps.scale_for(name, "exponential", 0.05)
    field = maps.field(name, "exponential", scale, rng, 1)[:, 0]
    if truth == "field":
        return field
    deviations = np.exp(0.4 * own.x[:, 0]) if "unequal" in truth else 1
    return deviations * (np.sqrt(0.63) * field + np.sqrt(0.37) * noise)


def sample(setting, truth, rng):
    """The plain model of one sample, and the weights."""
    name, kind, k, periods = SETTINGS[setting]
    w, x = maps.weights(name, kind), regressors(setting)
    errors = [shocks(setting, truth, rng)]
    for _ in range(periods - 1):
        errors.append(0.6 * errors[-1] + 0.8 * shocks(setting, truth, rng))
    y = (x @ np.resize(SLOPES, k) + errors).T
    if truth == "omitted cause":
        cause = _smoothed(name, x[..., 0].T, 16)
        y += 0.5 * cause / cause.std()
    if truth == "WX":
        y += 2 * (w @ x[..., 0].T)
    if truth in LAGS:
        y = solver(w, LAGS[truth])(y)
    time, unit = np.divmod(np.arange(y.size), w.n)
    panel = {"unit": unit, "time": time, "effects": "both"} if periods > 1 else {}
    return spreg_boot.ML_SARAR(y.T.ravel(), x.reshape(-1, k), [], **panel), w


def claims(_, rng, count, setting, truth):
    """(samples, [the test's p-value, the local test's])."""
    tests, rows = ["spillovers", "spillovers_local"], []
    if truth in NO_SPILLOVERS[:-1]:
        tests.pop()
    options = {"tests": tests, "seed": rng, "n_jobs": 1}
    if setting == "groups and neighbours":
        options["w_error"] = maps.weights("mobility")
    for _ in range(count):
        found = spreg_boot.diagnostics(*sample(setting, truth, rng), 199, **options)
        # A test that cannot be made claims nothing.
        rows.append([np.fmin(row.p_bootstrap, 1) for row in found] + [np.nan])
    return np.array(rows)[:, :2]


def _claim_measures(found, _, truth):
    first, local = rejected(found.rows).T
    yield rate("the test", first, target=5 if truth in NO_SPILLOVERS[:-1] else None)
    if truth not in NO_SPILLOVERS[:-1]:
        yield rate(
            "the local test", local, target=5 if truth in NO_SPILLOVERS else None
        )


STUDIES = {
    "spillover_claims": Study(
        "Rejections at 5% by the test for spillovers, with B = 199. The maps are 693 "
        "commuting zones with 6 neighbours, 1,673 counties with 10, 262 municipalities"
        " around Tokyo with 6, and Columbus with contiguity. Tokyo played no part in "
        "any choice. Five settings vary the zones: 13 regressors; 5% of islands; "
        "inverse distances; and the states as groups, alone or with the neighbours as "
        "w_error. The panel is Columbus in 8 periods, with both effects and a serial "
        "correlation of 0.6. Real regressors are standardized, with slopes of 0.5, "
        "-0.3 and 0.3. The error model has lam = 0.7. A field is exponential, with an "
        "average correlation of 0.05, and noise replaces 37% of it. Unequal deviations"
        " are exp(0.4 x1). Regional shocks are half of the variance, in 45 regions "
        "from k-means (9 in Columbus; the states for group weights). The omitted cause"
        " is x1 averaged over 16 steps, with a deviation of 0.5, beside field and "
        "noise. The lag is 0.4, or 0.3 with field and noise. WX has a coefficient of 2"
        " on the lag of x1.",
        ("setting", "truth"),
        [
            Cell(claims, key, 400)
            for key in (
                *product(SETTINGS, NO_SPILLOVERS),
                *product(("mobility", "counties", "tokyo", "columbus"), LAGS),
                ("inverse distances", "WX"),
            )
        ],
        _claim_measures,
    ),
}
