"""Random numbers in fixed blocks, and the innovations made from them.

A block's numbers depend on the seed, the kind of resampling, the block's index and the
data's size alone. So every row sees the same ones, whoever computes them.
"""

from dataclasses import dataclass

import numpy as np

from .._models.layout import Layout
from .._types import Array

RESAMPLINGS = ("iid", "rademacher", "mammen", "normal")
WILD = ("rademacher", "mammen")

# Random numbers in a block, which stays in the cache. A seed's draws depend on it, so
# it must never change.
_BLOCK_VALUES = 2**17
# Mammen's (1993) two-point law, with mean 0 and second and third moments 1.
_MAMMEN = (1 + np.sqrt(5) * np.array([-1, 1])) / 2


def block_width(n: int) -> int:
    """Draws in a block: few enough for the cache, enough for fast sparse products."""
    return min(1024, max(8, _BLOCK_VALUES // n // 8 * 8)) if n > 256 else 704


@dataclass(frozen=True)
class Draws:
    """B draws of one kind.

    A wild draw has one multiplier for each unit or cluster, which keeps the correlation
    within it. The others draw each row apart: resampling whole units would give some
    neighbours the same history, and so a dependence that the data lack.

    Draws of another ``stream`` are independent.
    """

    kind: str
    seed: int
    count: int
    layout: Layout
    stream: int = 0

    @property
    def width(self) -> int:
        return block_width(self.layout.rows)

    @property
    def blocks(self) -> int:
        return -(-self.count // self.width)

    def columns(self, blocks: range) -> slice:
        """Which of the B draws these blocks hold."""
        return slice(
            blocks.start * self.width, min(blocks.stop * self.width, self.count)
        )

    def numbers(self, block: int) -> Array:
        key = [self.seed, RESAMPLINGS.index(self.kind), block]
        rng = np.random.default_rng([*key, self.stream] if self.stream else key)
        rows = self.layout.groups if self.kind in WILD else self.layout.rows
        shape = (rows, min(self.width, self.count - block * self.width))
        if self.kind == "iid":
            return rng.integers(len(self.layout.observed(np.zeros(rows))), size=shape)
        if self.kind == "normal":
            return rng.standard_normal(shape)
        if self.kind == "mammen":
            low = _MAMMEN[1] / np.ptp(_MAMMEN)  # the chance that gives a mean of zero
            return _MAMMEN[(rng.random(shape) >= low).view(np.int8)]
        size = shape[0] * shape[1]
        bits = np.unpackbits(np.frombuffer(rng.bytes(size // 8 + 1), dtype=np.uint8))
        return (2 * bits[:size].view(np.int8) - 1).reshape(shape)

    def joined(self, blocks: range) -> Array:
        """The numbers of several blocks, side by side."""
        parts = [self.numbers(block) for block in blocks]
        return parts[0] if len(parts) == 1 else np.hstack(parts)

    def shocks(self, residuals: Array, numbers: Array) -> Array:
        """One sample a column: (n, m), or (c, n, m) for c columns of residuals.

        Columns that are drawn together keep their correlation.
        """
        source = residuals.T
        if self.kind in WILD:
            return self.layout.signed(source, numbers)
        source = self.layout.observed(source)
        if self.kind == "normal":
            return np.sqrt(np.mean(source**2, axis=-1))[..., None, None] * numbers
        centred = source - source.mean(axis=-1, keepdims=True)
        return centred.take(numbers, axis=-1, mode="wrap")
