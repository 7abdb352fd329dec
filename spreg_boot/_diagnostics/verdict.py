"""The answer that stands above the tests: are there spillovers, and what to fit."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._bootstrap import pvalues
from .._bootstrap.run import Settings
from .._comparison.call import run_comparison
from .._comparison.kinds import MODELS
from .._comparison.result import Comparison
from .._comparison.verdict import Page, beyond, without_models
from .._fitted.area_lags import lags_of_areas
from .._fitted.data import Data
from .._fitted.lagged_variables import columns_from_lags
from .._fitted.problem import Problem
from .._fitted.record import Fitted
from .._inputs.likely_lags import with_other_shares
from .._inputs.own_lags import lags_by_weights
from .._linalg import sizes
from .._scores.forms import FORMS
from .advice import TOO_STRONG
from .catalogue import TESTS, VERDICT_TESTS
from .row import Row


def _page(fitted: Fitted, problem: Problem, rows: list[Row]) -> Page:
    """What the verdict must know of the tests that it stands above."""
    terms = (
        bool(problem.p),
        bool(problem.q),
        bool(fitted.data.is_wx.any()),
        problem.process,
    )
    labels = (n for n, k in MODELS.items() if (*k[:3], k.process) == terms)
    null = next(labels, None) if problem.null.lag.is_linear else None
    # The block tells its reader to believe a test's het row, and says which fail here.
    robust = {row.test for row in rows if FORMS[row.form].any_variances}
    kinds = [
        (TESTS[row.test].tested, row.p_bootstrap)
        for row in rows
        if not np.isnan(row.p_bootstrap) and TOO_STRONG not in row.note
        if FORMS[row.form].any_variances or not robust
    ]
    return Page(
        null,
        {kind for own, _ in kinds for kind in own},
        [own for own, p in kinds if p <= pvalues.ALPHA + 1e-12],
    )


def comparison_for(
    fitted: Fitted,
    problem: Problem,
    rows: list[Row],
    settings: Settings,
    wx_vars: Any,
    *,
    is_asked: bool,
) -> tuple[Comparison | None, str]:
    """The comparison, or else a note on why there is none. It never raises or warns."""
    obstacle = ""
    if not problem.layout.supports("independent units"):
        obstacle = "With clusters there is no verdict, since no model allows for them."
    elif not problem.features.allow("a likelihood"):
        obstacle = "There is no likelihood, so the models cannot be compared."
    elif not problem.features.allow("refits by the likelihood"):
        obstacle = "Models with endogenous regressors have no likelihood to compare."
    elif not len(problem.lag_weights) == len(problem.error_weights) == 1:
        obstacle = "To compare models on several weights, call compare with a dict."
    if obstacle:
        return None, obstacle if is_asked else ""
    n, columns = problem.design.x.shape
    if problem.areas is not None:  # which add no WX terms, and so cost far less
        columns -= min(int(problem.areas.sum()), sizes.WIDE_COLUMNS)
    if not is_asked and (n > sizes.HUGE_ROWS or columns > sizes.WIDE_COLUMNS):
        return None, "To learn which model to fit, call spreg_boot.compare(model, w)."
    if pvalues.smallest(settings.B, "greater") > pvalues.ALPHA + 1e-12:
        return None, f"B = {settings.B} is too small to say which model to fit."
    pairs: Any = {None: (problem.lag_weights[0], problem.error_weights[0])}
    try:
        return run_comparison(
            fitted,
            pairs,
            list(MODELS),
            1 - pvalues.ALPHA,
            settings,
            wx_vars,
            _page(fitted, problem, rows),
        ), ""
    except (ValueError, MemoryError) as error:
        return None, f"The models could not be compared. {error}"


def with_own_lags(data: Data, problem: Problem) -> tuple[Problem, list[str]]:
    """The names of the columns that the user lagged by hand, which no test adds again.

    Beside a hole such a column differs from our lag, so the design's rank cannot tell.
    """
    found = lags_by_weights(data.x, problem.lag_weights, data.order, data.cuts)
    lags = [one for own in found.values() for one in own]
    laggable = problem.laggable.copy()
    if len(problem.lag_weights) == 1:
        laggable[[one.source for one in lags if one.power == 1]] = False
    places = [one.column for one in lags]
    places += with_other_shares(data.x, problem.lag_weights, data.order, (), places)
    places += columns_from_lags(data, problem.lag_weights)
    places += lags_of_areas(data, problem.lag_weights)
    names = [data.names[j] for j in dict.fromkeys(places)]
    return replace(problem, laggable=laggable), names


def answer_from(rows: list[Row], by_hand: list[str], *, may_fit_lag: bool) -> str:
    """The verdict of the tests for spillovers alone, if they were run."""
    found = {row.test: row for row in rows if not np.isnan(row.p_bootstrap)}
    first, second = map(found.get, VERDICT_TESTS)
    if first is None:
        return ""
    least = pvalues.smallest(len(first.null_distribution), first.alternative)
    if least > pvalues.ALPHA + 1e-12:
        return ""
    local = np.nan if second is None else second.p_bootstrap
    answer = without_models(
        first.p_bootstrap, local, least, 1 - pvalues.ALPHA, may_fit_lag=may_fit_lag
    )
    return beyond(by_hand, answer)
