"""Plots. matplotlib is imported when one is asked for."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from .._bootstrap import pvalues
from .._inputs import options
from .._scores.catalogue import TESTS
from .._types import Array
from .row import Row, observed

# Okabe and Ito's colours, which readers with colour blindness can tell apart.
BOOTSTRAP, ASYMPTOTIC = "#0072B2", "#D55E00"


def _pyplot() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError:
        raise ImportError(
            "Plots need matplotlib. Install spreg_boot with its 'plus' extra "
            "(spreg_boot[plus]), or install matplotlib."
        ) from None
    return pyplot


def _panels(count: int, columns: int, **shared: bool) -> tuple[Any, Array]:
    columns = min(count, columns)
    rows = -(-count // columns)
    figure, grid = _pyplot().subplots(
        rows,
        columns,
        figsize=(max(3.6 * columns, 5.5), 2.5 * rows + 0.7),
        squeeze=False,
        layout="constrained",
        **shared,
    )
    axes = grid.ravel()
    for unused in axes[count:]:
        unused.remove()
    for ax in axes[:count]:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes[:count]


def _legend(figure: Any, ax: Any) -> None:
    handles, labels = ax.get_legend_handles_labels()
    unique = dict(zip(labels, handles, strict=True))
    columns = 5 if figure.get_figwidth() > 10 else 3 if figure.get_figwidth() > 7 else 2
    figure.legend(
        unique.values(),
        unique,
        loc="outside lower center",
        ncols=columns,
        frameon=False,
    )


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
    figure, axes = _panels(
        len(rows), 2 if len(rows) == 4 else 3 if len(rows) < 10 else 4
    )
    for ax, row in zip(axes, rows, strict=True):
        _null_distribution(ax, row)
    _legend(figure, axes[0])
    return axes


def _null_distribution(ax: Any, row: Row) -> None:
    draws, value = (
        row.null_distribution[np.isfinite(row.null_distribution)],
        observed(row),
    )
    law = stats.norm() if row.df == 1 else stats.chi2(row.df)
    low = min(np.quantile(draws, 0.001), law.ppf(0.001)) if row.df == 1 else 0
    high = max(np.quantile(draws, 0.999), law.ppf(0.999))
    # A distant observed value is drawn at the edge, so that the densities stay legible.
    shown = np.clip(value, low - (high - low) / 4, high + (high - low) / 4)
    ax.hist(
        draws,
        bins=30,
        range=(low, high),
        density=True,
        color=BOOTSTRAP,
        alpha=0.35,
        label="bootstrap",
    )
    grid = np.linspace(low, high, 200)
    ax.plot(grid, law.pdf(grid), color=ASYMPTOTIC, label="asymptotic")
    limit = pvalues.asymptotic_critical(row.df, row.alternative, 0.05)
    for name, colour, style, values in (
        ("bootstrap", BOOTSTRAP, "--", row.critical_values()),
        ("asymptotic", ASYMPTOTIC, ":", limit),
    ):
        for critical in filter(np.isfinite, values):
            ax.axvline(critical, color=colour, ls=style, label=f"{name} 5% critical")
    ax.axvline(shown, color="black", lw=2, label="observed")
    ax.set_title(
        f"{TESTS[row.test].label}, {row.form}\n"
        f"p = {row.p_bootstrap:.3f} (asymptotic {row.p_asymptotic:.3f})",
        fontsize=10,
    )
    label = "z" if row.df == 1 else f"statistic ({row.df} df)"
    ax.set_xlabel(
        label if shown == value else f"{label}; observed {value:.1f}, off the scale"
    )
    ax.set_yticks([])
    ax.spines["left"].set_visible(False)


def confidence_curve(
    curve: pd.Series,
    pieces: list[tuple[float, float]],
    dismissed: list[float],
    level: float,
    ax: Any,
) -> Any:
    if ax is None:
        ax = _panels(1, 1)[1][0]
    ax.plot(curve.index, curve.to_numpy(), color=BOOTSTRAP, marker=".", ms=3)
    if dismissed:
        ax.plot(dismissed, curve[dismissed], "kx", label="ruled out by the likelihood")
    ax.axhline(1 - level, color=ASYMPTOTIC, ls=":", label=f"p = {1 - level:.3g}")
    for number, piece in enumerate(pieces):
        ends = np.clip(piece, curve.index.min(), curve.index.max())
        label = None if number else f"{100 * level:.4g}% confidence set"
        ax.axvspan(*ends, color=BOOTSTRAP, alpha=0.15, lw=0, label=label)
    ax.set(xlabel=curve.index.name, ylabel="bootstrap p-value", ylim=(0, 1.02))
    ax.legend(frameon=False)
    return ax


def rejection_curves(table: pd.DataFrame) -> Array:
    groups = table.groupby(level=["test", "form"], sort=False)
    figure, axes = _panels(len(groups), 2 if len(groups) == 4 else 3, sharey=True)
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
        ax.set_title(f"{TESTS[key[0]].label}, {key[1]}", fontsize=10)
        ax.set(xlabel=table.attrs.get("parameter", "effect"))
        ax.set_ylim(bottom=0, auto=True)
    figure.supylabel("rejection rate", fontsize=10)
    _legend(figure, axes[0])
    return axes
