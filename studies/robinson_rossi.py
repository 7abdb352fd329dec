"""Robinson and Rossi (2014), Tables 2 to 7: refined LM error tests."""

from dataclasses import replace
from functools import cache

import numpy as np

import spreg_boot
from spreg_boot import simulate
from spreg_boot._scores.normal_theory import Expansions, transformation
from spreg_boot._scores.scorer import Scorer

from . import designs, maps
from .results import Study, published, rate
from .runner import Cell

DIVERGENT = [(8, 5), (12, 8), (18, 11), (28, 14)]
BOUNDED = [(5, 8), (5, 20), (5, 40), (5, 80)]
# Each table's number of regressors, constant included, and its kind of h.
TABLES = {
    "2": (3, "divergent"),
    "3": (3, "bounded"),
    "4": (0, "divergent"),
    "5": (0, "bounded"),
    "6": (1, "divergent"),
    "7": (1, "bounded"),
}


@cache
def _weights(m, r):
    return maps.as_weights(simulate.group_weights([m] * r))


def _regressors(design, name, n):
    x = np.random.default_rng([design, n]).random((n, 2))
    return np.column_stack([np.ones(n), x])[:, : TABLES[name][0]]


def refined(design, rng, count, name, m, r):
    """Whether each row of ``refined_lm_error`` rejects, and the bootstrap."""
    X, w, h = _regressors(design, name, m * r), _weights(m, r), TABLES[name][1]
    problem = designs.problem_of(X, [], [w])
    samples = rng.standard_normal((m * r, count))
    options = {"alternative": "symmetric", "resampling": "normal", "scheme": "rr"}
    rows = designs.bootstrap(
        problem, samples, [("lme", "classic")], 199, rng, **options
    )
    z, p = np.array(rows)[:, 0, [designs.Z, designs.BOOTSTRAP]].T

    # The critical values depend on the design alone, so one table serves every sample.
    ols = spreg_boot.ML_SARAR(samples[:, 0], X, [], constant=False)
    critical = spreg_boot.refined_lm_error(ols, w, h=h)["critical_value"].to_numpy()
    bounded, lm = h == "bounded", z * z
    expansions = Expansions(Scorer(replace(problem, q=1).null, np.zeros(1)))
    transformed = transformation(expansions.omega(bounded=bounded))(lm)
    adjusted = expansions.mean_variance(lm, bounded=bounded)
    statistics = np.column_stack([lm, lm, transformed, adjusted, lm, lm])
    return np.column_stack([statistics > critical, p <= 0.05])


CELLS = [
    Cell(refined, (name, *shape), 2000, 400)
    for name, (_, h) in TABLES.items()
    for shape in (DIVERGENT if h == "divergent" else BOUNDED)
]


_ROWS = (
    "chi-square",
    "Edgeworth",
    "transformation",
    "mean-variance",
    "complete",
    "exact",
)


def _measures(found, *key):
    paper = published("robinson_rossi", *key)
    for j, name in enumerate(_ROWS):
        yield rate(name, found.rows[:, j], paper[j] if j < 4 else None)
    yield rate("bootstrap", found.rows[:, 6], paper[4], target=5)


STUDIES = {
    "robinson_rossi": Study(
        "Sizes of the two-sided error test in Tables 2 to 7 of Robinson and Rossi "
        "(2014): r groups of m, normal errors, and B = 199 for the parametric "
        "bootstrap. Tables 2 and 3 have two regressors and an intercept, 4 and 5 none, "
        "6 and 7 an intercept.",
        ("table", "m", "r"),
        CELLS,
        _measures,
    )
}
