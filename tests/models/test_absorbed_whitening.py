"""The effects that are fitted beside a filter, against least squares on dummies."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from spreg_boot._fitted.problem import read_problem
from spreg_boot._models import absorbed_whitening
from spreg_boot._readers.reading import read_null

from ..readers.fits import feols, sales


def tracts(effects):
    data, W = sales()
    data = data.groupby("tract", as_index=False).first()
    user = read_null(feols(f"y ~ smooth | {effects}", data))
    return data, W.toarray(), read_problem(user, W, None)[1]


@pytest.mark.parametrize("effects", ["area", "area + quarter"])
def test_the_search_ends_at_the_residuals_on_the_filtered_dummies(effects, monkeypatch):
    monkeypatch.setattr(absorbed_whitening, "_GAIN", 1e-16)
    data, W, problem = tracts(effects)
    theta, eye = np.array([0.8, 0.3, 0.5]), np.eye(len(W))
    B = (eye - 0.3 * W) @ np.linalg.solve(eye - 0.5 * W, eye - 0.8 * W)
    dummies = [pd.get_dummies(data[name], dtype=float) for name in effects.split(" + ")]
    BD, By = B @ np.hstack(dummies), B @ data["y"].to_numpy()
    found = absorbed_whitening._refitted(
        problem.lag_weights[0], problem.layout, theta, problem.y[:, None]
    )[1]
    assert_allclose(found[:, 0], By - BD @ np.linalg.lstsq(BD, By)[0], atol=1e-6)
