"""Which robust form to use."""

from itertools import product

from . import designs
from .results import Study, rate, rejected
from .runner import Cell

FORMS = ("opg", "standardized_opg", "het")
_UNEQUAL = {"groups": "size", "queen": "x"}


def forms(design, rng, count, weights, law, test, effect):
    drawn = designs.draw_map(design, 50, "wide")
    w = [getattr(drawn, weights)]
    problem = designs.problem_of(drawn.X, w, w)
    errors = designs.shocks(drawn, count, law, _UNEQUAL[weights], rng)
    samples = designs.respond(
        problem, [effect, 0] if test == "lml" else [0, effect], errors
    )
    return designs.bootstrap(problem, samples, [(test, f) for f in FORMS], 199, rng)


def _form_measures(found, *key):
    for j, form in enumerate(FORMS):
        events = rejected(found.rows[:, j, designs.BOOTSTRAP])
        yield rate("bootstrap", events, target=None if key[-1] else 5, form=form)


STUDIES = {
    "robust_forms": Study(
        "Size and power of three robust forms at n = 50, with B = 199. The variance "
        "follows group size for group weights, and a regressor for queen weights.",
        ("weights", "errors", "test", "effect"),
        [
            Cell(forms, key, 1000)
            for key in product(
                _UNEQUAL, ("normal", "lognormal"), ("lml", "lme"), (0.0, 0.4)
            )
        ],
        _form_measures,
    )
}
