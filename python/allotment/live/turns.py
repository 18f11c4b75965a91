"""A step in which the jobs run one after another."""

import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from allotment import _core
from allotment._util import text


@dataclass(frozen=True, eq=False)
class Turn:
    """One job's turn, from `Allocator.turns`.

    Attributes:
        job: The name of the job.
        amount: The most that it may use, in the budget's units. This may be 0.
    """

    job: str
    amount: float
    _of: tuple[_core.Live, threading.RLock, int]

    def report(
        self, success: bool | float, used: float | None = None, *, amount: float | None = None
    ) -> None:
        """Learn from the outcome, and pass what the job did not use on to those after it.

        Args:
            success: Whether the job succeeded.
            used: What it used. Without it, the job counts as having used its whole amount.
            amount: The limit that was really applied, if it was not `turn.amount`.
        """
        engine, lock, step = self._of
        with lock:
            engine.report_turn(step, self.job, success, used, amount)

    def __repr__(self) -> str:
        return f"Turn(job={self.job!r}, amount={text.number(self.amount)})"


def turns_of(
    engine: _core.Live, lock: threading.RLock, step: int, left: Callable[[], float] | None = None
) -> Iterator[Turn]:
    """The turns of a step that has been started. Leaving the loop ends the step.

    `left` gives what a clock shows to be left of the budget, in place of what the reports leave.
    """
    try:
        while True:
            with lock:
                offer = engine.next_turn(step, left() if left else None)
            if offer is None:
                return
            yield Turn(*offer, (engine, lock, step))
    finally:
        with lock:
            engine.end_turns(step)
