"""What a policy of one's own, a sweep, a store and shared horizons cost."""

import tempfile

import numba
import numpy as np

import allotment as al

PROBLEM = al.Problem(np.linspace(0.05, 0.5, 10))
HORIZON, RUNS = 300, 1024


@numba.njit
def fill(failed, budget, reach):
    """Gives each job a little more than it has ever failed with, the least needy first."""
    amounts = np.empty_like(failed)
    for run, own in enumerate(failed):
        for job in range(len(own)):
            left = budget
            for other in range(len(own)):
                comes_first = (own[other] < own[job]) | ((own[other] == own[job]) & (other < job))
                left -= comes_first * (own[other] + reach)
            amounts[run, job] = min(max(left, 0), own[job] + reach)
    return amounts


def fill_in_numpy(failed, budget, reach):
    order = failed.argsort(axis=1, kind="stable")
    wants = np.take_along_axis(failed, order, axis=1) + reach
    amounts = np.empty_like(failed)
    np.put_along_axis(amounts, order, np.clip(budget - wants.cumsum(axis=1) + wants, 0, wants), 1)
    return amounts


class Reaching:
    def __init__(self, fill):
        self.fill = fill

    def start_batch(self, jobs, budget, horizon, runs, rng):
        return Learner(self.fill, np.zeros((runs, jobs)), budget)


class Learner:
    def __init__(self, fill, failed, budget):
        self.fill, self.failed, self.budget, self.step = fill, failed, budget, 0

    def allocate(self):
        self.step += 1
        return self.fill(self.failed, self.budget, self.budget / (self.step + 1))

    def observe(self, successes, amounts, trials):
        np.maximum(self.failed, amounts * (successes < trials), out=self.failed)


def side(policy, runs=RUNS):
    def play():
        return al.simulate(PROBLEM, policy, HORIZON, runs=runs, seed=0, threads=1)

    return play, runs * HORIZON * len(PROBLEM)


def test_a_numba_learner_against_numpy(race):
    ours, theirs = side(Reaching(fill)), side(Reaching(fill_in_numpy))
    failed = np.random.default_rng(0).uniform(0, 0.3, (50, 10))
    np.testing.assert_allclose(fill(failed, 1.0, 0.01), fill_in_numpy(failed, 1.0, 0.01))
    race("the policy in Numba", ours, "the same in NumPy", theirs, floor=0.9)


def test_a_numba_learner_against_plain_python(race):
    theirs = side(Reaching(fill.py_func), runs=2)
    race("the policy in Numba", side(Reaching(fill)), "the same, not compiled", theirs, floor=300)


def swept(horizons, stored=False):
    def play():
        with tempfile.TemporaryDirectory() as folder:
            options = {"runs": 128, "seed": 0, "threads": 1, "store": folder if stored else None}
            al.sweep(PROBLEM, "adaptive", horizons, **options)

    return play, 128 * max(horizons) * len(PROBLEM)


def test_a_store_costs_little(race):
    race("sweep with a store", swept([5000], stored=True), "without", swept([5000]), floor=0.8)


def test_horizons_share_a_run(race):
    ten = swept(range(500, 5001, 500))
    race("sweep of ten horizons", ten, "the longest alone", swept([5000]), floor=0.8)
