"""Predictors of y (Goulard, Laurent and Thomas-Agnan 2017), with no dense matrix.

On the fit's own map, new rows take the place of their cells, and all other cells keep
the sample's regressors. With other weights, x describes a whole new cross-section.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._exceptions import SpregBootWarning, warn
from .._fitted.data import Data
from .._fitted.record import Fitted, ModelWeights
from .._inputs.alignment import Units
from .._inputs.frames import listed
from .._inputs.labels import is_positional, match
from .._inputs.weights import WeightsReader, is_named
from .._models.filters import Operator
from .._models.layout import USUAL_EFFECTS, Layout
from .._types import Array
from .best import best_deviations
from .locating import index_of, is_of_units, locate
from .new_regressors import (
    is_sample,
    looks_moved,
    regressors,
    response,
    sources_of,
    with_regressors,
)
from .unknown_levels import lacks_level


class Request(NamedTuple):
    """The arguments of ``predict``, and the names that its caller can see."""

    x: Any
    w: Any
    kind: str
    y: Any
    unit: Any
    time: Any
    scope: dict[str, Any]


def _labels(data: Data, request: Request) -> pd.Index | None:
    """Those of the rows to predict, if anything that was given has them."""
    if request.x is None and data.source.labels is not None:
        return data.source.kept_index
    return index_of(request.x, request.unit, request.time)


def _lag_filter(fitted: Fitted, matrices: ModelWeights, kind: str) -> Operator:
    lag, rho = fitted.spec.lag(matrices), fitted.estimates.rho
    if kind != "trend" and not lag.stable(rho[None])[0]:
        raise ValueError("The fitted rho lies outside the stable region of w.")
    return lag.operators(rho)[0]


def _carry_forward(
    fitted: Fitted, trend: Array, X: Array, outcome: Callable[[int], Array]
) -> None:
    """Give each period of a (T, N) trend its lags in time of the ``outcome`` before."""
    count, w = len(fitted.spec.lags_in_time), fitted.spec.own_weights.in_time
    for t in range(1, len(trend) if count else 0):
        last = outcome(t - 1)
        lags = np.column_stack([last, w @ last] if w and count > 1 else [last])
        trend[t] += (lags - X[t, :, -count:]) @ fitted.estimates.beta[-count:]


def _check_later(fitted: Fitted, later: pd.Index, is_given: Array) -> None:
    """``is_given`` (periods, N) marks the cells of new periods that x has."""
    data = fitted.data
    if data.layout.effects not in USUAL_EFFECTS:
        raise ValueError(f"The fixed effects of {listed(later)} are unknown.")
    if not is_given.all() and not fitted.features.allow("periods apart"):
        raise ValueError(
            "A forecast needs complete regressors for every unit in each later period, "
            f"and x lacks some in {listed(later[~is_given.all(axis=1)])}."
        )
    if not is_given.all() and (len(fitted.estimates.rho) or fitted.spec.slx_lags):
        warn(
            f"In {listed(later[~is_given.all(axis=1)])} x lacks some units, whose "
            "regressors reach their neighbours. They keep those of the last period.",
            SpregBootWarning,
        )
    if fitted.estimates.time_effects is not None:
        assert data.panel is not None and data.panel.periods is not None
        if absorbed := (data.source.formula or {}).get("absorbed"):
            raise ValueError(
                f"The time effects of {listed(later)} are unknown, and cannot stay at "
                f"the last one, since the effects also stand for {listed(absorbed)}. "
                "For a forecast, fit without those terms or without time effects."
            )
        warn(
            f"The time effects of {listed(later)} are unknown, and stay at that of the "
            f"last period, {data.panel.periods[-1]}.",
            SpregBootWarning,
        )


def _given_response(data: Data, request: Request, cells: Array) -> Array:
    """The request's y in each of these cells."""
    y, labels = request.y, _labels(data, request)
    if (index := index_of(y)) is not None and data.placed and is_of_units(data, index):
        y = y.reindex(data.placed.units[cells]).to_numpy(float, na_value=np.nan)
        return np.where(cells < 0, np.nan, y.ravel())
    own = response(y, len(cells), labels)
    is_unmatched = index is not None and labels is None
    if is_unmatched and looks_moved(index, own[:, None], data.y[cells, None]):
        raise ValueError(
            "The rows of y look reordered, but the fit had no index to match them to. "
            "Put y in the fit's order."
        )
    return own


def _on_own_map(fitted: Fitted, request: Request) -> Array:
    data, matrices = fitted.data, fitted.spec.own_weights
    found = locate(fitted, request.x, request.unit, request.time, request.scope)
    on_map, is_whole = found.cells >= 0, ~np.isnan(found.values).any(axis=1)
    units, rows = data.layout.units, on_map & is_whole
    cells = found.cells[rows]
    y, X = data.y, data.x
    if (moved := found.moved) is not None and len(moved):
        X = with_regressors(data, X, moved.index, moved.to_numpy(), matrices.slx)
    known = len(y) // units
    # A new period starts as a copy of the last, with its dummies and its effects.
    periods = np.minimum(np.arange(known + len(found.later)), known - 1)
    source = (periods[:, None] * units + np.arange(units)).ravel()
    if len(found.later):
        is_given = np.isin(np.arange(len(y), len(source)), cells).reshape(-1, units)
        _check_later(fitted, found.later, is_given)
    X = with_regressors(
        data, X[source], found.cells[on_map], found.values[on_map], matrices.slx
    )
    effects = np.broadcast_to(fitted.estimates.cell_effects, len(y))
    trend = X @ fitted.estimates.beta + effects[source]
    if (spilled := fitted.estimates.spilled) and request.x is not None:
        trend[cells] += found.values[rows] @ spilled[0] - spilled[1][source[cells]]
    trend, A = trend.reshape(-1, units), _lag_filter(fitted, matrices, request.kind)
    given, fills = np.full(trend.size, np.nan), False
    given[: len(y)] = np.where(data.order < 0, np.nan, y)
    if request.y is not None:
        own = _given_response(data, request, found.cells)
        # Beside a guessed regressor, y would show the guess's error as its own.
        is_fitted = np.isin(found.cells, data.row_cells)
        is_used = on_map & (is_whole | (is_fitted & ~np.isnan(own)))
        given[found.cells[is_used]] = own[is_used]
        fills = bool(np.isnan(own[rows]).any())
    given, precisions = given.reshape(trend.shape), data.cell_precisions(len(trend))

    def best(periods: slice, *, fills: bool) -> Array:
        mean = A.solve(trend[periods].T.copy()).T
        rest = given[periods] - mean
        return mean + best_deviations(
            fitted, matrices, rest, precisions[periods], fills=fills
        )

    def outcome(t: int) -> Array:
        """A period's y as far as it is known, and otherwise its expectation."""
        if not (is_unknown := np.isnan(given[t])).any():
            return given[t]
        if is_unknown.all():
            return A.solve(trend[t][:, None].copy())[:, 0]
        return best(slice(t, t + 1), fills=True)[0]

    _carry_forward(fitted, trend, X.reshape(*trend.shape, -1), outcome)
    if request.kind == "best":
        result = best(slice(None), fills=fills)
    else:
        result = trend if request.kind == "trend" else A.solve(trend.T.copy()).T
    predicted = np.full(len(found.cells), np.nan)
    scope = None if request.x is None else request.scope
    is_lost = lacks_level(fitted, found, rows, scope)
    predicted[rows] = np.where(is_lost, np.nan, result.ravel()[cells])
    has_times = fitted.estimates.time_effects is not None
    is_off = is_whole & ~on_map
    if is_off.any() and has_times and fitted.features.allow("periods apart"):
        warn(
            f"{is_off.sum():,} rows of x lie in periods or units that the fit left "
            "out, and so have no effect and no prediction.",
            SpregBootWarning,
        )
    return predicted


def _by_name(names: list[str | None], w: dict[str, Any]) -> dict[str, Any]:
    """In the fit's order. Its matrices with no name take any other names."""
    # One matrix under two names has the first of them alone.
    known = [id(w[name]) for name in names if name in w]
    others = [name for name in w if name not in names and id(w[name]) not in known]
    is_unclear = None in names and len(others) != names.count(None)
    if is_unclear or not set(names) - {None} <= set(w):
        raise ValueError(
            f"w has the names {listed(map(repr, w))}, but the fit's matrices are "
            f"{listed(repr(name) if name else 'one with no name' for name in names)}. "
            "Give each under its name, or pass a list in that order."
        )
    return {own: w[own] for own in [name or others.pop(0) for name in names]}


def _read(fitted: Fitted, w: Any, reader: WeightsReader) -> ModelWeights:
    matrices, names = fitted.spec.own_weights, list(fitted.spec.weight_names)
    if is_named(w) and any(names):
        w = _by_name(names, {str(name): own for name, own in w.items()})
    given = reader.many("w", w)
    if len(given) != len(matrices.distinct):
        raise ValueError(
            f"w must have {len(matrices.distinct)} matrices, one for each distinct one "
            f"of the fit in the order lag, error, SLX, and not {len(given)}."
        )
    new: Any = dict(zip(matrices.distinct, given, strict=True))
    if any(old.is_standardized != own.is_standardized for old, own in new.items()):
        raise ValueError(
            "w is row-standardized where the fitted weights were not, or the reverse. "
            "The spatial parameters hold for one scale alone: transform w as they were."
        )
    return matrices.swapped(new)


def _is_own_map(fitted: Fitted, matrices: ModelWeights) -> bool:
    pairs = zip(matrices.distinct, fitted.spec.own_weights.distinct, strict=True)
    return all(one.resembles(own) for one, own in pairs)


def _are_own(fitted: Fitted, request: Request) -> bool:
    """Whether a fit that left rows out, or placed them, is given its own weights."""
    data, x = fitted.data, request.x
    is_whole = data.source.kept.all() and data.order.min() >= 0
    needs_weights = data.precisions is not None and request.kind == "best"
    if is_whole and not (data.placed or needs_weights):
        return False
    is_cut = data.source.is_cut and not data.source.placed
    if x is not None and len(x) != data.n and is_cut:
        values = regressors(data, x, request.scope, allow_nan=True)
        if not np.isnan(values).any():
            return False
    with suppress(ValueError):
        return _is_own_map(fitted, _read(fitted, request.w, fitted.reader()))
    return False


def _own_response(
    fitted: Fitted, labels: pd.Index | None, values: Array, matrices: ModelWeights
) -> Array | None:
    """The sample's y for rows that came with weights, if they are its units."""
    data, y = fitted.data, fitted.data.in_rows(fitted.data.y)
    if len(values) != data.n:
        return None
    is_labelled = labels is not None and not is_positional(labels)
    if labels is not None and data.source.labels is not None:
        found = match(data.source.kept_index, labels)
        if found.is_permuted or (found.is_whole and is_labelled):
            return y[found.places]
    used = list(sources_of(data).values())
    if np.allclose(values[:, used], regressors(data, None)[:, used]):
        return y
    is_own_map = _is_own_map(fitted, matrices)
    return y if is_own_map and not (is_labelled and data.source.labels) else None


def _on_new_map(fitted: Fitted, request: Request) -> Array:
    if (data := fitted.data).panel:
        raise ValueError(
            "A panel predicts its own units alone, with its own weights: the effects "
            "of other units are unknown. Leave w out."
        )
    if data.placed and request.w is not None:
        raise ValueError(
            "This model's rows were placed by unit=, so it predicts on its own weights "
            "alone. For others, fit ML_SARAR to a frame that is indexed by the units."
        )
    labels, matrices = _labels(data, request), fitted.spec.own_weights
    # Without weights, an unknown regressor reaches no other row.
    allow_nan = not data.source.kept.all() and not matrices.distinct
    values = regressors(data, request.x, request.scope, allow_nan=allow_nan)
    n, k = len(values), len(data.names)
    if labels is None and data.source.labels and is_sample(data, request.x):
        labels = data.source.kept_index
    if request.w is not None:
        frame = request.x if isinstance(request.x, pd.DataFrame) else None
        reader = WeightsReader(Layout(n), Units(labels, values, frame=frame))
        matrices = _read(fitted, request.w, reader)
    X = with_regressors(data, np.ones((n, k)), slice(None), values, matrices.slx)
    X[np.isnan(values).any(axis=1)] = np.nan
    result = X @ fitted.estimates.beta[:, None]
    if (spilled := fitted.estimates.spilled) and request.x is not None:
        result += values @ spilled[0][:, None]
    elif spilled:
        result += data.in_rows(spilled[1])[:, None]
    A = _lag_filter(fitted, matrices, request.kind)
    result = (result if request.kind == "trend" else A.solve(result))[:, 0]
    if request.kind != "best":
        return result
    if data.precisions is not None and matrices.filters:
        raise ValueError(
            "kind='best' on other weights is not built for a fit with case weights, "
            "since those of new units are unknown. Use kind='reduced', or fit all "
            "units by ML_SARAR with missing='unobserved' and predict from that."
        )
    y = request.y
    if y is None:
        y = _own_response(fitted, labels, values, matrices)
    if y is None:
        raise ValueError(
            "kind='best' needs y for these rows, with NaN where it is unknown."
        )
    deviations = response(y, n, labels)[None] - result
    fills = bool(np.isnan(deviations).any())
    return (
        result
        + best_deviations(fitted, matrices, deviations, np.ones((1, n)), fills=fills)[0]
    )


def _check_scale(name_y: str, request: Request) -> None:
    """Refuse a y that is the column from which the formula makes its left side."""
    if (
        request.y is None
        or not isinstance(request.x, pd.DataFrame)
        or name_y in request.x
    ):
        return
    given = response(request.y, len(request.y), None)
    known = given[np.isfinite(given)]
    for name in set(re.findall(r"\w+", name_y)).intersection(request.x.columns):
        own = pd.to_numeric(request.x[name], errors="coerce").to_numpy(
            float, na_value=np.nan
        )
        if len(np.unique(known)) > 2 and np.isin(known, own).all():
            raise ValueError(
                f"y has the values of {name}, but the model is of {name_y}. Pass y on "
                "that scale, which the predictions have too."
            )


def predict(fitted: Fitted, request: Request) -> Any:
    data = fitted.data
    if data.source.is_by_position and data.layout.unit_effects:
        means = data.y.reshape(-1, data.layout.units).mean(axis=0)
        if np.abs(means).max() <= 1e-6 * data.y.std():
            raise ValueError(
                "spreg kept this panel without its units' means, so the level of y is "
                "unknown. To predict, fit ML_SARAR to the data, with unit= and time=."
            )
    if request.y is not None and request.kind != "best":
        raise ValueError(
            f"y is used by kind='best' alone, and not by {request.kind!r}."
        )
    if (request.unit is not None or request.time is not None) and (
        request.x is None or not (data.panel or (data.placed and request.time is None))
    ):
        raise ValueError("unit and time label the rows of x, and only for a panel.")
    if data.source.formula is not None:
        _check_scale(data.name_y, request)
    is_new = request.w is not None and not _are_own(fitted, request)
    if request.x is not None and not (data.panel or fitted.spec.own_weights.distinct):
        # Without weights, any rows can be predicted on their own.
        is_whole = request.kind == "best" and len(request.x) == len(data.source.kept)
        is_new |= len(request.x) != data.n and not is_whole
    found = (_on_new_map if is_new else _on_own_map)(fitted, request)
    labels = index_of(request.x)
    return found if labels is None else pd.Series(found, labels, name=data.name_y)
