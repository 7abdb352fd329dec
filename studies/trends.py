"""OLS intervals under shared trends and on sound data: stars, and warnings."""

from functools import cache
from itertools import product

import libpysal
import numpy as np

import spreg_boot

from . import keeping_ols, maps
from .replay import witness
from .results import Study, rate
from .runner import Cell

_WARNINGS = ("persistent", "GLS, which", "the same for")


def _run(y, x, w, rng):
    """Whether the first slope is starred, and whether the call warns."""
    model = spreg_boot.ML_SARAR(y, x, [])
    boot = spreg_boot.bootstrap(model, w, 199, seed=rng, n_jobs=1, attach=False)
    slope = boot.to_frame().iloc[1]
    witness(slope)
    warns = any(words in note for words in _WARNINGS for note in boot.notes)
    return slope["p_bootstrap"] <= 0.05, warns


def _shape(name, shape):
    lon, lat = maps.standardized(maps.load(name).table[["lon", "lat"]]).T
    return maps.standardized(lon if shape == "slope" else lon**2 + lat**2)


def trending(_, rng, count, name, shape, share, k):
    """y and the first of k regressors have this share of their variance in common."""
    trend, rows = np.sqrt(share) * _shape(name, shape), []
    for _ in range(count):
        y, *x = rng.normal(size=(k + 1, len(trend))) * np.sqrt(1 - share)
        x[0] += trend
        rows.append(_run(y + trend, np.transpose(x), maps.weights(name), rng))
    return rows


def sound(_, rng, count, name, design, k, slope):
    """Designs of ``keeping_ols``. Only a slope that is starred can be warned of."""
    pairs = keeping_ols.samples(name, design, k, rng, count)
    return [
        _run(y + slope * x.sum(axis=1), x, maps.weights(name), rng) for y, x in pairs
    ]


@cache
def _rook():
    w = libpysal.weights.lat2W(20, 20)
    w.transform = "r"
    return maps.as_weights(w)


def opposed(_, rng, count, lam):
    w = _rook()
    spread = np.linalg.inv(np.eye(w.n) - lam * w.dense)
    pairs = rng.normal(size=(count, 2, w.n)) @ spread.T
    return [_run(y, x, w, rng) for y, x in pairs]


def _measures(found, *_):
    starred, warns = found.rows.T
    yield rate("starred", starred)
    yield rate("warned", warns)
    yield rate("starred with no warning", starred * (1 - warns))


_MAPS = ("mobility", "counties")
_SOUND = ("independent", "exponential 0.03", "field and noise, unequal")
_METHOD = "bootstrap(ols, w) with B = 199, and the first slope's test at 5%."
STUDIES = {
    "shared_trends": Study(
        f"{_METHOD} y and x are unrelated, but both have a west-to-east slope or a "
        "bowl as this share of their variance. Further regressors are noise.",
        ("map", "shape", "share", "k"),
        [
            Cell(trending, key, 200)
            for key in (
                *product(_MAPS, ("slope", "bowl"), (0.1, 0.5, 0.9), [1]),
                *product(_MAPS, ["slope"], (0.1, 0.5), [5]),
            )
        ],
        _measures,
    ),
    "sound_slopes": Study(
        f"{_METHOD} The designs are those of keeping_ols, with k regressors.",
        ("map", "design", "k", "slopes"),
        [
            Cell(sound, (*key, *own), 400)
            for key in product(_MAPS, _SOUND)
            for own in ((1, 1), (5, 1), (5, 0))
        ],
        _measures,
    ),
    "opposed_neighbours": Study(
        f"{_METHOD} y and x are unrelated autoregressions on a rook lattice of 20 by "
        "20.",
        ("lam",),
        [Cell(opposed, (lam,), 1000) for lam in (-0.8, -0.5, -0.3)],
        _measures,
    ),
}
