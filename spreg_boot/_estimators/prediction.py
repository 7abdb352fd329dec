"""Predictors of y (Goulard, Laurent and Thomas-Agnan 2017), with no dense matrix.

On the fit's own map, new rows take the place of their cells, and all other cells keep
the sample's regressors. With other weights, x describes a whole new cross-section.
"""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._exceptions import SpregBootWarning, warn
from .._inputs.alignment import Units
from .._inputs.frames import listed
from .._inputs.labels import is_positional, match
from .._inputs.weights import WeightsReader, is_named
from .._models.cells import stacked, unit_means
from .._models.families import make_filter
from .._models.filters import Operator
from .._models.layout import Layout
from .._types import Array
from .best_prediction import best_deviations
from .locating import locate
from .new_regressors import (
    fitted_labels,
    is_sample,
    regressors,
    response,
    with_regressors,
)
from .results import Matrices


class Request(NamedTuple):
    """The arguments of ``predict``, and the names that its caller can see."""

    x: Any
    w: Any
    kind: str
    y: Any
    unit: Any
    time: Any
    scope: dict[str, Any]

    @property
    def labels(self) -> pd.Index | None:
        return self.x.index if isinstance(self.x, pd.DataFrame | pd.Series) else None


def _lag_filter(model: Any, matrices: Matrices, kind: str) -> Operator:
    lag = make_filter(model._family, matrices.lags)
    if kind != "trend" and not lag.stable(model.rho[None])[0]:
        raise ValueError("The fitted rho lies outside the stable region of w.")
    return lag.operators(model.rho)[0]


def _precisions(model: Any, periods: int, units: int) -> Array:
    """Each cell's case weight, (T, N). One that has none gets its unit's mean."""
    table = np.ones((periods, units))
    if (own := model.case_weights) is not None:
        table *= unit_means(own, model._order, units)
        known = stacked(own, model._order).reshape(-1, units)
        np.copyto(table[: len(known)], known, where=~np.isnan(known))
    return table


def _check_later(model: Any, later: pd.Index, is_given: Array) -> None:
    """``is_given`` (periods, N) marks the cells of new periods that x has."""
    if not is_given.all() and model._lags_in_time:
        raise ValueError(
            "A forecast needs complete regressors for every unit in each later period, "
            f"and x lacks some in {listed(later[~is_given.all(axis=1)])}."
        )
    if not is_given.all() and (len(model.rho) or model.slx_lags):
        warn(
            f"In {listed(later[~is_given.all(axis=1)])} x lacks some units, whose "
            "regressors reach their neighbours. They keep those of the last period.",
            SpregBootWarning,
        )
    if model.time_effects is not None:
        if absorbed := (model._formula or {}).get("absorbed"):
            raise ValueError(
                f"The time effects of {listed(later)} are unknown, and cannot stay at "
                f"the last one, since the effects also stand for {listed(absorbed)}. "
                "For a forecast, fit without those terms or without time effects."
            )
        warn(
            f"The time effects of {listed(later)} are unknown, and stay at that of the "
            f"last period, {model.time_effects.index[-1]}.",
            SpregBootWarning,
        )


def _on_own_map(model: Any, request: Request) -> Array:
    found = locate(model, request.x, request.unit, request.time, request.scope)
    on_map, is_whole = found.cells >= 0, ~np.isnan(found.values).any(axis=1)
    matrices, units, rows = model._matrices(), model._frame.units, on_map & is_whole
    cells = found.cells[rows]
    y, X = model._cells()
    if (moved := found.moved) is not None and len(moved):
        X = with_regressors(model, X, moved.index, moved.to_numpy(), matrices.slx)
    known = len(y) // units
    # A new period starts as a copy of the last, with its dummies and its effects.
    periods = np.minimum(np.arange(known + len(found.later)), known - 1)
    source = (periods[:, None] * units + np.arange(units)).ravel()
    if len(found.later):
        is_given = np.isin(np.arange(len(y), len(source)), cells).reshape(-1, units)
        _check_later(model, found.later, is_given)
    X = with_regressors(
        model, X[source], found.cells[on_map], found.values[on_map], matrices.slx
    )
    beta = model.betas[: X.shape[1], 0]
    trend = X @ beta + (model._panel["removed"][source] if model._panel else 0)
    trend, A = trend.reshape(-1, units), _lag_filter(model, matrices, request.kind)
    given, fills = np.full(trend.size, np.nan), False
    given[: len(y)] = stacked(model.y[:, 0], model._order)
    if request.y is not None:
        own = response(request.y, len(found.cells), found.labels)
        is_used = on_map & (is_whole | ~np.isnan(own))
        given[found.cells[is_used]], fills = (
            own[is_used],
            bool(np.isnan(own[rows]).any()),
        )
    given, precisions = given.reshape(trend.shape), _precisions(model, *trend.shape)

    def best(periods: slice, *, fills: bool) -> Array:
        mean = A.solve(trend[periods].T.copy()).T
        rest = given[periods] - mean
        return mean + best_deviations(
            model, matrices, rest, precisions[periods], fills=fills
        )

    def outcome(t: int) -> Array:
        """A period's y as far as it is known, and otherwise its expectation."""
        if not (is_unknown := np.isnan(given[t])).any():
            return given[t]
        if is_unknown.all():
            return A.solve(trend[t][:, None].copy())[:, 0]
        return best(slice(t, t + 1), fills=True)[0]

    model._carry_forward(trend, X.reshape(*trend.shape, -1), outcome)
    if request.kind == "best":
        result = best(slice(None), fills=fills)
    else:
        result = trend if request.kind == "trend" else A.solve(trend.T.copy()).T
    predicted = np.full(len(found.cells), np.nan)
    predicted[rows] = result.ravel()[cells]
    return predicted


def _by_name(names: list[str | None], w: dict[str, Any]) -> dict[str, Any]:
    """In the fit's order. Any other names are those of its matrices that had none."""
    others = [name for name in w if name not in names]
    if not set(names) - {None} <= set(w) or len(others) != names.count(None):
        raise ValueError(
            f"w has the names {listed(map(repr, w))}, but the fit's matrices are "
            f"{listed(repr(name) if name else 'one with no name' for name in names)}. "
            "Give each under its name, or pass a list in that order."
        )
    return {own: w[own] for own in [name or others.pop(0) for name in names]}


def _read(model: Any, w: Any, reader: WeightsReader) -> Matrices:
    matrices = model._matrices()
    if is_named(w) and any(model._weight_names):
        w = _by_name(model._weight_names, {str(name): own for name, own in w.items()})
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
    lags, errors = (tuple(new[old] for old in own) for own in matrices[:2])
    return Matrices(lags, errors, new.get(matrices.components), new.get(matrices.slx))


def _are_own(model: Any, request: Request) -> bool:
    """Whether a fit that left rows out is given its own weights, for its own rows."""
    x = request.x
    if model._rows["kept"] is None and not model._holes:
        return False
    if x is not None and len(x) != model.n:
        values = regressors(model, x, request.scope, allow_nan=True)
        if not np.isnan(values).any():
            return False
    user = model._as_user_model()
    with suppress(ValueError):
        given = _read(model, request.w, WeightsReader(user.layout, user.units))
        pairs = zip(given.distinct, model._matrices().distinct, strict=True)
        return all(one.resembles(own) for one, own in pairs)
    return False


def _own_response(
    model: Any, labels: pd.Index | None, values: Array, matrices: Matrices
) -> Array | None:
    """The sample's y for rows that came with weights, if they are its units."""
    if len(values) != model.n:
        return None
    is_labelled = labels is not None and not is_positional(labels)
    if labels is not None and model._labels is not None:
        found = match(fitted_labels(model), labels)
        if found.is_permuted or (found.is_whole and is_labelled):
            return model.y[found.places]
    used = [source for source in model._sources if source is not None]
    if np.allclose(values[:, used], regressors(model, None)[:, used]):
        return model.y
    pairs = zip(matrices.distinct, model._matrices().distinct, strict=True)
    is_own_map = all(one.resembles(own) for one, own in pairs)
    return model.y if is_own_map and not (is_labelled and model._labels) else None


def _on_new_map(model: Any, request: Request) -> Array:
    if model._panel:
        raise ValueError(
            "A panel predicts its own units alone, with its own weights: the effects "
            "of other units are unknown."
        )
    labels, matrices = request.labels, model._matrices()
    # Without weights, an unknown regressor reaches no other row.
    allow_nan = model._rows["kept"] is not None and not matrices.distinct
    values = regressors(model, request.x, request.scope, allow_nan=allow_nan)
    n, k = len(values), model.x.shape[1]
    if (
        labels is None
        and model._labels is not None
        and (request.x is None or is_sample(model, request.x))
    ):
        labels = fitted_labels(model)
    if request.w is not None:
        matrices = _read(
            model, request.w, WeightsReader(Layout(n), Units(labels, values))
        )
    X = with_regressors(model, np.ones((n, k)), slice(None), values, matrices.slx)
    X[np.isnan(values).any(axis=1)] = np.nan
    result, A = X @ model.betas[:k], _lag_filter(model, matrices, request.kind)
    result = (result if request.kind == "trend" else A.solve(result))[:, 0]
    if request.kind != "best":
        return result
    if model.case_weights is not None and matrices._replace(slx=None).distinct:
        raise ValueError(
            "kind='best' on other weights is not built for a fit with case weights, "
            "since those of new units are unknown. Use kind='reduced', or fit all "
            "units with missing='unobserved' and predict from that."
        )
    y = request.y
    if y is None:
        y = _own_response(model, labels, values, matrices)
    if y is None:
        raise ValueError(
            "kind='best' needs y for these rows, with NaN where it is unknown."
        )
    deviations = response(y, n, labels)[None] - result
    fills = bool(np.isnan(deviations).any())
    return (
        result
        + best_deviations(model, matrices, deviations, np.ones((1, n)), fills=fills)[0]
    )


def predict(model: Any, request: Request) -> Any:
    if request.y is not None and request.kind != "best":
        raise ValueError(
            f"y is used by kind='best' alone, and not by {request.kind!r}."
        )
    if (request.unit is not None or request.time is not None) and (
        request.x is None or not model._panel
    ):
        raise ValueError("unit and time label the rows of x, and only for a panel.")
    is_new = request.w is not None and not _are_own(model, request)
    if request.x is not None and not (model._panel or model._matrices().distinct):
        # Without weights, any rows can be predicted on their own.
        is_new |= len(request.x) not in (model.n, len(model._kept))
    found = (_on_new_map if is_new else _on_own_map)(model, request)
    labels = request.labels
    return found if labels is None else pd.Series(found, labels, name=model.name_y)
