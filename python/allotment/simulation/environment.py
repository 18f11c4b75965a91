"""Simulated jobs, for a loop of your own."""

from __future__ import annotations

from collections import deque
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from allotment import _core
from allotment._util.checks import (
    MAX_HORIZON,
    MAX_RUNS,
    MAX_TRIALS,
    Floats,
    floats,
    seed_or_draw,
    whole,
)
from allotment._util.errors import InputError
from allotment._util.labels import ByJob, for_every_job
from allotment._util.memory import check_memory
from allotment._util.pickling import Pickled
from allotment.problem import Problem, check_problem


class _Details(NamedTuple):
    """What is known of a step beside its successes."""

    load: Floats | None = None
    trials: NDArray[np.int64] | None = None
    used: Floats | None = None


class Environment(Pickled):
    """Plays your amounts against a problem, with the random numbers that `simulate` uses.

    Args:
        problem: The jobs and the budget.
        seed: Without it, one is drawn and kept as `seed`.
        run: Which run of `simulate` to meet the luck of, or the first of them.
        runs: How many runs to play at once. Arrays then have a row a run and a column a job.
        delay: How many steps late the outcomes arrive.
        trials: How often each job is tried in a step, for each unit of its load.
        used: Whether to tell what each job used, in `used`. In turns it always is.

    Examples:
        >>> environment = Environment(Problem([0.25, 0.5]), seed=0)
        >>> environment.step([0.25, 0.0]), environment.regret
        (array([ True, False]), 1.0)
        >>> environment = Environment(Problem([1, 2], 30, load=[[10, 5], [20, 0]]), seed=0)
        >>> environment.step(environment.load * [1, 2]), environment.load
        (array([10,  5]), array([20.,  0.]))
    """

    _transient = ("_engine", "_late", "_late_details", "_details")

    def __init__(
        self,
        problem: Problem,
        seed: int | None = None,
        *,
        run: int = 0,
        runs: int | None = None,
        delay: int = 0,
        trials: int = 1,
        used: bool = False,
    ) -> None:
        self.problem, self.seed = check_problem(problem), seed_or_draw(seed)
        self.run = whole(run, "run", 0, MAX_RUNS - 1)
        self.runs = None if runs is None else whole(runs, "runs", 1, MAX_RUNS)
        self.delay = whole(delay, "delay", 0, MAX_HORIZON)
        self.trials = whole(trials, "trials", 1, MAX_TRIALS)
        size = (self.runs or 1) * (400 + 48 * len(problem))
        check_memory(
            size, f"{self.runs or 1:,} runs of {len(problem):,} jobs", "ask for fewer runs"
        )
        self._tells_used = bool(used)
        self._engine = _core.Stepper(
            problem._engine, self.seed, self.run, self.runs, self.trials, self._tells_used
        )
        self._budget = problem.budget
        # Only a step that has more to tell than its successes pays for keeping it.
        self._detailed = self._tells_used or problem.turns or problem.load is not None
        self._late: deque[NDArray[Any]] = deque()
        self._late_details: deque[_Details] = deque()
        self._details = _Details()
        self._seeds: list[int] = []

    def step(self, amounts: ByJob) -> Any:
        """Play one amount a job, in the budget's units.

        An amount under a job's minimum is refused, and a job takes no more than its maximum. Where
        jobs take turns these are their limits, each cut to what is left, so they may sum to more
        than the budget.

        Returns:
            An array of which jobs succeeded, or with `trials` or a load of how often. With `delay`
                these are the outcomes of that many steps ago, and None until there are some.
        """
        coming = (self.load, self._engine.trials()) if self._detailed else None
        successes = self._engine.play(amounts, self._budget)
        if successes is None:
            amounts = for_every_job(amounts, "the amounts", self.problem.names)
            successes = self._engine.play(floats(amounts, "the amounts"), self._budget)
        if coming:
            self._late_details.append(_Details(*coming, self._engine.used(self._budget)))
            if len(self._late_details) > self.delay:
                self._details = self._late_details.popleft()
        if not self.delay:
            return successes
        self._late.append(successes)
        return self._late.popleft() if len(self._late) > self.delay else None

    def take_turn(self, limit: ArrayLike) -> tuple[Any, Any]:
        """Run the job whose `turn` it is, within a limit that is cut to what is `left`.

        Returns:
            Whether it finished, and what it used: with `runs`, arrays of each run's.

        Examples:
            >>> environment = Environment(Problem([1e9, 1], 4, turns=True), seed=0)
            >>> environment.take_turn(3), environment.turn, environment.left
            ((False, 3.0), 'job2', 1.0)
        """
        if self.delay:
            raise InputError("a turn's outcome comes at once: leave out delay, or use step()")
        limits = floats(limit, "the limit")
        if limits.shape not in ((), (self.runs,)):
            raise InputError(f"the limit has shape {limits.shape}: give one, or one for each run")
        finished, used = self._engine.take_turn(np.full(self.runs or 1, limits), self._budget)
        return (finished[0].item(), used[0].item()) if self.runs is None else (finished, used)

    @property
    def turn(self) -> str:
        """The job whose turn is next."""
        return self.problem.names[self._engine.turn()[0]]

    @property
    def left(self) -> Any:
        """What is left of the budget for that turn: a float, or with `runs` an array."""
        left = np.multiply(self._engine.turn()[1], self._budget)
        return float(left[0]) if self.runs is None else left

    @property
    def load(self) -> Floats | None:
        """Each job's load in the coming step, if the problem has a load."""
        if (load := self.problem.load) is None or load.ndim == 1:
            return load
        row: Floats = load[self._engine.steps() % len(load)]
        return row

    @property
    def used(self) -> Floats | None:
        """What each job used, in the step whose outcomes `step` gave last."""
        return self._details.used

    @property
    def feedback(self) -> dict[str, Any]:
        """All else that is known of those outcomes: `allocator.observe(successes, **feedback)`.

        It has `trials`, and where they apply `used` and, for late outcomes, the `load` of the time.
        """
        load, trials, used = self._details
        known = {"trials": self.trials if load is None else trials, "used": used}
        known["load"] = load if self.delay else None
        return {name: value for name, value in known.items() if value is not None}

    @property
    def regret(self) -> Any:
        """The regret of all steps so far: a float, or with `runs` an array of each run's."""
        regret = self._engine.regret()
        return float(regret[0]) if self.runs is None else regret

    def _reseed(self, seeds: list[int]) -> None:
        """Make each run the first one of its own seed, before any step."""
        self._seeds = seeds
        self._engine.reseed(seeds)

    def _stored(self) -> dict[str, Any]:
        options = {name: getattr(self, name) for name in ("run", "runs", "delay", "trials")}
        details = [tuple(own) for own in (self._details, *self._late_details)]
        return {
            "options": options | {"used": self._tells_used},
            "position": self._engine.position(),
            "late": list(self._late),
            "later": (self._engine.turn(), details, self._seeds),
        }

    def _restore(self, options: Any, position: Any, late: Any, later: Any) -> None:
        Environment.__init__(self, self.problem, self.seed, **options)
        if later:  # which the second release lacks
            turn, details, seeds = later
            self._reseed(seeds)
            self._engine.resume_turn(turn)
            self._late_details.extend(_Details(*own) for own in details)
            self._details = self._late_details.popleft()
        self._engine.resume(position)
        self._late.extend(late)
