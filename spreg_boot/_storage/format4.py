"""From format 4, which version 0.4.0 stored, to format 5."""

from typing import Any

import numpy as np
import pandas as pd

from .._inputs.frames import plain_labels
from .._models.cells import in_rows
from .formulas4 import migrated


def _estimator(own: Any) -> None:
    own._dof, own._is_moved = np.full(len(own.betas), np.inf), False
    own._own_lags, own._formula_variables = [], []
    if own._formula is not None:
        own._formula = migrated(own._formula, own._rows["kept"])
    if own._panel:
        own._panel["cells"] = np.full(len(own._kept), -1)
        own._panel["cells"][own._kept] = in_rows(np.arange(len(own._order)), own._order)


def _dynamic(own: Any) -> None:
    dynamics, later = own._dynamics, pd.Index(own._panel["time_labels"])
    labels = plain_labels(pd.Index(dynamics["first_labels"]).append(later))
    dynamics["timeline"] = labels, np.arange(len(labels))
    dynamics["timings"] = {
        row: (variable, dict(enumerate(factors)))
        for row, (variable, factors) in dynamics["timings"].items()
    }


def _comparison(own: Any) -> None:
    own._resampling = None
    if (origin := own._data["origin"]) and origin[4] is not None:
        formula = migrated(origin[4], origin[5]["kept"])
        own._data["origin"] = *origin[:4], formula, *origin[5:]


def _inference(own: Any) -> None:
    own._safeguards = {"seed": own.seed, "influences": [], "floors": []}
    own._facts |= {"levels": {}, "no_impacts": []}


STEPS = {
    "Estimator": _estimator,
    "DynamicPanel": _dynamic,
    "Comparison": _comparison,
    "Inference": _inference,
}
