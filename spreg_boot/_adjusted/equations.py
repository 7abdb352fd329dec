"""Solve scores less their exact means, and find the covariance of the solution.

A lag of y is correlated with the errors, so its score ``z'e`` does not have mean zero.
A likelihood corrects that by its Jacobian. Here the exact mean is subtracted in its
place, which also serves where there is no likelihood (Yang 2018b). Beta is concentrated
out by least squares. Shapes are those of ``products``.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from .._lazy import lazy
from .._linalg.basis import inverse_each
from .._linalg.newton import find_root
from .._linalg.quadratic_form import transpose
from .._models.layout import Layout
from .._scores.covariance import assembled
from .._types import Array
from .products import Products, Regressed, Regressors

# From thetas, their least-squares fits and their samples to the (s, d) means of z'e.
Means = Callable[[Array, Regressed, Array], Array]
# The step of the Jacobian's differences, as a share of a parameter's scale.
_STEP = 1e-6
# The last step of a search, for the data and for a draw.
TOLERANCE, DRAW_TOLERANCE = 1e-9, 1e-5


class Slopes(NamedTuple):
    """Minus the derivatives in theta of the scores and of beta's coordinates."""

    scores: Array  # (m, d, d), of the scores over the variance
    coordinates: Array  # (m, k, d)


def concentrated(change: Array, cross: Array, meat: Array) -> Array:
    """The covariance of beta's error at the true theta, and of the scores with z off X.

    ``change`` takes coordinates to coefficients, ``cross`` (m, k, k + d) has the
    products of X's tangents with all tangents, and ``meat`` is the covariance of all
    tangents' products with the errors.
    """
    k = len(change)
    inverse = inverse_each(cross[:, :, :k])
    turn = np.tile(np.eye(meat.shape[-1]), (len(meat), 1, 1))
    turn[:, :k, :k] = change @ inverse
    turn[:, k:, :k] = -transpose(inverse @ cross[:, :, k:])
    return turn @ meat @ transpose(turn)


@dataclass(eq=False)
class Solved:
    """A block of m samples, each at its own estimates."""

    equations: "Equations"
    products: Products
    theta: Array
    slopes: Slopes
    converged: Array  # whether a sample has an estimate
    is_root: Array  # whether that solves the equations
    # In a dynamic panel, the least share of QML's slope that the equations keep.
    firmness: Array = field(default_factory=partial(np.empty, 0))

    @lazy
    def fit(self) -> Regressed:
        return self.products.at(self.theta, np.arange(len(self.theta)))

    @property
    def s2(self) -> Array:
        return self.fit.ssr / self.equations.size

    @lazy
    def e(self) -> Array:
        """(m, n)."""
        samples = np.arange(len(self.theta))
        return self.products.residuals(self.theta, self.fit.mix, samples)

    @property
    def coefficients(self) -> Array:
        """Beta and then theta, (m, k + d)."""
        design = self.equations.regressors.design
        return np.hstack([design.coefficients(self.fit.coordinates.T).T, self.theta])

    @lazy
    def tangents(self) -> Array:
        return self.products.tangents(self.theta, self.fit.mix)

    def covariance(self, meat: Array, added: Array | float = 0.0) -> Array:
        """The sandwich, (m, k + d, k + d).

        ``meat`` is the covariance of the tangents' products with the errors, and
        ``added`` what the quadratic parts add to that of theta's scores.
        """
        design = self.equations.regressors.design
        k, change = design.k, design.coefficients(np.eye(design.k))
        cross = self.tangents[:, :k] @ transpose(self.tangents)
        both = concentrated(change, cross, meat)
        return assembled(
            both[:, :k, :k],
            both[:, :k, k:],
            change @ self.slopes.coordinates,
            both[:, k:, k:] + added,
            self.s2[:, None, None] * self.slopes.scores,
        )


class Equations(ABC):
    """One model's equations on one set of regressors."""

    layout: Layout  # whose groups share the sign of a wild draw
    size: int  # how many independent observations the projection leaves
    scale: Array  # (d,)
    regressors: Regressors

    @abstractmethod
    def stable(self, theta: Array) -> Array:
        """Which thetas have filters that can be inverted."""

    @abstractmethod
    def solved(self, y: Array, start: Array) -> Solved:
        """The estimates of a block of draws whose true theta is ``start``."""

    @abstractmethod
    def simulator(self, coefficients: Array) -> Callable[[Array], Array]:
        """From (n, m) shocks to a block of samples with these true coefficients."""

    def covariance(self, solved: Solved) -> Array:
        """That of the data's estimates, as the fit reports it."""
        return self.draw_covariance(solved)[0]

    @abstractmethod
    def draw_covariance(self, solved: Solved) -> Array:
        """The covariance that studentizes the bootstrap."""

    @abstractmethod
    def shocks(self, solved: Solved) -> Array:
        """The (n,) residuals of the data, with the variance that the fit took."""

    def scores(
        self, products: Products, means: Means, theta: Array, samples: Array
    ) -> Array:
        """The scores over the variance and then beta's coordinates, or else NaN."""
        found = np.full((len(theta), theta.shape[1] + self.regressors.design.k), np.nan)
        inside = np.isfinite(theta.sum(axis=1))
        inside[inside] = self.stable(theta[inside])
        if inside.any():
            theta, samples = theta[inside], samples[inside]
            fit = products.at(theta, samples)
            scores = fit.linear - means(theta, fit, samples)
            scores *= self.size / fit.ssr[:, None]
            found[inside] = np.hstack([scores, fit.coordinates])
        return found

    def expansion(
        self, products: Products, means: Means, theta: Array
    ) -> tuple[Array, Slopes]:
        """Every sample's scores and slopes, each at its own theta."""
        (m, d), steps = theta.shape, _STEP * self.scale
        at, *moved = (
            self.scores(products, means, theta + move, np.arange(m))
            for move in np.vstack([np.zeros(d), np.diag(steps)])
        )
        slopes = (at[:, :, None] - np.stack(moved, axis=-1)) / steps
        return at[:, :d], Slopes(slopes[:, :d], slopes[:, d:])

    def root(
        self, products: Products, means: Means, start: Array, tolerance: float
    ) -> Solved:
        """The root near each start, if its Jacobian is like that of a maximum.

        The equations have others, where the Jacobian has the wrong sign.
        """
        found = find_root(
            lambda theta, rows: self.scores(products, means, theta, rows)[
                :, : start.shape[1]
            ],
            start,
            -self.expansion(products, means, start)[1].scores,
            self.scale,
            tolerance,
        )
        theta = np.where(found.converged[:, None], found.x, start)
        slopes = self.expansion(products, means, theta)[1]
        is_root = found.converged & np.isfinite(slopes.scores).all(axis=(1, 2))
        curvatures = np.linalg.eigvals(slopes.scores[is_root]).real
        is_root[is_root] = (curvatures > 0).all(axis=1)
        return Solved(self, products, theta, slopes, is_root, is_root.copy())
