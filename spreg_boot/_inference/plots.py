"""Plots of intervals and of confidence sets."""

from typing import Any

import numpy as np
import pandas as pd

from .._render.figures import (
    ASYMPTOTIC,
    BOOTSTRAP,
    MUTED,
    plain_text,
    remark_on,
    shared_legend,
    subplots_grid,
)
from .._types import Array


def confidence_curve(found: Any, ax: Any) -> Any:
    """``found`` is a confidence set."""
    if ax is None:
        ax = subplots_grid(1, 1, 2.8)[1][0, 0]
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
    ax.legend(
        frameon=False, fontsize=9, ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1)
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


def intervals(panels: dict[str, pd.DataFrame], level: float, remark: str) -> Array:
    """Each table's estimates, corrected values and intervals, on a scale of its own."""
    if not panels:
        raise ValueError("keep and drop leave nothing to plot.")
    heights = [len(table) + 1.2 for table in panels.values()]
    figure, grid = subplots_grid(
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
        if not table["corrected"].equals(table["estimate"]):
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
        ax.set_yticks(places, [plain_text(str(name)) for name in table.index])
        ax.set_ylim(len(table) - 0.4, -0.6)
        ax.set_title(plain_text(title), fontsize=10, loc="left")
    shared_legend(figure, grid[:, 0])
    remark_on(figure, remark)
    return grid[:, 0]
