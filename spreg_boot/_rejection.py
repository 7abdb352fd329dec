"""Size and power on the user's own regressors and weights."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import joblib
import numpy as np
import pandas as pd

from . import simulate
from ._bootstrap import pvalues
from ._bootstrap.draws import RESAMPLINGS, Draws
from ._bootstrap.workers import blas_for, progress_bar, run_tasks, worker_count
from ._engine.evaluate import SCHEMES, Settings, evaluate
from ._engine.plan import Request, affordable_workers, applies, plan
from ._inputs import options
from ._inputs.problem import Problem, read_problem
from ._inputs.spreg_models import read_null
from ._models.fit import Fit, fit
from ._models.structure import Structure
from ._report import plots
from ._types import Array

_RESIDUAL_LAWS = {"residuals": "iid", "wild": "rademacher"}
_SAMPLES_PER_TASK = 20
_PROCESS_SAMPLES = 1000  # fewer are done before worker processes would have started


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
class _Experiment:
    problem: Problem
    requests: list[Request]
    settings: Settings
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
            drawn = drawn.reshape(problem.periods, -1).T.ravel()
        elif self.errors in _RESIDUAL_LAWS:
            kind = _RESIDUAL_LAWS[self.errors]
            draws = Draws(kind, options.seed(rng), 1, problem.units, problem.periods)
            return draws.innovations(draws.prepare(residuals), draws.numbers(0))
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
                rows = evaluate(replace(self.problem, y=y), self.requests, settings)[0]
                out[:, j] = [(row.p_asymptotic, row.p_bootstrap) for row in rows]
        return result


def rejection_rates(
    model: Any,
    w: Any,
    effects: Any = (0.0, 0.2, 0.4),
    errors: str | Callable[..., Any] = "normal",
    R: int = 1000,
    B: int = 699,
    *,
    parameter: str | None = None,
    alpha: float = 0.05,
    w_error: Any = None,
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
    effects : float or sequence of float
        True values of the added parameter. Zero gives the size.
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
    values = np.unique(options.numbers("effects", effects))
    if not callable(errors):
        options.choice("errors", errors, (*simulate._LAWS, *_RESIDUAL_LAWS))
    R, alpha = options.count("R", R, 1), options.probability("alpha", alpha)
    settings = Settings(
        B=options.count("B", B),
        alternative=options.choice("alternative", alternative, pvalues.ALTERNATIVES),
        scheme=options.choice("scheme", scheme, SCHEMES),
        resampling=options.choice("resampling", resampling, (None, *RESAMPLINGS)),
        seed=options.seed(seed),
    )
    options.choice("parameter", parameter, (None, "rho", "lam"))
    options.flag("progress", progress, optional=True)
    problem = read_problem(read_null(model), w, w_error, family)
    if tests is None:
        tests = [
            name for name in ("lml", "lme", "sarma") if applies(problem, name)
        ] or None
    requests = sorted(plan(problem, tests, forms, scheme))
    pvalues.warn_if_too_few(B, alpha, alternative)
    most = affordable_workers(problem, requests, B, scheme)
    lags_only = {request.test for request in requests} <= {"lml", "rlml", "rlmdurlag"}
    parameter = parameter or (
        "rho" if lags_only or not applies(problem, "lme") else "lam"
    )

    with blas_for(problem.units):
        null = fit(problem.null, problem.y)
        truth, thetas = _truth(problem, null, parameter, values)
        experiment = _Experiment(
            problem, requests, settings, null, truth, thetas, errors
        )
        p_values = _simulate(experiment, R, options.jobs(n_jobs), most, progress)

    samples = np.isfinite(p_values).sum(axis=0).reshape(-1, 2)
    with np.errstate(invalid="ignore"):
        rates = (p_values <= alpha).sum(axis=0).reshape(-1, 2) / samples
        spread = np.sqrt(rates * (1 - rates) / samples)
    keys = [(*request[:2], value) for request, value in product(requests, values)]
    table = RejectionRates(
        np.column_stack([rates[:, 0], spread[:, 0], rates[:, 1], spread[:, 1]]),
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


def _truth(
    problem: Problem, null: Fit, parameter: str, values: Array
) -> tuple[Structure, Array]:
    """The null with the added term, and its parameters under each effect."""
    if not null.converged:
        raise ValueError(
            "The fitted model's likelihood has no maximum to simulate from."
        )
    if not applies(problem, "lml" if parameter == "rho" else "lme"):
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


def _simulate(
    experiment: _Experiment,
    R: int,
    n_jobs: int | None,
    most: int,
    progress: bool | None,
) -> Array:
    long = R * len(experiment.thetas) >= _PROCESS_SAMPLES
    n_jobs = worker_count(n_jobs, min(most, joblib.cpu_count()) if long else 1)
    step = 1 if n_jobs == 1 or experiment.problem.units > 250 else _SAMPLES_PER_TASK
    tasks = [range(start, min(start + step, R)) for start in range(0, R, step)]
    parts = {}
    with progress_bar(progress, R, "sample") as bar:
        for index, part in run_tasks(
            _Experiment.p_values, experiment, tasks, n_jobs, "processes"
        ):
            parts[index] = part
            bar.advance(len(part))
    return np.concatenate([parts[index] for index in range(len(tasks))])
