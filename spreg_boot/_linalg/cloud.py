"""Polynomial interpolation on a cloud of points, with nodes taken from the cloud.

Nodes are discrete Leja points (Bos, De Marchi, Sommariva and Vianello 2010): they are
nested, so raising the degree reuses every evaluation, and they never leave the region
that the cloud occupies.
"""

from collections.abc import Callable
from functools import cache, partial
from itertools import count, product

import numpy as np
from numpy.polynomial import chebyshev
from scipy import linalg

from .. import _progress
from .._team import spread
from .._types import Array
from .newton import solve_each

_MAX_DEGREE = 36
_MOST = 0.5  # of the samples: the others are cheaper to copy than these to compute
_UNEVEN_RATE = 0.55  # in several variables the next degree may gain little
_MARGIN = 0.3  # of the tolerance, for a sample to skip the nodes that others need
_FAIR = 0.3  # of the best pool's smallest pivot
_ROOT_REACH = 2.0  # how far from the cloud, in its half-widths, a root may be sought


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


class Interpolator:
    """Chebyshev polynomials up to a total degree, along the cloud's principal axes.

    If ``rate`` is how fast their terms fall along the widest axis, those of a narrow
    axis fall faster, and count for more.
    """

    def __init__(self, cloud: Array, rate: float | None = None) -> None:
        size = cloud.shape[1]
        axes = np.linalg.eigh(np.atleast_2d(np.cov(cloud.T)))[1]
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

    def grow(self, degree: int, *pools: Array) -> Array:
        """Raise the degree, and return the nodes that this adds.

        They come from the first pool that determines the new terms nearly as well as
        the last. A lattice's points may lie on too few lines to do that.
        """
        old, self.degree = len(self.nodes), degree
        fit = np.empty((0, self.size(degree)))
        if old:
            known = self.basis(self.nodes)
            fit = np.linalg.solve(known[:, :old], known[:, old:])

        def chosen(pool: Array) -> tuple[Array, float]:
            if not old:  # the first node is the one nearest the middle
                pool = pool[np.argsort(np.square(self.coordinates(pool)).sum(axis=1))]
            candidates = self.basis(pool)
            unexplained = candidates[:, old:] - candidates[:, :old] @ fit
            # A lattice has ties, which its order must break, and not rounding.
            unexplained *= np.linspace(1, 1 - 1e-4, len(pool))[:, None]
            positions, _, upper = linalg.lu(unexplained, p_indices=True)
            pivot = np.abs(upper.diagonal()).min()
            return pool[np.argsort(positions)[: unexplained.shape[1]]], pivot

        added, best = chosen(pools[-1])
        fair = (nodes for nodes, own in map(chosen, pools[:-1]) if own >= _FAIR * best)
        added = next(fair, added)
        self.nodes = np.vstack([self.nodes, added])
        return added

    def coefficients(self, values: Array) -> Array:
        """Coefficients for values whose first axis runs over the nodes."""
        flat = values.reshape(len(self.nodes), -1)
        return np.linalg.solve(self.basis(self.nodes), flat).reshape(values.shape)


def _on_lattice(points: Array, step: float, degree: int, needed: int) -> Array:
    """The points, moved to the coarsest lattice that can carry this degree."""
    steps, spans = np.full(points.shape[1], step), np.ptp(points, axis=0)
    for _ in range(8):
        cells = np.rint(points / steps)
        wanted = np.maximum(degree * np.sqrt(spans / spans.max()), 2)
        # One complex key for each row is quicker to sort than the rows.
        first = np.unique(cells @ [1, 1j][: len(steps)], return_index=True)[1]
        coarse = np.array([len(np.unique(axis)) for axis in cells[first].T]) <= wanted
        if not coarse.any() and len(first) >= needed:
            return cells[first] * steps
        steps[coarse if coarse.any() else steps.argmax()] /= 2
    return points


def interpolated(
    at_node: Callable[[Array], Array],
    points: Array,
    price: float,
    reach: float,
    tolerance: float,
    step: float | None = None,
    among: Callable[[Array], Callable[[Array], Array]] | None = None,
) -> tuple[Array | None, Array]:
    """Each sample's (c,) values at its own point, and whether they have settled.

    ``at_node`` gives all samples' values at one point, for the ``price`` of doing that
    many singly, and nodes are added while that pays. The error is judged from the last
    two degrees' changes and the rate at which they fall, which is taken to be no faster
    than the cloud's ``reach`` towards the nearest pole allows. With a ``step``, nodes
    are multiples of it or of its halves, so that other clouds choose the same ones.
    ``among`` gives an ``at_node`` for some samples alone, once few are left to settle.
    """
    rate = np.clip(reach / 2, 1e-3, 0.7)
    interpolator = Interpolator(points, rate)
    errors, changes = np.full((2, len(points)), np.inf)
    table: list[Array] = []
    values, typical, done, rows = None, np.inf, count(1), np.arange(len(points))

    def reported(total: int, node: Array) -> Array:
        found = at_node(node)
        _progress.report(next(done) / total)
        return found

    for degree in range(_MAX_DEGREE + 1):
        needed = interpolator.size(degree)
        # No error can be judged before the second degree.
        cost = (interpolator.size(max(degree, 2)) - len(table)) * price
        if needed > len(points) or len(points) - np.sum(errors <= tolerance) <= cost:
            break
        expected = degree - 1 + np.log(tolerance / min(typical, 1)) / np.log(rate) - 1
        total = interpolator.size(int(np.clip(np.ceil(expected), max(degree, 2), 20)))
        pools = [points]
        if step and points.shape[1] == 1:  # where any distinct nodes will do
            pools = [_on_lattice(points, step, degree, needed)]
        elif step:
            pools[:0] = (_on_lattice(points, step / j, degree, needed) for j in (1, 2))
        nodes = interpolator.grow(degree, *pools)
        if among and (is_safe := errors <= _MARGIN * tolerance).mean() >= _MOST:
            rows = np.flatnonzero(~is_safe)
            at_node, among, table = among(rows), None, [found[rows] for found in table]
        table += spread(partial(reported, max(total, needed)), nodes)
        try:
            weights = np.linalg.solve(
                interpolator.basis(interpolator.nodes).T,
                interpolator.basis(points[rows]).T,
            )
        except np.linalg.LinAlgError:
            break
        latest = np.einsum("tb,tbc->bc", weights, np.array(table))
        if values is None:
            values = latest
            continue
        earlier = changes[rows]
        changes[rows] = change = np.abs(latest - values[rows]).max(axis=1)
        values[rows] = latest
        if not (finite := np.isfinite(change)).any():
            break
        before, typical = typical, np.quantile(change[finite], 0.9) + 1e-300
        if degree > 1:
            rate = np.clip(max(typical / before, reach / 2), 1e-3, 0.7)
            trusted = rate if points.shape[1] == 1 else max(rate, _UNEVEN_RATE)
            # A small change may be luck, so the other samples' and the last one count.
            size = np.maximum(change, np.maximum(typical / 2, earlier * trusted))
            errors[rows] = size * trusted / (1 - trusted)
    return values, errors <= tolerance


def interpolated_roots(
    at_node: Callable[[Array], Array],
    guess: Array,
    pool: Array,
    price: float,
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
        cost = (needed - len(table)) * price
        if needed > len(pool) or np.count_nonzero(~settled) <= cost:
            break
        table += spread(at_node, interpolator.grow(degree, pool))
        try:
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
