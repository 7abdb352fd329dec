"""The Wald statistics of r restrictions ``R b``, for the data and for B draws."""

from typing import Any

import numpy as np

from .._linalg.newton import solve_each
from .._types import Array
from . import sandwiches
from .influence import joint_clusters
from .refitting import standard_errors
from .safeguards import LEAST, Safeguards, fewest_clusters, guarded

# An eigenvalue of a matrix of correlations that is only rounding.
_SINGULAR = 1e-13
# The effective clusters that a test needs beyond one for each restriction.
SPARE = 0.5


def _check_rank(R: Array, covariance: Array, clusters: int | None) -> None:
    scale = np.maximum(np.abs(R) @ standard_errors(covariance), 1e-150)
    scaled = R / scale[:, None]
    values = np.linalg.eigvalsh(scaled @ covariance @ scaled.T)
    if (rank := int(np.sum(values > _SINGULAR * values[-1].clip(1e-3)))) < len(R):
        cause = "The data do not show how some combinations of them vary"
        if clusters:
            cause = f"{clusters} clusters support at most {clusters - 1}, and fewer if "
            cause += "only some of them bear on these coefficients"
        raise ValueError(
            f"The covariance of these {len(R)} restrictions has rank {rank}, so they "
            f"cannot be tested together. {cause}. Test fewer at a time."
        )


def check_identified(R: Array, is_driven: Array) -> None:
    if is_driven.any():
        raise ValueError(
            f"Restriction {is_driven.argmax() + 1} of {len(R)} rests on one cluster, "
            "or on one unit of a panel, as a cluster's own dummy does. The residuals "
            "cannot show that one's error, so there is no test. Leave it out."
        )


def wald_statistics(
    wald: tuple[Array, Array, Any],
    safeguards: Safeguards,
    R: Array,
    gap: Array,
    clusters: int | None,
) -> tuple[float, Array, float]:
    """The data's, whose ``R b`` misses its target by ``gap``, and the (B,) draws'.

    Last come the effective clusters. The draws mean nothing if those are too few.
    """
    used = np.flatnonzero(R.any(axis=0))  # the others may be NaN
    whole, gaps = wald[0][np.ix_(used, used)], wald[1][:, used] @ R[:, used].T
    values = np.full(len(gaps), np.nan)
    if np.isnan(whole).any():  # it is withheld
        return np.nan, values, np.inf
    is_lone = fewest_clusters(safeguards, R)[0] < LEAST
    check_identified(R, is_lone | np.isnan(gaps).all(axis=0))
    _check_rank(R[:, used], whole, clusters)
    covariance = R[:, used] @ whole @ R[:, used].T
    counts = [joint_clusters(own, R) for own in safeguards["influences"]] or [np.inf]
    count, way = min(counts), int(np.argmin(counts))
    errors, noise, added = guarded(
        safeguards, R, covariance, len(gaps), max(count, len(R) + SPARE), way
    )
    value = float(gap @ np.linalg.solve(covariance + added, gap))
    if errors is not None:
        gaps = errors + noise
        values = (gaps * np.linalg.solve(covariance + added, gaps.T).T).sum(axis=1)
        return value, values, count
    gaps = gaps + noise
    for run, matrices in sandwiches.combined(wald[2], R):
        own = gaps[run]
        usable = np.isfinite(own).all(axis=1) & np.isfinite(matrices).all(axis=(1, 2))
        solved = solve_each(matrices[usable] + added, own[usable])
        values[run][usable] = (own[usable] * solved).sum(axis=1)
    return value, values, count
