"""What `Allocator.explain` gives."""

from typing import Any, NamedTuple

from allotment._util.pickling import Pickled
from allotment._util.table import Table
from allotment._util.text import number

_MOST_ROWS = 100


class _Fields(NamedTuple):
    job: str
    amount: float
    rate: float
    lower: float
    upper: float
    gain: float
    exploring: bool
    down: bool


class JobExplanation(_Fields, Pickled):
    """What the policy believes of one job, at the amount that it gave last.

    It unpacks as its first eight attributes. The last four are read by name.

    Attributes:
        job: Its name.
        amount: What it was given in the last step, or 0 before the first. Once a step of turns is
            over, that is only the part of its limit that it did not pass on.
        rate: The success rate expected at its limit, under the job's last load.
        lower: The low end of an interval for that rate.
        upper: The high end.
        gain: The worth of the successes that 1% more of the budget would add in a step.
        exploring: Whether the amount was chosen in order to learn.
        down: Whether the job seems to fail whatever it gets.
        load: Its last load, or None if it has had none.
        target: Its target, or None.
        standing: How it stands against that target: "met", "lacks budget" if a larger amount would
            meet it, or "out of reach" if none that it may have would. Otherwise None.
        limit: The most that it was allowed, which differs from `amount` only after turns.
    """

    load: float | None = None
    target: float | None = None
    standing: str | None = None
    limit: float | None = None


class Explanation(list[JobExplanation], Pickled):
    """A record a job, in job order. It prints as a table, and `pandas.DataFrame` takes it.

    Attributes:
        unspent: The part of the budget that the last step gave to no job, in the budget's units.
    """

    unspent: float = 0.0

    def rows(self) -> list[dict[str, Any]]:
        """A dict a job, with its load, target and standing too, for `pandas.DataFrame`."""
        return [
            job._asdict() | {"load": job.load, "target": job.target, "standing": job.standing}
            for job in self
        ]

    def _table(self) -> tuple[Table, str]:
        """The jobs, and a remark."""
        took_turns = any(job.limit != job.amount for job in self)
        columns = {
            "job": [job.job for job in self],
            "load": [job.load for job in self],
            "limit": [job.limit if took_turns else None for job in self],
            "amount": [job.amount for job in self],
            "rate": [f"{job.rate:.3f}" for job in self],
            "lower": [f"{job.lower:.3f}" for job in self],
            "upper": [f"{job.upper:.3f}" for job in self],
            "target": [job.target for job in self],
            "standing": [job.standing for job in self],
            "gain of 1% more": [job.gain for job in self],
            "state": ["down" if j.down else "exploring" if j.exploring else "steady" for j in self],
        }
        table = Table(columns, _MOST_ROWS)
        says_unspent = self.unspent > 0 or "target" in table.header
        return table, f"unspent: {number(self.unspent)}" * says_unspent

    def __repr__(self) -> str:
        return "{}\n{}".format(*self._table()).rstrip()

    def _repr_html_(self) -> str:
        return Table.html(*self._table())


def explanation_of(engine: Any) -> Explanation:
    """Ask an allocator's engine, whose lock is held."""
    explanation = Explanation()
    for row in engine.explain():
        explanation.append(job := JobExplanation(*map(row.pop, _Fields._fields)))
        vars(job).update(row)
    explanation.unspent = engine.unspent()
    return explanation
