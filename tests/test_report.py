"""The block, the tables and the plots."""

import sys
from xml.etree import ElementTree

import numpy as np
import pytest

import spreg_boot as sb


@pytest.fixture
def result(ols, columbus):
    return sb.diagnostics(ols, columbus.w1, 199, tests="all", seed=0)


def test_the_block_sits_before_the_last_line_and_replaces_an_earlier_one(ols, columbus):
    original = ols.summary
    sb.diagnostics(ols, [columbus.w1, columbus.w1], 39, forms="all", seed=1)
    block = sb.diagnostics(ols, columbus.w1, 99, seed=0).summary
    head, last = original.rsplit("\n", 1)
    assert ols.summary == f"{head}\n\n{block}\n{last}"


def test_the_block_keeps_spregs_columns(ols, result):
    assert str(result) == result.summary
    assert max(map(len, result.summary.splitlines())) == 84
    for text in ("B = 199", "seed = 0", "scheme = uu", "iid", "rademacher", "QML"):
        assert text in result.summary
    spregs = ols.summary.partition("BOOTSTRAP")[0].splitlines()
    for line in (line for line in spregs if line.startswith(("Lagrange", "Robust LM"))):
        assert f"\n{line}" in result.summary


def test_disagreements_are_marked(result):
    split = [(row.p_asymptotic <= 0.05) != (row.p_bootstrap <= 0.05) for row in result]
    assert (
        sum(line.endswith("*") for line in result.summary.splitlines())
        == sum(split)
        > 0
    )


def test_access(result):
    assert result["sec"].form == "standardized"
    assert result.lme == (result["lme", "classic"].statistic, result["lme"].p_bootstrap)
    assert ("lme", "het") in result and ("moran", "het") not in result
    assert result.to_frame().loc[("lml", "het"), "z"] == result["lml", "het"].z
    with pytest.raises(KeyError, match="This result has: moran/classic"):
        result["ak"]
    assert not hasattr(result, "ak")


def test_html_and_latex_hold_every_row(result):
    table = ElementTree.fromstring(result._repr_html_().replace("<br>", "<br/>"))
    assert sum(len(line) == 6 for line in table.find("tbody")) == len(result)
    lines = [line for line in result.to_latex().splitlines() if " & " in line]
    assert [line.count(" & ") for line in lines] == [6] * (1 + len(result))


def test_plots_show_the_observed_and_critical_values(ols, columbus, result):
    assert len(result.plot()) == len(result)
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
