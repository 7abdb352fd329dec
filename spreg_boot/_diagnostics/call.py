"""Bootstrap diagnostics for a fitted model."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._bootstrap import pvalues
from .._bootstrap.run import Settings
from .._comparison.call import run_comparison
from .._comparison.kinds import MODELS
from .._comparison.result import Comparison
from .._comparison.verdict import Page
from .._exceptions import BootstrapWarning, warn
from .._inputs import options
from .._inputs.own_fit import own_recipe, refit_gap
from .._inputs.panel_checks import cautions_of
from .._inputs.problem import Problem, read_problem
from .._inputs.spreg_models import read_model, read_null
from .._inputs.user_model import UserModel
from .._linalg import sizes
from .._linalg.threads import blas_for
from .._linalg.weights import releasing
from .._models.factored import Factored
from .._models.families import FAMILIES
from .._render import text
from .._render.sheet import in_words
from .._scores.forms import FORMS
from .._scores.level import LEVEL_ADVICE, lagged_constant, level_matters
from .advice import advise
from .analysis import Analysis
from .catalogue import TESTS, tests_for
from .evaluation import Choices, Evaluation
from .full_fits import Source, given_source
from .requests import affordable_workers, nothing_left, plan
from .result import Diagnostics
from .row import Row

# A first stage's F below this means weak instruments (Staiger and Stock 1997).
_WEAK = 10.0


@releasing
def diagnostics(
    model: Any,
    w: Any,
    B: int = 699,
    *,
    w_error: Any = None,
    tests: str | list[str] | None = None,
    forms: str | list[str] | None = None,
    family: str | None = None,
    alternative: str = "two-sided",
    scheme: str = "uu",
    resampling: str | None = None,
    full: Any = None,
    wx_vars: Any = None,
    compare: bool | None = None,
    q: Any = None,
    seed: int | np.random.Generator | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    attach: bool = True,
) -> Diagnostics:
    """Test a fitted model for the spatial terms it lacks, with bootstrap p-values.

    The fitted model is the null. `w` and `w_error` describe the largest model, and
    each test adds some of its terms. The weights that the model was fitted with come
    first in each list.

    Parameters
    ----------
    model : fitted model
        spreg's OLS, two-stage, ML or GM models, also with regimes; its pooled and
        fixed-effects panel models; or `ML_SARAR` or `ML_MESS`.
    w : W, Graph, sparse matrix, array, or a list or dict of them
        Lag weights, which also make the WX terms. Used as given: never standardized.
        The block says which of them each kind of test adds, by a dict's keys.
    B : int
        Bootstrap draws. 0 gives statistics and asymptotic p-values alone.
    w_error : as `w`, optional
        Error weights. By default the same as `w`; ``[]`` means none.
    tests : str or list of str, optional
        Any of ``moran``, ``ak``, ``lml``, ``rlml``, ``lme``, ``rlme``, ``sarma``,
        ``sec``, ``lmwx``, ``rlmwx``, ``rlmdurlag``, ``lmspdurbin`` and ``lmslxerr``, or
        ``"all"``. By default those that apply to the model, less ``sec``.
        ``spillovers`` and ``spillovers_local`` must be named. They follow any model
        with no lag, and hold whatever the errors' covariance.
    forms : str or list of str, optional
        Any of ``classic``, ``standardized``, ``opg``, ``standardized_opg``,
        ``het_opg`` and ``het``, or ``"all"``. By default ``classic`` (for ``sec``,
        ``standardized``) and ``het``. Pairs that do not exist are left out.
    family : {"sarar", "mess"}, optional
        The full model's family after OLS. Other models bring their own.
    alternative : {"two-sided", "greater", "less", "symmetric"}
        For one-parameter tests: equal tails of z, one tail, or the upper tail of its
        square. ``sec`` and joint tests always use the upper tail.
    scheme : {"uu", "rr", "ur", "ru", "uf"}
        Whether the bootstrap's estimates (first letter) and residuals (second) come
        from the unrestricted or the restricted fit. ``uf`` draws from the full model
        and tests its estimates (Yang 2015). With endogenous regressors the draws always
        come from the null's own fit.
    resampling : {"iid", "rademacher", "mammen", "normal"}, optional
        By default ``iid`` for ``classic`` and ``standardized``, else ``rademacher``.
    full : {"ml", "gm"} or fitted model, optional
        The source of the unrestricted fit. By default ML up to 500 units, and past
        that spreg's GM estimators where they exist. A model must nest the null.
    wx_vars : list of str or list of bool, optional
        The regressors that the WX tests lag: their names, or a flag for each. By
        default all, up to 100 columns.
    compare : bool, optional
        Begin the block with the verdict of `compare`. By default that happens after a
        null with no spatial term, if `tests` is not given, `w` is one matrix, and the
        data have at most 50,000 rows and 100 regressors.
    q : array, optional
        The external instruments, for those of spreg's models with `yend` that do not
        keep them: ``GM_Endog_Error``, ``GM_Combo`` and ``GMM_Error(estimator="kp98")``.
    seed : int or numpy.random.Generator, optional
        Without one, the seed that was drawn is reported.
    n_jobs : int, optional
        As in joblib. By default all cores, up to eight, once the problem is large.
    progress : bool, optional
        By default a bar appears after two seconds, in a terminal or notebook.
    attach : bool
        Put the block into ``model.summary``, in place of an earlier one.

    Returns
    -------
    Diagnostics

    Warns
    -----
    BootstrapWarning
        If B cannot reach 5%, no full model could be fitted, or draws failed.

    Examples
    --------
    >>> import spreg, spreg_boot
    >>> y, x, w = spreg_boot.load_columbus()
    >>> ols = spreg.OLS(y, x, w=w, spat_diag=True)
    >>> res = spreg_boot.diagnostics(ols, w, B=699, seed=0)
    >>> res.summary in ols.summary
    True
    >>> row = res["lme", "het"]
    >>> round(row.p_asymptotic, 3), row.p_bootstrap < 0.03
    (0.043, True)
    >>> res.comparison.best
    'LAG'

    After a lag model the same call asks whether an error term is needed too.

    >>> lag = spreg_boot.ML_SARAR(y, x, w, [])
    >>> spreg_boot.diagnostics(lag, w, tests="lme", seed=0).lme[1] > 0.05
    True
    """
    settings = options.settings(B, resampling, seed, n_jobs, progress)
    B = settings.B
    choices = Choices(alternative, scheme)
    options.flag("attach", attach)
    options.flag("compare", compare, optional=True)
    user = read_null(model)
    user, given = read_problem(user, w, w_error, family, wx_vars=wx_vars, q=q)
    given, source = _read_full(user, given, full, family)
    requests = plan(given, tests, forms, scheme, any_wx=wx_vars is not None)
    workers = affordable_workers(given, requests, B, scheme)

    problem = given.reordered()
    cautions: list[str] = []
    if isinstance(source, Source):
        mean, residuals = map(problem.arrange, (source.mean, source.residuals))
        source = replace(source, mean=mean, residuals=residuals)
    with blas_for(problem.dense_size):
        if problem.endogenous is not None:
            problem, gap = own_recipe(user, problem)
            if gap:
                cautions.append(f"{gap} The statistics are computed at the re-fit.")
        analysis, catalogue = Analysis(problem), tests_for(problem)
        only_wx = all(
            catalogue[r.test].tested == ("wx",) and not r.obstacle for r in requests
        )
        if only_wx and not (tests or problem.is_linear or analysis.wx[0].size):
            raise nothing_left(None, [])
        evaluation = Evaluation(
            analysis,
            replace(settings, most_workers=workers),
            replace(choices, full=source),
        )
        rows, alerts = evaluation.run(requests)
        rows, notes = advise(evaluation, rows)
        notes += _tested_weights(problem, rows) + _notes(user, analysis)
        cautions += _cautions(user, analysis, rows)
    del evaluation, analysis

    comparison = None
    is_default = (
        tests is None
        and settings.B > 0
        and given.is_linear
        and given.null.lag.is_linear
    )
    if compare or (compare is None and is_default):
        comparison, remark = _compare(
            user, given, rows, settings, is_asked=bool(compare)
        )
        if remark:
            notes.append(remark)
    notes += cautions_of(user, given.weights)
    for message in alerts + cautions:
        warn(message, BootstrapWarning)
    tails = (
        alternative
        if any(row.alternative == alternative for row in rows)
        else "greater"
    )
    if too_few := pvalues.warn_if_too_few(B, pvalues.ALPHA, tails):
        cautions.append(too_few)
    result = Diagnostics(
        rows,
        B=settings.B,
        seed=settings.seed,
        scheme=scheme,
        alternative=alternative,
        null=_in_words(user, problem),
        notes=notes + cautions,
        comparison=comparison,
        aliases={
            alias: row.test for row in rows for alias in catalogue[row.test].aliases
        },
    )
    if attach:
        text.attach(model, result.summary)
    return result


def _read_full(
    user: UserModel, problem: Problem, full: Any, family: str | None
) -> tuple[Problem, Source | str | None]:
    if full is None or isinstance(full, str):
        return problem, options.choice("full", full, (None, "ml", "gm"))
    given = read_model(full, "full")
    if (
        problem.is_linear
        and given.family
        and family in (None, FAMILIES[given.family].family)
    ):
        problem = replace(problem, family=given.family)
    return problem, given_source(problem, user, given)


def _page(user: UserModel, problem: Problem, rows: list[Row]) -> Page:
    """What the verdict must know of the tests that it stands above."""
    terms = bool(problem.p), bool(problem.q), bool(user.is_wx.any()), problem.process
    labels = (n for n, k in MODELS.items() if (*k[:3], k.process) == terms)
    null = next(labels, None) if problem.null.lag.is_linear else None
    kinds = [
        (TESTS[row.test].tested, row.p_bootstrap)
        for row in rows
        if not np.isnan(row.p_bootstrap)
    ]
    return Page(
        null,
        {kind for own, _ in kinds for kind in own},
        [own for own, p in kinds if p <= pvalues.ALPHA + 1e-12],
    )


def _compare(
    user: UserModel,
    problem: Problem,
    rows: list[Row],
    settings: Settings,
    *,
    is_asked: bool,
) -> tuple[Comparison | None, str]:
    """The comparison, or else a note on why there is none. It never raises or warns."""
    obstacle = ""
    if problem.endogenous is not None:
        obstacle = "Models with endogenous regressors have no likelihood to compare."
    elif not len(problem.lag_weights) == len(problem.error_weights) == 1:
        obstacle = "To compare models on several weights, call compare with a dict."
    if obstacle:
        return None, obstacle if is_asked else ""
    n, columns = problem.design.x.shape
    if not is_asked and (n > sizes.HUGE_ROWS or columns > sizes.WIDE_COLUMNS):
        return None, "To learn which model to fit, call spreg_boot.compare(model, w)."
    if pvalues.smallest(settings.B, "greater") > pvalues.ALPHA + 1e-12:
        return None, f"B = {settings.B} is too small to say which model to fit."
    pairs: Any = {None: (problem.lag_weights[0], problem.error_weights[0])}
    try:
        return run_comparison(
            user,
            pairs,
            list(MODELS),
            1 - pvalues.ALPHA,
            settings,
            problem.laggable,
            _page(user, problem, rows),
        ), ""
    except (ValueError, MemoryError) as error:
        return None, f"The models could not be compared. {error}"


def _in_words(user: UserModel, problem: Problem) -> str:
    words = f"{user.name} of {user.name_y}"
    if isinstance(error := problem.null.error, Factored):
        words += f", with {'a lag and ' if problem.p else ''}{error.words.lower()}"
    elif not (problem.is_linear and problem.null.lag.is_linear):
        orders = problem.null.lag.title.format(problem.p, problem.q)
        words += f", as {orders.partition(', P')[0]}"
    return ", ".join(filter(None, [words, problem.layout.describe()]))


def _tested_weights(problem: Problem, rows: list[Row]) -> list[str]:
    """A note on which weights each kind of row tests, if there is any doubt."""
    (lags, errors), tests = problem.weight_names, tests_for(problem)
    kinds = {kind for row in rows for kind in tests[row.test].tested}
    added = {"lag": lags[problem.p :], "error": errors[problem.q :], "wx": lags}
    parts = [
        f"{kind.replace('wx', 'WX')} terms in {in_words(list(names))}"
        for kind, names in added.items()
        if kind in kinds and names
    ]
    return [f"The tests add {'; '.join(parts)}."] if parts else []


def _notes(user: UserModel, analysis: Analysis) -> list[str]:
    """Remarks on the whole run."""
    problem, notes = analysis.problem, list(user.notes)
    every = zip(
        problem.lag_weights + problem.error_weights,
        sum(problem.weight_names, ()),
        strict=False,
    )
    names = {w: name for w, name in every if not name.startswith(("w[", "w_error["))}
    for number, w in enumerate(problem.weights, 1):
        name, has, are = "The weights", "have", "are"
        if problem.weights[1:]:
            name, has, are = f"Weights matrix {names.get(w, number)}", "has", "is"
        facts = [] if w.is_standardized else [f"{are} not row-standardized"]
        if w.islands:
            facts.append(f"{has} {w.islands} island{'s' * (w.islands > 1)}")
        if facts:
            notes.append(f"{name} {', and '.join(facts)}.")
        if w in problem.lag_weights and lagged_constant(problem.null, (w,)).size:
            notes[-1] += " So the lag tests depend on where y has its zero."
    if problem.layout.is_panel:
        notes.append("The het rows allow for serial correlation within units.")
    if problem.endogenous is not None:
        strengths = problem.instrumental.first_stage(problem.endogenous)
        own = user.names[problem.design.k :]
        listed = ", ".join(
            f"{F:.1f} for {name}" for F, name in zip(strengths, own, strict=False)
        )
        notes.append(f"First-stage F: {listed}.")
        if strengths.min() < _WEAK:
            notes[-1] += (
                f" Below {_WEAK:g} the instruments are weak: the estimates are "
                "unreliable, and the tests lose power and may miss their level."
            )
    elif user.estimator == "gm" and not problem.is_linear:
        values = ", ".join(f"{value:.4f}" for value in analysis.null_fit().theta)
        notes.append(
            f"The {user.name} model names the null's structure. The LM statistics are "
            f"computed at its re-fit: by QML ({values}), or for the het forms by the "
            "robust estimator."
        )
    return notes


def _cautions(user: UserModel, analysis: Analysis, rows: list[Row]) -> list[str]:
    """The remarks that deserve a warning."""
    problem = analysis.problem
    cautions: list[str] = []
    if problem.is_linear:
        return cautions
    if user.estimator == "gm" and not problem.null.stable(user.theta[None])[0]:
        cautions.append(
            f"The {user.name} estimates lie outside the stable region, so no sample is "
            "generated from them."
        )
    if problem.endogenous is not None:
        return cautions
    own = analysis.null_fit()
    if user.estimator == "qml" and (
        gap := refit_gap(user, problem, own.theta, own.beta)
    ):
        cautions.append(f"{gap} The statistics are computed at that maximum.")
    is_printed = any(FORMS[row.form].estimator == "het_opg" and row.df for row in rows)
    if is_printed and level_matters(problem.null, own.theta, problem.y):
        cautions.append(LEVEL_ADVICE)
    return cautions
