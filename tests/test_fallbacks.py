"""What the numerical code does when a shortcut fails or does not apply."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import spreg
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import ArpackNoConvergence

import spreg_boot as sb
from benchmarks import precision
from spreg_boot._fitted.problem import own_problem
from spreg_boot._inference import inversion
from spreg_boot._inference.estimates import Round, corrected_by, one_round
from spreg_boot._inference.refitting import _estimation
from spreg_boot._inputs import options
from spreg_boot._linalg import (
    cloud,
    exponential,
    factor,
    probes,
    sizes,
    spectrum,
    sweeps,
)
from spreg_boot._linalg.basis import Design
from spreg_boot._linalg.logdet import DenseLogDet, SparseLogDet
from spreg_boot._linalg.newton import solve_each
from spreg_boot._linalg.table import Table, absolute
from spreg_boot._linalg.weights import Weights
from spreg_boot._models.consistent import fit_moments
from spreg_boot._models.families import make_filter
from spreg_boot._models.impacts import Impacts, variables_of
from spreg_boot._models.layout import Layout
from spreg_boot._models.structure import Structure
from spreg_boot._readers.reading import read_model
from spreg_boot._scores import estimators, refits
from spreg_boot._scores.implicit import generators_at

from . import dense
from .datasets import quietly, simulated
from .helpers import far_sample


def test_a_singular_system_in_a_stack_spoils_no_other():
    matrices = np.array([[[2.0, 0], [0, 4]], [[1, 1], [1, 1]]])
    assert_allclose(solve_each(matrices, np.ones((2, 2))), [[0.5, 0.25], [np.nan] * 2])


def test_huge_values_and_a_zero_column_in_a_design():
    x = np.random.default_rng(0).normal(size=(9, 2))
    assert Design(x * [1e40, 1]).first_redundant() is None
    with pytest.raises(np.linalg.LinAlgError):
        Design(x * [1, 0]).coefficients(np.ones((2, 1)))


@pytest.mark.parametrize("pool", [np.ones((40, 1)), np.arange(3.0)[:, None]])
def test_roots_are_left_to_the_caller_if_the_pool_cannot_give_nodes(pool):
    def at_node(x):
        return np.tile([1 - x[0], 0], (40, 1))

    found = cloud.interpolated_roots(at_node, np.zeros((40, 1)), pool, 0.1, np.ones(1))
    assert not found[2].any()


def test_a_table_calls_the_function_where_no_cell_serves():
    def function(x):
        with np.errstate(invalid="ignore"):
            return np.sqrt(x - 0.3)

    table = Table(function, 1.0, lambda e, v: absolute(1e-9, e, v), points=6)
    for x in ([0.300001], [0.300001, 0.8]):
        assert_allclose(table.values(np.array(x)), function(np.array(x)), atol=1e-8)


@pytest.mark.parametrize("count", [2, 3])
def test_the_generators_of_exponentials_by_their_plain_series(count, monkeypatch):
    monkeypatch.setattr(exponential, "POOL_VALUES", 1)
    d, theta = simulated(30), np.array([0.4, -0.3, 0.2])[:count]
    matrices = [d.W1.toarray(), d.W2.toarray(), d.W1.T.toarray()][:count]
    weights = tuple(map(Weights, matrices))
    A, slopes = dense.filter_and_derivatives("mess", matrices, theta, 30)
    found = exponential.log_derivatives(weights, theta[None])
    assert_allclose(np.array(found)[:, 0], slopes @ np.linalg.inv(A), atol=1e-8)
    assert exponential.act(weights, theta[None], np.empty((30, 1, 0)))[0].size == 0


def test_solves_in_pieces_with_pivoting_and_after_pickling(monkeypatch):
    d, values = simulated(600), np.random.default_rng(0).normal(size=(600, 150))
    w, A = Weights(d.W1), sparse.eye_array(600) - 0.5 * d.W1
    monkeypatch.setattr(sweeps, "BLOCK_VALUES", 1)
    lu = pickle.loads(pickle.dumps(factor.factors((w,), np.array([0.5]))))
    assert_allclose(A @ lu.solve(values), values, atol=1e-11)
    monkeypatch.setattr(factor, "_SMALL_PIVOT", 2.0)
    lu = factor.factors((w,), np.array([0.25]))
    assert_allclose(lu.solve(values - 0.25 * d.W1 @ values), values, atol=1e-11)
    flipped = make_filter("mess_product", (w, Weights(d.W2))).operators(np.ones(2))[1]
    assert_allclose(
        pickle.loads(pickle.dumps(flipped)).apply(values), flipped.apply(values)
    )


def test_log_determinants_of_two_matrices_inside_and_at_the_edge():
    d = simulated(300)
    weights = Weights(d.W1), Weights(d.W2)
    theta = np.array([[0.3, 0.2], [0.5, 0.5 - 1e-7], [0.9, 0.9]])
    plain, quick = DenseLogDet(weights), SparseLogDet(weights)
    assert_allclose(quick.value(theta), plain.value(theta), rtol=1e-8)
    assert_allclose(quick.rough(theta).value, [plain.value(theta)[0], -np.inf, -np.inf])
    pairs = Weights(sparse.kron(sparse.eye_array(150), 1 - np.eye(2)))
    assert SparseLogDet((pairs,))._factors(np.ones(1)) is None
    assert make_filter("sarar", ()).logdet(np.empty((1, 0))).value == 0


def test_the_search_for_a_real_eigenvalue_passes_complex_ones(monkeypatch):
    """A directed ring of odd length has no negative real eigenvalue."""
    monkeypatch.setattr(sizes, "SMALL_UNITS", 10)
    ring = sparse.csr_array(np.roll(np.eye(301), 1, axis=1))
    assert spectrum.largest_real(-ring, 0.5) == 0.5

    def fails(*_, **__):
        raise ArpackNoConvergence("", [], [])

    monkeypatch.setattr(spectrum, "eigs", fails)
    assert spectrum.largest_real(-ring, 0.5) >= 1  # which cuts the region short, safely


def test_a_generator_that_never_fades_gets_exact_probes(monkeypatch):
    w = Weights(sparse.csr_array(np.roll(np.eye(400), 1, axis=1)))
    shared = probes.probes_apart((w,), 5)
    found = probes.with_neighbourhoods((w,), shared, lambda z: [np.ones(z.shape)], 1e-3)
    assert found.count == 400 and found.near is None
    for name in ("DENSE_UNITS", "SMALL_UNITS", "MATRIX_UNITS"):
        monkeypatch.setattr(sizes, name, 10)
    model = Structure(Design(np.ones((400, 1))), Layout(400), lag_weights=(w,))
    with pytest.raises(MemoryError, match="limited to 10 units"):
        generators_at(model, np.array([0.5]), whole=True)
    assert fit_moments(model, np.arange(400.0), robust=False) is None


def test_impacts_next_to_the_lower_edge(columbus):
    w, rho = Weights(columbus.W1), np.array([[-1.45], [-1.53]])
    variables = variables_of(["x"], [[0]], Layout(49))
    impacts = Impacts(make_filter("sarar", (w,)), None, variables, [1])
    direct = impacts(np.c_[np.ones(2), rho], None, rho[0]).values[:, 0, 0]
    expected = [np.trace(np.linalg.inv(np.eye(49) - r * columbus.W1)) / 49 for r in rho]
    assert_allclose(direct, expected, rtol=1e-4)


@pytest.mark.usefixtures("exact_draws")
def test_few_draws_take_the_plain_way_to_their_roots(monkeypatch):
    d = simulated(70)
    model = sb.ML_MESS(d.y, d.x, d.W1, [])
    few = quietly(sb.diagnostics, model, d.W1, 5, tests="lmwx", seed=0)["lmwx"]
    monkeypatch.setattr(refits, "_interpolation_pays", lambda *_: True)
    again = quietly(sb.diagnostics, model, d.W1, 5, tests="lmwx", seed=0)["lmwx"]
    assert_allclose(few.null_distribution, again.null_distribution, atol=1e-4)


def test_a_robust_far_fit_without_a_root_keeps_the_likelihoods_errors(monkeypatch):
    y, x, W = far_sample(150, rho=0)
    solve = estimators.solve_robust
    monkeypatch.setattr(
        estimators,
        "solve_robust",
        lambda *a: solve(*a)._replace(converged=np.zeros(1, bool)),
    )
    robust, plain = (
        sb.ML_SARAR(y, x, [], W, errors="far", robust=r) for r in ("het", None)
    )
    assert robust.converged and np.array_equal(robust.betas, plain.betas)


def test_quasi_errors_of_ols_and_a_first_step_without_instruments(columbus):
    d = columbus
    one, other = (sb.ML_SARAR(d.y, d.x, [], robust=r).std_err for r in ("qml", None))
    assert_allclose(one, other)
    model = quietly(spreg.GM_Error_Het, d.y, d.x, d.w1, step1c=True)
    estimates = quietly(sb.bootstrap, model, d.w1, 39, seed=0).to_frame()["estimate"]
    assert_allclose(estimates, model.betas[:, 0], rtol=1e-4)


def test_a_correction_that_would_leave_the_stable_region_goes_halfway(columbus):
    model = sb.ML_SARAR(columbus.y, columbus.x, columbus.w1, [])
    user = read_model(model)
    estimation = _estimation(user, own_problem(user), "iid")[0]
    estimates = estimation.observed[0]
    draws = Round(estimates, estimates[None] - 3, None, None, None)
    corrected, share = corrected_by(estimation, draws)
    assert (
        corrected[-1] == pytest.approx((estimates[-1] + 1) / 2, abs=1e-5) and share < 1
    )
    with pytest.raises(ValueError, match="any draw"):
        corrected_by(estimation, draws._replace(estimates=np.nan * draws.estimates))


def test_a_value_that_cannot_be_tested_stays_in_the_confidence_set(
    columbus, monkeypatch
):
    model = sb.ML_SARAR(columbus.y, columbus.x, columbus.w1)
    run, restricted = inversion.run_bootstrap, inversion.Inversion._restricted

    def failing(self, value, *more):
        return replace(restricted(self, value, *more), converged=value <= 0.5)

    def too_large(experiments, settings):
        if experiments[0].dgp.theta[0] < 0:
            raise inversion.TooLargeError
        return run(experiments, settings)

    monkeypatch.setattr(inversion.Inversion, "_restricted", failing)
    monkeypatch.setattr(inversion, "run_bootstrap", too_large)
    with pytest.warns(sb.BootstrapWarning, match="could not be tested"):
        found = sb.confidence_interval(model, columbus.w1, "rho", B=39, seed=0)
    assert found.curve[(found.curve.index > 0.5) | (found.curve.index < 0)].isna().all()
    assert found.lower < -0.3 and found.upper > 0.8


def test_the_span_with_plausible_models_that_have_no_spatial_parameter():
    d = simulated(200, rho=0, lam=0)
    ols = spreg.OLS(d.y, d.x)
    found = sb.compare(ols, d.W1, 399, models=["OLS", "SLX"], seed=0)
    own = sb.bootstrap(ols, B=399, seed=0).impacts()
    assert found.best == "OLS"
    assert_allclose(
        found._by_model()[2]["OLS"], own[["estimate", "lower", "upper"]], atol=0.03
    )


def test_no_draw_settles_on_a_false_root():
    """With this seed many first guesses are cut to one box, and the nodes line up."""
    fitted = read_model(precision.MODELS["MESS(1,1), 30 units"]()[0])
    estimation = _estimation(fitted, own_problem(fitted), "rademacher")[0]
    settings = options.settings(699, None, 3, 1, False)
    draws = one_round(estimation, estimation.observed[0], settings, studentized=False)
    assert np.abs(draws.estimates).max() < 20
