"""Read linearmodels' least-squares fits, without importing linearmodels.

It keeps its variables as they were given, and not the frame that they came from. So a
name in ``unit=`` or ``cluster=`` is one of the index's levels, or of those variables.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .._exceptions import UnsupportedModelError
from .._types import Array
from .proof import distinct_names
from .redundant import without_redundant_dummies
from .versions import class_in, readable
from .working import WorkingRegression

_TESTED = "7"
_SUPPORTED = "Of its models, PanelOLS, PooledOLS, AbsorbingLS and IV2SLS are supported."
# The kinds of covariance that let the errors of different rows be correlated.
_CORRELATED = ("Clustered", "DriscollKraay", "ACCovariance", "Kernel")


def _levels(index: pd.Index) -> dict[str, pd.Series]:
    return {
        argument: index.get_level_values(j).to_series(index)
        for j, argument in enumerate(("unit", "time"))
    }


def _clusters(labels: Any, known: pd.DataFrame) -> tuple[pd.Series, ...]:
    """It keeps them as codes. They take the name of a column that groups rows alike."""
    names = {pd.factorize(known[name])[0].tobytes(): name for name in known}
    ways = (pd.factorize(own)[0] for _, own in pd.DataFrame(labels).items())
    return tuple(pd.Series(own, name=names.get(own.tobytes())) for own in ways)


def _regression(
    result: Any,
    y: pd.DataFrame,
    x: pd.DataFrame,
    effects: pd.DataFrame,
    kept: Array,
    errors: tuple[str, Any],
    **fields: Any,
) -> WorkingRegression:
    """``errors`` has the kind of the fit's covariance, and any clusters."""
    model, (kind, clusters) = result.model, errors
    values = np.array(x[result.params.index], float)
    # With effects, its constant is only their mean.
    is_slope = (np.ptp(values, axis=0) > 0) | effects.columns.empty
    covariance = np.array(result.cov, float)[np.ix_(is_slope, is_slope)]
    frame = pd.concat([effects, x], axis=1)
    frame = frame.loc[:, ~frame.columns.duplicated()]
    levels = y.index.to_frame().loc[:, [*filter(None, y.index.names)]]
    known = pd.concat([levels, effects.drop(columns=levels, errors="ignore")], axis=1)
    weights = model.weights.dataframe if "Panel" in type(result).__name__ else None
    weights = model.weights.pandas if weights is None else weights
    return WorkingRegression(
        package="linearmodels",
        name=type(model).__name__,
        name_y=str(y.columns[0]),
        names=distinct_names(result.params.index[is_slope]),
        beta=np.array(result.params, float)[is_slope],
        y=np.array(y, float)[:, 0],
        x=values[:, is_slope],
        precisions=np.array(weights, float)[:, 0],
        effects={str(name): pd.factorize(own)[0] for name, own in effects.items()},
        kept=kept,
        labels=model._original_index,
        frame=frame,
        has_terms=bool(getattr(model, "formula", None)),
        clusters=() if clusters is None else _clusters(clusters, known),
        covariance=covariance if kind.startswith(_CORRELATED) else None,
        **fields,
    )


def _panel(result: Any, _: str) -> WorkingRegression:
    model = result.model
    y, estimator = model.dependent.dataframe, result._deferred_cov.__self__
    levels, effects = _levels(y.index), pd.DataFrame(index=y.index)
    for has, own in zip(
        ("entity_effects", "time_effects"), levels.values(), strict=True
    ):
        if getattr(model, has, False):
            effects[own.name] = own
    if getattr(model, "other_effects", False):
        effects = pd.concat([effects, model._other_effect_cats.dataframe], axis=1)
    kept, facts = np.array(model.not_null), {}
    if model._singleton_index is not None:
        kept[kept] = ~model._singleton_index
        facts["dropped_for"] = "a missing value, or an exact fit by the effects"
    kind = type(estimator).__name__
    errors = kind, estimator._clusters if kind == "ClusteredCovariance" else None
    if kind == "DriscollKraay":  # whose errors may be correlated within a period
        errors = kind, levels["time"].to_numpy()
    x = model.exog.dataframe
    return _regression(result, y, x, effects, kept, errors, facts=facts, **levels)


def _rows(result: Any, x: Any, effects: Any, **fields: Any) -> WorkingRegression:
    """These estimators take any index. It is a panel's if it looks like PanelOLS's."""
    y = result.model.dependent.pandas
    if y.index.nlevels == 2:
        time = y.index.get_level_values(1)
        is_time = time.dtype.kind in "iufM" or isinstance(time, pd.PeriodIndex)
        if is_time and time.nunique() <= len(y) / 3:
            fields |= _levels(y.index)
    effects = pd.DataFrame(index=y.index) if effects is None else effects
    errors = result.cov_type.capitalize(), result.cov_config.get("clusters")
    if errors[1] is not None and not np.allclose(
        result._cov_estimator.cov, result.cov, rtol=1e-9, atol=0
    ):
        raise UnsupportedModelError(
            "The model's clusters no longer give its standard errors. linearmodels "
            "shares memory with its inputs, so they may have changed: fit it again."
        )
    kept = ~np.asarray(result.model._drop_locs)
    x, effects = x.set_axis(y.index), effects.set_axis(y.index)
    return _regression(result, y, x, effects, kept, errors, **fields)


def _absorbing(result: Any, argument: str) -> WorkingRegression:
    model = result.model
    absorbed = model._absorb_inter
    if absorbed.cont.shape[1] or model._interaction_list:
        raise UnsupportedModelError(
            f"{argument} absorbs continuous variables or varying slopes, which are not "
            "built. Make them regressors, and give each absorbed column the dtype "
            "'category'."
        )
    effects = absorbed.cat if absorbed.cat.shape[1] else None
    return _rows(result, model.exog.pandas, effects)


def _two_stage(result: Any, _: str) -> WorkingRegression:
    model = result.model
    x = pd.DataFrame(
        np.hstack([model.exog.ndarray, model.endog.ndarray]),
        columns=result.params.index,
    )
    z = np.array(model.instruments.ndarray, float)
    return _rows(result, x, None, endogenous=model.endog.shape[1], instruments=z)


_MODELS: dict[str, Callable[[Any, str], WorkingRegression]] = {
    "PanelOLS": _panel,
    "PooledOLS": _panel,
    "AbsorbingLS": _absorbing,
    "IV2SLS": _two_stage,
}


def read_linearmodels(result: Any, argument: str) -> WorkingRegression:
    if hasattr(result, "fit"):
        raise TypeError(f"{argument} must be a fitted model: call its fit() first.")
    name = class_in("linearmodels", getattr(result, "model", result))
    if name not in _MODELS:
        raise UnsupportedModelError(f"{argument} is linearmodels' {name}. {_SUPPORTED}")
    with readable("linearmodels", _TESTED):
        working = _MODELS[name](result, argument)
    # A formula with no intercept gives a category all its dummies, beside any effects.
    return without_redundant_dummies(working) if working.effects else working
