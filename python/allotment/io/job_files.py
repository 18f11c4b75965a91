"""Jobs, their budget and their loads, from files. Amounts may have units."""

import os
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from allotment import _core
from allotment._util.arrays import seconds
from allotment._util.checks import Floats, positive
from allotment._util.text import from_spreadsheet_text
from allotment.io import files


class JobFile(NamedTuple):
    """Each job is a cut-off, or the amounts and rates of a response, in the budget's unit."""

    names: list[str]
    jobs: list[float | tuple[list[float], list[float]]]
    values: list[float] | None
    budget: float
    targets: list[float | None] | None


def budget_text(budget: float | str) -> str:
    if isinstance(budget, str):
        return budget
    return repr(positive(budget, "budget")) + ("" if seconds(budget) is None else "s")


def read_jobs(path: str | os.PathLike[str], budget: float | str = 1.0) -> JobFile:
    """Read a job file. A bad row is refused with its job and line."""
    text = budget_text(budget)
    with files.opened(os.fsdecode(path) if isinstance(path, bytes) else path) as file:
        fields = _core.read_jobs(file, text)
    return JobFile(names=list(map(from_spreadsheet_text, fields.pop("names"))), **fields)


def read_loads(source: Any, names: Sequence[str] | None) -> Floats:
    """Read the column of each of `names`, or without them every column of numbers."""
    with files.opened(source) as file:
        return np.column_stack(_core.read_loads(file, names))
