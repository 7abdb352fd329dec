"""From format 2, which version 0.2.0 stored, to format 3."""

from typing import Any

import numpy as np


def _estimator(own: Any) -> None:
    own.mu, own._process, own._derivatives = np.empty(0), None, []
    own._labels = own._headings = None


def _comparison(own: Any) -> None:
    own._intervals, own._data["derivatives"] = None, []
    for label, row in own._rows.items():
        row |= dict.fromkeys(("rho", "lam", "lam2", "mu"), np.nan)
        row |= {"reach": 1.0, "draws": len(own._draws.get(label, ()))}


def _inference(own: Any) -> None:
    own._facts |= {"title": "", "panel": "", "hidden": [], "derived": []}
    own._facts["irregular"] = 0
    own.dependence = None if own._facts["spatial"] else "none"


STEPS = {"Estimator": _estimator, "Comparison": _comparison, "Inference": _inference}
