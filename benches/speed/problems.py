"""The problems that are timed."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import allotment as al
from testbed.cutoff_problems import BENCHMARKS
from testbed.worlds import WORLDS

TWO = BENCHMARKS["two"].problem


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


def many_jobs(jobs: int, demand: float) -> al.Problem:
    """Random cut-offs that sum to so many budgets."""
    cutoffs = np.random.default_rng(0).uniform(0.1, 1, jobs)
    return al.Problem(cutoffs * demand / cutoffs.sum())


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
    six = WORLDS["6 solvers, 100 s"].problem
    return al.Problem(dict(list(six.responses.items())[:jobs]), 100, **conditions)
