"""Periods have one order and one spacing, for a fit and for its forecasts."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spreg_boot as sb

from ..helpers import long_frame

T, N = 14, 8
FRAME = long_frame(N, T)[0].sample(frac=1, random_state=0)
IS_OLD = FRAME["year"] <= 2012
MONTHS = pd.date_range("2018-08-01", periods=T, freq="MS")
QUARTERS = pd.period_range("1999Q3", periods=T, freq="Q")
DAYS = pd.date_range("2020-02-20", periods=T)
WEEKS = pd.date_range("2020-11-02", periods=T, freq="7D")  # 2020 has a 53rd
UNEVEN = [1990, 1991, 1995, 2000, 2001, 2003, 2007, 2008, 2011, 2015, 2016, 2019]
BERLIN = {"periods": T, "tz": "Europe/Berlin"}


def fit(frame):
    return sb.ML_SARAR.from_formula("y ~ a + lag(a)", frame, [], unit="id", time="year")


def labelled(labels):
    return FRAME.assign(year=pd.Series(labels).array[(FRAME["year"] - 2001).to_numpy()])


def declared(labels):
    return pd.Categorical(labels, labels, ordered=True)


PLAIN = fit(FRAME[IS_OLD])
CALENDARS = {
    "decades": np.arange(1880, 2020, 10),
    "around zero": np.arange(-5, 9).astype(str),
    "fractions": (2001 + np.arange(T) / 12).round(3),
    "nullable": pd.array(range(T), "Int16"),
    "reversed category": pd.Categorical(range(T), range(T)[::-1]),
    "category of dates": pd.Categorical(MONTHS, MONTHS[::-1]),
    "waves": [f"wave{j}" for j in range(T)],
    "school years": [f"{j}/{(j + 1) % 100:02}" for j in range(1995, 2009)],
    "1980-1984": [f"{j}-{j + 4}" for j in range(1950, 2020, 5)],
    "1980-84": [f"{j}-{(j + 4) % 100:02}" for j in range(1950, 2020, 5)],
    "BC": [f"{j} B.C." for j in range(1400, 0, -100)],
    "declared fiscal": declared([f"FY{j % 100:02}" for j in range(95, 109)]),
    "declared 20014": declared(QUARTERS.strftime("%Y%q").astype(int)),
    "month ends": pd.date_range("2019-01-01", periods=T, freq="ME"),
    "last business days": pd.date_range("2019-01-01", periods=T, freq="BME"),
    "business days": pd.bdate_range("2021-12-22", periods=T),
    "year ends": pd.date_range("2001", periods=T, freq="YE").date,
    "201808": MONTHS.strftime("%Y%m").astype(int),
    "20200220": DAYS.strftime("%Y%m%d").astype(int),
    "Aug 2018": MONTHS.strftime("%b %Y"),
    "2018m8": [f"{own.year}m{own.month}" for own in MONTHS],
    "20/02/2020": DAYS.strftime("%d/%m/%Y"),
    "2/20/2020": [f"{own.month}/{own.day}/{own.year}" for own in DAYS],
    "quarters": QUARTERS,
    "Q3 1999": QUARTERS.strftime("Q%q %Y"),
    "weekly periods": WEEKS.to_period("W"),
    "ISO weeks": WEEKS.strftime("%G-W%V"),
    "hours": pd.date_range("2021-10-30 20:00", freq="h", **BERLIN),
    "days in a zone": pd.date_range("2021-03-20", freq="D", **BERLIN),
    "durations": pd.to_timedelta(np.arange(T) * 6, "h"),
    "declared uneven": declared([*UNEVEN, 2020, 2024]),
    "declared words": declared(list("qwertzuiopasdf")),
}


@pytest.mark.parametrize("kind", CALENDARS)
def test_any_calendar_gives_the_fit_and_the_forecasts_of_plain_years(kind):
    frame = labelled(CALENDARS[kind])
    model = fit(frame[IS_OLD])
    assert_allclose(model.params, PLAIN.params)
    assert_allclose(model.predict(frame[~IS_OLD]), PLAIN.predict(FRAME[~IS_OLD]))


@pytest.mark.parametrize("kind", ["month ends", "Q3 1999", "ISO weeks", "201808"])
def test_a_period_that_is_absent_is_a_gap_in_any_calendar(kind):
    frame, is_there = labelled(CALENDARS[kind]), FRAME["year"] != 2006
    assert_allclose(fit(frame[is_there]).params, fit(FRAME[is_there]).params)
    assert fit(frame[IS_OLD]).predict(frame[FRAME["year"] == 2014]).isna().all()


@pytest.mark.parametrize(
    ("labels", "said"),
    [
        (list("qwertzuiopasdf"), "no clear order"),
        (
            [f"01/{j + 1:02}/2020" for j in range(12)] + ["01/01/2021", "01/02/2021"],
            "clear",
        ),
        (
            pd.Categorical(QUARTERS.strftime("Q%q %Y"), ordered=True),
            "not that of their",
        ),
        ([f"FY{j % 100:02}" for j in range(95, 109)], "no clear order"),
        (np.arange(95, 109) % 100, "no clear order"),
        (QUARTERS.strftime("%Y%q").astype(int), "or spacing"),
        (QUARTERS.strftime("%Y0%q").astype(int), "or spacing"),
        (QUARTERS.strftime("%Y.%q").astype(float), "or spacing"),
        (MONTHS.strftime("%y%m").astype(int), "or spacing"),
        (WEEKS.strftime("%G%V").astype(int), "or spacing"),
        ([f"t-{j}" for j in range(T, 0, -1)], "no clear order"),
        (declared(range(T)[::-1]), "not that of their"),
        ([*UNEVEN, 2022, 2024], "unevenly spaced"),
    ],
)
def test_a_doubtful_order_or_spacing_is_refused(labels, said):
    with pytest.raises(ValueError, match=said):
        fit(labelled(labels))


def test_a_forecast_may_spell_its_periods_in_another_way():
    model = fit(labelled(MONTHS)[IS_OLD])
    for labels in (MONTHS.strftime("%Y-%m-%d"), MONTHS.date, MONTHS.to_period("M")):
        found = model.predict(labelled(labels)[~IS_OLD])
        assert_allclose(found, PLAIN.predict(FRAME[~IS_OLD]))
