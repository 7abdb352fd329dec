"""Whether the residuals' skew matters to a quadratic score, as with rare counts."""

import numpy as np

from .._inputs.alignment import CLEARLY
from .._linalg.weights import Weights
from .._models.layout import Layout
from .._types import Array

# The skewness of e'We past which random signs, which remove it, lose their level.
_SKEWNESS = 0.2


def few_dominate(w: Weights, layout: Layout, e: Array) -> bool:
    """Whether the skew of the residuals carries over to their neighbours' products."""
    links, z = w.square.symmetric, (e - e.mean()) / e.std()
    sizes = np.abs(links.data if w.square.is_sparse else links.ravel())
    squares = sizes * sizes
    share = np.sqrt(2) * layout.trace(squares @ sizes)
    share /= layout.trace(squares.sum()) ** 1.5
    # In a small normal sample the skewness is this large by chance.
    skew = np.mean(z**3) ** 2
    return bool(skew * share > _SKEWNESS and skew * len(z) / 6 > CLEARLY**2)
