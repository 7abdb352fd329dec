"""Everything that we know about spreg's fitted objects.

spreg stores neither its weights nor, in most classes, its spatial parameters by name.
Parameters are read from the end of ``betas``, and weights are recognized by
reproducing the model's residuals.
"""

import re
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from .._exceptions import UnsupportedModelError
from .._linalg.weights import Weights
from .._types import Array
from .arrays import check_finite
from .fitted import Check, Fitted

_COMBO = ("GM_Combo", "GM_Combo_Het", "GM_Combo_Hom")
_LAG = ("ML_Lag", "GM_Lag", "ML_LagFE", "Panel_FE_Lag", *_COMBO)
_ERROR = (
    *("ML_Error", "GM_Error", "GM_Error_Het", "GM_Error_Hom", "GMM_Error"),
    *("ML_ErrorFE", "Panel_FE_Error", *_COMBO),
)
_FIXED_EFFECTS = ("PanelFE", "ML_LagFE", "ML_ErrorFE", "Panel_FE_Lag", "Panel_FE_Error")
_KNOWN = {"OLS", "OLS_Regimes", "PooledOLS", "PanelFE", *_LAG, *_ERROR}
SUPPORTED = (
    "Supported models: spreg's OLS (also with regimes), ML_Lag, ML_Error, GM_Lag, "
    "GM_Error and GM_Combo (with their _Het and _Hom variants), GMM_Error, PooledOLS, "
    "PanelFE, ML_LagFE, ML_ErrorFE, Panel_FE_Lag and Panel_FE_Error, with no "
    "endogenous regressor but the spatial lag; and spreg_boot's ML_SARAR and ML_MESS."
)


def read_model(model: Any, argument: str = "model") -> Fitted:
    """Describe a spreg or spreg_boot model. Nothing on it changes."""
    if not isinstance(model, type) and hasattr(model, "_describe"):
        return model._describe()
    # GMM_Error inherits from nine estimators, so only the first spreg class counts.
    classes = [c for c in type(model).__mro__ if c.__module__.startswith("spreg.")]
    if not classes:
        raise TypeError(
            f"{argument} must be a fitted model, not {type(model).__name__}. "
            + SUPPORTED
        )
    name = classes[0].__name__
    if name not in _KNOWN:
        raise UnsupportedModelError(f"{argument} is a {name}. {SUPPORTED}")
    has_lag = name in _LAG or (name == "GMM_Error" and hasattr(model, "rho"))
    endogenous = getattr(model, "yend", None)
    if endogenous is not None and endogenous.shape[1] > has_lag:
        raise UnsupportedModelError(
            f"{argument} has endogenous regressors other than the spatial lag. "
            + SUPPORTED
        )
    return _describe(model, name, has_lag, name in _ERROR)


def read_null(model: Any) -> Fitted:
    """Describe a model that is to serve as a null."""
    fitted = read_model(model)
    if fitted.whitened is not None:
        raise UnsupportedModelError(
            "ML_SEC cannot be a null: the bootstrap would need its two errors apart, "
            "and its residuals do not separate them. To test its error components, run "
            "tests='sec' on the OLS or lag model without them, with full= this model "
            f"if you wish. To test its lags, read their z statistics. {SUPPORTED}"
        )
    return fitted


def _describe(model: Any, name: str, has_lag: bool, has_error: bool) -> Fitted:
    y, x = _floats(model.y), _regressors(model)
    k = x.shape[1]
    names = [str(label) for label in model.name_x[:k]]
    names += [f"var_{j}" for j in range(len(names), k)]
    check_finite("the model's y", y[:, None], [str(model.name_y)])
    check_finite("the model's x", x, names)
    periods = 1
    if name == "PooledOLS" or name in _FIXED_EFFECTS:
        periods = int(model.t)
        if periods < 2:
            raise ValueError(
                f"The {name} model has one period. A panel needs two or more: for one "
                "cross-section use spreg.OLS."
            )

    estimates = _floats(model.betas)
    beta, rho, lam = np.split(estimates, [k, k + has_lag])
    lam = lam[: int(has_error)]
    # Single-precision data leave single-precision residuals.
    precision = 1e-5 if _is_single(model) else 1e-11
    noise = precision * np.linalg.norm(np.abs(y) + np.abs(x) @ np.abs(beta))
    lag_checks: tuple[Check, ...] = ()
    error_checks: tuple[Check, ...] = ()
    u = _floats(model.u)
    left = y - x @ beta - u
    if has_lag:
        lag_checks = (partial(_reproduces, rho[0] * y, left, noise),)
    elif name != "PanelFE" and np.linalg.norm(left) > noise + 1e-6 * np.linalg.norm(u):
        # PanelFE's residuals change meaning between spreg's versions.
        raise ValueError(
            "The model's y and x no longer give its residuals. spreg shares memory "
            "with its inputs, so they may have changed since: fit it again."
        )
    if has_error:
        removed = u - _floats(model.e_filtered)
        error_checks = (partial(_reproduces, lam[0] * u, removed, noise),)
    return Fitted(
        name=name,
        y=y,
        x=x,
        names=names,
        beta=beta,
        laggable=_laggable(model, x, names, periods),
        family="sarar" if has_lag or has_error else None,
        rho=rho,
        lam=lam,
        lag_checks=lag_checks,
        error_checks=error_checks,
        estimator="gm" if name.startswith("GM") else "ml",
        periods=periods,
        fixed_effects=name in _FIXED_EFFECTS,
        instruments=_table(model.h) if name == "GM_Lag" else None,
    )


def _floats(values: Any) -> Array:
    return np.array(values, dtype=float).ravel()


def _table(values: Any) -> Array:
    return np.array(
        values.toarray() if sparse.issparse(values) else values, dtype=float
    )


def _is_single(model: Any) -> bool:
    arrays = (getattr(model, name, None) for name in ("y", "x", "u", "betas"))
    return any(getattr(array, "dtype", None) == np.float32 for array in arrays)


def _regressors(model: Any) -> Array:
    """Regimes that were fitted apart keep their regressors in ``multi``."""
    if not hasattr(model, "multi"):
        return _table(model.x)
    blocks = []
    for regime in model.regimes_set:
        own = _table(model.multi[regime].x)
        block = np.zeros((model.n, own.shape[1]))
        block[np.ravel(model.regimes) == regime] = own
        blocks.append(block)
    return np.hstack(blocks)


def _laggable(model: Any, x: Array, names: list[str], periods: int) -> Array:
    """Columns other than intercepts, period dummies and the model's own WX terms."""
    by_period = x.reshape(periods, -1, x.shape[1])
    varies = (by_period != by_period[:, :1]).any(axis=(0, 1))
    has_slx = getattr(model, "slx_lags", 0) or "SLX" in getattr(model, "title", "")
    for j, name in enumerate(names):
        # Most classes label WX columns as plain regressors, so go by their names.
        sources = (
            name[: m.start()] + name[m.end() :] for m in re.finditer(r"W\d*_", name)
        )
        is_lag = has_slx and any(source in names for source in sources)
        if is_lag or (hasattr(model, "regimes") and name.endswith("_CONSTANT")):
            varies[j] = False
    return varies


def _reproduces(values: Array, expected: Array, noise: float, w: Weights) -> bool:
    """Whether lagging the values, period by period, gives what the model holds."""
    lagged = (w @ values.reshape(-1, w.n).T).T.ravel()
    spread = np.linalg.norm(expected - expected.mean())
    return bool(np.linalg.norm(lagged - expected) <= noise + 1e-6 * spread)
