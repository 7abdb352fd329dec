"""Results and models survive pickling, in this release and in every later one."""

import pickle
import pickletools
from pathlib import Path

import numpy as np
import pytest
import spreg
from numpy.testing import assert_allclose

import spreg_boot as sb
from spreg_boot._inference.studentized import Studentized
from spreg_boot._storage import versioned as storage

from .datasets import load, st_louis

STORED = Path(__file__).parent / "data"
FORMULA = "CRIME ~ center(INC) + np.log(HOVAL) + side"
PANEL = {
    "unit": np.tile(np.arange(78), 3),
    "time": np.repeat(np.array(["1980", "1985", "1990"], "datetime64[D]"), 78),
    "effects": "both",
}
GROWTH = "np.log(gdp / emp) ~ np.log(capital / emp)"
COUNTRIES = {"unit": "iso", "time": "year", "effects": "both"}


def with_sides(table):
    return table.assign(side=np.where(table["EW"], "east", "west"))


def one_of_each():
    d = load("columbus")
    ols, options, panel = spreg.OLS(d.y, d.x), {"B": 39, "seed": 0}, st_louis()
    return {
        "diagnostics": sb.diagnostics(ols, d.w1, tests=["lme", "sarma"], **options),
        "lm": sb.LMtests(ols, d.w1, ["lml"], **options),
        "moran": sb.MoranRes(ols, d.w1, z=True, **options),
        "sarar": sb.ML_SARAR(d.y, d.x, d.w1, [], slx_lags=1),
        "mess": sb.ML_MESS(d.y, d.x, [d.w1, d.w2], [], form="product"),
        "sec": sb.ML_SEC(d.y, d.x, d.w1),
        "interval": sb.confidence_interval(ols, d.w1, "rho", 0.9, **options),
        "selection": sb.select(d.y, d.x, d.w1, mprint=False, **options),
        "comparison": sb.compare(ols, {"queen": d.w1, "knn": d.w2}, **options),
        "default": sb.diagnostics(ols, d.w1, **options),
        "inference": sb.bootstrap(sb.ML_SARAR(d.y, d.x, d.w1, []), **options),
        "formula": sb.ML_SARAR.from_formula(FORMULA, with_sides(d.table), d.w1, []),
        "panel": sb.ML_SARAR(panel.y, panel.x, panel.w, [], **PANEL),
    } | as_they_come()


def as_they_come():
    d, options = load("columbus"), {"B": 39, "seed": 0}
    weights, cluster = d.table["HOVAL"].to_numpy(), np.arange(49) // 4
    weighted = sb.ML_SARAR(d.y, d.x, [], case_weights=weights)
    y = np.where(np.arange(49) % 12, d.y.ravel(), np.nan)
    countries, w = sb.load_countries(step=10)
    complete, among = sb.load_countries(step=10, complete=True)
    dynamic = sb.DynamicPanel.from_formula(GROWTH, complete, among, **COUNTRIES)
    recursive = sb.bootstrap(dynamic, **options)
    return {
        "weighted": sb.ML_SARAR(d.y, d.x, d.w1, [], case_weights=weights),
        "dropped": sb.ML_SARAR(y, d.x, d.w1, [], missing="drop"),
        "holes": sb.ML_SARAR.from_formula(
            GROWTH, countries, w, [], robust="classic", **COUNTRIES
        ),
        "dynamic": dynamic,
        "recursive": recursive,
        "impact table": recursive.impact_table(horizon=["short", "long"]),
        "clustered": sb.bootstrap(weighted, cluster=cluster, **options),
        "clustered tests": sb.diagnostics(weighted, d.w1, cluster=cluster, **options),
    }


def check_as_they_come(found):
    fresh = as_they_come()
    for name in ("weighted", "dropped", "holes", "dynamic"):
        assert_allclose(found[name].to_frame(), fresh[name].to_frame(), rtol=1e-4)
        if name == "holes":  # which keeps the effects that its own release found
            assert_allclose(found[name].predict(), found[name].predy_e[:, 0])
        else:
            assert_allclose(found[name].predict(), fresh[name].predict(), rtol=1e-5)
        one, other = (sb.bootstrap(m[name], B=39, seed=0) for m in (found, fresh))
        assert_allclose(one.impacts(), other.impacts(), rtol=1e-4)
    assert list(found["dropped"].dropped) == [0, 12, 24, 36, 48]
    one, other = (m["recursive"].impacts(horizon="long") for m in (found, fresh))
    # A stored standard error stays the draws' standard deviation.
    assert_allclose(*(t.drop(columns="std_err") for t in (one, other)), rtol=1e-4)
    if (stored := Studentized(*found["recursive"]._long_run)).spread is None:
        other["std_err"] = np.nanstd(stored.draws, axis=0, ddof=1)
    assert_allclose(one["std_err"], other["std_err"], rtol=1e-4)
    again = found["recursive"].impact_table(horizon=["short", "long"])
    assert found["impact table"].to_latex() == again.to_latex()
    for name in ("clustered", "clustered tests"):
        assert "13 clusters" in " ".join(found[name].summary.split())


def check_whole(found):
    d = load("columbus")
    assert found["diagnostics"]["lme", "het"].z == pytest.approx(2.02347377)
    assert len(found["diagnostics"].plot()) == len(found["diagnostics"].to_frame()) == 4
    assert "seed = 0" in found["diagnostics"].summary
    assert found["lm"].lml[0] == pytest.approx(8.89799859)
    assert found["moran"].zI == found["moran"].diagnostics["moran"].z
    fresh = sb.ML_SARAR(d.y, d.x, d.w1, [], slx_lags=1)
    assert_allclose(found["sarar"].impacts(), fresh.impacts(), rtol=1e-6)
    assert sb.diagnostics(found["mess"], [d.w1, d.w2], 0)["lme"].df == 2
    assert found["sec"].variance_ratio == pytest.approx(1.4524159, rel=1e-5)
    assert len(found["sec"].output) == 3
    assert found["interval"].pieces == [tuple(found["interval"])]
    assert found["interval"].curve.max() > 0.5
    assert found["selection"].steps["test"][0] == "lml"
    assert found["selection"].model.converged

    # What came with format 2 works on the older objects too.
    assert found["diagnostics"].comparison is None
    stored = found["sarar"]
    assert (stored.lr_df, stored.lr_test) == (3, pytest.approx(fresh.lr_test))
    assert_allclose(stored.to_frame(), fresh.to_frame(), rtol=1e-5)
    assert "W_var_1" in stored._repr_html_() and "W\\_var\\_1" in stored.to_latex()
    assert_allclose(
        stored.predict(2 * d.x, kind="best"),
        fresh.predict(2 * d.x, kind="best"),
        rtol=1e-5,
    )
    one, other = (sb.bootstrap(m, B=39, seed=0).impacts() for m in (stored, fresh))
    assert_allclose(one, other, rtol=1e-5)
    assert (
        sb.compare(found["mess"], d.w1, 39, seed=0).best
        == sb.compare(fresh, d.w1, 39, seed=0).best
    )
    assert_allclose(found["sec"].predict(), found["sec"].predy_e[:, 0])
    if "comparison" not in found:
        return

    table = found["comparison"].to_frame()
    assert found["comparison"].model.logll == pytest.approx(
        table.loc[found["comparison"].best, "logll"]
    )
    assert "WHICH MODEL" in found["default"].summary
    assert found["inference"].test("var_1 = 0")["df"] == 1
    assert len(found["inference"].impacts()) == 6
    formula = found["formula"]
    assert_allclose(formula.predict(with_sides(d.table)), formula.predy_e[:, 0])
    assert found["panel"].time_effects.index[1].year == 1985
    assert_allclose(found["panel"].predict(), found["panel"].predy_e[:, 0])
    assert np.isfinite(found["sec"].predict(kind="best")).all()
    if "holes" in found:
        check_as_they_come(found)


def test_format_1_robust_fits_keep_their_estimator(monkeypatch):
    d = load("columbus")
    stored = (STORED / "format1.pickle").read_bytes()
    with monkeypatch.context() as patch:
        patch.setattr(
            storage.Versioned, "__setstate__", lambda self, own: vars(self).update(own)
        )
        attributes = pickle.loads(stored)["sarar"].attributes
    older = sb.ML_SARAR.__new__(sb.ML_SARAR)
    older.__setstate__({"format": 1, "attributes": attributes | {"robust": "het"}})
    assert older.robust == "het_opg"
    assert sb.diagnostics(older, d.w1, 0)["lme"].df == 1


def test_round_trip_with_builtins_and_numpy_alone():
    data = pickle.dumps(one_of_each())
    check_whole(pickle.loads(data))
    texts = {
        value for _, value, _ in pickletools.genops(data) if isinstance(value, str)
    }
    assert not any(
        text.startswith(("pandas", "scipy", "libpysal", "formulaic")) for text in texts
    )


def test_rejection_rates_round_trip(ols, columbus):
    rates = sb.rejection_rates(ols, columbus.w1, R=2, B=0, seed=0)
    back = pickle.loads(pickle.dumps(rates))
    assert back.equals(rates) and back.attrs == rates.attrs
    assert len(back.plot()) == 6


@pytest.mark.parametrize("version", range(1, storage.FORMAT + 1))
def test_every_format_still_opens(version):
    check_whole(pickle.loads((STORED / f"format{version}.pickle").read_bytes()))


def test_a_comparison_of_format_4_still_predicts_from_its_formula():
    comparison, expected = pickle.loads((STORED / "comparison4.pickle").read_bytes())
    x = sb.load_columbus()[1]
    assert_allclose(comparison.fit("LAG").predict(x.assign(INC=x["INC"] + 1)), expected)


def test_a_newer_format_is_refused(monkeypatch):
    data = (STORED / "format1.pickle").read_bytes()
    monkeypatch.setattr(storage, "FORMAT", 0)
    with pytest.raises(ValueError, match="newer spreg_boot"):
        pickle.loads(data)


if __name__ == "__main__":
    with (STORED / f"format{storage.FORMAT}.pickle").open("xb") as file:
        pickle.dump(one_of_each(), file, protocol=4)
