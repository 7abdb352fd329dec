"""An estimator's report: as text in spreg's layout, and as a sheet."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._models.impacts import IMPACT_KINDS
from .._render.choice import EVERYTHING, Choice, left_out
from .._render.levels import levels_by_term
from .._render.sheet import (
    Section,
    Sheet,
    fixed,
    in_sentence_case,
    number,
    p_text,
)
from .._render.text import END, RULE, WIDTH, wrapped

LAG_ALONE = "For the lag alone, pass w_error=[]."


class TestLine(NamedTuple):
    heading: str
    name: str
    statistic: float
    df: int
    p: float


def _beside(left: str, label: str, value: str) -> str:
    return f"{left:<49}{label:<22}:{value:>12}"


def _pair(label: str, value: str, other: str = "", second: str = "") -> str:
    left = f"{label:<20}:{value:>12}"
    return _beside(left, other, second) if other else left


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
    ]
    fits = [_pair("Pseudo R-squared", f"{model.pr2:.4f}")]
    if len(model.rho):
        fits.append(f"Spatial Pseudo R-squared:{model.pr2_e:>8.4f}")
    sig2, error = number(model.sig2), ("S.E of regression", number(np.sqrt(model.sig2)))
    if np.isnan(model.logll):  # then the criteria's column is free
        lines.append(_beside(fits[0], "Sigma-square", sig2))
        lines.append(_beside(fits[1], *error) if len(model.rho) else _pair(*error))
    else:
        lines += [
            *fits,
            _pair("Log likelihood", number(model.logll)),
            _pair(
                "Sigma-square ML", sig2, "Akaike info criterion", number(model.aic, 3)
            ),
            _pair(*error, "Schwarz criterion", number(model.schwarz, 3)),
        ]
    return lines + [_pair(label, number(value)) for label, value in extra]


class _Row(NamedTuple):
    name: str
    value: float
    error: float
    dof: float  # of the t law; infinite for the normal
    ratio: float | None = None  # if it is not the value over the error

    @property
    def test(self) -> tuple[float, float]:
        """The ratio and its p-value."""
        ratio = self.value / self.error if self.error > 0 else np.nan
        ratio = ratio if self.ratio is None else self.ratio
        return ratio, float(2 * special.stdtr(self.dof, -abs(ratio)))


def _coefficient_rows(model: Any) -> list[_Row]:
    dof = np.broadcast_to(model._dof, len(model.name_x))
    ratios = (ratio for ratio, _ in model.z_stat)
    return list(map(_Row, model.name_x, model.betas[:, 0], model.std_err, dof, ratios))


def _impact_rows(model: Any, choice: Choice = EVERYTHING) -> dict[str, list[_Row]]:
    """By kind. Each has the fewest degrees of freedom of the coefficients behind it."""
    dof, least = np.broadcast_to(model._dof, len(model.name_x)), {}
    if np.isfinite(dof).any():
        variables = model._variables()
        lags = len(model._fitted.data.names) + np.arange(len(model.rho))
        for name, terms in zip(variables.names, variables.terms, strict=True):
            least[name] = dof[[*(term[0] for term in terms), *lags]].min()
    return {
        kind: [
            _Row(name, value, error, least.get(name, np.inf))
            for name, value, error in table.itertuples(name=None)
        ]
        for kind, table in model._shown_impacts(choice).items()
    }


def _letter(model: Any) -> str:
    """Of the law that its ratios are compared with."""
    return "t" if np.isfinite(model._dof).any() else "z"


def _cells(name: str, cells: Iterable[str], width: int) -> str:
    """A name that is too long for its column has a line of its own."""
    each = (WIDTH - width) // 4
    start = f"{name:>{width}}" if len(name) <= width else f"{name}\n{'':{width}}"
    return start + "".join(f"{cell:>{each}}" for cell in cells)


def _line(row: _Row, width: int) -> str:
    if np.isnan(row.error):
        return _cells(row.name, [number(row.value, 5), "-", "-", "-"], width)
    figures = [number(row.value, 5), number(row.error, 5)]
    return _cells(row.name, figures + [f"{own:.5f}" for own in row.test], width)


def _headings(model: Any, first: str, width: int) -> str:
    ratio = f"{_letter(model)}-Statistic"
    return _cells("Variable", [first, "Std.Error", ratio, "Probability"], width)


def _printed(
    model: Any, groups: dict[str, list[_Row]], choice: Choice
) -> tuple[dict[str, list[_Row]], list[str]]:
    """The groups without a category's many dummies, and a note on what is left out."""
    levels = levels_by_term(model.name_x, model.x)
    found = {}
    for title, rows in groups.items():
        shown = set(choice.printed([row.name for row in rows], levels))
        found[title] = [row for row in rows if row.name in shown]
    return found, left_out(model.name_x, [row.name for row in found[""]], levels)


def summary_text(
    model: Any,
    spare: int,
    extra: list[tuple[str, float]],
    notes: list[str],
    tests: list[TestLine],
    vm: bool,
) -> str:
    """``spare`` counts the degrees of freedom, and ``extra`` adds to the header."""
    # spreg gives a name 20 characters, which would cut most of a formula's.
    width = min(max([20, *map(len, model.name_x)]), 28)
    lines = ["REGRESSION RESULTS", "------------------", ""]
    lines += [*wrapped([f"SUMMARY OF OUTPUT: {model.title}"]), RULE]
    lines += [
        *_header(model, extra, spare),
        "",
        RULE,
        _headings(model, "Coefficient", width),
        RULE,
    ]
    groups = {"": _coefficient_rows(model)} | _impact_rows(model)
    impacts, folded = _printed(model, groups, EVERYTHING)
    lines += [_line(row, width) for row in impacts.pop("")]
    notes = notes + folded
    if len(impacts) > len(IMPACT_KINDS):  # two horizons take much of a screen
        alerts = [note for note in notes if note.startswith("Warning:")]
        notes = [" ".join(note for note in notes if note not in alerts), *alerts]
    lines += [RULE, *wrapped(notes)]
    if impacts:
        lines += ["", "IMPACTS", _headings(model, "Impact", width)]
        for kind, rows in impacts.items():
            lines += [f"- {kind} -", *(_line(row, width) for row in rows)]
    for test in tests:
        if test is tests[0]:
            lines += [
                "",
                test.heading,
                f"{'TEST':<27}{'DF':>8}{'VALUE':>15}{'PROB':>17}",
            ]
        else:
            lines.append(test.heading)
        lines.append(f"{test.name:<27}{test.df:>8}{test.statistic:15.3f}{test.p:17.4f}")
    if vm:
        lines += ["", "COEFFICIENTS VARIANCE MATRIX", RULE]
        lines.append("".join(f"{name[:13]:>14}" for name in model.name_x))
        lines += ["".join(f"{number(v, 6):>14}" for v in row) for row in model.vm]
    return "\n".join([*lines, END])


def sheet_of(model: Any, choice: Choice) -> Sheet:
    table = model.to_frame(keep=choice.keep, drop=choice.drop)
    groups = {"": [row for row in _coefficient_rows(model) if row.name in table.index]}
    for kind, rows in _impact_rows(model, choice).items():
        groups[f"{kind.capitalize()} impacts"] = rows
    groups, hidden = _printed(model, groups, choice)
    figures = np.reshape(
        [row[1:3] for rows in groups.values() for row in rows], (-1, 2)
    )
    written = choice.number_format(figures, figures[:, 1], 4)

    def cells(row: _Row) -> tuple[str, ...]:
        name, value = choice.name(row.name), written(row.value)
        if np.isnan(row.error):
            return name, value, "-", "-", "-"
        ratio, p = row.test
        return name, value, written(row.error), fixed(ratio, 2), p_text(p)

    sections = [Section(title, list(map(cells, own))) for title, own in groups.items()]
    header = [
        f"Model of {choice.name(model.name_y)}: {in_sentence_case(model.title)}",
        f"n = {model.n}",
    ]
    if not np.isnan(model.logll):
        header[1] += f", log likelihood = {number(model.logll, 2)}"
        header[1] += f", AIC = {number(model.aic, 2)}"
    if name := model._fitted.facts.get("weights"):
        header.append(f"Weights: {name}")
    columns = ("Variable", "Estimate", "Std. error", _letter(model), "p")
    # A paper's table has no use for advice on how to call the estimator.
    notes = [note for note in model._notes if note != LAG_ALONE] + hidden
    return Sheet(model.title, header, columns, "lrrrr", sections, notes)
