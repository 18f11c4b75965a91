"""Splitting for the load at hand."""

import pickle

import numpy as np
import pytest

import allotment as al
from support import LEARNERS, each

NEEDS = np.array([0.2, 0.05])  # for each unit of load
HEARING = [*LEARNERS, al.Robust()]


def serve(allocator, steps, seed=0, delay=0):
    """Play swinging loads, and give the amounts and the loads."""
    rng, history = np.random.default_rng(seed), []
    for step in range(steps):
        load = rng.integers(100, 400, 2)
        amounts = allocator.allocate(load=load)
        history.append((amounts, load, rng.binomial(load, np.minimum(1, amounts / load / NEEDS))))
        if step >= delay:
            amounts, load, successes = history[step - delay]
            late = {"amounts": amounts, "load": load} if delay else {}
            allocator.observe(successes, trials=load, **late)
    return np.array(history).transpose(1, 0, 2)[:2]


@each([al.Adaptive(), al.Thompson()])
@pytest.mark.parametrize("delay", [0, 3])
def test_what_is_learnt_is_for_each_unit_of_load(policy, delay):
    allocator = al.Allocator(2, policy, budget=50, seed=0)
    amounts, loads = serve(allocator, 300, delay=delay)
    assert np.all((allocator.lower <= NEEDS) & (allocator.lower > 0.8 * NEEDS))
    assert np.all(allocator.upper >= NEEDS)
    assert np.median(amounts[-50:, 1] / loads[-50:, 1]) == pytest.approx(NEEDS[1], rel=0.02)
    assert "for each unit of load" in repr(allocator)
    for record, load, need in zip(allocator.explain(), loads[-1], NEEDS, strict=True):
        assert record.load == load
        assert record.rate == pytest.approx(min(1, record.amount / load / need), abs=0.05)


@each(HEARING)
def test_the_units_of_the_load_do_not_matter(policy):
    splits = []
    for factor in (1, 2.0**40):
        allocator = al.Allocator(2, policy, budget=50, seed=0)
        for load in np.random.default_rng(0).uniform(100, 400, (20, 2)):
            splits.append(allocator.allocate(load=load * factor))
            allocator.observe(splits[-1] > load * NEEDS)
    assert np.array_equal(splits[:20], splits[20:])


@each([*HEARING, al.Equal()])
def test_no_load_gets_the_minimum_and_teaches_nothing(policy):
    allocator = al.Allocator(2, policy, budget=50, minimum=3, seed=0)
    allocator.allocate(load=[10, 10])
    assert allocator.allocate(load={"job1": 0})[0] == 3
    assert allocator.allocate()[0] == 3
    twin = pickle.loads(pickle.dumps(allocator))
    allocator.observe([0, 1], amounts=[3, 20])
    twin.observe([None, 1], amounts=[3, 20])
    assert pickle.dumps(allocator) == pickle.dumps(twin)
    assert [record.load for record in allocator.explain()] == [0, 10]


def test_what_was_learnt_before_counts_as_learnt_at_the_first_load():
    allocator = al.Allocator(2, "anytime", budget=100)
    allocator.allocate()
    allocator.observe([0, 0])
    allocator.allocate(load=[10, 25])
    assert allocator.lower == pytest.approx([5, 2])


@each(HEARING)
def test_loads_follow_their_jobs_and_resume_exactly(policy):
    allocator = al.Allocator(["old", "web", "db"], policy, budget=50, unit=0.5, seed=0)
    allocator.allocate(load={"old": 1, "web": 200})
    allocator.remove_job("old")
    allocator.add_job("new")
    assert [record.load for record in allocator.explain()] == [200, None, None]
    allocator.remove_job("new")
    serve(allocator, 20)
    allocator.budget = 80
    twin = pickle.loads(pickle.dumps(allocator))
    assert np.array_equal(twin.allocate(), allocator.allocate())
    assert np.array_equal(serve(twin, 20, 1, delay=2), serve(allocator, 20, 1, delay=2))


@pytest.mark.parametrize("load", [-1, np.nan, np.inf, 1e31])
def test_a_bad_load_is_refused_by_name_and_changes_nothing(load):
    allocator = al.Allocator(["web", "db"], "robust")
    batch = al.BatchAllocator(["web", "db"], "adaptive", runs=1)
    for own, successes in [(allocator, [1, 1]), (batch, [[1, 1]])]:
        own.allocate()
        before = pickle.dumps(own)
        with pytest.raises(ValueError, match="'db' has the load"):
            own.allocate(load={"web": 5, "db": load}, idle=["web"])
        with pytest.raises(ValueError, match="'db' has the load"):
            own.observe(successes, load=[5, load])
        assert pickle.dumps(own) == before


def test_who_cannot_hear_a_load_says_so():
    with pytest.raises(ValueError, match="hit ratio does not depend on the load"):
        al.Allocator(2, "curves").allocate(load=[1, 2])
    with pytest.raises(ValueError, match="backend='rust'"):
        al.Allocator(2, "adaptive", backend="python").allocate(load=[1, 2])
    with pytest.raises(ValueError, match=r"load has shape \(3,\)"):
        al.Allocator(2).allocate(load=[1, 2, 3])


@pytest.mark.parametrize("policy", ["adaptive", "robust"])
def test_a_log_with_loads_teaches_what_its_rows_do(policy):
    rng = np.random.default_rng(0)
    loads, amounts = rng.integers(1, 400, (40, 2)), rng.uniform(0, 50, (40, 2))
    counts = rng.binomial(loads, np.minimum(1, amounts / loads / NEEDS))
    log = {"job": ["a", "b"] * 40, "amount": amounts.ravel(), "successes": counts.ravel()}
    log |= {"trials": loads.ravel(), "requests": loads.ravel()}
    logged = al.Allocator.from_log(log, policy, budget=50, load="requests", seed=0)
    told = al.Allocator(["a", "b"], policy, budget=50, seed=0)
    told.observe(counts, trials=loads, amounts=amounts, load=loads)
    assert pickle.dumps(logged) == pickle.dumps(told)
    assert [record.load for record in logged.explain()] == loads[-1].tolist()
    assert policy == "robust" or logged.lower == pytest.approx(NEEDS, rel=0.25)
