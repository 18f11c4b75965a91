"""Simulated logs of many independent jobs, for the tests and the benchmarks of `fit`.

A design says how amounts are chosen, and a curve how likely each is to succeed. Under `cutoff`,
the model's own curve, the true cut-off is 1.
"""

import numpy as np


def cutoff(amounts):
    return np.minimum(amounts, 1)


MISFITS = {
    "concave to 0.8": lambda m: 0.8 * (1 - np.exp(-3 * m)),
    "capped at 0.8": lambda m: np.minimum(m, 0.8),
    "hyperbola to 0.8": lambda m: 0.8 * m / (m + 0.25),
    "cliff": lambda m: np.where(m < 0.7, 0.05, 0.95),
    "constant": lambda m: np.full(m.shape, 0.6),
}


def fixed(draw, trials=1):
    def design(rng, curve, jobs, rows):
        amounts = np.broadcast_to(draw(rng, (jobs, rows)), (jobs, rows))
        return amounts, rng.binomial(trials, curve(amounts)), trials

    return design


def uniform(low, high, trials=1):
    return fixed(lambda rng, shape: rng.uniform(low, high, shape), trials)


def grid(*amounts, trials=1):
    return fixed(lambda _, shape: np.resize(amounts, shape[1]), trials)


def adaptive(start, move):
    """`move(amounts, successes, largest failed amounts, step)` gives the next amounts."""

    def design(rng, curve, jobs, rows):
        amounts, successes = np.empty((rows, jobs)), np.empty((rows, jobs), bool)
        amount, failed = start * rng.uniform(0.5, 1.5, jobs), np.zeros(jobs)
        for step in range(rows):
            amounts[step], successes[step] = amount, rng.random(jobs) < curve(amount)
            failed = np.where(successes[step], failed, np.maximum(failed, amount))
            amount = np.clip(move(amount, successes[step], failed, step), 1e-6, 100)
        return amounts.T, successes.T, 1

    return design


def staircase(amount, success, _failed, _step):
    return amount * np.where(success, 0.95, 1.2)


def probe(amount, _success, failed, step):
    """Halve until a failure, then stay ever closer above the largest failure."""
    return np.where(failed > 0, failed * (1 + min(1, 4 / (step + 1))), amount / 2)


DESIGNS = {
    "uniform 0 to 0.5": uniform(0, 0.5),
    "uniform 0 to 1": uniform(0, 1),
    "uniform 0 to 2": uniform(0, 2),
    "uniform 0 to 10": uniform(0, 10),
    "uniform 0.9 to 1.1": uniform(0.9, 1.1),
    "log-uniform 0.001 to 10": fixed(lambda rng, shape: 10 ** rng.uniform(-3, 1, shape)),
    "all 0.02": grid(0.02),
    "all 0.5": grid(0.5),
    "all 0.98": grid(0.98),
    "all 1.5": grid(1.5),
    "grid with 0 and 1": grid(0, 0.25, 0.5, 0.75, 1, 1.25),
    "grid with 0.99": grid(0.33, 0.66, 0.99, 1.32),
    "grid 0.2 and 1.05": grid(0.2, 1.05),
    "1000 trials, 0 to 2": uniform(0, 2, 1000),
    "20 trials, grid": grid(0.1, 0.4, 0.7, 0.995, 1.3, trials=20),
    "staircase": adaptive(0.3, staircase),
    "probe above failures": adaptive(2, probe),
}


def simulate_log(design, curve, jobs, rows, rng):
    """A mapping of columns with `rows` rows for each of `jobs` jobs."""
    amounts, successes, trials = design(rng, curve, jobs, rows)
    return {
        "job": np.repeat(np.arange(jobs), rows),
        "amount": amounts.ravel(),
        "success": successes.ravel(),
        "trials": np.full(jobs * rows, trials),
    }
