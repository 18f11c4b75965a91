"""Algorithm 1 built in, as a rule, and as a Python user would write it, at each vector width."""

import os
import time
from contextlib import ExitStack
from functools import cache

import pytest

from benches.speed import widths

pytestmark = pytest.mark.parametrize("width", widths.ENVIRONMENTS)
CORES = os.cpu_count()


@pytest.fixture(scope="module")
def workers():
    with ExitStack() as stack:
        yield cache(lambda *settings: stack.enter_context(widths.worker(*settings)))


@pytest.fixture
def against(race, workers, width):
    def run(label, name, ours, theirs, floor, goal=None, threads=1):
        if (pool := workers(width, threads)) is None:
            pytest.skip(f"this CPU lacks {width}")

        (problem, horizon, title), runs = widths.CASES[name]

        def side(player):
            def play():
                return [pool.submit(widths.mean_regret, player, name, threads).result()]

            return play, runs * horizon * len(problem)

        def cpu_seconds():
            return pool.submit(time.process_time).result()

        assert side(theirs)[0]() == pytest.approx(side(ours)[0](), rel=0.01)
        label = f"{label}, {title}, {width}"
        clock = cpu_seconds if threads == 1 else time.perf_counter
        race(label, side(ours), theirs, side(theirs), floor, goal, clock)

    return run


@pytest.mark.parametrize(("peer", "floor"), [("NumPy", 12), ("Numba", 4), ("JAX", 1.5)])
@pytest.mark.parametrize("name", ["two", "funded24"])
def test_what_a_python_user_would_write(against, peer, floor, name):
    against("all cores", name, "built-in", peer, floor, threads=CORES)


@pytest.mark.parametrize("rival", ["built-in", "Numba", "JAX"])
@pytest.mark.parametrize(("name", "floor", "goal"), [("two", 0.35, 0.6), ("funded24", 0.2, 0.4)])
def test_a_rule(against, name, floor, goal, rival):
    against("a rule", name, "a rule", rival, *(floor, goal) if rival == "built-in" else (1, 2))


@pytest.mark.parametrize(("name", "floor"), [("two", 0.25), ("funded24", 0.2)])
def test_a_subclass(against, name, floor):
    """Its methods also start by halving, and allow for counts and for amounts above the bound."""
    against("a subclass", name, "a subclass", "built-in", floor)


def test_a_batch_in_a_numpy_loop(against):
    against("BatchAllocator", "batch", "BatchAllocator", "NumPy", 3, 4)
