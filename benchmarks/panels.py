"""Holes and dynamic panels, each against the balanced static panel of its size."""

from functools import partial

import numpy as np
from scipy import signal

import spreg_boot

from . import cases
from .measure import measure


def _panel(units, periods, kind):
    """The fit's arguments. The countries have their own map and their own holes."""
    time, unit = np.divmod(np.arange(units * periods), units)
    W, is_seen = cases.nearest_neighbours(units), np.ones(len(unit), dtype=bool)
    if units == 136:
        data, w = spreg_boot.load_countries()
        W, entries = w.sparse, data.groupby("iso")["year"].min().to_numpy() - 1960
        is_seen = time >= entries[unit] * (kind == "holes")
    elif kind == "holes":
        is_seen = np.random.default_rng(2).random(len(unit)) > 0.1
    y, x = cases.sample(W, 0.3, 0.2, periods, k=2)
    if "dynamic" in kind:
        y = signal.lfilter([1], [1, -0.5], y.reshape(periods, units), axis=0).ravel()
    labels = {"unit": unit[is_seen], "time": time[is_seen], "effects": "both"}
    return y[is_seen], x[is_seen], W, labels


def timed(units, periods, kind, work):
    y, x, W, labels = _panel(units, periods, kind)
    if work == "tests":
        plain = spreg_boot.ML_SARAR(y, x, [], **labels)
        tests = partial(spreg_boot.diagnostics, compare=False, seed=0)
        return partial(tests, plain, W)
    estimator = spreg_boot.DynamicPanel if "dynamic" in kind else spreg_boot.ML_SARAR
    errors = W if "error" in kind else []
    robust = "het" if "het" in kind else None
    fit = partial(estimator, y, x, W, errors, robust=robust, **labels)
    return fit if work == "fit" else partial(spreg_boot.bootstrap, fit(), seed=0)


# In words, and then the size, our kind, the rival's kind and the work.
_WORK = [
    *(
        (f"The countries' holes: {words}", 136, 60, "holes", "lag", work)
        for words, work in (
            ("a lag fit", "fit"),
            ("its `bootstrap`", "bootstrap"),
            ("tests after a plain fit", "tests"),
        )
    ),
    ("10% holes: a lag fit", 3000, 10, "holes", "lag", "fit"),
    ("10% holes: its `bootstrap`", 3000, 10, "holes", "lag", "bootstrap"),
    *(
        (f"`DynamicPanel`{more}: {words}", *size, f"dynamic{kind}", "error", work)
        for size in ((48, 30), (3000, 11))
        for more, kind in (("", ""), (', with an error term and `"het"`', " error het"))
        for words, work in (("the fit", "fit"), ("`bootstrap`", "bootstrap"))
    ),
]


def panels() -> list[list[str]]:
    rows = []
    for words, units, periods, kind, rival, work in _WORK:
        ours, theirs = (measure(timed, units, periods, k, work) for k in (kind, rival))
        ratio, memory = ours.seconds / theirs.seconds, f"{ours.gigabytes:.2f} GB"
        size = f"{units:,} by {periods}"
        rows.append([words, size, f"{ours.seconds:.3g} s", f"{ratio:.1f}", memory])
    return rows
