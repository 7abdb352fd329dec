"""Confidence sets for a spatial parameter."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import spreg_boot as sb
from spreg_boot._inference.inversion import Inversion

from .. import dense
from ..datasets import simulated
from ..helpers import estimator, innovations, long_frame, panel_fit


@pytest.mark.parametrize("form", ["classic", "het"])
@pytest.mark.parametrize(
    ("family", "both"), [("sarar", False), ("mess", False), ("sarar", True)]
)
def test_the_curve_is_a_plain_bootstrap_test_of_each_value(family, both, form):
    d, B = simulated(70), 39
    W1, W2, y = d.W1.toarray(), d.W2.toarray(), d.y[:, 0]
    errors = [W2] * both
    fitted = estimator(
        family, y, d.x, W1, errors, robust="het" if form == "het" else None
    )
    found = sb.confidence_interval(fitted, W1, "rho", 0.9, B, w_error=errors, seed=0)
    assert found.lower < found.estimate == pytest.approx(fitted.rho[0])
    assert found.estimate < found.upper
    curve = found.curve.drop(found.dismissed)
    inside = (curve.index > found.lower) & (curve.index < found.upper)
    assert (curve[inside] > 0.1).all() and (curve[~inside] <= 0.1).all()

    model = dense.Model(d.X, [W1], errors, family)
    free = [1] * both
    value = curve.index[inside][2]
    theta = np.r_[value, fitted.lam]

    def z(sample):
        return model.statistic(
            model.fit(sample, theta, free, form == "het"), sample, form, [0], free
        )

    errors = innovations(fitted.e_filtered[:, 0], form, B)
    above = sum(
        z(model.respond(theta, fitted.betas[:3, 0], eps)) >= z(y) for eps in errors
    )
    assert curve[value] == pytest.approx(2 * (1 + min(above, B - above)) / (B + 1))


def test_in_a_large_sample_the_set_is_walds_interval():
    d = simulated(700, rho=0, lam=0.4)
    model = sb.ML_SARAR(d.y, d.x, [], d.W1)
    found = sb.confidence_interval(model, d.W1, "lam", B=499, seed=0)
    assert_allclose(
        found,
        model.lam + [-1.96, 1.96] * model.std_err[-1:],
        atol=0.5 * model.std_err[-1],
    )


def test_a_set_that_runs_to_the_edge_is_reported():
    rng, w = np.random.default_rng(0), sb.simulate.group_weights([10, 10])
    model = sb.ML_SARAR(rng.normal(size=20) + np.repeat([0, 3], 10), None, [])
    with pytest.warns(sb.BootstrapWarning, match="unbounded"):
        found = sb.confidence_interval(model, w, "lam", 0.99, seed=0)
    assert not found.bounded
    assert found.upper == pytest.approx(1)


def test_the_powerless_edge_is_dismissed_and_listed(ols, columbus):
    found = sb.confidence_interval(ols, columbus.w1, "rho", seed=0)
    assert found.bounded and found.upper < 0.8
    assert max(found.dismissed) > 0.99
    model, y = dense.Model(columbus.X, [columbus.W1], []), columbus.y[:, 0]
    for value in found.dismissed:
        assert found.curve[value] > 0.05
        ratio = 2 * (model.loglik([found.estimate], y) - model.loglik([value], y))
        assert stats.chi2.sf(ratio, 1) < 1e-4


def test_a_set_in_pieces_is_reported(ols, columbus, monkeypatch):
    monkeypatch.setattr(
        Inversion, "_test", lambda _, value: float(0.2 < abs(value - 0.4) < 0.4)
    )
    with pytest.warns(sb.BootstrapWarning, match="not an interval"):
        found = sb.confidence_interval(ols, columbus.w1, "rho")
    assert_allclose(found.pieces, [(0, 0.2), (0.6, 0.8)], atol=1e-3)
    assert found == (found.pieces[0][0], found.pieces[1][1])


def test_a_panels_default_allows_for_serial_correlation():
    frame, w, _ = long_frame()

    def ends(robust, **form):
        fit = panel_fit(frame, w, [], effects="both", robust=robust)
        return tuple(sb.confidence_interval(fit, w, "rho", B=39, seed=0, **form))

    assert ends(None) == ends(None, form="het") != ends(None, form="classic")
    assert ends("classic") == ends(None, form="classic")
