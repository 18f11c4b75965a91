"""Time one run of the 2014 algorithm in a NumPy loop, before and after the Rust step goes in.

    python drop_in.py [STEPS]

Both loops meet the same random numbers, and so have the same regret.
"""

import sys
import time

import numpy as np
from numpy.typing import NDArray

import allotment as al

Floats = NDArray[np.float64]
CUTOFFS = np.array([0.4, 0.6])


class PlainNumPy:
    """The paper's Algorithm 1, which finds its first lower bounds by halving."""

    def __init__(self, jobs: int, horizon: int) -> None:
        self.delta, self.step = (horizon * jobs) ** -2.0, 0
        self.lower, self.upper_rate, self.wx, self.wm, self.r = np.zeros((5, jobs))
        self.amounts = np.zeros(jobs)

    def allocate(self) -> Floats:
        self.step += 1
        self.amounts = np.zeros(len(self.lower))
        left = 1.0
        for job in np.argsort(self.lower, kind="stable"):
            probe = 0.5 ** (self.step - job) if job < self.step else 0
            self.amounts[job] = min(self.lower[job] or probe, left)
            left -= self.amounts[job]
        return self.amounts

    def observe(self, successes: NDArray[np.bool_]) -> None:
        for job in np.flatnonzero(self.amounts):
            if self.lower[job]:
                self.learn(job, self.amounts[job], float(successes[job]))
            elif not successes[job]:
                self.lower[job] = self.amounts[job]

    def learn(self, job: np.intp, amount: float, success: float) -> None:
        w = 1 / (1 - amount * self.upper_rate[job])
        self.wx[job] += w * success
        self.wm[job] += w * amount
        self.r[job] = max(self.r[job], w)
        r, v = self.r[job] + 1, self.wm[job] / self.lower[job] + 1
        log = np.log(6 * (r * v) ** 2 / self.delta)
        f = r * log / 3 + np.sqrt(2 * v * log + (r * log / 3) ** 2)
        self.lower[job] = max(self.lower[job], self.wm[job] / (self.wx[job] + f))
        self.upper_rate[job] = max(self.upper_rate[job], (self.wx[job] - f) / self.wm[job])


def play(allocator: PlainNumPy | al.Allocator, steps: int) -> tuple[float, float]:
    """The regret, and the microseconds that a whole step of the loop takes."""
    rng, given, began = np.random.default_rng(0), np.empty((steps, 2)), time.process_time()
    for step in range(steps):
        given[step] = amounts = allocator.allocate()
        allocator.observe(rng.random(2) < amounts / CUTOFFS)
    seconds = time.process_time() - began
    return 2 * steps - np.minimum(given / CUTOFFS, 1).sum(), 1e6 * seconds / steps


def main(n: int) -> None:
    turns = [
        (play(PlainNumPy(2, n), n), play(al.Allocator(2, al.Optimistic(n)), n)) for _ in range(5)
    ]
    plain, ours = np.min(turns, axis=0)
    print("| Step        |  Regret | Time a step (µs) | Times as fast |")
    print("|:------------|--------:|-----------------:|--------------:|")
    for name, (regret, took) in (("plain NumPy", plain), ("allotment", ours)):
        print(f"| {name:11} | {regret:7,.1f} | {took:16.3g} | {plain[1] / took:13.3g} |")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 100_000)
