"""Plays requests here, or in tasks on an executor."""

from __future__ import annotations

import os
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Executor, Future
from contextlib import closing
from queue import SimpleQueue
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from allotment._util.errors import InputTypeError
from allotment.policies import BatchPolicy, Policy
from allotment.simulation.request import Request, Tables

# Runs that fill the lanes of one thread, at any vector width.
LANES = 16
_MOST_TASKS = 64


class DaskClient(Protocol):
    def get_executor(self, **options: Any) -> Any: ...


AnyExecutor: TypeAlias = Executor | DaskClient
Progress: TypeAlias = Callable[[float], object]


class Task(NamedTuple):
    """Some runs of a request. `check` is called first, if a worker plays them."""

    request: Request
    runs: range
    check: Callable[[Request], None] | None = None

    @property
    def job_steps(self) -> int:
        request = self.request
        return len(self.runs) * request.horizon * len(request.problems) * len(request.problem)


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
    if len(request.problems) > 1 or isinstance(request.policy, BatchPolicy):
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
    for_each = [[r.numbers] if executor is None else cut(r, r.numbers) for r in requests]
    tasks = [Task(r, runs) for r, ranges in zip(requests, for_each, strict=True) for runs in ranges]
    played = {}
    with closing(play(tasks, executor, progress)) as outcomes:
        for task, outcome in outcomes:
            if isinstance(outcome, Exception):
                raise outcome
            played[id(task.request), task.runs] = outcome
    for request, ranges in zip(requests, for_each, strict=True):
        parts = [played.pop((id(request), runs)) for runs in ranges]
        yield Tables(*map(np.concatenate, zip(*parts, strict=True))) if parts[1:] else parts[0]


def play(
    tasks: Sequence[Task], executor: AnyExecutor | None, progress: Progress | None
) -> Outcomes:
    """Give each task as it ends, with its tables or its error. A request fails at most once.

    A run depends only on the seed and its number, so a task that a cluster plays again after losing
    a worker gives the same rows.
    """
    meter = _Meter(progress, sum(task.job_steps for task in tasks))
    return _play_here(tasks, meter) if executor is None else _play_on(executor, tasks, meter)


class _Meter:
    """Tells `progress` the share of the job-steps that are done."""

    def __init__(self, progress: Progress | None, total: int) -> None:
        if progress is not None and not callable(progress):
            raise InputTypeError(
                f"progress must be a function of the share done, not {progress!r:.60}"
            )
        self.progress, self.total, self.done = progress, total, 0
        self.error: Exception | None = None
        if total == 0:
            self.report(0)

    def report(self, job_steps: int) -> None:
        try:
            if self.progress is not None:
                self.progress((self.done + job_steps) / self.total if self.total else 1.0)
        except Exception as error:
            self.error = error
            raise

    def finish(self, task: Task) -> None:
        self.done += task.job_steps
        self.report(0)


def _play_here(tasks: Sequence[Task], meter: _Meter) -> Outcomes:
    failed = set()

    def report(steps: int) -> None:
        meter.report(steps * len(task.request.problem))

    for task in tasks:
        if id(task.request) not in failed:
            outcome: Tables | Exception
            try:
                outcome = task.request.play(task.runs, report)
            except Exception as error:
                if error is meter.error:  # the caller's way to stop, and no fault of the task
                    raise
                failed.add(id(task.request))
                outcome = error
            yield task, outcome
        meter.finish(task)


def _play_on(executor: AnyExecutor, tasks: Sequence[Task], meter: _Meter) -> Outcomes:
    # Dask would otherwise hash the arguments, and share results between calls.
    pool = executor.get_executor(pure=False) if hasattr(executor, "get_executor") else executor
    if not hasattr(pool, "submit"):
        raise InputTypeError(
            f"executor must be a concurrent.futures executor or a Dask client, not {executor!r:.60}"
        )
    waiting: dict[Future[Tables], Task] = {}
    ended: SimpleQueue[Future[Tables]] = SimpleQueue()
    failed = set()
    try:
        for task in tasks:
            try:
                future = pool.submit(_play_on_worker, *task)
            except Exception as error:  # Dask pickles the policy at once
                future = Future()
                future.set_exception(error)
            waiting[future] = task
            future.add_done_callback(ended.put)
        while waiting:
            task = waiting.pop(future := ended.get())
            outcome: Tables | Exception
            try:
                outcome = future.result()
            except Exception as error:
                outcome = error
            if not isinstance(outcome, Exception):
                yield task, outcome
            elif id(task.request) not in failed:
                failed.add(id(task.request))
                yield task, outcome
            meter.finish(task)
    finally:
        for future in waiting:
            future.cancel()


def _play_on_worker(
    request: Request, runs: range, check: Callable[[Request], None] | None
) -> Tables:
    if check is not None:
        check(request)
    return request.play(runs)
