"""The filters of the matrix exponential spatial specification (LeSage and Pace 2007).

The exponential has no pole and a determinant of one, so its likelihood is a sum of
squares. Its inverse is the filter at minus theta. The price is that it is not linear in
theta, so every value needs a new pass over the data. Shapes are those of ``filters``.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from .._lazy import lazy
from .._linalg import exponential
from .._linalg.newton import Expansion
from .._linalg.weights import Weights
from .._types import Array
from .filters import Filter, Operator


class Exponential(Filter):
    """exp(sum(theta_j W_j)). Its determinant is one, since each W has zero trace."""

    sign = -1
    family = "mess"
    title = "MESS({},{})"
    search_limit = 4.0
    # The largest size of the exponent. Past it the filter's condition number exceeds
    # 1e13.
    _LIMIT = 15.0

    @lazy
    def axes(self) -> list[Array]:
        if self.order == 1:
            steps = np.linspace(-1.5, 1.5, 7)
        else:
            steps = np.array([-0.6, 0, 0.6]) if self.order <= 3 else np.zeros(1)
        return [steps * scale for scale in self.scale]

    @property
    def ends(self) -> tuple[float, float]:
        return -4 * self.scale[0], 4 * self.scale[0]

    def room(self, _: Array) -> float:
        return 1.5  # there is no pole, but the exponential's growth acts like one

    def on_constant(self, theta: Array) -> Expansion:
        sums = np.array([w.row_sum for w in self.weights], dtype=float)
        flat = Expansion.undefined(*theta.shape)
        return Expansion(theta @ sums, flat.gradient + sums, flat.hessian)

    def is_own_generator(self, theta: Array) -> bool:
        return self.order == 1 or not theta.any()

    def apply(self, theta: Array, values: Array) -> Array:
        if not theta.any():
            return values
        return exponential.act(self.weights, theta, values)[0]

    def tangents(self, theta: Array, values: Array) -> tuple[Array, list[Array]]:
        if not self.order:
            return values, []
        image, slopes = exponential.act(self.weights, theta, values, slopes=True)
        return image, [-slope for slope in slopes]

    def matrices(self, theta: Array) -> tuple[Array, Array]:
        return exponential.with_inverse(self.weights, theta)

    def generators(self, theta: Array, _: Array | None = None) -> list[Array]:
        return [-slope for slope in exponential.log_derivatives(self.weights, theta)]

    def _solve(self, theta: Array, values: Array) -> Array:
        return self._inverse_family.apply(-theta[None], values[:, None])[:, 0]

    def _operator(self, theta: Array) -> Operator:
        return Operator(self, theta, partial(self._solve, theta))

    def operators(self, theta: Array) -> tuple[Operator, Operator]:
        flipped = Exponential(tuple(w.T for w in self.weights))
        return self._operator(theta), flipped._operator(theta)

    def responses(self, theta: Array) -> Callable[[Array], list[Array]]:
        def both(values: Array) -> list[Array]:
            image, slopes = self._inverse_family.tangents(-theta[None], values[:, None])
            return [own[:, 0] for own in (image, *slopes)]

        return both

    @lazy
    def _inverse_family(self) -> "Exponential":
        """The filter that at minus theta is this one's inverse."""
        return self

    def stable(self, theta: Array) -> Array:
        return np.abs(theta) @ (1 / self.scale) < self._LIMIT


class ExponentialProduct(Exponential):
    """exp(theta_p W_p) ... exp(theta_1 W_1): later factors stand on the left.

    ``reverse`` gives the opposite order, which the transpose needs.
    """

    title = "MESS({},{}), PRODUCT FORM"

    def __init__(self, weights: tuple[Weights, ...], *, reverse: bool = False) -> None:
        super().__init__(weights)
        self._sequence = list(range(self.order))[:: -1 if reverse else 1]

    def __reduce__(self) -> tuple[Any, ...]:
        return *super().__reduce__(), {"_sequence": self._sequence}

    def _factor(self, j: int, theta: Array, values: Array) -> Array:
        return exponential.act(self.weights[j : j + 1], theta[:, [j]], values)[0]

    def apply(self, theta: Array, values: Array) -> Array:
        for j in self._sequence:
            values = self._factor(j, theta, values)
        return values

    def tangents(self, theta: Array, values: Array) -> tuple[Array, list[Array]]:
        width = values.shape[-1]
        for j in self._sequence:
            values = self._factor(j, theta, values)
            slope = -(self.weights[j] @ values[..., :width])
            values = np.concatenate([values, slope], axis=-1)
        image, *slopes = np.split(values, 1 + self.order, axis=-1)
        return image, [slopes[self._sequence.index(j)] for j in range(self.order)]

    def _leading(self, theta: Array) -> Iterator[tuple[Array, Array]]:
        """The leftmost factors' product and its inverse, one more each time."""
        n = self.weights[0].n
        forward = backward = np.broadcast_to(np.eye(n), (len(theta), n, n))
        yield forward, backward
        for j in reversed(self._sequence):
            factor, inverse = exponential.with_inverse(
                (self.weights[j],), theta[:, [j]]
            )
            forward, backward = forward @ factor, inverse @ backward
            yield forward, backward

    def matrices(self, theta: Array) -> tuple[Array, Array]:
        return list(self._leading(theta))[-1]

    def generators(self, theta: Array, _: Array | None = None) -> list[Array]:
        left = dict(zip(reversed(self._sequence), self._leading(theta), strict=False))
        return [-left[j][0] @ w.dense @ left[j][1] for j, w in enumerate(self.weights)]

    @lazy
    def _inverse_family(self) -> Exponential:
        return ExponentialProduct(self.weights, reverse=self._sequence[:1] == [0])

    def operators(self, theta: Array) -> tuple[Operator, Operator]:
        flipped = ExponentialProduct(tuple(w.T for w in self.weights), reverse=True)
        return self._operator(theta), flipped._operator(theta)
