"""What becomes of a bootstrap's intervals if the estimates themselves are in doubt.

If other estimates may be the right ones, each interval reaches those too. If nothing
bounds the error, there is no interval. Arrays have m rivals and q quantities.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._models.impacts import Impacts
from .._types import Array
from . import fieller
from .refitting import Findings
from .studentized import Studentized


def _reaching(parts: Studentized, rivals: Array) -> Studentized:
    """Each end moves out by the gap to the farthest of the (m, q) rivals on its side.

    The standard errors grow as the 95% interval's longer side does.
    """
    gaps, error, moments = (
        parts.estimate - rivals,
        parts.error,
        parts.multiplier_moments,
    )
    own = np.zeros(2) if moments is None else moments
    shifts, ratios = np.nan_to_num(fieller.ratio(gaps, error, own)), parts.ratios
    for side in (1, -1):
        middle = pd.DataFrame(side * parts.ratios).quantile(0.5, interpolation="higher")
        is_beyond = side * parts.ratios > middle.to_numpy()
        ratios = ratios + side * is_beyond * (side * shifts).max(axis=0, initial=0)
    more = np.nan_to_num(np.abs(gaps).max(axis=0)) / special.ndtri(0.975)
    growth = 1 + more / np.where(error > 0, error, np.inf)
    spread = pd.DataFrame(parts.draws).std() if parts.spread is None else parts.spread
    return parts._replace(
        error=growth * error,
        ratios=ratios / growth,
        multiplier_moments=None if moments is None else moments * growth[:, None] ** 2,
        spread=growth * np.asarray(spread),
    )


def reaching(found: Findings, impacts: Impacts | None, rivals: Array) -> Findings:
    """For the (m, size) coefficients of the rivals. Wald tests count gaps as noise."""
    own, effects, facts = found.coefficients, found.effects, dict(found.facts)
    rivals = np.where(np.isnan(rivals), own.estimate, rivals)
    if impacts is not None and effects is not None:
        if impacts.lag.stable(rivals[:, impacts.lags]).all():
            values = impacts(rivals, None, own.estimate[impacts.lags]).values
            effects = _reaching(effects, values.reshape(len(rivals), -1))
        else:
            effects = _bare(effects, True)
    added = (rivals - own.estimate).T @ (rivals - own.estimate)
    if safeguards := facts.get("safeguards"):
        floors = [(floor + added, df) for floor, df in safeguards["floors"]]
        facts["safeguards"] = safeguards | {"floors": floors}
    return replace(
        found,
        coefficients=_reaching(own, rivals),
        effects=effects,
        wald=(found.wald[0] + added, *found.wald[1:]),
        facts=facts,
    )


def _bare(own: Studentized, is_void: Any) -> Studentized:
    names = "error", "corrected", "ratios"
    blank = {name: np.where(is_void, np.nan, getattr(own, name)) for name in names}
    return own._replace(**blank, inverted=None)


def withheld(
    found: Findings, places: Sequence[int] | None = None, lags: Sequence[int] = ()
) -> Findings:
    """With the estimates alone for these coefficients, or for all.

    The impacts go too if one of the ``lags`` does.
    """
    every = range(len(found.coefficients.estimate))
    is_void = np.isin(every, every if places is None else places)
    is_lost = places is None or is_void[list(lags)].any()
    return replace(
        found,
        coefficients=_bare(found.coefficients, is_void),
        effects=found.effects and _bare(found.effects, is_lost),
        long_run=found.long_run and _bare(found.long_run, is_lost),
        wald=(np.where(is_void, np.nan, found.wald[0]), *found.wald[1:]),
        facts={key: own for key, own in found.facts.items() if key != "score_set"},
    )
