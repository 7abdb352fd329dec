"""DynamicPanel refuses a regressor that is made from y, however that was done."""

import numpy as np
import pytest

import spreg_boot as sb

from ..datasets import quietly
from ..helpers import long_frame

FRAME, W, _ = long_frame(30, 9)
BY_UNIT = FRAME.groupby("id")["y"]
Y1, Y2 = BY_UNIT.shift(), BY_UNIT.shift(2)


def fit(formula, frame):
    own = frame.query("2002 < year < 2009").sample(frac=1, random_state=0)
    own = own.sort_values("id")
    return quietly(
        sb.DynamicPanel.from_formula, formula, own, W, unit="id", time="year"
    )


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ a + lag(y, 2)",
        "y ~ a + lead(y)",
        "y ~ a + diff(lag(`y`))",
        "y ~ a + a:lag(Q('y'))",
        "y ~ a + C(lag(y) > 0)",
        "np.arcsinh(y) ~ a + lag(y**2)",
        "I(y / np.exp(b)) ~ a + lag(y)",
    ],
)
def test_however_it_is_spelled(formula):
    with pytest.raises(ValueError, match="not exogenous"):
        fit(formula, FRAME)


MADE = {
    "second lag": Y2,
    "in other units": 100 * Y2 + 3,
    "rounded": Y2.round(3),
    "single precision": Y2.astype("float32"),
    "change": Y1 - Y2,
    "moving average": (Y1 + Y2) / 2,
    "transformed": np.exp(Y2 / 5),
    "square": (Y1 - Y1.mean()) ** 2,
    "neighbours": (W @ Y2.fillna(0).to_numpy().reshape(-1, 30).T).T.ravel(),
    "coarsely rounded": Y2.round(),
    "growth of a logarithm": np.exp((Y1 - Y2) / 5) - 1,
    "percentage growth": 100 * (Y1 / Y2 - 1),
    "running mean": (BY_UNIT.cumsum() - FRAME["y"]) / (FRAME["year"] - 2001),
    "running maximum": Y1.groupby(FRAME["id"]).cummax(),
    "smoothed": Y1.groupby(FRAME["id"]).transform(lambda y: y.ewm(alpha=0.2).mean()),
    "lead": BY_UNIT.shift(-1),
}


@pytest.mark.parametrize("kind", MADE)
def test_however_it_is_made(kind):
    with pytest.raises(ValueError, match="'made' is made from.*not exogenous"):
        fit("y ~ a + made", FRAME.assign(made=MADE[kind]))


@pytest.mark.parametrize("term", ["made:b", "I(made > 0)", "np.sin(lag(made))"])
def test_nor_does_a_term_hide_a_column_that_holds_it(term):
    with pytest.raises(ValueError, match="made.* is made from.*not exogenous"):
        fit(f"y ~ a + {term}", FRAME.assign(made=Y1))


def test_a_regressor_that_only_resembles_y_or_divides_it_stays():
    noisy = Y2 + np.random.default_rng(0).normal(size=len(FRAME))
    assert "made" in fit("y ~ a + made + year", FRAME.assign(made=noisy)).name_x
    assert "lag(b)" in fit("I(y / np.exp(b)) ~ a + b + lag(b)", FRAME).name_x
