"""The best split under loads, limits, targets and fairness, and the best limits in turns."""

import functools
import itertools
import math
import pickle

import numpy as np
import pytest

import allotment as al

PARTS = 60


def random_problem(seed, **options):
    """Three jobs with loads and limits, whose corners all lie on a grid of the budget."""
    rng = np.random.default_rng(seed)

    def response():
        amounts = np.sort(rng.choice(np.arange(1, 20), rng.integers(1, 5), replace=False))
        if rng.random() < 0.4:
            return al.Response.from_samples([*amounts, *[math.inf] * rng.integers(2)])
        return al.Response(amounts, np.sort(rng.random(len(amounts))))

    limits = {"minimum": rng.integers(0, 8, 3), "maximum": rng.integers(15, 70, 3)}
    jobs, load = [response() for _ in range(3)], rng.choice([0, 1, 2, 3, 3, 4], 3)
    return al.Problem(jobs, PARTS, load=load, **(limits if seed % 2 else {}), **options)


def rates_of_all_splits(problem, parts):
    """From the responses' points alone, for the splits of a grid that keep within the limits."""
    grid = np.linspace(0, problem.budget, parts + 1)
    first, second = (own.ravel() for own in np.meshgrid(grid, grid))
    splits = np.c_[first, second, problem.budget - first - second]
    splits = np.minimum(splits[(splits >= problem.minimum).all(axis=1)], problem.maximum)
    return rates_of(problem, splits)


def rates_of(problem, splits):
    each = np.transpose(splits / np.maximum(problem.load, 1e-9))
    curves = problem.responses.values()
    return np.transpose(
        [np.interp(own, c.amounts, c.rates) for own, c in zip(each, curves, strict=True)]
    )


def check_limits(problem):
    best = problem.optimal_allocation
    assert best.sum() <= problem.budget * (1 + 1e-11)
    assert np.all((problem.minimum <= best) & (best <= problem.maximum))
    assert np.array_equal(best[problem.load == 0], problem.minimum[problem.load == 0])
    assert not al.simulate(problem, "oracle", 3, runs=1).regret.any()
    return best


@pytest.mark.parametrize("seed", range(20))
def test_the_best_split_for_a_load_is_that_of_brute_force(seed):
    problem = random_problem(seed, values=[1, 0.3, 2])
    weights = problem.values * problem.load
    best = (rates_of_all_splits(problem, PARTS) @ weights).max()
    assert problem.optimal_reward == pytest.approx(best, abs=1e-9)
    assert rates_of(problem, check_limits(problem)) @ weights == pytest.approx(best, abs=1e-9)


@pytest.mark.parametrize("seed", range(20))
def test_the_best_split_for_targets_is_that_of_brute_force_and_wastes_nothing(seed):
    problem = random_problem(seed, targets=[0.5, 0.7, None])

    def worth(rates):
        return np.minimum(rates, [0.5, 0.7, 1]) @ problem.load

    best = check_limits(problem)
    assert worth(rates_of(problem, best)) == pytest.approx(problem.optimal_reward, abs=1e-9)
    assert problem.optimal_reward >= worth(rates_of_all_splits(problem, 4 * PARTS)).max() - 1e-9
    for job in np.flatnonzero(best > problem.minimum):
        less = best - 1e-4 * np.eye(3)[job]
        assert worth(rates_of(problem, less)) < problem.optimal_reward - 1e-12


@pytest.mark.parametrize("seed", range(20))
def test_no_split_lifts_the_lowest_job_above_the_fair_one(seed):
    problem = random_problem(seed, targets=[0.5, None, 0.9], objective="fair")

    def lowest(rates):
        return np.where(problem.load > 0, rates / [0.5, 1, 0.9], 1).min(axis=-1, initial=1)

    best = lowest(rates_of(problem, check_limits(problem)))
    assert best == pytest.approx(problem.optimal_reward, abs=1e-9)
    assert best >= lowest(rates_of_all_splits(problem, 4 * PARTS)).max() - 1e-9


def test_the_fair_split_of_cliffs_is_that_of_brute_force_at_every_level():
    rng = np.random.default_rng(0)
    for _ in range(150):
        needs = [rng.integers(1, 20, rng.choice([1, 2, 4])) for _ in range(rng.integers(2, 5))]
        budget, least = rng.integers(5, 45), rng.integers(2)
        splits = itertools.product(*([least, *own] for own in needs))
        best = max(
            sorted(np.mean(own <= amount) for own, amount in zip(needs, split, strict=True))
            for split in splits
            if sum(split) <= budget
        )
        jobs = list(map(al.Response.from_samples, needs))
        problem = al.Problem(jobs, budget, minimum=least, objective="fair")
        assert problem.optimal_allocation.sum() <= budget
        assert sorted(problem.rates(problem.optimal_allocation)) == best, problem


def test_a_fair_split_goes_on_above_a_job_that_can_go_no_higher():
    problem = al.Problem([al.Response([1], [0.2]), 5, 10], 10, objective="fair")
    assert problem.optimal_allocation == pytest.approx([1, 3, 6])
    assert problem.optimal_reward == pytest.approx(0.2)
    # The equal split leaves the lowest where it is, and the second lowest at 1/3 in place of 0.6.
    regret = al.simulate(problem, "equal", 30, runs=1).final_regret
    assert regret == pytest.approx(30 * (0.6 - 1 / 3))


def test_targets_leave_the_rest_unspent_and_cap_the_regret():
    problem = al.Problem([10, 20], 1000, targets=0.9)
    assert problem.optimal_allocation == pytest.approx([9, 18])
    assert (problem.least_budget(), problem.optimal_reward) == pytest.approx((27, 1.8))
    environment = al.Environment(problem)
    environment.step([500, 10])
    assert environment.regret == pytest.approx(0.4)


def test_the_least_budget_holds_every_row_of_loads_and_every_minimum():
    jobs = {"a": al.Response.from_samples(range(1, 11)), "b": 4, "c": 9}
    options = {"load": [[1, 10, 1], [3, 1, 0]], "minimum": {"c": 2}}
    targets = {"a": 0.9, "b": 0.5}
    assert al.Problem(jobs, 5, targets=targets, **options).least_budget() == pytest.approx(31)
    assert al.Problem(jobs, 5, targets=targets, maximum=26, **options).least_budget() == math.inf
    assert al.Problem([al.Response([1], [0.8])], targets=0.9).least_budget() == math.inf
    with pytest.raises(ValueError, match="no job has a target"):
        al.Problem(jobs).least_budget()


def best_of_turns(needs, values, budget, minimums):
    """Every whole limit for every job and remainder."""

    @functools.cache
    def worth(job, left):
        if job == len(needs):
            return 0.0
        limits = range(minimums[job], left - sum(minimums[job + 1 :]) + 1)
        return max(
            np.mean([values[job] * (n <= m) + worth(job + 1, left - min(n, m)) for n in needs[job]])
            for m in limits
        )

    return worth(0, budget)


@pytest.mark.parametrize("seed", range(12))
def test_the_best_limits_are_those_of_brute_force(seed):
    rng = np.random.default_rng(seed)
    needs = [[*rng.integers(1, 12, 3).tolist(), *[math.inf] * (job % 2)] for job in range(4)]
    values, minimums = rng.uniform(0.5, 2, 4), (rng.integers(0, 4, 4) * (seed % 2)).tolist()
    jobs = list(map(al.Response.from_samples, needs))
    problem = al.Problem(jobs, 17, values=values, minimum=minimums, turns=True)
    best = best_of_turns(needs, values, 17, minimums)
    assert problem.optimal_reward == pytest.approx(best, abs=1e-5)
    earned = []
    for drawn in itertools.product(*needs):
        left, total = 17.0, 0.0
        for job, need in enumerate(drawn):
            limit = problem.optimal_limit(job, left)
            left, total = left - min(need, limit), total + values[job] * (need <= limit)
        earned.append(total)
    assert np.mean(earned) == pytest.approx(best, abs=1e-9)


def test_rates_under_a_load():
    problem = al.Problem({"web": 2, "db": 10}, 100, load={"db": [1, 4], "web": [50, 0]})
    assert problem.load.tolist() == [[50, 1], [0, 4]]
    assert problem.rates([60, 20], load={"web": 1200, "db": 40}).tolist() == [0.025, 0.05]
    assert problem.rates([60, 20]).tolist() == [[0.6, 1], [1, 0.5]]
    assert problem.optimal_allocation.tolist() == [[100, 0], [0, 40]]
    assert problem.optimal_reward == (50 + 4) / 2


def test_a_load_that_is_left_out_is_that_of_the_row_before():
    problem = al.Problem({"a": 1, "b": 1}, load=[{"a": 1, "b": 2}, {"b": 3}, {"a": 0}])
    assert problem.load.tolist() == [[1, 2], [1, 3], [0, 3]]


def test_the_settings_are_read_only_and_make_the_same_problem_again():
    options = {"load": [[1, 2]], "minimum": 0.1, "maximum": {"job2": 0.5}, "targets": [0.9, None]}
    problem = al.Problem([1, 2], objective="fair", **options)
    names = [*options, "objective", "turns"]
    assert al.Problem([1, 2], **{name: getattr(problem, name) for name in names}) == problem
    assert pickle.loads(pickle.dumps(problem)) == problem
    for name in options:
        assert al.Problem([1, 2], objective="fair", **{**options, name: None}) != problem
        with pytest.raises(ValueError, match="read-only"):
            getattr(problem, name)[0] = 0
    assert repr(problem).endswith(
        "load=<1 rows>, minimum=[0.1, 0.1], maximum=[inf, 0.5], targets=[0.9, None], "
        "objective='fair')"
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"load": [[1, 2], [3, -1]]}, "job 'b' has the load -1.0 in row 1"),
        ({"load": [math.nan, 1]}, "job 'a' has the load NaN"),
        ({"load": [1, math.inf]}, "job 'b' has the load inf"),
        ({"load": [[1, 2, 3]]}, "a row a step and a column a job"),
        ({"load": np.zeros((0, 2))}, "a row a step"),
        ({"load": {"a": [1, 2]}}, "job 'b' has no load"),
        ({"load": {"a": [1, 2], "b": [1]}}, "differ in length"),
        ({"load": {"a": [1], "c": [1]}}, "no job named 'c'"),
        ({"minimum": 0.6}, "minimums need 1.2"),
        ({"minimum": [-1, 0]}, "job 'a' has the minimum -1"),
        ({"minimum": 0.2, "maximum": {"b": 0.1}}, "job 'b' has the maximum 0.1"),
        ({"maximum": math.nan}, "job 'a' has the maximum NaN"),
        ({"targets": 99}, "such as 0.99"),
        ({"targets": {"b": 0}}, "job 'b' has the target 0"),
        ({"objective": "max"}, "choose 'total' or 'fair'"),
        ({"objective": "fair", "values": [1, 2]}, "cannot use values"),
        ({"objective": "fair", "turns": True}, "cannot share fairly"),
        ({"load": [1, 2], "turns": True}, "leave out load or turns"),
    ],
)
def test_conditions_without_a_meaning_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        al.Problem({"a": 1, "b": 2}, **options)
