"""How often ``compare`` claims spillovers, when the truth is none of its candidates."""

from functools import cache

import numpy as np
from scipy import sparse

import spreg_boot

from . import maps

SLOPES = np.array([0.5, -0.3, 0.3])
NO_SPILLOVERS = (
    "field and noise",
    "field",
    "Matern and noise",
    "state shocks",
    "omitted regressor",
    "far errors",
)
LAGS = {"lag": 0.4, "lag and field": 0.3, "lag on other weights": 0.4}
B = 39


@cache
def _solver(name, kind, value):
    w = maps.weights(name, kind)
    return sparse.linalg.splu((sparse.eye_array(w.n) - value * w.sparse).tocsc()).solve


def _errors(name, truth, deviations, rng, count):
    own, w = maps.load(name), maps.weights(name)
    noise = rng.normal(size=(w.n, count))

    def with_noise(share, part):
        return deviations * (np.sqrt(1 - share) * part + np.sqrt(share) * noise)

    if truth in ("field and noise", "lag and field", "field"):
        share = 0.37 * (truth != "field")
        return with_noise(share, maps.field(name, "exponential", 378, rng, count))
    if truth == "Matern and noise":
        return with_noise(0.3, maps.field(name, "Matern", 200, rng, count))
    if truth == "state shocks":
        return with_noise(
            0.5, rng.normal(size=(own.states.max() + 1, count))[own.states]
        )
    if truth == "omitted regressor":
        omitted = np.exp(maps.field(name, "Gaussian", 300, rng, count) / 2)
        return with_noise(0.5, (omitted - omitted.mean(axis=0)) / omitted.std(axis=0))
    noise *= deviations
    if truth == "far errors":
        return 0.7 * _solver(name, "nearest", 0.95)(noise - 0.75 * (w @ noise))
    return noise


def samples(name, truth, variances, rng, count):
    """(count, n) values of y, and the regressors."""
    x = maps.load(name).x[:, : len(SLOPES)]
    deviations = maps.deviations(name) if variances == "unequal" else 1.0
    y = (x @ SLOPES)[:, None] + _errors(name, truth, deviations, rng, count)
    if truth in LAGS:
        y = _solver(name, "wide" if "other" in truth else "nearest", LAGS[truth])(y)
    return y.T, x


def claims(_, rng, count, name, truth, variances):
    """(samples, [spillovers are claimed]).

    One plausible model without spillovers settles it. So the richest is tested first,
    on the draws that it has among all fourteen, and the others only if it is rejected.
    """
    (ys, x), w, rows = (
        samples(name, truth, variances, rng, count),
        maps.weights(name),
        [],
    )
    plain = ["OLS", "ERROR", "ERROR2", "ERROR-FAR", "ERROR2-FAR"]
    for y in ys:
        model, seed = spreg_boot.ML_SARAR(y, x, []), int(rng.integers(2**32))
        for names in (plain[-1:], plain):
            options = {"models": [*names, "GNS", "GNS-FAR"], "seed": seed, "n_jobs": 1}
            if (p := spreg_boot.compare(model, w, 19, **options).p_spillovers) > 0.05:
                break
        rows.append([p <= 0.05])
    return rows
