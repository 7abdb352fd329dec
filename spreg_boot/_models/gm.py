"""Generalized-moments estimates of an error parameter, for a block of samples.

Each estimator sets two quadratic forms in ``e = u - lam W u`` near zero: ``e' W e``,
and ``e' (W'W - diag(d)) e`` for a d that gives it mean zero. The sources are Kelejian
and Prucha (1998) for ``kp98``, Arraiz, Drukker, Kelejian and Prucha (2010) for ``het``,
and Drukker, Egger and Prucha (2013) for ``hom``. Residuals are (n, m).
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._lazy import lazy
from .._linalg.quadratic_form import QuadraticForm, multiply
from .._linalg.tall import dot
from .._linalg.weights import Weights
from .._types import Array

# spreg's own bound on lam, which its estimates must be reproduced under.
BOUND = 0.99
# Where the objective's slope is first looked at. A quartic has at most two minima, and
# steps of 0.01 keep them apart.
_GRID = np.linspace(0, BOUND, 100)


@dataclass(frozen=True)
class Recipe:
    """One of spreg's estimators, with the options that change its estimates."""

    weighting: str | None = None  # of the second step: "het", "hom", or none as in kp98
    centring: str = "kp98"  # or spreg's choices of A1: "het", "hom", "hom_sc"
    iterations: int = 1  # of generalized least squares; none leaves the first step
    weighs_first: bool = False  # spreg's step1c


HET = Recipe("het", "het")


@dataclass(frozen=True, eq=False)
class ErrorMoments:
    """The two forms A_1 and A_2, on weights of the scale that the user gave."""

    w: Weights
    centring: str
    scale: float = 1.0  # lam's unit, in which the two forms are weighed and bounded

    @lazy
    def _shape(self) -> tuple[Array, Array, float]:
        """diag(W'W), the d that is taken from it, and A_1's factor."""
        own = (self.w.sparse * self.w.sparse).sum(axis=0) * self.scale**2
        if self.centring == "het":
            return own, own, 1.0
        power = {"hom": 0, "kp98": 0.5, "hom_sc": 1}[self.centring]
        return own, np.full(len(own), own.mean()), (1 + own.mean() ** 2) ** -power

    def _per_row(self, values: Array, like: Array) -> Array:
        return np.repeat(values, len(like) // len(values))[:, None]

    def polynomials(self, u: Array) -> Array:
        """Each form's coefficients in lam / scale, (m, 2, 3)."""
        _, removed, factor = self._shape
        first = self.w @ u * self.scale
        second, d = self.w @ first * self.scale, self._per_row(removed, u)
        uf, ff, fs, du = dot(u, first), dot(first, first), dot(first, second), d * u
        one = [
            ff - dot(du, u),
            -2 * (fs - dot(du, first)),
            dot(second, second) - dot(d * first, first),
        ]
        other = [uf, -ff - dot(u, second), fs]
        return np.array([factor * np.array(one), other]).transpose(2, 0, 1)

    def images(self, e: Array) -> list[Array]:
        """A_1 e and A_2 e, for the symmetric forms."""
        _, removed, factor = self._shape
        lagged = self.w @ e * self.scale
        one = self.w.T @ lagged * self.scale - self._per_row(removed, e) * e
        return [factor * one, (lagged + self.w.T @ e * self.scale) / 2]

    @lazy
    def _hollow(self) -> list[QuadraticForm]:
        """Matrices whose hollow symmetric parts are 2 A_1 and 2 A_2."""
        W = self.w.multiplier * self.scale
        inner = W.T @ W * self._shape[2]
        inner = sparse.csr_array(inner) if sparse.issparse(inner) else inner
        return [QuadraticForm(inner, reused=True), QuadraticForm(W, reused=True)]

    def covariance(self, e: Array, linear: list[Array] | None, weighting: str) -> Array:
        """Of the two forms, (m, 2, 2). Estimating the slopes adds ``linear``."""
        u, result = e * e, np.empty((e.shape[1], 2, 2))
        own, removed, factor = self._shape
        diagonals = [self._per_row(factor * (own - removed), e), np.zeros((len(e), 1))]
        s2, third, fourth = u.mean(axis=0), dot(u, e) / len(e), dot(u, u) / len(e)
        for j, k in ((0, 0), (0, 1), (1, 1)):
            links = self._hollow[j].hadamard(self._hollow[k])
            share = 1 if sparse.issparse(links) else 1 / 2
            if weighting == "het":
                value = share * dot(u, multiply(links, u))
                if linear:
                    value += dot(u * linear[j], linear[k])
            else:
                value = share * s2**2 * links.sum() * (len(e) // self.w.n)
                value += (fourth - s2**2) * np.vdot(diagonals[j], diagonals[k])
                if linear:
                    mixed = diagonals[j].T @ linear[k] + diagonals[k].T @ linear[j]
                    value += s2 * dot(linear[j], linear[k]) + third * mixed[0]
            result[:, j, k] = result[:, k, j] = value
        return result

    def minimize(self, polynomials: Array, covariance: Array | None = None) -> Array:
        """The minimum that a descent from zero reaches, as spreg's optimizer does."""
        weighted = polynomials
        if covariance is not None:
            (a, b), (_, c) = covariance.transpose(1, 2, 0)
            adjugate = np.array([[c, -b], [-b, a]]).transpose(2, 0, 1)
            weighted = adjugate @ polynomials
        pairs = polynomials.swapaxes(1, 2) @ weighted
        slope = np.zeros((4, len(pairs)))  # of the quartic, in rising powers
        for i, j in np.ndindex(3, 3):
            if i + j:
                slope[i + j - 1] += (i + j) * pairs[:, i, j]
        side = np.where(slope[0] < 0, 1.0, -1.0)
        slope *= side ** np.arange(1, 5)[:, None]  # now along the descent
        rising = np.vander(_GRID, 4, increasing=True) @ slope >= 0
        high = _GRID[np.where(rising.any(axis=0), rising.argmax(axis=0), -1)]
        low = np.maximum(high - _GRID[1], 0)
        for _ in range(30):
            x = (low + high) / 2
            up = slope[0] + x * (slope[1] + x * (slope[2] + x * slope[3])) >= 0
            low, high = np.where(up, low, x), np.where(up, x, high)
        return side * high * self.scale
