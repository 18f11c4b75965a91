"""What a live allocator's calls cost. The usual unit is a call of `np.add` on ten numbers."""

import time
from functools import partial

import numpy as np
import pytest

import allotment as al
from benches.speed.timing import least_cpu_seconds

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


def seconds_an_addition():
    return min(seconds_for_additions() for _ in range(ROUNDS)) / STEPS


@pytest.fixture
def costs_at_most(show, at_most):
    """Holds some seconds to a floor that is in calls of `np.add`."""

    def run(work, policy, jobs, seconds, addition, floor, goal):
        calls = seconds / addition
        row = {"Work": work, "Policy": f"`{policy}`", "Jobs": jobs}
        show(row | {"Time (µs)": 1e6 * seconds, "Time (calls of `np.add`)": calls})
        at_most(f"{work}, {jobs:,} jobs, {policy}: calls of np.add", calls, floor, goal)

    return run


@pytest.mark.parametrize(("form", "floor", "goal"), [("arrays", 3.8, 3), ("a dict", 8, 8)])
@pytest.mark.parametrize(
    "policy", [al.Optimistic(STEPS), al.Anytime(), al.Adaptive()], ids=lambda policy: policy.name
)
def test_a_live_step(costs_at_most, policy, form, floor, goal):
    outcomes = list(al.simulate(PROBLEM, policy, STEPS, runs=1, seed=0).record().successes == 1)
    if form == "a dict":
        outcomes = [dict(zip(PROBLEM.names, row.tolist(), strict=True)) for row in outcomes]
    rounds = [(seconds_for_steps(policy, outcomes), seconds_for_additions()) for _ in range(ROUNDS)]
    step, addition = np.min(rounds, axis=0) / STEPS
    costs_at_most(
        f"a step, with outcomes in {form}", policy.name, JOBS, step, addition, floor, goal
    )


# The goals below are 100 µs and 20 ms for a step, and 1 ms and 1 s for a turn, at 0.4 µs a call.
@pytest.mark.parametrize(
    ("jobs", "steps", "floor", "goal"), [(10, 3000, 200, 250), (1000, 200, 50_000, 50_000)]
)
def test_a_step_with_a_new_load(costs_at_most, jobs, steps, floor, goal):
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
    work, median = "a median step, with a new load", np.median(seconds)
    costs_at_most(work, "robust", jobs, median, seconds_an_addition(), floor, goal)


@pytest.mark.parametrize(
    ("jobs", "steps", "what", "floor", "goal"),
    [(10, 300, "a median turn", 50, 2500), (200, 12, "the slowest turn", 250_000, 2.5e6)],
)
def test_a_turn(costs_at_most, jobs, steps, what, floor, goal):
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
    figure = np.median(seconds) if what == "a median turn" else max(seconds)
    costs_at_most(what, "robust", jobs, figure, seconds_an_addition(), floor, goal)


@pytest.mark.parametrize(("jobs", "steps", "goal"), [(10, 3000, 2), (1000, 150, 200)])
def test_the_slowest_step_and_largest_state_in_an_outage(
    show, at_most, tmp_path, jobs, steps, goal
):
    rng, slowest, largest, path = np.random.default_rng(4242), 0.0, 0, tmp_path / "state.json"
    needs, allocator = rng.uniform(0.3, 3, jobs) / jobs, al.Allocator(jobs, "robust", seed=4242)
    for step in range(steps):
        began, top = time.process_time(), 0 if 0.6 < step / steps < 0.7 else 0.95
        rates = top * np.minimum(allocator.allocate() / needs, 1)
        allocator.observe(rng.binomial(100, rates), trials=100)
        slowest = max(slowest, time.process_time() - began)
        if step % (steps // 5) == steps // 10:
            allocator.save(path)
            largest = max(largest, path.stat().st_size)
    ms, kb = 1000 * slowest, largest / jobs / 1000
    show({"Jobs": jobs, "Slowest step (ms)": ms, "Largest saved state (kB a job)": kb})
    at_most(f"saved kB a job with {jobs:,} jobs", kb, 50, 100)
    at_most(f"slowest step with {jobs:,} jobs, ms", ms, 3 * goal, goal)


def seconds_for_curves(jobs, steps=2000):
    rng, allocator, seconds = np.random.default_rng(0), al.Allocator(jobs, "curves", seed=0), 0
    halves, trials = rng.uniform(0.1, 2, jobs) / jobs, rng.integers(50, 2000, jobs)
    for _ in range(steps):
        start = time.process_time()
        amounts = allocator.allocate()
        seconds += time.process_time() - start
        successes = rng.binomial(trials, 0.9 * amounts / (amounts + halves))
        start = time.process_time()
        allocator.observe(successes, trials=trials)
        seconds += time.process_time() - start
    return seconds


def test_a_step_of_curves_grows_with_the_jobs(at_most):
    few, many = seconds_for_curves(50), seconds_for_curves(500)
    at_most("a step of curves, 500 jobs over 50", many / few, 20, 12)


def add_and_remove(count):
    """The oldest job goes first, so that all the others must move up."""
    allocator, names = al.Allocator(["first"], seed=0), [f"job {n}" for n in range(count)]
    for name in names:
        allocator.add_job(name)
    for name in names:
        allocator.remove_job(name)


def test_adding_and_removing_jobs_grows_with_their_number(at_most):
    few, many = least_cpu_seconds(*(partial(add_and_remove, n) for n in (1000, 10_000)), rounds=3)
    # Linear work would give 10, and quadratic work 100.
    at_most("adding and removing jobs, 10,000 over 1,000", many / few, 30)
