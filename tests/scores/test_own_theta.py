"""Draws that are only as precise as they need to be, against the plain computation."""

import numpy as np
import pytest
from scipy import linalg

import spreg_boot as sb
from benchmarks import precision
from spreg_boot._scores import own_theta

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
    assert apart == 0 and critical < 0.2 and worst < 0.2
    # The hard cases may be computed directly, but the others must use the shortcut.
    assert worst > 1e-4 or "river" in name or "weak" in name


def test_the_ends_of_intervals_hardly_move():
    fit, _ = quietly(precision.MODELS["A lag of 0.9, 30 units"])
    assert 0 < quietly(precision.interval_gap, fit, 299) < 0.2


def test_kriging_that_fails_its_check_gives_way(monkeypatch):
    fit, w = quietly(precision.MODELS["A lag of 0.9, 30 units"])
    kriged = own_theta.at_own_points

    def spoiled(*given):
        values, unsettled = kriged(*given)
        return values + 0.1, unsettled

    monkeypatch.setattr(own_theta, "at_own_points", spoiled)
    assert not quietly(precision.row_gaps, fit, w, 99, tests="lme").any()


def test_a_mess_draw_that_the_rough_hessian_loses_is_fitted_alone():
    rng = np.random.default_rng(11)
    w = precision.inverse_distances(36, rng).toarray()
    steeper = w**2 / np.sum(w**2, axis=1, keepdims=True)
    x, e = rng.normal(size=(36, 2)), rng.normal(size=36)
    y = linalg.expm(w) @ (1 + 0.1 * x.sum(axis=1) + linalg.expm(steeper) @ e)
    fit = quietly(sb.ML_MESS, y, x, w, steeper)
    assert quietly(sb.bootstrap, fit, B=199, seed=1).draws.notna().all(axis=None)


def test_a_draw_with_no_value_does_not_fail_the_check(monkeypatch):
    fit, w = quietly(precision.MODELS["A lag of 0.9, 30 units"])
    kriged, attempts = own_theta.at_own_points, []

    def lacking_one(*given):
        values, unsettled = kriged(*given)
        values[-1], unsettled[-1] = np.nan, True
        attempts.append(len(values))
        return values, unsettled

    monkeypatch.setattr(own_theta, "at_own_points", lacking_one)
    quietly(sb.diagnostics, fit, w, 99, tests="lme", forms="classic", seed=0)
    assert attempts == [99]
