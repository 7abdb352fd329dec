"""Z' diag(u) Z for fixed columns Z and many samples u, at the speed of BLAS.

This is the middle of White's (1980) sandwich. One small product for each sample would
spend its time in Python. A table of the products of each pair of columns turns all m
samples into one large product. Z is (n, c), u is (n, m), and the result (m, c, c).
"""

import numpy as np

from .._lazy import lazy
from .._types import Array
from .quadratic_form import transpose
from .sizes import CACHE_VALUES, LEAST_WIDTH, POOL_VALUES
from .tall import inner


class GramColumns:
    """Columns (n, c), or a stack (s, n, c) with one sample for each."""

    def __init__(self, values: Array) -> None:
        self.values, self.count = values, values.shape[-1]

    @lazy
    def _pairs(self) -> tuple[Array, Array]:
        """Each pair's products, and where a pair stands among them."""
        left, right = np.triu_indices(self.count)
        place = np.empty((self.count, self.count), dtype=np.intp)
        place[left, right] = place[right, left] = np.arange(len(left))
        by_column = np.ascontiguousarray(self.values.T)
        table = np.empty((len(left), len(self.values)))
        for j, column in enumerate(by_column):
            np.multiply(
                column, by_column[j:], out=table[place[j, j] :][: self.count - j]
            )
        # A narrow table is multiplied by runs of its rows, which must then be
        # contiguous.
        return (table.T if len(left) > 2 * LEAST_WIDTH else table.T.copy()), place

    def gram(self, e: Array, u: Array, runs: int | None = None) -> Array:
        """The cross products of the e * Z, (..., m, c, c). ``u`` is e * e.

        With ``runs`` they are first summed over each of so many equal runs of rows.
        """
        Z, (n, m) = self.values, e.shape[-2:]
        cluster = n // (runs or n)
        if Z.ndim == 3:
            scaled = (Z * e).reshape(len(Z), n // cluster, cluster, self.count)
            scaled = scaled.sum(axis=2)
            return (transpose(scaled) @ scaled)[:, None]
        if cluster == 1 and m > 1 and n * self.count**2 <= POOL_VALUES // 2:
            table, place = self._pairs
            return inner(table, u)[place].transpose(2, 0, 1)
        result = np.empty((m, self.count, self.count))
        step = max(1 if cluster == 1 else 8, CACHE_VALUES // max(Z.size, 1))
        for start in range(0, m, step):
            part = e[:, start : start + step]
            if cluster == 1:
                scaled = np.ascontiguousarray(part.T)[:, :, None] * Z
            else:
                paths = transpose(part.reshape(n // cluster, cluster, -1))
                by_unit = paths @ Z.reshape(n // cluster, cluster, self.count)
                scaled = by_unit.swapaxes(0, 1)
            result[start : start + step] = transpose(scaled) @ scaled
        return result
