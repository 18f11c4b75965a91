"""Finds the runs that a sweep lacks, plays them in as few requests as it can, and keeps them."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from allotment._util.checks import Floats
from allotment._util.errors import InputError, InputTypeError
from allotment.policies import BatchPolicy, Policy, uses_horizon
from allotment.problem import Problem
from allotment.simulation import keys
from allotment.simulation.builds import this_build
from allotment.simulation.execution import LANES, AnyExecutor, Progress, Task, cut, play
from allotment.simulation.failures import Failure, describe
from allotment.simulation.fingerprint import Fingerprint, fingerprint
from allotment.simulation.request import AnyPolicy, Request, Tables, horizon_of
from allotment.simulation.store import Piece, Store

# Problems are played together until a request has this many runs, which fill the lanes of many
# threads, or this many jobs in all. An executor gets smaller tasks, so that it has more of them.
_RUNS_TOGETHER, _RUNS_A_TASK, _JOBS_TOGETHER = 4096, 32, 2**20
# The engine plays this many job-steps in about the time that ten files take to write.
_JOB_STEPS_A_PIECE = 2**18


@dataclass(eq=False)
class Case:
    """The cells that differ only in their horizons, and share their runs.

    `regret` has a row a run and a column a horizon, with NaN where it is not yet known.
    """

    problem: str
    policy: str
    delay: int
    trials: int
    horizons: list[int]
    regret: Floats
    key: str = ""
    error: Exception | None = None

    def cell(self, horizon: int) -> dict[str, Any]:
        labels = {"problem": self.problem, "policy": self.policy, "horizon": horizon}
        return labels | {"delay": self.delay, "trials": self.trials}

    def fill(self, first_row: int, horizons: Sequence[int], regret: Floats) -> None:
        """Take what bears on this case from rows that may start before its own, or end after."""
        if horizons == self.horizons and (first_row, len(regret)) == (0, len(self.regret)):
            self.regret[:] = regret
            return
        _, ours, theirs = np.intersect1d(self.horizons, horizons, True, return_indices=True)
        rows = slice(max(first_row, 0), min(first_row + len(regret), len(self.regret)))
        if rows.start < rows.stop:
            self.regret[rows, ours] = regret[rows.start - first_row : rows.stop - first_row, theirs]


@dataclass
class Sweep:
    """The checked settings of a sweep, and the cases that they give."""

    problems: Mapping[str, Problem]
    policies: Mapping[str, AnyPolicy]
    horizons: list[Any]
    delays: list[int]
    trials: list[int]
    runs: range
    seed: int
    used: bool
    threads: int
    backend: str
    executor: AnyExecutor | None
    store: Store | None
    contradicted: dict[str, None] = field(default_factory=dict)
    _cases: dict[tuple[Any, ...], tuple[Case, int]] = field(default_factory=dict)
    _policy_prints: dict[str, Fingerprint] = field(default_factory=dict)
    _problem_digests: dict[str, str] = field(default_factory=dict)
    _played_by: dict[int, list[Case]] = field(default_factory=dict)

    def play(self, progress: Progress | None) -> None:
        with ExitStack() as stack:
            if self.store:
                for label, problem in self.problems.items():
                    self._problem_digests[label] = fingerprint(problem).digest
                for label, policy in self.policies.items():
                    self._policy_prints[label] = stack.enter_context(keys.identified(policy))
            tasks = [task for cases in self._comparable_cases() for task in self._tasks(cases)]
            for task, outcome in stack.enter_context(closing(play(tasks, self.executor, progress))):
                self._keep(task, outcome)

    def results(self, with_settings: bool) -> tuple[list[dict[str, Any]], list[Failure]]:
        """The records of the finished cells, and the errors of the others."""
        records: list[dict[str, Any]] = []
        failures: list[Failure] = []
        axes = self.problems, self.policies, self.horizons, self.delays, self.trials
        for place in itertools.product(*axes):
            case, horizon = self._cases[place]
            cell, regrets = case.cell(horizon), case.regret[:, case.horizons.index(horizon)]
            if case.error is not None and np.isnan(regrets).any():
                failures.append((cell, case.error))
                continue
            if not with_settings:
                del cell["delay"], cell["trials"]
            records += (
                {**cell, "run": run, "seed": self.seed, "regret": regret}
                for run, regret in zip(self.runs, regrets.tolist(), strict=True)
            )
        return records, failures

    def _comparable_cases(self) -> Iterator[list[Case]]:
        """Lists of cases that differ only in their problems."""
        for label, delay, trials in itertools.product(self.policies, self.delays, self.trials):
            policy = self.policies[label]
            steps = {given: horizon_of(policy, given) for given in self.horizons}
            for shared in [[given] for given in steps] if uses_horizon(policy) else [list(steps)]:
                horizons, cases = sorted({steps[given] for given in shared}), []
                regrets = np.full((len(self.problems), len(self.runs), len(horizons)), np.nan)
                for problem, unknown in zip(self.problems, regrets, strict=True):
                    cases.append(case := Case(problem, label, delay, trials, horizons, unknown))
                    for given in shared:
                        self._cases[problem, label, given, delay, trials] = case, steps[given]
                    if self.store:
                        self._load(self.store, case)
                yield cases

    def _load(self, store: Store, case: Case) -> None:
        policy = self.policies[case.policy]
        content = self._problem_digests[case.problem], self._policy_prints[case.policy].digest
        settings = self.seed, case.delay, case.trials, self.used, self.backend
        in_numpy = self.backend == "python" or not isinstance(policy, Policy)
        builds = this_build(), np.__version__ if in_numpy else None
        horizon = case.horizons[0] if uses_horizon(policy) else None
        # The runs of a batch policy share their random numbers, so each depends on all the others.
        batch = (self.runs.start, self.runs.stop) if isinstance(policy, BatchPolicy) else None
        case.key = fingerprint((content, settings, builds, horizon, batch)).digest
        for piece in store.read(case.key):
            case.fill(piece.first_run - self.runs.start, piece.horizons, np.array(piece.regret))

    def _tasks(self, cases: list[Case]) -> Iterator[Task]:
        alike = defaultdict(list)
        for case in cases:
            ranges, horizons = self._missing(case)
            alike[len(self.problems[case.problem]), ranges, horizons].append(case)
        for (jobs, ranges, horizons), members in alike.items():
            if not ranges:
                continue
            size = self._problems_together(self.policies[members[0].policy], jobs, ranges)
            for first in range(0, len(members), size):
                group = members[first : first + size]
                request = self._request(group, horizons)
                self._played_by[id(request)] = group
                check = None
                if self.store:
                    check = keys.SameCode(this_build(), self._policy_prints[group[0].policy].code)
                for runs in ranges:
                    yield from (Task(request, part, check) for part in self._cut(request, runs))

    def _missing(self, case: Case) -> tuple[tuple[range, ...], tuple[int, ...]]:
        """The runs that lack some horizon, and the horizons that some run lacks."""
        if not self.store or (unknown := np.isnan(case.regret)).all():
            return (self.runs,), tuple(case.horizons)
        edges = np.flatnonzero(np.diff(unknown.any(axis=1), prepend=False, append=False))
        ranges = tuple(self.runs[start:stop] for start, stop in edges.reshape(-1, 2).tolist())
        return ranges, tuple(np.compress(unknown.any(axis=0), case.horizons).tolist())

    def _problems_together(self, policy: AnyPolicy, jobs: int, ranges: Sequence[range]) -> int:
        in_engine = isinstance(policy, Policy) and self.backend == "rust"
        if not in_engine or getattr(policy, "lower_bounds", None) is not None:
            return 1
        runs, most = max(map(len, ranges)), _RUNS_TOGETHER
        if self.executor is not None or self.store:
            most = max(_RUNS_A_TASK, LANES * self.threads)
        return max(1, min(most // runs, _JOBS_TOGETHER // (runs * jobs)))

    def _cut(self, request: Request, runs: range) -> list[range]:
        """A store gets pieces as they end, each large enough to keep all threads busy."""
        if self.executor is not None:
            return cut(request, runs)
        if not self.store:
            return [runs]
        if not isinstance(request.policy, Policy):
            return cut(request, runs)
        full, quick = LANES * self.threads, _JOB_STEPS_A_PIECE // Task(request, runs[:1]).job_steps
        return cut(request, runs, least=full * max(1, quick // full))

    def _request(self, cases: list[Case], horizons: Sequence[int]) -> Request:
        first = cases[0]
        try:
            return Request.checked(
                [self.problems[case.problem] for case in cases],
                self.policies[first.policy],
                horizons[-1],
                len(self.runs),
                self.seed,
                self.threads,
                self.backend,
                first.delay,
                first.trials,
                used=self.used,
                first_run=self.runs.start,
                checkpoints=horizons,
            )
        except (InputError, InputTypeError) as error:
            if len(cases) == 1:
                error.args = (f"{describe(first.cell(horizons[-1]))}: {error}",)
                raise
            refusal = error
        for case in cases:  # to name the one at fault
            self._request([case], horizons)
        raise refusal

    def _keep(self, task: Task, outcome: Tables | Exception) -> None:
        request, cases = task.request, self._played_by[id(task.request)]
        if isinstance(outcome, Exception):
            for case in cases:
                case.error = outcome
            return
        self.contradicted |= dict.fromkeys(request.contradicted_jobs(outcome))
        horizons = request.steps.tolist()
        for case, regret in zip(
            cases, outcome.regret.reshape(len(cases), -1, len(horizons)), strict=True
        ):
            case.fill(task.runs.start - self.runs.start, horizons, regret)
            if self.store:
                about = {"problem": str(case.problem), "policy": str(case.policy)}
                settings = {"delay": case.delay, "trials": case.trials, "used": self.used}
                origin = {"seed": self.seed, "build": this_build()}
                piece = Piece(about | settings | origin, task.runs.start, horizons, regret.tolist())
                self.store.write(case.key, piece)
