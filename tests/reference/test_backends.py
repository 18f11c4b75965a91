"""The Rust engine against the NumPy backend, and both against hand-worked steps."""

import math

import numpy as np
import pytest

import allotment as al
from support import TWO, each

IN_NUMPY = [al.Optimistic(500), al.Optimistic(9, None, False, 0.5), al.Anytime(), al.Adaptive()]
PROBLEMS = {
    "two": ([0.4, 0.6], 1500),
    "one job": ([0.3], 300),
    "a rival for the leftover": ([0.2, 0.4, 0.8, 1.1], 1500),
    "ties": ([0.25] * 6, 600),
    "infinite": ([math.inf, 0.3, math.inf, 2], 600),
    "never fails": ([1e-30, 0.5], 200),
    "200 jobs": (np.random.default_rng(0).uniform(5e-4, 2e-2, 200), 350),
}
CURVE = al.Response([1, 4], [0.5, 0.9])
FLAKY = al.Markov([3, math.inf, CURVE], [[0.9, 0.05, 0.05], [0.3, 0.7, 0], [0.1, 0, 0.9]])
FIVE = al.Problem([0.2, 3, 1, 5, 9], budget=10)
SIMULATIONS = {
    "cut-offs": (TWO, {}),
    "responses": (al.Problem([CURVE, 3, al.Response([5, 6], [0, 0.8])], 10), {}),
    "markov": (al.Problem([FLAKY, 4, 6], 10), {}),
    "values": (al.Problem(FIVE.cutoffs, 10, values=[0.1, 1, 0, 3, 7]), {}),
    "no value": (al.Problem(FIVE.cutoffs, 10, values=[0] * 5), {}),
    "delay": (FIVE, {"delay": 7}),
    "trials": (FIVE, {"trials": 100}),
    "all": (al.Problem([FLAKY, CURVE, 6, 2], 10, values=[2, 1, 5, 0.3]), {"delay": 2, "trials": 9}),
}
backends = pytest.mark.parametrize("backend", ["rust", "python"])


@each([*IN_NUMPY, al.Equal(), al.Oracle()])
@pytest.mark.parametrize("name", PROBLEMS)
def test_the_backends_agree_step_by_step(policy, name):
    cutoffs, steps = PROBLEMS[name]
    problem = al.Problem(np.multiply(cutoffs, 3), budget=3)
    rust, numpy = (al.Allocator(problem, policy, seed=1, backend=b) for b in ("rust", "python"))
    environment = al.Environment(problem, seed=2)
    for _ in range(steps):
        amounts = rust.allocate()
        assert np.abs(amounts - numpy.allocate()).max() <= 1e-9
        successes = environment.step(amounts)
        rust.observe(successes)
        numpy.observe(successes)
    np.testing.assert_allclose(rust.lower, numpy.lower, rtol=1e-9)
    np.testing.assert_allclose(rust.upper, numpy.upper, rtol=1e-9)


@each(IN_NUMPY)
def test_the_backends_agree_on_counts_and_applied_amounts(policy):
    rng, cutoffs = np.random.default_rng(0), np.array([0.2, 0.5, 0.9])
    rust, numpy = (al.Allocator(3, policy, seed=1, backend=b) for b in ("rust", "python"))
    for _ in range(300):
        amounts = rust.allocate()
        assert np.abs(amounts - numpy.allocate()).max() <= 1e-9
        trials, amounts = rng.integers(1, 9, 3), amounts * rng.uniform(0.7, 1.1, 3)
        successes = rng.binomial(trials, np.minimum(1, amounts / cutoffs))
        for allocator in (rust, numpy):
            allocator.observe(successes, trials=trials, amounts=amounts)


@each(IN_NUMPY)
@pytest.mark.parametrize("heard", [0.1, 0.5, 0.9])
def test_the_backends_agree_when_outcomes_go_missing(policy, heard):
    rng, cutoffs = np.random.default_rng(1), np.array([0.02, 0.3, 0.1, 0.5, 0.9])
    rust, numpy = (al.Allocator(5, policy, seed=1, backend=b) for b in ("rust", "python"))
    for _ in range(150):
        amounts = rust.allocate()
        assert np.abs(amounts - numpy.allocate()).max() <= 1e-9
        if rng.random() < heard:  # otherwise two calls of allocate follow each other
            successes = rng.random(5) < amounts / cutoffs
            outcomes = [won if rng.random() < 0.8 else None for won in successes.tolist()]
            rust.observe(outcomes)
            numpy.observe(outcomes)


@each([*IN_NUMPY, al.Equal(), al.Oracle()])
@pytest.mark.parametrize("name", SIMULATIONS)
def test_the_backends_simulate_the_same_runs(policy, name):
    problem, options = SIMULATIONS[name]
    rust, numpy = (
        al.simulate(problem, policy, 300, runs=5, seed=3, backend=backend, **options)
        for backend in ("rust", "python")
    )
    for table in ("regret", "amounts", "lower", "upper"):
        ours, theirs = getattr(rust, table), getattr(numpy, table)
        np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=1e-9, err_msg=table)


@each(IN_NUMPY)
@pytest.mark.parametrize("jobs", [5, 130])
def test_the_batches_agree_when_steps_go_unobserved(policy, jobs):
    rng, cutoffs = np.random.default_rng(2), np.linspace(0.1, 4, jobs) / jobs
    rust, numpy = (
        al.BatchAllocator(jobs, policy, runs=3, seed=1, backend=b) for b in ("rust", "python")
    )
    for _ in range(200):
        amounts = rust.allocate()
        assert np.abs(amounts - numpy.allocate()).max() <= 1e-9
        if rng.random() < 0.5:
            successes = rng.random(amounts.shape) < amounts / cutoffs
            rust.observe(successes)
            numpy.observe(successes)


@backends
def test_the_halving_start_by_hand(backend):
    allocator = al.Allocator(3, al.Optimistic(100), backend=backend)
    for expected, successes in [
        ([1 / 2, 0, 0], [0, 0, 0]),  # job 1 fails, so its bound is 1/2
        ([1 / 2, 1 / 2, 0], [1, 1, 0]),
        ([1 / 4, 1 / 4, 1 / 2], [0, 0, 1]),  # the probes come first, and job 1 has the rest
        ([1 / 2, 1 / 4, 1 / 4], [1, 1, 1]),
    ]:
        assert allocator.allocate().tolist() == expected
        allocator.observe(successes)
    assert allocator.lower.tolist() == [1 / 2, 1 / 4, 0]


@backends
def test_one_update_of_the_bounds_by_hand(backend):
    allocator = al.Allocator(1, al.Optimistic(lower_bounds=[0.25], delta=0.1), backend=backend)
    allocator.allocate()
    allocator.observe([500], trials=[1000])
    log = math.log(6 * 2**2 * 1001**2 / 0.1)
    radius = 2 * log / 3 + math.sqrt(2 * 1001 * log + (2 * log / 3) ** 2)
    assert allocator.lower[0] == pytest.approx(250 / (500 + radius), rel=1e-12)
    assert allocator.upper[0] == pytest.approx(250 / (500 - radius), rel=1e-12)


@backends
def test_anytime_by_hand(backend):
    allocator = al.Allocator(4, "anytime", backend=backend)
    assert allocator.allocate().tolist() == [1 / 4] * 4
    allocator.observe([1, 1, 1, 1])
    assert allocator.allocate().tolist() == [1 / 8] * 4
    allocator.observe([0, 1, 1, 1])
    assert allocator.allocate().tolist() == [3.5 / 8, 1 / 16, 1 / 16, 1 / 16]
    allocator.observe([1, 1, 1, 1])
    assert allocator.allocate()[0] == pytest.approx((1 + 2.5 / math.e) / 8)


def test_the_python_backend_says_what_it_lacks(tmp_path):
    allocator = al.Allocator(2, "adaptive", backend="python")
    for call in (
        lambda: al.Allocator(2, "thompson", backend="python"),
        lambda: al.Allocator(2, "adaptive", unit=0.5, backend="python"),
        lambda: allocator.add_job("new"),
        lambda: allocator.save(tmp_path / "state.json"),
    ):
        with pytest.raises(ValueError, match="use backend='rust'"):
            call()
