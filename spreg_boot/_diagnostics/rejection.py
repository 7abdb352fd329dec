"""Size and power on the user's own regressors and weights."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product
from math import isqrt
from typing import Any

import joblib
import numpy as np
import pandas as pd

from .. import simulate
from .._bootstrap import pvalues
from .._bootstrap.draws import Draws
from .._bootstrap.run import Settings
from .._bootstrap.workers import run_tasks, worker_count
from .._fitted.problem import Problem, read_problem
from .._fitted.support import require
from .._inputs import options
from .._linalg import sizes
from .._linalg.threads import blas_for
from .._linalg.weights import Weights, releasing
from .._models.fit import Fit
from .._models.structure import Structure
from .._progress import progress_bar
from .._readers.reading import read_null
from .._scores.estimators import fit
from .._types import Array
from . import plots
from .catalogue import TESTS
from .evaluation import Choices, evaluate
from .requests import Request, affordable_workers, applicable, plan

_RESIDUAL_LAWS = {"residuals": "iid", "wild": "rademacher"}
# The default true values, for weights whose spectral radius is one: the size, and two
# powers that differ on maps of the usual size.
_EFFECTS = (0.0, 0.2, 0.4)
# Fewer samples than this are done before worker processes would have started.
_PROCESS_SAMPLES = 1000


class RejectionRates(pd.DataFrame):
    """The table from `rejection_rates`: a DataFrame whose ``plot()`` draws the curves.

    Slices of it are plain DataFrames, with pandas' own ``plot``.

    Examples
    --------
    >>> import spreg, spreg_boot
    >>> y, x, w = spreg_boot.load_columbus()
    >>> rates = spreg_boot.rejection_rates(spreg.OLS(y, x), w, R=5, B=39, seed=0)
    >>> rates.index.names
    FrozenList(['test', 'form', 'effect'])
    """

    def plot(self) -> Array:
        """Draw each test's rejection rates, with 95% Monte Carlo error bars.

        Returns
        -------
        numpy.ndarray of matplotlib.axes.Axes
            One for each test and form. matplotlib comes with the ``plus`` extra.

        Examples
        --------
        >>> import spreg, spreg_boot
        >>> y, x, w = spreg_boot.load_columbus()
        >>> ols = spreg.OLS(y, x)
        >>> rates = spreg_boot.rejection_rates(ols, w, R=5, B=39, tests="lme", seed=0)
        >>> len(rates.plot())
        2
        """
        return plots.rejection_curves(self)


@dataclass(frozen=True, eq=False)
class _Simulation:
    problem: Problem
    requests: list[Request]
    settings: Settings
    choices: Choices
    null: Fit
    truth: Structure
    thetas: Array  # of ``truth``, one row for each effect
    errors: str | Callable[..., Any]

    def _innovations(self, rng: np.random.Generator) -> Array:
        residuals, problem = self.null.residuals, self.problem
        if callable(self.errors):
            drawn = options.numbers(
                "errors(rng, n)", np.ravel(self.errors(rng, len(residuals)))
            )
            if len(drawn) != len(residuals):
                raise ValueError(
                    f"errors(rng, n) returned {len(drawn)} values for "
                    f"n = {len(residuals)}."
                )
            drawn = drawn.reshape(-1, problem.units).T.ravel()
        elif self.errors in _RESIDUAL_LAWS:
            kind = _RESIDUAL_LAWS[self.errors]
            draws = Draws(kind, options.seed(rng), 1, problem.layout)
            return draws.shocks(residuals, draws.numbers(0))
        else:
            drawn = simulate.errors(len(residuals), self.errors, seed=rng)
        return np.sqrt(np.mean(residuals**2)) * drawn[:, None]

    def p_values(self, samples: range) -> Array:
        """(samples, rows, effects, 2). Every effect sees the same errors."""
        mean = self.problem.design.x @ self.null.beta
        result = np.empty((len(samples), len(self.requests), len(self.thetas), 2))
        for sample, out in zip(samples, result, strict=True):
            rng = np.random.default_rng([self.settings.seed, sample])
            settings = replace(self.settings, seed=options.seed(rng))
            innovations = self._innovations(rng)
            for j, theta in enumerate(self.thetas):
                y = self.truth.respond(theta, mean, innovations)[:, 0]
                problem = replace(self.problem, y=y)
                rows = evaluate(problem, self.requests, settings, self.choices)[0]
                out[:, j] = [(row.p_asymptotic, row.p_bootstrap) for row in rows]
        return result


@releasing
def rejection_rates(
    model: Any,
    w: Any,
    effects: Any = None,
    errors: str | Callable[..., Any] = "normal",
    R: int = 1000,
    B: int = 699,
    *,
    parameter: str | None = None,
    alpha: float = 0.05,
    w_error: Any = None,
    unit: Any = None,
    time: Any = None,
    tests: str | list[str] | None = None,
    forms: str | list[str] | None = None,
    family: str | None = None,
    alternative: str = "two-sided",
    scheme: str = "uu",
    resampling: str | None = None,
    seed: int | np.random.Generator | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> RejectionRates:
    """Simulate the size and power of the asymptotic and bootstrap tests.

    Samples come from the fitted model, on its own regressors and weights, with one
    more spatial term. Each is then tested exactly as `diagnostics` would test it.

    Parameters
    ----------
    model, w
        As in `diagnostics`. Neither is changed.
    effects : float or sequence of float, optional
        True values of the added parameter. Zero gives the size. By default 0, 0.2 and
        0.4, divided by the spectral radius of weights that are not row-standardized.
    errors : str or callable
        A law of `simulate.errors`; ``"residuals"`` to resample the model's own;
        ``"wild"`` to flip their signs, which keeps their heteroskedasticity; or
        ``errors(rng, n)``, which returns n values in units of the residuals' standard
        deviation.
    R : int
        The number of samples for each effect.
    B : int
        Bootstrap draws for each sample.
    parameter : {"lam", "rho"}, optional
        Whether the added term is an error term or a lag. By default an error term,
        unless the model has them all or only lag tests are asked for.
    alpha : float
        The tests' nominal level.
    w_error, tests, forms, family, alternative, scheme, resampling
        As in `diagnostics`, except that `tests` defaults to ``lml``, ``lme`` and
        ``sarma``.
    unit, time : str or sequence, optional
        As in `diagnostics`.
    seed, n_jobs, progress
        As in `diagnostics`. Long runs use one process for each core by default.

    Returns
    -------
    RejectionRates
        A DataFrame indexed by ``(test, form, effect)``, with the rates ``asymptotic``
        and ``bootstrap``, their Monte Carlo errors ``asymptotic_se`` and
        ``bootstrap_se``, and the number of ``samples`` on which the test could be
        computed. ``attrs`` holds the seed and settings, and ``plot()`` draws it.

    Examples
    --------
    >>> import spreg, spreg_boot
    >>> y, x, w = spreg_boot.load_columbus()
    >>> rates = spreg_boot.rejection_rates(
    ...     spreg.OLS(y, x), w, [0, 0.8], R=40, B=99, tests="lme", seed=0
    ... )
    >>> size, power = rates.loc["lme", "classic", :]["bootstrap"]
    >>> size < 0.2 and power > 0.8
    True
    """
    values = None if effects is None else np.unique(options.numbers("effects", effects))
    if not callable(errors):
        options.choice("errors", errors, (*simulate._LAWS, *_RESIDUAL_LAWS))
    R, alpha = options.count("R", R, 1), options.probability("alpha", alpha)
    settings = options.settings(B, resampling, seed, n_jobs, progress)
    B = settings.B
    choices = Choices(alternative, scheme)
    options.choice("parameter", parameter, (None, "rho", "lam"))
    fitted = read_null(model, unit, time)
    require(fitted, "rejection_rates")
    fitted, problem = read_problem(fitted, w, w_error, family)
    if tests is None:
        main = [name for name in applicable(problem) if TESTS[name].is_main]
        tests = [name for name in main if not TESTS[name].needs_wx] or None
    requests = sorted(plan(problem, tests, forms, scheme))
    pvalues.warn_if_too_few(B, alpha, alternative)
    most = affordable_workers(problem, requests, B, scheme)
    lags_only = all(TESTS[request.test].tested == ("lag",) for request in requests)
    parameter = parameter or (
        "rho" if lags_only or not _added(problem, "lam") else "lam"
    )
    if values is None:
        radius = next(
            (w.radius for w in _added(problem, parameter) if not w.is_standardized), 1
        )
        values = np.array([float(f"{effect / radius:.3g}") for effect in _EFFECTS])

    with blas_for(problem.dense_size):
        null = fit(problem.null, problem.y)
        truth, thetas = _truth(problem, null, parameter, values)
        serial = replace(settings, n_jobs=1, progress=False)
        simulation = _Simulation(
            problem, requests, serial, choices, null, truth, thetas, errors
        )
        p_values = _simulate(simulation, R, replace(settings, most_workers=most))

    samples = np.isfinite(p_values).sum(axis=0).reshape(-1, 2)
    with np.errstate(invalid="ignore"):
        rates = (p_values <= alpha).sum(axis=0).reshape(-1, 2) / samples
        standard_errors = np.sqrt(rates * (1 - rates) / samples)
    keys = [(*request[:2], value) for request, value in product(requests, values)]
    table = RejectionRates(
        np.column_stack(
            [rates[:, 0], standard_errors[:, 0], rates[:, 1], standard_errors[:, 1]]
        ),
        index=pd.MultiIndex.from_tuples(keys, names=["test", "form", "effect"]),
        columns=["asymptotic", "asymptotic_se", "bootstrap", "bootstrap_se"],
    )
    table["samples"] = samples[:, 1 if B else 0]
    table.attrs = {
        "alpha": alpha,
        "parameter": parameter,
        "R": R,
        "B": B,
        "seed": settings.seed,
    }
    return table


def _added(problem: Problem, parameter: str) -> tuple[Weights, ...]:
    """The next weights of that kind that the null lacks, if there are any."""
    if parameter == "rho":
        return problem.lag_weights[problem.p :][:1]
    return problem.error_weights[problem.q :][:1]


def _truth(
    problem: Problem, null: Fit, parameter: str, values: Array
) -> tuple[Structure, Array]:
    """The null with the added term, and its parameters under each effect."""
    if not null.converged:
        raise ValueError(
            "The fitted model's likelihood has no maximum to simulate from."
        )
    if not _added(problem, parameter):
        if values.any():
            raise ValueError(
                f"The model already has every {parameter} that the weights describe. "
                "List further weights after its own, or use effects=0."
            )
        return problem.null, null.theta[None]
    is_lag = parameter == "rho"
    truth = replace(problem, p=problem.p + is_lag, q=problem.q + (not is_lag)).null
    place = problem.p if is_lag else problem.p + problem.q
    thetas = np.array([np.insert(null.theta, place, value) for value in values])
    if not (stable := truth.stable(thetas)).all():
        raise ValueError(
            f"effects has {values[~stable][0]}, which puts {parameter} outside the "
            "stable region of these weights. Use values nearer zero."
        )
    return truth, thetas


def _simulate(simulation: _Simulation, R: int, settings: Settings) -> Array:
    long = R * len(simulation.thetas) >= _PROCESS_SAMPLES
    default = min(settings.most_workers, joblib.cpu_count()) if long else 1
    n_jobs = worker_count(settings.n_jobs, default)
    step = (
        1 if n_jobs == 1 or simulation.problem.units > sizes.DENSE_UNITS else isqrt(R)
    )
    tasks = [range(start, min(start + step, R)) for start in range(0, R, step)]
    parts = {}
    with progress_bar(settings.progress, R, "sample") as bar:

        def collect(index: int, part: Array) -> None:
            parts[index] = part
            bar.advance(len(part))

        run_tasks(_Simulation.p_values, simulation, tasks, n_jobs, collect, "processes")
    return np.concatenate([parts[index] for index in range(len(tasks))])
