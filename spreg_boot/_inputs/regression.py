"""Read the data and weights of a model that is yet to be fitted."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._linalg.basis import Design, independent
from .._linalg.weights import Weights
from .._models.layout import Layout, Panel, by_period
from .._types import Array
from . import alignment, options
from .arrays import Columns, checked_design, column_mask, read_columns
from .panel import PanelRows, can_transform, without_effects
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


def read_data(y: Any, x: Any, name_y: Any, name_x: Any) -> tuple[Columns, Columns]:
    response = read_columns("y", y, name_y, "dep_var")
    if response.values.shape[1] != 1:
        raise ValueError(f"y must be one column, not {response.values.shape[1]}.")
    n = len(response.values)
    if x is None:
        return response, Columns(np.empty((n, 0)), [])
    regressors = read_columns("x", x, name_x, "var_{}")
    if len(regressors.values) != n:
        raise ValueError(f"y has {n} rows and x has {len(regressors.values)}.")
    alignment.check_together(response.labels, regressors.labels)
    return response, regressors


def build_regression(
    y: Columns,
    x: Columns,
    reader: WeightsReader,
    weights: tuple[Weights, ...],
    terms: Terms,
    panel: PanelRows | None = None,
) -> Regression:
    """Add the constant and the SLX terms, by default with the first of ``weights``."""
    constant, slx_lags = options.flag("constant", terms.constant), terms.slx_lags
    options.count("slx_lags", slx_lags)
    slx = next(iter(weights), None)
    if terms.w_slx is not None:
        slx = reader.single("w_slx", terms.w_slx)
    n = len(y.values)
    order: Array | slice = slice(None)
    layout = Layout(n)
    dummies: dict[str, Array] = {}
    if panel is None:
        labels = x.labels if y.labels is None else y.labels
        reader.check_rows(labels, np.hstack([y.values, x.values]))
    else:
        order, (layout, dummies) = panel.order, _panel_terms(panel, weights)
    values = x.values[order]
    varies = np.ptp(values, axis=0) > 0 if n else np.ones(values.shape[1], dtype=bool)
    lagged = column_mask("slx_vars", terms.slx_vars, x.names) & varies
    if isinstance(layout, Panel):  # a national series is its own lag
        lagged &= np.ptp(values.reshape(layout.length, layout.units, -1), axis=1).any(0)

    # As in spreg, a constant in x gives way to the intercept, and that to effects.
    absorbs = isinstance(layout, Panel) and (layout.unit_effects or layout.time_effects)
    has_level = constant or absorbs
    keep = np.flatnonzero(varies | (not has_level) | (values[:1] == 0).all(axis=0))
    constant = constant and not absorbs
    columns = [np.ones(n)] * constant + [values[:, j] for j in keep]
    names = ["CONSTANT"] * constant + [x.names[j] for j in keep]
    chains = {at: [at] for at, j in enumerate(keep, constant) if varies[j]}
    if slx_lags and not (slx and lagged.any()):
        raise ValueError("slx_lags needs a regressor to lag, and weights: give w_slx.")
    for power in range(1, slx_lags + 1):
        for at, j in enumerate(keep, constant):
            if slx and lagged[j]:
                columns.append(
                    by_period(slx.__matmul__, columns[chains[at][-1]], slx.n)
                )
                names.append(f"W{power if power > 1 else ''}_{x.names[j]}")
                chains[at].append(len(columns) - 1)
    if dummies and not has_level:
        dummies = {"CONSTANT": np.ones(n), **dummies}
    columns, names = [*columns, *dummies.values()], [*names, *dummies]
    stacked = np.column_stack(columns) if columns else np.empty((n, 0))
    if panel and dummies:  # name the regressor that they absorb, and not the last dummy
        own = stacked[:, constant : -len(dummies)]
        without_effects(panel.layout, y.values[order, 0], own, names[constant:])
    own_y, own_x = without_effects(layout, y.values[order, 0], stacked, names)
    sources: list[int | None] = [None] * len(names)
    sources[constant : constant + len(keep)] = keep.tolist()
    return Regression(
        user_y=y.values[:, 0],
        user_x=stacked if panel is None else stacked[np.argsort(panel.order)],
        y=own_y,
        design=checked_design(own_y, own_x, names, len(weights), layout.size),
        layout=layout,
        name_y=y.names[0],
        name_x=names,
        chains=chains,
        sources=sources,
        width=len(x.names),
        slx=slx if slx_lags else None,
        slx_lags=slx_lags,
        panel=panel,
    )


def _panel_terms(
    panel: PanelRows, weights: tuple[Weights, ...]
) -> tuple[Panel, dict[str, Array]]:
    """The layout, and the period dummies if time effects cannot be transformed away."""
    layout = panel.layout
    if not layout.time_effects or can_transform(weights):
        return layout, {}
    dummies = np.repeat(np.eye(layout.length), layout.units, axis=1)
    names = (f"time[{period}]" for period in panel.periods[1:])
    return replace(layout, time_effects=False), dict(
        zip(names, dummies[1:], strict=True)
    )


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
