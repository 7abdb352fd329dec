"""A fit holds all that its formula needs, and an older fit's formula is migrated."""

import pickle
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spreg_boot as sb

from ..helpers import long_frame

PANEL = {"unit": "id", "time": "year"}
FRAME = long_frame(12, 7)[0].assign(k=lambda own: own.index * 7 % 5 % 3)
PAST, NEW = FRAME[:72], FRAME[72:]
OLD = pickle.loads((Path(__file__).parents[1] / "data/formulas4.pickle").read_bytes())


def test_predict_needs_nothing_of_the_caller(tmp_path):
    from scipy import special
    from scipy.special import expit  # noqa: F401

    steps, cuts, when = 2, [-9, 0, 9], pd.Timestamp("2003-01-01")  # noqa: F841
    setup, table = SimpleNamespace(power=3), pd.Series([5.0, 1.0, 2.0])
    formula = (
        "y ~ lag(a, steps) + lag(C(pd.cut(b, cuts))) + I(a**setup.power) + expit(b)"
        " + special.erf(a) + lag(k.map(table)) + I(b * (year > when.year))"
    )
    fit = sb.ML_SARAR.from_formula(formula, PAST, [], **PANEL)
    expected = fit.predict(NEW)
    steps, cuts[1], setup.power, table[0], special = 1, 1, 2, 0, None  # noqa: F811, F841
    assert_allclose(fit.predict(NEW), expected)
    (tmp_path / "fit").write_bytes(pickle.dumps((fit, NEW)))
    code = "import pickle; f, x = pickle.load(open('fit', 'rb')); print(*f.predict(x))"
    code = f"import sys; sys.path[:0] = {[str(Path(sb.__file__).parents[1])]}; {code}"
    said = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path)
    assert_allclose(np.array(said.split(), float), expected)


def test_a_function_that_cannot_be_stored_is_asked_for_and_checked():
    def bent(values):
        return values**power

    power = 3
    fit = sb.ML_SARAR.from_formula("y ~ lag(bent(a))", PAST, [], **PANEL)
    stored, expected = pickle.loads(pickle.dumps(fit)), fit.predict(NEW)
    assert_allclose(stored.predict(NEW), expected)
    with pytest.raises(ValueError, match="'bent' is not defined.*define them"):
        (lambda: stored.predict(NEW))()
    power = 2
    with pytest.raises(ValueError, match="has changed"):
        fit.predict(NEW)


@pytest.mark.parametrize("formula", OLD)
def test_a_fit_of_format_4_predicts_as_it_did(formula):
    fit, predicted, long_run = OLD[formula]
    assert_allclose(fit.predict(FRAME if "outside" not in formula else PAST), predicted)
    if long_run is not None:
        assert_allclose(fit.impacts(horizon="long"), long_run)
        path = fit.impact_path(200).xs(("total", 200), level=("kind", "period"))
        totals = fit.impacts(horizon="long").loc[path.index, "total"]
        assert_allclose(path["estimate"], totals, atol=1e-6)
