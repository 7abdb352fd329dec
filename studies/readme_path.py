"""The README's path on real data, and on a shuffled y: does every run end?"""

from itertools import product

import spreg

import spreg_boot
from benchmarks.real import REGRESSIONS, regression

from .replay import witness
from .results import Study, rate
from .runner import Cell


def _is_sound(boot):
    """No estimate or end of an interval is missing."""
    tables = boot.to_frame(), boot.impacts()
    return all(
        t[["estimate", "corrected", "lower", "upper"]].notna().all(axis=None)
        for t in tables
    )


def path(_, rng, count, name, neighbours, outcome):
    """(seeds, [the best model's table is whole, that of GNS, spillovers are claimed]).

    An exception is a crash, and stops the study.
    """
    (y, x, W), rows = regression(name, neighbours), []
    for _ in range(count):
        own = rng.permutation(y) if outcome == "shuffled" else y
        ols, options = spreg.OLS(own, x), {"B": 99, "seed": rng, "n_jobs": 1}
        found = spreg_boot.diagnostics(ols, W, **options).comparison
        boots = [
            spreg_boot.bootstrap(m, **options) for m in (found.model, found.fit("GNS"))
        ]
        witness(found.p_spillovers, *(b.to_frame()["p_bootstrap"] for b in boots))
        rows.append(
            (
                *(_is_sound(b) and bool(b.to_latex()) for b in boots),
                found.p_spillovers <= 0.05,
            )
        )
    return rows


_MEASURES = (
    "the best model's table is whole",
    "GNS's table is whole",
    "claims spillovers",
)
STUDIES = {
    "readme_path": Study(
        "diagnostics after OLS, and then bootstrap of the best model and of GNS, "
        "each with B = 99, on six real regressions. A sample is a seed, and where y "
        "is shuffled also a new order.",
        ("regression", "neighbours", "y"),
        [
            *(
                Cell(path, (*key, "real"), 2, 1)
                for key in product(REGRESSIONS, (4, 6, 10, 20))
            ),
            *(
                Cell(path, (*key, "shuffled"), 2, 1)
                for key in product(
                    ("mobility on five", "counties, 1970"), (4, 6, 10, 20)
                )
            ),
        ],
        lambda found, *_: map(rate, _MEASURES, found.rows.T),
    )
}
