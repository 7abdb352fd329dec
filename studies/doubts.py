"""What ``bootstrap`` warns of: do the intervals that it still gives hold?"""

from contextlib import redirect_stdout
from functools import cache

import numpy as np
import spreg
from scipy.cluster.vq import kmeans2

import spreg_boot

from . import maps, panels
from .replay import witness
from .results import Study, rate
from .runner import Cell


@cache
def _points():
    """200 places, and the weights of their six nearest neighbours."""
    table = maps.table_of("mobility").sort_values("lon").iloc[-200:]
    return table[["lon", "lat"]].to_numpy(), maps.nearest(table, 6).toarray()


def _spread(value, v, W=None):
    W = _points()[1] if W is None else W
    return np.linalg.solve(np.eye(len(W)) - value * W, v)


def _lacking_errors(rng, _):
    x, e = _spread(0.6, rng.normal(size=200)), rng.normal(size=200)
    y = _spread(0.4, 3 * x + _spread(0.7, e))
    return spreg_boot.ML_SARAR(y, x, _points()[1], []), {}, -1, 0.4


def _areas(rng, count):
    (places, W), (x, e) = _points(), rng.normal(size=(2, 200))
    areas = kmeans2(places, count, minit="++", seed=0)[1]
    X = np.column_stack([x, np.eye(count)[areas, 1:]])
    return spreg_boot.ML_SARAR(_spread(0.5, x + e), X, W, []), {}, -1, 0.5


def _two_modes(rng, slope):
    W, (x, e) = panels._western(48)[0], rng.normal(size=(2, 48))
    y = _spread(0.7, slope * x + _spread(-0.3, e, W), W)
    return spreg_boot.ML_SARAR(y, x, W), {}, -2, 0.7


def _instruments(rng, setting):
    count, F, has_map = setting
    q, (e, v) = rng.normal(size=(200, count)), rng.normal(size=(2, 200, 1))
    x = q.sum(axis=1, keepdims=True) * np.sqrt((F - 1) / 200) + 0.9 * e + 0.44 * v
    with redirect_stdout(None):  # spreg prints the class's name
        fit = spreg.TSLS(x + e, rng.normal(size=(200, 1)), x, q)
    return fit, {"w": _points()[1]} if has_map else {}, -1, 1


def _clusters(rng, count):
    shares = rng.dirichlet(np.full(count, 3))
    groups = np.append(np.arange(2 * count) % count, rng.choice(count, 40, p=shares))
    x, y = rng.normal(size=(2, len(groups))) + rng.normal(size=(2, count))[:, groups]
    return spreg_boot.ML_SARAR(y, x, []), {"cluster": groups}, 1, 0


# For each case: its samples, their setting, its warning's words, and how many.
CASES = {
    "a lag that lacks its error term: rho": (_lacking_errors, 0, "are correlated", 50),
    "a lag beside 30 areas: rho": (_areas, 30, "absorb much", 100),
    "a lag beside 60 areas: rho": (_areas, 60, "absorb much", 100),
    "two modes: rho": (_two_modes, 0.2, "second mode", 200),
    "one instrument, F = 5": (_instruments, (1, 5, True), "are weak", 300),
    "five instruments, F = 5": (_instruments, (5, 5, True), "are weak", 300),
    "five instruments, F = 5, no weights": (_instruments, (5, 5, False), "weak", 300),
    "3 clusters: slope": (_clusters, 3, "only 3", 300),
    "6 clusters: slope": (_clusters, 6, "only 6", 300),
    "11 clusters: slope": (_clusters, 11, "only 11", 300),
}


def _covers(lower, upper, truth):
    witness(lower, upper)
    return np.nan if np.isnan(lower) else lower <= truth <= upper


def warned(_, rng, count, case):
    """Whether the call warns, and whether it covers. NaN if there is no interval."""
    (sample, setting, words, _), rows = CASES[case], []
    for _ in range(count):
        fit, options, place, truth = sample(rng, setting)
        boot = spreg_boot.bootstrap(fit, B=79, seed=rng, n_jobs=1, **options)
        warns = any(words in note for note in boot.notes)
        rows.append((warns, _covers(*boot.conf_int().iloc[place], truth)))
    return rows


def period_dummies(_, rng, count, case):
    """The same for a fit's own interval, where an island makes the row sums unequal."""
    units, term = _PANELS[case]
    W, rows = panels._western(units)[0].copy(), []
    W[0] = W[:, 0] = 0
    W = maps.row_standardized(W).toarray()
    for _ in range(count):
        (x, e), spread = rng.normal(size=(2, 30, units)), panels._spread(W, 0.4)
        y = (x + e) @ spread if term == "lag" else x + e @ spread
        weights = (W, []) if term == "lag" else ([], W)
        fit = panels._fit(y, x, True, *weights, effects="both")
        rows.append((True, _covers(*fit.conf_int().iloc[-1], 0.4)))
    return rows


def _measures(found, _):
    warns, covers = found.rows.T
    yield rate("warned", warns)
    yield rate("no interval", np.isnan(covers))
    yield rate("misses", covers == 0)
    yield rate("warned and misses", warns * (covers == 0))


_PANELS = {
    "period dummies, 20 units: rho": (20, "lag"),
    "period dummies, 48 units: lam": (48, "error"),
}
STUDIES = {
    "warnings": Study(
        "95% intervals of bootstrap with B = 79, on samples that it tends to warn of. "
        "The map is the 200 most eastern commuting zones, "
        "or the 48 states for two modes. The two stages' errors have a "
        "correlation of 0.9, and F is the first stage's mean. Clusters have unequal "
        "sizes, and shocks in x and y. With period dummies the interval is the fit's "
        "own, in 30 periods. Rates are among all samples.",
        ("case",),
        [Cell(warned, (case,), own[-1]) for case, own in CASES.items()]
        + [Cell(period_dummies, (case,), 200) for case in _PANELS],
        _measures,
    )
}
