"""statsmodels keeps collinear dummies, and they give the results of clean data."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import spreg_boot as sb

from ..datasets import columbus_frame, load, quietly
from ..helpers import long_frame
from .fits import QUICK, assert_same, feols, numbers

W = load("columbus").W1
DATA = columbus_frame().assign(
    wide=lambda d: d["g"] == "p", count=lambda d: (d["y"] // 10).astype(int)
)


@pytest.mark.parametrize(
    ("levels", "terms", "clean"),
    [
        ("pqrs", "g + a", "g + a"),
        ("opqr", "g + a", "g + a"),
        ("pqrs", "g * a", "g * a"),
        ("opqr", "g * a", "g * a"),
        ("pqr", "g + wide + a + I(a**2)", "g + a + I(a**2)"),
    ],
)
@pytest.mark.parametrize("kind", ["ols", "poisson"])
def test_unused_and_nested_levels(levels, terms, clean, kind):
    def fit(terms, data):
        if kind == "ols":
            return smf.ols(f"y ~ {terms}", data).fit()
        family = pytest.importorskip("statsmodels.api").families.Poisson()
        return smf.glm(f"count ~ {terms}", data, family=family).fit()

    data = DATA.assign(g=pd.Categorical(DATA["g"], list(levels)))
    own = quietly(fit, terms, data)
    assert_same(numbers(own, W), numbers(fit(clean, DATA), W))
    assert "are left out" in " ".join(quietly(sb.bootstrap, own, W, **QUICK).notes)


def test_a_regressor_that_the_dummies_span_is_refused():
    data = DATA.assign(size=np.where(DATA["wide"], 2.0, 5.0))
    with pytest.raises(ValueError, match="'size' of x is collinear"):
        sb.bootstrap(quietly(smf.ols("y ~ size + g + a", data).fit), W, **QUICK)


@pytest.mark.parametrize(
    "errors", [{}, {"cov_type": "clustered", "cluster_entity": True}]
)
def test_all_of_a_categorys_dummies_beside_effects(errors):
    frame, w, _ = long_frame()
    frame["k"] = np.random.default_rng(0).choice(list("uvw"), len(frame))
    model = pytest.importorskip("linearmodels").PanelOLS.from_formula
    indexed = frame.set_index(["id", "year"])
    fits = (
        model(f"y ~ {start}a + k + EntityEffects", indexed, check_rank=False).fit(
            **errors
        )
        for start in ("", "1 + ")
    )
    own, clean = (quietly(sb.bootstrap, fit, w, **QUICK).to_frame() for fit in fits)
    np.testing.assert_allclose(own, clean, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("terms", ["C(region):C(year)", "C(year) + C(region):year"])
def test_regions_by_period_and_their_trends(terms):
    frame, w, _ = long_frame()
    frame = frame.assign(region=frame["id"] % 3, year=frame["year"] - 2000)
    fit = quietly(smf.ols(f"y ~ a + C(id) + {terms}", frame).fit)
    boot = quietly(sb.bootstrap, fit, w, unit="id", time="year", **QUICK)
    assert boot.params["a"] == pytest.approx(fit.params["a"])


@pytest.mark.parametrize("package", ["statsmodels", "pyfixest"])
def test_a_variable_with_no_slope_in_one_level_has_no_impact(package):
    data = DATA.assign(a=DATA["a"].where(DATA["g"] != "q", 0))
    model = feols if package == "pyfixest" else lambda *own: smf.ols(*own).fit()
    boot = quietly(sb.bootstrap, quietly(model, "y ~ a * g + b", data), W, **QUICK)
    rows = boot.impacts().index.get_level_values(0)
    assert "b" in rows
    assert "a" not in rows
