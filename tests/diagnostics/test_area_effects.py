"""Dummies of areas are known as effects, whichever way a fit has them."""

import numpy as np
import pandas as pd
import pytest
import spreg
from libpysal.weights import lat2W

import spreg_boot as sb

from ..datasets import quietly, standardized

W = standardized(lat2W(12, 12).full()[0])
ROW, COLUMN = np.divmod(np.arange(144), 12)
AREA = ROW // 2 * 6 + COLUMN // 2
Y, X = np.random.default_rng(0).normal(size=(2, 144, 1))
EVERY = np.c_[X, pd.get_dummies(AREA, drop_first=True)]


def error_test(model, **options):
    return quietly(sb.diagnostics, model, W, B=0, tests="lme", forms="het", **options)


def test_the_intercepts_of_regimes():
    own = {"cols2regi": [False], "regime_err_sep": False}
    models = spreg.OLS_Regimes(Y, X, list(AREA), **own), spreg.OLS(Y, EVERY)
    one, other = (error_test(model)["lme", "het"].statistic for model in models)
    assert one == pytest.approx(other)


def test_after_a_lag_a_note_says_that_they_are_not_centred_for():
    found = error_test(quietly(sb.ML_SARAR, Y, EVERY, W, []))
    assert "only bootstrap p-values hold" in " ".join(found.notes)


def test_clusters_must_hold_whole_areas():
    model = spreg.OLS(Y, EVERY)
    whole = error_test(model, cluster=ROW // 2 * 3 + COLUMN // 4)
    assert np.isfinite(whole["lme", "het"].statistic)
    with pytest.raises(sb.UnsupportedModelError, match="cut across the areas"):
        error_test(model, cluster=ROW // 3 * 4 + COLUMN // 3)


def test_areas_that_are_coded_within_regions():
    region = pd.get_dummies(AREA // 12, drop_first=True)
    nested = np.c_[X, region, pd.get_dummies(AREA).loc[:, np.arange(36) % 12 > 0]]
    one, other = (
        quietly(
            sb.diagnostics, spreg.OLS(Y, x), W, 39, tests=["lme", "spillovers"], seed=0
        )
        for x in (EVERY, nested)
    )
    pd.testing.assert_frame_equal(one.to_frame(), other.to_frame())
