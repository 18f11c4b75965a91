"""Situations in which a learner can do worse than the equal split."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import allotment as al
from testbed.worlds import NEEDS


def ramps(amounts):
    return 0.95 * np.minimum(1, amounts / NEEDS)


def concave(amounts):
    return 1 - np.exp(-2 * amounts / NEEDS)


def cliffs(needs, tops):
    return lambda amounts: np.where(amounts >= np.array(needs) - 1e-9, tops, 0)


def in_turn(length, period):
    """In the last steps of each period one job is down, and in the next period the next job."""
    return lambda step: [step // period % 4] if step % period >= period - length else []


class Trouble(NamedTuple):
    rates: Callable
    jobs: int = 4
    # Each job's trials, given the step and the amounts.
    trials: Callable = lambda step, amounts: 1000
    # The budgets of successive steps, from the first again when they end.
    budgets: tuple = (1,)
    unit: float | None = None
    # The jobs that always fail in a step.
    down: Callable = lambda step: []
    # The least successes, as a multiple of the equal split's.
    floor: float = 1


def _quiet_once(step, amounts):
    return 50 * ((amounts > 0) & [step > 0, True, True])


def _quiet_for_long(step, amounts):
    return 50 * ((amounts > 0) & [not 100 <= step < 300, True, True])


def _three_ramps(amounts):
    return np.minimum(1, amounts / [150, 500, 700])


TROUBLES = {
    "budget alternates between 0.3 and 2": Trouble(ramps, budgets=(0.3, 2)),
    "budget alternates every 50 steps": Trouble(ramps, budgets=(2,) * 50 + (0.3,) * 50),
    "all down for the first 50 steps": Trouble(ramps, down=lambda step: slice(4 * (step < 50))),
    "concave, one down for 10 steps in 100": Trouble(concave, down=in_turn(10, 100)),
    "concave, one down for 30 steps in 200": Trouble(concave, down=in_turn(30, 200)),
    "concave, one down for 100 steps in 400": Trouble(concave, down=in_turn(100, 400)),
    "concave, all down for 20 steps in 300": Trouble(
        concave, down=lambda step: slice(4 * (step % 300 >= 280))
    ),
    # The best split gains only 0.0003 here, less than it costs to find. Starving the three small
    # jobs would lose 0.0021.
    "1,000 trials beside a million": Trouble(
        ramps, trials=lambda step, amounts: [1_000_000, 1000, 1000, 1000], floor=0.9995
    ),
    "3 units for 10 jobs": Trouble(
        cliffs(1, [0.3] * 7 + [0.9] * 3), 10, lambda step, amounts: 1, (3,), 1
    ),
    "3 units for 10 jobs, 100 trials": Trouble(
        cliffs(1, [0.3] * 7 + [0.9] * 3), 10, lambda step, amounts: 100, (3,), 1
    ),
    "5 units for jobs that need 1 to 3": Trouble(
        cliffs([3, 3, 2, 1], [0.5, 0.9, 0.9, 0.2]), 4, lambda step, amounts: 20, (5,), 1
    ),
    "ramps in 6 units": Trouble(ramps, budgets=(1.2,), unit=0.2),
    "no trials once, then none with nothing": Trouble(_three_ramps, 3, _quiet_once, (900,)),
    "no trials for 200 steps, or with nothing": Trouble(_three_ramps, 3, _quiet_for_long, (900,)),
}


def play(trouble, policy, steps, seed=0):
    """The expected successes, with a row a step and a column a job."""
    allocator = al.Allocator(
        trouble.jobs, policy, budget=trouble.budgets[0], unit=trouble.unit, seed=seed
    )
    rng, successes = np.random.default_rng(seed), np.empty((steps, trouble.jobs))
    for step in range(steps):
        if (budget := trouble.budgets[step % len(trouble.budgets)]) != allocator.budget:
            allocator.budget = budget
        amounts = allocator.allocate()
        rates, trials = trouble.rates(amounts), trouble.trials(step, amounts)
        rates[trouble.down(step)] = 0
        allocator.observe(rng.binomial(trials, rates), trials=trials)
        successes[step] = trials * rates
    return successes
