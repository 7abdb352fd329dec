"""A confidence set: the values that a bootstrap test does not reject."""

from dataclasses import dataclass, field

import numpy as np

from .._bootstrap import pvalues
from .._bootstrap.run import Experiment, Settings, run_bootstrap
from .._exceptions import TooLargeError
from .._lazy import lazy
from .._linalg import sizes
from .._models.fit import Fit, log_likelihood
from .._models.linear import observed_at
from .._models.samples import DGP
from .._models.structure import EDGE_MARGIN, Structure
from .._progress import Progress
from .._scores.covariance import covariance
from .._scores.estimators import fit
from .._scores.forms import Form
from .._scores.hypothesis import Hypothesis, ScoreStatistic
from .._scores.scorer import Scorer
from .._types import Array

# The likelihood ratio whose chi-square p-value is 0.0001. Dismissing values beyond it
# costs the set no coverage that could be measured.
_DECISIVE = 15.14
# How closely an end is found, in standard errors. Its Monte Carlo error is about twenty
# times this, and each halving costs another bootstrap.
_RESOLUTION = 0.005


@dataclass(eq=False)
class Inversion:
    """Tests of one parameter. Every trial value sees the same draws."""

    structure: Structure
    y: Array
    parameter: int
    full: Fit
    form: Form
    settings: Settings
    progress: Progress
    curve: dict[float, float] = field(default_factory=dict)
    failed_draws: int = 0
    dismissed: list[float] = field(default_factory=list)

    def _with(self, theta: Array, value: float) -> Array:
        theta = theta.copy()
        theta[self.parameter] = value
        return theta

    def _stable(self, value: float) -> bool:
        return bool(self.structure.stable(self._with(self.full.theta, value)[None])[0])

    def p_value(self, value: float) -> float:
        """NaN if the other parameters cannot be estimated at this value."""
        if value not in self.curve:
            self.curve[value] = self._test(value)
            self.progress.advance(1)
        return self.curve[value]

    def _test(self, value: float) -> float:
        model, form = self.structure, self.form
        others = [j for j in range(model.size) if j != self.parameter]
        fixed = self._with(np.full(model.size, np.nan), value)
        hypothesis = Hypothesis(model, fixed, [self.parameter], others)
        theta = self._with(self.full.theta, value)
        observed = statistic = ScoreStatistic(hypothesis, form, theta)
        if others:
            null = fit(model, self.y, fixed, form.estimator)
            if not null.converged:
                return np.nan
            observed = ScoreStatistic(hypothesis, form, null.theta)
        dgp = DGP(theta, model.design.x @ self.full.beta, self.full.residuals)
        try:
            z = observed.observe(observed_at(model, observed.typical, self.y))[0]
            experiment = Experiment(
                statistic.null_model(),
                dgp,
                self.settings.draws(model.layout, form.resampling),
                {"z": statistic},
            )
            draws = run_bootstrap([experiment], self.settings)["z"]
        except TooLargeError:
            if value == self.full.theta[self.parameter]:
                raise
            return np.nan
        self.failed_draws = max(self.failed_draws, int(np.isnan(draws).sum()))
        return pvalues.bootstrap(z, draws, "two-sided")[0]

    def _limit(self, side: int) -> tuple[float, float]:
        """The last value to try on a side, and the parameter space's end there."""
        scale = self.structure.scale[self.parameter]
        inside = self.full.theta[self.parameter]
        outside = inside + side * self.structure.lag.search_limit * scale
        if self._stable(outside):
            return outside, side * np.inf
        ends = (self._with(self.full.theta, value) for value in (inside, outside))
        inside = self.structure.pull_in(*ends)[self.parameter]
        room = abs(inside - self.full.theta[self.parameter])
        return inside - side * min(EDGE_MARGIN * scale, room / 2), round(
            inside / scale, 5
        ) * scale

    def standard_error(self) -> float:
        """From the information matrix: enough to space the grid."""
        scorer = Scorer(self.structure, self.full.theta)
        (vm,) = covariance(scorer, scorer.observe(self.y[:, None]), None)
        error = np.sqrt(vm.diagonal()[scorer.k + self.parameter])
        return float(np.fmin(error, self.structure.scale[self.parameter] / 2))

    @lazy
    def _peak(self) -> float:
        return fit(self.structure, self.y).loglik

    def _likelihood_ratio(self, value: float) -> float:
        model = self.structure
        null = fit(model, self.y, self._with(np.full(model.size, np.nan), value))
        return 2 * (self._peak - log_likelihood(model, null))

    def pieces(self, alpha: float) -> tuple[list[tuple[float, float]], bool]:
        """The intervals not rejected, and whether they stop short of the space's ends.

        A value that cannot be tested is not rejected. Near the stable region's edge
        the score's variance explodes and an LM test loses all power, whatever the
        data. So a value cut off from the estimate is also dismissed if the likelihood
        is decisively against it.
        """
        centre, error = float(self.full.theta[self.parameter]), self.standard_error()
        (low, low_end), (high, high_end) = self._limit(-1), self._limit(1)
        steps = error * np.array([0.7, 1.4, 2.1, 2.8, 3.6, 5, 8])
        grid = np.concatenate([[centre], centre - steps, centre + steps])
        grid = np.union1d(grid[(grid > low) & (grid < high)], np.linspace(low, high, 9))

        def accepted(value: float) -> bool:
            return not self.p_value(float(value)) <= alpha + 1e-12

        def worth_testing(value: float) -> bool:
            """On a large map a distant value costs much, and can only be dismissed."""
            is_near = abs(value - centre) <= steps[-1] * (1 + 1e-9)
            if is_near or self.structure.units <= sizes.LARGE_UNITS:
                return True
            return self._likelihood_ratio(value) <= _DECISIVE

        inside = [worth_testing(value) and accepted(value) for value in grid]
        runs = np.cumsum(np.diff(inside, prepend=inside[0]))
        for j in np.flatnonzero(
            np.array(inside) & (runs != runs[np.searchsorted(grid, centre)])
        ):
            if self._likelihood_ratio(grid[j]) > _DECISIVE:
                inside[j] = False
                self.dismissed.append(float(grid[j]))
        ends = [low_end] if inside[0] else []
        for j in np.flatnonzero(np.diff(inside)):
            left, right = grid[j], grid[j + 1]
            while right - left > 2 * _RESOLUTION * error:
                middle = (left + right) / 2
                left, right = (
                    (middle, right) if accepted(middle) == inside[j] else (left, middle)
                )
            ends.append((left + right) / 2)
        ends += [high_end] if inside[-1] else []
        pieces = [
            (float(a), float(b)) for a, b in zip(ends[::2], ends[1::2], strict=True)
        ]
        return pieces, not (inside[0] or inside[-1])
