"""Allocators of `robust` and `curves`, stored well into a run.

These policies may improve, so what they do next is measured, and not compared bit for bit.
"""

import numpy as np

import allotment as al

# An equal split earns under three quarters of the best, so a state that lost its learning shows.
NEEDS = {"web": 80, "db": 560, "api": 280, "batch": 6000}
BUDGET, CEILING = 1000, 0.95
TRIALS = {"robust": 1, "curves": 1000}
SETTINGS = {
    "settled": {},
    "outage": {},
    "units": {"unit": 20, "minimum": {"web": 40, "batch": 60}, "values": {"db": 2}},
    "changed": {"unit": 1, "minimum": 10},
}
NAMES = [f"{policy}-{case}" for policy in TRIALS for case in SETTINGS]


def rates(allocator, amounts, down=None):
    needs = np.array([np.inf if name == down else NEEDS[name] for name in allocator.names])
    return CEILING * np.minimum(amounts / needs, 1) ** 2


def _finish_step(allocator, amounts, rng, down=None):
    trials = TRIALS[allocator.policy.name]
    allocator.observe(rng.binomial(trials, rates(allocator, amounts, down)), trials=trials)


def play(allocator, steps, seed, down=None):
    """The amounts of each step."""
    rng, history = np.random.default_rng(seed), []
    for _ in range(steps):
        history.append(allocator.allocate())
        _finish_step(allocator, history[-1], rng, down)
    return np.array(history)


def fresh(name):
    policy, case = name.split("-")
    return al.Allocator(list(NEEDS), policy, budget=BUDGET, seed=1, **SETTINGS[case])


def build(name):
    """An allocator with a step under way."""
    allocator = fresh(name)
    if name.endswith("changed"):
        allocator.budget = 700
        allocator.remove_job("web")
        play(allocator, 300, 2)
        allocator.add_job("web")
        allocator.budget = BUDGET
    play(allocator, 1500, 0)
    if name.endswith("outage"):
        play(allocator, 30, 1, down="db")
    allocator.allocate()
    return allocator


def read(allocator):
    """What must open exactly."""
    seen = {field: getattr(allocator, field) for field in ("names", "budget", "values", "seed")}
    rows = {row.job: row for row in allocator.explain()}
    seen |= {"amounts": [row.amount for row in rows.values()], "db is down": rows["db"].down}
    return seen | {"policy": allocator.policy.name}


def learnt_rates(allocator):
    """Each job's learnt rate at the amount of the step under way."""
    pairs = zip(allocator.explain(), allocator.curves().values(), strict=True)
    return [np.interp(row.amount, curve.amounts, curve.rates) for row, curve in pairs]


def go_on(allocator, steps=40):
    """Finish the step under way, and give the amounts of the next ones, with every job up."""
    amounts = np.array([row.amount for row in allocator.explain()])
    _finish_step(allocator, amounts, np.random.default_rng(3))
    return play(allocator, steps, 4)


def reward(allocator, history):
    return float((rates(allocator, history) @ allocator.values).mean())
