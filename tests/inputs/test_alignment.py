"""Which row is which unit, whether the weights come with the fit or after it."""

import libpysal
import numpy as np
import pandas as pd
import pytest
import spreg
from numpy.testing import assert_allclose

import spreg_boot as sb

from ..datasets import columbus_frame, columbus_panel, load, quietly

fit, W, DATA = sb.ML_SARAR.from_formula, load("columbus").W1, columbus_frame()
NAMES = np.array([f"u{j:02}" for j in range(49)])
CODES = 1001 + 2 * np.arange(49)
SHUFFLE = np.random.default_rng(0).permutation(49)
# The data's labels, and the weights' ids for the same units.
SPELLINGS = {
    "names": (NAMES, NAMES),
    "text ids": (CODES, CODES.astype(str)),
    "padded ids": (CODES, np.char.zfill(CODES.astype(str), 5)),
    "padded labels": (np.char.zfill(CODES.astype(str), 5), CODES),
    "floats": (CODES * 1.0, CODES.astype(str)),
}
PANEL = {"unit": "unit", "time": "year"}


def labelled(ids):
    return libpysal.weights.full2W(W, ids=np.asarray(ids).tolist())


def lme(model, w):
    return sb.diagnostics(model, w, 0)["lme"].statistic


def plain(data):
    return fit("y ~ a", data, [])


CALLS = {
    "fit": lambda data, w: fit("y ~ a", data, w, []).params,
    "components": lambda data, w: sb.ML_SEC(data["y"], data["a"], w).params,
    "select": lambda data, w: sb.select(
        data["y"], data["a"], w, B=39, mprint=False
    ).steps["statistic"][0],
    "diagnostics": lambda data, w: lme(plain(data), w),
    "bootstrap": lambda data, w: sb.bootstrap(
        fit("y ~ a", data, w, []), w, 39
    ).impacts()["estimate"],
    "compare": lambda data, w: sb.compare(plain(data), w, 19, models="LAG").model.rho,
    "interval": lambda data, w: (
        sb.confidence_interval(plain(data), w, "lam", B=39, seed=0).estimate
    ),
    "predict": lambda data, w: fit("y ~ a", DATA, W, []).predict(data, w).sort_index(),
}


@pytest.mark.filterwarnings("ignore::spreg_boot.BootstrapWarning")
@pytest.mark.parametrize("call", CALLS)
def test_every_call_matches_rows_by_label_and_names_a_misspelt_one(call):
    labels, ids = SPELLINGS["padded ids"]
    data, w, call = DATA.set_axis(labels), labelled(ids), CALLS[call]
    assert_allclose(call(data.iloc[SHUFFLE], w), call(data, w), rtol=1e-4)
    misspelt = data.rename(index={1007: 7})
    with pytest.warns(sb.AlignmentWarning, match="7 of the data's index and 01007 of"):
        call(misspelt, w)
    with pytest.raises(ValueError, match="lack the units 7. They have 01007,"):
        call(misspelt.iloc[SHUFFLE], w)


def test_results_keep_the_users_order():
    data, w = DATA.set_axis(NAMES), labelled(NAMES)
    one, other = (fit("y ~ a", rows, w) for rows in (data, data.iloc[SHUFFLE]))
    assert_allclose(other.u, one.u[SHUFFLE], atol=1e-4)
    assert_allclose(other.predict(), one.predict()[SHUFFLE], atol=1e-4)


def test_weights_meet_each_other_by_label_when_the_data_have_none():
    other = load("columbus").W2
    moved = libpysal.weights.full2W(other[SHUFFLE][:, SHUFFLE], NAMES[SHUFFLE].tolist())
    y, x = DATA["y"].to_numpy(), DATA["a"].to_numpy()
    found = sb.ML_SARAR(y, x, labelled(NAMES), moved)
    assert_allclose(found.betas, sb.ML_SARAR(y, x, W, other).betas)


def test_a_bare_matrix_beside_weights_that_were_moved_is_in_doubt():
    data, w = DATA.set_axis(NAMES).iloc[SHUFFLE], labelled(NAMES)
    wx = fit("y ~ a", data, [], slx_lags=1, w_slx=w)
    for call in (lambda: fit("y ~ a", data, W, w), lambda: lme(wx, W)):
        with pytest.raises(ValueError, match="could be in either order"):
            call()


def test_an_index_that_was_reset_after_the_weights_were_built_is_refused():
    with pytest.raises(ValueError, match="probably reset"):
        fit("y ~ a", DATA, labelled(SHUFFLE), [])


def among(rows):
    part = W[rows][:, rows]
    return part / np.maximum(part.sum(axis=1, keepdims=True), 1e-9)


@pytest.mark.parametrize("is_panel", [False, True])
def test_weights_with_more_units_are_cut_unless_a_spatial_parameter_would_suffer(
    is_panel,
):
    rows, w = np.sort(SHUFFLE[:42]), labelled(NAMES)
    data, options = DATA.set_axis(NAMES).iloc[rows].rename(columns={"a": "x"}), {}
    if is_panel:
        data, options = columbus_panel(3), PANEL
        data = data[data["unit"].isin(rows)].assign(unit=lambda d: NAMES[d["unit"]])
    found = sb.diagnostics(fit("y ~ x", data[::-1], [], **options), w, 0)
    expected = lme(fit("y ~ x", data, [], **options), among(rows))
    assert found["lme"].statistic == pytest.approx(expected)
    assert "cut off the map" in " ".join(found.notes)
    # WX terms take the cut map only if it loses few links.
    few = np.sort(SHUFFLE[:43])
    wider = libpysal.weights.full2W(among(few), ids=NAMES[few].tolist())
    one, other = (
        fit("y ~ x", data, [], slx_lags=1, w_slx=own, **options)
        for own in (wider, among(rows))
    )
    assert_allclose(one.betas, other.betas)
    with pytest.raises(ValueError, match="WX terms would be biased"):
        fit("y ~ x", data, [], slx_lags=1, w_slx=w, **options)
    for call in (
        lambda: fit("y ~ x", data, w, **options),
        lambda: sb.confidence_interval(fit("y ~ x", data, [], **options), w, "rho"),
    ):
        with pytest.raises(ValueError, match=f"{NAMES[min(SHUFFLE[42:])]}.*missing="):
            call()
    # The advice works.
    absent = NAMES[SHUFFLE[42:]]
    more = pd.DataFrame({"unit": absent, "year": 0}, absent)
    whole = pd.concat([data, more], ignore_index=is_panel)
    assert fit("y ~ x", whole, w, [], missing="unobserved", **options).n == len(data)


@pytest.mark.parametrize("ids", [range(49), range(1, 50)])
def test_ids_that_count_the_rows_cut_nothing(ids):
    with pytest.raises(ValueError, match="Subset the weights"):
        lme(plain(DATA.iloc[2:]), labelled(list(ids)))


@pytest.mark.parametrize("digits", ["%.6f", "%.6g"])
def test_weights_from_a_file_with_six_digits_are_standardized(digits):
    data, rounded = columbus_panel(4, rho=0.4), np.char.mod(digits, W).astype(float)
    one, other = (fit("y ~ x", data, w, effects="both", **PANEL) for w in (W, rounded))
    assert_allclose(other.betas, one.betas, atol=1e-4)
    assert "not row-standardized" not in other.summary
    assert lme(fit("y ~ x", data, W, [], **PANEL), rounded) >= 0


@pytest.mark.parametrize(("side", "periods"), [(5, 5), (7, 3), (8, 12)])
@pytest.mark.parametrize("effect", [0, 1.5])
def test_a_spreg_panel_is_seen_to_be_sorted_by_unit(side, periods, effect):
    w, rng = sb.simulate.lattice_weights(side**2, seed=0), np.random.default_rng(side)
    dense = w.sparse.toarray()
    x, e = rng.normal(size=(2, len(dense), periods))
    mean = x + e + effect * rng.normal(size=(len(dense), 1))
    y = np.linalg.solve(np.eye(len(dense)) - 0.8 * dense, mean)

    def tested(order):
        columns = (own.reshape(-1, 1, order=order) for own in (y, x))
        return lme(quietly(spreg.PanelFE, *columns, w), w)

    assert tested("F") >= 0
    with pytest.warns(sb.AlignmentWarning, match="sorted by unit"):
        tested("C")


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("when", ["with", "after"])
def test_a_shuffled_panel_is_matched_by_label(spelling, when):
    (labels, ids), data = SPELLINGS[spelling], columbus_panel(4, lam=0.6)
    own = data.assign(unit=labels[data["unit"]]).sample(frac=1, random_state=0)
    found, expected = (
        lme(fit("y ~ x", rows, [w] * (when == "with"), [], **PANEL), w)
        for rows, w in ((own, labelled(ids)), (data, W))
    )
    assert found == pytest.approx(expected, rel=1e-6)


def test_a_shuffled_panel_meets_a_bare_matrix_in_every_result():
    data = columbus_panel(4, rho=0.5)
    one, other = (
        sb.compare(fit("y ~ x", rows, [], **PANEL), W, 199, models="LAG", seed=0)
        for rows in (data, data.sample(frac=1, random_state=0))
    )
    assert other.model.rho == pytest.approx(one.model.rho)
    assert_allclose(other.impacts()["estimate"], one.impacts()["estimate"], rtol=1e-5)


def test_a_bare_matrix_follows_the_weights_of_the_fit():
    data, w = columbus_panel(4), labelled(SHUFFLE)
    model = fit("y ~ x", data, w, [], **PANEL)
    assert lme(model, W) == lme(model, w)


def test_a_panels_odd_labels_are_named():
    data = columbus_panel(4)
    data["unit"], w = NAMES[data["unit"]], labelled(np.char.replace(NAMES, "u03", "x"))
    with pytest.warns(sb.AlignmentWarning, match="u03 of the units and x of"):
        lme(fit("y ~ x", data, [], **PANEL), w)
    shuffled = data.sample(frac=1, random_state=0)
    for call in (
        lambda: lme(fit("y ~ x", shuffled, [], **PANEL), w),
        lambda: fit("y ~ x", shuffled, w, **PANEL),
    ):
        with pytest.raises(ValueError, match="lack the units u03. They have x,"):
            call()
    with pytest.warns(sb.AlignmentWarning, match="order is doubtful"):
        lme(fit("y ~ x", shuffled, [], **PANEL), W)


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_frame_of_weights_is_squared_up_by_its_columns(spelling):
    labels, ids = SPELLINGS[spelling]
    data, expected = DATA.set_axis(labels), fit("y ~ a", DATA, W, []).rho
    matrix = pd.DataFrame(W, labels, ids)
    assert fit("y ~ a", data, matrix.iloc[:, SHUFFLE], []).rho == expected
    moved = fit("y ~ a", data.iloc[SHUFFLE], matrix.reset_index(drop=True), [])
    assert moved.rho == pytest.approx(expected)
    with pytest.raises(ValueError, match="odd of the columns of w"):
        fit("y ~ a", data, matrix.rename(columns={ids[3]: "odd"}).iloc[:, SHUFFLE], [])


@pytest.mark.parametrize(
    ("labels", "ids"),
    [
        (range(49), map(str, range(1, 50))),
        (range(1, 50), range(49)),
        (np.delete(np.arange(52), [5, 9, 30]), map(str, range(1, 50))),
        (np.delete(np.arange(52), [5, 9, 30]), range(49)),
        (NAMES, CODES),
    ],
)
def test_row_numbers_that_overlap_by_chance_draw_no_warning(labels, ids):
    assert fit("y ~ a", DATA.set_axis(labels), labelled(list(ids)), []).converged


def test_a_trend_in_time_is_no_sign_of_a_wrong_sort():
    data, w = columbus_panel(7), load("columbus").w1
    y, x = (data[[name]].to_numpy() + 3 * data[["year"]].to_numpy() for name in "yx")
    assert lme(quietly(spreg.PanelFE, y, x, w), w) >= 0


def test_the_best_predictor_keeps_the_samples_y_to_its_own_units():
    model, moved = fit("y ~ a", DATA, W, []), W[SHUFFLE][:, SHUFFLE]
    other = DATA.iloc[SHUFFLE]
    for rows in (other.set_axis(CODES), other.reset_index(drop=True)):
        with pytest.raises(ValueError, match="needs y for these rows"):
            model.predict(rows, moved, kind="best")
    renamed = model.predict(DATA.set_axis(CODES), W, kind="best")
    assert_allclose(renamed, model.predict(kind="best"))


def test_wx_terms_do_not_make_a_panel_look_sorted_by_unit():
    w = libpysal.weights.lat2W(7, 7)
    w.transform = "r"
    for seed in range(10):
        y, *x = np.random.default_rng(seed).normal(size=(3, 294, 1))
        fit = quietly(spreg.ML_LagFE, y, np.hstack(x), w, slx_lags=1)
        notes = quietly(sb.diagnostics, fit, w, B=0).notes
        assert "look sorted by unit" not in " ".join(notes)
