"""Turn a formula and a frame into y and x, through formulaic."""

import sys
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._exceptions import SpregBootWarning, warn
from .._types import Array
from .arithmetic import power_error
from .formula_columns import complete_columns, frame_of, is_known_in, variables_of
from .frames import listed, packed, plain
from .looking_back import Past, Reading, looking_back
from .spelling import as_named

if TYPE_CHECKING:  # formulaic is slow to import, so that waits for the first formula
    from .encoding import Side
    from .expressions import Expression


def caller_scope(depth: int) -> dict[str, Any]:
    """The names that a formula's author can see, ``depth`` calls above the caller."""
    frame = sys._getframe(depth + 1)
    return {**frame.f_globals, **frame.f_locals}


def _check_powers(formula: str) -> None:
    """In a formula ``(a + b)**2`` means interactions, and so ``a**2`` is just a."""
    from formulaic.parser.algos.tokenize import tokenize

    tokens = list(tokenize(formula))
    for place, token in enumerate(tokens):
        if token.kind.value != "operator" or not token.token.startswith(("^", "**")):
            continue
        start, depth = place, 0
        while start and (start == place or depth):
            start -= 1
            depth += {")": 1, "(": -1}.get(tokens[start].token, 0)
        base = tokens[start:place]
        has_terms = any(own.token in ("+", "*", ".") for own in base)
        if not has_terms or any(own.kind.value == "value" for own in base):
            raise power_error("".join(own.token for own in tokens[start : place + 2]))


def read_formula(formula: str, columns: list[str], *, strict: bool) -> Any:
    from formulaic import Formula, errors

    try:
        if strict:
            _check_powers(formula)
        available = {"__formulaic_variables_available__": columns}
        sides = Formula.from_spec(formula, context=available)
    except (errors.FormulaicError, SyntaxError) as error:
        raise ValueError(f"The formula cannot be read: {error}") from None
    if not all(
        isinstance(getattr(sides, s, None), Sequence) for s in ("lhs", "rhs")
    ) or (isinstance(sides.rhs, tuple) or isinstance(sides.lhs, tuple)):
        raise ValueError(f"formula must be of the form 'y ~ a + b', not {formula!r}.")
    return sides


def _names_read(expressions: dict[str, "Expression"]) -> list[str]:
    return list(dict.fromkeys(n for one in expressions.values() for n in one.reads))


def _side(
    terms: Any,
    expressions: dict[str, "Expression"],
    whole: pd.DataFrame,
    scope: dict[str, Any],
    rows: Array,
) -> "Side":
    from formulaic.transforms import TRANSFORMS

    from .encoding import Side

    names, frame = _names_read(expressions), whole if rows.all() else whole[rows]
    columns = {name: plain(own) for name, own in complete_columns(frame, names).items()}
    for name in {name for one in expressions.values() for name in one.calls}:
        if callable(scope.get(name)) and scope[name] is not TRANSFORMS[name]:
            warn(
                f"In the formula, {name}() is formulaic's transform, and not the "
                "function of that name in your program. To use yours, rename it.",
                SpregBootWarning,
            )
    variables = variables_of(names, whole, scope, rows)
    try:
        return Side(terms, expressions, frame_of(columns, frame.index), variables)
    except ValueError as error:
        if "NameError" not in str(error):
            raise
        raise ValueError(
            f"{error} The data have the columns: {listed(frame.columns, 40)}. Put a "
            "name with spaces in backticks, as in `median income`."
        ) from None


@dataclass(frozen=True, eq=False)
class Parsed:
    """A formula's two sides on those ``rows`` of the user's frame that it can use."""

    formula: str
    left: "Side"
    right: "Side"
    frame: pd.DataFrame  # with a column for each lag or difference
    rows: Array
    past: Past

    def expanded(self, values: Any) -> Array:
        """Values for the rows, with NaN for the frame's others."""
        whole = np.full((len(self.rows), *np.shape(values)[1:]), np.nan)
        whole[self.rows] = values
        return whole

    def table(self, side: "Side") -> pd.DataFrame:
        return pd.DataFrame(
            self.expanded(side.values), self.frame.index, side.values.columns
        )

    def outcome_in(self, rows: Array) -> Array:
        """The left side in other rows, which may lack the regressors."""
        found = complete_columns(self.frame[rows], list(self.left.frame.columns))
        columns = {name: plain(own) for name, own in found.items()}
        return self.left.on(frame_of(columns, self.frame.index[rows])).to_numpy()

    @property
    def has_constant(self) -> bool:
        return "Intercept" in self.right.spec.column_names

    @property
    def memory(self) -> dict[str, Any]:
        """What ``regressors_for`` needs later, in plain types."""
        frame, variables = self.right.frame, self.right.variables.items()
        series = {
            name: packed(plain(own))
            for name, own in variables
            if isinstance(own, pd.Series) and own.index.equals(frame.index)
        }
        return {
            "formula": self.formula,
            "columns": {name: packed(frame[name]) for name in frame.columns},
            "rows": len(frame),
            "series": series,
            "variables": {
                name: deepcopy(own) for name, own in variables if _is_plain(own)
            },
            "history": self.past.history,
        }

    def columns_of(self, chosen: Any) -> Any:
        """Expand the names of terms, such as a category's, into those of columns."""
        terms = {str(own.term): list(own.columns) for own in self.right.spec.structure}
        items = [chosen] if isinstance(chosen, str) else chosen
        if not np.iterable(items):
            return chosen
        items = [as_named(v, terms) if isinstance(v, str) else v for v in items]
        if not any(isinstance(item, str) and item in terms for item in items):
            return chosen if isinstance(chosen, str) else items
        return [column for item in items for column in terms.get(item, [item])]


def _is_plain(value: Any) -> bool:
    """Whether a variable of the caller's can be stored with the fit."""
    if type(value) in (list, tuple, dict):
        return all(map(_is_plain, value.items() if isinstance(value, dict) else value))
    if isinstance(value, np.ndarray | np.generic):
        return value.ndim <= 1 and value.dtype.kind != "O"
    return type(value) in (str, int, float, bool)


def parse(
    formula: Any, frame: pd.DataFrame, scope: dict[str, Any], reading: Reading
) -> Parsed:
    if not isinstance(formula, str):
        raise TypeError(f"formula must be text, such as 'y ~ a + b', not {formula!r}.")
    from .expressions import expressions_of

    sides = read_formula(formula, list(frame.columns), strict=True)
    terms = sides.lhs, sides.rhs
    factors = [expressions_of(own, shifts=reading.shifts(scope)) for own in terms]
    frame, past = looking_back(factors, frame, scope, reading)
    rows, names = ~past.used_up, _names_read(factors[0] | factors[1])
    if reading.drops:
        rows &= is_known_in(frame, names)
        rows &= True if reading.is_known is None else reading.is_known
    while True:
        if len(rows) and not rows.any():
            raise ValueError(
                "No row is left: each lacks a value, or an earlier period."
            )
        complete_columns(frame[rows], names)
        left, right = (
            _side(*own, frame, scope, rows) for own in zip(terms, factors, strict=True)
        )
        is_nan = np.isnan(np.hstack([left.values, right.values])).any(axis=1)
        if not (reading.drops and is_nan.any()):
            break
        rows[rows] = ~is_nan  # and what is learnt from the sample is learnt again
    if left.values.shape[1] != 1:
        raise ValueError(
            "The left side of the formula must be one numeric column, not "
            f"{listed(left.values.columns)}."
        )
    return Parsed(formula, left, right, frame, rows, past)
