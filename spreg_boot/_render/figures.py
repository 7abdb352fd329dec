"""What all plots share. matplotlib is imported when one is asked for."""

from textwrap import fill
from typing import Any

from .._inputs.frames import listed
from .._types import Array

# Okabe and Ito's colours, which readers with colour blindness can tell apart.
BOOTSTRAP, ASYMPTOTIC, MUTED = "#0072B2", "#D55E00", "#999999"


def _pyplot() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError:
        raise ImportError(
            "Plots need matplotlib. Install spreg_boot with its 'plus' extra "
            "(spreg_boot[plus]), or install matplotlib."
        ) from None
    return pyplot


def plain_text(text: str) -> str:
    """matplotlib would read text between dollar signs as mathematics."""
    return text.replace("$", r"\$")


def subplots_grid(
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


def shared_legend(figure: Any, axes: Array) -> None:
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


def first_few(
    names: list[str], *, is_asked: bool, most: int = 12
) -> tuple[list[str], str]:
    """The variables that get a panel, and a remark on any that do not.

    More than twelve panels are too tall for a page, unless the user has chosen them.
    """
    shown = names if is_asked else names[: min(most, 12)]
    if not (others := names[len(shown) :]):
        return shown, ""
    return shown, f"Not shown: {listed(others, 3)}. Choose with keep= or drop=."


def remark_on(figure: Any, remark: str) -> None:
    if remark:
        figure.suptitle(plain_text(fill(remark, 75)), fontsize=9)
