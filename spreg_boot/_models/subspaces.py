"""Climb the likelihoods of many samples when X is wide, as with dummies for areas.

An exact step solves k equations for each sample. But over one climb the slopes stay
near a few directions: their values at the start, and their derivatives in each lam. So
each climb has those d directions as its regressors, which is Galerkin's method, and its
steps cost nothing in k. Starts share the factors that give the directions.

At the mode, what all of X would still explain is estimated, and added to the height. A
climb for which that is not small goes on with all of X. Shapes are named as in
``cross_products``, with s climbs.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._linalg.newton import Solution
from .._linalg.quadratic_form import transpose
from .._linalg.sizes import BLOCK_VALUES
from .._types import Array
from .autoregression import Autoregression
from .modes import climb

# The spacing of the lams at which factors are shared, as a logit. They are those of the
# grids from which most climbs start, for one lam and for two.
SPACINGS = 0.5, 0.75
# The most that the estimate may add to a log-likelihood. Its own error is a fraction of
# that, and so within what a draw is allowed.
_MOST_GAIN = 0.05


class _Anchor(NamedTuple):
    """The climbs that start near one set of lams, at one mu."""

    climbs: Array
    inverse: Array  # (k, k): of (B Q)' (B Q) there


class _Narrow(Autoregression):
    """Each climb as a row of its own, whose regressors are its directions."""

    def __init__(self, whole: Autoregression, starts: Array, rows: Array) -> None:
        products, model = whole.products, whole.structure
        own = products._replace(
            own=products.own[rows], node=products.node[rows], sample=rows
        )
        super().__init__(whole.block, whole.precision, own)
        s, r, k = len(rows), self._r, self._k
        self._on_x = products.mixed[rows].reshape(s, -1, r, k)
        self._anchors: list[_Anchor] = []
        directions = self._directions(starts[:, model.p :])
        self._basis = transpose(np.linalg.qr(transpose(directions))[0])  # (s, d, k)
        self._k = d = self._basis.shape[1]
        self._mixed_parts = self._on_x.reshape(s, -1, k) @ transpose(self._basis)
        self._mixed_parts = self._mixed_parts.reshape(s, -1, r * d)
        self._shared_parts = np.empty((s, self._on_x.shape[1], d * d))
        for own_rows, images in self._images(self._basis):
            parts = images.reshape(len(images), -1, k) @ transpose(
                self._basis[own_rows]
            )
            parts = parts.reshape(len(parts), d, -1, d).transpose(0, 2, 3, 1)
            self._shared_parts[own_rows] = parts.reshape(len(parts), -1, d * d)

    def _images(self, vectors: Array) -> Iterator[tuple[Array, Array]]:
        """Runs of rows, with each (P_a Q)' (P_b Q) times their (s, c, k) vectors."""
        products, (_, c, k) = self.products, vectors.shape
        step = max(1, BLOCK_VALUES // (c * k * products.shared.shape[1]))
        for node in np.unique(products.node):
            rows, shared = np.flatnonzero(products.node == node), products.shared[node]
            for start in range(0, len(rows), step):
                own = rows[start : start + step]
                images = vectors[own].reshape(-1, k) @ shared.reshape(-1, k).T
                yield own, images.reshape(len(own), c, -1, k)

    def _directions(self, lams: Array) -> Array:
        """The slopes of each column of V, and their derivatives, (s, (1 + q) r, k)."""
        model, products, (s, _, r, k) = self.structure, self.products, self._on_x.shape
        scale, spacing = model.scale[model.p :], SPACINGS[model.q > 1] / 2
        places = np.round(np.arctanh(np.clip(lams / scale, -0.9, 0.9995)) / spacing)
        keys, which = np.unique(
            np.c_[products.node, places], axis=0, return_inverse=True
        )
        nodes, anchors = keys[:, 0].astype(int), scale * np.tanh(keys[:, 1:] * spacing)
        weights = self._weights(anchors, products.mus[nodes])[:, : 1 + model.q]
        found = np.empty((s, 1 + model.q, r, k))
        for j, (node, own) in enumerate(zip(nodes, weights, strict=True)):
            climbs = np.flatnonzero(which.ravel() == j)
            QQ = (own @ products.shared[node]).reshape(-1, k, k)
            VQ = np.tensordot(own, self._on_x[climbs], (1, 1)).reshape(len(own), -1, k)
            inverse = linalg.inv(QQ[0] + 1e-15 * np.eye(k), check_finite=False)
            VQ[1:] -= VQ[0] @ inverse @ QQ[1:]
            found[climbs] = (VQ @ inverse).reshape(len(own), -1, r, k).swapaxes(0, 1)
            self._anchors.append(_Anchor(climbs, inverse))
        return found.reshape(s, -1, k)

    def _mixed(self, weights: Array, rows: Array) -> tuple[Array, Array, Array]:
        (s, j, _), r, d = weights.shape, self._r, self._k
        return (
            (weights @ self.products.own[rows]).reshape(s, j, r, r),
            (weights @ self._mixed_parts[rows]).reshape(s, j, r, d),
            (weights @ self._shared_parts[rows]).reshape(s, j, d, d),
        )

    def gains(self, theta: Array) -> Array:
        """About what all of X would add to each row's log-likelihood."""
        rows, (rho, lam) = np.arange(self.samples), self.structure.split(theta)
        h, weights = np.c_[np.ones(len(rows)), -rho], self._weights(lam, self.mu(rows))
        VV, VQ, QQ = (part[:, 0] for part in self._mixed(weights[:, :1], rows))
        explained = h[:, None] @ VQ
        beta = transpose(np.linalg.solve(QQ, transpose(explained)))
        ssr = (h[:, None] @ VV @ h[..., None] - explained @ transpose(beta))[:, 0, 0]
        on_x = weights[:, :1] @ self._on_x.reshape(*self._on_x.shape[:2], -1)
        left = (h[:, None] @ on_x.reshape(len(rows), self._r, -1))[:, 0]
        for own, images in self._images(beta @ self._basis):
            left[own] -= (weights[own, :1] @ images[:, 0])[:, 0]
        gains = np.empty(len(rows))
        for climbs, inverse in self._anchors:
            gains[climbs] = (left[climbs] @ inverse * left[climbs]).sum(axis=1)
        return self.n / 2 * gains / ssr


def climb_in_subspaces(
    likelihood: Autoregression,
    starts: Array,
    owner: Array,
    free: Array,
    tolerance: float,
    *,
    floor: Array | None,
    counts: Callable[[Array, Array], Array],
) -> tuple[Solution, Array]:
    """As ``climb``, with heights that are good enough for draws. Modes may repeat.

    ``counts`` says which thetas, at their mu, are wanted. The others are left rough.
    """
    narrow, each = _Narrow(likelihood, starts, owner), np.arange(len(owner))
    modes = climb(narrow, starts, each, free, tolerance, floor=floor)[0]
    gains = narrow.gains(modes.x)
    modes.value[:] += np.where(gains <= _MOST_GAIN, gains, 0)
    is_rough = ~(gains <= _MOST_GAIN) & counts(modes.x, likelihood.mu(owner))
    floor = None if floor is None else floor[is_rough]
    if not is_rough.any():
        return modes, owner
    exact, own = climb(
        likelihood, modes.x[is_rough], owner[is_rough], free, tolerance, floor=floor
    )
    parts = zip(modes.take(~is_rough), exact, strict=True)
    return Solution(*map(np.concatenate, parts)), np.append(owner[~is_rough], own)
