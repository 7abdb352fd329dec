"""Bootstrap diagnostics for a fitted model."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from ._bootstrap import pvalues
from ._bootstrap.draws import RESAMPLINGS
from ._bootstrap.workers import blas_for
from ._engine.analysis import Analysis
from ._engine.evaluate import SCHEMES, Evaluation, Settings
from ._engine.full import Estimates, provided_estimates
from ._engine.plan import affordable_workers, nothing_left, plan
from ._exceptions import BootstrapWarning
from ._inputs import options
from ._inputs.fitted import Fitted
from ._inputs.problem import Problem, read_problem
from ._inputs.spreg_models import read_model, read_null
from ._models.fit import LEVEL_ADVICE, level_dominates
from ._report import text
from ._report.result import Diagnostics
from ._scores.catalogue import FORMS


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
        spreg's ``OLS``, ``ML_Lag``, ``ML_Error``, ``GM_Lag``, ``GM_Error``,
        ``GM_Combo`` and their variants, its pooled and fixed-effects panel models, or
        `ML_SARAR` or `ML_MESS`.
    w : W, Graph, sparse matrix, array, or a list of them
        Lag weights, which also make the WX terms. Used as given: never standardized.
    B : int
        Bootstrap draws. 0 gives statistics and asymptotic p-values alone.
    w_error : as `w`, optional
        Error weights. By default the same as `w`; ``[]`` means none.
    tests : str or list of str, optional
        Any of ``moran``, ``ak``, ``lml``, ``rlml``, ``lme``, ``rlme``, ``sarma``,
        ``sec``, ``lmwx``, ``rlmwx``, ``rlmdurlag``, ``lmspdurbin`` and ``lmslxerr``, or
        ``"all"``. By default those that apply to the model, less ``sec``.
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
        and tests its estimates (Yang 2015).
    resampling : {"iid", "rademacher", "mammen", "normal"}, optional
        By default ``iid`` for ``classic`` and ``standardized``, else ``rademacher``.
    full : {"ml", "gm"} or fitted model, optional
        The source of the unrestricted fit. By default ML up to 500 units, and past
        that spreg's GM estimators where they exist. A model must nest the null.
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
        If B cannot reach 5%, a full model had to be replaced, or draws failed.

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

    After a lag model the same call asks whether an error term is needed too.

    >>> lag = spreg_boot.ML_SARAR(y, x, w, [])
    >>> spreg_boot.diagnostics(lag, w, tests="lme", seed=0).lme[1] > 0.05
    True
    """
    settings = Settings(
        B=options.count("B", B),
        alternative=options.choice("alternative", alternative, pvalues.ALTERNATIVES),
        scheme=options.choice("scheme", scheme, SCHEMES),
        resampling=options.choice("resampling", resampling, (None, *RESAMPLINGS)),
        n_jobs=options.jobs(n_jobs),
        progress=options.flag("progress", progress, optional=True),
        seed=options.seed(seed),
    )
    options.flag("attach", attach)
    fitted = read_null(model)
    problem, source = _read_full(
        fitted, read_problem(fitted, w, w_error, family), full, family
    )
    requests = plan(problem, tests, forms, scheme)
    workers = affordable_workers(problem, requests, B, scheme)

    problem = problem.reordered()
    if isinstance(source, Estimates):
        mean, residuals = map(problem.arrange, (source.mean, source.residuals))
        source = replace(source, mean=mean, residuals=residuals)
    settings = replace(settings, full=source, most_workers=workers)
    with blas_for(problem.units, thin=problem.is_linear):
        analysis = Analysis(problem)
        only_wx = {request.test for request in requests} == {"lmwx"}
        if only_wx and not (tests or problem.is_linear or analysis.wx[0].size):
            raise nothing_left(None, [])
        rows, alerts = Evaluation(analysis, settings).run(requests)
        notes, cautions = _remarks(fitted, analysis)
        if problem.p and any(FORMS[row.form].robust and row.df for row in rows):
            theta = analysis.null_fit(robust=False).theta
            cautions += [LEVEL_ADVICE] * level_dominates(problem.null, theta, problem.y)

    for message in alerts + cautions:
        warnings.warn(message, BootstrapWarning, stacklevel=2)
    tails = (
        alternative
        if any(row.alternative == alternative for row in rows)
        else "greater"
    )
    if too_few := pvalues.warn_if_too_few(B, 0.05, tails):
        cautions.append(too_few)
    result = Diagnostics(
        rows,
        B=settings.B,
        seed=settings.seed,
        scheme=scheme,
        alternative=alternative,
        null=_describe(model, fitted, problem),
        notes=notes + cautions,
    )
    if attach and isinstance(getattr(model, "summary", None), str):
        model.summary = text.attach(model.summary, result.summary)
    return result


def _read_full(
    fitted: Fitted, problem: Problem, full: Any, family: str | None
) -> tuple[Problem, Estimates | str | None]:
    if full is None or isinstance(full, str):
        return problem, options.choice("full", full, (None, "ml", "gm"))
    given = read_model(full, "full")
    if problem.is_linear and given.family and given.family.startswith(family or ""):
        problem = replace(problem, family=given.family)
    return problem, provided_estimates(problem, fitted, given)


def _describe(model: Any, fitted: Fitted, problem: Problem) -> str:
    name = model.name_y if isinstance(model.name_y, str) else "y"
    words = f"{fitted.name} of {name}"
    if not problem.is_linear or problem.family != "sarar":
        family = "SARAR" if problem.family == "sarar" else "MESS"
        words += f", as {family}({problem.p},{problem.q})"
    if problem.is_panel:
        words += f", {fitted.units} units in {fitted.periods} periods"
    return words


def _remarks(fitted: Fitted, analysis: Analysis) -> tuple[list[str], list[str]]:
    """Notes on the whole run, and those of them that deserve a warning."""
    problem, notes = analysis.problem, []
    cautions: list[str] = []
    for number, w in enumerate(
        weights := dict.fromkeys(problem.lag_weights + problem.error_weights), 1
    ):
        if w.islands:
            which = (
                "The weights have"
                if len(weights) == 1
                else f"Weights matrix {number} has"
            )
            notes.append(f"{which} {w.islands} island{'s' * (w.islands > 1)}.")
    if problem.is_panel:
        notes.append("The bootstrap resamples whole units, and het clusters by unit.")
    if problem.is_linear:
        return notes, cautions
    given, own = (
        np.concatenate([fitted.rho, fitted.lam]),
        analysis.null_fit(robust=False),
    )
    values = ", ".join(f"{value:.4f}" for value in own.theta)
    if fitted.estimator != "ml":
        notes.append(
            f"The {fitted.name} model names the null's structure. The LM statistics "
            f"are computed at its re-fit: by QML ({values}), or for the het forms by "
            "the robust estimator."
        )
    elif np.abs((given - own.theta) / problem.null.scale).max() > 1e-3:
        cautions.append(
            f"The {fitted.name} estimates are not the likelihood's maximum in the "
            f"stable region. The statistics are computed at a re-fit ({values})."
        )
    if fitted.estimator == "gm" and not problem.null.stable(given[None])[0]:
        cautions.append(
            f"The {fitted.name} estimates lie outside the stable region, so no sample "
            "is generated from them."
        )
    return notes, cautions
