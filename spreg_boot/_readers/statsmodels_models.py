"""Read statsmodels' results, without importing statsmodels.

A result holds views of the user's arrays and the user's own frame, which may have been
edited since the fit. So nothing is believed until it gives the fit's numbers back.
"""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._exceptions import UnsupportedModelError
from .._inputs.arrays import check_finite
from .._models.cells import order_of, stacked
from .._types import Array
from .foreign import uniquely_labelled
from .placing import check_reading
from .proof import distinct_names
from .redundant import without_redundant_dummies
from .statsmodels_glm import FAMILIES, read_glm, why_refused
from .versions import class_in
from .working import WorkingRegression

# The kinds of covariance that let the errors of different rows be correlated.
_CORRELATED = ("cluster", "hac", "hac-panel", "hac-groupsum", "nw-panel", "nw-groupsum")
_NONE = {"exposure": 1.0, "offset": 0.0}


def _rows(data: Any, n: int) -> tuple[Any, Any]:
    """Which of the rows that it was given it kept, and their labels if those are known.

    After a formula it has the frame. After arrays the dropped rows' labels are lost, so
    they get their places if the others' are those too.
    """
    lost, labels = getattr(data, "missing_row_idx", []), data.row_labels
    kept = ~np.isin(np.arange(n + len(lost)), lost)
    if kept.all() or labels is None:
        return kept, labels
    index: Any = getattr(getattr(data, "frame", None), "index", ())
    if len(index) == len(kept) and index[kept].equals(labels):
        return kept, index
    every = np.array([f"row {j}" for j in range(len(kept))], dtype=object)
    every[kept] = labels.to_numpy(object)
    is_counted = labels.equals(pd.Index(np.flatnonzero(kept)))
    return kept, pd.RangeIndex(len(kept)) if is_counted else pd.Index(every)


def _clusters(result: Any, scores: Array, bread: Array) -> tuple[pd.Series, ...]:
    """The labels of each way that it was clustered. ``scores`` are (n, k)."""
    groups = result.cov_kwds["groups"]
    table = pd.DataFrame(dict(enumerate(groups)) if type(groups) is tuple else groups)
    ways = tuple(
        pd.Series(own.to_numpy(copy=True), name=name if isinstance(name, str) else None)
        for name, own in table.items()
    )
    if len(ways) == 1:
        sums = pd.DataFrame(scores).groupby(pd.factorize(ways[0])[0]).sum().to_numpy()
        own = np.linalg.norm(sums @ bread, axis=0)
        theirs = np.sqrt(np.abs(np.diagonal(result.cov_params())))
        # They differ by the small-sample factor alone, and by rounding where one is 0.
        scale = np.sqrt(np.abs(bread.diagonal()))
        factor = np.sum(theirs / scale) / (np.sum(own / scale) + 1e-9)
        if np.abs((factor * own - theirs) / scale).max() > 1e-3:
            raise UnsupportedModelError(
                "The model's groups no longer give its clustered standard errors. "
                "statsmodels shares memory with its inputs, so they may have changed "
                "since: fit it again."
            )
    return ways


def _restored(model: Any, frame: pd.DataFrame, kept: Array) -> pd.DataFrame:
    """With the fit's own values of any plain regressor that was edited since.

    Some column of distinct values must be unedited, to show that no row has moved.
    """
    columns = [
        (model.endog_names, model.endog),
        *zip(model.exog_names, model.exog.T, strict=True),
    ]
    plain = {n: own for n, own in columns if str(n).isidentifier() and np.ptp(own)}
    same = [n for n in plain if n in frame and np.array_equal(frame[n][kept], plain[n])]
    if not any(2 * len(np.unique(plain[name])) > kept.sum() for name in same):
        return frame
    edited = plain.keys() - {*same, model.endog_names}
    return frame.assign(**{n: stacked(plain[n], order_of(kept)) for n in edited})


def _frame(result: Any, kept: Array, labels: pd.Index) -> pd.DataFrame:
    """The kept rows of the user's own frame, if it still gives the fit's values."""
    model, frame = result.model, result.model.data.frame
    if not frame.index.equals(labels) and frame.index.is_unique:
        frame = frame.reindex(labels)
    # A prediction would otherwise take the exposure and the offset of the sample alone.
    none = {
        key: own for key, own in _NONE.items() if getattr(model, key, None) is not None
    }
    is_same = False
    with suppress(Exception):  # formulas have errors of their own for a lost column
        frame = _restored(model, frame, kept)
        is_same = frame.index.equals(labels) and np.allclose(
            np.asarray(result.predict(uniquely_labelled(frame), **none))[kept],
            result.predict(model.exog, transform=False, **none),
            rtol=1e-6,
            atol=0,
        )
    if not is_same:
        raise UnsupportedModelError(
            "The frame that the model was fitted to has changed since, so its columns "
            "may no longer be in the fit's order. Fit the model again."
        )
    return frame if kept.all() else frame[kept]


def shared_fields(result: Any, argument: str) -> dict[str, Any]:
    """Those of a ``WorkingRegression`` that do not depend on the fit's family."""
    model = result.model
    if model.exog is None:
        raise ValueError(f"{argument} has had its data removed. Fit it again.")
    kept, labels = _rows(model.data, len(model.exog))
    has_frame = isinstance(getattr(model.data, "frame", None), pd.DataFrame)
    is_correlated = str(getattr(result, "cov_type", "")).lower() in _CORRELATED
    return {
        "package": "statsmodels",
        "name": class_in("statsmodels", model),
        "name_y": str(model.endog_names),
        "names": distinct_names(model.exog_names),
        "beta": np.array(result.params, float),
        "x": np.array(model.exog, float),
        "kept": kept,
        "labels": labels,
        "frame": partial(_frame, result, kept, labels) if has_frame else None,
        "has_terms": has_frame,
        "formula": lambda rows: result._transform_predict_exog(rows)[0],
        "covariance": np.array(result.cov_params()) if is_correlated else None,
    }


def read_statsmodels(result: Any, argument: str) -> WorkingRegression:
    working = _read(result, argument)
    # statsmodels fits collinear columns by a pseudo-inverse, and counts their rank.
    is_full = round(len(working.x) - result.df_resid) >= len(working.names)
    return working if is_full else without_redundant_dummies(working)


def _read(result: Any, argument: str) -> WorkingRegression:
    model = getattr(result, "model", None)
    if model is None or not hasattr(result, "params"):
        raise TypeError(f"{argument} must be a fitted model: call its fit() first.")
    name = class_in("statsmodels", model)
    if "Regularized" in type(result).__name__:
        raise UnsupportedModelError(
            f"{argument} is a penalized fit, whose residuals hold the penalty's bias. "
            "Fit it again with no penalty."
        )
    if name not in ("OLS", "WLS", *FAMILIES):
        raise UnsupportedModelError(f"{argument} is statsmodels' {why_refused(name)}")
    fields, y = shared_fields(result, argument), np.array(model.endog, float)
    is_clustered = str(getattr(result, "cov_type", "")).lower() == "cluster"
    if name in FAMILIES:
        working, params = read_glm(result, argument, fields), np.asarray(result.params)
        if not is_clustered:
            return working
        scores, bread = model.score_obs(params), np.linalg.pinv(model.hessian(params))
        return replace(working, clusters=_clusters(result, scores, bread))
    if y.ndim != 1:
        raise ValueError(f"{argument} must have one column of y, not {y.shape[1]}.")
    if np.ptp(given := np.broadcast_to(model.weights, len(y))):
        if (given <= 0).any():
            raise UnsupportedModelError(
                f"{argument} has rows with no weight. Case weights must be positive: "
                "fit it again without those rows."
            )
        fields["precisions"] = np.array(given, float)
        check_finite("the model's weights", fields["precisions"][:, None], ["weights"])
    if str(getattr(result, "cov_type", "")).lower().endswith("groupsum"):
        # Driscoll and Kraay's errors may be correlated within a period.
        fields["clusters"] = (pd.Series(np.array(result.cov_kwds["time"])),)
    working = WorkingRegression(y=y, **fields)
    if not is_clustered:
        return working
    check_reading(working)  # which names an edit of y or x before the groups are blamed
    scores = working.x * (given * (y - working.x @ working.beta))[:, None]
    bread = np.asarray(result.normalized_cov_params) * result.scale
    return replace(working, clusters=_clusters(result, scores / result.scale, bread))
