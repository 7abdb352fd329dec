"""Dynamic panels: the bias of tau, the intervals' coverage, and the two tests."""

from functools import cache
from itertools import product

import numpy as np
import pandas as pd

import spreg_boot

from . import maps
from .replay import witness
from .results import Study, mean, rate, rejected
from .runner import Cell

_SHAPES = ((48, 10), (200, 5), (48, 29))
_NAMES = ("slope", "tau", "eta", "rho", "lam")


@cache
def _weights(N):
    """Five nearest neighbours among so many commuting zones, spread over the map."""
    table = maps.table_of("mobility")
    return maps.nearest(table.iloc[:: len(table) // N][:N], 5).toarray()


def _fit(rng, N, T, truth, is_unequal, has_error, ma=0.0):
    """T periods after the first, with both effects. x goes with the unit effects."""
    (slope, tau, eta, rho, lam), W = truth, _weights(N)
    lag, error = (np.linalg.inv(np.eye(N) - value * W) for value in (rho, lam))
    effects, sizes = rng.normal(size=N), np.exp(0.4 * is_unequal * rng.normal(size=N))
    sizes /= np.sqrt(np.mean(sizes**2))
    y, e, rows = np.zeros(N), np.zeros(N), []
    for _ in range(T + 41):
        x, before, e = effects / 2 + rng.normal(size=N), e, sizes * rng.normal(size=N)
        rest = slope * x + effects + rng.normal() + error @ (e + ma * before)
        y = lag @ (tau * y + eta * W @ y + rest)
        rows.append([y, x])
    y, x = np.transpose(rows[40:], (1, 0, 2)).reshape(2, -1)
    time, unit = np.divmod(np.arange(len(y)), N)
    robust = "het" if is_unequal else None
    errors = W if has_error else []
    return spreg_boot.DynamicPanel(
        y, x, W, errors, unit=unit, time=time, effects="both", robust=robust
    )


def _tests(fit, rng):
    found = spreg_boot.diagnostics(
        fit, _weights(len(fit.unit_effects)), 99, seed=rng, n_jobs=1
    )
    return [row.p_bootstrap for row in found]


def _besides(fit, boot, values, ends):
    """Which ends are open, and what the fit's own Wald intervals cover, if any."""
    is_open = np.isinf(ends).any(axis=1)
    is_cut = is_open[:-1].any() or "edge of the search" in " ".join(boot.notes)
    gaps, size = np.full(7, np.nan), len(fit.betas)
    gaps[:size] = (fit.params - values[:size]) / fit.std_err
    for j, horizon in enumerate(("short", "long"), 5):
        if not np.isnan(ends[j, 0]):
            row = fit.impacts(horizon=horizon).iloc[-1]
            gaps[j] = (row["total"] - values[j]) / row["total_se"]
    covers = np.where(np.isnan(gaps), np.nan, np.abs(gaps) < 1.96)
    return [is_cut, np.nan if np.isnan(ends[6, 0]) else is_open[6], *covers]


def panels(_, rng, count, N, T, tau, slope, is_unequal, has_error):
    """tau, whether it is a root, whether the fit warns, what covers, and the tests.

    A persistent panel has the columns of ``_besides`` in place of the tests.
    """
    truth = np.array(
        [
            slope,
            tau,
            -0.1 if tau < 0.8 else -0.2,
            0.3 if tau < 0.8 else 0.25,
            0.3 * has_error,
        ]
    )
    totals = slope / (1 - truth[3]), slope / (1 - truth[1:4].sum())
    rows = []
    for _ in range(count):
        try:
            fit = _fit(rng, N, T, truth, is_unequal, has_error)
            boot = spreg_boot.bootstrap(fit, B=99, seed=rng, n_jobs=1)
        except ValueError:
            rows.append(np.full(12 if tau < 0.8 else 19, np.nan))
            continue
        ends = np.tile([np.nan, np.nan], (7, 1))
        ends[: len(fit.betas)] = boot.to_frame()[["lower", "upper"]]
        ends[5] = boot.impacts().iloc[-1][["lower", "upper"]]
        if "no long run" not in " ".join(boot.notes):
            ends[6] = boot.impacts(horizon="long").iloc[-1][["lower", "upper"]]
        values = np.append(truth, totals)
        covers = np.where(
            np.isnan(ends[:, 0]),
            np.nan,
            (ends[:, 0] <= values) & (values <= ends[:, 1]),
        )
        witness(ends)
        tests = _tests(fit, rng) if tau < 0.8 else _besides(fit, boot, values, ends)
        rows.append(
            [fit.tau[0], fit.is_root, "Warning:" in fit.summary, *covers, *tests]
        )
    return rows


def _measures(found, *key):
    table = pd.DataFrame(found.rows)
    (tau, is_root, warns, *covers), rest = np.split(found.rows.T, [10])
    yield mean("bias of tau", tau - key[2], target=0)
    yield rate("not fitted", table[0].isna().to_numpy())
    yield rate("no root", 1 - is_root)
    yield rate("warned", warns)
    names = (*_NAMES, "short-run total", "long-run total")
    for name, own in zip(names, covers, strict=True):
        if np.isfinite(own).any():
            yield rate(f"covers: {name}", own, target=95)
    if key[2] > 0.8:
        yield rate("no long run", np.isnan(covers[-1]))
        yield rate("open end: long-run total", rest[1])
        yield rate("open end, or one at the search's edge: any other", rest[0])
        *others, long_run = rest[2:]
        for name, own in zip(names[:-1], others, strict=True):
            if name != "lam" or key[-1]:
                yield rate(f"the fit's own interval covers: {name}", own, target=95)
        yield rate("the fit gives the long run an error", np.isfinite(long_run))
        yield rate("the fit's own interval misses: long-run total", long_run == 0)
    else:
        yield rate("lme", rejected(rest[0]), target=5)
        yield rate("serial", rejected(rest[1]), target=5)


def power(_, rng, count, N, T, lam, ma):
    truth = 1, 0.5, -0.1, 0.3, lam
    fits = [_fit(rng, N, T, truth, False, False, ma) for _ in range(count)]
    witness(*(fit.betas for fit in fits))
    return [_tests(fit, rng) for fit in fits]


def _power(found, *_):
    for name, own in zip(("lme", "serial"), found.rows.T, strict=True):
        yield rate(name, rejected(own))


_KEYS = ("units", "periods", "tau", "slope", "unequal", "error term")
_METHOD = (
    "DynamicPanel with both effects and 5 nearest neighbours. The periods follow the "
    "one that supplies the initial y. Unequal variances are lognormal, and are fitted "
    "with robust='het'. An error term has lam = 0.3. Intervals are those of bootstrap "
    "at 95%, and tests are at 5%, both with B = 99."
)
STUDIES = {
    "dynamic": Study(
        f"{_METHOD} eta is -0.1 and rho 0.3.",
        _KEYS,
        [
            Cell(panels, (*shape, 0.5, 1, *more), 400)
            for shape in _SHAPES
            for more in product((False, True), repeat=2)
        ],
        _measures,
    ),
    "persistent": Study(
        f"{_METHOD} eta is -0.2 and rho 0.25. The long run's coverage and open ends "
        "are among the samples that have one. The fit's own intervals are Wald's.",
        _KEYS,
        [
            Cell(panels, (*shape, 0.85, slope, both, both), 150)
            for shape in _SHAPES
            for slope in (1, 0.3)
            for both in (False, True)
        ],
        _measures,
    ),
    "dynamic_power": Study(
        f"{_METHOD} tau is 0.5, and the fit lacks the errors' lam or moving average.",
        ("units", "periods", "lam", "moving average"),
        [
            Cell(power, (*shape, *own), 100)
            for shape in _SHAPES
            for own in ((0.4, 0), (0, 0.3))
        ],
        _power,
    ),
}
