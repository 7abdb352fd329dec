"""Panel estimators: against spreg, and Lee and Yu's transformation done densely."""

import ast
import pickle
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import libpysal
import numpy as np
import pandas as pd
import pytest
import spreg
from numpy.testing import assert_allclose
from scipy import linalg

import spreg_boot as sb
from spreg_boot._bootstrap.draws import Draws
from spreg_boot._linalg.basis import Design
from spreg_boot._linalg.weights import Weights
from spreg_boot._models.layout import PANELS, Layout, Panel
from spreg_boot._models.structure import Structure
from spreg_boot._scores.implicit import generators_at

from .. import dense
from ..datasets import quietly, simulated, st_louis
from ..dense_panels import dummies
from ..helpers import long_frame, panel_fit


def transformed(frame, lags, errors, effects, family="sarar"):
    N, T = frame["id"].nunique(), frame["year"].nunique()
    over_time = np.eye(T) if effects == "time" else linalg.helmert(T)
    over_units = np.eye(N) if effects == "unit" else linalg.helmert(N)
    F = np.kron(over_time, over_units)
    lags, errors = (
        [np.kron(np.eye(len(over_time)), over_units @ W @ over_units.T) for W in own]
        for own in (lags, errors)
    )
    return (
        dense.Model(F @ frame[["a", "b"]].to_numpy(), lags, errors, family),
        F @ frame["y"].to_numpy(),
        F,
    )


@pytest.mark.parametrize("name", ["ML_LagFE", "ML_ErrorFE"])
def test_unit_effects_are_spregs(name):
    d = st_louis()
    theirs = quietly(getattr(spreg, name), d.y, d.x, d.w)
    weights = (d.w, []) if "Lag" in name else ([], d.w)
    ours = sb.ML_SARAR(
        d.y, d.x, *weights, unit=np.tile(range(78), 3), time=np.repeat(range(3), 78)
    )
    assert_allclose(ours.betas, theirs.betas, atol=1e-5)
    assert ours.sig2 == pytest.approx(np.ravel(theirs.sig2)[0] * 3 / 2)


@pytest.mark.parametrize("effects", ["unit", "time", "both"])
@pytest.mark.parametrize(
    ("family", "p", "q", "N", "T"),
    [
        ("sarar", 1, 0, 30, 4),
        ("sarar", 0, 1, 30, 4),
        ("sarar", 2, 1, 30, 4),
        ("mess", 1, 1, 30, 4),
        ("mess", 2, 0, 30, 4),
        ("sarar", 1, 1, 510, 2),
    ],
)
def test_a_dense_transformed_fit(effects, family, p, q, N, T):
    frame, W1, W2 = long_frame(N, T)
    lags, errors = [W1, W2][:p], [W2][:q]
    estimator = sb.ML_MESS if family == "mess" else sb.ML_SARAR
    ours = quietly(
        panel_fit, frame, lags, errors, estimator, effects=effects, robust="classic"
    )
    model, y, F = transformed(frame, lags, errors, effects, family)
    theta = ours.betas[2:, 0]
    if N < 100:
        assert_allclose(
            theta, model.fit(y, np.zeros(p + q), list(range(p + q))), atol=1e-6
        )
    assert_allclose(model.scores(theta, y, False) * ours.std_err[2:] ** 2, 0, atol=1e-7)
    beta, e = model.regress(theta, y)
    assert_allclose(ours.betas[:2, 0], beta, atol=1e-7)
    assert ours.logll == pytest.approx(model.loglik(theta, y), abs=1e-6)
    assert_allclose(
        ours.std_err, np.sqrt(model.covariance(theta, y, None).diagonal()), atol=1e-6
    )
    assert_allclose(ours.e_filtered[:, 0], F.T @ e, atol=1e-7)


@pytest.mark.parametrize("effects", ["unit", "time", "both"])
def test_effects_residuals_and_predictions_add_up(effects):
    frame, W1, W2 = long_frame()
    model = panel_fit(frame, W1, W2, effects=effects, slx_lags=1)
    A, B = (
        np.kron(np.eye(4), np.eye(30) - theta * W)
        for theta, W in ((model.rho, W1), (model.lam, W2))
    )
    trend = model.x @ model.betas[:4, 0]
    for name, labels in (("unit", "id"), ("time", "year")):
        own = getattr(model, f"{name}_effects")
        assert (own is not None) == (effects in (name, "both"))
        trend = trend + (0 if own is None else own[frame[labels]].to_numpy())
    assert_allclose(model.x[:, 2:], np.kron(np.eye(4), W1) @ frame[["a", "b"]])
    assert_allclose(B @ (A @ frame["y"] - trend), model.e_filtered[:, 0], atol=1e-9)
    assert_allclose(model.predict(kind="trend"), trend)
    assert_allclose(model.predict(frame), np.linalg.solve(A, trend))
    Q, gap = (B @ A).T @ B @ A, frame["y"] - model.predict()
    assert_allclose(model.predict(kind="best"), frame["y"] - Q @ gap / Q.diagonal())
    assert_allclose(model.predict(frame[:30]), model.predict()[:30])
    moved = frame.sort_values(["id", "year"])
    assert_allclose(model.predict(moved), model.predict()[moved.index])
    with pytest.raises(ValueError, match="its own units alone"):
        model.predict(frame.assign(id=frame["id"] + 1))


@pytest.mark.parametrize("robust", [None, "het"])
@pytest.mark.parametrize("periods", ["integers", "strings", "dates", "categories"])
def test_rows_in_any_order_with_any_labels(periods, robust):
    frame, W1, W2 = long_frame()
    plain = panel_fit(frame, W1, W2, effects="both", robust=robust)
    names = np.array([f"state {j}" for j in range(30)])
    order = np.random.default_rng(0).permutation(30)
    weights = (
        libpysal.weights.full2W(
            W1[order][:, order], ids=names[order].tolist(), silence_warnings=True
        ),
        libpysal.graph.Graph.from_W(
            libpysal.weights.full2W(W2, ids=names.tolist(), silence_warnings=True)
        ),
    )
    year = {
        "integers": frame["year"],
        "strings": "FY" + frame["year"].astype(str),
        "dates": pd.to_datetime(frame["year"].astype(str), format="%Y"),
        "categories": pd.Categorical(
            frame["year"].map({2001: "d", 2002: "c", 2003: "b", 2004: "a"}),
            list("dcbaz"),
        ),
    }[periods]
    shuffled = frame.assign(id=names[frame["id"]], year=year).sample(
        frac=1, random_state=0
    )
    model = panel_fit(shuffled, *weights, effects="both", robust=robust)
    assert_allclose(model.to_frame(), plain.to_frame(), atol=1e-7)
    assert_allclose(model.u, plain.u[shuffled.index], atol=1e-7)
    assert_allclose(model.predict(), plain.predict()[shuffled.index], atol=1e-6)
    assert_allclose(model.predict(shuffled), model.predict())
    assert_allclose(model.unit_effects[names], plain.unit_effects, atol=1e-6)
    assert_allclose(model.time_effects, plain.time_effects, atol=1e-6)
    assert "by label" in " ".join(model.summary.split())
    one = sb.diagnostics(model, weights[0], 0, w_error=weights[1])
    other = sb.diagnostics(plain, W1, 0, w_error=W2)
    assert_allclose(
        one.to_frame()["statistic"], other.to_frame()["statistic"], rtol=1e-6
    )
    found = sb.compare(
        model, weights[0], 19, w_error=weights[1], models=["OLS", "SARAR"], seed=0
    )
    assert_allclose(found.fit("SARAR", robust=robust).u, model.u, atol=1e-7)


def test_weights_without_ids_go_by_first_appearance():
    frame, W1, _ = long_frame()
    by_unit = frame.sort_values(["id", "year"]).assign(
        id=lambda f: (900 - f["id"]).astype(str)
    )
    model = panel_fit(by_unit, W1, [])
    assert model.rho == pytest.approx(panel_fit(frame, W1, []).rho)
    assert "first appearance" in " ".join(model.summary.split())


@pytest.mark.parametrize("effects", ["time", "both"])
def test_other_weights_get_period_dummies(effects):
    frame, W1, _ = long_frame()
    W1[3] = 0  # an island
    model = quietly(panel_fit, frame, W1, [], effects=effects)
    formula, rest = "y ~ a + b + C(year)", "unit" if effects == "both" else "none"
    plain = quietly(
        sb.ML_SARAR.from_formula,
        formula,
        frame,
        W1,
        [],
        unit="id",
        time="year",
        effects=rest,
    )
    assert_allclose(model.betas, plain.betas)
    assert "period dummies" in " ".join(model.summary.split())
    effect = model.time_effects[frame["year"]].to_numpy()
    if effects == "both":
        effect = effect + model.unit_effects[frame["id"]].to_numpy()
    assert_allclose(
        model.predict(kind="trend"),
        frame[["a", "b"]] @ model.params[["a", "b"]] + effect,
    )


@pytest.mark.parametrize("N", [20, 520])
def test_the_robust_score_has_mean_zero_after_time_effects(N):
    """For any variances, which takes a zero diagonal of J (G - diag(h)) J."""
    W = simulated(N).W1
    layout = Panel(N, time_effects=True)
    structure = Structure(Design(np.empty((N, 0))), layout, "sarar", (Weights(W),))
    (h,) = layout.centres(generators_at(structure, np.array([0.5])))
    G, J = W @ np.linalg.inv(np.eye(N) - 0.5 * W), np.eye(N) - 1 / N
    assert_allclose(np.diag(J @ (G - np.diag(h)) @ J), 0, atol=1e-12)


def test_clustered_errors_from_their_definition():
    frame, W1, _ = long_frame()
    ours = panel_fit(frame, W1, [], robust="het")
    model, y, _ = transformed(frame, [W1], [], "unit")
    theta = model.fit(y, [0.0], [0], "het")
    assert ours.rho == pytest.approx(theta, abs=1e-7)
    e, ((G, P, _, Gm),) = model.pieces(theta, y, "het")
    sigma, Z = np.outer(e, e) * np.kron(np.ones((3, 3)), np.eye(30)), np.c_[model.X, Gm]
    bread, meat = Z.T @ Z, Z.T @ sigma @ Z
    bread[-1, -1] += np.trace(sigma @ (P + P.T) @ G)
    meat[-1, -1] += np.trace(sigma @ (P + P.T) @ sigma @ P)
    assert_allclose(ours.vm, dense.sandwich(bread, meat), rtol=1e-6)


@pytest.mark.parametrize("p", [0, 1])
@pytest.mark.usefixtures("exact_draws")
def test_tests_and_their_draws_after_both_effects(p):
    frame, W1, _ = long_frame()
    fitted = panel_fit(frame, [W1] * p, [], effects="both")
    result = sb.diagnostics(
        fitted, W1, 39, resampling="rademacher", scheme="rr", seed=0
    )
    model, y, F = transformed(frame, [W1], [W1], "both")
    theta = model.fit(y, [0, 0], [0] * p)
    assert result["lme"].z == pytest.approx(
        model.statistic(theta, y, "classic", [1], [0] * p), abs=1e-6
    )

    dgp = panel_fit(frame, [W1] * p, [], effects="both", robust="het")
    signs = np.tile(Draws("rademacher", 0, 39, Panel(30, 3)).numbers(0)[:, 0], 4)
    truth = np.r_[dgp.rho, 0, 0][:2]
    sample = model.respond(truth, dgp.betas[:2, 0], F @ (dgp.e_filtered[:, 0] * signs))
    value = model.statistic(
        model.fit(sample, truth, [0] * p), sample, "classic", [1], [0] * p
    )
    assert result["lme"].null_distribution[0] == pytest.approx(value, abs=1e-4)

    found = sb.confidence_interval(dgp, W1, "rho", B=39, seed=0)
    assert found.lower < found.estimate < found.upper
    assert np.isfinite(sb.bootstrap(dgp, B=39, seed=0).to_frame()).all(axis=None)


def test_bad_panels():
    frame, W1, _ = long_frame()
    w = libpysal.weights.full2W(W1, ids=list(range(100, 130)), silence_warnings=True)
    labelled = frame.assign(id=frame["id"] + 100)
    for data, weights, message in (
        (pd.concat([frame, frame[5:6]]), W1, r"more than one row: \(5, 2001\)"),
        (labelled.replace({"id": {104: 7}}), w, "weights lack the units 7"),
        (labelled[labelled["id"] != 104], w, "data lack the units 104"),
        (
            frame.assign(year=frame["year"].where(frame.index != 8)),
            W1,
            "time is missing in rows 8",
        ),
        (frame.assign(b=frame["id"] ** 2), W1, "'b' of x does not vary over time"),
        (frame.assign(b=frame["year"]), W1, "'b' of x does not vary over units"),
        (
            frame.assign(b=frame["year"]),
            (W1 > 0) * np.arange(1, 31),
            "'b' of x does not vary over units",
        ),
        (
            frame.assign(b=frame["year"] - frame["id"]),
            W1,
            "'b' of x is a sum of unit and time",
        ),
        (frame[:30], W1, "two periods"),
        (frame.drop(columns="year"), W1, "time='year' is not a column"),
    ):
        with pytest.raises(ValueError, match=message):
            panel_fit(data, weights, [], effects="both")
    with pytest.raises(ValueError, match="If they are a panel, give unit= and time="):
        sb.ML_SARAR(frame["y"], frame[["a"]], W1)
    with pytest.raises(ValueError, match="both unit and time"):
        sb.ML_SARAR(frame["y"], frame[["a"]], W1, unit=frame["id"])


def weighted_dense(frame, lags, errors, effects, family="sarar"):
    """The scaled model, in an orthonormal basis of what the scaled dummies leave."""
    N, T = frame["id"].nunique(), frame["year"].nunique()
    root = np.sqrt(frame["d"].to_numpy()[:N])
    over_time = np.eye(T) if effects in ("time", "none") else linalg.helmert(T)
    over_units = (
        linalg.null_space(root[None]).T if effects in ("time", "both") else np.eye(N)
    )
    F = np.kron(over_time, over_units * root)
    lags, errors = (
        [
            np.kron(
                np.eye(len(over_time)),
                over_units @ (root[:, None] * W / root) @ over_units.T,
            )
            for W in own
        ]
        for own in (lags, errors)
    )
    X = np.c_[np.ones((N * T, int(effects == "none"))), frame[["a", "b"]]]
    E = linalg.orth(dummies(N, T, effects))
    weights = np.linalg.slogdet(E.T * frame["d"].to_numpy() @ E)[1]
    gain = (np.log(frame["d"]).sum() - weights) / 2
    return dense.Model(F @ X, lags, errors, family), F @ frame["y"].to_numpy(), gain


def weighted_frame(N=30, T=4):
    frame, W1, W2 = long_frame(N, T)
    d = np.exp(np.random.default_rng(3).normal(size=N))
    return frame.assign(d=np.tile(1000 * d, T)), W1, W2


@pytest.mark.parametrize("effects", ["none", "unit", "time", "both"])
@pytest.mark.parametrize("family", ["sarar", "mess"])
def test_case_weights_scale_the_model_and_its_effects(effects, family):
    frame, W1, W2 = weighted_frame()
    estimator = sb.ML_SARAR if family == "sarar" else sb.ML_MESS
    ours = quietly(
        panel_fit,
        frame,
        W1,
        W2,
        estimator,
        effects=effects,
        case_weights="d",
        robust="classic",
    )
    model, y, gain = weighted_dense(frame, [W1], [W2], effects, family)
    theta = model.fit(y, ours.betas[-2:, 0] + 0.01, [0, 1])
    assert_allclose(
        ours.betas[:, 0], np.append(model.regress(theta, y)[0], theta), atol=1e-6
    )
    assert ours.logll == pytest.approx(model.loglik(theta, y) + gain)
    assert ours.sig2 == pytest.approx(np.mean(model.regress(theta, y)[1] ** 2))
    assert_allclose(ours.vm, model.covariance(theta, y, None), rtol=1e-4, atol=1e-9)
    other = quietly(
        panel_fit,
        frame,
        W1,
        W2,
        estimator,
        effects=effects,
        case_weights=frame["d"] / 77,
    )
    assert other.logll == pytest.approx(ours.logll)
    assert other.sig2 == pytest.approx(ours.sig2 / 77)


@pytest.mark.parametrize("N", [30, 300])
def test_robust_scores_under_case_weights_and_time_effects(N):
    """They are those of the independent errors, whose form has a zero diagonal."""
    frame, W1, _ = weighted_frame(N, 2)
    fit = panel_fit(frame, [], [], effects="both", case_weights="d")
    root = np.sqrt(frame["d"].to_numpy()[:N])
    W, J = root[:, None] * W1 / root, dense.annihilator(root[:, None])
    h = np.linalg.solve(J * J, np.diag(J @ W @ J))
    R = J @ (W + W.T - 2 * np.diag(h)) @ J
    e = root * fit.e_filtered[:N, 0]
    found = sb.diagnostics(fit, W1, 0, tests="lme", forms=["het", "het_opg"])
    half = e * (R @ e) / 2
    variance = 4 / 3 * half @ half + (e * e) @ (R * R) @ (e * e) / 6
    assert found["lme", "het"].z == pytest.approx(half.sum() / np.sqrt(variance))
    past = e * (np.tril(R, -1) @ e)
    assert found["lme", "het_opg"].z == pytest.approx(past.sum() / np.linalg.norm(past))


@dataclass(frozen=True, eq=False)
class Seasons(Panel):
    """A toy layout: each unit has one effect for odd periods and one for even ones."""

    effects = "seasons"

    @property
    def periods(self):
        return self.length - 2

    @property
    def _contrasts(self):
        return linalg.null_space(np.tile(np.eye(2), self.length // 2)).T

    def transform(self, stacked):
        rest = self._contrasts @ stacked.reshape(self.length, -1)
        by_unit = rest.reshape(self.periods, self.units, -1).swapaxes(0, 1)
        return Layout.transform(self, by_unit.reshape(self.rows, *stacked.shape[1:]))

    def restore(self, values):
        by_unit = Layout.restore(self, values).reshape(self.units, self.periods, -1)
        stacked = (self._contrasts.T @ by_unit).swapaxes(0, 1)
        return stacked.reshape(-1, *values.shape[1:])


def test_a_new_layout_needs_nothing_but_its_class_and_its_name(monkeypatch):
    monkeypatch.setitem(PANELS, "seasons", partial(Seasons, unit_effects=True))
    frame, W1, _ = long_frame(30, 6)
    F = np.kron(Seasons(30, 6)._contrasts, np.eye(30))
    X, y, W = F @ frame[["a", "b"]].to_numpy(), F @ frame["y"], np.kron(np.eye(4), W1)
    fit, model = panel_fit(frame, [], [], effects="seasons"), dense.Model(X, [W], [W])
    found = pickle.loads(pickle.dumps(sb.diagnostics(fit, W1, 39, seed=0)))
    expected = model.statistic(np.zeros(2), y, "classic", [0, 1])
    assert found["sarma"].statistic == pytest.approx(expected)
    boot = quietly(sb.bootstrap, fit, W1, 39, seed=0)
    assert_allclose(boot.to_frame()["estimate"], np.linalg.lstsq(X, y)[0])

    theta = model.fit(y, [0, 0], [0])
    lag = pickle.loads(pickle.dumps(found.comparison.fit("LAG")))
    assert found.comparison.to_frame().loc["LAG", "logll"] == pytest.approx(lag.logll)
    assert lag.logll == pytest.approx(model.loglik(theta, y))
    A = np.eye(180) - theta[0] * np.kron(np.eye(6), W1)
    trend = frame[["a", "b"]].to_numpy() @ model.regress(theta, y)[0]
    effects = (np.eye(180) - F.T @ F) @ (A @ frame["y"] - trend)
    assert_allclose(lag.predict(frame), np.linalg.solve(A, trend + effects), atol=1e-5)
    assert_allclose(lag.u[:, 0], A @ frame["y"] - trend - effects, atol=1e-5)
    with pytest.raises(ValueError, match="fixed effects of 2050 are unknown"):
        lag.predict(frame[:30].assign(year=2050))
    with pytest.raises(ValueError, match="'seasons' is built for balanced panels"):
        panel_fit(frame[1:], [], [], effects="seasons")


def test_formulas_ask_a_new_layout_what_it_absorbs(monkeypatch):
    monkeypatch.setitem(PANELS, "seasons", partial(Seasons, unit_effects=True))
    frame, W1, _ = long_frame(30, 6)
    frame = frame.assign(size=np.sin(frame["id"] + frame["year"] % 2))[::-1]
    places = {"unit": "id", "time": "year", "effects": "seasons"}
    fit = sb.ML_SARAR.from_formula("y ~ a + a:size + C(year)", frame, W1, [], **places)
    assert "1 of C(year)" in " ".join(fit.summary.split())
    assert "a" in fit.impacts().index
    assert "size" not in fit.impacts().index


def test_no_module_outside_the_layouts_asks_for_their_kind():
    kinds = {"Layout", "Panel", "Holes"}
    for path in Path(sb.__file__).parent.rglob("*.py"):
        if path.stem in ("layout", "holes", "unobserved", "cells"):
            continue
        for node in ast.walk(ast.parse(path.read_text())):
            if (
                isinstance(node, ast.Call)
                and getattr(node.func, "id", "") == "isinstance"
            ):
                assert ast.unparse(node.args[1]) not in kinds, path.name
            if isinstance(node, ast.Attribute) and node.attr == "periods":
                assert not ast.unparse(node.value).endswith("layout"), path.name
