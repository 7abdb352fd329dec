"""The test for spillovers beside the dummies of many areas."""

from dataclasses import replace

import numpy as np
import pandas as pd

from spreg_boot._inputs.areas import area_dummies

from . import designs, maps
from .results import Study, rate, rejected
from .runner import Cell
from .spillovers import LAGS, SLOPES, shocks, solver


def claims(design, rng, count, name, areas, truth):
    """The p-values. The areas are found from the values of X, as after any fit."""
    w, x = maps.weights(name), maps.load(name).x[:, : len(SLOPES)]
    dummies = pd.get_dummies(maps.areas_of(name, areas, design), drop_first=True)
    X = np.c_[np.ones(w.n), x, dummies]
    problem = designs.problem_of(X, [w], [w])
    problem = replace(problem, areas=area_dummies(X, None, problem.laggable, (w,)))
    rows = []
    for _ in range(count):
        mean = X @ np.r_[0, SLOPES, rng.normal(size=dummies.shape[1])]
        y = solver(w, LAGS.get(truth, 0))(mean + shocks(name, truth, rng))
        seed = int(rng.integers(2**32))
        (row,) = designs.rows_of(problem, y, [("spillovers", "het")], 99, seed)
        rows.append(row.p_bootstrap)
    return rows


def _measures(found, _name, _areas, truth):
    # A test that cannot be made claims nothing, and would show in the count of samples.
    yield rate("the test", rejected(found.rows), target=None if truth in LAGS else 5)


_TRUTHS = "independent", "error model"
STUDIES = {
    "area_dummies": Study(
        "Rejections at 5% by the test for spillovers, with B = 99, when X has dummies "
        "for the states or for so many areas from k-means. Each area's effect is "
        "standard normal. The maps, the three regressors and the truths are those of "
        "spillover_claims, so the error model has lam = 0.7. Only the zones played a "
        "part in any choice. X is given as an array, and a formula gives the same "
        "p-values.",
        ("map", "areas", "truth"),
        [
            Cell(claims, (name, areas, truth), samples)
            for name, areas, truths, samples in (
                ("mobility", 120, _TRUTHS, 1000),
                ("mobility", 120, ("field and noise",), 500),
                ("mobility", 120, ("lag",), 250),
                ("mobility", 25, ("error model", "field and noise"), 500),
                ("counties", 170, _TRUTHS, 750),
                ("counties", "states", ("error model",), 500),
                ("tokyo", 40, _TRUTHS, 500),
            )
            for truth in truths
        ],
        _measures,
    )
}
