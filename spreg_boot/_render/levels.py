"""Which coefficients are the levels of one category, and so are shown together."""

import re
from collections import defaultdict

import numpy as np

from .._types import Array

# A table folds a category with more dummies than this into one line. An event study
# seldom has more periods.
MANY_LEVELS = 20
# A level in a formula's column: C(state)[T.AL], state[AL], or pyfixest's year::2004.
_LEVEL = re.compile(r"\[[^\]]*\]+(?=:|$)|::[^:]*")


def _are_dummies(columns: Array) -> bool:
    """Of one category. They may be averaged over a cell's rows."""
    is_share = columns.min() >= 0 and columns.sum(axis=1).max() <= 1 + 1e-9
    return bool(is_share and np.mean(columns == 0) >= 0.5)


def levels_by_term(names: list[str], x: Array) -> dict[str, list[str]]:
    """The terms that have several of x's columns. Any later ``names`` are ignored.

    pandas.get_dummies names its columns state_AL, state_AZ and so on. So may anyone
    name other columns, and the values must tell.
    """
    terms, prefixes = defaultdict(list), defaultdict(list)
    for j, name in enumerate(names[: x.shape[1]]):
        if (term := _LEVEL.sub("", name)) != name:
            terms[term].append(j)
        elif prefix := name.rpartition("_")[0]:
            prefixes[prefix].append(j)
    for prefix, own in prefixes.items():
        if len(own) > 1 and _are_dummies(x[:, own]):
            terms[prefix] += own
    return {t: [names[j] for j in own] for t, own in terms.items() if len(own) > 1}


def folded(levels: dict[str, list[str]]) -> set[str]:
    """The rows that are shown only if ``keep`` asks for them."""
    return {row for own in levels.values() if len(own) > MANY_LEVELS for row in own}
