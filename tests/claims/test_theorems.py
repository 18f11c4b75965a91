"""The paper's theorems and lemmas against simulation.

Its bounds are loose, so where one could hold by its slack alone, a control must break it.
"""

import math
from functools import partial

import numpy as np
import pytest

import allotment as al
from allotment import theory
from support import LEARNERS, TWO
from testbed.rules import Narrow

# One for each of the paper's four cases.
CASES = [[2, 3], [0.4, 0.6], [0.4, 0.8], [0.2, 0.5, 0.6, 0.9]]


def miss_rate(horizon, delta, kind=al.Optimistic):
    """Bounds never widen, so a run in which they ever missed ends with a miss."""
    problem, policy = al.Problem([0.4, 2]), kind(lower_bounds=[0.3, 0.3], delta=delta)
    result = al.simulate(problem, policy, horizon, runs=1000, seed=0)
    return ((result.lower > problem.cutoffs) | (result.upper < problem.cutoffs)).mean(axis=0).max()


@pytest.mark.parametrize("horizon", [10, 100, 1000])
def test_the_intervals_cover_as_promised(horizon):
    promise = 0.01  # nδ
    assert miss_rate(horizon, promise / horizon) <= promise
    assert miss_rate(horizon, promise / horizon, partial(Narrow, 0.1)) > 2 * promise


def test_the_intervals_are_not_trivially_wide():
    policy = al.Optimistic(lower_bounds=[1], delta=0.9)
    result = al.simulate(al.Problem([2]), policy, 3000, runs=1000, seed=0)
    # They never miss, though a radius a quarter as large would miss in some runs.
    centre, radius = (
        (1 / result.lower + 1 / result.upper) / 2,
        (1 / result.lower - 1 / result.upper) / 2,
    )
    assert np.all(abs(centre - 0.5) <= radius)
    assert np.any(abs(centre - 0.5) > radius / 4)


@pytest.fixture(scope="module", params=CASES, ids=str)
def run(request):
    problem, horizon = al.Problem(request.param), 100_000
    start = np.minimum(problem.cutoffs, 1) / 2
    result = al.simulate(problem, al.Optimistic(lower_bounds=start), horizon, runs=32, seed=0)
    record = result.record()
    lower = np.vstack([start, record.lower])  # row t is the bound after t steps
    upper = np.vstack([np.full(len(problem), np.inf), record.upper])
    return result, record.amounts, lower, upper


def job_settings(result, lower, job):
    return {
        "cutoff": result.problem.cutoffs[job],
        "lower_bound": lower[0, job],
        "horizon": result.horizon,
        "delta": (result.horizon * len(result.problem)) ** -2.0,
    }


def test_both_width_bounds_hold(run):
    result, amounts, lower, upper = run
    widths, full = (1 / lower - 1 / upper)[1:], amounts == lower[:-1]
    for job in range(len(result.problem)):
        settings = job_settings(result, lower, job)
        assert np.all(widths[:, job] <= theory.fast_width_bound(full[:, job].cumsum(), **settings))
        for alpha in (0.05, 0.2, 1):
            steps = (amounts[:, job] >= alpha).cumsum()
            assert np.all(widths[:, job] <= theory.slow_width_bound(steps, alpha, **settings))


def test_the_unweighted_estimator_breaks_the_fast_bound():
    policy = al.Optimistic(lower_bounds=[0.2, 0.3], weighted=False)
    result = al.simulate(TWO, policy, 3_000_000, runs=1, seed=0)
    bound = theory.fast_width_bound(result.horizon, **job_settings(result, np.array([[0.2]]), 0))
    assert 1 / result.lower[0, 0] - 1 / result.upper[0, 0] > bound


def test_the_lemma_on_the_weights(run):
    result, amounts, lower, upper = run
    cutoffs, slack = result.problem.cutoffs, 1 + 1e-9
    widths, weights = 1 / lower - 1 / upper, 1 / (1 - amounts / upper[:-1])
    products, full = weights * amounts * widths[:-1], amounts == lower[:-1]
    assert np.all(products <= slack)
    np.testing.assert_allclose(products[full], 1, rtol=1e-9)
    largest = np.maximum.accumulate(weights)
    assert np.all((largest >= 1) & (largest <= slack / (lower[0] * widths[:-1])))
    steps = np.arange(1, result.horizon + 1)[:, None]
    assert np.all(widths[1:] * slack >= 1 / (steps * np.minimum(1, cutoffs)))
    assert np.all(1 - lower / cutoffs <= lower * widths * slack)


def test_at_least_ell_jobs_are_fully_funded(run):
    result, amounts, lower, _ = run
    ell, full = theory.fully_funded(result.problem), amounts == lower[:-1]
    assert np.all(full.sum(axis=1) >= ell)
    overflow = (amounts * ~full).max(axis=1)[full.sum(axis=1) == ell]
    assert np.all(overflow >= theory.leftover(result.problem) - 1e-12)


@pytest.mark.parametrize("cutoffs", CASES, ids=str)
def test_regret_is_under_theorem_1(cutoffs):
    # The constants are so large that over a much shorter run no policy could exceed the bound.
    problem, horizon = al.Problem(cutoffs), 4_000_000
    start = np.minimum(cutoffs, 1) / 2
    result = al.simulate(problem, al.Optimistic(lower_bounds=start), horizon, runs=1, seed=0)
    unlearnt = horizon * (problem.optimal_reward - problem.rates(al.greedy(start)).sum())
    assert 0 < result.mean[-1] < theory.regret_bound(problem, horizon, start) < unlearnt


def test_the_totals_of_the_probes():
    allocator, totals = al.Allocator(3, al.Optimistic(100)), []
    for _ in range(4):
        totals.append(allocator.allocate().sum())
        allocator.observe([1, 1, 1])
    assert totals == [1 / 2, 3 / 4, 7 / 8, 7 / 16]


@pytest.mark.parametrize("cutoff", [1e-4, 0.01, 0.26, 0.5, 0.99, 1, 3, math.inf])
def test_halving_gives_a_mean_eta_of_at_most_4(cutoff):
    batch, rng = al.BatchAllocator(1, al.Optimistic(10**6), runs=4000), np.random.default_rng(0)
    first = np.zeros((4000, 1))
    for _ in range(25):
        batch.observe(rng.random(first.shape) < batch.allocate() / cutoff)
        first = np.where(first > 0, first, batch.lower)
    etas = min(1, cutoff) / first
    probes = 0.5 ** np.arange(1, 61)
    chances = np.minimum(1, probes / cutoff)
    exact = np.sum((1 - chances) * np.cumprod([1, *chances[:-1]]) * min(1, cutoff) / probes)
    assert exact <= 4
    assert abs(etas.mean() - exact) <= 4 * etas.std() / np.sqrt(4000) + 1e-12


@pytest.mark.parametrize("policy", [*(policy.name for policy in LEARNERS), "equal", "oracle"])
@pytest.mark.parametrize("jobs", [2, 8])
def test_regret_is_over_the_minimax_bound(policy, jobs):
    records = al.sweep(theory.hard_problems(jobs, 2000), policy, 2000, runs=4, seed=0)
    is_over = np.mean([r["regret"] for r in records]) > theory.minimax_lower_bound(jobs, 2000)
    assert is_over == (policy != "oracle")  # which is told the cut-offs


@pytest.mark.parametrize("chance", [0.5, 0.02])
@pytest.mark.parametrize("stake", ["constant", "chases losses", "stops when ahead"])
def test_the_peeled_bernstein_inequality(stake, chance):
    rng, (total, v2, r) = np.random.default_rng(0), np.zeros((3, 10_000))
    for _ in range(300):
        stakes = {
            "constant": np.ones_like(total),
            "chases losses": 1 + np.minimum(np.maximum(-total, 0), 20),
            "stops when ahead": 1.0 * (total < al.confidence_radius(r, v2, 0.9) / 2),
        }[stake]
        total += stakes * ((rng.random(total.shape) < chance) - chance)
        v2, r = v2 + stakes**2 * chance * (1 - chance), np.maximum(r, stakes * (1 - chance))
    for delta in (0.1, 0.01, 0.001):
        assert np.mean(abs(total) >= al.confidence_radius(r, v2, delta)) <= delta
    assert np.mean(abs(total) >= al.confidence_radius(r, v2, 0.001) / 5) > 0.001
