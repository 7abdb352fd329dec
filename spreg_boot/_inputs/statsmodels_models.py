"""Read statsmodels' OLS and WLS results, without importing statsmodels."""

from typing import Any

import numpy as np
import pandas as pd

from .._exceptions import UnsupportedModelError
from .._models.layout import Layout
from .arrays import check_finite, varying
from .frames import packed_index
from .sample import read_precisions
from .user_model import Origin, UserModel, rows_record


def is_statsmodels(model: Any) -> bool:
    classes = type(model).__mro__
    return any(kind.__module__.startswith("statsmodels.") for kind in classes)


def _rows(data: Any, n: int) -> tuple[Any, Any]:
    """Which of the rows that it was given it kept, and their labels if those are known.

    After a formula it has the frame. After arrays the dropped rows' labels are lost, so
    they get their places if the others' are those too.
    """
    lost, labels = getattr(data, "missing_row_idx", []), data.row_labels
    kept = ~np.isin(np.arange(n + len(lost)), lost)
    frame = getattr(data, "frame", None)
    if kept.all() or labels is None:
        return kept, labels
    if isinstance(frame, pd.DataFrame) and len(frame) == len(kept):
        return kept, frame.index
    every = np.array([f"row {j}" for j in range(len(kept))], dtype=object)
    every[kept] = labels.to_numpy(object)
    is_counted = labels.equals(pd.Index(np.flatnonzero(kept)))
    return kept, pd.RangeIndex(len(kept)) if is_counted else pd.Index(every)


def read_statsmodels(result: Any, argument: str) -> UserModel:
    model = getattr(result, "model", None)
    if model is None or not hasattr(result, "params"):
        raise TypeError(f"{argument} must be a fitted model: call its fit() first.")
    name = type(model).__name__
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
    names, name_y = [str(own) for own in model.exog_names], str(model.endog_names)
    check_finite("the model's y", y[:, None], [name_y])
    check_finite("the model's x", x, names)
    kept, labels = _rows(model.data, len(y))
    layout, precisions = Layout(len(y)), None
    if name == "WLS" and np.ptp(given := np.broadcast_to(model.weights, len(y))):
        precisions = read_precisions(given, len(y), None).values[:, 0]
        check_finite("the model's weights", precisions[:, None], ["weights"])
        layout = layout.weighted(precisions)
    notes = []
    if (kind := getattr(result, "cov_type", "nonrobust")) != "nonrobust":
        notes.append(f"The fit's cov_type={kind!r} plays no part here.")
        if kind == "cluster":
            notes[0] += " Its groups count only if they are passed as cluster=."
    rows = rows_record(kept, ~kept, is_cut=not kept.all())
    sources = {own: j for j, own in enumerate(names)}
    packed = None if labels is None else packed_index(labels)
    return UserModel(
        name=name,
        name_y=name_y,
        y=y,
        x=x,
        names=names,
        beta=np.array(result.params, float),
        layout=layout,
        laggable=varying(x, layout),
        is_wx=np.zeros(len(names), dtype=bool),
        precisions=precisions,
        origin=Origin(sources, len(names), names, packed, None, rows, {}),
        remarks=tuple(notes),
        facts={"dropped": int(np.sum(~kept))}
        | ({} if precisions is None else {"case_weights": ""}),
    )
