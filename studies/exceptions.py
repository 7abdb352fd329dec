"""Trace each size that misses 5% to its cause, by replacing one ingredient at a time.

Given the true errors and parameters, and errors that are symmetric, the wild bootstrap
is an exact randomization test. Any miss there would be a fault in the code.
"""

from typing import NamedTuple

import numpy as np
from spreg_boot._engine.full import Estimates

from . import designs
from .runner import Cell

# Whether the bootstrap is given the truth, and whether the errors get random signs.
VARIANTS = {"again": (False, False), "truth": (True, False), "symmetric": (True, True)}


class Case(NamedTuple):
    n: int
    layout: str
    weights: tuple[str, ...]
    test: str
    form: str
    law: str
    variance: str
    B: int
    null: tuple[int, int] = (0, 0)
    samples: int = 2000


CASES = {
    "groups_lme": Case(50, "wide", ("groups",), "lme", "het", "lognormal", "size", 199),
    "queen_lml": Case(50, "wide", ("queen",), "lml", "het", "lognormal", "x", 199),
    "queen_lml_opg": Case(50, "wide", ("queen",), "lml", "opg", "lognormal", "x", 199),
    "sec": Case(
        54, "fixed", ("groups",), "sec", "standardized", "lognormal", "equal", 699
    ),
    "b": Case(
        100,
        "tens",
        ("queen", "groups"),
        "sarma",
        "het",
        "normal",
        "size",
        39,
        (1, 1),
        1000,
    ),
}


def variants(case: Case) -> list[str]:
    return [name for name in VARIANTS if name != "symmetric" or case.law == "lognormal"]


def size(design, rng, count, name, variant):
    case, (truth, symmetric) = CASES[name], VARIANTS[variant]
    drawn = designs.draw_map(design, case.n, case.layout)
    w = [getattr(drawn, kind) for kind in case.weights]
    problem = designs.problem_of(drawn.X, w, w, *case.null)
    errors = designs.shocks(drawn, count, case.law, case.variance, rng)
    if symmetric:
        errors *= rng.choice([-1, 1], errors.shape)
    theta = {
        (kind, 0): 0.3
        for kind, order in zip(("lag", "error"), case.null, strict=True)
        if order
    }
    mean = problem.design.x @ designs.BETA
    samples = problem.null.respond(np.array(list(theta.values())), mean, errors)
    return [
        designs.bootstrap(
            problem,
            y[:, None],
            [(case.test, case.form)],
            case.B,
            rng,
            full=Estimates(theta, mean, eps, "the truth") if truth else None,
        )[0][0][designs.BOOTSTRAP]
        for y, eps in zip(samples.T, errors.T, strict=True)
    ]


CELLS = [
    Cell(size, (name, variant), case.samples)
    for name, case in CASES.items()
    for variant in variants(case)
]
