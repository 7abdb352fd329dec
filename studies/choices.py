"""Our own comparisons: which robust form to use, and how well ``select`` chooses."""

import contextlib
import io
from itertools import product

import libpysal
import numpy as np
from scipy import sparse
from spreg import spsearch

import spreg_boot

from . import designs
from .runner import Cell

FORMS = ("opg", "standardized_opg", "het")
TRUTHS = {"OLS": (0, 0), "LAG": (0.4, 0), "ERROR": (0, 0.4), "SARAR": (0.4, 0.4)}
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


def _classic_search(y, x, w):
    with contextlib.redirect_stdout(io.StringIO()):
        label = spsearch.stge_classic(
            y[:, None], x, w, p_value=0.05, finmod=False, mprint=False
        )[0]
    return next((name for name in TRUTHS if label.startswith(name)), "SARAR")


def selection(design, rng, count, weights, n, unequal, truth):
    """The index in TRUTHS of the model that each search picks: ours, then spreg's."""
    drawn = designs.draw_map(design, n, "wide")
    w = getattr(drawn, weights)
    problem = designs.problem_of(drawn.X, [w], [w])
    errors = designs.shocks(
        drawn, count, "normal", _UNEQUAL[weights] if unequal else "equal", rng
    )
    # With a sparse array inside it, spreg's search silently skips its SARAR step.
    matrix = sparse.csr_matrix(w.sparse)
    as_libpysal = libpysal.weights.WSP(matrix).to_W(silence_warnings=True)
    form = "het" if unequal else "classic"
    labels = [
        (
            spreg_boot.select(
                y, drawn.x, w, B=199, form=form, mprint=False, seed=rng
            ).label,
            _classic_search(y, drawn.x, as_libpysal),
        )
        for y in np.transpose(designs.respond(problem, TRUTHS[truth], errors))
    ]
    return [[list(TRUTHS).index(label) for label in pair] for pair in labels]


FORM_CELLS = [
    Cell(forms, key, 2000)
    for key in product(_UNEQUAL, ("normal", "lognormal"), ("lml", "lme"), (0.0, 0.4))
]
SELECTION_CELLS = [
    Cell(selection, key, 200, 20)
    for key in product(_UNEQUAL, (50, 200), (False, True), TRUTHS)
]
