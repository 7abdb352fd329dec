"""Signs that an OLS slope's interval is wrong, whatever the errors' process.

Arrays have n rows in the layout's order, and k columns.
"""

import numpy as np
import pandas as pd
from scipy import sparse, special
from scipy.sparse import csgraph

from .._bootstrap.pvalues import ALPHA
from .._fitted.problem import Problem
from .._inputs.alignment import CLEARLY
from .._inputs.frames import listed
from .._linalg.weights import Weights
from .._types import Array
from .far_likelihood import Process


def shared_trend(
    problem: Problem,
    best: Process,
    names: list[str],
    table: pd.DataFrame,
    errors: Array,
    is_slope: Array,
) -> tuple[Array, str]:
    """Which slopes are significant and contradicted by GLS, and a warning on them.

    Both estimators are unbiased if the errors are unrelated to X. But GLS all but
    removes a trend, so the two part when y and x share one. This is the Hausman test of
    Pace and LeSage (2008), for one slope at a time and with any variances. ``table``
    has the coefficients' intervals, and ``errors`` their worst-case standard errors.
    ``is_slope`` marks the regressors that differ between units.
    """
    design, layout = problem.design, problem.layout
    if not (best.lam and is_slope.any()):
        return np.zeros_like(is_slope), ""

    def variances(loadings: Array) -> Array:
        terms = design.coefficients(loadings.T).T * best.innovations[:, None]
        return np.square(layout.by_unit(terms)).sum(axis=0)

    loadings, (gls_loadings, gls_shift) = best.loadings(), best.gls()
    ols, shifts = table["estimate"].to_numpy(), design.coefficients(gls_shift)
    own = variances(loadings - gls_loadings)
    # The gap's variance is a small share of OLS's own for a regressor that has no trend
    # to share. Such a slope gets as little of the 5% that all of them have together.
    shares = np.where(is_slope, own / variances(loadings), 0)
    critical = special.chdtri(1, ALPHA * shares / shares.sum())
    # Where GLS finds the effect too, only its size is in doubt, and the gap must stand
    # out under the worst process and not just the best.
    gls_z = np.sign(ols) * (ols + shifts) / np.sqrt(variances(gls_loadings))
    own = np.where(gls_z > CLEARLY, shares * errors**2, own)
    is_starred = (table["p_bootstrap"] <= ALPHA) | (table["lower"] * table["upper"] > 0)
    with np.errstate(invalid="ignore"):
        at_fault = is_starred.to_numpy() & (shifts**2 > critical * own)
    if not at_fault.any():
        return at_fault, ""
    pairs = (
        f"{names[j]} ({ols[j] + shifts[j]:.3g}, not {ols[j]:.3g})"
        for j in np.flatnonzero(at_fault)
    )
    return at_fault, (
        "GLS, which rests on differences between neighbours, gives clearly another "
        f"slope than OLS for {listed(pairs)}. That happens when y shares a spatial "
        "trend or a regional cause with a regressor, or has spillovers. So such "
        "an interval spans both. For a shorter one add trends or regional effects, or "
        "fit a spatial model."
    )


def copied_values(problem: Problem, w: Weights) -> tuple[Array, str] | None:
    """If y is the same for most neighbours and far less so for strangers.

    Then the innovations are copies of each other, which no filter can undo. The result
    has each unit's group of copies, and a warning.
    """
    layout = problem.layout
    y = layout.unscaled(problem.y)
    paths, is_seen = layout.paths(y), layout.paths(layout.constant) > 0
    rows, columns = w.sparse.nonzero()
    strangers = np.random.default_rng(0).permutation(columns)
    near, far = (
        np.where(
            is_seen[rows] & is_seen[others],
            np.abs(paths[rows] - paths[others]) <= 0.01 * y.std(),
            np.nan,
        )
        for others in (columns, strangers)
    )
    if (share := np.nanmean(near)) <= max(0.5, 2 * np.nanmean(far)):
        return None
    is_copy = (near != 0).all(axis=1) & (near == 1).any(axis=1)
    links = sparse.coo_array(
        (is_copy[is_copy], (rows[is_copy], columns[is_copy])), w.sparse.shape
    )
    count, groups = csgraph.connected_components(links, directed=False)
    return groups, (
        f"y is the same for {share:.0%} of all neighbours, as when it was measured for "
        f"groups and copied to their units. So the intervals also allow for {count} "
        "clusters of such neighbours. If you know the groups, pass them as cluster=, "
        "or fit the model to one row for each."
    )
