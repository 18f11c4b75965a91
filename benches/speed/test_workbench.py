"""What a policy of one's own, a sweep, a store and shared horizons cost."""

import tempfile
from functools import partial

import numpy as np

import allotment as al
from benches.speed.timing import least_cpu_seconds

PROBLEM = al.Problem(np.linspace(0.05, 0.5, 10))
# Its sweep takes a few milliseconds, so both sides need more turns to meet a quiet moment.
ROUNDS = 101


def swept(horizons, stores=None):
    """Each call makes a new store in the folder `stores`, if there is one."""

    def play():
        store = stores and tempfile.mkdtemp(dir=stores)
        al.sweep(PROBLEM, "adaptive", horizons, runs=128, seed=0, threads=1, store=store)

    return play, 128 * max(horizons) * len(PROBLEM)


def test_a_store_costs_little(race, tmp_path):
    race(
        "sweep with a store",
        swept([5000], tmp_path),
        "without",
        swept([5000]),
        floor=0.8,
        rounds=ROUNDS,
    )


def test_horizons_share_a_run(race):
    ten = swept(range(500, 5001, 500))
    race("sweep of ten horizons", ten, "the longest alone", swept([5000]), floor=0.8, rounds=ROUNDS)


class Still:
    """A policy that does no work, so that all the time is that of the loop around it."""

    def __init__(self, *shape):
        self.amounts = np.full(shape, 1 / shape[-1])

    def start_batch(self, jobs, budget, horizon, runs, rng):
        return self

    def allocate(self):
        return self.amounts

    def observe(self, successes):
        pass


def plain_rewards(learner, cutoffs, horizon, rng):
    """The loop that one would write without `simulate`. It checks nothing and keeps no record."""
    reward = 0
    for _ in range(horizon):
        chances = np.minimum(learner.allocate() / cutoffs, 1)
        learner.observe(rng.random(chances.shape) < chances)
        reward += chances.sum(axis=-1)
    return reward


# The goals of these two are what release 11cff40 measured, and the floors a quarter more.
def test_the_python_cost_of_an_own_policys_step(at_most):
    policy, horizon, rng = Still(1, len(PROBLEM)), 20_000, np.random.default_rng(0)
    ours, theirs = least_cpu_seconds(
        lambda: al.simulate(PROBLEM, policy, horizon, runs=1, seed=0, threads=1),
        lambda: plain_rewards(policy, PROBLEM.cutoffs, horizon, rng),
        rounds=11,
    )
    at_most("a step of an own policy, over one of a plain loop", ours / theirs, 0.53, 0.42)


def test_the_python_cost_of_a_sweeps_problem(at_most):
    rng = np.random.default_rng(0)
    rows, policy, horizon = rng.uniform(0.1, 1, (1000, 2)), Still(2), 10
    problems = [al.Problem(cutoffs) for cutoffs in rows]
    sweep = partial(al.sweep, problems, "optimistic", horizon, runs=1, seed=0, threads=1)
    # Ten sweeps last about as long as the other side, so neither is timed with cold caches alone.
    ten, theirs = least_cpu_seconds(
        lambda: sum(len(sweep()) for _ in range(10)),
        lambda: [plain_rewards(policy, cutoffs, horizon, rng) for cutoffs in rows],
        rounds=11,
    )
    at_most("a problem of a sweep, over ten steps of a plain loop", ten / 10 / theirs, 0.088, 0.07)
