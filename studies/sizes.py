"""Sizes where users' data differ from the papers' designs."""

from itertools import product

import numpy as np

import spreg_boot
from spreg_boot import simulate

from . import designs
from .results import Study, rate, rejected, sizes
from .runner import Cell

MAIN = list(product(("lml", "lme", "sarma"), ("classic", "het")))


def regions(design, rng, count):
    """A 10 by 10 rook lattice, with a dummy for all but one of its 2 by 2 regions."""
    w = designs.as_weights(
        simulate.lattice_weights(100, "rook", rows=10, shuffle=False)
    )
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


def counts(design, rng, count, n, law):
    """(samples, [het's p, classic's p, whether het has its note])."""
    w = designs.as_weights(simulate.lattice_weights(n, "rook", shuffle=False))
    x, rows = simulate.regressors(n, seed=design), []
    for _ in range(count):
        y = rng.normal(size=n) if law == "normal" else rng.poisson(0.1, n)
        result = spreg_boot.diagnostics(
            spreg_boot.ML_SARAR(y, x, []), w, 79, tests="lml", seed=rng, n_jobs=1
        )
        het = result["lml", "het"]
        rows.append(
            (
                het.p_bootstrap,
                result["lml", "classic"].p_bootstrap,
                "dominate" in het.note,
            )
        )
    return rows


def _count_measures(found, *_):
    het, classic, noted = found.rows.T
    yield rate("het rejects", rejected(het), target=5)
    yield rate("het rejects with no note", rejected(het) * (1 - noted))
    yield rate("classic rejects", rejected(classic), target=5)
    yield rate("het has the note", noted)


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
        "The lag test after OLS on a rook lattice, when y is Poisson with mean 0.1 or "
        "is normal. B = 79.",
        ("n", "y"),
        [
            Cell(counts, key, 1000)
            for key in (
                (100, "poisson"),
                (400, "poisson"),
                (49, "normal"),
                (100, "normal"),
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
