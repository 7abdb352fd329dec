"""Rejection rates, and the designs that they are simulated from."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import spreg_boot as sb

from ..helpers import exact_size


def test_rejection_rates_against_the_exact_law(ols, columbus):

    rates = sb.rejection_rates(
        ols,
        columbus.w1,
        [0, 0.5],
        R=600,
        B=0,
        tests="lme",
        forms="classic",
        seed=0,
        n_jobs=1,
    )
    exact = [
        exact_size(columbus.X, columbus.W1, stats.chi2.isf(0.05, 1), lam)
        for lam in (0, 0.5)
    ]
    assert (abs(rates["asymptotic"] - exact) < 3.5 * rates["asymptotic_se"]).all()
    assert rates["samples"].tolist() == [600, 600]


@pytest.mark.parametrize(
    "errors", ["lognormal", "residuals", "wild", lambda rng, n: rng.normal(size=n)]
)
def test_rejection_rates_do_not_depend_on_n_jobs(columbus, errors):
    lag = sb.ML_SARAR(columbus.y, columbus.x, columbus.w1, [])
    before = lag.summary
    one, two = (
        sb.rejection_rates(
            lag, columbus.w1, 0.6, errors, 22, 0, alpha=0.3, seed=0, n_jobs=jobs
        )
        for jobs in (1, 2)
    )
    assert one.equals(two)
    assert 0 < one["asymptotic"].iloc[0] < 1
    assert lag.summary == before


@pytest.mark.parametrize(
    ("law", "function"),
    [
        ("normal", stats.norm.cdf),
        ("lognormal", stats.lognorm(1, -np.exp(0.5) / 2.161197, 1 / 2.161197).cdf),
        ("chi2", stats.chi2(3, -3 / 6**0.5, 6**-0.5).cdf),
        ("t", stats.t(5, scale=0.6**0.5).cdf),
        (
            "mixture",
            lambda z: (
                0.9 * stats.norm.cdf(z * 2.5**0.5)
                + 0.1 * stats.norm.cdf(z * 2.5**0.5 / 4)
            ),
        ),
    ],
)
def test_error_laws(law, function):
    errors = sb.simulate.errors(50_000, law, seed=0)
    assert stats.kstest(errors, function).pvalue > 1e-3
    assert errors.mean() == pytest.approx(0, abs=0.02)


def test_designs():
    rook = sb.simulate.lattice_weights(11, "rook", rows=3, shuffle=False)
    assert [sorted(rook.neighbors[j]) for j in (0, 4, 10)] == [
        [1, 3],
        [1, 3, 5, 7],
        [7, 9],
    ]
    queen = sb.simulate.lattice_weights(100, seed=0)
    assert queen.histogram[::5] == [(3, 4), (8, 64)]
    assert_allclose(queen.sparse.sum(axis=1), 1)
    sizes = sb.simulate.group_sizes(2000, 200, low=2, high=18, seed=0)
    assert (sizes.sum(), sizes.min(), sizes.max()) == (2000, 2, 18)
    x = sb.simulate.regressors(2000, 1, sizes=[2] * 1000, seed=0).reshape(-1, 2)
    assert np.corrcoef(x.T)[0, 1] == pytest.approx(0.8, abs=0.04)
