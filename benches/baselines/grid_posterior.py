"""A baseline for `robust`: a posterior over a grid of curves, with constants that are guesses."""

import numpy as np

import allotment as al

AMOUNTS = np.unique(np.r_[np.geomspace(1e-3, 1, 40), np.arange(1, 401) / 400])
SHAPES = [
    lambda x: np.minimum(x, 1),
    lambda x: 1 - np.exp(-x),
    *(lambda x, power=power: 1 / (1 + x**-power) for power in (0.3, 0.5, 1, 3, 8, 40)),
]
HEIGHTS = np.array([1, 0.999, 0.99, 0.97, 0.9, 0.8, 0.6, 0.4])
SCALES = np.geomspace(3e-3, 100, 240)


class GridPosterior:
    """It plays the best split for the mean rate plus a standard deviation, and holds it."""

    name = "grid"

    def __init__(self):
        shapes = np.concatenate([shape(AMOUNTS / SCALES[:, None]) for shape in SHAPES])
        self.rates = np.multiply.outer(HEIGHTS, shapes).reshape(-1, len(AMOUNTS)).astype("f4")

    def start(self, jobs, budget, horizon, rng):
        return _Learner(self.rates, jobs, budget)


class _Learner:
    def __init__(self, rates, jobs, budget):
        self.rates, self.budget, self.step, self.held = rates, budget, 0, 0
        self.scores, self.successes = np.zeros((jobs, len(rates))), np.zeros(jobs)
        self.shares = np.full(jobs, 1 / jobs)

    def allocate(self):
        return self.budget * self.shares

    def observe(self, successes):
        self.step, self.held = self.step + 1, self.held + 1
        self.successes += successes
        if self.held > 0.05 * self.step:
            self.shares = al.Problem(
                list(map(self._fit, range(len(self.shares))))
            ).optimal_allocation
            self.shares, self.held = self.shares / max(self.shares.sum(), 1e-9), 0
            self.successes[:] = 0

    def _fit(self, job):
        share, won = self.shares[job], self.successes[job]
        at = np.clip(np.searchsorted(AMOUNTS, share), 1, len(AMOUNTS) - 1)
        along = (share - AMOUNTS[at - 1]) / (AMOUNTS[at] - AMOUNTS[at - 1])
        rates = ((1 - along) * self.rates[:, at - 1] + along * self.rates[:, at]).astype(float)
        rates = rates.clip(1e-6, 1 - 1e-6)
        if share > 0:
            self.scores[job] += won * np.log(rates) + (self.held - won) * np.log1p(-rates)
        passed = np.exp(self.scores[job] - self.scores[job].max()).cumsum()
        drawn = self.rates[np.searchsorted(passed, (np.arange(100) + 0.5) / 100 * passed[-1])]
        hopeful = np.maximum.accumulate(drawn.mean(axis=0) + drawn.std(axis=0))
        return al.Response(AMOUNTS, hopeful.clip(0, 1))
