"""Random problems in which everything fits, for the planner's four rules.

A job succeeds if its amount is at least its need, times its load if it has one.
"""

import itertools
from typing import NamedTuple

import numpy as np

import allotment as al

BUDGET = 1000
AIMS = {"total": {}, "targets": {"targets": 0.9}, "fair": {"objective": "fair"}}


class Setting(NamedTuple):
    policy: str = "robust"
    aim: str = "total"
    # One of "split", "counts" (of 50 trials), "used", "loads" and "turns".
    way: str = "split"
    unit: int | None = None

    def __str__(self):
        return f"{self.policy}-{self.aim}-{self.way}" + "-units" * bool(self.unit)


WAYS = {"robust": ["split", "counts", "used", "loads", "turns"], "curves": ["split", "counts"]}
SETTINGS = [
    Setting(policy, aim, way, unit)
    for policy, ways in WAYS.items()
    for aim, way, unit in itertools.product(AIMS, ways, (None, 5))
    if (aim, way) != ("fair", "turns")
]


def random_needs(rng, most_jobs=8):
    """They are up to two decades apart, and take from 30 to 80% of the budget."""
    needs = 100 ** rng.random(rng.integers(2, most_jobs + 1))
    return needs * BUDGET * rng.uniform(0.3, 0.8) / needs.sum()


class Rig:
    """An allocator in some setting, and jobs whose needs may differ from one call to the next."""

    def __init__(self, setting, jobs, seed, **options):
        options = {"budget": BUDGET, "unit": setting.unit, **AIMS[setting.aim], **options}
        self.allocator = al.Allocator(jobs, setting.policy, seed=seed, **options)
        self.way, self.rng = setting.way, np.random.default_rng(seed)

    def play(self, needs, steps, measure=lambda needs, amounts: np.minimum(needs, amounts)):
        """The amounts of each step, for a load of 1, and whether each job succeeded."""
        needs = np.broadcast_to(needs, (steps, len(self.allocator.names)))
        amounts = np.array([self._step(own, measure) for own in needs])
        return amounts, amounts >= needs

    def _step(self, needs, measure):
        allocator = self.allocator
        if self.way == "turns":
            amounts = []
            for turn, need in zip(allocator.turns(), needs, strict=True):
                turn.report(turn.amount >= need, used=measure(need, turn.amount))
                amounts.append(turn.amount)
            return amounts
        loads = self.rng.uniform(0.7, 1, len(needs)) if self.way == "loads" else None
        amounts = allocator.allocate(load=loads) / (1 if loads is None else loads)
        trials = 50 if self.way == "counts" else 1
        used = measure(needs, amounts) if self.way == "used" else None
        allocator.observe(trials * (amounts >= needs), trials=trials, used=used)
        return amounts


def lost_in_a_batch(setting, seed):
    """Over 40 nights of up to 30 commands, whose times vary by up to a tenth."""
    rng = np.random.default_rng(seed)
    needs = random_needs(rng, 30)
    needs = needs * rng.uniform(0.9, 1.1, (40, len(needs)))
    return np.sum(~Rig(setting, needs.shape[1], seed).play(needs, 40)[1])


def failures_after_a_clean_step(setting, seed, steps=1500):
    """The failures from the first step in which every job succeeded, or all if there is none."""
    needs = random_needs(np.random.default_rng(seed))
    succeeded = Rig(setting, len(needs), seed).play(needs, steps)[1]
    return np.sum(~succeeded[succeeded.all(axis=1).argmax() :])


def least_headroom(setting, seed):
    """The least amount over its need, after 60 steps with the same needs."""
    needs = random_needs(np.random.default_rng(seed))
    return (Rig(setting, len(needs), seed).play(needs, 60)[0][-1] / needs).min()


def beside_a_hopeless_job(setting, seed, steps=400):
    """The first step by which all other jobs have succeeded, and their least rate at the end."""
    rng = np.random.default_rng(seed)
    needs = rng.permutation([*random_needs(rng), np.inf])
    succeeded = Rig(setting, len(needs), seed).play(needs, steps)[1][:, needs < np.inf]
    first = np.where(succeeded.any(axis=0), succeeded.argmax(axis=0) + 1, steps + 1)
    return first.max(), succeeded[steps // 2 :].mean(axis=0).min()


def steps_to_find_a_starved_job(setting, seed, constraint, steps=300):
    """The steps to its first success, once a constraint that starved it is wider."""
    rng = np.random.default_rng(seed)
    needs = random_needs(rng)
    starved, names = needs.argmax(), [f"job{n}" for n in range(len(needs))]
    # Under the least load the job needs 0.7 of this.
    little = max(needs[starved] * rng.uniform(0.01, 0.6), 5 * len(needs))
    if constraint == "maximum":
        rig = Rig(setting, names, seed, maximum={names[starved]: little})
    elif constraint == "budget":
        rig = Rig(setting, names, seed, budget=little)
    else:
        rig = Rig(setting, ["greedy", *names], seed, minimum={"greedy": BUDGET - little})
    # The greedy job uses all that it gets.
    before = [np.inf, *needs] if constraint == "job" else needs
    rig.play(before, steps)
    if constraint == "maximum":
        rig.allocator.maximum = None
    elif constraint == "budget":
        rig.allocator.budget = BUDGET
    else:
        rig.allocator.remove_job("greedy")
    succeeded = rig.play(needs, 100)[1][:, starved]
    return succeeded.argmax() + 1 if succeeded.any() else 101


def steps_to_leave_a_plateau(setting, seed, steps=600):
    """The same once a maximum is lifted, for a job whose rate is 0.2 with less than its need."""
    rng = np.random.default_rng(seed)
    needs = random_needs(rng)
    held, trials = needs.argmax(), 50 if setting.way == "counts" else 1
    most = np.where(needs == needs[held], needs * rng.uniform(0.1, 0.5), BUDGET)
    allocator = Rig(setting, len(needs), seed, maximum=most).allocator
    for step in range(-steps, 100):
        if step == 0:
            allocator.maximum = None
        amounts = allocator.allocate()
        if amounts[held] >= needs[held]:
            break
        rates = np.where(amounts >= needs, 1, 0.2 * (amounts >= 0.05 * needs))
        allocator.observe(rng.binomial(trials, rates), trials=trials)
    return step + 1


def kills_of_a_mismeasured_job(setting, seed, steps=400):
    """Its measured use is 20 to 90% of its need. A kill may show that too, or the whole amount."""
    rng = np.random.default_rng(seed)
    needs, shown, shows_kills = random_needs(rng), rng.uniform(0.2, 0.9), rng.random() < 0.5
    odd = needs.argmax()

    def measure(own, amounts):
        used = np.minimum(np.where(own == needs[odd], shown, 1) * own, amounts)
        return np.where(shows_kills & (amounts < own), amounts, used)[()]

    succeeded = Rig(setting, len(needs), seed).play(needs, steps, measure)[1][:, odd]
    return np.sum(~succeeded[succeeded.argmax() :])


def failures_after_a_need_grows(setting, seed):
    """Over the 200 steps after the largest need has grown by a factor of 2 to 8."""
    rng = np.random.default_rng(seed)
    needs = random_needs(rng)
    rig = Rig(setting, len(needs), seed)
    rig.play(np.where(needs == needs.max(), rng.uniform(1 / 8, 1 / 2), 1) * needs, 200)
    return np.sum(~rig.play(needs, 200)[1])
