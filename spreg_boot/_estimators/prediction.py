"""Predictors of y (Goulard, Laurent and Thomas-Agnan 2017), with no dense matrix."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse.linalg import LinearOperator, cg

from .._exceptions import AlignmentWarning, warn
from .._inputs.alignment import Units
from .._inputs.arrays import read_columns
from .._inputs.frames import (
    as_frame,
    column_of,
    is_polars,
    plain_labels,
    unpacked_index,
)
from .._inputs.labels import is_positional, match, order_by_label
from .._inputs.new_rows import regressors_for
from .._inputs.weights import WeightsReader, is_named
from .._linalg import probes, sizes
from .._linalg.weights import Weights
from .._models.families import make_filter
from .._models.filters import Autoregressive
from .._models.layout import Layout, by_period
from .._types import Array


def _fitted_labels(model: Any) -> pd.Index:
    return (
        pd.RangeIndex(model.n)
        if model._labels is None
        else unpacked_index(model._labels)
    )


def _panel_order(model: Any, frame: pd.DataFrame) -> Array | None:
    """Where each row of the fit stands in a frame, if that names units and periods."""
    panel, formula, places = model._panel, model._formula or {}, []
    for key in ("unit", "time"):
        column = column_of(frame, formula.get(key, ""))
        if column is None or len(frame) != model.n:
            return None
        labels = plain_labels(pd.Index(column.tolist()))
        places.append(pd.Index(panel[f"{key}_labels"]).get_indexer(labels))
    units, periods = places
    cells = periods * model._layout.units + units
    if min(units.min(), periods.min()) < 0 or len(set(cells)) < model.n:
        raise ValueError(
            f"Columns {formula['unit']!r} and {formula['time']!r} of x are not as they "
            "were in the fit. A panel predicts its own units and periods alone."
        )
    return np.argsort(cells)[np.argsort(panel["order"])]


def _fitted_order(model: Any, x: Any) -> Array | None:
    """Where each row of the fit stands in x, if labels say that they have moved."""
    if model._panel and (is_polars(x) or isinstance(x, pd.DataFrame)):
        order = _panel_order(model, as_frame(x, "x"))
        if order is not None:
            return order
    if not isinstance(x, pd.DataFrame | pd.Series):
        return None
    if model._labels is not None:
        return order_by_label(x.index, _fitted_labels(model), "x")
    if match(x.index, _fitted_labels(model)).is_permuted:
        warn(
            "The rows of x look reordered, but the fit had no index to match them to, "
            "so they are taken by position. Pass them in the order of the fit.",
            AlignmentWarning,
        )
    return None


def _by_formula(model: Any, x: Any, scope: dict[str, Any], *, in_order: bool) -> Array:
    used = {j: source for j, source in enumerate(model._sources) if source is not None}
    own, new = regressors_for(
        model._formula,
        as_frame(x, "x"),
        _fitted_labels(model),
        scope,
        in_order=in_order,
    )
    if own.shape[1] != model._width or not np.allclose(
        own.to_numpy()[:, list(used.values())], model.x[:, list(used)]
    ):
        raise ValueError(
            "The formula no longer gives the regressors that were fitted: a variable "
            "or function that it uses has changed."
        )
    return read_columns("x", new, None, "var_{}").values


def _by_name(model: Any, x: pd.DataFrame) -> Array | None:
    """A frame's columns, by the fitted frame's own names or else by ``name_x``."""
    used = {j: source for j, source in enumerate(model._sources) if source is not None}
    x = x.rename(columns=str)
    choices = [[model.name_x[j] for j in used]]
    if model._headings:
        choices.insert(0, [model._headings[source] for source in used.values()])
    for names in choices:
        if set(names) <= set(x.columns) and len(set(names)) == len(names):
            values, chosen = (
                np.zeros((len(x), model._width)),
                [column_of(x, n) for n in names],
            )
            for source, name, column in zip(used.values(), names, chosen, strict=True):
                values[:, source] = read_columns("x", column, name, "var_{}").values[
                    :, 0
                ]
            return values
    if not all(name.startswith("var_") for name in choices[0]):
        absent = [name for name in choices[0] if name not in x.columns]
        raise ValueError(
            f"x lacks the columns {absent}, which the model was fitted to."
        )
    return None


def _regressors(model: Any, x: Any, scope: dict[str, Any], *, in_order: bool) -> Array:
    """The user's columns."""
    if x is None:
        values = np.zeros((model.n, model._width))
        for j, source in enumerate(model._sources):
            if source is not None:
                values[:, source] = model.x[:, j]
        return values
    if model._formula is not None:
        return _by_formula(model, x, scope, in_order=in_order)
    if (
        hasattr(x, "columns")
        and (named := _by_name(model, as_frame(x, "x"))) is not None
    ):
        return named
    values = read_columns("x", x, None, "var_{}").values
    if values.shape[1] != model._width:
        raise ValueError(
            f"x has {values.shape[1]} columns, but the model was fitted to "
            f"{model._width}. Leave out the constant and the SLX terms."
        )
    return values


def _new_matrices(model: Any, w: Any, values: Array, labels: Any) -> Any:
    matrices = model._matrices()
    if model._panel and (w is not None or len(values) != model.n):
        raise ValueError(
            f"A panel predicts its own {model.n} rows alone, with its own weights: the "
            "effects of other units and periods are unknown."
        )
    if w is None:
        if len(values) != model.n and matrices.distinct:
            raise ValueError(
                f"x has {len(values)} rows, but the model's weights have {model.n}. "
                "For new units pass x, w and y for old and new units together."
            )
        return matrices
    reader = WeightsReader(Layout(len(values)), Units(labels, values))
    if is_named(w) and set(map(str, w)) == set(model._weight_names):
        w = dict(
            sorted(w.items(), key=lambda own: model._weight_names.index(str(own[0])))
        )
    given = reader.many("w", w)
    if len(given) != len(matrices.distinct):
        raise ValueError(
            f"w must have {len(matrices.distinct)} matrices, one for each distinct one "
            f"of the fit in the order lag, error, SLX, and not {len(given)}."
        )
    new = dict(zip(matrices.distinct, given, strict=True))
    if any(old.is_standardized != own.is_standardized for old, own in new.items()):
        raise ValueError(
            "w is row-standardized where the fitted weights were not, or the reverse. "
            "The spatial parameters hold for one scale alone: transform w as they were."
        )
    lags, errors = (tuple(new[old] for old in own) for own in matrices[:2])
    return type(matrices)(
        lags, errors, new.get(matrices.components), new.get(matrices.slx)
    )


def _trend(model: Any, values: Array, slx: Weights | None) -> Array:
    """X beta with any fixed effects, period by period."""
    k, order = model.x.shape[1], model._order
    X = model.x[order].copy() if model._panel else np.ones((len(values), k))
    for j, source in enumerate(model._sources):
        if source is not None:
            X[:, j] = values[order, source]
    for chain in model._chains.values():
        for before, column in zip(chain, chain[1:], strict=False):
            assert slx is not None
            X[:, column] = by_period(slx.__matmul__, X[:, before], slx.n)
    return X @ model.betas[:k, 0] + (model._panel["removed"] if model._panel else 0)


def _precision(model: Any, matrices: Any) -> tuple[Callable[[Array], Array], int]:
    """The inverse covariance of y up to a factor, and how far apart its probes must be.

    That of a SARAR model reaches two links for each filter, so its diagonal is exact.
    The others' entries have died away at the distances given, the far errors' last.
    """
    A, At = make_filter(model._family, matrices.lags).operators(model.rho)
    errors = make_filter(model._process or model._family, matrices.errors)
    B, Bt = errors.operators(np.concatenate([model.lam, model.mu]))
    if (ratio := getattr(model, "variance_ratio", None)) is None:
        distance = 18 if model._process else 12
        if errors.is_linear:
            distance = 2 * (bool(matrices.lags) + bool(matrices.errors))
        return lambda v: At.apply(Bt.apply(B.apply(A.apply(v)))), distance
    if matrices.components is None or not np.isfinite(ratio):
        raise ValueError(
            "kind='best' needs the covariance of the errors, which this fit lacks: it "
            "was stored by version 0.1.0, or its sig2 is zero. Use kind='reduced'."
        )
    omega = Autoregressive.on((matrices.components.outer,)).operators(
        np.array([-ratio])
    )[0]
    return lambda v: At.apply(omega.solve(A.apply(v))), 12


def _diagonal(
    Q: Callable[[Array], Array], weights: tuple[Weights, ...], distance: int
) -> Array:
    n = weights[0].n
    is_small = n <= sizes.LARGE_UNITS or any(w.is_dense for w in weights)
    diagonal = np.empty(n)
    chosen = probes.probes_apart(weights, 0 if is_small else distance)
    for z, units, places in chosen.marked():
        diagonal[units] = Q(z)[units, places] * z[units, places]
    return diagonal


def _fill(Q: Callable[[Array], Array], known: Array) -> Array:
    """One period's deviations from the mean, with each NaN at its conditional mean."""
    unknown, filled = np.isnan(known), np.nan_to_num(known)

    def among_unknown(v: Array) -> Array:
        whole = np.zeros((len(known), 1))
        whole[unknown, 0] = v.ravel()
        return Q(whole)[unknown, 0]

    if count := int(unknown.sum()):
        operator = LinearOperator((count, count), among_unknown, dtype=float)
        right = -Q(filled[:, None])[unknown, 0]
        filled[unknown], failed = cg(operator, right, rtol=1e-12, maxiter=20_000)
        if failed:
            raise ValueError("The best predictor did not converge. Use kind='reduced'.")
    return filled


def _response(model: Any, y: Any, rows: int, labels: pd.Index | None) -> Array:
    """y in the order of these labels, and then period by period."""
    if isinstance(y, pd.Series | pd.DataFrame) and labels is not None:
        order = order_by_label(y.index, labels, "y")
        y = y if order is None else y.iloc[order]
    elif is_polars(y):
        y = y.to_numpy()
    if y is None or (y is model.y and rows != model.n):
        raise ValueError(
            "kind='best' needs y for these rows, with NaN where it is unknown."
        )
    try:
        values = pd.DataFrame(y).to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError):
        raise ValueError("y must be numbers, with NaN where it is unknown.") from None
    if values.shape != (rows, 1) or np.isinf(values).any():
        raise ValueError(
            f"y must be one column of {rows} numbers, with NaN where unknown."
        )
    return values[model._order, 0]


def _own_response(model: Any, labels: pd.Index | None, values: Array) -> Array | None:
    """The sample's y for rows that came with weights, if they are its units."""
    if len(values) != model.n:
        return None
    is_labelled = labels is not None and not is_positional(labels)
    if labels is not None and model._labels is not None:
        found = match(_fitted_labels(model), labels)
        if found.is_permuted or (found.is_whole and is_labelled):
            return model.y[found.places]
    used = [source for source in model._sources if source is not None]
    if np.allclose(
        values[:, used], _regressors(model, None, {}, in_order=True)[:, used]
    ):
        return model.y
    if is_labelled and model._labels is not None:
        return None
    warn(
        "x and w are new, and no labels show that their rows are the sample's units, "
        "whose y is used. For other units pass their own y.",
        AlignmentWarning,
    )
    return model.y


def _best_deviations(model: Any, matrices: Any, deviations: Array, units: int) -> Array:
    """Each unit's expected deviation from its mean, given those of the others."""
    Q, distance = _precision(model, matrices)
    if np.isnan(deviations).any():
        return np.concatenate([_fill(Q, own) for own in deviations.reshape(-1, units)])
    if not (weights := tuple(matrices._replace(slx=None).distinct)):
        return np.zeros(len(deviations))
    diagonal = _diagonal(Q, weights, distance)[:, None]
    return by_period(lambda v: v - Q(v) / diagonal, deviations, units)


def predict(
    model: Any, x: Any, w: Any, kind: str, y: Any, scope: dict[str, Any]
) -> Any:
    if y is not None and kind != "best":
        raise ValueError(f"y is used by kind='best' alone, and not by {kind!r}.")
    labels = x.index if isinstance(x, pd.DataFrame | pd.Series) else None
    # With the fit's own weights, the rows must be in the fit's order for the while.
    order = _fitted_order(model, x) if w is None else None
    if order is not None:
        x = (x if labels is not None else as_frame(x, "x")).iloc[order]
        if (
            y is not None
            and not isinstance(y, pd.Series | pd.DataFrame)
            and len(y) == len(order)
        ):
            y = np.asarray(y)[order]
    values = _regressors(model, x, scope, in_order=order is not None or labels is None)
    own = x.index if labels is not None else None
    matrices = _new_matrices(model, w, values, own)
    result = _trend(model, values, matrices.slx)
    units = model._layout.units if model._panel else len(values)
    if kind != "trend":
        lag = make_filter(model._family, matrices.lags)
        if not lag.stable(model.rho[None])[0]:
            raise ValueError("The fitted rho lies outside the stable region of w.")
        result = by_period(lag.operators(model.rho)[0].solve, result, units)
    if kind == "best":
        if own is None and w is None:
            own = _fitted_labels(model) if model._labels is not None else None
        if y is None:
            y = model.y if w is None else _own_response(model, own, values)
        known = _response(model, y, len(values), own)
        result += _best_deviations(model, matrices, known - result, units)
    in_rows = np.empty(len(result))
    in_rows[model._order] = result
    if order is not None:
        in_rows = in_rows[np.argsort(order)]
    return in_rows if labels is None else pd.Series(in_rows, labels, name=model.name_y)
