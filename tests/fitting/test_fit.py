"""Estimates against brute force and closed forms; intervals and verdicts against simulation."""

import math

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import stats

import allotment as al
from testbed.log_designs import DESIGNS, MISFITS, cutoff, simulate_log


def fit_one(amounts, successes, trials):
    log = {"job": ["a"] * len(amounts), "amount": amounts, "success": successes, "trials": trials}
    return al.fit(log, budget=1, cumulative=False)


def log_likelihood(cutoffs, amounts, successes, trials):
    chances = np.minimum(amounts / np.reshape(cutoffs, (-1, 1)), 1)
    return stats.binom.logpmf(successes, trials, chances).sum(axis=1)


@pytest.mark.parametrize("design", DESIGNS)
def test_the_estimate_beats_a_fine_grid_and_the_interval_ends_on_the_likelihood(design):
    jobs, rows = 6, 40
    log = simulate_log(DESIGNS[design], cutoff, jobs, rows, np.random.default_rng(1))
    result = al.fit(log)
    for job in range(jobs):
        data = [log[key][log["job"] == job] for key in ("amount", "success", "trials")]
        estimate = result.estimate[job]
        rivals = [*np.geomspace(0.01, 100, 1000), *data[0][data[0] > 0]]
        rivals += [estimate * (1 - 1e-5), estimate * (1 + 1e-5)]
        best = log_likelihood(estimate, *data)[0]
        assert best >= log_likelihood(rivals, *data).max() - 1e-10
        for end in (result.lower[job], result.upper[job]):
            if 0 < end < math.inf:
                assert 1.99 <= best - log_likelihood(end, *data)[0] <= 3.21


def test_one_amount_gives_the_binomial_answer():
    result = fit_one([30], [6000], [10_000])
    exact = stats.binomtest(6000, 10_000).proportion_ci()
    assert result.estimate[0] == pytest.approx(50, rel=1e-12)
    assert result.upper[0] - 50 == pytest.approx(30 / exact.low - 50, rel=0.03)
    assert 50 - result.lower[0] == pytest.approx(50 - 30 / exact.high, rel=0.03)
    assert result.verdict == ("cannot tell",)


def test_a_job_that_never_failed_has_only_an_upper_bound():
    result = fit_one([8, 50], [20, 5], [20, 5])
    assert (result.lower[0], result.estimate[0]) == (0, 8)
    assert 0.025 < (8 / result.upper[0]) ** 20 < 0.05
    assert "never failed" in result.reason[0]


def test_a_job_that_never_succeeded_has_only_a_lower_bound():
    result = fit_one([8], [0], [20])
    assert result.estimate[0] == result.upper[0] == math.inf
    assert 0.025 < (1 - 8 / result.lower[0]) ** 20 < 0.05
    assert "never succeeded" in result.reason[0]


def test_rows_without_an_amount_or_trials_say_nothing_of_the_cutoff():
    empty = fit_one([0, 5], [0, 0], [9, 0])
    assert (empty.lower[0], empty.upper[0], empty.verdict) == (0, math.inf, ("cannot tell",))
    result = fit_one([0, 1, 99], [1, 5, 0], [9, 10, 0])
    assert result.estimate[0] == pytest.approx(2)
    assert (result.verdict, result.reason) == (
        ("does not fit",),
        ("it succeeded with an amount of 0",),
    )


def test_fractional_counts_are_used_and_their_rounding_is_no_failure():
    assert fit_one([1], [97.4], [100.2]).estimate[0] == pytest.approx(100.2 / 97.4)
    assert fit_one([1, 9], [5, 0.3], [10, 0.1 + 0.2]).estimate[0] == pytest.approx(2)


def test_units_row_order_and_pooling_do_not_matter():
    rng = np.random.default_rng(2)
    amounts, trials = np.linspace(0.1, 1.3, 7), np.full(7, 30)
    successes = rng.binomial(trials, cutoff(amounts))
    order = rng.permutation(210)
    outcomes = (np.arange(30) < successes[:, None]).ravel()[order]
    pooled = fit_one(amounts, successes, trials)
    single = fit_one(1e9 * np.repeat(amounts, 30)[order], outcomes, np.ones(210))
    for field in ("estimate", "lower", "upper"):
        assert getattr(single, field) == pytest.approx(1e9 * getattr(pooled, field))


def test_a_job_too_long_to_sort_at_once_solves_the_score_equation():
    log = simulate_log(DESIGNS["uniform 0 to 0.5"], cutoff, 1, 1_600_000, np.random.default_rng(3))
    failed = log["amount"][log["success"] == 0]
    odds = failed / (al.fit(log).estimate[0] - failed)
    assert odds.sum() == pytest.approx(log["success"].sum(), rel=1e-9)


@pytest.mark.parametrize("rows", [3, 20, 100])
@pytest.mark.parametrize("design", DESIGNS)
def test_coverage_and_false_alarms(design, rows):
    jobs = 1000
    result = al.fit(simulate_log(DESIGNS[design], cutoff, jobs, rows, np.random.default_rng(rows)))
    error = math.sqrt(0.05 * 0.95 / jobs)
    assert np.mean((result.lower <= 1) & (result.upper >= 1)) >= 0.95 - 4 * error
    assert result.verdict.count("does not fit") / jobs <= 0.05


@pytest.mark.parametrize("policy", ["anytime", "thompson"])
def test_logs_that_an_allocator_wrote(policy):
    jobs, steps = 1000, 300
    rng = np.random.default_rng(6)
    cutoffs = rng.uniform(0.2, 1.5, jobs)
    allocator = al.Allocator(jobs, policy, budget=jobs * 0.8, seed=0)
    amounts, successes = np.empty((2, steps, jobs))
    for step in range(steps):
        amounts[step] = allocator.allocate()
        successes[step] = rng.random(jobs) < amounts[step] / cutoffs
        allocator.observe(successes[step])
    job = np.tile(np.arange(jobs), steps)
    result = al.fit({"job": job, "amount": amounts.ravel(), "success": successes.ravel()})
    assert np.mean((result.lower <= cutoffs) & (cutoffs <= result.upper)) >= 0.93
    assert result.verdict.count("fits") / jobs >= 0.5
    assert result.verdict.count("does not fit") / jobs <= 0.05


@pytest.mark.parametrize("curve", MISFITS)
def test_other_curves_are_flagged(curve):
    design, reason = ("0 to 1", "rises late") if curve == "cliff" else ("0 to 2", "levels off")
    rng = np.random.default_rng(4)
    result = al.fit(simulate_log(DESIGNS[f"uniform {design}"], MISFITS[curve], 100, 800, rng))
    assert set(result.verdict) == {"does not fit"}
    assert reason in max(result.reason, key=result.reason.count)


def test_a_dip_that_does_not_bend_the_curve_is_flagged():
    result = fit_one([1, 2, 3, 4, 5], [100, 260, 200, 460, 500], [1000] * 5)
    assert result.reason == ("success follows another shape",)


def test_enough_rows_from_the_model_are_said_to_fit():
    log = simulate_log(DESIGNS["uniform 0 to 2"], cutoff, 1000, 100, np.random.default_rng(5))
    assert al.fit(log).verdict.count("fits") >= 950


def test_rows_that_vary_too_much_are_flagged():
    result = fit_one([1] * 20, [300, 500] * 10, [1000] * 20)
    assert result.reason == ("rows vary more than independent trials would",)


def exact_log(cutoffs, **more):
    """Counts that are just what each job's cut-off predicts, and those of `more` jobs."""
    amounts = [20, 40, 80, 120, 160]
    counts = {job: [1000 * amount / own for amount in amounts] for job, own in cutoffs.items()}
    rows = [
        (job, *row, 1000)
        for job, own in (counts | more).items()
        for row in zip(amounts, own, strict=True)
    ]
    return dict(zip(["job", "amount", "success", "trials"], zip(*rows, strict=True), strict=True))


@pytest.mark.parametrize(
    ("counts", "verdict", "enough"),
    [([400, 800, 800, 800, 800], "does not fit", 40), ([1000] * 5, "cannot tell", 20)],
)
def test_unless_every_job_fits_the_split_is_that_of_the_curves(counts, verdict, enough):
    result = al.fit(exact_log({"a": 400}, b=counts), budget=160)
    assert result.verdict == ("fits", verdict)
    assert result.allocation == pytest.approx([160 - enough, enough])
    assert "split comes from curves" in repr(result)


@pytest.mark.parametrize(("budget", "split"), [(700, [240, 300]), (2000, [500, 300])])
def test_what_the_curves_leave_goes_to_the_jobs_that_fit(budget, split):
    """No job has had over 160, and the last levels off."""
    result = al.fit(exact_log({"a": 500, "b": 300}, c=[200, 400, 600, 700, 750]), budget)
    assert result.verdict == ("fits", "fits", "does not fit")
    assert result.allocation == pytest.approx([*split, 160])
    assert ("leaves 1,040 unspent" in repr(result)) == ("unspent" in repr(result)) == (budget > 960)


def test_where_every_job_fits_the_split_funds_the_cheapest_first():
    log = exact_log({"a": 600, "b": 200, "c": 800})
    assert al.fit(log, budget=500).verdict == ("fits",) * 3
    assert al.fit(log, budget=500).allocation == pytest.approx([300, 200, 0])
    assert al.fit(log, budget=2000).allocation == pytest.approx([600, 200, 800])
    assert al.fit(log).allocation is None
    with pytest.raises(ValueError, match="budget must be positive"):
        al.fit(log, budget=0)


def test_the_table_is_short_and_keeps_names_literal():
    names = ["a\x1b[2J\nb", *map(str, range(59))]
    text = repr(al.fit({"job": names, "amount": [1] * 60, "success": [1] * 60}))
    assert text.splitlines()[1].startswith(r"a\x1b[2J\nb ")
    assert "\x1b" not in text
    assert "10 more jobs" in text


AMOUNTS = st.sampled_from([0, -0.0, 1, 1 + 2**-52, 1e-100, 1e100]) | st.floats(1e-100, 1e100)
COUNTS = st.sampled_from([0, 0, 0.25, 1, 2, 1000, 5 * 10**11])


@settings(max_examples=300, derandomize=True, deadline=None)
@given(st.lists(st.tuples(AMOUNTS, COUNTS, COUNTS), min_size=1, max_size=8))
@pytest.mark.filterwarnings("ignore:.*are taken as counts")
def test_extreme_logs_give_ordered_bounds(rows):
    amounts, successes, failures = np.array(rows, float).T
    result = fit_one(amounts, successes, successes + failures)
    assert amounts[failures > 0].max(initial=0) <= result.lower[0]
    assert result.lower[0] <= result.estimate[0] <= result.upper[0]
    assert 0 <= result.allocation[0] <= 1
    if result.verdict == ("fits",):
        assert result.allocation[0] == pytest.approx(min(result.estimate[0], 1))
    assert math.isfinite(result.upper[0]) == bool(successes[amounts > 0].any())
    curve = result.curves()["a"]
    assert np.all(np.diff([0 * curve.rates, curve.lower, curve.rates, curve.upper], axis=0) >= 0)
    assert al.Response(curve.amounts, curve.rates).cutoff <= amounts.max()
