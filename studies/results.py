"""A study's measures, and the CSV file that holds them with their method."""

import json
from collections.abc import Callable, Iterable
from pathlib import Path
from textwrap import wrap
from typing import NamedTuple

import numpy as np
import pandas as pd

from .runner import Cell, Samples, package_key

FOLDER = Path(__file__).parent.parent / "docs" / "evidence"
_PUBLISHED = json.loads((Path(__file__).parent / "published.json").read_text())
_LEGEND = (
    "Rates are in percent, with one Monte Carlo error. A target is what a valid method "
    "should give. Where low and high are given, they span five draws of the design."
)
_FIGURES = ["measure", "value", "error", "low", "high", "target", "paper", "samples"]


class Study(NamedTuple):
    """``keys`` names a cell's key, and ``measures`` turns its samples into records."""

    method: str
    keys: tuple[str, ...]
    cells: list[Cell]
    measures: Callable[..., Iterable[dict]]


def published(study: str, *key) -> list:
    return _PUBLISHED[study].get(" ".join(map(str, key)), [None] * 5)


def rejected(p: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(p), np.nan, p <= 0.05 + 1e-12)


def mean(measure: str, values: np.ndarray, paper=None, target=None, **labels) -> dict:
    """Over the samples that have a value."""
    values = values[~np.isnan(values)]
    count = len(values)
    return labels | {
        "measure": measure,
        "value": values.mean() if count else np.nan,
        "error": values.std() / np.sqrt(count) if count else np.nan,
        "target": target,
        "paper": paper,
        "samples": count,
    }


def rate(measure: str, events: np.ndarray, paper=None, target=None, **labels) -> dict:
    return mean(measure, 100.0 * events, paper and 100 * paper, target, **labels)


def spread(measure: str, events: np.ndarray, design: np.ndarray, paper=None, **labels):
    """A rate, with its least and greatest over the draws of the design."""
    rates = [100 * np.nanmean(events[design == d]) for d in np.unique(design)]
    return rate(measure, events, paper, **labels) | {
        "low": min(rates),
        "high": max(rates),
    }


def sizes(rows: np.ndarray, pairs, valid: Callable[[str], bool] = lambda _: True):
    """Both rates of each (test, form), from (samples, pairs, columns) p-values."""
    for j, (test, form) in enumerate(pairs):
        labels = {"test": test, "form": form}
        yield rate("asymptotic", rejected(rows[:, j, 0]), **labels)
        yield rate(
            "bootstrap",
            rejected(rows[:, j, 1]),
            target=5 if valid(form) else None,
            **labels,
        )


def tabulate(study: Study, load: Callable[[Cell], Samples]) -> pd.DataFrame:
    table = pd.DataFrame(
        dict(zip(study.keys, cell.key, strict=False)) | record
        for cell in study.cells
        for record in study.measures(load(cell), *cell.key)
    )
    labels = [name for name in table.columns if name not in _FIGURES]
    figures = table.reindex(columns=_FIGURES).dropna(axis=1, how="all")
    return pd.concat([table[labels], figures], axis=1)


def write(
    name: str, method: str, table: pd.DataFrame, samples: int | None = None
) -> None:
    lines = wrap(f"{method} {_LEGEND}", 100)
    limit = f" --samples {samples}" if samples else ""
    lines.append(f"Command: python -m studies {name}{limit}. Code: {package_key()}.")
    head = "".join(f"# {line}\n" for line in lines)
    FOLDER.mkdir(exist_ok=True)
    text = table.to_csv(index=False, float_format="%.4g", lineterminator="\n")
    (FOLDER / f"{name}.csv").write_text(head + text, "utf-8")


def read(name: str) -> pd.DataFrame:
    return pd.read_csv(
        FOLDER / f"{name}.csv", comment="#", keep_default_na=False, na_values=[""]
    )
