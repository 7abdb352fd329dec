"""An estimator's report: as text in spreg's layout, and as a sheet."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._models.impacts import IMPACT_KINDS
from .._render.choice import EVERYTHING, Choice, left_out
from .._render.sheet import (
    Section,
    Sheet,
    fixed,
    in_sentence_case,
    number,
    number_format,
    p_text,
)
from .._render.text import END, RULE, wrapped


class TestLine(NamedTuple):
    heading: str
    name: str
    statistic: float
    df: int
    p: float


def _pair(label: str, value: str, other: str = "", second: str = "") -> str:
    left = f"{label:<20}:{value:>12}"
    return f"{left:<49}{other:<22}:{second:>12}" if other else left


def _header(model: Any, extra: list[tuple[str, float]], spare: int) -> list[str]:
    lines = [
        _pair("Data set", model.name_ds),
        _pair("Weights matrix", model.name_w),
        _pair(
            "Dependent Variable", model.name_y, "Number of Observations", str(model.n)
        ),
        _pair(
            "Mean dependent var",
            number(model.mean_y),
            "Number of Variables",
            str(model.k),
        ),
        _pair(
            "S.D. dependent var", number(model.std_y), "Degrees of Freedom", str(spare)
        ),
        _pair("Pseudo R-squared", f"{model.pr2:.4f}"),
    ]
    if len(model.rho):
        lines.append(f"Spatial Pseudo R-squared:{model.pr2_e:>8.4f}")
    return [
        *lines,
        _pair("Log likelihood", number(model.logll)),
        _pair(
            "Sigma-square ML",
            number(model.sig2),
            "Akaike info criterion",
            number(model.aic, 3),
        ),
        _pair(
            "S.E of regression",
            number(np.sqrt(model.sig2)),
            "Schwarz criterion",
            number(model.schwarz, 3),
        ),
        *(_pair(label, number(value)) for label, value in extra),
    ]


def _impact_rows(
    model: Any, choice: Choice = EVERYTHING
) -> dict[str, list[tuple[str, float, float]]]:
    """Each kind's names, values and errors, if the impacts differ from the slopes."""
    table = model.impacts(keep=choice.keep, drop=choice.drop)
    table = table.drop(index=model._variables().hidden, errors="ignore")
    kinds: tuple[str, ...] = IMPACT_KINDS
    if not (len(model.rho) or model.slx_lags):
        # With no spillovers only an average derivative is anything new.
        kinds = ("total",)
        table = table[table.index.isin([name for name, _ in model._derivatives])]
    return {
        kind: list(zip(table.index, table[kind], table[f"{kind}_se"], strict=True))
        for kind in kinds
        if len(table)
    }


def _z_and_p(value: float, error: float) -> tuple[float, float]:
    z = value / error if error > 0 else np.nan
    return z, float(2 * special.ndtr(-abs(z)))


def _line(name: str, value: float, error: float) -> str:
    z, p = _z_and_p(value, error)
    return (
        f"{name[:20]:>20}{number(value, 5):>16}{number(error, 5):>16}{z:16.5f}{p:16.5f}"
    )


def _headings(first: str) -> str:
    titles = (first, "Std.Error", "z-Statistic", "Probability")
    return f"{'Variable':>20}" + "".join(f"{title:>16}" for title in titles)


def summary_text(
    model: Any,
    spare: int,
    extra: list[tuple[str, float]],
    notes: list[str],
    tests: list[TestLine],
    vm: bool,
) -> str:
    """``spare`` counts the degrees of freedom, and ``extra`` adds to the header."""
    lines = ["REGRESSION RESULTS", "------------------", ""]
    lines += [*wrapped([f"SUMMARY OF OUTPUT: {model.title}"]), RULE]
    lines += [*_header(model, extra, spare), "", RULE, _headings("Coefficient"), RULE]
    lines += map(_line, model.name_x, model.betas[:, 0], model.std_err)
    lines += [RULE, *wrapped(notes)]
    if impacts := _impact_rows(model):
        lines += ["", "IMPACTS", _headings("Impact")]
        for kind, rows in impacts.items():
            lines += [f"- {kind} -", *(_line(*row) for row in rows)]
    for test in tests:
        lines += [
            "",
            test.heading,
            f"{'TEST':<27}{'DF':>8}{'VALUE':>15}{'PROB':>17}",
            f"{test.name:<27}{test.df:>8}{test.statistic:15.3f}{test.p:17.4f}",
        ]
    if vm:
        lines += ["", "COEFFICIENTS VARIANCE MATRIX", RULE]
        lines.append("".join(f"{name[:13]:>14}" for name in model.name_x))
        lines += ["".join(f"{number(v, 6):>14}" for v in row) for row in model.vm]
    return "\n".join([*lines, END])


def sheet_of(model: Any, choice: Choice) -> Sheet:
    table = model.to_frame(keep=choice.keep, drop=choice.drop)
    groups = {
        "": list(zip(table.index, table["estimate"], table["std_err"], strict=True))
    }
    for kind, rows in _impact_rows(model, choice).items():
        groups[f"{kind.capitalize()} impacts"] = rows
    figures = np.reshape([row[1:] for rows in groups.values() for row in rows], (-1, 2))
    written = number_format(figures, figures[:, 1], 4)

    def cells(name: str, value: float, error: float) -> tuple[str, ...]:
        if np.isnan(error):
            return name, written(value), "-", "-", "-"
        z, p = _z_and_p(value, error)
        return name, written(value), written(error), fixed(z, 2), p_text(p)

    sections = [
        Section(title, [cells(*row) for row in own]) for title, own in groups.items()
    ]
    header = [
        f"Model of {model.name_y}: {in_sentence_case(model.title)}",
        f"n = {model.n}, log likelihood = {number(model.logll, 2)}, AIC = "
        f"{number(model.aic, 2)}",
    ]
    columns = ("Variable", "Estimate", "Std. error", "z", "p")
    # A paper's table has no use for advice on how to call the estimator.
    notes = [note.partition(" For the lag alone")[0] for note in model._notes]
    notes += left_out(model.name_x, table.index)
    return Sheet(model.title, header, columns, "lrrrr", sections, notes)
