"""Signs of memory in a static panel."""

import calendar

import numpy as np
import pytest

import spreg_boot as sb

from ..datasets import columbus_panel, load
from ..helpers import long_frame

fit, W = sb.ML_SARAR.from_formula, load("columbus").W1
PANEL = {"unit": "unit", "time": "year"}


@pytest.mark.parametrize(
    "labels", [[f"wave{t}" for t in range(12)], calendar.month_name[1:]]
)
def test_an_earlier_y_is_seen_whatever_the_periods_are_called(labels):
    data = columbus_panel(12, rho=0.3, memory=0.6)
    data["year"] = np.array(labels)[data["year"]]
    with pytest.warns(sb.SpregBootWarning, match="'before' holds an earlier"):
        fit("y ~ before + x", data, W, [], **PANEL)


def test_numbered_periods_are_in_their_natural_order():
    data = columbus_panel(12)
    for kind in (object, "category"):
        year = ("wave" + data["year"].astype(str)).astype(kind)
        model = fit("y ~ x", data.assign(year=year), [], effects="both", **PANEL)
        assert list(model.time_effects.index) == [f"wave{t}" for t in range(12)]


@pytest.mark.parametrize("effects", ["unit", "both"])
def test_serial_correlation_is_pointed_out_where_it_misleads(effects):
    def says(serial, seed, robust="classic"):
        data = columbus_panel(6, serial=serial, seed=seed)
        model = fit("y ~ x", data, [], W, effects=effects, robust=robust, **PANEL)
        return "serially correlated" in model.summary

    assert all(says(0.6, seed) for seed in range(5))
    assert sum(says(0, seed) for seed in range(40)) <= 2
    assert not says(0.6, 0, robust="het") and not says(0.6, 0, robust=None)


@pytest.mark.parametrize(
    "formula",
    [
        "I(100 * (p / lag(p) - 1)) ~ np.log(lag(p))",
        "diff(np.log(p)) ~ lag(p)",
        "np.log(p) ~ lag(p)",
        "p ~ lag(p):C(g)",
    ],
)
def test_a_function_of_an_earlier_outcome_has_no_standard_errors(formula):
    data = long_frame(30, 6)[0].assign(
        p=lambda d: np.exp(d["a"]), g=lambda d: d["id"] % 2
    )
    with pytest.warns(sb.ConvergenceWarning, match="holds an earlier period's y"):
        fit = sb.ML_SARAR.from_formula(formula, data, [], unit="id", time="year")
    assert fit.bse.isna().all()
