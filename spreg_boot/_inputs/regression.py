"""Read the data and weights of a model that is yet to be fitted."""

from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from .._linalg.basis import Design, independent
from .._linalg.threads import blas_for
from .._linalg.weights import Weights
from .._models.cells import under_weights
from .._models.layout import Layout, by_period
from .._types import Array
from . import options
from .areas import area_dummies, areas_in_words, is_default
from .arrays import Columns, check_names, checked_design, column_mask
from .lagged_variables import with_lagged_variables
from .own_lags import OwnLag, lag_of_outcome, lags_by_weights
from .panel import (
    PanelRows,
    needs_dummies,
    period_dummies,
    without_effects,
    without_time_effects,
)
from .sample import Sample
from .weights import WeightsReader


class Terms(NamedTuple):
    """The estimators' arguments that shape the regressors."""

    constant: bool = True
    slx_lags: int = 0
    slx_vars: Any = "all"
    w_slx: Any = None


@dataclass(frozen=True, eq=False)
class Regression:
    """A sample with its regressors complete, ready to be fitted.

    ``cells_y`` and ``cells_x`` are stacked period by period, with the holes filled.
    ``y`` and ``design`` are as the layout has them. ``chains`` maps a regressor's
    column to those of x, W x, W W x and so on. ``sources`` has, for each column, its
    place in the user's x or else None.
    """

    sample: Sample
    cells_y: Array
    cells_x: Array
    y: Array
    design: Design
    layout: Layout
    name_x: list[str]
    chains: dict[int, list[int]]
    sources: list[int | None]
    slx: Weights | None
    slx_lags: int
    own_lags: dict[Weights, list[OwnLag]]  # the columns that the user lagged by hand
    reader: WeightsReader  # which knows the weights' names, and what was cut from them

    @property
    def name_y(self) -> str:
        return self.sample.y.names[0]


@dataclass
class _Table:
    """The regressors as they are gathered, stacked period by period."""

    columns: list[Array] = field(default_factory=list)
    names: list[str] = field(default_factory=list)
    sources: list[int | None] = field(default_factory=list)
    chains: dict[int, list[int]] = field(default_factory=dict)

    def add(self, name: str, column: Array, source: int | None = None) -> int:
        self.columns.append(column)
        self.names.append(name)
        self.sources.append(source)
        return len(self.columns) - 1

    def add_own(self, x: Array, given: Columns, *, has_level: bool) -> None:
        """As in spreg, a constant in x gives way to the intercept, or to effects."""
        for j, (name, column) in enumerate(zip(given.names, x.T, strict=True)):
            varies = not len(column) or np.ptp(column) > 0
            is_needed = varies or not has_level or column[0] == 0
            if is_needed and name not in given.absorbed:
                place = self.add(name, column, j)
                if varies and name not in given.intercepts:
                    self.chains[place] = [place]

    def add_lags(self, w: Weights | None, chosen: Array, order: int) -> None:
        """A series that is the same in every unit is its own lag, and gets none."""
        chains = [
            chain
            for place, chain in self.chains.items()
            if w and chosen[self.sources[place]]
            if np.ptp(self.columns[place].reshape(-1, w.n), axis=1).any()
        ]
        if w is None or not chains:
            raise ValueError(
                "slx_lags needs a regressor to lag, and weights: give w_slx."
            )
        for power, chain in product(range(1, order + 1), chains):
            name = f"W{power if power > 1 else ''}_{self.names[chain[0]]}"
            lagged = by_period(w.__matmul__, self.columns[chain[-1]], w.n)
            chain.append(self.add(name, lagged))


def build_regression(
    sample: Sample,
    reader: WeightsReader,
    filters: tuple[tuple[Weights, ...], tuple[Weights, ...]],
    terms: Terms,
    lags_in_time: dict[str, Array] | None = None,
) -> Regression:
    """Add the constant and the SLX terms, by default with the first of the ``filters``.

    Those are the lag and the error weights. A dynamic panel's ``lags_in_time`` are its
    last columns, and its time effects are never dummies.
    """
    weights, x, panel = filters[0] + filters[1], sample.x, sample.panel
    constant = options.flag("constant", terms.constant)
    slx_lags, slx = options.count("slx_lags", terms.slx_lags), next(iter(weights), None)
    if terms.w_slx is not None:
        slx = reader.only("w_slx", terms.w_slx)
    layout = sample.layout
    cells = sample.filled(layout)
    has_dummies = needs_dummies(layout, weights) and lags_in_time is None
    if has_dummies:
        layout = without_time_effects(layout)

    table, has_effects = _Table(), layout.effects != "none"
    if constant and not has_effects:
        table.add("CONSTANT", np.ones(len(cells)))
    table.add_own(cells[:, 1:], x, has_level=constant or has_effects)
    lagged = column_mask("slx_vars", terms.slx_vars, x.names)
    if slx_lags and slx and is_default(terms.slx_vars):
        areas = area_dummies(cells[:, 1:], sample.order, lagged, (slx,))
        lagged, notes = lagged & ~areas, areas_in_words(areas, "slx_vars")
        if notes and not np.ptp(cells[:, 1:][:, lagged], axis=0).any():
            raise ValueError(f"slx_lags has no regressor to lag. {notes[0]}")
        sample = replace(sample, x=x._replace(notes=[*x.notes, *notes]))
    if slx_lags:
        table.add_lags(slx, lagged, slx_lags)
    if panel and has_dummies:
        _add_dummies(table, panel, has_level=constant or has_effects)
    for name, column in (lags_in_time or {}).items():
        table.add(name, column)

    check_names(table.names)
    layout = under_weights(layout, *filters, (slx,) * slx_lags if slx else ())
    cells_x = np.column_stack([cells[:, :0], *table.columns])
    # Views of the cells would hold a second design in memory during its checks.
    cells_y = cells[:, 0].copy()
    del cells, table.columns[:]
    with blas_for(layout.units):  # holes need factors of unit-by-unit matrices
        _check_left(layout, len(table.names) + len(weights))
        y, own_x = without_effects(layout, cells_y, cells_x, table.names)
    known = (slx, *weights) if slx else ()
    place = lag_of_outcome([cells_x], [cells_y], weights, sample.order, reader.cuts)
    if place is not None:
        raise ValueError(
            f"Column {table.names[place]!r} is a spatial lag of y, which no regressor "
            "may be: its slope is biased, and so are the others. Leave it out and give "
            "those weights as w, which adds that lag."
        )
    by_hand = _lagged_by_hand(table, cells_x, known, sample, reader)
    return Regression(
        sample=sample,
        cells_y=cells_y,
        cells_x=cells_x,
        y=y,
        design=checked_design(y, own_x, table.names, len(weights), layout.size),
        layout=layout,
        name_x=table.names,
        chains=table.chains,
        sources=table.sources,
        slx=slx if slx_lags else next(iter(by_hand), None),
        own_lags=by_hand,
        slx_lags=slx_lags,
        reader=reader,
    )


def _lagged_by_hand(
    table: _Table,
    cells: Array,
    weights: tuple[Weights, ...],
    sample: Sample,
    reader: WeightsReader,
) -> dict[Weights, list[OwnLag]]:
    found = lags_by_weights(cells, weights, sample.order, reader.cuts)
    regressors = set(table.chains)
    given = {
        w: [one for one in own if {one.column, one.source} <= regressors]
        for w, own in found.items()
    }
    given = {w: own for w, own in given.items() if own}
    names = [name if j in regressors else "" for j, name in enumerate(table.names)]
    return with_lagged_variables(
        given, sample.x, names, weights, sample.order, reader.cuts
    )


def _check_left(layout: Layout, parameters: int) -> None:
    if not layout.supports("likelihood") and layout.size < parameters + 2:
        raise ValueError(
            f"The holes leave too little: of {layout.describe()}, the effects and the "
            f"absent neighbours leave {layout.size} degrees of freedom for "
            f"{parameters} parameters. Use sparser weights or fewer spatial terms, or "
            "leave out the units or periods with the most holes."
        )


def _add_dummies(table: _Table, panel: PanelRows, *, has_level: bool) -> None:
    # This names any regressor that the dummies absorb, where the check of the whole
    # design would name the last dummy.
    ones = np.ones(len(panel.order))
    for name, column in zip(table.names, table.columns, strict=True):
        if name != "CONSTANT":
            without_effects(panel.layout, ones, column[:, None], [name])
    if not has_level:
        table.add("CONSTANT", ones)
    for name, column in period_dummies(len(panel.units), panel.periods).items():
        table.add(name, column)


def check_distinct(argument: str, weights: tuple[Weights, ...]) -> None:
    """Weights of one filter must be linearly independent."""
    if len(weights) < 2:
        return
    gram = np.array([[(a.sparse * b.sparse).sum() for a in weights] for b in weights])
    kept = independent(gram, gram.diagonal(), list(range(len(weights))))
    if repeated := sorted(set(range(len(weights))) - set(kept)):
        raise ValueError(
            f"{argument}[{repeated[0]}] repeats, or is a combination of, the weights "
            "before it, so its parameter is not identified. Drop it."
        )
