"""Yang (2015): the critical values of Table 3.2a, and the tables' null rows."""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import stats

from . import designs
from .results import Study, mean, published, rate, rejected, spread
from .runner import Cell

LAWS = ("normal", "mixture", "lognormal")
LAGS = (-0.5, -0.3, 0.0, 0.3, 0.5)


class Table(NamedTuple):
    test: str
    forms: tuple[str, ...]
    sizes: tuple[int, ...]
    laws: tuple[str, ...] = LAWS
    layout: str = "wide"
    null: tuple[int, int] = (0, 0)
    theta: tuple[float, float] = (0, 0)
    variance: str = "equal"
    alternative: str = "two-sided"


TABLES = {
    "3.1b": Table("lme", ("classic",), (50, 100)),
    "3.2b": Table("lml", ("classic",), (50, 100)),
    "3.3b": Table("sec", ("classic", "standardized"), (54, 513), layout="fixed"),
    "4.1a": Table("sarma", ("classic",), (50,)),
    "4.1b": Table("lme", ("classic",), (100,), LAWS[::2], null=(1, 0), theta=(0.25, 0)),
    "4.1c": Table("lml", ("classic",), (100,), LAWS[::2], null=(0, 1), theta=(0, 0.25)),
    "4.2a": Table("rlme", ("classic",), (100,), LAWS[1:], theta=(0.01, 0)),
    "4.2b": Table("rlml", ("classic",), (50, 100), LAWS[2:], layout="few"),
    "4.3a": Table("lme", ("opg",), (100,), variance="size", alternative="symmetric"),
    "4.3b": Table("lml", ("opg",), (100,), variance="size", alternative="symmetric"),
    "4.3c": Table("sarma", ("opg",), (50,), variance="size"),
}


def null_row(design, rng, count, name, n, law):
    table = TABLES[name]
    drawn = designs.draw_map(design, n, table.layout)
    problem = designs.problem_of(drawn.X, [drawn.groups], [drawn.groups], *table.null)
    errors = designs.shocks(drawn, count, law, table.variance, rng, share=0.05)
    samples = designs.respond(problem, table.theta, errors)
    pairs = [(table.test, form) for form in table.forms]
    B = 199 if any(table.null) else 699
    return designs.bootstrap(
        problem, samples, pairs, B, rng, alternative=table.alternative
    )


def critical(design, rng, count, law, rho):
    """(samples, scheme, form, side): 5% one-sided critical values of the lag test."""
    drawn = designs.draw_map(design, 100, "wide")
    problem = designs.problem_of(drawn.X, [drawn.groups], [])
    errors = designs.shocks(drawn, count, law, "equal", rng, share=0.05)
    pairs = [("lml", "classic"), ("lml", "standardized")]
    return [
        [
            [
                row.critical_values(0.1)
                for row in designs.rows_of(problem, y, pairs, 699, seed, scheme=scheme)
            ]
            for scheme in ("rr", "uu")
        ]
        for y, seed in zip(
            np.transpose(designs.respond(problem, [rho], errors)),
            rng.integers(2**32, size=count).tolist(),
            strict=True,
        )
    ]


def _samples(table: Table) -> int:
    """Fewer where each sample needs a spatial or a robust fit."""
    return 1000 if any(table.null) or table.variance != "equal" else 2000


NULL_ROWS = [
    Cell(null_row, (name, n, law), _samples(table))
    for name, table in TABLES.items()
    for n, law in product(table.sizes, table.laws)
]


def _size_measures(found, name, n, law):
    table = TABLES[name]
    for j, form in enumerate(table.forms):
        own = found.rows[:, j]
        paper = published("yang2015", name, n, law) if j == 0 else [None] * 4
        tails = {"upper": (own[:, designs.ASYMPTOTIC], own[:, designs.BOOTSTRAP])}
        if table.alternative == "two-sided" and table.test not in ("sec", "sarma"):
            tails = {
                "left": (stats.norm.cdf(own[:, designs.Z]), own[:, designs.LEFT]),
                "right": (stats.norm.sf(own[:, designs.Z]), own[:, designs.RIGHT]),
            }
        valid = table.test != "sec" or form != "classic" or law == "normal"
        for side, (tail, (plain, resampled)) in enumerate(tails.items()):
            labels = {"test": table.test, "form": form, "tail": tail}
            yield spread(
                "asymptotic", rejected(plain), found.design, paper[side], **labels
            )
            own_paper, target = paper[len(tails) + side], 5 if valid else None
            yield rate("bootstrap", rejected(resampled), own_paper, target, **labels)


def _critical_measures(found, *key):
    paper = iter(published("yang2015_critical", *key))
    for (j, scheme), (k, name) in product(
        enumerate(("rr", "uu")), enumerate(("LM, upper", "SLM, lower"))
    ):
        yield mean(name, found.rows[:, j, k, 1 - k], next(paper), scheme=scheme)


_NULL_ROWS = (
    "The null rows of Yang's (2015) Tables {}, with group weights and scheme uu. B = "
    "699, or 199 after a spatial model. A mixture has 5% of wide errors, and a "
    "nuisance parameter is 0.25. Those settings, and the sample sizes of 4.1c and "
    "4.2b, are ours."
)
STUDIES = {
    "yang2015_size": Study(
        _NULL_ROWS.format("3.1 to 4.2"),
        ("table", "n", "errors"),
        [cell for cell in NULL_ROWS if TABLES[cell.key[0]].variance == "equal"],
        _size_measures,
    ),
    "yang2015_unequal": Study(
        _NULL_ROWS.format("4.3a to 4.3c, where the variance follows group size"),
        ("table", "n", "errors"),
        [cell for cell in NULL_ROWS if TABLES[cell.key[0]].variance != "equal"],
        _size_measures,
    ),
    "yang2015_critical": Study(
        "Table 3.2a of Yang (2015): mean 5% bootstrap critical values of the lag test "
        "at n = 100 with B = 699. They should not depend on the true rho. SLM is the "
        "standardized form.",
        ("errors", "rho"),
        [Cell(critical, key, 2000) for key in product(LAWS, LAGS)],
        _critical_measures,
    ),
}
