"""A model with no spatial parameter to estimate.

Its residuals do not depend on the mean of y, so a draw never forms y: its shocks are
projected off the regressors directly. Filters at known parameters change only the
basis. Blocks are (n, m).
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from .._lazy import lazy
from .._linalg.basis import Design
from .._linalg.sizes import BLOCK_VALUES, CACHE_VALUES
from .._linalg.tall import projected_out
from .._types import Array
from .samples import DGP, Refits, Resampler
from .structure import Structure


def block_samples(n: int, k: int) -> int:
    """How many samples to fit at once, for n rows and k regressors.

    Few enough for the cache, but a wide design must be read less often.
    """
    cached = max(2 * CACHE_VALUES // n, 16)
    return max(cached, min(8 * (k - 9), 256, 2 * BLOCK_VALUES // n), min(k // 2, 128))


class Filtered(NamedTuple):
    """Samples with ``B A y = B Q shift + values``. No y is ever formed."""

    shift: Array | float
    values: Array


@dataclass(frozen=True, eq=False)
class Linear(Resampler):
    """Least squares, after filters whose parameters are held at ``theta``."""

    structure: Structure
    theta: Array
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

    def simulator(self, dgp: DGP) -> Callable[[Array], Filtered]:
        return partial(Filtered, self.structure.design.basis.T @ dgp.mean[:, None])

    def fit(self, samples: Filtered) -> Refits:
        layout = self.structure.layout
        basis = (self._filtered or self.structure.design).basis
        values, count = layout.centre(samples.values), samples.values.shape[1]
        coordinates, e = projected_out(basis, values)
        if self._filtered:
            coordinates = self._filtered.coefficients(coordinates)
        theta = np.broadcast_to(self.theta, (count, len(self.theta)))
        coordinates, converged = coordinates + samples.shift, np.ones(count, dtype=bool)
        return Refits(layout, theta, coordinates, e, converged, shocks=samples.values)


def observed_at(structure: Structure, theta: Array, y: Array) -> Refits:
    """y, or its columns, as samples whose spatial parameters are theta."""
    model = Linear(structure, theta)
    return model.fit(model.observe(y.reshape(len(y), -1)))
