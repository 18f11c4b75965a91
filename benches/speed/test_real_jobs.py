"""The speed of work outside the paper's model, over that of `optimistic` on two cut-offs.

The floors and goals are for AVX2: set `ALLOTMENT_SIMD=avx2` to compare with them on a wider CPU.
"""

import pytest

import allotment as al
from benches.speed.problems import TWO, drifting, loaded, rising, simulation, solvers


@pytest.fixture
def against_plain(race):
    def run(label, ours, floor, goal=None):
        # AVX-512 speeds the plain case up about 1.7 times, and work that is not all on lanes less.
        floor /= 1.7 if al.simd_level() == "avx512" else 1
        race(label, ours, "the plainest case", simulation(TWO, 2**16, 64), floor, goal, wide=True)

    return run


@pytest.mark.parametrize(
    ("policy", "jobs", "delay", "runs", "floor", "goal"),
    [
        ("optimistic", 5, 7, 64, 0.5, 0.8),
        ("optimistic", 2, 1, 64, 0.5, None),
        ("optimistic", 20, 100, 32, 0.35, None),
        ("optimistic", 200, 7, 4, 0.3, None),
        ("optimistic", 5, 7, 1, 0.1, None),
        ("anytime", 5, 7, 64, 0.3, None),
        ("adaptive", 5, 7, 64, 0.5, None),
    ],
)
def test_late_outcomes(against_plain, policy, jobs, delay, runs, floor, goal):
    ours = simulation(rising(jobs), 2**22 // (jobs * runs), runs, policy, delay=delay)
    against_plain(
        f"`{policy}`, {jobs} jobs, a delay of {delay}, {runs} run{'s' * (runs > 1)}",
        ours,
        floor,
        goal,
    )


@pytest.mark.parametrize(
    ("jobs", "states", "floor", "goal"),
    [(3, 2, 0.35, 0.8), (3, 4, 0.3, None), (12, 2, 0.3, None), (100, 2, 0.2, None)],
)
def test_markov_jobs(against_plain, jobs, states, floor, goal):
    ours = simulation(drifting(jobs, states), 10_000, 64 if jobs < 10 else 16, "adaptive")
    against_plain(f"`adaptive`, {jobs} Markov jobs of {states} states", ours, floor, goal)


@pytest.mark.parametrize(
    ("jobs", "trials", "floor", "goal"),
    [(5, 30, 0.2, 0.4), (5, 10_000, 0.15, None), (2, 3, 0.2, None), (50, 30, 0.2, None)],
)
def test_trials(against_plain, jobs, trials, floor, goal):
    ours = simulation(rising(jobs), 4000, 32 if jobs < 50 else 8, "adaptive", trials=trials)
    against_plain(f"`adaptive`, {jobs} jobs, {trials:,} trials", ours, floor, goal)


@pytest.mark.parametrize(("jobs", "usual"), [(4, 30), (4, 1000), (50, 30)])
def test_a_load(against_plain, jobs, usual):
    ours = simulation(loaded(jobs, usual), 4000, 32 if jobs < 50 else 8, "adaptive")
    against_plain(f"`adaptive`, {jobs} jobs, a load of about {usual:,}", ours, 0.15, 0.3)


@pytest.mark.parametrize(
    ("jobs", "horizon", "floor", "goal"),
    [(2, 2**12, 0.045, 0.15), (2, 2**16, 0.1, 0.15), (20, 2**12, 0.045, None)],
)
def test_thompson(against_plain, jobs, horizon, floor, goal):
    ours = simulation(
        TWO if jobs == 2 else rising(jobs), horizon, max(8, 2**19 // (jobs * horizon)), "thompson"
    )
    against_plain(f"`thompson`, {jobs} jobs, {horizon:,} steps", ours, floor, goal)


@pytest.mark.parametrize(
    ("jobs", "horizon", "floor", "goal"),
    [(5, 1000, 0.002, 0.004), (5, 30_000, 0.025, 0.05), (2, 5000, 0.005, None)],
)
def test_robust(against_plain, jobs, horizon, floor, goal):
    ours = simulation(solvers(jobs), horizon, 4, "robust")
    against_plain(f"`robust`, {jobs} solvers, {horizon:,} steps", ours, floor, goal)


@pytest.mark.parametrize(
    ("label", "conditions", "floor", "goal"),
    [("in turns", {"turns": True}, 0.0005, 0.002), ("with targets", {"targets": 0.5}, 0.002, None)],
)
def test_robust_with_other_aims(against_plain, label, conditions, floor, goal):
    ours = simulation(solvers(5, **conditions), 10_000, 2, "robust")
    against_plain(f"`robust`, 5 solvers {label}, 10,000 steps", ours, floor, goal)
