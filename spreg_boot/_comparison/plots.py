"""Plots of a comparison."""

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


def likelihood_ratios(
    table: pd.DataFrame, critical: Array, best: str, level: float, ax: Any
) -> Any:
    """Each model's ratio, against the range that its own draws allow."""
    if ax is None:
        ax = subplots_grid(1, 1, 0.32 * len(table) + 0.7)[1][0, 0]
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
    # A model that the test for spillovers rejects is given no draws, and so has no bar.
    by_test = ~table["plausible"].fillna(True).to_numpy(bool)
    by_test &= table["draws"].to_numpy() == 0
    for rows, marker, colour, label in (
        (kept, "o", BOOTSTRAP, "plausible"),
        (~kept & ~by_test, "X", ASYMPTOTIC, "rejected"),
        (by_test, "x", ASYMPTOTIC, "rejected by the test for spillovers"),
    ):
        if rows.any():
            style = {"color": colour, "label": label, "clip_on": False}
            ax.plot(ratios[rows], places[rows], marker, **style)
    for place in places[np.isnan(ratios)]:
        ax.text(0, place, " not judged", va="center", color=MUTED, fontsize=9)
    ax.set_yticks(
        places,
        [
            plain_text(f"{label} (best)" if label == best else label)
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
        frameon=False, fontsize=9, ncols=2, loc="lower center", bbox_to_anchor=(0.45, 1)
    )
    return ax


def _span(ax: Any, intervals: dict[str, Array], best: str, level: float) -> None:
    """Each model has an estimate and two ends. An infinite end becomes an arrow."""
    table = np.array(list(intervals.values()))
    span = intervals[best][0], np.nanmin(table[:, 1]), np.nanmax(table[:, 2])
    table = np.vstack([span, table])
    finite = np.append(table[np.isfinite(table)], 0)
    margin = np.ptp(finite) / 8
    drawn = np.clip(table, finite.min() - margin, finite.max() + margin)
    places = np.arange(len(table))
    ax.axvline(0, color=MUTED, lw=0.8)
    ax.axvspan(*drawn[0, 1:], color=BOOTSTRAP, alpha=0.08, lw=0)
    ax.hlines(0, *drawn[0, 1:], color=ASYMPTOTIC, lw=4, label="span")
    ax.hlines(
        places[1:],
        *drawn[1:, 1:].T,
        color=BOOTSTRAP,
        label=f"{100 * level:g}% interval",
    )
    ax.plot(drawn[:, 0], places, "o", color="black", ms=3.5, label="estimate")
    for side, arrow in ((1, "<"), (2, ">")):
        is_open = np.isinf(table[:, side])
        ax.plot(drawn[is_open, side], places[is_open], arrow, color=BOOTSTRAP)
    labels = [f"{label} (best)" if label == best else label for label in intervals]
    ax.set_yticks(places, ["any of them", *map(plain_text, labels)], fontsize=8)
    ax.set_ylim(len(table) - 0.4, -0.8)


def spans(
    panels: dict[str, dict[str, Array]], best: str, level: float, remark: str
) -> Array:
    """A panel for each variable, with every plausible model's interval."""
    if not panels:
        raise ValueError("There is no variable to plot.")
    columns, models = min(len(panels), 3), len(next(iter(panels.values())))
    rows = -(-len(panels) // columns)
    figure, grid = subplots_grid(rows, columns, 0.2 * models + 0.9, sharey=True)
    axes = grid.ravel()[: len(panels)]
    for ax in grid.ravel()[len(panels) :]:
        figure.delaxes(ax)
    for ax, (title, intervals) in zip(axes, panels.items(), strict=True):
        _span(ax, intervals, best, level)
        ax.set_title(plain_text(title), fontsize=10, loc="left")
    shared_legend(figure, axes)
    remark_on(figure, remark)
    return axes
