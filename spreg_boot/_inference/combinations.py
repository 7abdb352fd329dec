"""The t ratios and Wald statistics of linear combinations ``R b`` of the coefficients.

After least squares or an error model, every coefficient and impact is one. Its draws
pass two ``Safeguards``, which look at that combination alone, so that no nuisance
column lengthens its interval:

1. If few clusters carry it, signs cannot mimic its law. The t law on the jackknife's
   variance takes their place, and if one cluster drives it there is no interval.
2. Its variance is raised to each of a list of floors, by adding the excess to every
   draw and to the variance that studentizes it.

Arrays have B draws, k coefficients and r combinations.
"""

from dataclasses import replace
from typing import Any, NamedTuple, TypedDict

import numpy as np
from scipy import linalg, special

from .._inputs.frames import listed
from .._linalg.newton import solve_each
from .._models.impacts import IMPACT_KINDS, Impacts
from .._types import Array
from . import sandwiches
from .influence import effective_clusters
from .refitting import Findings, standard_errors
from .studentized import Studentized

# Below this many effective clusters a variance has not one degree of freedom.
_LEAST = 2
# With so few treated clusters of 40, the wild cluster bootstrap rejects up to 14% of
# true nulls at 5%, and with more of them at most 7%.
_FEW = 6
# An eigenvalue of a matrix of correlations that is only rounding.
_SINGULAR = 1e-13


class Safeguards(TypedDict):
    seed: int
    # For each way of clustering, as ``Clustered.influence`` gives it.
    influences: list[dict[str, Any]]
    # Covariances (k, k), each with the degrees of freedom of its estimate.
    floors: list[tuple[Array, float]]


def no_safeguards(seed: int) -> Safeguards:
    return {"seed": seed, "influences": [], "floors": []}


def _spherical(shape: tuple[int, ...], df: float, seed: list[int]) -> Array:
    """(B, r) draws of the t law, whose lengths are its evenly spaced quantiles.

    They come in mirrored pairs, in the places where the clusters' signs do.
    """
    (count, r), rng = shape, np.random.default_rng(seed)
    half = count // 2
    levels = (rng.permutation(count - half) + 0.5) / (count - half)
    if np.isinf(df):
        squares = special.chdtri(r, 1 - levels)
    else:
        squares = r * special.fdtri(r, df, levels)
    found = rng.normal(size=(len(levels), r))
    found *= np.sqrt(squares / np.square(found).sum(axis=1))[:, None]
    return np.vstack([found[:half], -found[:half], found[half:]])


def _excess(floor: Array, covariance: Array) -> Array:
    """The root of what a covariance lacks, in any direction, to reach a floor."""
    ratios, axes = linalg.eigh(floor, covariance)
    return covariance @ axes * np.sqrt(np.maximum(ratios - 1, 0))


def _counts(safeguards: Safeguards, R: Array) -> tuple[Array, Array]:
    """Each combination's fewest effective clusters, and in which way of clustering."""
    found = [effective_clusters(own, R) for own in safeguards["influences"]]
    counts = np.array(found or [np.full(len(R), np.inf)])
    return counts.min(axis=0), counts.argmin(axis=0)


class _Guarded(NamedTuple):
    errors: Array | None  # (B, r), if they replace the draws' and share one covariance
    noise: Array  # (B, r): what the floors add to each draw
    added: Array  # (r, r): its covariance


def _guarded(
    safeguards: Safeguards, R: Array, covariance: Array, B: int, count: float, way: int
) -> _Guarded:
    """``covariance`` is that of ``R b``, which rests on ``count`` clusters."""
    shape, seed, errors = (B, len(R)), safeguards["seed"], None
    if count < _FEW:
        jackknife = R @ safeguards["influences"][way]["jackknife"] @ R.T
        root = np.linalg.cholesky(covariance)
        whole = np.linalg.qr(np.hstack([root, _excess(jackknife, covariance)]).T, "r")
        errors = _spherical(shape, count - 1, [seed, 2]) @ whole
    noise, added = np.zeros(shape), np.zeros(covariance.shape)
    for j, (floor, df) in enumerate(safeguards["floors"]):
        if (root := _excess(R @ floor @ R.T, covariance + added)).any():
            noise += _spherical(shape, df, [seed, 3, j]) @ root.T
            added += root @ root.T
    return _Guarded(errors, noise, added)


def _studentized(found: Findings, R: Array) -> tuple[Studentized, Array]:
    """Each combination on its own, and the effective clusters of each."""
    safeguards, (covariance, deviations, covariances) = (
        found.facts["safeguards"],
        found.wald,
    )
    estimate, gaps = R @ found.coefficients.estimate, deviations @ R.T
    draws, variance = estimate + gaps, ((R @ covariance) * R).sum(axis=1)
    variances = sandwiches.variances(covariances, R)
    counts, ways = _counts(safeguards, R)
    variance[counts < _LEAST] = draws[:, counts < _LEAST] = np.nan
    is_guarded = (counts < _FEW) | bool(safeguards["floors"])
    for j in np.flatnonzero(is_guarded & (variance > 0)):
        errors, noise, added = _guarded(
            safeguards, R[[j]], variance[[j], None], len(gaps), counts[j], ways[j]
        )
        if errors is not None:
            gaps[:, j], variances[:, j] = errors[:, 0], variance[j]
        gaps[:, j] += noise[:, 0]
        draws[:, j] += noise[:, 0]
        variance[j] += added.item()
        variances[:, j] += added.item()
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.where(counts < _LEAST, np.nan, gaps / np.sqrt(np.abs(variances)))
    corrected = R @ found.coefficients.corrected
    error = np.sqrt(np.abs(variance))
    return Studentized(estimate, error, corrected, draws, ratios), counts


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
        Studentized(*(np.asarray(part)[..., chosen] for part in parts[:5]))
        for chosen in (places[:k], places[k:])
    )
    return replace(
        found,
        coefficients=own,
        effects=None if impacts is None else effects,
        facts=found.facts | {"effective_clusters": counts[places[:k]]},
    )


def held_to_units(
    found: Findings, influence: dict[str, Any], impacts: Impacts | None, seed: int
) -> Findings:
    """The first safeguard alone, for a static panel with spatial parameters.

    Its draws take the units for clusters. An impact is not linear in the coefficients,
    and is treated as that one of its slopes which the fewest units carry.
    """
    own = found.coefficients
    counts = effective_clusters(influence, np.eye(len(own.estimate)))
    growth = np.fmax(standard_errors(influence["jackknife"]) / own.error, 1)

    def held(parts: Studentized, slopes: Array) -> Studentized:
        is_driven, ratios = counts[slopes] < _LEAST, parts.ratios.copy()
        for j in np.flatnonzero((counts[slopes] < _FEW) & ~is_driven):
            law = _spherical((len(ratios), 1), counts[slopes[j]] - 1, [seed, 2])
            ratios[:, j] = growth[slopes[j]] * law[:, 0]
        error, draws, ratios = (
            np.where(is_driven, np.nan, one)
            for one in (parts.error, parts.draws, ratios)
        )
        return parts._replace(error=error, draws=draws, ratios=ratios)

    effects = found.effects
    if impacts is not None and effects is not None:
        slopes = [
            min((term[0] for term in terms), key=counts.__getitem__)
            for terms in impacts.variables.terms
        ]
        effects = held(effects, np.repeat(slopes, len(IMPACT_KINDS)).astype(int))
    safeguards = no_safeguards(seed) | {"influences": [influence]}
    return replace(
        found,
        coefficients=held(own, np.arange(len(counts))),
        effects=effects,
        facts=found.facts | {"safeguards": safeguards, "effective_clusters": counts},
    )


def notes_on_influence(found: Findings, names: list[str], cluster: str) -> list[str]:
    """``cluster`` is the word for one."""
    counts = found.facts.get("effective_clusters", ())
    pairs, notes = list(zip(names, counts, strict=False)), []
    if driven := [name for name, count in pairs if count < _LEAST]:
        notes.append(
            f"Each of {listed(driven)} rests on one {cluster}, wholly or mostly, as "
            f"when only one is treated. The residuals cannot show that {cluster}'s "
            "error, so there is no standard error, interval or p-value."
        )
    if few := [f"{name} ({n:.1f})" for name, n in pairs if _LEAST <= n < _FEW]:
        notes.append(
            f"In effect, few {cluster}s carry {listed(few)}. Such an interval is from "
            f"the t law for so many, with the variance of leaving out each {cluster}."
        )
    return notes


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


def _check_identified(R: Array, is_driven: Array) -> None:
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
) -> tuple[float, Array]:
    """The data's, whose ``R b`` misses its target by ``gap``, and the (B,) draws'."""
    used = np.flatnonzero(R.any(axis=0))  # the others may be NaN
    whole, gaps = wald[0][np.ix_(used, used)], wald[1][:, used] @ R[:, used].T
    counts, ways = _counts(safeguards, R)
    _check_identified(R, (counts < _LEAST) | np.isnan(gaps).all(axis=0))
    _check_rank(R[:, used], whole, clusters)
    covariance, j = R[:, used] @ whole @ R[:, used].T, counts.argmin()
    errors, noise, added = _guarded(
        safeguards, R, covariance, len(gaps), counts[j], ways[j]
    )
    value = gap @ np.linalg.solve(covariance + added, gap)
    if errors is not None:
        gaps = errors + noise
        return value, (gaps * np.linalg.solve(covariance + added, gaps.T).T).sum(axis=1)
    gaps, values = gaps + noise, np.full(len(gaps), np.nan)
    for run, matrices in sandwiches.combined(wald[2], R):
        own = gaps[run]
        usable = np.isfinite(own).all(axis=1) & np.isfinite(matrices).all(axis=(1, 2))
        solved = solve_each(matrices[usable] + added, own[usable])
        values[run][usable] = (own[usable] * solved).sum(axis=1)
    return value, values
