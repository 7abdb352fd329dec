"""A lag that depends on where y has its zero."""

import numpy as np
import pytest
import spreg

import spreg_boot as sb

from ..datasets import load, quietly, standardized

D = load("columbus")
IS_ISLAND = np.isin(np.arange(49), [0, 20])
ISLANDS = standardized(D.W1 * np.outer(~IS_ISLAND, ~IS_ISLAND))


@pytest.mark.parametrize("estimator", [sb.ML_SARAR, sb.ML_MESS])
@pytest.mark.parametrize(
    ("W", "advice"),
    [(ISLANDS, "a dummy for the islands"), (1.0 * (D.W1 > 0), "row sums")],
)
def test_the_warning_names_a_column_that_ends_it(estimator, W, advice):
    with pytest.warns(sb.ConvergenceWarning, match=advice):
        estimator(D.y + 1000, D.x, W, [])
    mended = sb.ML_SARAR(D.y + 1000, np.c_[D.x, W.sum(axis=1)], W, [])
    assert f"rho is then {mended.rho[0]:.3g}" in " ".join(
        quietly(sb.ML_SARAR, D.y + 1000, D.x, W, []).summary.split()
    )


def test_it_is_silent_where_the_zero_hardly_matters_or_there_is_no_lag():
    assert "zero" not in sb.ML_SARAR(D.y, D.x, ISLANDS, []).summary
    assert "zero" not in sb.ML_SARAR(D.y + 1000, D.x, [], ISLANDS).summary


def test_the_other_calls_say_so_too():
    lag = quietly(spreg.ML_Lag, D.y + 1000, D.x, ISLANDS)
    with pytest.warns(sb.BootstrapWarning, match="where y has its zero"):
        sb.bootstrap(lag, ISLANDS, 39, seed=0)
    res = sb.diagnostics(spreg.OLS(D.y, D.x), 1.0 * (D.W1 > 0), 39, seed=0)
    assert res.notes[0] == (
        "The weights are not row-standardized. So the lag tests depend on where y has "
        "its zero."
    )
    assert "where y has its zero" in res.comparison.to_frame().loc["LAG", "note"]
