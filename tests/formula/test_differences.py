"""Variables whose impact is no derivative."""

import numpy as np
import pytest

import spreg_boot as sb

from ..datasets import columbus_frame, load, quietly
from ..helpers import long_frame
from ..readers.fits import QUICK, feols

fit, W, DATA = sb.ML_SARAR.from_formula, load("columbus").W1, columbus_frame()


@pytest.mark.parametrize("term", ["np.sqrt(a)", "np.cbrt(a)", "I(a**0.9)"])
def test_a_slope_that_is_infinite_in_one_row_is_not_averaged(term):
    data = DATA.assign(a=DATA["a"].where(DATA.index != 3, 0))
    with pytest.warns(sb.SpregBootWarning, match="no derivative in a in rows 3,"):
        model = fit(f"y ~ {term} + a", data, W, [])
    assert model.impacts().empty
    assert "are averages" in fit(f"y ~ {term} + a", DATA, W, []).summary


@pytest.mark.parametrize(
    "terms",
    [
        "a + I(a**2) + I(W @ a)",
        "a + I(a**2) + I(a > 12)",
        "a + I(DATA.a**2)",
        "a + a:b + I(a > 12)",
        "a + a:I(a > 12)",
        "a + I(a * (a > 12))",
    ],
)
def test_one_of_several_slopes_is_not_given_as_the_impact(terms):
    model = fit(f"y ~ {terms} + b", DATA, W, [])
    assert "b" in model.impacts().index and "a" not in model.impacts().index
    assert "so it has no impacts" in " ".join(model.summary.split())


def test_a_kink_or_another_variables_step_leaves_a_derivative():
    model = fit("y ~ a + I((a - 12.1) * (a > 12.1)) + I(a * (b > 30))", DATA, [])
    shares = 1, (DATA["a"] > 12.1).mean(), (DATA["b"] > 30).mean()
    assert model.impacts().total["a"] == pytest.approx(model.params.iloc[1:] @ shares)


@pytest.mark.parametrize("absent", [0, 6, 12])
@pytest.mark.parametrize("order", ["year", "id"])
def test_a_price_that_all_units_share_has_the_mean_of_its_groups_slopes(order, absent):
    frame, W, _ = long_frame(40, 6)
    frame = frame.assign(g=frame["id"] % 4, oil=frame["year"] % 5).sort_values(order)
    frame["y"] = frame["y"].mask(frame["id"] < absent)
    options = {"unit": "id", "time": "year", "missing": "unobserved"}
    model = quietly(fit, "y ~ a + C(g):oil", frame, [], w_slx=W, **options)
    slopes = model.params.filter(like="oil").to_numpy()[frame.dropna()["g"]]
    assert model.impacts().total["oil"] == pytest.approx(slopes.mean())


def test_groups_intercepts_show_as_changes_from_the_first():
    own, plain = (fit(f"y ~ {start} + g + a", DATA, W, []) for start in (0, 1))
    rows = ["g[T.q]", "g[T.r]", "a"]
    np.testing.assert_allclose(own.impacts().loc[rows], plain.impacts(), rtol=1e-5)
    assert "g[p]" not in own.summary.partition("IMPACTS")[2]


def test_age_has_no_impact_under_the_effects_of_units_and_years():
    frame, w, _ = long_frame()
    frame["age"] = frame["year"] - 1950 - frame["id"] % 7
    terms = "y ~ a + a:age + I(age**2)"
    own = fit(terms, frame, w, [], unit="id", time="year", effects="both")
    other = feols(f"{terms} | id + year", frame)
    other = quietly(sb.bootstrap, other, w, unit="id", time="year", **QUICK)
    for rows in (own.impacts().index, other.impacts().index.get_level_values(0)):
        assert "a" in rows
        assert "age" not in rows
