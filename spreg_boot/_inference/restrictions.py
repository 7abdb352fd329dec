"""Read linear restrictions R b = q on named coefficients."""

import ast
import re
from typing import Any

import numpy as np

from .._inputs.arrays import check_names
from .._inputs.spelling import as_named
from .._types import Array

_EXAMPLE = "Write them like 'INC = HOVAL' or 'W_INC = 0, 2 * INC + HOVAL = -1'."


def read_restrictions(restrictions: Any, names: list[str]) -> tuple[Array, Array]:
    """From text, a list of texts, a pair (R, q) or R alone. Text is never executed."""
    if isinstance(restrictions, str):
        restrictions = [restrictions]
    if isinstance(restrictions, list | tuple) and all(
        isinstance(r, str) for r in restrictions
    ):
        rows = np.array([row for text in restrictions for row in _rows(text, names)])
        if not len(rows):
            raise ValueError(f"There are no restrictions. {_EXAMPLE}")
        R, targets = rows[:, :-1], -rows[:, -1]
    else:
        R, targets = _matrices(restrictions, len(names))
    if np.linalg.matrix_rank(R) < len(R):
        raise ValueError(
            "A restriction involves no coefficient, or follows from the others."
        )
    return R, targets


def _matrices(restrictions: Any, size: int) -> tuple[Array, Array]:
    is_pair = isinstance(restrictions, tuple) and len(restrictions) == 2
    R, targets = restrictions if is_pair else (restrictions, 0.0)
    try:
        R = np.atleast_2d(np.asarray(R, dtype=float))
        targets = np.broadcast_to(np.ravel(targets).astype(float), len(R))
    except (TypeError, ValueError):
        raise ValueError(
            "Restrictions are text, or a pair (R, q) with one q for each row. "
            f"{_EXAMPLE}"
        ) from None
    if R.shape[1:] != (size,) or not (
        np.isfinite(R).all() and np.isfinite(targets).all()
    ):
        raise ValueError(
            f"R must have {size} columns, one for each coefficient, of finite numbers."
        )
    return R, targets


def _rows(text: str, names: list[str]) -> list[Array]:
    """Each equation's coefficients, and then its constant."""
    text = as_named(text, names)
    # Names may hold any character, so the longest ones are set aside first.
    choices = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    # A name that is a number, as an unnamed frame gives, needs backticks.
    number = r"[\d.]+(?:[eE][-+]?\d+)?(?![\w.\[])"
    known = re.compile(rf"`({choices})`|(?<![\w.])(?!{number})({choices})(?![\w.])")
    check_names([n for n in names if n in map("".join, known.findall(text))])
    plain = known.sub(lambda match: f"_{names.index(match[1] or match[2])}_", text)
    rows = []
    for equation in filter(str.strip, re.split("[,;]", plain)):
        sides = equation.replace("==", "=").split("=")
        try:
            forms = [
                _linear(ast.parse(side.strip(), mode="eval").body, names)
                for side in sides
            ]
        except SyntaxError:
            raise ValueError(f"{text!r} cannot be read. {_EXAMPLE}") from None
        rows += [forms[0] - other for other in forms[1:]] or forms
    return rows


def _linear(node: ast.expr, names: list[str]) -> Array:
    form = np.zeros(len(names) + 1)
    if isinstance(node, ast.Name):
        if not re.fullmatch(r"_\d+_", node.id) or int(node.id[1:-1]) >= len(names):
            raise ValueError(
                f"{node.id!r} is not a coefficient. Valid: {', '.join(names)}."
            )
        form[int(node.id[1:-1])] = 1
        return form
    if isinstance(node, ast.Constant) and isinstance(node.value, int | float):
        form[-1] = node.value
        return form
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub | ast.UAdd):
        return _linear(node.operand, names) * (
            -1 if isinstance(node.op, ast.USub) else 1
        )
    if isinstance(node, ast.BinOp):
        left, right = _linear(node.left, names), _linear(node.right, names)
        if isinstance(node.op, ast.Add | ast.Sub):
            return left + right if isinstance(node.op, ast.Add) else left - right
        if isinstance(node.op, ast.Mult) and not (left[:-1].any() and right[:-1].any()):
            return left * right[-1] if left[:-1].any() else right * left[-1]
        if isinstance(node.op, ast.Div) and right[-1] and not right[:-1].any():
            return left / right[-1]
    raise ValueError(f"Restrictions must be linear in the coefficients. {_EXAMPLE}")
