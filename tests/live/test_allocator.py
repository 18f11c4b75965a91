"""Allocator with units, minimums, idle and changing jobs, and threads."""

import copy
import json
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import allotment as al
from support import LEARNERS, LIVE_POLICIES, each, play


@each(LEARNERS)
def test_whole_units_reach_the_best_whole_split(policy):
    allocator = al.Allocator(3, policy, budget=33, unit=2, minimum={"job3": 3}, seed=0)
    amounts = play(allocator, [6, 14, 100], 8000)
    assert np.all(amounts % 2 == 0)
    assert amounts.sum(axis=1).max() <= 32
    assert amounts[:, 2].min() >= 4
    assert np.median(amounts[-1000:], axis=0).tolist() == [6, 14, 12]


@each([*LEARNERS, al.Adaptive(1000)])
@pytest.mark.parametrize(
    ("cutoffs", "budget", "unit"), [([1, 14], 16, 1), ([100, 200, 3600], 4096, 64)]
)
def test_a_job_that_starts_with_too_many_units_gives_them_up(policy, cutoffs, budget, unit):
    allocator = al.Allocator(len(cutoffs), policy, budget=budget, unit=unit, seed=0)
    amounts = play(allocator, cutoffs, 6000)[-500:]
    assert np.minimum(1, amounts / cutoffs).sum(axis=1).mean() > len(cutoffs) - 0.15


def test_a_unit_that_is_barely_needed_goes_to_a_better_use():
    problem = al.Problem([1.1] * 4, budget=4)
    assert al.Allocator(problem, "oracle", unit=1).allocate().tolist() == [1, 1, 1, 1]


def test_a_budget_just_short_of_a_unit_does_not_hold_it():
    assert al.Allocator(1, budget=np.nextafter(48, 0), unit=3).allocate().tolist() == [45]


def test_the_oracle_plays_the_best_split_of_responses():
    problem = al.Problem([al.Response([0.7, 0.8], [0.1, 1]), 0.5])
    assert al.Allocator(problem, "oracle").allocate() == pytest.approx([0.8, 0.2])
    assert al.Allocator(problem, "oracle", values=[1, 9]).allocate() == pytest.approx([0.5, 0.5])


def test_minimums_by_hand():
    equal = al.Allocator(["a", "b", "c"], "equal", budget=12, minimum={"a": 6, "b": 1})
    assert equal.allocate() == pytest.approx([6, 3, 3])
    assert equal.allocate(idle=["a"]) == pytest.approx([0, 6, 6])
    oracle = al.Allocator(al.Problem([3, 8, 50], budget=12), "oracle", minimum=2)
    assert oracle.allocate() == pytest.approx([3, 7, 2])
    assert al.Allocator(3, budget=0.3, unit=0.1, minimum=0.1).allocate().tolist() == [0.1] * 3


@pytest.mark.parametrize(
    ("jobs", "options", "message"),
    [
        (0, {}, "number of jobs"),
        (10**9, {}, "number of jobs"),
        ([], {}, "no jobs"),
        ("web", {}, "in a list"),
        (["a", "a"], {}, "'a' is repeated"),
        (2, {"policy": "optimistic"}, "needs a horizon"),
        (2, {"policy": "oracle"}, "give a Problem"),
        (2, {"backend": "c"}, "unknown backend"),
        (2, {"minimum": 0.6}, "minimums need 1.2"),
        (2, {"budget": 5, "unit": 2, "minimum": 2.5}, "minimums need 8"),
        (2, {"minimum": -1}, "minimum must be"),
        (2, {"minimum": {"db": 0.1}}, "no job named 'db'"),
        (2, {"values": [1, np.nan]}, "'job2' has the value NaN"),
        (2, {"values": [1]}, "one for each job"),
        (2, {"budget": np.inf}, "budget must be positive and finite"),
        (2, {"unit": 2}, "fit in the budget"),
        (2, {"unit": 1e-20}, "larger unit"),
    ],
)
def test_bad_allocators(jobs, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        al.Allocator(jobs, **options)


@each(LEARNERS)
def test_changes_keep_what_was_learnt(policy):
    allocator = al.Allocator(["old", "web", "db"], policy, budget=1000, seed=0)
    play(allocator, [100, 200, 500], 2000)
    lower, upper = allocator.lower, allocator.upper
    allocator.remove_job("old")
    allocator.add_job("search")
    allocator.budget = 800
    assert allocator.names == ("web", "db", "search")
    assert allocator.lower == pytest.approx([*lower[1:], 0])
    assert allocator.upper == pytest.approx([*upper[1:], np.inf])
    amounts = play(allocator, [200, 500, 300], 10_000)
    assert amounts.sum(axis=1).max() <= 800 + 1e-9
    assert amounts[-500:].mean(axis=0) == pytest.approx([200, 300, 300], rel=0.1)


def test_an_outcome_is_credited_to_its_amount_across_changes():
    allocator = al.Allocator(["a", "b"], "anytime", budget=100)
    allocator.allocate()
    allocator.remove_job("a")
    allocator.add_job("c")
    allocator.budget = 20
    allocator.observe({"b": 0})
    assert allocator.lower.tolist() == [50, 0]


@pytest.mark.parametrize(
    "make", [lambda **own: al.Problem([1, 2], **own), partial(al.Allocator, 2)]
)
def test_one_value_for_all_jobs_is_a_number_or_missing(make):
    assert make(targets=np.ma.masked).targets is None
    for wrong in (True, "0.2"):
        with pytest.raises(TypeError, match=f"maximum must be a number, not {wrong!r}"):
            make(maximum=wrong)


def test_refused_changes_change_nothing():
    allocator = al.Allocator(["only"], budget=10, minimum=6)
    before = pickle.dumps(allocator)
    for call, message in [
        (lambda: allocator.add_job("only"), "already"),
        (lambda: allocator.add_job("second"), "minimums need 12"),
        (lambda: allocator.add_job("second", minimum=0, value=-1), "value -1"),
        (lambda: allocator.remove_job("other"), "no job named 'other': use 'only'"),
        (lambda: allocator.add_job("a\udcff"), "not valid Unicode"),
        (lambda: allocator.remove_job("only"), "only job"),
        (lambda: allocator.allocate(idle=["other"]), "no job named"),
        (lambda: setattr(allocator, "budget", 5), "minimums need 6"),
        (lambda: setattr(allocator, "budget", 1e30), "new allocator"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
        assert pickle.dumps(allocator) == before
        assert allocator.names == ("only",)


@each(LIVE_POLICIES)
def test_calls_from_several_threads(policy):
    allocator = al.Allocator(["web", "db"], policy, budget=100, unit=1, seed=0)

    def work(worker):
        for _ in range(15):
            allocator.add_job(f"worker{worker}")
            amounts = allocator.allocate()
            assert amounts.sum() <= 100
            allocator.observe({"web": amounts[0] >= 1}, amounts={"web": amounts[0]})
            assert len(copy.deepcopy(allocator).lower) >= 3
            allocator.remove_job(f"worker{worker}")

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(work, range(4)))
    finally:
        sys.setswitchinterval(interval)
    assert allocator.names == ("web", "db")


def test_steps_without_the_lock_never_meet_a_call_that_holds_it():
    """Jobs move up and saves give up the GIL, while each outcome must reach its own job once."""
    allocator = al.Allocator(["first", "web"], "anytime", budget=100)

    def disturb():
        allocator.remove_job("first")
        for _ in range(300):
            allocator.add_job("passing")
            pickle.dumps(allocator)
            allocator.remove_job("passing")

    interval, steps = sys.getswitchinterval(), 0
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(1) as pool:
            other = pool.submit(disturb)
            while not steps or not other.done():
                allocator.allocate()
                allocator.observe({"web": 1}, amounts={"web": 50})
                steps += 1
            other.result()
    finally:
        sys.setswitchinterval(interval)
    (job,) = json.loads(allocator.__getstate__()["stored"]["saved"])["state"]["allocator"]["jobs"]
    assert job["watch"]["reports"] == steps


SIZES = st.sampled_from([0, 5e-324, 1e-90, 1e-9, 0.1, 1, 7, 64, 1e6, 1e13]) | st.floats(0, 100)
CALLS = st.one_of(
    st.tuples(st.just("step"), st.integers(0, 255), st.integers(1, 40)),
    st.tuples(st.just("idle"), st.integers(0, 255)),
    st.tuples(st.just("report"), SIZES, st.floats(0, 1), st.sampled_from([0, 1, 9, 10**15])),
    st.tuples(st.just("add"), SIZES),
    st.tuples(st.just("remove"), st.integers(0, 9)),
    st.tuples(st.just("budget"), SIZES),
)


def perform(allocator, minimums, number, call):
    """Make one call, and return the amounts that it gave with the jobs that were idle."""
    names = allocator.names
    match call:
        case "step", bits, steps:
            for _ in range(steps):
                amounts = allocator.allocate()
                allocator.observe([bits >> job & 1 for job in range(len(names))])
            return amounts, []
        case "idle", bits:
            idle = [name for job, name in enumerate(names) if bits >> job & 1]
            return allocator.allocate(idle=idle), idle
        case "report", amount, rate, trials:
            count = len(names)
            allocator.observe([int(rate * trials)] * count, trials=trials, amounts=[amount] * count)
        case "add", minimum:
            allocator.add_job(f"new{number}", minimum=minimum)
            minimums[f"new{number}"] = minimum
        case "remove", job:
            allocator.remove_job(names[job % len(names)])
        case "budget", budget:
            allocator.budget = budget
    return None


@each(LIVE_POLICIES)
@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=settings().max_examples // 5)
@given(unit=st.sampled_from([None, 1, 0.25, 3]), calls=st.lists(CALLS, max_size=25))
def test_any_sequence_of_calls_keeps_the_guarantees(policy, unit, calls):
    allocator, minimums = al.Allocator(2, policy, budget=64, unit=unit, seed=0), {}
    for number, call in enumerate([*calls, ("step", 1, 1)]):
        before = pickle.dumps(allocator)
        try:
            given = perform(allocator, minimums, number, call)
        except ValueError:
            assert call[0] not in ("step", "idle")
            assert pickle.dumps(allocator) == before
            continue
        twin = pickle.loads(before)
        perform(twin, {}, number, call)
        assert pickle.dumps(twin) == pickle.dumps(allocator)
        assert np.all(np.isfinite(allocator.lower) & (allocator.lower <= allocator.upper))
        if given is not None:
            amounts, idle = given
            assert amounts.sum() <= allocator.budget * (1 + (0 if unit else 1e-11))
            assert not unit or np.all(amounts % unit == 0)
            for name, amount in zip(allocator.names, amounts, strict=True):
                assert (
                    amount == 0 if name in idle else amount >= minimums.get(name, 0) * (1 - 1e-15)
                )
