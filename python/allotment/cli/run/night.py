"""One run of a batch: each command takes its turn, and all is over within the limit."""

import time
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from allotment._util.errors import InputError
from allotment._util.text import number
from allotment.cli.run.commands import FAILED, SKIPPED, SUCCEEDED, Outcome
from allotment.cli.run.states import column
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
    """The allocator plans with the time that the clock leaves, less the time to stop a command.

    Args:
        allocator: Its budget is the limit. It must be `arranged` when the commands run.
        names: Those of the commands. The allocator's other jobs are idle.
        settings: Tonight's minimums and maximums for some commands, in place of the allocator's.
        grace: The seconds between asking a command to stop and killing it.
        any_order: Whether the allocator chooses the order.
        fail_fast: Whether the first command that fails or is stopped ends the night.
    """

    def __init__(
        self,
        allocator: Allocator,
        names: list[str],
        settings: Mapping[str, Mapping[str, float]],
        grace: float,
        any_order: bool,
        fail_fast: bool,
    ) -> None:
        self._allocator, self._names, self._grace = allocator, names, grace
        self._any_order, self._fail_fast, limit = any_order, fail_fast, allocator.budget
        self._seconds = limit - min(_MARGIN_SECONDS, _MARGIN_SHARE * limit)
        self._minimums, self._maximums = (
            column(allocator, own) | dict(settings.get(own, {})) for own in ("minimum", "maximum")
        )
        if grace >= self._seconds:
            raise InputError(f"a grace of {number(grace)} s leaves no time: lower --grace")
        if (needed := sum(self._minimums[name] for name in names)) > self._seconds - grace:
            raise InputError(
                f"the minimums add up to {number(needed)} s, and the limit leaves "
                f"{number(self._seconds - grace)} s after the time to stop a command and to save: "
                "lower --minimum or --grace"
            )
        if any_order and allocator.policy.name != "robust":
            raise InputError(
                f"--any-order needs a state of 'robust', not {allocator.policy.name!r}"
            )

    def run(
        self, run: Callable[[str, float, float], Outcome], began: float
    ) -> Iterator[tuple[str, Outcome]]:
        """Run each command, learn from it, and give its outcome. The limit counts from `began`.

        `run` takes a name, a limit, and the time by which the command must be gone.
        """
        deadline = began + self._seconds
        for turn, limit, kept in self._turns(lambda: deadline - time.monotonic()):
            ended = run(turn.job, limit, deadline - kept) if limit else Outcome(SKIPPED)
            if ended.outcome in (SUCCEEDED, FAILED, STOPPED, SKIPPED):
                # The time that it took to stop says nothing of what the command needed.
                used = min(ended.seconds, ended.limit)
                turn.report(ended.outcome == SUCCEEDED, used, amount=ended.limit)
            yield turn.job, ended
            if self._fail_fast and ended.outcome in (FAILED, STOPPED):
                return

    def rehearse(self) -> Iterator[tuple[str, float, float | None]]:
        """Each command's limit and any expected time, if those before it take theirs."""
        spent: list[float] = []
        for turn, limit, _ in self._turns(lambda: self._seconds - sum(spent)):
            expected = self._allocator._engine.expected_use(turn.job, limit)
            spent.append(limit if isinstance(turn, _FixedTurn) else expected or 0)
            yield turn.job, limit, expected

    def _turns(self, left: Callable[[], float]) -> Iterator[tuple[Turn | _FixedTurn, float, float]]:
        """Each turn, its limit, and the seconds that are kept for the later commands' minimums."""
        later = {name: self._minimums[name] for name in self._names if self._minimums[name]}
        for turn in self._offers(lambda: left() - self._grace):
            least = later.pop(turn.job, 0.0)
            kept = sum(later.values()) + self._grace * bool(later)
            # To stop a command for the sake of later ones gains nothing if that ends the night.
            wanted = self._maximums[turn.job] if self._fail_fast else turn.amount
            room = left() - kept
            # The grace gives way to a minimum.
            yield turn, max(0.0, min(room, max(min(wanted, room - self._grace), least))), kept

    def _offers(self, left: Callable[[], float]) -> Iterator[Turn | _FixedTurn]:
        allocator = self._allocator
        if allocator.policy.name == "robust":
            return allocator._turns_by_clock(self._names, self._any_order, left)
        shares = allocator.allocate_by_name(idle=set(allocator.names).difference(self._names))
        return (_FixedTurn(allocator, name, shares[name]) for name in self._names)
