"""What must not matter: where y has its zero, and the order of the rows."""

import numpy as np
import pytest
import spreg
from numpy.testing import assert_allclose
from scipy import sparse

import spreg_boot as sb
from spreg_boot._linalg.weights import Weights
from spreg_boot._models.families import make_filter

from .datasets import quietly, simulated

FITS = {
    "lag": lambda y, x, W, **o: sb.ML_SARAR(y, x, W[0], [], **o),
    "error": lambda y, x, W, **o: sb.ML_SARAR(y, x, [], W[0], **o),
    "sarar": lambda y, x, W, **o: sb.ML_SARAR(y, x, W[0], W[1], **o),
    "durbin": lambda y, x, W, **o: sb.ML_SARAR(y, x, W[0], [], slx_lags=1, **o),
    "two lags": lambda y, x, W, **o: sb.ML_SARAR(y, x, W, [], **o),
    "mess": lambda y, x, W, **o: sb.ML_MESS(y, x, W, W[0], **o),
}


def variants(seed, n=90):
    """The data, then with y moved far from zero, and then with shuffled rows."""
    d, rng = simulated(n, seed), np.random.default_rng(seed)
    order, W = rng.permutation(n), [d.W1, d.W2]
    shuffled = d.y[order], d.x[order], [w[order][:, order] for w in W]
    return (
        (d.y, d.x, W),
        (d.y + rng.choice([-1, 1]) * 10.0 ** rng.integers(2, 7), d.x, W),
        shuffled,
    )


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("robust", [None, "qml", "het"])
@pytest.mark.parametrize("name", FITS)
def test_estimators(name, robust, seed):
    plain, *others = (
        quietly(FITS[name], *data, robust=robust) for data in variants(seed)
    )
    for other in others:
        assert_allclose(other.to_frame().iloc[1:], plain.to_frame().iloc[1:], atol=2e-5)
        assert_allclose(other.impacts(), plain.impacts(), atol=2e-5)


@pytest.mark.parametrize("robust", [None, "qml"])
def test_error_components(robust):
    plain, *others = (
        sb.ML_SEC(y, x, W[1], W[0], robust=robust) for y, x, W in variants(3)
    )
    for other in others:
        assert_allclose(other.to_frame().iloc[1:], plain.to_frame().iloc[1:], atol=2e-5)


@pytest.mark.parametrize(("seed", "n"), [(0, 90), (1, 90), (2, 520)])
@pytest.mark.parametrize("name", ["ols", "lag", "error", "sarar", "mess lag"])
def test_default_rows_and_their_draws(name, seed, n):
    def rows(y, x, W):
        fits = FITS | {
            "ols": lambda *_: spreg.OLS(y, x, nonspat_diag=False),
            "mess lag": lambda *_: sb.ML_MESS(y, x, W[0], []),
        }
        w_error = W[1] if name == "sarar" else None
        model = quietly(fits[name], y, x, W)
        return quietly(sb.diagnostics, model, W[0], 39, w_error=w_error, seed=0)

    plain, moved, shuffled = (rows(*data) for data in variants(seed, n))
    for other in (moved, shuffled):
        assert_allclose(
            other.to_frame()["statistic"],
            plain.to_frame()["statistic"],
            rtol=1e-5,
            atol=1e-6,
        )
    for one, other in zip(plain, moved, strict=True):
        assert_allclose(other.null_distribution, one.null_distribution, atol=1e-3)


@pytest.mark.usefixtures("exact_draws")
def test_confidence_sets_comparisons_and_intervals():
    def results(y, x, W):
        model = sb.ML_SARAR(y, x, W[0], [], robust="het")
        options = {"B": 39, "seed": 0}
        return (
            sb.confidence_interval(model, W[0], "rho", 0.9, **options),
            sb.compare(model, W[0], **options).to_frame()[["lr", "p_bootstrap"]],
            sb.bootstrap(model, **options).to_frame().iloc[1:],
        )

    plain, moved, _ = variants(0)
    for one, other in zip(results(*plain), results(*moved), strict=True):
        assert_allclose(other, one, atol=1e-4)


def test_panels():
    d, rng, T = simulated(40), np.random.default_rng(0), 4
    x = rng.normal(size=(40 * T, 2))
    y = x.sum(axis=1) + rng.normal(size=40 * T)
    labels = {"unit": np.tile(range(40), T), "time": np.repeat(range(T), 40)}
    for effects in ("unit", "time", "both", "none"):
        plain, moved = (
            sb.ML_SARAR(v, x, d.W1, [], robust="het", effects=effects, **labels)
            for v in (y, y + 1e5)
        )
        assert moved.rho == pytest.approx(plain.rho, abs=1e-7)
        one, other = (sb.diagnostics(m, d.W1, 0).to_frame() for m in (plain, moved))
        assert_allclose(other["statistic"], one["statistic"], rtol=1e-6)


def test_yangs_estimator_warns_before_the_level_matters():
    sizes = sb.simulate.group_sizes(400, 60, low=2, high=12, seed=0)
    w, x = sb.simulate.group_weights(sizes), sb.simulate.regressors(400, seed=0)
    e = sb.simulate.heteroskedasticity(sizes=sizes) * sb.simulate.errors(400, seed=0)
    y = np.linalg.solve(np.eye(400) - 0.4 * w.sparse, x.sum(axis=1) + e)
    free, seen = sb.ML_SARAR(y, x, w, [], robust="het"), set()
    for shift in (0, 0.5, 1, 2, 4, 8, 16, 100):
        model = quietly(sb.ML_SARAR, y + shift, x, w, [], robust="het_opg")
        seen.add(warned := "mean of y" in model.summary)
        assert warned or abs(model.rho[0] - free.rho[0]) < 0.4 * free.std_err[-1]
    assert seen == {False, True}
    with pytest.warns(sb.BootstrapWarning, match="Use 'het'"):
        sb.diagnostics(sb.ML_SARAR(y + 100, x, w, []), w, 0, forms="het_opg")


@pytest.mark.parametrize("n", [260, 900])
def test_the_stable_region_of_a_directed_network(n):
    """Its complex eigenvalues reach further than its real ones."""
    rng = np.random.default_rng(n)
    targets = (np.arange(n)[:, None] + rng.integers(1, n, (n, 3))) % n
    links = (np.repeat(np.arange(n), 3), targets.ravel())
    W = sparse.csr_array((np.full(3 * n, 1 / 3), links), shape=(n, n))
    roots = np.linalg.eigvals(W.toarray())
    edge = 1 / roots.real[np.abs(roots.imag) < 1e-9].min()
    x = rng.normal(size=(n, 2))
    y = np.linalg.solve(
        np.eye(n) - 0.9 * edge * W, x.sum(axis=1) + 0.1 * rng.normal(size=n)
    )
    for order in (np.arange(n), rng.permutation(n)):
        own = W[order][:, order]
        model = sb.ML_SARAR(y[order], x[order], own, [])
        assert model.rho[0] == pytest.approx(0.9 * edge, abs=0.02)
        lag = make_filter("sarar", (Weights(own),))
        assert lag.stable(edge * np.array([[0.999], [1.001], [1.3]])).tolist() == [
            True,
            False,
            False,
        ]


def test_weights_without_cycles_are_stable_everywhere():
    """As when each sale's neighbours are earlier sales."""
    n = 700
    W = sparse.csr_array(sparse.diags_array([0.5, 0.5], offsets=[-1, -2], shape=(n, n)))
    assert make_filter("sarar", (Weights(W),)).stable(np.array([[-1.5], [1.01]])).all()
