"""Share a pool of workers among the endpoints of an HTTP service, under a changing load.

    python share_workers.py

For a minute, five copies of the service get the same requests on the loopback address. Four split
their workers by a rule each, and one lets any free worker take the cheapest request. A success is
an answer within the deadline. No rule knows the future: at each step it is told how many requests
each endpoint had in the step before.
"""

from __future__ import annotations

import argparse
import asyncio
import itertools
import sys

import numpy as np
from http_service import COSTS, MOST_CONNECTIONS, Client, Pool, Service, serving
from numpy.typing import NDArray

import allotment as al

Counts = NDArray[np.int64]

ENDPOINTS = list(COSTS)
# Each endpoint's mean requests a step.
MEAN_LOADS = np.array([70, 50, 30, 25])
# The logarithm of a load wanders with this deviation, and keeps this part of its excess in a step.
LOAD_SPREAD, LOAD_MEMORY = 0.5, 0.9
MOST_STEPS = 100_000
STEP_SECONDS, DEADLINE = 0.5, 0.3
# The mean load would keep 23 busy, so they are short only in a rush.
WORKERS = 28


class Equal:
    name = "equal split"

    def __init__(self, pool: Pool, seed: int = 0) -> None:
        self.pool = pool

    def split(self, load: Counts) -> Counts:
        return self.in_proportion(np.ones_like(load))

    def in_proportion(self, weights: NDArray[np.number]) -> Counts:
        """One worker each, and the rest in proportion."""
        ends = np.round((self.pool.size - len(weights)) * weights.cumsum() / weights.sum())
        return np.asarray(1 + np.diff(ends, prepend=0), np.int64)

    def learn(self, in_time: Counts, made: Counts, split: Counts, load: Counts) -> None:
        """A fixed rule learns nothing."""


class ByLoad(Equal):
    name = "split by load"

    def split(self, load: Counts) -> Counts:
        return self.in_proportion(load)


class ByWork(Equal):
    name = "split by load x time"

    def split(self, load: Counts) -> Counts:
        seconds = np.array(list(self.pool.mean_seconds.values()))
        return self.in_proportion(load * seconds if seconds.all() else load)


class OneQueue(Equal):
    name = "one queue, cheapest first"

    def split(self, load: Counts) -> Counts:
        return np.full_like(load, self.pool.size)


class Robust:
    name = "robust"

    def __init__(self, pool: Pool, seed: int) -> None:
        self.allocator = al.Allocator(ENDPOINTS, budget=pool.size, unit=1, minimum=1, seed=seed)

    def split(self, load: Counts) -> Counts:
        return self.allocator.allocate(load=load).astype(np.int64)

    def learn(self, in_time: Counts, made: Counts, split: Counts, load: Counts) -> None:
        # The last answers of a step come during the next, so it is told which step they are of.
        self.allocator.observe(in_time, trials=made, amounts=split, load=load)


Rule = Equal | Robust
RULES: list[type[Rule]] = [Equal, ByLoad, ByWork, Robust, OneQueue]


async def request(client: Client, endpoint: str, due: float) -> bool:
    """It is timed from when it was due, so a client that falls behind hides no delay."""
    status = await client.get(endpoint)
    return status == 200 and asyncio.get_running_loop().time() - due <= DEADLINE


async def send(client: Client, endpoint: str, times: list[float]) -> int:
    """Make a request at each time, without waiting for answers, and count those served in time."""
    requests = []
    for due in times:
        await asyncio.sleep(due - asyncio.get_running_loop().time())
        requests.append(asyncio.create_task(request(client, endpoint, due)))
    return sum(await asyncio.gather(*requests))


async def play(rule: Rule, service: Service, loads: Counts, seed: int) -> Counts:
    """Play each row but the first, and count each endpoint's requests that were served in time."""
    loop, rng = asyncio.get_running_loop(), np.random.default_rng(seed)

    async def step(client: Client, start: float, before: Counts, made: Counts) -> Counts:
        load = np.maximum(before, 1)
        split = rule.split(load)
        service.pool.resize(dict(zip(ENDPOINTS, split.tolist(), strict=True)))
        times = [(start + STEP_SECONDS * np.sort(rng.random(count))).tolist() for count in made]
        in_time = np.array(await asyncio.gather(*map(send, [client] * len(made), ENDPOINTS, times)))
        rule.learn(in_time, made, split, load)
        return in_time

    async with serving(service) as client:
        start, steps = loop.time(), []
        for before, made in itertools.pairwise(loads):
            await asyncio.sleep(start - loop.time())
            steps.append(asyncio.create_task(step(client, start, before, made)))
            start += STEP_SECONDS
        served: Counts = np.sum(await asyncio.gather(*steps), axis=0)
    return served


async def compare(loads: Counts, workers: int, seed: int) -> dict[str, Counts]:
    """The rules play side by side, so that a busy moment of the machine is the same for all."""
    services = [Service(workers, seed) for _ in RULES]
    rules = [kind(service.pool, seed) for kind, service in zip(RULES, services, strict=True)]
    plays = asyncio.gather(
        *(play(*both, loads, seed) for both in zip(rules, services, strict=True))
    )
    served = await asyncio.wait_for(plays, timeout=len(loads) * STEP_SECONDS + 60)
    return {rule.name: counts for rule, counts in zip(rules, served, strict=True)}


def draw_loads(steps: int, seed: int) -> Counts:
    """Requests with a row a step. Each endpoint has its own rushes, which last some ten steps."""
    rng = np.random.default_rng([seed, 1])
    excess = rng.normal(0, LOAD_SPREAD, (steps, len(ENDPOINTS)))
    for step in range(1, steps):
        excess[step] = LOAD_MEMORY * excess[step - 1] + (1 - LOAD_MEMORY**2) ** 0.5 * excess[step]
    return np.asarray(rng.poisson(MEAN_LOADS * np.exp(excess - LOAD_SPREAD**2 / 2)), np.int64)


def allow_open_files(count: int) -> None:
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        if soft != resource.RLIM_INFINITY and soft < count:
            resource.setrlimit(resource.RLIMIT_NOFILE, (count, hard))


def print_row(name: str, cells: list[str]) -> None:
    """A row of a Markdown table."""
    print(f"| {name:25} |", *(f"{cell:>8} |" for cell in cells))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--steps", type=int, default=120, help="steps of half a second (120)")
    parser.add_argument("--workers", type=int, default=WORKERS, help=f"in the pool ({WORKERS})")
    parser.add_argument("--seed", type=int, default=0, help="of the requests and of robust (0)")
    options = parser.parse_args()
    if not 1 <= options.steps <= MOST_STEPS:
        parser.error(f"--steps must be from 1 to {MOST_STEPS:,}")
    if options.workers < len(ENDPOINTS) or options.seed < 0:
        parser.error(f"--workers must be at least {len(ENDPOINTS)}, and --seed at least 0")
    loads = draw_loads(options.steps + 1, options.seed)
    made = loads[1:].sum(axis=0)
    print(
        f"{made.sum():,} requests to each service, with {options.workers} workers, "
        f"in {options.steps * STEP_SECONDS:g} s",
        flush=True,
    )
    # Both ends of each connection are ours.
    allow_open_files(len(RULES) * 2 * MOST_CONNECTIONS + 64)
    served = asyncio.run(compare(loads, options.workers, options.seed))
    print()
    print_row(f"Served within {DEADLINE} s", ["All", *ENDPOINTS])
    print_row(":" + "-" * 24, ["-" * 7 + ":"] * (1 + len(ENDPOINTS)))
    for name, counts in served.items():
        shares = [counts.sum() / made.sum(), *(counts / np.maximum(made, 1))]
        print_row(name, [f"{share:.1%}" for share in shares])


if __name__ == "__main__":
    main()
