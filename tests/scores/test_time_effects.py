"""Robust variances after time effects, against J (G - diag(h)) J formed densely."""

from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

import spreg_boot as sb
from spreg_boot._estimators import likelihood
from spreg_boot._linalg import sizes
from spreg_boot._linalg.basis import Design
from spreg_boot._linalg.weights import Weights
from spreg_boot._models.layout import Panel
from spreg_boot._models.structure import Structure
from spreg_boot._scores.forms import FORMS
from spreg_boot._scores.implicit import Implicit
from spreg_boot._scores.scorer import Scorer

from .. import dense
from ..datasets import quietly, simulated
from ..helpers import long_frame, panel_fit


class Centred:
    """A lag and an error term with both effects. Rows go period by period."""

    def __init__(self, frame, lags, errors, theta):
        N, T = frame["id"].nunique(), frame["year"].nunique()
        J, self.over_time = np.eye(N) - 1 / N, np.eye(T - 1)
        F = np.kron(linalg.helmert(T), J)
        X, y = F @ frame[["a", "b"]].to_numpy(), F @ frame["y"].to_numpy()
        one = dense.Model(np.ones((N, 1)), lags, errors)
        A, _, B, _ = one.filters(theta)
        self.X = self.tall(J @ B) @ X
        filtered = self.tall(J @ B @ A) @ y
        self.e = dense.annihilator(self.X) @ filtered
        self.G, self.P, self.means, self.fitted = [], [], [], filtered - self.e
        self.p = len(lags)
        for j, (G, *_) in enumerate(one.pieces(theta, y[:N], False)[1]):
            h = np.linalg.solve(J * J, np.diag(J @ G @ J))
            self.G.append(self.tall(J @ G))
            self.P.append(self.tall(J @ (G - np.diag(h)) @ J))
            self.means.append(self.G[j] @ self.fitted * (j < self.p))
        same_unit = np.kron(np.ones((T - 1, T - 1)), np.eye(N))
        self.sigma, self.N = np.outer(self.e, self.e) * same_unit, N

    def tall(self, matrix):
        return np.kron(self.over_time, matrix)

    def covariance(self):
        Z, k = np.column_stack([self.X, *self.means]), self.X.shape[1]
        bread, meat = Z.T @ Z, Z.T @ self.sigma @ Z
        for j, P in enumerate(self.P, k):
            half = self.sigma @ (P + P.T)
            bread[j, k:] += [np.trace(half @ G) for G in self.G]
            meat[j, k:] += [np.trace(half @ self.sigma @ Q) for Q in self.P]
        return dense.sandwich(bread, meat)

    def moments(self, form):
        e, M = self.e, dense.annihilator(self.X)
        b, R = [M @ mean for mean in self.means], [P + P.T for P in self.P]
        S = [e @ P @ e + e @ own for P, own in zip(self.P, b, strict=True)]
        if form == "het_opg":
            b = [M @ P @ self.fitted * (j < self.p) for j, P in enumerate(self.P)]
            g = e * (np.tril(R, -1) @ e + b)
            return g.sum(axis=1), g @ g.T
        if form == "opg":
            g = []
            for j, G in enumerate(self.G):
                diagonal = np.diag(G) - G.mean(axis=1) * len(self.over_time)
                square = e * e - e @ e / (len(self.over_time) * (self.N - 1))
                own = (diagonal - diagonal.mean()) * square
                g.append(e * (np.tril(R[j], -1) @ e + b[j]) + own)
            return None, np.array(g) @ np.array(g).T
        E = e.reshape(-1, self.N)
        c = np.array([own[: self.N, : self.N] * (E.T @ E) for own in R])
        r, load = c.sum(axis=2), (E * np.reshape(b, (-1, *E.shape))).sum(axis=1)
        V = np.einsum("jil,kil->jk", c, c) / 6 + r @ r.T / 3 + load @ load.T
        return S, V + (load @ r.T + r @ load.T) / 2


@pytest.mark.parametrize(("N", "T"), [(30, 4), (30, 2), (12, 15), (520, 3)])
@pytest.mark.parametrize(("p", "q"), [(1, 0), (0, 1), (1, 1)])
def test_standard_errors(N, T, p, q, monkeypatch):
    # This is the sandwich itself, before a small panel's is raised for the t law.
    monkeypatch.setattr(likelihood, "with_t_law", lambda outcome: outcome)
    frame, W1, W2 = long_frame(N, T)
    lags, errors = [W1] * p, [W2] * q
    ours = quietly(panel_fit, frame, lags, errors, effects="both", robust="het")
    expected = Centred(frame, lags, errors, ours.betas[2:, 0]).covariance()
    assert_allclose(ours.std_err, np.sqrt(expected.diagonal()), rtol=1e-6)


@pytest.mark.parametrize(("p", "q"), [(1, 0), (0, 1)])
def test_standard_errors_from_near_entries_alone(p, q):
    """Past LARGE_UNITS the far entries are lumped, with the error in docs/limits.md."""
    frame, W, _ = long_frame(sizes.LARGE_UNITS + 100, 2)
    lags, errors = [W] * p, [W] * q
    with mock.patch.object(
        Implicit, "entries", autospec=True, side_effect=Implicit.entries
    ) as lumped:
        ours = quietly(panel_fit, frame, lags, errors, effects="both", robust="het")
    assert lumped.called
    expected = Centred(frame, lags, errors, ours.betas[2:, 0]).covariance()
    assert_allclose(ours.std_err, np.sqrt(expected.diagonal()), rtol=2e-4)


@pytest.mark.parametrize("form", ["het", "opg", "het_opg"])
@pytest.mark.parametrize("is_reordered", [False, True])
@pytest.mark.parametrize(("N", "T"), [(30, 4), (30, 2), (12, 15)])
@pytest.mark.parametrize("theta", [(0, 0), (0.8, 0), (0, 0.5), (0.4, -0.3)])
def test_the_moments_of_the_tests(form, is_reordered, N, T, theta):
    """Outer products follow the user's order of units, whatever the order in memory."""
    frame, W1, W2 = long_frame(N, T)
    layout, theta = Panel(N, T, True, True), np.array(theta, dtype=float)
    order = np.random.default_rng(0).permutation(N) if is_reordered else np.arange(N)
    X, y = (
        layout.transform(frame[c].to_numpy()).reshape(N, T - 1, -1)[order]
        for c in (["a", "b"], ["y"])
    )
    weights = ((Weights(W).permuted(order),) for W in (W1, W2))
    position = order if is_reordered else None
    structure = Structure(
        Design(np.vstack(X)), layout, "sarar", *weights, position=position
    )
    S, V = Centred(frame, [W1], [W2], theta).moments(form)
    alone = Scorer(structure, theta)
    samples = alone.observe(np.vstack(y))
    for scorer, refits in (
        (alone, samples),
        (Scorer(structure, theta[None]), samples.stacked()),
    ):
        ours = FORMS[form].moments(scorer, refits)
        assert_allclose(np.squeeze(ours.V), V, rtol=1e-8)
        if S is not None:
            assert_allclose(np.squeeze(ours.S), S, rtol=1e-8)


def test_the_standard_error_is_the_spread_of_the_estimates_under_strong_dependence():
    """Counting the constant among the errors would make it a quarter too small."""
    N, T, rng = 48, 6, np.random.default_rng(0)
    W, deviations = simulated(N).W1, rng.uniform(0.5, 1.5, N)
    spread = np.linalg.inv(np.eye(N) - 0.8 * W.toarray())
    labels = {"unit": np.tile(range(N), T), "time": np.repeat(range(T), N)}
    x, found = rng.normal(size=(N * T, 1)), []
    for errors in deviations * rng.normal(size=(200, T, N)):
        y = x[:, 0] + (errors @ spread.T).ravel()
        model = quietly(
            sb.ML_SARAR, y, x, [], W, robust="het", effects="both", **labels
        )
        found.append((model.betas[-1, 0], model.std_err[-1]))
    estimates, errors = np.transpose(found)
    # The spread of 200 estimates is known to 5%.
    assert errors.mean() / estimates.std() == pytest.approx(1, abs=0.12)
