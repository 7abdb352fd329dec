"""The batched bootstrap against a plain refit of each sample, one at a time."""

import numpy as np
import pytest
import spreg
from numpy.testing import assert_allclose

import spreg_boot as sb

from .. import dense
from ..datasets import quietly, simulated
from ..helpers import estimator, innovations

pytestmark = pytest.mark.usefixtures("exact_draws")
DRAW_ERROR = 1e-4  # of a draw that decides a p-value, as all of these are made to
FORMS = ["classic", "opg", "het_opg", "het"]
# Yang's (2018) hypotheses: the null's orders, the test, and the full model's orders.
HYPOTHESES = {
    "a": ((0, 0), "sarma", (2, 2)),
    "b": ((1, 1), "sarma", (2, 2)),
    "c": ((0, 2), "lml", (2, 2)),
    "d": ((2, 0), "lme", (2, 2)),
    "e": ((0, 0), "lml", (2, 0)),
    "f": ((0, 0), "lme", (0, 2)),
    "error given lag": ((1, 0), "lme", (1, 1)),
    "lag given error": ((0, 1), "lml", (1, 1)),
}


def compare(d, family, form, hypothesis, B, checked, scheme="uu"):
    (p, q), test, (P, Q) = HYPOTHESES[hypothesis]
    W, y = [d.W1, d.W2], d.y[:, 0]
    null = estimator(family, y, d.x, W[:p], W[:q])
    full = estimator(family, y, d.x, W[:P], W[:Q])
    row = sb.diagnostics(
        null,
        W[:P],
        B,
        w_error=W[:Q],
        tests=test,
        forms=form,
        full=full,
        scheme=scheme,
        seed=0,
    )[test]

    W = [matrix.toarray() for matrix in W]
    model = dense.Model(d.X, W[:P], W[:Q], family)
    free = [*range(p), *range(P, P + q)]
    tested = [j for j in range(P + Q) if j not in free]
    estimates, start = np.r_[full.rho, full.lam], np.zeros(P + Q)
    start[free] = np.r_[null.rho, null.lam]
    truth = estimates * ((scheme == "uf") | np.isin(range(P + Q), free))

    def statistic(sample, start):
        theta = model.fit(sample, start, free, dense.centring(form))
        return model.statistic(theta, sample, form, tested, free)

    assert (row.z if row.df == 1 else row.statistic) == pytest.approx(
        statistic(y, start), abs=1e-6
    )
    errors = innovations(full.e_filtered[:, 0], form, B)
    # The two extremes are the hardest to interpolate.
    order = np.argsort(row.null_distribution)
    picks = [order[0], order[-1], *range(checked - 2)]
    samples = [model.respond(truth, full.betas[:3, 0], errors[b]) for b in picks]
    expected = [statistic(sample, truth) for sample in samples]
    assert_allclose(row.null_distribution[picks], expected, atol=DRAW_ERROR, rtol=0)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("family", ["sarar", "mess"])
@pytest.mark.parametrize("hypothesis", HYPOTHESES)
def test_every_hypothesis_family_and_form(hypothesis, family, form):
    compare(simulated(70), family, form, hypothesis, B=39, checked=4)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("hypothesis", ["b", "c"])
def test_product_form(hypothesis, form):
    compare(simulated(70), "mess_product", form, hypothesis, B=39, checked=3)


@pytest.mark.parametrize("form", ["classic", "het"])
@pytest.mark.parametrize("family", ["sarar", "mess"])
@pytest.mark.parametrize("hypothesis", ["a", "f", "error given lag"])
def test_scheme_uf(hypothesis, family, form):
    compare(simulated(70), family, form, hypothesis, B=39, checked=3, scheme="uf")


@pytest.mark.parametrize("form", ["classic", "het"])
@pytest.mark.parametrize("hypothesis", ["e", "lag given error"])
def test_sparse_algebra(hypothesis, form):
    compare(simulated(520), "sarar", form, hypothesis, B=39, checked=2)


@pytest.mark.parametrize("n", [60, 300])
@pytest.mark.parametrize("form", FORMS)
def test_robust_and_durbin_tests_after_ols(form, n):
    d = simulated(n)
    W, y = d.W1.toarray(), d.y[:, 0]
    ols = spreg.OLS(d.y, d.x)
    model = dense.Model(d.X, [W], [W], wx=tuple((W @ d.x).T))
    result = sb.diagnostics(ols, W, 39, forms=form, scheme="rr", seed=0)
    sample = ols.predy[:, 0] + innovations(ols.u[:, 0], form, 39)[7]
    for test, tested, held in [
        ("rlml", [0], [1]),
        ("rlme", [1], [0]),
        ("lmwx", [2, 3], []),
        ("rlmwx", [2, 3], [0]),
        ("rlmdurlag", [0], [2, 3]),
        ("lmspdurbin", [0, 2, 3], []),
        ("lmslxerr", [1, 2, 3], []),
    ]:
        row = result[test]
        found = row.z if row.df == 1 else row.statistic, row.null_distribution[7]
        expected = [model.statistic([0, 0], v, form, tested, held) for v in (y, sample)]
        assert_allclose(found, expected, atol=1e-8, err_msg=test)


@pytest.mark.parametrize("n", [60, 300])
@pytest.mark.parametrize("scheme", ["uu", "uf"])
@pytest.mark.parametrize("form", ["standardized", "standardized_opg"])
@pytest.mark.parametrize("test", ["lml", "lme"])
def test_standardized_forms(test, form, scheme, n):
    d = simulated(n)
    lags, errors = ([d.W1.toarray()], []) if test == "lml" else ([], [d.W1.toarray()])
    full, model = sb.ML_SARAR(d.y, d.x, lags, errors), dense.Model(d.X, lags, errors)
    row = sb.diagnostics(
        spreg.OLS(d.y, d.x),
        d.W1,
        39,
        tests=test,
        forms=form,
        scheme=scheme,
        full=full,
        seed=0,
    )[test]
    theta = full.betas[3:, 0] * (scheme == "uf")
    eps = innovations(full.e_filtered[:, 0], form, 39)[3]
    sample = model.respond(theta, full.betas[:3, 0], eps)
    assert row.z == pytest.approx(getattr(model, form)([0], d.y[:, 0]), abs=1e-8)
    assert row.null_distribution[3] == pytest.approx(
        getattr(model, form)(theta, sample), abs=1e-8
    )


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("family", ["sarar", "mess"])
@pytest.mark.parametrize("test", ["sec", "lmwx"])
def test_components_and_wx_given_a_lag(test, family, form):
    d = simulated(70)
    W = d.W1.toarray()
    null = estimator(family, d.y, d.x, W, [])
    if test == "sec":
        model = dense.Model(d.X, [W], [], family, components=(W,))
        full = sb.ML_SEC(d.y, d.x, W, W, family=family)
    else:
        model = dense.Model(d.X, [W], [], family, wx=tuple((W @ d.x).T))
        full = estimator(family, d.y, d.x, W, [], slx_lags=1)
    row = sb.diagnostics(null, W, 39, tests=test, forms=form, full=full, seed=0)[test]
    beta = full.betas[:3, 0].copy()
    beta[0] += np.mean(full.x[:, 3:] @ full.betas[3:-1, 0])
    sample = model.respond(
        full.rho, beta, innovations(full.e_filtered[:, 0], form, 39)[0]
    )
    theta = model.fit(sample, full.rho, [0], dense.centring(form))
    expected = model.statistic(theta, sample, form, list(range(1, 1 + row.df)), [0])
    assert row.null_distribution[0] == pytest.approx(expected, abs=DRAW_ERROR)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("family", ["sarar", "mess"])
@pytest.mark.parametrize("k", [1, 2])
def test_wx_given_an_error_term(k, family, form):
    """The draws leave out the error's score, which the dense formula allows for."""
    d = simulated(70)
    W, x = d.W1.toarray(), d.x[:, :k]
    null = estimator(family, d.y, x, [], W)
    model = dense.Model(d.X[:, : k + 1], [], [W], family, wx=tuple((W @ x).T))
    full = estimator(family, d.y, x, [], W)
    row = sb.diagnostics(null, W, 39, tests="lmwx", forms=form, full=full, seed=0)[
        "lmwx"
    ]
    for b, eps in enumerate(innovations(full.e_filtered[:, 0], form, 39)[:3]):
        sample = model.respond(full.lam, full.betas[: k + 1, 0], eps)
        theta = model.fit(sample, full.lam, [0], dense.centring(form))
        expected = model.statistic(theta, sample, form, list(range(1, 1 + k)), [0])
        assert row.null_distribution[b] == pytest.approx(expected, abs=DRAW_ERROR)


def test_anselin_kelejian_is_refitted_as_spreg_does():
    d = simulated(70)
    w = quietly(spreg.user_output.check_weights, d.W1.toarray(), d.y, w_required=True)
    null = quietly(spreg.GM_Lag, d.y, d.x, w=w, w_lags=2)
    row = sb.diagnostics(null, w, 39, tests="ak", scheme="rr", seed=0)["ak"]
    assert row.statistic == pytest.approx(
        spreg.AKtest(null, w, case="gen").ak, rel=1e-9
    )
    model = dense.Model(d.X, [d.W1.toarray()], [])
    for b, eps in enumerate(innovations(null.u[:, 0], "classic", 39)[:3]):
        sample = model.respond(null.rho, null.betas[:3, 0], eps)
        refit = quietly(spreg.GM_Lag, sample[:, None], d.x, w=w, w_lags=2)
        expected = spreg.AKtest(refit, w, case="gen")
        assert row.null_distribution[b] == pytest.approx(
            np.sign(expected.mi) * expected.ak**0.5
        )
