"""Bias-corrected estimates, with bootstrap intervals for them and for their impacts."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._bootstrap.run import Settings
from .._estimators.results import effect_names
from .._exceptions import BootstrapWarning, warn
from .._fitted.absorbed import cell_problem
from .._fitted.budget import refit_values, workers_within
from .._fitted.clusters import few_clusters, ways_of_clustering
from .._fitted.panel_checks import biases_of, cautions_of
from .._fitted.problem import Problem, problem_from, read_problem
from .._fitted.record import Fitted
from .._fitted.support import require
from .._inputs import options
from .._inputs.cutting import cut_in_words, sample_in_words
from .._inputs.panel import needs_dummies
from .._linalg.threads import blas_for
from .._linalg.weights import releasing
from .._models.impacts import Impacts
from .._readers.reading import read_model
from .._readers.two_stage import as_least_squares
from .._render import text
from .._render.levels import levels_by_term
from .._types import Array
from . import dynamic
from .absorbed import beyond_effects, by_rows
from .clusters import by_clusters, notes_on_clusters
from .combinations import held_to_units
from .crossing import with_crossing_clusters
from .dependence import under_far_errors
from .doubts import of_estimates, of_independence
from .effects import impacts_of
from .first_stages import with_first_stages
from .incidental import without_bias
from .least_squares import COVARIANCE_COPIES, by_least_squares, is_wide
from .refitting import Findings, by_refitting
from .result import Inference
from .rivals import withheld
from .safeguards import notes_on_influence
from .task import Task


@releasing
def bootstrap(
    model: Any,
    w: Any = None,
    B: int = 699,
    *,
    w_error: Any = None,
    unit: Any = None,
    time: Any = None,
    dependence: str | None = None,
    cluster: Any = None,
    level: float = 0.95,
    resampling: str | None = None,
    q: Any = None,
    seed: int | np.random.Generator | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    attach: bool = True,
) -> Inference:
    """Correct a model's estimates for bias, and give them and its impacts intervals.

    Every draw is refitted by the model's own estimator. B draws from the estimates give
    standard errors and a first correction. B more from the values so corrected give the
    bias, bootstrap-t intervals, p-values and Wald tests.

    OLS, SLX and plain fixed-effects fits have no bias to correct. Given weights, their
    intervals allow for spatially correlated errors, with no bandwidth to choose. With
    weights or clusters, two-stage least squares gets those of its second stage.

    A dynamic panel whose root is missing or barely determined has one round of draws.
    Its intervals, p-values and tests invert the adjusted scores.

    Parameters
    ----------
    model : fitted model
        `ML_SARAR`, `ML_MESS` or `DynamicPanel`; or any fit of spreg, statsmodels,
        pyfixest or linearmodels that `diagnostics` takes.
    w : weights, optional
        Those that a spreg model was fitted with. Our own fits hold theirs. After OLS,
        those that say which units are neighbours. A dict's key names them in tables.
    B : int
        Bootstrap draws in each of the two rounds.
    w_error : weights, optional
        As in `diagnostics`.
    unit, time : str or sequence, optional
        As in `diagnostics`.
    dependence : {"far", "none"}, optional
        For models with no spatial parameter. ``"far"`` guards against the worst far
        errors that the data allow, and is the default if the call or the fit has
        weights. ``"none"`` takes the errors as independent across units, or across
        clusters. After a spatial model it keeps the intervals that correlated
        residuals would otherwise void.
    cluster : str or sequence, optional
        A label for each row, or the name of a column if the fit has its frame. Within a
        cluster, errors may be correlated in any way. A Series
        is matched by its index if the model has one, and a panel's clusters must hold
        whole units. The draws are then the wild cluster bootstrap of MacKinnon, Nielsen
        and Webb (2023). ``std_err`` is the usual clustered one, or that of far errors
        where weights are given and it is larger. It serves error models, and all with
        no spatial parameter. The clusters of another package's fit always count, and
        these count as well, never in their place.
    level : float
        The intervals' confidence level.
    resampling : {"rademacher", "mammen", "iid", "normal"}, optional
        By default ``"rademacher"``, with sandwich standard errors in the t ratios. That
        is valid under heteroskedasticity wherever the estimator is, and under serial
        correlation within a static panel's units. A dynamic panel's draws are
        recursive, with a sign for each row.
    q : array, optional
        As in `diagnostics`.
    seed, n_jobs, progress, attach
        As in `diagnostics`.

    Returns
    -------
    Inference

    Warns
    -----
    BootstrapWarning
        If many draws failed or reached the edge of the stable region; the likelihood
        has a second mode; the bias cannot be removed; residuals that the draws take as
        independent are not; instruments are weak; or y and x share a trend. The
        intervals are then widened to hold, or are NaN.

    Examples
    --------
    >>> import spreg_boot
    >>> y, x, w = spreg_boot.load_columbus()
    >>> boot = spreg_boot.bootstrap(spreg_boot.ML_SARAR(y, x, w, []), seed=0)
    >>> rho = boot.to_frame().loc["W_CRIME"]
    >>> bool(rho["lower"] < rho["estimate"] < rho["corrected"] < rho["upper"])
    True
    >>> bool(boot.impacts().loc[("INC", "indirect"), "upper"] < 0)
    True

    To keep OLS:

    >>> import spreg
    >>> spreg_boot.bootstrap(spreg.OLS(y, x), w, seed=0).dependence
    'far'
    """
    settings = options.settings(B, resampling, seed, n_jobs, progress, least=1)
    level = options.level(level, settings.B, 2)
    options.flag("attach", attach)
    fitted = read_model(model, unit=unit, time=time)
    require(fitted, "bootstrap")
    if cluster is not None:
        require(fitted, "bootstrap(cluster=)")
    if options.choice("dependence", dependence, (None, "far", "none")) == "far":
        require(fitted, "bootstrap(dependence='far')")
    has_map = (w is not None or w_error is not None) and dependence != "none"
    is_clustered = cluster is not None or fitted.estimates.covariance is not None
    if has_map or is_clustered or dependence == "far":
        fitted, q = as_least_squares(fitted, q)
    ways = ways_of_clustering(fitted, cluster)
    steps, is_asked = fitted.features.choose(_OWN, _STATIC), dependence == "none"
    fitted, problem = steps.read(ways[0] if ways else fitted, w, w_error, q)
    dependence = _dependence(fitted, problem, dependence)
    (impacts, notes), size = steps.impacts(fitted, problem), len(fitted.names)
    if not size:
        raise ValueError("The model has only fixed effects, so nothing to bootstrap.")
    settings = _within_memory(settings, problem, size, dependence)
    task = Task(fitted, ways[1:], problem, impacts, dependence, settings, level)
    found = steps.findings(task)
    if ways:
        found.notes[:0] = notes_on_clusters(ways, dependence)
    elif dependence != "far":
        found = of_independence(found, task, is_asked=is_asked)
    found = of_estimates(found, task)
    found = with_first_stages(found, task, cluster, steps.findings)
    found = without_bias(found, fitted)
    data, kind = fitted.data, "cluster" if ways or fitted.data.crossing else "unit"
    found.notes += notes_on_influence(found, fitted.names, kind)
    has_own_floor = data.crossing or len(data.clusters) != 1
    if fitted.estimates.covariance is not None and has_own_floor:
        found.notes.append("No variance is below the one that the fit itself gives.")
    found.alerts += few_clusters(fitted)
    found.facts["dependence"] = dependence
    notes += [*sample_in_words(fitted.facts), *cut_in_words(data.cuts), *fitted.remarks]
    cautions = cautions_of(fitted, problem.weights)
    found.notes = notes + found.notes + cautions
    if cautions and (biases := biases_of(fitted, problem.weights)):
        found = withheld(found)
        found.facts["withheld"] = biases[0]
    found.facts |= _facts(model, task)
    for message in found.alerts:
        warn(message, BootstrapWarning)
    variables = impacts.variables.names if impacts else []
    result = Inference(fitted.names, variables, found, settings, level)
    if attach:
        text.attach(model, result.summary)
    return result


def _findings(task: Task) -> Findings:
    """By the method that suits the model. It comes once for each way of clustering."""
    data, widened = task.fitted.data, under_far_errors
    with blas_for(task.problem.dense_size):
        if data.layout.absorbs:
            found, widened = by_rows(task), beyond_effects
        elif data.layout.clusters is not None:
            found = by_clusters(task)
        else:
            way = by_least_squares if task.dependence else _by_own_estimator
            found = way(task)
        if data.crossing:
            found = with_crossing_clusters(found, task)
        if task.dependence == "far":
            return widened(found, task)
    return found


def _by_own_estimator(task: Task) -> Findings:
    found = by_refitting(task.fitted, task.problem, task.impacts, task.settings)
    return held_to_units(found, task)


def _within_memory(
    settings: Settings, problem: Problem, size: int, dependence: str | None
) -> Settings:
    """With as many workers as there is room for, given ``size`` coefficients."""
    B, layout = settings.B, problem.layout
    shared = COVARIANCE_COPIES * B * size**2
    way_out = "Lower B, or fit fewer coefficients: each draw keeps their covariance."
    if layout.clusters is not None:
        rows = min(layout.rows, layout.groups * size)
        shared = min(B * size**2, rows * B) + 3 * rows * size + 2 * B * layout.groups
        way_out = "Lower B, or fit fewer coefficients."
    elif dependence and is_wide(problem, B):
        shared = 2 * layout.rows * (B + size)
        way_out = "Lower B: each draw keeps its residuals."
    has_links = not (problem.process or dependence) and layout.clusters is None
    worker = refit_values(problem, B, "links" if has_links else "traces")
    return replace(settings, most_workers=workers_within(shared, worker, way_out))


def _read(fitted: Fitted, w: Any, w_error: Any, q: Any) -> tuple[Fitted, Problem]:
    if fitted.data.layout.absorbs:
        return cell_problem(fitted, w, w_error)
    if w is None and fitted.spec.weights is not None:
        lags, errors, _, slx, _ = fitted.spec.weights
        if w_error is not None:
            own, is_filtered = [one.plain for one in lags], bool(lags + errors)
            return read_problem(fitted, own, w_error, q=q, is_filtered=is_filtered)
        if slx and not lags + errors and not needs_dummies(fitted.data.layout, (slx,)):
            errors = (slx,)
        return fitted, problem_from(fitted, lags, errors, q=q)
    if w is None and w_error is None:
        if fitted.spec.names or fitted.data.is_wx.any():
            raise TypeError(
                f"spreg's {fitted.name} does not keep its weights. Pass them as w."
            )
        return fitted, problem_from(fitted, (), (), q=q)
    return read_problem(
        fitted,
        [] if w is None else w,
        w_error,
        q=q,
        is_filtered=bool(fitted.spec.names),
    )


class _Steps(NamedTuple):
    """Those of the call that a method may take in its own way."""

    read: Callable[..., tuple[Fitted, Problem]]
    impacts: Callable[[Fitted, Problem], tuple[Impacts | None, list[str]]]
    findings: Callable[[Task], Findings]


_STATIC = _Steps(_read, impacts_of, _findings)
_OWN = {"dynamic": _Steps(dynamic.read, dynamic.short_run, dynamic.findings)}


def _dependence(fitted: Fitted, problem: Problem, chosen: Any) -> str | None:
    """What is assumed of the errors. None if the model says that itself."""
    if fitted.spec.names or not fitted.features.allow("least squares"):
        return None
    if chosen == "far" and not problem.weights:
        raise ValueError("dependence='far' needs weights to say who is near. Pass w.")
    return chosen or ("far" if problem.weights else "none")


def _constants(fitted: Fitted, x: Array) -> list[str]:
    """They get no panel in a plot, unless the model has nothing else."""
    names = fitted.data.names
    is_one = np.isclose(x, 1, rtol=0, atol=1e-12).all(axis=0)
    found = [*(names[j] for j in np.flatnonzero(is_one)), *fitted.data.intercepts]
    return found if set(names) - set(found) else []


def _facts(model: Any, task: Task) -> dict[str, Any]:
    """What the tables say of the model."""
    fitted, problem, impacts = task.fitted, task.problem, task.impacts
    unknown = {name for name, changes in fitted.data.derivatives if not changes}
    x = fitted.data.in_rows(fitted.data.x)
    facts = {
        "model": fitted.name,
        "title": str(getattr(model, "title", "")).strip().partition("\n")[0],
        "name_y": fitted.data.name_y,
        "N": fitted.data.n,
        "panel": fitted.data.layout.describe(),
        "effects": effect_names(fitted.data.layout.effects),
        "spatial": len(fitted.spec.names) + len(fitted.spec.lags_in_time),
        "hidden": impacts.variables.hidden if impacts else _constants(fitted, x),
        "columns": list(fitted.data.origin.sources) if fitted.data.origin else [],
        "derived": [name for name, changes in fitted.data.derivatives if changes],
        "no_impacts": [name for name in fitted.names if name in unknown],
        "levels": levels_by_term(fitted.names, x),
    } | fitted.facts
    if problem.weights and not facts.get("weights"):
        names = dict.fromkeys(sum(problem.weight_names, ()))
        named = ", ".join(n for n in names if not n.startswith(("w[", "w_error[")))
        own = str(getattr(model, "name_w", None) or "unknown")
        facts["weights"] = named or ("" if own == "unknown" else own)
    if hasattr(model, "logll"):
        facts["ll"] = float(np.ravel(model.logll)[0])
    return facts
