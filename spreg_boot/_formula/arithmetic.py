"""Whole-number arithmetic that means what it says.

NumPy lets integers overflow, adds flags as a logical or, refuses negative powers of
integers, and reads ``^`` as a bitwise operator.
"""

import operator
from contextlib import suppress
from typing import Any

import numpy as np

NO_POWER = "In a formula, {!r} is not a power. Write a square as I(x**2)."


def _kind(values: Any) -> str:
    if isinstance(values, int):
        return "b" if isinstance(values, bool) else "i"
    return getattr(getattr(values, "dtype", None), "kind", "")


def operate(name: str, left: Any, right: Any) -> Any:
    """Apply the function of this name in ``operator``."""
    operation, kinds = getattr(operator, name), _kind(left) + _kind(right)
    if name == "xor" and _kind(right) != "b":
        raise ValueError(NO_POWER.format("^"))
    is_whole = len(kinds) == 2 and set(kinds) <= set("biu")
    is_python = isinstance(left, int) and isinstance(right, int)
    if not is_whole or is_python or name == "xor" or (kinds, name) == ("bb", "mul"):
        return operation(left, right)
    exact = operation(left * 1.0, right * 1.0)
    with suppress(TypeError, ValueError, OverflowError):
        plain = operation(left, right)
        limits = np.iinfo(plain.dtype)
        if np.all((limits.min <= exact) & (exact < limits.max)):
            return plain
    fits = np.all((np.abs(exact) < 2**53) & (exact % 1 == 0))
    return exact.astype("int64") if fits else exact
