"""Read the data and weights of a model that is yet to be fitted."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import compress, product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .. import _memory
from .._fitted.data import Data
from .._fitted.lagged_variables import lagged_by_hand
from .._fitted.outcome_lags import lags_of_outcome
from .._fitted.record import ModelWeights, Spec
from .._inputs import options
from .._inputs.areas import area_dummies, areas_in_words, is_default
from .._inputs.arrays import (
    Columns,
    check_names,
    checked_design,
    column_mask,
    varying,
)
from .._inputs.own_lags import in_words
from .._inputs.panel import (
    PanelRows,
    check_left,
    needs_dummies,
    period_dummies,
    without_effects,
    without_time_effects,
)
from .._inputs.sample import Sample
from .._inputs.weights import WeightsReader
from .._linalg.basis import independent
from .._linalg.threads import blas_for
from .._linalg.weights import Weights
from .._models.cells import under_weights
from .._models.factored import Factored
from .._models.families import DEFAULT_FAMILY
from .._models.layout import by_period
from .._models.structure import Structure
from .._types import Array
from .spill import Lost, blaming_holes, lost_dummies, without_dummies


class Terms(NamedTuple):
    """The estimators' arguments that shape the regressors."""

    constant: bool = True
    slx_lags: int = 0
    slx_vars: Any = "all"
    w_slx: Any = None


class Regression(NamedTuple):
    """A model that is ready to be fitted. ``y`` is in the layout's own rows."""

    data: Data
    spec: Spec
    structure: Structure
    y: Array
    notes: list[str]  # on what was made of the regressors
    remarks: Sequence[str]  # those of the notes that any table of it needs
    lost: Lost | None = None

    @property
    def names(self) -> list[str]:
        return [*self.data.names, *self.spec.names]

    @property
    def weights(self) -> ModelWeights:
        return self.spec.own_weights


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

    @property
    def lagged(self) -> set[str]:
        return {self.names[place] for place, own in self.chains.items() if own[1:]}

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
    spec: Spec,
    terms: Terms,
    lags_in_time: dict[str, Array] | None = None,
) -> Regression:
    """Add the constant and the SLX terms, by default with the model's first weights.

    A dynamic panel's ``lags_in_time`` are its last columns, and its time effects are
    never dummies.
    """
    given = spec.own_weights
    weights = given.lags + given.errors + tuple(filter(None, [given.components]))
    x, panel, notes = sample.x, sample.panel, [*sample.x.remarks, *sample.x.notes]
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
        lagged, more = lagged & ~areas, areas_in_words(areas, "slx_vars")
        if more and not np.ptp(cells[:, 1:][:, lagged], axis=0).any():
            raise ValueError(f"slx_lags has no regressor to lag. {more[0]}")
        notes += more
        if slx.islands:  # whose dummy has a lag of zero
            lagged &= [by_period(slx.__matmul__, v, slx.n).any() for v in cells.T[1:]]
        if not (constant or has_effects) and slx.row_sum is not None:
            lagged &= ~_reference_level(cells[:, 1:], lagged)
    if slx_lags:
        table.add_lags(slx, lagged, slx_lags)
    if panel and has_dummies:
        _add_dummies(table, panel, has_level=constant or has_effects)
    for name, column in (lags_in_time or {}).items():
        table.add(name, column)

    check_names(table.names)
    layout = under_weights(layout, *given[:2], (slx,) * slx_lags if slx else ())
    cells_x = np.column_stack([cells[:, :0], *table.columns])
    # Views of the cells would hold a second design in memory during its checks.
    cells_y = cells[:, 0].copy()
    del cells, table.columns[:]
    with blas_for(layout.units):  # holes need factors of unit-by-unit matrices
        check_left(layout, len(table.names) + len(weights))
        with blaming_holes(layout, cells_x, table.names):
            named = pd.DataFrame(cells_x, columns=table.names, copy=False)
            lost = lost_dummies(sample, layout, named, table.lagged)
        if lost:
            rest = build_regression(without_dummies(sample, *lost), reader, spec, terms)
            return rest._replace(lost=lost[1])
        with blaming_holes(layout, cells_x, table.names):
            y, own_x = without_effects(layout, cells_y, cells_x, table.names)
    chains = list(table.chains.values())
    is_wx = np.isin(range(len(table.names)), [j for own in chains for j in own[1:]])
    is_regressor = np.isin(range(len(table.names)), list(table.chains))
    sources = zip(table.names, table.sources, strict=True)
    data = Data(
        name_y=sample.y.names[0],
        y=cells_y,
        x=cells_x,
        names=table.names,
        layout=layout,
        cells=sample.order,
        precisions=sample.precisions,
        panel=panel and panel.plain(),
        origin=sample.origin(
            {name: j for name, j in sources if j is not None}, is_moved=reader.has_moved
        ),
        cuts=reader.cuts,
        laggable=is_regressor & varying(cells_x, layout),
        is_wx=is_wx,
        intercepts=list(compress(table.names, ~is_regressor & ~is_wx)),
        chains=chains,
        derivatives=x.derivatives,
        variables=x.variables,
    )
    if of_y := lags_of_outcome(data, {}, [data.y], (slx, *weights) if slx else ()):
        raise ValueError(
            f"Column {of_y[0]!r} is a spatial lag of y, which no regressor "
            "may be: its slope is biased, and so are the others. Leave it out and give "
            "those weights as w, which adds that lag."
        )
    every = (slx, *weights, *x.lagged_by) if slx else ()
    by_hand = lagged_by_hand(data, every, x.timings or {})
    own_lags = [one for own in by_hand.values() for one in own]
    slx = slx if slx_lags else next(iter(by_hand), None)
    data = replace(data, own_lags=own_lags if set(by_hand) <= {slx} else None)
    with blaming_holes(layout, cells_x, table.names):
        design = checked_design(y, own_x, table.names, len(weights), layout.size, is_wx)
    lags, errors = (tuple(map(layout.scaled, own)) for own in given[:2])
    family = spec.family or DEFAULT_FAMILY
    structure = Structure(design, layout, family, lags, errors, spec.process)
    given = given._replace(slx=slx)
    spec = replace(
        spec,
        family=family if structure.size else None,
        names=_parameter_names(structure, data.name_y, reader.names),
        weights=given,
        weight_names=[reader.names.get(w) for w in given.distinct],
        slx_lags=slx_lags,
    )
    notes += in_words(own_lags, table.names, x.derivatives)
    return Regression(data, spec, structure, y, notes, x.remarks)


def _reference_level(x: Array, chosen: Array) -> Array:
    """Marks the first of any chosen dummies that sum to one, as their lags then do."""
    places = np.flatnonzero(
        chosen & np.isin(x, (0, 1)).all(axis=0) & (x.min(axis=0) == 0)
    )
    shares = np.linalg.lstsq(x[:, places], np.ones(len(x)))[0]
    is_whole = np.allclose(x[:, places] @ shares, 1)
    return np.isin(range(len(chosen)), places[shares > 0.5][:is_whole])


def _parameter_names(
    structure: Structure, name_y: str, names: dict[Weights, str]
) -> list[str]:
    def labelled(name: str, weights: tuple[Weights, ...]) -> list[str]:
        """By the names of these weights, or by number."""
        if set(weights) <= set(names) and len(set(weights)) == len(weights):
            return [f"{name}[{names[w]}]" for w in weights]
        if len(weights) == 1:
            return [name]
        return [f"{name}_{j + 1}" for j in range(len(weights))]

    has_mu = isinstance(structure.error, Factored) and structure.error.has_mu
    errors = labelled("lambda", structure.error.plain.weights[: structure.q - has_mu])
    return (
        labelled(f"W_{name_y}", structure.lag.plain.weights) + errors + ["mu"] * has_mu
    )


def check_fit(model: Regression, more_links: float = 0) -> None:
    """Refuse a fit that memory cannot hold, or whose coefficients share a name."""
    (n, k), own = model.structure.design.x.shape, model.weights
    weights = [*own.lags, *own.errors, *filter(None, [own.components, own.in_time])]
    values = 6 * n * (k + 6) * (1 + len(weights))
    if any(w.is_dense for w in weights):
        values += model.structure.units**2 * (6 + 3 * len(weights))
    else:
        values += 40 * sum(w.sparse.nnz for w in set(weights)) + 8 * more_links
    _memory.require(8 * values, "Use sparser weights, or spreg's GM estimators.")
    check_names(model.names)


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
