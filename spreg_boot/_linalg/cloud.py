"""Polynomial interpolation on a cloud of points, with nodes taken from the cloud.

Each of m bootstrap samples needs a costly function of theta at its own estimate. The
function is smooth, so all samples are evaluated at a few shared nodes, and each takes a
polynomial through its own values. The degree rises until a sample's value settles, and
samples that never do are left to the caller. Points are (m, d), and values (m, c).

Nodes are discrete Leja points (Bos, De Marchi, Sommariva and Vianello 2010): they are
nested, so raising the degree reuses every evaluation, and they never leave the region
that the cloud occupies.
"""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import product
from math import comb
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from scipy import linalg

from .. import _progress
from .._team import parallel_map
from .._types import Array
from .newton import solve_each

# The highest degree. A cloud that needs more lies next to a pole, and its samples are
# then cheaper one by one.
_MAX_DEGREE = 36
# The least degree at which the wide cloud of a small map settles.
_USUAL_DEGREE = 8
# In several variables a degree that gains much is often followed by one that gains
# little, so errors are taken to fall no faster than this. Less lets errors through.
_UNEVEN_RATE = 0.55
# How far from the cloud's centre a root may be sought, in its half-widths. Further out
# a polynomial says nothing about the function.
_ROOT_REACH = 2.0


@cache
def _exponents(costs: tuple[float, ...], degree: int) -> Array:
    """The powers whose weighted sum is at most the degree, the lowest first."""
    powers = np.array(list(product(*(range(int(degree / c) + 1) for c in costs))))
    totals = powers @ costs
    order = np.argsort(totals, kind="stable")
    return powers[order[totals[order] <= degree + 1e-9]]


@cache
def _differentiation(degree: int) -> Array:
    return np.vstack([chebyshev.chebder(np.eye(degree + 1)), np.zeros(degree + 1)])


@cache
def _leja() -> Array:
    """Points of [-1, 1], each with the greatest product of distances from the last."""
    line, points = np.linspace(-1, 1, 2001), [0.0]
    for _ in range(_MAX_DEGREE):
        points.append(line[np.abs(line[:, None] - points).prod(axis=1).argmax()])
    return np.array(points)


class Interpolator:
    """Chebyshev polynomials up to a total degree, along the cloud's principal axes.

    If ``rate`` is how fast their terms fall along the widest axis, those of a narrow
    axis fall faster, and count for more.
    """

    def __init__(self, cloud: Array, rate: float | None = None) -> None:
        size = cloud.shape[1]
        axes = self._axes(cloud)
        low, high = (cloud @ axes).min(axis=0), (cloud @ axes).max(axis=0)
        self._centre = axes @ (high + low) / 2
        self._map = axes / np.maximum((high - low) / 2, 1e-12)
        self._costs = (1.0,) * size
        if rate:
            narrowness = np.maximum(high - low, 1e-12) / (high - low).max()
            costs = np.minimum(1 + np.log(narrowness) / np.log(rate), 2)
            self._costs = tuple((np.floor(4 * costs) / 4).tolist())
        self.degree = 0
        self.nodes = np.empty((0, size))

    @staticmethod
    def _axes(cloud: Array) -> Array:
        return np.linalg.eigh(np.atleast_2d(np.cov(cloud.T)))[1]

    def coordinates(self, points: Array) -> Array:
        """Coordinates in which the cloud spans [-1, 1]."""
        return (points - self._centre) @ self._map

    def size(self, degree: int) -> int:
        return len(_exponents(self._costs, degree))

    def basis(self, points: Array, along: int | None = None) -> Array:
        """The basis at each point, or its derivative along one coordinate."""
        values = chebyshev.chebvander(self.coordinates(points).T, self.degree)
        if along is not None:
            values[along] = values[along] @ _differentiation(self.degree)
        exponents = _exponents(self._costs, self.degree)
        result = values[0][:, exponents[:, 0]]
        for axis in range(1, len(values)):
            result *= values[axis][:, exponents[:, axis]]
        return result

    def gradients(self, points: Array) -> Array:
        """The basis' derivatives in the original variables, (points, size, terms)."""
        slopes = [self.basis(points, axis) for axis in range(self.nodes.shape[1])]
        return self._map @ np.stack(slopes, axis=1)

    def grow(self, degree: int, pool: Array) -> Array:
        """Raise the degree, and return the nodes that this adds from the pool.

        They are the points on which the new terms differ most from what the old nodes
        predict of them, which is what a pivoted LU factorization picks. Raises
        LinAlgError if the old nodes do not determine the old terms.
        """
        old, self.degree = len(self.nodes), degree
        if not old:  # the first node is the one nearest the middle
            pool = pool[np.argsort(np.square(self.coordinates(pool)).sum(axis=1))]
        unexplained = self.basis(pool)
        if old:
            known = self.basis(self.nodes)
            fit = np.linalg.solve(known[:, :old], known[:, old:])
            unexplained = unexplained[:, old:] - unexplained[:, :old] @ fit
        # The cloud's two ends can tie, which their order must break, and not rounding.
        unexplained *= np.linspace(1, 1 - 1e-4, len(pool))[:, None]
        positions = linalg.lu(unexplained, p_indices=True)[0]
        added = pool[np.argsort(positions)[: unexplained.shape[1]]]
        self.nodes = np.vstack([self.nodes, added])
        return added

    def weights(self, points: Array) -> Array:
        """What each node's value counts for at each point, (nodes, points)."""
        return np.linalg.solve(self.basis(self.nodes).T, self.basis(points).T)

    def coefficients(self, values: Array) -> Array:
        """Coefficients for values whose first axis runs over the nodes."""
        flat = values.reshape(len(self.nodes), -1)
        return np.linalg.solve(self.basis(self.nodes), flat).reshape(values.shape)


class GridInterpolator(Interpolator):
    """Nodes that share their coordinates, so that work on one coordinate is shared too.

    The term with the powers (i, j) gets the node at the i-th and the j-th point of a
    Leja sequence. Such nodes always determine their terms (Chkifa, Cohen and Schwab
    2014). They fill the box around the cloud, so all of that box must be allowed.
    """

    @staticmethod
    def _axes(cloud: Array) -> Array:
        return np.eye(cloud.shape[1])

    def grow(self, degree: int, _: Array) -> Array:
        self.degree, old = degree, len(self.nodes)
        places = _leja()[_exponents(self._costs, degree)]
        self.nodes = self._centre + places / self._map.diagonal()
        return self.nodes[old:]


class _Errors:
    """Each sample's interpolation error, judged from how its value has been changing.

    If the changes fall by a factor r with each degree, those still to come add up to
    the last one times r / (1 - r).
    """

    def __init__(self, points: Array, reach: float) -> None:
        self._fastest, self._dimensions = reach / 2, points.shape[1]
        self.rate = float(np.clip(self._fastest, 1e-3, 0.7))
        self.values, self._changes = np.full((2, len(points)), np.inf)
        self._typical = np.inf

    def update(self, changes: Array) -> None:
        finite = changes[np.isfinite(changes)]
        typical = np.quantile(finite, 0.9) + 1e-300 if len(finite) else np.inf
        if np.isfinite(self._typical):
            self.rate = np.clip(max(typical / self._typical, self._fastest), 1e-3, 0.7)
            rate = self.rate if self._dimensions == 1 else max(self.rate, _UNEVEN_RATE)
            # A small change may be luck, so the other samples' and the last one count.
            size = np.maximum(changes, np.maximum(typical / 2, self._changes * rate))
            self.values = size * rate / (1 - rate)
        self._changes, self._typical = changes, typical

    def degrees_left(self, tolerance: float) -> int:
        """Until the typical sample settles, if the changes go on falling as now."""
        return int(np.log(tolerance / min(self._typical, 1)) / np.log(self.rate))


def _combined(weights: Array, at_nodes: Sequence[Array]) -> Array:
    """Each sample's own weighted sum of its (m, ...) values at the nodes."""
    total = at_nodes[0].T * weights[0]
    for own, values in zip(weights[1:], at_nodes[1:], strict=True):
        total += values.T * own
    return total.T


def interpolated(
    at_node: Callable[[Array], list[Array]],
    finish: Callable[[list[Array]], Array],
    points: Array,
    node_cost: float,
    reach: float,
    tolerance: float,
    kind: type[Interpolator] = Interpolator,
) -> tuple[Array | None, Array]:
    """Each sample's (c,) values at its own point, and whether they have settled.

    ``at_node`` gives all samples' smooth ingredients at one point, and ``finish`` makes
    their values from those. A node costs as much as ``node_cost`` samples done singly,
    and nodes are added while that pays. ``reach`` is the cloud's
    half-width over its distance from the nearest pole, which bounds how fast the error
    can fall.
    """
    errors = _Errors(points, reach)
    if (size := points.shape[1]) > 2:
        # The nodes multiply with each degree, so a start that cannot finish is costly.
        degree = min(int(np.log(tolerance) / np.log(errors.rate)), _USUAL_DEGREE)
        if comb(degree + size, size) * node_cost > len(points):
            return None, np.zeros(len(points), dtype=bool)
    interpolator, values = kind(points, errors.rate), None
    table: list[list[Array]] = []
    for degree in range(_MAX_DEGREE + 1):
        # No error can be judged before the second degree.
        needed = interpolator.size(max(degree, 2))
        unsettled = np.count_nonzero(~(errors.values <= tolerance))
        if needed > len(points) or unsettled <= (needed - len(table)) * node_cost:
            break
        try:
            nodes = interpolator.grow(degree, points)
            weights = interpolator.weights(points)
        except np.linalg.LinAlgError:  # the points lie on a curve, or repeat
            break
        table += parallel_map(at_node, nodes)
        ingredients = [_combined(weights, parts) for parts in zip(*table, strict=True)]
        earlier, values = values, finish(ingredients)
        if earlier is not None:
            errors.update(np.abs(values - earlier).max(axis=1))
        last = min(degree + max(errors.degrees_left(tolerance), 1), _MAX_DEGREE)
        _progress.report(len(table) / interpolator.size(last))
    return values, errors.values <= tolerance


def interpolated_roots(
    at_node: Callable[[Array], Array],
    guess: Array,
    pool: Array,
    node_cost: float,
    tolerance: Array,
) -> tuple[Array, Array, Array]:
    """Where each sample's first d values vanish, its others there, and if it settled.

    Nodes come from the ``pool``. The other arguments are those of ``interpolated``.
    """
    (samples, size), x = guess.shape, guess
    settled, rest = np.zeros(samples, dtype=bool), np.empty((samples, 0))
    if len(pool) < 8 * size:
        return x, rest, settled
    interpolator, change = Interpolator(pool), np.full(samples, np.inf)
    table: list[Array] = []
    for degree in range(2, _MAX_DEGREE + 1):
        needed = interpolator.size(degree)
        cost = (needed - len(table)) * node_cost
        if needed > len(pool) or np.count_nonzero(~settled) <= cost:
            break
        try:
            table += parallel_map(at_node, interpolator.grow(degree, pool))
            coefficients = interpolator.coefficients(np.array(table))
        except np.linalg.LinAlgError:
            break
        previous = x
        x, found = _roots(interpolator, coefficients[:, :, :size], x)
        x = np.where(found[:, None], x, guess)
        rest = np.einsum("bt,tbk->bk", interpolator.basis(x), coefficients[:, :, size:])
        before = change
        change = np.where(found, np.abs((x - previous) / tolerance).max(1), np.inf)
        settled = (change < 1) & (before < 100)
        _progress.report(settled.mean())
    return x, rest, settled


def _roots(
    interpolator: Interpolator, scores: Array, start: Array
) -> tuple[Array, Array]:
    """Where each sample's interpolated scores vanish as they do at a maximum."""
    x, scores = start.copy(), scores.swapaxes(0, 1)
    found, rows = np.zeros(len(x), dtype=bool), np.arange(len(x))
    for _ in range(12):
        own = scores[rows]
        slope = -(interpolator.gradients(x[rows]) @ own).swapaxes(1, 2)
        step = solve_each(slope, (interpolator.basis(x[rows])[:, None] @ own)[:, 0])
        before = interpolator.coordinates(x[rows])
        x[rows] += step
        after = interpolator.coordinates(x[rows])
        done = np.abs(after - before).max(axis=1) < 1e-6
        if done.any():
            found[rows[done]] = np.linalg.eigvals(slope[done]).real.min(axis=1) > 0
        rows = rows[~done & (np.abs(after).max(axis=1) < _ROOT_REACH)]
        if not len(rows):
            break
    return x, found


def coordinate(x: Array, ends: tuple[Any, Any]) -> Array:
    """A logit between the ends, which moves poles there out to infinity."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.log((x - ends[0]) / (ends[1] - x))


def point(t: Array, ends: tuple[Any, Any]) -> Array:
    return ends[0] + (ends[1] - ends[0]) / (1 + np.exp(-t))
