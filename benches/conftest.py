"""Ratios taken side by side, and the table that reports them."""

import resource
import subprocess
import time
from pathlib import Path

import pytest
from floors import Scoreboard

import allotment as al

# Enough for each side to meet a quiet moment. It is the same whatever the timings turn out to be.
ROUNDS = 11
RATES = Scoreboard("millions of job-steps a second", ("ours", "against", "theirs"), "ratio")
FIGURES = Scoreboard("other figures")


def cpu_seconds():
    """Those of this process and its finished children. A busy machine disturbs them little."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


@pytest.fixture(scope="session")
def scalar(tmp_path_factory):
    """Runs the C baseline. Starting the process takes about a millisecond of its time."""
    program = tmp_path_factory.mktemp("baseline") / "scalar"
    source = Path(__file__).with_name("scalar.c")
    subprocess.run(["cc", "-O3", "-march=native", "-o", program, source, "-lm"], check=True)

    def run(problem, horizon, runs):
        cutoffs = map(str, problem.cutoffs / problem.budget)
        subprocess.run(
            [program, str(horizon), str(runs), *cutoffs], check=True, capture_output=True
        )

    return run


@pytest.fixture
def race(benchmark):
    """Times two calls in turns, and checks the ratio of their best rates against a floor.

    Each side is a call and the job-steps that it does. A call that returns a float has that many
    seconds taken off its time. Work on several cores needs `time.perf_counter` as its clock.
    A floor that was measured with AVX2 means nothing with fewer lanes: `wide=True` skips it there.
    """

    def run(label, ours, against, theirs, floor, goal=None, clock=cpu_seconds, wide=False):
        if wide and (level := al.simd_level()) not in ("avx2", "avx512"):
            reason = f"its floor needs AVX2 or wider, and this run has {level}"
            RATES.skip(f"{label}, against {against}", reason)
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

        benchmark.pedantic(lambda: timed(ours), setup=lambda: timed(theirs), rounds=ROUNDS)
        our_rate, their_rate = rate(ours), rate(theirs)
        ratio = benchmark.extra_info["ratio"] = our_rate / their_rate
        cells = rounded(our_rate / 1e6), against, rounded(their_rate / 1e6)
        assert RATES.add(label, *cells, value=ratio, floor=floor, goal=goal)

    return run


@pytest.fixture
def hold():
    """Checks any other figure against a floor. It takes the arguments of `Scoreboard.add`."""

    def run(label, value, floor, goal=None, lower_is_better=False):
        assert FIGURES.add(
            label, value=value, floor=floor, goal=goal, lower_is_better=lower_is_better
        )

    return run


def rounded(figure):
    return f"{float(f'{figure:.3g}'):,g}"


def pytest_terminal_summary(terminalreporter):
    terminalreporter.section(f"with {al.simd_level()}")
    for board in (RATES, FIGURES):
        if board.rows or board.skipped:
            terminalreporter.line(f"{board}\n")
