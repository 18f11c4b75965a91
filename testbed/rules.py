"""Rules as a researcher would write them."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import allotment as al


class Creep(al.Rule):
    """Asks for a little more than has ever failed."""

    def __init__(self, reach: float = 2) -> None:
        self.reach, self.state = reach, {"failed": 0.0}

    def want(self, job: Any, step: Any) -> Any:
        return job.failed + self.reach / (step.t + step.jobs)

    def rank(self, job: Any, step: Any) -> Any:
        return job.failed

    def learn(self, job: Any, amount: Any, successes: Any, step: Any) -> None:
        job.failed = np.where(successes < step.trials, np.maximum(job.failed, amount), job.failed)


class Algorithm1(al.Rule):
    """That of the 2014 paper, from given lower bounds, with the arithmetic of the speed peers."""

    def __init__(self, lower_bounds: ArrayLike) -> None:
        self.state = {"lower": lower_bounds, "upper_rate": 0, "sum_wx": 0, "sum_wm": 0, "r": 1}

    def want(self, job: Any, step: Any) -> Any:
        return job.lower

    def learn(self, job: Any, amount: Any, successes: Any, step: Any) -> None:
        w = 1 / (1 - amount * job.upper_rate)
        job.sum_wx += w * successes
        job.sum_wm += w * amount
        job.r = np.maximum(job.r, w)
        v1 = job.sum_wm / job.lower + 1
        log = np.log(6 * (step.horizon * step.jobs) ** 2 * ((job.r + 1) * v1) ** 2)
        linear = (job.r + 1) * log / 3
        f = linear + np.sqrt(2 * v1 * log + linear**2)
        job.lower = np.maximum(job.lower, job.sum_wm / (job.sum_wx + f))
        job.upper_rate = np.maximum(job.upper_rate, (job.sum_wx - f) / job.sum_wm)


class Narrow(al.Optimistic):
    """The 2014 algorithm, with its radius multiplied by a factor."""

    def __init__(self, factor: float = 0.3, **settings: Any) -> None:
        super().__init__(**settings)
        self.factor = factor

    def radius(self, largest_weight: Any, variance: Any, delta: Any) -> Any:
        return self.factor * super().radius(largest_weight, variance, delta)


class Everything(al.Rule):
    """No good algorithm, but one that reads all of a step and has every optional method."""

    def __init__(self, draws: bool = True) -> None:
        self.draws, self.state = draws, {"failed": 0, "n": 0, "upper": np.inf, "seen": False}

    def want(self, job: Any, step: Any) -> Any:
        luck = step.uniform if self.draws else (step.t + step.index) % 3 / 3
        reach = (1 + luck) * (1 + job.n) ** -0.7 / step.jobs + np.exp(-step.t) / step.horizon
        return np.where(job.seen, job.failed + reach, 0.9 / step.jobs / step.trials)

    def rank(self, job: Any, step: Any) -> Any:
        return job.failed - 0.3 * np.sqrt(np.log(step.t) / job.n.clip(1)) / step.jobs

    def fallback_want(self, job: Any, step: Any) -> Any:
        return job.failed

    def learn(self, job: Any, amount: Any, successes: Any, step: Any) -> None:
        fails = successes < step.trials
        job.failed = np.maximum(job.failed, amount * fails)
        job.upper = np.minimum(job.upper, np.where(fails, np.inf, 1e6 * (amount + job.failed)))
        job.n += np.log1p(step.trials) + (step.uniform if self.draws else 0)
        job.seen |= fails

    def when_unanswered(self, job: Any, step: Any) -> None:
        job.n += 1 / step.t

    def cutoff_bounds(self, job: Any, step: Any) -> tuple[Any, Any]:
        return job.failed, job.upper + step.index
