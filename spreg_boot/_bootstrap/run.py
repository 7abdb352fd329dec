"""Feed blocks of innovations to jobs, and collect their statistics."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Protocol

import joblib
import numpy as np

from .._types import Array
from .draws import Draws
from .memory import keep_freed_blocks
from .workers import progress_bar, run_tasks, worker_count

POOLED_DRAWS = 1024  # the most that a pooled job takes at once
_TASK_VALUES = 2**22  # drawn values in a task: some tens of milliseconds of work
_PARALLEL_VALUES = 2**22  # less than this is done before threads would have started
_MOST_THREADS = 8


class Job(Protocol):
    """Statistics that share one bootstrap world."""

    @property
    def pooled(self) -> bool:
        """Whether it gains from seeing many blocks at once."""

    def __call__(
        self, innovations: Array, tick: Callable[[], None], /
    ) -> dict[Hashable, Array]:
        """Each statistic, for the samples in the columns."""


@dataclass(frozen=True, eq=False)
class Assignment:
    """A job, its draws, and the residuals that they resample."""

    job: Job
    draws: Draws
    residuals: Array


@dataclass(frozen=True)
class _Task:
    members: tuple[int, ...]
    blocks: range


def _tasks(assignments: list[Assignment]) -> list[_Task]:
    """Jobs that take one block at a time share its random numbers."""
    groups: dict[Hashable, list[int]] = {}
    for index, work in enumerate(assignments):
        groups.setdefault(index if work.job.pooled else work.draws, []).append(index)
    tasks = []
    for members in groups.values():
        first = assignments[members[0]]
        draws = first.draws
        if first.job.pooled:
            span = POOLED_DRAWS // draws.width
        else:
            size = len(first.residuals) * draws.width * len(members)
            span = max(1, min(_TASK_VALUES // size, draws.blocks // 4))
        tasks += [
            _Task(tuple(members), range(start, min(start + span, draws.blocks)))
            for start in range(0, draws.blocks, span)
        ]
    return tasks


def _work(
    data: tuple[list[Assignment], Callable[[], None] | None], task: _Task
) -> dict[Hashable, Array]:
    members = [data[0][index] for index in task.members]
    draws, tick = members[0].draws, data[1] or (lambda: None)
    sources = [draws.prepare(member.residuals) for member in members]
    if members[0].job.pooled:
        blocks = (draws.innovations(sources[0], draws.numbers(b)) for b in task.blocks)
        return members[0].job(np.hstack(list(blocks)), tick)
    parts: dict[Hashable, list[Array]] = {}
    for block in task.blocks:
        numbers = draws.numbers(block)
        for member, source in zip(members, sources, strict=True):
            results = member.job(draws.innovations(source, numbers), tick)
            for key, values in results.items():
                parts.setdefault(key, []).append(values)
    return {key: np.concatenate(values) for key, values in parts.items()}


def default_threads(values: int) -> int:
    """How many threads suit this many drawn values."""
    return 1 if values < _PARALLEL_VALUES else min(joblib.cpu_count(), _MOST_THREADS)


def run_bootstrap(
    assignments: list[Assignment], n_jobs: int | None, progress: bool | None, most: int
) -> dict[Hashable, Array]:
    """Every statistic's B draws. By default at most ``most`` threads share the work."""
    tasks = _tasks(assignments)
    keep_freed_blocks()
    # Pooled jobs spend their time in BLAS, which has threads of its own, or in Python.
    values = sum(
        len(work.residuals) * work.draws.count
        for work in assignments
        if not work.job.pooled
    )
    n_jobs = worker_count(n_jobs, min(most, default_threads(values)))
    total = sum(work.draws.count for work in assignments)
    results: dict[Hashable, Array] = {}
    with progress_bar(progress, total, "draw") as bar:
        data = assignments, bar.advance if n_jobs == 1 else None
        for index, part in run_tasks(_work, data, tasks, n_jobs):
            task = tasks[index]
            draws = assignments[task.members[0]].draws
            columns = draws.columns(task.blocks)
            for key, statistics in part.items():
                results.setdefault(key, np.empty(draws.count))[columns] = statistics
            bar.advance((columns.stop - columns.start) * len(task.members))
    return results
