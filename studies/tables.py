"""Turn the cells' samples into the Markdown tables of docs/evidence.md."""

import json
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy import stats

from . import (
    baltagi_yang,
    choices,
    exceptions,
    robinson_rossi,
    validity,
    yang2015,
    yang2018,
)
from .designs import ASYMPTOTIC, BOOTSTRAP, FAILED, LEFT, REPLACED, RIGHT, Z
from .pages import markdown
from .runner import Cell, Samples

Load = Callable[[Cell], Samples]
PUBLISHED = json.loads((Path(__file__).parent / "published.json").read_text())
_VARIANCES = {"equal": "equal", "size": "by group size", "x": "by x", "2x": "by 2x"}


def _published(study: str, *key) -> list:
    return PUBLISHED[study].get(" ".join(map(str, key)), [None] * 5)


def _rejected(p: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(p), np.nan, p <= 0.05 + 1e-12)


def _paper(value: float | None) -> str:
    return "" if value is None else f"{100 * value:.1f} → "


def _rate(
    events: np.ndarray, paper: float | None = None, *, judged: bool = False
) -> str:
    """A share and its error. A dagger marks three errors from 5% and the paper."""
    events = events[~np.isnan(events)]
    rate, count = events.mean(), len(events)
    targets = [0.05] + ([] if paper is None else [paper])
    off = judged and all(
        abs(rate - t) > 3 * np.sqrt(t * (1 - t) / count) for t in targets
    )
    error = np.sqrt(rate * (1 - rate) / count)
    return f"{_paper(paper)}{100 * rate:.1f} ± {100 * error:.1f}" + " †" * int(off)


def _range(events: np.ndarray, design: np.ndarray, paper: float | None = None) -> str:
    """The least and greatest rate over the draws of the design."""
    rates = [100 * np.nanmean(events[design == d]) for d in np.unique(design)]
    return f"{_paper(paper)}{min(rates):.1f} to {max(rates):.1f}"


def _percent(share: float) -> str:
    return f"{100 * share:.1f}"


def _yang2018(cells: list[Cell], load: Load) -> str:
    rows = []
    for resampled, plain in zip(cells[::2], cells[1::2], strict=True):
        family, n, variance, law, effect = resampled.key
        paper, found = _published("yang2018", *resampled.key), load(resampled).rows
        p, design = load(plain)
        row = [family.upper(), n, _VARIANCES[variance], law]
        row += [f"{effect:+.1f}"] * bool(effect)
        for j in range(2):
            valid = not effect and (j == 1 or variance == "equal")
            row.append(_range(_rejected(p[:, j]), design, paper[2 * j]))
            row.append(
                _rate(_rejected(found[:, j, BOOTSTRAP]), paper[2 * j + 1], judged=valid)
            )
        rows.append(
            [*row, len(found)] + [_percent(found[:, 1, REPLACED].mean())] * (not effect)
        )
    header = ["Family", "n", "Variance", "Errors"] + ["Effect"] * bool(effect)
    header += ["`classic`", "bootstrap", "`het_opg`", "bootstrap", "Samples"]
    return markdown(header + ["rr, %"] * (not effect), rows)


def yang2018_size(load: Load) -> str:
    return _yang2018(yang2018.SIZE, load)


def yang2018_power(load: Load) -> str:
    return _yang2018(yang2018.POWER, load)


def yang2015_critical(load: Load) -> str:
    rows = []
    for cell in yang2015.CRITICAL:
        found, paper = load(cell).rows, _published("yang2015_critical", *cell.key)
        columns = [
            found[:, scheme, form, 1 - form] for scheme in (0, 1) for form in (0, 1)
        ]
        cells = [
            ("" if value is None else f"{value:.3f} → ")
            + f"{column.mean():.3f} ± {stats.sem(column):.3f}"
            for column, value in zip(columns, paper, strict=False)
        ]
        rows.append([*cell.key, *cells])
    header = [
        f"{s}: {side}" for s in ("rr", "uu") for side in ("LM, upper", "SLM, lower")
    ]
    return markdown(["Errors", "True rho", *header], rows)


def yang2015_size(load: Load) -> str:
    rows = []
    for cell in yang2015.NULL_ROWS:
        (name, n, law), (found, design) = cell.key, load(cell)
        table = yang2015.TABLES[name]
        for j, form in enumerate(table.forms):
            own = found[:, j]
            paper = _published("yang2015", *cell.key) if j == 0 else [None] * 4
            tails = {"upper": (own[:, ASYMPTOTIC], own[:, BOOTSTRAP])}
            if table.alternative == "two-sided" and table.test not in ("sec", "sarma"):
                tails = {
                    "left": (stats.norm.cdf(own[:, Z]), own[:, LEFT]),
                    "right": (stats.norm.sf(own[:, Z]), own[:, RIGHT]),
                }
            valid = table.test != "sec" or form != "classic" or law == "normal"
            for side, (tail, (plain, resampled)) in enumerate(tails.items()):
                rows.append(
                    [
                        *(name, f"`{table.test}`, `{form}`", n, law, tail),
                        _range(_rejected(plain), design, paper[side]),
                        _rate(
                            _rejected(resampled), paper[len(tails) + side], judged=valid
                        ),
                    ]
                )
    return markdown(
        ["Table", "Test", "n", "Errors", "Tail", "Asymptotic", "Bootstrap"], rows
    )


def baltagi_yang_size(load: Load) -> str:
    rows = []
    for cell in baltagi_yang.CELLS:
        (name, n, law, variance), (p, design) = cell.key, load(cell)
        paper, table = _published("baltagi_yang", *cell.key), baltagi_yang.TABLES[name]
        ranges = [_range(_rejected(p[:, j]), design, paper[j]) for j in range(3)]
        test = f"`{table.test}`" + ", panel" * table.panel
        rows.append([name, test, n, law, _VARIANCES[variance], *ranges])
    forms = [f"`{form}`" for form in baltagi_yang.FORMS]
    return markdown(["Table", "Test", "n", "Errors", "Variance", *forms], rows)


def robinson_rossi_size(load: Load) -> str:
    rows = []
    for cell in robinson_rossi.CELLS:
        found, paper = load(cell).rows, _published("robinson_rossi", *cell.key)
        rates = [_rate(found[:, j], paper[j] if j < 4 else None) for j in range(6)]
        rows.append([*cell.key, *rates, _rate(found[:, 6], paper[4], judged=True)])
    names = [
        "chi-square",
        "Edgeworth",
        "transformation",
        "mean-variance",
        "complete",
        "exact",
    ]
    return markdown(["Table", "m", "r", *names, "bootstrap"], rows)


def robust_forms(load: Load) -> str:
    rows, cells = [], choices.FORM_CELLS
    for null, alternative in zip(cells[::2], cells[1::2], strict=True):
        size, power = (
            _rejected(load(c).rows[:, :, BOOTSTRAP]) for c in (null, alternative)
        )
        weights, law, test, _ = null.key
        rows.append(
            [weights, law, f"`{test}`"]
            + [_rate(column, judged=True) for column in size.T]
            + [_rate(column) for column in power.T]
        )
    header = [
        f"{kind}: `{form}`" for kind in ("Size", "Power") for form in choices.FORMS
    ]
    return markdown(["Weights", "Errors", "Test", *header], rows)


def selection(load: Load) -> str:
    truths, rows, everything = list(choices.TRUTHS), [], []
    for start in range(0, len(choices.SELECTION_CELLS), len(truths)):
        cells = choices.SELECTION_CELLS[start : start + len(truths)]
        right = [load(cell).rows == j for j, cell in enumerate(cells)]
        everything.append(right)
        weights, n, unequal, _ = cells[0].key
        rows.append([weights, n, "unequal" if unequal else "equal", *_picks(right)])
    pooled = [np.concatenate(column) for column in zip(*everything, strict=True)]
    rows.append(["all", "", "", *_picks(pooled)])
    return markdown(["Weights", "n", "Variance", *truths, "Mean", "Gain"], rows)


def _picks(right: list[np.ndarray]) -> list[str]:
    pooled = np.concatenate(right)
    gain = 100.0 * pooled[:, 0] - 100.0 * pooled[:, 1]
    pairs = [
        " / ".join(f"{100 * s:.0f}" for s in part.mean(axis=0))
        for part in (*right, pooled)
    ]
    return [*pairs, f"{gain.mean():+.1f} ± {stats.sem(gain):.1f}"]


def conditional(load: Load) -> str:
    rows = []
    for cell in validity.CONDITIONAL:
        (family, hypothesis, form), found = cell.key, load(cell).rows[:, 0]
        rows.append(
            [
                *(family.upper(), f"({hypothesis})", f"`{form}`"),
                _rate(_rejected(found[:, ASYMPTOTIC])),
                _rate(_rejected(found[:, BOOTSTRAP]), judged=True),
                len(found),
                _percent(np.isnan(found[:, BOOTSTRAP]).mean()),
                _percent(found[:, FAILED].mean()),
            ]
        )
    header = ["Family", "Hypothesis", "Form", "Asymptotic", "Bootstrap", "Samples"]
    return markdown([*header, "No p-value, %", "Failed draws, %"], rows)


def panel(load: Load) -> str:
    found = load(validity.PANEL[0]).rows
    rows = [
        [
            f"`{test}`",
            f"`{form}`",
            _rate(_rejected(found[:, j, ASYMPTOTIC])),
            _rate(_rejected(found[:, j, BOOTSTRAP]), judged=form == "het"),
        ]
        for j, (test, form) in enumerate(validity.PANEL_PAIRS)
    ]
    return markdown(["Test", "Form", "Asymptotic", "Bootstrap"], rows)


def intervals(load: Load) -> str:
    rows = []
    for cell in validity.INTERVALS:
        (family, parameter, form, *both), found = cell.key, load(cell).rows
        order = "(1,1)" if any(both) else "(1,0)" if parameter == "rho" else "(0,1)"
        rest = (
            ["", ""] if both else [_rate(found[:, 1]), _percent(1 - found[:, 2].mean())]
        )
        rows.append(
            [family.upper() + order, parameter, f"`{form}`", _rate(found[:, 0]), *rest]
        )
    header = ["Model", "Parameter", "Form", "Coverage", "Wald's coverage"]
    return markdown([*header, "Unbounded or split, %"], rows)


def recovery(load: Load) -> str:
    rows = []
    for cell in validity.RECOVERY:
        found, (first, second) = load(cell).rows, cell.key
        error, spread = found[:, :, 0], found[:, :, 1]
        if cell.simulate is validity.recovery:
            name, robust = f"{first.upper()}(2,2)", second
        else:
            name = "SEC" + " with a lag" * first + f", {second}"
            robust = None if second == "normal" else "qml"
        covered = 100 * (np.abs(error) <= 1.96 * spread).mean(axis=0)
        spatial = [f"{value:.1f}" for value in covered[3:]]
        if cell.simulate is validity.components:
            # As ``variance_ratio_interval``. A ratio on its boundary counts as a miss.
            ratio = np.maximum(error[:, -1] + validity.TRUE_RATIO, 1e-12)
            gap = np.abs(np.log(ratio / validity.TRUE_RATIO))
            logged = _percent(np.mean(gap <= 1.96 * spread[:, -1] / ratio))
            spatial[-1] = f"{logged} ({spatial[-1]})"
        rows.append(
            [
                *(name, f"`{robust}`", len(found)),
                ", ".join(f"{value:+.3f}" for value in np.median(error[:, 3:], axis=0)),
                ", ".join(f"{value:.1f}" for value in covered[:3]),
                ", ".join(spatial),
            ]
        )
    header = ["Model", "`robust`", "Samples", "Median bias, spatial"]
    return markdown([*header, "Coverage, slopes", "Coverage, spatial"], rows)


def causes(load: Load) -> str:
    rows = []
    for name, case in exceptions.CASES.items():
        found = {
            cell.key[1]: _rate(_rejected(load(cell).rows))
            for cell in exceptions.CELLS
            if cell.key[0] == name
        }
        test = f"`{case.test}`, `{case.form}`" + ", hypothesis (b)" * any(case.null)
        design = f"{' and '.join(case.weights)}, n = {case.n}, {case.law}"
        rows.append([test, design, *(found.get(v, "") for v in exceptions.VARIANTS)])
    header = ["Run again", "Given the true errors", "And with them symmetric"]
    return markdown(["Test", "Design", *header], rows)


# Each study's cells and its table, in the page's order.
STUDIES = {
    "yang2018_size": (yang2018.SIZE, yang2018_size),
    "yang2018_power": (yang2018.POWER, yang2018_power),
    "yang2015_critical": (yang2015.CRITICAL, yang2015_critical),
    "yang2015_size": (yang2015.NULL_ROWS, yang2015_size),
    "baltagi_yang": (baltagi_yang.CELLS, baltagi_yang_size),
    "robinson_rossi": (robinson_rossi.CELLS, robinson_rossi_size),
    "robust_forms": (choices.FORM_CELLS, robust_forms),
    "selection": (choices.SELECTION_CELLS, selection),
    "conditional": (validity.CONDITIONAL, conditional),
    "panel": (validity.PANEL, panel),
    "intervals": (validity.INTERVALS, intervals),
    "recovery": (validity.RECOVERY, recovery),
    "causes": (exceptions.CELLS, causes),
}
