"""Confidence sets for a spatial parameter."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._bootstrap.draws import WILD
from .._exceptions import BootstrapWarning, TooLargeError, warn
from .._fitted.budget import refit_values, too_large, workers_within
from .._fitted.outcome_lags import refuse_lags_of_y
from .._fitted.panel_checks import biases_of, cautions_of
from .._fitted.problem import Problem, read_problem
from .._fitted.record import Fitted
from .._fitted.support import require
from .._inputs import options
from .._inputs.alignment import uncovered
from .._inputs.cutting import check_unbiased, cut_in_words
from .._inputs.weights import is_named
from .._linalg.threads import blas_for
from .._linalg.weights import Weights, releasing
from .._models.fit import why_unconverged
from .._progress import progress_bar
from .._readers.reading import read_null
from .._render.sheet import in_words
from .._scores.estimators import fit
from .._scores.forms import FORMS, GENERAL
from .._scores.level import LEVEL_ADVICE, level_matters, zero_advice
from .._storage.versioned import Versioned
from . import plots
from .inversion import Inversion


class ConfidenceSet(Versioned, tuple[float, float]):
    """A ``(lower, upper)`` tuple that also knows the whole set that it encloses.

    Attributes
    ----------
    pieces : list of (float, float)
        The intervals that the test does not reject: usually one.
    bounded : bool
        False if the set runs to an end of the parameter space. That end is then the
        edge of the stable region, or infinite.
    dismissed : list of float
        Trial values apart from the estimate's interval that the LM test did not reject
        but the likelihood ratio does, at 0.01%. They are left out of the set.
    estimate : float
        The parameter's estimate.
    parameter : str
        Its name.
    level, seed
        The confidence level, and the seed that repeats the draws.
    note : str
        Anything unusual about the set.

    Examples
    --------
    >>> import spreg, spreg_boot
    >>> y, x, w = spreg_boot.load_columbus()
    >>> found = spreg_boot.confidence_interval(spreg.OLS(y, x), w, "rho", seed=0)
    >>> found.bounded, len(found.pieces)
    (True, 1)
    """

    pieces: list[tuple[float, float]]
    bounded: bool
    dismissed: list[float]
    estimate: float
    parameter: str
    level: float
    seed: int
    note: str
    _curve: dict[float, float]

    @property
    def lower(self) -> float:
        """The least value in the set."""
        return self[0]

    @property
    def upper(self) -> float:
        """The greatest value in the set."""
        return self[1]

    @property
    def curve(self) -> pd.Series:
        """The bootstrap p-value at each value that was tried."""
        curve = pd.Series(self._curve, name="p_bootstrap").sort_index()
        return curve.rename_axis(self.parameter)

    def __repr__(self) -> str:
        pieces = in_words([f"{low:.4g} to {high:.4g}" for low, high in self.pieces])
        return (
            f"{100 * self.level:g}% confidence set for {self.parameter}: "
            f"{pieces or 'empty'} (estimate {self.estimate:.4g})"
        )

    def plot(self, ax: Any = None) -> Any:
        """Draw the p-value against the parameter, around the set, which is shaded.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. matplotlib comes with the ``plus`` extra.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import spreg, spreg_boot
        >>> y, x, w = spreg_boot.load_columbus()
        >>> found = spreg_boot.confidence_interval(spreg.OLS(y, x), w, "rho", seed=0)
        >>> found.plot().get_xlabel()
        'rho'
        """
        return plots.confidence_curve(self, ax)


@releasing
def confidence_interval(
    model: Any,
    w: Any,
    parameter: str,
    level: float = 0.95,
    B: int = 699,
    form: str | None = None,
    *,
    w_error: Any = None,
    unit: Any = None,
    time: Any = None,
    index: int | str | None = None,
    resampling: str | None = None,
    seed: int | np.random.Generator | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> ConfidenceSet:
    """The values of a spatial parameter that the bootstrap LM test does not reject.

    Each trial value is tested with equal tails, on the same draws, while the model's
    other spatial parameters are re-estimated on the data and on every draw.

    An LM test has no power next to the edge of the stable region. Values there that are
    cut off from the estimate, and that the likelihood ratio rejects at 0.01%, are left
    out of the set and listed in its ``dismissed``. For one of several lags, or of
    several error terms, the others move with it, and any value that the likelihood
    ratio so rejects is left out untested.

    Parameters
    ----------
    model : fitted model
        As in `diagnostics`. If it lacks the parameter, as OLS does, that term is added.
    w : weights
        As in `diagnostics`.
    parameter : {"rho", "lam"}
        The lag or the error parameter.
    level : float
        The confidence level.
    B : int
        Bootstrap draws.
    form : str, optional
        A variance form: ``"het"`` allows for heteroskedasticity, and for serial
        correlation in a panel. It is the default there, unless the fit has another
        `robust`, and after a ``robust="het"`` fit. Otherwise that is ``"classic"``. The
        standardized forms need a model with this one spatial parameter.
    w_error : weights, optional
        As in `diagnostics`.
    unit, time : str or sequence, optional
        As in `diagnostics`.
    index : int or str, optional
        Which of several `rho` or `lam`: by counting from zero, or by its weights' name
        if `w` is a dict. A name that the model lacks adds that term.
    resampling, seed, n_jobs, progress
        As in `diagnostics`.

    Returns
    -------
    ConfidenceSet
        ``(lower, upper)``: the ends of the set.

    Warns
    -----
    BootstrapWarning
        If the set is unbounded, empty or not an interval, or if fits failed.

    Examples
    --------
    >>> import spreg_boot
    >>> y, x, w = spreg_boot.load_columbus()
    >>> lag = spreg_boot.ML_SARAR(y, x, w, [])
    >>> lower, upper = spreg_boot.confidence_interval(lag, w, "rho", seed=0)
    >>> round(lower, 1), round(upper, 1)
    (0.2, 0.7)
    """
    options.choice("parameter", parameter, ("rho", "lam"))
    settings = options.settings(B, resampling, seed, n_jobs, progress, least=1)
    B = settings.B
    alpha = 1 - options.level(level, settings.B, 2)
    fitted = read_null(model, unit, time)
    require(fitted, "confidence_interval")
    name = options.choice("form", form, (None, *FORMS))
    name = name or _default_form(fitted)
    chosen = FORMS[name]
    fitted, problem = read_problem(fitted, w, w_error)
    _check_data(fitted, problem.weights, parameter)
    is_dict = is_named(w if parameter == "rho" or w_error is None else w_error)
    problem, position = _with_parameter(problem, parameter, index, is_dict=is_dict)
    if (chosen.is_exact and problem.null.size > 1) or not chosen.suits(problem.layout):
        raise ValueError(
            f"The {name} form needs a model with one spatial parameter and no time "
            f"effects, and this has {problem.null.size}. Valid: {', '.join(GENERAL)}."
        )
    if obstacle := too_large(problem, name):
        raise TooLargeError(obstacle)
    most = workers_within(0, refit_values(problem, B, chosen.needs), "Lower B.")

    structure, estimator = problem.null, "qml"
    if (settings.resampling or chosen.resampling) in WILD:
        estimator = chosen.robust_estimator
    with blas_for(problem.dense_size), progress_bar(progress, None, "value") as bar:
        full = fit(structure, problem.y, estimator=estimator)
        if not full.converged:
            raise ValueError(
                f"The model with {parameter} gives no residuals to resample. "
                + why_unconverged(structure, full.theta)
            )
        quiet = replace(settings, progress=False, most_workers=most)
        inversion = Inversion(structure, problem.y, position, full, chosen, quiet, bar)
        _check_estimates(inversion)
        pieces, bounded = inversion.pieces(alpha)
        if chosen.estimator == "het_opg" and level_matters(
            structure, full.theta, problem.y
        ):
            warn(LEVEL_ADVICE, BootstrapWarning)

    result = ConfidenceSet(
        (pieces[0][0], pieces[-1][1]) if pieces else (np.nan, np.nan)
    )
    result.pieces, result.bounded, result._curve = pieces, bounded, inversion.curve
    result.estimate, result.parameter = float(full.theta[position]), parameter
    if isinstance(index, str):
        result.parameter += f"[{index}]"
    result.level = level
    result.seed = settings.seed
    result.dismissed = inversion.dismissed
    if note := _note(result, inversion.failed_draws, B):
        warn(note, BootstrapWarning)
    cautions = cautions_of(fitted, problem.weights)
    result.note = " ".join([note, *cut_in_words(fitted.data.cuts), *cautions]).strip()
    return result


def _default_form(fitted: Fitted) -> str:
    """One that assumes no more than the fit's own standard errors, or a panel's."""
    if fitted.method.estimator in FORMS:
        return fitted.method.estimator
    is_panel = not fitted.data.layout.supports("one map")
    return "het" if is_panel and fitted.method.robust is None else "classic"


def _check_data(fitted: Fitted, weights: tuple[Weights, ...], parameter: str) -> None:
    """Refuse a map or a regressor that would bias the estimate."""
    if absent := [unit for cut in fitted.data.cuts for unit in cut.absent]:
        raise uncovered(dict.fromkeys(absent), is_panel=fitted.data.panel is not None)
    check_unbiased(fitted.lost_unasked, parameter)
    refuse_lags_of_y(fitted, weights)
    if biases := biases_of(fitted, weights):
        raise ValueError(f"There is no confidence set. {biases[0]}")


def _check_estimates(inversion: Inversion) -> None:
    """Refuse a model whose set would rest on a biased estimate."""
    model, y = inversion.structure, inversion.y
    errors = np.sqrt(np.abs(inversion.covariance.diagonal()[: model.p]))
    if advice := zero_advice(model, y, inversion.full.theta[: model.p], errors):
        raise ValueError(f"There is no confidence set. {advice}")
    if inversion.is_biased and model.size > 1:
        raise ValueError(
            "There is no confidence set, since the regressors absorb much of what the "
            "weights link, which biases the other spatial parameters. Drop the "
            "dummies, or use a model with this one spatial term."
        )


def _with_named(problem: Problem, parameter: str, name: str) -> Problem:
    """The problem whose null has a term in the weights of this name."""
    is_error = parameter == "lam"
    names, order = list(problem.weight_names), (problem.p, problem.q)[is_error]
    place = names[is_error].index(options.choice("index", name, names[is_error]))
    if place < order:
        return problem
    kept, weights = [*range(order), place], [problem.lag_weights, problem.error_weights]
    weights[is_error] = tuple(weights[is_error][j] for j in kept)
    names[is_error] = tuple(names[is_error][j] for j in kept)
    return replace(
        problem,
        lag_weights=weights[0],
        error_weights=weights[1],
        p=problem.p + (not is_error),
        q=problem.q + is_error,
        weight_names=(names[0], names[1]),
    )


def _with_parameter(
    problem: Problem, parameter: str, index: Any, *, is_dict: bool
) -> tuple[Problem, int]:
    """The problem whose null has the parameter, and the parameter's place in theta."""
    names = problem.weight_names[parameter == "lam"]
    if isinstance(index, str):
        problem = _with_named(problem, parameter, index)
    elif is_dict and names[1:] and not (problem.q if parameter == "lam" else problem.p):
        raise ValueError(
            f"The model has no {parameter}, so name the weights to add it in: give "
            f"index= as one of {', '.join(map(repr, names))}."
        )
    if parameter == "rho":
        problem = replace(problem, p=problem.p or min(1, len(problem.lag_weights)))
    else:
        problem = replace(problem, q=problem.q or min(1, len(problem.error_weights)))
    order = problem.p if parameter == "rho" else problem.q
    if order == 0:
        argument = "w" if parameter == "rho" else "w_error"
        raise ValueError(f"{argument} is empty, so there is no {parameter}.")
    if isinstance(index, str):
        names = problem.weight_names[parameter == "lam"][:order]
        index = names.index(options.choice("index", index, names))
    if (index is None and order > 1) or options.count("index", index or 0) >= order:
        raise ValueError(
            f"The model has {order} {parameter}: give index= from 0 to {order - 1}."
        )
    return problem, (index or 0) + (problem.p if parameter == "lam" else 0)


def _note(result: ConfidenceSet, failed: int, B: int) -> str:
    notes = []
    if not result.pieces:
        notes.append("Every value is rejected: the confidence set is empty.")
    if len(result.pieces) > 1:
        pieces = " and ".join(f"({low:.4g}, {high:.4g})" for low, high in result.pieces)
        notes.append(
            f"The confidence set is not an interval: it is {pieces}. The bounds "
            "returned enclose it all."
        )
    if not result.bounded:
        notes.append(
            "The confidence set is unbounded: it runs to the parameter space's end."
        )
    if untested := int(result.curve.isna().sum()):
        notes.append(
            f"{untested} trial values could not be tested and count as inside."
        )
    if failed:
        notes.append(
            f"At some values up to {failed} of {B} draws failed and were left out."
        )
    return " ".join(notes)
