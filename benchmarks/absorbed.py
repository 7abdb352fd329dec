"""Fits of pyfixest: with many absorbed effects, and with a million rows."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

import spreg_boot

from . import cases
from .measure import measure

_FORMULA = "y ~ x0 + x1 + x2 + x3"


def _feols(data, effects):
    import pyfixest

    return pyfixest.feols(f"{_FORMULA} | {effects}" if effects else _FORMULA, data)


def _frame(y, x, **columns):
    return pd.DataFrame(x).add_prefix("x").assign(y=y, **columns)


def _call(work, fit, W, **options):
    if work == "bootstrap":
        return partial(spreg_boot.bootstrap, fit, W, seed=0, **options)
    tests = {"tests": "lme"} if work == "lme" else {"compare": False}
    return partial(spreg_boot.diagnostics, fit, W, seed=0, **tests, **options)


def many_levels(n, levels, effects, work):
    """Each row is a unit. ``effects`` is "area", "kind" or none."""
    # The points are those of the weights.
    W, points = cases.nearest_neighbours(n), np.random.default_rng(0).random((n, 2))
    y, x = cases.sample(W, 0, 0.5, k=4)
    area = KDTree(points[:levels]).query(points)[1]
    kind = np.random.default_rng(2).integers(levels, size=n)
    return _call(work, _feols(_frame(y[:, 0], x, area=area, kind=kind), effects), W)


def many_rows(n, work):
    """Sales in 3,000 tracts, with effects for 40 quarters and 200 kinds of house."""
    W, rng = cases.nearest_neighbours(3000), np.random.default_rng(2)
    y, x = cases.sample(W, 0, 0.5, k=4)
    tract, quarter, kind = (rng.integers(count, size=n) for count in (3000, 40, 200))
    own = rng.normal(size=(n, 5))
    data = _frame(
        y[tract, 0] + own.sum(axis=1),
        x[tract] + own[:, :4],
        tract=tract,
        quarter=quarter,
        kind=kind,
    )
    fit = partial(_feols, data, "quarter + kind")
    fitted = fit()  # which also compiles pyfixest's kernels
    return fit if work == "fit" else _call(work, fitted, W, unit="tract")


def absorbed() -> list[list[str]]:
    rows = []

    def add(words, size, ours, rival, theirs):
        ratio, memory = ours.seconds / theirs.seconds, f"{ours.gigabytes:.2f} GB"
        against = f"{rival} ({theirs.gigabytes:.2f} GB)"
        rows.append(
            [words, size, f"{ours.seconds:.3g} s", against, f"{ratio:.1f}", memory]
        )

    for n, levels in ((25_000, 700), (45_000, 1400)):
        for work, words in (("tests", "Tests"), ("bootstrap", "`bootstrap`")):
            plain = measure(many_levels, n, levels, "", work)
            for effects, what in (("area", "areas"), ("kind", "random categories")):
                ours = measure(many_levels, n, levels, effects, work)
                add(f"{words}, {levels:,} {what}", f"{n:,}", ours, "no effects", plain)
    for work in ("lme", "bootstrap"):
        for n in (100_000, 1_000_000):
            ours, theirs = (measure(many_rows, n, own) for own in (work, "fit"))
            words = f"`{work}`, 3,000 units and two sets of effects"
            add(words, f"{n:,}", ours, "pyfixest's fit", theirs)
    return rows
