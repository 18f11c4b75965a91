"""Responses, Markov jobs, values, delay and trials, with every policy."""

from collections import deque
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import allotment as al
from support import ALL_POLICIES, LIVE_POLICIES, each

CURVE = al.Response([0.1, 0.2, 0.5], [0.05, 0.6, 0.9])
FLAKY = al.Markov([0.3, np.inf], [[0.95, 0.05], [0.2, 0.8]])
VALUES = [1, 2, 0.5]


@each(LIVE_POLICIES)
@pytest.mark.filterwarnings("ignore::allotment.ModelWarning")
@pytest.mark.parametrize(("delay", "trials"), [(0, 1), (3, 1), (0, 20), (5, 20)])
def test_a_run_is_an_allocator_in_an_environment(policy, delay, trials):
    problem, options = (
        al.Problem([CURVE, FLAKY, 0.6], values=VALUES),
        {"delay": delay, "trials": trials},
    )
    result = al.simulate(problem, policy, 200, runs=9, seed=5, **options)
    allocator = al.Allocator(3, policy, seed=5, values=VALUES)
    environment, given = al.Environment(problem, seed=5, **options), deque()
    for amounts in result.record().amounts:
        given.append(allocator.allocate())
        assert np.array_equal(given[-1], amounts)
        if (successes := environment.step(given[-1])) is not None:
            allocator.observe(successes, amounts=given.popleft(), trials=trials)
    assert environment.regret == result.final_regret[0]


@each(ALL_POLICIES)
def test_regret_is_what_the_amounts_lose_and_is_never_negative(policy):
    problem = al.Problem([CURVE, al.Response([0, 0.3], [0.2, 0.7]), 0.6], values=VALUES)
    result = al.simulate(problem, policy, 300, runs=9, seed=1)
    rewards = problem.rates(result.record(8).amounts) @ problem.values
    assert result.final_regret[8] == pytest.approx(
        np.sum(problem.optimal_reward - rewards), abs=1e-8
    )
    assert np.all(np.diff(result.regret, prepend=0) >= 0)


@pytest.mark.parametrize("points", [3, 63, 64, 200])
def test_runs_side_by_side_earn_what_numpy_reads_from_each_response(points):
    amounts = np.linspace(0, 0.5, points + 1)
    convex, free = (al.Response(amounts, low + 3 * amounts**2) for low in (0, 0.1))
    problems = [
        al.Problem([convex, CURVE, convex]),
        al.Problem([convex, CURVE, convex], values=VALUES),
        al.Problem([convex, CURVE, free]),
        al.Problem([convex, CURVE, 0.6]),
    ]
    together = iter(al.sweep(problems, "adaptive", 300, runs=9, seed=1, threads=1))
    for problem in problems:
        result = al.simulate(problem, "adaptive", 300, runs=9, seed=1, threads=1)
        assert [next(together)["regret"] for _ in range(9)] == result.final_regret.tolist()
        given, reward = result.record(8).amounts, 0
        for job, name in enumerate(problem.names):
            own = problem.responses.get(name, al.Response([0.6], [1]))
            reward += problem.values[job] * np.interp(given[:, job], own.amounts, own.rates).sum()
        assert result.final_regret[8] == pytest.approx(300 * problem.optimal_reward - reward)


@each(ALL_POLICIES)
def test_threads_and_executors_give_the_same_bits(policy):
    problem = al.Problem([CURVE, FLAKY, 0.6], values=VALUES)
    for options in ({}, {"delay": 2, "trials": 5}):
        with ThreadPoolExecutor(2) as pool:
            first, *others = (
                al.simulate(problem, policy, 100, runs=21, seed=2, **options, **where).regret
                for where in ({"threads": 1}, {"threads": 3}, {"executor": pool})
            )
        assert all(np.array_equal(first, other) for other in others)
        records = al.sweep(problem, policy, 100, runs=21, seed=2, **options)
        assert [record["regret"] for record in records] == first[:, -1].tolist()


@each([policy for policy in ALL_POLICIES if policy != al.Equal()])
def test_a_policy_funds_the_job_that_is_worth_most(policy):
    for values, favoured in ((None, 0), ([1, 10], 1)):
        problem = al.Problem([0.8, 2.0], values=values)
        shares = al.simulate(problem, policy, 2000, runs=1, seed=3, trials=50).record().amounts
        assert shares[1000:, favoured].mean() > 0.6
