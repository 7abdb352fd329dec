"""Find the variables that enter another package's formula through several columns.

The slope of ``x`` is not its impact if ``I(x**2)`` or ``x:z`` is in the model too. The
columns' names tell, since patsy, formulaic and pyfixest all spell a term into them.
"""

import re
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._exceptions import UnsupportedModelError
from .._formula.transforms import in_one_period
from .._inputs.derivatives import Derivative, Variable
from .._inputs.dummies import fixed_variables
from .._inputs.frames import listed
from .._types import Array
from .foreign import foreign_derivatives
from .working import WorkingRegression

# A column's place within its term: [T.north], [2], pyfixest's ::2004, or a keyword's
# value, as in bs(x, df=4).
_LEVEL = re.compile(
    r"\[(?!['\"])[^\[\]]*(\[[^\[\]]*)?\]+|::[^:]*|\w+\s*=(?!=)\s*[^,()]*"
)
# A name that is quoted, as in `a b`, Q("a b") or df["a b"]. Or else one with any dots,
# and the bracket that follows it.
_VARIABLE = re.compile(
    r"`([^`]+)`|(?:Q\(|\[)['\"](.+?)['\"][)\]]|(?<![\w.])([^\W\d][\w.]*+)(?=([(\[]?))"
)
# A call, or operators as formulaic spells those of a term in braces.
_EXPRESSION = re.compile(r"\w\(|\s[-+*/%<>=!&|@^]+\s|^[-~]")
_MODULES = {"math", "np", "numpy", "pandas", "pd", "scipy", "sp", "special", "stats"}
# The coding in C(region, Sum), which is no variable.
_CODING = re.compile(r"\b(C\([^,()]*),\s*(Sum|Treatment|Diff|Helmert|Poly)\s*\)")
# A term's factors lie between the colons that no quotes enclose.
_FACTOR = re.compile(r"""(?:"[^"]*"|'[^']*'|`[^`]*`|[^:])+""")
# A text that a variable is compared with, as in kind == "farm".
_TEXT = re.compile(r"""(?<=[=(,])(?<!Q\()\s*("[^"]*"|'[^']*')""")
_NO_DERIVATIVE = (
    "Only a number that is read row by row has a derivative there, and a "
    "category that also enters alone, unless a column of it was left out. Make a "
    "spatial lag a column of the frame, x.median() a number, and small integers floats."
)
_EDITED = (
    "The fit's frame no longer gives those columns, so the derivative is unknown. "
    "After an edit, fit the model again. Write a statistic like x.mean() as a number."
)


def _named(text: str, bracket: str) -> set[str]:
    """The variable in ``x``, ``x.pow(``, ``x.values`` or ``df.x``. ``f(`` has none."""
    parts = text.split(".")[: -1 if bracket == "(" else None]
    parts = parts[:1] + [part for part in parts[1:] if not hasattr(pd.Series, part)]
    if (
        not parts
        or (parts[0] in _MODULES and "." in text)
        or (bracket == "[" and text == parts[0])
    ):
        return set()
    return {".".join(parts), parts[-1]}


def _variables(term: str, terms: set[str]) -> set[str]:
    """Those that a term reads. A factor that is a term itself may be any text."""
    found = set()
    for factor in _FACTOR.findall(term):
        is_name = factor in terms and not _EXPRESSION.search(factor)
        if is_name or any(f"`{factor}`" in other for other in terms):
            found.add(factor.strip("`"))
        else:
            for *quoted, text, bracket in _VARIABLE.findall(
                _TEXT.sub("", _CODING.sub(r"\1)", factor))
            ):
                found |= _named(text, bracket) if text else {"".join(quoted)}
    return found


def _entered(names: list[str], x: Array) -> dict[str, list[str]]:
    """The columns of each such variable, and of each that shares a column with one."""
    columns = defaultdict(list)
    for j, name in enumerate(names):
        columns[_LEVEL.sub("", name)].append(j)
    terms = defaultdict(list)
    for term in columns:
        for variable in sorted(_variables(term, set(columns))):
            terms[variable].append(term)

    def is_basis(term: str) -> bool:
        """As a spline's columns are. A row has only one of a category's."""
        own = columns[term]
        return len(own) > 1 and np.count_nonzero(x[:, own], axis=1).max() > 1

    def is_by_group(variable: str, term: str) -> bool:
        """As x is in x:g, with a slope for each of g's levels."""
        return len(columns[term]) > 1 and all(
            variable in re.split("(?<!:):(?!:)", names[j]) for j in columns[term]
        )

    repeated = [
        own
        for variable, own in terms.items()
        if len(own) > 1 or is_basis(own[0]) or is_by_group(variable, own[0])
    ]
    taken = {term for own in repeated for term in own}
    return {
        variable: [names[j] for term in own for j in columns[term]]
        for variable, own in terms.items()
        if taken.intersection(own)
    }


def _absorbed(
    working: WorkingRegression, frame: pd.DataFrame, names: Iterable[str]
) -> set[str]:
    """The variables that are fixed by the effects, or by a category's dummies."""

    def within(values: Array) -> Array:
        return working.within(values) / working.projection.scales

    x, terms = pd.DataFrame(working.x, columns=working.names), defaultdict(list)
    for name in working.names:
        if ":" not in (term := _LEVEL.sub("", name)) and re.search(r"\[T\.|::", name):
            terms[term].append(name)
    categories = [(_variables(term, set(terms)), x[own]) for term, own in terms.items()]
    values = {name: frame[name] for name in names if name in frame}
    found = fixed_variables(values, within if working.effects else None, categories)
    return found | {name for effect in working.effects for name in effect.split("^")}


def _differenced(
    working: WorkingRegression, entered: dict[str, list[str]]
) -> tuple[list[Derivative], set[str], str]:
    """Those that can be found, the absorbed variables, and why the others have none."""
    if working.formula is None or working.frame is None:
        return [], set(), "The fit has no formula that we can evaluate anew."
    x = pd.DataFrame(working.x, columns=working.names)
    frame = x  # whose plain columns may serve, if the user's frame was edited
    with suppress(UnsupportedModelError):
        frame = working.frame() if callable(working.frame) else working.frame
    absorbed = _absorbed(working, frame, entered)
    # A variable whose product with a level was left out has no slope in that level.
    lost = {v for name in working.unidentified for v in _variables(name, {name})}
    entered = {v: own for v, own in entered.items() if v not in absorbed | lost}
    if (found := foreign_derivatives(working.formula, frame, x, entered)) is None:
        return [], set(), _EDITED
    return found, absorbed, _NO_DERIVATIVE


def _is_level_of(variable: str, column: str) -> bool:
    return column.startswith(f"{variable}[T.") and ":" not in column


def _formula_variables(working: WorkingRegression) -> list[Variable]:
    """The frame's numbers that the columns read, and then the other columns."""
    terms = {name: _LEVEL.sub("", name) for name in working.names}
    every = set(terms.values())
    reads = {name: sorted(_variables(term, every)) for name, term in terms.items()}
    columns = defaultdict(list)
    for name, variables in reads.items():
        for variable in variables:
            columns[variable].append(name)
    if all(
        own == [v] or (own[1:] and all(_is_level_of(v, c) for c in own))
        for v, own in columns.items()
    ):
        return []  # each is just a column, or the dummies of one that has no numbers
    found = []
    with suppress(UnsupportedModelError):  # the frame was edited
        frame: Any = working.frame() if callable(working.frame) else working.frame
        for name, own in columns.items() if frame is not None else ():
            if name in frame and pd.api.types.is_numeric_dtype(frame[name]):
                values = frame[name].to_numpy(float, na_value=np.nan, copy=True)
                found.append(Variable(name, values, [name], own))
    for j, name in enumerate(working.names if found else ()):
        if name not in columns and "[" not in name and "::" not in name:
            own = list(dict.fromkeys(c for v in reads[name] for c in columns[v]))
            found.append(Variable(name, working.x[:, j], reads[name], own))
    return found


def with_derivatives(working: WorkingRegression) -> WorkingRegression:
    """A variable that has none gets a note, and its columns get empty ones."""
    if working.glm is not None:
        return working
    working = replace(working, variables=_formula_variables(working))
    entered = _entered(working.names, working.x)
    if working.formula is None:  # a product hides the values of its factors
        products = (name for name in working.names if re.fullmatch(r"\w+(:\w+)+", name))
        entered = {v: [name] for name in products for v in name.split(":")} | entered
    if not (working.has_terms or "Intercept" in working.names):  # as in "Race: Black"
        entered = {v: own for v, own in entered.items() if v in working.names}
    if not entered:
        return working
    found, absorbed, cause = _differenced(working, entered)
    # A category's rows have the names of its own columns.
    rows = {
        name for row in found for name in _variables(_LEVEL.sub("", row.name), set())
    }
    lacking = [name for name in entered if name not in {*rows, *dict(found), *absorbed}]
    used = {column for row in found for column in row.changes}
    # A constant, as k is in I(x**k), stands in no column but another variable's.
    known = {own.name for own in working.variables}
    lacking = [v for v in lacking if v in known or not used.issuperset(entered[v])]
    unknown = {column for name in lacking for column in entered[name]} - used
    note = (
        f"There are no impacts for {listed(lacking)}, which the formula uses in "
        f"several columns. {cause}"
    )
    unseen = [
        v for v in lacking if v not in working.names and ":" in "".join(entered[v])
    ]
    if working.formula is None and unseen:
        unknown = set(working.names)
        note = (
            f"There are no impacts, since {listed(unseen)} has no column of its own, "
            f"and may be another variable's spatial lag. {cause}"
        )
    found += in_one_period(found)
    found += [Derivative(name, {}) for name in working.names if name in unknown]
    remarks = working.remarks + (note,) * bool(lacking)
    # The columns of absorbed variables alone, as in an event study, keep their rows.
    if fixed := [v for v in entered if v in absorbed and used.intersection(entered[v])]:
        remarks += (
            f"There are no impacts for {listed(fixed)}, which the effects absorb.",
        )
    return replace(working, derivatives=found, remarks=remarks)
