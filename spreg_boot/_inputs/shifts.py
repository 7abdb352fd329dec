"""``lag()`` and ``diff()`` in a panel's formula: within a unit, and by period.

Each call is evaluated on all rows first, and is from then on a column like any other.
So the rows that it uses up can go before a transform such as ``center`` sees them.
"""

import ast
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._lazy import lazy
from .._types import Array
from . import options

SHIFTS = ("lag", "diff")


@dataclass(frozen=True, eq=False)
class Calendar:
    """Each row's unit and period, both counted from zero."""

    unit: Array
    period: Array

    @lazy
    def _rows(self) -> Array:
        rows = np.full((self.unit.max() + 1, self.period.max() + 1), -1)
        rows[self.unit, self.period] = np.arange(len(self.unit))
        return rows

    def earlier(self, steps: int) -> Array:
        """The row of the same unit so many periods before, or else -1."""
        period = self.period - steps
        return np.where(period >= 0, self._rows[self.unit, np.maximum(period, 0)], -1)

    def lag(self, values: Any, periods: int = 1) -> pd.Series:
        rows = self.earlier(options.count("The number of periods", periods, 1))
        own = pd.Series(values)
        own = own.astype(float) if own.dtype == bool else own
        return own.iloc[rows].set_axis(own.index).where(rows >= 0)

    def diff(self, values: Any, periods: int = 1) -> pd.Series:
        own = pd.Series(values).astype(float)
        return own - self.lag(own, periods)


def is_shift(node: ast.AST, shifts: tuple[str, ...]) -> bool:
    return isinstance(node, ast.Call) and getattr(node.func, "id", None) in shifts


def _steps(call: Any, variables: dict[str, Any]) -> int:
    given = [*call.args[1:], *(own.value for own in call.keywords)]
    code = compile(ast.Expression(given[0]), "<formula>", "eval") if given else "1"
    return int(eval(code, dict(variables)))


def offsets_of(
    node: ast.AST, shifts: tuple[str, ...], variables: dict[str, Any]
) -> set[int]:
    """How many periods back an expression looks, for each value that it reads."""
    if not is_shift(node, shifts):
        parts = (
            offsets_of(own, shifts, variables) for own in ast.iter_child_nodes(node)
        )
        return set[int]().union(*parts) or {0}
    assert isinstance(node, ast.Call) and isinstance(node.func, ast.Name)
    inner = offsets_of(node.args[0], shifts, variables)
    moved = {offset + _steps(node, variables) for offset in inner}
    return moved | inner if node.func.id == "diff" else moved


def timing_of(
    node: ast.expr, shifts: tuple[str, ...], variables: dict[str, Any]
) -> tuple[ast.expr, Array]:
    """An expression as a polynomial in the lag of a simpler one.

    ``diff(x)`` is x with the factors (1, -1). ``np.log(lag(x))`` is ``np.log(x)`` with
    (0, 1), since a function of one lagged value is that function's lag.
    """
    if not isinstance(node, ast.Call) or not node.args:
        return node, np.ones(1)
    inner, factors = timing_of(node.args[0], shifts, variables)
    if is_shift(node, shifts):
        own = np.zeros(_steps(node, variables) + 1)
        own[[0, -1]] = (0, 1) if getattr(node.func, "id", "") == "lag" else (1, -1)
        return inner, np.convolve(own, factors)
    if len(node.args) == 1 and len(factors) > 1 and np.count_nonzero(factors) == 1:
        return ast.Call(node.func, [inner], node.keywords), factors
    return node, np.ones(1)
