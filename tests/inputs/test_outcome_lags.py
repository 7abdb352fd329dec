"""Lags of y among the regressors, and lags of x that were made on a larger map."""

import numpy as np
import pytest

import spreg_boot as sb

from ..readers.counts import count_panel
from ..readers.fits import PLACES, QUICK, feols

smf = pytest.importorskip("statsmodels.formula.api")


def test_the_neighbours_outcome_is_refused_in_a_glm_and_in_an_expression():
    data, w = count_panel()
    for name in ("count", "homicide"):
        data[f"near_{name}"] = sb.spatial_lag(data, name, w, **PLACES)
    counts = smf.poisson("count ~ x + near_count", data).fit(disp=0)
    logs = smf.ols("np.log(homicide) ~ x + np.log(near_homicide)", data).fit()
    for call, fit in (
        (sb.diagnostics, counts),
        (sb.bootstrap, counts),
        (sb.bootstrap, logs),
    ):
        with pytest.raises(sb.UnsupportedModelError, match="'near_.*spatial lag of"):
            call(fit, w, **PLACES, **QUICK)


def test_an_earlier_outcome_beside_unit_dummies_gets_no_interval():
    data, w = count_panel()
    data["before"] = data.groupby("state")["count"].shift()
    fit = smf.poisson("count ~ x + before + C(state)", data).fit(disp=0)
    with pytest.warns(sb.BootstrapWarning, match="'before' holds an earlier"):
        assert np.isnan(sb.bootstrap(fit, **PLACES, **QUICK).bse["before"])


@pytest.mark.parametrize("other", ["W_x", "poverty"])
def test_a_region_has_no_impacts_beside_a_lag_from_the_whole_map(other):
    data, w = count_panel()
    data["W_x"] = sb.spatial_lag(data, "x", w, **PLACES)
    fit = feols(f"y ~ x + {other} | state", data[data["division"] == "W N Cen"])
    notes = " ".join(sb.bootstrap(fit, w, dependence="none", **PLACES, **QUICK).notes)
    assert ("W_x may be a spatial lag of x" in notes) == (other == "W_x")
