"""A formula's Python keeps its meaning, in the fit and on other rows."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from dateutil import tz
from numpy.testing import assert_allclose
from scipy.stats import zscore

import spreg_boot as sb

from ..datasets import columbus_frame, load

fit, W = sb.ML_SARAR.from_formula, load("columbus").W1
DATA = columbus_frame().assign(
    v=np.nan,  # a lambda's own v is not this column
    when=pd.date_range("2001", periods=49, freq="131D"),
    I=lambda frame: frame["b"] / 7,
    **{"a b": lambda frame: frame["a"] + 1},
)
a, b, g, flag = (DATA[name].to_numpy() for name in ("a", "b", "g", "flag"))
k, year = DATA["k"].to_numpy(float), DATA["when"].dt.year.to_numpy(float)
POWER, CODES = 3, {"p": 1.0, "q": 4.0, "r": 9.0}


def halved(values, *, by=2):
    return values / by


# Each term, and its column by hand. None looks across rows but for a single value.
TERMS = {
    "I(a.apply(lambda v: v**2))": a**2,
    "I(a.map(lambda v: np.log(v) * POWER))": np.log(a) * 3,
    "I(np.array([float(v) * 2 for v in a]))": 2 * a,
    "I([round(v) + np.sqrt(u) for v, u in zip(a, b)])": a.round() + np.sqrt(b),
    "I([CODES[name] for name in g])": pd.Series(g).map(CODES),
    "I(np.fromiter((max(v, 12) for v in a), float))": np.maximum(a, 12),
    "I([2**int(v) % 7 for v in k])": [2 ** int(v) % 7 for v in k],
    "I((lambda t, *, s=2: t**s)(a))": a**2,
    "I((t := a + 1) * t)": (a + 1) ** 2,
    "I(a if POWER > 2 else a.no_such_method())": a,
    "center(np.where(g == 'p', a, 0))": a * (g == "p") - np.mean(a * (g == "p")),
    'scale(a * g.isin(["p", "it\'s"]), center=False, scale=2)': a * (g == "p") / 2,
    "I(g.str.replace('p', 'a^b + `c`').str.len())": 1 + 8 * (g == "p"),
    "I(g.map({name: j * j for j, name in enumerate('pqr')}))": (np.arange(49) % 3) ** 2,
    "halved(a, by=POWER)": a / 3,
    "I(center(a)**2 + center(b))": (a - a.mean()) ** 2 + b - b.mean(),
    "I((a - a.mean()) / np.std(a))": zscore(a),
    "I(a > np.median(a))": a > np.median(a),
    "I(k / max(k))": k / k.max(),
    "I(a - np.mean([v for v in a]))": a - a.mean(),
    "I((when - when.min()).dt.days)": 131.0 * np.arange(49),
    "np.log(`a b`)": np.log(a + 1),
    "I(Q('a b')**2)": (a + 1) ** 2,
    "I(I**2)": (b / 7) ** 2,
    "I(k**12)": k**12,
    "center(k**12)": k**12 - np.mean(k**12),
    "I(k.to_numpy()**-1)": 1 / k,
    "I(when.dt.year**3)": year**3,
    "I(k.astype('int8') * 3)": 3 * k,
    "I((a > 12) + (b > 30) - flag)": 1.0 * (a > 12) + (b > 30) - flag,
    "I(np.arange(120)[k + 1])": k + 1,
}


@pytest.mark.parametrize("term", TERMS)
def test_each_term_is_its_column_by_hand(term):
    model, column = fit(f"y ~ {term}", DATA, []), np.asarray(TERMS[term], dtype=float)
    assert_allclose(model.x[:, 1], column, rtol=1e-12, atol=1e-12 * abs(column).max())
    some = DATA.iloc[[40, 3, 17, 18]]
    found = pickle.loads(pickle.dumps(model)).predict(some, kind="trend")
    assert_allclose(found, model.predict(kind="trend")[some.index])


@pytest.mark.parametrize(
    "term",
    [
        "zscore(a)",
        "I(a - a.groupby(g).transform('mean'))",
        "I(a.rank() / len(a))",
        "I(a.cumsum())",
        "I(a.pipe(lambda v: v / v.max()))",
        "I(W @ a)",
    ],
)
def test_a_term_that_looks_across_rows_keeps_the_samples_values(term):
    model = fit(f"y ~ {term} + b", DATA, W, [])
    assert_allclose(model.predict(DATA.iloc[::-1])[::-1], model.predict())
    assert_allclose(model.predict(DATA.assign(b=b)), model.predict())
    model, some = pickle.loads(pickle.dumps(model)), DATA.iloc[[7, 3, 30]]
    moved = model.predict(DATA.assign(b=b + 1), kind="trend") - model.params["b"]
    assert_allclose(moved, model.predict(kind="trend"))
    plain = fit(f"y ~ {term} + b", DATA, [])
    for rows in (some, DATA.head()):
        assert_allclose(plain.predict(rows), plain.predict()[rows.index])
    with pytest.raises(ValueError, match="depends on the other rows"):
        plain.predict(some.reset_index(drop=True))
    for changed in (a + 40 * (DATA.index == 0), a + 1):
        with pytest.raises(ValueError, match="depends on the other rows"):
            model.predict(DATA.assign(a=changed))


def test_such_a_term_can_be_given_as_the_error_advises():
    model = fit("y ~ I(W @ a) + b", DATA, W, [])
    by_hand = fit("y ~ c + b", DATA.assign(c=W @ a), W, [])
    new = DATA.assign(a=a + 1, c=W @ a**2)
    with pytest.raises(ValueError, match="Give x a column named 'W @ a'"):
        model.predict(new)
    given = new.rename(columns={"c": "W @ a"})
    assert_allclose(model.predict(given), by_hand.predict(new), rtol=1e-6)


@pytest.mark.parametrize(
    "term",
    [
        "I(g.map(a.groupby(g).mean()) * b)",
        "C(pd.cut(b, [0, *np.quantile(b, [0.3, 0.6]), 999]))",
        "I(b * g.astype('category').cat.codes)",
    ],
)
def test_tables_and_codes_are_never_those_of_the_new_rows(term):
    model, rows = fit(f"y ~ {term}", DATA, []), DATA[g == "r"][:5]
    assert_allclose(model.predict(rows), model.predict()[rows.index])


def test_a_function_of_the_callers_is_never_taken_for_a_transform():
    def scale(values):
        return values / 100

    with pytest.raises(ValueError, match=r"scale\(\) is one of .* Rename yours"):
        fit("y ~ scale(a)", DATA, [])


def test_the_negation_of_a_flag_that_has_missing_values():
    data = DATA.assign(f=[None, *map(bool, flag[1:])])
    model = fit("y ~ I(a * ~f)", data, [], missing="drop")
    assert_allclose(model.x[:, 1], (a * ~flag)[1:])
    assert_allclose(model.predict(data)[1:], model.predict())


def test_columns_may_be_named_by_numbers():
    wide = DATA[["y", "a", "b"]].rename(columns={"a": 2010, "b": 2011})
    model = fit("y ~ .", wide, [])
    assert model.name_x == ["CONSTANT", "2010", "2011"]
    assert_allclose(model.predict(wide), fit("y ~ a + b", DATA, []).predict())


def test_terms_are_named_as_they_were_typed():
    formula = 'y ~ a + I(a**2) + C(g,Treatment("q"))'
    model = fit(formula, DATA, W, [], slx_lags=1, slx_vars=(v for v in ["I(a**2)"]))
    assert list(model.to_frame(keep=iter(["I(a**2)"])).index) == [
        "I(a ** 2)",
        "W_I(a ** 2)",
        "W_y",
    ]
    boot = sb.bootstrap(model, B=39, seed=0)
    typed = boot.test('W_I(a**2) = 0, C(g,Treatment("q"))[T.p] = 0')
    assert typed.equals(boot.test((np.eye(7)[[5, 3]], 0)))
    plain = fit(formula, DATA, [])
    assert sb.diagnostics(plain, W, 0, wx_vars=["I(a**2)"])["lmwx"].df == 1


def test_a_nested_polars_column_is_left_alone():
    frame = pl.DataFrame({"y": DATA["y"].to_numpy(), "a": a})
    frame = frame.with_columns(both=pl.struct("y", "a"), pair=pl.concat_list("y", "a"))
    frame = frame.with_columns(array=pl.col("pair").list.to_array(2))
    model = fit("y ~ a", frame, W, [])
    assert_allclose(model.predict(frame), fit("y ~ a", DATA, W, []).predict())


@pytest.mark.parametrize(
    "zone",
    [tz.tzutc(), tz.tzoffset(None, -12600), tz.gettz("Europe/Paris"), tz.tzlocal()],
    ids=["utc", "offset", "file", "local"],
)
def test_dateutils_zones_survive_a_pickle(zone):
    when = pd.date_range("2001", periods=49, freq="173h", tz="UTC").tz_convert(zone)
    data = DATA.assign(when=when).set_axis(when)
    model = pickle.loads(pickle.dumps(fit("y ~ I(when.dt.hour)", data, W, [])))
    assert_allclose(model.x[:, 1], when.hour)
    assert_allclose(model.predict(data), model.predict())
    assert sb.diagnostics(model, W, 0)["lme"].df == 1
