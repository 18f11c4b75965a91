"""The simulator's speed on the paper's model."""

import math
import multiprocessing
import time
import timeit
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pytest

import allotment as al
from benches.speed.problems import TWO, bent, many_jobs, rising, simulation
from benches.speed.timing import least_cpu_seconds
from testbed.cutoff_problems import BENCHMARKS

GOALS = {
    "avx2": {"two": 9, "funded24": 8, "funded99": 8},
    "avx512": {"two": 13, "funded24": 10, "funded99": 10},
}
# Enough of our runs, and of the baseline's, to take a few tenths of a second.
RUNS = {
    "two": (128, 12),
    "funded24": (128, 16),
    "funded99": (8, 1),
    "funded9": (16, 2),
    "scarce": (2048, 256),
}
# With more jobs, the lanes hold the jobs of one run and no longer a run each.
BLOCK_JOBS = {"optimistic": 256, "anytime": 1024, "adaptive": 1024}
TWO_TITLE = BENCHMARKS["two"].title


def baseline(scalar, problem, horizon, runs):
    return partial(scalar, problem, horizon, runs), runs * horizon * len(problem)


def on_rising(jobs, policy):
    """64 runs of 4,096 steps, but more of a few jobs and fewer of very many."""
    runs = 64 if 100 <= jobs <= 1000 else 8 * math.ceil(1000 / jobs)
    return simulation(rising(jobs), 4096, runs, policy)


@pytest.mark.parametrize("name", RUNS)
def test_one_thread(race, scalar, name):
    problem, horizon, title = BENCHMARKS[name]
    ours = simulation(problem, horizon, RUNS[name][0])
    theirs = baseline(scalar, problem, horizon, RUNS[name][1])
    floor, goal = 4.5 if name == "scarce" else 5.5, GOALS.get(al.simd_level(), {}).get(name)
    race(title, ours, "scalar C", theirs, floor, goal, wide=True)


@pytest.mark.parametrize(("name", "horizon"), [("two", 2**21), ("funded24", 2**17)])
def test_four_runs(race, scalar, name, horizon):
    problem, _, title = BENCHMARKS[name]
    ours, theirs = simulation(problem, horizon, 4), baseline(scalar, problem, horizon, 1)
    race(f"four runs, {title}", ours, "scalar C", theirs, 2.8, wide=True)


@pytest.mark.parametrize(
    ("policy", "jobs"),
    [(policy, jobs) for policy, most in BLOCK_JOBS.items() for jobs in (128, most)],
)
def test_one_more_job_is_no_cliff(race, policy, jobs):
    ours, theirs = on_rising(jobs + 1, policy), on_rising(jobs, policy)
    race(f"{policy}, {jobs + 1:,} jobs", ours, f"{jobs:,} jobs", theirs, 0.6, 0.8, wide=True)


@pytest.mark.parametrize("runs", [1, 4, 16])
@pytest.mark.parametrize("jobs", [140, 280, 600])
@pytest.mark.parametrize("policy", BLOCK_JOBS)
def test_hundreds_of_jobs(race, policy, jobs, runs):
    ours, theirs = (simulation(rising(count), 4096, runs, policy) for count in (jobs, 120))
    race(f"{policy}, {jobs} jobs, {runs} at once", ours, "120 jobs", theirs, 0.55, 0.8, wide=True)


@pytest.mark.parametrize("policy", ["anytime", "adaptive"])
@pytest.mark.parametrize("jobs", [2, 10, 1000, 3000])
def test_the_other_rules_keep_up(race, policy, jobs):
    ours, theirs = on_rising(jobs, policy), on_rising(jobs, "optimistic")
    race(f"{policy}, {jobs:,} jobs", ours, "optimistic", theirs, 0.5, 0.6, wide=True)


def test_thompson(race, scalar):
    ours, theirs = simulation(TWO, 2**18, 4, "thompson"), baseline(scalar, TWO, 2**18, 12)
    race(f"`thompson`, {TWO_TITLE}", ours, "scalar C", theirs, 0.6, 0.7)


def test_robust(race, scalar):
    ours, theirs = simulation(TWO, 20_000, 16, "robust"), baseline(scalar, TWO, 2**18, 12)
    race(f"`robust`, {TWO_TITLE}, 20,000 steps", ours, "scalar C", theirs, 0.02)


@pytest.mark.parametrize(("name", "runs"), [("two", 8), ("funded24", 1)])
def test_a_long_run_of_the_default_policy(race, scalar, name, runs):
    problem, _, title = BENCHMARKS[name]
    ours = simulation(problem, 10**5, runs, "robust", seed=4242)
    theirs = baseline(scalar, problem, 10**5, 4 * runs)
    race(f"`robust`, {title}, 100,000 steps", ours, "scalar C", theirs, 0.06, 0.1)


@pytest.mark.parametrize("jobs", [2, 10])
def test_a_sweep_fills_the_lanes_with_problems(race, jobs):
    cutoffs = np.random.default_rng(0).uniform(0.2, 2, (512, jobs)) / jobs
    problems, horizon = [al.Problem(row) for row in cutoffs], 2**16 // jobs
    sweep = partial(al.sweep, problems, "optimistic", horizon, runs=1, seed=0, threads=1)
    theirs = simulation(problems[0], horizon, 512)
    label = f"sweep of 512 problems, {jobs} jobs"
    race(label, (sweep, theirs[1]), "512 runs of one", theirs, 0.7, 0.7)


@pytest.mark.parametrize("shape", ["concave", "S"])
@pytest.mark.parametrize("jobs", [6, 50])
def test_responses(race, jobs, shape):
    problem, runs = rising(jobs), 8 * (100 // jobs)
    ours, theirs = (
        simulation(each, 2**15, runs, "adaptive") for each in (bent(problem, 40, shape), problem)
    )
    race(f"adaptive, {jobs} {shape} responses of 40 points", ours, "cut-offs", theirs, 0.5, 0.5)


@pytest.mark.parametrize("shape", ["S", "steps"])
def test_the_best_split(at_most, shape):
    def solve():
        assert bent(rising(100), 50, shape).optimal_reward > 0

    label = f"best split of 100 {shape} responses of 50 points: seconds"
    at_most(label, least_cpu_seconds(solve, rounds=3)[0], 1, 1)


class FeedTheFailing:
    """A user's batched policy, which gives each job a share in proportion to its failures."""

    def start_batch(self, jobs, budget, horizon, runs, rng):
        self.failures, self.budget, self.ones = np.ones((runs, jobs)), budget, np.ones((jobs, 1))
        return self

    def allocate(self):
        return self.failures * (self.budget / (self.failures @ self.ones))

    def observe(self, successes):
        self.failures += ~successes


@pytest.mark.parametrize("jobs", [2, 10])
def test_a_users_batched_policy(race, scalar, jobs):
    """The goal is 20 million job-steps a second where the baseline does 30."""
    ours = simulation(many_jobs(jobs, 1.5), 4000 // jobs, 1024, FeedTheFailing())
    label = f"start_batch, 1,024 runs of {jobs} jobs"
    race(label, ours, "scalar C on 2 jobs", baseline(scalar, TWO, 2**18, 12), 0.67, 0.67)


def test_a_step_of_the_environment(at_most):
    step, amounts = al.Environment(many_jobs(10, 1.5), seed=0).step, np.full(10, 0.09)
    names = {"step": step, "amounts": amounts, "np": np}
    timers = [
        timeit.Timer(code, timer=time.process_time, globals=names)
        for code in ("step(amounts)", "np.add(amounts, amounts)")
    ]
    steps, additions = np.min([[timer.timeit(5000) for timer in timers] for _ in range(15)], axis=0)
    label = "Environment.step, 10 jobs: calls of np.add"
    at_most(label, steps / additions, 3, 3)


@pytest.mark.parametrize(
    ("label", "problem", "horizon", "floor"),
    [
        (TWO_TITLE, TWO, 3_000_000, 0.8),
        (BENCHMARKS["funded24"].title, BENCHMARKS["funded24"].problem, 2**18, 1),
        (BENCHMARKS["funded9"].title, *BENCHMARKS["funded9"][:2], 0.7),
        ("10,000 jobs, half fit", many_jobs(10_000, 3), 12_000, 2),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_one_run(race, scalar, label, problem, horizon, floor):
    ours, theirs = simulation(problem, horizon, 1), baseline(scalar, problem, horizon, 1)
    race(f"one run, {label}", ours, "scalar C", theirs, floor, wide=True)


@pytest.mark.parametrize(("jobs", "fewer"), [(10**4, 1000), (2 * 10**6, 10**6)])
def test_a_step_grows_no_faster_than_k_log_k(race, jobs, fewer):
    """Both sides fit in the CPU's caches, or neither does. Else it would time the memory."""

    def side(count):
        problem, runs = many_jobs(count, 3), max(1, 10**5 // count)
        policy = al.Optimistic(lower_bounds=problem.cutoffs / 2)
        (setup, _), (whole, work) = (simulation(problem, n, runs, policy) for n in (1, 200))

        def steps_alone():
            seconds = timeit.timeit(setup, number=1, timer=time.process_time)
            whole()
            return 2 * seconds  # the set-up, once here and once in the whole

        return steps_alone, work

    floor = math.log(fewer) / math.log(jobs)
    label = f"{jobs:,} jobs, set-up apart"
    race(label, side(jobs), f"{fewer:,} jobs", side(fewer), 0.8 * floor, floor)


@pytest.mark.parametrize(("runs", "horizon"), [(256, 2**18), (2, 3_000_000)])
def test_two_threads_gain_as_much_as_two_processes(race, runs, horizon):
    half, work = simulation(TWO, horizon, runs // 2)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        processes = (lambda: [f.result() for f in [pool.submit(half), pool.submit(half)]], 2 * work)
        threads = simulation(TWO, horizon, runs, threads=2)
        label = f"two threads, {runs} runs"
        race(label, threads, "two processes", processes, 0.75, 0.9, time.perf_counter)
