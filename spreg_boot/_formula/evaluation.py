"""Run a formula's Python as a function of each row's own present and past.

Three things make it one. The caller's variables are taken once. Whatever a part learns
from the sample is kept under its text: a transform's state, or a statistic such as
``x.mean()``. And a part that depends on other rows, such as a rank, is held as a
column. After that ``lag(e)`` is just e, with its columns read from an earlier row.
"""

import builtins
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import date, timedelta
from functools import cache, partial
from itertools import product
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from .._inputs import options
from .._inputs.frames import column_of, listed
from .arithmetic import operate
from .rows import Calendar, Read, Rows, are_same, as_column, as_table, known_values
from .syntax import SHIFTS, Part

_SCALAR = Number | np.generic | pd.Period | str | date | timedelta
_FIXED = _SCALAR | np.ndarray | pd.Series | list  # what a statistic may be


@contextmanager
def naming(text: str) -> Iterator[None]:
    """Say which factor an error comes from."""
    try:
        yield
    except Exception as error:
        raise ValueError(
            f"The formula's {text!r} cannot be evaluated. "
            f"{type(error).__name__}: {str(error).rstrip('.')}."
        ) from error


class Evaluator:
    """A formula's columns and constants, and what it has learnt from them."""

    def __init__(
        self, frame: Any, scope: dict[str, Any], calendar: Calendar, shifts: Any
    ) -> None:
        from formulaic.transforms import TRANSFORMS  # slow to import

        self.calendar, self.shifts, self._frame = calendar, tuple(shifts), frame
        self.columns: dict[str, Any] = {}
        self.constants: dict[str, Any] = {}  # a function's key ends in "()"
        # The columns that no frame has: what each was made from, and if it is an array.
        self.held: dict[str, tuple[list[Read], bool]] = {}
        self.rows = Rows(self.columns, cache(calendar.earlier), frame.index)
        self._fixed: dict[str, Any] = {}  # the statistics
        self._states: dict[str, dict[str, Any]] = {}
        self._seen: set[str] = set()
        self._transforms = {k: f for k, f in TRANSFORMS.items() if k != "lag"}
        self._names = vars(builtins) | self._transforms | {"pd": pd} | scope
        self._names |= {"np": np, "contr": TRANSFORMS["contr"]}

    def bind(self, factors: dict[str, Part]) -> list[Read]:
        """Take their names from the frame, or else the caller. Gives what they read."""
        reads = list[Read]()
        for text, part in factors.items():
            with naming(text):
                self._bind(part, is_factor=True)
                reads += self.reads(part)
        return reads

    def _bind(self, part: Part, *, is_factor: bool = False) -> None:
        text, names, index = part.text, self._names, self.rows.index
        if text in self.columns or text in self.constants:
            return
        if part.is_name and (column := column_of(self._frame, text)) is not None:
            self.columns[text] = known_values(column)
            return
        if part.function in names and part.function not in self._transforms:
            self.constants.setdefault(f"{part.function}()", names[part.function])
        for child in part.children:
            self._bind(child)
        if not all(child.text in self.constants for child in part.children):
            return
        with suppress(Exception):  # it comes again if the part is needed
            found = names[text] if part.is_name else self.value(part, self.rows)
            self.constants[text] = found
            # A value of the caller's is a column if it has one entry for each row.
            if is_factor or (len(found.shape) == 1 and not part.is_table):
                table = as_table(as_column(found, index), index)
                self._hold(part, found, table, self.rows)
                del self.constants[text]

    def _hold(self, part: Part, found: Any, table: Any, rows: Rows) -> None:
        sources = [own for read in self.reads(part) for own in self._sources(*read)]
        table = table.set_axis(rows.earlier(0))
        table = table if sources else table.dropna()
        self.held[part.text] = sources, isinstance(found, np.ndarray)
        self.columns[part.text] = as_column(table, table.index)

    def _steps(self, part: Part) -> list[int]:
        """How many periods back a part reads its children."""
        if part.function not in self.shifts:
            return [0]
        given = [*part.node.args[1:], *(own.value for own in part.node.keywords)]
        if len(given) > 1 or not (part.node.args and part.children):
            raise ValueError(f"Write {part.function}(x) or {part.function}(x, 2).")
        count = self.value(Part(given[0]), self.rows) if given else 1
        count = options.count("The number of periods", count, 1)
        return {"lag": [count], "lead": [-count], "diff": [0, count]}[part.function]

    def reads(self, part: Part, back: int = 0, causes: bool = False) -> Iterator[Read]:
        """The columns that a part needs, or the variables that move it.

        Those are what any held column was made from, and leave out statistics.
        """
        if part.text in self.columns:
            yield from self._sources(part.text, back) if causes else [(part.text, back)]
        elif not (part.text in self.constants or causes and part.text in self._fixed):
            for child, k in product(part.children, self._steps(part)):
                yield from self.reads(child, back + k, causes)

    def _sources(self, name: str, back: int) -> list[Read]:
        made_of = self.held.get(name, [[]])[0] or [(name, 0)]
        return [(source, back + k) for source, k in made_of]

    def value(self, part: Part, rows: Rows, back: int = 0) -> Any:
        text = part.text
        if (column := rows.replaced.get((text, back))) is None and text in rows.columns:
            column = rows.read(text, back)
        if column is not None:
            return column.to_numpy() if self.held.get(text, (0, 0))[1] else column
        for known in (self.constants, self._fixed):
            if text in known:
                return known[text]
        if part.function in self.shifts:
            inner, steps = part.children[0], self._steps(part)
            now, *past = (self.value(inner, rows, back + k) for k in steps)
            return _numbers(now, rows) - _numbers(past[0], rows) if past else now
        function = self.constants.get(f"{part.function}()")
        function = self._transforms.get(part.function, function)
        if part.is_name and text in SHIFTS:
            raise NameError(f"{text}() in a loop needs literals, as in range(1, 4)")
        if part.is_name or (part.function and function is None):
            raise NameError(
                f"name {part.function or text!r} is not defined. The data have the "
                f"columns: {listed(self._frame.columns, 40)}. Put a name with spaces "
                "in backticks, as in `median income`"
            )
        names = {name: self.value(own, rows, back) for name, own in part.free.items()}
        names |= {
            "_child_": lambda j: self.value(part.children[j], rows, back),
            "_call_": partial(self._call, text, rows.index),
            "_function_": function,
            "_operate_": operate,
        }
        with np.errstate(all="ignore"):
            return eval(part.code, names)

    def _call(
        self, text: str, index: pd.Index, function: Any, /, *given: Any, **more: Any
    ) -> Any:
        if (function is np.power or function is pow) and len(given) == 2 and not more:
            return operate("pow", *given)
        if function is self._transforms["C"]:
            given = as_column(given[0], index), *given[1:]
        if hasattr(function, "__is_stateful_transform__"):
            is_new = text not in self._states
            more["_state"] = self._states.setdefault(text, {})
            if is_new and np.ndim(given[0]) == 1 and np.any(lacks := pd.isna(given[0])):
                function(given[0][~lacks], *given[1:], **more)
        return function(*given, **more)

    def learn(self, factors: list[Part], rows: Rows) -> None:
        """Learn from these rows, or for what is moved in time from all that have it.

        That comes first, so that ``scale(x)`` is what ``lag(scale(x))`` moves.
        """
        for part in (own for factor in factors for own in factor.walk()):
            if part.function in self.shifts:
                self._learn(part.children[0], None, is_factor=True)
        for part in factors:
            self._learn(part, rows, is_factor=True)

    def _learn(self, part: Part, rows: Rows | None, *, is_factor: bool = False) -> None:
        if any(part.text in own for own in (self._seen, self.columns, self.constants)):
            return
        self._seen.add(part.text)
        for child in part.children:
            self._learn(child, rows, is_factor=part.function in self.shifts)
        with suppress(Exception):  # as in a branch that the sample does not take
            own = rows or self.rows[self.rows.know(self.reads(part))]
            found, index = self.value(part, own), own.index
            table = as_table(as_column(found, index) if is_factor else found, index)
            if table is None:
                # The number of rows must follow the data, as in np.zeros(len(x)).
                is_count = isinstance(found, int) and found == len(index)
                if isinstance(found, _FIXED) and np.ndim(found) < 2 and not is_count:
                    self._fixed[part.text] = found
            elif part.function in self.shifts or hasattr(found, "__wrapped__"):
                return  # they are functions of the row, if their arguments are
            elif not (part.is_table or self._is_by_row(part, own, table)):
                self._hold(part, found, table, own)

    def _is_by_row(self, part: Part, rows: Rows, table: Any) -> bool:
        """Whether a few rows, and each half, get their values without the others."""
        order = np.random.default_rng(0).permutation(len(table))
        for chosen in (order[:2], order[::2], order[1::2]):
            some, found = Rows(rows.columns, rows[chosen].earlier), None
            with suppress(Exception):
                found = as_table(self.value(part, some), some.index)
                found = as_column(found, some.index)
            if not are_same(found, as_column(table, table.index).iloc[chosen]):
                return False
        return True


def _numbers(values: Any, rows: Rows) -> Any:
    """What ``diff`` subtracts."""
    kind = getattr(getattr(values, "__formulaic_metadata__", None), "kind", None)
    if getattr(kind, "value", "") == "categorical":
        raise ValueError("A category has no difference. Use it and its lag()")
    if isinstance(own := getattr(values, "__wrapped__", values), dict):  # a spline
        return pd.DataFrame(own).set_axis(rows.index)
    return as_table(as_column(own, rows.index), rows.index).astype(float)
