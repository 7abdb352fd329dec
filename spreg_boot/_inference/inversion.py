"""A confidence set: the values that a bootstrap test does not reject."""

from dataclasses import dataclass, field
from functools import partial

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
from .._scores.absorption import biases
from .._scores.covariance import covariance as covariance_of
from .._scores.estimators import Fitter, fit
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
    _fitters: dict[float, Fitter] = field(default_factory=dict)

    def _with(self, theta: Array, value: float) -> Array:
        theta = theta.copy()
        theta[self.parameter] = value
        return theta

    @property
    def _is_shared(self) -> bool:
        """Whether its filter has other parameters, which can make room for it."""
        model = self.structure
        return (model.p if self.parameter < model.p else model.q) > 1

    @lazy
    def covariance(self) -> Array:
        """Of theta, from the information matrix."""
        scorer = Scorer(self.structure, self.full.theta)
        (vm,) = covariance_of(scorer, scorer.observe(self.y[:, None]), None)
        return vm[scorer.k :, scorer.k :]

    def _fixed(self, value: float) -> Array:
        return self._with(np.full(self.structure.size, np.nan), value)

    def _restricted(self, value: float, estimator: str = "qml") -> Fit:
        """The fit with the parameter at this value.

        Parameters that share a filter trade off along a ridge, which leads far out of
        the usual grid of starts. So the search also starts from the ridge.
        """
        if value not in self._fitters:
            near, ridge = None, self.covariance[self.parameter]
            if self._is_shared and np.isfinite(ridge).all():
                gap = value - self.full.theta[self.parameter]
                near = self.full.theta + gap * ridge / ridge[self.parameter]
            self._fitters[value] = Fitter(
                self.structure, self.y, self._fixed(value), near=near
            )
        return self._fitters[value](estimator)

    def p_value(self, value: float) -> float:
        """NaN if the other parameters cannot be estimated at this value."""
        if value not in self.curve:
            self.curve[value] = self._test(value)
            self.progress.advance(1)
        return self.curve[value]

    def _test(self, value: float) -> float:
        model, form = self.structure, self.form
        others = [j for j in range(model.size) if j != self.parameter]
        hypothesis = Hypothesis(model, self._fixed(value), [self.parameter], others)
        theta, beta = self._with(self.full.theta, value), self.full.beta
        null = self._restricted(value, form.estimator) if others else None
        if null is not None and not null.converged:
            return np.nan
        if null is not None and self._is_shared:
            # With the others at their unrestricted estimates, the filter would be much
            # stronger or weaker than the data's, or not even stable.
            theta, beta = null.theta, null.beta
        observed = statistic = ScoreStatistic(hypothesis, form, theta)
        if null is not None and not self._is_shared:
            observed = ScoreStatistic(hypothesis, form, null.theta)
        dgp = DGP(theta, model.design.x @ beta, self.full.residuals)
        try:
            z = observed.observe(observed_at(model, observed.typical, self.y))[0]
            experiment = Experiment(
                statistic.null_model(),
                dgp,
                self.settings.draws(model.layout, form.resampling),
                {"z": partial(statistic, observed=z, count=self.settings.B)},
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
        last = self._with(self.full.theta, outside)
        if self._is_shared or self.structure.stable(last[None])[0]:
            return outside, side * np.inf
        ends = (self._with(self.full.theta, value) for value in (inside, outside))
        inside = self.structure.pull_in(*ends)[self.parameter]
        room = abs(inside - self.full.theta[self.parameter])
        return inside - side * min(EDGE_MARGIN * scale, room / 2), round(
            inside / scale, 5
        ) * scale

    def standard_error(self) -> float:
        """From the information matrix: enough to space the grid."""
        error = np.sqrt(self.covariance[self.parameter, self.parameter])
        return float(np.fmin(error, self.structure.scale[self.parameter] / 2))

    @lazy
    def _peak(self) -> float:
        return fit(self.structure, self.y).loglik

    @lazy
    def is_biased(self) -> bool:
        """Whether dummies bias the likelihood, which then has no say on any value."""
        return bool(biases(self.structure, self.y).at_fault)

    def _is_dismissed(self, value: float) -> bool:
        """Whether the likelihood is decisively against it, or has no stable point."""
        if self.is_biased:
            return False
        loglik = log_likelihood(self.structure, self._restricted(value))
        return not 2 * (self._peak - loglik) <= _DECISIVE

    def accepts(self, value: float, alpha: float) -> bool:
        """Whether the test leaves it in the set."""
        is_estimate = value == self.full.theta[self.parameter]
        if self._is_shared and not is_estimate and self._is_dismissed(value):
            return False
        return not self.p_value(float(value)) <= alpha + 1e-12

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

        def worth_testing(value: float) -> bool:
            """On a large map a distant value costs much, and can only be dismissed."""
            is_near = abs(value - centre) <= steps[-1] * (1 + 1e-9)
            if is_near or self.structure.units <= sizes.LARGE_UNITS:
                return True
            return not self._is_dismissed(value)

        inside = [worth_testing(value) and self.accepts(value, alpha) for value in grid]
        runs = np.cumsum(np.diff(inside, prepend=inside[0]))
        for j in np.flatnonzero(
            np.array(inside) & (runs != runs[np.searchsorted(grid, centre)])
        ):
            if self._is_dismissed(grid[j]):
                inside[j] = False
                self.dismissed.append(float(grid[j]))
        ends = [low_end] if inside[0] else []
        for j in np.flatnonzero(np.diff(inside)):
            left, right = grid[j], grid[j + 1]
            while right - left > 2 * _RESOLUTION * error:
                middle = (left + right) / 2
                left, right = (
                    (middle, right)
                    if self.accepts(middle, alpha) == inside[j]
                    else (left, middle)
                )
            ends.append((left + right) / 2)
        ends += [high_end] if inside[-1] else []
        pieces = [
            (float(a), float(b)) for a, b in zip(ends[::2], ends[1::2], strict=True)
        ]
        return pieces, not (inside[0] or inside[-1])
