"""Random numbers in fixed blocks, and the innovations made from them.

A block's numbers depend on the seed, the kind of resampling, the block's index and the
data's size alone. So every row sees the same ones, whoever computes them.
"""

from dataclasses import dataclass

import numpy as np

from .._types import Array

RESAMPLINGS = ("iid", "rademacher", "mammen", "normal")
WILD = ("rademacher", "mammen")

_BLOCK_VALUES = 2**17
_ROOT5 = np.sqrt(5.0)
# Mammen's (1993) two-point law, with mean 0 and second and third moments 1.
_MAMMEN = np.array([(1 - _ROOT5) / 2, (1 + _ROOT5) / 2])
_MAMMEN_LOW = (_ROOT5 + 1) / (2 * _ROOT5)


def block_width(n: int) -> int:
    """Draws in a block: few enough for the cache, enough for fast sparse products."""
    return min(1024, max(8, _BLOCK_VALUES // n // 8 * 8)) if n > 256 else 704


@dataclass(frozen=True)
class Draws:
    """B draws of one kind. A panel has one index or multiplier for each unit."""

    kind: str
    seed: int
    count: int
    units: int
    periods: int = 1

    @property
    def width(self) -> int:
        return block_width(self.units * self.periods)

    @property
    def blocks(self) -> int:
        return -(-self.count // self.width)

    def columns(self, blocks: range) -> slice:
        """Which of the B draws these blocks hold."""
        return slice(
            blocks.start * self.width, min(blocks.stop * self.width, self.count)
        )

    def numbers(self, block: int) -> Array:
        rng = np.random.default_rng([self.seed, RESAMPLINGS.index(self.kind), block])
        shape = (self.units, min(self.width, self.count - block * self.width))
        if self.kind == "iid":
            return rng.integers(self.units, size=shape)
        if self.kind == "normal":
            return rng.standard_normal((self.units * self.periods, shape[1]))
        if self.kind == "mammen":
            return _MAMMEN[(rng.random(shape) >= _MAMMEN_LOW).view(np.int8)]
        size = shape[0] * shape[1]
        bits = np.unpackbits(np.frombuffer(rng.bytes(size // 8 + 1), dtype=np.uint8))
        return (2 * bits[:size].view(np.int8) - 1).reshape(shape)

    def prepare(self, residuals: Array) -> Array:
        """What ``innovations`` draws from."""
        by_unit = residuals.reshape(self.units, self.periods)
        if self.kind == "normal":
            return np.sqrt(np.mean(residuals**2))
        return by_unit - by_unit.mean(axis=0) if self.kind == "iid" else by_unit

    def innovations(self, source: Array, numbers: Array) -> Array:
        """One sample a column."""
        if self.kind == "normal":
            return source * numbers
        if self.kind != "iid":
            drawn = source[:, :, None] * numbers[:, None, :]
        elif self.periods == 1:
            drawn = source[:, 0].take(numbers, mode="wrap")
        else:
            drawn = source[numbers].swapaxes(1, 2)
        return drawn.reshape(-1, numbers.shape[1])
