"""Processes in which the engine and its peers all have the same vector instructions."""

import multiprocessing
import os
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from unittest import mock

import numpy as np

import allotment as al
from benches.speed.problems import many_jobs
from testbed.cutoff_problems import BENCHMARKS, Benchmark
from testbed.rules import Algorithm1, Narrow

# Each with its runs.
CASES = {
    "two": (BENCHMARKS["two"]._replace(horizon=2000), 2048),
    "funded24": (BENCHMARKS["funded24"]._replace(horizon=2000), 128),
    "batch": (Benchmark(many_jobs(10, 1.5), 1000, "1,024 runs of 10 jobs"), 1024),
}

_IN_NUMPY = np.show_config("dicts")["SIMD Extensions"].get("found", [])
# Each library reads its own as it loads.
ENVIRONMENTS = {
    "avx2": {
        "XLA_FLAGS": "--xla_cpu_max_isa=AVX2",
        "NUMBA_CPU_NAME": "x86-64-v3",
        "NUMBA_CPU_FEATURES": "",
        "NPY_DISABLE_CPU_FEATURES": " ".join(n for n in _IN_NUMPY if "512" in n or "V4" in n),
    },
    # Unless it is told, XLA keeps to half of each register.
    "avx512": {"XLA_FLAGS": "--xla_cpu_prefer_vector_width=512"},
}


@contextmanager
def worker(width: str, threads: int) -> Iterator[ProcessPoolExecutor | None]:
    """There is none if the CPU lacks that width."""
    own = {"ALLOTMENT_SIMD": width, "NUMBA_NUM_THREADS": str(threads)} | ENVIRONMENTS[width]
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        with mock.patch.dict(os.environ, own):
            level = pool.submit(al.simd_level).result()
        yield pool if level == width else None


def mean_regret(player: str, name: str, threads: int) -> float:
    """That of one version of the paper's Algorithm 1. A peer's first call compiles it."""
    from benches.baselines import peers

    (problem, horizon, _), runs = CASES[name]
    lower = problem.cutoffs / 2
    ours = {
        "built-in": al.Optimistic(lower_bounds=lower),
        "a rule": Algorithm1(lower),
        "a subclass": Narrow(1, lower_bounds=lower),
    }
    if player in ours:
        options = {"runs": runs, "seed": 0, "threads": threads, "checkpoints": [horizon]}
        return al.simulate(problem, ours[player], **options).mean[-1]
    if player == "BatchAllocator":
        batch = al.BatchAllocator(len(problem), al.Optimistic(horizon, lower), runs=runs)
        return peers.numpy_loop(batch, problem, horizon).mean()
    if player == "NumPy":
        return peers.numpy_loop(peers.Vectorised(lower, horizon, runs), problem, horizon).mean()
    rewards = {"Numba": peers.numba_rewards, "JAX": peers.jax_rewards}[player]
    return horizon * problem.optimal_reward - rewards(problem.cutoffs, lower, horizon, runs).mean()
