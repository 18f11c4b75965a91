"""The memory to ask a scheduler for, when a run that is killed is retried with more."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from allotment import _core
from allotment._util.checks import Floats, real, whole
from allotment._util.errors import InputError
from allotment._util.pickling import Pickled
from allotment._util.table import SHOWN, Table
from allotment._util.text import printable, readable
from allotment.io.logs import read_log
from allotment.plots import Axes
from allotment.plots.requests import plot_requests

_FEW_RUNS = 10
# Docker refuses under 6 MB, Slurm takes 0 MB for the whole node, and a short task's peak is sampled
# too seldom to be trusted.
_LEAST_MEGABYTES = 64


@dataclass(frozen=True, eq=False, repr=False)
class Requests(Pickled):
    """What `size_requests` found. Each array has one entry a job, which is NaN if it is unknown.

    Attributes:
        names: The jobs, in order of first appearance.
        first: The first request. It is unknown if no run finished with a peak, or was killed.
        retries: The most times that a run is retried.
        retried: The share of runs that are expected to need more than `first`.
        waste: The memory × time that the log's runs would hold in vain, over what they use.
        today: The median request in the log.
        today_waste: As `waste`, with `today` as the first request.
        median: The median peak.
        peak: The greatest peak, or the most with which a run was killed.
        usage: The memory × time that the runs use, by which to weigh the jobs' waste.
        runs: The runs that finished with a peak, or were killed.
        killed: Those of them that were killed, whether or not a retry then finished.
        unit: The unit of all amounts, such as "bytes", if the log names one.
        growth: The factor by which a request grows with each retry.
        largest: The largest request, which may be infinite.
    """

    names: tuple[str, ...]
    first: Floats
    retries: NDArray[np.int64]
    retried: Floats
    waste: Floats
    today: Floats
    today_waste: Floats
    median: Floats
    peak: Floats
    usage: Floats
    runs: NDArray[np.int64]
    killed: NDArray[np.int64]
    unit: str
    growth: float
    largest: float
    _is_binary: bool

    @property
    def cautious(self) -> NDArray[np.bool_]:
        """Whether a job has under ten runs, so that its request has a wide margin."""
        return (self.runs > 0) & (self.runs < _FEW_RUNS)

    def nextflow_config(self) -> str:
        """Give the requests and their retry rule as a configuration, for `nextflow run -c`.

        A request is rounded up to whole MB, and is at least 64. A job without one is left out.
        """
        megabyte = _core.read_amount("1MiB", "request", self.unit, self._is_binary)
        largest, lines = self.largest / megabyte, ["process {"]
        for job in np.flatnonzero(self.first > 0):
            first = max(math.ceil(self.first[job] / megabyte), _LEAST_MEGABYTES)
            memory = f"{first}.MB * ({self.growth!r} ** (task.attempt - 1))"
            if largest < math.inf:
                memory = f"[{memory}, {max(int(largest), 1)}.MB].min()"
            lines += [
                f"    withName: '{_selector(self.names[job])}' {{",
                f"        memory = {{ {memory} }}",
                # These are the exits by a signal, and that of a process that has lost its peer.
                "        errorStrategy = "
                "{ task.exitStatus in ((130..145) + 104) ? 'retry' : 'finish' }",
                f"        maxRetries = {self.retries[job]}",
                "    }",
            ]
        return "\n".join([*lines, "}", ""])

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the peaks and requests of the 30 jobs that use the most memory × time."""
        return plot_requests(self, ax)

    def __repr__(self) -> str:
        return summary(self, SHOWN)

    def _repr_html_(self) -> str:
        return _table(self, SHOWN).html(" ".join(_notes(self)))


def size_requests(
    log: Any,
    *,
    job: str | None = None,
    used: str | None = None,
    duration: str | None = None,
    amount: str | None = None,
    success: str | None = None,
    success_values: Any = None,
    growth: float = 2.0,
    retries: int | None = None,
    largest: float | str | None = None,
    most_retried: float = 1.0,
) -> Requests:
    """Choose each job's first request for memory, so that the least is held in vain.

    The columns of a Nextflow trace, or of `sacct -P`, need not be named.

    Args:
        log: A path, a data frame or a mapping of columns, with a row for each run.
        job: The column of job names.
        used: The column of peaks of memory.
        duration: The column of run times. Without one, all runs take as long.
        amount: The column of requests, if the log has one.
        success: The column of outcomes. A log without one holds only successes.
        success_values: The outcomes that mean success, as for `fit`.
        growth: The factor, from 1.1 to 10, by which a request grows with each retry.
        retries: The most retries. The first request is raised until the last has 1.5 times the
            greatest peak. By default each job gets as many as that takes, from 3 to 10.
        largest: The largest request, as in "256GiB", or a number in the log's unit.
        most_retried: The greatest share of a job's runs that may be retried.

    Examples:
        >>> log = {"job": ["sort"] * 100, "peak": [1000] * 95 + [3000] * 5}
        >>> sizes = size_requests(log)
        >>> print(f"{sizes.first[0]:.0f}, and {sizes.retried[0]:.0%} are retried")
        1050, and 6% are retried
    """
    if not 1.1 <= (growth := real(growth, "growth")) <= 10:
        raise InputError(f"growth must be from 1.1 to 10, not {growth}")
    if not 0 <= (most_retried := real(most_retried, "most_retried")) <= 1:
        raise InputError(f"most_retried must be a share from 0 to 1, not {most_retried}")
    retries = None if retries is None else whole(retries, "retries", 0, 100)
    columns = {"job": job, "used": used, "duration": duration, "amount": amount, "success": success}
    rows = read_log(log, None, True, success_values=success_values, **columns)
    if isinstance(largest, str):
        largest = _core.read_amount(largest, "largest request", rows.unit, rows.is_binary)
    if not (largest := math.inf if largest is None else real(largest, "largest")) > 0:
        raise InputError(f"the largest request must be positive, not {largest}")
    found = _core.size_requests(rows, rows.attempts, growth, retries, largest, most_retried)
    if not found["runs"].any():
        raise InputError("no run that finished shows a peak: with sacct, leave out -X")
    if largest < np.nanmin(found["median"]) / 1000:
        shown = readable(largest, rows.unit)
        raise InputError(f"the largest request is {shown}, far below every peak: give it a unit")
    found |= {"unit": rows.unit, "growth": growth, "largest": largest}
    return Requests(tuple(rows.names), _is_binary=rows.is_binary, **found)


def _selector(name: str) -> str:
    """A regular expression for just this name, as the inside of a Groovy string."""
    pattern = re.sub(r"(?a)[^\w:\x00- \x7f-\U0010ffff]", r"\\\g<0>", name)
    pattern = re.sub(r"[\x00- \x7f]", lambda found: f"\\x{ord(found[0]):02x}", pattern)
    return re.sub(r"[\\']", r"\\\g<0>", pattern)


def summary(sizes: Requests, most: int) -> str:
    """A table of the first `most` jobs, with notes."""
    return "\n".join([str(_table(sizes, most)), "", *_notes(sizes)])


def _table(sizes: Requests, most: int) -> Table:
    def amounts(column: Floats) -> list[str | None]:
        return [readable(own, sizes.unit) if own > 0 else None for own in column[:most].tolist()]

    def shares(column: Floats) -> list[str | None]:
        return [f"{own:,.0%}" if own >= 0 else None for own in column[:most].tolist()]

    marks = np.select([sizes.runs == 0, sizes.peak > sizes.largest, sizes.cautious], [1, 2, 3])
    notes = [None, "no peak", "too large", "few runs"]
    columns = {
        "job": sizes.names,
        "runs": sizes.runs[:most],
        "killed": sizes.killed[:most] if sizes.killed.any() else None,
        "peak": amounts(sizes.peak),
        "request": amounts(sizes.first),
        "retried": shares(sizes.retried),
        "waste": shares(sizes.waste),
        "today": amounts(sizes.today),
        "its waste": shares(sizes.today_waste),
        "note": [notes[mark] for mark in marks[:most]],
    }
    return Table(columns, most)


def _notes(sizes: Requests) -> list[str]:
    def total(waste: Floats) -> str:
        return f"{np.average(waste[known], weights=sizes.usage[known]):,.0%}"

    known, compared = sizes.runs > 0, ""
    if not np.isnan(sizes.today_waste[known]).any():
        compared = f", against {total(sizes.today_waste)} today"
    most = sizes.retries.max()
    notes = [
        f"Each retry asks for {sizes.growth:g} times as much, and a run has at most {most}.",
        f"Waste is memory held in vain over memory used, through time: "
        f"{total(sizes.waste)} in all{compared}.",
    ]
    if sizes.cautious.any():
        notes.append(f"A job with few runs (under {_FEW_RUNS}) has a more cautious request.")
    if not known.all():
        notes.append("A job with no peak has no run that finished and was measured.")
    if (sizes.peak > sizes.largest).any():
        largest = printable(readable(sizes.largest, sizes.unit))
        notes.append(f"A job that is too large has needed more than {largest}, and may fail.")
    return notes
