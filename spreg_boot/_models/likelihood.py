"""Concentrated Gaussian log-likelihoods, for many samples at once.

Given theta, beta and the variance follow by least squares (Anselin 1988). What is left
is the filters' log-determinants and the logarithm of a sum of squares. A call takes
(s, d) thetas and the (s,) samples that they belong to, and gives an ``Expansion``.
"""

from abc import ABC, abstractmethod
from math import log, pi

import numpy as np

from .._lazy import lazy
from .._linalg.logdet import grid_points
from .._linalg.newton import Expansion, solve_each, with_numeric_hessian
from .._linalg.quadratic_form import transpose
from .._linalg.sizes import BLOCK_VALUES, CACHE_VALUES
from .._linalg.tall import dot
from .._types import Array
from .filters import Precision
from .structure import Structure


def gaussian(ssr: Array, n: int) -> Array:
    """The log-likelihood of n innovations with this sum of squares."""
    return -n / 2 * (np.log(np.maximum(ssr, 1e-300) / n) + log(2 * pi) + 1)


class Likelihood(ABC):
    """A function of the spatial parameters, for each of several samples.

    ``precision`` is that of the determinants: exact, or from a shared table.
    """

    def __init__(
        self, structure: Structure, samples: int, precision: Precision = "exact"
    ) -> None:
        self.structure, self.samples, self.precision = structure, samples, precision
        self.n = structure.layout.size
        self.scale = structure.scale
        self.has_rough = structure.lag.has_rough or structure.error.has_rough

    @lazy
    def axes(self) -> list[Array]:
        return self.structure.lag.axes + self.structure.error.axes

    @abstractmethod
    def _fit(self, theta: Array, samples: Array) -> Expansion:
        """The part that does not come from the determinants."""

    @abstractmethod
    def _scan_ssr(self, lags: Array, errors: Array) -> Array:
        """Sums of squares, (samples, lags, errors)."""

    def _determinants(self, theta: Array, rough: bool) -> Expansion:
        return self.structure.logdet(theta, "rough" if rough else self.precision)

    def __call__(self, theta: Array, samples: Array, rough: bool = False) -> Expansion:
        total = self._determinants(theta, rough)
        inside = np.isfinite(total.value)
        if inside.any():
            inside = slice(None) if inside.all() else inside
            fit = self._fit(theta[inside], samples[inside])
            for whole, part in zip(total, fit, strict=True):
                whole[inside] += part
            total.value[~np.isfinite(total.hessian.sum(axis=(1, 2)))] = -np.inf
        return total

    def scan(self, axes: list[Array]) -> Array:
        """The likelihood on a grid, (samples, points), from rough determinants."""
        model = self.structure
        lags, errors = axes[: model.p], axes[model.p :]
        total = model.filter_scan(model.lag, lags)[:, None]
        total = total + model.filter_scan(model.error, errors)
        ssr = self._scan_ssr(grid_points(lags), grid_points(errors))
        return (gaussian(ssr, self.n) + total).reshape(len(ssr), -1)

    def starts(self, fixed: Array) -> tuple[Array, Array] | None:  # noqa: ARG002
        """Where to climb from, and for which sample, if a grid can be bettered."""
        return None


class Regressing(Likelihood):
    """A likelihood whose beta is a least-squares fit to filtered data."""

    @abstractmethod
    def regress(self, theta: Array, samples: Array) -> tuple[Array, Array]:
        """X beta in the design's basis (k, s), and the residuals (n, s)."""

    @abstractmethod
    def scored(self, theta: Array, samples: Array) -> tuple[Array, Array, Array]:
        """``regress``, and then the gradient without the determinants' part."""


class General(Regressing):
    """Any filter, through its action on the data."""

    def __init__(self, structure: Structure, y: Array) -> None:
        super().__init__(structure, y.shape[1])
        self._y = y

    def _runs(self, count: int) -> list[slice]:
        step = max(1, BLOCK_VALUES // (2 * self.n * (self.structure.design.k + 3)))
        return [slice(start, start + step) for start in range(0, count, step)]

    def scored(self, theta: Array, samples: Array) -> tuple[Array, Array, Array]:
        parts = []
        for rows in self._runs(len(theta)):
            c, e, tangents = self.structure.state(
                theta[rows], self._y[:, samples[rows]]
            )
            parts.append((c, e, self.n * dot(tangents, e) / dot(e, e)))
        c, e, gradient = (np.hstack(part) for part in zip(*parts, strict=True))
        return c, e, gradient.T

    def regress(self, theta: Array, samples: Array) -> tuple[Array, Array]:
        return self.scored(theta, samples)[:2]

    def _value_and_gradient(self, theta: Array, samples: Array) -> tuple[Array, Array]:
        _, e, gradient = self.scored(theta, samples)
        return gaussian(dot(e, e), self.n), gradient

    def _commuting(self, theta: Array, y: Array) -> tuple[Array, Array, Array]:
        """The expansion for exponential filters, in one pass over the data.

        The Hessian is exact if the weights commute, and else near enough to climb by.
        """
        model, centre = self.structure, self.structure.layout.centre
        (rho, lam), p, d = model.split(theta), model.p, model.size
        Ay, slopes = model.lag.tangents(rho, y[:, :, None])
        basis = model.design.basis
        X = np.broadcast_to(basis[:, None], (*y.shape, basis.shape[1]))
        own = centre(model.error.apply(lam, np.concatenate([Ay, *slopes, X], axis=2)))
        BX = own[:, :, 1 + p :].swapaxes(0, 1)
        XX = transpose(BX) @ BX
        fitted = solve_each(XX, transpose(BX) @ own[:, :, 0].T[:, :, None])[:, :, 0]
        e, errors = model.error.tangents(lam, Ay - (basis @ fitted.T)[:, :, None])
        # Minus the derivatives of e in theta and in beta, (s, n, d + k).
        T = np.concatenate([own[:, :, 1 : 1 + p], *errors, own[:, :, 1 + p :]], axis=2)
        T, e = centre(T).swapaxes(0, 1), centre(e[:, :, 0])
        # Each further derivative multiplies by its weights. Beta's has no lag filter.
        second = np.zeros((len(theta), T.shape[2], T.shape[2]))
        second[:, :d] = np.stack([(w.T @ e).T for w in model.weights], axis=1) @ T
        second[:, :p, p:] = 0
        for block in slice(p), slice(p, d):
            second[:, block, block] /= 2
        H, ssr = transpose(T) @ T - second - transpose(second), dot(e, e)
        H = H[:, :d, :d] - H[:, :d, d:] @ solve_each(XX, H[:, d:, :d])
        slope = (e.T[:, None] @ T[:, :, :d])[:, 0] / ssr[:, None]
        outer = slope[:, :, None] * slope[:, None]
        hessian = self.n * (2 * outer - H / ssr[:, None, None])
        return gaussian(ssr, self.n), self.n * slope, hessian

    def _fit(self, theta: Array, samples: Array) -> Expansion:
        model = self.structure
        if self.samples > 1 and not (model.lag.is_linear or model.process):
            parts = [
                self._commuting(theta[rows], self._y[:, samples[rows]])
                for rows in self._runs(len(theta))
            ]
            return Expansion(*map(np.concatenate, zip(*parts, strict=True)))
        return with_numeric_hessian(
            self._value_and_gradient, theta, samples, self.scale
        )

    def _scan_ssr(self, lags: Array, errors: Array) -> Array:
        model, k = self.structure, self.structure.design.k
        y, step = self._y[:, None], max(1, CACHE_VALUES // 4 // self._y.size)
        runs = np.split(lags, range(step, len(lags), step))
        Ay = (
            model.lag.apply(run, y.repeat(len(run), axis=1)).reshape(len(y), -1)
            for run in runs
        )
        columns = np.hstack([model.design.basis, *Ay])[:, None]
        ssr = []
        for lam in errors:
            filtered = model.layout.centre(model.error.apply(lam[None], columns))[:, 0]
            basis = np.linalg.qr(filtered[:, :k])[0]
            e = filtered[:, k:] - basis @ (basis.T @ filtered[:, k:])
            ssr.append(dot(e, e).reshape(len(lags), self.samples).T)
        return np.stack(ssr, axis=-1)
