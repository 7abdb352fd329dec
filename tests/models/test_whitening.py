"""The spillover test's filter, where X takes much of the smooth variation."""

import numpy as np
import pytest

from spreg_boot._linalg.basis import Design
from spreg_boot._linalg.neighbourhoods import smoother_of
from spreg_boot._models import whitening
from spreg_boot._models.layout import Layout
from studies import maps, spillovers

from .. import dense
from ..helpers import far_filters


def restricted_loglik(B, X, y):
    e, BX = dense.annihilator(B @ X) @ B @ y, B @ X
    determinants = np.linalg.slogdet(B)[1] - np.linalg.slogdet(BX.T @ BX)[1] / 2
    return determinants - (len(y) - X.shape[1]) / 2 * np.log(e @ e)


@pytest.mark.parametrize("truth", ["independent", "error model", "field and noise"])
def test_beside_areas_the_filter_is_nearly_the_restricted_likelihoods_best(truth):
    X = np.c_[maps.load("tokyo").x, np.eye(40)[maps.areas_of("tokyo", 40)]]
    w, n = smoother_of((maps.weights("tokyo"),)), len(X)
    y = spillovers.shocks("tokyo", truth, np.random.default_rng(0))
    B = whitening.whitener(Design(X), Layout(n), y, w)(np.eye(n))
    thetas = [(lam, 0) for lam in np.linspace(-0.3, 0.9, 7)] + [(0.9, 0.5), (0.95, 0.8)]
    best = max(
        restricted_loglik(far_filters(w.dense, 0, "far", theta)[1], X, y)
        for theta in thetas
    )
    assert restricted_loglik(B, X, y) > best - 0.3
