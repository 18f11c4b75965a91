import json
from pathlib import Path

import numpy as np
import pytest

import allotment as al
from testbed.cache_mixes import won, zipf
from testbed.response_curves import cliff, concave, drive, score

UNEQUAL = [concave(0.9, 0.6), concave(0.6, 0.01), concave(0.8, 0.03)]
PROBLEMS = {
    "concave": (UNEQUAL, [200] * 3, 1500),
    "one busy job": ([concave(0.9, 0.3)] * 3, [20, 900, 20], 1500),
    "a far cliff": ([cliff(0.7, 0.02, 0.95), *[concave(0.7, 0.03)] * 3], [300] * 4, 1500),
    "cliffs only": ([cliff(0.55, 0, 0.9), cliff(0.4, 0, 0.8), cliff(0.6, 0, 0.5)], [99] * 3, 3000),
    "twenty jobs": ([concave(0.9, 0.1)] * 20, [400] * 4 + [20] * 16, 1000),
}


@pytest.mark.parametrize("problem", PROBLEMS)
def test_it_wins_most_of_the_way_to_the_best_split(problem):
    equal, found, best = score(*PROBLEMS[problem])
    assert found - equal >= 0.75 * (best - equal) > 0


def test_with_one_outcome_a_step_it_wins_half_of_the_way():
    equal, found, best = score([cliff(0.6, 0.1, 0.9), *UNEQUAL[1:]], [1] * 3, 8000)
    assert found - equal >= 0.5 * (best - equal) > 0


def test_it_gains_where_successes_are_rare():
    curves = [concave(0.03, 0.6), concave(0.01, 0.01)]
    equal, found, best = np.mean([score(curves, [5000] * 2, 3000, seed) for seed in range(4)], 0)
    assert found - equal >= 0.35 * (best - equal) > 0


def test_it_loses_little_where_the_equal_split_is_best():
    equal, found, _ = score([concave(0.8, 0.1)] * 4, [300] * 4, 3000)
    assert found >= equal - 0.005


@pytest.mark.parametrize("requests", [40, 1000])
def test_it_waits_for_a_cache_to_fill_before_judging_a_cliff(requests):
    traces = [np.arange(1300), zipf(3000, 50_000, 0), zipf(3000, 50_000, 1)]
    result = al.replay(traces, capacity=2000, requests=requests, steps=5000, seed=0)
    assert won(result) >= 0.75


def test_it_beats_every_fixed_split_when_loads_swap():
    traces = [zipf(20_000, 100_000, seed) for seed in range(2)]
    load = np.repeat([[500, 20], [20, 500]], 1000, axis=0)
    result = al.replay(traces, capacity=1000, requests=load, seed=0)
    assert result.hit_ratio > result.best_fixed_hit_ratio + 0.02


def test_it_follows_curves_that_change():
    allocator = al.Allocator(3, "curves", seed=0)
    before, _ = drive(allocator, UNEQUAL, [200] * 3, 1000)
    after, _ = drive(allocator, UNEQUAL[::-1], [200] * 3, 600)
    assert before[-200:, 0].mean() > 0.5 < after[-200:, 2].mean()
    assert before[-200:, 2].mean() < 1 / 3 > after[-200:, 0].mean()


def test_a_drifting_rate_is_not_taken_for_a_steep_curve():
    allocator, rng = al.Allocator(3, "curves", seed=0), np.random.default_rng(0)
    curve, drift, total = concave(0.7, 0.1), np.zeros(3), 0
    for _ in range(4000):
        rates = curve(allocator.allocate())
        drift = 0.97 * drift + rng.normal(0, 0.02, 3)
        allocator.observe(rng.binomial(10_000, np.clip(rates + drift, 0, 1)), trials=10_000)
        total += rates.mean()
    assert total / 4000 >= curve(1 / 3) - 0.005


def test_a_value_counts_as_much_as_trials_do():
    allocator = al.Allocator(2, "curves", values=[1, 16], seed=0)
    amounts, _ = drive(allocator, [concave(0.9, 0.5)] * 2, [800, 200], 1000)
    # The slopes match where (b + 0.5) / (a + 0.5) is the square root of 16 * 200 / 800.
    assert np.median(amounts[500:, 0]) == pytest.approx(1 / 6, abs=0.07)


def test_version_1_opens_with_its_curves():
    path = Path(__file__).parents[1] / "saved" / "version1" / "curves.json"
    jobs = json.loads(path.read_text())["state"]["learner"]["jobs"]
    allocator = al.Allocator.load(path)
    for tolerance in (0.005, 0.1):  # as it opens, and once the curves have been fitted again
        for job, curve in zip(jobs, allocator.curves().values(), strict=True):
            rates = np.interp(job["shape"]["grid"], curve.amounts / allocator.budget, curve.rates)
            assert rates == pytest.approx(job["shape"]["rates"], abs=tolerance)
        allocator.allocate()


def test_whole_units_and_floors():
    allocator = al.Allocator(3, "curves", budget=1, unit=0.125, minimum=0.125, seed=0)
    amounts, _ = drive(
        allocator, [cliff(0.6, 0, 0.9), concave(0.9, 0.2), cliff(9, 0, 1)], [99] * 3, 600
    )
    assert amounts.min() == 0.125
    assert (amounts.sum(axis=1) == 1).all()
    assert np.median(amounts[300:], axis=0).tolist() == [0.625, 0.25, 0.125]


def test_it_learns_from_amounts_that_it_never_proposed():
    allocator, rng = al.Allocator(["a", "b"], "curves", budget=50), np.random.default_rng(0)
    truths = {"a": concave(0.9, 20), "b": concave(0.5, 1)}
    amounts = rng.uniform(0, 50, (1500, 2))
    rates = np.transpose([truths["a"](amounts[:, 0]), truths["b"](amounts[:, 1])])
    allocator.observe(rng.binomial(100, rates), trials=100, amounts=amounts)
    for name, curve in allocator.curves().items():
        truth = truths[name](curve.amounts)
        assert curve.amounts[[0, -1]].tolist() == [0, 50]
        assert (np.diff(curve.rates) >= 0).all()
        assert np.abs(curve.rates - truth)[curve.amounts > 3].max() < 0.03
        assert np.mean((curve.lower <= truth) & (truth <= curve.upper)) > 0.8
    assert 38 < allocator.allocate()[0] < 47


def test_a_saved_state_continues_bit_for_bit(tmp_path):
    allocator = al.Allocator(3, "curves", seed=0)
    for steps in (333, 3000):
        drive(allocator, UNEQUAL, [50] * 3, steps)
        allocator.save(tmp_path / "state.json")
        copy = al.Allocator.load(tmp_path / "state.json")
        assert np.array_equal(*(drive(a, UNEQUAL, [50] * 3, 200)[0] for a in (allocator, copy)))


def test_the_saved_state_has_a_bound(tmp_path):
    """It is largest when every knot has been tried, reviews are rare, and a job is down."""
    allocator, rng = al.Allocator(1, "curves", seed=0), np.random.default_rng(0)
    amounts = rng.random((40_000, 1))
    successes = rng.binomial(1000, 0.9 * amounts)
    successes[-600:] = 0
    allocator.observe(successes, trials=1000, amounts=amounts)
    allocator.save(tmp_path / "state.json")
    assert (tmp_path / "state.json").stat().st_size < 45_000


def test_jobs_and_the_budget_may_change():
    allocator = al.Allocator(["small", "gone"], "curves", budget=100, seed=0)
    drive(allocator, [cliff(30, 0.1, 0.9), concave(0.9, 40)], [200] * 2, 500)
    learnt = allocator.curves()["small"]
    allocator.remove_job("gone")
    allocator.add_job("new")
    allocator.budget = 200
    assert allocator.allocate() == pytest.approx([100, 100])
    kept = allocator.curves()["small"]
    for amount in (10, 40, 80):
        assert np.interp(amount, *kept[:2]) == pytest.approx(
            np.interp(amount, *learnt[:2]), abs=0.1
        )
    amounts, _ = drive(allocator, [cliff(30, 0.1, 0.9), concave(0.9, 200)], [200] * 2, 400)
    assert 30 <= np.median(amounts[:, 0]) < 45


def test_a_silent_job_keeps_its_share_and_one_with_no_work_gives_it_up():
    allocator = al.Allocator(["busy", "silent", "quiet"], "curves", budget=90, seed=0)
    for _ in range(100):
        amounts = allocator.allocate()
        allocator.observe({"busy": int(amounts[0]), "quiet": 0}, trials={"busy": 100, "quiet": 0})
    assert amounts == pytest.approx([60, 30, 0], abs=0.5)
    assert allocator.allocate(idle=["silent"]) == pytest.approx([90, 0, 0], abs=0.5)


def test_the_plot_draws_the_curves():
    allocator = al.Allocator(["$a", "b", "c"], "curves", seed=0)
    drive(allocator, UNEQUAL, [50] * 3, 100)
    line = allocator.plot_curves().lines[0]
    assert line.get_label() == r"\$a"
    assert np.array_equal(line.get_ydata(), allocator.curves()["$a"].rates)
    with pytest.raises(ValueError, match="learns no curves"):
        al.Allocator(2, "equal").curves()
