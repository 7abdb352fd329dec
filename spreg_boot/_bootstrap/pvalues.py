"""P-values and critical values that agree with each other.

A tail's p-value is ``(1 + count) / (B + 1)``, which is exact for a pivot (Davidson and
MacKinnon 2000). Draws are (B,), with NaN for those that failed.
"""

from math import floor, inf, nan, sqrt

import numpy as np
from scipy import special

from .._exceptions import BootstrapWarning, warn
from .._types import Array

ALTERNATIVES = ("two-sided", "greater", "less", "symmetric")
# The level at which reports mark decisions, since it is the one that readers expect.
ALPHA = 0.05
# A draw within this share of the observed value counts as equal to it. Rounding would
# otherwise break exact ties at random, and real gaps are far larger.
_TIE = 1e-9


def asymptotic(value: float, df: int, alternative: str) -> float:
    """From the normal law of z, or the chi-square law of a joint statistic."""
    if df > 1:
        return float(special.chdtrc(df, value))
    if alternative in ("greater", "less"):
        return float(special.ndtr(-value if alternative == "greater" else value))
    return float(2 * special.ndtr(-abs(value)))


def asymptotic_critical(df: int, alternative: str, alpha: float) -> tuple[float, float]:
    if df > 1:
        return -inf, float(special.chdtri(df, alpha))
    one_sided = alternative in ("greater", "less")
    z = -float(special.ndtri(alpha if one_sided else alpha / 2))
    return -inf if alternative == "greater" else -z, inf if alternative == "less" else z


def bootstrap(value: float, draws: Array, alternative: str) -> tuple[float, float]:
    """(1 + count) / (B + 1) over the successful draws, and its Monte Carlo error."""
    draws = draws[~np.isnan(draws)]
    if not len(draws) or np.isnan(value):
        return nan, nan
    if alternative == "symmetric":
        value, draws = abs(value), np.abs(draws)
    slack = _TIE * max(1.0, abs(value))
    above = int(np.count_nonzero(draws >= value - slack))
    below = int(np.count_nonzero(draws <= value + slack))
    count = {"less": below, "two-sided": min(above, below)}.get(alternative, above)
    tail, sides = (1 + count) / (len(draws) + 1), 2 if alternative == "two-sided" else 1
    return min(1.0, sides * tail), sides * sqrt(tail * (1 - tail) / len(draws))


def critical(draws: Array, alternative: str, alpha: float) -> tuple[float, float]:
    """The order statistics strictly beyond which the p-value is at most alpha."""
    draws = draws[~np.isnan(draws)]
    if not len(draws):
        return nan, nan
    draws = np.sort(np.abs(draws) if alternative == "symmetric" else draws)
    tail = alpha / 2 if alternative == "two-sided" else alpha
    rank = floor(tail * (len(draws) + 1) + 1e-9)
    if rank == 0:
        return -inf, inf
    lower, upper = float(draws[rank - 1]), float(draws[-rank])
    if alternative == "symmetric":
        return -upper, upper
    return (
        -inf if alternative == "greater" else lower,
        inf if alternative == "less" else upper,
    )


def smallest(count: int, alternative: str) -> float:
    """The least p-value that this many draws can give."""
    return (2 if alternative == "two-sided" else 1) / (count + 1)


def warn_if_too_few(count: int, alpha: float, alternative: str) -> str:
    """Warn, and return the message, if no p-value from these draws can reach alpha."""
    if not count or smallest(count, alternative) <= alpha:
        return ""
    message = (
        f"B = {count} is too small for a p-value to reach {100 * alpha:g}%: the least "
        f"possible is {smallest(count, alternative):.3f}. Use B = 699 or more."
    )
    warn(message, BootstrapWarning)
    return message


def failure_note(value: float, draws: Array, alternative: str) -> str:
    """How many draws failed, and how far they could have moved the p-value."""
    lost = np.isnan(draws)
    bounds = [
        bootstrap(value, np.where(lost, stand_in, draws), alternative)[0]
        for stand_in in (-np.inf, 0.0, value, np.inf)
    ]
    return (
        f"The null fit or the statistic failed on {lost.sum()} of {len(draws)} draws. "
        "The p-value uses the rest; with any values for those it would lie between "
        f"{min(bounds):.4f} and {max(bounds):.4f}."
    )
