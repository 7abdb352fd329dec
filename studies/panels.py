"""Panels of the states: sizes, intervals, and the bias of period dummies."""

from functools import cache, partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

import spreg_boot
from spreg_boot._estimators.holes import equations_of
from spreg_boot._estimators.likelihood import covariance_of
from spreg_boot._fitted.problem import own_problem
from spreg_boot._models.layout import Panel
from spreg_boot._readers.reading import read_model
from spreg_boot._scores.clustered import clustered_by_unit
from spreg_boot._scores.estimators import fit
from spreg_boot._scores.wald import wald_test

from . import designs
from .replay import witness
from .results import Study, mean, rate, rejected, sizes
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
            robust=form,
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


@cache
def _western(units):
    """The weights and the populations of so many states, counted from the west."""
    states = pd.read_csv(Path(__file__).parent / "data" / "states.csv")
    kept = np.sort(np.argsort(states["lon"].to_numpy())[:units])
    links = designs.states().dense[np.ix_(kept, kept)] > 0
    people = states["population"].to_numpy()[kept]
    return links / links.sum(axis=1, keepdims=True), people


def _autoregression(rng, shape, serial):
    """(T, N) paths with a variance of one."""
    paths = rng.normal(size=shape)
    for t in range(1, len(paths)):
        paths[t] = serial * paths[t - 1] + np.sqrt(1 - serial**2) * paths[t]
    return paths


def _shocks(rng, shape, serial, variances):
    """(T, N) errors."""
    e, people = _autoregression(rng, shape, serial), _western(shape[1])[1]
    if variances == "lognormal":
        e *= np.exp(rng.normal(size=len(people)) / 2)
    elif variances == "population":
        e *= np.sqrt(np.median(people) / people)
    return e


def _spread(W, value):
    """What solves a filter for the rows of a (T, N) table, from the right."""
    return np.linalg.inv(np.eye(len(W)) - value * W).T


def _fit(y, x, is_seen, *weights, **options):
    """From (T, N) tables."""
    time, unit = np.indices(x.shape).reshape(2, -1)
    y = np.where(is_seen, y, np.nan).ravel()
    return spreg_boot.ML_SARAR(
        y, x.ravel(), *weights, unit=unit, time=time, missing="unobserved", **options
    )


def _refitter(model):
    """From (T, N) data to their estimates, covariances and degrees of freedom.

    The model's regressor and holes stay, which spares most of the cost of a fit.
    """
    fitted = read_model(model)
    null = own_problem(fitted).null

    def balanced(y):
        y = null.layout.transform(y.ravel())
        found = fit(null, y)
        if found.converged:
            estimates = np.append(found.beta, found.theta)
            classic = partial(covariance_of, null, found, y, None)
            return (
                estimates,
                clustered_by_unit(null, found.theta, y),
                lambda: classic()[0],
            )

    def holed(y):
        for best in equations.roots(y.T.ravel())[:1]:
            classic = partial(equations.covariance, best)
            return best.coefficients[0], equations.clustered(best), classic

    if null.layout.supports("likelihood"):
        return balanced
    equations = equations_of(null, fitted.data.x)
    return holed


def _intervals(estimates, covariance, dof, term):
    """Centres and half-lengths for the slope, the parameter and the total impact."""
    (slope, value), is_lag = estimates, term == "lag"
    factor = 1 / (1 - value * is_lag)
    gradients = np.vstack([np.eye(2), [factor, is_lag * slope * factor**2]])
    errors = np.sqrt(np.diag(gradients @ covariance @ gradients.T))
    dof = np.append(dof, dof[: 1 + is_lag].min())
    return np.append(estimates, slope * factor), special.stdtrit(dof, 0.975) * errors


def default_errors(_, rng, count, units, T, serial, variances, holes, term):
    """Whether the three intervals cover, and their lengths over the classic ones.

    The last column tells whether 1.96 standard errors cover the total impact.
    """
    W, normal, rows = _western(units)[0], np.full(2, np.inf), []
    spread = _spread(W, TRUTH)
    x = _autoregression(rng, (T, units), 0.8) @ spread
    is_seen = rng.random(x.shape) >= holes

    def sample():
        e = _shocks(rng, x.shape, serial, variances)
        mean = x + rng.normal(size=units) + rng.normal(size=(T, 1))
        return (mean + e) @ spread if term == "lag" else mean + e @ spread

    y, weights = sample(), (W, []) if term == "lag" else ([], W)
    model = _fit(y, x, is_seen, *weights, effects="both")
    refit = _refitter(model)
    estimates, clustered, _ = refit(y)
    np.testing.assert_allclose(
        np.sum(_intervals(estimates, *clustered[:2], term), axis=0),
        [*model.conf_int()["upper"], _total_impact(model)[1]],
        rtol=1e-3,
        atol=1e-4,
    )
    truth = np.array([1, TRUTH, 1 / (1 - TRUTH) if term == "lag" else 1])
    for _ in range(count):
        rows.append(row := np.full(7, np.nan))
        if not (found := refit(sample())) or found[1].is_lone.any():
            continue
        estimates, clustered, classic = found
        centres, reach = _intervals(estimates, *clustered[:2], term)
        witness(reach)
        gaps = np.abs(centres - truth)
        row[:3] = gaps <= reach
        row[6] = gaps[2] <= _intervals(estimates, clustered[0], normal, term)[1][2]
        if (serial, variances) == (0, "equal"):
            row[3:6] = reach / _intervals(estimates, classic(), normal, term)[1]
    return rows


def _total_impact(model):
    """The ends of its 95% interval, by the t law that the summary uses."""
    total, error = model.impacts().iloc[0][["total", "total_se"]]
    dof = model.dof.drop("lambda", errors="ignore").min()
    return total + special.stdtrit(dof, [0.025, 0.975]) * error


def _default_measures(found, *_):
    names, columns = ("slope", "spatial parameter", "total impact"), found.rows.T
    for name, own in zip(names, columns[:3], strict=True):
        yield rate(f"covers: {name}", own, target=95)
    yield rate("1.96 standard errors cover: total impact", columns[6])
    for name, own in zip(names, columns[3:6], strict=True):
        if np.isfinite(own).any():
            yield mean(f"length over classic: {name}", own)


# The true coefficient of WX, rho and lam. None leaves a term out of the fit.
_MODELS = {
    "strong lag": (None, 0.85, None),
    "lag and error": (None, TRUTH, TRUTH),
    "lag and error, iid": (None, TRUTH, TRUTH),
    "general nesting, truly lag": (0, TRUTH, 0),
    "general nesting, truly lag, iid": (0, TRUTH, 0),
    "Durbin": (0.5, TRUTH, None),
    "Durbin, truly error": (-TRUTH, TRUTH, None),
    "Durbin, truly neither": (0, 0, None),
}


def other_models(_, rng, count, units, holes, name):
    """Whether each interval covers, and the p-value of a Wald test whose null holds."""
    W, (wx, rho, lam), rows = _western(units)[0], _MODELS[name], []
    truth = np.array([1, *(own for own in (wx, rho, lam) if own is not None)])
    truth = np.append(truth, (1 + (wx or 0)) / (1 - rho))
    shocks = (0, "equal") if name.endswith("iid") else (0.8, "lognormal")
    for _ in range(count):
        x = _autoregression(rng, (5, units), 0.8) @ _spread(W, TRUTH)
        u = _shocks(rng, x.shape, *shocks) @ _spread(W, lam or 0)
        y = (x + (wx or 0) * x @ W.T + rng.normal(size=units) + u) @ _spread(W, rho)
        is_seen, errors = rng.random(x.shape) >= holes, [] if lam is None else W
        rows.append(row := np.full(len(truth) + 1, np.nan))
        try:
            model = _fit(y, x, is_seen, W, errors, slx_lags=int(wx is not None))
        except ValueError:
            continue
        lower, upper = np.vstack([model.conf_int(), _total_impact(model)]).T
        witness(upper)
        row[:-1] = np.where(
            np.isnan(upper), np.nan, (lower <= truth) & (truth <= upper)
        )
        if name == "Durbin, truly error" and model.common_factor:
            row[-1] = model.common_factor[2]
        elif name == "Durbin, truly neither":
            row[-1] = wald_test(model.betas[1:, 0], model.vm[1:, 1:], model.dof[1:])[2]
    return rows


def _other_measures(found, *key):
    terms = zip(("WX", "rho", "lam"), _MODELS[key[-1]], strict=True)
    names = "slope", *(name for name, own in terms if own is not None), "total impact"
    *covers, p = found.rows.T
    for name, own in zip(names, covers, strict=True):
        yield rate(f"covers: {name}", own, target=95)
    if "truly" in key[-1] and np.isfinite(p).any():
        yield rate("Wald test rejects", rejected(p), target=5)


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
    "panel_defaults": Study(
        "A static panel's default 95% intervals, with unit and time effects and a "
        "spatial parameter of 0.4, on the 48 states or the 20 most western. The "
        "regressor is correlated in space, and follows an AR(1) with 0.8. The errors "
        "follow one with the serial correlation given. The logarithms of lognormal "
        "variances are standard normal, and the others are equal or one over the "
        "population. The regressor and the holes are drawn anew for every 50 samples. "
        "A sample that gets no interval is not counted.",
        ("units", "periods", "serial", "variances", "holes", "term"),
        [
            Cell(default_errors, key, 400)
            for key in product(
                (20, 48),
                (5, 30),
                (0, 0.8),
                ("equal", "lognormal", "population"),
                (0, 0.1),
                ("lag", "error"),
            )
        ],
        _default_measures,
    ),
    "panel_models": Study(
        "The default 95% intervals of other static models, with unit effects and 5 "
        "periods, on the 48 states or the 20 most western. The regressor follows an "
        "AR(1) with 0.8. So do the errors, with lognormal variances, unless they are "
        "iid. The strong lag is 0.85, and other spatial parameters are 0.4. The Wald "
        "test is that of the common factor if the truth is the error model, and that "
        "against OLS if it has no spatial term. A sample that gets no interval is not "
        "counted.",
        ("units", "holes", "model"),
        [
            Cell(other_models, (*size, name), 400)
            for size, name in product(((20, 0), (48, 0), (48, 0.1)), _MODELS)
        ],
        _other_measures,
    ),
}
