"""The error of a sweep in which some cells failed."""

from __future__ import annotations

from contextlib import suppress
from typing import Any, TypeAlias

Failure: TypeAlias = tuple[dict[str, Any], Exception]

_MOST_NAMED = 10


class SweepError(Exception):
    """Some cells of a sweep failed. It is raised when all the others have been played.

    It is also an instance of the class of the first cell's error, so handlers for that work.

    Attributes:
        records: The records of the cells that did not fail.
        failures: For each cell that did, its problem, policy, horizon, delay and trials as a
            dictionary, and its error.
    """

    records: list[dict[str, Any]]
    failures: list[Failure]

    def __new__(cls, records: list[dict[str, Any]], failures: list[Failure]) -> SweepError:
        first = failures[0][1]
        with suppress(TypeError):  # a class that cannot be extended
            both: Any = type("SweepError", (SweepError, type(first)), {"__module__": "allotment"})
            error: SweepError = type(first).__new__(both, *first.args)
            vars(error).update(vars(first))
            return error
        return super().__new__(cls)

    def __init__(self, records: list[dict[str, Any]], failures: list[Failure]) -> None:
        self.records, self.failures, self.__cause__ = records, failures, failures[0][1]
        if isinstance(self, SyntaxError):  # a traceback shows this in place of its text
            self.msg = str(self)

    def __str__(self) -> str:
        lines = [
            f"  {describe(cell)}: {type(error).__name__}: {error}"
            for cell, error in self.failures[:_MOST_NAMED]
        ]
        if hidden := len(self.failures) - len(lines):
            lines.append(f"  and {hidden:,} more, in this error's `failures`")
        kept = f"the {len(self.records):,} records of the others are this error's `records`"
        return "\n".join([f"{len(self.failures):,} of the sweep's cells failed; {kept}", *lines])

    def __reduce__(self) -> tuple[Any, ...]:
        return SweepError, (self.records, self.failures)


def describe(cell: dict[str, Any]) -> str:
    return ", ".join(f"{column} {value!r}" for column, value in cell.items())
