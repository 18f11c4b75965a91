"""Runs commands under a supervisor, and passes on to it the signals that end or suspend a batch."""

from __future__ import annotations

import contextlib
import os
import signal
import socket
import subprocess
import sys
import time
from typing import Any, BinaryIO, NamedTuple

from allotment.cli.run import supervisor
from allotment.cli.run.supervisor import INTERRUPTED, STOPPED

SUCCEEDED, FAILED, SKIPPED, NOT_RUN = "succeeded", "failed", "skipped", "not run"
_STDERR = 2
# Signals within this time count as one: `timeout` sends one to its child and another to its group.
_ECHO_SECONDS = 0.05


class Outcome(NamedTuple):
    """How a command ended.

    Attributes:
        outcome: "succeeded", "failed", "stopped" at its limit, "interrupted" with the batch,
            "skipped" for lack of time, or "not run".
        limit: The seconds that it was given.
        seconds: The seconds that it took, with those that it took to stop.
        status: Its exit status, if it ended by itself. A signal that ended it is negative.
    """

    outcome: str
    limit: float = 0.0
    seconds: float = 0.0
    status: int | None = None


class Runner:
    """Within its `with` block, a signal that would end the process stops the command instead.

    A second one kills the command, and Ctrl-Z suspends it with the process.

    Attributes:
        ended_by: The number of the first such signal, if there was one.
    """

    def __init__(self, grace: float, keep_stdout: bool) -> None:
        """With `keep_stdout`, what the commands print goes to standard error."""
        self.grace, self._stdout = grace, _STDERR if keep_stdout else None
        self.ended_by: int | None = None
        self._hears_echoes = False
        self._socket: socket.socket | None = None
        self._handlers: dict[int, Any] = {}

    def __enter__(self) -> Runner:
        for number in supervisor.batch_signals():
            handler = self._suspend if number == signal.SIGTSTP else self._interrupt
            self._handlers[number] = signal.signal(number, handler)
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, handler)

    def _interrupt(self, number: int, _frame: object) -> None:
        # It raises nothing, so that no signal can cut a clean-up or a save short.
        self.ended_by = self.ended_by or number
        if not self._hears_echoes:
            self._hears_echoes = True
            time.sleep(_ECHO_SECONDS)
            self._hears_echoes = False
            self._send(supervisor.STOP)

    def _suspend(self, number: int, _frame: object) -> None:
        self._send(supervisor.SUSPEND)
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)  # which returns when the process is continued
        signal.signal(number, self._suspend)
        self._send(supervisor.CONTINUE)

    def _send(self, request: int) -> None:
        if self._socket is not None:
            with contextlib.suppress(OSError):
                self._socket.send(bytes([request]))

    def run(self, command: str, limit: float, end: float, log: BinaryIO | None = None) -> Outcome:
        """Ask the command to stop after `limit` seconds, and have it gone by the time `end`."""
        program = [sys.executable, "-I", "-S", supervisor.__file__]
        self._socket, theirs = socket.socketpair()
        with self._socket, theirs:
            if self.ended_by:
                return Outcome(NOT_RUN)
            # The caller's descriptors go to the command. Python's own close as a program starts.
            theirs.set_inheritable(True)
            process = subprocess.Popen(
                [*program, *map(str, (theirs.fileno(), limit, self.grace, end)), command],
                stdout=log or self._stdout,
                stderr=log,
                env=supervisor.callers_environment(),
                close_fds=False,
                preexec_fn=_shield,
            )
            theirs.close()
            process.wait()
            answer = ""
            with contextlib.suppress(ConnectionResetError):
                answer = self._socket.recv(256).decode()
        if not answer:
            raise OSError(f"the supervisor of {command!r:.60} died: the command may still run")
        seconds, ending = answer.split()
        # A scheduler signals the command too, and then its failure says nothing of it.
        if ending == INTERRUPTED or (self.ended_by and ending != "0"):
            return Outcome(INTERRUPTED, limit, float(seconds))
        if ending == STOPPED:
            # A slow start may have brought `end` before the limit.
            return Outcome(STOPPED, min(limit, float(seconds)), float(seconds))
        return Outcome(SUCCEEDED if ending == "0" else FAILED, limit, float(seconds), int(ending))


def fill_closed_streams() -> None:
    """Keep the batch's own files from becoming a standard stream. Commands still find it closed."""
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= _STDERR:
        pass
    os.close(descriptor)


def _shield() -> None:
    """Keep the terminal's signals from the supervisor, and all others until it is ready."""
    signal.pthread_sigmask(signal.SIG_BLOCK, supervisor.batch_signals())
    os.setpgrp()
