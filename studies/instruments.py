"""Size and power after two-stage least squares and its GM extensions."""

from dataclasses import replace
from itertools import product

import numpy as np

from spreg_boot._fitted.support import Features
from spreg_boot._models.gm import HET

from . import designs
from .results import Study, rate, rejected
from .runner import Cell

# Each null's spatial terms, and the tests that follow it.
NULLS = {
    "TSLS": (0, 0, ("ak", "lml", "lmwx")),
    "GM_Lag": (1, 0, ("ak", "lmwx")),
    "GM_Endog_Error_Het": (0, 1, ("lml", "lmwx")),
}
_ALTERNATIVES = {"error": "ak", "lag": "lml", "wx": "lmwx"}


def _pairs(null, form, truth):
    return [
        (test, form)
        for test in (NULLS[null][2] if truth == "null" else [_ALTERNATIVES[truth]])
    ]


def tests(design, rng, count, null, n, F, form, truth):
    w, x, _ = designs.smooth_map(design, n, 2, smooth=False)
    q = np.random.default_rng([design, n, 1]).normal(size=(n, 2))
    (p, has_error, _) = NULLS[null]
    X, H = np.c_[np.ones(n), x], np.c_[np.ones(n), x, q]
    H = np.c_[H, w @ H[:, 1:]] if p else H
    problem = designs.problem_of(X, [w], [w], p, has_error)
    # The first stage's F has a mean of one plus its noncentrality over the instruments.
    signal = problem.design.residuals(q.sum(axis=1))
    signal *= np.sqrt((F - 1) * (H.shape[1] - 3) / (signal @ signal))
    deviations = 0.4 + np.abs(x[:, 0]) if form == "het" else np.ones(n)
    deviations = deviations / np.sqrt(np.mean(deviations**2))
    rho = 0.4 * p + 0.15 * (truth == "lag")
    lam = 0.4 * has_error + 0.3 * (truth == "error")
    respond = replace(problem, p=1, q=1).null.responder(np.array([rho, lam]))
    rows = []
    for _ in range(count):
        e, v = deviations * rng.normal(size=(2, n))
        Y = x[:, 0] / 2 + signal + 0.7 * e + np.sqrt(0.51) * v
        mean = X.sum(axis=1) + Y / 2 + 0.4 * (truth == "wx") * (w @ x[:, 0])
        own = replace(problem, endogenous=Y[:, None], instruments=H, recipe=HET)
        own = replace(own, features=Features(["plain instruments"]))
        y = respond(mean[:, None], e[:, None])
        rows += designs.bootstrap(own, y, _pairs(null, form, truth), 199, rng)
    return rows


def _measures(found, null, _n, _F, form, truth):
    for j, (test, _) in enumerate(_pairs(null, form, truth)):
        yield rate("asymptotic", rejected(found.rows[:, j, 0]), test=test)
        target = 5 if truth == "null" else None
        yield rate("bootstrap", rejected(found.rows[:, j, 1]), target=target, test=test)


_DESIGNS = list(product((100, 400), (10, 50), ("classic", "het")))
STUDIES = {
    "instruments": Study(
        "One endogenous regressor with two instruments and an error correlation of "
        "0.7, on points with six neighbours. B = 199. F is the first stage's mean. "
        "Variances are equal for classic and follow a regressor for het. A null's own "
        "parameter is 0.4. Power is against lam = 0.3, rho = 0.15 or a WX coefficient "
        "of 0.4.",
        ("null", "n", "F", "form", "truth"),
        [
            Cell(tests, (null, *key, "null"), 1000)
            for null, key in product(NULLS, _DESIGNS)
        ]
        + [
            Cell(tests, ("TSLS", *key, truth), 250)
            for key, truth in product(_DESIGNS, _ALTERNATIVES)
        ],
        _measures,
    )
}
