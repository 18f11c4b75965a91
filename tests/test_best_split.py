import itertools

import numpy as np
import pytest
from scipy.optimize import linprog

import allotment as al
from testbed.response_curves import yardsticks


def random_response(rng, points):
    amounts = np.sort(rng.uniform(0.01, 0.8, points))
    if rng.random() < 0.4:
        return al.Response.from_samples(amounts)
    return al.Response(amounts, np.sort(rng.random(points) ** 2))


def brute_force(responses, values):
    """Some best split has all jobs but one at a corner, and that one takes the rest."""
    best = 0.0
    for free, own in enumerate(responses):
        others = [job for job in range(len(responses)) if job != free]
        corners = np.array(list(itertools.product(*(responses[job].amounts for job in others))))
        corners = corners[corners.sum(axis=1) <= 1]
        reward = values[free] * own(1 - corners.sum(axis=1))
        for column, job in enumerate(others):
            reward += values[job] * responses[job](corners[:, column])
        best = max(best, reward.max())
    return best


@pytest.mark.parametrize("seed", range(30))
def test_the_best_split_is_that_of_brute_force(seed):
    rng = np.random.default_rng(seed)
    responses = [random_response(rng, rng.integers(1, 5)) for _ in range(rng.integers(2, 6))]
    values = rng.uniform(0, 3, len(responses)) if seed % 2 else np.ones(len(responses))
    problem, best = al.Problem(responses, values=values), brute_force(responses, values)
    assert problem.optimal_allocation.sum() <= 1 + 1e-12
    assert -1e-9 <= best - problem.optimal_reward <= problem.optimal_gap + 1e-9
    assert problem.optimal_gap <= 1e-4
    assert not al.simulate(problem, "oracle", 20, runs=2, seed=0).regret.any()


def test_concave_curves_are_solved_as_a_linear_program_solves_them():
    rng = np.random.default_rng(0)
    widths, values = rng.uniform(0.1, 1, (30, 8)), rng.uniform(0.5, 2, 30)
    slopes = -np.sort(-rng.random((30, 8))) / 8
    curves = map(al.Response, widths.cumsum(axis=1), (widths * slopes).cumsum(axis=1))
    problem = al.Problem(list(curves), 40, values=values)
    worth, bounds = (slopes.T * values).T.ravel(), [(0, width) for width in widths.flat]
    solved = linprog(-worth, np.ones((1, 240)), [40], bounds=bounds)
    assert problem.optimal_reward == pytest.approx(-solved.fun, rel=1e-12)
    assert problem.optimal_gap < 1e-12


@pytest.mark.parametrize(("spread", "steps"), [(0, 1713), (0, 911), (0.01, 1320), (0.1, 1555)])
def test_a_hundred_like_jobs_get_the_best_split(spread, steps):
    """Jobs that are alike are the hardest case, as very many splits are nearly the best."""
    amounts, middles = np.arange(1, 51) / 50, np.random.default_rng(0).normal(0.5, spread, 100)
    curves = [al.Response(amounts, 1 / (1 + np.exp(20 * (m - amounts)))) for m in middles]
    problem = al.Problem(curves, steps / 50)
    # The search on a grid is exact, as every corner and the budget lie on it.
    by_share = [lambda share, curve=curve: curve(share * problem.budget) for curve in curves]
    short = 100 * yardsticks(by_share, [1] * 100, steps)[1] - problem.optimal_reward
    assert -1e-9 <= short <= min(1e-4, problem.optimal_gap + 1e-9)


def test_cliffs_are_a_knapsack_and_may_fill_the_budget_exactly():
    # The greedy fill takes the first job, and then has no room for another.
    cliffs = [al.Response.from_samples([need]) for need in (0.6, 0.5, 0.5)]
    problem = al.Problem(cliffs, values=[1.3, 1, 1])
    assert (problem.optimal_allocation.tolist(), problem.optimal_reward) == ([0, 0.5, 0.5], 2)
    tenths = al.Problem([al.Response.from_samples([0.1])] * 11)
    assert tenths.optimal_reward == 10
    thirds = al.Problem([al.Response.from_samples([100])] * 3, 300)
    assert al.simulate(thirds, "equal", 10, runs=1).final_regret == 0


def test_values_order_cut_offs_and_scale_the_regret():
    problem = al.Problem({"web": 300, "db": 900}, 1000, values={"db": 6})
    assert problem.optimal_allocation.tolist() == [100, 900]
    regret = al.simulate(problem, "equal", 9, runs=1).final_regret
    assert regret == pytest.approx(9 * (6 + 1 / 3 - 1 - 6 * 5 / 9))
    assert not al.simulate(al.Problem([2, 3], values=[0, 0]), "equal", 9).regret.any()


@pytest.mark.parametrize("value", [0, 1e-320, 1e100])
@pytest.mark.parametrize("rate", [0.9, 1e-320])
def test_the_search_ends_at_any_scale_of_worth(value, rate):
    cliffs = [al.Response([need - 0.01, need], [0, rate]) for need in (0.6, 0.5, 0.5)]
    assert al.Problem([al.Response([3], [rate])], values=[value]).optimal_allocation <= 1
    assert al.Problem(cliffs, values=[value] * 3).optimal_reward == 2 * (value * rate)


def test_regret_of_a_markov_job_is_against_the_best_split_for_its_mix():
    flaky = al.Markov([0.5, np.inf], [[0.9, 0.1], [0.1, 0.9]])
    problem = al.Problem([flaky, 0.8])
    assert problem.optimal_allocation == pytest.approx([0.2, 0.8])
    assert problem.rates([[0.5, 0.4], [0, 2]]).tolist() == [[0.5, 0.5], [0, 1]]
    result = al.simulate(problem, "equal", 1000, runs=200, seed=0)
    assert abs(result.mean[-1] - 1000 * (1.2 - 0.5 - 0.625)) < 4 * result.standard_error[-1]
