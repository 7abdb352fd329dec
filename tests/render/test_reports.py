"""The block, the tables and the plots."""

import html
import re
import shutil
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pytest
import spreg
import statsmodels.api as sm

import spreg_boot as sb
from spreg_boot._render import markup
from spreg_boot._render.sheet import Section, Sheet
from studies import maps

from ..datasets import columbus_panel, simulated
from ..helpers import far_sample


@pytest.fixture
def result(ols, columbus):
    return sb.diagnostics(ols, columbus.w1, 199, tests="all", seed=0)


def test_the_block_sits_before_the_last_line_and_replaces_an_earlier_one(ols, columbus):
    original = ols.summary
    sb.diagnostics(ols, [columbus.w1, columbus.w1], 39, forms="all", seed=1)
    block = sb.diagnostics(ols, columbus.w1, 99, seed=0).summary
    head, last = original.rsplit("\n", 1)
    assert ols.summary == f"{head}\n\n{block}\n{last}"


def test_the_details_keep_spregs_columns(ols, result):
    assert str(result) == result.summary
    assert max(map(len, (result.summary + "\n" + result.details).splitlines())) == 84
    block = " ".join(result.details.split())
    for text in ("B = 199", "seed = 0", "full model", "resampled", "signs", "QML"):
        assert text in block
    spregs = ols.summary.partition("BOOTSTRAP")[0].splitlines()
    for line in (line for line in spregs if line.startswith(("Lagrange", "Robust LM"))):
        assert f"\n{line}" in result.details


@pytest.mark.parametrize("name", ["columbus", "mobility", "counties"])
def test_the_default_block_answers_first_and_fits_a_screen(name):
    if name == "columbus":
        y, x, w = sb.load_columbus()
    else:
        y, x, w = maps.load(name).y, maps.load(name).x, maps.weights(name).sparse
    result = sb.diagnostics(spreg.OLS(y, x), w, 99, seed=0)
    lines = result.summary.splitlines()
    assert len(lines) <= 36 and max(map(len, lines)) <= 84
    assert "spillovers (p" in lines[2]
    (line,) = (line for line in lines if line.startswith("LM test for WX"))
    shown = [float(cell.lstrip("<=")) for cell in line.split()[7:9]]
    drawn = [result["lmwx", form].p_bootstrap for form in ("classic", "het")]
    assert shown == pytest.approx(drawn, abs=1e-4)
    for view in (result._repr_html_(), result.to_latex()):
        assert (
            view.index("spillovers (p") < view.index("ERROR-FAR") < view.index("Moran")
        )


def test_disagreements_are_marked(result):
    split = [(row.p_asymptotic <= 0.05) != (row.p_bootstrap <= 0.05) for row in result]
    assert len(re.findall(r" [+-]?!", result.details)) == sum(split) > 0


def test_access(result):
    assert result["sec"].form == "standardized"
    assert result.lme == (result["lme", "classic"].statistic, result["lme"].p_bootstrap)
    assert ("lme", "het") in result and ("moran", "het") not in result
    assert result.to_frame().loc[("lml", "het"), "z"] == result["lml", "het"].z
    with pytest.raises(KeyError, match="This result has: moran/classic"):
        result["ak"]
    assert not hasattr(result, "ak")


@pytest.mark.parametrize(
    ("forms", "count", "columns"), [(None, 2, 7), ("classic", 2, 6), ("all", 11, 6)]
)
def test_html_and_latex_hold_every_row(ols, columbus, forms, count, columns):
    result = sb.diagnostics(
        ols, columbus.w1, 39, tests=["lml", "sarma"], forms=forms, seed=0
    )
    table = ElementTree.fromstring(result._repr_html_().replace("<br>", "<br/>"))
    assert sum(len(line) == columns for line in table.find("table/tbody")) == count
    lines = [line for line in result.to_latex().splitlines() if " & " in line]
    assert [line.count(" & ") for line in lines] == [columns - 1] * (1 + count)


def test_a_plot_says_what_it_leaves_out():
    d = simulated(100)
    x = np.random.default_rng(1).normal(size=(100, 14))
    boot = sb.bootstrap(sb.ML_SARAR(d.y, x, []), B=39, seed=0)
    axes = boot.plot()
    assert len(axes) == 12 and "var_13, var_14" in axes[0].figure.get_suptitle()
    assert len(boot.plot("all")) == 14


def test_plots_show_the_observed_and_critical_values(ols, columbus, result):
    assert len(result.plot()) == 8
    assert len(result.plot("all")) == len(result)
    (ax,), row = result.plot("lme", "het"), result["lme", "het"]
    marks = [line.get_xdata()[0] for line in ax.lines[1:]]
    assert marks == pytest.approx([*row.critical_values(), -1.959964, 1.959964, row.z])
    found = sb.confidence_interval(ols, columbus.w1, "rho", B=99, seed=0)
    assert np.array_equal(found.plot().lines[0].get_ydata(), found.curve)
    with pytest.raises(ValueError, match="B > 0"):
        sb.diagnostics(ols, columbus.w1, 0).plot()


def test_without_matplotlib_the_error_names_the_extra(result, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="'plus' extra"):
        result.plot()


def test_a_p_value_at_its_floor_is_shown_as_a_bound():
    d = simulated(200, rho=0.7)
    result = sb.diagnostics(spreg.OLS(d.y, d.x), d.W1, tests=["lml", "sarma"], seed=0)
    assert "<=0.0029" in result.summary and "<=0.0014" in result.summary
    assert "0.0000" not in result.to_latex()
    (ax,) = result.plot("lml", "classic")
    (arrow,) = ax.texts
    assert f"{result['lml'].z:.1f}" in arrow.get_text()
    assert ax.get_xlim()[1] < result["lml"].z


def test_too_few_draws_reach_no_conclusion(ols, columbus):
    with pytest.warns(sb.BootstrapWarning, match="too small"):
        result = sb.diagnostics(ols, columbus.w1, 9, seed=0)
    assert result.comparison is None
    assert "too small to say which model" in result.summary
    assert "!" not in result.summary


def test_the_confidence_plot_zooms_and_marks_the_estimate(ols, columbus):
    found = sb.confidence_interval(ols, columbus.w1, "rho", B=99, seed=0)
    ax = found.plot()
    low, high = ax.get_xlim()
    assert (
        low < found.lower < found.upper < high < low + 2 * (found.upper - found.lower)
    )
    assert found.estimate in [line.get_xdata()[0] for line in ax.lines]


def test_latex_keeps_the_findings_and_drops_the_advice_on_calls(ols, columbus):
    spatial = sb.diagnostics(ols, columbus.w1, 99, seed=0)
    noise = np.random.default_rng(0).poisson(5, 49)
    counts = sm.Poisson(noise, ols.x).fit(disp=0)
    for result in (spatial, sb.diagnostics(counts, columbus.w1, 99, seed=0)):
        calls = r"impacts\(\)|bootstrap\(model|with compare"
        assert re.search(calls, str(result))
        assert not re.search(calls, result.to_latex())
        assert "need spillovers (p = " in result.to_latex()
    assert "too strong for this robust test" in spatial.to_latex()


def test_captions_and_labels(result):
    text = result.to_latex("Tests at 5% & more", "tab:tests")
    assert text.startswith("\\begin{table}") and "\\label{tab:tests}" in text
    assert "\\caption{Tests at 5\\% \\& more}" in text
    with pytest.raises(ValueError, match="label="):
        result.to_latex(label="a}b")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_every_table_fits_an_article_page(ols, columbus, tmp_path):
    names = {"name_y": "R&D_%", "name_x": ["a_b^2 [x]", "$5 {#}"]}
    model = sb.ML_SARAR(columbus.y, columbus.x, columbus.w1, [], slx_lags=1, **names)
    tests = sb.diagnostics(ols, columbus.w1, 99, seed=0)
    results = tests, tests.comparison, model, sb.bootstrap(model, B=99, seed=0)
    body = "\n\\clearpage\n".join(one.to_latex("A table") for one in results)
    source = f"\\documentclass{{article}}\\begin{{document}}\n{body}\n\\end{{document}}"
    (tmp_path / "t.tex").write_text(source)
    command = ["pdflatex", "-interaction=nonstopmode", "t.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-1500:]
    assert "Overfull" not in done.stdout and "Float too large" not in done.stdout


def test_a_model_with_no_spatial_parameter_has_no_order_in_its_title():
    data = columbus_panel(3)
    plain = sb.ML_SARAR.from_formula("y ~ x", data, [], unit="unit", time="year")
    assert plain.title == "MAXIMUM LIKELIHOOD NON-SPATIAL REGRESSION, FIXED EFFECTS"


def test_the_note_on_reach_allows_for_the_weights_scale():
    (y, x, W), models = far_sample(150, rho=0), ["OLS", "ERROR-FAR"]
    plain, scaled = (
        " ".join(sb.compare(spreg.OLS(y, x), w, 19, models=models).summary.split())
        for w in (W, 6 * W)
    )
    assert "1 / (1 - mu) steps" in plain and "1 / (1 - r mu) steps" in scaled


def test_a_row_shows_the_sign_of_its_dependence():
    d = simulated(100, rho=0, lam=-0.7)
    res = sb.diagnostics(spreg.OLS(d.y, d.x), d.W1, 99, compare=False, seed=0)
    for text in (res.summary, res.details):
        lines = {
            line[:27].strip(): line.split()[-1] for line in text.splitlines() if line
        }
        assert lines["Lagrange Multiplier (error)"][0] == "-"
        assert lines["Lagrange Multiplier (SARMA)"][0] not in "+-"


def test_one_sided_tests_are_called_so(ols, columbus):
    def header(tests):
        return sb.diagnostics(ols, columbus.w1, 39, tests=tests, seed=0).summary

    assert "one-sided" in header("sec") and "two-sided" not in header("sec")
    assert "two-sided (sec one-sided)" in header(["lme", "sec"])


def test_a_notebook_shows_what_was_put_into_the_summary(columbus, ols):
    model = sb.ML_SARAR(columbus.y, columbus.x, columbus.w1, [])
    assert "<pre>" not in model._repr_html_()
    blocks = sb.diagnostics(model, columbus.w1, 39, seed=0), sb.bootstrap(model, B=39)
    shown = re.findall("<pre>(.*?)</pre>", model._repr_html_(), re.DOTALL)
    assert [html.unescape(text) for text in shown] == [b.summary for b in blocks]
    assert "Lagrange Multiplier" in repr(sb.LMtests(ols, columbus.w1, B=39))


def test_heavy_tails_are_pointed_out_under_robust_errors():
    d = simulated(200)
    y = d.y[:, 0] + 3 * np.random.default_rng(0).lognormal(0, 2, 200)
    for own, robust, says in ((y, "het", True), (y, None, False), (d.y, "het", False)):
        assert (
            "heavy" in sb.ML_SARAR(own, d.x, d.W1, [], robust=robust).summary
        ) == says


def test_latex_writes_an_infinite_end_as_a_symbol():
    row = Section("", [("infant mortality", "-inf", "inf", "-1.5")])
    text = markup.latex([Sheet("", [], tuple("abcd"), "lrrr", [row], [])], None, None)
    assert r"infant mortality & $-$$\infty$ & $\infty$ & $-$1.5" in text
