"""From a regression with absorbed effects, or several rows in a cell, to its tests."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._exceptions import UnsupportedModelError
from .._linalg.basis import Design, generic
from .._linalg.weights import Weights
from .._models.absorbed import Absorbed
from .._models.layout import Layout
from .._types import Array
from .area_effects import area_effects
from .data import Data
from .problem import Problem, weight_names
from .record import Fitted


def cell_regression(layout: Absorbed) -> tuple[Array, Design, list[int]]:
    """The cells' y and design, and which regressors vary among them by themselves."""
    within = layout.source.within
    cells = layout.centre(layout.source.collapse.T @ within)
    x, y = cells[:, :-1], cells[:, -1].copy()
    lengths = np.linalg.norm(within[:, :-1], axis=0)
    kept = np.flatnonzero(np.linalg.norm(x, axis=0) > 1e-7 * lengths)
    if len(kept):
        kept = kept[Design(x[:, :0]).new_directions(x[:, kept])[0]]
    return y, Design(x[:, kept]), kept.tolist()


def leaves_residuals(layout: Absorbed, y: Array, design: Design) -> bool:
    """Whether the cells' regression has enough of them to show any dependence."""
    least = 1e-7 * np.linalg.norm(layout.source.residuals)
    is_left = np.linalg.norm(design.residuals(y)) > least
    return bool(is_left and layout.size >= design.k + 2)


def problem_of_cells(
    fitted: Fitted, lags: tuple[Weights, ...], errors: tuple[Weights, ...]
) -> Problem:
    """As ``problem_from``, for intervals, which the cells need not identify."""
    assert isinstance(layout := fitted.data.layout, Absorbed)
    y, design, kept = cell_regression(layout)
    lags, errors = (tuple(map(layout.scaled, own)) for own in (lags, errors))
    laggable = fitted.data.laggable[kept]
    return Problem(y, design, layout, laggable, lags, errors, features=fitted.features)


def cell_problem(fitted: Fitted, w: Any, w_error: Any) -> tuple[Fitted, Problem]:
    """The same in place of ``read_problem``."""
    reader = fitted.reader()
    lags, errors = reader.pair([] if w is None else w, w_error)
    names = weight_names(reader, lags, errors, w_error)
    problem = replace(problem_of_cells(fitted, lags, errors), weight_names=names)
    return fitted.read_by(reader), problem


def of_cells(fitted: Fitted) -> Fitted:
    """The model as the tests see it, without regressors that vary only within cells."""
    if not isinstance(layout := fitted.data.layout, Absorbed):
        return fitted
    y, design, kept = cell_regression(layout)
    if not leaves_residuals(layout, y, design):
        cause = "The effects" if layout.size < 2 else "The effects and the regressors"
        cell = "unit" if layout.length == 1 else "unit in every period"
        way_out = "Fit coarser effects"
        if layout.length == 1 and layout.has_several_rows:
            way_out += ", or give time= if the rows have dates"
        raise ValueError(
            f"{cause} fit the mean of every {cell} exactly, so nothing is left to test "
            f"for spatial dependence. {way_out}. The model still has intervals, from "
            "bootstrap."
        )
    estimates = replace(fitted.estimates, beta=fitted.estimates.beta[kept])
    return replace(fitted, data=fitted.data.with_columns(kept), estimates=estimates)


def _check_links(layout: Absorbed, weights: tuple[Weights, ...]) -> None:
    """Refuse weights whose lag only rescales each residual, as within whole groups."""
    e = layout.centre(generic(layout.rows, 2))
    for w in weights:
        lag = layout.centre(w @ e)
        if np.abs(lag[:, 0] * e[:, 1] - lag[:, 1] * e[:, 0]).max() <= 1e-9 * w.norm:
            raise ValueError(
                "The effects absorb the weights: each unit's neighbours are the rest "
                "of its level, whose sum the effects remove. So nothing is left to "
                "test. Use weights that tell near units from far ones, or drop those "
                "effects."
            )


def _between_clusters(layout: Layout, areas: Array) -> Layout:
    """An area's effect ties its units' residuals, so it must lie in one cluster."""
    assert layout.clusters is not None
    seen = layout.paths(layout.constant) > 0
    pairs = areas[seen] * layout.groups + layout.clusters[seen.nonzero()[0]]
    if len(np.unique(pairs)) == len(np.unique(areas[seen])):
        return layout
    if np.bincount(layout.clusters)[1:].max() == 1 and layout.groups > layout.units / 2:
        return replace(layout.unclustered, areas=areas)  # every test allows for units
    raise UnsupportedModelError(
        "diagnostics with cluster= is not built for clusters that cut across the areas "
        "whose effects the model has. Use the areas as clusters, or larger groups of "
        "them, or leave cluster out."
    )


def with_effects(data: Data, problem: Problem) -> Problem:
    """With what the scores must know of absorbed effects, and of those of areas."""
    layout = problem.layout
    if isinstance(layout, Absorbed):
        _check_links(layout, problem.weights)
        y, design, _ = cell_regression(layout)
        layout = layout.fitted_to(design, y, np.column_stack([data.x, data.y]))
        problem = replace(problem, y=y, design=design, layout=layout)
    elif not problem.is_linear:
        return problem
    if not (every := area_effects(data, problem)):
        return problem
    if layout.clusters is not None:
        first, *_ = (_between_clusters(layout, areas) for areas in every)
        return replace(problem, layout=first)
    return replace(problem, layout=replace(layout, areas=every[0]))
