"""Interpolation on a cloud of points by kriging, with nodes taken from the cloud.

Each of m bootstrap samples needs a costly, smooth function of theta at its own
estimate. Kriging takes nodes one at a time, in any number of dimensions, and says how
far each point still is from being determined (Rasmussen and Williams 2006). How much
the latest nodes surprised it turns that into an error.

Points are (m, f), in units over which the function changes by about its own size.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import solve_triangular
from scipy.spatial.distance import cdist

from .. import _progress
from .._types import Array

# How many points compete to be the next node, and how many samples show whether the
# first node is enough.
_TRIED = 32
# Below this share of its variance at the first node, what is left to learn of a point
# is rounding.
_ROUNDING = 1e-12
_LEAST_SPREAD = _ROUNDING**0.5


def _variogram(left: Array, right: Array) -> Array:
    """One less the inverse multiquadric, written so as to keep near points' digits."""
    squares = cdist(left, right, "sqeuclidean")
    return squares / (1 + squares + np.sqrt(1 + squares))


class Kriging:
    """The Newton basis of the nodes so far, at some points (Pazouki and Schaback 2011).

    A function is its value at the ``first`` point, plus a coefficient for each further
    node times that node's row of ``basis``. Its error is about a coefficient's size
    times the ``spread``.
    """

    def __init__(self, points: Array, dimensions: int) -> None:
        self.first = int(np.square(points - points.mean(axis=0)).sum(axis=1).argmin())
        self._origin, self._nodes = points[self.first, None], points[:0]
        self._factor, self.dimensions = np.empty((0, 0)), dimensions
        self.move_to(points)

    def _covariance(self, others: Array) -> Array:
        apart = _variogram(others, self._points)
        return _variogram(others, self._origin) + self._reach - apart

    def move_to(self, points: Array) -> None:
        self._points, self._reach = points, _variogram(self._origin, points)[0]
        self.basis = self._covariance(self._nodes)
        if len(self._nodes):
            self.basis = solve_triangular(self._factor, self.basis, lower=True)
        self._variance = 2 * self._reach - np.square(self.basis).sum(axis=0)

    @property
    def spread(self) -> Array:
        is_known = self._variance <= _ROUNDING * self._reach
        return np.sqrt(np.where(is_known, 0, self._variance))

    @property
    def least_spread(self) -> Array:
        return np.sqrt(_ROUNDING * self._reach)

    def repeats(self, place: int) -> Array:
        return (self._points == self._points[place]).all(axis=1)

    def _unexplained(self, places: Array) -> Array:
        explained = self.basis[:, places].T @ self.basis
        return self._covariance(self._points[places]) - explained

    def best_node(self, wanted: Array) -> int:
        """Of these places, one that tells most about them all."""
        tried = wanted[:: -(-len(wanted) // _TRIED)]
        variances = self._variance[wanted]
        gains = np.square(self._unexplained(tried)[:, wanted]) @ variances**-0.5
        # A node next to an old one would magnify the rounding in its values.
        return tried[np.argmax(gains / (self._variance[tried] + variances.mean() / 50))]

    def add(self, place: int) -> None:
        row = self._unexplained(np.array([place]))[0] / np.sqrt(self._variance[place])
        self.basis = np.vstack([self.basis, row])
        self._factor = np.pad(self._factor, (0, 1))
        self._factor[-1] = self.basis[:, place]
        self._nodes = np.vstack([self._nodes, self._points[place]])
        self._variance -= row * row

    @property
    def can_judge(self) -> bool:
        """Whether the nodes have looked in every direction."""
        return len(self._nodes) >= 2 * self.dimensions - 1

    def averaged(self, earlier: Array | float, latest: Array) -> Array:
        """A running mean over the last few nodes, which forgets the earlier ones."""
        count = min(len(self._nodes), 2 * self.dimensions)
        return earlier + (latest - earlier) / count


def at_own_points(
    at_node: Callable[[int], Callable[[Array], Array]],
    finish: Callable[[Array], Array],
    kriging: Kriging,
    allowed: Callable[[Array], Array | float],
    cost: Callable[[int], float],
) -> tuple[Array, Array]:
    """Each sample's (c,) values at its own point, and which samples have not settled.

    ``at_node(place)(samples)`` gives these samples' smooth ingredients at one point,
    and ``finish`` makes their values from those. ``allowed`` takes values to the (m,)
    errors that they may have. A node for so many samples has a ``cost``, in samples
    that are done singly, and nodes are added while that pays.
    """
    everyone = np.arange(len(kriging.spread))
    start = at_node(kriging.first)(everyone)
    fitted, values = start.copy(), finish(start)
    errors = np.where(kriging.spread > 0, np.inf, 0)
    terms: list[Array] = []
    squares, spent = np.zeros(len(everyone)), 0.0

    def excess() -> Array:
        """Each error over what is allowed. It is NaN where there is no value."""
        return errors / allowed(values) + 0 * values.sum(axis=1)

    def open_among(rows: Array) -> Array:
        """Those that need more nodes, and could gain from them."""
        return rows[(excess()[rows] > 1) & (kriging.spread[rows] > 0)]

    rows = open_among(everyone)
    # The nodes that it takes to gain a digit grow with those that are already there.
    while len(rows) > cost(len(rows)) * (1 + len(terms) / 4):
        if (spent := spent + cost(len(rows))) > len(everyone) / 2:
            break
        # Many dimensions gain slowly, so give up once it is clear that all the nodes
        # which are left would not settle half of the samples.
        hope = (len(everyone) / 2 / spent) ** (6 / kriging.dimensions)
        if len(terms) >= 4 * kriging.dimensions > 8 and np.nanmedian(excess()) > hope:
            break
        node = kriging.best_node(rows)
        there, known = at_node(node), kriging.basis[:, node]
        if kriging.dimensions == 1 and not terms and len(rows) > 2 * _TRIED:
            # A large map's cloud is so narrow that most samples need no second node.
            changes = finish(there(rows[:_TRIED])) - values[rows[:_TRIED]]
            size = np.quantile(np.nan_to_num(np.abs(changes), nan=1e6).max(axis=1), 0.9)
            errors = size * kriging.spread / kriging.spread[node]
            if not len(rows := open_among(rows)):
                break
        surprise = there(rows) - start[rows]
        for weight, term in zip(known, terms, strict=True):
            surprise -= weight * term[rows]
        kriging.add(node)
        terms.append(np.zeros(start.shape))
        terms[-1][rows] = term = surprise / kriging.basis[-1, node]
        fitted[rows] += term * kriging.basis[-1, rows, None]
        values[rows], spread = finish(fitted[rows]), kriging.spread[rows]
        # What one more such term would change, for each unit of the spread.
        step = np.maximum(spread, 1e-6)[:, None]
        slopes = np.abs(finish(fitted[rows] + term * step) - values[rows]) / step
        latest = np.square(np.fmin(slopes.max(axis=1), 1e6))
        squares[rows] = kriging.averaged(squares[rows], latest)
        if kriging.can_judge:
            # A small surprise may be luck, so the other samples' count too.
            sizes = np.maximum(squares[rows], np.median(squares[rows]))
            # Those of a function that is rougher than the kernel go on growing.
            # Where rounding hides the spread, no node can help, but an error is left.
            least = np.maximum(spread, kriging.least_spread[rows])
            errors[rows] = 2 ** (1 / kriging.dimensions) * np.sqrt(sizes) * least
        errors[kriging.repeats(node)] = 0
        rows = open_among(rows)
        _progress.report(1 - len(rows) / len(everyone))
    return values, ~(excess() <= 1)


class Kriged:
    """A function of theta that all samples share, to within a tolerance.

    ``function`` takes one theta to an array, and ``located`` takes (s, d) thetas to
    their points. Wherever the error would be too large it is called, and gives a node.
    Next to a pole the terms grow until rounding alone would pass the tolerance. From
    then on it is called at every theta.
    """

    def __init__(
        self,
        function: Callable[[Array], Array],
        located: Callable[[Array], Array],
        cloud: Array,
        tolerance: float,
    ) -> None:
        self._function, self._located, self._tolerance = function, located, tolerance
        self._kriging = Kriging(
            located(cloud), int(np.count_nonzero(np.ptp(cloud, axis=0)))
        )
        self._start = function(cloud[self._kriging.first])
        self._terms, self._square = np.empty((0, self._start.size)), np.zeros(())

    def _is_within(self, spread: float) -> bool:
        return bool(np.sqrt(self._square) * spread <= self._tolerance)

    def __call__(self, theta: Array) -> Array:
        """The values, with the s thetas along the first axis."""
        kriging, start = self._kriging, self._start.ravel()
        kriging.move_to(self._located(theta))
        while (
            self._is_within(_LEAST_SPREAD)
            and (spread := kriging.spread.max()) > 0
            and not (kriging.can_judge and self._is_within(spread))
        ):
            node = int(kriging.spread.argmax())
            surprise = self._function(theta[node]).ravel() - start
            term = (surprise - kriging.basis[:, node] @ self._terms) / spread
            kriging.add(node)
            self._terms = np.vstack([self._terms, term])
            self._square = kriging.averaged(self._square, np.mean(term * term))
        if not self._is_within(_LEAST_SPREAD):
            return np.array([self._function(own) for own in theta])
        values = start + kriging.basis.T @ self._terms
        return values.reshape(len(theta), *self._start.shape)
