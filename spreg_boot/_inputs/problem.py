"""The null model and the largest model, as one immutable description."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg
from scipy.sparse.csgraph import reverse_cuthill_mckee

from .._lazy import lazy
from .._linalg.basis import Design
from .._linalg.weights import Weights, union_pattern
from .._models.structure import Structure
from .._types import Array
from . import options
from .arrays import checked_design
from .fitted import Fitted
from .weights import WeightsReader

_REORDER_UNITS = 10_000  # past this, neighbours that sit together spare the cache


@dataclass(frozen=True, eq=False)
class Problem:
    """The null holds the first ``p`` lag weights and the first ``q`` error weights.

    Panel rows run unit by unit, and ``periods`` counts those left once fixed effects
    are removed.
    """

    y: Array
    design: Design
    laggable: Array
    lag_weights: tuple[Weights, ...]
    error_weights: tuple[Weights, ...]
    p: int = 0
    q: int = 0
    family: str = "sarar"
    periods: int = 1
    is_panel: bool = False
    instruments: Array | None = None
    position: Array | None = None  # the user's row of each unit, if reordered

    @property
    def units(self) -> int:
        return len(self.y) // self.periods

    @property
    def is_linear(self) -> bool:
        return self.p + self.q == 0

    @lazy
    def null(self) -> Structure:
        lags, errors = self.lag_weights[: self.p], self.error_weights[: self.q]
        return Structure(self.design, self.family, lags, errors, self.periods)

    def reordered(self) -> "Problem":
        """The same problem, with a large map's neighbours close together in memory."""
        weights = self.lag_weights + self.error_weights
        if self.units < _REORDER_UNITS or any(w.is_dense for w in weights):
            return self
        order = reverse_cuthill_mckee(union_pattern(weights), symmetric_mode=True)
        moved = {w: w.permuted(order) for w in dict.fromkeys(weights)}
        placed = replace(self, position=order)
        instruments = self.instruments
        return replace(
            placed,
            y=placed.arrange(self.y),
            design=Design(placed.arrange(self.design.x)),
            lag_weights=tuple(moved[w] for w in self.lag_weights),
            error_weights=tuple(moved[w] for w in self.error_weights),
            instruments=None if instruments is None else placed.arrange(instruments),
        )

    def arrange(self, rows: Array) -> Array:
        """Put rows from the user's order of units into this problem's."""
        if self.position is None:
            return rows
        by_unit = rows.reshape(self.units, self.periods, *rows.shape[1:])
        return by_unit[self.position].reshape(rows.shape)


def by_unit(fitted: Fitted, rows: Array) -> Array:
    """Reorder a panel's rows by unit, and remove fixed effects (Lee and Yu 2010)."""
    if fitted.periods == 1:
        return rows
    panel = rows.reshape(fitted.periods, fitted.units, -1)
    if fitted.fixed_effects:
        panel = _helmert(panel)
    return panel.swapaxes(0, 1).reshape(len(panel) * fitted.units, *rows.shape[1:])


def _helmert(panel: Array) -> Array:
    return np.tensordot(linalg.helmert(len(panel)), panel - panel[0], axes=1)


def read_problem(
    fitted: Fitted, w: Any, w_error: Any, family: str | None = None
) -> Problem:
    """Check the weights against the fitted model, and prepare its data."""
    options.choice("family", family, (None, "sarar", "mess"))
    if family and fitted.family and not fitted.family.startswith(family):
        raise ValueError(
            f"family={family!r} contradicts the fitted {fitted.name}, which brings its "
            "own. Leave family out."
        )
    lags, errors = WeightsReader(fitted.units, fitted.periods).pair(w, w_error)
    error_argument = "w" if w_error is None else "w_error"
    for argument, kind, given, checks in (
        ("w", "lag", lags, fitted.lag_checks),
        (error_argument, "error", errors, fitted.error_checks),
    ):
        if len(given) < len(checks) or not all(
            check(weights) for check, weights in zip(checks, given, strict=False)
        ):
            raise ValueError(
                f"{argument} does not begin with the {kind} weights that the "
                f"{fitted.name} model was fitted with. Pass those {len(checks)} first, "
                "with the same transform and row order, and any others after them."
            )
    if not lags + errors:
        raise ValueError("w and w_error are both empty, so there is nothing to test.")

    y, x = by_unit(fitted, fitted.y), by_unit(fitted, fitted.x)
    if fitted.fixed_effects:
        absorbed = np.linalg.norm(x, axis=0) <= 1e-10 * np.linalg.norm(fitted.x, axis=0)
        if absorbed.any():
            raise ValueError(
                f"Column {fitted.names[absorbed.argmax()]!r} of x does not vary over "
                "time, so the fixed effects absorb it. Drop it."
            )
    p, q = len(fitted.rho), len(fitted.lam)
    return Problem(
        y=y,
        design=checked_design(y, x, fitted.names, p + q),
        laggable=fitted.laggable,
        lag_weights=lags,
        error_weights=errors,
        p=p,
        q=q,
        family=fitted.family or family or "sarar",
        periods=fitted.periods - fitted.fixed_effects,
        is_panel=fitted.periods > 1,
        instruments=fitted.instruments,
    )
