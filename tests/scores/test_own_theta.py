"""Draws that are only as precise as they need to be, against the plain computation."""

import pytest

from benchmarks import precision

from ..datasets import quietly


@pytest.mark.parametrize(
    ("name", "test"),
    [
        ("A lag of 0.9, 30 units", "lme"),
        ("SARAR(1,1), weak regressors, 100 units", "lml"),
        ("An error term of 0.6 along a river, 40 units", "lmwx"),
        ("A lag, weak regressors, inverse distances, 40 units", "lme"),
        ("SARAR(1,1), weak regressors, inverse distances, 50 units", "lmwx"),
        ("SARAR(2,0), 0.6 and 0.3, 60 units", "lme"),
        ("A lag, skewed errors, unit effects, 25 units by 8", "lmwx"),
    ],
)
def test_p_values_stay_and_critical_values_hardly_move(name, test):
    fit, w = quietly(precision.MODELS[name])
    apart, critical, worst = quietly(precision.row_gaps, fit, w, 299, tests=test)
    assert apart == 0 and critical < 0.2 and 1e-4 < worst < 0.2


def test_the_ends_of_intervals_hardly_move():
    fit, _ = quietly(precision.MODELS["A lag of 0.9, 30 units"])
    assert 0 < quietly(precision.interval_gap, fit, 299) < 0.2
