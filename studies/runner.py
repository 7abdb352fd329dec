"""Run cells in seeded chunks, each saved as soon as it is done."""

import warnings
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from spreg_boot._bootstrap.workers import blas_for, progress_bar, run_tasks

DESIGNS = 5  # draws of the weights and regressors, which a cell's chunks take in turn
ASYMPTOTIC_SAMPLES = 10_000  # for cells with no bootstrap, which are cheap


class Cell(NamedTuple):
    """``simulate(design, rng, count, *key)`` gives one row for each sample."""

    simulate: Callable[..., np.ndarray]
    key: tuple
    samples: int
    chunk: int = 50

    @property
    def name(self) -> str:
        study = self.simulate.__module__.rpartition(".")[2]
        return "_".join(map(str, (study, self.simulate.__name__, *self.key)))

    def paths(self, folder: Path) -> list[Path]:
        own = folder / f"{self.name}_by{self.chunk}"
        return [own / f"{j}.npy" for j in range(-(-self.samples // self.chunk))]


def _run_chunk(_: None, task: tuple[Cell, int, Path]) -> None:
    cell, index, path = task
    rng = np.random.default_rng([zlib.crc32(cell.name.encode()), index])
    with warnings.catch_warnings(action="ignore"), blas_for(0):
        rows = cell.simulate(index % DESIGNS, rng, cell.chunk, *cell.key)
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(".part")
    with partial.open("wb") as file:
        np.save(file, np.asarray(rows, dtype=float))
    partial.replace(path)  # an interruption never leaves half a chunk


def run(cells: list[Cell], folder: Path, n_jobs: int) -> int:
    """Simulate the chunks that are missing, all cells abreast. Returns their number."""
    tasks = [
        (index / cell.samples * cell.chunk, (cell, index, path))
        for cell in cells
        for index, path in enumerate(cell.paths(folder))
        if not path.exists()
    ]
    ordered = [task for _, task in sorted(tasks, key=lambda pair: pair[0])]
    with progress_bar(None, len(ordered), "chunk") as bar:
        for _ in run_tasks(_run_chunk, None, ordered, n_jobs, "processes"):
            bar.advance(1)
    return len(ordered)


class Samples(NamedTuple):
    """A cell's rows, and the design behind each."""

    rows: np.ndarray
    design: np.ndarray


def load(cell: Cell, folder: Path) -> Samples:
    """The chunks that are done, in order and up to the first that is not."""
    chunks = []
    for path in cell.paths(folder):
        if not path.exists():
            break
        chunks.append(np.load(path))
    if not chunks:
        raise SystemExit(f"{cell.name} has no samples in {folder} yet.")
    design = np.repeat(np.arange(len(chunks)) % DESIGNS, cell.chunk)
    return Samples(np.concatenate(chunks), design)
