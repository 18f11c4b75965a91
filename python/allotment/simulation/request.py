"""A checked request to simulate, and how any range of its runs is played on this machine."""

from collections.abc import Callable, Sequence
from dataclasses import InitVar, dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from allotment import _core, reference
from allotment._util.checks import MAX_HORIZON, MAX_RUNS, MAX_TRIALS, Floats, flag, floats, whole
from allotment._util.errors import InputError
from allotment._util.memory import check_memory
from allotment.policies import BatchPolicy, Policy, bytes_a_job, is_own, name_of, resolve, to_json
from allotment.problem import Problem, check_problem
from allotment.simulation.record import Record
from allotment.simulation.stepping import Teller, bounds_of, methods_of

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


def horizon_of(policy: object, given: Any, last_checkpoint: int | None = None) -> int:
    for horizon in (given, getattr(policy, "horizon", None), last_checkpoint):
        if horizon is not None:
            return whole(horizon, "horizon", 1, MAX_HORIZON)
    raise InputError("the horizon is missing: give horizon=, the number of steps in a run")


def run_numbers(first_run: int, runs: int) -> range:
    runs = whole(runs, "runs", 1, MAX_RUNS)
    first_run = whole(first_run, "first_run", 0, MAX_RUNS - runs)
    return range(first_run, first_run + runs)


def _checked(checkpoints: ArrayLike) -> NDArray[np.int64]:
    if isinstance(checkpoints, range | list | tuple) and checkpoints[MAX_CHECKPOINTS:]:
        raise InputError(f"there are over {MAX_CHECKPOINTS:,} checkpoints: give fewer")
    steps = np.unique(floats(checkpoints, "checkpoints"))
    wrong = steps[~((steps >= 1) & (steps <= MAX_HORIZON) & (steps == np.floor(steps)))]
    if wrong.size:
        raise InputError(f"checkpoints must be whole numbers of steps from 1, not {wrong[0]:g}")
    return steps.astype(np.int64)


@dataclass
class Request:
    """All that would fail later is refused at once. Only the engine takes several problems."""

    problems: Sequence[Problem]
    policy: Any
    horizon: Any
    runs: int
    seed: int
    threads: int
    backend: str = "rust"
    delay: int = 0
    trials: int = 1
    used: bool = False
    first_run: int = 0
    checkpoints: InitVar[ArrayLike | None] = None
    hears_amounts = True

    def __post_init__(self, checkpoints: ArrayLike | None) -> None:
        self.problem, policy, horizon = check_problem(self.problems[0]), self.policy, self.horizon
        steps = _CHECKPOINTS if checkpoints is None else _checked(checkpoints)
        last = int(steps[-1]) if checkpoints is not None and steps.size else None
        self.horizon = horizon = horizon_of(policy, horizon, last)
        if last and last > horizon:
            raise InputError(f"the checkpoint {last:,} is past the horizon of {horizon:,}")
        self.steps = np.append(steps[steps < horizon], horizon)  # after which regret is kept
        self.numbers = run_numbers(self.first_run, self.runs)
        self.first_run, self.runs = self.numbers.start, len(self.numbers)
        self.threads = whole(self.threads, "threads", 1, MAX_THREADS)
        self.delay = delay = whole(self.delay, "delay", 0, MAX_HORIZON)
        self.trials = whole(self.trials, "trials", 1, MAX_TRIALS)
        self.used = flag(self.used, "used")
        in_numpy, runs, jobs = reference.is_chosen(self.backend), self.runs, len(self.problem)
        if not is_own(policy):
            self.policy = resolve(policy, horizon, self.problem._engine.jobs, in_numpy, self.trials)
        # In the units of a learner that is written in Python.
        self.budget = 1.0 if isinstance(self.policy, Policy) else self.problem.budget
        self.shares_rng = not isinstance(policy, Policy | str) and isinstance(policy, BatchPolicy)
        self._is_batched = self.shares_rng or isinstance(self.policy, Policy)

        together = runs if in_numpy or self.shares_rng else min(runs, self.threads)
        state = bytes_a_job(self.policy) + 48 * min(delay, horizon)
        check_memory(
            8 * runs * (len(self.steps) + 4 * jobs) + together * jobs * state,
            f"{runs:,} runs of {jobs:,} jobs" + f" with a delay of {delay:,}" * (delay > 0),
            "ask for fewer runs, and go on with first_run=",
        )
        if self._simulator is None:
            self._world(range(0))
        elif in_numpy:
            self._start(range(0))

    def __getstate__(self) -> dict[str, Any]:
        return {name: own for name, own in vars(self).items() if name != "_simulator"}

    def play(self, runs: range, progress: Callable[[int], None] = lambda _: None) -> Tables:
        """`progress` gets the steps done so far, summed over the problems and these runs."""
        steps, jobs, count = self.steps.tolist(), len(self.problem), len(runs) * len(self.problems)
        tables = Tables(*(np.zeros((count, n)) for n in (len(steps), jobs, jobs, jobs)))
        if self.backend == "rust" and self._simulator:
            self._simulator.run(runs.start, steps, self.threads, tables, progress)
            return tables

        together = len(runs) if self._is_batched else 1

        def report(done: int) -> None:
            progress(first * self.horizon + together * done)

        for first in range(0, len(runs), together):
            rows = slice(first, first + together)
            for table, cells in zip(tables, self._start(runs[rows])(steps, report), strict=False):
                table[rows] = cells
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
            runs = self.numbers if self.shares_rng else range(run, run + 1)
            play, row = self._start(runs), runs.index(run)
            for step in range(self.horizon):
                for table, cells in zip((*tables, successes, used), play([step + 1]), strict=True):
                    if table is not None:
                        table[step] = np.broadcast_to(cells, (len(runs), table.shape[1]))[row]
        tables.to_units(problem.budget)
        outcomes = successes.astype(bool if self.trials == 1 and problem.load is None else np.int64)
        used = None if used is None else used / self.budget * problem.budget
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

    def _world(self, runs: range) -> _core.World:
        which = [self.seed], runs.start, len(runs) if self._is_batched else None
        return _core.World(self.problem._engine, self, *which)

    def _start(self, runs: range) -> Callable[..., list[Any]]:
        """A way to play on to some checkpoints, which gives `Tables` and the last outcomes."""
        policy, problem = self.policy, self.problem
        tell, world = Teller(problem, self.delay, self.trials), self._world(runs)
        if isinstance(policy, Policy):
            if beyond := [*problem._conditions(), *["used"] * self.used]:
                fix = "use backend='rust'"
                raise InputError(f"the python backend cannot play with {beyond[0]}=: {fix}")
            known = problem.values, problem.budget, problem._engine.needs(), self.seed, runs
            learner = reference.start(policy, problem.names, *known, problem.optimal_allocation)
        else:
            rng = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(runs.start,)))
            sizes = len(problem), problem.budget, self.horizon
            if self.shares_rng:
                learner = tell(policy.start_batch, 5)(*sizes, len(runs), rng)
            else:
                learner = tell(policy.start, 4)(*sizes, rng)
        whose = f"policy {name_of(policy)!r}" + f", run {runs.start}" * (not self._is_batched)
        methods = methods_of(learner, world, tell, problem.turns)

        def play(checkpoints: list[int], progress: Any = None) -> list[Any]:
            regret = np.transpose(world.play(methods, whose, checkpoints, progress))
            shares = (own / self.budget for own in (world.last("amounts"), *bounds_of(learner)))
            return [regret, *shares, world.last("successes"), world.last("used")]

        return play
