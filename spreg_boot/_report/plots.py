"""Plots. matplotlib is imported when one is asked for."""

from typing import Any

import numpy as np
import pandas as pd
import scipy

from .._bootstrap import pvalues
from .._inputs import options
from .._statistics.catalogue import TESTS
from .._types import Array
from .diagnostics_sheet import bootstrap_p
from .row import Row, observed
from .sheet import probability

# Okabe and Ito's colours, which readers with colour blindness can tell apart.
BOOTSTRAP, ASYMPTOTIC, MUTED = "#0072B2", "#D55E00", "#999999"
_MOST_TESTS, _MOST_FORMS = 4, 2  # by default


def _pyplot() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError:
        raise ImportError(
            "Plots need matplotlib. Install spreg_boot with its 'plus' extra "
            "(spreg_boot[plus]), or install matplotlib."
        ) from None
    return pyplot


def _plain(text: str) -> str:
    """matplotlib would read text between dollar signs as mathematics."""
    return text.replace("$", r"\$")


def _grid(
    rows: int, columns: int, height: float = 2.0, **shared: Any
) -> tuple[Any, Array]:
    figure, grid = _pyplot().subplots(
        rows,
        columns,
        figsize=(max(3.4 * columns, 5.5), height * rows + 0.7),
        squeeze=False,
        layout="constrained",
        **shared,
    )
    for ax in grid.ravel():
        ax.spines[["top", "right"]].set_visible(False)
    return figure, grid


def _panels(keys: list[tuple[str, str]], **shared: Any) -> tuple[Any, Array]:
    """One for each test and form: tests run down, and their forms side by side."""
    tests, forms = (list(dict.fromkeys(names)) for names in zip(*keys, strict=True))
    places = [(tests.index(test), forms.index(form)) for test, form in keys]
    if len(forms) == 1:
        places = [divmod(j, 2) for j in range(len(keys))]
    rows, columns = np.max(places, axis=0) + 1
    figure, grid = _grid(rows, columns, 2.0 if rows > 1 else 2.6, **shared)
    for place in set(np.ndindex(rows, columns)) - set(places):
        figure.delaxes(grid[place])
    return figure, np.array([grid[place] for place in places])


def _legend(figure: Any, axes: Array) -> None:
    unique: dict[str, Any] = {}
    for ax in axes:
        handles, labels = ax.get_legend_handles_labels()
        unique.update(zip(labels, handles, strict=True))
    figure.legend(
        unique.values(),
        unique,
        loc="outside lower center",
        ncols=3,
        frameon=False,
        fontsize=9,
    )


def _by_default(rows: list[Row], tests: Any, forms: Any) -> list[Row]:
    if tests is None:
        names = list(dict.fromkeys(row.test for row in rows))
        main = [name for name in names if TESTS[name].is_main]
        chosen = (main if len(names) > _MOST_TESTS and main else names)[:_MOST_TESTS]
        rows = [row for row in rows if row.test in chosen]
        if forms is None:
            present = list(dict.fromkeys(row.form for row in rows))
            usual = [form for form in present if form in ("classic", "het")]
            chosen = (usual if len(present) > _MOST_FORMS and usual else present)[
                :_MOST_FORMS
            ]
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
    _legend(figure, axes)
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
    low = min(np.quantile(draws, 0.001), law.ppf(0.001)) if row.df == 1 else 0
    high = max(np.quantile(draws, 0.999), law.ppf(0.999))
    style = {"color": BOOTSTRAP, "alpha": 0.35, "label": "bootstrap"}
    ax.hist(draws, bins=30, range=(low, high), density=True, **style)
    grid = np.linspace(low, high, 200)
    ax.plot(grid, law.pdf(grid), color=ASYMPTOTIC, label="asymptotic")
    limit = pvalues.asymptotic_critical(row.df, row.alternative, 0.05)
    for name, colour, dashes, values in (
        ("bootstrap", BOOTSTRAP, "--", row.critical_values()),
        ("asymptotic", ASYMPTOTIC, ":", limit),
    ):
        for critical in filter(np.isfinite, values):
            ax.axvline(
                critical, color=colour, ls=dashes, lw=1.2, label=f"{name} 5% critical"
            )
    _observed(ax, observed(row), low, high)
    ax.set_title(
        f"{TESTS[row.test].label}, {row.form}\n"
        f"p: {bootstrap_p(row)} (asymptotic {probability(row.p_asymptotic)})",
        fontsize=9,
    )
    ax.set_xlabel("z" if row.df == 1 else f"statistic ({row.df} df)", fontsize=9)
    ax.tick_params(labelsize=8)
    ax.set_yticks([])
    ax.spines["left"].set_visible(False)


def confidence_curve(found: Any, ax: Any) -> Any:
    """``found`` is a confidence set."""
    if ax is None:
        ax = _grid(1, 1, 2.8)[1][0, 0]
    curve, level = found.curve, found.level
    first, last = curve.index.min(), curve.index.max()
    ax.plot(curve.index, curve.to_numpy(), color=BOOTSTRAP, marker=".", ms=3)
    ax.axhline(1 - level, color=ASYMPTOTIC, ls=":", label=f"p = {1 - level:.3g}")
    ax.axvline(found.estimate, color="black", lw=1.2, label="estimate")
    for number, piece in enumerate(found.pieces):
        label = None if number else f"{100 * level:.4g}% set"
        ax.axvspan(
            *np.clip(piece, first, last), color=BOOTSTRAP, alpha=0.15, lw=0, label=label
        )
    low, high = np.clip(found if found.pieces else (first, last), first, last)
    low, high = min(low, found.estimate), max(high, found.estimate)
    low, high = max(low - (high - low) / 3, first), min(high + (high - low) / 3, last)
    if shown := [value for value in found.dismissed if low <= value <= high]:
        ax.plot(shown, curve[shown], "kx", label="ruled out by the likelihood")
    ax.set(
        xlabel=found.parameter,
        ylabel="bootstrap p-value",
        xlim=(low, high),
        ylim=(0, 1.02),
    )
    ax.legend(frameon=False, fontsize=9, loc="upper right")
    return ax


def rejection_curves(table: pd.DataFrame) -> Array:
    groups = list(table.groupby(level=["test", "form"], sort=False))
    figure, axes = _panels([key for key, _ in groups], sharey=True)
    for ax, (key, rows) in zip(axes, groups, strict=True):
        rows = rows.sort_index(level="effect")
        effects = rows.index.get_level_values("effect")
        for name, colour in (("asymptotic", ASYMPTOTIC), ("bootstrap", BOOTSTRAP)):
            spread = 1.96 * rows[f"{name}_se"]
            ax.errorbar(
                effects, rows[name], spread, color=colour, marker="o", ms=3, label=name
            )
        if "alpha" in table.attrs:
            ax.axhline(
                table.attrs["alpha"], color="grey", ls=":", label="nominal level"
            )
        ax.set_title(f"{TESTS[key[0]].label}, {key[1]}", fontsize=9)
        ax.set(xlabel=table.attrs.get("parameter", "effect"))
        ax.set_ylim(bottom=0, auto=True)
    figure.supylabel("rejection rate", fontsize=10)
    _legend(figure, axes)
    return axes


def likelihood_ratios(
    table: pd.DataFrame, critical: Array, best: str, level: float, ax: Any
) -> Any:
    """Each model's ratio, against the range that its own draws allow."""
    if ax is None:
        ax = _grid(1, 1, 0.32 * len(table) + 0.7)[1][0, 0]
    places = np.arange(len(table))
    ax.barh(
        places,
        critical,
        0.6,
        color=BOOTSTRAP,
        alpha=0.25,
        label=f"{100 * level:g}% of its own draws",
    )
    kept = table["plausible"].fillna(False).to_numpy(bool)
    ratios = table["lr"].to_numpy()
    ax.plot(
        ratios[kept],
        places[kept],
        "o",
        color=BOOTSTRAP,
        label="plausible",
        clip_on=False,
    )
    ax.plot(
        ratios[~kept],
        places[~kept],
        "X",
        color=ASYMPTOTIC,
        label="rejected",
        clip_on=False,
    )
    for place in places[np.isnan(ratios)]:
        ax.text(0, place, " not judged", va="center", color=MUTED, fontsize=9)
    ax.set_yticks(
        places,
        [
            _plain(f"{label} (best)" if label == best else label)
            for label in table.index
        ],
    )
    if np.nanmax(ratios) > 4 * np.nanmax(critical, initial=1):
        ax.set_xscale("symlog", linthresh=10)
        ax.xaxis.set_major_formatter("{x:g}")
    ax.set(
        xlabel="likelihood ratio against the best-fitting model",
        ylim=(len(table) - 0.5, -0.5),
    )
    ax.set_xlim(left=0)
    ax.legend(
        frameon=False, fontsize=9, ncols=3, loc="lower center", bbox_to_anchor=(0.45, 1)
    )
    return ax


def _drawn_ends(ax: Any, table: pd.DataFrame) -> Array:
    """Each interval's ends. An infinite one is an arrow, past all else in the panel."""
    ends = table[["lower", "upper"]].to_numpy(copy=True)
    shown = np.append(table[["estimate", "corrected", "lower", "upper"]], 0.0)
    shown = shown[np.isfinite(shown)]
    for side, (edge, arrow) in enumerate(((shown.min(), "<"), (shown.max(), ">"))):
        if len(rows := np.flatnonzero(np.isinf(ends[:, side]))):
            ends[rows, side] = edge + (side - 0.5) * np.ptp(shown) / 2
            ax.plot(ends[rows, side], rows, arrow, color=BOOTSTRAP)
    return ends


def intervals(panels: dict[str, pd.DataFrame], level: float) -> Array:
    """Each table's estimates, corrected values and intervals, on a scale of its own."""
    heights = [len(table) + 1.2 for table in panels.values()]
    figure, grid = _grid(
        len(panels), 1, 0.27 * np.mean(heights) + 0.35, height_ratios=heights
    )
    for ax, (title, table) in zip(grid[:, 0], panels.items(), strict=True):
        places = np.arange(len(table))
        ax.axvline(0, color=MUTED, lw=0.8)
        ends = _drawn_ends(ax, table)
        ax.hlines(
            places,
            *ends.T,
            color=BOOTSTRAP,
            lw=2,
            label=f"{100 * level:g}% interval",
        )
        ax.plot(table["corrected"], places, "o", color=BOOTSTRAP, label="corrected")
        ax.plot(
            table["estimate"],
            places,
            "|",
            color=ASYMPTOTIC,
            ms=11,
            mew=2,
            label="estimate",
        )
        ax.set_yticks(places, [_plain(str(name)) for name in table.index])
        ax.set_ylim(len(table) - 0.4, -0.6)
        ax.set_title(_plain(title), fontsize=10, loc="left")
    _legend(figure, grid[:, 0])
    return grid[:, 0]
