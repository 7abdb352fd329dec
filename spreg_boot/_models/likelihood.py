"""Concentrated Gaussian log-likelihoods, for many samples at once."""

from abc import ABC, abstractmethod
from math import log, pi

import numpy as np

from .._linalg.logdet import lattice
from .._linalg.newton import Expansion, with_numeric_hessian
from .._linalg.square import dot
from .._types import Array
from .structure import Structure

_CHUNK_VALUES = 2**21


def gaussian(ssr: Array, n: int) -> Array:
    """The log-likelihood of n innovations with this sum of squares."""
    return -n / 2 * (np.log(np.maximum(ssr, 1e-300) / n) + log(2 * pi) + 1)


class Likelihood(ABC):
    """A function of the spatial parameters, for each column of y."""

    def __init__(self, structure: Structure, y: Array) -> None:
        self.structure, self.y = structure, y
        self.n, self.samples = y.shape
        self.scale = structure.scale
        self.axes = structure.lag.axes + structure.error.axes
        self.has_rough = structure.lag.has_rough or structure.error.has_rough

    @abstractmethod
    def _fit(self, theta: Array, samples: Array) -> Expansion:
        """The part that does not come from the determinants."""

    @abstractmethod
    def _scan_ssr(self, lags: Array, errors: Array) -> Array:
        """Sums of squares, (samples, lags, errors)."""

    def _determinants(self, theta: Array, rough: bool) -> Expansion:
        model, p = self.structure, self.structure.p
        total = Expansion.undefined(*theta.shape)
        total.value[:] = 0
        for part, index in ((model.lag, slice(p)), (model.error, slice(p, model.size))):
            if part.order:
                value, gradient, hessian = part.logdet(theta[:, index], rough=rough)
                total.value[:] += model.periods * value
                total.gradient[:, index] = model.periods * gradient
                total.hessian[:, index, index] = model.periods * hessian
        return total

    def __call__(self, theta: Array, samples: Array, rough: bool = False) -> Expansion:
        total = self._determinants(theta, rough)
        inside = np.isfinite(total.value)
        if inside.any():
            fit = self._fit(theta[inside], samples[inside])
            for whole, part in zip(total, fit, strict=True):
                whole[inside] += part
            total.value[~np.isfinite(total.hessian.sum(axis=(1, 2)))] = -np.inf
        return total

    def scan(self, axes: list[Array]) -> Array:
        """The likelihood on a lattice, (samples, points), from rough determinants."""
        model = self.structure
        lags, errors = axes[: model.p], axes[model.p :]
        logdets = model.lag.scan(lags)[:, None] + model.error.scan(errors)
        ssr = self._scan_ssr(lattice(lags), lattice(errors))
        return (gaussian(ssr, self.n) + model.periods * logdets).reshape(len(ssr), -1)


def _with_one(theta: Array) -> Array:
    """(1, -theta): the coefficients of I and of each W in an autoregressive filter."""
    return np.concatenate([np.ones((len(theta), 1)), -theta], axis=1)


class Autoregression(Likelihood):
    """SARAR. The data enter through small cross-product matrices alone.

    With ``Z = [y, W_j y, X]`` the residual is ``sum_a l_a W_a Z c``, where
    ``l = (1, -lam)`` and ``c = (1, -rho, -beta)``.
    """

    def __init__(self, structure: Structure, y: Array) -> None:
        super().__init__(structure, y)
        step = max(1, _CHUNK_VALUES // (self.n * (structure.p + 1)))
        self._gram = np.concatenate(
            [
                self._cross_products(y[:, start : start + step])
                for start in range(0, self.samples, step)
            ]
        )

    def _cross_products(self, y: Array) -> Array:
        """(samples, a, b, c, c): (W_a Z)' (W_b Z)."""
        model, (n, m) = self.structure, y.shape
        # Beta absorbs whatever X explains, and removing it first keeps the digits.
        own = model.design.residuals(
            np.stack([y, *(w @ y for w in model.lag_weights)], axis=2)
        )
        basis, r, k = model.design.basis, model.p + 1, model.design.k
        own = np.stack([own, *(w @ own for w in model.error_weights)], axis=2)
        shared = np.hstack([basis, *(w @ basis for w in model.error_weights)])
        a = own.shape[2]
        by_sample = own.reshape(n, m, a * r).swapaxes(0, 1)
        mixed = (own.reshape(n, -1).T @ shared).reshape(m, a, r, a, k)
        gram = np.empty((m, a, r + k, a, r + k))
        gram[:, :, :r, :, :r] = (by_sample.swapaxes(1, 2) @ by_sample).reshape(
            m, a, r, a, r
        )
        gram[:, :, :r, :, r:] = mixed
        gram[:, :, r:, :, :r] = mixed.transpose(0, 3, 4, 1, 2)
        gram[:, :, r:, :, r:] = (shared.T @ shared).reshape(a, k, a, k)
        return np.ascontiguousarray(gram.swapaxes(2, 3))

    def _inverse(self, filtered: Array) -> Array:
        """The inverse of the X block. The ridge only guards against exact zeros."""
        r = self.structure.p + 1
        ridge = 1e-15 * np.eye(self.structure.design.k)
        return np.linalg.inv(filtered[..., r:, r:] + ridge)

    def _fit(self, theta: Array, samples: Array) -> Expansion:
        p, d = self.structure.p, self.structure.size
        r = p + 1
        gram, rho, lam = self._gram[samples], *self.structure.split(theta)
        one_sided = np.einsum("sb,sabij->saij", _with_one(lam), gram)
        filtered = np.einsum("sa,saij->sij", _with_one(lam), one_sided)
        inverse = self._inverse(filtered)
        head = _with_one(rho)[:, :, None]
        c = np.concatenate([head, -inverse @ (filtered[:, r:, :r] @ head)], axis=1)
        image, c = (filtered @ c)[:, :, 0], c[:, :, 0]
        ssr = np.maximum((image * c).sum(axis=1), 1e-300)[:, None]

        # Derivatives of half the sum of squares, with beta eliminated at the end.
        sided = one_sided[:, 1:]
        mixed = np.einsum("saij,sj->sai", sided + sided.swapaxes(2, 3), c)
        slope = -np.concatenate(
            [image[:, 1:r], (mixed @ c[:, :, None])[:, :, 0] / 2], axis=1
        )
        rows = np.concatenate([filtered[:, 1:r], mixed], axis=1)
        curve = np.empty((len(theta), d, d))
        curve[:, :, :p] = rows[:, :, 1:r]
        curve[:, :p, p:] = mixed[:, :, 1:r].swapaxes(1, 2)
        curve[:, p:, p:] = np.einsum("sabij,si,sj->sab", gram[:, 1:, 1:], c, c)
        curve -= rows[:, :, r:] @ inverse @ rows[:, :, r:].swapaxes(1, 2)
        slope /= ssr
        outer = slope[:, :, None] * slope[:, None, :]
        return Expansion(
            gaussian(ssr[:, 0], self.n),
            -self.n * slope,
            self.n * (2 * outer - curve / ssr[:, :, None]),
        )

    def _scan_ssr(self, lags: Array, errors: Array) -> Array:
        r, (m, a, _, c, _) = self.structure.p + 1, self._gram.shape
        ones, heads = _with_one(errors), _with_one(lags)
        pairs = (ones[:, :, None] * ones[:, None, :]).reshape(len(ones), -1)
        filtered = (pairs @ self._gram.reshape(m, a * a, -1)).reshape(m, -1, c, c)
        mixed = filtered[..., r:, :r]
        # The X block is the same for every sample.
        explained = mixed.swapaxes(2, 3) @ (self._inverse(filtered[0]) @ mixed)
        reduced = (filtered[..., :r, :r] - explained).reshape(m, len(ones), r * r)
        pairs = (heads[:, :, None] * heads[:, None, :]).reshape(len(heads), -1)
        return pairs @ reduced.swapaxes(1, 2)


class General(Likelihood):
    """Any filter, through its action on the data."""

    def _value_and_gradient(self, theta: Array, samples: Array) -> tuple[Array, Array]:
        values, gradients = [], []
        step = max(1, _CHUNK_VALUES // (4 * self.n * (self.structure.design.k + 3)))
        for start in range(0, len(theta), step):
            rows = slice(start, start + step)
            state = self.structure.state(theta[rows], self.y[:, samples[rows]])
            ssr = dot(state.residuals, state.residuals)
            values.append(gaussian(ssr, self.n))
            gradients.append((self.n * dot(state.tangents, state.residuals) / ssr).T)
        return np.concatenate(values), np.concatenate(gradients)

    def _fit(self, theta: Array, samples: Array) -> Expansion:
        return with_numeric_hessian(
            self._value_and_gradient, theta, samples, self.scale
        )

    def _scan_ssr(self, lags: Array, errors: Array) -> Array:
        model, k = self.structure, self.structure.design.k
        stack = np.broadcast_to(self.y[:, None], (self.n, len(lags), self.samples))
        Ay = model.lag.apply(lags, stack).reshape(self.n, -1)
        columns = np.hstack([model.design.basis, Ay])[:, None]
        ssr = []
        for lam in errors:
            filtered = model.error.apply(lam[None], columns)[:, 0]
            basis = np.linalg.qr(filtered[:, :k])[0]
            e = filtered[:, k:] - basis @ (basis.T @ filtered[:, k:])
            ssr.append(dot(e, e).reshape(len(lags), self.samples).T)
        return np.stack(ssr, axis=-1)


def likelihood_of(structure: Structure, y: Array) -> Likelihood:
    return (Autoregression if structure.family == "sarar" else General)(structure, y)
