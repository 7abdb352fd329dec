"""From some quantities' t ratios to their intervals and p-values."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._bootstrap import pvalues
from .._types import Array
from . import fieller


class Studentized(NamedTuple):
    """Some quantities: their estimates, the standard errors that studentize them, their
    corrected values, their draws from the estimates, and the draws' t ratios.

    With ``multiplier_moments`` the t ratios are Fieller's.
    """

    estimate: Array
    error: Array
    corrected: Array
    draws: Array
    ratios: Array
    multiplier_moments: Array | None = None


def table_of(parts: Studentized, level: float) -> pd.DataFrame:
    rows = []
    multiplier_moments = (
        np.zeros((len(parts.error), 2))
        if parts.multiplier_moments is None
        else parts.multiplier_moments
    )
    for estimate, error, corrected, draws, ratios, moments in zip(
        *parts[:3], parts.draws.T, parts.ratios.T, multiplier_moments, strict=True
    ):
        gaps, p = np.zeros(2), np.nan
        if error > 0:  # an impact that the model holds at zero has none
            critical = pvalues.critical(ratios, "two-sided", 1 - level)
            gaps = fieller.gap(np.array(critical), error, moments)
            observed = float(fieller.ratio(estimate, error, moments))
            p = pvalues.bootstrap(observed, ratios, "two-sided")[0]
        deviation = np.nanstd(draws, ddof=1) if np.isfinite(draws).sum() > 1 else np.nan
        interval = estimate - gaps[::-1]
        rows.append(
            (estimate, estimate - corrected, corrected, deviation, *interval, p)
        )
    columns = [
        "estimate",
        "bias",
        "corrected",
        "std_err",
        "lower",
        "upper",
        "p_bootstrap",
    ]
    return pd.DataFrame(rows, columns=columns, dtype=float)
