"""Traces and diagonals of functions of one matrix, for many functions at once.

A function that has no pole within W's spectral radius is a power series in W. Its
values on that circle give the series' coefficients by one Fourier transform, and the
diagonals of W's powers are found once. So no eigenvector is needed, and weights such as
nearest neighbours, which may have too few, are no special case.

Each function takes as many terms as leave its last ones negligible. Arrays have s
samples, j functions for each, and N units.
"""

from collections.abc import Callable
from threading import Lock

import numpy as np

from .._types import Array
from .probes import Probes
from .weights import Weights

# How far towards a pole a parameter may lie, which the longest series still covers.
REACH = 0.98
_COUNTS = [2**j for j in range(6, 13)]
# The last quarter of a series' coefficients must be below this share of its largest.
TAIL = 1e-10

# A matrix and its transpose, by their actions on (N, c) values.
Factor = tuple[Callable[[Array], Array], Callable[[Array], Array]]
IDENTITY: Factor = np.asarray, np.asarray


def coefficients_of(
    functions: Callable[[Array, Array], Array],
    samples: int,
    w: Weights | None,
    tail: float = TAIL,
) -> Array:
    """Each series in ``W / radius``, as (s, j, terms). NaN if it does not converge.

    ``functions`` takes some samples and complex points to their (s, j, points) values.
    """
    rows = np.arange(samples)
    if w is None:
        return functions(rows, np.zeros(1)).real
    parts: list[tuple[Array, Array]] = []
    for count in _COUNTS:
        circle = w.radius * np.exp(-2j * np.pi * np.arange(count // 2 + 1) / count)
        with np.errstate(all="ignore"):
            series = np.fft.irfft(functions(rows, circle), count)
        sizes = np.abs(series).max(axis=1)
        is_done = sizes[:, -count // 4 :].max(axis=1) <= tail * sizes.max(axis=1)
        if not parts and is_done.all():
            return series
        parts.append((rows[is_done], series[is_done]))
        if not len(rows := rows[~is_done & np.isfinite(sizes).all(axis=1)]):
            break
    longest = max((own.shape[-1] for done, own in parts if len(done)), default=1)
    found = np.full((samples, series.shape[1], longest), np.nan)
    for done, own in (part for part in parts if len(part[0])):
        found[done] = 0
        found[done, :, : own.shape[-1]] = own
    return found


class Powers:
    """The diagonals of ``J L V^k R`` for k from zero, where V is W over its radius.

    J projects off the orthonormal (N, r) columns that are ``removed``.
    """

    def __init__(
        self,
        w: Weights | None,
        probes: Probes,
        removed: Array,
        left: Factor = IDENTITY,
        right: Factor = IDENTITY,
    ) -> None:
        self._w, self._probes, self._removed = w, probes, removed
        self._left, self._right = left[0], right[1]
        block, *self._places = probes.block(range(probes.count))
        self._images = right[0](block)
        self._rows = left[1](removed)
        self._found = np.empty((0, len(removed)))
        self._lock = Lock()

    def _next(self) -> Array:
        units, places = self._places
        diagonal = self._left(self._images)[units, places] * self._probes.sign[units]
        diagonal -= (self._removed * self._right(self._rows)).sum(axis=1)
        if (w := self._w) is not None:
            self._images = w @ self._images
            self._images *= 1 / w.radius
            self._rows = w.T @ self._rows / w.radius
        return diagonal

    def diagonals(self, count: int) -> Array:
        """(count, N)."""
        with self._lock:
            if more := [self._next() for _ in range(len(self._found), count)]:
                self._found = np.vstack([self._found, more])
                self._traces = self._found.sum(axis=1)
            return self._found[:count]

    def traces(self, series: Array, variances: Array | None = None) -> Array:
        """Of (s, j, terms) series, with each unit's entry times its (s, N) variance."""
        diagonals = self.diagonals(series.shape[-1])
        if variances is None:
            return series @ self._traces[: len(diagonals)]
        return (series @ (variances @ diagonals.T)[:, :, None])[:, :, 0]
