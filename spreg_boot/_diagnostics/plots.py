"""Plots of null distributions and of rejection rates."""

from typing import Any

import numpy as np
import pandas as pd
import scipy

from .._bootstrap import pvalues
from .._inputs import options
from .._render.figures import ASYMPTOTIC, BOOTSTRAP, shared_legend, subplots_grid
from .._render.sheet import p_text
from .._types import Array
from .catalogue import TESTS, described
from .protocol import Test
from .report import bootstrap_p
from .row import Row, observed

# Tests in the default figure. With their two forms they fill a page.
_MOST_TESTS = 4


def _panels(keys: list[tuple[str, str]], **shared: Any) -> tuple[Any, Array]:
    """One for each test and form: tests run down, and their forms side by side."""
    tests, forms = (list(dict.fromkeys(names)) for names in zip(*keys, strict=True))
    places = [(tests.index(test), forms.index(form)) for test, form in keys]
    if len(forms) == 1:
        places = [divmod(j, 2) for j in range(len(keys))]
    rows, columns = np.max(places, axis=0) + 1
    figure, grid = subplots_grid(rows, columns, 2.0 if rows > 1 else 2.6, **shared)
    for place in set(np.ndindex(rows, columns)) - set(places):
        figure.delaxes(grid[place])
    return figure, np.array([grid[place] for place in places])


def _by_default(rows: list[Row], tests: Any, forms: Any) -> list[Row]:
    if tests is None:
        names = list(dict.fromkeys(row.test for row in rows))
        main = [name for name in names if described(name).is_main]
        chosen = (main if len(names) > _MOST_TESTS and main else names)[:_MOST_TESTS]
        rows = [row for row in rows if row.test in chosen]
        if forms is None:
            present = list(dict.fromkeys(row.form for row in rows))
            defaults = Test.default_forms
            usual = [form for form in present if form in defaults]
            is_crowded = len(present) > len(defaults) and usual
            chosen = (usual if is_crowded else present)[: len(defaults)]
            rows = [row for row in rows if row.form in chosen]
    return rows


def null_distributions(rows: list[Row], tests: Any, forms: Any) -> Array:
    tests = options.choices("test", tests, dict.fromkeys(row.test for row in rows))
    forms = options.choices("form", forms, dict.fromkeys(row.form for row in rows))
    rows = [
        row
        for row in rows
        if np.isfinite(row.null_distribution).any()
        and (tests is None or row.test in tests)
        and (forms is None or row.form in forms)
    ]
    if not rows:
        raise ValueError("None of these rows has draws to plot. Run them with B > 0.")
    rows = _by_default(rows, tests, forms)
    figure, axes = _panels([(row.test, row.form) for row in rows])
    for ax, row in zip(axes, rows, strict=True):
        _null_distribution(ax, row)
    shared_legend(figure, axes)
    return axes


def _observed(ax: Any, value: float, low: float, high: float) -> None:
    """A line, or an arrow if the value is too far for the densities to stay legible."""
    reach = (high - low) / 3
    if low - reach <= value <= high + reach:
        ax.axvline(value, color="black", lw=2, label="observed")
        return
    is_right = value > high
    ax.set_xlim(low - reach * (not is_right), high + reach * is_right)
    ax.annotate(
        f"observed\n{value:.1f}",
        (1.0 if is_right else 0.0, 0.5),
        (0.88 if is_right else 0.12, 0.5),
        xycoords="axes fraction",
        ha="right" if is_right else "left",
        va="center",
        fontsize=8,
        arrowprops={"arrowstyle": "-|>", "color": "black", "lw": 1.5},
    )


def _null_distribution(ax: Any, row: Row) -> None:
    draws = row.null_distribution[np.isfinite(row.null_distribution)]
    law = scipy.stats.norm() if row.df == 1 else scipy.stats.chi2(row.df)
    has_law = not np.isnan(row.p_asymptotic)
    ends = np.append(
        np.quantile(draws, [0.001, 0.999]), law.ppf([0.001, 0.999] * has_law)
    )
    low, high = ends.min() if row.df == 1 else 0, ends.max()
    style = {"color": BOOTSTRAP, "alpha": 0.35, "label": "bootstrap"}
    ax.hist(draws, bins=30, range=(low, high), density=True, **style)
    lines = [("bootstrap", BOOTSTRAP, "--", row.critical_values())]
    p_values = f"p: {bootstrap_p(row)}"
    if has_law:
        grid = np.linspace(low, high, 200)
        ax.plot(grid, law.pdf(grid), color=ASYMPTOTIC, label="asymptotic")
        limit = pvalues.asymptotic_critical(row.df, row.alternative, 0.05)
        lines.append(("asymptotic", ASYMPTOTIC, ":", limit))
        p_values += f" (asymptotic {p_text(row.p_asymptotic)})"
    for name, colour, dashes, values in lines:
        for critical in filter(np.isfinite, values):
            ax.axvline(
                critical, color=colour, ls=dashes, lw=1.2, label=f"{name} 5% critical"
            )
    _observed(ax, observed(row), low, high)
    ax.set_title(f"{described(row.test).label}, {row.form}\n{p_values}", fontsize=9)
    ax.set_xlabel("z" if row.df == 1 else f"statistic ({row.df} df)", fontsize=9)
    ax.tick_params(labelsize=8)
    ax.set_yticks([])
    ax.spines["left"].set_visible(False)


def rejection_curves(table: pd.DataFrame) -> Array:
    groups = list(table.groupby(level=["test", "form"], sort=False))
    figure, axes = _panels([key for key, _ in groups], sharey=True)
    for ax, (key, rows) in zip(axes, groups, strict=True):
        rows = rows.sort_index(level="effect")
        effects = rows.index.get_level_values("effect")
        for name, colour in (("asymptotic", ASYMPTOTIC), ("bootstrap", BOOTSTRAP)):
            margin = 1.96 * rows[f"{name}_se"]
            ax.errorbar(
                effects, rows[name], margin, color=colour, marker="o", ms=3, label=name
            )
        if "alpha" in table.attrs:
            ax.axhline(
                table.attrs["alpha"], color="grey", ls=":", label="nominal level"
            )
        ax.set_title(f"{TESTS[key[0]].label}, {key[1]}", fontsize=9)
        ax.set(xlabel=table.attrs.get("parameter", "effect"))
        ax.set_ylim(bottom=0, auto=True)
    figure.supylabel("rejection rate", fontsize=10)
    shared_legend(figure, axes)
    return axes
