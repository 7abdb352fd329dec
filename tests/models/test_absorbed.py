"""Tests after absorbed effects and with several rows in a cell, by dense formulas."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spreg_boot as sb
from spreg_boot._bootstrap.draws import Draws
from spreg_boot._models.layout import Layout

from ..readers.fits import PLACES, castle, feols

TESTS = ["lml", "lme", "lmwx"]
SIDE = 12


@cache
def lattice(rows_each=1):
    """Areas are blocks of two units by three, and kinds are random."""
    rng, N = np.random.default_rng(0), SIDE**2
    W = sb.simulate.lattice_weights(N, rows=SIDE, shuffle=False).full()[0]
    unit = np.r_[np.arange(N), rng.integers(N, size=(rows_each - 1) * N)]
    data = pd.DataFrame(rng.normal(size=(len(unit), 3)), columns=["y", "a", "b"])
    data["unit"], data["d"] = unit, rng.uniform(0.5, 2, len(unit))
    data["area"] = unit // SIDE // 2 * SIDE + unit % SIDE // 3
    data["kind"], data["sort"] = (rng.integers(k, size=len(unit)) for k in (15, 4))
    data["y"] += data["a"] + data["area"] % 5 + data["kind"] % 3
    return data, W


def dummies(data, names):
    tables = [pd.get_dummies(data[name]).to_numpy(float) for name in names]
    return np.hstack(tables) if tables else np.ones((len(data), 1))


def annihilator(X):
    return np.eye(len(X)) - X @ np.linalg.pinv(X, 1e-10)


def statistics(y, x, D, W, d, areas=None):
    """Of lml, lme and lmwx. ``areas`` has the dummies that centre the scores."""
    s = np.sqrt(d)[:, None]
    y, x, D, W = y * s[:, 0], x * s, D * s, s * W / s.T
    M, found = annihilator(np.hstack([x, D])), []
    e = M @ y
    for is_lag in (True, False):
        b, R = is_lag * M @ W @ (y - e), W + W.T
        pairs = e**2 @ R**2 @ e**2
        if areas is not None:
            J = annihilator(areas * s)
            h = np.linalg.solve(J * J, np.diag(J @ W if is_lag else J @ W @ J))
            R = J @ (R - 2 * np.diag(h)) @ J
            pairs = (3 / np.diag(J) - 2) @ (e * (R @ e)) ** 2
        half = e * (R @ e) / 2
        g = half + e * b
        found.append(g.sum() ** 2 / (g @ g + half @ half / 3 + pairs / 6))
    terms = M @ W @ x * e[:, None]
    return [*found, terms.sum(0) @ np.linalg.solve(terms.T @ terms, terms.sum(0))]


def het(fit, W, B=0, **options):
    found = sb.diagnostics(
        fit, W, B, tests=TESTS, forms="het", seed=0, attach=False, **options
    )
    return [found[test, "het"] for test in TESTS]


@pytest.mark.parametrize("weights", [None, "d"])
@pytest.mark.parametrize("effects", [["kind"], ["kind", "sort"], ["area", "sort"]])
def test_statistics_equal_the_dense_ones_and_those_with_dummies(effects, weights):
    data, W = lattice()
    expected = statistics(
        data["y"].to_numpy(),
        data[["a", "b"]].to_numpy(),
        dummies(data, effects),
        W,
        data["d"].to_numpy() if weights else np.ones(len(W)),
        dummies(data, ["area"]) if "area" in effects else None,
    )
    for terms in ("|" + "+".join(effects), "".join(f"+ C({e})" for e in effects)):
        fit = feols(f"y ~ a + b {terms}", data, weights=weights)
        found = het(fit, W, wx_vars=["a", "b"])
        assert_allclose([row.statistic for row in found], expected, rtol=1e-6)


@pytest.mark.parametrize("effect", ["kind", "area"])
def test_each_draw_is_the_statistic_of_a_refitted_sample(effect):
    data, W = lattice()
    x, D, ones = data[["a", "b"]].to_numpy(), dummies(data, [effect]), np.ones(len(W))
    y = data["y"].to_numpy()
    e = annihilator(np.hstack([x, D])) @ y
    rows = het(feols(f"y ~ a + b | {effect}", data), W, 39)
    signs = Draws("rademacher", 0, 39, Layout(len(W))).numbers(0)
    for j in range(3):
        expected = statistics(
            y - e + e * signs[:, j], x, D, W, ones, D if effect == "area" else None
        )
        found = [row.null_distribution[j] ** (1 + (row.df == 1)) for row in rows]
        assert_allclose(found, expected, rtol=1e-5)


@pytest.mark.parametrize("effects", [[], ["area"]])
def test_rows_that_share_a_unit_are_tested_by_their_weighted_means(effects):
    data, W = lattice(4)
    data = data.sample(frac=1, random_state=0)
    sums = data[["y", "a", "b", "area"]].mul(data["d"], axis=0).groupby(data["unit"])
    d = data.groupby("unit")["d"].sum()
    cells = sums.sum().div(d, axis=0).round({"area": 0})
    D = dummies(cells, effects)
    y, x = cells["y"].to_numpy(), cells[["a", "b"]].to_numpy()
    expected = statistics(y, x, D, W, d.to_numpy(), D if effects else None)
    fit = feols("y ~ a + b" + "".join(f"| {e}" for e in effects), data, weights="d")
    found = het(fit, W, unit="unit")
    assert_allclose([row.statistic for row in found], expected, rtol=1e-6)


def test_a_draw_refits_the_effects_that_vary_within_cells():
    data, W = lattice(4)
    x, y = data[["a", "b"]].to_numpy(), data["y"].to_numpy()
    M, A = annihilator(dummies(data, ["kind"])), dummies(data, ["unit"])
    counts = A.sum(axis=0)
    A = A / np.sqrt(counts)
    design = np.column_stack([A.T @ M @ x, np.sqrt(counts)])
    e = annihilator(design) @ A.T @ M @ y
    inside = (np.eye(len(y)) - A @ A.T) @ annihilator(M @ x) @ M @ y
    signs = Draws("rademacher", 0, 39, Layout(len(W))).numbers(0)[data["unit"]]
    drawn = annihilator(design) @ A.T @ M @ ((A @ e + inside)[:, None] * signs[:, :2])
    lme = het(feols("y ~ a + b | kind", data), W, 39, unit="unit")[1]
    s = np.sqrt(counts)
    for u, z in zip([e, *drawn.T], [lme.z, *lme.null_distribution], strict=False):
        cells = design[:, :2] / s[:, None], np.ones((len(W), 1))
        assert_allclose(z**2, statistics(u / s, *cells, W, counts)[1], rtol=1e-5)


def test_region_by_year_effects_equal_their_dummies():
    data, w = castle()
    data["cell"] = data["division"] + data["year"].astype(str)
    absorbed, given = (
        het(feols(f"y ~ post + poverty {terms}", data), w, wx_vars=["post"], **PLACES)
        for terms in ("| state + division^year", "+ C(cell) | state")
    )
    for one, other in zip(absorbed, given, strict=True):
        assert_allclose(one.statistic, other.statistic, rtol=1e-5)


def test_the_test_for_spillovers_gives_the_verdict_and_finds_them():
    data, W = lattice()
    data = data.assign(y=data["y"] + 3 * W @ data["a"])
    found = sb.diagnostics(feols("y ~ a + b | area", data), W, 99, seed=0)
    assert "The data need spillovers" in found.summary
    assert "with fixed effects of area" in found.summary


def test_nested_and_disconnected_effects_count_once():
    data, W = lattice()
    data = data.assign(
        half=data["area"] // 36, own=data["sort"] + data["area"] // 36 * 4
    )
    plain, nested = (
        [row.statistic for row in het(feols(f"y ~ a + b | {terms}", data), W)]
        for terms in ("area + own", "half + own + area")
    )
    D, x = dummies(data, ["area", "own"]), data[["a", "b"]].to_numpy()
    areas, ones = dummies(data, ["area"]), np.ones(len(W))
    assert_allclose(plain, statistics(data["y"].to_numpy(), x, D, W, ones, areas), 1e-6)
    assert_allclose(nested, plain, 1e-6)


def test_effects_that_leave_nothing_to_test_say_so_and_keep_their_intervals():
    data, W = lattice(4)
    fit = feols("y ~ a + b | unit", data, fixef_rm="none")
    with pytest.raises(ValueError, match="mean of every unit exactly"):
        sb.diagnostics(fit, W, 0, unit="unit")
    assert sb.bootstrap(fit, W, 39, unit="unit").bse.gt(0).all()
    data, _ = lattice()
    same = data["area"].to_numpy()[:, None] == data["area"].to_numpy()
    with pytest.raises(ValueError, match="effects absorb the weights"):
        sb.diagnostics(feols("y ~ a | area", data), (same - np.eye(len(W))) / 5, 0)


def test_what_absorbed_effects_do_not_serve():
    data, W = lattice(4)
    fit = feols("y ~ a + b | area + kind", data)
    for options, cause in (
        ({"resampling": "iid"}, "vary within cells"),
        ({"tests": "rlme"}, "Tests that apply: lml, lme, lmwx"),
        ({"forms": "classic"}, "None of the forms"),
        ({"cluster": data["unit"] % 20}, "cut across the areas"),
        ({"cluster": "kind"}, "whole units"),
    ):
        with pytest.raises(ValueError, match=cause):
            sb.diagnostics(fit, W, 39, unit="unit", **options)
