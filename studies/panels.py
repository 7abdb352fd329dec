"""Panels of 48 states: sizes, intervals and the bias of period dummies."""

from itertools import product

import numpy as np

import spreg_boot
from spreg_boot._models.layout import Panel
from spreg_boot._scores.estimators import fit

from . import designs
from .results import Study, mean, rate, sizes
from .runner import Cell

N, TRUTH = 48, 0.4


def _regressors(design, T):
    """Two that persist within a state, stacked period by period."""
    rng = np.random.default_rng([design, T])
    return (
        rng.normal(size=(T, N, 2)) + 0.3 * rng.normal(size=(T, N, 2)).cumsum(axis=0)
    ).reshape(-1, 2)


def _errors(design, rng, T, count, form):
    """Iid for classic. For het, deviations that differ threefold, and AR(1)."""
    errors = rng.normal(size=(T, N, count))
    if form == "het":
        for t in range(1, T):
            errors[t] = 0.6 * errors[t - 1] + 0.8 * errors[t]
        errors *= np.random.default_rng(design).uniform(0.5, 1.5, (N, 1))
    return errors.reshape(-1, count)


def _with_dummies(x, T):
    return np.c_[x, np.repeat(np.eye(T)[:, 1:], N, axis=0)]


def _pairs(form, null="none"):
    return [(test, form) for test in (("lml", "lme") if null == "none" else ("lme",))]


def within(design, rng, count, T, dummies, form):
    w, x, layout = designs.states(), _regressors(design, T), Panel(N, T, True)
    problem = designs.problem_of(
        _with_dummies(x, T) if dummies else x, [w], [w], layout=layout
    )
    y = x.sum(axis=1)[:, None] + _errors(design, rng, T, count, form)
    return designs.bootstrap(problem, layout.transform(y), _pairs(form), 79, rng)


def _samples(design, rng, count, T, form, term):
    """With unit and time effects, and one spatial term or none."""
    W, x = designs.states().dense, _regressors(design, T)
    spread = np.kron(np.eye(T), np.linalg.inv(np.eye(N) - TRUTH * W))
    effects = (np.linspace(0, 3, T)[:, None] + np.cos(np.arange(N))).reshape(-1, 1)
    errors = _errors(design, rng, T, count, form)
    y = (
        x.sum(axis=1)[:, None]
        + effects
        + (spread @ errors if term == "error" else errors)
    )
    return x, spread @ y if term == "lag" else y


def tests(design, rng, count, T, form, null):
    (x, y) = _samples(design, rng, count, T, form, null)
    w = designs.states()
    layout = Panel(N, T, True, True)
    problem = designs.problem_of(x, [w], [w], int(null == "lag"), layout=layout)
    return designs.bootstrap(problem, layout.transform(y), _pairs(form, null), 79, rng)


def intervals(design, rng, count, T, form, term):
    """(samples, [covers, Wald covers, a slope's covers, estimate, with dummies])."""
    (x, samples), w = _samples(design, rng, count, T, form, term), designs.states()
    weights = ([w], []) if term == "lag" else ([], [w])
    labels = {"unit": np.tile(np.arange(N), T), "time": np.repeat(np.arange(T), N)}
    layout, rows = Panel(N, T, True), []
    dummies = designs.problem_of(
        _with_dummies(x, T), *weights, *map(len, weights), layout=layout
    ).null
    for y in samples.T:
        model = spreg_boot.ML_SARAR(
            y,
            x,
            *weights,
            robust="het" if form == "het" else None,
            effects="both",
            **labels,
        )
        resampling = "iid" if form == "classic" else None
        table = spreg_boot.bootstrap(
            model, w, 79, resampling=resampling, seed=rng, n_jobs=1
        ).to_frame()
        covers = (table["lower"] <= [1, 1, TRUTH]) & (table["upper"] >= [1, 1, TRUTH])
        estimate = model.betas[-1, 0]
        wald = abs(estimate - TRUTH) <= 1.96 * model.std_err[-1]
        other = fit(
            dummies, layout.transform(y), estimator="het" if form == "het" else "qml"
        )
        rows.append((covers.iloc[-1], wald, covers.iloc[0], estimate, other.theta[0]))
    return rows


def _interval_measures(found, *_):
    covers, wald, slope, estimate, dummies = found.rows.T
    yield rate("bootstrap covers", covers, target=95)
    yield rate("bootstrap covers a slope", slope, target=95)
    yield rate("Wald covers", wald)
    yield mean("bias", estimate - TRUTH)
    yield mean("bias with period dummies", dummies - TRUTH)


_ERRORS = (
    "Errors are iid normal for classic. For het their deviations differ threefold "
    "between states, and they follow an AR(1) with 0.6. B = 79."
)
_FORMS = ("classic", "het")
STUDIES = {
    "panel_size": Study(
        f"Sizes after unit effects on the 48 contiguous states. {_ERRORS}",
        ("periods", "period dummies"),
        [
            Cell(within, key, 2000)
            for key in product((2, 5, 17, 30), (False, True), _FORMS)
        ],
        lambda found, *key: sizes(found.rows, _pairs(key[-1])),
    ),
    "panel_two_way_size": Study(
        "Sizes after unit and time effects on the 48 states, with no spatial term or a "
        f"lag of 0.4. {_ERRORS}",
        ("periods", "form", "null"),
        [Cell(tests, key, 2000) for key in product((5, 17), _FORMS, ("none", "lag"))],
        lambda found, _, *key: sizes(found.rows, _pairs(*key)),
    ),
    "panel_intervals": Study(
        "95% intervals and bias for a spatial parameter of 0.4, with unit and time "
        "effects on the 48 states. classic is QML with iid draws, and het is "
        f"robust='het' with the default draws. {_ERRORS}",
        ("periods", "form", "term"),
        [
            Cell(intervals, key, 1000)
            for key in product((5, 17), _FORMS, ("lag", "error"))
        ],
        _interval_measures,
    ),
}
