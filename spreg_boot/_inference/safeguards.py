"""Two safeguards on the draws of linear combinations ``R b`` of the coefficients.

They look at the combination alone, so that no nuisance column lengthens its interval:

1. If few clusters carry it, signs cannot mimic its law. The t law on the jackknife's
   variance takes their place, and if one cluster drives it there is no interval.
2. Its variance is raised to each of a list of floors, by adding the excess to every
   draw and to the variance that studentizes it.

Arrays have B draws, k coefficients and r combinations.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypedDict

import numpy as np
from scipy import linalg, special

from .._inputs.frames import listed
from .._scores.unit_leverage import FEW
from .._types import Array
from .influence import effective_clusters
from .refitting import Findings

# Below this many effective clusters a variance has not one degree of freedom.
LEAST = 2


class Safeguards(TypedDict):
    seed: int
    # For each way of clustering, as ``Clustered.influence`` gives it.
    influences: list[dict[str, Any]]
    # Covariances (k, k), each with the degrees of freedom of its estimate.
    floors: list[tuple[Array, float]]


def no_safeguards(seed: int) -> Safeguards:
    return {"seed": seed, "influences": [], "floors": []}


def with_safeguards(
    found: Findings, floors: Sequence[Any] = (), influences: Sequence[Any] = ()
) -> Findings:
    """With these after the ones that it has."""
    own = found.facts["safeguards"]
    own = own | {"floors": [*own["floors"], *floors]}
    own["influences"] = [*own["influences"], *influences]
    return replace(found, facts=found.facts | {"safeguards": own})


def spherical_t(shape: tuple[int, ...], df: float, seed: list[int]) -> Array:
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


def fewest_clusters(safeguards: Safeguards, R: Array) -> tuple[Array, Array]:
    """Each combination's fewest effective clusters, and in which way of clustering."""
    found = [effective_clusters(own, R) for own in safeguards["influences"]]
    counts = np.array(found or [np.full(len(R), np.inf)])
    return counts.min(axis=0), counts.argmin(axis=0)


class Guarded(NamedTuple):
    errors: Array | None  # (B, r), if they replace the draws' and share one covariance
    noise: Array  # (B, r): what the floors add to each draw
    added: Array  # (r, r): its covariance


def guarded(
    safeguards: Safeguards, R: Array, covariance: Array, B: int, count: float, way: int
) -> Guarded:
    """``covariance`` is that of ``R b``, which rests on ``count`` clusters.

    Each further restriction uses up one of them, as in Hotelling's law.
    """
    shape, seed, errors = (B, len(R)), safeguards["seed"], None
    if (spare := count - len(R)) < FEW - 1:
        jackknife = R @ safeguards["influences"][way]["jackknife"] @ R.T
        root = np.linalg.cholesky(covariance)
        whole = np.linalg.qr(np.hstack([root, _excess(jackknife, covariance)]).T, "r")
        errors = spherical_t(shape, spare, [seed, 2]) @ whole
        errors *= np.sqrt((count - 1) / spare)
    noise, added = np.zeros(shape), np.zeros(covariance.shape)
    for j, (floor, df) in enumerate(safeguards["floors"]):
        if (root := _excess(R @ floor @ R.T, covariance + added)).any():
            noise += spherical_t(shape, df, [seed, 3, j]) @ root.T
            added += root @ root.T
    return Guarded(errors, noise, added)


def notes_on_influence(found: Findings, names: list[str], cluster: str) -> list[str]:
    """``cluster`` is the word for one."""
    counts = found.facts.get("effective_clusters", ())
    pairs, notes = list(zip(names, counts, strict=False)), []
    if driven := [name for name, count in pairs if count < LEAST]:
        notes.append(
            f"{'Each of ' * (len(driven) > 1)}{listed(driven)} rests on one {cluster}, "
            "wholly or mostly, as when only one is treated. The residuals cannot show "
            f"that {cluster}'s error, so there is no standard error, interval or "
            "p-value."
        )
    if few := [f"{name} ({n:.1f})" for name, n in pairs if LEAST <= n < FEW]:
        notes.append(
            f"In effect, few {cluster}s carry {listed(few)}. Such an interval takes "
            "the jackknife's standard error, and a t distribution for that effective "
            f"number of {cluster}s."
        )
    return notes
