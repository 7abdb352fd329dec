"""The small matrices through which a block of samples enters a SARAR likelihood.

With ``V = [y, W_j y]`` and ``h = (1, -rho)``, the innovations are ``B (V h - X beta)``.
Every error filter here is a sum ``B = sum(c_a P_a)`` of a few fixed matrices, whose
coefficients alone depend on lam:

    autoregressive    P = I, W_1, W_2, ...     c = 1, -lam_1, -lam_2, ...
    far, given mu     P = I, W K               c = 1, mu - lam

where ``K = (I - mu W)^-1``. A second factor multiplies these by (I, W) and (1, -lam_2).
So the cross products of the ``P_a V`` and the ``P_a X`` give the sum of squares at any
rho, lam and beta, at no further cost in n. Each value of mu costs one solve a sample.

Shapes below have m rows, r columns of V, k regressors and a matrices P. X is always its
orthonormal basis Q.
"""

from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np

from .._linalg.tall import dot, inner, projected_out
from .._linalg.weights import Weights
from .._types import Array
from .filters import Autoregressive, Operator
from .structure import Structure


class CrossProducts(NamedTuple):
    """Each row is one sample at one value of mu. Rows of one mu stand together."""

    own: Array  # (m, a * a, r * r): (P_a V)' (P_b V)
    mixed: Array  # (m, a * a, r * k): (P_a V)' (P_b Q)
    shared: Array  # (values of mu, a * a, k * k): (P_a Q)' (P_b Q)
    mus: Array
    node: Array  # (m,): which mu
    sample: Array  # (m,): which sample


def joined(parts: list[CrossProducts]) -> CrossProducts:
    whole = CrossProducts(*map(np.concatenate, zip(*parts, strict=True)))
    counts = [len(part.node) for part in parts]
    return whole._replace(node=np.repeat(np.arange(len(parts)), counts))


class _Terms(NamedTuple):
    """The design's side of the products, at one mu."""

    images: Array  # (n, a * k): each P_a Q
    shared: Array
    lagged: Array  # (n, 2 k): W K W Q and W K Q


class Block:
    """The columns of y, for a structure whose error filter has no mu of its own."""

    def __init__(self, structure: Structure, y: Array) -> None:
        self.structure, self.count = structure, y.shape[1]
        # Beta absorbs whatever X explains, and removing it first keeps the digits.
        columns = y, *(structure.layout.centre(w @ y) for w in structure.lag_weights)
        explained, self.V = zip(
            *(projected_out(structure.design.basis, c) for c in columns), strict=True
        )
        self.explained = np.array(explained)  # (r, k, m)

    def _first_terms(self, columns: Sequence[Array]) -> list[Array]:
        """The columns, and then their lags if the filter has a second factor."""
        model = self.structure
        if not model.process:
            return list(columns)
        return [
            *columns,
            *(model.layout.centre(model.error_weights[1] @ c) for c in columns),
        ]

    def _outer(self) -> tuple[Weights, ...]:
        return self.structure.error_weights[: 1 if self.structure.process else None]

    def _reaching(self, w: Weights, mu: float, values: Array, keep: bool) -> Array:
        """W K values. With ``keep`` the factors stay for later blocks."""
        image = w @ values
        if mu:

            def factors() -> Operator:
                return Autoregressive.on((w,)).operators(np.array([mu]))[0]

            image = (w.kept((Block, mu), factors) if keep else factors()).solve(image)
        return self.structure.layout.centre(image)

    def _terms(self, mu: float, keep: bool) -> _Terms:
        model = self.structure
        key = Block, model.error_weights, model.process, mu
        if (found := model.design.memo.get(key)) is None:
            first = self._first_terms([model.design.basis])
            outer = [
                self._reaching(w, mu, Q, keep) for w in self._outer() for Q in first
            ]
            images, a, k = np.hstack(first + outer), len(first + outer), model.design.k
            shared = (images.T @ images).reshape(a, k, a, k).swapaxes(1, 2)
            lagged = np.hstack(
                [model.layout.centre(model.error_weights[0] @ outer[0]), outer[0]]
            )
            found = _Terms(images, shared.reshape(a * a, k * k), lagged)
            if keep:
                model.design.memo[key] = found
        return found

    def _images(
        self, first: list[Array], mu: float, terms: _Terms, chosen: Any, keep: bool
    ) -> list[Array]:
        """W K times each column. With one W throughout, one solve serves them all."""
        model = self.structure
        if not mu or len(set(model.weights)) > 1:
            return [
                self._reaching(w, mu, v, keep) for w in self._outer() for v in first
            ]
        w, centre = model.weights[0], model.layout.centre
        images = [self._reaching(w, mu, first[0], keep)]
        if model.p:  # the lag of y is W V_0 + W Q c_0, of which V_1 lacks Q c_1
            own, lagged = self.explained[:, :, chosen]
            images.append(centre(w @ images[0]))
            images[1] += terms.lagged @ np.vstack([own, -lagged])
        return images + [centre(w @ image) for image in images if model.process]

    def products(
        self, mu: float = 0.0, samples: Array | None = None, *, keep: bool = True
    ) -> CrossProducts:
        """Of these samples, which are in order, or of all."""
        model, r, k = self.structure, len(self.V), self.structure.design.k
        samples = np.arange(self.count) if samples is None else samples
        m, is_whole = len(samples), len(samples) == self.count
        columns = self._first_terms(
            [v if is_whole else v.take(samples, 1) for v in self.V]
        )
        mixed, shared = np.zeros((m, 1, r * k)), np.eye(k).reshape(1, -1)
        if model.q:
            terms = self._terms(mu, keep)
            columns += self._images(columns, mu, terms, samples, keep)
            a, shared = len(columns) // r, terms.shared
            mixed = np.array([inner(v, terms.images) for v in columns])
            mixed = mixed.reshape(a, r, m, a, k).transpose(2, 0, 3, 1, 4)
        a, own = len(columns) // r, np.empty((m, len(columns), len(columns)))
        for i, j in combinations_with_replacement(range(len(columns)), 2):
            own[:, i, j] = own[:, j, i] = dot(columns[i], columns[j])
        own = own.reshape(m, a, r, a, r).transpose(0, 1, 3, 2, 4)
        return CrossProducts(
            own.reshape(m, a * a, r * r),
            mixed.reshape(m, a * a, r * k),
            shared[None],
            np.array([mu]),
            np.zeros(m, dtype=np.intp),
            samples,
        )
