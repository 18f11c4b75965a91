"""Simulated jobs, for a loop of your own."""

from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

from numpy.typing import ArrayLike

from allotment import _core
from allotment._util.checks import MAX_HORIZON, MAX_RUNS, MAX_TRIALS, Floats, seed_or_draw, whole
from allotment._util.errors import InputError
from allotment._util.labels import ByJob
from allotment._util.memory import check_memory
from allotment._util.pickling import Pickled
from allotment.problem import Problem, check_problem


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

    _transient = ("_world",)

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
        count, jobs = self.runs or 1, len(problem)
        size = count * (400 + 64 * jobs)
        check_memory(size, f"{count:,} runs of {jobs:,} jobs", "ask for fewer runs")
        self._tells_used = bool(used)
        self._begin([self.seed])

    def _begin(self, seeds: Sequence[int]) -> None:
        """With a seed for each run, each is the first of its own."""
        heard = {"delay": self.delay, "trials": self.trials, "used": self._tells_used}
        player = SimpleNamespace(**heard, budget=self.problem.budget, hears_amounts=False)
        self._seeds = list(seeds)
        self._world = _core.World(self.problem._engine, player, seeds, self.run, self.runs)

    def step(self, amounts: ByJob) -> Any:
        """Play one amount a job, in the budget's units.

        An amount under a job's minimum is refused, and a job takes no more than its maximum. Where
        jobs take turns these are their limits, each cut to what is left, so they may sum to more
        than the budget.

        Returns:
            An array of which jobs succeeded, or with `trials` or a load of how often. With `delay`
                these are the outcomes of that many steps ago, and None until there are some.
        """
        return self._world.step(amounts)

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
        return self._world.take_turn(limit)

    @property
    def turn(self) -> str:
        """The job whose turn is next."""
        return self.problem.names[self._world.turn]

    @property
    def left(self) -> Any:
        """What is left of the budget for that turn: a float, or with `runs` an array."""
        return self._world.left

    @property
    def load(self) -> Floats | None:
        """Each job's load in the coming step, if the problem has a load."""
        return self._world.load

    @property
    def used(self) -> Floats | None:
        """What each job used, in the step whose outcomes `step` gave last."""
        used: Floats | None = self._world.heard("used")
        return used

    @property
    def feedback(self) -> dict[str, Any]:
        """All else that is known of those outcomes: `allocator.observe(successes, **feedback)`.

        It has `trials`, and where they apply `used` and, for late outcomes, the `load` of the time.
        """
        heard, trials = self._world.heard, self._world.heard("trials")
        known = {"trials": self.trials if trials is None else trials, "used": heard("used")}
        known["load"] = heard("load") if self.delay else None
        return {name: value for name, value in known.items() if value is not None}

    @property
    def regret(self) -> Any:
        """The regret of all steps so far: a float, or with `runs` an array of each run's."""
        return self._world.regret

    def _stored(self) -> dict[str, Any]:
        return {"position": self._world.save()}

    def _restore(self, position: str) -> None:
        self._begin(self._seeds)
        self._world.restore(position)
