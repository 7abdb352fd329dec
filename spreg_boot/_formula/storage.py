"""All that a fitted formula needs later, in builtins and NumPy arrays.

The memory has the formula's terms, the columns that they read and the caller's
constants. From those the design is learnt again, so nothing of formulaic's is stored.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import pandas as pd

from .._inputs.packing import packed_value, unpacked_value
from .design import Design, parts_of
from .evaluation import Evaluator
from .rows import Calendar
from .syntax import Part, Terms


def memory_of(side: Design, terms: Terms) -> tuple[dict[str, Any], Any]:
    """The memory, and the caller's constants that may not outlive this process."""
    own, constants, scope = side.evaluator, {}, {}

    def visit(part: Part) -> Iterator[str]:
        if part.text in own.columns:
            yield from (name for name, _ in own.held.get(part.text, [[]])[0])
            yield part.text
            return
        for key in own.constants.keys() & {part.text, f"{part.function}()"}:
            if found := packed_value(own.constants[key]):
                constants[key] = found
            if not found or found[0] == "name":
                scope[key] = own.constants[key]
        for child in part.children * (part.text not in constants):
            yield from visit(child)

    names = dict.fromkeys(name for part in side.parts.values() for name in visit(part))
    return {
        "terms": terms,
        "columns": {name: packed_value(own.columns[name]) for name in names},
        "held": {name: made for name, made in own.held.items() if name in names},
        "constants": constants,
        "kept": side.kept,
        "shifts": own.shifts,
        "calendar": tuple(own.calendar),
    }, scope


def design_of(
    memory: dict[str, Any], labels: pd.Index, own: dict[str, Any], scope: dict[str, Any]
) -> Design:
    """``own`` is from ``memory_of``. What neither has is sought in the ``scope``."""
    frame, calendar = pd.DataFrame(index=labels), Calendar(*memory["calendar"])
    evaluator = Evaluator(frame, scope, calendar, memory["shifts"])
    for name, values in memory["columns"].items():
        evaluator.columns[name] = unpacked_value(*values)
    evaluator.held |= memory["held"]
    evaluator.constants |= own
    for key in memory["constants"].keys() - own.keys():
        with suppress(ImportError, AttributeError):
            evaluator.constants[key] = unpacked_value(*memory["constants"][key])
    evaluator.bind(parts_of(memory["terms"]))
    return Design(memory["terms"], evaluator, memory["kept"])
