"""A transform that a formula uses again has the impacts of a ready-made column."""

import numpy as np
import pytest

import spreg_boot as sb

from ..datasets import columbus_frame, dynamic_frame, load, quietly
from ..helpers import dynamic_fit
from ..readers.fits import QUICK, feols

W = load("columbus").W1
LOG, RATIO = "np.log(p)", "np.log(p / q)"


def with_sources(frame, transform=LOG):
    """Adds p and q, of which the column a is that transform."""
    q = np.random.default_rng(0).uniform(1, 2, len(frame))
    frame = frame.assign(a=(frame["a"] - frame["a"].mean()) / frame["a"].std() + 1, q=q)
    return frame.assign(p=np.exp(frame["a"]) * (q if transform == RATIO else 1))


@pytest.mark.parametrize("transform", [LOG, RATIO])
@pytest.mark.parametrize(
    "terms",
    [
        "{0} + I({0}**2)",
        "I({0}**3) + I({0}**2) + {0}",
        "{0} * b",
        "{0} * g",
        "{0} + I({0}**2) + np.log(q)",
        "{0} + I({0}**2) + Wa",
    ],
)
def test_in_a_cross_section(terms, transform):
    data = with_sources(columbus_frame(), transform)
    data["Wa"] = W @ data["a"]
    own, ready = (
        sb.ML_SARAR.from_formula("y ~ " + terms.format(name), data, W, []).impacts()
        for name in (transform, "a")
    )
    rows = ["np.log(q)"] * ("log(q)" in terms)
    np.testing.assert_allclose(
        own.loc[[transform, *rows]], ready.loc[["a", *rows]], 1e-5
    )


def test_a_rescaled_variable_is_known_however_its_square_is_spelled():
    data = with_sources(columbus_frame())
    own, ready = (
        sb.ML_SARAR.from_formula(formula, data, W, []).impacts().iloc[0]
        for formula in ("y ~ I(a / 10) + I(a**2 / 100)", "y ~ a + I(a**2)")
    )
    np.testing.assert_allclose(own, 10 * ready, 1e-5)


def ols(formula, data):
    return pytest.importorskip("statsmodels.formula.api").ols(formula, data).fit()


@pytest.mark.parametrize("fit", [feols, ols])
@pytest.mark.parametrize("terms", ["{0} + I({0}**2)", "{0} * b"])
def test_after_another_package(fit, terms):
    data = with_sources(columbus_frame())
    own, ready = (
        quietly(sb.bootstrap, fit("y ~ " + terms.format(name), data), W, **QUICK)
        for name in (LOG, "a")
    )
    np.testing.assert_allclose(own.impacts().loc[LOG], ready.impacts().loc["a"], 1e-5)
    assert LOG in str(own.impact_table(keep=LOG))


@pytest.mark.parametrize(
    "terms",
    [
        "{0} + I({0}**2) + lag({0})",
        "{0} + lag({0}**2)",
        "{0} * b + diff({0})",
        "{0} * b + lag({0}) * b",
        "lag({0}) * b + I(b * {0})",
    ],
)
@pytest.mark.filterwarnings("ignore:The panel is short")
@pytest.mark.parametrize("horizon", ["short", "long"])
def test_in_a_dynamic_panel(terms, horizon):
    frame, w = dynamic_frame()[:2]
    own, ready = (
        dynamic_fit(with_sources(frame), w, formula="y ~ " + terms.format(name))
        for name in (LOG, "a")
    )
    own, ready = (fit.impacts(horizon=horizon) for fit in (own, ready))
    np.testing.assert_allclose(own.loc[LOG], ready.loc["a"], 1e-5)


def test_a_difference_beside_its_square_in_a_static_panel():
    frame, w = dynamic_frame()[:2]
    formula, places = "y ~ diff(a) + I(diff(a)**2)", {"unit": "id", "time": "year"}
    impacts = sb.ML_SARAR.from_formula(formula, frame, w, [], **places).impacts()
    np.testing.assert_allclose(impacts.loc["diff(a)"], impacts.loc["a"], 1e-5)


@pytest.mark.parametrize("lag", ["p", "a"])
def test_a_spatial_lag_leaves_no_row_without_it(lag):
    """That of p is not in the logarithm's derivative, nor the other way round."""
    frame, w = dynamic_frame()[:2]
    frame = with_sources(frame)
    frame["own"] = frame.groupby("year")[lag].transform(lambda v: w @ v)
    terms = "np.log(p) + I(np.log(p)**2) + lag(own)"
    rows = dynamic_fit(frame, w, formula=f"y ~ {terms}").impacts(horizon="long").index
    assert ("p" in rows, LOG in rows) == (lag == "p", lag == "a")
