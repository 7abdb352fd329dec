"""What a test is: all that the rest of the package may know about one."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from .._bootstrap.run import Statistic
from .._fitted.problem import Problem
from .._models.samples import DGP, Resampler
from .._scores.clusters import crosses_clusters
from .._scores.forms import FORMS, GENERAL, Form
from .._scores.hypothesis import ScoreStatistic
from .._types import Array
from .analysis import LEFT_OUT, THIN, TRUE_RANK, Analysis, Term, Unavailable


class Bootstrapped(Protocol):
    """A test's null model, that model's theta and the statistic, for a DGP.

    The DGP has these values of the null's spatial parameters. With ``whole`` it has
    the full model's, and the null holds the tested terms at them.
    """

    def __call__(
        self, values: Array, *, whole: bool
    ) -> tuple[Resampler, Array, Statistic]: ...


@dataclass(frozen=True, eq=False)
class ObservedTest:
    """A test in one form, on one data set."""

    value: float  # z if df is one, or else the chi-square
    df: int
    terms: tuple[Term, ...]  # of its full model
    bootstrapped: Bootstrapped
    notes: list[str] = field(default_factory=list)
    reported: float | None = None  # its statistic, if not on the chi-square scale
    dgp: DGP | None = None  # the null's own fit, if not the likelihood's
    has_full_model: bool = True  # whether a fit with its terms can be the DGP
    link_error: float = 0.0
    # For a value that is a rank: the data's and the draws' values, from the draws' raw
    # statistics. Such a test also has an asymptotic p-value and a tail of its own.
    ranked: Callable[[Array], tuple[float, Array]] | None = None
    p_asymptotic: float | None = None
    tail: str | None = None


@dataclass(frozen=True)
class Test(ABC):
    """``tested`` has the kinds of term it adds, and ``held`` those it allows for."""

    __test__ = False  # not one of pytest's

    label: str
    tested: tuple[str, ...]
    held: tuple[str, ...] = ()
    forms: tuple[str, ...] = GENERAL
    default_forms: tuple[str, ...] = ("classic", "het")
    is_default: bool = True
    is_in_all: bool = True  # whether tests="all" has it
    is_conditional: bool = False  # exists after a spatial model too
    tail: str | None = None  # the one that it always uses, whatever the user asks
    resampling: str | None = None  # its default draws, if not those of the form
    is_parametric: bool = False  # keeps to those draws, whatever the user asks
    first_weights_only: bool = False
    tests_estimates: bool = True  # is defined away from zero, as scheme uf needs
    is_main: bool = False  # among the few that are plotted and simulated by default
    in_spreg_lmtests: bool = True
    shows_statistic: bool = False  # where others show df, as spreg does for Moran's I
    aliases: tuple[str, ...] = ()

    def added(self, problem: Problem, kind: str) -> range:
        """The weights of a kind that the largest model has beyond the null's."""
        lags, errors = len(problem.lag_weights), len(problem.error_weights)
        errors = min(errors, 1) if self.first_weights_only else errors
        if kind == "components":
            is_possible = problem.layout.supports("one map")
            is_possible &= problem.features.allow("a likelihood")
            return range(errors if is_possible and not problem.q else 0)
        spans = {
            "lag": (problem.p, lags),
            "error": (problem.q, errors),
            "wx": (0, lags),
        }
        return range(*spans[kind])

    def applies(self, problem: Problem) -> bool:
        if not (problem.is_linear or self.is_conditional):
            return False
        return all(self.added(problem, kind) for kind in self.tested + self.held)

    def has_form(self, problem: Problem, name: str) -> bool:
        form = FORMS[name]
        if (form.is_exact and not problem.is_linear) or not form.suits(problem.layout):
            return False
        is_one_term = len(self.added(problem, self.tested[0])) == 1
        return name in self.forms and (form.is_joint or is_one_term)

    @property
    def needs_wx(self) -> bool:
        return "wx" in self.tested + self.held

    def terms(self, analysis: Analysis) -> tuple[list[Term], list[Term], list[str]]:
        """The terms that it tests and allows for, and notes on them."""

        def of(kinds: tuple[str, ...]) -> list[Term]:
            return [(kind, j) for kind in kinds for j in spans(kind)]

        def spans(kind: str) -> range:
            if kind == "wx":
                return range(analysis.wx[0].shape[1])
            return self.added(analysis.problem, kind)

        tested, held, notes = of(self.tested), of(self.held), []
        if not tested:
            cause = (
                "WX lies in the span of X" if analysis.wx[1] else "there is no X to lag"
            )
            raise Unavailable(f"Not identified: {cause}.")
        if "wx" in self.tested and analysis.wx[1]:
            notes.append(TRUE_RANK)
        if "wx" in self.held and not held:
            notes.append(LEFT_OUT)
        if self.first_weights_only and len(analysis.problem.error_weights) > 1:
            name = "".join(analysis.problem.weight_names[1][:1])
            notes.append(f"Uses the first error weights alone{name and ': '}{name}.")
        if tested[0][0] == "error" and not crosses_clusters(
            analysis.problem.layout, analysis.problem.error_weights
        ):
            raise Unavailable("Not identified: no link joins two clusters.")
        return tested, held, notes

    @abstractmethod
    def observe(self, analysis: Analysis, form: str) -> ObservedTest:
        """The observed statistic and the way to bootstrap it, or ``Unavailable``."""


@dataclass(frozen=True)
class ScoreTest(Test):
    """An LM test in the Gaussian likelihood, in any of the variance forms."""

    def form(self, name: str) -> Form:
        return FORMS[name]

    def observe(self, analysis: Analysis, form: str) -> ObservedTest:
        tested, held, notes = self.terms(analysis)
        if FORMS[form].any_variances and "wx" in self.tested and analysis.is_thin.any():
            thin = [("wx", j) for j in np.flatnonzero(analysis.is_thin)]
            tested, notes = [t for t in tested if t not in thin], [*notes, THIN]
            if not tested:
                raise Unavailable(THIN)
        terms, hypothesis, more = analysis.identify(tested, held)
        statistic = analysis.statistic(hypothesis, self.form(form))
        data = analysis.observed(statistic.form.estimator)
        value, link_error = statistic.observe(data)
        return ObservedTest(
            value,
            len(hypothesis.tested),
            terms,
            _bootstrapped(statistic, analysis.problem.family),
            list(dict.fromkeys(more + notes)),
            has_full_model=analysis.problem.features.allow("a likelihood"),
            link_error=link_error,
        )


def _bootstrapped(observed: ScoreStatistic, family: str) -> Bootstrapped:
    def build(values: Array, *, whole: bool) -> tuple[Resampler, Array, Statistic]:
        hypothesis, statistic = observed.hypothesis, observed
        theta = values if whole else hypothesis.theta(values)
        if whole:
            hypothesis = replace(
                hypothesis,
                full=replace(hypothesis.full, family=family),
                fixed=np.where(np.isnan(hypothesis.fixed), np.nan, theta),
            )
        if whole or len(hypothesis.free):
            near = None if whole else (observed.typical, observed.probes)
            hypothesis = hypothesis.without_repeats(theta)
            statistic = ScoreStatistic(hypothesis, observed.form, theta, near=near)
        return statistic.null_model(), theta, statistic

    return build
