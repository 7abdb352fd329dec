"""Plots of a comparison."""

from typing import Any

import numpy as np
import pandas as pd

from .._render.figures import ASYMPTOTIC, BOOTSTRAP, MUTED, plain_text, subplots_grid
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
        frameon=False, fontsize=9, ncols=3, loc="lower center", bbox_to_anchor=(0.45, 1)
    )
    return ax
