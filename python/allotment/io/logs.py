"""Logs of past outcomes, from a file, a data frame or a mapping of columns."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from allotment import _core
from allotment._util.arrays import each
from allotment._util.checks import Floats, positive
from allotment._util.errors import InputError, InputTypeError
from allotment.io import files, frames
from allotment.io.job_files import budget_text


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

    def read_budget(self, budget: float | str) -> float:
        """Another budget, in the unit of the amounts."""
        ends = self.amounts.min(where=self.amounts > 0, initial=np.inf), self.amounts.max(initial=0)
        scale = self.unit, self.is_binary
        total, doubts = _core.read_budget(budget_text(budget), scale, ends, len(self.names))
        files.warn("the log", doubts)
        return positive(total, "budget")

    def place(self, row: int) -> str:
        """Where a row stood in the source, for a message."""
        line = row if self.lines is None else self.lines[row]
        return f"line {line}" if self.in_file else f"row {line} (counting from 0)"

    def latest(self, rows: int | None) -> NDArray[np.intp]:
        """The places of each job's last `rows` rows, or of all, in their order."""
        if rows is None:
            return np.arange(len(self.jobs))
        order = np.argsort(self.jobs, kind="stable")
        ends = np.cumsum(np.bincount(self.jobs))[self.jobs[order]]
        return np.sort(order[ends - np.arange(len(order)) <= rows])


def read_log(
    source: Any,
    *,
    budget: float | str | None = None,
    cumulative: bool | None = None,
    job: str | None = None,
    amount: str | None = None,
    success: str | None = None,
    trials: str | None = None,
    load: str | None = None,
    used: str | None = None,
    success_values: Any = None,
) -> Log:
    """Read a path, a data frame or a mapping of columns. The options are those of `fit`."""
    named = (job, amount, success, trials, load, used)
    if wrong := [heading for heading in named if not isinstance(heading, str | int | None)]:
        raise InputTypeError(f"give the name of a column, not {wrong[0]!r:.60}")
    if not isinstance(cumulative, bool | np.bool_ | None):
        raise InputTypeError(f"cumulative must be True or False, not {cumulative!r:.60}")
    reader = _core.LogReader(
        [None if heading is None else frames.text(heading) for heading in named],
        None if success_values is None else _texts(success_values),
        None if cumulative is None else bool(cumulative),
        None if budget is None else budget_text(budget),
    )
    if files.is_file(source):
        with files.opened(source) as (pieces, _):
            name, fields = files.name_of(source), reader.read(pieces)
    else:
        name, fields = "the log", _take_frame(reader, source)
    if budget is not None:
        positive(fields["budget"], "budget")
    files.warn(name, fields.pop("warnings"))
    return Log(**fields)


def _texts(values: Any) -> list[str]:
    is_one = isinstance(values, str | bytes) or not isinstance(values, Iterable)
    texts = list(map(frames.text, [values] if is_one else each(values)))
    if not texts:
        raise InputError("success_values is empty: give the values that mean success")
    return texts


def _take_frame(reader: _core.LogReader, frame: Any) -> dict[str, Any]:
    if (headings := frames.headings(frame)) is None:
        kind = type(frame).__name__
        raise InputTypeError(f"a log is a path, a data frame or a mapping of columns, not {kind}")
    job, *others = reader.locate(list(map(frames.text, headings)))

    def cells(at: int) -> tuple[str, Any]:
        heading = headings[at]
        return frames.text(heading), frames.numbers_or_texts(frames.column(frame, heading))

    columns = [None if at is None else cells(at) for at in others]
    return reader.take(*frames.factorize(frames.column(frame, headings[job or 0])), columns)
