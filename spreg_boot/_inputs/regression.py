"""Read the data and weights of a model that is yet to be fitted."""

from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from .._linalg.basis import Design, independent
from .._linalg.weights import Weights
from .._models.layout import Layout, Panel, by_period
from .._types import Array
from . import options
from .alignment import Units
from .arrays import Columns, check_names, checked_design, column_mask, read_columns
from .labels import check_together
from .panel import PanelRows, can_transform, period_dummies, without_effects
from .weights import WeightsReader


class Terms(NamedTuple):
    """The estimators' arguments that shape the regressors."""

    constant: bool = True
    slx_lags: int = 0
    slx_vars: Any = "all"
    w_slx: Any = None


@dataclass(frozen=True, eq=False)
class Regression:
    """The data as the user has them, and ``y`` and ``design`` as the layout has them.

    ``chains`` maps a regressor's column to those of x, W x, W W x and so on.
    ``sources`` has, for each column, its place in the user's x or else None.
    """

    user_y: Array
    user_x: Array
    y: Array
    design: Design
    layout: Layout
    name_y: str
    name_x: list[str]
    chains: dict[int, list[int]]
    sources: list[int | None]
    width: int  # of the user's x
    slx: Weights | None
    slx_lags: int
    panel: PanelRows | None
    given: Columns  # the user's x
    labels: Any  # the index of the user's rows, if they had one
    weight_names: dict[Weights, str]


def read_data(y: Any, x: Any, name_y: Any, name_x: Any) -> tuple[Columns, Columns]:
    response = read_columns("y", y, name_y, "dep_var")
    if response.values.shape[1] != 1:
        raise ValueError(f"y must be one column, not {response.values.shape[1]}.")
    n = len(response.values)
    if x is None:
        return response, Columns(np.empty((n, 0)), [])
    if isinstance(x, Columns):  # from a formula
        regressors = x if name_x is None else _renamed(x, name_x)
    else:
        regressors = read_columns("x", x, name_x, "var_{}")
    if len(regressors.values) != n:
        raise ValueError(f"y has {n} rows and x has {len(regressors.values)}.")
    check_together(response.labels, regressors.labels)
    return response, regressors


def _row_labels(y: Columns, x: Columns) -> Any:
    return x.labels if y.labels is None else y.labels


def reader_for(y: Columns, x: Columns, panel: PanelRows | None = None) -> WeightsReader:
    """The reader that matches weights to these data."""
    values = np.hstack([y.values, x.values])
    if panel is not None:
        return WeightsReader(panel.layout, panel.units_with(values))
    return WeightsReader(Layout(len(values)), Units(_row_labels(y, x), values))


def _renamed(x: Columns, names: Any) -> Columns:
    new = read_columns("x", x.values, names, "var_{}").names
    swap = dict(zip(x.names, new, strict=True))
    derivatives = [
        type(own)(
            swap.get(own.name, own.name), {swap[c]: d for c, d in own.changes.items()}
        )
        for own in x.derivatives
    ]
    return x._replace(names=new, derivatives=derivatives)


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
            if varies or not has_level or column[0] == 0:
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
    y: Columns,
    x: Columns,
    reader: WeightsReader,
    weights: tuple[Weights, ...],
    terms: Terms,
    panel: PanelRows | None = None,
) -> Regression:
    """Add the constant and the SLX terms, by default with the first of ``weights``."""
    constant = options.flag("constant", terms.constant)
    slx_lags, slx = options.count("slx_lags", terms.slx_lags), next(iter(weights), None)
    if terms.w_slx is not None:
        slx = reader.only("w_slx", terms.w_slx)
    n = len(y.values)
    order = slice(None) if panel is None else panel.order
    layout, dummies = (Layout(n), {}) if panel is None else _panel_terms(panel, weights)

    table, has_effects = _Table(), layout.effects != "none"
    if constant and not has_effects:
        table.add("CONSTANT", np.ones(n))
    table.add_own(x.values[order], x, has_level=constant or has_effects)
    lagged = column_mask("slx_vars", terms.slx_vars, x.names)
    if slx_lags:
        table.add_lags(slx, lagged, slx_lags)
    if panel and dummies:
        _add_dummies(table, dummies, panel, has_level=constant or has_effects)

    check_names(table.names)
    stacked = np.column_stack(table.columns) if table.columns else np.empty((n, 0))
    own_y, own_x = without_effects(layout, y.values[order, 0], stacked, table.names)
    return Regression(
        user_y=y.values[:, 0],
        user_x=stacked if panel is None else stacked[np.argsort(panel.order)],
        y=own_y,
        design=checked_design(own_y, own_x, table.names, len(weights), layout.size),
        layout=layout,
        name_y=y.names[0],
        name_x=table.names,
        chains=table.chains,
        sources=table.sources,
        width=len(x.names),
        slx=slx if slx_lags else None,
        slx_lags=slx_lags,
        panel=panel,
        given=x,
        labels=_row_labels(y, x),
        weight_names=reader.names,
    )


def _add_dummies(
    table: _Table, dummies: dict[str, Array], panel: PanelRows, *, has_level: bool
) -> None:
    # This names any regressor that the dummies absorb, where the check of the whole
    # design would name the last dummy.
    ones = np.ones(len(panel.order))
    for name, column in zip(table.names, table.columns, strict=True):
        if name != "CONSTANT":
            without_effects(panel.layout, ones, column[:, None], [name])
    if not has_level:
        table.add("CONSTANT", ones)
    for name, column in dummies.items():
        table.add(name, column)


def _panel_terms(
    panel: PanelRows, weights: tuple[Weights, ...]
) -> tuple[Panel, dict[str, Array]]:
    """The layout, and the period dummies if time effects cannot be transformed away."""
    layout = panel.layout
    if not layout.time_effects or can_transform(weights):
        return layout, {}
    return replace(layout, time_effects=False), period_dummies(layout, panel.periods)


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
