"""Our own checks of conditional tests, panels, intervals and estimators."""

from itertools import product

import numpy as np
from spreg_boot._scores.catalogue import FORMS

import spreg_boot
from spreg_boot import simulate
from spreg_boot._bootstrap.draws import Draws
from spreg_boot._bootstrap.workers import Progress
from spreg_boot._engine.inversion import Inversion
from spreg_boot._models.fit import fit

from . import designs
from .runner import Cell

FAMILIES = {"sarar": spreg_boot.ML_SARAR, "mess": spreg_boot.ML_MESS}
SIGN = {"sarar": 1, "mess": -1}
VARIANCE = {"classic": "equal", "het": "size"}
# Yang's (2018) hypotheses: the null's orders, the test, and the true parameters.
HYPOTHESES = {
    "b": ((1, 1), "sarma", [0.3, 0, 0.3, 0]),
    "c": ((0, 2), "lml", [0, 0, 0.3, 0.2]),
    "d": ((2, 0), "lme", [0.3, 0.2, 0, 0]),
}
PANEL_PAIRS = list(product(("lml", "lme", "sarma"), ("classic", "het")))
TRUE_THETA = np.array([0.3, 0.2, 0.3, 0.2])
TRUE_RATIO = 3.0


def conditional(design, rng, count, family, hypothesis, form):
    orders, test, theta = HYPOTHESES[hypothesis]
    drawn = designs.draw_map(design, 100, "tens")
    w = [drawn.queen, drawn.groups]
    problem = designs.problem_of(drawn.X, w, w, *orders, family)
    errors = designs.shocks(drawn, count, "normal", VARIANCE[form], rng)
    samples = designs.respond(problem, SIGN[family] * np.array(theta), errors)
    return designs.bootstrap(problem, samples, [(test, form)], 39, rng)


def panel(design, rng, count):
    """N = 50, T = 4, variance tied to group size, and AR(1) errors with 0.6."""
    drawn, periods = designs.draw_map(design, 50, "wide"), 4
    own = np.random.default_rng([design, periods])
    X = np.vstack(
        [simulate.regressors(50, sizes=drawn.sizes, seed=own) for _ in range(periods)]
    )
    errors = [designs.shocks(drawn, count, "normal", "size", rng)]
    for _ in range(periods - 1):
        errors.append(
            0.6 * errors[-1] + 0.8 * designs.shocks(drawn, count, "normal", "size", rng)
        )
    problem = designs.problem_of(X, [drawn.groups], [drawn.groups], periods=periods)
    samples = designs.within(X, periods, X.sum(axis=1)[:, None] + np.vstack(errors))
    return designs.bootstrap(problem, samples, PANEL_PAIRS, 199, rng)


def interval(design, rng, count, family, parameter, form):
    """Whether the set covers, whether Wald's does, and whether ours is regular."""
    drawn, truth = designs.draw_map(design, 100, "tens"), 0.4 * SIGN[family]
    weights = ([drawn.groups], []) if parameter == "rho" else ([], [drawn.groups])
    problem = designs.problem_of(drawn.X, *weights, family=family)
    errors = designs.shocks(drawn, count, "normal", VARIANCE[form], rng)
    rows = []
    for y in designs.respond(problem, [truth], errors).T:
        model = FAMILIES[family](
            y, drawn.x, *weights, robust="het" if form == "het" else None
        )
        found = spreg_boot.confidence_interval(
            model, drawn.groups, parameter, B=199, seed=rng
        )
        covers = any(low <= truth <= high for low, high in found.pieces)
        wald = abs(model.betas[-1, 0] - truth) <= 1.96 * model.std_err[-1]
        rows.append((covers, wald, found.bounded and len(found.pieces) == 1))
    return rows


def acceptance(design, rng, count, family, parameter, form, both):
    """A set covers exactly when the test accepts the true value, so one trial tells.

    With ``both`` the model has a lag and an error term, and the other is re-estimated.
    """
    drawn = designs.draw_map(design, 100, "tens")
    p, q = int(both or parameter == "rho"), int(both or parameter == "lam")
    theta, position = np.full(p + q, 0.4 * SIGN[family]), p * (parameter == "lam")
    problem = designs.problem_of(
        drawn.X, [drawn.groups] * p, [drawn.queen] * q, p, q, family
    )
    errors, rows = designs.shocks(drawn, count, "normal", VARIANCE[form], rng), []
    for y in designs.respond(problem, theta, errors).T:
        draws = Draws(FORMS[form].resampling, int(rng.integers(2**32)), 199, len(y))
        full = fit(problem.null, y, robust=FORMS[form].robust)
        quiet = Progress(False, None, "")
        test = Inversion(problem.null, y, position, full, FORMS[form], draws, 1, quiet)
        rows.append((not test.p_value(theta[position]) <= 0.05, np.nan, np.nan))
    return rows


def recovery(design, rng, count, family, robust):
    """(samples, parameters, [estimate - truth, standard error]) at n = 400."""
    drawn = designs.draw_map(design, 400, "tens", means="none")
    w, theta = [drawn.queen, drawn.groups], SIGN[family] * TRUE_THETA
    problem = designs.problem_of(drawn.X, w, w, family=family)
    errors = designs.shocks(drawn, count, "normal", "size" if robust else "equal", rng)
    fits = (
        FAMILIES[family](y, drawn.x, w, robust=robust)
        for y in designs.respond(problem, theta, errors).T
    )
    return [
        np.column_stack([m.betas[:, 0] - [*designs.BETA, *theta], m.std_err])
        for m in fits
    ]


def components(design, rng, count, lagged, law):
    """As ``recovery``, for error components: the variance ratio comes last."""
    drawn = designs.draw_map(design, 400, "tens", means="none")
    lags, theta = [drawn.groups] * lagged, [0.3] * lagged
    v, eps = (designs.shocks(drawn, count, law, "equal", rng) for _ in range(2))
    errors = np.sqrt(TRUE_RATIO) * (drawn.queen @ v) + eps
    robust = None if law == "normal" else "qml"
    fits = (
        spreg_boot.ML_SEC(y, drawn.x, drawn.queen, lags, robust=robust)
        for y in designs.respond(
            designs.problem_of(drawn.X, lags, [drawn.queen]), [*theta, 0], errors
        ).T
    )
    return [
        np.column_stack(
            [
                np.r_[m.betas[:, 0], m.variance_ratio]
                - [*designs.BETA, *theta, TRUE_RATIO],
                np.r_[m.std_err, m.variance_ratio_se],
            ]
        )
        for m in fits
    ]


CONDITIONAL = [
    Cell(conditional, key, 1000) for key in product(FAMILIES, HYPOTHESES, VARIANCE)
]
PANEL = [Cell(panel, (), 2000)]
INTERVALS = [
    *(
        Cell(interval, ("sarar", *key), 1000)
        for key in product(("rho", "lam"), VARIANCE)
    ),
    *(
        Cell(acceptance, ("mess", *key, False), 1000)
        for key in product(("rho", "lam"), VARIANCE)
    ),
    Cell(acceptance, ("sarar", "rho", "classic", True), 1000),
    Cell(acceptance, ("sarar", "lam", "het", True), 1000),
]
RECOVERY = [Cell(recovery, key, 1000) for key in product(FAMILIES, (None, "het"))] + [
    Cell(components, key, 1000) for key in ((0, "normal"), (1, "normal"), (1, "chi2"))
]
