"""Simulations with a load, limits, targets, what was used, and turns."""

import math
import pickle
from collections import deque

import numpy as np
import pytest
from scipy import stats

import allotment as al

CURVE = al.Response([0.1, 0.2, 0.5], [0.05, 0.6, 0.9])
FLAKY = al.Markov([0.3, np.inf], [[0.9, 0.1], [0.3, 0.7]])
SAMPLES = al.Response.from_samples([0.05, 0.1, 0.1, 0.3, 0.7, math.inf])
JOBS, LOAD = [CURVE, FLAKY, 0.6], [[10, 3, 0], [2.5, 40, 7], [0, 0, 0], [0.2, 1, 30]]


@pytest.mark.filterwarnings("ignore::allotment.ModelWarning")
@pytest.mark.parametrize(
    ("policy", "conditions", "options"),
    [
        ("adaptive", {"load": LOAD}, {}),
        ("anytime", {"load": LOAD[2:]}, {"delay": 2}),
        ("thompson", {"load": LOAD, "minimum": 0.5}, {"trials": 3}),
        ("optimistic", {"minimum": [1, 0, 0], "maximum": [4, 0.25, 4]}, {}),
        ("robust", {"load": LOAD, "maximum": 5, "targets": 0.7}, {"delay": 1}),
        ("robust", {"objective": "fair"}, {"used": True}),
        ("curves", {"targets": 0.5}, {"trials": 50}),
    ],
)
def test_a_run_is_an_allocator_in_an_environment(policy, conditions, options):
    problem = al.Problem(JOBS, 8, **conditions)
    policy = al.Optimistic(60) if policy == "optimistic" else policy
    result = al.simulate(problem, policy, 60, runs=2, seed=5, **options)
    allocator, given = al.Allocator(problem, policy, seed=5), deque()
    environment = al.Environment(problem, seed=5, **options)
    for amounts in result.record().amounts:
        given.append(allocator.allocate(load=environment.load))
        assert given[-1] == pytest.approx(amounts, abs=1e-9)
        if (successes := environment.step(given[-1])) is not None:
            allocator.observe(successes, amounts=given.popleft(), **environment.feedback)
    assert environment.regret == pytest.approx(result.final_regret[0])


@pytest.mark.parametrize("policy", ["equal", "robust"])
def test_a_run_in_turns_is_an_allocator_in_an_environment(policy):
    problem = al.Problem([SAMPLES, *JOBS], turns=True, minimum=0.0625)
    result = al.simulate(problem, policy, 40, runs=1, seed=5)
    allocator, environment = al.Allocator(problem, policy, seed=5), al.Environment(problem, seed=5)
    for limits in result.record().amounts:
        for turn, limit in zip(allocator.turns(), limits, strict=True):
            assert (turn.job, turn.amount) == (environment.turn, pytest.approx(limit, abs=1e-9))
            finished, used = environment.take_turn(turn.amount)
            turn.report(finished, used=used)
    assert environment.regret == pytest.approx(result.final_regret[0])


def test_regret_is_against_the_best_split_for_each_steps_load():
    problem = al.Problem([1, 2], 20, load=[[10, 10], [30, 0]], values=[1, 3])
    environment, regrets = al.Environment(problem), []
    for _ in range(3):
        environment.step([10, 10])
        regrets.append(environment.regret)
    assert regrets == pytest.approx(np.cumsum([30 - 25, 20 - 10, 30 - 25]))


def test_a_load_is_a_number_of_trials():
    problem = al.Problem([1, 1, 1, 1], 1000, load=[400, 2.6, 0.01, 0])
    environment = al.Environment(problem, seed=0, runs=2000, trials=2)
    successes = environment.step(np.tile([100.0, 9, 9, 9], (2000, 1)))
    assert environment.feedback["trials"].tolist() == [800, 5, 1, 0]
    assert np.all(successes[:, 1:] == [5, 1, 0])
    assert abs(successes[:, 0].mean() - 200) < 4 * math.sqrt(800 * 0.25 * 0.75 / 2000)


def test_bounds_are_for_each_unit_of_load():
    problem = al.Problem([2, 3], 5000, load=[[1000, 400], [300, 2000]])
    result = al.simulate(problem, "optimistic", 2000, runs=2, seed=0)
    assert np.all((0.9 * problem.cutoffs < result.lower) & (result.lower <= problem.cutoffs))


@pytest.mark.parametrize(
    "conditions",
    [{"load": LOAD}, {"targets": 0.6}, {"objective": "fair", "load": LOAD}, {"turns": True}],
)
def test_the_oracle_has_no_regret_and_the_equal_split_has_some(conditions):
    problem = al.Problem(JOBS, 1, maximum=0.9, **conditions)
    assert not al.simulate(problem, "oracle", 50, runs=3, seed=0).regret.any()
    assert al.simulate(problem, "equal", 50, runs=3, seed=0).final_regret.min() > 0.1


def test_what_a_job_uses_follows_its_response_and_leaves_the_outcomes_as_they_were():
    problem, amounts = al.Problem([CURVE, 0.5]), np.tile([0.4, 0.6], (4000, 1))
    environment = al.Environment(problem, seed=1, runs=4000, used=True)
    successes, used = environment.step(amounts), environment.used
    assert np.array_equal(successes, al.Environment(problem, seed=1, runs=4000).step(amounts))
    assert np.array_equal(successes, used < amounts)
    needs = used[successes[:, 0], 0]
    assert stats.kstest(needs, lambda need: CURVE(need) / CURVE(0.4)).pvalue > 0.01
    assert stats.kstest(used[:, 1], stats.uniform(0, 0.5).cdf).pvalue > 0.01


def test_regret_in_turns_is_what_is_earned_less_than_by_the_best_limits():
    problem, runs = al.Problem([SAMPLES, *JOBS], values=[1, 2, 1, 3], turns=True), 20_000
    environment, earned = al.Environment(problem, seed=0, runs=runs), 0
    for job, value in enumerate(problem.values):
        earned += value * environment.take_turn(environment.left / (4 - job))[0]
    total = earned + environment.regret
    assert abs(total.mean() - problem.optimal_reward) < 4 * total.std() / math.sqrt(runs)
    assert environment.regret.mean() > 20 * total.std() / math.sqrt(runs)
    assert environment.regret.std() < earned.std() / 5
    equal = al.simulate(problem, "equal", 1, runs=10, seed=0)
    assert equal.final_regret == pytest.approx(environment.regret[:10])


def test_limits_in_turns_are_cut_to_what_is_left():
    never = al.Problem([math.inf] * 3, 10, minimum=[0, 0, 3], maximum=[4, 9, 9], turns=True)
    environment = al.Environment(never)
    environment.step([10, 10, 10])
    assert environment.used == pytest.approx([4, 3, 3])


def test_an_amount_is_cut_to_the_maximum_and_refused_under_the_minimum():
    environment = al.Environment(al.Problem([1, 1], minimum=0.1, maximum=[0.2, 1]))
    with pytest.raises(ValueError, match=r"0\.05 at index 1: give that job's minimum of 0\.1"):
        environment.step([0.5, 0.05])
    environment.step([0.5, 0.5])
    assert environment.regret == pytest.approx(0.3)


def test_an_environment_resumes_between_two_turns_and_with_late_loads():
    turns = al.Environment(al.Problem(JOBS, turns=True), seed=0)
    turns.take_turn(0.3)
    with pytest.raises(ValueError, match="a step is under way"):
        turns.step([0.1] * 3)
    copy = pickle.loads(pickle.dumps(turns))
    assert [copy.take_turn(1) for _ in range(9)] == [turns.take_turn(1) for _ in range(9)]
    late = al.Environment(al.Problem(JOBS, 9, load=LOAD), seed=0, delay=2)
    late.step([3, 3, 3])
    copy = pickle.loads(pickle.dumps(late))
    for _ in range(5):
        np.testing.assert_equal(*((e.step([3, 3, 3]), e.feedback, e.regret) for e in (copy, late)))


@pytest.mark.parametrize(
    ("policy", "conditions", "options", "message"),
    [
        ("curves", {"load": LOAD}, {}, "hit ratio does not depend on the load"),
        ("adaptive", {"targets": 0.9}, {}, "cannot aim at targets: use 'robust'"),
        ("anytime", {"objective": "fair"}, {}, "cannot share fairly: use 'robust'"),
        ("thompson", {"turns": True}, {}, "cannot plan turns: use 'robust'"),
        ("curves", {}, {"used": True}, "what a job used: use 'robust'"),
        ("robust", {"load": LOAD}, {"used": True}, "up to 40 trials"),
        ("robust", {"turns": True}, {"trials": 2}, "runs once in a step"),
        ("robust", {"load": [1e13, 1, 1]}, {}, "larger units"),
        ("adaptive", {"maximum": 0.5}, {"backend": "python"}, "backend='rust'"),
    ],
)
def test_what_cannot_be_played_is_refused(policy, conditions, options, message):
    with pytest.raises(ValueError, match=message):
        al.simulate(al.Problem(JOBS, **conditions), policy, 10, **options)
