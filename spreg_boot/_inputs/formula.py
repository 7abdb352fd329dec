"""Turn a formula and a frame into y and x, through formulaic. No row is dropped."""

import sys
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._exceptions import SpregBootWarning, warn
from . import alignment
from .frames import column_of, like, listed, packed, plain, unpacked

_SUBSET = (
    "Rows are never dropped, since the weights must match them. Subset both: "
    "data = data.dropna(subset={columns}), and then build the weights from that frame, "
    "or take w.subgraph(data.index) of a Graph, which keeps the weights' values. For a "
    "W, first take libpysal.graph.Graph.from_W(w). Standardize them again."
)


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
            from .expressions import power_error

            raise power_error("".join(own.token for own in tokens[start : place + 2]))


def _read(formula: str, columns: list[str], *, strict: bool) -> Any:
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


def _names(side: Any) -> tuple[list[str], list[str]]:
    """The values that one side of a formula reads, and the transforms that it calls."""
    from .expressions import names_in

    found = [names_in(factor) for term in side for factor in term.factors]
    values, called = ([n for own in found for n in own[j]] for j in (0, 1))
    return list(dict.fromkeys(values)), called


def _complete(frame: pd.DataFrame, names: list[str]) -> dict[str, pd.Series]:
    """Those of the names that are columns or index levels. None may lack a value."""
    columns = {name: column_of(frame, name) for name in names}
    found = {name: own for name, own in columns.items() if own is not None}
    for name, column in found.items():
        if (missing := column.isna().to_numpy()).any():
            raise ValueError(
                f"Column {name!r} is missing in rows {listed(frame.index[missing])}. "
                + _SUBSET.format(columns=list(found))
            )
    return found


@dataclass(eq=False)
class Side:
    """One side of a formula, fitted to a frame, which can then encode other frames."""

    terms: Any  # formulaic's own
    frame: pd.DataFrame  # the plain columns that it reads
    variables: dict[str, Any]  # and what it takes from the caller
    strict: bool = True

    def __post_init__(self) -> None:
        self._constants: dict[str, Any] = {}
        self.spec: Any = None
        self.values, self.spec = self._encode(self.frame)
        self.categories = {
            factor: list(state["categories"])
            for factor, (_, state) in self.spec.encoder_state.items()
            if "categories" in state
        }

    def on(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The columns for other data, with the sample's levels, knots and means."""
        return self._encode(frame)[0]

    def _encode(self, frame: pd.DataFrame) -> tuple[pd.DataFrame, Any]:
        from formulaic import errors

        from .expressions import Evaluator

        evaluator = Evaluator(
            frame, self.variables, self._constants, strict=self.strict
        )
        try:
            with np.errstate(all="ignore"):
                source = self.terms if self.spec is None else self.spec
                self._check_factors(evaluator, source)
                matrix = evaluator.get_model_matrix(source, na_action="ignore")
        except errors.FormulaicError as error:
            raise ValueError(f"The formula cannot be evaluated: {error}") from None
        except TypeError:  # formulaic has multiplied a date by a number
            self._check_dates(evaluator)
            raise
        self._check_dates(evaluator)
        self._check_levels(evaluator, matrix.model_spec)
        table = pd.DataFrame(np.asarray(matrix, float), frame.index, matrix.columns)
        return table.drop(columns="Intercept", errors="ignore"), matrix.model_spec

    def _check_factors(self, evaluator: Any, source: Any) -> None:
        """Refuse an unseen category, before formulaic warns of it and goes on."""
        if self.spec is None:
            return
        for factor in {factor for term in self.terms for factor in term.factors}:
            evaluator._evaluate_factor(factor, source, set())
        self._check_levels(evaluator, source)

    def _check_dates(self, evaluator: Any) -> None:
        for name, factor in evaluator.factor_cache.items() if self.strict else ():
            dtype = getattr(factor.values.__wrapped__, "dtype", np.dtype(float))
            is_time = dtype.kind in "mM" or isinstance(dtype, pd.PeriodDtype)
            if is_time and factor.metadata.kind.value != "categorical":
                raise ValueError(
                    f"{name!r} holds dates or durations, which have no unit. Use a "
                    "number such as I(x.dt.days) or I(x.dt.year), or C(x)."
                ) from None

    def _check_levels(self, evaluator: Any, spec: Any) -> None:
        """formulaic would give a missing or unknown category the reference's zeros."""
        for name, factor in evaluator.factor_cache.items():
            values = factor.values.__wrapped__
            state = spec.encoder_state.get(name, (None, {}))[1]
            if "categories" not in state:
                continue
            values = pd.Series(values)
            if (missing := values.isna().to_numpy()).any():
                raise ValueError(
                    f"{name!r} has no category in rows "
                    f"{listed(evaluator.data.index[missing])}, as for a value outside "
                    "the bins. Give every row one."
                )
            if unseen := set(values) - set(state["categories"]):
                raise ValueError(
                    f"{name!r} has the categories {listed(sorted(map(repr, unseen)))}, "
                    "which are not among its levels and so have no coefficient."
                )


def _side(terms: Any, frame: pd.DataFrame, scope: dict[str, Any]) -> Side:
    """Columns come first, then transforms where they are called, then the caller."""
    from formulaic.transforms import TRANSFORMS

    names, called = _names(terms)
    columns = {name: plain(own) for name, own in _complete(frame, names).items()}
    for name in called:
        if callable(scope.get(name)) and scope[name] is not TRANSFORMS[name]:
            warn(
                f"In the formula, {name}() is formulaic's transform, and not the "
                "function of that name in your program. To use yours, rename it.",
                SpregBootWarning,
            )
    variables = {}
    for name in names:
        if name in columns or (name in ("np", "contr") and name in TRANSFORMS):
            continue
        if name in scope:
            own = scope[name]
            if isinstance(own, pd.Series) and alignment.permuted(
                own.index, frame.index
            ):
                own = own.loc[frame.index]
            variables[name] = own
    try:
        return Side(terms, _frame_of(columns, frame.index), variables)
    except ValueError as error:
        if "NameError" not in str(error):
            raise
        raise ValueError(
            f"{error} The data have the columns: {listed(frame.columns, 40)}. Put a "
            "name with spaces in backticks, as in `median income`."
        ) from None


def _frame_of(columns: dict[str, pd.Series], index: pd.Index) -> pd.DataFrame:
    """By position, whatever the columns' own labels."""
    own = {name: column.reset_index(drop=True) for name, column in columns.items()}
    return pd.DataFrame(own, pd.RangeIndex(len(index))).set_axis(index)


@dataclass(frozen=True, eq=False)
class Parsed:
    """A formula's two sides on the user's frame."""

    formula: str
    left: Side
    right: Side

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
        }

    def columns_of(self, chosen: Any) -> Any:
        """Expand the names of terms, such as a category's, into those of columns."""
        terms = {str(own.term): list(own.columns) for own in self.right.spec.structure}
        items = [chosen] if isinstance(chosen, str) else chosen
        if not np.iterable(items) or not any(
            isinstance(item, str) and item in terms for item in items
        ):
            return chosen
        return [column for item in items for column in terms.get(item, [item])]


def _is_plain(value: Any) -> bool:
    """Whether a variable of the caller's can be stored with the fit."""
    if type(value) in (list, tuple, dict):
        return all(map(_is_plain, value.items() if isinstance(value, dict) else value))
    if isinstance(value, np.ndarray | np.generic):
        return value.ndim <= 1 and value.dtype.kind != "O"
    return type(value) in (str, int, float, bool)


def parse(formula: Any, frame: pd.DataFrame, scope: dict[str, Any]) -> Parsed:
    if not isinstance(formula, str):
        raise TypeError(f"formula must be text, such as 'y ~ a + b', not {formula!r}.")
    sides = _read(formula, list(frame.columns), strict=True)
    _complete(frame, _names(sides.lhs)[0] + _names(sides.rhs)[0])
    left, right = (_side(terms, frame, scope) for terms in (sides.lhs, sides.rhs))
    if left.values.shape[1] != 1:
        raise ValueError(
            "The left side of the formula must be one numeric column, not "
            f"{listed(left.values.columns)}."
        )
    return Parsed(formula, left, right)


def regressors_for(
    memory: dict[str, Any],
    frame: pd.DataFrame,
    index: pd.Index,
    scope: dict[str, Any],
    *,
    in_order: bool,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The formula's regressors for the sample, and for new data with its encodings.

    ``index`` has the sample's labels. With ``in_order`` the frame's rows are the
    sample's, whatever its own labels say.
    """
    own = {
        name: unpacked(*parts).rename(name) for name, parts in memory["columns"].items()
    }
    given = _complete(frame, list(own))
    if absent := [name for name in own if name not in given]:
        raise ValueError(
            f"x lacks the columns {listed(map(repr, absent))} of the formula."
        )
    terms = _read(memory["formula"], list(own), strict=False).rhs
    series = {
        name: unpacked(*parts).set_axis(index)
        for name, parts in memory["series"].items()
    }
    known = scope | memory["variables"] | series
    variables = {
        name: known[name] for name in set(_names(terms)[0]) - {"np"} if name in known
    }
    side = Side(terms, _frame_of(own, index), variables, strict=False)
    new = {name: like(given[name], own[name]) for name in own}
    rows = index if in_order and len(frame) == len(index) else frame.index
    for name, values in variables.items():
        is_vector = len(getattr(values, "shape", ())) == 1
        if name in own or not is_vector or len(values) < len(index):
            continue
        # A frame may bring its own values. Otherwise the sample's go with their rows.
        if (column := _complete(frame, [name]).get(name)) is not None:
            new[name] = like(column, plain(pd.Series(values, name=name)))
        elif name in series:
            new[name] = alignment.by_label(values, rows, f"The Series {name!r}")
    return side.values, side.on(_frame_of(new, rows))
