"""One data set's null fits, and hypotheses on the terms that its data identify."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._fitted.problem import Problem, wx_columns
from .._lazy import lazy
from .._linalg.gram import GramColumns
from .._models.families import DEFAULT_FAMILY
from .._models.fit import Fit, why_unconverged
from .._models.linear import observed_at
from .._models.samples import Refits
from .._models.structure import Structure
from .._scores.estimators import Fitter
from .._scores.forms import Form
from .._scores.hypothesis import (
    FINE_LINK_TOLERANCE,
    Hypothesis,
    ScoreStatistic,
    identified,
)
from .._scores.implicit import probes_at
from .._scores.scorer import Scorer
from .._types import Array

# A term is its kind and its index among that kind's weights or WX columns.
Term = tuple[str, int]
TERM_KINDS = ("lag", "error", "components", "wx")
# With one treated unit, a robust WX test rejects 76% of true nulls if that unit has one
# neighbour, 20% with two, and 6% with four.
_LEAST_CARRIERS = 3.5


class Unavailable(Exception):  # noqa: N818
    """A row cannot be computed. The message is its note."""

    def __init__(self, note: str, df: int = 0, *, warn: bool = False) -> None:
        super().__init__(note)
        self.df, self.warn = df, warn


class Identified(NamedTuple):
    """A full model's terms, the hypothesis in it, and notes on what was left out."""

    terms: tuple[Term, ...]
    hypothesis: Hypothesis
    notes: list[str]


@dataclass(eq=False)
class Analysis:
    """Rows that can share a fit, a full model or its matrices do."""

    problem: Problem

    def __post_init__(self) -> None:
        self._full: dict[tuple[Term, ...], Structure] = {}
        self._wx_parts: dict[tuple[int, ...], GramColumns] = {}
        self._scorers: dict[Structure, Scorer] = {}
        self._observed: dict[bytes, Refits] = {}
        self._independent: list[set[Term]] = []
        self._identified: dict[tuple[tuple[Term, ...], ...], Identified] = {}

    @lazy
    def null_terms(self) -> tuple[Term, ...]:
        lags = tuple(("lag", j) for j in range(self.problem.p))
        return lags + tuple(("error", j) for j in range(self.problem.q))

    @lazy
    def wx(self) -> tuple[Array, int]:
        """The WX columns outside the span of X, and how many were inside it."""
        problem = self.problem
        weights = problem.wx_weights or problem.lag_weights
        columns, kept = wx_columns(problem, weights, problem.laggable)
        return columns[:, kept], columns.shape[1] - len(kept)

    @lazy
    def is_thin(self) -> Array:
        """Which of those columns too few units carry for a variance of their own."""
        rest = np.square(self.problem.design.residuals(self.wx[0]))
        shares = self.problem.layout.by_group(rest) / rest.sum(axis=0)
        return np.square(shares).sum(axis=0) > 1 / _LEAST_CARRIERS

    @lazy
    def _fitter(self) -> Fitter:
        return Fitter(self.problem.null, self.problem.y, precision="quick")

    def null_fit(self, estimator: str = "qml") -> Fit:
        """A factored filter keeps to QML, since its tests do not respond to theta."""
        return self._fitter("qml" if self.problem.process else estimator)

    def _wx_part(self, places: tuple[int, ...]) -> GramColumns:
        if places not in self._wx_parts:
            wx = np.ascontiguousarray(self.wx[0][:, places])
            self._wx_parts[places] = GramColumns(self.problem.design.residuals(wx))
        return self._wx_parts[places]

    def full_model(self, chosen: tuple[Term, ...]) -> Structure:
        """After OLS the families' scores differ in sign alone, so SARAR's serve."""
        if chosen not in self._full:
            problem = self.problem
            index = {kind: [j for of, j in chosen if of == kind] for kind in TERM_KINDS}
            self._full[chosen] = replace(
                problem.null,
                family=DEFAULT_FAMILY if problem.is_linear else problem.family,
                lag_weights=tuple(problem.lag_weights[j] for j in index["lag"]),
                error_weights=tuple(problem.error_weights[j] for j in index["error"]),
                components=tuple(
                    problem.error_weights[j].outer for j in index["components"]
                ),
                wx=self._wx_part(tuple(index["wx"])) if index["wx"] else None,
                position=problem.position,
            )
        return self._full[chosen]

    def scorer(self, hypothesis: Hypothesis) -> Scorer:
        """At the null's QML estimates, with no more than traces of the generators."""
        full = hypothesis.full
        if full not in self._scorers:
            theta = hypothesis.theta(self.null_fit().theta)
            probes = probes_at(full, theta, far_error=FINE_LINK_TOLERANCE)
            estimated = tuple(hypothesis.free) if hypothesis.is_refitted else ()
            self._scorers[full] = Scorer(
                full, theta, probes=probes, estimated=estimated
            )
        return self._scorers[full]

    def observed(self, estimator: str = "qml") -> Refits:
        """The data at the null's estimates. Rows share it, and what is kept with it."""
        theta = self.null_fit(estimator).theta
        if (key := theta.tobytes()) not in self._observed:
            self._observed[key] = observed_at(self.problem.null, theta, self.problem.y)
        return self._observed[key]

    def statistic(self, hypothesis: Hypothesis, form: Form) -> ScoreStatistic:
        """The statistic, with the null's estimates as its typical theta."""
        result = self.null_fit(form.estimator)
        if not result.converged:
            note = "The null model's robust fit did not converge."
            raise Unavailable(note, len(hypothesis.tested), warn=True)
        serves = form.needs == "traces" or not len(hypothesis.free)
        shared = self.scorer(hypothesis) if serves else None
        theta = hypothesis.theta(result.theta)
        return ScoreStatistic(hypothesis.without_repeats(theta), form, theta, shared)

    def hypothesis(
        self, tested: list[Term], held: list[Term]
    ) -> tuple[tuple[Term, ...], Hypothesis]:
        nuisance = [*self.null_terms, *held]
        chosen = tuple(
            sorted(tested + nuisance, key=lambda t: (TERM_KINDS.index(t[0]), t[1]))
        )
        full, place = self.full_model(chosen), {t: j for j, t in enumerate(chosen)}
        estimated = [term in self.null_terms for term in chosen[: full.size]]
        return chosen, Hypothesis(
            full,
            np.where(estimated, np.nan, 0.0),
            [place[term] for term in tested],
            [place[term] for term in nuisance],
        )

    def identify(self, tested: list[Term], held: list[Term]) -> Identified:
        """Test these terms and allow for those, less any that are redundant."""
        if (key := (tuple(tested), tuple(held))) not in self._identified:
            self._identified[key] = self._identify(tested, held)
        return self._identified[key]

    def _identify(self, tested: list[Term], held: list[Term]) -> Identified:
        if not self.null_fit().converged:
            cause = why_unconverged(self.problem.null, self.null_fit().theta)
            raise Unavailable(f"The null model could not be fitted. {cause}")
        chosen, hypothesis = self.hypothesis(tested, held)
        kept = set(chosen)
        if not any(kept <= larger for larger in self._independent):
            order = hypothesis.nuisance + hypothesis.tested
            places = identified(self.scorer(hypothesis), self.observed(), order)
            kept = {chosen[j] for j in places}
            if self.problem.process:  # whose repeats each statistic leaves out itself
                kept.update(self.null_terms)
            self._independent.append(kept)
        if not kept.issuperset(self.null_terms):
            raise Unavailable("Not identified: the null's own terms are redundant.")
        if not kept.intersection(tested):
            raise Unavailable(
                "Not identified: given the regressors and the other terms, the score "
                "cannot vary (as with an intercept alone, or complete or repeated "
                "weights)."
            )
        if len(kept) < len(chosen):
            chosen, hypothesis = self.hypothesis(
                [t for t in tested if t in kept], [t for t in held if t in kept]
            )
        cases = (TRUE_RANK, tested), (LEFT_OUT, held)
        return Identified(
            chosen, hypothesis, [n for n, terms in cases if not kept.issuperset(terms)]
        )


TRUE_RANK = "Some tested terms are redundant, so df is their true rank."
LEFT_OUT = "Some of the terms allowed for are redundant and left out."
THIN = (
    "A WX term that rests on three units or fewer has no robust variance, and is left "
    "out. A classic row, where there is one, tests it."
)
