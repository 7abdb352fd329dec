"""What a fit remembers of the user's own table, so that later input can be matched."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from .._lazy import lazy
from .._types import Array
from .frames import unpacked_index
from .panel import PanelLabels
from .row_labels import Frame


@dataclass(frozen=True, eq=False, kw_only=True)
class Origin:
    """Its arrays run over all the rows that the fit was given."""

    kept: Array
    dropped: Array  # for a missing value, and not because a lag has used them up
    is_cut: bool = False  # whether the weights lose the rows that are not kept
    labels: Any = None  # as ``packed_index`` gives them
    cells: Array | None = None  # a panel's cell of each row, or -1
    precisions: Array | None = None  # the case weights, with NaN for unknown ones
    is_moved: bool = False  # whether the fit's weights came in another order
    lacks_units: bool = False  # whether they were cut to the units that the data have
    lost_unasked: float = 0.0  # of a comparison's data, as ``Fitted`` has it
    cut_notes: tuple[str, ...] = ()  # on what its weights lost
    # For a model that was fitted to another's data: how that one's rows met the map.
    placed: PanelLabels | None = None  # by these labels of their units
    is_by_position: bool = False  # or with no regard to any ids, as in spreg
    sources: dict[str, int]  # by a regressor's name, its place in the user's x
    width: int  # of the user's x
    headings: list[str] | None = None  # of the user's x, if it was a frame
    formula: dict[str, Any] | None = None  # as ``memory_of`` gives it
    scope: dict[str, Any] = field(default_factory=dict)  # the formula's caller's
    frame: Frame = None  # the kept rows, in which an argument may name a column

    @lazy
    def index(self) -> pd.Index:
        """The rows' labels, or else their places."""
        if self.labels is None:
            return pd.RangeIndex(len(self.kept))
        return unpacked_index(self.labels)

    @property
    def kept_index(self) -> pd.Index:
        return self.index if self.kept.all() else self.index[self.kept]
