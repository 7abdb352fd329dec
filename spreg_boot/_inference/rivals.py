"""What becomes of a bootstrap's intervals if the estimates themselves are in doubt.

If other estimates may be the right ones, each interval reaches those too. If nothing
bounds the error, there is no interval. Arrays have m rivals at each of a levels.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._bootstrap.pvalues import ALPHA
from .._models.impacts import Impacts
from .._types import Array
from . import fieller
from .refitting import Findings
from .studentized import Studentized


def _reaching(parts: Studentized, rivals: Array, alphas: Array) -> Studentized:
    """Each end moves out by the gap to the farthest rival on its side.

    The standard errors grow as the 95% interval's longer side does.
    """
    gaps = parts.estimate - rivals
    error = parts.error
    moments = parts.multiplier_moments
    own = np.zeros(2) if moments is None else moments
    shifts, ratios = np.nan_to_num(fieller.ratio(gaps, error, own)), parts.ratios
    # A rival with no bound leaves none to whatever has an error at all.
    is_open = np.isnan(gaps).any(axis=1) & (error > 0)
    for side in (1, -1):
        draws = pd.DataFrame(side * parts.ratios)
        is_beyond = (draws > draws.quantile(0.5, interpolation="higher")).to_numpy()
        # Each draw is the end of the interval whose alpha is twice its own tail.
        tails = draws.rank(ascending=False) / (draws.count() + 1)
        rows = np.searchsorted(alphas, 2 * tails.to_numpy() + 1e-9) - 1
        more = np.where(is_open, np.inf, (side * shifts).max(axis=1, initial=0))
        ratios = ratios + side * np.where(
            is_beyond, np.take_along_axis(more, rows, axis=0), 0
        )
    usual = gaps[np.searchsorted(alphas, ALPHA + 1e-9) - 1]
    more = np.nan_to_num(np.abs(usual).max(axis=0)) / special.ndtri(0.975)
    growth = 1 + more / np.where(error > 0, error, np.inf)
    spread = pd.DataFrame(parts.draws).std() if parts.spread is None else parts.spread
    return parts._replace(
        error=growth * error,
        ratios=ratios / growth,
        multiplier_moments=None if moments is None else moments * growth[:, None] ** 2,
        spread=growth * np.asarray(spread),
    )


def reaching_by_level(
    found: Findings, impacts: Impacts | None, rivals: Array, alphas: Array
) -> Findings:
    """For (a, m, size) coefficients, with NaN for a rival that has no bound.

    Each set of m serves the intervals from its own alpha up to the next. The
    ``alphas`` rise from zero.
    """
    own, effects = found.coefficients, found.effects
    if impacts is not None and effects is not None:
        is_stable: Any = np.isfinite(rivals[..., impacts.lags]).all(axis=2)
        is_stable[is_stable] = impacts.lag.stable(rivals[is_stable][:, impacts.lags])
        if is_stable[np.searchsorted(alphas, ALPHA + 1e-9) - 1].all():
            values = np.full((*is_stable.shape, len(effects.estimate)), np.nan)
            at = impacts(rivals[is_stable], None, own.estimate[impacts.lags]).values
            values[is_stable] = at.reshape(len(at), -1)
            effects = _reaching(effects, values, alphas)
        else:
            effects = _bare(effects, True)
            note = "The impacts have no intervals, since the lag may be at a unit root."
            found = replace(found, notes=[*found.notes, note])
    return replace(found, coefficients=_reaching(own, rivals, alphas), effects=effects)


def reaching(found: Findings, impacts: Impacts | None, rivals: Array) -> Findings:
    """For the (m, size) coefficients of the rivals. Wald tests count gaps as noise."""
    estimate, facts = found.coefficients.estimate, dict(found.facts)
    rivals = np.where(np.isnan(rivals), estimate, rivals)
    added = (rivals - estimate).T @ (rivals - estimate)
    if safeguards := facts.get("safeguards"):
        floors = [(floor + added, df) for floor, df in safeguards["floors"]]
        facts["safeguards"] = safeguards | {"floors": floors}
    found = replace(found, wald=(found.wald[0] + added, *found.wald[1:]), facts=facts)
    return reaching_by_level(found, impacts, rivals[None], np.zeros(1))


def _bare(own: Studentized, is_void: Any) -> Studentized:
    names = "error", "corrected", "ratios"
    blank = {name: np.where(is_void, np.nan, getattr(own, name)) for name in names}
    return own._replace(**blank, inverted=None)


def withheld(found: Findings, places: Sequence[int] | None = None) -> Findings:
    """With the estimates alone for these error parameters, or for everything."""
    every = range(len(found.coefficients.estimate))
    is_void = np.isin(every, every if places is None else places)
    is_lost = places is None
    return replace(
        found,
        coefficients=_bare(found.coefficients, is_void),
        effects=found.effects and _bare(found.effects, is_lost),
        long_run=found.long_run and _bare(found.long_run, is_lost),
        wald=(np.where(is_void, np.nan, found.wald[0]), *found.wald[1:]),
        facts={key: own for key, own in found.facts.items() if key != "score_set"},
    )
