"""This project's own policy, without a memory. `docs/cutoff-policies.md` explains it."""

import numpy as np

from allotment._util.checks import Floats
from allotment.policies.published import chernoff_lower, chernoff_upper
from allotment.reference.fill import Greedy, charge, fill

LEAST_WANT = 2.0**-44


class Adaptive(Greedy):
    def __init__(self, shape: tuple[int, int]) -> None:
        self.t = 0
        self.d = np.zeros(shape)  # the largest amount that failed
        self.confidence = np.zeros(shape)
        self.amounts, self.safe_amounts, self.successes, self.trials = np.zeros((4, *shape))
        self.level = np.full(shape, 0.3)  # ζ
        self.discount, self.promotions = np.ones(shape), np.zeros(shape)
        self.ranks, self.wants = np.zeros(shape), np.full(shape, 1 / shape[1])
        self.margin = np.full((shape[0], 1), np.inf)  # the rank at which the budget ran out

    def estimate(self) -> Floats:
        """An optimistic cut-off. It falls while a job is passed over."""
        level = self.level
        variance = self.successes * (1 - self.successes / (self.trials + 1))
        most = self.successes + level + np.sqrt(level**2 + 2 * level * variance)
        estimate: Floats = np.maximum(self.d, self.safe_amounts / most)
        return estimate

    def split(self) -> Floats:
        self.t += 1
        if self.t % 2 ** max(self.t.bit_length() - 5, 0) == 0:  # 16 times in each doubling of t
            self.level = 0.3 + np.log(1 + 0.09 * self.t / (self.trials + 1))
            self.ranks = self.estimate() * self.discount
        ranks = self.rank(self.ranks)
        amounts = fill(ranks, self.wants)
        spent = charge(amounts).sum(axis=1, keepdims=True)
        last_rank = (ranks * (amounts > 0)).max(axis=1, keepdims=True)
        self.margin = np.where(spent < 1, np.inf, last_rank)
        return np.where(spent < 1, charge(amounts) / spent, amounts)

    def learn(self, amounts: Floats, successes: Floats, trials: Floats | float) -> None:
        taken, above, fails = amounts > 0, amounts > self.d, successes < trials
        gained = self.confidence + np.where(self.d > 0, 1, 0.2) * trials
        self.confidence[above] = np.where(fails, 0.96 * self.confidence, gained)[above]
        self.d = np.maximum(self.d, amounts * fails)

        counts = taken & (self.d > 0)
        self.amounts += counts * amounts * trials
        self.safe_amounts += np.minimum(amounts, self.d) * trials
        self.successes += counts * successes
        self.trials += counts * trials

        challenges = counts & ~above & (self.d < 1) & (self.trials < 0.3 * max(self.t, 1))
        cheap = self.promotions < 256
        doubt = np.maximum(self.level - (0.5 + np.log(1 + 0.09 * self.d.shape[1])), 0)
        harder = 1 - self.successes * self.ranks / np.maximum(self.amounts, 1e-100)
        is_due = (self.promotions < 256 + 80 * doubt * np.minimum(harder / 0.12, 1)) & (
            self.ranks < 1
        )
        promoted = challenges & (self.discount == 1) & (cheap | is_due)
        futile = taken & (self.discount < 1) & (amounts < np.minimum(self.wants, 1))
        discount = np.where(cheap, 0.7, 1 / (3 + 2 * self.level))
        self.discount[taken] = np.where(promoted, discount, 1)[taken]
        self.promotions += futile * np.where(cheap, np.minimum(128, 256 - self.promotions), 32)
        self.promotions += promoted * np.where(cheap, 1, self.ranks / np.maximum(amounts, 1e-3))

        estimate = self.estimate()
        easier = np.clip((1 - self.rank(estimate) / np.maximum(self.margin, 1e-100)) / 0.2, 0, 1)
        excess = np.where(self.discount < 0.7, 0.04, (1.5 + 1.2 * easier) / (5 + self.confidence))
        wants = np.where(counts, estimate * (1 + excess), np.minimum(0.89 * amounts, self.wants))
        self.wants[taken] = np.maximum(wants, LEAST_WANT)[taken]
        self.ranks[taken] = (estimate * self.discount)[taken]

    def bounds(self) -> tuple[Floats, Floats]:
        lower = np.maximum(self.d, chernoff_lower(self.safe_amounts, self.successes, 20))
        return lower, chernoff_upper(self.amounts, self.successes, 20)
