"""Problems outside the cut-off model."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

import allotment as al

STEPS = 20_000
NEEDS = np.array([0.15, 0.25, 0.35, 0.6])
KINDS = ("cut-off", "ceiling", "concave", "S-curve", "cliff", "staircase", "long tail")


class World(NamedTuple):
    problem: al.Problem
    # The least regret over STEPS of `equal`, `adaptive`, the first version of `curves`, and a
    # prototype of `robust` with a grid of curves, all measured in a separate NumPy environment.
    reference: float
    # The steps, from 0, in which the first job always fails. They are left out of the regret.
    outage: range = range(0)


def _ceiling(top):
    return al.Problem([al.Response([need], [top]) for need in NEEDS])


def _smooth(curve):
    amounts = np.arange(1, 41) / 40
    return al.Problem([al.Response(amounts, curve(amounts / need).round(4)) for need in NEEDS])


def _solvers(count, seconds):
    return al.Problem.read(Path(__file__).with_name("solvers") / f"solvers{count}.csv", seconds)


WORLDS = {
    "cut-offs": World(al.Problem(NEEDS), 25),
    "early outage": World(al.Problem(NEEDS), 127, range(4, 104)),
    "late outage": World(al.Problem(NEEDS), 38, range(4999, 5099)),
    "0.1% fail anyway": World(_ceiling(0.999), 134),
    "1% fail anyway": World(_ceiling(0.99), 216),
    "10% fail anyway": World(_ceiling(0.9), 360),
    "concave": World(_smooth(lambda x: 1 - np.exp(-2 * x)), 207),
    "S-curves": World(_smooth(lambda x: 1 / (1 + (x / 0.8) ** -6)), 135),
    "cliffs": World(al.Problem([al.Response([n - 0.001, n], [0, 0.98]) for n in NEEDS]), 142),
    "6 solvers, 10 s": World(_solvers(6, 10), 519),
    "6 solvers, 100 s": World(_solvers(6, 100), 717),
    "6 solvers, 1000 s": World(_solvers(6, 1000), 480),
    "4 solvers, 10 s": World(_solvers(4, 10), 241),
    "4 solvers, 100 s": World(_solvers(4, 100), 373),
    "4 solvers, 1000 s": World(_solvers(4, 1000), 330),
}


def _concave(top, half, jobs):
    amounts = np.geomspace(0.001, 1, 40)
    return al.Problem([al.Response(amounts, top * amounts / (amounts + half))] * jobs)


# Each comes with the floor of its loss, in %.
EQUAL_IS_BEST = {
    "2 concave jobs": (_concave(1, 0.1, 2), 1),
    "4 concave jobs": (_concave(1, 0.3, 4), 1),
    "30 concave jobs": (_concave(1, 0.1, 30), 1),
    "4 cliffs at the equal share": (al.Problem([al.Response([0.2499, 0.25], [0, 0.9])] * 4), 1.2),
    "3 jobs with rates under 0.02": (_concave(0.02, 0.1, 3), 5.5),
}


def unseen_worlds(solvers):
    """Other groups of real solvers at other budgets, and other needs. None was tuned on."""
    jobs, needs = list(solvers.values()), [0.08, 0.2, 0.3, 0.5, 0.9]
    groups = {"135": 3, "246": 30, "1256": 300, "345": 3000, "23456": 50, "16": 20}
    worlds = {
        f"solvers {', '.join(group)} in {seconds:,} s": al.Problem(
            [jobs[int(n) - 1] for n in group], seconds
        )
        for group, seconds in groups.items()
    }
    worlds["five cut-offs"] = al.Problem(needs)
    worlds["five, 3% fail anyway"] = al.Problem([al.Response([need], [0.97]) for need in needs])
    return worlds


def regrets(world, policy, runs, seed, steps=STEPS, used=False):
    """The regret of each run."""
    problem, _, outage = world
    if not outage or outage.start >= steps:
        return al.simulate(problem, policy, steps, runs=runs, seed=seed, used=used).final_regret
    rng, regret = np.random.default_rng(seed), np.zeros(runs)
    learner = al.BatchAllocator(problem, policy, runs=runs, seed=seed)
    for step in range(steps):
        amounts = learner.allocate()
        needs = problem.cutoffs * rng.random(amounts.shape)
        if step in outage:
            needs[:, 0] = np.inf
        else:
            regret += problem.optimal_reward - problem.rates(amounts).sum(axis=1)
        learner.observe(needs < amounts, used=np.minimum(needs, amounts) if used else None)
    return regret


def points(kind, need, rng):
    """The amounts and rates of a job of some kind, which has most of its gain at `need`."""
    top = rng.choice([1, 0.99, rng.uniform(0.8, 1), rng.uniform(0.3, 1)])
    x = np.geomspace(1e-3, 100, 101)
    if kind == "cut-off":
        return [need], [1.0]
    if kind == "ceiling":
        return [need], [min(top, 0.995)]
    if kind == "cliff":
        return [need * (1 - 10 ** rng.uniform(-4, -1)), need], [0, top]
    if kind == "staircase":
        steps = rng.integers(2, 5)
        edges = need * np.cumprod(rng.uniform(1.3, 2.5, steps)) / 2**steps * 1.5
        rates = top * np.cumsum([0, *rng.dirichlet(np.full(steps, 2))]).clip(0, 1)
        return np.outer(edges, [0.99, 1]).ravel(), np.repeat(rates, 2)[1:-1]
    if kind == "concave":
        shapes = [1 - np.exp(-2 * x), x / (x + 0.3), np.minimum(x, 1) ** rng.uniform(0.3, 0.8)]
        return need * x, top * shapes[rng.integers(3)]
    if kind == "S-curve":
        x = np.linspace(0.03, 3, 100)
        logistic = 1 / (1 + np.exp(-rng.uniform(4, 15) * (x - 0.7)))
        shapes = [logistic - logistic[0], 1 / (1 + (x / 0.7) ** -rng.uniform(2, 10))]
        return need * x, top * shapes[rng.integers(2)]
    rises = np.repeat(rng.gamma(2, size=11), 10)[:101] * np.exp(-(np.log(x * 3) ** 2) / 18)
    return need * x, top * (np.cumsum(rises) / rises.sum()).clip(0, 1)


def random_points(count, seed):
    """Lists of 2 to 50 jobs, whose needs sum to between 0.3 and 16 budgets."""
    rng = np.random.default_rng(seed)
    for _ in range(count):
        jobs = round(2 * 25 ** rng.random())
        kind = rng.choice([*KINDS, "mixed", "mixed", "mixed"])
        needs = 10 ** (rng.choice([0.1, 0.7, 1.5, 4]) * rng.random(jobs))
        demand = 10 ** rng.uniform(-0.5, 1.2)
        needs = np.clip(needs * demand / needs.sum(), 1e-4, 10)
        kinds = rng.choice(KINDS, jobs) if kind == "mixed" else [kind] * jobs
        yield [points(*job, rng) for job in zip(kinds, needs, strict=True)]
