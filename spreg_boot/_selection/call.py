"""Choose a model on bootstrap p-values."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._bootstrap import pvalues
from .._comparison.candidates import candidates_of
from .._comparison.kinds import MODELS
from .._comparison.ratios import CandidateSet
from .._diagnostics.requests import Request, affordable_workers
from .._diagnostics.row import Row
from .._estimators.filtered import ML_SARAR
from .._exceptions import BootstrapWarning, TooLargeError, warn
from .._inputs import options
from .._inputs.budget import too_large
from .._inputs.problem import Problem
from .._inputs.regression import Terms, build_regression, read_data, reader_for
from .._linalg.threads import blas_for
from .._linalg.weights import releasing
from .._render.storage import Versioned
from .._scores.forms import FORMS, GENERAL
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
        evidence: list[tuple[str, Row]],
        alpha: float,
        seed: int,
        summary: str,
    ) -> None:
        self.label, self.model, self.seed, self.summary = label, model, seed, summary
        self._evidence, self._alpha = evidence, alpha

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
            for null, row in self._evidence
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

    LM tests see only the likelihood's slope, so they can accept a model that a distant
    mode fits far better. `compare` does not, and says when the data cannot decide.

    Parameters
    ----------
    y, x
        As in `ML_SARAR`.
    w : weights
        One matrix, used as given.
    alpha : float
        The level of every test.
    B : int
        Bootstrap draws for each test.
    w_error : weights, optional
        One matrix for the error term. By default the same as `w`.
    form : {"classic", "het", "opg", "het_opg"}
        The tests' variance form. With a ``het`` form the final model is fitted with
        the estimator of the same name.
    wx : bool
        Also test the chosen model for WX terms. If they are needed, the search is run
        again with them among the regressors.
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
    response, regressors = read_data(y, x, name_y, name_x)
    reader = reader_for(response, regressors)
    lag = reader.only("w", w)
    error = lag if w_error is None else reader.only("w_error", w_error)

    def problem(slx_lags: int) -> Problem:
        data = build_regression(
            response, regressors, reader, (lag, error), Terms(True, slx_lags)
        )
        laggable = np.isin(np.arange(data.design.k), list(data.chains))
        return Problem(data.y, data.design, data.layout, laggable, (lag,), (error,))

    plain = problem(0)
    if obstacle := too_large(plain, form):
        raise TooLargeError(obstacle)
    most = affordable_workers(replace(plain, p=1), [Request("lme", form)], B, "uu")
    settings = replace(settings, most_workers=most)
    pvalues.warn_if_too_few(B, alpha, "two-sided")
    search = Search(form, alpha, settings)
    with blas_for(plain.dense_size):
        base, reason = search.choose(plain)
        durbin = wx and search.needs_wx(plain, base)
        if durbin:
            first = len(search.evidence)
            base, reason = search.choose(problem(1))
            reason = f"WX terms are needed. With them among the regressors: {reason}"
            search.evidence[first:] = [
                (_WITH_WX[null], row) for null, row in search.evidence[first:]
            ]
        label = _WITH_WX[base] if durbin else base
        doubt = _likelihood_objects(plain, label, wx, alpha, search)
    for message in filter(None, [*search.alerts, doubt]):
        warn(message, BootstrapWarning)

    estimator = FORMS[form].estimator
    model = ML_SARAR(
        response.values,
        regressors.values,
        [lag] if MODELS[base].lag else [],
        [error] if MODELS[base].error else [],
        robust=None if estimator == "qml" else estimator,
        slx_lags=int(durbin),
        w_slx=lag,
        name_y=response.names[0],
        name_x=regressors.names,
    )
    reason = f"{reason} {doubt}".strip()
    summary = describe_search(search.evidence, label, reason, alpha, B, settings.seed)
    if mprint:
        print(summary)
    return Selection(label, model, search.evidence, alpha, settings.seed, summary)


def _likelihood_objects(
    problem: Problem, label: str, wx: bool, alpha: float, search: Search
) -> str:
    """A warning, if the chosen model's likelihood is too far below the largest's."""
    largest = "GNS" if wx else "SARAR"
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
