"""Maximize, or solve, many small problems at once.

A bootstrap has hundreds of problems in a few parameters each, and SciPy's solvers take
one at a time. Here each is a row of the (s, d) array ``x``. The callbacks receive the
rows still at work and their indices, so that one pass of array operations advances them
all. The methods are damped Newton and Broyden's (Nocedal and Wright 2006).
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._progress import checkpoint
from .._types import Array

# A search takes five or ten steps. One that takes this many is running to an edge.
_MAX_STEPS = 60
# The longest step, in units of the scale or of x, whichever is larger. A longer one can
# jump to another mode, or out of the stable region.
_TRUST = 0.5


class Expansion(NamedTuple):
    """Values (s,), gradients (s, d) and Hessians (s, d, d)."""

    value: Any
    gradient: Array
    hessian: Array

    @classmethod
    def undefined(cls, count: int, size: int) -> "Expansion":
        return cls(
            np.full(count, -np.inf),
            np.zeros((count, size)),
            np.zeros((count, size, size)),
        )

    def take(self, rows: Array) -> "Expansion":
        return Expansion(self.value[rows], self.gradient[rows], self.hessian[rows])

    def put(self, rows: Array | int, other: "Expansion") -> None:
        self.value[rows], self.gradient[rows], self.hessian[rows] = other


class Solution(NamedTuple):
    """Where each problem ended, with the objective and its Hessian if it had one."""

    x: Array
    converged: Array
    value: Array
    hessian: Array

    def take(self, rows: Array) -> "Solution":
        return Solution(*(part[rows] for part in self))


def maximize(
    objective: Callable[[Array, Array], Expansion],
    start: Array,
    scale: Array,
    tolerance: float,
    floor: Array | None = None,
) -> Solution:
    """Damped Newton ascent. The objective is -inf where it is undefined.

    A step below the tolerance is taken and ends the search. The error left is of the
    order of its square. A problem is given up if its last parameter is at or below its
    ``floor``, and still falling.
    """
    x = start.copy()
    at = objective(x, np.arange(len(x)))
    converged = np.zeros(len(x), dtype=bool)
    damping = np.ones(len(x))
    rows = np.flatnonzero(np.isfinite(at.value))
    for _ in range(_MAX_STEPS):
        if not (len(rows) and len(scale)):
            converged[rows] = True
            break
        checkpoint()
        step = _ascent(at.gradient[rows], at.hessian[rows], scale)
        length = _length(step, x[rows], scale)
        gain = (at.gradient[rows] * step).sum(axis=1) / 2
        # Next to a pole the steps shrink too, but their gains do not.
        done = (length < tolerance) & (gain < 0.01)
        last, going = rows[done], ~done
        x[last] += step[done]
        at.value[last] += gain[done]
        converged[last] = True
        if floor is not None:
            going &= (x[rows, -1] > floor[rows]) | (step[:, -1] > 0)
        rows, step, length = rows[going], step[going], length[going]
        if not len(rows):
            break
        trial = x[rows] + step * _shrink(length, damping[rows])
        there = objective(trial, rows)
        better = there.value >= at.value[rows] - 1e-11 * np.abs(at.value[rows])
        x[rows[better]] = trial[better]
        at.put(rows[better], there.take(better))
        damping[rows] = np.where(
            better, np.minimum(1, 2 * damping[rows]), damping[rows] / 4
        )
        rows = rows[damping[rows] > 1e-5]
    return Solution(x, converged, at.value, at.hessian)


def _ascent(gradient: Array, hessian: Array, scale: Array) -> Array:
    """Newton's step, turned uphill along directions that curve the wrong way."""
    if len(scale) == 1 and (hessian < 0).all():
        return -gradient / np.minimum(hessian[:, 0], -1e-12 / scale**2)
    curvature, vectors = np.linalg.eigh(-hessian * np.outer(scale, scale))
    slope = ((gradient * scale)[:, None, :] @ vectors)[:, 0]
    step = slope / np.maximum(np.abs(curvature), 1e-12)
    # A saddle or a minimum has no slope to follow, so leave it by a fixed step.
    step = np.where(
        curvature > 0, step, np.copysign(np.maximum(np.abs(step), 0.05), slope)
    )
    return (vectors @ step[:, :, None])[:, :, 0] * scale


def _length(step: Array, x: Array, scale: Array) -> Array:
    return np.abs(step / np.maximum(scale, np.abs(x))).max(axis=1)


def _shrink(length: Array, damping: Array) -> Array:
    return (damping * _TRUST / np.maximum(length, _TRUST))[:, None]


def with_numeric_hessian(
    function: Callable[[Array, Array], tuple[Array, Array]],
    x: Array,
    rows: Array,
    scale: Array,
) -> Expansion:
    """Add a forward-difference Hessian to a function's value and gradient."""
    count, size = x.shape
    moves = np.vstack([np.zeros(size), np.diag(1e-6 * scale)])
    value, gradient = function(
        (x[:, None] + moves).reshape(-1, size), np.repeat(rows, size + 1)
    )
    gradient = gradient.reshape(count, size + 1, size)
    hessian = (gradient[:, 1:] - gradient[:, :1]) / (1e-6 * scale[:, None])
    return Expansion(
        value[:: size + 1].copy(),
        gradient[:, 0],
        (hessian + hessian.swapaxes(1, 2)) / 2,
    )


def solve_each(matrices: Array, right: Array) -> Array:
    """Solve a stack of small systems. A singular one gives NaN, not an exception."""
    if right.ndim < matrices.ndim:
        return solve_each(matrices, right[..., None])[..., 0]
    if matrices.shape[-1] == 1:  # LAPACK's overhead would be all of the cost
        return right / np.where(matrices == 0, np.nan, matrices)
    try:
        return np.linalg.solve(matrices, right)
    except np.linalg.LinAlgError:
        solution = np.full(right.shape, np.nan)
        regular = np.linalg.slogdet(matrices)[0] != 0
        solution[regular] = np.linalg.solve(matrices[regular], right[regular])
        return solution


def find_root(
    equations: Callable[[Array, Array], Array],
    start: Array,
    jacobian: Array,
    scale: Array,
    tolerance: float,
) -> Solution:
    """Broyden's method. The equations are NaN where they are undefined.

    A step that brings the equations no closer to zero is shortened, and the Jacobian
    is taken afresh by differences.
    """
    x, jacobian = start.copy(), jacobian.copy()
    residual = equations(x, np.arange(len(x)))
    converged = np.zeros(len(x), dtype=bool)
    fresh = np.zeros(len(x), dtype=bool)
    damping = np.ones(len(x))
    rows = np.arange(len(x))
    for _ in range(_MAX_STEPS):
        step = -solve_each(jacobian[rows], residual[rows])
        length = _length(step, x[rows], scale)
        done = length < tolerance
        x[rows[done]] += step[done]
        converged[rows[done]] = True
        going = np.isfinite(length) & ~done & (damping[rows] > 0.01)
        rows, step, length = rows[going], step[going], length[going]
        if not len(rows):
            break
        move = step * _shrink(length, damping[rows])
        there = equations(x[rows] + move, rows)
        # Deuflhard's test: progress as the current Jacobian measures it.
        remaining = _length(solve_each(jacobian[rows], there), x[rows], scale)
        better = remaining < length
        good, move = rows[better], move[better]
        surprise = there[better] - residual[good]
        surprise -= (jacobian[good] @ move[:, :, None])[:, :, 0]
        direction = move / scale**2 / ((move / scale) ** 2).sum(axis=1)[:, None]
        jacobian[good] += surprise[:, :, None] * direction[:, None, :]
        x[good] += move
        residual[good], fresh[good] = there[better], False
        damping[good] = np.minimum(1, 2 * damping[good])
        bad = rows[~better]
        damping[bad] /= np.where(fresh[bad], 4, 2)
        stale = bad[~fresh[bad]]
        fresh[stale] = True
        for j in range(x.shape[1] if len(stale) else 0):
            nudged = x[stale]
            nudged[:, j] += 1e-6 * scale[j]
            change = equations(nudged, stale) - residual[stale]
            jacobian[stale, :, j] = change / (1e-6 * scale[j])
    return Solution(x, converged, np.full(len(x), np.nan), jacobian)
