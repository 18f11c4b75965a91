"""The 2014 algorithm as a Python user would write it for speed, given lower bounds."""

import numba
import numpy as np


class Vectorised:
    """NumPy, with a row a run. It has the interface of BatchAllocator."""

    def __init__(self, lower_bounds, horizon, runs):
        self.lower = np.tile(lower_bounds, (runs, 1))
        self.upper_rate, self.sum_wx, self.sum_wm, self.r = np.zeros((4, *self.lower.shape))
        self.scale = 6 * (horizon * len(lower_bounds)) ** 2.0
        self.rows = np.arange(runs)[:, None]

    def allocate(self):
        order = self.rows, np.argsort(self.lower, axis=1, kind="stable")
        wants, self.amounts = self.lower[order], np.empty_like(self.lower)
        self.amounts[order] = np.clip(1 - (wants.cumsum(axis=1) - wants), 0, wants)
        return self.amounts

    def observe(self, successes):
        given = self.amounts > 0
        w = 1 / (1 - self.amounts * self.upper_rate)
        self.sum_wx += w * successes
        self.sum_wm += w * self.amounts
        np.maximum(self.r, w, out=self.r)
        r1, v1 = self.r + 1, self.sum_wm / self.lower + 1
        log = np.log(self.scale * (r1 * v1) ** 2)
        linear = r1 * log / 3
        f = linear + np.sqrt(2 * v1 * log + linear * linear)
        np.maximum(self.lower, self.sum_wm / (self.sum_wx + f), out=self.lower, where=given)
        with np.errstate(divide="ignore"):
            upper_rate = (self.sum_wx - f) / self.sum_wm
        np.maximum(self.upper_rate, upper_rate, out=self.upper_rate, where=given)


def numpy_loop(allocator, problem, horizon):
    """A user's own environment and loop. Returns each run's regret."""
    rng, rates, reward = np.random.default_rng(0), 1 / problem.cutoffs, 0
    for _ in range(horizon):
        amounts = allocator.allocate()
        allocator.observe(rng.random(amounts.shape) < amounts * rates)
        reward = reward + amounts @ rates  # no amount passes its cut-off
    return horizon * problem.optimal_reward - reward


@numba.njit(parallel=True, fastmath=True, error_model="numpy")
def numba_rewards(cutoffs, lower_bounds, horizon, runs):
    jobs, rewards = len(cutoffs), np.zeros(runs)
    scale = 6 * (horizon * jobs) ** 2.0
    for run in numba.prange(runs):
        lower, order = lower_bounds.copy(), np.argsort(lower_bounds)
        upper_rate, sum_wx, sum_wm, r = (
            np.zeros(jobs),
            np.zeros(jobs),
            np.zeros(jobs),
            np.ones(jobs),
        )
        reward = 0.0
        for _ in range(horizon):
            left = 1.0
            for k in order:
                if left <= 0:
                    break
                amount = min(left, lower[k])
                chance, w = amount / cutoffs[k], 1 / (1 - amount * upper_rate[k])
                left -= amount
                reward += chance
                sum_wx[k] += w * (np.random.random() < chance)  # noqa: NPY002 (Numba's own stream)
                sum_wm[k] += w * amount
                r[k] = max(r[k], w)
                v1 = sum_wm[k] / lower[k] + 1
                log = np.log(scale * ((r[k] + 1) * v1) ** 2)
                linear = (r[k] + 1) * log / 3
                f = linear + np.sqrt(2 * v1 * log + linear * linear)
                lower[k] = max(lower[k], sum_wm[k] / (sum_wx[k] + f))
                upper_rate[k] = max(upper_rate[k], (sum_wx[k] - f) / sum_wm[k])
            for i in range(1, jobs):
                k, at = order[i], i
                while at > 0 and lower[order[at - 1]] > lower[k]:
                    order[at] = order[at - 1]
                    at -= 1
                order[at] = k
        rewards[run] = reward
    return rewards
