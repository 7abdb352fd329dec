"""Formulas read every ordinary dtype plainly, and predict from any order of rows."""

import pickle
import pickletools
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import spreg_boot as sb

from ..datasets import simulated

fit, N = sb.ML_SARAR.from_formula, 60
MAP = simulated(N)
NUMBER_TYPES = [
    "int8",
    "uint8",
    "int16",
    "int32",
    "Int8",
    "UInt16",
    "float32",
    "Float64",
    object,
    Decimal,
]
TEXT_TYPES = [
    object,
    "string",
    "category",
    pd.CategoricalDtype(["00", "01", "04", "09", "12"], ordered=True),
]
# Each formula, and its columns from the number k and the flags of two categories.
FORMULAS = {
    "k + code": lambda k, b, c: [k, b, c],
    "k + I(k**2)": lambda k, *_: [k, k * k],
    "I(k * k * k) + C(code)": lambda k, b, c: [k**3, b, c],
    "k * flag + np.log(k)": lambda k, *_: [k, k > 60, k * (k > 60), np.log(k)],
    "k * code": lambda k, b, c: [k, b, c, k * b, k * c],
    "I(k - k.mean()) + I(100 - k > 55)": lambda k, *_: [k, k < 45],
    "center(k) + I(code == '04')": lambda k, b, _: [k, b],
    "poly(k, 2) + I(flag + flag)": lambda k, *_: [k, k * k, k > 60],
}


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    k = rng.integers(1, 120, N)
    code = np.array(["01", "04", "12"])[np.arange(N) % 3]
    return pd.DataFrame(
        {"y": MAP.y[:, 0], "a": MAP.x[:, 0], "k": k, "code": code, "flag": k > 60}
    )


def pandas_in(stored):
    texts = (value for _, value, _ in pickletools.genops(stored))
    return [
        text for text in texts if isinstance(text, str) and text.startswith("pandas")
    ]


@pytest.mark.parametrize("seed", range(48))
def test_any_dtype_formula_and_row_order_give_the_plain_fit(seed, data):
    rng = np.random.default_rng(seed)
    formula = list(FORMULAS)[seed % len(FORMULAS)]
    flags = (data["code"] == code for code in ("04", "12"))
    columns = FORMULAS[formula](data["k"].astype(float), *flags)
    expected = sb.ML_SARAR(MAP.y, np.column_stack(columns).astype(float), MAP.W1, [])

    number = NUMBER_TYPES[rng.integers(len(NUMBER_TYPES))]
    data["k"] = (
        data["k"].map(Decimal) if number is Decimal else data["k"].astype(number)
    )
    data["code"] = data["code"].astype(TEXT_TYPES[rng.integers(len(TEXT_TYPES))])
    data["flag"] = data["flag"].astype([bool, "boolean", object][rng.integers(3)])
    order = rng.permutation(N)
    data = data.set_axis([f"unit {j}" for j in range(N)]).iloc[order]
    if rng.random() < 0.3:
        data = data.set_index("code", append=True)
    stored = pickle.dumps(fit(f"y ~ {formula}", data, MAP.W1[order][:, order], []))
    model = pickle.loads(stored)
    assert not pandas_in(stored)
    assert model.logll == pytest.approx(expected.logll)
    assert_allclose(model.predict(), expected.predict()[order], atol=1e-6)
    again = rng.permutation(N)
    assert_allclose(model.predict(data.iloc[again]), model.predict()[again], atol=1e-9)


@pytest.mark.parametrize("number", [pl.Int8, pl.UInt32, pl.Float32, pl.Decimal(9, 2)])
@pytest.mark.parametrize(
    "text", [pl.String, pl.Categorical, pl.Enum(["00", "01", "04", "12"])]
)
def test_polars_types(number, text, data):
    frame = pl.DataFrame({name: data[name].tolist() for name in data})
    frame = frame.cast({"k": number, "code": text})
    model = fit("y ~ k + I(k**2) + code", frame, MAP.W1, [])
    assert model.logll == pytest.approx(
        fit("y ~ k + I(k**2) + code", data, MAP.W1, []).logll
    )
    assert_allclose(model.predict(frame[:, ::-1]), model.predict())


@pytest.mark.parametrize(
    ("column", "term"),
    [
        (
            pd.date_range("2020-01-01", periods=N, freq="11D", tz="Europe/Paris"),
            "I(c.dt.month)",
        ),
        (pd.to_timedelta(np.arange(N) ** 2 % 31, unit="D"), "I(c.dt.days)"),
        (pd.period_range("2020", periods=4, freq="Y")[np.arange(N) % 4], "C(c)"),
        (pd.cut(np.arange(N), 3), "c"),
        (pd.Categorical(np.arange(N) % 3, ordered=True), "I(c > 0)"),
        (np.linspace(0, 1, N), "bs(c, df=4) + scale(a)"),
        (np.linspace(0, 1, N), "C(pd.cut(c, [-1, 0.4, 2]))"),
    ],
)
def test_the_fitted_frame_predicts_after_pickling(column, term, data):
    data["c"] = column
    stored = pickle.dumps(fit(f"y ~ k + {term}", data, MAP.W1, []))
    model = pickle.loads(stored)
    assert not pandas_in(stored)
    assert_allclose(model.predict(data), model.predict())


@pytest.mark.parametrize(
    "values",
    [
        pd.date_range("2020", periods=3),
        pd.date_range("2020", periods=3, tz="Europe/Paris"),
        pd.period_range("2020", periods=3, freq="Y"),
        pd.to_timedelta([1, 2, 4], unit="D"),
    ],
)
def test_dates_need_a_unit_or_are_categories(values, data):
    data["c"], data["code"] = values[np.arange(N) % 3], np.arange(N) % 3
    for formula in ("y ~ c", "y ~ a:c", "c ~ a"):
        with pytest.raises(ValueError, match="'c' holds dates or durations"):
            fit(formula, data, MAP.W1, [])
    dated, coded = (fit(f"y ~ C({name})", data, MAP.W1, []) for name in ("c", "code"))
    assert_allclose(dated.betas, coded.betas)


@pytest.mark.parametrize(
    "term", ["k^2", "k**2", "I(k^2)", "np.log(k)^2", "I(a^2)", "(k)**3"]
)
def test_a_power_that_is_none_says_how_to_write_one(term, data):
    with pytest.raises(ValueError, match=r"I\(x\*\*2\)"):
        fit(f"y ~ k + {term}", data, MAP.W1, [])


def test_a_power_of_a_sum_still_means_interactions(data):
    assert "a:k" in fit("y ~ (a + k)**2", data, MAP.W1, []).name_x


@pytest.mark.parametrize(
    "term",
    [
        "C(pd.cut(k, [0, 50, 100]))",
        "code.map({'01': 'x', '04': 'y'})",
        "C(code, levels=['01', '04'])",
    ],
)
def test_a_value_without_a_category_is_an_error(term, data):
    with pytest.raises(ValueError, match="categor|levels"):
        fit(f"y ~ {term}", data, MAP.W1, [])


def test_the_callers_variables_hide_nothing(data):
    expected = fit("y ~ a + I(k**2) + C(code)", data, MAP.W1, []).logll
    a = k = I = C = np.ones(3)  # noqa: E741, F841
    model = fit(
        "y ~ a + I(k**2) + C(code)", data.set_index("k", append=True), MAP.W1, []
    )
    assert model.logll == pytest.approx(expected)


def test_a_series_in_a_formula_goes_by_its_labels(data):
    extra = data.pop("a").sort_values()
    model = fit("y ~ extra + I(extra * k)", data, MAP.W1, [])
    assert_allclose(model.x[:, 1:], np.c_[extra.sort_index(), extra * data["k"]])


def test_names_that_repeat_are_refused(data):
    for x in (data[["a", "a"]], data[["a", "k"]].set_axis(["a", "lambda"], axis=1)):
        with pytest.raises(ValueError, match="both be named"):
            sb.ML_SARAR(data["y"], x, MAP.W1)
    with pytest.raises(ValueError, match="2 columns named 'a'"):
        fit("y ~ a", data[["y", "a", "a"]], MAP.W1, [])


def test_y_is_matched_by_label_and_strange_labels_draw_a_warning(data):
    model = fit("y ~ a", data, MAP.W1, [])
    best = model.predict(data, kind="best", y=data["y"].sort_values())
    assert_allclose(best, model.predict(kind="best"))
    with pytest.warns(sb.AlignmentWarning, match="other labels"):
        model.predict(data.set_axis(range(100, 100 + N)))


def changes_in_y(model, data, name, low, high):
    """Direct and total effects by the definition: move each unit's value in turn."""
    base, columns = data.assign(**{name: low}), []
    start = model.predict(base)
    for j in range(N):
        moved = base.assign(**{name: np.where(np.arange(N) == j, high, base[name])})
        columns.append(model.predict(moved) - start)
    return np.array([np.trace(columns), np.sum(columns)]) / N


@pytest.mark.parametrize("slx", [0, 1])
def test_impacts_of_a_variable_that_enters_twice(slx, data):
    model = fit(
        "y ~ a + I(a**2) + a:code + code + np.log(k)", data, MAP.W1, [], slx_lags=slx
    )
    table = model.impacts()[["direct", "total"]]
    slope = changes_in_y(model, data, "a", data["a"] - 1e-4, data["a"] + 1e-4) / 2e-4
    assert_allclose(table.loc["a"], slope, rtol=1e-6)
    assert_allclose(
        table.loc["code[T.12]"], changes_in_y(model, data, "code", "01", "12")
    )
    shown = model.summary.partition("IMPACTS")[2]
    assert (
        "I(a ** 2)" in table.index and "I(a ** 2)" not in shown and "np.log(k)" in shown
    )


def test_an_average_derivative_has_the_errors_of_a_reparametrized_model(data):
    """Once a is centred, the average derivative of a square is the linear term."""
    model = fit("y ~ a + I(a**2)", data, [], MAP.W1)
    a = data["a"] - data["a"].mean()
    centred = sb.ML_SARAR(data["y"], np.c_[a, a * a], [], MAP.W1)
    assert_allclose(model.impacts().loc["a"], centred.impacts().iloc[0], rtol=1e-5)
    one, other = (sb.bootstrap(m, B=39, seed=0) for m in (model, centred))
    assert_allclose(one.impacts().loc["a"], other.impacts().loc["var_1"], atol=1e-4)
    assert "Total impacts" in one.summary and len(one.plot()) == 2


def test_a_spline_has_its_average_derivative_in_a_comparison_too(data):
    data["c"] = np.linspace(0, 1, N)[np.random.default_rng(0).permutation(N)]
    found = sb.compare(fit("y ~ bs(c, df=4)", data, [], []), MAP.W1, 39, models="LAG")
    low, high = np.maximum(data["c"] - 1e-6, 0), np.minimum(data["c"] + 1e-6, 1)
    model = fit("y ~ bs(c, df=4)", data, MAP.W1, [])
    slopes = (
        model.predict(data.assign(c=high), kind="trend")
        - model.predict(data.assign(c=low), kind="trend")
    ) / (high - low)
    total = np.linalg.solve(np.eye(N) - model.rho * MAP.W1.toarray(), slopes).mean()
    assert model.impacts().loc["c", "total"] == pytest.approx(total, rel=1e-4)
    assert found.model.impacts().loc["c", "total"] == pytest.approx(total, rel=1e-4)
    assert found.impacts().loc[("c", "total"), "estimate"] == pytest.approx(
        total, rel=1e-4
    )


def test_keep_and_drop(data):
    model = fit("y ~ a + np.log(k) + C(code)", data, MAP.W1, [], slx_lags=1)
    boot = sb.bootstrap(model, B=39, seed=0)
    for result in (model, boot):
        assert list(result.to_frame(keep="k").index) == [
            "np.log(k)",
            "W_np.log(k)",
            "W_y",
        ]
        assert len(result.to_frame(drop="C(code)")) == len(result.to_frame()) - 4
        assert set(result.impacts(drop=["code", "k"]).index.get_level_values(0)) == {
            "a"
        }
        assert "not shown: C(code) (2 columns)" in result.to_latex(drop="code")
        with pytest.raises(ValueError, match="'b', which is no variable"):
            result.to_frame(keep="b")
    assert len(boot.plot(drop="code")) == 3


@pytest.mark.parametrize(
    ("term", "column"),
    [
        ("np.power(k, 2)", lambda k: k**2),
        ("I(k**9)", lambda k: k**9),
        ("I(k**-1)", lambda k: 1 / k),
        ("Q('k')", lambda k: k),
        ("I(flag ^ (k > 90))", lambda k: (k > 60) & (k <= 90)),
        ("np.isin(k, few)", lambda k: k <= 30),
    ],
)
def test_integer_arithmetic_by_any_spelling(data, term, column):
    few = list(range(31))  # noqa: F841, since the formula reads it
    model = fit(f"y ~ {term}", data.astype({"k": "int8"}), MAP.W1)
    plain = sb.ML_SARAR(data["y"], 1.0 * column(1.0 * data["k"]), MAP.W1)
    assert_allclose(model.predy, plain.predy, rtol=1e-6)
    assert_allclose(
        pickle.loads(pickle.dumps(model)).predict(data), plain.predict(), rtol=1e-6
    )


def test_new_names_keep_the_impacts_of_a_square(data):
    own, renamed = (
        fit("y ~ a + I(a**2)", data, MAP.W1, name_x=names).impacts()
        for names in (None, ["income", "its square"])
    )
    assert_allclose(renamed, own)
    assert list(renamed.index) == ["income", "its square"]


@pytest.mark.parametrize("kind", ["Series", "longer", "array", "Polars"])
@pytest.mark.parametrize("term", ["z", "I(2 * z)"])
def test_a_new_frames_column_replaces_the_callers_vector(data, kind, term):
    longer = pd.Series(np.sin(np.arange(N + 9)))
    values = longer.to_numpy()[:N]
    z = {  # noqa: F841, since the formula reads it
        "Series": longer[:N][::-1],
        "longer": longer[::-1],
        "array": values,
        "Polars": pl.Series(values),
    }[kind]
    model, plain = fit(f"y ~ {term}", data, MAP.W1), sb.ML_SARAR(MAP.y, values, MAP.W1)
    shuffled = data.sample(frac=1, random_state=0)
    assert_allclose(model.predict(shuffled).sort_index(), plain.predict())
    assert_allclose(
        model.predict(data.assign(z=2.0), kind="trend"), plain.betas[:2, 0] @ [1, 2]
    )
    if kind in ("Series", "longer"):
        W = MAP.W1[shuffled.index][:, shuffled.index]
        assert_allclose(model.predict(shuffled, W).sort_index(), plain.predict())


def test_the_best_predictor_matches_y_to_shuffled_rows(data):
    model, shuffled = fit("y ~ a", data, MAP.W1), data.sample(frac=1, random_state=0)
    expected = model.predict(kind="best")
    for y in (shuffled["y"].to_numpy(), pl.Series(shuffled["y"].to_numpy())):
        found = model.predict(shuffled, kind="best", y=y)
        assert_allclose(found.sort_index(), expected)
    order = shuffled.index
    found = model.predict(shuffled, MAP.W1[order][:, order], kind="best")
    assert_allclose(found.sort_index(), expected)
    assert_allclose(model.predict(kind="best", y=pl.Series(MAP.y[:, 0])), expected)
    ols = fit("y ~ a", data, [])
    assert_allclose(ols.predict(kind="best"), ols.predict(kind="trend"))


def test_least_squares_predicts_the_rows_that_it_dropped():
    x, e = np.random.default_rng(0).normal(size=(2, N))
    frame = pd.DataFrame({"x": x, "y": np.where(np.arange(N) < 5, np.nan, x + e)})
    model = fit("y ~ x", frame, [], missing="drop")
    assert_allclose(model.predict(frame), np.polyval(model.params[::-1], x))
