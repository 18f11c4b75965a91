"""Steps learners that are written in Python, against the same luck as the engine's."""

from __future__ import annotations

import itertools
from collections import deque
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from allotment import _core, reference
from allotment._util.checks import Floats, floats
from allotment._util.errors import InputError, InputTypeError
from allotment._util.labels import for_every_job
from allotment.problem import Problem
from allotment.simulation.custom import CustomRuns

# The share of the budget that a change of units may add to an amount, or take from it.
_ROUNDING = 1e-14


class Step(NamedTuple):
    """What was applied and what came of it, in the learner's units."""

    amounts: Floats
    successes: NDArray[Any]
    used: Floats | None = None


class Stepping:
    """Plays a learner's runs a step at a time. `whose` names them in an error.

    Attributes:
        units: The budget in the units of the learner.
    """

    def __init__(
        self,
        learner: reference.Runs | CustomRuns,
        problem: Problem,
        stepper: _core.Stepper,
        rows: int | None,
        delay: int,
        trials: int,
        whose: str,
    ) -> None:
        self.learner, self.problem, self.stepper, self.rows = learner, problem, stepper, rows
        self.delay, self.trials, self.whose = delay, trials, whose
        self.units = problem.budget if isinstance(learner, CustomRuns) else 1.0
        self._maximum = problem._conditions().get("maximum")

    def __iter__(self) -> Iterator[Step]:
        if isinstance(self.learner, CustomRuns):
            return self._own_steps(self.learner)
        return self._reference_steps(self.learner)

    def _reference_steps(self, learner: reference.Runs) -> Iterator[Step]:
        late: deque[Step] = deque()
        while True:
            late.append(step := self._play_split(learner.allocate()))
            if len(late) > self.delay:
                amounts, successes, _ = late.popleft()
                learner.observe(amounts, successes.astype(np.float64), float(self.trials))
            yield step

    def _own_steps(self, learner: CustomRuns) -> Iterator[Step]:
        if learner.turns and self.delay:
            raise InputError(f"{self.whose}: turns() hears of outcomes at once, so takes no delay")
        late: deque[tuple[NDArray[Any], dict[str, Any]]] = deque()
        allocate, observe = learner.allocate, None if learner.turns else learner.observe
        table, in_turns = self.problem.load, self.problem.turns
        for load in itertools.cycle([None] if table is None else np.atleast_2d(table)):
            trials = self.trials if load is None else self.stepper.trials()
            if in_turns or allocate is None:
                step = self._play_turns(learner)
            else:
                step = self._play_split(allocate.call(**allocate.named(load=load)))
            if observe:
                facts = observe.named(
                    amounts=step.amounts, used=step.used, load=load, trials=trials
                )
                late.append((step.successes.copy(), facts))
                if len(late) > self.delay:
                    successes, facts = late.popleft()
                    observe.call(successes, **facts)
            yield step

    def _play_split(self, given: Any) -> Step:
        try:
            amounts = self._table_of(given)
            successes = self.stepper.play(amounts, self.units)
        except (InputError, InputTypeError) as error:
            raise self._located(error) from None
        if self._maximum is not None:
            np.minimum(amounts, self._maximum, out=amounts)
        return Step(amounts, successes, self.stepper.used(self.units))

    def _table_of(self, given: Any) -> Floats:
        """A copy, as a learner may write its next amounts over these."""
        return floats(for_every_job(given, "the amounts", self.problem.names), "the amounts").copy()

    def _play_turns(self, learner: CustomRuns) -> Step:
        jobs = len(self.problem)
        if learner.limit:
            turns = [self._take_turn(learner.limit.call(job, self._left())) for job in range(jobs)]
        elif learner.turns:
            turns = []
            for turn in itertools.islice(learner.turns.call(), jobs + 1):
                turns.append(taken := self._take_turn(turn.amount))
                turn.report(taken.successes[()], used=taken.used[()])
        elif learner.allocate:
            limits = np.atleast_1d(self._table_of(learner.allocate.call()))
            turns = [self._take_turn(own) for own in np.moveaxis(limits, -1, 0)[: jobs + 1]]
        if len(turns) != jobs:
            raise InputError(f"{self.whose}: give one limit for each of the {jobs:,} jobs")
        return Step(*(np.stack(column, axis=-1) for column in zip(*turns, strict=True)))

    def _left(self) -> Any:
        left = np.multiply(self.stepper.turn()[1], self.units)
        return left if self.rows else left.item()

    def _take_turn(self, given: Any) -> Any:
        """The limit is cut here, as the engine would cut it, so that the learner can be told it."""
        problem, job = self.problem, self.stepper.turn()[0]
        shape = () if self.rows is None else (self.rows,)
        room = self._left() - problem.minimum[job + 1 :].sum()
        try:
            if (wanted := floats(given, "the limit")).shape not in ((), shape):
                raise InputError(f"the limit has shape {wanted.shape}: give one, or one a run")
            limits = np.minimum(wanted, np.clip(room, problem.minimum[job], problem.maximum[job]))
            finished, used = self.stepper.take_turn(np.atleast_1d(limits), self.units)
        except (InputError, InputTypeError) as error:
            raise self._located(error) from None
        # Rounding must not make a time-out look like a failure of the job's own.
        used = np.where(used >= limits - _ROUNDING * self.units, limits, used)
        return Step(np.reshape(limits, shape), finished.reshape(shape), used.reshape(shape))

    def _located(self, error: Exception) -> Exception:
        return type(error)(f"{self.whose}, step {self.stepper.steps() + 1}: {error}")
