"""The fixed effects of a fitted model, and the most likely y in its holes.

Given the coefficients, both are what makes the innovations ``B (A y - X beta -
effects)`` of the complete map smallest, in the metric of the case weights. Without
holes that has a closed form. Where a hole's x is a guess, the guess has an error too,
which must not pass into the effects. Tables are (N, T).
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from .._types import Array
from .filters import Operator
from .layout import Layout


class Completed(NamedTuple):
    y: Array  # (N, T)
    unit: Array  # (N,): they hold the intercept
    time: Array  # (T,): they sum to zero if there are unit effects too
    others: Array  # (r,): the sizes of the further ``levels``


class Guesses(NamedTuple):
    """Each guessed cell has r errors, on the scale of the innovations.

    They add ``spread[p, cell] @ errors`` to X beta through the p-th power of the WX
    weights.
    """

    cells: Array  # (N, T)
    spread: Array  # (powers, guessed cells, r)
    w: Any  # a matrix, if there are WX terms

    def times(self, errors: Array) -> Array:
        total = np.zeros(self.cells.shape)
        for power, rows in reversed(list(enumerate(self.spread))):
            total[self.cells] += (errors.reshape(rows.shape) * rows).sum(axis=1)
            total = self.w @ total if power else total
        return total

    def transposed(self, table: Array) -> Array:
        total = np.zeros(self.spread.shape[1:])
        for power, rows in enumerate(self.spread):
            table = self.w.T @ table if power else table
            total += table[self.cells][:, None] * rows
        return total.ravel()


def _balanced(
    rest: Array, B: Operator, d: Array, layout: Layout
) -> tuple[Array, Array]:
    """The effects in ``A y - X beta``, for (N,) case weights."""
    unit, time = np.zeros(len(rest)), np.zeros(rest.shape[1])
    if layout.unit_effects:
        unit = rest.mean(axis=1)
    if layout.time_effects:
        ones = B.apply(np.ones((len(rest), 1)))[:, 0]
        time = (d * ones) @ B.apply(rest - unit[:, None]) / (d @ ones**2)
    return unit, time


def completed(
    y: Array,
    mean: Array,
    d: Array,
    is_hole: Array,
    filters: tuple[tuple[Operator, Operator], tuple[Operator, Operator]],
    layout: Layout,
    guesses: Guesses,
    levels: Array,
) -> Completed:
    """``d`` has the case weights. In the holes y has a first guess.

    ``filters`` has A and B, each with its transpose. A unit that is never seen keeps
    the effect that the first guess gives it. ``levels`` (N, T, r) has the shapes of any
    further effects.
    """
    (A, At), (B, Bt) = filters
    rest = A.apply(y) - mean
    unit, time = _balanced(rest, B, d.mean(axis=1), layout)
    if not is_hole.any() and not np.ptp(d, axis=1).any():
        return Completed(y, unit, time, np.zeros(levels.shape[2]))

    moves_unit = ~is_hole.all(axis=1) * layout.unit_effects
    moves_time = layout.time_effects
    stops = np.cumsum([is_hole.sum(), len(unit), len(time), levels.shape[2]])

    def pulls(change: Array) -> Array:
        """The normal equations' side, for this change in A y less the effects."""
        pulled = Bt.apply(d * B.apply(change))
        sums = moves_unit * pulled.sum(axis=1), moves_time * pulled.sum(axis=0)
        others = np.tensordot(pulled, levels), guesses.transposed(pulled)
        return np.r_[At.apply(pulled)[is_hole], -np.concatenate([*sums, *others])]

    def normal(step: Array) -> Array:
        holes, units, periods, others, errors = np.split(step, stops)
        moved = np.zeros(y.shape)
        moved[is_hole] = holes
        change = A.apply(moved) - units[:, None] - periods - levels @ others
        change -= guesses.times(errors)
        return pulls(change) + np.pad(errors, (stops[-1], 0))

    of_errors = 1 + d[guesses.cells][:, None] * np.square(guesses.spread).sum(axis=0)
    of_effects = d.sum(axis=1), d.sum(axis=0), np.tensordot(d, np.square(levels))
    sizes = np.concatenate([d[is_hole], *of_effects, of_errors.ravel()])
    shape = len(sizes), len(sizes)
    step = cg(
        LinearOperator(shape, normal, dtype=float),
        -pulls(rest - unit[:, None] - time),
        rtol=0,
        # The equations are singular, so the search must stop before it chases rounding.
        atol=1e-11 * np.linalg.norm(d * (y - y.mean())) + 1e-13 * np.linalg.norm(d * y),
        M=LinearOperator(shape, lambda v: v / sizes, dtype=float),
    )[0]
    holes, units, periods, others, _ = np.split(step, stops)
    y, unit, time = y.copy(), unit + units, time + periods
    y[is_hole] += holes
    shift = time.mean() * (layout.unit_effects and layout.time_effects)
    return Completed(y, unit + shift, time - shift, others)
