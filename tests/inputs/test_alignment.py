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


CALLS = {
    "fit": lambda data, w: fit("y ~ a", data, w, []),
    "components": lambda data, w: sb.ML_SEC(data["y"], data["a"], w),
    "select": lambda data, w: sb.select(data["y"], data["a"], w, B=39, mprint=False),
    "diagnostics": lambda data, w: lme(fit("y ~ a", data, []), w),
    "bootstrap": lambda data, w: sb.bootstrap(fit("y ~ a", data, []), w, 39),
    "compare": lambda data, w: sb.compare(fit("y ~ a", data, []), w, 19, models="LAG"),
    "interval": lambda data, w: sb.confidence_interval(
        fit("y ~ a", data, []), w, "lam", B=39
    ),
    "predict": lambda data, w: fit("y ~ a", DATA, W, []).predict(data, w),
}


def alignment_warnings(call, *arguments):
    with pytest.warns(Warning) as seen:
        call(*arguments)
        sb._exceptions.warn("so that there is one", sb.BootstrapWarning)
    return " ".join(str(w.message) for w in seen if w.category is sb.AlignmentWarning)


@pytest.mark.parametrize("call", CALLS)
def test_every_call_sees_shuffled_rows_and_names_a_misspelt_label(call):
    labels, ids = SPELLINGS["padded ids"]
    data, w = DATA.set_axis(labels), labelled(ids)
    assert not alignment_warnings(CALLS[call], data, w)
    assert "different order" in alignment_warnings(CALLS[call], data.iloc[SHUFFLE], w)
    said = alignment_warnings(CALLS[call], data.rename(index={1007: 7}), w)
    assert "7 of the data's index and 01007 of the ids of w" in said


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
    with pytest.warns(sb.AlignmentWarning, match="different order"):
        fit("y ~ a", data.iloc[SHUFFLE], matrix.reset_index(drop=True), [])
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
    with pytest.raises(ValueError, match="needs y for these rows"):
        model.predict(other.set_axis(CODES), moved, kind="best")
    with pytest.warns(sb.AlignmentWarning, match="pass their own y"):
        model.predict(other.reset_index(drop=True), moved, kind="best")
    renamed = model.predict(DATA.set_axis(CODES), W, kind="best")
    assert_allclose(renamed, model.predict(kind="best"))
