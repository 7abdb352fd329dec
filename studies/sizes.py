"""Sizes where users' data differ from the papers' designs."""

from itertools import product

import numpy as np

from spreg_boot import simulate

from . import designs, maps
from .results import Study, rate, rejected, sizes
from .runner import Cell
from .spillovers import solver

MAIN = list(product(("lml", "lme", "sarma"), ("classic", "het")))


def regions(design, rng, count):
    """A 10 by 10 rook lattice, with a dummy for all but one of its 2 by 2 regions."""
    w = maps.as_weights(simulate.lattice_weights(100, "rook", rows=10, shuffle=False))
    row, column = np.divmod(np.arange(100), 10)
    dummies = np.eye(25)[row // 2 * 5 + column // 2]
    X = np.c_[simulate.regressors(100, seed=design), dummies]
    samples = (X @ np.r_[1, 1, np.linspace(0, 2, 25)])[:, None] + rng.normal(
        size=(100, count)
    )
    return designs.bootstrap(designs.problem_of(X, [w], [w]), samples, MAIN, 199, rng)


def _gm_pairs(null, form):
    return [
        (test, form)
        for test in {
            "ols": ("lml", "lme", "sarma"),
            "lag": ("lme",),
            "error": ("lml",),
        }[null]
    ]


def gm(design, rng, count, null, form):
    w, x, east = designs.smooth_map(design % 2, 600, 3)
    p, q = int(null == "lag"), int(null == "error")
    problem = designs.problem_of(np.c_[np.ones(600), x], [w], [w], p, q)
    errors = simulate.errors(
        (600, count), "chi2" if form == "classic" else "normal", seed=rng
    )
    errors *= np.exp(2 * east)[:, None] if form == "het" else 1
    samples = problem.null.respond(np.full(p + q, 0.5), 5 + x.sum(axis=1), errors)
    return designs.bootstrap(problem, samples, _gm_pairs(null, form), 79, rng)


_COUNTED = list(product(("lml", "lme"), ("het", "classic")))


def _outcome(law, w, x, rng):
    if law == "poisson":
        return rng.poisson(0.1, w.n) * 1.0
    if law == "unequal poisson":  # the same mean, and variances that go with x
        deviations = np.exp(maps.standardized(x[:, 0]) / 2)
        return deviations * (rng.poisson(0.1, w.n) - 0.1)
    return solver(w, 0.3 * (law == "normal with a lag"))(rng.normal(size=w.n))


def counts(design, rng, count, n, law):
    """(samples, [the p-values of _COUNTED, het's with signs, whether skew is kept])."""
    w = maps.as_weights(simulate.lattice_weights(n, "rook", shuffle=False))
    x, rows = simulate.regressors(n, seed=design), []
    problem = designs.problem_of(np.c_[np.ones(n), x], [w], [w])
    for _ in range(count):
        y, seed = _outcome(law, w, x, rng), int(rng.integers(2**32))
        found = designs.rows_of(problem, y, _COUNTED, 79, seed)
        found += designs.rows_of(problem, y, _COUNTED[::2], 79, seed, "rademacher")
        rows.append([*(row.p_bootstrap for row in found), found[0].resampling == "iid"])
    return rows


def _count_measures(found, _, law):
    *p_values, is_kept = found.rows.T
    target = None if "lag" in law else 5
    for (test, form), p in zip(_COUNTED, p_values, strict=False):
        yield rate(f"{form} rejects", rejected(p), target=target, test=test)
    for (test, _), p in zip(_COUNTED[::2], p_values[len(_COUNTED) :], strict=True):
        yield rate("het with signs rejects", rejected(p), test=test)
    yield rate("the draws keep the skew", is_kept)


def multipliers(design, rng, count, weights, resampling):
    drawn = designs.draw_map(design, 50, "wide")
    w = [getattr(drawn, weights)]
    problem = designs.problem_of(drawn.X, w, w)
    errors = designs.shocks(
        drawn, count, "normal", {"groups": "size", "queen": "x"}[weights], rng
    )
    samples = designs.respond(problem, [0, 0], errors)
    return designs.bootstrap(
        problem, samples, [("lml", "het")], 199, rng, resampling=resampling
    )


STUDIES = {
    "region_dummies": Study(
        "Sizes after OLS with two regressors and 25 regional intercepts, each for a 2 "
        "by 2 block of a 10 by 10 rook lattice. Normal errors, B = 199. The asymptotic "
        "classic rows are spreg's tests.",
        (),
        [Cell(regions, (), 2000)],
        lambda found: sizes(found.rows, MAIN),
    ),
    "gm_full_model": Study(
        "Sizes with the GM full model, the default past 500 units: 600 points with six "
        "neighbours and three smooth regressors, a null parameter of 0.5, B = 79. "
        "Errors are skewed for classic, and for het their deviation grows sevenfold "
        "across the map.",
        ("null",),
        [
            Cell(gm, (null, form), 1000 if null == "ols" else 500)
            for null, form in product(("ols", "lag", "error"), ("classic", "het"))
        ],
        lambda found, *key: sizes(found.rows, _gm_pairs(*key)),
    ),
    "rare_counts": Study(
        "The lag and error tests after OLS on a rook lattice, with B = 79. y is "
        "Poisson with mean 0.1; that less its mean and times exp(x1 / 2); normal; or "
        "normal with a lag of 0.3. With signs means resampling='rademacher', on the "
        "same samples and seeds.",
        ("n", "y"),
        [
            Cell(counts, key, 1000)
            for key in (
                (100, "poisson"),
                (400, "poisson"),
                (100, "unequal poisson"),
                (49, "normal"),
                (100, "normal"),
                (100, "normal with a lag"),
            )
        ],
        _count_measures,
    ),
    "multipliers": Study(
        "The size of the het lag test at n = 50 by kind of wild draw, with normal "
        "errors whose variance follows group size or a regressor. B = 199.",
        ("weights", "resampling"),
        [
            Cell(multipliers, key, 2000)
            for key in product(("groups", "queen"), ("rademacher", "mammen"))
        ],
        lambda found, *_: sizes(found.rows, [("lml", "het")]),
    ),
}
