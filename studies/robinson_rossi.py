"""Robinson and Rossi (2014), Tables 2 to 7: refined LM error tests."""

from functools import cache

import numpy as np

import spreg_boot
from spreg_boot import simulate
from spreg_boot._inputs.weights import WeightsReader

from . import designs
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
    return WeightsReader(m * r).single("w", simulate.group_weights([m] * r))


def _regressors(design, name, n):
    x = np.random.default_rng([design, n]).random((n, 2))
    return np.column_stack([np.ones(n), x])[:, : TABLES[name][0]]


def refined(design, rng, count, name, m, r):
    """Whether each row of ``refined_lm_error`` rejects, then the parametric bootstrap.

    Every refinement is monotone in LM.
    """
    X, w = _regressors(design, name, m * r), _weights(m, r)
    problem = designs.problem_of(X, [], [w])
    samples = rng.standard_normal((m * r, count))
    options = {"alternative": "symmetric", "resampling": "normal", "scheme": "rr"}
    rows = np.array(designs.bootstrap(problem, samples, [("lme", "classic")], 199, rng, **options))
    lm, p = rows[:, 0, designs.Z] ** 2, rows[:, 0, designs.BOOTSTRAP]

    def rejects(j):
        ols = spreg_boot.ML_SARAR(samples[:, j], X, [], constant=False)
        table = spreg_boot.refined_lm_error(ols, w, h=TABLES[name][1])
        return (table["statistic"] > table["critical_value"]).to_numpy()

    # So it is enough to find, by bisection, the first sample that each one rejects.
    order, decisions = np.argsort(lm), {}

    def fill(low, high):
        for j in (low, high):
            if j not in decisions:
                decisions[j] = rejects(order[j])
        if np.array_equal(decisions[low], decisions[high]):
            decisions.update(dict.fromkeys(range(low, high), decisions[low]))
        elif high - low > 1:
            fill(low, (low + high) // 2)
            fill((low + high) // 2, high)

    fill(0, count - 1)
    return np.column_stack([[decisions[j] for j in np.argsort(order)], p <= 0.05])


CELLS = [
    Cell(refined, (name, *shape), 2000, 400)
    for name, (_, h) in TABLES.items()
    for shape in (DIVERGENT if h == "divergent" else BOUNDED)
]
