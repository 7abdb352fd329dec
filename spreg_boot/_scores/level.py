"""Whether the level of y, and so the place of its zero, moves the estimate of a lag.

That happens in two ways. Adding c to y adds ``c W 1`` to its lag, which the intercept
cannot absorb if the weights have islands or unequal row sums. With time effects each
period has a c of its own. And the lag score that Yang (2018) prints has the term
``diag(G) * mean``. y is (n,).
"""

from dataclasses import replace

import numpy as np

from .._linalg.basis import Design
from .._linalg.weights import Weights
from .._models.structure import Structure
from .._types import Array
from .centres import direct_centres
from .estimators import Fitter
from .implicit import probes_at

LEVEL_ADVICE = (
    "The mean of y is large enough beside its residuals to move Yang's estimate of "
    "rho, and so the het_opg results: they change when a constant is added to y. Use "
    "'het' in place of 'het_opg', which does not."
)
# Of the score's variance. The level then moves rho by a seventh of a standard error.
_LEVEL_SHARE = 0.02


def level_matters(structure: Structure, theta: Array, y: Array) -> bool:
    """Whether y's mean adds noticeably to a lag's score as Yang (2018) centres it."""
    if not structure.p:
        return False
    state, p = structure.state(theta[None], y[:, None]), structure.p
    mean = structure.filtered(theta[None], y[:, None, None])[:, 0] - state.residuals
    diagonals = direct_centres(structure, theta[None], probes_at(structure, theta))
    noise = mean.mean() ** 2 * diagonals[:p].var(axis=1)
    return bool((noise > _LEVEL_SHARE * state.tangents[:p].var(axis=1)).any())


def lagged_levels(sums: Array, x: Array, *, is_any: bool) -> Array:
    """The lags of the paths over time that the model lets all units' y share.

    Those are a constant and each common regressor, such as a trend, or any path at all
    under time effects. ``sums`` has the weights' row sums, (N, c), and x is (N, T, k),
    with NaN in any holes. The result is (N, T, columns).
    """
    low, high = np.fmin.reduce(x), np.fmax.reduce(x)
    is_common = ~(high - low > 1e-9 * np.abs(high)).any(axis=0)
    paths = np.column_stack([np.ones(len(low)), np.nan_to_num(high[:, is_common])])
    paths = np.eye(len(low)) if is_any else paths
    return np.einsum("ic,tp->itcp", sums, paths).reshape(*x.shape[:2], -1)


def unabsorbed(design: Design, columns: Array, without_effects: Array) -> Array:
    """The places of the columns that add to the effects and to the design."""
    sizes = (np.linalg.norm(own, axis=0) for own in (without_effects, 1e-8 * columns))
    left = np.flatnonzero(np.greater(*sizes))
    return left[design.new_directions(without_effects[:, left])[0]]


def lagged_constant(structure: Structure, weights: tuple[Weights, ...]) -> Array:
    """The lagged levels that the regressors and the effects do not absorb, (n, c)."""
    layout = structure.layout
    if not (sums := [w @ layout.level for w in weights if w.row_sum is None]):
        return np.empty((layout.rows, 0))
    x = structure.design.x[:, : 0 if layout.supports("one map") else None]
    x = layout.histories(layout.unscaled(x))
    columns = lagged_levels(np.column_stack(sums), x, is_any=False)
    # The first path is a constant, which rows without the unit effects do not have.
    columns = columns.reshape(layout.rows, len(sums), -1)[:, :, layout.unit_effects :]
    centred = layout.centre(columns := columns.reshape(layout.rows, -1))
    return centred[:, unabsorbed(structure.design, columns, centred)]


def zero_advice(structure: Structure, y: Array, rho: Array, errors: Array) -> str:
    """A warning, if y's zero moves the lags' estimates by too many standard errors.

    With ``W 1`` among the regressors the fit is the same wherever y has its zero. That
    fit need not be clearly better, since an error term can take a lost lag's place.
    ``errors`` are the standard errors of rho.
    """
    added = lagged_constant(structure, structure.lag_weights)
    design = structure.design
    if not added.size or structure.layout.size < design.k + 2 * structure.size + 2:
        return ""
    wider = replace(structure, design=Design(np.hstack([design.x, added])))
    free = Fitter(wider, y, precision="quick")()
    if not free.converged:
        return ""
    other = free.theta[: structure.p]
    return moved_by_zero(structure.lag_weights, rho, other, errors, added.shape[1])


def moved_by_zero(
    weights: tuple[Weights, ...], own: Array, other: Array, errors: Array, added: int
) -> str:
    """That warning, given the ``other`` estimates of a fit with ``added`` columns.

    A time effect promises that y's path does not matter, and a trend in y is common. So
    there one standard error is enough: a smaller bias leaves about 90% covered.
    """
    is_by_period = added > len(weights)
    if not (np.abs(other - own) > (1 if is_by_period else 1.96) * errors).any():
        return ""
    cause, column = "rows with unequal sums", "their row sums"
    way_out, advice = "row-standardize the weights", "Add that column."
    if all(w.is_standardized for w in weights):
        cause, column = "islands", "a dummy for the islands"
        way_out = "drop the islands"
    if is_by_period:
        column += ", times each period's dummy,"
        advice = f"Add those columns, or {way_out}."
    before, after = (", ".join(f"{v:.3g}" for v in one) for one in (own, other))
    return (
        f"The weights have {cause}, so the lag depends on where y has its zero. With "
        f"{column} among the regressors it does not, and the estimate is then {after} "
        f"in place of {before}. {advice}"
    )
