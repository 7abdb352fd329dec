"""Corrected values lie in their intervals, and impacts with no bound say so."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import spreg_boot as sb
from spreg_boot._inference.studentized import Studentized, table_of

from ..datasets import load, quietly, standardized


def inverse_distances():
    points = load("columbus").table[["X", "Y"]].to_numpy()
    return standardized(1 / (cdist(points, points) + np.diag([np.inf] * 49)))


@pytest.mark.parametrize("options", [{}, {"slx_lags": 1}, {"robust": "het"}])
def test_a_corrected_value_lies_in_its_interval(options):
    d = load("columbus")
    model = quietly(sb.ML_SARAR, d.y, d.x, inverse_distances(), [], **options)
    boot = quietly(sb.bootstrap, model, B=199, seed=0)
    for table in (boot.to_frame(), boot.impacts()):
        assert table.eval("lower <= corrected <= upper").all()
        assert (table["lower"] < table["upper"]).all()


def test_an_impact_with_no_bound_has_no_error_and_no_star():
    d = load("columbus")
    model = sb.ML_SARAR(d.y, d.x, inverse_distances(), [])
    boot = quietly(sb.bootstrap, model, B=199, seed=0)
    total = boot.impacts().loc["var_1", "total"]
    assert total["lower"] == -np.inf and total["std_err"] == np.inf
    shown = boot.__maketables_coef_table__.loc["var_1 (total impact)"]
    assert shown["b"] == total["estimate"] and np.isnan(shown["p"])
    assert "sign alone" in " ".join(boot.summary.split())


def test_a_mean_that_a_few_draws_carry_away_gives_way_to_the_median():
    ratios = np.linspace(-2, 3, 199)[:, None]
    for mean, expected in ((9.6, 9.6), (40.0, 9.5)):
        parts = Studentized(*np.array([[10.0], [1.0], [mean]]), 10 + ratios, ratios)
        assert table_of(parts, 0.95)["corrected"][0] == pytest.approx(expected)
