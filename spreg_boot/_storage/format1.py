"""From format 1, which version 0.1.0 stored, to format 2."""

from typing import Any

import numpy as np
from scipy import special

from .._linalg.basis import Design
from .._models.likelihood import gaussian


def _estimator(model: Any) -> None:
    state = vars(model)
    chains = state["_chains"] = state.pop("_effects")
    lagged = {column for chain in chains.values() for column in chain[1:]}
    k = model.x.shape[1]
    own = [
        j for j in range(k) if j not in lagged and (j or model.name_x[0] != "CONSTANT")
    ]
    state["_sources"] = [own.index(j) if j in own else None for j in range(k)]
    state["_width"], state["_notes"] = len(own), []
    # An error-components fit did not keep the weights that spread its errors.
    for name in ("_panel", "_formula", "_impacts", "_spread", "common_factor"):
        state[name] = None
    if model.robust == "het":  # what that name then meant
        model.robust = "het_opg"
    if lagged:
        _test_against_ols(model, [j for j in range(k) if j not in lagged], len(lagged))


def _test_against_ols(model: Any, columns: list[int], more: int) -> None:
    """With SLX terms the stored test was against the SLX model."""
    model.summary = model.summary.replace("TEST AGAINST OLS", "TEST AGAINST SLX")
    model.lr_df += more
    if model.robust != "het_opg":
        e = Design(model.x[:, columns]).residuals(model.y[:, 0])
        ratio = max(0.0, 2 * float(model.logll - gaussian(e @ e, model.n)))
        orders = {len(model.rho) + len(model.lam) + more, model.lr_df}
        model.lr_test = (
            ratio,
            float(np.mean([special.chdtrc(df, ratio) for df in orders])),
        )


def _diagnostics(own: Any) -> None:
    own._aliases, own.comparison = {}, None


STEPS = {"Estimator": _estimator, "Diagnostics": _diagnostics}
