"""Run cells in seeded chunks, each saved as soon as it is done."""

import ast
import hashlib
import warnings
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

import spreg_boot
from spreg_boot._bootstrap.workers import run_tasks
from spreg_boot._linalg.threads import blas_for
from spreg_boot._progress import progress_bar

DESIGNS = 5  # draws of the weights and regressors, which a cell's chunks take in turn
ASYMPTOTIC_SAMPLES = 10_000  # for cells with no bootstrap, which are cheap


def _digest(paths: list[Path]) -> str:
    """Of the code alone: comments, docstrings and layout change no sample."""
    total = hashlib.sha256()
    for path in paths:
        tree = ast.parse(path.read_text("utf-8"))
        for node in ast.walk(tree):
            if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
                node.value.value = ""
        total.update(ast.unparse(tree).encode())
    return total.hexdigest()[:10]


@cache
def code_key(module: str) -> str:
    """An interrupted run resumes only from the chunks that the same code made."""
    package = sorted(Path(spreg_boot.__file__).parent.rglob("*.py"))
    own = [
        Path(__file__).with_name(f"{name}.py") for name in ("designs", "maps", module)
    ]
    return _digest(package + own)


class Cell(NamedTuple):
    """``simulate(design, rng, count, *key)`` gives one row for each sample."""

    simulate: Callable[..., np.ndarray]
    key: tuple
    samples: int
    chunk: int = 50

    @property
    def module(self) -> str:
        return self.simulate.__module__.rpartition(".")[2]

    @property
    def name(self) -> str:
        return "_".join(map(str, (self.module, self.simulate.__name__, *self.key)))

    def paths(self, folder: Path) -> list[Path]:
        own = folder / code_key(self.module) / f"{self.name}_by{self.chunk}"
        return [own / f"{j}.npy" for j in range(-(-self.samples // self.chunk))]


def simulate(cell: Cell, chunk: int, count: int) -> np.ndarray:
    """So many rows from the seed of one of the cell's chunks."""
    rng = np.random.default_rng([zlib.crc32(cell.name.encode()), chunk])
    with warnings.catch_warnings(action="ignore"), blas_for(0):
        rows = cell.simulate(chunk % DESIGNS, rng, count, *cell.key)
    return np.asarray(rows, dtype=float)


def _run_chunk(_: None, task: tuple[Cell, int, Path]) -> None:
    cell, index, path = task
    rows = simulate(cell, index, cell.chunk)
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(".part")
    with partial.open("wb") as file:
        np.save(file, rows)
    partial.replace(path)  # an interruption never leaves half a chunk


def run(cells: list[Cell], folder: Path, n_jobs: int) -> int:
    """Simulate the chunks that are missing. Returns their number."""
    tasks = [
        (cell, index, path)
        for cell in cells
        for index, path in enumerate(cell.paths(folder))
        if not path.exists()
    ]
    with progress_bar(None, len(tasks), "chunk") as bar:
        run_tasks(
            _run_chunk, None, tasks, n_jobs, lambda *_: bar.advance(1), "processes"
        )
    return len(tasks)


class Samples(NamedTuple):
    """A cell's rows, and the design behind each."""

    rows: np.ndarray
    design: np.ndarray


def load(cell: Cell, folder: Path) -> Samples:
    chunks = [np.load(path) for path in cell.paths(folder)]
    design = np.repeat(np.arange(len(chunks)) % DESIGNS, cell.chunk)
    return Samples(np.concatenate(chunks), design)
