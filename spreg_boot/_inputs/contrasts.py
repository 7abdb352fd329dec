"""Find the categories that X holds in contrasts, such as Helmert's or polynomial ones.

Such columns are no indicators. But c of them take only c + 1 values together, one for
each level, and a formula puts them side by side.
"""

from collections.abc import Iterator
from functools import reduce

import numpy as np
import pandas as pd

from .._types import Array


def _joint(first: Array, second: Array) -> Array:
    """A code from zero for each combination of two such codes."""
    return pd.factorize(first * (second.max() + 1) + second)[0]


def _longest_run(codes: list[Array]) -> int:
    """How many of the first columns code one category, or zero."""
    levels, longest = np.zeros_like(codes[0]), 0
    for count, own in enumerate(codes, 1):
        levels = _joint(levels, own)
        if levels.max() > len(codes):
            break
        longest = count if levels.max() <= count else longest
    return longest


def coded_categories(x: Array, columns: Array) -> Iterator[tuple[Array, Array]]:
    """Each run of these columns of x that codes a category, and every row's level."""
    every = ((j, pd.factorize(x[:, j])[0]) for j in columns)
    discrete = {j: own for j, own in every if own.max() <= len(columns)}
    if not discrete:
        return
    rows = reduce(_joint, discrete.values())
    distinct = np.unique(rows, return_index=True)[1]
    places, codes = np.array([*discrete]), [own[distinct] for own in discrete.values()]
    start = 0
    while start < len(codes):
        count = _longest_run(codes[start:])
        # A treatment can form a short run with the first contrasts that follow it.
        if count < 2 or count <= _longest_run(codes[start + 1 :]):
            start += 1
            continue
        run = slice(start, start := start + count)
        yield places[run], reduce(_joint, codes[run])[rows]
