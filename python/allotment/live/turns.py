"""A step in which the jobs run one after another."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from allotment._util import text
from allotment._util.checks import real
from allotment._util.labels import index_of

if TYPE_CHECKING:
    import threading

    from allotment import _core


class Turn:
    """One job's turn, from `Allocator.turns`."""

    __slots__ = ("_amount", "_engine", "_job", "_lock", "_step")

    def __init__(
        self, job: str, amount: float, engine: _core.Live, lock: threading.RLock, step: int
    ) -> None:
        self._job, self._amount = job, amount
        self._engine, self._lock, self._step = engine, lock, step

    @property
    def job(self) -> str:
        """The name of the job."""
        return self._job

    @property
    def amount(self) -> float:
        """The most that it may use, in the budget's units. This may be 0."""
        return self._amount

    def report(
        self, success: bool | float, used: float | None = None, *, amount: float | None = None
    ) -> None:
        """Learn from the outcome, and pass what the job did not use on to those after it.

        Args:
            success: Whether the job succeeded.
            used: What it used. Without it, the job counts as having used its whole amount.
            amount: The limit that was really applied, if it was not `turn.amount`.
        """
        outcome = (
            float(success) if isinstance(success, bool | np.bool_) else real(success, "success")
        )
        used = None if used is None else real(used, "used")
        amount = None if amount is None else real(amount, "amount")
        with self._lock:
            job = index_of(self._job, self._engine.index)
            self._engine.report_turn(self._step, job, outcome, used, amount)

    def __repr__(self) -> str:
        return f"Turn(job={self._job!r}, amount={text.number(self._amount)})"


def turns_of(engine: _core.Live, lock: threading.RLock, step: int) -> Iterator[Turn]:
    """The turns of a step that has been started. Leaving the loop ends the step."""
    try:
        while True:
            with lock:
                offer = engine.next_turn(step)
            if offer is None:
                return
            yield Turn(*offer, engine, lock, step)
    finally:
        with lock:
            engine.end_turns(step)
