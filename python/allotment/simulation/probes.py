"""Checks that a user's policy still does what it did, here and on every worker.

A case's probe is its run 0, played by itself to the end. Runs are stored under the bits that their
probe gave, so code that gives other bits never finds them, however it came to differ.
"""

import math
import secrets
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, field

from allotment._util.errors import InputError
from allotment.policies import name_of
from allotment.simulation.execution import AnyExecutor, Task, play
from allotment.simulation.keys import digest, this_build
from allotment.simulation.request import Request, Tables

RUNS = range(1)
# Beside an executor only so many probes are also played here, where they wait for one another.
_MOST_HERE = 4
# The checks that this process has passed as a worker.
_PASSED: set[str] = set()


@dataclass(frozen=True)
class Check:
    """Refuses, on a worker, to play other code than that which the runs are stored under."""

    probe: Request | None = None
    bits: str = ""
    build: str = field(default_factory=this_build)
    token: str = field(default_factory=secrets.token_hex)

    def __call__(self) -> None:
        if this_build() != self.build:
            raise InputError(
                f"a worker has the build {this_build()} of allotment, and this program has "
                f"{self.build}: to use a store, install the same wheel on both"
            )
        if self.probe is not None and self.token not in _PASSED:
            _compare(self.probe, self.probe.play(RUNS), self.bits)
            _PASSED.add(self.token)


def play_all(tasks: Sequence[Task], executor: AnyExecutor | None) -> dict[Task, Tables]:
    """What each probe gives, unless it fails."""
    with closing(play(tasks, executor, None)) as outcomes:
        found = {task: one for task, one in outcomes if isinstance(one, Tables)}
    if executor is not None:
        for task, here in play(tasks[:: -math.ceil(len(tasks) / _MOST_HERE)], None, None):
            if task in found and isinstance(here, Tables):
                _compare(task.request, here, bits_of(found[task]))
    return found


def bits_of(tables: Tables) -> str:
    return digest(tables.regret[:, -1], tables.amounts)


def _compare(probe: Request, tables: Tables, expected: str) -> None:
    if bits_of(tables) != expected:
        raise InputError(
            f"a worker gets other results from the policy {name_of(probe.policy)!r} than another "
            "process does: to use a store, give all the same code, files and environment, restart "
            "the workers, and draw random numbers only from rng"
        )
