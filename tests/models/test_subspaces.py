"""The shortcuts for a wide X, against the same refits without them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from spreg_boot._linalg.basis import Design
from spreg_boot._models import autoregression, profile, subspaces
from spreg_boot._models.families import PROCESSES
from spreg_boot._models.layout import Layout
from spreg_boot._models.structure import Structure
from studies import maps, spillovers

from ..helpers import far_loglik

TRUTHS = ("independent", "error model", "field", "field and noise")


def structure_of(has_lag, process):
    w = maps.weights("tokyo")
    X = np.c_[maps.load("tokyo").x, np.eye(40)[maps.areas_of("tokyo", 40)]]
    errors = PROCESSES[process].weights_for(w, w) if process else (w,)
    weights = {"lag_weights": (w,) * has_lag, "error_weights": errors}
    return Structure(Design(X), Layout(w.n), process=process, **weights)


def samples(count):
    rng, mean = np.random.default_rng(0), maps.load("tokyo").x.sum(axis=1)
    shocks = [spillovers.shocks("tokyo", truth, rng) for truth in TRUTHS * count]
    return np.transpose(mean + shocks)


def without_shortcuts(structure, y, monkeypatch):
    for module in (profile, autoregression):
        monkeypatch.setattr(module, "MANY_COLUMNS", 10**6)
    return profile.Profile(structure, y).fit(1e-3).value


@pytest.mark.parametrize(
    ("has_lag", "process"),
    [(False, None), (True, None), (False, "ar2"), (True, "far"), (False, "far2")],
)
def test_the_heights_equal_those_of_plain_refits(has_lag, process, monkeypatch):
    structure, y = structure_of(has_lag, process), samples(3)
    quick = profile.Profile(structure, y, areas=39).fit()
    plain = without_shortcuts(structure, y, monkeypatch)
    assert_allclose(quick.value, plain, rtol=0, atol=2 * profile.DRAW_TOLERANCE)
    if process:
        X, W = structure.design.x, structure.weights[0].dense
        exact = far_loglik(y[:, 1], X, W, int(has_lag), process, quick.theta[1])
        assert exact == pytest.approx(quick.value[1], abs=0.05)


def test_a_climb_that_its_subspace_fails_goes_on_with_all_of_x(monkeypatch):
    structure, y = structure_of(True, None), samples(1)
    monkeypatch.setattr(subspaces, "_MOST_GAIN", -1)
    quick = profile.Profile(structure, y).fit().value
    assert_allclose(quick, without_shortcuts(structure, y, monkeypatch), rtol=1e-7)
