"""OLS's covariance under the worst of the far error processes that the data allow.

Least squares errs by ``Q' e`` in the orthonormal basis Q of X. If ``e = F u`` with
``F = (I - lam W)^-1 (I - mu W)`` and independent u, that has the covariance
``(F' Q)' diag(u * u) (F' Q)``, whatever the variances of u. The process is uncertain
and never exactly right, so the best one's intervals are too short. Like Mueller and
Watson (2022) we guard against a worst case, but one that the data choose:

1. The restricted likelihood (Patterson and Thompson 1971) of (lam, mu) is found on a
   grid. Each mu costs one solve, after which lam costs nothing in n.
2. Processes so persistent that the errors' mean would be mostly noise are set aside.
3. For each mu, the highest lam whose likelihood is close to the best is a node.
4. The result is a matrix that is at least each node's covariance, in every direction.

Where the variances change with the regressors, the errors may also be ``D F u`` for a
diagonal D, so the steps are repeated on the rows divided by D.

Arrays have n rows, in the layout's order, and k columns.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from .._lazy import lazy
from .._linalg.basis import Design
from .._linalg.table import Table, absolute
from .._linalg.weights import Weights
from .._models.filters import Autoregressive, Operator
from .._models.leverage import with_leverage
from .._models.structure import Structure
from .._types import Array, Matrix

# How far below the best log-likelihood a process is still plausible. At zero, tests at
# 5% reject up to 12% of true nulls under fields. At 1.92, the usual cut-off of a 95%
# set, they reject half as often as they may, and intervals are 7% longer.
_GAP = 1.0
# How far above independence a process must be to count at all. Independent errors pass
# by chance, which lengthens their intervals by 2% on average, and by a fifth with no
# such bar. A higher one overlooks more faint fields.
_EVIDENCE = 2.5
# The most variance that the errors' mean over the map may have, as a share of the
# residuals' variance. That is an average correlation of 0.2, where Mueller and Watson
# allow 0.03. Past it the likelihood is nearly flat, and the variances have no bound.
_MOST_SHARED = 0.25
# The grid's first step in mu and its last mu, as -log(1 - mu): a reach of 400 steps.
_STEP, _LAST = 2 / 3, 6.0


class Node(NamedTuple):
    """A process, with each row's innovation and its loadings on the coordinates."""

    lam: float
    mu: float
    loadings: Array
    innovations: Array


def smoother_of(weights: tuple[Weights, ...]) -> Weights:
    """The weights' links in both directions, with rows that sum to one.

    Distance is symmetric, whereas nearest neighbours have hubs and closed groups that
    would collect all of a far process's variance.
    """

    def build() -> Weights:
        links: Matrix = sum(abs(w.sparse) / w.norm for w in weights)
        links = links + links.T
        sums = links.sum(axis=1)
        return Weights(sparse.diags_array(1 / np.where(sums > 0, sums, 1)) @ links)

    return weights[0].kept((smoother_of, weights), build)


@dataclass(eq=False)
class FarProcesses:
    """Of the errors over their ``deviations``. ``residuals`` are those of OLS."""

    structure: Structure  # with the smoother as its one error matrix
    residuals: Array
    deviations: Array

    def __post_init__(self) -> None:
        model = self.structure
        (self._w,) = model.error_weights
        columns = np.column_stack([model.design.basis, self.residuals])
        self._columns = model.layout.centre(columns / self.deviations[:, None])
        self._own = self._columns.T @ self._columns
        self._heights: dict[float, Array] = {}
        self._images: dict[float, Array] = {}
        # The highest likelihood among the processes that are set aside.
        self._beyond = -np.inf

    def _logdets(self, values: Array) -> Array:
        """From a table whose error, 0.02, is small beside the gap that is plausible."""
        layout, exact = (
            self.structure.layout,
            Autoregressive.on((self._w,)).determinant.value,
        )
        excess = partial(absolute, 0.02 / layout.periods)
        table = self._w.kept(
            (FarProcesses, layout.periods),
            lambda: Table(
                lambda x: exact(x[:, None]), 1.0, excess, points=6, step=_STEP / 2
            ),
        )
        return layout.periods * (
            table.values(values) - layout.is_centred * np.log1p(-values)
        )

    def _lams(self, mu: float) -> Array:
        """From mu upwards, crowding at both ends: weak dependence, and the pole."""
        lams = 1 - (1 - mu) * np.exp(-(np.linspace(0, np.sqrt(_LAST + 1), 161) ** 2))
        return lams[lams <= -np.expm1(-_LAST - 1)]

    def _products(self, mu: float, lams: Array) -> Array:
        """The cross products of the filtered columns, (lams, k + 1, k + 1)."""
        if mu not in self._images:
            solve = self._operators(mu)[0].solve
            self._images[mu] = self.structure.layout.centre(
                solve(self._w @ self._columns)
            )
        image, c = self._images[mu], (mu - lams)[:, None, None]
        mixed = self._columns.T @ image
        return self._own + c * (mixed + mixed.T) + c * c * (image.T @ image)

    def _operators(self, value: float) -> tuple[Operator, Operator]:
        return self.structure.error.operators(np.array([value]))

    def _profile(self, mu: float) -> Array:
        """The restricted log-likelihood along ``_lams``."""
        if mu not in self._heights:
            model, lams = self.structure, self._lams(mu)
            roots = np.linalg.cholesky(self._products(mu, lams))
            logs, logdets = np.log(roots.diagonal(0, 1, 2)), self._logdets(lams)
            spare = model.layout.size - model.design.k
            fit = spare * logs[:, -1] + logs[:, :-1].sum(axis=1)
            heights = logdets - logdets[0] - fit
            # The first lam is mu itself, and so leaves the residuals as they are.
            shared = np.square(
                (1 - mu) / (1 - lams) * roots[:, -1, -1] / roots[0, -1, -1]
            )
            is_beyond = shared > max(_MOST_SHARED * model.units, 4)
            self._beyond = heights[is_beyond].max(initial=self._beyond)
            self._heights[mu] = np.where(is_beyond, -np.inf, heights)
        return self._heights[mu]

    def node(self, lam: float, mu: float) -> Node:
        model, Q = self.structure, self.structure.design.basis
        (products,) = self._products(mu, np.array([lam]))
        filtered = self._columns + (mu - lam) * self._images[mu]
        root = np.linalg.cholesky(products[:-1, :-1])
        basis = linalg.solve_triangular(root, filtered[:, :-1].T, lower=True).T
        u = filtered[:, -1] - basis @ (basis.T @ filtered[:, -1])
        loadings = Q * self.deviations[:, None]
        if lam > mu:
            reached = self._operators(lam)[1].solve(self._w.T @ loadings)
            loadings = loadings + (lam - mu) * reached
        return Node(lam, mu, model.layout.centre(loadings), with_leverage(basis, u))

    @lazy
    def best(self) -> Node:
        """Values of mu are added around the plausible ones until there are several."""
        step, places = _STEP, np.arange(0, _LAST + _STEP / 2, _STEP)
        for _ in range(4):
            peaks = np.array([self._profile(-np.expm1(-t)).max() for t in places])
            close = places[peaks >= peaks.max() - _GAP]
            if len(close) > 3:
                break
            step /= 2
            added = np.clip([close - step, close + step], 0, _LAST)
            places = np.union1d(places, added.round(9))
        mu = max(self._heights, key=lambda mu: self._heights[mu].max())
        return self.node(self._lams(mu)[self._heights[mu].argmax()], mu)

    def _overconfidence(self) -> float:
        """How many times serial correlation within units raises a score's variance.

        The likelihood counts a panel's periods as independent, and must be discounted
        so.
        """
        paths = self.best.innovations.reshape(self.structure.units, -1)
        links = self._w.sparse.tocoo()
        products = links.data[:, None] * paths[links.row] * paths[links.col]
        apart = np.vdot(products, products)
        return max(1.0, np.square(products.sum(axis=1)).sum() / apart) if apart else 1.0

    @property
    def is_too_persistent(self) -> bool:
        """Whether the data clearly prefer a process that was set aside."""
        top = self._heights[self.best.mu].max()
        return bool(self._beyond > top + self._overconfidence() * 2 * _GAP)

    def plausible(self) -> list[Node]:
        """The best process, and for each mu the strongest that is close to it.

        If none is clearly better than independence, that stands alone.
        """
        best, factor = self.best, self._overconfidence()
        top = self._heights[best.mu].max()
        floor = max(top - factor * _GAP, self._heights[0.0][0] + factor * _EVIDENCE)
        if top < floor:
            return [self.node(0.0, 0.0)]
        mus = sorted(self._heights, key=lambda mu: -self._heights[mu].max())
        close = {mu: self._lams(mu)[self._heights[mu] >= floor] for mu in mus}
        return [
            best,
            *(self.node(own[-1], mu) for mu, own in close.items() if len(own)),
        ]


def _deviations(design: Design, u: Array) -> Array | None:
    """Standard deviations whose logarithm is linear in X, if the data need them."""
    # The offset keeps an innovation near zero from dominating, and flattens the slopes
    # by a factor of 1.45 for normal errors.
    sizes = np.log(np.abs(u) + 0.3 * np.abs(u).mean())
    sizes -= sizes.mean()
    coordinates = design.basis.T @ sizes
    # Sizes are correlated in space, so only an F ratio far above one is evidence.
    chance = 8 * np.var(sizes) * max(design.k - 1, 1)
    if (explained := coordinates @ coordinates) <= chance:
        return None
    fitted = design.basis @ coordinates * 1.45 * (1 - chance / explained)
    # A line says little about the few extreme rows, which weigh most in a slope.
    fitted = np.clip(fitted, *np.quantile(fitted, [0.05, 0.95]))
    return np.exp(np.clip(fitted, -1.5, 1.5))


class Processes(NamedTuple):
    plausible: list[Node]  # the best first
    independence: Node
    is_too_persistent: bool


def processes_for(structure: Structure, residuals: Array) -> Processes:
    """Those that intervals must guard against, given the residuals of OLS."""
    plain = FarProcesses(structure, residuals, np.ones(len(residuals)))
    nodes = plain.plausible()
    deviations = _deviations(structure.design, nodes[0].innovations)
    if nodes[0].lam and deviations is not None:
        nodes += FarProcesses(structure, residuals, deviations).plausible()
    return Processes(nodes, plain.node(0.0, 0.0), plain.is_too_persistent)


def upper_bound(covariances: list[Array]) -> Array:
    """A matrix that exceeds each of these in every direction, and little more.

    In coordinates where the bound so far is the identity and the next matrix is
    diagonal, each entry is raised to the larger of the two. So no unit of X matters.
    """
    bound = covariances[0]
    for other in covariances[1:]:
        root = np.linalg.cholesky(bound + 1e-12 * np.trace(bound) * np.eye(len(bound)))
        whitened = np.linalg.solve(root, np.linalg.solve(root, other).T)
        values, vectors = np.linalg.eigh(whitened)
        half = root @ vectors * np.sqrt(np.maximum(values, 1))
        bound = half @ half.T
    return bound
