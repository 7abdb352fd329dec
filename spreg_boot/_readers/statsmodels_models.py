"""Read statsmodels' OLS and WLS results, without importing statsmodels.

A result holds views of the user's arrays and the user's own frame, which may have been
edited since the fit. So nothing is believed until it gives the fit's numbers back.
"""

from typing import Any

import numpy as np
import pandas as pd

from .._exceptions import UnsupportedModelError
from .._inputs.arrays import check_finite, varying
from .._inputs.frames import packed_index
from .._inputs.sample import read_precisions
from .._inputs.user_model import Origin, UserModel, rows_record
from .._models.layout import Layout
from .._types import Array
from .proof import check_least_squares, distinct_names

# The kinds of covariance that let the errors of different rows be correlated.
_CORRELATED = ("cluster", "hac", "hac-panel", "hac-groupsum", "nw-panel", "nw-groupsum")
_NOT_CLUSTERED = "The fit's clusters count in the tests only if passed as cluster=."


def _classes(model: Any) -> list[str]:
    """statsmodels' own among an object's classes, the most particular first."""
    classes = type(model).__mro__
    return [c.__name__ for c in classes if c.__module__.startswith("statsmodels.")]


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


def _clusters(result: Any, scores: Array) -> tuple[pd.Series, ...]:
    """The labels of each way that it was clustered. ``scores`` are (n, k)."""
    groups = result.cov_kwds["groups"]
    table = pd.DataFrame(dict(enumerate(groups)) if type(groups) is tuple else groups)
    ways = tuple(
        pd.Series(own.to_numpy(copy=True), name=name if isinstance(name, str) else None)
        for name, own in table.items()
    )
    if len(ways) == 1:
        sums = pd.DataFrame(scores).groupby(pd.factorize(ways[0])[0]).sum().to_numpy()
        bread = np.asarray(result.normalized_cov_params)
        own = np.linalg.norm(sums @ bread, axis=0)
        theirs = np.sqrt(np.abs(np.diagonal(result.cov_params())))
        # They differ by the small-sample factor alone, and by rounding where one is 0.
        scale = np.sqrt(np.abs(bread.diagonal())) * np.sqrt(result.scale)
        factor = np.sum(theirs / scale) / (np.sum(own / scale) + 1e-9)
        if np.abs((factor * own - theirs) / scale).max() > 1e-3:
            raise UnsupportedModelError(
                "The model's groups no longer give its clustered standard errors. "
                "statsmodels shares memory with its inputs, so they may have changed "
                "since: fit it again."
            )
    return ways


def read_statsmodels(result: Any, argument: str) -> UserModel:
    model = getattr(result, "model", None)
    if model is None or not hasattr(result, "params"):
        raise TypeError(f"{argument} must be a fitted model: call its fit() first.")
    name = next(iter(_classes(model)), type(model).__name__)
    if name not in ("OLS", "WLS") or "Regularized" in type(result).__name__:
        raise UnsupportedModelError(
            f"{argument} is statsmodels' {name}, or a penalized fit. Of its models, "
            "least-squares fits of OLS and WLS are supported."
        )
    if model.exog is None:
        raise ValueError(f"{argument} has had its data removed. Fit it again.")
    y, x = np.array(model.endog, float), np.array(model.exog, float)
    if y.ndim != 1:
        raise ValueError(f"{argument} must have one column of y, not {y.shape[1]}.")
    names, name_y = distinct_names(model.exog_names), str(model.endog_names)
    check_finite("the model's y", y[:, None], [name_y])
    check_finite("the model's x", x, names)
    kept, labels = _rows(model.data, len(y))
    layout, precisions = Layout(len(y)), None
    given = np.broadcast_to(model.weights, len(y))
    if np.ptp(given):
        precisions = read_precisions(given, len(y), None).values[:, 0]
        check_finite("the model's weights", precisions[:, None], ["weights"])
        layout = layout.weighted(precisions)
    beta = np.array(result.params, float)
    check_least_squares("statsmodels", layout.transform(y), layout.transform(x), beta)
    kind = str(getattr(result, "cov_type", "")).lower()
    clusters: tuple[pd.Series, ...] = ()
    if kind == "cluster":
        clusters = _clusters(result, x * (given * (y - x @ beta))[:, None])
    rows = rows_record(kept, ~kept, is_cut=not kept.all())
    sources = {own: j for j, own in enumerate(names)}
    packed = None if labels is None else packed_index(labels)
    return UserModel(
        name=name,
        name_y=name_y,
        y=y,
        x=x,
        names=names,
        beta=beta,
        layout=layout,
        laggable=varying(x, layout),
        is_wx=np.zeros(len(names), dtype=bool),
        precisions=precisions,
        clusters=clusters,
        notes=(_NOT_CLUSTERED,) * bool(clusters),
        covariance=np.array(result.cov_params()) if kind in _CORRELATED else None,
        origin=Origin(sources, len(names), names, packed, None, rows, {}),
        facts={"dropped": int(np.sum(~kept))}
        | ({} if precisions is None else {"case_weights": ""}),
    )
