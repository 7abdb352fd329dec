"""Predictors of y (Goulard, Laurent and Thomas-Agnan 2017), with no dense matrix."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse.linalg import LinearOperator, cg

from .._inputs import formula
from .._inputs.arrays import read_columns
from .._inputs.panel import plain_labels
from .._inputs.weights import WeightsReader
from .._linalg import probes, sizes
from .._linalg.weights import Weights
from .._models.filters import make_filter
from .._models.layout import Layout, by_period
from .._types import Array

# Links between units on one probe. The precision of a SARAR model reaches four, so its
# diagonal is exact, and the others' entries have died away by then.
_DISTANCE = {True: 5, False: 12}


def _check_panel_rows(model: Any, x: Any) -> None:
    """Rows take their effects and neighbours by position, so they must not move."""
    frame, panel = formula.as_frame(x, "x"), model._panel
    periods, units = np.divmod(np.argsort(panel["order"]), model._layout.units)
    for key, places in (("unit", units), ("time", periods)):
        name = model._formula.get(key)
        if name and name in (*frame.columns, *frame.index.names):
            given = pd.Index(formula.column_or_labels(frame, key, name).tolist())
            own = np.asarray(panel[f"{key}_labels"], dtype=object)[places]
            if (
                len(given) == len(own)
                and (np.asarray(plain_labels(given), dtype=object) != own).any()
            ):
                raise ValueError(
                    f"Column {name!r} of x is not as it was in the fit. A panel "
                    "predicts its own units and periods alone, with the rows in the "
                    "same order."
                )


def _regressors(model: Any, x: Any, scope: dict[str, Any]) -> tuple[Array, Any]:
    """The user's columns, and their index if they have one."""
    used = {j: source for j, source in enumerate(model._sources) if source is not None}
    if model._formula is not None:
        if model._panel:
            _check_panel_rows(model, x)
        own, x = formula.regressors_for(model._formula, x, scope)
        if own.shape[1] != model._width or not np.allclose(
            own.to_numpy()[:, list(used.values())], model.x[:, list(used)]
        ):
            raise ValueError(
                "The formula no longer gives the regressors that were fitted: a "
                "variable or function that it uses has changed."
            )
    elif isinstance(x, pd.DataFrame):
        names = [model.name_x[j] for j in used]
        by_name = {str(name): name for name in x.columns}
        if set(names) <= set(by_name):
            table = read_columns(
                "x", x[[by_name[name] for name in names]], None, "var_{}"
            )
            values = np.zeros((len(x), model._width))
            values[:, list(used.values())] = table.values
            return values, x.index
        if not all(name.startswith("var_") for name in names):
            absent = [name for name in names if name not in by_name]
            raise ValueError(
                f"x lacks the columns {absent}, which the model was fitted to."
            )
    table = read_columns("x", x, None, "var_{}")
    if table.values.shape[1] != model._width:
        raise ValueError(
            f"x has {table.values.shape[1]} columns, but the model was fitted to "
            f"{model._width}. Leave out the constant and the SLX terms."
        )
    return table.values, table.labels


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
    reader = WeightsReader(Layout(len(values)))
    given = reader.many("w", w)
    reader.check_rows(labels, values)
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
    return type(matrices)(lags, errors, new.get(matrices.spread), new.get(matrices.slx))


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


def _precision(model: Any, matrices: Any) -> tuple[Callable[[Array], Array], bool]:
    """The inverse covariance of y up to a factor, and whether it is sparse."""
    A, At = make_filter(model._family, matrices.lags).operators(model.rho)
    B, Bt = make_filter(model._family, matrices.errors).operators(model.lam)
    if (ratio := getattr(model, "variance_ratio", None)) is None:
        return lambda v: At.apply(Bt.apply(B.apply(A.apply(v)))), A.filter.is_linear
    if matrices.spread is None or not np.isfinite(ratio):
        raise ValueError(
            "kind='best' needs the covariance of the errors, which this fit lacks: it "
            "was stored by version 0.1.0, or its sig2 is zero. Use kind='reduced'."
        )
    omega = make_filter("sarar", (matrices.spread.outer,)).operators(
        np.array([-ratio])
    )[0]
    return lambda v: At.apply(omega.solve(A.apply(v))), False


def _diagonal(
    Q: Callable[[Array], Array], weights: tuple[Weights, ...], is_sparse: bool
) -> Array:
    n = weights[0].n
    is_small = n <= sizes.LARGE_UNITS or any(w.is_dense for w in weights)
    diagonal = np.empty(n)
    chosen = probes.probes_apart(weights, 0 if is_small else _DISTANCE[is_sparse])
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


def _response(model: Any, y: Any, rows: int) -> Array:
    if y is None and rows != model.n:
        raise ValueError(
            "kind='best' needs y for these rows, with NaN where it is unknown."
        )
    try:
        values = (
            model.y if y is None else pd.DataFrame(y).to_numpy(float, na_value=np.nan)
        )
    except (TypeError, ValueError):
        raise ValueError("y must be numbers, with NaN where it is unknown.") from None
    if values.shape != (rows, 1) or np.isinf(values).any():
        raise ValueError(
            f"y must be one column of {rows} numbers, with NaN where unknown."
        )
    return values[model._order, 0]


def predict(
    model: Any, x: Any, w: Any, kind: str, y: Any, scope: dict[str, Any]
) -> Any:
    if y is not None and kind != "best":
        raise ValueError(f"y is used by kind='best' alone, and not by {kind!r}.")
    if x is None:
        values, labels = np.zeros((model.n, model._width)), None
        for j, source in enumerate(model._sources):
            if source is not None:
                values[:, source] = model.x[:, j]
    else:
        values, labels = _regressors(model, x, scope)
    matrices = _new_matrices(model, w, values, labels)
    result = _trend(model, values, matrices.slx)
    units = model._layout.units if model._panel else len(values)
    if kind != "trend":
        lag = make_filter(model._family, matrices.lags)
        if not lag.stable(model.rho[None])[0]:
            raise ValueError("The fitted rho lies outside the stable region of w.")
        result = by_period(lag.operators(model.rho)[0].solve, result, units)
    if kind == "best":
        deviations = _response(model, y, len(values)) - result
        Q, is_sparse = _precision(model, matrices)
        if np.isnan(deviations).any():
            result += np.concatenate(
                [_fill(Q, own) for own in deviations.reshape(-1, units)]
            )
        elif weights := tuple(matrices._replace(slx=None).distinct):
            diagonal = _diagonal(Q, weights, is_sparse)[:, None]
            result += by_period(lambda v: v - Q(v) / diagonal, deviations, units)
    in_rows = np.empty(len(result))
    in_rows[model._order] = result
    return in_rows if labels is None else pd.Series(in_rows, labels, name=model.name_y)
