"""The NumPy backend in the shape of the engines that Allocator and BatchAllocator drive."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NoReturn, TypeAlias

import numpy as np
from numpy.typing import NDArray

from allotment import _core
from allotment._util.checks import Floats
from allotment._util.errors import InputError
from allotment._util.labels import by_job
from allotment.reference import Runs

_Concerns: TypeAlias = Sequence[tuple[str, str]]
# What does not depend on the learner's arithmetic, or has no NumPy version.
_ASKED_OF_CHECKER = {"index", "settings", "job_settings", "loads", "explain", "unspent", "curves"}
_ASKED_OF_CHECKER |= {"least_budget", "is_on_vectors", "mark_contradicted"}


def refuse(*_: object) -> NoReturn:
    raise InputError(
        "the python backend only allocates and observes, a step at a time: use backend='rust' "
        "for units, limits, targets, loads, used=, turns, idle or changing jobs and settings, "
        "batches of steps and saved state"
    )


def _learn(
    runs: Runs, shares: Floats, budget: float, index: dict[str, int], *outcomes: Any
) -> None:
    """Pass on the successes, trials and amounts of one step, which the checker has accepted."""
    successes, trials, amounts = outcomes
    won, present = by_job(successes, "successes", index)
    heard = np.ones(shares.shape) * (True if present is None else present)
    tried = heard if trials is None else heard * by_job(trials, "trials", index)[0]
    given = shares if amounts is None else by_job(amounts, "amounts", index)[0] / budget
    runs.observe(np.where(tried > 0, given, 0), heard * won, np.nan_to_num(tried))


class Batch:
    """Many runs. `checker` is a Rust engine kept in step, to refuse and warn alike.

    In a pickle of version 2 the checker has the first run only.
    """

    def __init__(self, runs: Runs, budget: float, checker: _core.Batch) -> None:
        self.runs, self.budget, self.checker = runs, budget, checker

    def __getattr__(self, name: str) -> Any:
        if name not in _ASKED_OF_CHECKER:
            raise AttributeError(name)
        return getattr(self.checker, name)

    def allocate(self, idle: list[bool], load: Any, amounts: Floats) -> None:
        if idle or load is not None:
            refuse()
        self.checker.allocate([], None, amounts[: self.checker.runs()])
        self.shares = self.runs.allocate()
        np.multiply(self.shares, self.budget, out=amounts)

    def observe_flags(self, flags: NDArray[np.uint8]) -> _Concerns:
        concerns = self.checker.observe_flags(flags[: self.checker.runs()])
        self.runs.observe(self.shares, flags.astype(np.float64), 1.0)
        return concerns

    def observe(self, successes: Any, trials: Any, amounts: Any, load: Any, used: Any) -> _Concerns:
        if load is not None or used is not None:
            refuse()
        concerns = self.checker.observe(successes, trials, amounts, None, None)
        shares = getattr(self, "shares", np.zeros((self.checker.runs(), len(self.index))))
        _learn(self.runs, shares, self.budget, self.index, successes, trials, amounts)
        return concerns

    def bounds(self) -> tuple[Floats, Floats, _Concerns]:
        lower, upper = (bound * self.budget for bound in self.runs.bounds())
        return lower, np.maximum(lower, upper), self.checker.bounds()[2]

    set_budget = set_job_settings = refuse


class Live:
    """One run. `checker` is a Rust engine kept in step, to refuse, warn and explain alike."""

    def __init__(self, run: Runs, checker: _core.Live) -> None:
        self.run, self.checker = run, checker
        self.budget = checker.settings()[1]
        self.shares: Floats = np.zeros(len(checker.index))

    def __getattr__(self, name: str) -> Any:
        if name not in _ASKED_OF_CHECKER:
            raise AttributeError(name)
        return getattr(self.checker, name)

    def allocate(self, idle: list[bool], load: Any) -> Floats:
        if idle or load is not None:
            refuse()
        self.checker.allocate([], None)
        self.shares = self.run.allocate().ravel()
        return self.shares * self.budget

    def observe(self, successes: Any, trials: Any, amounts: Any, load: Any, used: Any) -> _Concerns:
        won = by_job(successes, "successes", self.index)[0]
        many_steps = won.ndim == 2 and len(won) != 1 and amounts is not None
        if many_steps or load is not None or used is not None:
            refuse()
        concerns = self.checker.observe(successes, trials, amounts, None, None)
        _learn(self.run, self.shares[None], self.budget, self.index, successes, trials, amounts)
        return concerns

    def observe_rows(self, jobs: NDArray[np.uint32], *columns: Floats | None) -> _Concerns:
        names = np.take(list(self.index), jobs).tolist()
        if len(set(names)) < len(names):
            refuse()
        return self.observe(
            *(None if own is None else dict(zip(names, own, strict=True)) for own in columns)
        )

    def bounds(self) -> tuple[Floats, Floats]:
        lower, upper = self.run.bounds()
        return lower[0] * self.budget, np.maximum(lower, upper)[0] * self.budget

    def try_allocate(self, *_: object) -> None:
        """Decline, as nothing here is safe without the lock."""

    try_observe = try_allocate
    save = add_job = remove_job = reorder = set_budget = set_job_settings = refuse

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"checker": self.checker.save()}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state, checker=_core.Live.load(str(state["checker"]).encode()))
