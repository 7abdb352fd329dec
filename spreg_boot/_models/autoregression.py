"""The SARAR likelihood of many samples, from their cross products alone.

With beta concentrated out, a sample's sum of squares is ``h' R(lam) h``, where
``h = (1, -rho)`` and R is the cross product of what ``B X`` leaves of ``B [y, W_j y]``.
``cross_products`` gives the parts of R, and here they are mixed with each row's own
coefficients. The derivatives follow from the envelope theorem: beta's own movement
enters the second ones alone.

A likelihood's "samples" are the rows of its cross products, so one climb can advance
every sample at every value of mu. Shapes are named as in ``cross_products``, with s
thetas.
"""

from itertools import combinations_with_replacement

import numpy as np
from scipy.linalg import blas, lapack

from .._linalg.newton import Expansion
from .._linalg.quadratic_form import transpose
from .._linalg.sizes import BLOCK_VALUES, CACHE_VALUES
from .._types import Array
from .cross_products import Block, CrossProducts
from .filters import Precision
from .likelihood import General, Regressing, gaussian
from .ridge import ridge_starts
from .structure import Structure

# From this many regressors on, their k-by-k systems cost more than all else.
MANY_COLUMNS = 32


def _with_one(theta: Array) -> Array:
    """(1, -theta): the coefficients of I and of each W in an autoregressive filter."""
    return np.concatenate([np.ones((len(theta), 1)), -theta], axis=1)


def _pairs(left: Array, right: Array) -> Array:
    """Every product of an entry of each, along the last axis."""
    outer = left[..., :, None] * right[..., None, :]
    return outer.reshape(*outer.shape[:-2], -1)


def _inverse(XX: Array) -> Array:
    """The ridge only guards against exact zeros."""
    return np.linalg.inv(XX + 1e-15 * np.eye(XX.shape[-1]))


def _explained(pairs: Array, shared: Array, mixed: Array, r: int, k: int) -> Array:
    """What B Q explains of B V at each lam, (lams, rows, r, r), for a wide X."""
    found = np.empty((len(pairs), mixed.shape[1] // (r * k), r, r))
    step = max(1, BLOCK_VALUES // (k * k + mixed.shape[1]))
    for start in range(0, len(pairs), step):
        own = pairs[start : start + step]
        QQ = (own @ shared).reshape(-1, k, k)
        VQ = (own @ mixed).reshape(len(own), -1, k)
        for j in range(len(own)):
            factor, is_singular = lapack.dpotrf(QQ[j].T, overwrite_a=True)
            half = blas.dtrsm(1.0, factor, VQ[j].T, trans_a=True, overwrite_b=True)
            VQ[j] = np.nan if is_singular else half.T
        halves = VQ.reshape(len(own), -1, r, k)
        found[start : start + step] = np.einsum("lmak,lmbk->lmab", halves, halves)
    return found


class Autoregression(Regressing):
    """The filter's mu, if the products have one, is fixed and is no part of theta."""

    def __init__(
        self, block: Block, precision: Precision, products: CrossProducts | None = None
    ) -> None:
        self.block, self.products = block, products or block.products()
        super().__init__(block.structure, len(self.products.node), precision)
        self._r, self._k = len(block.V), block.structure.design.k

    def _coefficients(self, lam: Array, mu: Array) -> Array:
        """Each c_a, (s, a)."""
        if not self.structure.process:
            return _with_one(lam - mu[:, None])
        return _pairs(_with_one(lam[:, :1] - mu[:, None]), _with_one(lam[:, 1:]))

    def _weights(self, lam: Array, mu: Array) -> Array:
        """Each c_a c_b, and its q first and q * q second derivatives, (s, ., a * a)."""
        (s, q), c = lam.shape, self._coefficients(lam, mu)[:, None]
        # The coefficients are linear in each lam, so differences are exact derivatives.
        moved = np.stack([self._coefficients(lam + e, mu) for e in np.eye(q)], axis=1)
        slope = moved - c
        first = _pairs(slope, c) + _pairs(c, slope)
        second = _pairs(slope[:, :, None], slope[:, None])
        if self.structure.process:  # whose last coefficient is the product of two lams
            last = np.eye(c.shape[-1])[-1]
            second[:, 0, 1] += _pairs(last, c[:, 0]) + _pairs(c[:, 0], last)
        second = second + second.swapaxes(1, 2)
        return np.concatenate(
            [_pairs(c, c), first, second.reshape(s, q * q, -1)], axis=1
        )

    def _mixed(self, weights: Array, rows: Array) -> tuple[Array, Array, Array]:
        """The sums that (s, j, a * a) weights make: V by V, V by Q, and Q by Q."""
        (s, j, pairs), r, k, products = weights.shape, self._r, self._k, self.products
        nodes = len(products.mus)
        placed = weights
        if nodes > 1:  # one product for all values of mu is quicker than one for each
            placed = np.zeros((s, j, nodes, pairs))
            placed[np.arange(s), :, products.node[rows]] = weights
        shared = placed.reshape(s * j, -1) @ products.shared.reshape(
            nodes * pairs, k * k
        )
        return (
            (weights @ products.own[rows]).reshape(s, j, r, r),
            (weights @ products.mixed[rows]).reshape(s, j, r, k),
            shared.reshape(s, j, k, k),
        )

    def mu(self, rows: Array) -> Array:
        return self.products.mus[self.products.node[rows]]

    def residual_products(self, lams: Array, node: int = 0) -> Array:
        """R for the rows of one mu, at each of these lams, (lams, rows, r, r)."""
        products, r, k = self.products, self._r, self._k
        rows = slice(*np.searchsorted(products.node, [node, node + 1]))
        c = self._coefficients(lams, np.full(len(lams), products.mus[node]))
        pairs, count = _pairs(c, c), rows.stop - rows.start
        R = np.tensordot(pairs, products.own[rows], (1, 1)).reshape(
            len(lams), count, r, r
        )
        if not (self.structure.q and k):
            return R
        parts = products.mixed[rows].swapaxes(0, 1).reshape(pairs.shape[1], -1)
        if k >= MANY_COLUMNS:
            return R - _explained(pairs, products.shared[node], parts, r, k)
        inverses = _inverse((pairs @ products.shared[node]).reshape(-1, k, k))
        step = max(1, CACHE_VALUES // parts.shape[1])
        for start in range(0, len(lams), step):
            own = slice(start, start + step)
            mixed = (pairs[own] @ parts).reshape(-1, count, r, k)
            solved = (mixed.reshape(len(mixed), -1, k) @ inverses[own]).reshape(
                mixed.shape
            )
            for i, j in combinations_with_replacement(range(r), 2):
                R[own, :, i, j] -= np.einsum(
                    "lmk,lmk->lm", solved[:, :, i], mixed[:, :, j]
                )
                R[own, :, j, i] = R[own, :, i, j]
        return R

    def _expansion(
        self, h: Array, lam: Array, rows: Array
    ) -> tuple[Array, Array, Array]:
        """R (s, r, r), the slopes of R h (s, q, r), and the curvature of h' R h."""
        (s, q), r = lam.shape, self._r
        if not q:
            R = self.products.own[rows].reshape(s, r, r)
            return R, np.empty((s, 0, r)), np.empty((s, 0, 0))
        VV, VQ, QQ = self._mixed(self._weights(lam, self.mu(rows)), rows)
        inverse = _inverse(QQ[:, 0])
        fitted = VQ[:, 0] @ inverse  # each column of V on B Q
        beta = np.einsum("sik,si->sk", fitted, h)
        # What each derivative of the cross products makes of the residual vector.
        on_V = np.einsum("sjab,sb->sja", VV[:, 1:], h)
        on_V -= np.einsum("sjak,sk->sja", VQ[:, 1:], beta)
        on_Q = np.einsum("sjak,sa->sjk", VQ[:, 1:], h)
        on_Q -= np.einsum("sjkl,sl->sjk", QQ[:, 1:], beta)
        moved = on_Q[:, :q]
        curve = np.einsum("sja,sa->sj", on_V[:, q:], h)
        curve -= np.einsum("sjk,sk->sj", on_Q[:, q:], beta)
        return (
            VV[:, 0] - np.einsum("sak,sbk->sab", fitted, VQ[:, 0]),
            on_V[:, :q] - np.einsum("sjk,sak->sja", moved, fitted),
            curve.reshape(s, q, q)
            - 2 * np.einsum("sik,sjk->sij", moved @ inverse, moved),
        )

    def _chunks(self, count: int) -> list[slice]:
        """Runs of thetas whose k-by-k matrices take little memory together."""
        step = max(1, BLOCK_VALUES // (self._k + 1) ** 2 // (self.structure.q + 1) ** 2)
        return [slice(start, start + step) for start in range(0, count, step)]

    def _fit(self, theta: Array, samples: Array) -> Expansion:
        p, d = self.structure.p, self.structure.size
        rho, lam = self.structure.split(theta)
        h = _with_one(rho)
        parts = [
            self._expansion(h[c], lam[c], samples[c]) for c in self._chunks(len(h))
        ]
        R, turned, second = (
            parts[0]
            if len(parts) == 1
            else map(np.concatenate, zip(*parts, strict=True))
        )
        Rh = np.einsum("sij,sj->si", R, h)
        # Below this share of y's own sum of squares, what is left is rounding.
        ssr = np.maximum(np.einsum("si,si->s", Rh, h), 1e-30 * R[:, 0, 0] + 1e-300)
        # Derivatives of half the sum of squares.
        slope = np.hstack([-Rh[:, 1:], np.einsum("sai,si->sa", turned, h) / 2])
        curve = np.empty((len(theta), d, d))
        curve[:, :p, :p] = R[:, 1:, 1:]
        curve[:, p:, :p] = -turned[:, :, 1:]
        curve[:, :p, p:] = transpose(curve[:, p:, :p])
        curve[:, p:, p:] = second / 2
        slope /= ssr[:, None]
        outer = slope[:, :, None] * slope[:, None, :]
        return Expansion(
            gaussian(ssr, self.n),
            -self.n * slope,
            self.n * (2 * outer - curve / ssr[:, None, None]),
        )

    def _scan_ssr(self, lags: Array, errors: Array) -> Array:
        R, h = self.residual_products(errors), _with_one(lags)
        return _pairs(h, h) @ R.reshape(len(errors), self.samples, -1).transpose(
            1, 2, 0
        )

    def starts(self, fixed: Array) -> tuple[Array, Array] | None:
        if not self.structure.is_first_order:
            return None
        return ridge_starts(self.structure, self.residual_products, fixed)

    def least_squares(self, theta: Array, rows: Array) -> tuple[Array, Array, Array]:
        """At each row's lam: V on B Q (s, r, k), R, and the inverse of (B Q)' (B Q)."""
        c = self._coefficients(self.structure.split(theta)[1], self.mu(rows))
        VV, VQ, QQ = (part[:, 0] for part in self._mixed(_pairs(c, c)[:, None], rows))
        inverse = _inverse(QQ)
        fitted = VQ @ inverse
        explained = self.block.explained[:, :, self.products.sample[rows]]
        return (
            fitted + explained.transpose(2, 0, 1),
            VV - fitted @ transpose(VQ),
            inverse,
        )

    def regress(self, theta: Array, samples: Array) -> tuple[Array, Array]:
        model, block = self.structure, self.block
        rho, lam = model.split(theta)
        h = _with_one(rho)
        everyone = len(samples) == self.samples and (samples[1:] > samples[:-1]).all()
        u, *lags = (v if everyone else v.take(samples, axis=1) for v in block.V)
        for j, lagged in enumerate(lags):
            scaled = lagged * rho[:, j]
            u = np.subtract(u, scaled, out=scaled)
        plain = np.einsum("rks,sr->ks", block.explained[:, :, samples], h)
        if not model.q:
            return plain, u
        fitted = [
            self.least_squares(theta[c], samples[c])[0] for c in self._chunks(len(h))
        ]
        coordinates = np.einsum("srk,sr->ks", np.concatenate(fitted), h)
        u = u - model.design.basis @ (coordinates - plain)
        e = model.error.apply(lam, u[:, :, None])[:, :, 0]
        return coordinates, model.layout.centre(e)

    def scored(self, theta: Array, samples: Array) -> tuple[Array, Array, Array]:
        return *self.regress(theta, samples), self._fit(theta, samples).gradient


def likelihood_of(
    structure: Structure, y: Array, precision: Precision = "exact"
) -> Regressing:
    if structure.lag.is_linear and not structure.process:
        return Autoregression(Block(structure, y), precision)
    return General(structure, y)
