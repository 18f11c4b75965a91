"""Turns in an order that the allocator chooses."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import allotment as al
from testbed import batches

NEEDS = {"long": 55, "b": 20, "c": 25, "d": 5}


def play(turns, needs=NEEDS):
    given = {}
    for turn in turns:
        assert turn.job not in given
        given[turn.job] = turn.amount
        turn.report(needs[turn.job] <= turn.amount, used=min(needs[turn.job], turn.amount))
    return given


def trained(needs=NEEDS, budget=60, **options):
    allocator = al.Allocator(list(needs), budget=budget, seed=0, **options)
    for _ in range(20):
        play(allocator.turns(reorder=True), needs)
    return allocator


@pytest.mark.parametrize("policy", ["robust", "equal"])
def test_the_first_night_is_in_job_order(policy):
    turns = al.Allocator(list(NEEDS), policy, budget=200).turns(reorder=True)
    assert list(play(turns)) == list(NEEDS)


@pytest.mark.parametrize(
    ("values", "order"),
    [(None, ["d", "b", "c", "long"]), ({"long": 22, "c": 2}, ["long", "d", "c", "b"])],
)
def test_the_order_is_that_of_worth_over_time(values, order):
    allocator = trained(budget=200, values=values)
    assert list(play(allocator.turns(reorder=True))) == order
    assert list(play(allocator.turns())) == list(allocator.names) == list(NEEDS)


def test_a_job_that_is_passed_over_gets_what_is_left_at_the_end():
    allocator = trained(budget=120, values={"long": 5})
    # After so slow a start the long job, which would be next, no longer fits.
    allocator.budget = 90
    given = play(allocator.turns(reorder=True), {"d": 40, "b": 1, "c": 2, "long": 45})
    assert list(given) == ["d", "b", "c", "long"]
    assert given["long"] == pytest.approx(47)


def test_idle_jobs_get_no_turn_and_minimums_hold_in_any_order():
    allocator = trained(minimum={"long": 30}, unit=1)
    given = play(allocator.turns(reorder=True, idle=["b"]))
    assert (set(given), given["long"] >= 30) == ({"long", "c", "d"}, True)


@pytest.mark.parametrize("seed", range(4))
def test_a_state_saved_between_any_two_turns_goes_on_alike(seed):
    rng = np.random.default_rng(seed)
    batch = batches.with_values(batches.with_room(batches.random_times(rng, 25, 6), 0.7), rng)
    jobs = batch.times.shape[1]
    allocator = al.Allocator(jobs, budget=batch.limit, values=batch.values, seed=0)
    for times in batches.with_a_hang(batch, rng).times:
        needs, turns = dict(zip(allocator.names, times, strict=True)), allocator.turns(reorder=True)
        play((next(turns) for _ in range(rng.integers(jobs))), needs)
        twin = pickle.loads(pickle.dumps(allocator))
        assert list(play(twin.turns(), needs).items()) == list(play(turns, needs).items())
        assert pickle.dumps(twin) == pickle.dumps(allocator)


def test_jobs_join_and_leave_between_turns():
    allocator = trained(budget=120, values={"long": 5})
    allocator.budget = 90
    turns = allocator.turns(reorder=True)
    next(turns).report(True, used=40)
    assert next(turns).job == "b"
    allocator.remove_job("c")
    allocator.add_job("e")
    assert sorted(play(turns, NEEDS | {"e": 1})) == ["e", "long"]


def test_the_saved_sample_resumes_in_its_order():
    path = Path(__file__).parents[1] / "saved" / "turns" / "reordered.json"
    saved = json.loads(path.read_text())["state"]["allocator"]["turns"]
    assert (saved["next_job"], saved["later_jobs"], saved["passed_over"]) == (1, [2], [0])
    assert list(play(al.Allocator.load(path).turns())) == ["b", "c", "long"]


def finished(rule, make, count=6):
    rng = np.random.default_rng(0)
    return np.mean([batches.percent(rule, make(rng)) for _ in range(count)])


def hanging(rng):
    return batches.with_a_hang(batches.with_room(batches.random_times(rng, 40), 1.25), rng)


def tight(rng):
    return batches.with_room(batches.random_times(rng, 40), 1)


def valued(rng):
    return batches.with_values(batches.with_room(batches.random_times(rng, 40), 0.6), rng)


@pytest.mark.parametrize(
    ("ours", "theirs", "make", "lead"),
    [
        (batches.given_order, batches.timeout, tight, -0.3),
        (batches.given_order, batches.timeout, hanging, 3),
        (batches.any_order, batches.shortest_first, tight, -0.3),
        (batches.any_order, batches.shortest_first, hanging, 3),
        (batches.any_order, batches.shortest_first, valued, 2),
    ],
)
def test_against_the_rules_that_people_run(ours, theirs, make, lead):
    assert finished(ours, make) - finished(theirs, make) >= lead
