"""Tests for the spatial and the serial correlation that a dynamic panel's errors keep.

Estimating the lags moves both statistics, and no asymptotic law allows for that. The
recursive draws do, since each is refitted. Residuals are (m, T, N).
"""

from functools import partial
from typing import Any

import numpy as np

from .._adjusted.equations import Solved
from .._bootstrap import pvalues
from .._bootstrap.run import Experiment, Settings, run_bootstrap
from .._fitted.problem import own_problem
from .._fitted.record import Fitted
from .._inference.adjusted import adjusted_estimation
from .._inputs import options
from .._inputs.weights import WeightsReader, is_named
from .._linalg.threads import blas_for
from .._linalg.weights import Weights
from .._types import Array
from .row import Row


def _residuals(solved: Solved, units: int) -> Array:
    e = solved.e.reshape(len(solved.theta), -1, units)
    return np.where(solved.converged[:, None, None], e, np.nan)


def _spatial(w: Weights, solved: Solved) -> Array:
    """Moran's ratio, on the scale of a z for independent errors."""
    e = _residuals(solved, w.n)
    ratios = np.einsum("mti,itm->m", e, w @ e.T) / np.einsum("mti,mti->m", e, e)
    variance = (w.sparse * (w.sparse + w.sparse.T)).sum() / w.n**2 / (e.shape[1] - 1)
    return ratios / np.sqrt(variance)


def _serial(units: int, solved: Solved) -> Array:
    """Each unit's term allows for the correlation that removing its mean brings."""
    e = _residuals(solved, units)
    terms = (e[:, 1:] * e[:, :-1]).sum(axis=1) + np.square(e).mean(axis=1)
    return terms.sum(axis=1) / np.linalg.norm(terms, axis=1)


def tested_weights(
    fitted: Fitted, reader: WeightsReader, w: Any, w_error: Any
) -> Weights | None:
    """A list's last error matrix, or the one in a dict that the fit does not have."""
    errors = reader.pair(w, w_error)[1]
    if len(errors) < 2 or not is_named(w if w_error is None else w_error):
        return errors[-1] if errors else None
    held = fitted.spec.own_weights.distinct
    others = [one for one in errors if not any(map(one.resembles, held))]
    if len(others) != 1:
        raise ValueError(
            "After a DynamicPanel lme tests one matrix, and the dict does not say "
            "which. Pass that one as w_error."
        )
    return others[0]


def dynamic_rows(
    fitted: Fitted,
    w: Weights | None,
    tests: Any,
    alternative: str,
    settings: Settings,
) -> list[Row]:
    statistics: dict[Any, Any] = {"lme": partial(_spatial, w)} if w else {}
    statistics["serial"] = partial(_serial, fitted.data.layout.units)
    names = options.choices("test", tests, statistics) or statistics
    statistics = {name: own for name, own in statistics.items() if name in names}
    problem = own_problem(fitted)
    with blas_for(problem.dense_size):
        estimation = adjusted_estimation(fitted, problem)
        model, dgp = estimation.model_and_dgp(estimation.data.coefficients[0])
        draws = settings.draws(estimation.layout, "rademacher")
        experiment = Experiment(model, dgp, draws, statistics)
        found = run_bootstrap([experiment], settings) if settings.B else {}
    rows = []
    for name, statistic in statistics.items():
        z, own = float(statistic(estimation.data)[0]), found.get(name, np.empty(0))
        failed = int(np.isnan(own).sum())
        p, p_se = pvalues.bootstrap(z, own, alternative)
        note = pvalues.failure_note(z, own, alternative) if failed else ""
        kind = draws.kind if settings.B else ""
        rows.append(
            Row(
                name,
                "het",
                z * z,
                1,
                z,
                np.nan,
                p,
                p_se,
                own,
                note,
                alternative,
                kind,
                "none",
                failed,
            )
        )
    return rows
