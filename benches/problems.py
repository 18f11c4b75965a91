"""The problems that the benchmarks use."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import allotment as al


class Benchmark(NamedTuple):
    problem: al.Problem
    horizon: int


def _ramp(jobs: int, step: float) -> al.Problem:
    return al.Problem(np.round(step * np.arange(1, jobs + 1), 6))


# The first four are those of Dagan and Crammer (2018). fundedN has room for N jobs in full.
BENCHMARKS = {
    "two": Benchmark(al.Problem([0.4, 0.6]), 2**18),
    "funded24": Benchmark(_ramp(50, 0.0032), 2**14),
    "funded99": Benchmark(_ramp(100, 0.0002), 2**18),
    "funded9": Benchmark(_ramp(50, 0.02), 2**18),
    "scarce": Benchmark(al.Problem([2, 3]), 10**4),
    "slack": Benchmark(al.Problem([0.1, 0.2, 0.3]), 10**5),
    "over": Benchmark(al.Problem([0.4, 0.8]), 10**5),
}


def simulation(
    problem: al.Problem,
    horizon: int,
    runs: int,
    policy: Any = "optimistic",
    threads: int | None = 1,
    **options: Any,
) -> tuple[Callable[[], al.Result], int]:
    """One side of a race: a call, and the job-steps that it does."""
    call = partial(al.simulate, problem, policy, horizon, runs=runs, seed=0, threads=threads)
    return partial(call, **options), runs * horizon * len(problem)


def rising(jobs: int) -> al.Problem:
    """Cut-offs in proportion to 1, 2, ..., K that sum to 4 budgets, so about half of them fit."""
    return al.Problem(np.arange(1, jobs + 1) * 8 / (jobs * (jobs + 1)))


def bent(problem: al.Problem, points: int, shape: str) -> al.Problem:
    """Each cut-off becomes a response that is "concave", an "S" or random "steps"."""
    rng, shares = np.random.default_rng(0), np.arange(1, points + 1) / points
    rates = {
        "concave": lambda: 1 - (1 - shares) ** 2,
        "S": lambda: shares**2 * (3 - 2 * shares),
        "steps": lambda: np.minimum(rng.dirichlet(np.full(points, 0.2)).cumsum(), 1),
    }[shape]
    return al.Problem([al.Response(cutoff * shares, rates()) for cutoff in problem.cutoffs])


def drifting(jobs: int, states: int = 2) -> al.Problem:
    """Markov jobs that need about 2 budgets. Each keeps to one cut-off for about 50 steps."""
    transitions = np.full((states, states), 0.02 / (states - 1))
    np.fill_diagonal(transitions, 0.98)
    sizes = np.linspace(0.3, 0.7, states)
    return al.Problem([al.Markov(cutoff * sizes, transitions) for cutoff in rising(jobs).cutoffs])


def loaded(jobs: int, usual: int) -> al.Problem:
    """Jobs that need about 2 budgets, whose loads swing about `usual` by a factor of 1.6."""
    load = np.round(usual * np.random.default_rng(0).lognormal(0, 0.5, (500, jobs)))
    return al.Problem(rising(jobs).cutoffs / (2 * usual), load=load)


def solvers(jobs: int, **conditions: Any) -> al.Problem:
    """The first few of six real solvers, with 100 seconds to share."""
    six = al.Problem.read(Path(__file__).with_name("solvers") / "solvers6.csv", 100)
    return al.Problem(dict(list(six.responses.items())[:jobs]), 100, **conditions)


def random_problems(count: int, seed: int) -> list[tuple[str, al.Problem]]:
    """Labelled problems of 2 to 200 jobs, with cut-offs from 1e-4 to infinity."""
    rng = np.random.default_rng(seed)
    shapes = {
        "even": lambda jobs: rng.uniform(0.05, 1, jobs),
        "wide": lambda jobs: 10 ** rng.uniform(-rng.uniform(1, 4), 0, jobs),
        "tied": lambda jobs: 1 + 10 ** rng.uniform(-3, -0.7) * rng.random(jobs),
        "groups": lambda jobs: rng.choice([1, 3, 10], jobs) * (1 + 0.02 * rng.random(jobs)),
    }
    # The sum of the finite cut-offs, given a budget of 1.
    demands = {
        "slack": lambda jobs: rng.uniform(0.2, 0.95),
        "tight": lambda jobs: rng.uniform(0.97, 1.15),
        "short": lambda jobs: rng.uniform(1.2, 5),
        "scarce": lambda jobs: jobs * 10 ** rng.uniform(-0.3, 0.8),
    }
    problems = []
    for _ in range(count):
        jobs = round(2 * 100 ** rng.random())
        shape, demand = rng.choice(list(shapes)), rng.choice(list(demands))
        cutoffs = shapes[shape](jobs)
        hopeless = rng.random(jobs) < rng.choice([0, 0, 0, 0.3])
        hopeless[rng.integers(jobs)] = False
        cutoffs *= demands[demand](jobs) / cutoffs[~hopeless].sum()
        cutoffs = np.where(hopeless, np.inf, np.maximum(cutoffs, 1e-4))
        problems.append((f"{shape} {demand}" + " inf" * bool(hopeless.any()), al.Problem(cutoffs)))
    return problems
