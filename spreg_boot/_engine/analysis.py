"""From a test's name to its hypothesis, on the terms that the data identify."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._inputs.problem import Problem
from .._lazy import lazy
from .._linalg.basis import new_directions
from .._linalg.probes import Probes
from .._models.fit import Fit, fit
from .._models.generators import probes_at
from .._scores.catalogue import TESTS, Form
from .._scores.frame import Frame, Sample, Terms
from .._scores.hypothesis import Hypothesis, identified
from .._types import Array

# A term is its kind and its index among that kind's weights or WX columns.
Term = tuple[str, int]
_KINDS = ("lag", "error", "sec", "wx")
_FIRST_WEIGHTS_ONLY = ("moran", "ak", "sec")


class Posed(NamedTuple):
    """A test's terms, with its hypothesis or else the reason that there is none."""

    terms: tuple[Term, ...]
    hypothesis: Hypothesis | None
    note: str


@dataclass(eq=False)
class Analysis:
    """One data set's null fits and hypotheses. Rows that can share them do."""

    problem: Problem

    def __post_init__(self) -> None:
        self._fits: dict[bool, Fit] = {}
        self._terms: dict[tuple[Term, ...], Terms] = {}
        self._probes: dict[Terms, Probes] = {}
        self._samples: dict[Terms, Sample] = {}
        self._posed: dict[str, Posed] = {}

    @lazy
    def null_terms(self) -> tuple[Term, ...]:
        lags = tuple(("lag", j) for j in range(self.problem.p))
        return lags + tuple(("error", j) for j in range(self.problem.q))

    @lazy
    def wx(self) -> tuple[Array, int]:
        """The WX columns outside the span of X, and how many were inside it."""
        problem = self.problem
        x = problem.design.x[:, problem.laggable]
        columns = np.hstack([w @ x for w in problem.lag_weights])
        kept = new_directions(problem.design.basis, columns)[0]
        return columns[:, kept], columns.shape[1] - len(kept)

    def null_fit(self, *, robust: bool) -> Fit:
        robust = robust and not self.problem.is_linear
        if robust not in self._fits:
            self._fits[robust] = fit(self.problem.null, self.problem.y, robust=robust)
        return self._fits[robust]

    def terms(self, chosen: tuple[Term, ...]) -> Terms:
        """After OLS the families' scores differ in sign alone, so SARAR's serve."""
        if chosen not in self._terms:
            problem = self.problem
            index = {kind: [j for of, j in chosen if of == kind] for kind in _KINDS}
            structure = replace(
                problem.null,
                family="sarar" if problem.is_linear else problem.family,
                lag_weights=tuple(problem.lag_weights[j] for j in index["lag"]),
                error_weights=tuple(problem.error_weights[j] for j in index["error"]),
            )
            self._terms[chosen] = Terms(
                structure,
                tuple(problem.error_weights[j].outer for j in index["sec"]),
                self.wx[0][:, index["wx"]] if index["wx"] else None,
                problem.position,
            )
        return self._terms[chosen]

    def probes(self, hypothesis: Hypothesis) -> Probes:
        terms = hypothesis.terms
        if terms not in self._probes:
            theta = hypothesis.theta(self.null_fit(robust=False).theta)
            self._probes[terms] = probes_at(terms.structure, theta, terms.components)
        return self._probes[terms]

    def observe(self, hypothesis: Hypothesis, form: Form | None = None) -> Sample:
        """The data as a block of one sample, at the null's estimates."""
        terms, y = hypothesis.terms, self.problem.y[:, None]
        if form and form.explicit and not self.problem.is_linear:
            # Not kept: it may hold several dense matrices.
            theta = hypothesis.theta(self.null_fit(robust=form.robust).theta)
            return Frame(terms, theta, explicit=True).observe(y)
        if terms not in self._samples:
            theta = hypothesis.theta(self.null_fit(robust=False).theta)
            probes = None if self.problem.is_linear else self.probes(hypothesis)
            self._samples[terms] = Frame(terms, theta, probes=probes).observe(y)
        return self._samples[terms]

    def _added(self, name: str, kinds: tuple[str, ...]) -> list[Term]:
        problem, added = self.problem, []
        for kind in kinds:
            if kind == "wx":
                span = range(self.wx[0].shape[1])
            elif kind == "lag":
                span = range(problem.p, len(problem.lag_weights))
            else:
                first_only = name in _FIRST_WEIGHTS_ONLY
                span = range(problem.q, 1 if first_only else len(problem.error_weights))
            added += [(kind, j) for j in span]
        return added

    def _hypothesis(
        self, tested: list[Term], held: list[Term]
    ) -> tuple[tuple[Term, ...], Hypothesis]:
        nuisance = [*self.null_terms, *held]
        chosen = tuple(
            sorted(tested + nuisance, key=lambda t: (_KINDS.index(t[0]), t[1]))
        )
        terms = self.terms(chosen)
        estimated = [term in self.null_terms for term in chosen[: terms.structure.size]]
        return chosen, Hypothesis(
            terms,
            np.where(estimated, np.nan, 0.0),
            [chosen.index(term) for term in tested],
            [chosen.index(term) for term in nuisance],
        )

    def pose(self, name: str) -> Posed:
        if name not in self._posed:
            self._posed[name] = self._pose(name)
        return self._posed[name]

    def _pose(self, name: str) -> Posed:
        test, notes = TESTS[name], []
        if not self.null_fit(robust=False).converged:
            return Posed((), None, "The null model's ML fit did not converge.")
        tested, held = self._added(name, test.tested), self._added(name, test.held)
        if not tested:
            cause = "WX lies in the span of X" if self.wx[1] else "there is no X to lag"
            return Posed((), None, f"Not identified: {cause}.")
        chosen, hypothesis = self._hypothesis(tested, held)
        sample = self.observe(hypothesis)
        order = hypothesis.nuisance + hypothesis.tested
        kept = {chosen[j] for j in identified(sample.frame, sample, order)}
        if not kept.issuperset(self.null_terms):
            return Posed(
                (), None, "Not identified: the null's own terms are redundant."
            )
        if not kept.intersection(tested):
            return Posed(
                (),
                None,
                "Not identified: given the regressors and the other terms, the score "
                "cannot vary (as with an intercept alone, or complete or repeated "
                "weights).",
            )
        if len(kept) < len(chosen):
            chosen, hypothesis = self._hypothesis(
                [t for t in tested if t in kept], [t for t in held if t in kept]
            )
        if not kept.issuperset(tested) or ("wx" in test.tested and self.wx[1]):
            notes.append("Some tested terms are redundant, so df is their true rank.")
        if not kept.issuperset(held) or ("wx" in test.held and not held):
            notes.append("Some of the terms allowed for are redundant and left out.")
        if name in _FIRST_WEIGHTS_ONLY and len(self.problem.error_weights) > 1:
            notes.append("Uses the first error weights alone.")
        return Posed(chosen, hypothesis, " ".join(notes))
