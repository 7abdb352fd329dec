"""From the arguments of ``from_formula`` to those of an estimator."""

import sys
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._inputs import dummies
from .._inputs.arrays import Columns, read_columns
from .._inputs.derivatives import shifted_name
from .._inputs.dynamic import NOT_EXOGENOUS
from .._inputs.frames import as_frame, column_or_labels, listed, plain_labels
from .._inputs.labels import in_order_of
from .._inputs.panel import read_labels
from .._inputs.periods import Timeline
from .._inputs.sample import read_precisions
from .._inputs.spelling import as_named
from .._types import Array
from .design import Design, parts_of
from .evaluation import Evaluator
from .impacts import impacts_of
from .rows import Calendar, check_complete
from .storage import memory_of
from .syntax import SHIFTS, Part, Terms, check_operators, sides_of


def caller_scope(depth: int) -> dict[str, Any]:
    """The names that a formula's author can see, ``depth`` calls above the caller."""
    return {**(frame := sys._getframe(depth + 1)).f_globals, **frame.f_locals}


def _shifts(parts: list[Part], scope: dict[str, Any], is_panel: bool) -> list[str]:
    """Those that the formula calls. The caller's own lead or diff stays theirs."""
    from formulaic.transforms import TRANSFORMS

    used = {own.function for part in parts for own in part.walk()}
    theirs = {name for name in used if callable(scope.get(name))}
    for name in theirs & set(TRANSFORMS):
        library = str(getattr(scope[name], "__module__", "")).partition(".")[0]
        if scope[name] is TRANSFORMS[name] or library in ("math", "patsy"):
            theirs.remove(name)
        elif is_panel or name != "lag":
            raise ValueError(
                f"{name}() is one of the formulas' own functions, and also one of your "
                "program. Rename yours, and call the one that you mean."
            )
    if (shifts := sorted(used.intersection(SHIFTS) - theirs)) and not is_panel:
        raise ValueError(
            f"{shifts[0]}() works in time, so it needs a panel's unit= and time=. For "
            "the neighbours' regressors use slx_lags."
        )
    return shifts


def _designs(
    sides: list[Terms], evaluator: Any, kept: Array, drops: bool, is_dynamic: bool
) -> tuple[Design, Design, Array]:
    """Both sides, on those ``kept`` rows that they can use, and the rows used up."""
    for _ in range(2):  # what is learnt is learnt again, without rows that gave NaN
        own = evaluator()
        outcome, reads = (own.bind(parts_of(side)) for side in sides)
        initial = [(name, back + is_dynamic) for name, back in outcome]
        used_up = ~own.rows.reach(outcome + reads + initial)
        kept = kept & ~used_up & (own.rows.know(outcome + reads) if drops else True)
        if len(kept) and not kept.any():
            raise ValueError("No row is left: each lacks a value, or another period.")
        check_complete(own.rows[kept], outcome + reads, own.held)
        left, right = (Design(side, own, kept) for side in sides)
        is_nan = np.isnan(np.hstack([left.values, right.values])).any(axis=1)
        if not (drops and is_nan.any()):
            return left, right, used_up
        kept[kept] = ~is_nan
    raise ValueError(
        "A term depends on other rows, and loses more of them each time that its NaN "
        "are dropped. pandas' diff and shift do so, and run across units: in a panel "
        "write diff(x) or lag(x). Make any other such column before the fit."
    )


def _check_exogenous(left: Design, right: Design) -> None:
    """No regressor may move with y. Of a ratio, it may share the denominator."""
    names = [name for name, _ in left.terms[0].causes]
    for term in right.terms if names else ():
        is_shifted = any(name == names[0] and back for name, back in term.causes)
        if is_shifted or set(names) <= term.names:
            raise ValueError(NOT_EXOGENOUS.format(term.columns[0]))


def _table(side: Design, more: Array) -> pd.DataFrame:
    """The side's columns, with what is known of them in some ``more`` rows."""
    rows, values = side.evaluator.rows, side.expanded(side.values)
    if more.any():
        values[more] = side.on(rows[more], more[more])
    return pd.DataFrame(values, rows.index, side.values.columns)


def _regressors(side: Design, options: dict[str, Any], is_dynamic: bool) -> Columns:
    period = side.evaluator.calendar.period
    is_hole = ~side.kept & np.isin(period, period[side.kept])
    x = read_columns("x", _table(side, is_hole), None, "var_{}", allow_nan=True)
    terms = {":".join(term.factors): term for term in side.terms}
    coded = {k: t.columns for k, t in terms.items() if side.levels.keys() & t.factors}
    effects = dummies.remover_of_effects(side.kept, options)
    absorbed = dummies.absorbed_dummies(side.values, coded, effects)
    read = {shifted_name(*r): side.rows.read(*r) for r in side.reads(side.parts)}
    read = {name: values for name, values in read.items() if values.ndim == 1}
    fixed = {name for term in absorbed for name in terms[term].names}
    if options.get("unit") is not None:  # and so is the unit, under any name
        count = read_labels("unit", options["unit"], len(period))[side.kept].nunique()
        own = [text for text, levels in side.levels.items() if len(levels) == count]
        fixed |= {name for name, _ in side.reads(own, causes=True)}
    alone = [(terms[k].names, side.values[coded[k]]) for k in side.levels if k in coded]
    fixed |= dummies.fixed_variables(read, effects, alone)
    found = impacts_of(side, is_dynamic, fixed)
    found["notes"] = dummies.absorbed_in_words(absorbed)
    numbers = (k for k, v in read.items() if is_dynamic and v.dtype.kind in "iuf")
    found["inputs"] = {name: side.expanded(read[name]) for name in numbers}
    return x._replace(absorbed=sum(absorbed.values(), []), dummies=coded, **found)


def _columns_of(side: Design, chosen: Any) -> Any:
    """Expand the names of terms, such as a category's, into those of columns."""
    terms = {str(own.term): list(own.columns) for own in side.spec.structure}
    items = [chosen] if isinstance(chosen, str) else chosen
    if not np.iterable(items):
        return chosen
    items = [as_named(v, terms) if isinstance(v, str) else v for v in items]
    if not any(isinstance(item, str) and item in terms for item in items):
        return chosen if isinstance(chosen, str) else items
    return [column for item in items for column in terms.get(item, [item])]


def from_frame(
    formula: str, data: Any, scope: dict[str, Any], given: Any, is_dynamic: bool
) -> tuple[pd.DataFrame, Columns, dict[str, Any]]:
    """y and x for every row, and the other arguments.

    y is NaN in the rows that cannot be used.
    """
    frame, options = as_frame(data).rename(columns=str), dict(given)
    if "constant" in options:
        raise TypeError("The formula sets the constant: end it in '- 1' for none.")
    for name in {"unit", "time", "case_weights"} & set(options):
        own = column_or_labels(frame, name, options[name])
        options[name] = in_order_of(own, frame.index)
    check_operators(formula)
    sides, n = sides_of(formula, list(frame.columns)), len(frame)
    unit, time, weights = map(options.get, ("unit", "time", "case_weights"))
    parts = list(parts_of(sides[0] + sides[1]).values())
    shifts = _shifts(parts, scope, is_panel=unit is not None and time is not None)
    calendar, timeline, units = Calendar(np.arange(n), np.zeros(n, int)), None, None
    if shifts or is_dynamic:
        time = read_labels("time", time, n)
        timeline = Timeline.of(time, allows_gaps=not is_dynamic)
        codes, units = pd.Index(read_labels("unit", unit, n).tolist()).factorize()
        calendar, units = Calendar(codes, timeline.places_of(time)), plain_labels(units)
    drops = is_dynamic or options.get("missing") in ("drop", "unobserved")
    kept = np.ones(n, dtype=bool)
    if drops and weights is not None:
        kept = ~np.isnan(read_precisions(weights, n, frame.index).values[:, 0])
    fresh = partial(Evaluator, frame, scope, calendar, shifts)
    left, right, used_up = _designs(sides, fresh, kept, drops, is_dynamic)
    if left.values.shape[1] != 1:
        raise ValueError(
            "The left side of the formula must be one numeric column, not "
            f"{listed(left.values.columns)}."
        )
    if is_dynamic:
        _check_exogenous(left, right)
    else:
        options["constant"] = "Intercept" in right.spec.column_names
    if "slx_vars" in options:
        options["slx_vars"] = _columns_of(right, options["slx_vars"])
    x = _regressors(right, options, is_dynamic)._replace(used_up=used_up)
    memory, rest = memory_of(right, sides[1])
    memory |= {"formula": formula, "absorbed": x.absorbed}
    memory |= {"timeline": timeline and (*timeline,), "units": units}
    memory |= {k: given[k] for k in ("unit", "time") if isinstance(given.get(k), str)}
    x = x._replace(formula=(memory, rest, frame))
    return _table(left, used_up & is_dynamic), x, options
