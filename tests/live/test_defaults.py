"""An allocator that is given no policy does well on ordinary jobs."""

import re

import numpy as np
import pytest

import allotment as al
from allotment.policies import POLICIES, resolve

LOG = {"job": ["a", "b"], "amount": [0.5, 0.5], "success": [1, 0]}
WAYS = [
    lambda *policy, **options: al.Allocator(2, *policy, **options),
    lambda *policy, **options: al.BatchAllocator(2, *policy, runs=2, **options),
    lambda *policy, **options: al.Allocator.from_log(LOG, *policy, budget=1, **options),
]


@pytest.mark.parametrize("make", WAYS)
def test_the_default_is_robust(make):
    assert make().policy == al.Robust()


def test_a_simulation_plays_the_papers_policy():
    assert al.simulate(al.Problem([0.4, 0.6]), horizon=1, runs=1).policy.name == "optimistic"


@pytest.mark.parametrize("seed", range(3))
def test_failures_from_other_causes_do_not_mislead_it(seed):
    problem = al.Problem([al.Response([need], [0.9]) for need in (0.15, 0.25, 0.35, 0.6)])
    allocator, jobs = al.Allocator(4, seed=seed), al.Environment(problem, seed)
    for _ in range(5000):
        allocator.observe(jobs.step(allocator.allocate()))
    # An equal split loses 8% of the best.
    assert jobs.regret < 0.03 * 5000 * problem.optimal_reward


@pytest.mark.parametrize("seed", range(3))
def test_no_job_goes_without_workers_where_there_are_plenty(seed):
    needs, rng = np.array([2, 4, 6, 8]), np.random.default_rng(seed)
    allocator = al.Allocator(4, budget=32, unit=1, seed=seed)
    for _ in range(300):
        workers = allocator.allocate()
        assert workers.all()
        allocator.observe(rng.binomial(100, 0.98 * np.minimum(workers / needs, 1)), trials=100)


@pytest.mark.parametrize("make", WAYS)
def test_the_python_backend_names_the_policies_that_it_has(make):
    with pytest.raises(ValueError, match="python backend") as refusal:
        make(backend="python", unit=0.5)
    named = set(re.findall(r"\w+", str(refusal.value))) & POLICIES.keys()
    for name in POLICIES.keys() - {"oracle"}:  # which needs a Problem
        if name in named:
            assert make(resolve(name, 10), backend="python").policy.name == name
        else:
            with pytest.raises(ValueError, match="python backend"):
                make(name, backend="python")
