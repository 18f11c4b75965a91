"""The HTTP example, with real requests on the loopback address."""

import asyncio
import re
import selectors
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"
sys.path.insert(0, str(EXAMPLES))
import http_service  # noqa: E402
import share_workers  # noqa: E402

linux = pytest.mark.skipif(sys.platform != "linux", reason="needs a loopback that takes no time")


class SkippingSelector(selectors.DefaultSelector):
    """It keeps a clock that moves only by skipping the waits, so a busy machine changes nothing."""

    now = 0.0

    def select(self, timeout=None):
        if ready := super().select(None if timeout is None else 0):
            return ready
        self.now += timeout
        return []


def without_waiting(work):
    loop = asyncio.SelectorEventLoop(selector := SkippingSelector())
    loop.time = lambda: selector.now
    try:
        return loop.run_until_complete(work)
    finally:
        loop.close()


def test_the_command_makes_and_times_real_requests():
    program = [sys.executable, EXAMPLES / "share_workers.py", "--steps", "2"]
    done = subprocess.run(program, capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.startswith(f"{share_workers.draw_loads(3, 0)[1:].sum()} requests")
    rules = re.findall(r"^\| ([a-z ,]+?) +\|(?: +[\d.]+% \|){5}$", done.stdout, re.M)
    assert rules == [
        "equal split",
        "split by load",
        "split by load x time",
        "robust",
        "one queue, cheapest first",
    ]


@linux
def test_robust_serves_more_in_time_than_a_blind_split_and_a_queue_more_still():
    loads = share_workers.draw_loads(31, seed=0)
    served = without_waiting(share_workers.compare(loads, share_workers.WORKERS, seed=0))
    equal, by_load, _, robust, queue = (
        counts.sum() / loads[1:].sum() for counts in served.values()
    )
    # Of 6,000 requests, each share has a standard error of about 0.005.
    assert robust > max(equal, by_load) + 0.02
    assert queue > robust + 0.02


@linux
def test_the_service_serves_what_its_workers_have_time_for():
    """In 10 s, a worker that is never idle finishes 10 s over the mean cost of its requests."""
    service, loads = http_service.Service(4, seed=0), np.tile([40, 0, 20, 0], (21, 1))
    served = without_waiting(
        share_workers.play(share_workers.Equal(service.pool), service, loads, seed=0)
    )
    assert service.received == 20 * 60
    # The standard errors are 7 and 5, and 4% of the second endpoint's answers come too late.
    assert served == pytest.approx([200, 0, 96, 0], abs=21)


@linux
def test_a_new_split_never_has_more_workers_busy_than_there_are():
    async def move_the_worker():
        pool = http_service.Pool(1)
        pool.resize({"search": 1})
        first = await pool.acquire("search")
        pool.resize({"search": 0, "report": 1})
        while_busy = await pool.acquire("report")
        pool.release("search", 0.1)
        return first, while_busy, await pool.acquire("report")

    assert without_waiting(move_the_worker()) == (True, False, True)


def test_a_free_worker_takes_the_request_that_has_been_cheapest():
    async def compete():
        pool = http_service.Pool(1)
        pool.resize(dict.fromkeys(http_service.COSTS, 1))
        for name, seconds in [("search", 0.3), ("report", 0.4), ("report", 0.1)]:
            await pool.acquire(name)
            pool.release(name, seconds)
        await pool.acquire("profile")
        waiting = [asyncio.create_task(pool.acquire(name)) for name in ("search", "report")]
        await asyncio.sleep(0)
        pool.release("profile", 0.1)
        return await asyncio.gather(*waiting)

    assert without_waiting(compete()) == [False, True]
