"""Everything that we know about spreg's fitted objects.

spreg stores neither its weights nor, in most classes, its spatial parameters by name.
Parameters are read from the end of ``betas``, and weights are recognized by
reproducing the model's residuals.
"""

import re
from functools import partial
from itertools import compress
from typing import Any

import numpy as np
from scipy import sparse

from .._exceptions import UnsupportedModelError
from .._fitted.data import Data
from .._fitted.methods import Gmm, Instruments, Method
from .._fitted.record import Check, Estimates, Fitted, Spec
from .._inputs.arrays import check_finite, varying
from .._linalg.basis import Design
from .._linalg.weights import Weights
from .._models.families import DEFAULT_FAMILY
from .._models.gm import Recipe
from .._models.layout import Layout, Panel, by_period
from .._types import Array
from .proof import check_least_squares, distinct_names
from .spreg_probit import read_spreg_probit
from .versions import class_in
from .working import WorkingRegression


def _variants(name: str) -> tuple[str, ...]:
    return name, f"{name}_Het", f"{name}_Hom"


_LAG = ("ML_Lag", "GM_Lag", "ML_LagFE", "Panel_FE_Lag", *_variants("GM_Combo"))
_ERROR = (
    *("ML_Error", "GMM_Error", "ML_ErrorFE", "Panel_FE_Error"),
    *(*_variants("GM_Error"), *_variants("GM_Endog_Error"), *_variants("GM_Combo")),
)
_FIXED_EFFECTS = ("PanelFE", "ML_LagFE", "ML_ErrorFE", "Panel_FE_Lag", "Panel_FE_Error")
_KNOWN = {"OLS", "TSLS", "PooledOLS", "PanelFE", *_LAG, *_ERROR}
SUPPORTED = (
    "Supported models: spreg's OLS, TSLS, ML_Lag, ML_Error, GM_Lag, GMM_Error, "
    "GM_Error, GM_Endog_Error and GM_Combo, with their _Het, _Hom and _Regimes "
    "variants; PooledOLS, PanelFE, ML_LagFE, ML_ErrorFE, Panel_FE_Lag and "
    "Panel_FE_Error; Probit; statsmodels' OLS, WLS, GLM, Poisson, NegativeBinomial, "
    "Logit and Probit; pyfixest's feols, fepois and feglm; linearmodels' PanelOLS, "
    "PooledOLS, AbsorbingLS and IV2SLS; and spreg_boot's own estimators."
)
_SINGULAR = (
    "The fit's instruments are collinear, as when a regressor is the spatial lag of "
    "another, so spreg's estimates may be rounding noise. Make WX terms with slx_lags."
)
_STACKING = (
    "Rows are read as spreg stacks them: every unit of the first period, then the next "
    "period. For a frame sorted by unit, fit ML_SARAR with unit= and time=."
)
_LAG_PREFIX = re.compile(r"W(\d*)_")


def read_spreg(model: Any, argument: str) -> Fitted | WorkingRegression:
    # GMM_Error inherits from nine estimators, so only the first spreg class counts.
    name = class_in("spreg", model)
    if name == "Probit":
        return read_spreg_probit(model, argument)
    kind = name.removesuffix("_Regimes")
    if kind not in _KNOWN:
        raise UnsupportedModelError(f"{argument} is a {name}. {SUPPORTED}")
    is_spatial = kind in _LAG or kind in _ERROR
    if is_spatial and (
        hasattr(model, "multi") or getattr(model, "regime_lag_sep", False)
    ):
        raise UnsupportedModelError(
            f"This {name} gives each regime its own spatial parameter, on its own "
            "piece of the weights. Fit it with regime_lag_sep=False and "
            "regime_err_sep=False, or fit each regime's rows on "
            "Graph.from_W(w).subgraph(ids), row-standardized, and pass those "
            "models one at a time."
        )
    return _read_spreg(model, name, kind)


def _read_spreg(model: Any, name: str, kind: str) -> Fitted:
    has_lag = kind in _LAG or (kind == "GMM_Error" and hasattr(model, "rho"))
    has_error = kind in _ERROR
    y, x = _outcome(model, name), _table(model, "x")
    assert x is not None
    yend = _endogenous(model, x.shape[1])
    k, g = x.shape[1], 0 if yend is None else yend.shape[1] - has_lag
    endogenous = yend[:, :g] if yend is not None and g else None
    names = _names(model, k, g, has_lag, has_error)
    check_finite("the model's y", y[:, None], [str(model.name_y)])
    check_finite("the model's x", x, names)
    layout = _layout(model, name, x, names)

    beta, gamma, rho, lam = np.split(_betas(model), np.cumsum([k, g, has_lag]))
    lam = lam[: int(has_error)]
    # Single-precision data leave single-precision residuals.
    precision = 1e-5 if _is_float32(model) else 1e-11
    sizes = np.linalg.norm(y) + np.sqrt(np.einsum("ik,ik->k", x, x)) @ np.abs(beta)
    noise, u = precision * sizes, _floats(model.u)
    left = y - x @ beta - u - (0 if endogenous is None else endogenous @ gamma)
    lag_checks: tuple[Check, ...] = ()
    error_checks: tuple[Check, ...] = ()
    if has_lag:
        lag_checks = (partial(_reproduces, rho[0] * y, left, noise),)
    elif name == "PanelFE":  # whose residuals change meaning between spreg's versions
        check_least_squares("spreg", layout.transform(y), layout.transform(x), beta)
    elif np.linalg.norm(left) > noise + 1e-6 * np.linalg.norm(u):
        raise ValueError(
            "The model's y and x no longer give its residuals. spreg shares memory "
            "with its inputs, so they may have changed since: fit it again."
        )
    if has_error:
        removed = u - _floats(model.e_filtered)
        error_checks = (partial(_reproduces, lam[0] * u, removed, noise),)
    intercepts = tuple(v for v in names[:k] if name != kind and v.endswith("_CONSTANT"))
    is_wx = _own_wx(model, names[:k])
    data = Data(
        name_y=model.name_y if isinstance(model.name_y, str) else "y",
        y=y,
        x=x,
        names=names[: k + g],
        layout=layout,
        laggable=varying(x, layout) & ~is_wx & ~np.isin(names[:k], intercepts),
        is_wx=is_wx,
        intercepts=intercepts,
    )
    departure = _departure(model, name != kind and has_error, yend is not None)
    method = Method(departure=departure)
    if kind.startswith(("GM", "TSLS")):
        method = Gmm(
            recipes=_recipes(model),
            endogenous=endogenous,
            instruments=None if yend is None else _instruments(model, name, data),
            departure=departure,
        )
    covariance = np.array(model.vm) if _is_hac(model) else None
    return Fitted(
        name=name,
        data=data,
        spec=Spec(
            family=DEFAULT_FAMILY if has_lag or has_error else None,
            names=names[k + g :],
            tells=(lag_checks, error_checks),
            has_regimes=name != kind,
        ),
        method=method,
        estimates=Estimates(
            beta=beta, gamma=gamma, rho=rho, lam=lam, covariance=covariance
        ),
        notes=_notes(model, layout),
    )


def _floats(values: Any) -> Array:
    return np.array(values, dtype=float).ravel()


def _is_hac(model: Any) -> bool:
    return str(getattr(model, "robust", None)).lower() == "hac"


def _outcome(model: Any, name: str) -> Array:
    """y is a view of the user's array. If that was edited, the residuals restore it."""
    y = _floats(model.y)
    if name in _FIXED_EFFECTS:
        return y
    fitted, u = _floats(model.predy), _floats(model.u)
    rounding = (1e-6 if _is_float32(model) else 1e-14) * (np.abs(fitted) + np.abs(u))
    return np.where(np.abs(fitted + u - y) <= rounding, y, fitted + u)


def _endogenous(model: Any, k: int) -> Array | None:
    """From ``z`` where that is spreg's own copy, since ``yend`` may be the user's."""
    yend = _table(model, "yend")
    z = None if yend is None or hasattr(model, "regimes") else _table(model, "z")
    return yend if z is None else z[:, k:]


def _table(model: Any, attribute: str) -> Array | None:
    """A table of the model's, never copied if that can be helped, and never changed.

    Regimes that were fitted apart keep theirs in ``multi``.
    """
    if not hasattr(model, "multi"):
        values = getattr(model, attribute, None)
        if values is None:
            return None
        return np.asarray(
            values.toarray() if sparse.issparse(values) else values, float
        )
    blocks = []
    for regime in model.regimes_set:
        if (own := _table(model.multi[regime], attribute)) is None:
            return None
        blocks.append(np.zeros((model.n, own.shape[1])))
        blocks[-1][np.ravel(model.regimes) == regime] = own
    return np.hstack(blocks)


def _betas(model: Any) -> Array:
    """With the coefficients of x first, in every regime."""
    if not hasattr(model, "multi"):
        return _floats(model.betas)
    fits = [model.multi[regime] for regime in model.regimes_set]
    pairs = [np.split(_floats(fit.betas), [fit.x.shape[1]]) for fit in fits]
    return np.concatenate([pair[side] for side in (0, 1) for pair in pairs])


def _names(model: Any, k: int, g: int, has_lag: bool, has_error: bool) -> list[str]:
    names = [str(label) for label in model.name_x[:k]]
    names += [f"var_{j}" for j in range(len(names), k)]
    names += [str(label) for label in model.name_yend[:g]] if g else []
    names += [f"W_{model.name_y}"] if has_lag else []
    return distinct_names([*names, "lambda"] if has_error else names)


def _is_float32(model: Any) -> bool:
    arrays = (getattr(model, name, None) for name in ("y", "x", "u", "betas"))
    return any(getattr(array, "dtype", None) == np.float32 for array in arrays)


def _layout(model: Any, name: str, x: Array, names: list[str]) -> Layout:
    if name != "PooledOLS" and name not in _FIXED_EFFECTS:
        return Layout(len(x))
    if (periods := int(model.t)) < 2:
        raise ValueError(
            f"The {name} model has one period. A panel needs two or more: for one "
            "cross-section use spreg.OLS."
        )
    if name in _FIXED_EFFECTS:
        steady = ~np.ptp(x.reshape(periods, -1, x.shape[1]), axis=0).any(axis=0)
        if_by_unit = np.ptp(x.reshape(-1, periods, x.shape[1]), axis=1).any(axis=0)
        if (doubtful := steady & if_by_unit).any():
            raise ValueError(
                f"Column {names[doubtful.argmax()]!r} of x does not vary over time, so "
                "the fixed effects absorb it, unless the rows are sorted by unit. "
                f"{_STACKING} If they are in spreg's order, drop the column."
            )
    return Panel(len(x) // periods, periods, name in _FIXED_EFFECTS)


def _own_wx(model: Any, names: list[str]) -> Array:
    """Most classes label WX columns as plain regressors, so go by their names.

    spreg puts them last, under the name of an earlier column with a prefix.
    """
    is_wx = np.zeros(len(names), dtype=bool)
    if not (getattr(model, "slx_lags", 0) or "SLX" in getattr(model, "title", "")):
        return is_wx
    names = [str(label) for label in model.name_x[: len(names)]]
    if hasattr(model, "regimes"):
        # Regimes put their own label first, and may share x but not its lag.
        labels = [*(f"{regime}_" for regime in model.regimes_set), "_Global_"]
        labels.sort(key=len, reverse=True)
        names = [
            next((name.removeprefix(v) for v in labels if name.startswith(v)), name)
            for name in names
        ]
    for j, name in enumerate(names):
        prefix = _LAG_PREFIX.match(name)
        is_wx[j] = prefix is not None and name[prefix.end() :] in names
    if hasattr(model, "regimes"):
        return is_wx
    # Its own terms follow the order of their regressors, power by power, so the run
    # ends where that order breaks.
    start, later = len(names), (np.inf, 0)
    while is_wx[start - 1] and (prefix := _LAG_PREFIX.match(names[start - 1])):
        place = int(prefix[1] or 1), names.index(names[start - 1][prefix.end() :])
        if place >= later:
            break
        start, later = start - 1, place
    return np.arange(len(names)) >= start


def _recipes(model: Any) -> tuple[Recipe, ...]:
    """The _Hom classes do not keep their choice of A1, so each one is a candidate."""
    if not hasattr(model, "iteration"):
        return (Recipe(),)
    stopped = "convergence" in str(getattr(model, "iter_stop", "")).lower()
    # Nor is epsilon kept. A loose one stops early, and then the count must serve.
    counts = dict.fromkeys(
        [max(int(model.iteration), 50 * stopped), int(model.iteration)]
    )
    if hasattr(model, "step1c"):
        return tuple(Recipe("het", "het", n, bool(model.step1c)) for n in counts)
    return tuple(
        Recipe("hom", A1, n) for n in counts for A1 in ("hom_sc", "hom", "het")
    )


def _instruments(model: Any, name: str, data: Data) -> Instruments:
    if (stored := _table(model, "h")) is not None:
        return lambda _w, _q: stored
    if data.is_wx.any() and hasattr(model, "rho") and not hasattr(model, "regimes"):
        return partial(_durbin_instruments, model, name, data)
    return partial(_rebuilt_instruments, model, name, data)


def _rebuilt_instruments(
    model: Any, name: str, data: Data, w: Weights | None, q: Array | None
) -> Array | None:
    """Kelejian and Prucha's (1998) classes keep their instruments' names alone."""
    x, names = data.x, data.names[: data.x.shape[1]]
    wanted, masks = [str(label) for label in model.name_q], [np.ones(len(x))]
    known: dict[str, Array] = dict(zip(names, x.T, strict=True))
    if hasattr(model, "regimes"):
        masks = [np.ravel(model.regimes) == regime for regime in model.regimes_set]
        labels = [*(f"{regime}_" for regime in model.regimes_set), "_Global_"]
        wanted = [
            v.removeprefix(labels[0]) for v in wanted[: len(wanted) // len(masks)]
        ]
        known = {}
        for own, column in zip(names, x.T, strict=True):
            base = next(own.removeprefix(v) for v in labels if own.startswith(v))
            known[base] = known.get(base, 0) + column
    columns, external = [], 0
    for label in wanted:
        lag = _LAG_PREFIX.match(label)
        if lag and w is not None and label[lag.end() :] in known:
            column = known[label[lag.end() :]]
            for _ in range(int(lag[1] or 1)):
                column = w @ column
        else:
            external += 1
            given = q is not None and external <= q.shape[1]
            column = q[:, external - 1] if q is not None and given else np.zeros(len(x))
            known[label] = column
        columns.append(column)
    _check_external(name, external, q)
    return np.column_stack([x, *(c * mask for mask in masks for c in columns)])


def _check_external(name: str, count: int, q: Array | None) -> None:
    if count != (0 if q is None else q.shape[1]):
        raise ValueError(
            f"spreg's {name} does not keep its external instruments. Pass the "
            f"{count} that it was fitted with as q=, or fit its _Het or _Hom variant."
        )


def _durbin_instruments(
    model: Any, name: str, data: Data, w: Any, q: Array | None
) -> Array:
    """With WX terms the instruments' names mislead, so follow spreg's ``set_endog``.

    It lags every regressor past the model's own WX terms, whatever ``slx_vars`` says.
    """
    wanted = [str(label) for label in model.name_q]
    external = [label for label in wanted if not _LAG_PREFIX.match(label)]
    _check_external(name, len(external), q)
    prefixes = (_LAG_PREFIX.match(own) for own in compress(data.names, data.is_wx))
    order = max(int(prefix[1] or 1) for prefix in prefixes if prefix)
    lagged, columns = data.x[:, ~data.is_wx][:, 1:], [data.x]
    for _ in range(order + (q is not None)):
        lagged = w @ lagged
    if q is not None:
        columns.append(q)
        if f"W_{external[0]}" in wanted:
            lagged = np.hstack([lagged, q])
    for _ in range((len(wanted) - len(external)) // lagged.shape[1]):
        columns.append(lagged := w @ lagged)
    return np.hstack(columns)


def _repeats_an_instrument(model: Any) -> bool:
    h = _table(model, "h")
    return h is not None and Design(h).first_redundant() is not None


def _notes(model: Any, layout: Layout) -> tuple[str, ...]:
    if not layout.supports("one map"):
        return (_STACKING,)
    if _repeats_an_instrument(model):
        return (_SINGULAR,)
    if "Group-wise" in getattr(model, "title", ""):
        return (
            "spreg fitted these regimes by FGLS, with a variance for each, and its own "
            "LM tests treat those residuals as if they came from OLS. The tests here "
            "are computed at the OLS fit, so they differ. Read the het rows, which "
            "allow for the regimes' variances.",
        )
    if hasattr(model, "multi"):
        return (
            "Each regime has its own variance, which the classic rows do not allow "
            "for. Read the het rows.",
        )
    return ()


def _departure(model: Any, filters_regimes: bool, is_endogenous: bool) -> str:
    if "Group-wise" in getattr(model, "title", ""):
        return "spreg weighted these regimes by FGLS: pass it regime_err_sep=False."
    if filters_regimes:
        return (
            "spreg filters the regressors before it splits them by regime, which "
            "differs from the model wherever neighbours are in different regimes."
        )
    if getattr(model, "robust", None) == "ogmm":
        return "spreg weighted its instruments by robust='ogmm'."
    if _repeats_an_instrument(model):
        return _SINGULAR
    if is_endogenous and hasattr(model, "step1c"):
        return (
            "spreg's _Het classes hold the last endogenous coefficient within 0.9 of "
            "zero at each step, whatever its variable. Rescale that variable, or use "
            "the _Hom variant."
        )
    return ""


def _reproduces(values: Array, expected: Array, noise: float, w: Weights) -> bool:
    """Whether lagging the values, period by period, gives what the model holds."""
    lagged = by_period(w.__matmul__, values, w.n)
    variation = np.linalg.norm(expected - expected.mean())
    return bool(np.linalg.norm(lagged - expected) <= noise + 1e-6 * variation)
