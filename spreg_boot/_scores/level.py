"""Whether the level of y, and so the place of its zero, moves the estimate of a lag.

That happens in two ways. Adding c to y adds ``c W 1`` to its lag, which the intercept
cannot absorb if the weights have islands or unequal row sums. And the lag score that
Yang (2018) prints has the term ``diag(G) * mean``. y is (n,).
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


def lagged_constant(structure: Structure, weights: tuple[Weights, ...]) -> Array:
    """The columns ``W 1`` that the regressors and the effects do not absorb, (n, c)."""
    layout = structure.layout
    sums = [w @ layout.level for w in weights if w.row_sum is None]
    if not sums or layout.unit_effects:
        return np.empty((layout.rows, 0))
    columns = layout.centre(layout.per_row(np.column_stack(sums)))
    return columns[:, structure.design.new_directions(columns)[0]]


def zero_advice(structure: Structure, y: Array, rho: Array, errors: Array) -> str:
    """A warning, if the lags' estimates would leave their 95% intervals with y's zero.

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
    return moved_by_zero(structure, rho, free.theta[: structure.p], errors)


def moved_by_zero(structure: Structure, rho: Array, other: Array, errors: Array) -> str:
    """That warning, given the ``other`` rho of the fit with ``W 1``."""
    if not (np.abs(other - rho) > 1.96 * errors).any():
        return ""
    cause, column = "rows with unequal sums", "their row sums"
    if all(w.is_standardized for w in structure.lag_weights):
        cause, column = "islands", "a dummy for the islands"
    before, after = (", ".join(f"{v:.3g}" for v in own) for own in (rho, other))
    return (
        f"The weights have {cause}, so the lag depends on where y has its zero. With "
        f"{column} among the regressors it does not, and rho is then {after} in place "
        f"of {before}. Add that column."
    )
