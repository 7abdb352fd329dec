"""Our own checks of conditional tests, confidence sets and estimators."""

from itertools import product

import numpy as np

import spreg_boot
from spreg_boot._bootstrap.run import Settings
from spreg_boot._inference.inversion import Inversion
from spreg_boot._progress import Progress
from spreg_boot._scores.estimators import fit
from spreg_boot._scores.forms import FORMS

from . import designs
from .replay import witness
from .results import Study, mean, rate, sizes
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
        full = fit(problem.null, y, estimator=FORMS[form].estimator)
        settings = Settings(199, int(rng.integers(2**32)))
        quiet = Progress(False, None, "")
        test = Inversion(problem.null, y, position, full, FORMS[form], settings, quiet)
        wald = (
            abs(full.theta[position] - theta[position]) <= 1.96 * test.standard_error()
        )
        p = test.p_value(theta[position])
        witness(p, full.theta, test.standard_error())
        rows.append((not p <= 0.05, wald))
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


def _conditional_measures(found, _family, hypothesis, form):
    yield from sizes(found.rows, [(HYPOTHESES[hypothesis][1], form)])
    yield rate(
        "failed draws",
        found.rows[:, 0, designs.FAILED],
        test=HYPOTHESES[hypothesis][1],
        form=form,
    )


def _coverage(found, names):
    error, spread = found.rows[:, :, 0], found.rows[:, :, 1]
    for j, name in enumerate(names):
        yield rate(
            "Wald covers",
            np.abs(error[:, j]) <= 1.96 * spread[:, j],
            target=95,
            parameter=name,
        )
        yield mean("bias", error[:, j], parameter=name)


def _components_measures(found, lagged, _law):
    return _coverage(found, [*_SLOPES, *["rho"] * lagged, "ratio"])


_SLOPES = ("intercept", "slope 1", "slope 2")
STUDIES = {
    "conditional": Study(
        "Sizes after a spatial model, for Yang's (2018) hypotheses: both second terms "
        "after (1,1) (b), two lags after (0,2) (c), two error terms after (2,0) (d). n "
        "= 100 and B = 39. Variances are equal for classic and follow group size for "
        "het.",
        ("family", "hypothesis"),
        [
            Cell(conditional, key, 1000, 25)
            for key in product(FAMILIES, HYPOTHESES, VARIANCE)
        ],
        _conditional_measures,
    ),
    "confidence_sets": Study(
        "Coverage of the 95% sets of confidence_interval at n = 100, for a parameter "
        "of 0.4 (-0.4 in MESS) and B = 199. The variance follows group size for het. "
        "Wald's interval is from the information matrix.",
        ("family", "parameter", "form", "both terms"),
        [
            Cell(acceptance, (*key, False), 1000)
            for key in product(FAMILIES, ("rho", "lam"), VARIANCE)
        ]
        + [
            Cell(acceptance, ("sarar", *key, True), 500)
            for key in (("rho", "classic"), ("lam", "het"))
        ],
        lambda found, *_: [
            rate("set covers", found.rows[:, 0], target=95),
            rate("Wald covers", found.rows[:, 1]),
        ],
    ),
    "estimators": Study(
        "95% Wald intervals of SARAR(2,2) and MESS(2,2) at n = 400, on queen and group "
        "weights. Each filter's parameters are 0.3 and 0.2, negated in MESS. For "
        "robust='het' the variance follows group size.",
        ("family", "robust"),
        [Cell(recovery, key, 1000, 20) for key in product(FAMILIES, (None, "het"))],
        lambda found, *_: _coverage(
            found, [*_SLOPES, "rho 1", "rho 2", "lam 1", "lam 2"]
        ),
    ),
    "error_components": Study(
        "95% Wald intervals of ML_SEC at n = 400 with a variance ratio of 3, without "
        "and with a lag of 0.3. Skewed errors are fitted with robust='qml'.",
        ("lags", "errors"),
        [
            Cell(components, key, 1000)
            for key in ((0, "normal"), (1, "normal"), (1, "chi2"))
        ],
        _components_measures,
    ),
}
