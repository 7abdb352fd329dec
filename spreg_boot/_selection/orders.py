"""Choose which of several weights enter the lag, and which the errors.

The search adds one term at a time, on the conditional LM tests of Yang (2018):

1. All absent terms are tested together. If that test does not reject, the search ends.
   So a true model gains a further term at most alpha of the time, however many weights
   there are.
2. The absent term with the largest statistic is tested alone, and added if it rejects.
3. Each earlier term is tested given the others, and dropped if it is no longer needed.
"""

from dataclasses import dataclass, replace

from .._diagnostics.evaluation import Choices
from .._diagnostics.row import Row
from .._fitted.problem import Problem
from .._render.sheet import in_words
from .stepwise import Search

# A term is "lag" or "error", and the place of its weights among those of that kind.
Term = tuple[str, int]
_TESTS = {("lag",): "lml", ("error",): "lme", ("error", "lag"): "sarma"}


def places(terms: list[Term], kind: str) -> list[int]:
    return [j for own, j in terms if own == kind]


def label_of(terms: list[Term]) -> str:
    has = bool(places(terms, "lag")), bool(places(terms, "error"))
    return ("OLS", "LAG", "ERROR", "SARAR")[has[0] + 2 * has[1]]


@dataclass(eq=False)
class OrderSearch:
    """``problem`` has every candidate matrix, and ``search`` gathers the evidence."""

    problem: Problem
    search: Search

    def in_words(self, terms: list[Term]) -> str:
        names = dict(zip(("lag", "error"), self.problem.weight_names, strict=True))
        return in_words([f"{kind} {names[kind][j]}" for kind, j in terms])

    def with_null(self, null: list[Term], added: list[Term]) -> Problem:
        lags, errors = (places(null + added, kind) for kind in ("lag", "error"))
        return replace(
            self.problem,
            lag_weights=tuple(self.problem.lag_weights[j] for j in lags),
            error_weights=tuple(self.problem.error_weights[j] for j in errors),
            p=len(places(null, "lag")),
            q=len(places(null, "error")),
        )

    def _statistic(self, null: list[Term], term: Term) -> float:
        return self.search.statistic(self.with_null(null, [term]), _TESTS[term[0],])

    def _test(self, null: list[Term], added: list[Term]) -> Row:
        """A model with many terms is seldom identified, so its fit is not asked for."""
        test = _TESTS[tuple(sorted({kind for kind, _ in added}))]
        choices = Choices(scheme="rr" if len(added) > 1 else "uu")
        words = self.in_words(added) if len(added) == 1 else "all others"
        name = self.in_words(null) or "OLS"
        return self.search.run(
            self.with_null(null, added), name, [test], choices, words
        )[0]

    def _without_the_needless(self, chosen: list[Term]) -> list[Term]:
        for term in chosen[:-1]:
            others = [one for one in chosen if one != term]
            if self._test(others, [term]).p_bootstrap > self.search.alpha:
                chosen = others
        return chosen

    def choose(self) -> tuple[list[Term], str]:
        """The terms, in the order of the weights, and why the search ended there."""
        every = [("lag", j) for j in range(len(self.problem.lag_weights))]
        every += [("error", j) for j in range(len(self.problem.error_weights))]
        chosen: list[Term] = []
        seen, reason = [], "Every term is needed."
        while absent := [term for term in every if term not in chosen]:
            if set(chosen) in seen:
                reason = "The search came back to this model, so the choice is weak."
                break
            seen.append(set(chosen))
            if len(absent) > 1 and not self.search.rejects(self._test(chosen, absent)):
                reason = "The other terms are not needed."
                break
            best = max(absent, key=lambda term: self._statistic(chosen, term))
            if not self.search.rejects(self._test(chosen, [best])):
                reason = "No other term is needed on its own."
                break
            chosen = self._without_the_needless([*chosen, best])
        chosen.sort(key=every.index)
        start = f"Its terms are {self.in_words(chosen)}. " if chosen else ""
        return chosen, start + reason
