"""Yang (2018), Tables 1 and 2: no spatial effects, against SARAR(2,2) and MESS(2,2)."""

from itertools import product

from . import designs
from .runner import ASYMPTOTIC_SAMPLES, Cell

PAIRS = [("sarma", "classic"), ("sarma", "het_opg")]
EFFECTS = (0.0, 0.1, -0.1, 0.2, -0.2)
KEYS = list(
    product(("sarar", "mess"), (50, 200), ("equal", "size"), ("normal", "mixture"))
)


def _samples(design, rng, count, family, n, variance, law, effect):
    drawn = designs.draw_map(design, n, "tens")
    weights = [drawn.queen, drawn.groups]
    problem = designs.problem_of(drawn.X, weights, weights, family=family)
    errors = designs.shocks(drawn, count, law, variance, rng)
    return problem, designs.respond(problem, [effect] * 4, errors)


def bootstrap(design, rng, count, *key):
    return designs.bootstrap(*_samples(design, rng, count, *key), PAIRS, 699, rng)


def asymptotic(design, rng, count, *key):
    return designs.asymptotic(*_samples(design, rng, count, *key), PAIRS)


def _cells(effects):
    return [
        cell
        for key, effect in product(KEYS, effects)
        for cell in (
            Cell(bootstrap, (*key, effect), 2000),
            Cell(asymptotic, (*key, effect), ASYMPTOTIC_SAMPLES, 2000),
        )
    ]


SIZE, POWER = _cells(EFFECTS[:1]), _cells(EFFECTS[1:])
