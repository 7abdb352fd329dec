"""Tables of impacts, alone and side by side."""

import pickle

import maketables
import pytest
import statsmodels.formula.api as smf

import spreg_boot as sb
from studies import maps

from ..datasets import dynamic_frame, load
from ..helpers import dynamic_fit

OPTIONS = {"B": 39, "seed": 0}


def test_one_model_under_two_weights_side_by_side():
    (y, x, _), d = sb.load_columbus(), load("columbus")
    boots = [
        sb.bootstrap(sb.ML_SARAR(y, x, {name: W}, []), **OPTIONS)
        for name, W in (("queen", d.W1), ("knn_4", d.W2))
    ]
    tables = [
        b.impact_table(["direct", "total"], drop="HOVAL", rename={"INC": "Income"})
        for b in boots
    ]
    latex = maketables.ETable(tables).make(type="tex")
    assert (
        "Spatial weights & queen & knn 4" in latex and "Income (total impact)" in latex
    )
    assert "HOVAL" not in latex and "indirect" not in latex
    stored = pickle.loads(pickle.dumps(tables[0]))
    expected = boots[0].impacts().loc["INC", "total"]
    assert (
        stored.to_frame()
        .loc["total", "Income"]
        .equals(expected.rename(("total", "Income")))
    )
    assert "Income" in repr(stored) and "Total impacts" in stored._repr_html_()
    assert f"{-expected['estimate']:.1f} &" in stored.to_latex(digits=1)


def test_rows_for_clusters_case_weights_and_dummies():
    data = maps.table_of("counties").assign(half=lambda f: f["FIPS"] % 4)
    fit = sb.ML_SARAR.from_formula(
        "HR90 ~ RD90 + C(half)", data, [], case_weights="PO90"
    )
    boot = sb.bootstrap(fit, cluster=data["STATE_NAME"], **OPTIONS)
    latex = maketables.ETable([boot, boot.impact_table(keep="RD90")]).make(type="tex")
    for row in ("Clusters & 32 & 32", "Case weights & PO90 & PO90", "half & x & x"):
        assert row in latex
    assert "by: STATE NAME" in latex and "STATE_NAME" not in latex


def test_both_horizons_of_a_dynamic_panel():
    boot = sb.bootstrap(dynamic_fit(*dynamic_frame()[:2]), **OPTIONS)
    table = boot.impact_table("total", horizon=["short", "long"]).to_frame()
    assert list(table.index.unique("kind")) == ["short-run total", "long-run total"]
    with pytest.raises(ValueError, match="Unknown kind"):
        boot.impact_table("net")


def test_digits_and_names_in_every_table_of_coefficients():
    y, x, w = sb.load_columbus()
    fit = sb.ML_SARAR(y, x, w, [], slx_lags=1)
    names = {
        "INC": "R&D_50%",
        "W_CRIME": r"$\rho$",
        "CRIME": "Crime rate",
        "absent": "x",
    }
    for model in (fit, sb.bootstrap(fit, **OPTIONS)):
        latex = model.to_latex(digits=1, rename=names)
        assert r"R\&D\_50\% & $-$0.9 &" in latex and r"W R\&D" in latex
        assert r"\$\textbackslash{}rho\$ &" in latex and "of Crime rate" in latex
        assert "INC" not in latex
        with pytest.raises(TypeError, match="rename must be a dict"):
            model.to_latex(rename=["INC"])
        with pytest.raises(ValueError, match="digits must be at least 0"):
            model.to_latex(digits=-1)


def test_a_model_with_no_regressor_has_no_table():
    y, _, w = sb.load_columbus()
    fit = sb.ML_SARAR.from_formula("CRIME ~ 1", y.to_frame(), w, [])
    boot = sb.bootstrap(fit, **OPTIONS)
    assert boot.impacts().empty and "W_CRIME" in boot.summary
    with pytest.raises(ValueError, match="no impacts"):
        boot.impact_table()


def test_a_tables_own_labels_leave_no_name_of_ours_unsafe():
    y, x, w = sb.load_columbus()
    data = x.assign(crime_rate=y).rename(columns={"INC": "mean_income"})
    formula = "crime_rate ~ mean_income"
    fit = sb.ML_SARAR.from_formula(formula, data, w, [], slx_lags=1)
    unnamed = sb.ML_SARAR(y.to_numpy(), x.to_numpy(), [], w)
    models = [smf.ols(formula, data).fit(), fit, sb.bootstrap(fit, **OPTIONS), unnamed]
    labels = {"crime_rate": "Crime", "mean_income": "Income"}
    latex = maketables.ETable(models, labels=labels).make(type="tex")
    assert "_" not in latex and "CONSTANT" not in latex
    assert latex.count("\nIncome &") == latex.count("\nIntercept &") == 1
    assert "mean income (total impact)" in latex


def test_levels_keep_their_meaning_and_stay_apart():
    y, x, _ = sb.load_columbus()
    levels = ["0", ">=10", "<=5", "~7", "1~3", "a|b", "a_b", "a b"]
    data = x.assign(y=y, g=[levels[j % 8] for j in range(49)])
    table = sb.ML_SARAR.from_formula("y ~ g", data, []).__maketables_coef_table__
    words = "at least 10", "at most 5", "about 7", "1 to 3", "a or b", "a b'", "a b"
    assert set(table.index) == {"Intercept", *(f"g[T.{own}]" for own in words)}
