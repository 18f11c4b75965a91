from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import allotment as al
from support import TWO


class Proportional:
    """Gives more to jobs that failed."""

    def start(self, jobs, budget, horizon, rng):
        self.budget, self.weights = budget, 1 + rng.random(jobs)
        return self

    def allocate(self):
        return self.budget * self.weights / self.weights.sum()

    def observe(self, successes):
        self.weights += ~successes


class Wrapped:
    def start(self, jobs, budget, horizon, rng):
        return al.Allocator(jobs, al.Optimistic(horizon), budget=budget)


def test_a_policy_of_your_own_meets_the_same_luck():
    problem = al.Problem([400, 600], budget=1024)
    own, built_in = (
        al.simulate(problem, p, 400, runs=3, seed=1) for p in (Wrapped(), "optimistic")
    )
    assert np.array_equal(own.regret, built_in.regret)
    assert np.array_equal(own.upper, built_in.upper)


def test_a_policy_of_your_own_repeats_run_by_run():
    few, many = (al.simulate(TWO, Proportional(), 50, runs=runs, seed=1) for runs in (2, 4))
    assert np.array_equal(few.regret, many.regret[:2])
    assert np.array_equal(many.record(3).amounts[-1], many.amounts[3])
    assert "Proportional" in repr(few)


@pytest.mark.parametrize("amounts", [[0.7, 0.7], [-0.1, 0], [np.nan, 0], [1], None, "ab"])
def test_the_amounts_of_your_own_policy_are_checked(amounts):
    policy = Proportional()
    policy.allocate = lambda: amounts
    with pytest.raises((ValueError, TypeError), match="'Proportional', run 0, step 1"):
        al.simulate(TWO, policy, 5)


class Batched:
    """Gives more to jobs that failed, in all runs at once."""

    def start_batch(self, jobs, budget, horizon, runs, rng):
        return BatchedLearner(budget, 1 + rng.random((runs, jobs)))


class BatchedLearner:
    def __init__(self, budget, weights):
        self.budget, self.weights = budget, weights

    def allocate(self):
        return self.budget * self.weights / self.weights.sum(axis=1, keepdims=True)

    def observe(self, successes):
        self.weights += ~successes


class WrappedBatch:
    def start_batch(self, jobs, budget, horizon, runs, rng):
        return al.BatchAllocator(jobs, al.Optimistic(horizon), runs=runs, budget=budget)


def test_a_batched_policy_meets_the_same_luck():
    problem = al.Problem([400, al.Response([100, 600], [0.5, 0.9])], budget=1024)
    own, built_in = (
        al.simulate(problem, p, 300, runs=5, seed=1) for p in (WrappedBatch(), "optimistic")
    )
    assert np.array_equal(own.regret, built_in.regret)
    assert np.array_equal(own.record(3).successes, built_in.record(3).successes)


def test_a_batched_policy_repeats_on_an_executor_and_in_a_sweep():
    result = al.simulate(TWO, Batched(), 50, runs=70, seed=1)
    with ThreadPoolExecutor(2) as pool:
        pooled = al.simulate(TWO, Batched(), 50, runs=70, seed=1, executor=pool)
    records = al.sweep(TWO, Batched(), 50, runs=70, seed=1)
    assert np.array_equal(result.regret, pooled.regret)
    assert [record["regret"] for record in records] == result.final_regret.tolist()
    assert np.array_equal(result.record(69).amounts[-1], result.amounts[69])


def test_the_run_that_overspends_is_named():
    learner = BatchedLearner(1, np.ones((3, 2)))
    learner.allocate = lambda: np.array([[0.5, 0.5], [0.5, 0.5], [0.5, 0.6]])
    policy = Batched()
    policy.start_batch = lambda *_: learner
    with pytest.raises(ValueError, match=r"'Batched', step 1: the amounts of run 2 sum to 1\.1"):
        al.simulate(TWO, policy, 5, runs=3)


class Live:
    """An allocator names all that it can be told, so it must do as it does in the engine."""

    def __init__(self, policy):
        self.policy = policy

    def start(self, jobs, budget, horizon, rng, values, minimum, maximum, targets, objective):
        limits = {"minimum": minimum, "maximum": maximum, "targets": targets}
        return al.Allocator(
            jobs, self.policy, budget=budget, seed=1, values=values, objective=objective, **limits
        )


LOAD = [[10, 5], [20, 0], [3, 30]]


@pytest.mark.filterwarnings("ignore::allotment.ModelWarning")
@pytest.mark.parametrize(
    ("policy", "conditions", "options"),
    [
        ("adaptive", {"values": [1, 3]}, {"delay": 5, "trials": 2}),
        ("anytime", {"load": LOAD, "minimum": 0.125, "maximum": [0.5, 1]}, {"delay": 2}),
        ("robust", {"targets": 0.5}, {"used": True, "delay": 1}),
        ("robust", {"objective": "fair"}, {}),
        ("robust", {"turns": True}, {}),
    ],
)
def test_a_learner_is_told_what_it_names(policy, conditions, options):
    problem = al.Problem([0.4, 0.9], **conditions)
    own, built_in = (
        al.simulate(problem, p, 60, runs=1, seed=1, **options).record()
        for p in (Live(policy), policy)
    )
    for table in ("amounts", "successes", "regret"):
        np.testing.assert_allclose(getattr(own, table), getattr(built_in, table), atol=1e-9)


def test_each_outcome_comes_with_the_facts_of_its_own_step():
    heard = []

    class Listener:
        def start_batch(self, jobs, budget, horizon, runs, rng, *, delay, targets="mine", **more):
            assert (delay, targets, more) == (1, "mine", {})
            return self

        def allocate(self, load):
            return [load / 40]

        def observe(self, values, amounts, load, trials, used):
            heard.append((amounts.tolist(), load.tolist(), trials.tolist(), values.tolist(), used))

    problem = al.Problem([1e-9, 1e-9], load=LOAD, maximum=0.375)
    al.simulate(problem, Listener(), 3, runs=1, delay=1, trials=2)
    assert heard == [
        ([[0.25, 0.125]], [10, 5], [20, 10], [[20, 10]], None),
        ([[0.375, 0]], [20, 0], [40, 0], [[40, 0]], None),
    ]


class Share:
    """An equal share of what is left."""

    def start_batch(self, jobs, budget, horizon, runs, rng):
        self.jobs = jobs
        return self

    def limit(self, job, left):
        return left / (self.jobs - job)

    def observe(self, successes, amounts, used):
        assert np.array_equal(used < amounts, successes)


class Greedy(Share):
    limit = None

    def allocate(self):
        return np.full((3, self.jobs), np.inf)

    def observe(self, successes):
        pass


def test_a_learner_takes_turns():
    problem = al.Problem([3, 6, 5], 8, turns=True)
    own, built_in = (al.simulate(problem, p, 50, runs=3, seed=1) for p in (Share(), "equal"))
    np.testing.assert_allclose(own.regret, built_in.regret)
    np.testing.assert_allclose(own.record(2).used, built_in.record(2).used)
    problem = al.Problem([3, 6, 5], 7, turns=True, minimum=[0, 0, 1], maximum=[2, 7, 7])
    record = al.simulate(problem, Greedy(), 50, runs=3, seed=1).record()
    left = 7 - record.used.cumsum(axis=1) + record.used
    np.testing.assert_allclose(record.amounts, np.minimum(left - [1, 1, 0], [2, 7, 7]))
    assert np.array_equal(record.used < record.amounts, record.successes)
