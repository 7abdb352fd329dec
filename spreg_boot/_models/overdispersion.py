"""Refit a generalized linear model, with noise in each cell's index.

Under overdispersion a few large units decide a Poisson fit. Its error is then a smooth
map, which makes independent residuals look correlated. So the working residual of a
cell with the precision d gets the variance ``phi / d + alpha``, and the variance and
the mean are fitted in turn, as in Williams (1982) and Breslow (1984). The variance's
fit is by the normal likelihood (Carroll and Ruppert 1988, chapter 3).

A cell is a unit in a period. Arrays have n rows, or c cells.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._types import Array
from .glm import POISSON, Glm, advanced, scoring_step

# The variance is fitted anew in the first steps alone, so that the mean must settle.
_VARIANCE_STEPS, _MOST_STEPS = 8, 60
# The last step, in standard errors.
_TOLERANCE = 1e-3


class Refit(NamedTuple):
    glm: Glm  # at the new index
    shift: Array  # (k,): of the coefficients
    residuals: Array  # (n,): orthogonal to the regressors and the effects
    precisions: Array  # (n,)
    alpha: float


def _least_phi(glm: Glm, cells: Array) -> float:
    """The size of one event, if some cells have none.

    A total that is either zero or at least q has a variance of at least q times its
    mean, where that mean is small. Without this bound phi often ends at zero for rare
    counts, since in most samples no small unit has an event.
    """
    least = 0.0
    for end in filter(np.isfinite, (glm.law.low, glm.law.high)):
        totals = np.bincount(cells, glm.weights * np.abs(glm.y - end))
        if not totals.all():
            least = max(least, totals[totals > 0].min())
    return least


def fit_variance(
    squares: Array, precisions: Array, least: float
) -> tuple[float, float]:
    """phi and ``alpha / phi``, from the cells' squared residuals.

    The grid runs from a ratio that matters to no cell to one that rules in all.
    """

    def profile(ratio: float) -> tuple[float, float]:
        shapes = 1 / precisions + ratio
        moment = float(np.mean(squares / shapes))
        phi = max(moment, least, float(np.finfo(float).tiny))
        return np.log(shapes).mean() + np.log(phi) + moment / phi, phi

    grid = np.arange(-np.log(100 * precisions.max()), np.log(100 / precisions.min()))
    losses = np.array([profile(ratio)[0] for ratio in np.exp(grid)])
    best = int(losses.argmin())
    # Where the precisions are equal, all ratios fit alike but for rounding.
    if not best or profile(0.0)[0] <= losses[best] + 1e-10:
        return profile(0.0)[1], 0.0
    place = grid[best]
    if best < len(grid) - 1:  # the lowest point of the parabola through three
        before, own, after = losses[best - 1 : best + 2]
        place += (before - after) / (2 * (before - 2 * own + after))
    return profile(np.exp(place))[1], float(np.exp(place))


def _precisions(cells: Array, ratio: float, glm: Glm) -> Array:
    """Each row keeps its share of its cell's."""
    return glm.precisions / (1 + ratio * np.bincount(cells, glm.precisions))[cells]


def has_dispersion(glm: Glm, cells: Array) -> bool:
    """The mean of a single binary outcome fixes its variance."""
    is_binary = np.isfinite(glm.law.high) and glm.at_ends.all()
    return not (is_binary and cells.max() + 1 == len(cells))


def refit(glm: Glm, x: Array, effects: Sequence[Array], cells: Array) -> Refit:
    """``cells`` numbers each row's from zero, with no gaps.

    Outcomes that can be zero start from Poisson's variance, whichever the user chose.
    With alpha it spans the negative binomial's, and comes close to Tweedie's.
    """
    if glm.law.low == 0 and glm.law.high == np.inf:
        glm = replace(glm, law=POISSON)
    least, start, phi, ratio = _least_phi(glm, cells), glm.index, 1.0, 0.0
    fitted = _VARIANCE_STEPS * has_dispersion(glm, cells)
    for count in range(_MOST_STEPS + 1):
        if count < fitted:
            sums = np.bincount(cells, glm.precisions)
            means = np.bincount(cells, glm.precisions * glm.residuals) / sums
            phi, ratio = fit_variance(means**2, sums, least)
        precisions_at = partial(_precisions, cells, ratio)
        precisions = precisions_at(glm)
        step = scoring_step(glm.residuals, precisions, x, effects)
        if step.is_within(_TOLERANCE) or count == _MOST_STEPS:
            break
        glm = advanced(glm, step, precisions_at)
    glm, residuals = glm.moved(step.change), glm.residuals - step.change
    shift = scoring_step(glm.index - start, precisions, x, effects).coefficients
    return Refit(glm, shift, residuals, precisions, phi * ratio)
