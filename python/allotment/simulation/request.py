"""A checked request to simulate, and how any range of its runs is played on this machine."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from allotment import _core, reference
from allotment._util.checks import (
    MAX_HORIZON,
    MAX_RUNS,
    MAX_TRIALS,
    Floats,
    check_backend,
    floats,
    whole,
)
from allotment._util.errors import InputError, InputTypeError
from allotment._util.memory import check_memory
from allotment.policies import (
    BatchPolicy,
    CustomPolicy,
    Optimistic,
    Policy,
    bytes_a_job,
    name_of,
    resolve,
    to_json,
)
from allotment.problem import Problem, check_problem
from allotment.simulation.custom import CustomRuns
from allotment.simulation.record import Record
from allotment.simulation.stepping import Stepping

AnyPolicy: TypeAlias = Policy | CustomPolicy | BatchPolicy | str

MAX_THREADS = 1024
MAX_CHECKPOINTS = 10_000_000

# Ten to a decade, so that each power of ten is one.
_CHECKPOINTS = np.unique(np.round(10 ** (np.arange(12 * 10 + 1) / 10)).astype(np.int64))


class Tables(NamedTuple):
    """A row for each problem and run. Amounts and bounds are shares of the budget."""

    regret: Floats
    amounts: Floats
    lower: Floats
    upper: Floats

    def to_units(self, budget: float) -> None:
        """In place. Where the bounds have crossed, the lower one stands for both."""
        np.maximum(self.lower, self.upper, out=self.upper)
        for table in (self.amounts, self.lower, self.upper):
            table *= budget


def horizon_of(policy: object, horizon: Any) -> int:
    """The horizon that was given, or else the policy's own."""
    horizon = getattr(policy, "horizon", None) if horizon is None else horizon
    if horizon is None:
        raise InputError("the horizon is missing: give horizon=, the number of steps in a run")
    return whole(horizon, "horizon", 1, MAX_HORIZON)


def run_numbers(first_run: int, runs: int) -> range:
    runs = whole(runs, "runs", 1, MAX_RUNS)
    first_run = whole(first_run, "first_run", 0, MAX_RUNS - runs)
    return range(first_run, first_run + runs)


def check_flag(flag: bool, name: str) -> bool:
    if not isinstance(flag, bool | np.bool_):
        raise InputTypeError(f"{name} must be True or False, not {flag!r:.60}")
    return bool(flag)


def _checked_checkpoints(checkpoints: ArrayLike) -> tuple[int, ...]:
    if isinstance(checkpoints, range | list | tuple) and checkpoints[MAX_CHECKPOINTS:]:
        raise InputError(f"there are over {MAX_CHECKPOINTS:,} checkpoints: give fewer")
    steps = np.unique(floats(checkpoints, "checkpoints"))
    wrong = steps[~((steps >= 1) & (steps <= MAX_HORIZON) & (steps == np.floor(steps)))]
    if wrong.size:
        raise InputError(f"checkpoints must be whole numbers of steps from 1, not {wrong[0]:g}")
    return tuple(steps.astype(np.int64).tolist())


@dataclass(frozen=True)
class Request:
    """Only the engine takes several problems."""

    problems: tuple[Problem, ...]
    policy: Policy | CustomPolicy | BatchPolicy
    horizon: int
    runs: int
    seed: int
    threads: int
    backend: str
    delay: int = 0
    trials: int = 1
    used: bool = False
    first_run: int = 0
    checkpoints: tuple[int, ...] | None = None

    @classmethod
    def checked(
        cls,
        problems: Sequence[Problem],
        policy: AnyPolicy,
        horizon: int | None,
        runs: int,
        seed: int,
        threads: int,
        backend: str,
        delay: int = 0,
        trials: int = 1,
        used: bool = False,
        first_run: int = 0,
        checkpoints: ArrayLike | None = None,
    ) -> Request:
        """Refuse now all that would fail later, so that no work is wasted."""
        jobs = len(check_problem(problems[0]))
        steps = None if checkpoints is None else _checked_checkpoints(checkpoints)
        if steps and horizon is None and getattr(policy, "horizon", None) is None:
            horizon = steps[-1]
        horizon, numbers = horizon_of(policy, horizon), run_numbers(first_run, runs)
        if steps and steps[-1] > horizon:
            raise InputError(f"the checkpoint {steps[-1]:,} is past the horizon of {horizon:,}")
        runs, threads = len(numbers), whole(threads, "threads", 1, MAX_THREADS)
        delay = whole(delay, "delay", 0, MAX_HORIZON)
        trials, used = whole(trials, "trials", 1, MAX_TRIALS), check_flag(used, "used")
        if not isinstance(policy, CustomPolicy | BatchPolicy):
            by_name = isinstance(getattr(policy, "lower_bounds", None), dict)
            policy = resolve(policy, horizon, problems[0].names if by_name else None)
        settings = (horizon, runs, seed, threads, check_backend(backend), delay, trials)
        request = cls(tuple(problems), policy, *settings, used, numbers.start, steps)

        together = backend == "python" or isinstance(policy, BatchPolicy)
        state = bytes_a_job(policy) + 48 * min(delay, horizon)
        check_memory(
            8 * runs * (len(request.steps) + 4 * jobs)
            + (runs if together else min(runs, threads)) * jobs * state,
            f"{runs:,} runs of {jobs:,} jobs" + f" with a delay of {delay:,}" * (delay > 0),
            "ask for fewer runs, and go on with first_run=",
        )
        if isinstance(policy, Policy):
            request._simulator(policy)
            if backend == "python":
                request._start_reference(policy, range(0))
        else:
            request._stepper(0, 0)
        return request

    @property
    def problem(self) -> Problem:
        return self.problems[0]

    @property
    def numbers(self) -> range:
        """The numbers of the runs."""
        return range(self.first_run, self.first_run + self.runs)

    @property
    def steps(self) -> NDArray[np.int64]:
        """The checkpoints, after which regret is kept."""
        steps = _CHECKPOINTS if self.checkpoints is None else np.array(self.checkpoints, np.int64)
        return np.append(steps[steps < self.horizon], self.horizon)

    def play(self, runs: range, progress: Callable[[int], None] | None = None) -> Tables:
        """`progress` gets the steps done so far, summed over the problems and these runs."""
        steps, jobs, count = self.steps.tolist(), len(self.problem), len(runs) * len(self.problems)
        tables = Tables(*(np.zeros((count, n)) for n in (len(steps), jobs, jobs, jobs)))
        if self.backend == "rust" and isinstance(self.policy, Policy):
            self._simulator(self.policy).run(runs.start, steps, self.threads, tables, progress)
            return tables

        columns = {step: column for column, step in enumerate(steps)}
        together = len(runs) if isinstance(self.policy, Policy | BatchPolicy) else 1
        for first in range(0, len(runs), together):
            rows = slice(first, first + together)
            stepping = self._start(runs[rows])
            for step, played in zip(range(1, self.horizon + 1), stepping, strict=False):
                if step in columns:
                    tables.regret[rows, columns[step]] = stepping.stepper.regret()
                    tables.amounts[rows] = played.amounts / stepping.units
                if progress and step % 64 == 0:
                    progress(first * self.horizon + together * step)
            tables.lower[rows], tables.upper[rows] = stepping.learner.bounds()
        return tables

    def record(self, run: int) -> Record:
        problem, shape = self.problem, (self.horizon, len(self.problem))
        check_memory(
            48 * shape[0] * shape[1] + 8 * shape[0],
            f"a record of {shape[0]:,} steps and {shape[1]:,} jobs",
            "record a shorter simulation",
        )
        amounts, successes, lower, upper = by_job = tuple(np.zeros(shape) for _ in range(4))
        regret, used = (
            np.zeros(self.horizon),
            np.zeros(shape) if self.used or problem.turns else None,
        )
        if self.backend == "rust" and isinstance(self.policy, Policy):
            self._simulator(self.policy).record(
                run, (amounts, successes, lower, upper), regret, used
            )
        else:
            # The runs of a batch policy share their random numbers, so all are played again.
            runs = self.numbers if isinstance(self.policy, BatchPolicy) else range(run, run + 1)
            stepping, row = self._start(runs), runs.index(run)
            for step, played in zip(range(self.horizon), stepping, strict=False):
                rows = (
                    played.amounts / stepping.units,
                    played.successes,
                    *stepping.learner.bounds(),
                )
                for table, values in zip(by_job, rows, strict=True):
                    table[step] = np.atleast_2d(values)[row]
                regret[step] = stepping.stepper.regret()[row]
                if used is not None and played.used is not None:
                    used[step] = np.atleast_2d(played.used)[row] / stepping.units
        Tables(regret, amounts, lower, upper).to_units(problem.budget)
        outcomes = successes.astype(bool if self.trials == 1 and problem.load is None else np.int64)
        used = None if used is None else used * problem.budget
        return Record(problem, amounts, outcomes, lower, upper, regret, used)

    def contradicted_jobs(self, tables: Tables) -> list[str]:
        """Where the model holds, only wrong settings can make the bounds of `Optimistic` cross."""
        if not isinstance(self.policy, Optimistic):
            return []
        crossed = tables.lower > tables.upper * (1 + 1e-9)
        wrong = np.asarray(crossed.reshape(len(self.problems), -1, len(self.problem)).any(axis=1))
        if self.policy.lower_bounds is not None:
            wrong |= np.asarray(self.policy.lower_bounds) > self.problem.cutoffs
        return [
            self.problems[place].names[wrong[place].argmax()]
            for place in np.flatnonzero(wrong.any(axis=1))
            if not self.problems[place].responses
        ]

    def _simulator(self, policy: Policy) -> _core.Simulator:
        problems = [problem._engine for problem in self.problems]
        settings = self.seed, self.delay, self.trials, self.used
        return _core.Simulator(problems, to_json(policy), *settings)

    def _stepper(self, first_run: int, rows: int | None) -> _core.Stepper:
        return _core.Stepper(
            self.problem._engine, self.seed, first_run, rows, self.trials, self.used
        )

    def _start(self, runs: range) -> Stepping:
        policy, feedback = self.policy, (self.delay, self.trials)
        learner: reference.Runs | CustomRuns
        if isinstance(policy, Policy):
            learner = self._start_reference(policy, runs)
        else:
            learner = CustomRuns(policy, self.problem, self.horizon, self.seed, runs, *feedback)
        rows = len(runs) if isinstance(policy, Policy | BatchPolicy) else None
        whose = f"policy {name_of(policy)!r}" + f", run {runs.start}" * (rows is None)
        stepper = self._stepper(runs.start, rows)
        return Stepping(learner, self.problem, stepper, rows, *feedback, whose)

    def _start_reference(self, policy: Policy, runs: range) -> reference.Runs:
        problem = self.problem
        if beyond := [*problem._conditions(), *["used"] * self.used]:
            raise InputError(
                f"the python backend cannot play with {beyond[0]}=: use backend='rust'"
            )
        return reference.start(
            policy,
            len(problem),
            problem.budget,
            problem._engine.needs(),
            self.seed,
            runs,
            problem.values,
            problem.optimal_allocation,
        )
