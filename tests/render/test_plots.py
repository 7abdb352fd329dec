"""A plot shows nothing that the result lacks, and says why something is left out."""

import numpy as np
import pandas as pd
import pytest
import spreg

import spreg_boot as sb
from spreg_boot._estimators.plots import impact_paths
from spreg_boot._models.impacts import IMPACT_KINDS

pyplot = pytest.importorskip("matplotlib.pyplot")


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    pyplot.close("all")


def test_a_test_with_no_asymptotic_law_is_drawn_without_one():
    y, x, w = sb.load_columbus()
    found = sb.diagnostics(
        spreg.OLS(y, x), w, 39, tests=["lme", "spillovers"], forms="het", seed=0
    )
    with_law, without = (
        " ".join([ax.get_title(), *ax.get_legend_handles_labels()[1]])
        for ax in found.plot()
    )
    assert "asymptotic 5% critical" in with_law
    assert "bootstrap 5% critical" in without and "asymptotic" not in without


def test_models_that_the_test_for_spillovers_rejects_have_their_own_mark():
    y, x, w = sb.load_columbus()
    models = ["OLS", "SLX", "SDM", "ERROR2-FAR"]
    found = sb.compare(spreg.OLS(y, x), w, 99, models=models, seed=0)
    assert found.p_spillovers <= 0.05
    labels = found.to_frame().index
    marked = {
        line.get_label(): set(labels[line.get_ydata()]) for line in found.plot().lines
    }
    assert marked["rejected by the test for spillovers"] == {"OLS", "ERROR2-FAR"}
    assert marked["plausible"] == set(found.plausible)


@pytest.mark.parametrize("last", [0.1, np.nan])
def test_an_impact_path_says_why_a_band_is_missing(last):
    index = pd.MultiIndex.from_product(
        [["x"], IMPACT_KINDS, range(3)], names=["variable", "kind", "period"]
    )
    table = pd.DataFrame({"estimate": 1.0, "std_err": [0.1] * 8 + [last]}, index)
    figure = impact_paths(table, None, is_asked=False)[0, 0].figure
    remark = " ".join(text.get_text() for text in figure.texts)
    assert ("delta method" in remark) == np.isnan(last)
