"""The t ratios of coefficients and impacts, once they have passed the safeguards.

After least squares or an error model, each is a linear combination ``R b``. Arrays have
B draws, k coefficients and r combinations.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._models.impacts import IMPACT_KINDS, Impacts, Variables
from .._scores.unit_leverage import FEW
from .._types import Array
from . import sandwiches
from .influence import (
    effective_clusters,
    has_dominant_row,
    influence_of,
    influence_of_rows,
)
from .refitting import Findings, standard_errors
from .safeguards import (
    LEAST,
    fewest_clusters,
    guarded,
    no_safeguards,
    spherical_t,
)
from .studentized import Studentized
from .task import Task


def _studentized(found: Findings, R: Array) -> tuple[Studentized, Array]:
    """Each combination on its own, and the effective clusters of each."""
    safeguards = found.facts["safeguards"]
    covariance, deviations, covariances = found.wald
    estimate, gaps = R @ found.coefficients.estimate, deviations @ R.T
    draws, variance = estimate + gaps, ((R @ covariance) * R).sum(axis=1)
    variances = sandwiches.variances(covariances, R)
    counts, ways = fewest_clusters(safeguards, R)
    variance[counts < LEAST] = draws[:, counts < LEAST] = np.nan
    is_guarded = (counts < FEW) | bool(safeguards["floors"])
    for j in np.flatnonzero(is_guarded & (variance > 0)):
        errors, noise, added = guarded(
            safeguards, R[[j]], variance[[j], None], len(gaps), counts[j], ways[j]
        )
        if errors is not None:
            gaps[:, j], variances[:, j] = errors[:, 0], variance[j]
        gaps[:, j] += noise[:, 0]
        draws[:, j] += noise[:, 0]
        variance[j] += added.item()
        variances[:, j] += added.item()
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.where(counts < LEAST, np.nan, gaps / np.sqrt(np.abs(variances)))
    corrected = R @ found.coefficients.corrected
    error = np.sqrt(np.abs(variance))
    return Studentized(estimate, error, corrected, draws, ratios), counts


def linear_findings(
    estimates: Array,
    wald: tuple[Array, Array, Any],
    residuals: Array,
    irregular: int = 0,
) -> Findings:
    """With no bias, bounds or impacts, and no t ratios until ``restudentized``."""
    none, bounds = np.empty(0), np.tile([-np.inf, np.inf], (len(estimates), 1))
    own = Studentized(estimates, standard_errors(wald[0]), estimates, none, none)
    return Findings(own, wald, None, bounds, residuals, facts={"irregular": irregular})


def restudentized(found: Findings, impacts: Impacts | None) -> Findings:
    """With its coefficients and impacts made from its ``wald`` and its safeguards.

    The model has no lag of y. ``facts`` gains each coefficient's effective clusters.
    """
    k = len(found.coefficients.estimate)
    R = np.eye(k)
    if impacts is not None:
        each = impacts(R, None, np.empty(0)).values
        R = np.vstack([R, each.reshape(k, len(IMPACT_KINDS) * each.shape[1]).T])
    # Most impacts are a coefficient, or zero.
    keys = {row.tobytes(): j for j, row in enumerate(R + 0.0)}
    distinct, places = np.unique(
        [keys[row.tobytes()] for row in R + 0.0], return_inverse=True
    )
    parts, counts = _studentized(found, R[distinct])
    own, effects = (
        parts._replace(
            **{name: getattr(parts, name)[..., chosen] for name in parts._fields[:5]}
        )
        for chosen in (places[:k], places[k:])
    )
    return replace(
        found,
        coefficients=own,
        effects=None if impacts is None else effects,
        facts=found.facts | {"effective_clusters": counts[places[:k]]},
    )


def _held(parts: Studentized, counts: Array, growth: Array, seed: int) -> Studentized:
    """Each quantity has a count of units, and its jackknife's error over its own."""
    blank = np.where(counts < LEAST, np.nan, 0)
    parts = parts._replace(error=parts.error + blank, draws=parts.draws + blank)
    if parts.inverted is not None:  # whose scores pool the variances of few units
        ends = {level: own + blank for level, own in parts.inverted[0].items()}
        return parts._replace(inverted=(ends, parts.inverted[1] + blank))
    parts = parts._replace(ratios=parts.ratios + blank)
    if not (is_few := (counts >= LEAST) & (counts < FEW)).any():
        return parts
    for j in np.flatnonzero(is_few):
        law = spherical_t((len(parts.ratios), 1), counts[j] - 1, [seed, 2])
        parts.ratios[:, j] = growth[j] * law[:, 0]
    if (moments := parts.multiplier_moments) is not None:
        # The slope's long tails are not the multiplier's, and must not open an end.
        longer = growth * special.stdtrit(counts - 1, 0.975) / special.ndtri(0.975)
        moments = moments / np.where(is_few, longer, 1)[:, None] ** 2
    # Signs give too little spread too, and the table's standard error is theirs.
    spread = pd.DataFrame(parts.draws).std() if parts.spread is None else parts.spread
    spread = np.where(is_few, np.maximum(spread, growth * parts.error), spread)
    return parts._replace(multiplier_moments=moments, spread=spread)


def _mean_slopes(variables: Variables, size: int) -> Iterator[Array]:
    """Each variable's, as a combination of the coefficients for each power of W."""
    means = variables.profiles.mean(axis=0)
    for terms in variables.terms:
        places, powers, profiles = np.transpose(terms)
        rows = np.zeros((powers.max() + 1, size))
        np.add.at(rows, (powers, places), means[profiles])
        yield rows


def held_to_units(found: Findings, task: Task, long: Impacts | None = None) -> Findings:
    """The first safeguard alone, for wild draws of a model that is not least squares.

    An impact is not linear in the coefficients. It is treated as its variable's mean
    slope, or that of a WX term if fewer units carry it. So is a dynamic ``long`` run.
    """
    if not task.is_wild:
        return found
    design, layout = task.problem.second_stage, task.problem.layout
    own, e, seed = found.coefficients, found.innovations, task.settings.seed
    is_dominated = layout.supports("one map") and has_dominant_row(design, layout)
    more = len(own.estimate) - design.k
    if not layout.supports("one map"):
        influence: Any = influence_of(design, e, layout.unit_of_rows, more)
    elif not (influence := influence_of_rows(design, e, more, is_needed=is_dominated)):
        return found
    eye = np.eye(len(own.estimate))
    counts = effective_clusters(influence, eye)

    def growth_of(row: Array) -> float:
        used = np.flatnonzero(row)
        block, weights = np.ix_(used, used), row[used]
        usual = found.wald[0][block] if used[1:].size else own.error[used, None] ** 2
        both = (weights @ v @ weights for v in (influence["jackknife"][block], usual))
        return float(np.fmax(np.sqrt(np.abs(np.divide(*both))), 1)) if used.size else 1

    def held(parts: Studentized, R: Array) -> Studentized:
        growth = np.array([growth_of(row) for row in R])
        if is_dominated:
            parts = parts._replace(ratios=parts.ratios * growth)
        return _held(parts, effective_clusters(influence, R), growth, seed)

    def of_impacts(parts: Studentized | None, impacts: Impacts | None) -> Any:
        if impacts is None or parts is None or not impacts.variables.names:
            return parts
        each = _mean_slopes(impacts.variables, len(eye))
        R = [rows[effective_clusters(influence, rows).argmin()] for rows in each]
        return held(parts, np.repeat(R, len(IMPACT_KINDS), axis=0))

    safeguards = no_safeguards(seed) | {"influences": [influence]}
    noted = counts if own.inverted is None else np.where(counts < LEAST, counts, np.inf)
    return replace(
        found,
        coefficients=held(own, eye),
        effects=of_impacts(found.effects, task.impacts),
        long_run=of_impacts(found.long_run, long),
        facts=found.facts | {"safeguards": safeguards, "effective_clusters": noted},
    )
