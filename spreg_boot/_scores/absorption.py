"""Whether the regressors absorb so much of the weights that ML is badly biased.

At theta = 0 a score's exact mean and variance follow from the traces of ``M W``, with M
the projection off X (Cliff and Ord 1972). They are compared with what the likelihood
assumes. y is (n,).
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._models.families import DEFAULT_FAMILY
from .._models.structure import Structure
from .._types import Array
from .scorer import Scorer

# The bias of an estimate, in standard errors, at which a true zero is "significant" a
# third of the time.
BIAS = 1.5
# The least share of a score's variance that the regressors must leave. With less, the
# likelihood's curvature is mostly of their making.
_SHARE = 0.2


class Biases(NamedTuple):
    """Of each spatial parameter."""

    z: Array  # its score's mean, in standard deviations
    is_lost: Array  # whether almost nothing is left of that score

    @property
    def at_fault(self) -> dict[int, bool]:
        """The parameters that have no interval, and whether each is lost."""
        places = np.flatnonzero((np.abs(self.z) > BIAS) | self.is_lost)
        return {int(j): bool(self.is_lost[j]) for j in places}


def biases(structure: Structure, y: Array, theta: Array | None = None) -> Biases:
    """The likelihood takes a score's mean for zero, as it is in large samples.

    Dummies for the weights' own groups or regions keep it far below. It is found at
    zero, unless a model with no factored errors is given a ``theta``.
    """
    if not structure.size:
        return Biases(np.empty(0), np.empty(0, dtype=bool))
    errors = structure.error_weights[: 1 if structure.process else None]
    model = replace(
        structure, family=DEFAULT_FAMILY, error_weights=errors, process=None
    )
    scorer = Scorer(model, np.zeros(model.size) if theta is None else theta)
    data = scorer.observe(y[:, None])
    linear = scorer.loadings.products(scorer.loadings, data)[0].diagonal() / data.s2
    traces, exact = scorer.projected
    n, assumed = scorer.n, scorer.centred_products.diagonal() + linear
    with np.errstate(divide="ignore", invalid="ignore"):
        z = (traces * n / (n - scorer.k) - scorer.traces) / np.sqrt(assumed)
        share = (exact.diagonal() + linear) / assumed
    return Biases(z, ~(share >= _SHARE))
