"""How far the shortcuts move p-values, critical values and the ends of intervals.

The plain computation fits and tests each draw on its own.
"""

import warnings
from functools import partial

import numpy as np
from scipy import sparse, stats
from scipy.spatial import distance

import spreg_boot

from . import cases
from .devices import without

PLAIN = "kriging", "centres", "patches", "roots", "hessians"
LEVELS = 0.1, 0.05, 0.01


def river(n, rng):
    """Each unit has one neighbour downstream, so every eigenvalue is zero."""
    below = np.maximum(np.arange(1, n) - rng.integers(1, 4, n - 1), 0)
    return sparse.csr_array((np.ones(n - 1), (np.arange(1, n), below)), (n, n))


def inverse_distances(n, rng):
    links = distance.squareform(1 / distance.pdist(rng.random((n, 2))))
    return sparse.csr_array(links / links.sum(axis=1, keepdims=True))


def model(
    n, rho, lam, family="ML_SARAR", *, periods=1, skew=False, signal=1, on=None, **more
):
    """A fit to a sample from its own kind of model, and the weights for its tests."""
    rng = np.random.default_rng(n)
    first = on(n, rng) if on else cases.nearest_neighbours(n, symmetric=n % 2)
    second = sparse.csr_array((first @ first > 0) > (first + sparse.eye_array(n) > 0))
    second = sparse.diags_array(1 / np.maximum(second.sum(axis=1), 1)) @ second
    w = [first, second, spreg_boot.simulate.group_weights([5] * (n // 5)).sparse]
    x, y = rng.normal(size=(periods, n, 2)), rng.normal(size=(periods, n))
    if skew:
        y = np.expm1(y) * rng.uniform(0.3, 1.2, n)
    for theta, mean in (lam, signal * x.sum(axis=2)), (rho, 0):
        terms = (-value * own for value, own in zip(theta, w, strict=False))
        matrix = sparse.csc_array(sum(terms, sparse.eye_array(n)))
        y = sparse.linalg.splu(matrix).solve(y.T).T + mean
    if periods > 1:
        more["time"], more["unit"] = np.divmod(np.arange(periods * n), n)
    orders = w[: len(rho)], w[: len(lam)]
    fit = getattr(spreg_boot, family)(y.ravel(), x.reshape(-1, 2), *orders, **more)
    return fit, w[: max(map(len, orders)) + (on is None)]


MODELS = {
    "A lag of 0.9, 30 units": partial(model, 30, [0.9], []),
    "An error term of -0.8, 45 units": partial(model, 45, [], [-0.8]),
    "An error term of 0.95, 100 units": partial(model, 100, [], [0.95]),
    "SARAR(1,1), 0.8 and 0.6, 50 units": partial(model, 50, [0.8], [0.6]),
    "SARAR(1,1), weak regressors, 100 units": partial(
        model, 100, [0.4], [0.3], signal=0.2
    ),
    "SARAR(1,1), skewed and unequal errors, 85 units": partial(
        model, 85, [0.5], [-0.4], skew=True, robust="het"
    ),
    "An error term of 0.6 along a river, 40 units": partial(
        model, 40, [], [0.6], on=river
    ),
    "A lag, weak regressors, inverse distances, 40 units": partial(
        model, 40, [0.3], [], signal=0.2, on=inverse_distances
    ),
    "SARAR(1,1), weak regressors, inverse distances, 50 units": partial(
        model, 50, [0.5], [0.2], signal=0.2, on=inverse_distances
    ),
    "SARAR(2,0), 0.6 and 0.3, 60 units": partial(model, 60, [0.6, 0.3], []),
    "SARAR(2,2), 80 units": partial(model, 80, [0.3, 0.2], [0.4, -0.3]),
    "MESS(1,1), 30 units": partial(model, 30, [0.7], [0.4], "ML_MESS"),
    "MESS(2,0), 30 units": partial(model, 30, [0.4, 0.3], [], "ML_MESS"),
    "SARAR(1,1), both effects, 40 units by 4": partial(
        model, 40, [0.7], [0.4], periods=4, effects="both"
    ),
    "A lag, skewed errors, unit effects, 25 units by 8": partial(
        model, 25, [0.8], [], periods=8, skew=True, effects="unit"
    ),
}


def _quantile_error(draws, tail):
    """The Monte Carlo error of a quantile, if the draws were normal."""
    spread = stats.iqr(draws, scale="normal", nan_policy="omit")
    density = stats.norm.pdf(stats.norm.ppf(tail))
    return spread * np.sqrt(tail * (1 - tail) / len(draws)) / density


def row_gaps(fit, w, B, **options):
    """The largest gap in p-values (in draws), in critical values, and in a draw.

    That of critical values is a share of their Monte Carlo error.
    """
    run = partial(spreg_boot.diagnostics, fit, w, B, seed=0, compare=False, **options)
    quick = run(n_jobs=1)
    with without(*PLAIN):
        plain = run(n_jobs=1)
    gaps = []
    for one, other in zip(quick, plain, strict=True):
        if not len(one.null_distribution):
            continue
        sides = 2 if one.alternative == "two-sided" else 1
        as_z = np.asarray if one.df == 1 else np.sqrt
        draws = as_z(other.null_distribution)
        critical = [
            abs(as_z(a) - as_z(b)) / _quantile_error(draws, level / sides)
            for level in LEVELS
            for a, b in zip(
                one.critical_values(level), other.critical_values(level), strict=True
            )
            if np.isfinite(b)
        ]
        apart = abs(one.p_bootstrap - other.p_bootstrap) * (B + 1) / sides
        worst = np.nanmax(np.abs(as_z(one.null_distribution) - draws))
        gaps.append([apart, max(critical), worst])
    return np.max(gaps, axis=0)


def interval_gap(fit, B):
    """The largest move of a 95% interval's end, over its spread across seeds."""

    def ends(seed=0):
        found = spreg_boot.bootstrap(fit, B=B, seed=seed, n_jobs=1, attach=False)
        tables = found.to_frame(), found.impacts()
        return np.vstack([table[["lower", "upper"]] for table in tables])

    quick = ends()
    with without(*PLAIN):
        plain = ends()
    with np.errstate(invalid="ignore"):
        # An end that is open for some seeds has no bound on its error.
        spread = np.std([plain, *map(ends, range(1, 8))], axis=0, ddof=1)
        gaps = np.abs(quick - plain) / np.nan_to_num(spread, nan=np.inf)
    return np.where(quick == plain, 0, gaps).max()


def precision(B=cases.B) -> list[list[str]]:
    rows = []
    for title, build in MODELS.items():
        with warnings.catch_warnings(action="ignore"):
            fit, w = build()
            (apart, critical, worst), ends = row_gaps(fit, w, B), interval_gap(fit, B)
        rows.append(
            [title, f"{apart:.1f}", *(f"{v:.3f}" for v in (critical, ends, worst))]
        )
        print(rows[-1], flush=True)
    return rows
