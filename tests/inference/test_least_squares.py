"""Wide designs get the numbers of narrow ones, and rows with their own dummy."""

import pickle

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import spreg_boot as sb
from spreg_boot._inference import least_squares, sandwiches

from ..datasets import quietly
from ..helpers import far_sample, long_frame, panel_fit, with_holes


@pytest.mark.parametrize("resampling", [None, "mammen", "iid"])
@pytest.mark.parametrize("kind", ["far errors", "panel", "holes"])
def test_residuals_stand_in_for_the_draws_covariances(kind, resampling, monkeypatch):
    if kind == "far errors":
        y, x, W = far_sample(150, rho=0, lam=0.85, mu=0.4)
        fit = sb.ML_SARAR(y, x, [], slx_lags=1, w_slx=W)
    else:
        frame = long_frame(30, 8)[0]
        frame = with_holes(frame) if kind == "holes" else frame
        fit = quietly(panel_fit, frame, [], [], effects="both")
    narrow = quietly(sb.bootstrap, fit, B=79, resampling=resampling, seed=0)
    monkeypatch.setattr(least_squares, "is_wide", lambda *_: True)
    wide = quietly(sb.bootstrap, fit, B=79, resampling=resampling, seed=0)
    wide = pickle.loads(pickle.dumps(wide))
    assert isinstance(wide._wald[2], dict) and wide.notes == narrow.notes
    assert_allclose(wide.to_frame(), narrow.to_frame(), atol=1e-9)
    assert_allclose(wide.impacts(), narrow.impacts(), atol=1e-9)
    joint = np.eye(len(fit.params))[-2:], narrow.conf_int(0.3)["upper"].iloc[-2:]
    assert_allclose(wide.test(joint), narrow.test(joint))


def test_both_forms_of_the_sandwiches_are_the_plain_formula():
    rng = np.random.default_rng(0)
    groups = rng.permutation(np.repeat(np.arange(7), [1, 1, 2, 3, 5, 6, 12]))
    basis, change, e, R = (
        rng.normal(size=s) for s in [(30, 4), (4, 4), (30, 9), (3, 4)]
    )
    sums = np.einsum("gi,ib,ik->bgk", np.eye(7)[:, groups], e, basis @ change.T)
    expected = R @ (sums.swapaxes(1, 2) @ sums + np.eye(4)) @ R.T
    for form in (
        sandwiches.smaller_form(
            basis, change, groups, lambda run: e[:, run], 9, np.eye(4)
        ),
        sandwiches.increased(
            sandwiches.factored(basis, change, groups, e), np.eye(4), 0
        ),
    ):
        found = np.concatenate([own for _, own in sandwiches.combined(form, R)])
        assert_allclose(found, expected)
        assert_allclose(sandwiches.variances(form, R), expected.diagonal(0, 1, 2))


def test_a_dummy_for_one_row_has_an_interval_only_if_variances_are_taken_as_equal():
    y, x = np.random.default_rng(0).normal(size=(2, 200))
    theirs = sm.OLS(y, np.c_[np.ones(200), x, np.arange(200) == 5]).fit()
    boot = sb.bootstrap(theirs, seed=0)
    assert boot.bse.isna().tolist() == [False, False, True]
    assert "rests on one unit" in " ".join(boot.notes)
    boot = sb.bootstrap(theirs, B=9999, resampling="normal", seed=0)
    assert_allclose(boot.conf_int().iloc[2], theirs.conf_int()[2], atol=0.1)


def test_the_names_of_statsmodels():
    y, x, w = sb.load_columbus()
    fit = sb.ML_SARAR(y, x, w, [])
    boot, at_90 = (sb.bootstrap(fit, B=99, level=own, seed=0) for own in (0.95, 0.9))
    table = boot.to_frame()
    assert_allclose(
        np.c_[boot.params, boot.bse, boot.pvalues, boot.conf_int()],
        table[["corrected", "std_err", "p_bootstrap", "lower", "upper"]],
    )
    assert boot.conf_int(0.1).equals(at_90.conf_int())
    assert list(boot.params.index) == fit.name_x
    with pytest.raises(ValueError, match="Use at least 199"):
        boot.conf_int(0.01)
