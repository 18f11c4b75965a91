"""Logs of past outcomes, from a file, a data frame or a mapping of columns."""

from dataclasses import dataclass
from typing import Any, TypedDict

import numpy as np
from numpy.typing import NDArray

from allotment import _core
from allotment._util.arrays import each
from allotment._util.checks import Floats
from allotment._util.errors import InputTypeError
from allotment.io import files, frames
from allotment.io.job_files import budget_text


class LogOptions(TypedDict, total=False):
    """The keywords that say how to read a log. `fit` documents them."""

    job: str | None
    amount: str | None
    success: str | None
    trials: str | None
    load: str | None
    used: str | None
    success_values: Any
    cumulative: bool | None


@dataclass(frozen=True, eq=False)
class Log:
    """Checked rows in their original order. `jobs` indexes `names`, in order of appearance.

    A job whose rows were all skipped keeps its name. The amounts and the budget are in one unit,
    which `unit` names if the log or the budget did, and so is `used`, which is NaN where it is not
    known. `is_binary` says that K, M and G are powers of 1,024 in this log, as they are in Slurm's.
    """

    names: list[str]
    jobs: NDArray[np.uint32]
    amounts: Floats
    successes: Floats
    trials: Floats
    lines: NDArray[np.uint32] | None = None
    in_file: bool = False
    unit: str = ""
    budget: float | None = None
    loads: Floats | None = None
    used: Floats | None = None
    is_binary: bool = False
    # Only in a log for requests: each row's request, its duration, and whether it was killed.
    attempts: tuple[Floats, Floats, NDArray[np.bool_]] | None = None

    def read_budget(self, budget: float | str) -> float:
        """Another budget, in the unit of the amounts."""
        return _core.read_budget(budget_text(budget), self)

    def place(self, row: int) -> str:
        """Where a row stood in the source, for a message."""
        line = row if self.lines is None else self.lines[row]
        return f"line {line}" if self.in_file else f"row {line} (counting from 0)"


def read_log(
    source: Any, budget: float | str | None = None, is_for_requests: bool = False, **options: Any
) -> Log:
    """Read a path, a data frame or a mapping of columns, with some `LogOptions`."""
    reader = _core.LogReader(
        None if budget is None else budget_text(budget), options, is_for_requests
    )
    if files.is_file(source):
        with files.opened(source) as file:
            return Log(**reader.read(file))
    if (headings := frames.headings(source)) is None:
        kind = type(source).__name__
        raise InputTypeError(f"a log is a path, a data frame or a mapping of columns, not {kind}")
    job, *others = reader.locate(headings)
    columns = [None if at is None else frames.numbers(source, headings[at]) for at in others]
    return Log(**reader.take(headings, each(frames.column(source, headings[job or 0])), columns))
