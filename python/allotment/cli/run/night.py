"""One run of a batch: each command takes its turn, and all is over within the limit."""

import time
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from allotment._util.errors import InputError
from allotment._util.text import number
from allotment.cli.run.commands import FAILED, SKIPPED, SUCCEEDED, Outcome, Runner
from allotment.cli.run.supervisor import STOPPED
from allotment.live.allocator import Allocator
from allotment.live.turns import Turn

# Docker kills 10 s after it asks, so a batch that it stops has time to save after this grace.
_GRACE_SECONDS, _GRACE_SHARE = 5.0, 0.05
# Kept back from the limit for Python to start, and for the last save.
_MARGIN_SECONDS, _MARGIN_SHARE = 2.0, 0.025


def default_grace(limit: float) -> float:
    return min(_GRACE_SECONDS, _GRACE_SHARE * limit)


class _FixedTurn(NamedTuple):
    """A turn under a policy that knows only fixed splits, from a state that a program has made."""

    allocator: Allocator
    job: str
    amount: float

    def report(self, success: bool, used: float, *, amount: float) -> None:
        self.allocator.observe({self.job: success}, amounts={self.job: amount})


class Night:
    """The allocator plans with its whole budget, and the clock has the last word.

    Args:
        allocator: Its budget is the limit. It must be `arranged` for the commands when they run.
        commands: Each command by its name. The allocator's other jobs are idle.
        minimums: The least seconds for some of the commands, in place of the allocator's.
        grace: The seconds between asking a command to stop and killing it.
    """

    def __init__(
        self,
        allocator: Allocator,
        commands: Mapping[str, str],
        minimums: Mapping[str, float],
        grace: float,
    ) -> None:
        self._allocator, self._commands, self._grace = allocator, commands, grace
        limit = allocator.budget
        self._seconds = limit - min(_MARGIN_SECONDS, _MARGIN_SHARE * limit)
        self._minimums = dict(zip(allocator.names, allocator.minimum.tolist(), strict=True))
        self._minimums.update(minimums)
        self._kept: dict[str, float] = {}
        later = 0.0
        for name in reversed(list(commands)):
            self._kept[name] = later + grace if later else 0.0
            later += self._minimums[name]
        if grace >= self._seconds:
            raise InputError(f"a grace of {number(grace)} s leaves no time: lower --grace")
        if later > self._seconds - grace:
            raise InputError(
                f"the minimums add up to {number(later)} s, and the limit leaves "
                f"{number(self._seconds - grace)} s after the time to stop a command and to save: "
                "lower --minimum or --grace"
            )

    def run(self, runner: Runner, began: float) -> Iterator[tuple[str, Outcome]]:
        """Run each command, learn from it, and give its outcome. The limit counts from `began`."""
        deadline = began + self._seconds
        for turn in self._turns():
            limit = self._limit(turn, deadline - time.monotonic())
            if runner.ended_by:
                return
            if limit == 0:
                yield turn.job, Outcome(SKIPPED)
                continue
            ended = runner.run(self._commands[turn.job], limit, deadline - self._kept[turn.job])
            if ended.outcome in (SUCCEEDED, FAILED, STOPPED):
                # The time that it took to stop says nothing of what the command needed.
                used = min(ended.seconds, ended.limit)
                turn.report(ended.outcome == SUCCEEDED, used, amount=ended.limit)
            yield turn.job, ended

    def rehearse(self) -> Iterator[tuple[str, float, float]]:
        """Each command's limit and expected time, if those before it take theirs.

        It reports made-up outcomes, so the allocator must not be saved afterwards.
        """
        robust = self._allocator.policy.name == "robust"
        curves, left = self._allocator.curves() if robust else {}, self._seconds
        for turn in self._turns():
            expected = limit = self._limit(turn, left)
            if limit > 0 and turn.job in curves:
                curve = curves[turn.job]
                times = np.append(curve.amounts[curve.amounts < limit], limit)
                rates = np.interp(times, curve.amounts, curve.rates)
                # The mean time of the runs that succeed within the limit, and the limit for others.
                middles = times - np.diff(times, prepend=0) / 2
                expected = float(np.diff(rates, prepend=0) @ middles + (1 - rates[-1]) * limit)
                turn.report(True, expected, amount=limit)
            left -= expected
            yield turn.job, limit, expected

    def _turns(self) -> Iterator[Turn | _FixedTurn]:
        allocator = self._allocator
        idle = [name for name in allocator.names if name not in self._commands]
        if allocator.policy.name == "robust":
            return allocator.turns(idle=idle, resume=False)
        shares = dict(zip(allocator.names, allocator.allocate(idle=idle).tolist(), strict=True))
        return (_FixedTurn(allocator, name, shares[name]) for name in self._commands)

    def _limit(self, turn: Turn | _FixedTurn, left: float) -> float:
        """Leave room for the grace and for later minimums. The grace gives way to a minimum."""
        room = left - self._kept[turn.job]
        return max(0.0, min(turn.amount, room, max(room - self._grace, self._minimums[turn.job])))
