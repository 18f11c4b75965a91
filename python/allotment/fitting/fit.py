"""Cut-offs and curves learnt from a log."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from allotment import _core
from allotment._util.checks import Floats
from allotment._util.errors import InputError
from allotment._util.labels import ByJob
from allotment._util.text import number, printable, table
from allotment.io.logs import Log, read_log
from allotment.plots import fit as plots
from allotment.problem import Problem, greedy
from allotment.responses import Response

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# In the order of `Verdict` in rust/core/src/fitting/verdict.rs.
_VERDICTS = (
    ("fits", "success rises as the model predicts"),
    ("cannot tell", "it had no trial with an amount above 0"),
    ("cannot tell", "it never failed, so the cut-off has only an upper bound"),
    ("cannot tell", "it never succeeded, so the cut-off has only a lower bound"),
    ("cannot tell", "too few rows, or amounts too alike, to test the shape"),
    ("does not fit", "success levels off, or fails where it should not"),
    ("does not fit", "success rises late and steeply"),
    ("does not fit", "success follows another shape"),
    ("does not fit", "rows vary more than independent trials would"),
    ("does not fit", "it succeeded with an amount of 0"),
)
_REPR_JOBS = 50
_DEFAULT_PANELS = 12
# A job with this rate has too little to gain for larger amounts to matter.
_NEARLY_SURE = 0.98


class FittedCurve(NamedTuple):
    """A job's success rate, estimated on the one assumption that it never falls.

    Attributes:
        amounts: Some amounts, rising from 0 to the largest in the log.
        rates: The estimated rate at each.
        lower: The lower end of a 95% band at each. It holds at larger amounts too.
        upper: The upper end of the band. It holds at smaller amounts too.
        untried: The wide ranges of amounts in which the log has no data. The last has no end.
    """

    amounts: Floats
    rates: Floats
    lower: Floats
    upper: Floats
    untried: list[tuple[float, float]]


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """What `fit` learnt. Each attribute but `budget` has one entry a job.

    Attributes:
        names: The jobs, in order of first appearance.
        estimate: The maximum-likelihood cut-off. It is the least amount tried for a job that
            never failed, and infinite for one that never succeeded.
        lower: The lower end of a 95% interval for the cut-off, which holds if the model does.
        upper: The upper end of that interval.
        verdict: "fits", "does not fit" or "cannot tell".
        reason: The verdict's cause, in words. It names the lines of an outage.
        budget: The budget that was given, in the unit of the amounts, or None.
        allocation: The best split of `budget` for these estimates, or None with no budget.
    """

    names: tuple[str, ...]
    estimate: Floats
    lower: Floats
    upper: Floats
    verdict: tuple[str, ...]
    reason: tuple[str, ...]
    budget: float | None
    allocation: Floats | None
    _log: Log

    @property
    def unit(self) -> str:
        """The unit of all amounts here, such as "bytes", if the log or the budget named one."""
        return self._log.unit

    def curves(self, jobs: Sequence[str] | None = None) -> dict[str, FittedCurve]:
        """Estimate a rising curve, of any shape, for each job.

        Args:
            jobs: The names of the jobs, if not all are wanted.
        """
        chosen = range(len(self.names)) if jobs is None else sorted({*self._indices(jobs)})
        found = zip(chosen, _core.fit_curves(self._log, chosen), strict=True)
        return {self.names[job]: FittedCurve(*fields) for job, fields in found}

    def problem(self, budget: float | str | None = None, *, values: ByJob | None = None) -> Problem:
        """Give the fitted curves as a `Problem`, to find their best split or to compare policies.

        Each curve is flat beyond the largest amount in the log. There is a warning if the best
        split rests on amounts for which the log has no data.

        Args:
            budget: What there is to share, if not what `fit` was given. It may have a unit.
            values: What a success of each job is worth.
        """
        if (budget := self.budget if budget is None else budget) is None:
            raise InputError("a problem needs a budget: give one to fit, or to problem")
        budget = self._log.read_budget(budget)
        curves = self.curves()
        problem = _problem(curves, budget, values)
        if doubts := _doubts(curves, problem):
            more = f", and {len(doubts) - 3:,} more jobs" if len(doubts) > 3 else ""
            listed = ", ".join(doubts[:3]) + more
            warnings.warn(f"the best split is in doubt: the log has no data {listed}", stacklevel=2)
        return problem

    def plot(self, jobs: Sequence[str] | None = None) -> Figure:
        """Draw observed against fitted success, with the curve of a job that does not fit.

        Args:
            jobs: The jobs to draw. The default is up to 12, first those that do not fit.
        """
        rejected = np.array(self.verdict) == "does not fit"
        default = sorted(np.argsort(~rejected, kind="stable")[:_DEFAULT_PANELS].tolist())
        chosen = default if jobs is None else self._indices(jobs)
        if not 1 <= len(chosen) <= plots.MAX_PANELS:
            raise InputError(f"jobs must name 1 to {plots.MAX_PANELS} jobs, not {len(chosen):,}")
        curves, log = self.curves([self.names[job] for job in chosen]), self._log

        def panel(job: int) -> plots.Panel:
            name, rows = self.names[job], (log.jobs == job) & (log.trials > 0)
            observed = log.amounts[rows], log.successes[rows], log.trials[rows]
            cutoffs = self.estimate[job], self.lower[job], self.upper[job]
            curve = curves[name][:4] if rejected[job] else None
            return plots.Panel(
                name, self.verdict[job], observed, cutoffs, curve, curves[name].untried
            )

        return plots.panels(list(map(panel, chosen)), len(self.names), self.unit)

    def _indices(self, jobs: Sequence[str]) -> list[int]:
        index = {name: job for job, name in enumerate(self.names)}
        try:
            return [index[name] for name in ([jobs] if isinstance(jobs, str) else jobs)]
        except KeyError as name:
            raise InputError(f"the log has no job {name!s:.60}: choose from `names`") from None

    def __repr__(self) -> str:
        return summary(self, _REPR_JOBS)


def fit(
    log: Any,
    budget: float | str | None = None,
    *,
    cumulative: bool = False,
    job: str | None = None,
    amount: str | None = None,
    success: str | None = None,
    trials: str | None = None,
) -> Fit:
    """Estimate each job's cut-off from past outcomes, and test whether the model fits it.

    Args:
        log: A path, a pandas or polars frame, or a mapping of columns. The columns are job,
            amount and success, and trials where success is a count.
        budget: What to split among the jobs, in the units of the amounts or as in "2Gi".
        cumulative: Whether the counts are running totals, of which to take differences.
        job: The name of the job column, if yours differs.
        amount: The name of the column of amounts.
        success: The name of the column of successes.
        trials: The name of the column of trials.

    Examples:
        >>> log = {"job": ["web", "web"], "amount": [100, 400], "success": [5, 9]}
        >>> fit(log | {"trials": [20, 9]}, budget=1024).estimate
        array([400.])
    """
    columns = {"job": job, "amount": amount, "success": success, "trials": trials}
    rows = read_log(log, budget=budget, cumulative=cumulative, **columns)
    estimate, lower, upper, codes, outages = _core.fit_cutoffs(rows)
    judged = [_VERDICTS[code] for code in codes.tolist()]
    for index, stretches, cutoff in outages:
        places = " and ".join(" to ".join(map(rows.place, sorted({*ends}))) for ends in stretches)
        judged[index] = (
            "does not fit",
            f"it failed far too often at {places}, as in an outage; "
            f"its other rows give the cut-off {number(cutoff)}",
        )
    return Fit(
        names=tuple(rows.names),
        estimate=estimate,
        lower=lower,
        upper=upper,
        verdict=tuple(verdict for verdict, _ in judged),
        reason=tuple(reason for _, reason in judged),
        budget=rows.budget,
        allocation=None if rows.budget is None else greedy(estimate, rows.budget),
        _log=rows,
    )


def summary(result: Fit, most: int) -> str:
    """A table of the first `most` jobs, with notes on those that need care."""
    columns: dict[str, Any] = {
        "job": result.names,
        "cut-off": result.estimate,
        "95% from": result.lower,
        "to": result.upper,
        "recommended": result.allocation,
        "verdict": result.verdict,
    }
    shown = {heading: cells[:most] for heading, cells in columns.items() if cells is not None}
    lines = [table(list(shown), zip(*shown.values(), strict=True))]
    if len(result.names) > most:
        lines.append(f"... and {len(result.names) - most:,} more jobs")
    if result.unit:
        lines.append(f"Amounts are in {printable(result.unit)}.")
    notes = [
        f"{printable(name)}: {reason}."
        for name, verdict, reason in zip(shown["job"], result.verdict, result.reason, strict=False)
        if verdict != "fits"
    ]
    # Curves take far longer than cut-offs, and so many notes would go unread.
    curves = result.curves() if len(result.names) <= _REPR_JOBS else {}
    if "does not fit" in result.verdict:
        notes.append("Where the model does not fit, do not rely on the cut-off or on its split.")
        if curves and result.budget is not None:
            best = _problem(curves, result.budget, None).optimal_allocation
            shares = ", ".join(f"{n} {number(a)}" for n, a in zip(curves, best, strict=True))
            notes.append(f"Curves of any shape, fitted to the log, give: {printable(shares)}.")
    notes += [
        f"The log has no data for {printable(name)} {' or '.join(map(_range, curve.untried))}."
        for name, curve in curves.items()
    ]
    return "\n".join(lines + (["", *notes] if notes else []))


def _problem(curves: dict[str, FittedCurve], budget: float, values: ByJob | None) -> Problem:
    jobs = {name: Response(curve.amounts, curve.rates) for name, curve in curves.items()}
    return Problem(jobs, budget, values=values)


def _doubts(curves: dict[str, FittedCurve], problem: Problem) -> list[str]:
    """The jobs whose best amount is in an untried range, or at its edge with more to gain."""
    return [
        f"for {name!r:.60} {_range((low, high))}"
        for (name, curve), best in zip(curves.items(), problem.optimal_allocation, strict=True)
        for low, high in curve.untried
        if low < best < high or (best == low < problem.budget and high == math.inf)
        if np.interp(low, curve.amounts, curve.rates) < _NEARLY_SURE
    ]


def _range(ends: tuple[float, float]) -> str:
    low, high = map(number, ends)
    if ends[1] == math.inf:
        return f"above {low}"
    return f"below {high}" if ends[0] == 0 else f"between {low} and {high}"
