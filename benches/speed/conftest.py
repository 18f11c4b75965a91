"""Ratios taken side by side, and the tables that report them."""

import subprocess
from collections import defaultdict
from pathlib import Path

import pytest

import allotment as al
from benches.report import Floors, markdown
from benches.speed.timing import cpu_seconds

# Enough for each side to meet a quiet moment. It is the same whatever the timings turn out to be.
ROUNDS = 11
FLOORS = Floors()
# The rows of each table, by its headings.
TABLES = defaultdict(list)


@pytest.fixture(scope="session")
def scalar(tmp_path_factory):
    """Runs the C baseline. Starting the process takes about a millisecond of its time."""
    program = tmp_path_factory.mktemp("baseline") / "scalar"
    source = Path(__file__).parents[1] / "baselines" / "scalar.c"
    subprocess.run(["cc", "-O3", "-march=native", "-o", program, source, "-lm"], check=True)

    def run(problem, horizon, runs):
        cutoffs = map(str, problem.cutoffs / problem.budget)
        subprocess.run(
            [program, str(horizon), str(runs), *cutoffs], check=True, capture_output=True
        )

    return run


@pytest.fixture
def race(benchmark, show):
    """Times two calls in turns, and checks the ratio of their best rates against a floor.

    Each side is a call and the job-steps that it does. A call that returns a float has that many
    seconds taken off its time. Work on several cores needs `time.perf_counter` as its clock.
    A floor that was measured with AVX2 means nothing with fewer lanes: `wide=True` skips it there.
    """

    def run(
        label, ours, against, theirs, floor, goal=None, clock=cpu_seconds, wide=False, rounds=ROUNDS
    ):
        if wide and (level := al.simd_level()) not in ("avx2", "avx512"):
            reason = f"its floor needs AVX2 or wider, and this run has {level}"
            FLOORS.skip(f"{label}, against {against}", reason)
            pytest.skip(reason)
        assert floor > 0, "no ratio can fail this floor"
        times = {ours: [], theirs: []}

        def timed(side):
            start = clock()
            returned = side[0]()
            uncounted = returned if isinstance(returned, float) else 0
            times[side].append(clock() - start - uncounted)

        def rate(side):
            return side[1] / min(times[side])

        benchmark.pedantic(lambda: timed(ours), setup=lambda: timed(theirs), rounds=rounds)
        our_rate, their_rate = rate(ours), rate(theirs)
        ratio = benchmark.extra_info["ratio"] = our_rate / their_rate
        show(
            {
                "Case": label,
                "Million job-steps a second": our_rate / 1e6,
                "Compared with": against,
                "Its rate": their_rate / 1e6,
                "Times as fast": ratio,
            }
        )
        assert FLOORS.at_least(f"{label}, against {against}", ratio, floor, goal)

    return run


@pytest.fixture
def at_most():
    """Checks any other figure against a floor."""

    def run(label, value, floor, goal=None):
        assert FLOORS.at_most(label, value, floor, goal)

    return run


@pytest.fixture
def show():
    """Adds a row to the table that has its headings."""
    return lambda row: TABLES[tuple(row)].append(row)


def pytest_terminal_summary(terminalreporter):
    terminalreporter.section(f"with {al.simd_level()}")
    for rows in TABLES.values():
        terminalreporter.line(f"{markdown(rows)}\n")
    if FLOORS.rows or FLOORS.skipped:
        terminalreporter.line(f"{FLOORS}\n")
