"""Whether the level of y moves the estimator that Yang (2018) prints.

His lag score has the term ``diag(G) * mean``, which changes when a constant is added to
y. Its variance is compared with that of the rest of the score. y is (n,).
"""

from .._models.structure import Structure
from .._types import Array
from .centres import direct_centres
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
