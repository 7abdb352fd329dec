import numpy as np
import pandas as pd
import pytest

import spreg_boot as sb

PLACES = {"unit": "state", "time": "year"}


def by_hand(data, w, column="poverty"):
    means = data.groupby(["year", "state"])[column].mean().dropna().to_dict()
    found = []
    for year, state in zip(data["year"], data["state"], strict=True):
        near = [means[year, one] for one in w.neighbors[state] if (year, one) in means]
        total = np.mean if w.transform == "R" else np.sum
        found.append(total(near) if near else np.nan)
    return pd.Series(found, data.index, name=f"W_{column}")


@pytest.mark.parametrize("transform", ["r", "b"])
def test_it_lags_the_means_of_the_cells_that_have_a_value(transform):
    data, w = sb.load_castle()
    w.transform, rng = transform, np.random.default_rng(0)
    # Rows repeat, cells are empty, and Maine loses its one neighbour.
    data = data.sample(700, replace=True, random_state=0).query("state != 'NH'")
    data["poverty"] = np.where(
        rng.random(len(data)) < 0.1, np.nan, rng.random(len(data))
    )
    before = data.copy()
    with pytest.warns(sb.SpregBootWarning, match="neighbours have no value"):
        found = sb.spatial_lag(data, "poverty", w, **PLACES)
    pd.testing.assert_series_equal(found, by_hand(data, w))
    assert found[data["state"] == "ME"].isna().all()
    pd.testing.assert_frame_equal(data, before)


def test_a_cross_section_goes_by_its_index_or_by_position():
    data, w = sb.load_castle()
    year = data.query("year == 2005").sample(frac=1, random_state=0)
    expected, indexed = by_hand(year, w).to_numpy(), year.set_index("state")
    np.testing.assert_allclose(
        sb.spatial_lag(year, "poverty", w, unit="state"), expected
    )
    np.testing.assert_allclose(sb.spatial_lag(indexed, "poverty", w), expected)
    ordered = indexed.loc[w.id_order]
    found = sb.spatial_lag(ordered, ["poverty", "post"], w.sparse)
    np.testing.assert_allclose(found, w.sparse @ ordered[["poverty", "post"]])
    assert list(found) == ["W_poverty", "W_post"]


def test_an_island_gets_zero_and_a_row_with_no_place_nan():
    links = np.array([[0, 1, 0], [1, 0, 0], [0, 0, 0]])
    w = pd.DataFrame(links, list("abc"), list("abc"))
    data = pd.DataFrame({"x": [True, False, True, True], "at": [*"abc", None]})
    np.testing.assert_equal(
        sb.spatial_lag(data, "x", w, unit="at").values, [0, 1, 0, np.nan]
    )


@pytest.mark.parametrize(
    ("column", "places", "cause"),
    [
        ("post", {}, "give unit="),
        ("law", PLACES, "'law' is not a column"),
        ("division", PLACES, "division"),
        ("post", {"unit": "division"}, "weights lack|48 by 48"),
    ],
)
def test_bad_input_is_named(column, places, cause):
    data, w = sb.load_castle()
    with pytest.raises((ValueError, TypeError), match=cause):
        sb.spatial_lag(data, column, w, **places)


def test_a_period_with_no_values_draws_no_warning():
    data, w = sb.load_castle()
    data["poverty"] = data["poverty"].where(data["year"] > 2000)
    found = sb.spatial_lag(data, "poverty", w, **PLACES)
    assert found.isna().equals(data["year"] == 2000)
