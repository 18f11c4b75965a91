"""The 2014 algorithm as a Python user would write it for speed, given lower bounds."""

from functools import partial

import jax
import jax.numpy as jnp
import numba
import numpy as np

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_platforms", "cpu")
# XLA gives a small loop one core, so each core is made a device with its own share of the runs.
jax.config.update("jax_num_cpu_devices", numba.get_num_threads())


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


def jax_step(state, uniforms, cutoffs, scale):
    """One step of one run."""
    lower, upper_rate, sum_wx, sum_wm, r, rewards = state
    # Comparing every pair is two to four times as fast as XLA's sort, at 2 jobs and at 50.
    jobs = jnp.arange(len(lower))
    before = sum(
        jnp.where(jnp.where(k < jobs, lower[k] <= lower, lower[k] < lower), lower[k], 0)
        for k in range(len(lower))
    )
    amounts = jnp.clip(1 - before, 0, lower)
    chances, w = amounts * (1 / cutoffs), 1 / (1 - amounts * upper_rate)
    sum_wx += jnp.where(uniforms < chances, w, 0)
    sum_wm += w * amounts
    r = jnp.maximum(r, w)
    v1 = sum_wm / lower + 1
    log = jnp.log(scale * ((r + 1) * v1) ** 2)
    linear = (r + 1) * log / 3
    f = linear + jnp.sqrt(2 * v1 * log + linear * linear)
    given = amounts > 0
    lower = jnp.where(given, jnp.maximum(lower, sum_wm / (sum_wx + f)), lower)
    upper_rate = jnp.where(given, jnp.maximum(upper_rate, (sum_wx - f) / sum_wm), upper_rate)
    return lower, upper_rate, sum_wx, sum_wm, r, rewards + chances


def splitmix(counters):
    """Uniform numbers that fuse with the step. Those of `jax.random` slow it down."""
    z = counters * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> 27)) * np.uint64(0x94D049BB133111EB)
    return ((z ^ (z >> 31)) >> 11).astype(np.int64) * 2.0**-53


@partial(jax.jit, static_argnames="horizon")
def jax_runs(counters, cutoffs, lower_bounds, horizon):
    """`counters` has a row a run and a column a job, and is split among the devices."""
    zeros, scale = jnp.zeros(counters.shape), 6 * (horizon * len(cutoffs)) ** 2.0
    step_all = jax.vmap(partial(jax_step, cutoffs=cutoffs, scale=scale))

    def step(state, time):
        return step_all(state, splitmix(counters + time * np.uint64(counters.size))), None

    start = (zeros + lower_bounds, zeros, zeros, zeros, zeros + 1, zeros)
    state, _ = jax.lax.scan(step, start, jnp.arange(horizon, dtype=np.uint64))
    return state[-1].sum(axis=1)


def jax_rewards(cutoffs, lower_bounds, horizon, runs):
    """The first call with a shape compiles."""
    counters = np.arange(runs * len(cutoffs), dtype=np.uint64).reshape(runs, -1)
    cores = max(n for n in range(1, jax.device_count() + 1) if runs % n == 0)
    mesh = jax.sharding.Mesh(jax.devices()[:cores], "runs")
    counters = jax.device_put(counters, jax.NamedSharding(mesh, jax.P("runs")))
    return np.asarray(jax_runs(counters, cutoffs, lower_bounds, horizon))
