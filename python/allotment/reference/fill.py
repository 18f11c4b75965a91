"""The greedy fill, and what the policies that use it have in common."""

from abc import ABC, abstractmethod

import numpy as np

from allotment._util.checks import Flags, Floats


def charge(amounts: Floats) -> Floats:
    """Round to multiples of 2⁻⁵², as the engine does, so that sums are exact in any order."""
    rounded: Floats = (np.minimum(amounts, 1) + 1) - 1
    return rounded


def left_before(ranks: Floats, wants: Floats) -> Floats:
    """What remains for each job once those of lower rank have what they want."""
    order = np.argsort(ranks, axis=1, kind="stable")  # ties go by job order
    spent = np.cumsum(np.take_along_axis(charge(wants), order, axis=1), axis=1)
    left = np.ones_like(wants)
    np.put_along_axis(left, order[:, 1:], np.maximum(1 - spent[:, :-1], 0), axis=1)
    return left


def fill(ranks: Floats, wants: Floats) -> Floats:
    """Give jobs what they want, in ascending order of rank, until the budget is gone."""
    return np.minimum(wants, left_before(ranks, wants))


class Greedy(ABC):
    """A policy that fills jobs in ascending order of need over value."""

    prices: Floats | float = 1.0  # the greatest value over each job's own
    shares: Floats | float = 0.0  # the last split
    unanswered: Flags | np.bool_ = np.False_  # funded in the last step, and not heard from since

    def rank(self, needs: Floats) -> Floats:
        return needs * self.prices

    def allocate(self) -> Floats:
        self.shares = amounts = self.split()
        self.unanswered = amounts > 0
        return amounts

    def latest(self) -> Floats:
        """The last split, the lower bounds and the upper bounds, one above the other."""
        return np.array(np.broadcast_arrays(self.shares, *self.bounds()), order="C")

    def observe(self, successes: Floats, amounts: Floats, trials: Floats | float) -> None:
        self.unanswered = self.unanswered & np.equal(trials, 0)
        self.learn(amounts * np.greater(trials, 0), successes.astype(float), trials)

    @abstractmethod
    def split(self) -> Floats:
        """Start a step. Unanswered jobs must not sit on large probes, or others would starve."""

    @abstractmethod
    def learn(self, amounts: Floats, successes: Floats, trials: Floats | float) -> None:
        """Jobs with an amount of 0 teach nothing."""

    @abstractmethod
    def bounds(self) -> tuple[Floats, Floats]:
        """The lower and upper bound on each cut-off."""
