"""Intervals and p-values that invert ``score_test``, with the rest profiled out.

A value of a quantity is judged by the least statistic among the coefficients that give
it, less the least of all, against the chi-square law. An interval is thus the range of
the quantity over one set of coefficients, and every interval and test agrees with every
other. The quantities are linear in beta given theta, so only theta is searched.

The sets are bent, and may have corners or two parts, which defeats Newton's method. So
the search is an evolution strategy: each goal proposes new thetas around its best ones,
and all goals judge every theta. Its random numbers are fixed.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from .._linalg.newton import solve_each
from .._progress import checkpoint
from .._types import Array
from .score_test import ScoreTest, Tested

# These set the search's precision: half of the ends lie within 1% of an interval's
# length from those of a search that is many times as long.
_FIRST, _PROPOSALS, _PARENTS, _GENERATIONS = 300, 12, 16, 18
# No search can meet a value of theta exactly. So theta may miss it by an error of this
# share of its ``spread``, which lengthens an interval by at most half a percent.
_BLUR = 0.1
# A theta is at an edge if it has gone this share of the way there from the estimates.
ALMOST = 0.98

# From some tested thetas to the (s, q) values of some quantities and their standard
# errors given theta. NaN marks a theta at which a quantity has no bound.
Quantities = Callable[[Tested], tuple[Array, Array]]


class NoScoreSetError(ValueError):
    """Too few thetas can be tested."""


class Inverted(NamedTuple):
    ends: Array  # (levels, 2, q): the lower ends, and the upper ones
    is_cut: Array  # as ``ends``: which lie at the edge of the region that is searched
    p: Array  # (q,), of a zero
    extremes: Array  # the thetas that attain the ends
    kept: Array  # all thetas that bear on an end or a p-value


def _starts(test: ScoreTest, rng: np.random.Generator) -> Array:
    """Thetas near and far from the estimates, and from their mirror image.

    If the regressors explain nothing, a lag and an error term can change places. That
    keeps tau, and ``eta + tau rho``.
    """
    theta, terms = test.estimates[test.k :], test.equations.memory.terms
    centres = [theta]
    if "rho" in terms and len(theta) > len(terms):
        scale, mirror = test.equations.scale, theta.copy()
        mirror[-2:] = (theta / scale)[:-3:-1] * scale[-2:]
        if "eta" in terms:
            mirror[1] += theta[0] * (theta[-2] - mirror[-2])
        centres.append(mirror)
    # The symmetric root, unlike the eigenvectors, has no sign for rounding to flip.
    squares, vectors = np.linalg.eigh(test.spread)
    root = vectors * np.sqrt(np.abs(squares)) @ vectors.T
    steps = rng.normal(size=(_FIRST, len(theta))) @ root
    steps *= np.geomspace(0.3, 6, _FIRST)[:, None]
    return np.vstack([*centres, np.resize(centres, steps.shape) + steps])


def _search(
    test: ScoreTest,
    measure: Callable[[Tested], tuple[Array, ...]],
    merits: Callable[..., Array],
    known: Array | None = None,
) -> list[Array]:
    """Every tested theta's statistic, coefficients and measures.

    ``merits`` takes the statistics less their least, and the measures, to (s, goals)
    values that are to be made large. A goal with no finite best is left alone.
    """
    rng = np.random.default_rng(0)

    def tested(theta: Array) -> list[Array]:
        found = test(theta)
        return [found.statistic, found.coefficients, *measure(found)]

    starts = _starts(test, rng)
    every = tested(starts if known is None else np.vstack([starts, known]))
    if len(every[0]) <= _PARENTS:
        advice = " Shocks that all units share do that, and need effects='both'."
        raise NoScoreSetError(
            "The adjusted scores have no covariance near the estimates, so the model "
            "is far from the data and has no standard errors or intervals."
            + advice
            * (not test.equations.has_time_effects)
        )
    for _ in range(_GENERATIONS):
        checkpoint()
        statistic, theta = every[0], every[1][:, test.k :]
        excess = statistic - statistic.min()
        goals = np.column_stack([-excess, merits(excess, *every[2:])]).T
        goals = goals[np.isfinite(goals.max(axis=1))]
        # Goals that have the same best theta share their proposals.
        best, places = np.unique(goals.argmax(axis=1), return_index=True)
        # A partition's order depends on the processor, and the ends would follow it.
        parents = np.argsort(-goals[places], axis=1, kind="stable")[:, :_PARENTS]
        gaps = theta[best, None] - theta[parents]
        # Steps have the parents' spread, and lead on from their mean past the best.
        mixes = rng.normal(_PARENTS**-0.5, size=(len(best), _PROPOSALS, _PARENTS))
        mixes *= np.geomspace(0.6, 2.4, _PROPOSALS)[:, None] / np.sqrt(_PARENTS)
        proposals = (theta[best, None] + mixes @ gaps).reshape(-1, theta.shape[1])
        every = [*map(np.concatenate, zip(every, tested(proposals), strict=True))]
    return every


def _blurred(test: ScoreTest, found: Tested) -> Array:
    return found.covariance + np.pad(_BLUR**2 * test.spread, (test.k, 0))


def combinations(test: ScoreTest, R: Array) -> Quantities:
    """The quantities ``R b``."""

    def quantities(found: Tested) -> tuple[Array, Array]:
        variances = (R @ _blurred(test, found) * R).sum(axis=2)
        return found.coefficients @ R.T, np.sqrt(np.abs(variances))

    return quantities


def _reaches(critical: Array, excess: Array, values: Array, errors: Array) -> Array:
    """Minus the lower end and the upper end that each theta gives, (s, levels, 2, q).

    A theta outside the set gives none, and one without a value gives NaN.
    """
    room = (critical - excess[:, None])[:, :, None, None]
    signed = np.stack([-values, values], axis=1)[:, None]
    reaches = signed + errors[:, None, None] * np.sqrt(np.abs(room))
    return np.where(room >= 0, reaches, -np.inf)


def _against_zero(
    estimates: Array, excess: Array, values: Array, errors: Array
) -> Array:
    """Each theta's statistic for a value of zero or beyond, seen from the estimates."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.maximum(np.sign(estimates) * values, 0) / errors
    return np.nan_to_num(excess[:, None] + ratios**2, nan=np.inf, posinf=np.inf)


def inverted(
    test: ScoreTest,
    quantities: Quantities,
    estimates: Array,
    levels: Sequence[float],
    least_p: float = 1.0,
    known: Array | None = None,
) -> Inverted:
    """The intervals, which always hold the quantities' ``estimates``, and the p-values.

    A p-value is not followed below ``least_p``. ``known`` has the thetas of an earlier
    search. Where the set has a theta at which a quantity has no bound, that quantity's
    interval is open away from zero.
    """
    critical = special.chdtri(1, 1 - np.asarray(levels))
    highest = special.chdtri(1, least_p)

    def merits(excess: Array, *measures: Array) -> Array:
        reaches = _reaches(critical, excess, *measures)
        # An end that is open needs no more search.
        is_open = np.isnan(reaches).any(axis=0) & (np.nanmax(reaches, axis=0) > 0)
        reaches = np.where(is_open | np.isnan(reaches), -np.inf, reaches)
        nulls = _against_zero(estimates, excess, *measures)
        nulls[:, nulls.min(axis=0) >= 4 * highest] = np.inf
        return np.hstack([reaches.reshape(len(excess), -1), -nulls])

    statistic, coefficients, *measures = _search(test, quantities, merits, known)
    excess, theta = statistic - statistic.min(), coefficients[:, test.k :]
    reaches = _reaches(critical, excess, *measures)
    ends = np.fmax(np.nanmax(reaches, axis=0), [-estimates, estimates])
    ends[np.isnan(reaches).any(axis=0) & (ends > 0)] = np.inf
    p = special.chdtrc(1, _against_zero(estimates, excess, *measures).min(axis=0))
    best, centre = np.nanargmax(reaches, axis=0), test.estimates[test.k :]
    beyond = centre + (theta[best.ravel()] - centre) / ALMOST
    return Inverted(
        ends * [[-1], [1]],
        ~test.admits(beyond).reshape(best.shape),
        np.maximum(p, least_p),
        theta[np.union1d(best, excess.argmin())],
        theta[excess <= max(highest, *critical)],
    )


def restricted(
    test: ScoreTest, R: Array, targets: Array, kept: Array, least_p: float
) -> float:
    """The statistic for ``R b = targets``, with a degree of freedom for each row.

    One coefficient is judged by the thetas that its interval ``kept``, as far as they
    reach, since a new search could find a few more and so contradict the interval.
    """

    def measure(found: Tested) -> tuple[Array]:
        gaps = found.coefficients @ R.T - targets
        if len(R) == 1:  # as in an interval, which has no holes
            gaps = np.maximum(np.sign(R @ test.estimates - targets) * gaps, 0)
        weighted = solve_each(R @ _blurred(test, found) @ R.T, gaps)
        return ((gaps * weighted).sum(axis=1),)

    def merits(excess: Array, distances: Array) -> Array:
        """Goals that heed the restrictions less lead the way to them."""
        return -excess[:, None] - distances[:, None] * np.geomspace(_BLUR**2, 1, 9)

    def least(statistic: Array, distances: Array) -> float:
        return float((statistic + distances).min() - statistic.min())

    highest = 0.0
    if np.count_nonzero(R) == 1:
        found, highest = test(kept), float(special.chdtri(1, least_p))
        if (value := least(found.statistic, *measure(found))) <= highest:
            return value
    statistic, _, distances = _search(test, measure, merits, kept)
    return max(least(statistic, distances), highest)


def errors_of(estimates: Array, ends: Array) -> Array:
    """The least standard errors whose 95% Wald intervals hold these (2, q) ones."""
    return np.abs(ends - estimates).max(axis=0) / special.ndtri(0.975)


def wide_covariance(test: ScoreTest) -> Array:
    """A covariance whose 95% Wald intervals hold the inverted ones.

    Its correlations are those of the set's extremes, as seen from the estimates.
    """
    estimates = test.estimates
    every = combinations(test, np.eye(len(estimates)))
    found = inverted(test, every, estimates, [0.95])
    extremes = test(found.extremes)
    gaps = extremes.coefficients - estimates
    moments = gaps.T @ gaps / len(gaps) + _blurred(test, extremes).mean(axis=0)
    factors = errors_of(estimates, found.ends[0]) / np.sqrt(moments.diagonal())
    return moments * np.outer(factors, factors)
