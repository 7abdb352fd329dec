"""Bootstrap diagnostics for a fitted model."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._bootstrap import pvalues
from .._bootstrap.draws import WILD
from .._bootstrap.run import Settings
from .._exceptions import BootstrapWarning, warn
from .._fitted.absorbed import of_cells, with_effects
from .._fitted.clusters import with_clusters
from .._fitted.outcome_lags import refuse_lags_of_y
from .._fitted.own_fit import own_recipe
from .._fitted.panel_checks import cautions_of
from .._fitted.problem import Problem, read_problem
from .._fitted.record import Fitted
from .._fitted.support import require
from .._inputs import options
from .._inputs.areas import areas_in_words
from .._inputs.cutting import cut_in_words
from .._linalg.threads import blas_for
from .._linalg.weights import releasing
from .._models.families import FAMILIES
from .._readers.reading import read_model, read_null
from .._render import text
from . import remarks
from .advice import advise
from .analysis import Analysis
from .catalogue import VERDICT_TESTS, tests_for
from .dynamic import dynamic_rows, tested_weights
from .evaluation import Choices, Evaluation
from .full_fits import Source, given_source
from .requests import Request, affordable_workers, applicable, nothing_left, plan
from .result import Diagnostics, Found
from .verdict import answer_from, comparison_for, with_own_lags


class _Asked(NamedTuple):
    """The arguments that say which rows to compute, on which model, and how."""

    weights: tuple[Any, Any]  # w and w_error
    choices: Choices
    settings: Settings
    tests: Any
    forms: Any
    family: str | None
    full: Any
    wx_vars: Any
    compare: bool | None
    q: Any
    cluster: Any


@releasing
def diagnostics(
    model: Any,
    w: Any,
    B: int = 699,
    *,
    w_error: Any = None,
    unit: Any = None,
    time: Any = None,
    tests: str | list[str] | None = None,
    forms: str | list[str] | None = None,
    family: str | None = None,
    alternative: str = "two-sided",
    scheme: str = "uu",
    resampling: str | None = None,
    full: Any = None,
    wx_vars: Any = None,
    compare: bool | None = None,
    cluster: Any = None,
    q: Any = None,
    seed: int | np.random.Generator | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    attach: bool = True,
) -> Diagnostics:
    """Test a fitted model for the spatial terms it lacks, with bootstrap p-values.

    The fitted model is the null. `w` and `w_error` describe the largest model, and
    each test adds some of its terms. The weights that the model was fitted with come
    first in each list, and anywhere in a dict.

    Parameters
    ----------
    model : fitted model
        spreg's OLS, two-stage, ML or GM models, also with regimes; its pooled and
        fixed-effects panel models; a fit of statsmodels, pyfixest or linearmodels (see
        :doc:`/fixed-effects` and :doc:`/counts`); or `ML_SARAR`, `ML_MESS` or
        `DynamicPanel`. An unbalanced panel must have no spatial or WX term.
    w : W, Graph, sparse matrix, array, or a list or dict of them
        Lag weights, which also make the WX terms. Used as given: never standardized.
        The block says which of them each kind of test adds, by a dict's keys.
    B : int
        Bootstrap draws. 0 gives statistics and asymptotic p-values alone.
    w_error : as `w`, optional
        Error weights. By default the same as `w`; ``[]`` means none.
    unit, time : str or sequence, optional
        Where on the map each row of a fit with no spatial term lies, and when: a
        column's name in the fit's data, or a label for each row that it was given or
        that it kept. Several rows may share a unit and period. linearmodels' index
        supplies both. Without `unit`, each row is a unit.
    tests : str or list of str, optional
        Any of ``moran``, ``ak``, ``lml``, ``rlml``, ``lme``, ``rlme``, ``sarma``,
        ``sec``, ``lmwx``, ``rlmwx``, ``rlmdurlag``, ``lmspdurbin`` and ``lmslxerr``, or
        ``"all"``. By default those that apply to the model, less ``sec``.
        ``spillovers`` and ``spillovers_local`` must be named. They follow any model
        with no lag, and hold whatever the errors' covariance. After a `DynamicPanel`
        there are ``lme`` and ``serial``, for the correlation that its errors keep.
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
        Where a few residuals dominate a cross-section, ``het`` takes ``iid`` too, which
        keeps their skew.
    full : {"ml", "gm"} or fitted model, optional
        The source of the unrestricted fit. By default ML up to 500 units, and past
        that spreg's GM estimators where they exist. A model must nest the null.
    wx_vars : list of str or list of bool, optional
        The regressors to lag: their names or terms, or a flag for each. By default the
        WX tests lag all, as spreg's do, up to 100 columns. The test for spillovers and
        the verdict take the dummies of many areas for fixed effects, and lag the rest.
    compare : bool, optional
        Begin the block with the verdict of `compare`. By default that happens after a
        null with no spatial term, if `tests` is not given, `w` is one matrix, and the
        data have at most 50,000 rows and 100 regressors, besides 100 dummies of areas.
        An unbalanced panel has no likelihood, and the verdict rests on the test for
        spillovers alone.
    cluster : str or sequence, optional
        A column's name or the rows' labels, as in `bootstrap`, after OLS, SLX or plain
        fixed effects. The null then allows any correlation within a cluster. Each test
        has the form ``het`` alone, and there is no verdict.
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
    choices = Choices(alternative, scheme)
    options.flag("attach", attach)
    options.flag("compare", compare, optional=True)
    fitted = read_null(model, unit, time)
    require(fitted, "diagnostics")
    if cluster is not None:
        require(fitted, "diagnostics(cluster=)")
    if full is not None or scheme not in ("uu", "rr"):
        require(fitted, "diagnostics(full=, scheme=)")
        if cluster is not None:
            raise ValueError(
                "full= and scheme= are not built with holes or clusters, where draws "
                "come from the null's own fit. Leave them out."
            )
    if cluster is not None or fitted.features.obstacle("diagnostics(full=, scheme=)"):
        choices = replace(choices, scheme="rr")
    asked = _Asked(
        (w, w_error),
        choices,
        settings,
        tests,
        forms,
        family,
        full,
        wx_vars,
        compare,
        q,
        cluster,
    )
    tested = fitted.features.choose({"dynamic": _after_dynamic}, _after_static)
    result = _result(tested(fitted, asked), choices, settings)
    if attach:
        text.attach(model, result.summary)
    return result


def _after_dynamic(fitted: Fitted, asked: _Asked) -> Found:
    others = asked._replace(compare=asked.compare or None)
    for name in ("forms", "family", "full", "wx_vars", "compare", "q", "cluster"):
        value = getattr(others, name)
        if value is not None and not (name == "forms" and value in ("het", ["het"])):
            raise ValueError(
                f"{name}= is not built after a DynamicPanel, whose tests are lme and "
                "serial. Leave it out."
            )
    tails, reader = asked.choices.alternative, fitted.reader()
    w = tested_weights(fitted, reader, *asked.weights)
    rows = dynamic_rows(fitted, w, asked.tests, tails, asked.settings)
    null = f"{fitted.name} of {fitted.data.name_y}, {fitted.data.layout.describe()}"
    notes = [
        "Draws are recursive and refitted, which no asymptotic law allows for. If "
        "serial rejects, tau is biased: add lags of the regressors, or take longer "
        "steps.",
        *cut_in_words(reader.cuts),
    ]
    alerts = [f"{row.test}: {row.note}" for row in rows if row.note]
    return Found(rows, null, notes, [], alerts, {})


def _read(fitted: Fitted, asked: _Asked) -> tuple[Fitted, Problem]:
    fitted = of_cells(fitted)
    if asked.cluster is not None:
        if asked.settings.resampling not in (None, *WILD):
            raise ValueError("With cluster=, resampling is 'rademacher' or 'mammen'.")
        fitted = with_clusters(fitted, asked.cluster)
    fitted, problem = read_problem(
        fitted, *asked.weights, asked.family, wx_vars=asked.wx_vars, q=asked.q
    )
    return fitted, with_effects(fitted.data, problem)


def _after_static(fitted: Fitted, asked: _Asked) -> Found:
    choices, settings = asked.choices, asked.settings
    fitted, problem = _read(fitted, asked)
    problem, source = _read_full(fitted, problem, asked.full, asked.family)
    is_plain = asked.tests is None and settings.B > 0 and problem.is_linear
    is_plain &= problem.null.lag.is_linear
    wants_verdict = asked.compare or (asked.compare is None and is_plain)
    # Without a likelihood, the tests for spillovers give the verdict.
    is_by_test, by_hand = False, list[str]()
    if not fitted.features.allow("a lag of y among the regressors"):
        refuse_lags_of_y(fitted, problem.weights)
    if not fitted.features.allow("a likelihood"):
        is_by_test = bool(wants_verdict) and asked.cluster is None
        problem, by_hand = with_own_lags(fitted.data, problem)
    any_wx = asked.wx_vars is not None
    requests = plan(problem, asked.tests, asked.forms, choices.scheme, any_wx=any_wx)
    if is_by_test and VERDICT_TESTS[0] in applicable(problem):
        added = plan(problem, list(VERDICT_TESTS), None, choices.scheme)
        requests += [own for own in added if own.test not in {r.test for r in requests}]
    if wants_verdict or any(own.test in VERDICT_TESTS for own in requests):
        problem = problem.with_areas(fitted.data, asked.wx_vars)
    asked = asked._replace(choices=replace(choices, full=source))
    found = _evaluated(fitted, problem, requests, asked)
    if is_by_test:
        answer = answer_from(
            found.rows, by_hand, may_fit_lag=not fitted.data.layout.absorbs
        )
        found = found._replace(answer=answer)
    elif wants_verdict:
        comparison, remark = comparison_for(
            fitted,
            problem,
            found.rows,
            settings,
            asked.wx_vars,
            is_asked=bool(asked.compare),
        )
        found.notes.extend(filter(None, [remark]))
        found = found._replace(comparison=comparison)
    has_test = any(row.test in VERDICT_TESTS for row in found.rows)
    if problem.areas is not None and (has_test or found.comparison is not None):
        where = " in the verdict" if wants_verdict else " in the test for spillovers"
        found.notes.extend(areas_in_words(problem.areas, "wx_vars", where))
    found.notes.extend(cautions_of(fitted, problem.weights))
    return found


def _evaluated(
    fitted: Fitted, given: Problem, requests: list[Request], asked: _Asked
) -> Found:
    """Each row's statistic and draws, with the advice on them."""
    choices, settings = asked.choices, asked.settings
    workers = affordable_workers(given, requests, settings.B, choices.scheme)
    problem, cautions = given.reordered(), []
    if isinstance(source := choices.full, Source):
        mean, residuals = map(problem.arrange, (source.mean, source.residuals))
        choices = replace(choices, full=replace(source, mean=mean, residuals=residuals))
    with blas_for(problem.dense_size):
        if not problem.features.allow("refits by the likelihood"):
            problem, gap = own_recipe(fitted, problem)
            if gap:
                cautions.append(f"{gap} The statistics are computed at the re-fit.")
        analysis, catalogue = Analysis(problem), tests_for(problem)
        only_wx = all(
            catalogue[r.test].tested == ("wx",) and not r.obstacle for r in requests
        )
        if only_wx and not (asked.tests or problem.is_linear or analysis.wx[0].size):
            raise nothing_left(None, [])
        evaluation = Evaluation(
            analysis, replace(settings, most_workers=workers), choices
        )
        rows, alerts = evaluation.run(requests)
        rows, notes = advise(evaluation, rows)
        notes += remarks.drawn_with_skew(rows, settings.resampling)
        notes += remarks.tested_weights(problem, rows) + remarks.notes_on(
            fitted, analysis
        )
        cautions += remarks.cautions_on(fitted, analysis, rows)
    aliases = {alias: row.test for row in rows for alias in catalogue[row.test].aliases}
    null = remarks.null_in_words(fitted, problem)
    return Found(rows, null, notes, cautions, alerts, aliases)


def _result(found: Found, choices: Choices, settings: Settings) -> Diagnostics:
    """Warn of what deserves it, and gather the block."""
    for message in found.alerts + found.cautions:
        warn(message, BootstrapWarning)
    is_used = any(row.alternative == choices.alternative for row in found.rows)
    tails = choices.alternative if is_used else "greater"
    if too_few := pvalues.warn_if_too_few(settings.B, pvalues.ALPHA, tails):
        found.cautions.append(too_few)
    return Diagnostics(found, choices, settings)


def _read_full(
    fitted: Fitted, problem: Problem, full: Any, family: str | None
) -> tuple[Problem, Source | str | None]:
    if full is None or isinstance(full, str):
        return problem, options.choice("full", full, (None, "ml", "gm"))
    given = read_model(full, "full")
    if (
        problem.is_linear
        and (own := given.spec.family)
        and family in (None, FAMILIES[own].family)
    ):
        problem = replace(problem, family=own)
    return problem, given_source(problem, fitted, given)
