"""The bootstrap LM test for spillovers, against its definition."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import spreg_boot as sb
from spreg_boot._linalg.basis import Design
from spreg_boot._linalg.neighbourhoods import neighbourhoods_of, smoother_of
from spreg_boot._linalg.weights import Weights
from spreg_boot._models.layout import Layout
from spreg_boot._models.whitening import whitener
from studies import spillovers

from .. import dense
from ..datasets import load, quietly, simulated, standardized
from ..helpers import far_fit, far_sample, innovations

BOTH = ["spillovers", "spillovers_local"]


def rows_of(y, x, W, B=99, **options):
    options = {"tests": BOTH, "seed": 0} | options
    return list(sb.diagnostics(sb.ML_SARAR(y, x, []), W, B, **options))


@pytest.mark.parametrize("is_local", [False, True])
@pytest.mark.parametrize("is_binary", [False, True])
def test_the_p_value_and_the_draws_follow_the_definition(is_binary, is_local):
    y, x, W = far_sample(120, rho=0.1)
    W = W.toarray()
    W[0] = 0
    W = 1.0 * ((W + W.T) > 0) if is_binary else W
    links = W + W.T
    Ws, near = standardized(links), (links > 0) + np.eye(120)
    R = near / np.sqrt(near.sum(axis=1, keepdims=True))
    X = np.c_[np.ones(120), x, W.sum(axis=1)]
    X = np.c_[X, np.linalg.matrix_power(Ws, 8) @ x] if is_local else X
    B = whitener(Design(X), Layout(120), y, Weights(Ws))(np.eye(120))
    M, slopes = dense.annihilator(B @ X), np.linalg.lstsq(B @ X, B @ y)[0][1:3]
    u, Z = M @ B @ y, M @ B @ W @ x

    def statistics(u):
        g = Z * u[:, None]
        s, V = g.sum(axis=0), g.T @ R @ R.T @ g
        return s @ np.linalg.solve(V, s), (slopes @ s) ** 2 / (slopes @ V @ slopes)

    drawn = innovations(u / np.sqrt(M.diagonal().clip(0.05)), "het", 99)
    pool = np.array([statistics(u), *(statistics(M @ e) for e in drawn)])
    ranks = [tuple(sorted(own)) for own in stats.rankdata(-pool, axis=0)]
    row = rows_of(y, x, W)[is_local]
    assert row.p_bootstrap == np.mean([own <= ranks[0] for own in ranks])
    assert rows_of(y, x, W, 0)[is_local].p_asymptotic == pytest.approx(
        min(1, 2 * stats.chi2.sf(pool[0], [2, 1]).min())
    )
    tails = stats.chi2.sf([row.statistic, *row.null_distribution], row.df)
    assert_allclose(tails, [np.mean([one <= own for one in ranks]) for own in ranks])


def test_the_rough_filter_is_nearly_the_likelihoods_best():
    y, x, W = far_sample(150, rho=0)
    X, w = np.c_[np.ones(150), x], smoother_of((Weights(W),))
    B = whitener(Design(X), Layout(150), y, w)(np.eye(150))
    e = dense.annihilator(B @ X) @ B @ y
    rough = np.linalg.slogdet(B)[1] - 75 * (np.log(2 * np.pi * e @ e / 150) + 1)
    assert -0.01 < far_fit(y, X, w.dense, 0, "far2")[0] - rough < 0.5


@pytest.mark.parametrize(
    "setting", ["mobility", "islands", "groups", "inverse distances"]
)
def test_no_level_scale_or_order_changes_it(setting):
    model, w = spillovers.sample(setting, "field", np.random.default_rng(0))
    y, x, W = model.y, model.x[:, 1:], w.dense
    own, moved = (y, x, W), (7 * y + 1e4, x * [1e3, 1, -1e-3] + 5, 3 * W)
    order = np.random.default_rng(0).permutation(w.n)
    shuffled = y[order], x[order], W[order][:, order]
    assert_allclose(*([row.p_bootstrap for row in rows_of(*d)] for d in (own, moved)))
    first, *others = (
        [row.p_asymptotic for row in rows_of(*d, 0)] for d in (own, moved, shuffled)
    )
    assert_allclose(others, [first, first], 1e-5, equal_nan=False)


@pytest.mark.parametrize(
    ("setting", "truth", "low", "high"),
    [
        ("mobility", "field and noise", 0, 8),
        ("panel", "error model", 0, 8),
        ("mobility", "lag", 38, 60),
        ("inverse distances", "WX", 50, 60),
    ],
)
def test_level_and_power(setting, truth, low, high):
    p = spillovers.claims(0, np.random.default_rng(0), 60, setting, truth)[:, 0]
    assert low <= np.sum(p <= 0.05) <= high


def test_crowded_weights_keep_their_strongest_and_most_shared_links():
    places = np.arange(60.0)
    gaps = np.abs(places[:, None] - places) + np.diag([np.inf] * 60)
    for W in (1 / gaps, 1.0 * (gaps <= 12)):
        near = neighbourhoods_of((Weights(W),))
        assert list(np.flatnonzero(near.smoother.dense[30])) == [
            *range(25, 30),
            *range(31, 36),
        ]
        assert near.summer[[30]].nnz == 21 and not near.are_groups


def test_groups_get_a_note_unless_other_weights_say_who_is_near():
    d = load("columbus")
    W = standardized(np.kron(np.eye(7), 1 - np.eye(7)))
    assert "groups as independent" in rows_of(d.y, d.x, W)[0].note
    assert not rows_of(d.y, d.x, W, w_error=d.w1)[0].note


def test_it_must_be_named_and_says_when_it_cannot_be_made(ols, columbus):
    d = columbus
    assert "spillovers" not in sb.diagnostics(ols, d.w1, 0, tests="all")
    assert "spillovers" in sb.diagnostics(ols, d.w1, 0, tests=["all", "spillovers"])
    assert "no X to lag" in rows_of(d.y, None, d.w1)[0].note
    error, one = sb.ML_SARAR(d.y, d.x[:, 0], [], d.w1), rows_of(d.y, d.x[:, 0], d.w1)[0]
    res = sb.diagnostics(error, d.w1, 99, tests="spillovers", seed=0)
    assert res["spillovers"].p_bootstrap == one.p_bootstrap and one.df == 1
    lower, upper = one.critical_values()
    assert (one.p_bootstrap <= 0.05) == (not lower <= one.z <= upper)
    assert len(res.plot("spillovers")) == 1 and "for spillovers" in res.summary
    with pytest.raises(ValueError, match="nothing left to test"):
        sb.diagnostics(sb.ML_SARAR(d.y, d.x, d.w1, []), d.w1, tests="spillovers")


def test_a_matrix_that_the_errors_ignore_does_not_raise_the_level():
    W = simulated(60).W1.toarray()
    order = np.random.default_rng(0).permutation(60)
    other, spread = W[np.ix_(order, order)], np.linalg.inv(np.eye(60) - 0.8 * W)
    places = {"unit": np.repeat(np.arange(60), 5), "time": np.tile(np.arange(5), 60)}
    rejected = 0
    for seed in range(200):
        x, e = spread @ np.random.default_rng(seed).normal(size=(2, 60, 5))
        fit = sb.ML_SARAR((x + e).ravel(), x.reshape(-1, 1), [], **places)
        own = {"w_error": [W, other], "tests": "spillovers", "seed": seed}
        found = quietly(sb.diagnostics, fit, W, 39, **own)["spillovers", "het"]
        rejected += found.p_bootstrap <= 0.05
    assert rejected / 200 < 0.05 + 3 * np.sqrt(0.05 * 0.95 / 200)
