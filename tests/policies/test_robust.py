"""What `robust` must get right. tests/live holds what it shares with the other policies."""

import numpy as np
import pytest

import allotment as al

NEEDS = np.array([150, 250, 350, 600])
BUDGET = 1000


def ramps(needs, top=1.0, **options):
    return al.Problem([al.Response([need], [top]) for need in needs], BUDGET, **options)


class Rig:
    """An allocator, and jobs that may differ from one stretch of steps to the next."""

    def __init__(self, problem, trials=1, seed=0, correlation=0.0, **options):
        self.allocator = al.Allocator(problem, "robust", seed=seed, **options)
        self.rng, self.correlation = np.random.default_rng(seed), correlation
        self.trials = np.broadcast_to(trials, len(problem))

    def play(self, problem, steps, down=()):
        """Return the amounts of each step."""
        amounts = np.empty((steps, len(problem)))
        for step in range(steps):
            amounts[step] = self.allocator.allocate()
            rates = problem.rates(amounts[step])
            rates[list(down)] = 0
            if self.correlation:
                size = 1 / self.correlation - 1
                rates = self.rng.beta(size * rates + 1e-9, size * (1 - rates) + 1e-9)
            self.allocator.observe(self.rng.binomial(self.trials, rates), trials=self.trials)
        return amounts

    def shortfall(self, problem, steps):
        """The share of the best reward that is lost over the next steps."""
        rewards = problem.rates(self.play(problem, steps)) @ problem.values
        return 1 - rewards.mean() / problem.optimal_reward


@pytest.mark.parametrize("correlation", [0, 0.05], ids=["binomial", "50 times the variance"])
@pytest.mark.parametrize("budget", [1000, 460])
def test_stray_failures_starve_nobody(correlation, budget):
    problem = al.Problem([al.Response([need], [0.99]) for need in (100, 150, 200)], budget)
    amounts = Rig(problem, 1000, correlation=correlation).play(problem, 500)[50:]
    assert (problem.rates(amounts).mean(axis=0) > 0.97).all()


def test_counts_that_vary_widely_are_not_taken_for_change():
    problem = ramps(NEEDS, 0.9)
    rig = Rig(problem, 10_000, correlation=0.1)
    rig.play(problem, 1000)
    assert rig.shortfall(problem, 1000) < 0.02


@pytest.mark.parametrize("busy", [0, 1])
def test_a_job_with_more_trials_counts_for_more(busy):
    problem = ramps([800, 800], 0.95)
    amounts = Rig(problem, np.roll([500, 50], busy)).play(problem, 200)[100:]
    assert np.median(amounts[:, busy]) == pytest.approx(800, rel=0.05)


def test_fractional_counts():
    problem = ramps(NEEDS, 0.9)
    allocator, rewards = al.Allocator(problem, "robust", seed=0), []
    for _ in range(1500):
        rewards.append(problem.rates(allocator.allocate()))
        allocator.observe(0.4 * rewards[-1], trials=0.4)
    assert np.sum(rewards[1000:], axis=1).mean() > 0.97 * problem.optimal_reward


@pytest.mark.parametrize(("top", "trials"), [(1, 1), (0.99, 1000)])
@pytest.mark.parametrize(
    ("start", "length", "down"),
    [
        (0, 1, [0]),
        (0, 20, [1]),
        (0, 20, range(4)),
        (0, 2000, [0]),
        (500, 20, [0]),
        (500, 20, range(4)),
        (500, 2000, [1]),
        (500, 2000, range(4)),
    ],
    ids=str,
)
def test_the_reward_is_back_soon_after_an_outage(top, trials, start, length, down):
    problem = ramps(NEEDS, top)
    rig = Rig(problem, trials)
    rig.play(problem, start)
    rig.play(problem, length, down)
    rig.play(problem, max(length, 300) - 50)
    assert rig.shortfall(problem, 50) < 0.02


@pytest.mark.parametrize("down", [[0], range(4)], ids=str)
def test_an_outage_soon_after_the_start_leaves_no_mark(down):
    # Five outcomes are too few for the outage to count as a change.
    problem, shortfalls = ramps(NEEDS), []
    for seed in range(6):
        rig = Rig(problem, seed=seed)
        rig.play(problem, 5)
        rig.play(problem, 20, down)
        rig.play(problem, 250)
        shortfalls.append(rig.shortfall(problem, 50))
    assert np.mean(shortfalls) < 0.02


@pytest.mark.parametrize(("top", "trials"), [(1, 1), (0.99, 1), (0.95, 200)])
def test_it_follows_a_need_that_doubles_and_halves(top, trials):
    before, after = ramps([300, 900], top), ramps([600, 900], top)
    rig = Rig(before, trials)
    for problem, need in ((before, 300), (after, 600), (before, 300)):
        amounts = rig.play(problem, 1500)[1000:, 0]
        assert np.median(amounts) == pytest.approx(need, rel=0.1)


def test_it_finds_that_a_job_needs_less_than_it_ever_did():
    before, after = ramps([600, 900]), ramps([300, 900])
    found = 0
    for seed in range(5):
        rig = Rig(before, seed=seed)
        rig.play(before, 500)
        rig.play(after, 1000)
        found += rig.shortfall(after, 200) < 0.02
    # One test of a smaller amount has come by then, and about one in twenty ends too soon.
    assert found >= 4


def test_late_outcomes_do_not_make_tests_for_change_dear():
    # The last job is hopeless, and each test of it starves the others.
    cliffs = [al.Response([need - 1, need], [0, 1]) for need in (300, 500, 5000)]
    problem = al.Problem(cliffs, BUDGET)
    result = al.simulate(problem, "robust", 10_000, runs=4, seed=0, delay=30)
    assert result.mean[-1] - result.mean[result.steps == 1000] < 60


@pytest.mark.parametrize(
    ("jobs", "most"),
    [
        ([1e-4, 1e-3, 0.02, 0.9, 10], 0.03),
        ([al.Response([0.999 * need, need], [0, 0.9]) for need in (0.1, 0.3, 0.55, 0.7)], 0.03),
        # The gain lies far out. A run loses 4% give or take 1.8%, and the equal split 8.6%.
        ([al.Response([0.01, 0.1, 1], [0.3, 0.6, top]) for top in (0.6, 0.7, 1)], 0.06),
        ([al.Response([need], [0.95]) for need in np.geomspace(0.004, 0.2, 40)], 0.03),
    ],
    ids=["needs far apart", "cliffs", "long tails", "many jobs"],
)
def test_it_comes_close_to_the_best_split(jobs, most):
    problem = al.Problem(jobs)
    result = al.simulate(problem, "robust", 5000, runs=1 if len(problem) > 10 else 6, seed=0)
    assert result.mean[-1] < most * 5000 * problem.optimal_reward


def test_little_is_lost_where_the_equal_split_is_the_best():
    amounts = np.geomspace(0.001, 1, 40)
    problem = al.Problem([al.Response(amounts, amounts / (amounts + 0.1))] * 30)
    result = al.simulate(problem, "robust", 10_000, runs=1, seed=0)
    assert result.mean[-1] < 0.01 * 10_000 * problem.optimal_reward


def test_it_learns_run_times_within_tens_of_nights():
    problem = al.Problem([al.Response([0.9 * n, n], [0, 1]) for n in (50, 200, 600)], BUDGET)
    shortfalls = []
    for seed in range(10):
        rig = Rig(problem, seed=seed)
        rig.play(problem, 30)
        shortfalls.append(rig.shortfall(problem, 30))
    # The equal split loses a third.
    assert np.mean(shortfalls) < 0.05


def test_whole_units_and_minimums_are_part_of_the_plan():
    problem = al.Problem([al.Response([n - 1, n], [0, 1]) for n in (210, 410, 610)], BUDGET)
    amounts = Rig(problem, unit=100, minimum=100).play(problem, 300)[200:]
    assert (problem.rates(amounts).sum(axis=1) == 2).mean() > 0.95


def test_explain_shows_an_outage_and_its_end():
    problem = ramps(NEEDS, 0.99)
    rig = Rig(problem, 100)
    for down in ([], [1], []):
        rig.play(problem, 200, down)
        assert [job for job, row in enumerate(rig.allocator.explain()) if row.down] == down


def test_explain_has_intervals_that_hold_the_true_rates():
    tail = al.Response([1, 30, 1000], [0.2, 0.5, 0.8])
    problem = al.Problem([tail, al.Response([200], [0.9]), 300, 700], BUDGET)
    held, widths = [], []
    for seed in range(8):
        rig = Rig(problem, seed=seed)
        for steps in (10, 40, 250):
            rates = problem.rates(rig.play(problem, steps)[-1])
            rows = rig.allocator.explain()
            held += [row.lower <= rate <= row.upper for row, rate in zip(rows, rates, strict=True)]
        widths += [row.upper - row.lower for row in rows]
    assert np.mean(held) > 0.85
    assert np.mean(widths) < 0.2


def test_explain_is_never_certain():
    allocator = al.Allocator(2, "robust", minimum=0.3, seed=0)
    for _ in range(300):
        allocator.allocate()
        allocator.observe([0, 1])
    hopeless, sure = allocator.explain()
    assert 0.003 < hopeless.upper < 0.03
    assert 0.003 < 1 - sure.lower < 0.03


@pytest.mark.parametrize("trials", [1, 100])
@pytest.mark.parametrize("seed", range(6))
def test_a_job_that_does_well_with_one_unit_is_not_taken_to_need_none(trials, seed):
    jobs = [al.Response([0.999, 1], [0, top]) for top in [0.3] * 7 + [0.9] * 3]
    rig = Rig(problem := al.Problem(jobs, 3), trials, seed, unit=1)
    rig.play(problem, 750)
    assert rig.shortfall(problem, 750) < 0.1
