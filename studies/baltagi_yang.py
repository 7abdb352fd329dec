"""Baltagi and Yang (2013), Tables 1 to 7: asymptotic sizes of three forms."""

from itertools import product
from typing import NamedTuple

import numpy as np

from spreg_boot import simulate
from spreg_boot._models.layout import Panel

from . import designs
from .results import Study, published, rejected, spread
from .runner import ASYMPTOTIC_SAMPLES, Cell

FORMS = ("classic", "opg", "standardized_opg")
PERIODS = 3


class Table(NamedTuple):
    test: str
    lag: str
    error: str
    variances: tuple[str, str]
    rows: int | None = None
    means: str = "groups"
    panel: bool = False


TABLES = {
    "1": Table("lml", "groups", "groups", ("x", "2x")),
    "2a": Table("lme", "queen", "queen", ("x", "equal"), 10, "columns"),
    "2b": Table("lme", "groups", "groups", ("x", "equal")),
    "3": Table("sarma", "queen", "groups", ("x", "2x"), 5),
    "4": Table("sec", "queen", "queen", ("x", "equal"), 5, "none"),
    "5": Table("lml", "groups", "groups", ("size", "equal"), panel=True),
    "6": Table("lme", "groups", "groups", ("size", "equal"), panel=True),
    "7": Table("sarma", "queen", "groups", ("size", "equal"), 5, panel=True),
}


def _panel_regressors(design, drawn):
    rng, n = np.random.default_rng([design, PERIODS]), len(drawn.x)
    periods = []
    for t in range(1, PERIODS + 1):
        shared = np.repeat(
            simulate.errors(len(drawn.sizes), "lognormal", seed=rng), drawn.sizes
        )
        skewed = (2 * shared + simulate.errors(n, "lognormal", seed=rng)) / np.sqrt(5)
        normal = simulate.regressors(n, sizes=drawn.sizes, seed=rng)
        periods.append(np.column_stack([normal, skewed]) + 0.1 * t)
    return np.vstack(periods)


def sizes(design, rng, count, name, n, law, variance):
    table = TABLES[name]
    drawn = designs.draw_map(design, n, "narrow", table.rows, table.means)
    weights = [getattr(drawn, table.lag)], [getattr(drawn, table.error)]
    # Their standard deviation, not their variance, is proportional to group size.
    deviation = {
        "size": 2 * drawn.deviations("size") ** 2,
        "2x": 2 * drawn.deviations("x"),
    }.get(variance, drawn.deviations(variance))
    if table.panel:
        X = _panel_regressors(design, drawn)
        errors = simulate.errors((len(X), count), law, seed=rng)
        y = X.sum(axis=1)[:, None] + np.tile(deviation, PERIODS)[:, None] * errors
        problem = designs.problem_of(X, *weights, layout=Panel(n, PERIODS, True))
        samples = problem.layout.transform(y)
    else:
        problem = designs.problem_of(drawn.X, *weights)
        errors = deviation[:, None] * simulate.errors((n, count), law, seed=rng)
        samples = designs.respond(problem, [0, 0], errors)
    return designs.asymptotic(problem, samples, [(table.test, form) for form in FORMS])


CELLS = [
    Cell(sizes, (name, *key), ASYMPTOTIC_SAMPLES, 2000)
    for name, table in TABLES.items()
    for key in product((50, 200), ("normal", "mixture", "lognormal"), table.variances)
]


def _measures(found, *key):
    for j, (form, paper) in enumerate(
        zip(FORMS, published("baltagi_yang", *key), strict=False)
    ):
        events, test = rejected(found.rows[:, j]), TABLES[key[0]].test
        yield spread("asymptotic", events, found.design, paper, test=test, form=form)


STUDIES = {
    "baltagi_yang": Study(
        "Asymptotic sizes in Tables 1 to 7 of Baltagi and Yang (2013). Tables 5 to 7 "
        "are panels of three periods. The paper's random regressors and group sizes "
        "are unpublished, so five are drawn.",
        ("table", "n", "errors", "variance"),
        CELLS,
        _measures,
    )
}
