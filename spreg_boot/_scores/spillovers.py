"""The bootstrap LM test for spillovers, which looks at the mean of y alone.

Near the null, a lag and WX terms both move the mean along the columns of WX, whatever
the errors' covariance. So the test needs no model of the errors to be right:

1. A rough filter B makes the errors nearly independent (``whitening``).
2. u and Z are what ``B X`` leaves of ``B y`` and of ``B W X``. Unit i adds ``g_i = Z_i
   u_i`` to the score s.
3. The g are summed over each neighbourhood, and the squares of those sums estimate the
   score's variance V. That allows for unequal variances, and for the local correlation
   that B leaves.
4. ``s' V^-1 s`` tests WX terms in any direction. The same for ``W X beta`` tests a lag.
5. Draws give random signs to u, with B and beta held. Each statistic is ranked among
   them, and the smaller rank is the test's.

Arrays have n rows on N units, c columns of Z, and m samples.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special, stats

from .._lazy import lazy
from .._linalg.basis import Design
from .._linalg.neighbourhoods import Neighbourhoods, neighbourhoods_of
from .._linalg.sizes import BLOCK_VALUES
from .._models.absorbed_whitening import whitener_with_effects
from .._models.layout import Layout
from .._models.leverage import with_leverage
from .._models.samples import DGP, Resampler
from .._models.structure import Structure
from .._models.whitening import likeliest, whitener
from .._types import Array
from .level import lagged_constant

# How many steps between neighbours the local test's regional averages take.
_REGIONAL_STEPS = 8
GROUPS_NOTE = (
    "The test takes the weights' groups as independent. If errors may reach across "
    "them, say who is near with w_error."
)


class NoTest(Exception):  # noqa: N818
    """The data cannot tell. The message says why."""


@dataclass(frozen=True, eq=False)
class SpilloverScores(Resampler):
    """The test on one data set. As a model, it takes samples of u to their roots."""

    filtered: Design  # B X
    layout: Layout
    residuals: Array  # (n,): u
    directions: Array  # (n, c): Z, and then any of the lags' that Z does not span
    df: int  # how many of them are Z's
    lags: Array  # (c, lags): the combinations of them that are the lags' directions
    near: Neighbourhoods | None  # None if the layout's clusters take their place

    @property
    def block_values(self) -> int:
        return BLOCK_VALUES // self.directions.shape[1]

    @property
    def cost(self) -> float:
        return float(self.directions.shape[1])

    def simulator(self, _: DGP) -> Callable[[Array], Array]:
        return np.asarray

    def fit(self, samples: Array) -> Array:
        """(m, 2): both statistics' roots, with the sign of the first lag's score.

        The directions are free of the effects already. Removing those from a draw only
        shrinks its residuals, as the data's were shrunk.
        """
        u = self.filtered.residuals(self.layout.centre(samples))
        return self._roots(samples.T @ self.directions, u)

    def _roots(self, scores: Array, u: Array) -> Array:
        c, m = self.directions.shape[1], u.shape[1]
        # In this order every loop is long, and BLAS reads each sample's sums in place.
        terms = np.repeat(u, c, axis=1)
        terms *= np.tile(self.directions, m)
        sums = self.layout.by_group(terms)
        if self.near:
            sums = self.near.summer.T @ sums
        sums = sums.reshape(-1, m, c).swapaxes(0, 1)
        variances = sums.swapaxes(1, 2) @ sums
        roots, wx = np.empty((m, 2)), slice(self.df)
        of_wx = scores[:, wx], variances[:, wx, wx]
        of_lags = scores @ self.lags, self.lags.T @ variances @ self.lags
        for j, (s, V) in enumerate((of_wx, of_lags)):
            # With fewer distinct neighbourhoods than columns, V is singular.
            V = V + (1e-12 * V.trace(0, 1, 2) + 1e-300)[:, None, None] * np.eye(
                V.shape[1]
            )
            solved = np.linalg.solve(V, s[..., None])[..., 0]
            roots[:, j] = np.sqrt(np.abs((s * solved).sum(axis=1)))
        return np.copysign(roots, of_lags[0][:, :1])

    @property
    def has_groups(self) -> bool:
        return bool(self.near and self.near.are_groups)

    @lazy
    def observed(self) -> Array:
        u = self.residuals[:, None]
        return self._roots(u.T @ self.directions, u)[0]

    @property
    def dgp(self) -> DGP:
        restored = with_leverage(self.filtered.basis, self.residuals)
        return DGP(np.empty(0), np.empty(0), restored)

    @property
    def p_asymptotic(self) -> float:
        """By Bonferroni's bound, unless the two statistics are one."""
        lags = self.lags.shape[1]
        tails = special.chdtrc([self.df, lags], self.observed**2)
        return float(min(1.0, tails.min() * (1 if lags == self.df else 2)))

    @property
    def alternative(self) -> str:
        """The tail of the ``ranked`` values that speaks against the null."""
        return "symmetric" if self.df == 1 else "greater"

    def ranked(self, draws: Array) -> tuple[float, Array]:
        """The data's and the (B, 2) draws' values, on the chi-square scale of ``df``.

        They are ordered by their smaller rank, and then by the other. A value's tail is
        its place in that order, as a share. With one degree of freedom a value is the
        signed root.
        """
        pool = np.vstack([self.observed, draws.reshape(-1, 2)])
        ranks = stats.rankdata(-np.abs(pool).round(7), "max", axis=0)
        order = ranks.min(axis=1) + ranks.max(axis=1) / (len(pool) + 1)
        tails = stats.rankdata(order, "max") / len(pool)
        values = special.chdtri(self.df, tails if len(draws) else self.p_asymptotic)
        if self.df == 1:
            values = np.copysign(np.sqrt(values), pool[:, 1])
        return float(np.ravel(values)[0]), np.ravel(values)[1:]


def _widened(design: Design, columns: Array) -> Design:
    kept = design.new_directions(columns)[0] if columns.size else []
    return Design(np.hstack([design.x, columns[:, kept]])) if kept else design


def spillover_scores(
    structure: Structure, y: Array, laggable: Array, *, is_local: bool = False
) -> SpilloverScores:
    """The test of the structure's lag weights. Its error weights also say who is near.

    The local test holds regional averages of the ``laggable`` columns of X fixed.
    """
    layout, lags = structure.layout, structure.lag_weights
    near = neighbourhoods_of(distinct := tuple(dict.fromkeys(structure.weights)))
    x = structure.design.x[:, laggable]
    if not x.size:
        raise NoTest("there is no X to lag")
    design = _widened(structure.design, lagged_constant(structure, lags))
    smoother = layout.scaled(near.smoother)

    def regional(values: Array) -> list[Array]:
        for _ in range(_REGIONAL_STEPS):
            values = smoother @ values
        return [values]

    if is_local:
        design = _widened(design, layout.centre(layout.images(regional, x)[0]))
    lagged = [layout.lagged(w, x) for w in lags]
    kept, wx = design.new_directions(np.hstack(lagged))
    if not kept:
        raise NoTest("WX lies in the span of the regressors")
    if layout.size < design.k + len(kept) + 2:
        raise NoTest("there are too few rows for the WX terms")

    # A filter would carry each cluster's errors over its borders.
    is_apart = layout.supports("independent units")
    fitted = whitener_with_effects if layout.has_other_effects else whitener
    of_errors = smoother
    if is_apart and distinct[1:]:  # a matrix that the errors ignore dilutes the others
        each = [layout.scaled(neighbourhoods_of((w,)).smoother) for w in distinct]
        of_errors = likeliest([smoother, *each], layout.complete, design.residuals(y))
    apply: Any = fitted(design, layout, y, of_errors) if is_apart else np.asarray
    filtered, rest = Design(apply(design.basis)), apply(design.residuals(y)[:, None])
    shift = filtered.coefficients(filtered.basis.T @ rest)[:, 0]
    slopes = design.coefficients(design.basis.T @ y + shift)[np.flatnonzero(laggable)]
    along = np.column_stack([own @ slopes for own in lagged])
    wx, along = (apply(design.residuals(own)) for own in (wx, along))
    Z, of_lags = (np.linalg.qr(filtered.residuals(own))[0] for own in (wx, along))
    of_lags = of_lags[:, : len(kept)] * (np.sign(of_lags[:, 0] @ along[:, 0]) or 1)
    combinations = Z.T @ of_lags
    # W X beta lies in the span of WX, unless the filter came from an iteration.
    if np.linalg.norm(of_lags - Z @ combinations) > 1e-9:
        Z = np.hstack([Z, of_lags])
        combinations = np.eye(Z.shape[1])[:, len(kept) :]
    return SpilloverScores(
        filtered,
        layout,
        filtered.residuals(rest)[:, 0],
        Z,
        len(kept),
        combinations,
        near if is_apart else None,
    )
