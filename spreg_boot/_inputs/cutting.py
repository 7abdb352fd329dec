"""Take dropped rows off the map, as R's spatialreg does, and say what that cost."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from .._linalg.weights import Weights
from .._models.holes import reciprocal
from .alignment import Units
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


def without_rows(name: str, w: Weights, units: Units) -> tuple[Weights, Cut]:
    """Rows that summed to one do so again."""
    assert units.kept is not None
    rows = w.sparse[np.flatnonzero(units.kept)]
    matrix = sparse.csr_array(rows[:, np.flatnonzero(units.kept)])
    if not matrix.nnz:
        raise ValueError(f"{name} has no links between the rows that are not dropped.")
    counts = np.diff(matrix.indptr)
    if w.is_standardized:
        matrix.data *= np.repeat(reciprocal(matrix.sum(axis=1)), counts)
    matrix.sort_indices()
    labels = pd.RangeIndex(w.n) if units.labels is None else units.labels
    islands = labels[units.kept][(counts == 0) & (np.diff(rows.indptr) > 0)]
    lost, share = w.sparse.nnz - matrix.nnz, 1 - matrix.nnz / rows.nnz
    cut = Cut(w.sparse.nnz, lost, share, [*map(str, islands)], w.is_standardized)
    return Weights(matrix), cut


def cut_in_words(cuts: Sequence[Cut]) -> list[str]:
    """A sentence or two on the first matrix that was cut, if any was."""
    if not cuts:
        return []
    cut = cuts[0]
    words = f"So the weights lose {cut.lost:,} of {cut.links:,} links"
    words += ", and are row-standardized again." if cut.is_standardized else "."
    if cut.islands:
        words += f" These units become islands: {listed(cut.islands)}."
    if cut.share > _MANY_LINKS:
        words += (
            " Losing so many biases spatial estimates towards zero, which "
            "ML_SARAR's missing='unobserved' avoids."
        )
    return [words]


def sample_in_words(facts: dict[str, Any]) -> list[str]:
    """Sentences on a fit's case weights and dropped rows."""
    found = []
    if (name := facts.get("case_weights")) is not None:
        found.append(f"Rows have case weights{f' ({name})' if name else ''}.")
    if count := facts.get("dropped"):
        rows = "1 row has" if count == 1 else f"{count:,} rows have"
        found.append(
            f"{rows} a missing value, and {'are' if count > 1 else 'is'} left out."
        )
    return found
