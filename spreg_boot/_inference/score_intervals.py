"""Intervals and tests for a dynamic panel whose root is missing or barely determined.

No t ratio is near a pivot there, and draws from the estimates stand for another model
than the truth. So the intervals, p-values and Wald tests invert the adjusted scores,
and one round of draws gives the correction alone.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._adjusted import score_sets
from .._adjusted.horizons import Horizons
from .._adjusted.score_test import ScoreTest, Tested
from .._bootstrap import pvalues
from .._estimators.dynamic_fit import equations_of, horizons_of
from .._models.impacts import IMPACT_KINDS, Impacts
from .._types import Array
from .adjusted import adjusted_estimation
from .estimates import corrected_by, one_round
from .refitting import Findings, count_failures
from .studentized import Studentized
from .task import Task

# The levels between which ``conf_int`` interpolates.
_LEVELS = 0.1, 0.5, 0.8, 0.9, 0.99, 0.999

# From coefficients and their covariances to some quantities' values and errors.
Measure = Callable[[Array, Array | None], tuple[Array, Array]]


def _flat(
    impacts: Impacts, typical: Array, coefficients: Array, covariances: Array | None
) -> tuple[Array, Array]:
    """The (s, variables times kinds) impacts and their errors, or else NaN.

    A lag that is almost at a pole counts as on it. Its multiplier is some fifty times
    the ``typical`` one there, and is dear to tabulate.
    """
    width = len(IMPACT_KINDS) * len(impacts.variables.names)
    found = np.full((2, len(coefficients), width), np.nan)
    usable: Any = np.isfinite(coefficients).all(axis=1)
    lags = typical[impacts.lags]
    beyond = lags + (coefficients[usable][:, impacts.lags] - lags) / score_sets.ALMOST
    usable[usable] = impacts.lag.stable(beyond)
    if usable.any():
        own = None if covariances is None else covariances[usable]
        parts = impacts(coefficients[usable], own, lags)
        found[:, usable] = np.reshape(parts[:2], (2, usable.sum(), width))
    return found[0], found[1]


def _measures(horizons: Horizons, estimates: Array) -> list[Measure]:
    """The short run, and the long run if the estimates have one."""
    (extended,), _ = horizons.extended(estimates[None], None)

    def short(*at: Any) -> tuple[Array, Array]:
        return _flat(horizons.short, estimates, *at)

    def long(*at: Any) -> tuple[Array, Array]:
        return _flat(horizons.long, extended, *horizons.extended(*at))

    return [short, long] if horizons.settles(estimates[None])[0] else [short]


def _note_on_edges(test: ScoreTest, is_cut: Array, names: list[str]) -> list[str]:
    """``is_cut`` is (2, coefficients). The slopes' ends only follow theta's."""
    ends = [
        f"the {side} end of {name}"
        for name, own in zip(names[test.k :], is_cut.T[test.k :], strict=True)
        for side in np.array(["lower", "upper"])[own]
    ]
    note = (
        f"The edge of the search, and not the data, sets {', '.join(ends)}. It stops "
        f"at a persistence of {test.limit:.3g}, where 1 is a unit root, and just short "
        "of an unstable spatial filter."
    )
    return [note] if ends else []


def by_inverted_scores(task: Task) -> Findings:
    fitted, settings, level = task.fitted, task.settings, task.level
    estimation = adjusted_estimation(fitted, task.problem)
    (estimates,), size = estimation.data.coefficients, len(fitted.names)
    draws = one_round(estimation, estimates, settings, studentized=False)
    test = ScoreTest(equations_of(fitted), estimates)
    measures = _measures(horizons_of(fitted), estimates)
    coefficients = score_sets.combinations(test, np.eye(size))

    def quantities(found: Tested) -> tuple[Array, Array]:
        impacts = (one(found.coefficients, found.covariance) for one in measures)
        values, errors = zip(coefficients(found), *impacts, strict=True)
        return np.hstack(values), np.hstack(errors)

    points = np.vstack([estimates, corrected_by(estimation, draws)[0], draws.estimates])
    blocks = [points, *(one(points, None)[0] for one in measures)]
    values, levels = np.hstack(blocks), sorted({level, 0.95})
    least_p = pvalues.smallest(settings.B, "two-sided")
    inverted = score_sets.inverted(test, quantities, values[0], levels, least_p)
    ends = dict(zip(levels, inverted.ends, strict=True))
    errors = score_sets.errors_of(values[0], ends[0.95])
    corrected = np.clip(
        np.where(np.isnan(values[1]), values[0], values[1]), *ends[level]
    )
    p = np.where(errors > 0, inverted.p, np.nan)  # the model holds some impacts at zero

    def studentized(places: Array) -> Studentized:
        own_ends = {one: own[:, places] for one, own in ends.items()}
        return Studentized(
            values[0, places],
            errors[places],
            corrected[places],
            values[2:, places],
            np.empty((0, len(places))),
            spread=errors[places],
            inverted=(own_ends, p[places]),
        )

    cuts = np.cumsum([block.shape[1] for block in blocks[:-1]])
    own, short, *long = map(studentized, np.split(np.arange(len(p)), cuts))
    given = {one: both[:, :size] for one, both in ends.items()}
    found = Findings(
        own,
        (np.diag(own.error**2), np.empty((0, size)), np.empty((0, size, size))),
        short,
        np.tile([-np.inf, np.inf], (size, 1)),
        estimation.innovations,
        long_run=next(iter(long), None),
        facts={
            "irregular": 0,
            "score_set": (test.packed(), inverted.kept, given, 1 - least_p),
        },
    )
    is_cut = inverted.is_cut[levels.index(level), :, :size]
    found.notes += _note_on_edges(test, is_cut, fitted.names)
    count_failures(found, (draws,))
    return found


def score_test(stored: Any, R: Array, targets: Array, B: int) -> pd.Series:
    """What ``Inference.test`` gives. Both p-values are from the chi-square law."""
    test, least_p = ScoreTest.unpacked(stored[0]), pvalues.smallest(B, "two-sided")
    value = score_sets.restricted(test, R, targets, stored[1], least_p)
    p = special.chdtrc(len(R), value)
    found = {"statistic": value, "df": len(R), "p_asymptotic": p}
    return pd.Series(found | {"p_bootstrap": max(p, least_p)}, name="Score test")


def score_ends(stored: Any, level: float, names: list[str]) -> pd.DataFrame:
    """The coefficients' intervals at a level that was not searched for.

    Two searches differ a little, so one for each level would not give nested intervals.
    Every level is thus interpolated, in the normal quantile, from one search of fixed
    levels and from the intervals that the result already has.
    """
    parts, kept, given, highest = stored
    test = ScoreTest.unpacked(parts)
    every = score_sets.combinations(test, np.eye(len(names)))
    levels = sorted({*given, highest, *(one for one in _LEVELS if one < highest)})
    found = score_sets.inverted(test, every, test.estimates, levels, known=kept)
    outward = np.array([[-1], [1]])
    reaches = found.ends * outward
    for one, ends in given.items():
        place = levels.index(one)
        reaches[: place + 1] = np.minimum(reaches[: place + 1], ends * outward)
        reaches[place:] = np.maximum(reaches[place:], ends * outward)
    *nodes, at = special.ndtri((1 + np.array([*levels, level])) / 2)
    own = np.apply_along_axis(partial(np.interp, at, nodes), 0, reaches)
    return pd.DataFrame((own * outward).T, names, ["lower", "upper"])
