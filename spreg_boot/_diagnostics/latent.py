"""The tests that only a generalized linear model has."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from .._fitted.problem import Problem
from .._linalg.weights import Weights
from .._scores import probit
from .._types import Array
from .analysis import Analysis
from .protocol import ObservedTest, ScoreTest, Test


@dataclass(frozen=True)
class LatentErrorTest(ScoreTest):
    """The score test for a correlated error in the index (Jacqmin-Gadda et al. 1997).

    Such an error is only a part of the working residual, and the larger the more
    precise a unit is. So with the precisions D the score's matrix is ``D^1/2 W D^1/2``,
    where case weights that scale the whole error have ``D^1/2 W D^-1/2``.
    """

    def observe(self, analysis: Analysis, form: str) -> ObservedTest:
        problem, level = analysis.problem, analysis.problem.layout.level
        roots = sparse.diags_array(level / np.sqrt(np.mean(level * level)))
        errors = (roots @ w.plain.sparse @ roots for w in problem.error_weights)
        latent = replace(problem, error_weights=tuple(map(Weights, errors)))
        return super().observe(Analysis(latent), form)


@dataclass(frozen=True, kw_only=True)
class ProbitTest(Test):
    """One of spreg's three. It reports the square of its ``root``, or else that."""

    root: Callable[[Weights, probit.ProbitFits], Array]
    is_squared: bool = True
    tested: tuple[str, ...] = ("error",)
    forms: tuple[str, ...] = ("classic",)
    resampling: str | None = "normal"
    is_parametric: bool = True
    first_weights_only: bool = True
    in_spreg_lmtests: bool = False

    def applies(self, problem: Problem) -> bool:
        """They are defined for one outcome in each unit."""
        glm = problem.glm
        if glm is None or not glm.has_probit_tests:
            return False
        is_plain = len(glm.y) == len(problem.y) == problem.layout.size == problem.units
        return is_plain and super().applies(problem)

    def observe(self, analysis: Analysis, _: str) -> ObservedTest:
        problem, notes = analysis.problem, self.terms(analysis)[2]
        # The working regression has the data in the map's order: its fitted values are
        # the index, and its residuals are positive for the events.
        residuals = problem.design.residuals(problem.y)
        unscaled = problem.layout.unscaled
        index, signs = unscaled(problem.y - residuals), np.sign(residuals)
        model = problem.design.memo.setdefault(
            ProbitTest, probit.Probits(unscaled(problem.design.basis), index)
        )
        statistic = partial(self.root, problem.error_weights[0].plain)
        value = float(statistic(probit.probit_at(signs[:, None], index[:, None]))[0])
        return ObservedTest(
            value,
            1,
            (),
            lambda values, **_: (model, values, statistic),
            notes=notes,
            reported=None if self.is_squared else value,
            dgp=model.dgp,
            has_full_model=False,
        )


PROBIT_TESTS: dict[str, Test] = {
    "kelejian_prucha": ProbitTest(
        "Kelejian-Prucha (error)", root=probit.kelejian_prucha, is_squared=False
    ),
    "pinkse": ProbitTest("Pinkse (error)", root=probit.pinkse),
    "pinkse_slade": ProbitTest("Pinkse-Slade (error)", root=probit.pinkse_slade),
}
