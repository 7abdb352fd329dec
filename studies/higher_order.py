"""What follows a fit with several weights, or with error components."""

from functools import cache
from itertools import product

import numpy as np

import spreg_boot
from spreg_boot._bootstrap.run import Settings
from spreg_boot._inference.inversion import Inversion
from spreg_boot._progress import Progress
from spreg_boot._scores.estimators import fit
from spreg_boot._scores.forms import FORMS

from . import designs
from .replay import witness
from .results import Study, rate
from .runner import Cell

# The parameters of each of three weights: in the lag, and then in the errors.
ORDERS = {
    "none": ((0, 0, 0), (0, 0, 0)),
    "one lag": ((0, 0.4, 0), (0, 0, 0)),
    "two lags": ((0.3, 0, 0.3), (0, 0, 0)),
    "a lag and an error term": ((0.4, 0, 0), (0, 0.5, 0)),
}


@cache
def _map(design, n, neighbours):
    """Weights with each of these numbers of neighbours, and two plain regressors."""
    maps = [designs.smooth_map(design, n, 2, k, smooth=False) for k in neighbours]
    return [own[0] for own in maps], maps[0][1]


def _samples(x, lags, errors, theta, innovations):
    X = np.c_[np.ones(len(x)), x]
    problem = designs.problem_of(X, lags, errors, len(lags), len(errors))
    return problem.null, problem.null.respond(
        np.array(theta), X.sum(axis=1), innovations
    ).T


def shared_filter(design, rng, count, parameter, form):
    """(samples, [the set holds the first parameter, Wald's interval does])."""
    (w, x), rows = _map(design, 100, (5, 6)), []
    deviations = np.exp(x[:, :1] / 2) if form == "het" else 1
    weights = (w, []) if parameter == "rho" else ([], w)
    model, ys = _samples(
        x, *weights, [0.45, 0.45], deviations * rng.normal(size=(100, count))
    )
    for y in ys:
        full = fit(model, y, estimator=FORMS[form].estimator)
        if not full.converged:
            rows.append((np.nan, np.nan))
            continue
        settings, quiet = (
            Settings(79, int(rng.integers(2**32))),
            Progress(False, None, ""),
        )
        test = Inversion(model, y, 0, full, FORMS[form], settings, quiet)
        error = np.sqrt(test.covariance[0, 0])
        rows.append(
            (test.accepts(0.45, 0.05), abs(full.theta[0] - 0.45) <= 1.96 * error)
        )
        witness(full.theta, list(test.curve.values()))
    return rows


def variance_ratio(design, rng, count, n, ratio, law):
    """(samples, [lower, upper])."""
    ((w,), x), robust = _map(design, n, (4,)), None if law == "normal" else "qml"
    v, eps = (spreg_boot.simulate.errors((n, count), law, seed=rng) for _ in range(2))
    ys = x.sum(axis=1) + (np.sqrt(ratio) * (w @ v) + eps).T
    return [
        spreg_boot.ML_SEC(y, x, w, robust=robust).variance_ratio_interval() for y in ys
    ]


def heavy_tails(design, rng, count, lags, errors, law):
    """(samples, [a slope's z, the first spatial parameter's, the summary's note])."""
    w, x = _map(design, 200, (4, 12))
    theta, rows = [0.3] * (lags + errors), []
    shocks = spreg_boot.simulate.errors((200, count), law, seed=rng)
    for y in _samples(x, w[:lags], w[:errors], theta, np.exp(x[:, :1] / 2) * shocks)[1]:
        model = spreg_boot.ML_SARAR(y, x, w[:lags], w[:errors], robust="het")
        z = (model.betas[[1, 3], 0] - [1, 0.3]) / model.std_err[[1, 3]]
        rows.append((*z, "heavy" in model.summary))
    return rows


def _tail_measures(found, *_):
    for name, z in zip(("slope", "spatial parameter"), found.rows.T, strict=False):
        yield rate(f"Wald rejects the {name}", np.where(np.isnan(z), z, abs(z) > 1.96))
    yield rate("the summary has the note", found.rows[:, 2])


def orders(design, rng, count, truth):
    """(samples, [the chosen terms are the true ones, they include those])."""
    (near, wide), x = _map(design, 150, (3, 12))
    w = [near, wide, _map(design + 5, 150, (5,))[0][0]]
    rho, lam = map(np.array, ORDERS[truth])
    true = [np.flatnonzero(own).tolist() for own in (rho, lam)]
    weights = ([w[j] for j in own] for own in true)
    theta, rows = [*rho[true[0]], *lam[true[1]]], []
    for y in _samples(x, *weights, theta, rng.normal(size=(150, count)))[1]:
        found = spreg_boot.select(y, x, w, B=99, mprint=False, seed=rng, n_jobs=1)
        witness(found.steps[["statistic", "p_bootstrap"]])
        chosen = [found.lags, found.errors]
        pairs = zip(true, chosen, strict=True)
        rows.append((chosen == true, all(set(a) <= set(b) for a, b in pairs)))
    return rows


def _covers(found, _, ratio, __):
    lower, upper = found.rows.T
    yield rate("covers", (lower <= ratio) & (ratio <= upper), target=95)
    yield rate("has no upper end", np.isinf(upper))


STUDIES = {
    "shared_filters": Study(
        "Coverage of the 95% set of confidence_interval for the first of two "
        "parameters of one filter, both 0.45, on 5 and 6 nearest neighbours of 100 "
        "points, with B = 79. For het the deviations are exp(x1 / 2).",
        ("parameter", "form"),
        [
            Cell(shared_filter, key, 300, 20)
            for key in product(("rho", "lam"), ("classic", "het"))
        ],
        lambda found, *_: [
            rate("set covers", found.rows[:, 0], target=95),
            rate("Wald covers", found.rows[:, 1]),
        ],
    ),
    "variance_ratio": Study(
        "ML_SEC's 95% interval for the variance ratio, on 4 nearest neighbours. Skewed "
        "errors are fitted with robust='qml'.",
        ("n", "ratio", "errors"),
        [
            Cell(variance_ratio, (n, ratio, law), 500)
            for n, law in ((50, "normal"), (200, "normal"), (200, "chi2"))
            for ratio in (0, 0.5, 2)
        ],
        _covers,
    ),
    "heavy_tails": Study(
        "Rejections of true values at 5% by the z tests of robust='het', at n = 200. "
        "Spatial parameters are 0.3, on 4 and then 12 nearest neighbours, and the "
        "deviations are exp(x1 / 2). The slope is that of x1.",
        ("lags", "error terms", "errors"),
        [
            Cell(heavy_tails, (*orders, law), 500)
            for orders in ((1, 0), (0, 1), (2, 0), (1, 1))
            for law in ("normal", "lognormal")
        ],
        _tail_measures,
    ),
    "orders": Study(
        "How often select, with B = 99, finds the true terms among three weights on "
        "150 units: 3 and 12 nearest neighbours, and 5 on an unrelated map. One lag is "
        "0.4 on the second. Two lags are 0.3 on the first and the third. The last "
        "truth has a lag of 0.4 on the first and an error term of 0.5 on the second.",
        ("truth",),
        [Cell(orders, (truth,), 100, 20) for truth in ORDERS],
        lambda found, _: [
            rate("finds the true terms", found.rows[:, 0]),
            rate("has at least those", found.rows[:, 1]),
        ],
    ),
}
