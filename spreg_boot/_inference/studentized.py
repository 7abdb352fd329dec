"""From some quantities' t ratios to their intervals and p-values."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from .._bootstrap import pvalues
from .._types import Array
from . import fieller


class Studentized(NamedTuple):
    """Some quantities: their estimates, the standard errors that studentize them, their
    corrected values, their draws from the estimates, and the draws' t ratios.

    With ``multiplier_moments`` the t ratios are Fieller's. ``spread`` has the standard
    errors to report, if they are not the draws' standard deviations. ``inverted`` takes
    the place of the t ratios: it has the (2, q) ends at each level, and the p-values.
    """

    estimate: Array
    error: Array
    corrected: Array
    draws: Array
    ratios: Array
    multiplier_moments: Array | None = None
    spread: Array | None = None
    inverted: tuple[dict[float, Array], Array] | None = None


def with_steady_errors(impacts: Studentized, is_fitted: Array) -> Studentized:
    """An impact through a lag has no variance, since it has no bound near a pole.

    A few draws would decide its standard deviation. So its standard error is half the
    range of the draws' middle 68%, which is the same thing for a normal law. A draw
    that ``is_fitted`` and has no impact lies past the pole, and counts as the far tail.

    It is infinite if Fieller's 95% interval under the normal law has no bound. Whether
    the bootstrap's own interval has one may depend on the seed.
    """
    if impacts.multiplier_moments is None:
        return impacts
    draws = impacts.draws[is_fitted]
    if len(draws) < 2 or not impacts.multiplier_moments.any():
        return impacts
    is_past = np.isnan(draws) & (impacts.error > 0)
    draws = np.where(is_past, np.copysign(np.inf, impacts.estimate), draws)
    with np.errstate(invalid="ignore"):
        lower, upper = np.quantile(draws, special.ndtr([-1, 1]), axis=0)
        spread = np.nan_to_num((upper - lower) / 2, nan=np.inf, posinf=np.inf)
    spread[impacts.multiplier_moments[:, 1] * special.ndtri(0.975) ** 2 >= 1] = np.inf
    return impacts._replace(spread=np.where(impacts.error > 0, spread, 0))


def _row(parts: Studentized, j: int, level: float) -> tuple[Any, ...]:
    """An impact through a lag has no mean, since it has no bound near the edge.

    So it is corrected to the value at which its t ratio is the draws' median, which is
    the middle of every interval. That also serves wherever the mean's correction would
    leave the interval.
    """
    estimate, error, corrected = parts.estimate[j], parts.error[j], parts.corrected[j]
    draws, ratios = parts.draws[:, j], parts.ratios[:, j]
    moments = np.zeros(2)
    if parts.multiplier_moments is not None:
        moments = parts.multiplier_moments[j]
    deviation = np.nanstd(draws, ddof=1) if np.isfinite(draws).sum() > 1 else np.nan
    if parts.spread is not None:
        deviation = parts.spread[j]
    lower, upper, p = estimate, estimate, np.nan
    if parts.inverted is not None:
        ends, every_p = parts.inverted
        (lower, upper), p = ends[level][:, j], every_p[j]
    elif error > 0:  # an impact that the model holds at zero has none
        critical = np.array(pvalues.critical(ratios, "two-sided", 1 - level))
        upper, lower = estimate - fieller.gap(critical, error, moments)
        observed = float(fieller.ratio(estimate, error, moments))
        p = pvalues.bootstrap(observed, ratios, "two-sided")[0]
        if not np.isnan(p) and (moments.any() or not lower <= corrected <= upper):
            median = np.nanmedian(ratios, keepdims=True)
            corrected = estimate - fieller.gap(median, error, moments)[0]
    if np.isinf([lower, upper]).any() and moments.any():
        if parts.spread is None:
            deviation = np.inf
        if lower == upper:  # even a value without bound is too near to zero
            lower, upper = sorted([lower, estimate])
    return estimate, estimate - corrected, corrected, deviation, lower, upper, p


def table_of(parts: Studentized, level: float) -> pd.DataFrame:
    rows = [_row(parts, j, level) for j in range(len(parts.estimate))]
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


def with_coherent_ends(table: pd.DataFrame, impacts: Studentized) -> pd.DataFrame:
    """The indirect impact's far end is the total's, less some plausible direct impact.

    Under the normal law that always holds. But close to having no bound, Fieller's end
    moves without limit with its critical value, and each impact has its own.
    """
    if impacts.multiplier_moments is None or impacts.inverted is not None:
        return table
    ends = table[["lower", "upper"]].to_numpy(copy=True).reshape(-1, 3, 2)
    estimates = impacts.estimate[2::3]
    for j in np.flatnonzero(impacts.multiplier_moments[2::3, 1] > 0):
        (direct, indirect, total), far = ends[j], int(estimates[j] > 0)
        if np.isfinite(direct).all():
            end = np.clip(indirect[far], *(total[far] - direct[::-1]))
            # An end that crossed zero would contradict the p-value.
            indirect[far] = end if end * indirect[far] > 0 else indirect[far]
    return table.assign(lower=ends[..., 0].ravel(), upper=ends[..., 1].ravel())
