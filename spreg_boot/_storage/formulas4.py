"""Bring a formula that was stored in format 4 or earlier up to the present one."""

import ast
from typing import Any

import numpy as np
import pandas as pd

from .._formula.rows import known_values
from .._formula.syntax import called, sides_of, tree_of
from .._inputs.frames import packed, plain_labels, unpacked
from .._inputs.packing import packed_value
from .._types import Array


class _AsItWas(ast.NodeTransformer):
    """Spells out what a factor meant up to format 4.

    ``^`` was bitwise, and a shift made a number of ``C(k)``. A transform inside a shift
    learnt apart from its like outside, as it does now if their texts differ.
    """

    def __init__(self, shifts: tuple[str, ...], columns: Any) -> None:
        self._shifts, self._columns, self._depth = shifts, columns, 0

    def visit_BinOp(self, node: Any) -> ast.AST:
        self.generic_visit(node)
        xor = ast.Call(tree_of("np.bitwise_xor"), [node.left, node.right], [])
        return xor if isinstance(node.op, ast.BitXor) else node

    def visit_Name(self, node: ast.Name) -> ast.AST:
        is_moved = self._depth and node.id.strip("`") in self._columns
        return ast.Call(tree_of("I"), [node], []) if is_moved else node

    def visit_Call(self, node: Any) -> ast.AST:
        function, is_shift = node.func, called(node) in self._shifts
        self._depth += is_shift
        self.generic_visit(node)
        self._depth -= is_shift
        node.func = function
        return node.args[0] if self._depth and called(node) == "C" else node


def _column(values: Array, labels: Any, kind: str | None = None) -> pd.Series:
    """Format 2 had no kind: labels meant categories."""
    return unpacked(values, labels, kind or ("array" if labels is None else "category"))


def migrated(old: dict[str, Any], kept: Array | None) -> dict[str, Any]:
    """The memory of format 4, for a fit that kept these rows, or else all."""
    kept = np.ones(old["rows"], dtype=bool) if kept is None else kept
    rows, past, n = np.flatnonzero(kept), old.get("history") or {}, len(kept)
    shifts, variables = tuple(past.get("shifts", ())), old.get("variables", {})
    arrays = {
        name: packed(pd.Series(own))
        for name, own in variables.items()
        if isinstance(own, np.ndarray) and own.shape == rows.shape
    }
    held = old.get("series", {}) | arrays
    own = {k: v for k, v in old["columns"].items() if k not in past.get("texts", ())}
    columns = {
        name: packed_value(_column(*values).set_axis(rows))
        for name, values in (own | held).items()
    }
    for name, values in past.get("columns", {}).items():
        columns[name] = packed_value(known_values(_column(*values)))
    spelling, calendar = _AsItWas(shifts, columns), (np.arange(n), np.zeros(n, int))
    if past:
        codes, units = pd.factorize(pd.Index(past["unit"]))
        calendar = codes, past["period"]

    def factor(text: str, kind: str) -> tuple[str, str]:
        if kind == "lookup" and text in own and own[text][0].dtype.kind == "m":
            # 0.2.0 took durations for numbers.
            return f"`{text}`.to_numpy().astype(float)", "python"
        is_code = kind == "python"
        return ast.unparse(spelling.visit(tree_of(text))) if is_code else text, kind

    terms = sides_of(old["formula"], list(own))[1]
    return {key: old[key] for key in ("formula", "unit", "time") if key in old} | {
        "terms": [[factor(*one) for one in term] for term in terms],
        "columns": columns,
        "held": {name: ([], name in arrays) for name in held},
        "constants": {k: ("plain", v) for k, v in variables.items() if k not in held},
        "kept": kept,
        "absorbed": [],
        "shifts": shifts,
        "calendar": calendar,
        "units": plain_labels(units) if past else None,
        "timeline": (past["periods"], np.arange(len(past["periods"])))
        if past
        else None,
    }
