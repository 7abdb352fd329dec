"""Which of the user's rows a fit uses, how much each weighs, and where it lies."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._models.cells import arranged, order_of, stacked
from .._models.layout import Layout
from .._types import Array
from . import options
from .alignment import BY_APPEARANCE, Units
from .arrays import Columns, check_finite, read_columns
from .derivatives import Variable
from .dummies import copy_from_alike
from .frames import listed, packed_index
from .labels import check_together, in_order_of, is_positional, order_by_label
from .origin import Origin
from .panel import PanelRows, read_panel
from .weights import WeightsReader

MISSING = ("raise", "drop", "unobserved")


class RowOptions(NamedTuple):
    """The estimators' arguments that say what the rows are."""

    missing: str = "raise"
    case_weights: Any = None
    unit: Any = None
    time: Any = None
    effects: str | None = None

    def in_order_of(self, y: Columns, x: Columns) -> "RowOptions":
        """With unit and time in the order of the first labels that the data have."""
        own = (getattr(v, "index", None) for v in (self.unit, self.time))
        indexes = [i for i in (y.labels, x.labels, *own) if isinstance(i, pd.Index)]
        moved = {}
        for name, values in (("unit", self.unit), ("time", self.time)):
            if isinstance(values, pd.Series):
                moved[name] = in_order_of(values, indexes[0])
                check_together(indexes[0], moved[name].index, name)
        return self._replace(**moved)


@dataclass(frozen=True, eq=False)
class Sample:
    """``y``, ``x`` and ``precisions`` have the rows that are kept, in the user's order.

    The masks are over all the rows that were given.
    """

    y: Columns
    x: Columns
    given_precisions: Array | None  # in the rows that are left out too
    name_precisions: str | None
    labels: Any  # of all the rows, if they had an index
    kept: Array
    dropped: Array  # the rows with a missing value, but not those that a lag uses up
    is_cut: bool  # whether the weights lose the rows that are not kept
    panel: PanelRows | None
    left_out: Array  # x in the rows that are not kept, with NaN where it is unknown

    @property
    def precisions(self) -> Array | None:
        own = self.given_precisions
        return None if own is None else own[self.kept]

    @property
    def order(self) -> Array:
        """The row of each cell, period by period, or -1 for a hole."""
        if self.panel is not None:
            return self.panel.order
        if self.is_cut:
            return np.arange(len(self.y.values))
        return order_of(self.kept)

    @property
    def frame(self) -> Layout:
        """The layout that the map would have with no holes and no case weights."""
        return Layout(len(self.order)) if self.panel is None else self.panel.layout

    @property
    def layout(self) -> Layout:
        return arranged(self.frame, self.order, self.precisions)

    def _x_in_cells(self) -> Array:
        """What is known of it, also in the rows that are left out. NaN elsewhere."""
        cells = stacked(self.x.values, self.order)
        if not self.is_cut:
            every = self.panel.cells if self.panel else np.arange(len(self.kept))
            holes = every[~self.kept]
            cells[holes[holes >= 0]] = self.left_out[holes >= 0]
        if self.panel and self.order.min() < 0:
            for names in (self.x.dummies or {}).values():
                own = np.isin(self.x.names, names)
                table = cells[:, own].reshape(-1, len(self.panel.units), own.sum())
                copy_from_alike(table)
                cells[:, own] = table.reshape(len(cells), -1)
        return cells

    def guessed(self) -> dict[str, Array]:
        """The cells in which a column of x is unknown, for each that is in any."""
        if self.order.min() >= 0:
            return {}
        pairs = zip(self.x.names, np.isnan(self._x_in_cells()).T, strict=True)
        return {name: cells for name, cells in pairs if cells.any()}

    def filled(self, layout: Layout) -> Array:
        """y and x in each cell. A hole has what is known of its x, and else a guess."""
        cells = stacked(np.hstack([self.y.values, self.x.values]), self.order)
        cells = layout.filled(cells)
        if self.order.min() < 0:
            known = self._x_in_cells()
            np.copyto(cells[:, 1:], known, where=~np.isnan(known))
        return cells

    def reader(self) -> WeightsReader:
        """The reader that matches weights to these data."""
        values = stacked(np.hstack([self.y.values, self.x.values]), self.order)
        if (panel := self.panel) is None:
            units = Units.of_rows(
                self.labels, values, self.kept if self.is_cut else None
            )
            units = units._replace(frame=self.x.formula and self.x.formula[2])
        else:
            is_open = panel.matching == BY_APPEARANCE
            units = Units.of_panel(
                panel.units, values, panel.order, is_by_appearance=is_open
            )
        return WeightsReader(self.frame, units)

    def origin(self, sources: dict[str, int], *, is_moved: bool) -> Origin:
        """``sources`` has each regressor's place in x."""
        if (given := self.x.origin) is not None:
            known = {
                name: given.sources[name] for name in sources & given.sources.keys()
            }
            return replace(given, sources=known)
        formula, scope, frame = self.x.formula or (None, {}, None)
        return Origin(
            kept=self.kept,
            dropped=self.dropped,
            is_cut=self.is_cut,
            labels=None if self.labels is None else packed_index(self.labels),
            cells=self.panel.cells if self.panel else None,
            precisions=self.given_precisions,
            is_moved=is_moved,
            sources=sources,
            width=len(self.x.names),
            headings=self.x.headings,
            formula=formula,
            scope=scope,
            frame=frame if frame is None or self.kept.all() else frame[self.kept],
        )


def read_data(y: Any, x: Any, name_y: Any, name_x: Any) -> tuple[Columns, Columns]:
    """In y's order. They may have NaN, which ``read_sample`` judges."""
    response = read_columns("y", y, name_y, "dep_var", allow_nan=True)
    if response.values.shape[1] != 1:
        raise ValueError(f"y must be one column, not {response.values.shape[1]}.")
    n = len(response.values)
    if x is None:
        return response, Columns(np.empty((n, 0)), [])
    if isinstance(x, Columns):  # from a formula, or from an earlier fit
        regressors = x if name_x is None else _renamed(x, name_x)
    else:
        x = in_order_of(x, response.labels)
        regressors = read_columns("x", x, name_x, "var_{}", allow_nan=True)
    if len(regressors.values) != n:
        raise ValueError(f"y has {n} rows and x has {len(regressors.values)}.")
    check_together(response.labels, regressors.labels)
    return response, regressors


def _renamed(x: Columns, names: Any) -> Columns:
    new = read_columns("x", x.values, names, "var_{}", allow_nan=True).names
    swap = dict(zip(x.names, new, strict=True))
    derivatives = [
        type(own)(
            swap.get(own.name, own.name), {swap[c]: d for c, d in own.changes.items()}
        )
        for own in x.derivatives
    ]
    timings = {
        swap.get(row, row): (swap.get(name, name), factors)
        for row, (name, factors) in (x.timings or {}).items()
    }
    absorbed = [swap[name] for name in x.absorbed]
    variables = [
        Variable(
            swap.get(name, name),
            values,
            *([swap.get(c, c) for c in own] for own in lists),
        )
        for name, values, *lists in x.variables
    ]
    return x._replace(
        names=new,
        derivatives=derivatives,
        timings=timings,
        absorbed=absorbed,
        dummies=None,
        variables=variables,
        origin=x.origin
        and replace(
            x.origin, sources={swap.get(k, k): j for k, j in x.origin.sources.items()}
        ),
    )


def read_precisions(given: Any, n: int, labels: Any) -> Columns:
    """Case weights in the order of the rows. They may have NaN."""
    if isinstance(given, str):
        raise ValueError(
            "case_weights must hold a number for each row. To name a column, use "
            "from_formula."
        )
    found = read_columns("case_weights", given, None, "", allow_nan=True)
    if found.values.shape != (n, 1):
        raise ValueError(
            f"case_weights must hold one number for each of the {n} rows, and has the "
            f"shape {np.shape(given)}. In a panel, repeat a unit's for its periods."
        )
    order = None
    if labels is not None:
        order = order_by_label(found.labels, labels, "case_weights")
    values = found.values if order is None else found.values[order]
    if (is_bad := values[:, 0] <= 0).any():
        rows = np.flatnonzero(is_bad) if labels is None else labels[is_bad]
        raise ValueError(
            f"Case weights must be positive, and are zero or negative in rows "
            f"{listed(rows)}. To leave those rows out, set their weights to NaN and "
            "pass missing='drop' or missing='unobserved'."
        )
    return found._replace(values=values)


def _subset(columns: Columns, kept: Array) -> Columns:
    if kept.all():
        return columns
    derivatives = [own.mapped(lambda d: d[kept]) for own in columns.derivatives]
    variables = [own._replace(values=own.values[kept]) for own in columns.variables]
    labels = None if columns.labels is None else columns.labels[kept]
    return columns._replace(
        values=columns.values[kept],
        labels=labels,
        derivatives=derivatives,
        variables=variables,
    )


def read_sample(
    data: tuple[Columns, Columns], rows: RowOptions, weights: tuple[Any, ...] = ()
) -> Sample:
    """A panel's units follow the first matrix among the arguments in ``weights``."""
    missing = options.choice("missing", rows.missing, MISSING)
    y, x = data
    n, labels = len(y.values), y.labels
    if labels is None or (x.labels is not None and is_positional(labels)):
        labels = x.labels
    parts, rows = {"y": y, "x": x}, rows.in_order_of(y, x)
    if rows.case_weights is not None:
        is_unlabelled = labels is None and isinstance(rows.unit, pd.Series)
        first = rows.unit.index if is_unlabelled else labels
        parts["case_weights"] = read_precisions(rows.case_weights, n, first)
    is_usable = np.ones(n, dtype=bool) if x.used_up is None else ~x.used_up
    dropped = np.zeros(n, dtype=bool)
    for argument, part in parts.items():
        dropped |= np.isnan(part.values).any(axis=1) & is_usable
        if missing == "raise" and dropped.any():
            values = np.where(is_usable[:, None], part.values, 0)
            check_finite(argument, values, part.names)
    kept = is_usable & ~dropped
    if n and not kept.any():
        raise ValueError("No row is left: each has a missing value.")

    panel = read_panel(rows.unit, rows.time, rows.effects, kept, weights)
    precisions = parts.get("case_weights")
    return Sample(
        y=_subset(y, kept),
        x=_subset(x, kept),
        given_precisions=precisions and precisions.values[:, 0],
        name_precisions=precisions and precisions.names[0],
        labels=labels,
        kept=kept,
        dropped=dropped,
        is_cut=panel is None and missing == "drop" and bool(dropped.any()),
        panel=panel,
        left_out=x.values[~kept],
    )
