"""Trace each size that misses 5% to its cause, by replacing one ingredient at a time.

Given the true errors and parameters, and errors that are symmetric, the wild bootstrap
is an exact randomization test. Any miss there would be a fault in the code.
"""

from itertools import product
from typing import NamedTuple

from spreg_boot._diagnostics.full_fits import Source

from . import designs
from .results import Study, rate, rejected
from .runner import Cell

# Whether the bootstrap is given the truth, and whether the errors get random signs.
VARIANTS = {"as is": (False, False), "truth": (True, False), "symmetric": (True, True)}


class Case(NamedTuple):
    n: int
    layout: str
    weights: tuple[str, ...]
    test: str
    form: str
    law: str
    variance: str
    B: int


CASES = {
    "groups_lme": Case(50, "wide", ("groups",), "lme", "het", "lognormal", "size", 199),
    "queen_lml": Case(50, "wide", ("queen",), "lml", "het", "lognormal", "x", 199),
    "queen_lml_opg": Case(50, "wide", ("queen",), "lml", "opg", "lognormal", "x", 199),
    "sec": Case(
        54, "fixed", ("groups",), "sec", "standardized", "lognormal", "equal", 699
    ),
}


def size(design, rng, count, name, variant):
    case, (truth, symmetric) = CASES[name], VARIANTS[variant]
    drawn = designs.draw_map(design, case.n, case.layout)
    w = [getattr(drawn, kind) for kind in case.weights]
    problem = designs.problem_of(drawn.X, w, w)
    errors = designs.shocks(drawn, count, case.law, case.variance, rng)
    if symmetric:
        errors *= rng.choice([-1, 1], errors.shape)
    mean = problem.design.x @ designs.BETA
    samples = mean[:, None] + errors
    return [
        designs.bootstrap(
            problem,
            y[:, None],
            [(case.test, case.form)],
            case.B,
            rng,
            resampling="rademacher" if case.form == "het" else None,
            full=Source({}, mean, eps, "the truth") if truth else None,
        )[0][0][designs.BOOTSTRAP]
        for y, eps in zip(samples.T, errors.T, strict=True)
    ]


STUDIES = {
    "causes": Study(
        "Sizes that miss 5% with lognormal errors at n near 50: as they are; with the "
        "bootstrap given the true errors and parameters; and with those errors also "
        "given random signs, when the wild bootstrap is an exact test. The het rows "
        "have resampling='rademacher'.",
        ("case", "variant"),
        [
            Cell(size, (name, variant), 2000)
            for name, variant in product(CASES, VARIANTS)
        ],
        lambda found, _, variant: [
            rate(
                "bootstrap",
                rejected(found.rows),
                target=5 if variant == "symmetric" else None,
            )
        ],
    )
}
