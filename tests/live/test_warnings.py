"""The cut-off policies say when the model fails, and hardly ever otherwise."""

import collections
import contextlib
import pickle
import warnings

import numpy as np
import pytest

import allotment as al
from support import LEARNERS, each, play

NAMES, CUTOFFS = ["web", "db", "mail"], np.array([200, 300, 450])


@contextlib.contextmanager
def warned_jobs():
    """Counts the warnings of each job, and checks that they name the fix and the caller."""
    counts = collections.Counter()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield counts
    for warning in caught:
        assert (warning.category, warning.filename) == (al.ModelWarning, __file__)
        assert "'robust'" in str(warning.message)
        counts[str(warning.message).split("'")[1]] += 1


def run(policy, factors, cutoffs=CUTOFFS, trials=1, **options):
    """Each row of `factors` multiplies the jobs' chances in one step."""
    allocator = al.Allocator(NAMES, policy, budget=1000, seed=0, **options)
    rng = np.random.default_rng(0)
    with warned_jobs() as counts:
        for factor, needs in zip(*np.broadcast_arrays(factors, cutoffs), strict=True):
            chances = factor * np.minimum(1, allocator.allocate() / needs)
            allocator.observe(rng.binomial(trials, chances), trials=trials)
    return counts


def outage(start, length, steps):
    factors = np.ones((steps, 3))
    factors[start : start + length, 0] = 0
    return factors


@each([al.Adaptive(), al.Adaptive(500), al.Anytime(), al.Thompson()])
def test_failures_from_other_causes(policy):
    counts = run(policy, np.full((100, 3), 0.99), [100, 150, 200], trials=1000)
    assert set(counts.values()) == {1}


@each([al.Adaptive(), al.Anytime(), al.Optimistic(2000)])
def test_a_failed_first_step(policy):
    assert run(policy, outage(0, 1, 1100)) == {"web": 1}


@each([al.Adaptive(), al.Anytime(), al.Thompson()])
@pytest.mark.parametrize("start", [0, 5, 300])
def test_an_outage_of_20_steps(policy, start):
    assert run(policy, outage(start, 20, start + 300)) == {"web": 1}


def test_with_a_memory_a_rise_that_is_soon_undone():
    assert run(al.Adaptive(500), outage(300, 20, 500)) == {"web": 1}


def test_the_numpy_backend_and_batches_warn_too():
    assert run("adaptive", outage(0, 20, 100), backend="python") == {"web": 1}
    for backend in ("rust", "python"):
        batch = al.BatchAllocator(NAMES, "adaptive", runs=2, budget=1000, backend=backend)
        with warned_jobs() as counts:
            for factor in outage(0, 20, 100):
                batch.observe(batch.allocate() * factor >= CUTOFFS)
        assert counts["web"] == 1


@each(LEARNERS)
def test_a_rate_that_levels_off_warns_once_even_across_a_restart(policy):
    allocator, rng = al.Allocator(["web"], policy, budget=1000), np.random.default_rng(0)
    with warned_jobs() as counts:
        for amount in [30, 600] * 3:
            allocator.observe([rng.binomial(500, 0.8)], trials=500, amounts=[amount])
            allocator = pickle.loads(pickle.dumps(allocator))
    assert counts == {"web": 1}


def test_a_wrong_lower_bound():
    with pytest.warns(al.ModelWarning, match="job2.*lower_bounds") as caught:
        play(al.Allocator(2, al.Optimistic(1000, lower_bounds=[0.8, 0.9])), [0.8, 0.05], 1000)
    assert len(caught) == 1


@pytest.mark.parametrize("trials", [1, 1000])
def test_a_memory_allows_for_change(trials):
    needs = np.tile([100.0, 150, 200], (1500, 1))
    needs[500:1000, 0] *= 2
    needs[:, 1] *= 2 ** np.linspace(0, 1, 1500)
    assert not run(al.Adaptive(500), 1, needs, trials)


@each([al.Robust(), al.Curves(), al.Equal()])
def test_policies_that_do_not_assume_the_model_never_warn(policy):
    assert not run(policy, 0.9 * outage(20, 20, 60), trials=1000)


def random_problem(rng):
    cutoffs = np.exp(rng.normal(size=rng.integers(2, 8)))
    return al.Problem(cutoffs / cutoffs.sum() * rng.uniform(0.5, 3))


def false_alarms(problems, policy, steps, trials=1):
    runs = 0
    for seed, problem in enumerate(problems):
        record = al.simulate(problem, policy, steps, runs=1, seed=seed, trials=trials).record()
        with warned_jobs() as counts:
            allocator = al.Allocator(problem, policy)
            allocator.observe(record.successes, trials=trials, amounts=record.amounts)
        runs += bool(counts)
    return runs


def test_under_the_model_fewer_than_1_run_in_100_warns():
    """If 1 in 100 did, none of these 500 runs would with probability 0.007."""
    rng, alarms = np.random.default_rng(0), 0
    for policy in (al.Adaptive(), al.Adaptive(100), al.Anytime(), al.Optimistic(1500)):
        alarms += false_alarms([random_problem(rng) for _ in range(100)], policy, 1500)
        alarms += false_alarms([random_problem(rng) for _ in range(25)], policy, 200, 1000)
    assert alarms == 0
