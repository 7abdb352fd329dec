"""The t ratios of coefficients and impacts, once they have passed the safeguards.

After least squares or an error model, each is a linear combination ``R b``. Arrays have
B draws, k coefficients and r combinations.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._models.impacts import IMPACT_KINDS, Impacts
from .._scores.unit_leverage import FEW
from .._types import Array
from . import sandwiches
from .influence import effective_clusters, influence_of, influence_of_rows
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


def held_to_units(found: Findings, task: Task, long: Impacts | None = None) -> Findings:
    """The first safeguard alone, for wild draws of a model that is not least squares.

    An impact is not linear in the coefficients, and is treated as that one of its
    slopes which the fewest units carry. A dynamic panel's ``long`` run is so too.
    """
    design, layout, e = task.problem.design, task.problem.layout, found.innovations
    own, seed = found.coefficients, task.settings.seed
    more = len(own.estimate) - design.k
    if not task.is_wild:
        return found
    if not layout.supports("one map"):
        influence: Any = influence_of(design, e, layout.unit_of_rows, more)
    elif not (influence := influence_of_rows(design, e, more)):
        return found
    counts = effective_clusters(influence, np.eye(len(own.estimate)))
    growth = np.fmax(standard_errors(influence["jackknife"]) / own.error, 1)

    def held(parts: Studentized, slopes: Array) -> Studentized:
        is_driven, ratios = counts[slopes] < LEAST, parts.ratios.copy()
        for j in np.flatnonzero((counts[slopes] < FEW) & ~is_driven):
            law = spherical_t((len(ratios), 1), counts[slopes[j]] - 1, [seed, 2])
            ratios[:, j] = growth[slopes[j]] * law[:, 0]
        error, draws, ratios = (
            np.where(is_driven, np.nan, one)
            for one in (parts.error, parts.draws, ratios)
        )
        # Signs give too little spread too, and the table's standard error is theirs.
        is_few = (counts[slopes] < FEW) & ~is_driven
        spread = pd.DataFrame(draws).std() if parts.spread is None else parts.spread
        spread = np.where(is_few, np.maximum(spread, growth[slopes] * error), spread)
        return parts._replace(
            error=error,
            draws=draws,
            ratios=ratios,
            spread=spread if is_few.any() else parts.spread,
        )

    def of_impacts(parts: Studentized | None, impacts: Impacts | None) -> Any:
        if impacts is None or parts is None:
            return parts
        slopes = [
            min((term[0] for term in terms), key=counts.__getitem__)
            for terms in impacts.variables.terms
        ]
        return held(parts, np.repeat(slopes, len(IMPACT_KINDS)).astype(int))

    safeguards = no_safeguards(seed) | {"influences": [influence]}
    return replace(
        found,
        coefficients=held(own, np.arange(len(counts))),
        effects=of_impacts(found.effects, task.impacts),
        long_run=of_impacts(found.long_run, long),
        facts=found.facts | {"safeguards": safeguards, "effective_clusters": counts},
    )
