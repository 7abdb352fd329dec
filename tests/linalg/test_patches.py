"""The table of log-determinants in two parameters."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import spreg_boot as sb
from spreg_boot._linalg import logdet
from spreg_boot._linalg.weights import Weights
from spreg_boot._models import impacts
from spreg_boot._scores import refits

from ..datasets import load, quietly


@pytest.mark.parametrize("scale", [1, 7])
def test_it_equals_the_exact_expansion_and_gives_way_next_to_a_pole(scale):
    d = load("columbus")
    way = logdet.log_determinant((Weights(d.W1), Weights(scale * d.W2)))
    theta = np.random.default_rng(0).uniform(-0.7, 0.7, (300, 2)) / [1, scale]
    found, exact = way.tabulated(theta), way.expand(theta)
    for one, other, tolerance in zip(
        found, exact, (1e-4, 3e-3 * scale, 0.3 * scale**2), strict=True
    ):
        assert_allclose(one, other, atol=tolerance, rtol=1e-3)
    is_stable = way.stable(theta)
    served = way._from_table(theta[is_stable])[0]
    assert 0.7 < served.mean() < 1 and not is_stable.all()


@pytest.mark.usefixtures("exact_draws")
def test_draws_and_impacts_equal_those_without_it(monkeypatch):
    d = load("columbus")
    model = quietly(sb.ML_SARAR, d.y, d.x, [d.w1, d.w2], [], slx_lags=1)
    with_table = quietly(sb.bootstrap, model, B=199, seed=0)
    for module in (refits, impacts):
        monkeypatch.setattr(module, "has_patches", lambda *_: False)
    without = quietly(sb.bootstrap, model, B=199, seed=0)
    spread = without.draws.std(axis=0)
    assert_allclose(with_table.draws / spread, without.draws / spread, atol=1e-3)
    assert_allclose(with_table.impacts(), without.impacts(), rtol=1e-3, atol=1e-4)
