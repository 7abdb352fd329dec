"""What is read from another package's fit must give that fit's estimates back."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from .._exceptions import UnsupportedModelError
from .._types import Array


def check_least_squares(package: str, y: Array, x: Array, beta: Array) -> None:
    """Refuse coefficients whose residuals are not orthogonal to the regressors.

    The data are scaled by any case weights, and have no fixed effects. The bound is a
    thousandth of a standard error, or else the rounding of data in single precision.
    """
    u, lengths = y - x @ beta, np.sqrt(np.einsum("ik,ik->k", x, x))
    spread = np.linalg.norm(u) / np.sqrt(len(u))
    rounding = 1e-6 if _is_single(beta) else 1e-10
    allowed = 1e-3 * spread + rounding * (np.linalg.norm(y) + lengths @ np.abs(beta))
    # A pseudo-inverse loses as many digits as the columns' scales lie apart.
    apart = lengths.max(initial=0) / lengths.min(initial=np.inf, where=lengths > 0)
    allowed += min(1e-15 * apart * np.linalg.norm(y), 0.05 * spread)
    if (np.abs(u @ x) > allowed * lengths).any():
        raise UnsupportedModelError(
            "The model's coefficients are not the least-squares fit to the data that "
            f"it holds. {package} shares memory with its inputs, so they may have "
            "changed since: fit it again. After a penalized or constrained fit, fit "
            "plain least squares to the regressors that it kept. If a regressor is "
            "huge beside the others, rescale it."
        )


def _is_single(values: Array) -> bool:
    return bool((values.astype(np.float32) == values).all())


def distinct_names(names: Iterable[Any]) -> list[str]:
    """Results are looked up by name, so a repeated one is numbered."""
    seen: Counter[str] = Counter()
    found = []
    for name in map(str, names):
        seen[name] += 1
        found.append(name if seen[name] == 1 else f"{name}#{seen[name]}")
    return found
