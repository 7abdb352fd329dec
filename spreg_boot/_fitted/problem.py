"""The null model and the largest model, as one immutable description."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse.csgraph import reverse_cuthill_mckee

from .._inputs import options
from .._inputs.areas import area_dummies, is_default
from .._inputs.arrays import checked_design, column_mask, read_columns
from .._inputs.panel import (
    DUMMIES_NOTE,
    needs_dummies,
    period_dummies,
    without_effects,
    without_time_effects,
)
from .._inputs.weights import WeightsReader, is_named
from .._lazy import lazy
from .._linalg import sizes
from .._linalg.basis import Design
from .._linalg.weights import Weights, union_pattern
from .._models.families import DEFAULT_FAMILY, FAMILIES, FAMILY_NAMES
from .._models.glm import Glm
from .._models.gm import Recipe
from .._models.instrumental import Instrumental, Simultaneous
from .._models.layout import Layout
from .._models.structure import Structure
from .._types import Array
from .data import Data
from .methods import Gmm, Nonlinear
from .record import Check, Fitted
from .support import Features


@dataclass(frozen=True, eq=False)
class Problem:
    """The null holds the first ``p`` lag weights and the first ``q`` error weights.

    It is a ``Fitted`` made ready for the algebra: rows are the layout's own, and
    weights act on those.
    """

    y: Array
    design: Design
    layout: Layout
    laggable: Array
    lag_weights: tuple[Weights, ...]
    error_weights: tuple[Weights, ...]
    p: int = 0
    q: int = 0
    family: str = DEFAULT_FAMILY
    endogenous: Array | None = None  # regressors other than the spatial lag
    instruments: Array | None = None
    recipe: Recipe = Recipe()
    process: str | None = None  # of the null's errors, which then have no other weights
    glm: Glm | None = None  # the model whose working regression this is
    position: Array | None = None  # the user's row of each unit, if reordered
    # What the user calls the lag and the error weights: a dict's keys, or their places.
    # One matrix with no name needs neither.
    weight_names: tuple[tuple[str, ...], tuple[str, ...]] = ((), ())
    # The laggable columns that are fixed effects, which only spreg's WX tests lag.
    areas: Array | None = None
    wx_weights: tuple[Weights, ...] = ()  # that make WX, if not all of the lag weights
    features: Features = Features()  # of the fit

    @property
    def second_stage(self) -> Design:
        """The design, with the fitted values of any endogenous regressors."""
        if self.endogenous is None:
            return self.design
        basis = self.instrumental.instruments.values
        return Design(np.hstack([self.design.x, basis @ (basis.T @ self.endogenous)]))

    @property
    def may_spill(self) -> Array:
        """The columns whose lags would be spillovers."""
        return self.laggable if self.areas is None else self.laggable & ~self.areas

    @property
    def units(self) -> int:
        return self.layout.units

    @property
    def is_linear(self) -> bool:
        """Whether the null has no spatial parameter."""
        return self.p + self.q == 0

    @property
    def weights(self) -> tuple[Weights, ...]:
        return tuple(dict.fromkeys(self.lag_weights + self.error_weights))

    @property
    def dense_size(self) -> int:
        """As for its null, whose generators alone may be dense."""
        return self.null.dense_size

    @lazy
    def null(self) -> Structure:
        lags, errors = self.lag_weights[: self.p], self.error_weights[: self.q]
        return Structure(
            self.design, self.layout, self.family, lags, errors, self.process
        )

    @lazy
    def instrumental(self) -> Instrumental:
        """The null as spreg's GM estimators see it."""
        excluded = None
        if self.instruments is not None:
            excluded = self.design.new_directions(self.instruments)[1]
        return Instrumental(self.null, excluded, self.recipe)

    @property
    def data(self) -> Simultaneous:
        """y and the other endogenous variables, as a block of one sample."""
        Y = np.empty((len(self.y), 0)) if self.endogenous is None else self.endogenous
        return Simultaneous(self.y[:, None], Y.T[:, :, None])

    def check_resampling(self, kind: str | None) -> None:
        if kind in ("iid", "normal") and self.layout.needs_signs:
            raise ValueError(
                f"resampling={kind!r} draws each cell apart, and so cannot repeat the "
                "fit of effects that vary within cells. Valid here: 'rademacher', "
                "'mammen'."
            )
        if kind == "normal" and self.endogenous is not None:
            raise ValueError(
                "resampling='normal' would lose the correlation that makes a regressor "
                "endogenous. Valid here: 'iid', 'rademacher', 'mammen'."
            )

    def reordered(self) -> "Problem":
        """The same problem, with a large map's neighbours close together in memory."""
        small = self.units < sizes.MATRIX_UNITS or self.design.k > sizes.WIDE_COLUMNS
        if small or not self.weights or any(w.is_dense for w in self.weights):
            return self
        order = reverse_cuthill_mckee(union_pattern(self.weights), symmetric_mode=True)
        layout = self.layout.reordered(order)
        moved = {w: layout.scaled(w.plain.permuted(order)) for w in self.weights}
        placed = replace(self, position=order, layout=layout)
        endogenous, instruments = (
            None if table is None else placed.arrange(table)
            for table in (self.endogenous, self.instruments)
        )
        return replace(
            placed,
            y=placed.arrange(self.y),
            design=Design(placed.arrange(self.design.x)),
            lag_weights=tuple(moved[w] for w in self.lag_weights),
            error_weights=tuple(moved[w] for w in self.error_weights),
            wx_weights=tuple(moved[w] for w in self.wx_weights),
            endogenous=endogenous,
            instruments=instruments,
        )

    def with_areas(self, data: Data, wx_vars: Any) -> "Problem":
        """With the model's dummies of areas marked, unless the user chose the lags."""
        if not is_default(wx_vars):
            return self
        areas = area_dummies(data.x, data.cells, self.laggable, self.lag_weights)
        return replace(self, areas=areas)

    def arrange(self, rows: Array) -> Array:
        """Put rows from the user's order of units into this problem's."""
        if self.position is None:
            return rows
        return self.layout.with_units_in(self.position, rows)


def _check_weights(
    fitted: Fitted, lags: tuple[Weights, ...], errors: tuple[Weights, ...], name: str
) -> None:
    sides = ("w", name), ("lag", "error"), (lags, errors), fitted.spec.checks
    for argument, kind, given, checks in zip(*sides, strict=True):
        if len(given) < len(checks) or not all(
            check(weights) for check, weights in zip(checks, given, strict=False)
        ):
            raise ValueError(
                f"{argument} does not begin with the {kind} weights that the "
                f"{fitted.name} model was fitted with. Pass those {len(checks)}, with "
                "the same transform and row order: first in a list, or anywhere in a "
                "dict."
            )


def _own_first(
    given: tuple[Weights, ...], checks: tuple[Check, ...]
) -> tuple[Weights, ...]:
    """A dict's weights with the fit's in front, since its order says nothing."""
    own, others = [], list(given)
    for check in checks:
        if (found := next(filter(check, others), None)) is not None:
            own.append(found)
            others.remove(found)
    return (*own, *others)


def chosen_lags(data: Data, wx_vars: Any) -> Array:
    """The columns that ``wx_vars`` chooses: by their names or terms, or by flags."""
    if wx_vars is None:
        return data.laggable
    k = len(data.laggable)
    own = np.flatnonzero(~data.is_wx & (np.ptp(data.x, axis=0) > 0))
    chosen = np.zeros(k, dtype=bool)
    names = [data.names[j] for j in own]

    def columns_of(item: Any) -> list[Any]:
        if not isinstance(item, str) or item in names:
            return [item]
        return [name for name in names if name.startswith(f"{item}[")] or [item]

    if not is_default(wx_vars):
        is_one = isinstance(wx_vars, str) or not np.iterable(wx_vars)
        items = [wx_vars] if is_one else wx_vars
        wx_vars = [column for item in items for column in columns_of(item)]
    chosen[own] = column_mask("wx_vars", wx_vars, names)
    return chosen & data.laggable


def suited_to(fitted: Fitted, weights: tuple[Weights, ...]) -> Fitted:
    """The model, with period dummies if its time effects cannot pass these weights."""
    data, own = fitted.data, fitted.estimates
    if fitted.spec.lags_in_time or not needs_dummies(data.layout, weights):
        return fitted
    levels = own.time_effects
    assert data.panel is not None and levels is not None
    has_level = data.layout.unit_effects
    added = {} if has_level else {"CONSTANT": np.ones(len(data.y))}
    added |= period_dummies(data.layout.units, data.panel.periods)
    none = np.zeros(len(added), dtype=bool)
    data = replace(
        data,
        x=np.column_stack([data.x, *added.values()]),
        names=[*data.names, *added],
        layout=without_time_effects(data.layout),
        laggable=np.append(data.laggable, none),
        is_wx=np.append(data.is_wx, none),
        intercepts=(*data.intercepts, *added),
    )
    beta = np.r_[own.beta, levels[: not has_level], levels[1:] - levels[0]]
    return replace(
        fitted,
        data=data,
        method=replace(fitted.method, departure=DUMMIES_NOTE),
        estimates=replace(own, beta=beta),
        notes=(*fitted.notes, DUMMIES_NOTE),
    )


def problem_from(
    fitted: Fitted,
    lags: tuple[Weights, ...],
    errors: tuple[Weights, ...],
    *,
    family: str | None = None,
    wx_vars: Any = None,
    q: Any = None,
) -> Problem:
    """Prepare the model's data, for weights that begin with its own."""
    data, method, own = fitted.data, fitted.method, fitted.estimates
    y, x = without_effects(data.layout, data.y, data.x, data.names)
    gmm = method if isinstance(method, Gmm) else Gmm()
    external = None if q is None else read_columns("q", q, None, "q_{}").values
    if external is not None and (gmm.endogenous is None or len(external) != len(y)):
        raise ValueError(
            "q is for the external instruments of a model with endogenous regressors, "
            f"with one row for each of its {len(y)} observations."
        )
    instruments = None
    if gmm.instruments:
        instruments = gmm.instruments(next(iter(lags + errors), None), external)
    parameters = len(own.theta) + len(own.gamma)
    return Problem(
        y=y,
        design=checked_design(y, x, data.names, parameters, data.layout.size),
        layout=data.layout,
        laggable=chosen_lags(data, wx_vars),
        lag_weights=tuple(map(data.layout.scaled, lags)),
        error_weights=tuple(map(data.layout.scaled, errors)),
        p=len(own.rho),
        q=len(own.lam),
        family=fitted.spec.family or family or DEFAULT_FAMILY,
        process=fitted.spec.process,
        glm=method.glm if isinstance(method, Nonlinear) else None,
        endogenous=gmm.endogenous,
        instruments=instruments,
        features=fitted.features,
    )


def own_problem(fitted: Fitted, q: Any = None) -> Problem:
    """That of our own fit, on the weights that it holds."""
    return problem_from(fitted, *fitted.spec.own_weights[:2], q=q)


def weight_names(
    reader: WeightsReader,
    lags: tuple[Weights, ...],
    errors: tuple[Weights, ...],
    w_error: Any,
    error_names: dict[Weights, str] | None = None,
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """As ``Problem`` has them. A matrix may have another name among the errors."""
    if max(len(set(lags)), len(set(errors))) == 1 and not reader.names:
        return (), ()

    def names(
        argument: str, own: tuple[Weights, ...], known: dict[Weights, str]
    ) -> tuple[str, ...]:
        return tuple(known.get(w, f"{argument}[{j}]") for j, w in enumerate(own))

    argument = "w" if w_error is None else "w_error"
    known = reader.names | (error_names or {})
    return names("w", lags, reader.names), names(argument, errors, known)


def read_problem(
    fitted: Fitted,
    w: Any,
    w_error: Any,
    family: str | None = None,
    *,
    is_filtered: bool = True,
    **choices: Any,
) -> tuple[Fitted, Problem]:
    """Check the weights against the fitted model, and prepare its data.

    The model comes back ``suited_to`` the weights, if it ``is_filtered`` by them.
    """
    options.choice("family", family, (None, *FAMILY_NAMES))
    if family and fitted.spec.family and FAMILIES[fitted.spec.family].family != family:
        raise ValueError(
            f"family={family!r} contradicts the fitted {fitted.name}, which brings its "
            "own. Leave family out."
        )
    if (
        family
        and not FAMILIES[family].is_linear
        and "plain instruments" in fitted.features
    ):
        raise ValueError("MESS has no estimator with endogenous regressors.")
    reader, (lag_checks, error_checks) = fitted.reader(), fitted.spec.checks
    lags, errors = reader.pair(w, w_error)
    error_names = None
    if is_named(w):
        lags = _own_first(lags, lag_checks)
    if is_named(named := w if w_error is None else w_error):
        error_names = dict(zip(errors, map(str, named), strict=True))
        errors = _own_first(errors, error_checks)
    if (
        fitted.spec.process
        and fitted.spec.weights
        and errors
        and error_checks[0](errors[0])
    ):
        # One matrix stands for all of a factored filter's, and no other can join it.
        given = lags + errors
        errors = tuple(
            next(filter(own.resembles, given), own)
            for own in fitted.spec.weights.errors
        )
    _check_weights(fitted, lags, errors, "w" if w_error is None else "w_error")
    if not lags + errors:
        raise ValueError("w and w_error are both empty, so there is nothing to test.")
    fitted = fitted.read_by(reader)
    if is_filtered:
        fitted = suited_to(fitted, lags + errors)
    problem = problem_from(fitted, lags, errors, family=family, **choices)
    names = weight_names(reader, lags, errors, w_error, error_names)
    return fitted, replace(problem, weight_names=names)


def wx_columns(
    problem: Problem, weights: tuple[Weights, ...], lagged: Array
) -> tuple[Array, list[int]]:
    """The WX columns, and which of them lie outside the span of X and of each other."""
    x = problem.design.x[:, lagged]
    columns = np.hstack([problem.layout.lagged(w, x) for w in weights])
    return columns, problem.design.new_directions(columns)[0]
