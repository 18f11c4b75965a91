"""Plays requests here, or in tasks on an executor."""

import os
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Executor, Future
from contextlib import closing
from dataclasses import dataclass
from queue import SimpleQueue
from typing import Any, Protocol, TypeAlias

import numpy as np

from allotment._util.errors import InputTypeError
from allotment.policies import Policy
from allotment.simulation.request import Request, Tables

# Runs that fill the lanes of one thread, at any vector width.
LANES = 16
_MOST_TASKS = 64


class DaskClient(Protocol):
    def submit(self, *arguments: Any, **options: Any) -> Any: ...


AnyExecutor: TypeAlias = Executor | DaskClient
Progress: TypeAlias = Callable[[float], object]


@dataclass(eq=False)
class Task:
    """Some runs of a request. `check` is called first, if a worker plays them."""

    request: Request
    runs: range
    check: Callable[[], None] | None = None

    @property
    def job_steps(self) -> int:
        request = self.request
        return len(self.runs) * int(request.horizon) * len(request.problems) * len(request.problem)


Outcomes: TypeAlias = Generator[tuple[Task, Tables | Exception], None, None]


def default_threads(threads: int | None, executor: AnyExecutor | None) -> int:
    """All cores here, but one a task on an executor, which has its own idea of how many to run."""
    if threads is not None:
        return threads
    if executor is not None:
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def cut(request: Request, runs: range, least: int = 1) -> list[range]:
    """At most 64 ranges of `least` runs or more. Where there are enough, they fill the lanes."""
    if len(request.problems) > 1 or request.shares_rng:
        return [runs]
    size = -(-len(runs) // _MOST_TASKS)
    if isinstance(request.policy, Policy):
        few = len(runs) < 4 * LANES
        size = -(-len(runs) // 4) if few else LANES * -(-size // LANES)
    size = max(size, least)
    return [runs[first : first + size] for first in range(0, len(runs), size)]


def execute(
    requests: Sequence[Request], executor: AnyExecutor | None, progress: Progress | None
) -> Iterator[Tables]:
    """Give each request's tables in turn, or raise the first error."""
    groups = [
        [Task(one, runs) for runs in ([one.numbers] if executor is None else cut(one, one.numbers))]
        for one in requests
    ]
    played = {}
    with closing(play([task for group in groups for task in group], executor, progress)) as ended:
        for task, outcome in ended:
            if isinstance(outcome, Exception):
                raise outcome
            played[task] = outcome
    for group in groups:
        parts = [played.pop(task) for task in group]
        yield Tables(*map(np.concatenate, zip(*parts, strict=True))) if parts[1:] else parts[0]


def play(
    tasks: Sequence[Task], executor: AnyExecutor | None, progress: Progress | None
) -> Outcomes:
    """Give each task as it ends, with its tables or its error.

    A run depends only on the seed and its number, so a task that a cluster plays again after losing
    a worker gives the same rows.
    """
    if progress is not None and not callable(progress):
        raise InputTypeError(f"progress must be a function of the share done, not {progress!r:.60}")
    total, done = sum(task.job_steps for task in tasks), 0

    def report(job_steps: int) -> None:
        if progress is not None:
            progress((done + job_steps) / total if total else 1.0)

    if not tasks:
        report(0)
    outcomes = _play_here(tasks, report) if executor is None else _play_on(executor, tasks)
    with closing(outcomes):
        for task, outcome in outcomes:
            yield task, outcome
            done += task.job_steps
            report(0)


def _play_here(tasks: Sequence[Task], report: Callable[[int], None]) -> Outcomes:
    """Once a task has failed, the others of its request get its error, and are not played."""
    errors: dict[int, Exception] = {}
    is_reporting = False

    def report_steps(steps: int) -> None:
        nonlocal is_reporting
        is_reporting = True
        report(steps * len(task.request.problem))
        is_reporting = False

    for task in tasks:
        outcome: Tables | Exception | None = errors.get(id(task.request))
        if outcome is None:
            try:
                outcome = task.request.play(task.runs, report_steps)
            except Exception as error:
                if is_reporting:  # the caller's way to stop, and no fault of the task
                    raise
                outcome = errors[id(task.request)] = error
        yield task, outcome


def _play_on(executor: AnyExecutor, tasks: Sequence[Task]) -> Outcomes:
    # Dask would share results between calls. Its `get_executor` fails a task whose worker has died.
    own: Any = {"pure": False} if hasattr(executor, "get_executor") else {}
    if not hasattr(executor, "submit"):
        raise InputTypeError(
            f"executor must be a concurrent.futures executor or a Dask client, not {executor!r:.60}"
        )
    waiting: dict[Future[Tables], Task] = {}
    ended: SimpleQueue[Future[Tables]] = SimpleQueue()
    try:
        for task in tasks:
            try:
                future = executor.submit(_play_on_worker, task, **own)
            except Exception as error:  # Dask pickles the policy at once
                future = Future()
                future.set_exception(error)
            waiting[future] = task
            future.add_done_callback(ended.put)
        while waiting:
            task = waiting.pop(future := ended.get())
            try:
                yield task, future.result()
            except Exception as error:
                yield task, error
    finally:
        for future in waiting:
            future.cancel()


def _play_on_worker(task: Task) -> Tables:
    if task.check is not None:
        task.check()
    return task.request.play(task.runs)
