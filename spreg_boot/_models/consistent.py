"""A quick and consistent fit of a large model, by spreg's GM estimators.

A test's full model only has to be consistent, and on a large map its likelihood would
cost more than the draws. Kelejian and Prucha's (1998) estimator needs no determinant.
Its instruments are the first two spatial lags of the regressors. y is (n,).
"""

from dataclasses import replace

import numpy as np

from .._linalg import sizes
from .._types import Array
from .fit import Fit
from .gm import HET, Recipe
from .instrumental import Instrumental, Simultaneous
from .structure import Structure


def has_moments_estimator(structure: Structure) -> bool:
    """spreg's estimators cover any number of lags and one autoregressive error."""
    return (
        structure.lag.is_linear
        and not structure.process
        and structure.q <= 1
        and structure.layout.supports("independent rows")
    )


def _excluded(structure: Structure, y: Array) -> Array:
    """The first two lags of the regressors, or of their fit to y if they are many."""
    design, lags = structure.design, structure.lag_weights

    def build(columns: Array) -> Array:
        first = np.hstack([w @ columns for w in lags])
        second = np.hstack([w @ first for w in lags])
        return design.new_directions(np.hstack([first, second]))[1]

    if design.k > sizes.INSTRUMENT_COLUMNS:
        return build((y - y.mean() - design.residuals(y))[:, None])
    if (key := (_excluded, lags)) not in design.memo:
        design.memo[key] = build(design.basis)
    return design.memo[key]


def fit_moments(structure: Structure, y: Array, *, robust: bool) -> Fit | None:
    """The GM fit, or None if it is not identified or ends on a boundary."""
    design, errors = structure.design, structure.error_weights
    excluded = _excluded(structure, y) if structure.p else None
    if (design.k if excluded is None else excluded.shape[1]) < max(structure.p, 1):
        return None
    recipe = HET if robust else Recipe()
    links = errors[0].outer_links if errors else 0
    # The efficient step holds about ten arrays with the links of W W'.
    costly = design.n > sizes.HUGE_ROWS or 10 * links > sizes.POOL_VALUES
    if (robust and costly) or design.k > sizes.INSTRUMENT_COLUMNS:
        recipe = replace(recipe, iterations=0)
    unit = float(structure.error.scale[0]) if errors else 1.0
    model = Instrumental(structure, excluded, recipe, unit)
    found = model.fit(Simultaneous(y[:, None], np.empty((0, len(y), 1))))
    if not (found.converged & model.inside(found.theta))[0]:
        return None
    return Fit(
        found.theta[0], design.coefficients(found.coordinates[:, 0]), found.e[:, 0]
    )
