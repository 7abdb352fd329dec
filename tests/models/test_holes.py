"""The layout with holes, and the tests after a plain fit on it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import spreg_boot as sb
from spreg_boot._bootstrap.draws import Draws
from spreg_boot._linalg.weights import Weights
from spreg_boot._models.holes import Holes
from spreg_boot._scores.generators import Explicit

from .. import dense
from ..datasets import simulated
from ..dense_panels import dummies
from ..helpers import flat, long_frame, panel_fit, with_holes


def layout_and_projection(effects, N=20, T=5):
    rng = np.random.default_rng(0)
    d = rng.uniform(1, 4, (N, T)) * (rng.random((N, T)) > 0.2)
    layout = Holes.of(effects, d)
    by_unit = np.arange(N * T).reshape(T, N).T.ravel()
    E = layout.cells.reshape(-1, 1) * dummies(N, T, effects)[by_unit]
    return layout, dense.annihilator(E) * (d.ravel() > 0)


@pytest.mark.parametrize("effects", ["none", "unit", "time", "both"])
def test_its_algebra_is_the_dense_projections(effects):
    layout, M = layout_and_projection(effects)
    assert_allclose(layout.centre(np.eye(100)), M, atol=1e-12)
    assert layout.size == pytest.approx(M.trace())
    d = simulated(20)
    matrices = Explicit({j: Weights(W).square for j, W in enumerate((d.W1, d.W2))})
    every = [np.kron(W.toarray(), np.eye(5)) for W in (d.W1, d.W2)]
    traces = [layout.trace(own.sum()) for own in layout.diagonals(matrices)]
    assert_allclose(traces, [np.trace(M @ G) for G in every], atol=1e-10)
    products = [[np.trace((G + G.T) @ M @ H @ M) for H in every] for G in every]
    assert_allclose(layout.products(matrices), products)


def test_holes_are_filled_by_unit_and_period_effects():
    layout, rng = layout_and_projection("unit")[0], np.random.default_rng(0)
    additive = (rng.normal(size=(5, 1)) + 1e3 + rng.normal(size=20)).ravel()
    whole = np.c_[additive, np.repeat(np.arange(5) / 7, 20)]
    filled = layout.filled(np.where(layout.present.T.reshape(-1, 1), whole, np.nan))
    assert_allclose(filled[:, 0], additive)
    assert (filled[:, 1] == whole[:, 1]).all()


def test_resampled_residuals_come_from_observed_cells_alone():
    layout = layout_and_projection("unit")[0]
    residuals = np.where(layout.present.ravel(), np.tile([5.0, 7.0], 50), -1e6)
    draws = Draws("iid", 0, 8, layout)
    assert np.abs(draws.shocks(residuals, draws.numbers(0))).max() < 2


@pytest.mark.parametrize("effects", ["none", "unit", "time", "both"])
def test_tests_after_a_plain_fit(effects):
    frame, W1, _ = long_frame(40, 5)
    seen = with_holes(frame)
    fit = panel_fit(seen, [], [], effects=effects)
    found = sb.diagnostics(fit, W1, 39, seed=0)
    assert np.isfinite(found.to_frame()["p_bootstrap"]).all() and len(found) == 22
    assert "SPILLOVERS: The data" in found.summary and found.comparison is None
    assert "need spillovers" in found._repr_html_() and "cells absent" in flat(found)

    rows = seen.index
    M = dense.annihilator(dummies(40, 5, effects)[rows])
    W, e = np.kron(np.eye(5), W1)[rows][:, rows], fit.e_filtered[:, 0]
    n, trace = M.trace(), np.trace(M @ W)
    variance = np.trace((W + W.T) @ M @ W @ M) - 2 * trace**2 / n
    z = (e @ W @ e / (e @ e) * n - trace) / np.sqrt(variance)
    assert found["lme", "classic"].z == pytest.approx(z)

    moved = panel_fit(
        seen.assign(y=seen["y"] + 1e3, a=seen["a"] - 50), [], [], effects=effects
    )
    again = sb.diagnostics(moved, W1, 39, seed=0).to_frame()
    assert_allclose(again["statistic"], found.to_frame()["statistic"], rtol=1e-6)


def test_without_holes_the_robust_tests_are_nearly_the_balanced_ones():
    frame, W1, _ = long_frame(60, 5)
    wobble = 1 + 1e-9 * np.random.default_rng(0).random(len(frame))
    plain, other = (
        sb.diagnostics(panel_fit(frame, [], [], effects="both", case_weights=d), W1, 0)
        for d in (None, wobble)
    )
    assert_allclose(
        other.to_frame()["statistic"], plain.to_frame()["statistic"], rtol=5e-3
    )


def test_intervals_after_a_plain_fit_widen_for_correlated_errors():
    frame, W1, _ = long_frame(60, 5)
    spread = np.kron(np.eye(5), np.linalg.inv(np.eye(60) - 0.85 * W1))
    smooth = with_holes(
        frame.assign(a=spread @ frame["a"], y=spread @ frame["b"][::-1])
    )
    fit = sb.ML_SARAR.from_formula("y ~ a", smooth, [], unit="id", time="year")
    far, plain = (sb.bootstrap(fit, w, 199, seed=0).to_frame() for w in (W1, None))
    assert far.loc["a", "std_err"] > 1.3 * plain.loc["a", "std_err"]


def test_a_long_panel_has_no_matrix_of_its_periods():
    """One of 50,000 periods would take 20 GB."""
    rng = np.random.default_rng(0)
    present = rng.random((6, 50_000)) > 0.1
    present[0] = True
    layout, values = Holes.of("both", 1.0 * present), rng.normal(size=(present.size, 1))
    rest = layout.centre(layout.filled(values)).reshape(present.shape)
    assert layout.size == present.sum() - 50_005
    assert max(np.abs(rest.sum(axis=axis)).max() for axis in (0, 1)) < 1e-8
