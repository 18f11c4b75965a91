"""Jobs with known response curves, and a plain loop around an allocator."""

import numpy as np

import allotment as al


def concave(top, half):
    return lambda amount: top * amount / (amount + half)


def cliff(at, low, high):
    return lambda amount: np.where(amount >= at, high, low)


def drive(allocator, curves, trials, steps, seed=0):
    """Return the amounts of each step, and the expected success rate over all trials."""
    rng = np.random.default_rng(seed)
    amounts, rates = np.empty((2, steps, len(curves)))
    for step in range(steps):
        amounts[step] = allocator.allocate()
        rates[step] = [curve(a) for curve, a in zip(curves, amounts[step], strict=True)]
        allocator.observe(rng.binomial(trials, rates[step]), trials=trials)
    return amounts, np.average(rates.mean(axis=0), weights=trials)


def yardsticks(curves, trials, parts=400):
    """The success rates of the equal split and, by dynamic programming, of the best one."""
    grid = np.arange(parts + 1) / parts
    most = np.zeros(parts + 1)
    for curve, count in zip(curves, trials, strict=True):
        own = count * curve(grid)
        most = np.array([(own[: room + 1] + most[room::-1]).max() for room in range(parts + 1)])
    equal = np.average([curve(1 / len(curves)) for curve in curves], weights=trials)
    return equal, most[-1] / sum(trials)


def score(curves, trials, steps, seed=0):
    """The success rates of the equal split, of `curves`, and of the best split."""
    allocator = al.Allocator(len(curves), "curves", seed=seed)
    equal, best = yardsticks(curves, trials)
    return equal, drive(allocator, curves, trials, steps, seed)[1], best
