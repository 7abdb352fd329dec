"""A study's measures, and the CSV file that holds them with their method."""

import io
import json
from collections.abc import Callable, Iterable
from pathlib import Path
from textwrap import wrap
from typing import NamedTuple

import numpy as np
import pandas as pd

from . import replay, runner
from .runner import Cell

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


class State(NamedTuple):
    """A study's records: those kept with its results, and those of the present code."""

    name: str
    study: Study
    kept: dict[str, replay.Record]
    present: dict[str, replay.Record]

    @property
    def stale(self) -> list[Cell]:
        return [
            cell
            for cell in self.study.cells
            if not self.present[cell.name].agrees_with(self.kept.get(cell.name))
        ]


def _records_path(name: str) -> Path:
    return FOLDER / "replay" / f"{name}.json"


def state_of(name: str, study: Study, n_jobs: int) -> State:
    kept = replay.read(_records_path(name))
    return State(name, study, kept, replay.replay(study, n_jobs))


def _as_text(source) -> pd.DataFrame:
    """So that the lines which stay are written back to the letter."""
    return pd.read_csv(source, comment="#", dtype=str, keep_default_na=False)


def _lines_of(study: Study, cell: Cell, checkpoints: Path) -> pd.DataFrame:
    table = pd.DataFrame(
        dict(zip(study.keys, cell.key, strict=False)) | record
        for record in study.measures(runner.load(cell, checkpoints), *cell.key)
    )
    return _as_text(io.StringIO(table.to_csv(index=False, float_format="%.4g")))


def update(state: State, stale: list[Cell], checkpoints: Path, n_jobs: int) -> None:
    """Run these cells again, and keep the lines and the records of the others."""
    path, lines, records = FOLDER / f"{state.name}.csv", {}, dict(state.kept)
    if state.kept:
        table = _as_text(path)
        owners = np.repeat(list(records), [one.lines for one in records.values()])
        lines = {name: table[owners == name] for name in records}
    runner.run(stale, checkpoints, n_jobs)
    for cell in stale:
        lines[cell.name] = _lines_of(state.study, cell, checkpoints)
        records[cell.name] = state.present[cell.name]

    table = pd.concat([lines[name] for name in state.present]).fillna("")
    columns = [name for name in table.columns if name not in _FIGURES]
    columns += [name for name in _FIGURES if name in table and table[name].any()]
    head = wrap(f"{state.study.method} {_LEGEND}", 100)
    head.append(f"Command: python -m studies {state.name}")
    text = table[columns].to_csv(index=False, lineterminator="\n")
    path.write_text("".join(f"# {line}\n" for line in head) + text, "utf-8")
    replay.write(
        _records_path(state.name), {name: records[name] for name in state.present}
    )


def read(name: str) -> pd.DataFrame:
    return pd.read_csv(
        FOLDER / f"{name}.csv", comment="#", keep_default_na=False, na_values=[""]
    )
