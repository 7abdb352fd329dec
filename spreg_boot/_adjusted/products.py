"""Least squares at any theta, from cross products that are found once for each sample.

The model is ``e = (I - lam W_e)(y - sum(gamma_j z_j) - X beta)``, after a projection
that removes the effects. Each z is a lag of y in space or time, so it changes with the
sample, and X does not. Theta lists the gammas and then any lam.

Columns come in f versions: as they are and, if there is a lam, lagged by ``W_e``.
Arrays have m samples, n rows, k regressors and r own columns, which are y and then the
z. A call takes (s, d) thetas and the (s,) samples that they belong to.
"""

from typing import NamedTuple

import numpy as np

from .._linalg.basis import Design
from .._linalg.newton import solve_each
from .._linalg.quadratic_form import transpose
from .._types import Array

# Columns are stiff if some combination of them is this much smaller than another, as
# under a strong trend or in a close fit. Their cross products lose twice its digits.
_STIFF = 100


class Regressors(NamedTuple):
    """X in the coordinates of its design's basis."""

    design: Design
    versions: Array  # (f, k, n)

    @classmethod
    def of(cls, versions: list[Array]) -> "Regressors":
        """From each version of X as (n, k)."""
        design = Design(versions[0])
        change = design.coefficients(np.eye(design.k))
        lagged = [(own @ change).T for own in versions[1:]]
        return cls(design, np.array([design.basis.T, *lagged]))


class Regressed(NamedTuple):
    coordinates: Array  # (s, k): X beta in the design's basis
    ssr: Array  # (s,)
    linear: Array  # (s, d): each z'e, where lam's z is W_e times the unfiltered errors
    mix: Array  # (s, k + r): the columns' factors in the unfiltered errors


def _whitening(columns: Array) -> Array | None:
    """For stiff (r, n) columns, the matrix that makes them of orthonormal ones."""
    gram = np.nan_to_num(columns @ columns.T)
    squares, vectors = np.linalg.eigh(gram)
    if squares[0] * _STIFF**2 >= squares[-1]:
        return None
    return (vectors * np.sqrt(np.maximum(squares, 1e-15 * squares[-1]))).T


class Products:
    """``own`` is (m, f, r, n), and is overwritten."""

    def __init__(self, regressors: Regressors, own: Array) -> None:
        x = regressors.versions
        (m, f, r, n), k = own.shape, x.shape[1]
        # The own columns lose their part in X first, which keeps a large mean's digits.
        self._shift = own[:, 0] @ x[0].T
        own -= self._shift[:, None] @ x
        self._x, self._own, self._k, self._r = x, own, k, r
        self._turn = _whitening(own[0, 0])
        self.is_stiff = self._turn is not None
        if self._turn is not None:
            own = np.linalg.inv(self._turn).T @ own
        shared, flat = x.reshape(f * k, n), own.reshape(m, f * r, n)
        self._gram = gram = np.empty((m, f, k + r, f, k + r))
        gram[:, :, :k, :, :k] = (shared @ shared.T).reshape(f, k, f, k)
        gram[:, :, k:, :, :k] = (flat @ shared.T).reshape(m, f, r, f, k)
        gram[:, :, :k, :, k:] = gram[:, :, k:, :, :k].transpose(0, 3, 4, 1, 2)
        gram[:, :, k:, :, k:] = (flat @ transpose(flat)).reshape(m, f, r, f, r)

    def __len__(self) -> int:
        return len(self._own)

    def _filter(self, theta: Array) -> Array:
        """Each version's factor in the filtered columns, (s, f)."""
        return np.hstack([np.ones((len(theta), 1)), -theta[:, self._r - 1 :]])

    def at(self, theta: Array, samples: Array) -> Regressed:
        k, factors = self._k, self._filter(theta)
        half = np.einsum("saibj,sb->saij", self._gram[samples], factors)
        filtered = np.einsum("saij,sa->sij", half, factors)
        own = np.hstack([np.ones((len(theta), 1)), -theta[:, : self._r - 1]])
        turned = own if self._turn is None else own @ self._turn.T
        rest = solve_each(filtered[:, :k, :k], filtered[:, :k, k:] @ turned[:, :, None])
        mix = np.hstack([-rest[:, :, 0], turned])
        with_e = (filtered @ mix[:, :, None])[:, :, 0]
        errors = np.einsum("si,saij,sj->sa", mix, half[:, 1:], mix)
        ssr, linear = (mix * with_e).sum(axis=1), with_e[:, k:]
        if self._turn is not None:
            mix[:, k:], linear = own, linear @ self._turn
        return Regressed(
            rest[:, :, 0] + (own[:, None] @ self._shift[samples])[:, 0],
            ssr,
            np.hstack([linear[:, 1:], errors]),
            mix,
        )

    def _roots(self, theta: Array) -> Array:
        """(s, r, r) columns with the cross products of the first sample's own ones.

        Those are filtered at each theta, and have lost their part in X.
        """
        k, factors = self._k, self._filter(theta)
        gram = np.einsum("aibj,sa,sb->sij", self._gram[0], factors, factors)
        explained = gram[:, k:, :k] @ solve_each(gram[:, :k, :k], gram[:, :k, k:])
        squares, vectors = np.linalg.eigh(gram[:, k:, k:] - explained)
        roots = transpose(vectors * np.sqrt(np.abs(squares))[:, None])
        return roots if self._turn is None else roots @ self._turn

    def least_squares(self, theta: Array, count: int) -> Array:
        """The first sample's thetas, with so many first gammas at their best fit."""
        roots, fixed = self._roots(theta), theta[:, count : self._r - 1, None]
        rest = roots[:, :, :1] - roots[:, :, 1 + count :] @ fixed
        gammas = np.linalg.pinv(roots[:, :, 1 : 1 + count]) @ rest
        return np.hstack([gammas[:, :, 0], theta[:, count:]])

    def axes(self, theta: Array, scale: Array) -> Array:
        """(d, d) rows: the unit steps of a search near the first sample's theta.

        They are the scales, unless the columns are stiff. Then the sum of squares
        doubles within a tiny step in some direction, and steps shrink along that one.
        """
        found, g = np.diag(scale), self._r - 1
        if self.is_stiff and g:
            (roots,) = self._roots(theta[None])
            size = np.linalg.norm(roots @ np.append(1, -theta[:g]))
            _, slopes, directions = np.linalg.svd(roots[:, 1:] * scale[:g])
            shares = np.minimum(1, _STIFF * size / slopes)
            found[:g, :g] = shares[:, None] * directions * scale[:g]
        return found

    def _combined(self, factors: Array, mix: Array, samples: Array) -> Array:
        weights = factors[:, :, None] * mix[:, None]
        s, n = len(mix), self._x.shape[-1]
        own = self._own if s == len(self) else self._own[samples]
        total = weights[:, :, self._k :].reshape(s, 1, -1) @ own.reshape(s, -1, n)
        shared = weights[:, :, : self._k].reshape(s, -1) @ self._x.reshape(-1, n)
        return np.add(total[:, 0], shared, out=shared)

    def residuals(self, theta: Array, mix: Array, samples: Array) -> Array:
        """(s, n). ``samples`` must be in order, and have none twice."""
        return self._combined(self._filter(theta), mix, samples)

    def tangents(self, theta: Array, mix: Array) -> Array:
        """Minus each sample's derivative of e in beta and theta, (m, k + d, n).

        A z may differ from its true value by any combination of the filtered X.
        """
        (m, f, r, n), k = self._own.shape, self._k
        found = np.empty((m, k + theta.shape[1], n))
        found[:, :k] = self._x[0]
        found[:, k : k + r - 1] = self._own[:, 0, 1:]
        if f > 1:
            lam = theta[:, -1, None, None]
            found[:, :k] -= lam * self._x[1]
            found[:, k:-1] -= lam * self._own[:, 1, 1:]
            found[:, -1] = self._combined(
                np.tile([0.0, 1.0], (m, 1)), mix, np.arange(m)
            )
        return found

    def gram(self, weights: Array) -> Array:
        """The first sample's cross products, with these (n,) weights on its rows."""
        columns = np.concatenate([self._x, self._own[0]], axis=1)
        flat = columns.reshape(-1, len(weights))
        return flat * weights @ flat.T

    def tangent_factors(self, theta: Array, mix: Array) -> Array:
        """The ``tangents`` as (s, k + d, columns) combinations of the ``gram``'s."""
        factors = self._filter(theta)
        but_y = np.delete(np.eye(self._k + self._r), self._k, axis=0)
        found = factors[:, None, :, None] * but_y[:, None]
        if factors.shape[1] > 1:
            errors = np.stack([np.zeros_like(mix), mix], axis=1)
            found = np.concatenate([found, errors[:, None]], axis=1)
        return found.reshape(*found.shape[:2], -1)
