"""The cut-off problems that published and measured figures refer to."""

from typing import NamedTuple

import numpy as np

import allotment as al


class Benchmark(NamedTuple):
    problem: al.Problem
    horizon: int
    # What the manual's tables call it.
    title: str


def ramp(jobs: int, step: float) -> al.Problem:
    """Job k has the cut-off k times `step`."""
    return al.Problem(np.round(step * np.arange(1, jobs + 1), 6))


# The first four are those of Dagan and Crammer (2018). fundedN has room for N jobs in full.
BENCHMARKS = {
    "two": Benchmark(al.Problem([0.4, 0.6]), 2**18, "cut-offs 0.4, 0.6"),
    "funded24": Benchmark(ramp(50, 0.0032), 2**14, "50 jobs, 24 fit"),
    "funded99": Benchmark(ramp(100, 0.0002), 2**18, "100 jobs, 99 fit"),
    "funded9": Benchmark(ramp(50, 0.02), 2**18, "50 jobs, 9 fit"),
    "scarce": Benchmark(al.Problem([2, 3]), 10**4, "cut-offs 2, 3"),
    "slack": Benchmark(al.Problem([0.1, 0.2, 0.3]), 10**5, "cut-offs 0.1, 0.2, 0.3"),
    "over": Benchmark(al.Problem([0.4, 0.8]), 10**5, "cut-offs 0.4, 0.8"),
}
