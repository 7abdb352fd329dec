"""Which model, and which weights: a confidence set of models."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._bootstrap import pvalues
from .._bootstrap.run import Settings
from .._exceptions import BootstrapWarning, UnsupportedModelError, warn
from .._inputs import options
from .._inputs.problem import problem_from
from .._inputs.spreg_models import read_model
from .._inputs.user_model import UserModel
from .._inputs.weights import WeightsReader
from .._linalg.threads import blas_for
from .._linalg.weights import Weights, releasing
from .._models.layout import Panel
from .._types import Array
from . import report
from .candidates import MODELS, Candidate, CandidateSet, candidates_of
from .result import Comparison

# By name: the lag and the error weights. One pair alone has the name None.
NamedWeights = dict[str | None, tuple[Weights, Weights]]


@releasing
def compare(
    model: Any,
    w: Any,
    B: int = 699,
    *,
    w_error: Any = None,
    models: str | list[str] | None = None,
    level: float = 0.95,
    resampling: str = "rademacher",
    seed: int | np.random.Generator | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Comparison:
    """Find the spatial models, and the weights, that the data do not reject.

    Each candidate is tested by its likelihood ratio against the candidate that fits
    best. The ratio's law comes from wild draws out of the candidate's own fit, so the
    test holds under heteroskedasticity, under serial correlation within a panel's
    units, and for rivals that are not nested.

    Parameters
    ----------
    model : fitted model
        It supplies y and X: OLS, a panel model, or a spatial model, whose own spatial
        and WX terms are set aside.
    w : weights, or a dict of them
        Used as given. With ``{"queen": w1, "knn": w2}`` each spatial candidate appears
        once for each matrix, labelled like ``LAG[queen]``.
    B : int
        Bootstrap draws for each candidate.
    w_error : weights, or a dict of them, optional
        Error weights. By default the same as `w`.
    models : str or list of str, optional
        Any of ``OLS``, ``LAG``, ``ERROR``, ``SARAR`` (both), ``SLX`` (WX terms),
        ``SDM`` (lag and WX), ``SDEM`` (error and WX) and ``GNS`` (all three). By
        default all.
    level : float
        The probability with which the set holds the true model.
    resampling, seed, n_jobs, progress
        As in `diagnostics`.

    Returns
    -------
    Comparison

    Warns
    -----
    BootstrapWarning
        If a candidate could not be judged, or some of its draws failed.

    Examples
    --------
    >>> import spreg, spreg_boot
    >>> y, x, w = spreg_boot.load_columbus()
    >>> ols = spreg.OLS(y, x)
    >>> found = spreg_boot.compare(ols, w, models=["OLS", "LAG", "SDM"], seed=0)
    >>> found.plausible
    ['LAG', 'SDM']
    """
    settings = options.settings(B, resampling, seed, n_jobs, progress, least=1)
    level = options.level(level, settings.B, 1)
    names = options.choices("model", models, MODELS) or list(MODELS)
    user = read_model(model)
    if user.endogenous is not None:
        raise UnsupportedModelError(
            f"compare weighs likelihoods, and this {user.name} has endogenous "
            "regressors, for which there is none. Use diagnostics to test for its "
            "missing terms."
        )
    result = run_comparison(
        user, _read_rivals(user, w, w_error), names, level, settings
    )
    for label, row in result._rows.items():
        if row["plausible"] is None or row["failed"]:
            warn(f"{label}: {row['note']}", BootstrapWarning)
    return result


def _read_rivals(user: UserModel, w: Any, w_error: Any) -> NamedWeights:
    reader = WeightsReader(user.layout, user.unit_labels)

    def one(name: str, given: Any, key: Any) -> Weights:
        if isinstance(given, Mapping):
            return reader.single(f"{name}[{key!r}]", given[key])
        if isinstance(given, list | tuple) and len(reader.many(name, given)) > 1:
            raise ValueError(
                f"{name} must be one weights matrix. To compare several, name them in "
                "a dict, as in w={'queen': w1, 'knn': w2}."
            )
        return reader.single(name, given)

    keys = list(w) if isinstance(w, Mapping) else [None]
    if not keys or len({str(key) for key in keys}) < len(keys):
        raise ValueError("w must name one or more weights matrices, each differently.")
    if isinstance(w_error, Mapping) and set(w_error) != set(keys):
        raise ValueError("w_error may be a dict only if w is one, with the same names.")
    rivals: NamedWeights = {}
    for key in keys:
        lag = one("w", w, key)
        pair = lag, lag if w_error is None else one("w_error", w_error, key)
        rivals[str(key) if isinstance(w, Mapping) else None] = pair
    return rivals


def _without_spatial_terms(user: UserModel) -> UserModel:
    kept = np.flatnonzero(~user.is_wx)
    return replace(
        user,
        x=user.x[:, kept] if user.is_wx.any() else user.x,
        names=[user.names[j] for j in kept],
        laggable=user.laggable[kept],
        is_wx=user.is_wx[kept],
        rho=np.empty(0),
        lam=np.empty(0),
        family=None,
        instruments=None,
    )


def _fit_arguments(user: UserModel, rivals: NamedWeights) -> tuple[dict[str, Any], int]:
    """What gives ML_SARAR the same data, and how many first columns it adds itself."""
    layout, first = user.layout, 0
    arguments: dict[str, Any] = {
        "name_y": user.name_y,
        "constant": False,
        "units": None,
    }
    if user.x.shape[1] and (user.x[:, 0] == 1).all():
        arguments["constant"], first = True, 1
    y, x = user.y, user.x[:, first:]
    if isinstance(layout, Panel):
        panel = user.panel or {}
        units = np.array(panel.get("unit_labels", range(layout.units)), dtype=object)
        periods = np.array(panel.get("time_labels", range(layout.length)))
        back = np.argsort(panel["order"]) if panel else slice(None)
        unit = np.tile(units, layout.length)[back]
        time = np.repeat(periods, layout.units)[back]
        arguments |= {"unit": unit, "time": time, "units": units}
        arguments["effects"] = layout.effects
        y, x = y[back], x[back]
    packed = {key: tuple(w.packed() for w in pair) for key, pair in rivals.items()}
    arguments |= {
        "y": y.copy(),
        "x": x.copy(),
        "name_x": user.names[first:],
        "weights": packed,
    }
    return arguments, first


def run_comparison(
    user: UserModel,
    rivals: NamedWeights,
    names: list[str],
    level: float,
    settings: Settings,
    laggable: Array | None = None,
) -> Comparison:
    """The comparison, which says in notes all that went wrong."""
    user = _without_spatial_terms(
        user if laggable is None else replace(user, laggable=laggable)
    )
    lags, errors = zip(*rivals.values(), strict=True)
    problem = problem_from(user, lags, errors).reordered()
    pairs = zip(problem.lag_weights, problem.error_weights, strict=True)
    with blas_for(problem.dense_size):
        candidates = CandidateSet(
            candidates_of(problem, dict(zip(rivals, pairs, strict=True)), names)
        )
        if not candidates.fitted:
            first = candidates.candidates[0]
            raise ValueError(
                f"No candidate could be fitted. {first.label}: {first.notes[0]}"
            )
        draws = candidates.draws(settings)

    result = Comparison()
    result.level, result.B, result.seed = level, settings.B, settings.seed
    result._data, added = _fit_arguments(user, rivals)
    result._draws, result._model, result.notes = draws, None, []
    result._rows = {
        one.label: _row(
            one, candidates, draws.get(one.label), level, problem.layout.size
        )
        | {"lagged": [j - added for j in one.lagged]}
        for one in candidates.candidates
    }
    kept = [one for one in candidates.fitted if result._rows[one.label]["plausible"]]
    best = min(kept, key=lambda one: (one.parameters, -one.loglik))
    result.best, result.plausible = best.label, [one.label for one in kept]
    others = sorted(
        (one for one in kept if one is not best), key=lambda one: one.parameters
    )
    result.conclusion = report.conclusion(
        result._rows,
        [one.label for one in (best, *others)],
        [
            one.label
            for one in others
            if not one.nests(best) and not _has_factor(one, best)
        ],
        not any(one.nests(best) for one in candidates.fitted if one is not best),
    )
    return result


def _has_factor(larger: Candidate, smaller: Candidate) -> bool:
    """The error model is the Durbin model with a common factor."""
    same = larger.structure.lag_weights == smaller.structure.error_weights
    return same and (larger.kind, smaller.kind) == (MODELS["SDM"], MODELS["ERROR"])


def _row(
    one: Candidate, candidates: CandidateSet, draws: Array | None, level: float, n: int
) -> dict[str, Any]:
    ratio, p, failed, notes = candidates.ratio(one), np.nan, 0, list(one.notes)
    if draws is not None:
        p = pvalues.bootstrap(ratio, draws, "greater")[0]
        failed = int(np.isnan(draws).sum())
        notes += [pvalues.failure_note(ratio, draws, "greater")] if failed else []
    elif one.fit:
        p = 1.0
    return {
        "kind": one.name,
        "weights": one.weights,
        "terms": one.kind.words,
        "parameters": one.parameters,
        "logll": one.loglik,
        "aic": 2 * one.parameters - 2 * one.loglik,
        "schwarz": float(np.log(n)) * one.parameters - 2 * one.loglik,
        "lr": ratio,
        "p_bootstrap": p,
        "plausible": None if np.isnan(p) else bool(p > 1 - level + 1e-12),
        "failed": failed,
        "note": " ".join(notes),
    }
