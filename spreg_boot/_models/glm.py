"""A generalized linear model, and the weighted least-squares fit that it is locally.

With the mean mu, the link g and the variance function V, a row has the working residual
``(y - mu) g'(mu)`` and the precision ``w / (g'(mu)^2 V(mu))``. Weighted least squares
of the one with the other is a step of Fisher's scoring (McCullagh and Nelder 1989,
section 2.5). Arrays have n rows.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from .._lazy import lazy
from .._linalg.projection import Projection
from .._types import Array

Function = Callable[[Array], Array]
# A mean stays this far from an end of its range, so that no precision is zero.
_MARGIN = 1e-10
_MOST_HALVINGS = 60


class Link(NamedTuple):
    inverse: Function  # from the index to the mean
    derivative: Function  # of the index, at a mean


def _binomial(mu: Array) -> Array:
    return mu * (1 - mu)


LOG = Link(np.exp, np.reciprocal)
LOGIT = Link(special.expit, lambda mu: 1 / _binomial(mu))
PROBIT = Link(
    special.ndtr, lambda mu: np.sqrt(2 * np.pi) * np.exp(special.ndtri(mu) ** 2 / 2)
)


class Law(NamedTuple):
    """The outcome's variance at a mean, up to a factor, and the ends of its range."""

    variance: Function
    low: float = -np.inf
    high: float = np.inf


POISSON, BINOMIAL = Law(np.positive, 0.0), Law(_binomial, 0.0, 1.0)


@dataclass(frozen=True, eq=False, kw_only=True)
class Glm:
    """An outcome at one value of its index. With trials, ``y`` is a share."""

    y: Array
    index: Array  # with any offset and fixed effects
    link: Link
    law: Law
    offset: Array | float = 0.0  # with the logarithm of any exposure
    weights: Array | float = 1.0  # case weights, times any trials
    has_probit_tests: bool = False  # whether its package reports spreg's three
    bias: Array | None = None  # (k,): what many fixed effects give its coefficients

    @lazy
    def at_ends(self) -> Array:
        """The rows whose outcome no finite index fits, such as a count of zero."""
        return (self.y == self.law.low) | (self.y == self.law.high)

    @lazy
    def mean(self) -> Array:
        with np.errstate(all="ignore"):
            mean = self.link.inverse(self.index)
        if not self.at_ends.any():
            return mean
        low, high = self.law.low + _MARGIN * self.y.mean(), self.law.high - _MARGIN
        # A link that can cross an end, as the identity can, is left to show that.
        is_inside = (mean >= self.law.low) & (mean <= self.law.high)
        return np.where(is_inside, np.clip(mean, low, high), mean)

    @lazy
    def slopes(self) -> Array:
        """Of the index in the mean."""
        with np.errstate(all="ignore"):
            return self.link.derivative(self.mean)

    @lazy
    def residuals(self) -> Array:
        """On the scale of the index."""
        with np.errstate(all="ignore"):
            return (self.y - self.mean) * self.slopes

    @lazy
    def precisions(self) -> Array:
        with np.errstate(all="ignore"):
            return self.weights / (self.slopes**2 * self.law.variance(self.mean))

    @property
    def is_regular(self) -> bool:
        """Whether every row has a residual and a positive precision."""
        is_finite = np.isfinite(self.residuals + self.precisions)
        return bool((is_finite & (self.precisions > 0)).all())

    def moved(self, change: Array) -> "Glm":
        return replace(self, index=self.index + change)


class Step(NamedTuple):
    """Weighted least squares of the working residuals on the regressors and effects."""

    coefficients: Array  # (k,)
    change: Array  # (n,): its fitted values, by which the index would move
    gain: float  # their weighted sum of squares
    dispersion: float  # Pearson's, from what the step leaves

    def is_within(self, errors: float) -> bool:
        """Whether it moves no estimate by more than so many standard errors."""
        return self.gain <= errors**2 * self.dispersion


def scoring_step(
    residuals: Array, precisions: Array, x: Array, effects: Sequence[Array]
) -> Step:
    scales, spare = np.sqrt(precisions), len(x)
    target, columns = residuals * scales, x * scales[:, None]
    if effects:
        projection = Projection(effects, precisions)
        target, columns = projection.centre(target), projection.centre(columns)
        spare -= projection.rank
    lengths = np.linalg.norm(columns, axis=0)
    columns /= np.where(lengths > 0, lengths, 1)
    found, _, rank, _ = linalg.lstsq(columns, target, 1e-12, lapack_driver="gelsy")
    rest, spare = target - columns @ found, spare - rank
    change = residuals - rest / scales
    return Step(
        found / np.where(lengths > 0, lengths, 1),
        change,
        float(precisions @ change**2),
        float(rest @ rest) / max(spare, 1),
    )


def incidental_bias(glm: Glm, x: Array, effects: Sequence[Array]) -> Array:
    """The coefficients' bias, to the first order (Cordeiro and McCullagh 1991).

    A row adds its fitted index's variance, times the bend of the mean there. An effect
    gives the variance of its level's mean, as in Fernandez-Val and Weidner (2016).
    """
    d, step = glm.precisions, 1e-4
    projection = Projection(effects, d)
    basis = linalg.orth(projection.centre(x * projection.scales[:, None]))
    variances = np.einsum("ik,ik->i", basis, basis) / d
    variances += sum(1 / np.bincount(codes, d)[codes] for codes in effects)
    before, after = (glm.moved(np.asarray(own)).slopes for own in (-step, step))
    bends = np.log(before / after) / (2 * step)
    return scoring_step(-bends * variances / 2, d, x, effects).coefficients


def advanced(glm: Glm, step: Step, precisions_at: Callable[[Glm], Array]) -> Glm:
    """Take the step, halved while the score at its end points far back.

    That needs no likelihood, which a variance function alone does not give.
    """
    change, gain = step.change, step.gain
    for _ in range(_MOST_HALVINGS):
        trial = glm.moved(change)
        if trial.is_regular and (
            precisions_at(trial) * trial.residuals @ change >= -gain / 2
        ):
            return trial
        change, gain = change / 2, gain / 2
    return glm
