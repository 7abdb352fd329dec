"""Tell whether a cell's results still hold, by replaying a small sample of its rows.

Each cell's first rows are kept beside the study's CSV file, with the measures that they
give. A cell is stale if the present code gives other values from the same seed, or if
it now asks for another number of samples. No other edit costs a rerun.

A decision such as "rejected" seldom changes in so few rows. So a cell whose rows are
all decisions also passes the numbers behind them to ``witness``.
"""

import json
import warnings
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple

import numpy as np

from spreg_boot._bootstrap.workers import run_tasks

from .runner import Cell, Samples, simulate

ROWS = 2
# Another BLAS, or a sum in another order, moves an iterated estimate by less than this.
_ROUNDING = {"rtol": 1e-5, "atol": 1e-7, "equal_nan": True}
_WITNESSED: ContextVar[list[float] | None] = ContextVar("witnessed", default=None)


def witness(*values) -> None:
    """Have a replay compare these numbers too. A full run ignores them."""
    if (kept := _WITNESSED.get()) is not None:
        for value in values:
            kept.extend(np.ravel(np.asarray(value, dtype=float)).tolist())


class Record(NamedTuple):
    """What is kept of a cell. ``lines`` counts its lines in the CSV file."""

    samples: int
    chunk: int
    lines: int
    values: list[float]

    def agrees_with(self, other: "Record | None") -> bool:
        if other is None or self[:3] != other[:3]:
            return False
        return len(self.values) == len(other.values) and np.allclose(
            self.values, other.values, **_ROUNDING
        )


def _first_rows(_: None, cell: Cell) -> tuple[np.ndarray, list[float]]:
    witnessed: list[float] = []
    token = _WITNESSED.set(witnessed)
    try:
        return simulate(cell, 0, min(ROWS, cell.chunk)), witnessed
    finally:
        _WITNESSED.reset(token)


def replay(study, n_jobs: int) -> dict[str, Record]:
    """What the present code gives, by the cells' names."""
    found: dict[int, tuple[np.ndarray, list[float]]] = {}
    run_tasks(_first_rows, None, study.cells, n_jobs, found.__setitem__, "processes")
    records = {}
    for place, cell in enumerate(study.cells):
        rows, witnessed = found[place]
        with warnings.catch_warnings(action="ignore"):
            lines = list(study.measures(Samples(rows, np.zeros(len(rows))), *cell.key))
        measures = [line["value"] for line in lines]
        values = np.concatenate([rows.ravel(), measures, witnessed])
        records[cell.name] = Record(
            cell.samples, cell.chunk, len(lines), values.tolist()
        )
    return records


def read(path: Path) -> dict[str, Record]:
    stored = json.loads(path.read_text("utf-8")) if path.exists() else {}
    return {name: Record(*parts) for name, parts in stored.items()}


def write(path: Path, records: dict[str, Record]) -> None:
    """One line for each cell, so that a diff names those that changed."""

    def line(name: str, record: Record) -> str:
        values = [float(f"{value:.8g}") for value in record.values]
        return f"{json.dumps(name)}: {json.dumps([*record[:3], values])}"

    path.parent.mkdir(parents=True, exist_ok=True)
    lines = ",\n".join(line(*item) for item in records.items())
    path.write_text(f"{{\n{lines}\n}}\n", "utf-8")
