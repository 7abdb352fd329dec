"""Compute the requested rows: the observed statistics, and then their bootstrap."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace

import numpy as np

from .._bootstrap import pvalues
from .._bootstrap.draws import WILD, Draws
from .._bootstrap.run import Assignment, Job, run_bootstrap
from .._inputs.problem import Problem
from .._linalg.basis import new_directions
from .._models.generators import probes_at
from .._report.row import Row
from .._scores.catalogue import FORMS, form_of
from .._scores.hypothesis import Hypothesis
from .._scores.instrumental import AnselinKelejian
from .._scores.standardized import ratio_moments
from .._types import Array
from .analysis import Analysis, Term
from .full import Estimates, FullModels, estimates_from
from .jobs import FixedJob, InstrumentalJob, job_at
from .plan import Request

SCHEMES = ("uu", "rr", "ur", "ru", "uf")
_NO_FULL_NULL = ("moran", "ak", "sec")  # not defined at non-zero tested parameters


@dataclass(frozen=True)
class Settings:
    """Checked options. ``full`` is "ml", "gm", None, or the user's own estimates."""

    B: int
    seed: int
    alternative: str = "two-sided"
    scheme: str = "uu"
    resampling: str | None = None
    full: Estimates | str | None = None
    n_jobs: int | None = 1
    progress: bool | None = False
    most_workers: int = 1


@dataclass
class _Pending:
    """A row on its way. ``alerts`` are the notes that also deserve a warning."""

    request: Request
    value: float = np.nan
    statistic: float = np.nan
    df: int = 0
    resampling: str = ""
    full: str = ""
    notes: list[str] = field(default_factory=list)
    alerts: list[str] = field(default_factory=list)


def evaluate(
    problem: Problem, requests: list[Request], settings: Settings
) -> tuple[list[Row], list[str]]:
    """The rows, and what the user should be warned of."""
    return Evaluation(Analysis(problem), settings).run(requests)


class Evaluation:
    """One call's rows, on one data set."""

    def __init__(self, analysis: Analysis, settings: Settings) -> None:
        self._analysis, self._problem = analysis, analysis.problem
        self._settings = settings
        source = settings.full if isinstance(settings.full, str) else None
        self._full_models = FullModels(analysis, source)
        self._assignments: dict[Hashable, Assignment] = {}

    def run(self, requests: list[Request]) -> tuple[list[Row], list[str]]:
        settings = self._settings
        pending = [self._prepare(request) for request in requests]
        del self._full_models  # its designs are large, and the draws need the room
        draws = {}
        if self._assignments:
            draws = run_bootstrap(
                list(self._assignments.values()),
                settings.n_jobs,
                settings.progress,
                settings.most_workers,
            )
        rows = [
            self._finish(row, draws.get(row.request, np.empty(0))) for row in pending
        ]
        alerts: dict[str, list[str]] = {}
        for row in pending:
            for alert in row.alerts:
                alerts.setdefault(alert, []).append("/".join(row.request[:2]))
        return rows, [f"{', '.join(names)}: {alert}" for alert, names in alerts.items()]

    def _prepare(self, request: Request) -> _Pending:
        row, analysis = _Pending(request), self._analysis
        if request.obstacle:
            row.notes.append(request.obstacle)
            return row
        terms, hypothesis, note = analysis.pose(request.test)
        row.notes.append(note)
        if hypothesis is None:
            return row
        row.df = len(hypothesis.tested)
        if not analysis.null_fit(robust=FORMS[request.form].robust).converged:
            row.alerts.append("The null model's robust fit did not converge.")
            return row
        self._observe(row, hypothesis)
        if np.isnan(row.value):
            row.notes.append("The score's estimated variance is singular.")
        elif self._settings.B:
            self._assign(row, terms, hypothesis)
        return row

    def _instrumental(self) -> AnselinKelejian:
        problem = self._problem
        assert problem.instruments is not None
        excluded = new_directions(problem.design.basis, problem.instruments)[1]
        lag, error = problem.lag_weights[0], problem.error_weights[0]
        return AnselinKelejian(problem.design, excluded, lag, error)

    def _observe(self, row: _Pending, hypothesis: Hypothesis) -> None:
        problem, (test, name, _) = self._problem, row.request
        if test == "ak":
            (row.value,) = self._instrumental()(problem.y[:, None])
        else:
            form = form_of(test, name)
            sample = self._analysis.observe(hypothesis, form)
            (row.value,) = hypothesis.statistic(form.moments(sample.frame, sample))
        row.statistic = row.value**2 if row.df == 1 else row.value
        if test == "moran":
            mean, variance = ratio_moments(sample.frame)
            total = problem.error_weights[0].sparse.data.sum()
            ratio = mean + row.value * np.sqrt(variance)
            row.statistic = problem.units / total * ratio if total else np.nan

    def _restricted(self, row: _Pending) -> Estimates:
        """The null's own fit: by 2SLS for ``ak``, and robust for wild resampling."""
        analysis, problem = self._analysis, self._problem
        result = analysis.null_fit(robust=row.resampling in WILD)
        if not result.converged:
            result = analysis.null_fit(robust=False)
        if row.request.test == "ak":
            rho, u, lagged, _ = self._instrumental().two_stage(problem.y[:, None])
            if problem.null.stable(rho[None])[0]:
                mean = problem.y - (rho * lagged + u)[:, 0]
                return Estimates({("lag", 0): rho[0]}, mean, u[:, 0], "none")
        return estimates_from(
            problem, problem.null, analysis.null_terms, result, "none"
        )

    def _unrestricted(self, row: _Pending, terms: tuple[Term, ...]) -> Estimates | None:
        full = self._settings.full
        if isinstance(full, Estimates):
            kinds = {kind for kind, _ in full.theta}
            if any(
                t not in full.theta and (t[0] != "wx" or "wx" not in kinds)
                for t in terms
            ):
                row.notes.append(
                    "The given full model lacks some of this test's terms."
                )
            return full
        found = self._full_models.get(terms, robust=row.resampling in WILD)
        if found is None:
            row.alerts.append(
                "The full model did not converge or ended on a boundary, so the "
                "scheme is rr."
            )
        elif found.note:
            row.alerts.append(found.note)
        return found

    def _world(self, row: _Pending, terms: tuple[Term, ...]) -> tuple[Estimates, str]:
        """What the samples are generated from, and the scheme that this amounts to."""
        scheme, null_terms = self._settings.scheme, self._analysis.null_terms
        full = None if scheme == "rr" else self._unrestricted(row, terms)
        if full is None:
            return self._restricted(row), "rr"
        if scheme == "uf":
            model = self._analysis.terms(terms).structure
            model = replace(model, family=self._problem.family)
            if row.request.test in _NO_FULL_NULL:
                row.notes.append("This test has no uf scheme, so uu was used.")
            elif not model.stable(full.values(terms)[None])[0]:
                row.alerts.append("The full model is not stable, so uu was used.")
            elif model.size:
                return full, "uf"
            scheme = "uu"
        if (
            scheme[0] == "u"
            and not self._problem.null.stable(full.values(null_terms)[None])[0]
        ):
            row.notes.append(
                "The full model's values for the null's parameters are outside the "
                "stable region, so the restricted ones were used."
            )
            scheme = "r" + scheme[1]
        if scheme == "uu":
            return full, scheme
        fits = {"u": full, "r": self._restricted(row)}
        estimates, shocks = fits[scheme[0]], fits[scheme[1]].residuals
        # The variance is one of the estimates; the residuals give only their shape.
        shocks = shocks * np.linalg.norm(estimates.residuals) / np.linalg.norm(shocks)
        return replace(estimates, residuals=shocks, label=full.label), scheme

    def _assign(
        self, row: _Pending, terms: tuple[Term, ...], hypothesis: Hypothesis
    ) -> None:
        problem, settings, request = self._problem, self._settings, row.request
        form = form_of(request.test, request.form)
        row.resampling = settings.resampling or form.resampling
        world, scheme = self._world(row, terms)
        row.full = world.label
        draws = Draws(
            row.resampling, settings.seed, settings.B, problem.units, problem.periods
        )
        free = world.values(self._analysis.null_terms)

        job: Job
        if problem.is_linear and scheme != "uf":
            shared = (terms, row.resampling)
            if shared not in self._assignments:
                job = FixedJob(self._analysis.observe(hypothesis).frame, world.mean)
                self._assignments[shared] = Assignment(job, draws, world.residuals)
            job = self._assignments[shared].job
            assert isinstance(job, FixedJob)
            job.rows[request] = hypothesis, form
            return
        if request.test == "ak":
            job = InstrumentalJob(
                request, self._instrumental(), problem.null, free, world.mean
            )
        else:
            if scheme == "uf":
                hypothesis = _at_estimates(
                    hypothesis, problem.family, world.values(terms)
                )
            full = hypothesis.terms
            probes = probes_at(full.structure, hypothesis.theta(free), full.components)
            job = job_at(request, hypothesis, form, free, world.mean, probes)
        self._assignments[request] = Assignment(job, draws, world.residuals)

    def _finish(self, row: _Pending, draws: Array) -> Row:
        test, form, _ = row.request
        alternative = self._settings.alternative
        if test == "sec" or row.df > 1:
            alternative = "greater"
        if failed := int(np.isnan(draws).sum()):
            row.alerts.append(failure_note(row.value, draws, alternative))
        p_bootstrap, p_se = pvalues.bootstrap(row.value, draws, alternative)
        return Row(
            test=test,
            form=form,
            statistic=float(row.statistic),
            df=row.df,
            z=float(row.value) if row.df == 1 else np.nan,
            p_asymptotic=pvalues.asymptotic(row.value, row.df, alternative),
            p_bootstrap=p_bootstrap,
            p_se=p_se,
            null_distribution=draws,
            note=" ".join(filter(None, row.notes + row.alerts)),
            alternative=alternative,
            resampling=row.resampling,
            full=row.full,
            failed=failed,
        )


def _at_estimates(hypothesis: Hypothesis, family: str, theta: Array) -> Hypothesis:
    """Scheme uf: the terms that the null holds at zero are held at their estimates."""
    terms = hypothesis.terms
    return replace(
        hypothesis,
        terms=replace(terms, structure=replace(terms.structure, family=family)),
        fixed=np.where(np.isnan(hypothesis.fixed), np.nan, theta),
    )


def failure_note(value: float, draws: Array, alternative: str) -> str:
    """How many draws failed, and how far they could have moved the p-value."""
    lost = np.isnan(draws)
    bounds = [
        pvalues.bootstrap(value, np.where(lost, stand_in, draws), alternative)[0]
        for stand_in in (-np.inf, 0.0, value, np.inf)
    ]
    return (
        f"The null fit or the statistic failed on {lost.sum()} of {len(draws)} draws. "
        "The p-value uses the rest; with any values for those it would lie between "
        f"{min(bounds):.4f} and {max(bounds):.4f}."
    )
