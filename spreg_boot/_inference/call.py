"""Bias-corrected estimates, with bootstrap intervals for them and for their impacts."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._adjusted.horizons import NO_LONG_RUN
from .._bootstrap.draws import WILD
from .._bootstrap.run import Settings
from .._estimators.base import effect_names
from .._exceptions import BootstrapWarning, warn
from .._inputs import options
from .._inputs.absorbed import cell_problem
from .._inputs.budget import refit_values, workers_within
from .._inputs.clusters import few_clusters, ways_of_clustering
from .._inputs.cutting import cut_in_words, sample_in_words
from .._inputs.panel import needs_dummies
from .._inputs.panel_checks import biases_of, cautions_of
from .._inputs.problem import Problem, problem_from, read_problem
from .._inputs.support import require
from .._inputs.user_model import UserModel
from .._inputs.weights import WeightsReader
from .._linalg.threads import blas_for
from .._linalg.weights import releasing
from .._models.cells import in_rows
from .._models.impacts import Impacts
from .._readers.reading import read_model
from .._readers.two_stage import as_given, second_stage
from .._render import text
from .._render.levels import levels_by_term
from .absorbed import beyond_effects, by_rows
from .clusters import by_clusters, notes_on_clusters
from .combinations import held_to_units
from .crossing import with_crossing_clusters
from .dependence import under_far_errors
from .doubts import of_estimates, of_independence
from .effects import impacts_of
from .first_stages import with_first_stages
from .incidental import without_bias
from .influence import influence_of_units
from .least_squares import COVARIANCE_COPIES, by_least_squares, is_wide
from .refitting import Findings, by_refitting
from .result import Inference
from .rivals import withheld
from .safeguards import notes_on_influence
from .score_intervals import by_inverted_scores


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
        those that say which units are neighbours.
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
    user = read_model(model, unit=unit, time=time)
    require(user, "bootstrap")
    if cluster is not None:
        require(user, "bootstrap(cluster=)")
    if options.choice("dependence", dependence, (None, "far", "none")) == "far":
        require(user, "bootstrap(dependence='far')")
    has_map = (w is not None or w_error is not None) and dependence != "none"
    if user.endogenous is not None and not len(user.theta):
        is_clustered = cluster is not None or user.covariance is not None
        if has_map or is_clustered or dependence == "far":
            user, q = second_stage(user), None
    ways = ways_of_clustering(user, cluster)
    user, problem = _read(ways[0] if ways else user, w, w_error, q)
    is_asked, dependence = dependence == "none", _dependence(user, problem, dependence)
    impacts, notes = impacts_of(as_given(user), problem)
    size = len(user.beta) + len(user.gamma) + len(user.theta)
    if not size:
        raise ValueError("The model has only fixed effects, so nothing to bootstrap.")
    settings = _within_memory(settings, user, problem, size, dependence)
    findings = partial(_findings, dependence=dependence, settings=settings, level=level)
    found = findings([user, *ways[1:]], problem, impacts)
    if ways:
        found.notes[:0] = notes_on_clusters(ways, dependence)
    elif dependence != "far":
        found = of_independence(found, user, problem, is_asked=is_asked)
    found = of_estimates(found, user, problem, impacts)
    if user.first_stages or user.gamma.size:
        found = with_first_stages(
            found, user, problem, impacts, cluster, findings, level
        )
    if user.glm is not None and user.glm.bias is not None:
        found = without_bias(found, user.glm.bias, user.names)
    found.notes += notes_on_influence(
        found, user.names, "cluster" if ways or user.crossing else "unit"
    )
    if user.covariance is not None and (user.crossing or len(user.clusters) != 1):
        found.notes.append("No variance is below the one that the fit itself gives.")
    found.alerts += few_clusters(user)
    found.facts["dependence"] = dependence
    notes += [*sample_in_words(user.facts), *cut_in_words(user.cuts), *user.remarks]
    cautions = cautions_of(user, problem.weights)
    found.notes = notes + found.notes + cautions
    if cautions and (biases := biases_of(user, problem.weights)):
        found = withheld(found)
        found.facts["withheld"] = biases[0]
    found.facts |= _facts(model, user, problem, impacts)
    if user.dynamics is not None:
        _remark_on_memory(found, user)
    for message in found.alerts:
        warn(message, BootstrapWarning)
    variables = impacts.variables.names if impacts else []
    result = Inference(user.names[:size], variables, found, settings, level)
    if attach:
        text.attach(model, result.summary)
    return result


def _findings(
    ways: list[UserModel],
    problem: Problem,
    impacts: Impacts | None,
    *,
    dependence: str | None,
    settings: Settings,
    level: float,
) -> Findings:
    """By the method that suits the model. It comes once for each way of clustering."""
    user, widened = ways[0], under_far_errors
    with blas_for(problem.dense_size):
        if user.layout.absorbs:
            found, widened = by_rows(ways, problem, impacts, settings), beyond_effects
        elif user.layout.clusters is not None:
            found = by_clusters(ways, problem, impacts, settings)
        elif user.dynamics and user.dynamics["doubts"]:
            found = by_inverted_scores(user, problem, settings, level)
        else:
            way = by_least_squares if dependence else _by_own_estimator
            found = way(user, problem, impacts, settings)
        if user.crossing:
            found = with_crossing_clusters(found, user, impacts)
        if dependence == "far":
            return widened(found, problem, user, impacts, settings, level)
    return found


def _by_own_estimator(
    user: UserModel, problem: Problem, impacts: Impacts | None, settings: Settings
) -> Findings:
    found, layout = by_refitting(user, problem, impacts, settings), problem.layout
    is_wild = (settings.resampling or "rademacher") in WILD
    if user.dynamics or layout.supports("one map") or not is_wild:
        return found
    size = len(found.coefficients.estimate)
    own = influence_of_units(
        problem.design, found.innovations, layout.unit_of_rows, size
    )
    return held_to_units(found, own, impacts, settings.seed)


def _within_memory(
    settings: Settings,
    user: UserModel,
    problem: Problem,
    size: int,
    dependence: str | None,
) -> Settings:
    """With as many workers as there is room for, given ``size`` coefficients."""
    B, layout = settings.B, problem.layout
    shared = COVARIANCE_COPIES * B * size**2
    way_out = "Lower B, or fit fewer coefficients: each draw keeps their covariance."
    if layout.clusters is not None:
        rows = min(layout.rows, layout.groups * size)
        shared = min(B * size**2, rows * B) + 3 * rows * size + 2 * B * layout.groups
        way_out = "Lower B, or fit fewer coefficients."
    elif dependence and is_wide(user, problem, B):
        shared = 2 * layout.rows * (B + size)
        way_out = "Lower B: each draw keeps its residuals."
    has_links = not (problem.process or dependence) and layout.clusters is None
    worker = refit_values(problem, B, "links" if has_links else "traces")
    return replace(settings, most_workers=workers_within(shared, worker, way_out))


def _check_own(user: UserModel, w: Any, w_error: Any) -> None:
    """A dynamic panel holds its weights, so any that are given must be the same."""
    assert user.dynamics is not None and user.weights is not None
    reader, (_, errors, slx) = WeightsReader(user.layout, user.units), user.weights
    own = [one for one in (user.dynamics["horizons"].memory.w, slx, *errors) if one]
    for name, given in (("w", w), ("w_error", w_error)):
        for one in () if given is None else reader.many(name, given):
            if own and not any(map(one.resembles, own)):
                raise ValueError(
                    f"{name} is not among the weights that the DynamicPanel was fitted "
                    "with. Leave it out, since the fit holds them."
                )


def _read(user: UserModel, w: Any, w_error: Any, q: Any) -> tuple[UserModel, Problem]:
    if user.layout.absorbs:
        return cell_problem(user, w, w_error)
    if user.dynamics is not None and user.weights is not None:
        _check_own(user, w, w_error)
        return user, problem_from(user, *user.weights[:2], q=q)
    if w is None and user.weights is not None:
        lags, errors, slx = user.weights
        if w_error is not None and not lags + errors:
            return read_problem(user, [], w_error, q=q, is_filtered=False)
        if slx and not lags + errors and not needs_dummies(user.layout, (slx,)):
            errors = (slx,)
        return user, problem_from(user, lags, errors, q=q)
    if w is None and w_error is None:
        if len(user.theta) or user.is_wx.any():
            raise TypeError(
                f"spreg's {user.name} does not keep its weights. Pass them as w."
            )
        return user, problem_from(user, (), (), q=q)
    return read_problem(
        user, [] if w is None else w, w_error, q=q, is_filtered=len(user.theta) > 0
    )


def _dependence(user: UserModel, problem: Problem, chosen: Any) -> str | None:
    """What is assumed of the errors. None if the model says that itself."""
    if not problem.is_linear or problem.endogenous is not None or user.dynamics:
        return None
    if chosen == "far" and not problem.weights:
        raise ValueError("dependence='far' needs weights to say who is near. Pass w.")
    return chosen or ("far" if problem.weights else "none")


def _remark_on_memory(found: Findings, user: UserModel) -> None:
    assert user.dynamics is not None
    horizons = user.dynamics["horizons"]
    found.facts["long_run"] = horizons.long.variables.names
    found.facts["spatial"] = len(user.names) - horizons.first
    found.notes.append(
        "Draws are recursive, and take errors as uncorrelated over time."
    )
    found.alerts += user.dynamics["doubts"]
    if found.long_run is None:
        found.notes.append(NO_LONG_RUN)


def _facts(
    model: Any, user: UserModel, problem: Problem, impacts: Impacts | None
) -> dict[str, Any]:
    """What the tables say of the model."""
    unknown = {name for name, changes in user.derivatives if not changes}
    facts = {
        "model": user.name,
        "title": str(getattr(model, "title", "")).strip().partition("\n")[0],
        "name_y": user.name_y,
        "N": user.n,
        "panel": user.layout.describe(),
        "effects": effect_names(user.layout.effects),
        "spatial": len(user.theta),
        "hidden": impacts.variables.hidden if impacts else [],
        "columns": list(user.origin.sources) if user.origin else [],
        "derived": [name for name, changes in user.derivatives if changes],
        "no_impacts": [name for name in user.names if name in unknown],
        "levels": levels_by_term(user.names, in_rows(user.x, user.order)),
    } | user.facts
    if problem.weights and not facts.get("weights"):
        names = dict.fromkeys(sum(problem.weight_names, ()))
        named = ", ".join(n for n in names if not n.startswith(("w[", "w_error[")))
        own = str(getattr(model, "name_w", None) or "unknown")
        facts["weights"] = named or ("" if own == "unknown" else own)
    if hasattr(model, "logll"):
        facts["ll"] = float(np.ravel(model.logll)[0])
    return facts
