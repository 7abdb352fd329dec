"""Catch whole-number arithmetic in a formula that would not mean what it says.

A frame's integers reach a formula as int64, but that can overflow too, and expressions
make narrower ones, such as ``date.dt.year``. NumPy also adds flags as a logical or,
refuses negative powers of integers, and reads ``^`` as a bitwise operator.

So an expression with such operators is first tried with each of them watched. That
trial counts only if one of those things happened, and otherwise the expression runs as
it was typed. Lambdas and comprehensions are never entered.
"""

import ast
import operator
from contextlib import suppress
from typing import Any

import numpy as np

WATCHER = "_watched_"
_OPERATORS = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Pow: "pow"}
_POWERS = ("np.power", "numpy.power", "pow")


def power_error(expression: str) -> ValueError:
    return ValueError(
        f"In a formula, {expression!r} is not a power. Write a square as I(x**2)."
    )


class OuterScope(ast.NodeTransformer):
    """Visits the nodes whose names are the formula's, and none that binds its own."""

    def visit(self, node: ast.AST) -> Any:
        binds = ast.Lambda, ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp
        return node if isinstance(node, binds) else super().visit(node)


class Watched(OuterScope):
    """Turns ``a + b`` into a call of the watcher, and counts such calls."""

    count = 0

    def _call(self, name: str, left: ast.expr, right: ast.expr) -> ast.Call:
        self.count += 1
        watcher = ast.Name(WATCHER, ast.Load())
        return ast.Call(watcher, [ast.Constant(name), left, right], [])

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        self.generic_visit(node)
        name = _OPERATORS.get(type(node.op))
        if isinstance(node.op, ast.BitXor) and not isinstance(node.right, ast.Compare):
            name = "xor"
        return self._call(name, node.left, node.right) if name else node

    def visit_Call(self, node: ast.Call) -> ast.expr:
        self.generic_visit(node)
        is_power = ast.unparse(node.func) in _POWERS and not node.keywords
        return (
            self._call("pow", *node.args) if is_power and len(node.args) == 2 else node
        )


def _kind(values: Any) -> str:
    if isinstance(values, int):
        return "i"
    return getattr(getattr(values, "dtype", None), "kind", "")


class Watcher:
    """Without ``strict``, ``^`` keeps Python's meaning, as in a fit of 0.2.0."""

    def __init__(self, expression: str, *, strict: bool) -> None:
        self._expression = expression
        self._strict = strict
        self.has_stepped_in = False

    def __call__(self, name: str, left: Any, right: Any) -> Any:
        operation = getattr(operator, name)
        kinds = _kind(left) + _kind(right)
        if name == "xor" and self._strict and kinds != "bb":
            self.has_stepped_in = True
            raise power_error(self._expression)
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
        self.has_stepped_in = True
        fits = np.all((np.abs(exact) < 2**53) & (exact % 1 == 0))
        return exact.astype("int64") if fits else exact
