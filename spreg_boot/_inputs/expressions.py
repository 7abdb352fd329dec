"""Run a formula's factors, each as the Python that its author typed.

A factor sees plain columns, formulaic's transforms and its author's variables as global
names, so lambdas and comprehensions see them too, on every version of Python.
``arithmetic`` guards against integers that overflow.

On other data than the sample's, a factor keeps what it learnt from the sample: the
state of transforms such as ``center``, and single values such as ``x.mean()``.

formulaic is slow to import, so this module is imported only when a formula is used.
"""

import ast
import datetime
import dis
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from copy import deepcopy
from functools import partial
from itertools import count
from types import CodeType
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

from .arithmetic import WATCHER, OuterScope, Watched, Watcher
from .frames import from_polars, is_polars, plain
from .labels import by_label
from .shifts import is_shift

_QUOTED = re.compile(r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')|`([^`]*)`""")
# Under this key, the variables may hold functions that replace formulaic's transforms.
OVERRIDES = "<transforms>"
_SINGLE = int, float, str, np.generic, datetime.date, datetime.timedelta, pd.Period
# The state of each call of a stateful transform, in the order of the calls.
_States = list[dict[str, Any]]


def _compiled(tree: ast.expr) -> CodeType:
    return compile(ast.fix_missing_locations(ast.Expression(tree)), "<formula>", "eval")


def _global_names(code: CodeType) -> Iterator[str]:
    """Those that it looks up, which leaves out a lambda's arguments and the like."""
    for step in dis.get_instructions(code):
        if step.opname in ("LOAD_NAME", "LOAD_GLOBAL"):
            yield step.argval
        elif isinstance(step.argval, CodeType):
            yield from _global_names(step.argval)


def as_column(values: Any, index: pd.Index) -> Any:
    """Any vector as a plain column in the order of the index. The rest stays as is."""
    if hasattr(values, "__formulaic_metadata__"):
        return values
    if is_polars(values):
        values = from_polars(values).set_axis(index)
    is_vector = isinstance(values, np.ndarray | pd.Categorical | pd.Index | list)
    if is_vector and np.shape(values) == (len(index),):
        values = pd.Series(values, index)
    if not isinstance(values, pd.Series):
        return values
    return plain(by_label(values, index, "A Series in the formula"))


class _Statistics(OuterScope):
    """Puts a name in place of each part that takes the columns to a single value."""

    def __init__(self, run: Callable[[ast.expr], Any], rows: int) -> None:
        self._run = run
        self._rows = rows
        self.values: dict[str, Any] = {}

    def visit_Call(self, node: ast.Call) -> ast.AST:
        with suppress(Exception):  # as in a branch that the sample does not take
            value = self._run(node)
            # The number of rows must follow the data, as in np.arange(len(x)).
            is_count = isinstance(value, int) and value == self._rows
            if isinstance(value, _SINGLE) and not is_count:
                name = f"_statistic{len(self.values)}_"
                self.values[name] = value
                return ast.Name(name, ast.Load())
        return self.generic_visit(node)


class _Shifts(OuterScope):
    """Puts a name in place of each outermost call of ``lag`` or ``diff``."""

    def __init__(
        self, shifts: tuple[str, ...], name: Callable[[ast.Call], str]
    ) -> None:
        self._shifts = shifts
        self._name = name

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if is_shift(node, self._shifts):
            return ast.Name(self._name(node), ast.Load())
        return self.generic_visit(node)


class Expression:
    """One factor, which is a name or else Python code.

    ``reads`` lists the names that it takes as values, and ``calls`` the transforms that
    it calls. Without ``strict``, ``^`` keeps Python's meaning. A call of one of the
    ``shifts`` reads the column that has its text as a name, and ``shifted`` lists
    those.
    """

    def __init__(
        self,
        text: str,
        *,
        is_name: bool,
        strict: bool = True,
        shifts: tuple[str, ...] = (),
    ) -> None:
        self.text = text
        self._strict = strict
        # Python cannot spell a name in backticks, so it goes under a stand-in.
        self._quoted: dict[str, str] = {}
        source = self._stand_in(text) if is_name else _QUOTED.sub(self._unquoted, text)
        self.typed = ast.parse(source.strip(), mode="eval").body
        self.shifted: list[str] = []
        self._tree = _Shifts(shifts, self._shifted).visit(deepcopy(self.typed))
        self._find_names()
        self._held: tuple[ast.expr, dict[str, Any], _States] | None = None

    def _stand_in(self, name: str) -> str:
        stand_in = f"_quoted{len(self._quoted)}_"
        self._quoted[stand_in] = name
        return stand_in

    def _shifted(self, call: ast.Call) -> str:
        self.shifted.append(self.spelled(call))
        return self._stand_in(self.shifted[-1])

    def spelled(self, part: ast.expr) -> str:
        """A part of ``typed``, as its author would write it."""
        text = ast.unparse(part)
        if text in self._quoted:
            return self._quoted[text]
        return re.sub(r"_quoted\d+_", lambda own: f"`{self._quoted[own[0]]}`", text)

    def _unquoted(self, match: re.Match[str]) -> str:
        return match[1] or f" {self._stand_in(match[2])} "

    def _find_names(self) -> None:
        names = list(dict.fromkeys(_global_names(_compiled(self._tree))))
        nodes = list(ast.walk(self._tree))
        called = {
            node.func: node
            for node in nodes
            if isinstance(node, ast.Call) and isinstance(node.func, ast.Name)
            if node.func.id in TRANSFORMS and node.func.id in names
        }
        read = {n.id for n in nodes if isinstance(n, ast.Name) and n not in called}
        self.reads = [self._quoted.get(name, name) for name in names if name in read]
        self.calls = [name.id for name in called if name.id != "Q"]
        self._transforms: dict[str, str] = {}
        for name, call in called.items():
            transform = name.id
            if transform == "Q":
                self.reads += [getattr(column, "value", "") for column in call.args]
            if transform in read:  # as in I(I**2), where I is investment
                name.id = f"_transform_{transform}"
            self._transforms[name.id] = transform

    def _namespace(
        self, frame: pd.DataFrame, variables: dict[str, Any], states: _States
    ) -> dict[str, Any]:
        """Transforms where they are called, then columns, then the author's names."""
        values = {**TRANSFORMS, "pd": pd, **variables, **dict(frame.items())}

        def C(data: Any, *more: Any, **options: Any) -> Any:
            return TRANSFORMS["C"](as_column(data, frame.index), *more, **options)

        transforms = TRANSFORMS | {"C": C, "Q": values.__getitem__}
        transforms |= variables.get(OVERRIDES, {})
        names = {name: values[name] for name in self.reads if name in values}
        names |= {name: transforms[own] for name, own in self._transforms.items()}
        for stand_in, name in self._quoted.items():
            if name not in self.reads:  # it stands inside a lag, which is a column
                continue
            if name not in values:
                raise NameError(f"name {name!r} is not defined")
            names[stand_in] = values[name]
        turns = count()

        def with_state(transform: Any, *arguments: Any, **options: Any) -> Any:
            if (turn := next(turns)) == len(states):
                states.append({})
            return transform(
                *arguments, **options, _state=states[turn], _context=values
            )

        return {
            name: partial(with_state, value)
            if callable(value) and hasattr(value, "__is_stateful_transform__")
            else value
            for name, value in names.items()
        }

    def _run(
        self,
        tree: ast.expr,
        frame: pd.DataFrame,
        variables: dict[str, Any],
        states: _States,
        statistics: dict[str, Any],
    ) -> Any:
        """``states`` gains those of the transforms that it lacks."""
        watched = Watched()
        trial = watched.visit(deepcopy(tree))
        if watched.count:
            watcher = Watcher(self.text, strict=self._strict)
            own = list(states)
            names = self._namespace(frame, variables, own) | statistics
            try:
                value = eval(_compiled(trial), names | {WATCHER: watcher})
            except Exception:
                if watcher.has_stepped_in:
                    raise
            if watcher.has_stepped_in:
                states[:] = own
                return value
        return eval(
            _compiled(tree), self._namespace(frame, variables, states) | statistics
        )

    def on_sample(self, sample: pd.DataFrame, variables: dict[str, Any]) -> Any:
        return as_column(self._run(self._tree, sample, variables, [], {}), sample.index)

    def on_other(
        self, frame: pd.DataFrame, sample: pd.DataFrame, variables: dict[str, Any]
    ) -> Any:
        """Its values for other data, with the sample's knots, means and so on."""
        if self._held is None:
            found = _Statistics(
                lambda part: self._run(part, sample, variables, [], {}), len(sample)
            )
            self._held = found.visit(deepcopy(self._tree)), found.values, []
            self._run(self._held[0], sample, variables, self._held[2], found.values)
        tree, statistics, states = self._held
        values = self._run(tree, frame, variables, list(states), statistics)
        return as_column(values, frame.index)


def expressions_of(
    terms: Any, *, strict: bool = True, shifts: tuple[str, ...] = ()
) -> dict[str, Expression]:
    """The factors of formulaic's terms, by their text. Numbers are left out."""
    kinds = {f.expr: f.eval_method.value for term in terms for f in term.factors}
    return {
        text: Expression(text, is_name=kind == "lookup", strict=strict, shifts=shifts)
        for text, kind in kinds.items()
        if kind != "literal"
    }
