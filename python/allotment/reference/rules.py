"""Plays a rule's methods on real arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from allotment import _core
from allotment._util.checks import Floats
from allotment._util.errors import InputError
from allotment.policies.rule import Immutable, Rule, Step, answer, assigned, has
from allotment.reference.fill import Greedy, left_before

# As in the engine, which cuts wants and ranks off here so that a price leaves them finite.
_MOST = 1e200


class Values(Immutable, np.ndarray[Any, Any]):
    """What a rule's methods get: an array with a row a run and a column a job."""

    def __array_function__(self, function: Any, *others: Any) -> Any:
        result = super().__array_function__(function, *others)
        return (
            result.view(Values) if function is np.where and type(result) is np.ndarray else result
        )


@dataclass
class Played(Greedy):
    rule: Rule
    numbers: dict[str, Any]
    trials: Floats  # of each job's latest outcome
    horizon: int | None
    names: Sequence[str]
    seed: int
    first_run: int
    t: int = 0

    def _values(self, given: Any) -> Values:
        return np.broadcast_to(given, self.trials.shape).view(Values)

    def _shown(self) -> dict[str, Values]:
        return {name: self._values(own) for name, own in self.numbers.items()}

    def _step(self, t: int) -> Step:
        runs, jobs = shape = self.trials.shape

        def read(name: str) -> Any:
            if name == "uniform":
                return self._values(
                    _core.uniforms(self.seed, self.first_run, runs, jobs, t).reshape(shape)
                )
            if name in ("trials", "index"):
                return self._values(self.trials if name == "trials" else np.arange(float(jobs)))
            if (number := {"t": t, "jobs": jobs, "horizon": self.horizon}[name]) is None:
                fix = "give it the attribute horizon, the number of steps"
                raise InputError(f"the policy {self.rule.name} needs a horizon: {fix}")
            return np.float64(number)

        return Step(read)

    # Both sides of np.where are worked out, and jobs that got nothing too, so 0 / 0 is no fault.
    @np.errstate(all="ignore")
    def _answer(self, method: str, t: int) -> Any:
        return answer(self.rule, method, self._shown(), self._step(t))

    def _table(self, given: Any) -> Floats:
        return np.array(self._values(given), float)

    @np.errstate(all="ignore")
    def _assign(self, method: str, where: Any, t: int, *outcome: Floats) -> None:
        given = *map(self._values, outcome), self._step(t)
        for name, new in assigned(self.rule, method, self._shown(), self._values, *given).items():
            self.numbers[name] = np.where(where, np.asarray(new), self.numbers[name])

    def split(self) -> Floats:
        t = self.t + 1
        if np.any(self.unanswered):
            self._assign("when_unanswered", self.unanswered, t)
            self.unanswered = np.False_
        wants = self._table(self._answer("want", t))
        ranks = self._table(self._answer("rank", t)) if has(self.rule, "rank") else wants
        for run, job in np.argwhere(~(wants >= 0) | np.isnan(ranks))[:1]:
            name, want = self.names[job], wants[run, job]
            what, fix = ("rank", "") if want >= 0 else ("want", " from 0")
            value = "NaN" if want >= 0 or np.isnan(want) else want
            place = f"in step {t} of run {self.first_run + run}"
            raise InputError(
                f"job {name!r} has the {what} {value} {place}: {what} must return a number{fix}",
                name,
            )
        wants, ranks = np.minimum(wants, _MOST), np.clip(ranks, -_MOST, _MOST)
        if self.rule._has_signed_ranks():
            ranks = np.where(ranks < 0, ranks / (self.prices * self.prices), ranks)
        ranks, fallbacks = self.rank(ranks), self._table(self._answer("fallback_want", t))

        self.t, coins = t, _core.coins(self.seed, self.first_run, len(wants), t)[:, None]
        while True:
            left = left_before(ranks, wants)
            tosses = (fallbacks > 0) & (fallbacks < left) & (left < wants)  # at most one job a run
            if not tosses.any():
                return np.minimum(wants, left)
            wants = np.where(tosses, np.where(coins < 0.5, fallbacks, left), wants)
            coins = np.where(tosses.any(axis=1, keepdims=True), 2 * coins % 1, coins)

    def learn(self, amounts: Floats, successes: Floats, trials: Floats | float) -> None:
        self.trials = np.where(amounts > 0, trials, self.trials)
        self._assign("learn", amounts > 0, max(self.t, 1), amounts, successes)

    def bounds(self) -> tuple[Floats, Floats]:
        lower, upper = self._answer("cutoff_bounds", max(self.t, 1))
        return self._table(lower), self._table(upper)
