"""From format 3, which version 0.3.0 stored, to format 4."""

from typing import Any

import numpy as np

from .._bootstrap import pvalues


def _estimator(own: Any) -> None:
    own._weight_names, own._holes = [], None
    own._rows = {"kept": None, "dropped": None, "is_cut": False}
    own.case_weights = own._name_case_weights = None
    if own._panel:
        own._panel["names"] = [(own._formula or {}).get(k) for k in ("unit", "time")]


def _comparison(own: Any) -> None:
    own._data |= {"intercepts": [], "notes": [], "origin": None}
    own._spillovers = np.nan, np.nan, 0.0, False  # the test was not run
    for row in own._rows.values():
        usable = row["draws"] - row["failed"]
        row["least_p"] = pvalues.smallest(usable, "greater") if row["draws"] else 0.0


def _selection(own: Any) -> None:
    """A search then had one matrix."""
    own.lags, own.errors = [0] * len(own.model.rho), [0] * len(own.model.lam)
    own._added = [""] * len(own._evidence)


STEPS = {
    "Estimator": _estimator,
    "Comparison": _comparison,
    "Selection": _selection,
    "Inference": lambda own: setattr(own, "_long_run", None),
    "Diagnostics": lambda own: setattr(own, "_answer", ""),
}
