"""A category's levels are one line of a table if many, and one axis of a plot."""

import pandas as pd
import pytest
import spreg

import spreg_boot as sb

from ..datasets import quietly
from ..helpers import flat
from ..readers.fits import PLACES, QUICK, castle, feols


def titles(axes):
    return {ax.get_title("left"): len(ax.get_yticks()) for ax in axes}


@pytest.mark.parametrize("term", ["C(state)", "state"])
def test_many_dummies_are_one_line_unless_they_are_kept(term):
    data, _ = castle()
    x = pd.get_dummies(data[["post", "state"]], drop_first=True, dtype=float)
    fit = quietly(spreg.OLS, data[["y"]], x)
    if term == "C(state)":
        fit = feols("y ~ post + C(state)", data)
    found = sb.bootstrap(fit, **QUICK)
    assert "WY" not in found.summary + found.to_latex()
    assert f"not shown: {term} (47 columns)" in flat(found.summary)
    assert "WY" in found.to_latex(keep="state") and len(found.params) == 49
    assert titles(found.plot()) == {"Slope of post": 1}
    assert titles(found.plot(keep="state")) == {f"Slopes of {term}": 47}


def test_an_event_studys_periods_share_an_axis():
    data, w = castle()
    start = data["state"].map(data.query("post == 1").groupby("state")["year"].min())
    data["event"] = (data["year"] - start).clip(-3, 2).fillna(-1).astype(int)
    fit = feols("y ~ i(event, ref=-1) + poverty | state + year", data)
    found = sb.bootstrap(fit, w, **QUICK, **PLACES)
    assert titles(found.plot()) == {"Slopes of event": 5, "Slope of poverty": 1}
    fit = feols("y ~ lat * C(year) | state", data)
    assert (
        titles(sb.bootstrap(fit, **QUICK, **PLACES).plot())["Slopes of lat:C(year)"]
        == 10
    )
    own = pd.get_dummies(data["event"] + 3, prefix="at", dtype=float).drop(
        columns="at_2"
    )
    data = data.join(own)
    near = sb.spatial_lag(data, list(own), w, **PLACES)
    fit = feols(f"y ~ {' + '.join([*own, *near])} | state + year", data.join(near))
    found = sb.bootstrap(fit, w, **QUICK, **PLACES)
    kinds = "Direct", "Indirect", "Total"
    assert titles(found.plot()) == {f"{kind} impacts of at": 5 for kind in kinds}
