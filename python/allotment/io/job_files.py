"""Jobs and their budget, from a file or as typed. Amounts in either may have units."""

import os
from collections.abc import Sequence
from typing import NamedTuple

from allotment import _core
from allotment._util.arrays import seconds
from allotment._util.checks import positive
from allotment._util.text import from_spreadsheet_text
from allotment.io import files, frames


class JobFile(NamedTuple):
    """Each job is a cut-off, or the amounts and rates of a response, in the budget's unit."""

    names: list[str]
    jobs: list[float | tuple[list[float], list[float]]]
    values: list[float] | None
    budget: float
    targets: list[float | None] | None = None


def budget_text(budget: float | str) -> str:
    if isinstance(budget, str):
        return frames.text(budget)
    return repr(positive(budget, "budget")) + ("" if seconds(budget) is None else "s")


def read_jobs(path: str | os.PathLike[str], budget: float | str = 1.0) -> JobFile:
    """Read a job file. A bad row is refused with its job and line."""
    text = budget_text(budget)
    with files.opened(os.fsdecode(path) if isinstance(path, bytes) else path) as (pieces, _):
        fields = _core.read_jobs(pieces, text)
    files.warn(files.name_of(path), fields.pop("warnings"))
    return JobFile(names=list(map(from_spreadsheet_text, fields.pop("names"))), **fields)


def read_typed(cutoffs: Sequence[str], budget: str) -> tuple[list[float], float]:
    """Read cut-offs and a budget such as 512Mi and 2Gi, in one unit."""
    numbers, total, doubts = _core.read_typed(cutoffs, budget)
    files.warn("--cutoffs", doubts)
    return numbers, total


def read_duration(text: str, what: str = "limit") -> float:
    """Read a length of time such as 8h, 90m or 1-06:00:00, in seconds. So is a plain number."""
    return _core.read_duration(what, frames.text(text))


def read_rate(text: str, what: str) -> float:
    """Read a rate such as 0.99 or 99%."""
    return _core.read_rate(what, frames.text(text))
