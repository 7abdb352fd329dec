"""The bias that ``bootstrap`` removes, and how often its intervals cover."""

from itertools import product

import numpy as np

import spreg_boot

from . import designs, maps
from .results import Study, mean, rate
from .runner import Cell


def _covers(table, truth):
    return table["lower"] <= truth <= table["upper"]


def intervals(design, rng, count, name, variance, term, value):
    """(samples, the measures below)."""
    if name == "columbus":
        _, x, w = maps.example(name)
        mean_, errors = 45 - x @ [1.0, 0.3], 10 * rng.normal(size=(49, count))
    else:
        drawn = designs.draw_map(design, 100, "tens")
        x, w, mean_ = drawn.x, drawn.groups, drawn.X @ designs.BETA
        errors = designs.shocks(drawn, count, "normal", variance, rng)
    weights = ([w], []) if term == "lag" else ([], [w])
    truth = designs.problem_of(
        np.c_[np.ones(len(x)), x], *weights, *map(len, weights)
    ).null
    slope, rho = -1 if name == "columbus" else 1, value * (term == "lag")
    total = slope / (1 - rho)
    direct = slope * np.mean(1 / (1 - rho * w.eigenvalues)).real
    rows = []
    for y in truth.respond(np.array([value]), mean_, errors).T:
        model = spreg_boot.ML_SARAR(
            y, x, *weights, robust="het" if variance == "size" else None
        )
        boot = spreg_boot.bootstrap(model, w, 199, seed=rng, n_jobs=1, attach=False)
        own, wald = boot.to_frame().iloc[-1], model.impacts().iloc[0]
        impacts = boot.impacts()
        rows.append(
            (
                own["estimate"] - value,
                own["corrected"] - value,
                _covers(own, value),
                abs(own["estimate"] - value) <= 1.96 * model.std_err[-1],
                _covers(impacts.iloc[2], total),
                abs(wald["total"] - total) <= 1.96 * wald["total_se"],
                _covers(impacts.iloc[0], direct),
                _covers(impacts.iloc[1], total - direct),
                np.isinf(impacts.iloc[2]).any(),
            )
        )
    return rows


def _measures(found, _map, _variance, term, _value):
    bias, corrected, covers, wald, total, total_wald, *others = found.rows.T
    yield mean("bias", bias)
    yield mean("bias when corrected", corrected)
    yield rate("bootstrap covers", covers, target=95)
    yield rate("Wald covers", wald)
    yield rate("bootstrap covers the total impact", total, target=95)
    yield rate("Wald covers the total impact", total_wald)
    if term == "lag":
        direct, indirect, unbounded = others
        yield rate("bootstrap covers the direct impact", direct, target=95)
        yield rate("bootstrap covers the indirect impact", indirect, target=95)
        yield rate("the total impact has no bound", unbounded)


_MAPS = (("columbus", "equal"), ("groups", "equal"), ("groups", "size"))
# The smaller map is the cheaper, and its coverage needs the more precise measure.
_SAMPLES = {"columbus": 4000, "groups": 1000}
STUDIES = {
    "bootstrap_intervals": Study(
        "Bias and 95% intervals from bootstrap with its defaults and B = 199, for the "
        "spatial parameter and for the first regressor's impacts. The maps are "
        "Columbus and 100 units in ten groups. Where the variance follows group size "
        "the fit has robust='het'.",
        ("map", "variance", "term", "parameter"),
        [
            Cell(intervals, (*own, *key), _SAMPLES[own[0]])
            for own, key in product(_MAPS, product(("lag", "error"), (0.4, 0.7)))
        ],
        _measures,
    )
}
