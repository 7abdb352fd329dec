"""What the bootstrap asks of a model: to simulate a block of samples, and to fit it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from hashlib import blake2b
from typing import Any, Self
from weakref import WeakKeyDictionary

import numpy as np

from .._lazy import lazy
from .._linalg.tall import dot
from .._types import Array
from .layout import Layout


@dataclass(frozen=True, eq=False)
class DGP:
    """What samples are drawn from: spatial parameters, X beta and residuals.

    Several columns of residuals are drawn together, a unit's with the same numbers.
    """

    theta: Array
    mean: Array
    residuals: Array

    @property
    def fingerprint(self) -> Hashable:
        """Equal for DGPs that give the same samples."""
        parts = (self.theta, self.mean, self.residuals)
        return tuple(blake2b(part.tobytes()).digest() for part in parts)


@dataclass(eq=False)
class Refits:
    """A block of m samples, each at its own estimates.

    In a stack the arrays have a leading axis over the samples, and m is one.
    """

    layout: Layout
    theta: Array  # (m, d)
    coordinates: Array  # (k, m): X beta in the design's basis
    e: Array  # (n, m)
    converged: Array  # (m,)
    # Which samples have a higher mode than the one that they were fitted at.
    is_outranked: Any = field(default=False, kw_only=True)
    # After a linear model, the (n, m) shocks before any effects were removed.
    shocks: Any = field(default=None, kw_only=True)
    _kept: Any = field(default_factory=WeakKeyDictionary, init=False, repr=False)

    @lazy
    def ssr(self) -> Array:
        return dot(self.e, self.e)

    @lazy
    def s2(self) -> Array:
        return self.ssr / self.layout.size

    @lazy
    def u(self) -> Array:
        return self.e * self.e

    def keep(self, owner: object, key: Hashable, value: Any) -> None:
        """Hold what depends on the samples and on ``owner``, while that lives."""
        self._kept.setdefault(owner, {})[key] = value

    def kept(
        self, owner: object, key: Hashable, build: Callable[[], Any] | None = None
    ) -> Any:
        if build and not self.has(owner, key):
            self.keep(owner, key, build())
        return self._kept[owner][key]

    def has(self, owner: object, key: Hashable) -> bool:
        return key in self._kept.get(owner, ())

    def take(self, samples: Array) -> "Refits":
        """What the likelihood's scores need of these samples, which are in order."""
        if len(samples) == len(self.theta):
            return self
        chosen = self.theta[samples], self.coordinates[:, samples]
        e = self.e.take(samples, axis=1)
        return Refits(self.layout, *chosen, e, self.converged[samples])

    def stacked(self) -> Self:
        return replace(
            self,
            coordinates=self.coordinates.T[:, :, None],
            e=np.ascontiguousarray(self.e.T)[:, :, None],
        )

    @property
    def parts(self) -> list[Self]:
        return [self]


@dataclass(frozen=True, eq=False)
class Pool:
    """Blocks whose statistics are computed together, with no copy of residuals."""

    parts: list[Refits]

    @lazy
    def theta(self) -> Array:
        return np.concatenate([part.theta for part in self.parts])

    @lazy
    def coordinates(self) -> Array:
        return np.hstack([part.coordinates for part in self.parts])

    @lazy
    def converged(self) -> Array:
        return np.concatenate([part.converged for part in self.parts])

    @property
    def is_outranked(self) -> Array:
        return np.concatenate([part.is_outranked for part in self.parts])

    def subset(self, samples: Array) -> "Pool":
        """These samples, which are in order, in as few of the same blocks as fit."""
        sizes = [len(part.theta) for part in self.parts]
        starts = np.cumsum([0, *sizes])
        pieces = np.split(samples, np.searchsorted(samples, starts[1:-1]))
        own = zip(self.parts, pieces, starts, strict=False)
        parts = [part.take(piece - start) for part, piece, start in own if len(piece)]
        if len(parts) == 1 or len(samples) > 2 * max(sizes):
            return Pool(parts)
        few, e = Pool(parts), np.hstack([part.e for part in parts])
        joined = Refits(parts[0].layout, few.theta, few.coordinates, e, few.converged)
        return Pool([joined])


class Resampler(ABC):
    """A kind of model. How it holds a block of samples is its own affair."""

    @property
    def key(self) -> Hashable:
        """Equal for models that give the same refits."""
        return self

    @property
    @abstractmethod
    def block_values(self) -> int:
        """How many drawn values it likes to simulate and fit at once."""

    @property
    def pool_values(self) -> int:
        """How many its statistics like to see at once."""
        return self.block_values

    @property
    @abstractmethod
    def cost(self) -> float:
        """Its work for each drawn value, where a linear model's is one."""

    @abstractmethod
    def simulator(self, dgp: Any) -> Callable[[Array], Any]:
        """The map from shocks, one sample a column, to a block of samples."""

    @abstractmethod
    def fit(self, samples: Any) -> Any:
        """The estimates of every sample in a block."""
