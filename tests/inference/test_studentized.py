"""Corrected values lie in their intervals, and impacts with no bound say so."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import spreg_boot as sb
from spreg_boot._inference.studentized import Studentized, table_of, with_steady_errors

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
    shown = boot.__maketables_coef_table__.filter(like="1 (total", axis=0).iloc[0]
    assert shown["b"] == total["estimate"] and np.isnan(shown["p"])
    assert "sign alone" in " ".join(boot.summary.split())


def test_a_mean_that_a_few_draws_carry_away_gives_way_to_the_median():
    ratios = np.linspace(-2, 3, 199)[:, None]
    for mean, expected in ((9.6, 9.6), (40.0, 9.5)):
        parts = Studentized(*np.array([[10.0], [1.0], [mean]]), 10 + ratios, ratios)
        assert table_of(parts, 0.95)["corrected"][0] == pytest.approx(expected)


def test_a_few_draws_cannot_move_the_standard_error_of_an_impact_through_a_lag():
    draws = np.random.default_rng(0).normal(10, 2, (699, 1))

    def error(draws, is_fitted=slice(None), moment=1e-4):
        ratios, moments = (draws - 10) / 2, np.array([[0, moment]])
        parts = Studentized(*np.array([[10.0], [2.0], [10.0]]), draws, ratios, moments)
        return table_of(with_steady_errors(parts, is_fitted), 0.95)["std_err"][0]

    assert error(draws) == pytest.approx(2, rel=0.08)
    wild = np.where(draws > np.sort(draws, axis=0)[-4], 1e4, draws)
    assert error(wild) == error(draws)
    # Draws past the pole are the far tail, and those that failed are left out.
    past = np.where(draws > 13, np.nan, draws)
    assert error(past) == error(draws) > error(past, np.isfinite(past[:, 0]))
    assert error(wild, moment=0) == pytest.approx(wild.std(ddof=1))


def test_whether_an_error_is_infinite_does_not_depend_on_the_draws():
    draws = np.random.default_rng(0).normal(10, 2, (699, 1))

    def row(stretch, moment):
        ratios, moments = stretch * (draws - 10) / 2, np.array([[moment**0.5, moment]])
        parts = Studentized(*np.array([[10.0], [2.0], [10.0]]), draws, ratios, moments)
        return table_of(with_steady_errors(parts, slice(None)), 0.95).iloc[0]

    # Two seeds' critical values may lie on either side of the one that opens an end.
    closed, opened = row(0.9, 0.24), row(1.4, 0.24)
    assert closed["upper"] < opened["upper"] == np.inf
    assert closed["std_err"] == opened["std_err"] < 3
    assert row(0.9, 0.27)["std_err"] == np.inf


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("sign", [1, -1])
def test_the_indirect_impacts_far_end_goes_with_the_totals(seed, sign):
    d = load("columbus")
    model = sb.ML_SARAR(sign * d.y, d.x, standardized(inverse_distances() ** 2), [])
    table = quietly(sb.bootstrap, model, B=99, seed=seed).impacts()
    for _, own in table.groupby("variable"):
        direct, indirect, total = own[["lower", "upper"]].to_numpy()
        far = int(own["estimate"].iloc[-1] > 0)
        assert total[far] - direct[1] <= indirect[far] <= total[far] - direct[0]
