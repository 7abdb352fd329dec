"""Move a binary outcome's intervals by the bias that many fixed effects give it."""

from dataclasses import replace

import numpy as np

from .._exceptions import UnsupportedModelError
from .._fitted.methods import Nonlinear
from .._fitted.record import Fitted
from .refitting import Findings

# A bias of the first order is all of it only while it is a small share of the estimate.
# With four rows in a level that share is near this, and with two it is a half.
_MOST_SHARE = 0.3


def without_bias(found: Findings, fitted: Fitted) -> Findings:
    """The draws have none, since they refit only the working regression."""
    if not isinstance(fitted.method, Nonlinear) or fitted.method.glm.bias is None:
        return found
    bias, names = fitted.method.glm.bias, fitted.names
    own, (covariance, gaps, covariances) = found.coefficients, found.wald
    bias = np.where(own.error > 0, bias, 0)
    is_large = np.abs(bias) > np.fmax(_MOST_SHARE * np.abs(own.estimate), own.error)
    if is_large.any():
        j = int(is_large.argmax())
        raise UnsupportedModelError(
            "The fixed effects have so few rows each that they bias this binary model "
            f"beyond repair: {names[j]} is {own.estimate[j]:.3g}, with a bias of about "
            f"{bias[j]:.3g}. Fit coarser effects, or least squares with the same ones."
        )
    with np.errstate(divide="ignore", invalid="ignore"):
        own = own._replace(
            corrected=own.estimate - bias,
            draws=own.draws + bias,
            ratios=own.ratios + bias / own.error,
        )
    note = "The intervals allow for the bias that fixed effects give a binary model."
    wald = covariance, gaps + bias, covariances
    return replace(found, coefficients=own, wald=wald, notes=[*found.notes, note])
