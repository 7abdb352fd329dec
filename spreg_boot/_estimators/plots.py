"""The plot of a dynamic panel's impacts over time."""

import pandas as pd
from scipy import special

from .._models.impacts import IMPACT_KINDS
from .._render import figures
from .._types import Array


def impact_paths(
    table: pd.DataFrame, limits: pd.DataFrame | None, *, is_asked: bool
) -> Array:
    """``table`` is that of ``impact_path``, and ``limits`` has the long run."""
    names = list(table.index.unique("variable"))
    if not names:
        raise ValueError("keep and drop leave nothing to plot.")
    names, remark = figures.first_few(names, is_asked=is_asked)
    figure, grid = figures.subplots_grid(
        len(names), len(IMPACT_KINDS), 2.2, sharex=True, sharey="row"
    )
    for row, name in zip(grid, names, strict=True):
        for ax, kind in zip(row, IMPACT_KINDS, strict=True):
            own = table.xs(name).xs(kind)
            path, reach = own["estimate"], special.ndtri(0.975) * own["std_err"]
            ax.axhline(0, color=figures.MUTED, lw=0.8)
            band = own.index, path - reach, path + reach
            if reach.count() > 1:
                ax.fill_between(
                    *band, color=figures.BOOTSTRAP, alpha=0.15, lw=0, label="95% band"
                )
            ax.plot(path, color=figures.BOOTSTRAP, marker=".", label="impact")
            if limits is not None:
                limit = limits.loc[name, kind]
                ax.axhline(limit, color=figures.ASYMPTOTIC, ls="--", label="long run")
            title = figures.plain_text(f"{name}: {kind}")
            ax.set_title(title, fontsize=10, loc="left")
            ax.locator_params(axis="x", integer=True)
    if table["std_err"].isna().any():
        remark += " No band is drawn where the delta method fails."
    for ax in grid[-1]:
        ax.set_xlabel("periods after a lasting change")
    figures.shared_legend(figure, grid.ravel())
    figures.remark_on(figure, remark.strip())
    return grid
