"""Tests of an OLS slope when the errors are spatially correlated."""

import numpy as np

from . import maps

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
