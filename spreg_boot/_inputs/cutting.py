"""Take absent units off the map, as R's spatialreg does, and say what that cost."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from .._linalg.weights import Weights
from .._models.holes import reciprocal
from .._types import Array
from .frames import listed

# The share of its links that the remaining rows may lose before the summary points to
# the estimator for holes. On the mobility map, losing 15% biased rho by 0.035.
_MANY_LINKS = 0.05


class Cut(NamedTuple):
    links: int  # that the complete matrix has
    lost: int
    share: float  # of the remaining rows' links that led to a dropped row
    islands: list[str]  # the units that have lost all of their neighbours
    is_standardized: bool
    absent: list[str]  # the units of which the data have no row at all
    is_intact: Array  # which of the remaining units have all of their neighbours


def intact_units(cuts: Sequence[Cut]) -> Array | None:
    """Which lost no neighbour in any matrix, or None if nothing was cut."""
    return np.all([cut.is_intact for cut in cuts], axis=0) if cuts else None


def cut_to(
    name: str, w: Weights, places: Array, labels: pd.Index, absent: list[str]
) -> tuple[Weights, Cut]:
    """The rows at these ``places``, with those ``labels``. Sums of one stay so."""
    rows = w.sparse[places]
    matrix = sparse.csr_array(rows[:, places])
    if not matrix.nnz:
        raise ValueError(f"{name} has no links between the rows that are not dropped.")
    counts = np.diff(matrix.indptr)
    if w.is_standardized:
        matrix.data *= np.repeat(reciprocal(matrix.sum(axis=1)), counts)
    matrix.sort_indices()
    before = np.diff(rows.indptr)
    islands = [*map(str, labels[(counts == 0) & (before > 0)])]
    lost, share = w.sparse.nnz - matrix.nnz, 1 - matrix.nnz / rows.nnz
    return Weights(matrix), Cut(
        w.sparse.nnz, lost, share, islands, w.is_standardized, absent, counts == before
    )


def check_unbiased(share: float, what: str) -> None:
    """Refuse spatial estimates on a map that lost this share of its links, unasked."""
    if share > _MANY_LINKS:
        raise ValueError(
            f"{what} would be biased towards zero, since {share:.0%} of the rows' "
            "links lead to units that the fit lacks. Give each a row, if only of NaN, "
            "fit ML_SARAR with missing='unobserved', which allows for them, and call "
            "bootstrap. If they are no part of the map, subset the weights, and "
            "standardize them again."
        )


def cut_in_words(cuts: Sequence[Cut]) -> list[str]:
    """A sentence or two on the first matrix that was cut, if any was."""
    if not cuts:
        return []
    cut = cuts[0]
    words = f"So the weights lose {cut.lost:,} of {cut.links:,} links"
    if cut.absent:
        words = (
            f"The data lack {listed(cut.absent)}, which are cut off the map. {words}"
        )
    words += ", and are row-standardized again." if cut.is_standardized else "."
    if cut.islands:
        words += f" These units become islands: {listed(cut.islands)}."
    if cut.share > _MANY_LINKS:
        words += (
            " Losing so many biases spatial estimates towards zero, which "
            "ML_SARAR's missing='unobserved' avoids"
        )
        words += ", given a row of NaN for each." if cut.absent else "."
    return [words]


def sample_in_words(facts: dict[str, Any]) -> list[str]:
    """Sentences on a fit's offset, case weights and dropped rows."""
    found = ["The model has an exposure or offset."] * ("offset" in facts)
    if (name := facts.get("case_weights")) is not None:
        found.append(f"Rows have case weights{f' ({name})' if name else ''}.")
    if count := facts.get("dropped"):
        rows = "1 row has" if count == 1 else f"{count:,} rows have"
        cause = facts.get("dropped_for", "a missing value")
        found.append(f"{rows} {cause}, and {'are' if count > 1 else 'is'} left out.")
    return found
