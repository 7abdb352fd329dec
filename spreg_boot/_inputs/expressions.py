"""Evaluate a formula's factors with the meaning that their author has in mind.

formulaic runs each factor as Python on pandas columns. Left to itself, that lets
integers overflow, reads ``^`` as a bitwise operator, lets a variable named ``I`` hide
the transform, and recomputes ``x.mean()`` on new data. So each factor's syntax tree is
rewritten before it runs, while its columns keep the name that was typed.

formulaic is slow to import, so this module is imported only when a formula is used.
"""

import ast
import operator
import re
from typing import Any

import numpy as np
import pandas as pd
from formulaic.materializers import PandasMaterializer
from formulaic.transforms import TRANSFORMS

from . import alignment
from .frames import from_polars, is_polars, plain

_OPERATORS = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Pow: "pow"}
_QUOTED = re.compile(r"""("[^"]*"|'[^']*')|`([^`]*)`""")


def power_error(expression: str) -> ValueError:
    return ValueError(
        f"In a formula, {expression!r} is not a power. Write a square as I(x**2)."
    )


def _parsed(expression: str) -> tuple[ast.Expression, dict[str, str]]:
    """The syntax tree, and the names in backticks by their stand-ins in it."""
    quoted: dict[str, str] = {}

    def stand_in(match: re.Match[str]) -> str:
        if match[1]:
            return match[1]
        quoted[name := f"_quoted{len(quoted)}_"] = match[2]
        return name

    return ast.parse(_QUOTED.sub(stand_in, expression).strip(), mode="eval"), quoted


def names_in(factor: Any) -> tuple[list[str], list[str]]:
    """The names that a factor reads as values, and the transforms that it calls."""
    if factor.eval_method.value != "python":
        return [factor.expr] if factor.eval_method.value == "lookup" else [], []
    tree, quoted = _parsed(factor.expr)
    calls = [node for node in ast.walk(tree) if isinstance(node, ast.Call)]
    called = {c.func: c for c in calls if getattr(c.func, "id", None) in TRANSFORMS}
    values, transforms = [], []
    for node in ast.walk(tree):
        if not isinstance(node, ast.Name):
            continue
        if node not in called:
            values.append(quoted.get(node.id, node.id))
        elif node.id == "Q":
            values += [getattr(name, "value", "") for name in called[node].args]
        else:
            transforms.append(node.id)
    return values, transforms


def _call(function: str, *arguments: ast.expr | str) -> ast.Call:
    nodes = [ast.Constant(a) if isinstance(a, str) else a for a in arguments]
    return ast.Call(ast.Name(function, ast.Load()), nodes, [])


class _Rewriter(ast.NodeTransformer):
    def __init__(self, expression: str, *, strict: bool) -> None:
        self._expression, self._strict = expression, strict

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        self.generic_visit(node)
        is_power = isinstance(node.op, ast.BitXor) and not isinstance(
            node.right, ast.Compare
        )
        if is_power and self._strict:
            return _call("_xor_", self._expression, node.left, node.right)
        if type(node.op) in _OPERATORS:
            return _call("_exact_", _OPERATORS[type(node.op)], node.left, node.right)
        return node

    def visit_Call(self, node: ast.Call) -> ast.expr:
        text, name = ast.unparse(node), ast.unparse(node.func)
        self.generic_visit(node)
        if name in ("np.power", "numpy.power", "pow") and len(node.args) == 2:
            return _call("_exact_", "pow", *node.args)
        if name not in TRANSFORMS:
            return _call("_frozen_", f"{self._expression}: {text}", node)
        node.func = ast.Name(f"_transform_{name}", ast.Load())
        if name == "C" and node.args:
            node.args[0] = _call("_column_", node.args[0])
        return node


def _kind(values: Any) -> str:
    if isinstance(values, int):
        return "i"
    return getattr(getattr(values, "dtype", None), "kind", "")


def _exact(name: str, left: Any, right: Any) -> Any:
    """Arithmetic in which integers do not overflow, and flags add up as numbers."""
    operation, kinds = getattr(operator, name), _kind(left) + _kind(right)
    if len(kinds) < 2 or set(kinds) - set("biu") or (kinds, name) == ("bb", "mul"):
        return operation(left, right)
    result = operation(left * 1.0, right * 1.0)
    if not np.all((np.abs(result) < 2**53) & (result % 1 == 0)):
        return result
    return result.astype("int64") if np.ndim(result) else int(result)


def _xor(expression: str, left: Any, right: Any) -> Any:
    if _kind(left) + _kind(right) != "bb":
        raise power_error(expression)
    return left ^ right


class Evaluator(PandasMaterializer):
    """formulaic's own evaluator, on rewritten factors.

    ``constants`` holds the numbers that calls such as ``x.mean()`` gave in the fit, and
    gains those that it lacks. Without ``strict``, ``^`` keeps Python's meaning.
    """

    INTERFACE_EXPLICIT_OVERRIDES = False  # or formulaic's metaclass wants a decorator

    def __init__(
        self,
        frame: pd.DataFrame,
        variables: dict[str, Any],
        constants: dict[str, Any],
        *,
        strict: bool = True,
    ) -> None:
        self._index, self._constants, self._strict = frame.index, constants, strict
        context = {"pd": pd, **variables, "_exact_": _exact, "_xor_": _xor}
        context |= {"_frozen_": self._frozen, "_column_": self._column}
        context |= {f"_transform_{name}": own for name, own in TRANSFORMS.items()}
        super().__init__(frame, context)

    def _frozen(self, key: str, value: Any) -> Any:
        if not isinstance(value, float | np.floating | np.integer):
            return value
        return self._constants.setdefault(key, np.asarray(value).item())

    def _column(self, values: Any) -> Any:
        """Any vector as a plain column in the frame's order."""
        if hasattr(values, "__formulaic_metadata__"):
            return values
        if is_polars(values):
            values = from_polars(values).set_axis(self._index)
        is_vector = isinstance(values, np.ndarray | pd.Categorical | pd.Index | list)
        if is_vector and np.shape(values) == (len(self._index),):
            values = pd.Series(values, self._index)
        if not isinstance(values, pd.Series):
            return values
        return plain(alignment.by_label(values, self._index, "A Series in the formula"))

    def _lookup(self, name: str) -> Any:
        values, variables = super()._lookup(name)
        return self._column(values), variables

    def _evaluate(self, expr: str, metadata: Any, spec: Any) -> Any:
        tree, quoted = _parsed(expr)
        tree = _Rewriter(expr, strict=self._strict).visit(tree)
        # Names that Python cannot spell are bound under their stand-ins, which must
        # differ between factors since a transform's state is kept by its text.
        code = ast.unparse(tree)
        for stand_in, name in quoted.items():
            own = f"_quoted_{name.encode().hex()}"
            self.layered_context[own] = self._lookup(name)[0]
            code = code.replace(stand_in, own)
        values, variables = super()._evaluate(code, metadata, spec)
        return self._column(values), variables
