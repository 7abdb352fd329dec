"""The specification search behind ``select``."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from .._bootstrap.run import Settings
from .._comparison.kinds import MODELS
from .._diagnostics.evaluation import Choices, evaluate
from .._diagnostics.requests import Request
from .._diagnostics.row import Row
from .._fitted.problem import Problem


@dataclass(eq=False)
class Search:
    """Specific to general. ``evidence`` gathers each (null, row) consulted."""

    form: str
    alpha: float
    settings: Settings
    evidence: list[tuple[str, Row]] = field(default_factory=list)
    added: list[str] = field(default_factory=list)  # each row's terms, by name
    alerts: list[str] = field(default_factory=list)

    def _test(self, problem: Problem, null: str, *tests: str) -> list[Row]:
        problem = replace(problem, p=int(MODELS[null].lag), q=int(MODELS[null].error))
        return self.run(problem, null, tests)

    def run(
        self,
        problem: Problem,
        null: str,
        tests: Sequence[str],
        choices: Choices | None = None,
        added: str = "",
    ) -> list[Row]:
        """``null`` names the problem's null, and ``added`` the tested terms."""
        requests = [Request(test, self.form, is_named=True) for test in tests]
        rows, alerts = evaluate(problem, requests, self.settings, choices)
        self.added += [added] * len(rows)
        self.evidence += [(null, row) for row in rows]
        self.alerts += alerts
        self.alerts += [
            f"{row.test} after {null} could not be computed, and counts as not "
            "rejected. " + row.note
            for row in rows
            if np.isnan(row.p_bootstrap)
        ]
        return rows

    def statistic(self, problem: Problem, test: str) -> float:
        """With no draws, and zero if it cannot be computed."""
        request = Request(test, self.form, is_named=True)
        (row,), _ = evaluate(problem, [request], replace(self.settings, B=0))
        return float(np.nan_to_num(row.statistic))

    def rejects(self, row: Row) -> bool:
        return row.p_bootstrap <= self.alpha

    def choose(self, problem: Problem) -> tuple[str, str]:
        """The model, and the reason for it."""
        lag, error = self._test(problem, "OLS", "lml", "lme")
        if np.isnan([lag.p_bootstrap, error.p_bootstrap]).all():
            raise ValueError(
                "Neither the lag test nor the error test can be computed, so there is "
                f"no evidence to choose a model on. {lag.note}"
            )
        if not (self.rejects(lag) and self.rejects(error)):
            if self.rejects(lag):
                return "LAG", "Only the lag test rejects OLS."
            if self.rejects(error):
                return "ERROR", "Only the error test rejects OLS."
            return "OLS", "Neither test rejects OLS."
        (more_error,) = self._test(problem, "LAG", "lme")
        (more_lag,) = self._test(problem, "ERROR", "lml")
        if self.rejects(more_error) and self.rejects(more_lag):
            return (
                "SARAR",
                "Both tests reject OLS, and each term is needed beside the other.",
            )
        if self.rejects(more_lag):
            return (
                "LAG",
                "The error model is rejected, and the lag model is not.",
            )
        if self.rejects(more_error):
            return (
                "ERROR",
                "The lag model is rejected, and the error model is not.",
            )
        # A test that could not be computed gives no evidence against its null.
        lag_model, error_model = np.nan_to_num(
            [more_error.p_bootstrap, more_lag.p_bootstrap], nan=1
        )
        return (
            "LAG" if lag_model >= error_model else "ERROR",
            "Both tests reject OLS, and neither one-term model is rejected. This one "
            "has the larger p-value, so the choice between them is weak.",
        )
