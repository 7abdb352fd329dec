"""Yang (2018), Tables 1 and 2: no spatial effects, against SARAR(2,2) and MESS(2,2)."""

from itertools import product

from . import designs
from .results import Study, published, rate, rejected, spread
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


def _cells(effects, samples):
    return [
        cell
        for key, effect in product(KEYS, effects)
        for cell in (
            Cell(bootstrap, (*key, effect), samples),
            Cell(asymptotic, (*key, effect), ASYMPTOTIC_SAMPLES, 2000),
        )
    ]


def _measures(found, *key):
    paper = published("yang2018", *key)
    for j, (_, form) in enumerate(PAIRS):
        if found.rows.ndim == 2:
            yield spread(
                "asymptotic",
                rejected(found.rows[:, j]),
                found.design,
                paper[2 * j],
                form=form,
            )
            continue
        valid = not key[-1] and (j == 1 or key[2] == "equal")
        events = rejected(found.rows[:, j, designs.BOOTSTRAP])
        yield rate(
            "bootstrap", events, paper[2 * j + 1], 5 if valid else None, form=form
        )
    if found.rows.ndim == 3 and not key[-1]:
        yield rate(
            "full model replaced", found.rows[:, 1, designs.REPLACED], form="het_opg"
        )


_METHOD = (
    "{} in Tables 1 and 2 of Yang (2018): no spatial effects against SARAR(2,2) or "
    "MESS(2,2), on queen and group weights, with all four parameters at the effect and "
    "B = 699. classic is his LM, and het_opg his LMNH."
)
_KEYS = ("family", "n", "variance", "errors", "effect")
STUDIES = {
    "yang2018_size": Study(
        _METHOD.format("Sizes"), _KEYS, _cells(EFFECTS[:1], 2000), _measures
    ),
    "yang2018_power": Study(
        _METHOD.format("Powers"), _KEYS, _cells(EFFECTS[1:], 500), _measures
    ),
}
