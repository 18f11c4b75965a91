"""The NumPy backend: to debug a rule with, and to check the engine against.

Every array has a row a run and a column a job, and the budget is 1.
"""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from allotment import policies
from allotment._util.checks import Floats
from allotment._util.errors import InputError
from allotment._util.pickling import UPGRADES
from allotment.policies.rule import first_values
from allotment.reference.adaptive import Adaptive
from allotment.reference.fill import Greedy, fill
from allotment.reference.rules import Played


class Fixed(Greedy):
    """The equal split, or the oracle's if the cut-offs are given."""

    best: Floats | None = None  # for jobs that a greedy fill does not suit

    def __init__(self, shape: tuple[int, int], cutoffs: Floats | None) -> None:
        self.shape = shape
        self.cutoffs = None if cutoffs is None else np.broadcast_to(cutoffs, shape)

    def split(self) -> Floats:
        if self.cutoffs is not None and self.best is None:
            return fill(self.rank(self.cutoffs), self.cutoffs)
        return np.full(self.shape, 1 / self.shape[1] if self.best is None else self.best)

    def learn(self, amounts: Floats, successes: Floats, trials: Floats | float) -> None:
        """There is nothing to learn."""

    def bounds(self) -> tuple[Floats, Floats]:
        if self.cutoffs is None:
            return np.zeros(self.shape), np.full(self.shape, np.inf)
        return self.cutoffs, self.cutoffs


def is_chosen(backend: str) -> bool:
    if backend not in ("rust", "python"):
        raise InputError(f"unknown backend {backend!r}: choose 'rust' or 'python'")
    return backend == "python"


def start(
    policy: policies.Policy,
    names: Sequence[str],
    values: Floats,
    budget: float,
    cutoffs: ArrayLike | None,
    seed: int,
    runs: range,
    best: Floats | None = None,
) -> Greedy:
    """Begin the given runs. The settings must have passed the engine's checks.

    The oracle plays `best`, in the budget's units, if it is given, and else fills the cut-offs.
    """
    shape = (len(runs), len(values))
    learner: Greedy
    match policy:
        case _ if isinstance(rule := policies.as_given(policy), policies.Rule):
            numbers = first_values(rule)
            if (lower := getattr(policy, "lower_bounds", None)) is not None:
                numbers["lower"] = np.divide(lower, budget)
            trials, horizon = getattr(policy, "trials", 1), getattr(policy, "horizon", None)
            learner = Played(
                rule, numbers, np.full(shape, float(trials)), horizon, names, seed, runs.start
            )
        case policies.Adaptive(memory=None):
            learner = Adaptive(shape)
        case policies.Equal():
            learner = Fixed(shape, None)
        case policies.Oracle() if cutoffs is not None:
            learner = Fixed(shape, np.divide(cutoffs, budget))
            learner.best = None if best is None else best / budget
        case _:
            raise InputError(
                f"the python backend does not have {policy!r}: use backend='rust', or give one of "
                "the policies optimistic, unweighted, anytime, adaptive (without a memory), equal "
                "and oracle, or a Rule"
            )
    if values.max() > 0:
        with np.errstate(divide="ignore", over="ignore"):  # a job that is worth nothing comes last
            learner.prices = np.minimum(values.max() / values, 1e100)
    return learner


def stored(learner: Greedy | None) -> tuple[str, dict[str, Any]] | None:
    """The name of its class and its attributes, for a pickle."""
    return None if learner is None else (type(learner).__name__, copy.deepcopy(vars(learner)))


def restored(state: tuple[str, dict[str, Any]] | None) -> Greedy | None:
    if state is None:
        return None
    kind, attributes = state
    if f"reference.{kind}" in UPGRADES:
        kind, attributes = "Played", UPGRADES[f"reference.{kind}"](kind, attributes)
    learner: Greedy = object.__new__(globals()[kind])
    vars(learner).update(attributes)
    return learner
