"""The tests whose null is refitted by instruments, and the note on their strength."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._bootstrap.run import Statistic
from .._fitted.problem import Problem
from .._inference.first_stages import WEAK
from .._linalg.basis import generic
from .._models.samples import DGP
from .._scores.forms import FORMS
from .._scores.instrumental import AddedRegressors, AnselinKelejian
from .analysis import TRUE_RANK, Analysis, Unavailable
from .protocol import ObservedTest, Test


@dataclass(frozen=True)
class InstrumentalTest(Test):
    """A test whose null is refitted by two-stage least squares or its GM extensions."""

    forms: tuple[str, ...] = ("classic", "het")
    is_conditional: bool = True
    tests_estimates: bool = False

    def observed_test(
        self, analysis: Analysis, statistic: Statistic, **parts: Any
    ) -> ObservedTest:
        problem = analysis.problem
        model, data = problem.instrumental, problem.instrumental.fit(problem.data)
        if not data.converged[0]:
            raise Unavailable(
                "Not identified: the instruments do not identify the null."
            )
        theta = data.theta[0]
        dgp: DGP | None = None
        if problem.endogenous is not None:
            if not model.structure.stable(data.theta)[0]:
                theta = 0.98 * model.structure.pull_in(0 * theta, theta)
            dgp = model.restricted_dgp(problem.data, theta)
        elif model.structure.stable(data.theta)[0]:
            mean = problem.design.basis @ data.coordinates[:, 0]
            dgp = DGP(theta, mean, data.e[:, 0])
        return ObservedTest(
            float(statistic(data)[0]),
            bootstrapped=lambda values, **_: (model, values, statistic),
            dgp=dgp,
            has_full_model=problem.endogenous is None,
            **parts,
        )


@dataclass(frozen=True)
class AnselinKelejianTest(InstrumentalTest):
    """Moran's test of the residuals of two-stage least squares."""

    def applies(self, problem: Problem) -> bool:
        return problem.instruments is not None and super().applies(problem)

    def observe(self, analysis: Analysis, form: str) -> ObservedTest:
        problem, (tested, held, notes) = analysis.problem, self.terms(analysis)
        w, robust = problem.error_weights[0], FORMS[form].any_variances
        terms = (*analysis.null_terms, *tested)
        if problem.endogenous is None:
            terms = analysis.identify(tested, held).terms
        elif _is_constant_form(problem):
            raise Unavailable("Not identified: given the regressors, e'We cannot vary.")
        statistic = AnselinKelejian(problem.instrumental, w, robust)
        return self.observed_test(analysis, statistic, df=1, terms=terms, notes=notes)


def _is_constant_form(problem: Problem) -> bool:
    """Whether e' W e / e' e is the same for all residuals, as with complete weights."""
    e = problem.design.residuals(generic(problem.units, 4))
    w = problem.error_weights[0]
    return bool(
        np.ptp((e * (w @ e)).sum(axis=0) / (e * e).sum(axis=0)) < 1e-10 * w.norm
    )


@dataclass(frozen=True)
class AddedRegressorsTest(InstrumentalTest):
    """The GMM score test for a lag of y, or for WX terms."""

    def observe(self, analysis: Analysis, form: str) -> ObservedTest:
        problem, (tested, _, notes) = analysis.problem, self.terms(analysis)
        model, robust = problem.instrumental, FORMS[form].any_variances

        def statistic_for(terms: list[tuple[str, int]]) -> AddedRegressors:
            lags = tuple(problem.lag_weights[j] for kind, j in terms if kind == "lag")
            places = [j for kind, j in terms if kind == "wx"]
            columns = (
                analysis.wx[0][:, places] if places else np.empty((problem.units, 0))
            )
            return AddedRegressors(model, problem.lag_weights, lags, columns, robust)

        kept = [
            tested[j] for j in statistic_for(tested).identified(model.fit(problem.data))
        ]
        if not kept:
            raise Unavailable(
                "Not identified: the instruments and their lags cannot tell this term "
                "from the model's endogenous regressors."
            )
        if len(kept) < len(tested) and TRUE_RANK not in notes:
            notes.append(TRUE_RANK)
        terms = (*analysis.null_terms, *kept)
        return self.observed_test(
            analysis, statistic_for(kept), df=len(kept), terms=terms, notes=notes
        )


def strength_in_words(problem: Problem, names: list[str]) -> str:
    assert problem.endogenous is not None
    strengths = problem.instrumental.first_stage(problem.endogenous)
    pairs = zip(strengths, names[problem.design.k :], strict=False)
    note = f"First-stage F: {', '.join(f'{F:.1f} for {name}' for F, name in pairs)}."
    if strengths.min() < WEAK:
        note += (
            f" Below {WEAK:g} the instruments are weak: the estimates are "
            "unreliable, and the tests lose power and may miss their level."
        )
    return note
