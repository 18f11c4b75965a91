"""What a live step costs, in calls of `np.add` on ten numbers."""

import time

import numpy as np
import pytest

import allotment as al

JOBS, STEPS, ROUNDS = 10, 5000, 15
PROBLEM = al.Problem(np.arange(1, JOBS + 1) * 1.5 / (JOBS * (JOBS + 1) / 2))


def seconds_for_steps(policy, outcomes):
    allocator = al.Allocator(PROBLEM, policy, seed=0)
    start = time.process_time()
    for successes in outcomes:
        allocator.allocate()
        allocator.observe(successes)
    return time.process_time() - start


def seconds_for_additions():
    numbers = np.ones(JOBS)
    start = time.process_time()
    for _ in range(STEPS):
        np.add(numbers, numbers)
    return time.process_time() - start


@pytest.mark.parametrize(("form", "floor", "goal"), [("arrays", 3.8, 3), ("a dict", 8, 8)])
@pytest.mark.parametrize(
    "policy", [al.Optimistic(STEPS), al.Anytime(), al.Adaptive()], ids=lambda policy: policy.name
)
def test_a_live_step(hold, policy, form, floor, goal):
    outcomes = list(al.simulate(PROBLEM, policy, STEPS, runs=1, seed=0).record().successes == 1)
    if form == "a dict":
        outcomes = [dict(zip(PROBLEM.names, row.tolist(), strict=True)) for row in outcomes]
    rounds = [(seconds_for_steps(policy, outcomes), seconds_for_additions()) for _ in range(ROUNDS)]
    steps, additions = np.min(rounds, axis=0)
    label = f"allocate and observe, {JOBS} jobs, {policy.name}, {form}: calls of np.add"
    hold(label, steps / additions, floor, goal, lower_is_better=True)


# The goals below are 100 µs and 20 ms for a step, and 1 ms and 1 s for a turn, at 0.4 µs a call.
def median_in_additions(calls):
    """The median of some timings, over the time of one `np.add`."""
    addition = min(seconds_for_additions() for _ in range(ROUNDS)) / STEPS
    return np.median(calls) / addition


@pytest.mark.parametrize(
    ("jobs", "steps", "floor", "goal"), [(10, 3000, 200, 250), (1000, 200, 50_000, 50_000)]
)
def test_a_step_with_a_new_load(hold, jobs, steps, floor, goal):
    rng, seconds = np.random.default_rng(0), []
    needs = rng.lognormal(size=jobs)
    allocator = al.Allocator(jobs, "robust", budget=70 * needs.sum(), seed=0)
    for loads in rng.integers(20, 180, (steps, jobs)):
        start = time.thread_time()
        amounts = allocator.allocate(load=loads)
        middle = time.thread_time()
        successes = rng.binomial(loads, 0.95 * np.minimum(1, amounts / loads / needs))
        resumed = time.thread_time()
        allocator.observe(successes, trials=loads)
        seconds.append(time.thread_time() - resumed + middle - start)
    label = f"allocate and observe with a new load, {jobs:,} jobs, robust: calls of np.add"
    hold(label, median_in_additions(seconds), floor, goal, lower_is_better=True)


@pytest.mark.parametrize(
    ("jobs", "steps", "what", "floor", "goal"),
    [(10, 300, "a median turn", 50, 2500), (200, 12, "the slowest turn", 250_000, 2.5e6)],
)
def test_a_turn(hold, jobs, steps, what, floor, goal):
    """The first turn of a step includes its planning."""
    rng, seconds = np.random.default_rng(0), []
    usual = rng.lognormal(size=jobs)
    allocator = al.Allocator(jobs, "robust", budget=0.7 * usual.sum(), seed=0)
    for needs in (usual * rng.lognormal(0, 0.5, (steps, jobs))).tolist():
        start = time.thread_time()
        for turn, need in zip(allocator.turns(), needs, strict=True):
            turn.report(need <= turn.amount, used=min(need, turn.amount))
            seconds.append((now := time.thread_time()) - start)
            start = now
    figure = median_in_additions(seconds if what == "a median turn" else [max(seconds)])
    hold(f"{what}, {jobs} jobs, robust: calls of np.add", figure, floor, goal, lower_is_better=True)
