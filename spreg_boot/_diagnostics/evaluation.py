"""Compute the requested rows: the observed statistics, and then their bootstrap."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from .._bootstrap import pvalues
from .._bootstrap.draws import WILD
from .._bootstrap.run import Experiment, Settings, run_bootstrap
from .._exceptions import TooLargeError
from .._fitted.problem import Problem
from .._inputs import options
from .._lazy import lazy
from .._models.samples import DGP
from .._scores.forms import FORMS
from .._scores.hypothesis import ScoreStatistic
from .._types import Array
from .analysis import Analysis, Unavailable
from .catalogue import tests_for
from .full_fits import FullFits, Source, is_fallback, source_from
from .protocol import ObservedTest, Test
from .requests import Request
from .row import Row
from .skew import few_dominate

SCHEMES = ("uu", "rr", "ur", "ru", "uf")


@dataclass(frozen=True)
class Choices:
    """How rows are tested. ``full`` is "ml", "gm", None, or the user's own fit."""

    alternative: str = "two-sided"
    scheme: str = "uu"
    full: Source | str | None = None

    def __post_init__(self) -> None:
        options.choice("alternative", self.alternative, pvalues.ALTERNATIVES)
        options.choice("scheme", self.scheme, SCHEMES)


@dataclass
class Pending:
    """A row on its way. ``alerts`` are the notes that also deserve a warning."""

    request: Request
    test: Test
    observed_test: ObservedTest | None = None
    df: int = 0
    resampling: str = ""
    full: str = ""
    is_unrestricted: bool = False  # whether its DGP is the full model's fit
    experiment: Experiment | None = None
    notes: list[str] = field(default_factory=list)
    alerts: list[str] = field(default_factory=list)


def evaluate(
    problem: Problem,
    requests: list[Request],
    settings: Settings,
    choices: Choices | None = None,
) -> tuple[list[Row], list[str]]:
    """The rows, and what the user should be warned of."""
    return Evaluation(Analysis(problem), settings, choices or Choices()).run(requests)


class Evaluation:
    """One call's rows, on one data set."""

    def __init__(
        self, analysis: Analysis, settings: Settings, choices: Choices
    ) -> None:
        self.analysis, self.settings, self._choices = analysis, settings, choices
        self._problem = analysis.problem
        method = choices.full if isinstance(choices.full, str) else None
        self.full_fits = FullFits(analysis, method)
        self.pending: list[Pending] = []
        self._experiments: dict[Hashable, Experiment] = {}
        self._problem.check_resampling(settings.resampling)

    def run(self, requests: list[Request]) -> tuple[list[Row], list[str]]:
        # What is identified in a large model need not be checked in its parts.
        order = sorted(requests, key=self._kinds, reverse=True)
        prepared = {request: self._prepare(request) for request in order}
        self.pending = [prepared[request] for request in requests]
        self.full_fits.release()  # its designs are large, and the draws need the room
        draws = {}
        if self._experiments:
            draws = run_bootstrap(list(self._experiments.values()), self.settings)
        rows = [
            self._finish(row, draws.get(row.request, np.empty(0)))
            for row in self.pending
        ]
        alerts: dict[str, list[str]] = {}
        for row in self.pending:
            for alert in row.alerts:
                alerts.setdefault(alert, []).append("/".join(row.request[:2]))
        return rows, [f"{', '.join(names)}: {alert}" for alert, names in alerts.items()]

    def _kinds(self, request: Request) -> int:
        test = tests_for(self._problem)[request.test]
        return len(test.tested + test.held)

    def _prepare(self, request: Request) -> Pending:
        row = Pending(request, tests_for(self._problem)[request.test])
        try:
            if request.obstacle:
                raise Unavailable(request.obstacle)
            row.observed_test = observed_test = row.test.observe(
                self.analysis, request.form
            )
            row.df, row.notes = observed_test.df, [*observed_test.notes]
            if np.isnan(observed_test.value):
                row.notes.append("The score's estimated variance is singular.")
            elif self.settings.B:
                self._assign(row, observed_test)
        except Unavailable as reason:
            row.df = reason.df
            (row.alerts if reason.warn else row.notes).append(str(reason))
        except TooLargeError as reason:
            if request.is_named:
                raise
            row.notes.append(str(reason))
        return row

    def estimator(self, row: Pending) -> str:
        """Of the fits that a row's draws come from."""
        form = FORMS[row.request.form]
        is_wild = (self.settings.resampling or form.resampling) in WILD
        return form.robust_estimator if is_wild else "qml"

    def _may_keep_skew(self, row: Pending) -> bool:
        """Whether the row could resample its residuals in place of signing them.

        The het statistic is pivotal under any variances, so its draws need not keep
        each unit's. Those of a panel or of clusters must keep the correlation within
        them, and those of the test for spillovers each neighbourhood's variance.
        """
        layout = self._problem.layout
        is_apart = layout.supports("one map") and layout.supports("independent units")
        is_apart &= not layout.needs_signs
        return is_apart and not (row.observed_test and row.observed_test.ranked)

    def has_chosen_signs(self, place: int) -> bool:
        """Whether the user's form or resampling keeps a row from the skew."""
        row = self.pending[place]
        is_chosen = row.request.form != "het" or self.settings.resampling is not None
        return is_chosen and self._may_keep_skew(row)

    @lazy
    def _is_skewed(self) -> bool:
        """Judged on the null's residuals, so that all of a block's rows agree."""
        problem = self._problem
        if problem.features.allow("refits by the likelihood"):
            e = self.analysis.null_fit().residuals
        else:
            e = problem.instrumental.fit(problem.data).e[:, 0]
        return any(few_dominate(w, problem.layout, e) for w in problem.weights)

    def _default_resampling(self, row: Pending) -> str:
        if row.test.resampling:
            return row.test.resampling
        form = row.request.form
        keeps_skew = form == "het" and self._may_keep_skew(row) and self._is_skewed
        return "iid" if keeps_skew else FORMS[form].resampling

    def _restricted(self, row: Pending, observed_test: ObservedTest) -> Source:
        """The null's own fit."""
        analysis, terms = self.analysis, self.analysis.null_terms
        if dgp := observed_test.dgp:
            theta = dict(zip(terms, dgp.theta, strict=True))
            return Source(theta, dgp.mean, dgp.residuals, "none")
        result = analysis.null_fit(self.estimator(row))
        if not result.converged:
            result = analysis.null_fit()
        return source_from(self._problem, self._problem.null, terms, result, "none")

    def _unrestricted(self, row: Pending, observed_test: ObservedTest) -> Source | None:
        if isinstance(full := self._choices.full, Source):
            if not full.covers(observed_test.terms):
                row.notes.append(
                    "The given full model lacks some of this test's terms."
                )
            return full
        found = self.full_fits.get(observed_test.terms, self.estimator(row))
        if found is None:
            row.alerts.append(
                "The full model did not converge or ended on a boundary, so the "
                "scheme is rr."
            )
        elif found.note:
            (row.notes if is_fallback(found.note) else row.alerts).append(found.note)
        return found

    def _source(self, row: Pending, observed_test: ObservedTest) -> tuple[Source, str]:
        """What the samples are generated from, and the scheme that this amounts to."""
        scheme, null_terms = self._choices.scheme, self.analysis.null_terms
        is_restricted = scheme == "rr" or not observed_test.has_full_model
        full = None if is_restricted else self._unrestricted(row, observed_test)
        if full is None:
            return self._restricted(row, observed_test), "rr"
        if scheme == "uf":
            model = self.full_fits.structure(observed_test.terms)
            if not row.test.tests_estimates:
                row.notes.append("This test has no uf scheme, so uu was used.")
            elif not model.stable(full.values(observed_test.terms)[None])[0]:
                row.alerts.append("The full model is not stable, so uu was used.")
            elif model.size:
                return full, "uf"
            scheme = "uu"
        is_stable = self._problem.null.stable(full.values(null_terms)[None])[0]
        if scheme[0] == "u" and not is_stable:
            row.notes.append(
                "The full model's values for the null's parameters are outside the "
                "stable region, so the restricted ones were used."
            )
            scheme = "r" + scheme[1]
        if scheme == "uu":
            return full, scheme
        fits = {"u": full, "r": self._restricted(row, observed_test)}
        source, shocks = fits[scheme[0]], fits[scheme[1]].residuals
        # The variance is one of the estimates; the residuals give only their shape.
        shocks = shocks * np.linalg.norm(source.residuals) / np.linalg.norm(shocks)
        return replace(source, residuals=shocks, label=full.label), scheme

    def _assign(self, row: Pending, observed_test: ObservedTest) -> None:
        draws = self.settings.draws(self._problem.layout, self._default_resampling(row))
        if row.test.is_parametric:
            draws = replace(draws, kind=self._default_resampling(row))
        row.resampling, row.full = draws.kind, "none"
        dgp, whole = observed_test.dgp, False
        if observed_test.has_full_model or dgp is None:
            source, scheme = self._source(row, observed_test)
            row.full, whole = source.label, scheme == "uf"
            row.is_unrestricted = scheme[0] == "u"
            terms = observed_test.terms if whole else self.analysis.null_terms
            dgp = DGP(source.values(terms), source.mean, source.residuals)
        model, theta, statistic = observed_test.bootstrapped(dgp.theta, whole=whole)
        dgp = replace(dgp, theta=theta)
        if isinstance(statistic, ScoreStatistic):
            statistic = partial(
                statistic, observed=observed_test.value, count=draws.count
            )
        # Rows with one model and one DGP share their samples and refits.
        key = model.key, draws, dgp.fingerprint
        row.experiment = self._experiments.setdefault(
            key, Experiment(model, dgp, draws)
        )
        row.experiment.statistics[row.request] = statistic

    def _finish(self, row: Pending, draws: Array) -> Row:
        alternative = row.test.tail or self._choices.alternative
        if row.df > 1:
            alternative = "greater"
        value = row.observed_test.value if row.observed_test else np.nan
        p_asymptotic = pvalues.asymptotic(value, row.df, alternative)
        if (own := row.observed_test) and own.ranked:
            value, draws = own.ranked(draws)
            # A rank among the draws has no law but theirs.
            alternative = str(own.tail)
            p_asymptotic = np.nan if len(draws) else own.p_asymptotic or 0.0
        statistic = value**2 if row.df == 1 else value
        if row.observed_test and row.observed_test.reported is not None:
            statistic = row.observed_test.reported
        if failed := int(np.isnan(draws).sum()):
            row.alerts.append(pvalues.failure_note(value, draws, alternative))
        p_bootstrap, p_se = pvalues.bootstrap(value, draws, alternative)
        return Row(
            test=row.request.test,
            form=row.request.form,
            statistic=float(statistic),
            df=row.df,
            z=float(value) if row.df == 1 else np.nan,
            p_asymptotic=p_asymptotic,
            p_bootstrap=p_bootstrap,
            p_se=p_se,
            null_distribution=draws,
            note=" ".join(filter(None, row.notes + row.alerts)),
            alternative=alternative,
            resampling=row.resampling,
            full=row.full,
            failed=failed,
        )
