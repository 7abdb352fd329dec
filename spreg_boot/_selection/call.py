"""Choose a model on bootstrap p-values."""

from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from .._bootstrap import pvalues
from .._comparison.candidates import candidates_of
from .._comparison.kinds import MODELS
from .._comparison.ratios import CandidateSet
from .._diagnostics.requests import Request, affordable_workers
from .._estimators.filtered import ML_SARAR
from .._estimators.regression import Terms, build_regression, check_distinct
from .._exceptions import BootstrapWarning, TooLargeError, warn
from .._fitted.budget import too_large
from .._fitted.problem import Problem, weight_names
from .._fitted.record import ModelWeights, Spec
from .._inputs import options
from .._inputs.areas import area_dummies, areas_in_words, is_default
from .._inputs.arrays import column_mask
from .._inputs.own_lags import SEVERAL_WEIGHTS, lags_by_weights
from .._inputs.sample import RowOptions, read_data, read_sample
from .._inputs.weights import is_named
from .._linalg.threads import blas_for
from .._linalg.weights import Weights, releasing
from .._scores.forms import FORMS, GENERAL
from .._scores.level import lagged_constant
from .._storage.versioned import Versioned
from .._types import Array
from .orders import OrderSearch, Term, label_of, places
from .report import describe_search
from .stepwise import Search

_WITH_WX = {"OLS": "SLX", "LAG": "SDM", "ERROR": "SDEM", "SARAR": "GNS"}


class Selection(Versioned):
    """What `select` chose, and why. As in spreg, it unpacks as ``label, model``.

    Attributes
    ----------
    label : str
        ``"OLS"``, ``"LAG"``, ``"ERROR"`` or ``"SARAR"``. With WX terms these become
        ``"SLX"``, ``"SDM"``, ``"SDEM"`` and ``"GNS"``.
    model : ML_SARAR
        The fitted model. OLS is its order (0, 0).
    lags, errors : list
        The weights that it has in each: a dict's keys, or their places in a list.
    seed : int
        The seed that repeats the search.
    summary : str
        Each step's evidence and the decision, which is what ``print`` shows.

    Examples
    --------
    >>> import spreg_boot
    >>> y, x, w = spreg_boot.load_columbus()
    >>> label, model = spreg_boot.select(y, x, w, seed=0, mprint=False)
    >>> label, model.rho.round(2)
    ('LAG', array([0.42]))
    """

    def __init__(
        self,
        label: str,
        model: ML_SARAR,
        lags: list[Any],
        errors: list[Any],
        search: Search,
        summary: str,
    ) -> None:
        self.label, self.model, self.summary = label, model, summary
        self.lags, self.errors, self.seed = lags, errors, search.settings.seed
        self._evidence, self._alpha = search.evidence, search.alpha
        self._added = search.added

    @property
    def steps(self) -> pd.DataFrame:
        """The tests that were run, in order, each with its null model."""
        names = (
            "test",
            "form",
            "statistic",
            "df",
            "p_asymptotic",
            "p_bootstrap",
            "note",
        )
        return pd.DataFrame(
            {"null": null}
            | {name: getattr(row, name) for name in names}
            | {"rejected": row.p_bootstrap <= self._alpha}
            | ({"added": added} if any(self._added) else {})
            for (null, row), added in zip(self._evidence, self._added, strict=True)
        )

    def __iter__(self) -> Any:
        return iter((self.label, self.model))

    def __repr__(self) -> str:
        return self.summary


@releasing
def select(
    y: Any,
    x: Any,
    w: Any,
    alpha: float = 0.05,
    B: int = 699,
    *,
    w_error: Any = None,
    form: str = "classic",
    wx: bool = False,
    wx_vars: Any = "all",
    mprint: bool = True,
    name_y: str | None = None,
    name_x: list[str] | None = None,
    seed: int | np.random.Generator | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Selection:
    """Choose among OLS, lag, error and SARAR models on bootstrap LM tests.

    The search starts from OLS. If one of the lag and error tests rejects, its model is
    chosen. If both do, each one-term model is tested for the other term: SARAR is
    chosen when both are rejected, and otherwise the one with the larger p-value.

    With several weights it chooses which of them enter the lag and the errors. While
    the absent terms are needed together, it adds the one with the largest statistic,
    and drops any that this makes needless.

    LM tests see only the likelihood's slope, so they can accept a model that a distant
    mode fits far better. `compare` does not, and says when the data cannot decide.

    Parameters
    ----------
    y, x
        As in `ML_SARAR`.
    w : weights, or a list or dict of them
        Used as given. A dict's keys name the terms.
    alpha : float
        The level of every test.
    B : int
        Bootstrap draws for each test.
    w_error : as `w`, optional
        Weights for the errors. By default the same as `w`.
    form : {"classic", "het", "opg", "het_opg"}
        The tests' variance form. With a ``het`` form the final model is fitted with
        the estimator of the same name.
    wx : bool
        Also test the chosen model for WX terms, in all of `w`. If they are needed, the
        search is run again with those of the matrix that needs them most.
    wx_vars : "all", list of str or list of bool
        The regressors that those terms lag, as `slx_vars` in `ML_SARAR`.
    mprint : bool
        Print each step's evidence, as spreg's searches do.
    name_y, name_x : optional
        As in `ML_SARAR`.
    seed, n_jobs, progress
        As in `diagnostics`.

    Returns
    -------
    Selection

    Warns
    -----
    BootstrapWarning
        If the bootstrap likelihood-ratio test rejects the chosen model, or a test could
        not be computed.

    Examples
    --------
    >>> import spreg_boot
    >>> y, x, w = spreg_boot.load_columbus()
    >>> found = spreg_boot.select(y, x, w, seed=0, mprint=False)
    >>> found.label, found.steps["null"].tolist()
    ('LAG', ['OLS', 'OLS', 'LAG', 'ERROR'])
    """
    alpha = options.probability("alpha", alpha)
    options.choice("form", form, GENERAL)
    options.flag("wx", wx)
    options.flag("mprint", mprint)
    settings = options.settings(B, None, seed, n_jobs, progress, least=1)
    B = settings.B
    sample = read_sample(read_data(y, x, name_y, name_x), RowOptions())
    response, regressors, reader = sample.y, sample.x, sample.reader()
    lags, errors = reader.pair(w, w_error)
    for name, own in (("w", lags), ("w_error", errors)):
        if not own:
            raise ValueError(f"{name} is empty, so there is nothing to choose from.")
        check_distinct(name, own)
    names = weight_names(reader, lags, errors, w_error)

    lagged, notes = column_mask("wx_vars", wx_vars, regressors.names), []
    if wx and is_default(wx_vars):
        areas = area_dummies(regressors.values, None, lagged, lags)
        lagged, notes = lagged & ~areas, areas_in_words(areas, "wx_vars")

    by_hand = lags_by_weights(regressors.values, lags + errors, sample.order, ())

    def wx_of(slx: Weights | None) -> Array:
        """The columns to lag, less those whose lag is among the regressors."""
        if slx is None:
            return lagged
        made = by_hand.get(slx, [])
        powers = {(one.source, one.power) for one in made}
        taken = [one.source for one in made if one.power == 1]
        taken += [one.column for one in made if (one.source, one.power + 1) in powers]
        places = np.setdiff1d(np.flatnonzero(lagged), taken)
        new = plain.design.new_directions(slx @ regressors.values[:, places])[0]
        return np.isin(range(len(lagged)), places[new])

    def problem(slx: Weights | None) -> Problem:
        terms = Terms(True, int(slx is not None), wx_of(slx), slx)
        spec = Spec(weights=ModelWeights(lags[:1], errors[:1]))
        data, _, structure, y, *_ = build_regression(sample, reader, spec, terms)
        chosen = set(compress(regressors.names, lagged)) & set(data.source.sources)
        laggable = np.isin(data.names, list(chosen))
        return Problem(
            y, structure.design, data.layout, laggable, lags, errors, weight_names=names
        )

    plain = problem(None)
    if lagged_constant(plain.null, lags).size:
        notes.append(
            "The weights have islands or unequal row sums, so the evidence for a lag "
            "depends on where y has its zero. With those sums in x it would not."
        )
    if obstacle := too_large(plain, form):
        raise TooLargeError(obstacle)
    most = affordable_workers(replace(plain, p=1), [Request("lme", form)], B, "uu")
    pvalues.warn_if_too_few(B, alpha, "two-sided")
    search = Search(form, alpha, replace(settings, most_workers=most))
    with blas_for(plain.dense_size):
        terms, reason = _choose(plain, search)
        label = label_of(terms)
        if slx := _needed_wx(plain, terms, lags, search) if wx else None:
            first, durbin = len(search.evidence), problem(slx)
            terms, reason = _choose(durbin, search)
            label = _WITH_WX[label_of(terms)]
            where = f" in {names[0][lags.index(slx)]}" if lags[1:] else ""
            reason = (
                f"WX terms{where} are needed. With them among the regressors: {reason}"
            )
            others = tuple(one for one in lags if one is not slx)
            if others and (more := _needed_wx(durbin, terms, others, search)):
                further = (
                    f"WX terms in {names[0][lags.index(more)]} are needed too, but a "
                    "model lags X by one matrix. Add those lags to x as columns."
                )
                search.alerts.append(further)
                notes.append(further)
            search.evidence[first:] = [
                (_WITH_WX.get(null, f"{null}, with WX"), row)
                for null, row in search.evidence[first:]
            ]
        doubt = (
            "" if _has_several(plain) else _likelihood_objects(plain, label, wx, search)
        )
    if len({*by_hand, slx} - {None}) > 1:
        notes.append(f"The model has no impacts, since {SEVERAL_WEIGHTS}.")
        search.alerts.append(notes[-1])
    for message in filter(None, [*search.alerts, doubt]):
        warn(message, BootstrapWarning)

    own_lags = _chosen(w, lags, places(terms, "lag"))
    for_errors = w if w_error is None else w_error
    own_errors = _chosen(for_errors, errors, places(terms, "error"))
    estimator = FORMS[form].estimator
    # The weights are in the rows' order already, so only predictions need the labels.
    places_in_x = {name: j for j, name in enumerate(regressors.names)}
    origin = sample.origin(places_in_x, is_moved=reader.has_moved)
    model = ML_SARAR(
        response.values,
        regressors._replace(labels=None, origin=origin, lagged_by=tuple(by_hand)),
        own_lags if is_named(w) else list(own_lags.values()),
        own_errors if is_named(for_errors) else list(own_errors.values()),
        robust=None if estimator == "qml" else estimator,
        slx_lags=int(slx is not None),
        slx_vars=wx_of(slx),
        w_slx={reader.names[slx]: slx} if slx in reader.names else slx or lags[0],
        name_y=response.names[0],
    )
    summary = describe_search(search, label, " ".join([reason, *notes, doubt]).strip())
    if mprint:
        print(summary)
    return Selection(label, model, list(own_lags), list(own_errors), search, summary)


def _has_several(problem: Problem) -> bool:
    return len(problem.lag_weights) + len(problem.error_weights) > 2


def _choose(problem: Problem, search: Search) -> tuple[list[Term], str]:
    if _has_several(problem):
        return OrderSearch(problem, search).choose()
    label, reason = search.choose(problem)
    return [("lag", 0)] * MODELS[label].lag + [("error", 0)] * MODELS[
        label
    ].error, reason


def _needed_wx(
    problem: Problem, terms: list[Term], among: tuple[Weights, ...], search: Search
) -> Weights | None:
    """The matrix whose WX terms are needed most, if all together are needed."""
    orders = OrderSearch(problem, search)
    absent = [("lag", j) for j in range(len(problem.lag_weights))]
    null = orders.with_null(terms, [term for term in absent if term not in terms])
    name = (orders.in_words(terms) if _has_several(problem) else "") or label_of(terms)
    (row,) = search.run(replace(null, wx_weights=among), name, ["lmwx"])
    if not search.rejects(row):
        return None

    def statistic(w: Weights) -> float:
        return search.statistic(replace(null, wx_weights=(w,)), "lmwx")

    return max(among, key=statistic) if among[1:] else among[0]


def _chosen(
    given: Any, read: tuple[Weights, ...], own: list[int]
) -> dict[Any, Weights]:
    """Those at these places, by their keys in a dict or else by their places."""
    keys = list(given if is_named(given) else range(len(read)))
    return {keys[j]: read[j] for j in own}


def _likelihood_objects(problem: Problem, label: str, wx: bool, search: Search) -> str:
    """A warning, if the chosen model's likelihood is too far below the largest's."""
    largest, alpha = "GNS" if wx else "SARAR", search.alpha
    pair = problem.lag_weights[0], problem.error_weights[0]
    candidates = CandidateSet(candidates_of(problem, {None: pair}, [label, largest]))
    settings = replace(search.settings, resampling=FORMS[search.form].resampling)
    if (
        len(candidates.fitted) < 2
        or (draws := candidates.draws(settings, alpha).get(label)) is None
    ):
        return ""
    ratio = candidates.ratio(candidates.fitted[0])
    if not (p := pvalues.bootstrap(ratio, draws, "greater")[0]) <= alpha:
        return ""
    return (
        f"The likelihood rejects {label} against {largest} (ratio {ratio:.1f}, "
        f"bootstrap p = {p:.4f}). Use spreg_boot.compare to choose."
    )
