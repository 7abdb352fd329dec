"""Which model, and which weights: a confidence set of models."""

from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from .._bootstrap import pvalues
from .._bootstrap.run import Settings
from .._estimators.advice import reach_of
from .._exceptions import BootstrapWarning, warn
from .._fitted.area_lags import lags_of_areas
from .._fitted.data import Data
from .._fitted.panel_checks import cautions_of
from .._fitted.problem import Problem, chosen_lags, suited_to
from .._fitted.record import Fitted
from .._fitted.support import require
from .._inference.effects import totals_in_words
from .._inputs import options
from .._inputs.areas import areas_in_words, is_default
from .._inputs.arrays import varying
from .._inputs.cutting import cut_in_words, sample_in_words
from .._inputs.panel import DUMMIES_NOTE
from .._inputs.weights import WeightsReader, is_named
from .._linalg.threads import blas_for
from .._linalg.weights import Weights, releasing
from .._models.impacts import Impacts
from .._readers.reading import read_null
from .._types import Array
from . import verdict
from .candidates import Candidate, NamedWeights, candidates_of, problem_on
from .evidence import NO_TEST, Spillovers, spillovers_in
from .kinds import ESTIMATES, MODELS, RICHEST_TWIN
from .own_terms import better_than_all, with_time_effects, without_spatial_terms
from .ratios import TIE, CandidateSet
from .result import Comparison


@releasing
def compare(
    model: Any,
    w: Any,
    B: int = 699,
    *,
    w_error: Any = None,
    unit: Any = None,
    time: Any = None,
    models: str | list[str] | None = None,
    wx_vars: Any = None,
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
    units, and for models that are not nested.

    Real errors often reach further than one filter can describe, and a model with
    spillovers can imitate them. So whether the data need spillovers is decided by a
    bootstrap LM test of the mean of y alone, that of ``diagnostics(model, w,
    tests="spillovers")``. It gives ``ERROR2-FAR`` its p-value, and no other model
    without spillovers gets a higher one. Leave that model out, and the test is not run.
    With a dict, each matrix is tested alone, where ``diagnostics`` tests all at once.

    Parameters
    ----------
    model : fitted model
        It supplies y and X: OLS, a panel model, or a spatial model, whose own spatial
        and WX terms are set aside. So is a column that is another's lag in any of
        the weights. If such terms explain y far better than any candidate's could, as
        second lags may, that is an error.
    w : weights, or a dict of them
        Used as given. With ``{"queen": w1, "knn": w2}`` each spatial candidate appears
        once for each matrix, labelled like ``LAG[queen]``.
    B : int
        Bootstrap draws for each candidate. Unless `models` has none but the first
        eight, a candidate whose verdict is clear stops early, at 24 or more.
    w_error : weights, or a dict of them, optional
        Error weights. By default the same as `w`.
    unit, time : str or sequence, optional
        As in `diagnostics`.
    models : str or list of str, optional
        Any of ``OLS``, ``LAG``, ``ERROR``, ``SARAR`` (both), ``SLX`` (WX terms),
        ``SDM`` (lag and WX), ``SDEM`` (error and WX) and ``GNS`` (all three);
        ``ERROR2`` (two error filters); and with far errors ``ERROR-FAR``,
        ``ERROR2-FAR``, ``SARAR-FAR``, ``SDEM-FAR`` and ``GNS-FAR``. By default all.
    wx_vars : list of str or list of bool, optional
        The regressors that WX terms and the test for spillovers lag: their names or
        terms, or a flag for each. By default all but the dummies of many areas, which
        are fixed effects.
    level : float
        One less the level of each test, and so about the probability with which the
        set holds the true model. See `Comparison`.
    resampling, seed, n_jobs, progress
        As in `diagnostics`.

    Returns
    -------
    Comparison

    Warns
    -----
    BootstrapWarning
        If a candidate could not be judged, some of its draws failed, or `model` fits
        far better than every candidate.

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
    fitted = read_null(model, unit, time)
    require(fitted, "compare")
    reader = fitted.reader()
    pairs = _read_pairs(reader, w, w_error)
    fitted = fitted.read_by(reader)
    result = run_comparison(fitted, pairs, names, level, settings, wx_vars)
    result.notes += sample_in_words(fitted.facts) + cut_in_words(reader.cuts)
    result.notes += fitted.remarks
    own = float(np.ravel(getattr(model, "logll", np.nan))[0])
    highest = np.nanmax([row["logll"] for row in result._rows.values()])
    if sentence := better_than_all(fitted, own, highest):
        result.conclusion = f"{sentence} Among the candidates: {result.conclusion}"
        warn(sentence, BootstrapWarning)
    for label, row in result._rows.items():
        if row["plausible"] is None or row["failed"]:
            warn(f"{label}: {row['note']}", BootstrapWarning)
    if fitted.data.clusters:
        result.notes.append(
            "No candidate, and no impact, allows for the fit's clusters."
        )
    result.notes += cautions_of(fitted, tuple(lag for lag, _ in pairs.values()))
    return result


def _read_pairs(reader: WeightsReader, w: Any, w_error: Any) -> NamedWeights:
    def one(name: str, given: Any, key: Any) -> Weights:
        if is_named(given):
            return reader.only(f"{name}[{key!r}]", given[key])
        if isinstance(given, list | tuple) and len(reader.many(name, given)) > 1:
            raise ValueError(
                f"{name} must be one weights matrix. To compare several, name them in "
                "a dict, as in w={'queen': w1, 'knn': w2}."
            )
        return reader.only(name, given)

    keys = list(w) if is_named(w) else [None]
    if not keys or len({str(key) for key in keys}) < len(keys):
        raise ValueError("w must name one or more weights matrices, each differently.")
    if is_named(w_error) and set(w_error) != set(keys):
        raise ValueError("w_error may be a dict only if w is one, with the same names.")
    pairs: NamedWeights = {}
    for key in keys:
        lag = one("w", w, key)
        pair = lag, lag if w_error is None else one("w_error", w_error, key)
        pairs[str(key) if is_named(w) else None] = pair
    return pairs


def run_comparison(
    fitted: Fitted,
    pairs: NamedWeights,
    names: list[str],
    level: float,
    settings: Settings,
    wx_vars: Any = None,
    page: verdict.Page | None = None,
) -> Comparison:
    """The comparison, which says in notes all that went wrong.

    ``page`` has the tests that will be printed beneath its verdict.
    """
    lags, errors = zip(*pairs.values(), strict=True)
    fitted = fitted.with_data(laggable=chosen_lags(fitted.data, wx_vars))
    whole = suited_to(with_time_effects(fitted, lags + errors), lags + errors)
    # No candidate lags the dummies of areas, so every one keeps a lag of those.
    kept = lags_of_areas(whole.data, lags) if is_default(wx_vars) else []
    fitted, notes = without_spatial_terms(
        whole, *(tuple(w.plain for w in own) for own in (lags, errors)), kept=kept
    )
    page = page and page._replace(
        has_own_lags=fitted.data.x.shape != whole.data.x.shape
    )
    notes += [DUMMIES_NOTE] * (DUMMIES_NOTE in fitted.notes)
    problem, arranged = problem_on(fitted, pairs)
    problem = problem.with_areas(fitted.data, wx_vars)
    if problem.areas is not None:
        notes += areas_in_words(problem.areas, "wx_vars")
    with blas_for(problem.dense_size):
        candidates = CandidateSet(
            candidates_of(problem, arranged, names, settings.progress),
            areas=0 if problem.areas is None else int(problem.areas.sum()),
        )
        if not candidates.fitted:
            first = candidates.candidates[0]
            raise ValueError(
                f"No candidate could be fitted. {first.label}: {first.notes[0]}"
            )
        test = NO_TEST
        if RICHEST_TWIN in names:
            test = spillovers_in(problem, arranged, settings, 1 - level)
        decided = _decided(candidates.fitted, test, level)
        draws = candidates.draws(settings, 1 - level, decided)

    result = Comparison()
    result.level, result.B, result.seed = level, settings.B, settings.seed
    result._data = _kept(fitted.data, whole.lost_unasked)
    result._pairs = [
        (key, Weights(lag.plain.sparse), Weights(error.plain.sparse))
        for key, (lag, error) in pairs.items()
    ]
    result._draws, result.notes = draws, notes
    result._model = result._intervals = None
    result._resampling = settings.resampling
    result._spillovers = tuple(test)
    result._rows = {
        one.label: _row(one, candidates, draws.get(one.label), test, level)
        for one in candidates.candidates
    }
    _keep_the_larger(result._rows, candidates.fitted)
    _conclude(result, candidates, test, page)
    result.conclusion += _cancelling(result, candidates, fitted.data, problem, arranged)
    result.conclusion = verdict.beyond(
        [whole.names[j] for j in kept], result.conclusion
    )
    return result


def _kept(data: Data, lost: float) -> Data:
    """A copy that no later edit of the user's arrays can reach."""
    lacks_units = any(cut.absent for cut in data.cuts)
    cut: dict[str, Any] = {
        "lost_unasked": lost,
        "cut_notes": (*cut_in_words(data.cuts),),
    }
    origin = data.origin and replace(data.origin, lacks_units=lacks_units, **cut)
    return replace(data.renewed(), y=data.y.copy(), x=data.x.copy(), origin=origin)


def _decided(fitted: list[Candidate], test: Spillovers, level: float) -> list[str]:
    """The candidates for whose own draws the test for spillovers leaves nothing to say.

    Unless it rejects, that is the richest twin alone, on the weights that suit it best.
    """
    if verdict.rejects(test.p, level):
        return [one.label for one in fitted if not one.kind.has_spillovers]
    twins = [one for one in fitted if one.name == RICHEST_TWIN]
    if np.isnan(test.p) or not twins:
        return []
    return [max(twins, key=lambda one: one.loglik).label]


def _keep_the_larger(rows: verdict.Rows, fitted: list[Candidate]) -> None:
    """A model that nests a plausible one is plausible, and takes its p-value.

    Each ratio has the law of its own draws, so alone the two could disagree.
    """
    kept = [one for one in fitted if rows[one.label]["plausible"]]
    for one in fitted:
        nested = [other.label for other in kept if one.nests(other)]
        if nested and (row := rows[one.label])["plausible"] is False:
            label = max(nested, key=lambda name: rows[name]["p_bootstrap"])
            row |= {"plausible": True, "p_bootstrap": rows[label]["p_bootstrap"]}
            note = f"It nests {label}, which is plausible, and has that p-value."
            row["note"] = f"{row['note']} {note}".strip()


def _conclude(
    result: Comparison,
    candidates: CandidateSet,
    test: Spillovers,
    page: verdict.Page | None,
) -> None:
    rows, fitted = result._rows, {one.label: one for one in candidates.fitted}
    result.plausible = [label for label in fitted if rows[label]["plausible"]]
    ranked = verdict.simplest_first(rows, result.plausible)
    # The test can reject even the candidate that fits best, and so all of them.
    result.best = ranked[0] if ranked else max(fitted, key=lambda n: fitted[n].loglik)
    best = fitted[result.best]
    others = [
        label
        for label in sorted(result.plausible, key=lambda name: rows[name]["parameters"])
        if not fitted[label].nests(best)
    ]
    is_largest = not any(one.nests(best) for one in fitted.values() if one is not best)
    result.conclusion = verdict.conclusion(
        verdict.Findings(rows, ranked, others, is_largest, test, result.level, page)
    )
    if best.kind.has_spillovers and not any(
        one.kind.is_twin for one in fitted.values()
    ):
        result.notes.append(
            "No candidate is a twin such as ERROR2, so long-range correlation of the "
            "errors can pass for spillovers here."
        )


def _impacts(one: Candidate, data: Data, problem: Problem, slx: Weights) -> Impacts:
    """``slx`` made the candidate's WX terms, which follow the columns of X."""
    k = problem.design.k
    is_own = varying(data.x, data.layout) & ~np.isin(data.names[:k], data.intercepts)
    is_own &= True if problem.areas is None else ~problem.areas
    chains = [
        [j, k + one.lagged.index(j)] if j in one.lagged else [j]
        for j in np.flatnonzero(is_own).tolist()
    ]
    variables = data.impact_rows(chains, ())
    if problem.position is not None:
        variables = variables._replace(profiles=variables.profiles[problem.position])
    lags = [one.structure.design.k] if one.kind.lag else []
    lag = one.structure.lag.plain
    return Impacts(lag, slx.plain if one.lagged else None, variables, lags)


def _cancelling(
    result: Comparison,
    candidates: CandidateSet,
    data: Data,
    problem: Problem,
    pairs: NamedWeights,
) -> str:
    """Sentences on a best model whose lag may only be shaping its errors."""
    rows, fitted = result._rows, {one.label: one for one in candidates.fitted}
    best = fitted[result.best]
    far = [
        label
        for label, one in fitted.items()
        if one.kind.is_far
        and abs(one.loglik - best.loglik) > TIE  # or it is best's fit
    ]
    if not (far and best.fit and best.kind.lag and best.kind.error):
        return ""
    if not verdict.nearly_cancel(*(best.fit.theta / best.structure.scale)[:2]):
        return ""
    plausible = verdict.simplest_first(rows, (n for n in far if rows[n]["plausible"]))
    other = fitted[
        plausible[0] if plausible else max(far, key=lambda n: fitted[n].loglik)
    ]

    def totals(one: Candidate) -> str:
        assert one.fit is not None
        impacts = _impacts(one, data, problem, pairs[one.weights][0])
        return totals_in_words(impacts, np.append(one.fit.beta, one.fit.theta), 3)

    rho, lam = best.fit.theta[:2]
    rejected = "" if plausible else ", which the data reject"
    return (
        f" Its rho ({rho:.2f}) and lam ({lam:.2f}) nearly cancel, so rho may only "
        f"describe the errors. Its total impacts are {totals(best)}, against "
        f"{totals(other)} under {other.label}{rejected}."
    )


def _estimates(one: Candidate) -> dict[str, float]:
    """Its spatial parameters, and how many steps its errors reach."""
    found = dict.fromkeys(ESTIMATES, np.nan) | {"reach": 1.0}
    if one.fit:
        kind = one.kind
        has = kind.lag, kind.error, kind.is_twin, kind.is_far
        found |= zip(compress(ESTIMATES, has), one.fit.theta.tolist(), strict=True)
        if kind.is_far:
            found["reach"] = float(reach_of(one.structure, one.fit.theta)[1])
    return found


def _row(
    one: Candidate,
    candidates: CandidateSet,
    draws: Array | None,
    test: Spillovers,
    level: float,
) -> dict[str, Any]:
    ratio, notes = candidates.ratio(one), list(one.notes)
    p, least, failed = 1.0 if one.fit else np.nan, 0.0, 0
    if draws is not None and not len(draws):
        p = 0.0  # until it takes that of the plausible model which it nests
    elif draws is not None:
        p = pvalues.bootstrap(ratio, draws, "greater")[0]
        failed = int(np.isnan(draws).sum())
        least = pvalues.smallest(len(draws) - failed, "greater")
        notes += [pvalues.failure_note(ratio, draws, "greater")] if failed else []
    if one.fit and not one.kind.has_spillovers and test.p <= np.fmin(p, 1):
        # A narrower model's own ratio might reject it more firmly: this is a bound.
        p, least = test.p, test.least if one.name == RICHEST_TWIN else test.p
    return {
        "kind": one.name,
        "weights": one.weights,
        "lagged": one.lagged,
        "terms": one.kind.words,
        "parameters": one.parameters,
        "logll": one.loglik,
        "aic": 2 * one.parameters - 2 * one.loglik,
        "schwarz": float(np.log(one.structure.layout.size)) * one.parameters
        - 2 * one.loglik,
        "lr": ratio,
        "p_bootstrap": p,
        "plausible": None if np.isnan(p) else not verdict.rejects(p, level),
        "least_p": least,
        "failed": failed,
        "note": " ".join(notes),
        "draws": 0 if draws is None else len(draws),
    } | _estimates(one)
