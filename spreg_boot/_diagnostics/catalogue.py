"""Every test, each defined here and nowhere else."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._bootstrap.run import Statistic
from .._fitted.problem import Problem
from .._models.samples import Resampler
from .._scores import standardized
from .._scores.forms import FORMS, GENERAL, Form
from .._scores.spillovers import GROUPS_NOTE, NoTest, spillover_scores
from .._types import Array
from .analysis import Analysis, Unavailable
from .instrumental import AddedRegressorsTest, AnselinKelejianTest
from .latent import PROBIT_TESTS, LatentErrorTest
from .protocol import ObservedTest, ScoreTest, Test


@dataclass(frozen=True)
class Moran(ScoreTest):
    """The error test as a ratio, with its exact moments for normal errors."""

    def applies(self, problem: Problem) -> bool:
        return super().applies(problem) and problem.layout.supports("one map")

    def form(self, name: str) -> Form:
        return FORMS[name]._replace(moments=standardized.moran)

    def observe(self, analysis: Analysis, form: str) -> ObservedTest:
        observed_test = super().observe(analysis, form)
        mean, variance = self.moments(analysis)
        return replace(
            observed_test, reported=mean + observed_test.value * np.sqrt(variance)
        )

    def moments(self, analysis: Analysis) -> tuple[float, float]:
        """The mean and the variance of I."""
        hypothesis = analysis.hypothesis(*self.terms(analysis)[:2])[1]
        mean, variance = standardized.ratio_moments(analysis.scorer(hypothesis))
        total = analysis.problem.error_weights[0].plain.sparse.data.sum()
        scale = analysis.problem.units / total if total else np.nan
        return float(scale * mean), float(scale**2 * variance)


@dataclass(frozen=True)
class SpilloverTest(Test):
    """Whether the mean of y needs a lag or WX terms, whatever the errors are."""

    tested: tuple[str, ...] = ("wx",)
    forms: tuple[str, ...] = ("het",)
    default_forms: tuple[str, ...] = ("het",)
    is_default: bool = False
    is_in_all: bool = False
    in_spreg_lmtests: bool = False
    is_local: bool = False

    def applies(self, problem: Problem) -> bool:
        return bool(problem.lag_weights) and not problem.p

    def observe(self, analysis: Analysis, _: str) -> ObservedTest:
        problem = analysis.problem
        largest = replace(
            problem.null,
            lag_weights=problem.lag_weights,
            error_weights=problem.error_weights,
        )
        try:
            scores = spillover_scores(
                largest, problem.y, problem.may_spill, is_local=self.is_local
            )
        except NoTest as cause:
            raise Unavailable(f"Not identified: {cause}.") from None

        def bootstrapped(
            values: Array, **_: bool
        ) -> tuple[Resampler, Array, Statistic]:
            return scores, values, np.asarray

        return ObservedTest(
            scores.ranked(np.empty(0))[0],
            scores.df,
            (),
            bootstrapped,
            notes=[GROUPS_NOTE] * scores.has_groups,
            dgp=scores.dgp,
            has_full_model=False,
            ranked=scores.ranked,
            p_asymptotic=scores.p_asymptotic,
            tail=scores.alternative,
        )


_EVERY, _ERROR = tuple(FORMS), ("error",)
_OWN: dict[str, Any] = {
    "first_weights_only": True,
    "tests_estimates": False,
    "in_spreg_lmtests": False,
}
_MAIN: dict[str, Any] = {"is_conditional": True, "is_main": True}
_LAG, _WX = "Lagrange Multiplier (lag)", "LM test for WX"
MORAN = Moran(
    "Moran's I (error)", _ERROR, (), ("classic",), shows_statistic=True, **_OWN
)

# In spreg's order.
TESTS: dict[str, Test] = {
    "moran": MORAN,
    "ak": AnselinKelejianTest("Anselin-Kelejian Test", _ERROR, **_OWN),
    "lml": ScoreTest(_LAG, ("lag",), (), _EVERY, **_MAIN),
    "rlml": ScoreTest("Robust LM (lag)", ("lag",), _ERROR),
    "lme": ScoreTest("Lagrange Multiplier (error)", _ERROR, (), _EVERY, **_MAIN),
    "rlme": ScoreTest("Robust LM (error)", _ERROR, ("lag",)),
    "sarma": ScoreTest(
        "Lagrange Multiplier (SARMA)",
        ("lag", "error"),
        forms=(*GENERAL, "standardized_opg"),
        **_MAIN,
    ),
    "sec": ScoreTest(
        "LM (error components)",
        ("components",),
        forms=_EVERY,
        default_forms=("standardized", "het"),
        is_default=False,
        is_conditional=True,
        tail="greater",
        **_OWN,
    ),
    "lmwx": ScoreTest(_WX, ("wx",), **_MAIN),
    "rlmwx": ScoreTest("Robust LM WX test", ("wx",), ("lag",)),
    "rlmdurlag": ScoreTest("Robust LM Lag - SDM", ("lag",), ("wx",)),
    "lmspdurbin": ScoreTest("Joint test for SDM", ("lag", "wx")),
    "lmslxerr": ScoreTest("Joint test for SLX error", ("error", "wx")),
    "spillovers": SpilloverTest("LM test for spillovers"),
    "spillovers_local": SpilloverTest("LM test, local spillovers", is_local=True),
    **PROBIT_TESTS,
}
# Without a likelihood these two give the verdict: the main test, then the local one.
VERDICT_TESTS = ("spillovers", "spillovers_local")
# After absorbed effects, whose traces the other forms and the robust tests would need.
ABSORBED_TESTS: dict[str, Test] = {
    name: replace(TESTS[name], forms=("het",))
    for name in ("lml", "lme", "lmwx", *VERDICT_TESTS)
}
# After a model with endogenous regressors, which has no likelihood.
INSTRUMENTAL_TESTS: dict[str, Test] = {
    "ak": replace(TESTS["ak"], aliases=("lme",), is_main=True),
    "lml": AddedRegressorsTest(_LAG, ("lag",), is_main=True),
    "lmwx": AddedRegressorsTest(_WX, ("wx",), is_main=True),
}
# After a generalized linear model, whose variances are never equal.
_SIGNED: dict[str, Any] = {"forms": ("het",), "resampling": "rademacher", **_MAIN}
GLM_TESTS: dict[str, Test] = {
    "lme": LatentErrorTest(TESTS["lme"].label, _ERROR, **_SIGNED),
    "lmwx": ScoreTest(_WX, ("wx",), **_SIGNED),
    **{name: TESTS[name] for name in VERDICT_TESTS},
    **PROBIT_TESTS,
}


# The tests that follow a dynamic panel alone, which ``dynamic`` computes.
_DYNAMIC: dict[str, Test] = {
    "serial": ScoreTest("Serial correlation", (), is_main=True)
}


def described(name: str) -> Test:
    """The test of a row, for its label and the way that it is shown."""
    return TESTS.get(name) or _DYNAMIC[name]


# By the first feature that the fit has. A second stage's lags would leave out the first
# stage's errors.
_OTHER_TESTS = {
    "nonlinear": GLM_TESTS,
    "instruments": {"lme": ABSORBED_TESTS["lme"]},
    "absorbed": ABSORBED_TESTS,
    "plain instruments": INSTRUMENTAL_TESTS,
}


def tests_for(problem: Problem) -> dict[str, Test]:
    return problem.features.choose(_OTHER_TESTS, TESTS)
