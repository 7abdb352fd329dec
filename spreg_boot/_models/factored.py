"""Error filters that are products of first-order factors and of their inverses.

Real errors are often a smooth field plus noise, which one autoregressive factor cannot
describe. The filter here is ``(I - mu W)^-1 (I - lam_1 W)(I - lam_2 W)``, or a part of
it. With the first two factors it is the spatial ARMA(1,1) process (Huang 1984).

Theta lists the lams and then mu, and ``weights`` has a matrix for each. Only the second
lam may have a matrix of its own. Every operation goes factor by factor, so it shares
the factorizations and tables of the first-order filter on the same weights.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._lazy import lazy
from .._linalg.newton import Expansion
from .._linalg.weights import Weights
from .._types import Array
from .filters import Autoregressive, Filter, Operator, Precision

# Two parameters closer than this, in units of their scale, count as equal. Their scores
# are then so alike that the information matrix has lost half of its digits.
_SAME = 1e-4
# The highest lam, as a share of its pole. Time effects remove the unit root's own term
# from the log-determinant, and the likelihood can then rise all the way to the pole.
LAST_LAM = 0.9995


def searched_ends(part: Autoregressive) -> tuple[float, float]:
    """Where a factor's parameter is sought: between its poles, if it has them.

    Weights that point one way have no pole, or a distant one. Their filter's inverse
    explodes long before, once a step to the neighbours can magnify a shock.
    """
    (w,) = part.weights
    return (-1 / w.norm, 1 / w.norm) if w.is_one_way else part.ends


@dataclass(frozen=True, eq=False)
class _Product(Operator):
    """``factors`` run from left to right, each with its power and place in theta."""

    factors: list[tuple[Operator, int, int]]

    def apply(self, values: Array) -> Array:
        return _through(self.factors, values)

    def generated(self, values: Array, *, slopes_first: bool = False) -> list[Array]:
        """A factor's own generator, seen through the factors on one side of it."""
        images = {}
        is_commuting = len(set(self.filter.weights)) == 1
        for j, (factor, power, place) in enumerate(self.factors):
            others = self.factors[j + 1 :] if slopes_first else self.factors[:j]
            sides = [
                partial(f, [] if is_commuting else others) for f in (_back, _through)
            ]
            before, after = sides[::-1] if slopes_first else sides
            images[place] = power * after(factor.generated(before(values))[0])
        return [images[place] for place in range(len(images))]

    def slopes(self, values: Array) -> list[Array]:
        return self.generated(self.apply(values))


def _through(factors: list[tuple[Operator, int, int]], values: Array) -> Array:
    for factor, power, _ in reversed(factors):
        values = factor.apply(values) if power > 0 else factor.solve(values)
    return values


def _back(factors: list[tuple[Operator, int, int]], values: Array) -> Array:
    """The inverse of ``_through``."""
    return _through([(f, -power, j) for f, power, j in reversed(factors)], values)


class Factored(Filter):
    """``powers`` has 1 for an autoregressive factor, and -1 for a moving average."""

    powers: tuple[int, ...]
    is_far = False  # whether mu lies between zero and the first lam
    words: str  # for a report's title

    @classmethod
    def weights_for(cls, first: Weights, second: Weights) -> tuple[Weights, ...]:
        """A matrix for each parameter, given those of the first and second lam."""
        places = enumerate(cls.powers)
        return tuple(second if (j, power) == (1, 1) else first for j, power in places)

    @property
    def has_mu(self) -> bool:
        return self.powers[-1] < 0

    @lazy
    def parts(self) -> list[Autoregressive]:
        return [Autoregressive.on((w,)) for w in self.weights]

    def operators(self, theta: Array) -> tuple[Operator, Operator]:
        order = sorted(range(self.order), key=self.powers.__getitem__)
        pairs = {j: self.parts[j].operators(theta[j : j + 1]) for j in order}
        own, flipped = (
            [(pairs[j][t], self.powers[j], j) for j in order] for t in (0, 1)
        )
        flipped.reverse()
        return (
            _Product(self, theta, partial(_back, own), own),
            _Product(self, theta, partial(_back, flipped), flipped),
        )

    def apply(self, theta: Array, values: Array) -> Array:
        return self._each(theta, values, lambda B, own: [B.apply(own)])[0]

    def tangents(self, theta: Array, values: Array) -> tuple[Array, list[Array]]:
        image, *slopes = self._each(
            theta, values, lambda B, own: [B.apply(own), *B.slopes(own)]
        )
        return image, slopes

    def _each(
        self,
        theta: Array,
        values: Array,
        action: Callable[[Operator, Array], list[Array]],
    ) -> list[Array]:
        """Every theta has factors of its own, so they take their turns."""
        found = [
            action(self.operators(row)[0], values[:, j]) for j, row in enumerate(theta)
        ]
        return [np.stack(parts, axis=1) for parts in zip(*found, strict=True)]

    def matrices(self, theta: Array) -> tuple[Array, Array]:
        eye = np.eye(self.weights[0].n)
        filters = [self.operators(row)[0] for row in theta]
        return np.array([B.apply(eye) for B in filters]), np.array(
            [B.solve(eye) for B in filters]
        )

    def generators(self, theta: Array, _: Array | None = None) -> list[Array]:
        eye = np.eye(self.weights[0].n)
        found = [self.operators(row)[0].generated(eye) for row in theta]
        return [np.array(parts) for parts in zip(*found, strict=True)]

    def is_own_generator(self, _: Array) -> bool:
        return False

    def stable(self, theta: Array) -> Array:
        return np.all(
            [f.stable(theta[:, [j]]) for j, f in enumerate(self.parts)], axis=0
        )

    @property
    def axes(self) -> list[Array]:
        return [part.axes[0] for part in self.parts]

    @property
    def ends(self) -> tuple[float, float]:
        return searched_ends(self.parts[0])

    def room(self, theta: Array) -> float:
        return min(part.room(theta[[j]]) for j, part in enumerate(self.parts))

    def _summed(
        self, theta: Array, of: Callable[[Filter, Array], Expansion]
    ) -> Expansion:
        """A logarithm of the product, from that of each factor."""
        total = Expansion.undefined(*theta.shape)
        inside = self.stable(theta)
        total.value[inside] = 0
        for j, (part, power) in enumerate(zip(self.parts, self.powers, strict=True)):
            value, slope, curve = of(part, theta[inside, j, None])
            total.value[inside] += power * value
            total.gradient[inside, j] = power * slope[:, 0]
            total.hessian[inside, j, j] = power * curve[:, 0, 0]
        return total

    def on_constant(self, theta: Array) -> Expansion:
        return self._summed(theta, lambda part, x: part.on_constant(x))

    def logdet(self, theta: Array, precision: Precision = "exact") -> Expansion:
        return self._summed(theta, lambda part, x: part.logdet(x, precision))

    def repeated(self, theta: Array) -> Array:
        """The parameters whose score is an earlier one's, as when mu equals lam."""
        x, w = theta / self.scale, self.weights
        return np.array(
            [
                any(w[i] is w[j] and abs(x[i] - x[j]) < _SAME for i in range(j))
                for j in range(self.order)
            ]
        )

    def on_boundary(self, theta: Array) -> Array:
        """The parameters that standard errors must take as known."""
        held = self.repeated(theta)
        held[-1] |= self.is_far and theta[-1] == 0
        held[0] |= theta[0] == LAST_LAM * self.ends[1]
        return held


class Twice(Factored):
    powers, words = (1, 1), "ERRORS FILTERED TWICE"


class Far(Factored):
    powers, is_far, words = (1, -1), True, "FAR ERRORS"


class TwiceFar(Factored):
    powers, is_far, words = (1, 1, -1), True, "FAR ERRORS FILTERED TWICE"


class MovingAverage(Factored):
    powers, words = (-1,), "MOVING-AVERAGE ERRORS"
