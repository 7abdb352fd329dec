"""A model with no spatial parameter to estimate."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from .._lazy import lazy
from .._linalg.basis import Design
from .._linalg.tall import projected_out
from .._types import Array
from .model import Refits, World
from .structure import Structure


def block_samples(n: int, k: int) -> int:
    """How many samples to fit at once, for n rows and k regressors.

    Sparse products want 32 columns, and a wide design must be read less often.
    """
    wanted = min(max(32, 6 * (k - 8)), 256, 2**21 // n)
    return max(2**17 // n, wanted, min(max(16, k // 2), 128))


class Filtered(NamedTuple):
    """Samples with ``B A y = B Q shift + values``. No y is ever formed."""

    shift: Array | float
    values: Array


@dataclass(frozen=True, eq=False)
class Linear:
    """Least squares, after filters whose parameters are held at ``theta``."""

    structure: Structure
    theta: Array
    pool_values = 0
    cost = 1.0

    @property
    def key(self) -> Hashable:
        return self.structure, self.theta.tobytes()

    @property
    def block_values(self) -> int:
        n, k = self.structure.design.x.shape
        return n * block_samples(n, k)

    @lazy
    def _filtered(self) -> Design | None:
        model = self.structure
        if not model.split(self.theta)[1].any():
            return None
        return Design(model.filtered_columns(self.theta, model.design.basis))

    def observe(self, y: Array) -> Filtered:
        """The columns of y as a block of samples."""
        return Filtered(
            0.0, self.structure.filtered(self.theta[None], y[:, None])[:, 0]
        )

    def simulator(self, world: World) -> Callable[[Array], Filtered]:
        return partial(Filtered, self.structure.design.basis.T @ world.mean[:, None])

    def fit(self, samples: Filtered) -> Refits:
        layout = self.structure.layout
        basis = (self._filtered or self.structure.design).basis
        values, count = layout.centre(samples.values), samples.values.shape[1]
        coordinates, e = projected_out(basis, values)
        if self._filtered:
            coordinates = self._filtered.coefficients(coordinates)
        theta = np.broadcast_to(self.theta, (count, len(self.theta)))
        return Refits(
            layout, theta, coordinates + samples.shift, e, np.ones(count, dtype=bool)
        )
