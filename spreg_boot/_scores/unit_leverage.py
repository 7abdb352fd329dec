"""What a fit takes from each unit's residuals, and how many units a coefficient has.

A covariance that is clustered by unit is too small if the residuals stand in for the
errors, and noisy if few units determine a coefficient. Bell and McCaffrey (2002) mend
both: their residuals (CR2) make it unbiased for independent errors with one variance,
and their t law allows for its noise. A spatial model counts as the regression on the
derivatives of its residuals.

Arrays have N units, T periods, n rows, k regressors and d spatial parameters.
"""

from typing import NamedTuple

import numpy as np

from .._linalg.quadratic_form import transpose
from .._models.layout import Layout
from .._types import Array

# A singular value of columns with a length of one, below which it is rounding.
_RANK = 1e-8
# The floor under the share of its variance that a direction of a unit's residuals
# keeps. One that keeps none would be rounding over rounding.
_LEAST_SHARE = 0.01
# A coefficient has no clustered error if the floor hides more than this share of its
# variance. The rest of the units then know nothing of it, as with one unit's dummy.
MOST_HIDDEN = 0.05
# With so few treated clusters of 40, the wild cluster bootstrap rejects up to 14% of
# true nulls at 5%, and with more of them at most 7%.
FEW = 6


class Leverage(NamedTuple):
    residuals: Array  # (n,), with the variance that the fit took from them
    dof: Array  # (k + d,): of each coefficient's t law
    is_lone: Array  # (k + d,): whether single units determine a coefficient


def degrees_of_freedom(shares: Array) -> Array:
    """From each unit's share of each coefficient's variance, (N, c).

    They are Bell and McCaffrey's for the regression on that coefficient's regressor,
    with the others partialled out. Equal shares of G units give G - 1.
    """
    odds = np.square(shares) / np.maximum(1 - shares, 1e-12)
    pairs = 2 * (odds[1:] * odds.cumsum(axis=0)[:-1]).sum(axis=0)
    least = 1 / max(len(shares) - 1, 1)
    return 1 / np.clip(np.square(shares).sum(axis=0) + pairs, least, 1)


def _unit_length(columns: Array) -> Array:
    lengths = np.linalg.norm(columns, axis=0)
    return columns / np.where(lengths > 0, lengths, 1)


def carriers(influence: Array) -> Array:
    """(N, k): the units that matter to each coefficient, if in effect few carry it.

    ``influence`` (N, T, k) takes the errors to those of the coefficients.
    """
    shares = np.square(influence).sum(axis=1)
    shares /= shares.sum(axis=0)
    return (shares > 1 / (2 * FEW)) & (np.square(shares).sum(axis=0) > 1 / FEW)


def leverage_of(
    layout: Layout, basis: Array, change: Array, tangents: Array, e: Array
) -> Leverage:
    """For the (n,) residuals e of a fit.

    ``basis`` is an orthonormal one of the filtered regressors, and ``change`` turns its
    coordinates into beta. ``tangents`` (n, d) has the derivatives of e in theta.
    """
    rest = _unit_length(tangents - basis @ (basis.T @ tangents))
    more, sizes, turn = np.linalg.svd(rest, full_matrices=False)
    more, sizes, turn = (
        more[:, sizes > _RANK],
        sizes[sizes > _RANK],
        turn[sizes > _RANK],
    )
    # Each coefficient's error is the product of the errors with its column of these.
    influence = np.hstack([basis @ change.T, more / sizes @ turn])
    influence = layout.histories(_unit_length(influence))

    # The fit changes a unit's residuals only in the span of its own rows of the basis.
    rows = layout.histories(np.hstack([basis, more]))
    span, sizes, _ = np.linalg.svd(rows, full_matrices=False)
    span *= sizes[:, None] > _RANK
    fitted = np.square(sizes)[:, None] * np.eye(sizes.shape[1])
    kept, turn = np.linalg.eigh(layout.unit_blocks(span) - fitted)
    span, kept = span @ turn, kept[:, :, None]
    floored = np.maximum(kept, _LEAST_SHARE)

    paths, outside = (
        layout.histories(v[:, None]) for v in (e, layout.restored_cells(e))
    )
    inside = transpose(span) @ paths / np.sqrt(floored)
    restored = outside + span @ (inside - transpose(span) @ outside)
    hidden = np.square(transpose(span) @ influence) * (1 - kept / floored)
    return Leverage(
        restored.ravel(),
        degrees_of_freedom(np.square(influence).sum(axis=1)),
        hidden.sum(axis=(0, 1)) > MOST_HIDDEN,
    )
