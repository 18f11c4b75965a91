"""A checked request to simulate, and how any range of its runs is played on this machine."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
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
    flag,
    floats,
    whole,
)
from allotment._util.errors import InputError
from allotment._util.memory import check_memory
from allotment.policies import (
    BatchPolicy,
    CustomPolicy,
    Policy,
    bytes_a_job,
    name_of,
    resolve,
    to_json,
)
from allotment.problem import Problem, check_problem
from allotment.simulation.record import Record
from allotment.simulation.stepping import Stepping, Teller

AnyPolicy: TypeAlias = Policy | CustomPolicy | BatchPolicy | str

MAX_THREADS = 1024
MAX_CHECKPOINTS = 10_000_000
_STEPS_A_REPORT = 64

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
        trials, used = whole(trials, "trials", 1, MAX_TRIALS), flag(used, "used")
        if not isinstance(policy, CustomPolicy | BatchPolicy):
            policy = resolve(policy, horizon, problems[0]._engine.jobs)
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
        if request._simulator is None:
            request._world(range(0))
        elif backend == "python":
            request._start(range(0))
        return request

    def __getstate__(self) -> dict[str, Any]:
        return {name: own for name, own in vars(self).items() if name != "_simulator"}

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
        if self.backend == "rust" and self._simulator:
            self._simulator.run(runs.start, steps, self.threads, tables, progress)
            return tables

        together = len(runs) if self._is_batched else 1
        for first in range(0, len(runs), together):
            rows = slice(first, first + together)
            stepping = self._start(runs[rows])
            for column, checkpoint in enumerate(steps):
                while (done := stepping.world.steps) < checkpoint:
                    if progress and done % _STEPS_A_REPORT == 0:
                        progress(first * self.horizon + together * done)
                    stepping.play(min(checkpoint - done, _STEPS_A_REPORT - done % _STEPS_A_REPORT))
                tables.regret[rows, column] = stepping.world.regret
            for table, last in zip(tables[1:], self._last(stepping), strict=True):
                table[rows] = last
        return tables

    def record(self, run: int) -> Record:
        problem, shape = self.problem, (self.horizon, len(self.problem))
        check_memory(
            48 * shape[0] * shape[1] + 8 * shape[0],
            f"a record of {shape[0]:,} steps and {shape[1]:,} jobs",
            "record a shorter simulation",
        )
        tables = Tables(np.zeros((self.horizon, 1)), *np.zeros((3, *shape)))
        successes, used = np.zeros(shape), np.zeros(shape) if self.used or problem.turns else None
        if self.backend == "rust" and self._simulator:
            self._simulator.record(run, tables, successes, used)
        else:
            # The runs of a batch policy share their random numbers, so all are played again.
            runs = self.numbers if isinstance(self.policy, BatchPolicy) else range(run, run + 1)
            stepping, row = self._start(runs), runs.index(run)
            for step in range(self.horizon):
                stepping.play(1)
                world = stepping.world
                rows = (np.reshape(world.regret, (-1, 1)), *self._last(stepping))
                filled = [*zip(tables, rows, strict=True), (successes, world.last("successes"))]
                filled += [] if used is None else [(used, world.last("used") / self._units)]
                for table, cells in filled:
                    table[step] = np.broadcast_to(cells, (len(runs), table.shape[1]))[row]
        tables.to_units(problem.budget)
        outcomes = successes.astype(bool if self.trials == 1 and problem.load is None else np.int64)
        used = None if used is None else used * problem.budget
        return Record(problem, tables.amounts, outcomes, *tables[2:], tables.regret.ravel(), used)

    def contradicted_jobs(self, tables: Tables) -> list[str]:
        """Those whose bounds show that the policy's settings are wrong."""
        return self._simulator.contradicted(tables) if self._simulator else []

    @cached_property
    def _simulator(self) -> _core.Simulator | None:
        """There is none for a user's own policy. Making it checks the policy's settings."""
        if not isinstance(self.policy, Policy):
            return None
        problems = [problem._engine for problem in self.problems]
        return _core.Simulator(problems, to_json(self.policy), self.seed, self)

    @property
    def _is_batched(self) -> bool:
        return isinstance(self.policy, Policy | BatchPolicy)

    @property
    def _units(self) -> float:
        """The budget in the units of a learner that is written in Python."""
        return 1.0 if isinstance(self.policy, Policy) else self.problem.budget

    def _last(self, stepping: Stepping) -> list[Floats]:
        """The last amounts and the bounds, as shares of the budget."""
        return [own / self._units for own in (stepping.world.last("amounts"), *stepping.bounds())]

    def _world(self, runs: range) -> _core.World:
        which = [self.seed], runs.start, len(runs) if self._is_batched else None
        return _core.World(self.problem._engine, self, *which, self._units, hears_amounts=True)

    def _start(self, runs: range) -> Stepping:
        policy, problem, tell = (
            self.policy,
            self.problem,
            Teller(self.problem, self.delay, self.trials),
        )
        if isinstance(policy, Policy):
            if beyond := [*problem._conditions(), *["used"] * self.used]:
                fix = "use backend='rust'"
                raise InputError(f"the python backend cannot play with {beyond[0]}=: {fix}")
            known = problem.values, problem.budget, problem._engine.needs(), self.seed, runs
            learner = reference.start(policy, *known, problem.optimal_allocation)
        else:
            rng = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(runs.start,)))
            sizes = len(problem), problem.budget, self.horizon
            if isinstance(policy, BatchPolicy):
                learner = tell(policy.start_batch, 5)(*sizes, len(runs), rng)
            else:
                learner = tell(policy.start, 4)(*sizes, rng)
        whose = f"policy {name_of(policy)!r}" + f", run {runs.start}" * (not self._is_batched)
        return Stepping(learner, self._world(runs), problem, tell, whose)
