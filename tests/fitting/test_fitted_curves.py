"""The curves, their bands and their split, against jobs whose responses are known."""

import math

import numpy as np
import pytest

import allotment as al
from released.pins import unpickled
from support import python
from testbed.fitted_curves import KINDS, fit_log, random_problem, scores
from testbed.log_designs import DESIGNS, simulate_log


def fit_rows(*rows, budget=None):
    columns = zip(*rows, strict=True)
    return al.fit(dict(zip(("job", "amount", "success", "trials"), columns, strict=True)), budget)


@pytest.mark.parametrize(
    "writer", ["random splits", "five splits", "noisy counts of 20", "adaptive"]
)
def test_the_fitted_split_beats_the_equal_one_and_the_bands_cover(writer):
    rng = np.random.default_rng(7)
    problems = [random_problem(kind, rng) for kind in KINDS * 2]
    found = [scores(problem, fit_log(problem, writer, 400, rng)) for problem in problems]
    fitted, from_cutoffs, equal, covered = np.mean(found, axis=0)
    assert fitted < 0.75 * min(equal, from_cutoffs)
    assert covered >= 0.95


def test_where_the_equal_split_is_nearly_best_the_fitted_one_loses_little():
    rng = np.random.default_rng(8)
    problems = [random_problem("slow", rng) for _ in range(10)]
    lost = [
        scores(p, fit_log(p, "random splits", 1000, rng))[0] / p.optimal_reward for p in problems
    ]
    assert np.mean(lost) < 0.025


@pytest.mark.parametrize("design", ["uniform 0 to 1", "20 trials, grid", "staircase"])
@pytest.mark.parametrize("rate", [0.05, 0.5, 0.8])
def test_the_band_covers_both_ends_of_a_flat_curve(design, rate):
    jobs, rng = 100, np.random.default_rng(9)
    log = simulate_log(DESIGNS[design], lambda m: np.full(m.shape, rate), jobs, 50, rng)
    curves = al.fit(log).curves().values()
    # At the ends a bound has the most stretches to be wrong about.
    held = [(curve.lower[-1] <= rate, rate <= curve.upper[1]) for curve in curves]
    assert np.mean(held) >= 0.975 - 3 * math.sqrt(0.025 / (2 * jobs))
    # A band from 0 to 1 would cover too.
    assert np.median([np.median(curve.upper - curve.lower) for curve in curves]) < 0.7


def test_many_trials_give_back_the_rates_in_a_narrow_band():
    rates = [0.1, 0.15, 0.8, 0.9]
    rows = [("a", amount, 1e6 * rate, 1e6) for amount, rate in enumerate(rates, 1)]
    curve = fit_rows(*rows).curves()["a"]
    assert curve.amounts.tolist() == [0, 1, 2, 3, 4]
    for values in (curve.rates, curve.lower):
        assert values == pytest.approx([0, *rates], abs=0.002)
    assert curve.upper == pytest.approx([0.1, *rates], abs=0.002)


def test_one_lucky_row_at_the_end_makes_no_spike():
    rows = [("a", amount, 50, 100) for amount in range(1, 21)]
    assert fit_rows(*rows, ("a", 21, 1, 1)).curves()["a"].rates[-1] < 0.58


def test_failures_with_nothing_do_not_drag_the_curve_down():
    rows = [("a", 1, 0, 1), ("a", 2, 0, 1), ("a", 4, 50, 100)]
    alone, idle = (fit_rows(*log).curves()["a"].rates for log in (rows, [("a", 0, 0, 5000), *rows]))
    assert idle == pytest.approx(alone, abs=0.05)
    assert idle[2] > 0.15


def test_it_says_where_the_log_has_no_data():
    rows = [("a", 30, 30, 100), ("a", 40, 40, 100), ("a", 100, 70, 100), ("idle", 5, 0, 0)]
    result = fit_rows(*rows, budget=500)
    assert result.curves("a")["a"].untried == [(0, 30), (40, 100), (100, math.inf)]
    assert "no data for a below 30 or between 40 and 100 or above 100." in repr(result)
    assert "no data for idle above 0." in repr(result)
    with pytest.warns(UserWarning, match="no data for 'a' above 100, for 'idle' above 0"):
        assert result.problem().rates([400, 400]) == pytest.approx([0.7, 0], abs=0.03)
    with pytest.warns(UserWarning, match="no data for 'a' between 40 and 100"):
        result.problem(70)


@pytest.mark.filterwarnings("error")
def test_the_problem_takes_a_budget_and_values_and_can_be_simulated():
    result = fit_rows(*[(job, m, 100 * m, 1000) for job in "ab" for m in range(1, 11)])
    with pytest.raises(ValueError, match="needs a budget"):
        result.problem()
    problem = result.problem(8, values={"b": 3})
    assert problem.optimal_allocation == pytest.approx([0, 8])
    assert problem.optimal_reward == pytest.approx(2.4, abs=0.02)
    assert al.simulate(problem, "equal", 100, runs=1).mean[-1] == pytest.approx(80, abs=3)


@pytest.mark.parametrize(
    ("heading", "amount", "budget", "expected"),
    [
        ("amount", "4Gi", "2 GiB", 2**31),
        ("amount (MB)", 4000, "2 GB", 2000),
        ("amount (MB)", 4000, "2000", 2000),
        ("amount", "2 cores", "500m", 0.5),
        ("amount", 4, "2", 2),
    ],
)
@pytest.mark.filterwarnings("ignore:the best split is in doubt")
def test_the_problem_reads_a_budget_with_a_unit(heading, amount, budget, expected):
    result = al.fit({"job": ["a"], heading: [amount], "success": [1]})
    assert result.problem(budget).budget == expected


def test_a_released_pickle_has_curves_too():
    result = unpickled("f63c061", "fit")
    assert tuple(result.curves()) == result.names


def test_among_many_jobs_the_curves_are_coarser_but_hardly_worse():
    design, rng = DESIGNS["uniform 0 to 2"], np.random.default_rng(10)
    log = simulate_log(design, lambda m: 0.9 * (1 - np.exp(-2 * m)), 101, 100, rng)
    many, few = (
        al.fit(log),
        al.fit({key: own[log["job"] != log["job"][0]] for key, own in log.items()}),
    )
    at = np.linspace(0, 2, 50)

    def measure(result):
        curves = result.curves(few.names[:60]).values()
        misses = [np.interp(at, c.amounts, c.rates) - 0.9 * (1 - np.exp(-2 * at)) for c in curves]
        return np.mean(np.abs(misses)), np.mean([len(c.amounts) for c in curves])

    (coarse_miss, coarse_points), (miss, points) = measure(many), measure(few)
    assert coarse_points < 0.7 * points
    assert coarse_miss < 1.15 * miss


@pytest.mark.filterwarnings("ignore:the best split is in doubt")
@pytest.mark.parametrize("jobs", [4, 150])
@pytest.mark.parametrize(
    "options", [{}, {"load": "load"}, {"targets": 0.5}, {"objective": "fair"}, {"used": "used"}]
)
def test_the_recommended_split_is_the_best_of_the_fitted_problem(jobs, options):
    rng, rows = np.random.default_rng(3), 200 * jobs
    amount, need = rng.uniform(0, 2, rows), rng.uniform(0.6, 0.9, rows)
    log = {"job": np.arange(rows) % jobs, "amount": amount, "success": need < amount}
    log |= {"used": np.minimum(need, amount), "load": rng.integers(1, 3, rows)}
    result = al.fit(log, 0.6 * jobs, **options)
    assert "does not fit" in result.verdict
    assert result.allocation == pytest.approx(result.problem().optimal_allocation)


def test_every_instruction_set_gives_the_same_fit():
    code = """
        import hashlib, numpy as np
        rng, digest = np.random.default_rng(0), hashlib.sha256()
        for jobs in (3, 120):
            job, amount = rng.integers(jobs, size=6000), rng.uniform(0, 2, 6000)
            success = rng.binomial(5, amount / (1 + amount))
            log = {"job": job, "amount": amount, "success": success, "trials": np.full(6000, 5)}
            fit = al.fit(log, jobs / 2)
            bands = [column for curve in fit.curves().values() for column in curve[:4]]
            digest.update(np.hstack([fit.estimate, fit.lower, fit.upper, fit.allocation, *bands]))
        print(digest.hexdigest())
    """
    assert len({python(code, ALLOTMENT_SIMD=cap) for cap in ("scalar", "avx2", "avx512")}) == 1
