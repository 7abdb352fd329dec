"""The SARAR likelihood, which the data enter through small cross products alone.

With ``V = [y, W_j y]`` the residual is ``B (V h - X beta)`` for ``h = (1, -rho)``. Beta
concentrated out, its sum of squares is ``h' R(lam) h``, where R is the cross product of
what ``B X`` leaves of ``B V``.
"""

from itertools import product

import numpy as np

from .._lazy import lazy
from .._linalg.newton import Expansion, solve_each
from .._linalg.quadratic_form import transpose
from .._linalg.sizes import BLOCK_VALUES, CACHE_VALUES
from .._linalg.tall import combined, dot, inner, projected_out
from .._types import Array
from .filters import Precision
from .likelihood import General, Regressing, gaussian
from .ridge import ridge_starts
from .structure import Structure


def _with_one(theta: Array) -> Array:
    """(1, -theta): the coefficients of I and of each W in an autoregressive filter."""
    return np.concatenate([np.ones((len(theta), 1)), -theta], axis=1)


def _mix(weights: Array, parts: Array) -> Array:
    """``tensordot(weights, parts, 1)``, without its overhead."""
    return (weights @ parts.reshape(len(parts), -1)).reshape(
        len(weights), *parts.shape[1:]
    )


def _pairs(coefficients: Array) -> Array:
    outer = coefficients[:, :, None] * coefficients[:, None, :]
    return outer.reshape(len(outer), -1)


class Autoregression(Regressing):
    """Holds each ``(W_a U)' (W_b U)`` for ``U = [V, X]``, with ``W_0 = I``."""

    def __init__(
        self, structure: Structure, y: Array, precision: Precision = "exact"
    ) -> None:
        super().__init__(structure, y.shape[1], precision)
        basis, centre = structure.design.basis, structure.layout.centre
        # Beta absorbs whatever X explains, and removing it first keeps the digits.
        self._V, explained = [], []
        for column in (y, *(centre(w @ y) for w in structure.lag_weights)):
            coordinates, rest = projected_out(basis, column)
            explained.append(coordinates)
            self._V.append(rest)
        self._explained = np.array(explained)

        errors, (m, r) = structure.error_weights, (self.samples, len(self._V))
        own = [self._V, *([centre(w @ v) for v in self._V] for w in errors)]
        a, flat = len(own), [v for side in own for v in side]
        gram = np.empty((a * r, a * r, m))
        for i, left in enumerate(flat):
            for j, right in enumerate(flat[: i + 1]):
                gram[i, j] = gram[j, i] = dot(left, right)
        by_pair = gram.reshape(a, r, a, r, m).transpose(0, 2, 4, 1, 3)
        self._own = by_pair.reshape(a * a, m, r, r)
        if errors:
            k = structure.design.k
            lagged = [basis, *(centre(w @ basis) for w in errors)]
            self._shared = np.array(
                [left.T @ right for left in lagged for right in lagged]
            )
            self._mixed = np.zeros((a * a, m, r, k))
            for pair, (left, right) in enumerate(product(own, lagged)):
                for j, v in enumerate(left if pair else ()):  # X is orthogonal to V
                    self._mixed[pair, :, j] = inner(v, right)

    def _ridged(self, XX: Array) -> Array:
        """The ridge only guards against exact zeros."""
        return XX + 1e-15 * np.eye(XX.shape[-1])

    def residual_products(self, lams: Array) -> Array:
        """R for every sample at each of these error parameters, (lams, m, r, r)."""
        pairs = _pairs(_with_one(lams))
        R = _mix(pairs, self._own)
        if not (self.structure.q and self.structure.design.k):
            return R
        inverses = np.linalg.inv(self._ridged(_mix(pairs, self._shared)))
        r, step = R.shape[-1], max(1, CACHE_VALUES // self._mixed[0].size)
        for start in range(0, len(lams), step):
            rows = slice(start, start + step)
            mixed = _mix(pairs[rows], self._mixed)
            flat = mixed.reshape(len(mixed), -1, mixed.shape[-1])
            solved = (flat @ inverses[rows]).reshape(mixed.shape)
            for i in range(r):
                for j in range(i + 1):
                    part = np.einsum("lmk,lmk->lm", solved[:, :, i], mixed[:, :, j])
                    R[rows, :, i, j] -= part
                    R[rows, :, j, i] = R[rows, :, i, j]
        return R

    @lazy
    def _only_gram(self) -> Array:
        return self._gram(np.arange(1))

    def _gram(self, samples: Array) -> Array:
        """(s, a, a, c, c): the whole cross products of these samples."""
        r, k, a = len(self._V), self.structure.design.k, self.structure.q + 1
        mixed = self._mixed[:, samples].reshape(a, a, len(samples), r, k)
        gram = np.empty((a, a, len(samples), r + k, r + k))
        gram[..., :r, :r] = self._own[:, samples].reshape(a, a, -1, r, r)
        gram[..., :r, r:] = mixed
        gram[..., r:, :r] = mixed.transpose(1, 0, 2, 4, 3)
        gram[..., r:, r:] = self._shared.reshape(a, a, 1, k, k)
        return gram.transpose(2, 0, 1, 3, 4)

    def _exact_expansion(self, lam: Array, samples: Array) -> tuple[Array, ...]:
        """R (s, r, r) at each sample's own lam, with its first two derivatives."""
        r, ones = len(self._V), _with_one(lam)
        gram = self._only_gram if self.samples == 1 else self._gram(samples)
        one_sided = np.einsum("sb,sabij->saij", ones, gram)
        filtered = np.einsum("sa,saij->sij", ones, one_sided)
        inverse = np.linalg.inv(self._ridged(filtered[:, r:, r:]))
        T = np.empty((*filtered.shape[:2], r))
        T[:, :r], T[:, r:] = np.eye(r), -inverse @ filtered[:, r:, :r]
        turned = -(one_sided[:, 1:] + transpose(one_sided[:, 1:])) @ T[:, None]
        moved = turned[:, :, r:]
        half = transpose(T)[:, None, None] @ gram[:, 1:, 1:] @ T[:, None, None]
        half -= transpose(moved)[:, :, None] @ (inverse[:, None] @ moved)[:, None]
        slope = transpose(T)[:, None] @ turned
        return transpose(T) @ filtered @ T, slope, half + half.swapaxes(1, 2)

    def _expansion(self, lam: Array, samples: Array) -> tuple[Array, ...]:
        (s, q), r = lam.shape, len(self._V)
        parts = np.empty((s, r, r)), np.empty((s, q, r, r)), np.empty((s, q, q, r, r))
        if not q:
            return self._own[0, samples], *parts[1:]
        step = max(1, BLOCK_VALUES // self._shared.size if self._shared.size else s)
        if self.samples == 1 and s <= step:
            return self._exact_expansion(lam, samples)
        for start in range(0, s, step):
            rows = slice(start, start + step)
            exact = self._exact_expansion(lam[rows], samples[rows])
            for whole, part in zip(parts, exact, strict=True):
                whole[rows] = part
        return parts

    def _fit(self, theta: Array, samples: Array) -> Expansion:
        p, d = self.structure.p, self.structure.size
        rho, lam = self.structure.split(theta)
        R, first, second = self._expansion(lam, samples)
        h = _with_one(rho)
        Rh, turned = np.einsum("sij,sj->si", R, h), np.einsum("saij,sj->sai", first, h)
        ssr = np.maximum(np.einsum("si,si->s", Rh, h), 1e-300)

        # Derivatives of half the sum of squares.
        slope = np.hstack([-Rh[:, 1:], np.einsum("sai,si->sa", turned, h) / 2])
        curve = np.empty((len(theta), d, d))
        curve[:, :p, :p] = R[:, 1:, 1:]
        curve[:, p:, :p] = -turned[:, :, 1:]
        curve[:, :p, p:] = transpose(curve[:, p:, :p])
        curve[:, p:, p:] = np.einsum("sabij,si,sj->sab", second, h, h) / 2
        ssr = np.maximum(ssr, 1e-30 * R[:, 0, 0])  # below that it is rounding
        slope /= ssr[:, None]
        outer = slope[:, :, None] * slope[:, None, :]
        return Expansion(
            gaussian(ssr, self.n),
            -self.n * slope,
            self.n * (2 * outer - curve / ssr[:, None, None]),
        )

    def _scan_ssr(self, lags: Array, errors: Array) -> Array:
        R = self.residual_products(errors).reshape(len(errors), self.samples, -1)
        return _pairs(_with_one(lags)) @ R.transpose(1, 2, 0)

    def starts(self, fixed: Array) -> tuple[Array, Array] | None:
        if not self.structure.is_first_order:
            return None
        return ridge_starts(self.structure, self._kept_residual_products, fixed)

    @lazy
    def _scans(self) -> dict[bytes, Array]:
        return {}

    def _kept_residual_products(self, lams: Array) -> Array:
        """Nested models search along the same values."""
        if (key := lams.tobytes()) not in self._scans:
            self._scans[key] = self.residual_products(lams)
        return self._scans[key]

    def _shifts(self, h: Array, lam: Array, samples: Array) -> Array:
        """How far the filter moves beta's coordinates, (k, s)."""
        pairs, k = _pairs(_with_one(lam)), self.structure.design.k
        right = np.einsum("sp,psrk,sr->sk", pairs, self._mixed[:, samples], h)
        step = max(1, BLOCK_VALUES // max(k * k, 1))
        for start in range(0, len(h), step):
            rows = slice(start, start + step)
            XX = self._ridged(_mix(pairs[rows], self._shared))
            right[rows] = solve_each(XX, right[rows])
        return right.T

    def regress(self, theta: Array, samples: Array) -> tuple[Array, Array]:
        model = self.structure
        rho, lam = model.split(theta)
        h = _with_one(rho)
        everyone = len(samples) == self.samples and (samples[1:] > samples[:-1]).all()
        u, *lags = (v if everyone else v.take(samples, axis=1) for v in self._V)
        for j, lagged in enumerate(lags):
            scaled = lagged * rho[:, j]
            u = np.subtract(u, scaled, out=scaled)
        coordinates = np.einsum("rks,sr->ks", self._explained[:, :, samples], h)
        if not model.q:
            return coordinates, u
        shifts = self._shifts(h, lam, samples)
        u = u - combined(model.design.basis, shifts)
        e = model.error.apply(lam, u[:, :, None])[:, :, 0]
        return coordinates + shifts, model.layout.centre(e)

    def scored(self, theta: Array, samples: Array) -> tuple[Array, Array, Array]:
        return *self.regress(theta, samples), self._fit(theta, samples).gradient


def likelihood_of(
    structure: Structure, y: Array, precision: Precision = "exact"
) -> Regressing:
    if structure.lag.is_linear:
        return Autoregression(structure, y, precision)
    return General(structure, y)
