"""The bootstrap: simulate from a fitted model, refit, and compute a statistic.

This loop knows no model and no test. An ``Experiment`` names them. Its draws are cut
into tasks of whole blocks, which depend on the experiments alone, so that no result
depends on the workers. A statistic's values come back as (B, ...).
"""

from collections.abc import Callable, Hashable
from concurrent.futures import CancelledError
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import Any

import joblib
import numpy as np

from .. import _memory, _progress
from .._lazy import lazy
from .._linalg.threads import blas_is_held
from .._models.layout import Layout
from .._models.samples import DGP, Pool, Resampler
from .._types import Array
from .draws import Draws
from .workers import run_tasks, shares_memory, worker_count

# From a block of refitted samples to a value, or an array of them, for each sample.
Statistic = Callable[[Any], Array]

# Drawn values times their cost in one task: some tens of milliseconds. Shorter tasks
# spend their time in joblib, and longer ones leave a thread idle at the end.
_TASK_WORK = 2**22
# The most threads by default. Past it they wait for memory and for Python's lock.
_MOST_THREADS = 8
# The share of a block's time that the progress bar gives to fitting it. The statistics
# take the rest. It only has to keep the bar moving evenly.
_FITTING_SHARE = 0.3


@dataclass(frozen=True)
class Settings:
    """The checked options of a bootstrap. ``most_workers`` is what memory allows."""

    B: int
    seed: int
    resampling: str | None = None
    n_jobs: int | None = 1
    progress: bool | None = False
    most_workers: int = _MOST_THREADS

    def workers(self, *, worthwhile: bool = True) -> int:
        """How many to use. Small work takes one, unless the user has asked for more."""
        if not (worthwhile and blas_is_held()):  # or else BLAS has the cores
            return worker_count(self.n_jobs, 1)
        most = min(self.most_workers, _MOST_THREADS)
        return worker_count(self.n_jobs, min(joblib.cpu_count(), most))

    def draws(self, layout: Layout, default: str) -> Draws:
        return Draws(self.resampling or default, self.seed, self.B, layout)


@dataclass(eq=False)
class Experiment:
    """Statistics that share a model, the DGP that it is simulated from, and draws."""

    model: Resampler
    dgp: DGP
    draws: Draws
    statistics: dict[Hashable, Statistic] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_simulate"}

    @lazy
    def _simulate(self) -> Callable[[Array], Any]:
        return self.model.simulator(self.dgp)

    def __call__(
        self, blocks: range, numbers: Callable[[range], Array]
    ) -> dict[Hashable, Array]:
        """The statistics of these blocks of draws."""
        runs = _even_runs(blocks, self.blocks_within(self.model.block_values))
        parts = []
        for j, run in enumerate(runs):
            with _progress.stage(
                *(_FITTING_SHARE * step / len(runs) for step in (j, j + 1))
            ):
                shocks = self.draws.shocks(self.dgp.residuals, numbers(run))
                parts.append(self.model.fit(self._simulate(shocks)))
        refits = parts[0] if len(parts) == 1 else Pool(parts)
        edges = np.linspace(_FITTING_SHARE, 1, len(self.statistics) + 1)
        values = {}
        for j, (key, statistic) in enumerate(self.statistics.items()):
            with _progress.stage(edges[j], edges[j + 1]):
                values[key] = statistic(refits)
        return values

    def blocks_within(self, values: int) -> int:
        return max(1, values // (self.draws.layout.rows * self.draws.width))

    @property
    def span(self) -> int:
        """How many blocks of random numbers its statistics see at once."""
        most = self.blocks_within(self.model.pool_values)
        return len(_even_runs(range(self.draws.blocks), most)[0])


def _even_runs(blocks: range, most: int) -> list[range]:
    step = -(-len(blocks) // -(-len(blocks) // most))
    return [blocks[start : start + step] for start in range(0, len(blocks), step)]


@dataclass(frozen=True)
class _Task:
    """Some blocks of draws, for experiments that take them ``span`` at a time."""

    members: tuple[int, ...]
    blocks: range
    span: int
    work: float


def _tasks(experiments: list[Experiment]) -> list[_Task]:
    """Experiments share their random numbers, unless that leaves a few long tasks.

    The tasks depend on the experiments alone, never on the workers.
    """
    groups: dict[Hashable, list[int]] = {}
    for index, one in enumerate(experiments):
        values = (
            min(one.span * one.draws.width, one.draws.count) * one.draws.layout.rows
        )
        is_heavy = values * one.model.cost > _TASK_WORK // 4
        is_heavy &= one.draws.blocks < _MOST_THREADS * one.span
        key = index if is_heavy else (one.draws, one.span)
        groups.setdefault(key, []).append(index)
    tasks = []
    for members in groups.values():
        draws, span = experiments[members[0]].draws, experiments[members[0]].span
        cost = (
            sum(experiments[index].model.cost for index in members) * draws.layout.rows
        )
        runs = min(_TASK_WORK // (cost * draws.width * span), draws.blocks // span // 4)
        step = span * max(1, int(runs))
        for start in range(0, draws.blocks, step):
            blocks = range(start, min(start + step, draws.blocks))
            columns = draws.columns(blocks)
            work = cost * (columns.stop - columns.start)
            tasks.append(_Task(tuple(members), blocks, span, work))
    # Every stretch of the run has the same mix of work, so its speed is steady. Among
    # tasks that start together the longest goes first, so that threads end together.
    place = {
        task: task.blocks.start / experiments[task.members[0]].draws.blocks
        for task in tasks
    }
    return sorted(tasks, key=lambda task: (place[task], -task.work))


def _work(
    data: tuple[list[Experiment], Callable[[_Task, float], None] | None],
    task: _Task,
) -> dict[Hashable, Array]:
    experiments, tell = data
    members = [experiments[index] for index in task.members]
    parts: dict[Hashable, list[Array]] = {}
    starts = range(0, len(task.blocks), task.span)
    steps = len(starts) * len(members)
    numbers = lru_cache(maxsize=1)(members[0].draws.joined)
    listener = None if tell is None else partial(tell, task)
    with _progress.listening(listener):
        for run, start in enumerate(starts):
            blocks = task.blocks[start : start + task.span]
            for step, member in enumerate(members, run * len(members)):
                with _progress.stage(step / steps, (step + 1) / steps):
                    for key, values in member(blocks, numbers).items():
                        parts.setdefault(key, []).append(values)
    return {key: np.concatenate(values) for key, values in parts.items()}


def run_bootstrap(
    experiments: list[Experiment], settings: Settings
) -> dict[Hashable, Array]:
    """Every statistic's values, with the B draws along the first axis."""
    tasks = _tasks(experiments)
    total = sum(task.work for task in tasks)
    n_jobs = settings.workers(worthwhile=total >= 2 * _TASK_WORK)
    _memory.keep_freed_blocks()
    results: dict[Hashable, Array] = {}
    done = dict.fromkeys(tasks, 0.0)
    with _progress.progress_bar(settings.progress, settings.B, "draw") as bar:

        def tell(task: _Task, share: float) -> None:
            if bar.is_closed:  # the call has failed or was interrupted
                raise CancelledError
            if share > done[task]:
                bar.advance(settings.B * (share - done[task]) * task.work / total)
                done[task] = share

        def collect(index: int, part: dict[Hashable, Array]) -> None:
            task = tasks[index]
            draws = experiments[task.members[0]].draws
            for key, values in part.items():
                if key not in results:
                    results[key] = np.empty((draws.count, *values.shape[1:]))
                results[key][draws.columns(task.blocks)] = values
            tell(task, 1.0)

        data = experiments, tell if shares_memory(n_jobs) else None
        run_tasks(_work, data, tasks, n_jobs, collect)
    return results
