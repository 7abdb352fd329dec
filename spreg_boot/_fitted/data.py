"""A fit's data: its rows on the map, and what is known of each column."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from .._inputs.alignment import Units
from .._inputs.cutting import Cut
from .._inputs.origin import Origin
from .._inputs.own_lags import OwnLag
from .._inputs.panel import PanelLabels
from .._inputs.row_labels import Rows
from .._inputs.weights import WeightsReader
from .._models.cells import arranged, in_rows, stacked, unit_means
from .._models.impacts import Variables, variables_of
from .._models.layout import Layout, balanced
from .._types import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Data:
    """``y`` and ``x`` have a row for each cell, on the scale of y.

    Cells run period by period, and holes are filled. Arrays that are said to be in the
    user's rows have those that the fit kept, in the order that they were given.
    """

    name_y: str
    y: Array
    x: Array
    names: list[str]  # of x, and then of any endogenous regressors
    layout: Layout
    cells: Array | None = None  # the user's row of each, if it is not the same
    unit_of_rows: Array | None = None  # in the user's rows, if a cell may hold several
    precisions: Array | None = None  # the case weights, in the user's rows
    panel: PanelLabels | None = None
    origin: Origin | None = None  # spreg keeps none
    ids: pd.Index | None = None  # of the call's weights, if units have no other labels
    cuts: Sequence[Cut] = ()  # what absent rows have cost the weights of this call
    # What another package's fit was clustered by, in the user's rows: the ways that
    # hold whole units, and those that cut across them.
    clusters: tuple[pd.Series, ...] = ()
    crossing: tuple[pd.Series, ...] = ()

    laggable: Array  # which columns of x a WX test may lag
    is_wx: Array  # which are the model's own WX terms
    intercepts: Sequence[str] = ()  # the columns that are a regime's or a period's
    chains: list[list[int]] | None = None  # each regressor's columns: x, W x and so on
    # The columns that the user lagged by hand, or None if that took several matrices.
    own_lags: Sequence[OwnLag] | None = ()
    derivatives: Sequence[Any] = ()  # a formula's, as ``Derivative`` in the user's rows
    variables: Sequence[Any] = ()  # and its ``Variable``s likewise

    @property
    def order(self) -> Array:
        """The user's row of each cell, or -1 for a hole."""
        return np.arange(len(self.y)) if self.cells is None else self.cells

    @property
    def n(self) -> int:
        if self.unit_of_rows is not None:
            return len(self.unit_of_rows)
        return int(self.order.max()) + 1

    def in_rows(self, cells: Array) -> Array:
        """Values for each cell, in the user's rows."""
        return in_rows(cells, self.order)

    @property
    def row_cells(self) -> Array:
        """The cell of each of the user's rows."""
        return self.in_rows(np.arange(len(self.y)))

    def cell_precisions(self, periods: int) -> Array:
        """Each cell's case weight, (T, N). One that has none gets its unit's mean."""
        units, own, origin = self.layout.units, self.precisions, self.origin
        table = np.ones((periods, units))
        if own is None:
            return table
        known = stacked(own, self.order)
        if origin and origin.precisions is not None and not origin.is_cut:
            cells = np.arange(len(known)) if origin.cells is None else origin.cells
            known[cells[cells >= 0]] = origin.precisions[cells >= 0]
        table *= unit_means(own, self.order, units)
        np.copyto(table.ravel()[: len(known)], known, where=~np.isnan(known))
        return table

    @property
    def balanced(self) -> Layout:
        """The layout that the map would have with no holes and no case weights."""
        units = self.layout.units
        return balanced(self.layout.effects, units, len(self.y) // units)

    @property
    def source(self) -> Origin:
        """The origin of our own fit, which always has one."""
        assert self.origin is not None
        return self.origin

    def impact_rows(
        self, chains: list[list[int]] | None = None, by_hand: Any = None
    ) -> Variables:
        """By default from its own chains, and the lags that are known to be by hand."""
        chains = (self.chains or []) if chains is None else chains
        by_hand = (self.own_lags or ()) if by_hand is None else by_hand
        return variables_of(
            self.names, chains, self.layout, self.derivatives, self.order, by_hand
        )

    def renewed(self) -> Self:
        """With a layout that has kept no factor, and no mark of any call."""
        layout = arranged(self.balanced, self.order, self.precisions)
        return replace(self, layout=layout, cuts=())

    def with_columns(self, kept: Sequence[int] | Array) -> Self:
        return replace(
            self,
            x=self.x if len(kept) == self.x.shape[1] else self.x[:, kept],
            names=[self.names[j] for j in kept],
            laggable=self.laggable[kept],
            is_wx=self.is_wx[kept],
            chains=None,
        )

    @property
    def placed(self) -> PanelLabels | None:
        """The labels by which its units meet weights, if its rows' own do not."""
        return (self.origin and self.origin.placed) or self.panel

    @property
    def units(self) -> pd.Index:
        """Their labels, or else the ids of the weights, or else their numbers."""
        if self.panel:
            return self.panel.units
        is_known = self.ids is not None and len(self.ids) == self.layout.units
        return self.ids if is_known else pd.RangeIndex(self.layout.units)

    @property
    def places(self) -> tuple[pd.Index, pd.Index]:
        """The unit and the period of each of the user's rows: labels, or numbers."""
        time, unit = np.divmod(self.row_cells, self.layout.units)
        if self.panel is None or self.panel.periods is None:
            return self.units[unit], pd.Index(time)
        units, periods, names = self.panel.units, self.panel.periods, self.panel.names
        return units[unit].rename(names[0]), periods[time].rename(names[1])

    @property
    def rows(self) -> Rows:
        """What labels that come after the fit are matched to."""
        if (origin := self.origin) is None:
            return Rows(np.ones(self.n, dtype=bool), None, None)
        frame = origin.frame
        if frame is None and self.panel and self.panel.periods is not None:
            pairs = zip(self.panel.names, self.places, strict=True)
            frame = pd.DataFrame({name: own for name, own in pairs if name})
        return Rows(origin.kept, origin.index if origin.labels else None, frame)

    def reader(self, *, may_cut: bool) -> WeightsReader:
        """For later weights, which ``may_cut`` lets lose the units that it lacks."""
        if (origin := self.origin) is None or origin.is_by_position:
            return WeightsReader(self.layout)
        values, (kept, labels, _) = np.column_stack([self.y, self.x]), self.rows
        if (placed := self.placed) is None:
            is_cut = origin.is_cut and not kept.all()
            units = Units.of_rows(labels, values, kept if is_cut else None)
        else:
            units = Units.of_panel(
                placed.units, values, self.order, is_by_appearance=not placed.matching
            )
        units = units._replace(
            may_cut=may_cut or origin.lacks_units,
            is_moved=origin.is_moved,
            frame=origin.frame,
            framed=kept,
        )
        return WeightsReader(self.layout, units)
