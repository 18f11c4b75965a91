"""Cut-offs and curves learnt from a log."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from allotment import _core
from allotment._util.checks import Floats
from allotment._util.errors import InputError
from allotment._util.labels import ByJob
from allotment._util.least_budget import LeastBudget
from allotment._util.pickling import Pickled
from allotment._util.table import Table
from allotment._util.text import number, printable, readable
from allotment.fitting.curves import (
    Curves,
    FittedCurve,
    as_problem,
    doubt,
    least_budget,
    needed,
    span,
)
from allotment.fitting.loads import mean_loads, sizes, with_sizes
from allotment.io.logs import Log, LogOptions, read_log
from allotment.plots import Axes, Figure
from allotment.plots.fit import panels
from allotment.problem import Problem

if TYPE_CHECKING:
    from typing_extensions import Unpack

_REPR_JOBS = 50
_DEFAULT_PANELS, _MAX_PANELS = 12, 100
_WORTH_NOTING = 0.001  # of the budget


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Pickled):
    """What `fit` learnt. Each attribute but `budget` and `objective` has one entry a job.

    With a load, cut-offs and curves are for each unit of it, and the split is for the mean load.

    Attributes:
        names: The jobs, in order of first appearance.
        estimate: The maximum-likelihood cut-off. It is the least amount tried for a job that
            never failed, and infinite for one that never succeeded.
        lower: The lower end of a 95% interval for the cut-off, which holds if the model does.
        upper: The upper end of that interval.
        verdict: "fits", "does not fit" or "cannot tell".
        reason: The verdict's cause, in words. It names the lines of an outage.
        budget: The budget that was given, in the unit of the amounts, or None.
        allocation: The best split of `budget` for the curves, or None with no budget. It is that
            for the cut-offs if every job fits, without `used`, `targets` or a fair objective.
            What the curves have no use for goes to the jobs that fit, up to their cut-offs.
        targets: The rates to aim at, as `Problem` holds them, or None.
        objective: "total" or "fair".
        exponent: The power of its load that each need follows, or None if all are in proportion.
            Where it is not 1, what is given for each unit of load holds at the mean load.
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
    targets: Floats | None = None
    objective: str = "total"
    exponent: Floats | None = None
    # Whether a verdict ruled out splitting by the cut-offs.
    _doubts_model: bool = False
    # Keeps the curves that have been worked out. It is as large as the log, so `fit` drops it.
    _sorted: _core.SortedLog | None = None
    _transient = ("_log", "_sorted")

    def _stored(self) -> dict[str, Any]:
        return {"log": vars(self._log)}

    def _restore(self, log: dict[str, Any]) -> None:
        vars(self)["_log"] = Log(**log)

    @property
    def unit(self) -> str:
        """The unit of all amounts here, such as "bytes", if the log or the budget named one."""
        return self._log.unit

    @property
    def load(self) -> Floats | None:
        """Each job's mean load, if the log has loads."""
        return mean_loads(self._log)

    @property
    def _sized_log(self) -> Log:
        return with_sizes(self._log, self.exponent)

    @property
    def needed(self) -> Floats | None:
        """The least amount that meets each job's target under its mean load, if there are targets.

        It is infinite if the job's curve stays under its target at all the amounts in the log.
        """
        return None if self.targets is None else self._needed(self.curves())[0]

    def _needed(self, curves: Curves) -> Floats:
        """A row of amounts for the first jobs' `curves`, and two for their intervals' ends."""
        targets = [0] * len(curves) if self.targets is None else self.targets.tolist()
        found = np.transpose(
            [needed(c, t or 0) for c, t in zip(curves.values(), targets, strict=False)]
        )
        loads = 1 if self.load is None else self.load[: len(curves)]
        return np.where(loads > 0, found, 0) * loads

    def curves(self, jobs: Sequence[str] | None = None) -> dict[str, FittedCurve]:
        """Estimate a rising curve, of any shape, for each job.

        Args:
            jobs: The names of the jobs, if not all are wanted.
        """
        chosen = range(len(self.names)) if jobs is None else sorted({*self._indices(jobs)})
        rows = self._sorted or _core.SortedLog(self._sized_log, chosen, keep=False)
        found = zip(chosen, rows.curves(chosen), strict=True)
        return {self.names[job]: FittedCurve(**fields) for job, fields in found}

    def problem(
        self, budget: float | str | None = None, *, values: ByJob | None = None, **options: Any
    ) -> Problem:
        """Give the fitted curves as a `Problem`, to find their best split or to compare policies.

        Each curve is flat beyond the largest amount in the log. There is a warning if the best
        split rests on amounts for which the log has no data.

        Args:
            budget: What there is to share, if not what `fit` was given. It may have a unit.
            values: What a success of each job is worth.
            options: Any others that `Problem` takes. `targets` and `objective` are by default
                those that `fit` was given, and `load` is the mean load.
        """
        if (budget := self.budget if budget is None else self._log.read_budget(budget)) is None:
            raise InputError("a problem needs a budget: give one to fit, or to problem")
        curves = self.curves()
        problem = as_problem(curves, budget, **self._options(values=values, **options))
        if warning := doubt(curves, problem):
            warnings.warn(warning, stacklevel=2)
        return problem

    def least_budget(self, targets: ByJob | None = None, *, load: Any = None) -> LeastBudget:
        """Give the least budget that meets every target, with an interval from the curves' bands.

        It is infinite if a curve stays under its target at all the amounts in the log.

        Args:
            targets: One rate for all jobs, or one for each, if not those that `fit` was given.
            load: The loads to meet them under, as `Problem` takes them, if not the mean load.

        Examples:
            >>> log = {"job": ["a"] * 100, "success": [1] * 100, "seconds": range(1, 101)}
            >>> estimate, lower, upper = fit(log, used="seconds").least_budget(0.9)
            >>> print(f"{estimate:.0f}, from {lower:.0f} to {upper:.0f}")
            90, from 82 to 97
        """
        options = self._options(targets=targets, load=load)
        if options["targets"] is None:
            raise InputError("no job has a target: give targets, such as 0.99, here or to fit")
        curves = self.curves()
        return least_budget(curves, as_problem(curves, self.budget or 1.0, **options))

    def _options(self, **given: Any) -> dict[str, Any]:
        """What `Problem` is told beside the curves and the budget."""
        if given.get("load") is not None and self._log.loads is None:
            raise InputError("the curves were fitted without a load: name its column with load=")
        if given.get("load") is not None and self.exponent is not None and self.load is not None:
            loads = Problem(dict.fromkeys(self.names, 1.0), load=given["load"]).load
            given["load"] = sizes(np.array(loads), self.load, self.exponent)
        own = {"load": self.load, "targets": self.targets, "objective": self.objective}
        return own | {option: value for option, value in given.items() if value is not None}

    @property
    def _needs_curves(self) -> bool:
        """A target or a need seldom lies where the cut-off model is right."""
        return self._log.used is not None or self.targets is not None or self.objective != "total"

    @property
    def _shows_model(self) -> bool:
        """Whether the cut-offs, and the verdicts on them, are part of the answer."""
        return not self._needs_curves or (self.budget is None and self.targets is None)

    @property
    def _splits_curves(self) -> bool:
        return self._doubts_model or self._needs_curves

    def _best_split(self, budget: float, rows: _core.SortedLog) -> Floats:
        if not self._splits_curves:
            return Problem(self.estimate, budget, load=self.load).optimal_allocation
        terms = Problem(np.ones(len(self.names)), budget, **self._options())
        split = rows.best_split(terms._engine)
        if not self._needs_curves:
            # A curve ends with the log, but a job that fits can use what is left, to its cut-off.
            cutoffs = np.where(np.array(self.verdict) == "fits", self.estimate, 0)
            _core.top_up(split, budget - split.sum(), cutoffs, self.load)
        return split

    def plot_budget(self, ax: Axes | None = None, **style: Any) -> Axes:
        """Draw the worth of the curves' best split against the budget, or the worst rate if fair.

        `style` takes matplotlib's keywords, such as `color`.
        """
        curves, load = self.curves(), self.load
        tried = np.array([curve.amounts[-1] for curve in curves.values()])
        budget = self.budget or float(np.sum(tried if load is None else tried * load)) or 1.0
        return as_problem(curves, budget, **self._options()).plot_budget(ax=ax, **style)

    def plot(self, jobs: Sequence[str] | None = None, **style: Any) -> Figure:
        """Draw observed against fitted success, with the curve of a job that does not fit.

        Where the split comes from the curves, all of them are drawn.

        Args:
            jobs: The jobs to draw. The default is up to 12, first those that do not fit.
            style: matplotlib's keywords for the fitted lines, such as `color`.
        """
        rejected = (np.array(self.verdict) == "does not fit") & self._shows_model
        default = sorted(np.argsort(~rejected, kind="stable")[:_DEFAULT_PANELS].tolist())
        chosen = default if jobs is None else self._indices(jobs)
        if not 1 <= len(chosen) <= _MAX_PANELS:
            raise InputError(f"jobs must name 1 to {_MAX_PANELS} jobs, not {len(chosen):,}")
        return panels(self, chosen, style)

    def _indices(self, jobs: Sequence[str]) -> list[int]:
        index = {name: job for job, name in enumerate(self.names)}
        try:
            return [index[name] for name in ([jobs] if isinstance(jobs, str) else jobs)]
        except KeyError as name:
            raise InputError(f"the log has no job {name!s:.60}: choose from `names`") from None

    def __repr__(self) -> str:
        return summary(self, _REPR_JOBS)

    def _repr_html_(self) -> str:
        notes = " ".join(_footnotes(self, _REPR_JOBS) + _notes(self, _REPR_JOBS))
        return _table(self, _REPR_JOBS).html(notes)


def fit(
    log: Any,
    budget: float | str | None = None,
    *,
    targets: ByJob | None = None,
    objective: str = "total",
    **options: Unpack[LogOptions],
) -> Fit:
    """Estimate each job's cut-off from past outcomes, and test whether the model fits it.

    Args:
        log: A path, a pandas or polars frame, or a mapping of columns. The columns are job,
            amount and success, and trials where success is a count.
        budget: What to split among the jobs, in the units of the amounts or as in "2Gi".
        targets: The rate that is enough: one for all jobs, or one for each, by name or in order.
        objective: "total", or "fair" to raise the lowest rate / target first.

    Keyword Args:
        cumulative: Whether the counts are running totals, of which to take differences. Without
            it, a log that looks like running totals is refused.
        job: The name of the job column, if yours differs.
        amount: The name of the column of amounts.
        success: The name of the column of successes.
        trials: The name of the column of trials.
        load: The name of a column of how much work the job had. It may be that of the trials.
        used: The name of a column of what each run used, such as its time. A success needed just
            that, a failure that used its whole amount needed more, and one that used less failed
            for a reason of its own. The log then needs no amounts.
        success_values: The value or values that mean success, such as 0 for exit codes. Every
            other means failure.

    Examples:
        >>> log = {"job": ["web", "web"], "amount": [100, 400], "success": [5, 9]}
        >>> fit(log | {"trials": [20, 9]}, budget=1024).estimate
        array([400.])
    """
    return fit_rows(read_log(log, budget, **options), targets, objective, keep=False)


def fit_rows(rows: Log, targets: ByJob | None, objective: str, keep: bool) -> Fit:
    """Fit a log that has been read. With `keep`, the result works out each curve only once."""
    aims = None
    if targets is not None or objective != "total":
        aims = Problem(dict.fromkeys(rows.names, 1.0), targets=targets, objective=objective).targets
    powers = np.array([] if rows.loads is None else _core.load_exponents(rows))
    exponent = powers if np.any(powers != 1) else None
    by_job = _core.SortedLog(with_sizes(rows, exponent), range(len(rows.names)), keep)
    found = by_job.cutoffs()
    for outage in found.pop("outages"):
        places = (" to ".join(map(rows.place, sorted({*ends}))) for ends in outage["stretches"])
        found["reason"][outage["job"]] = (
            f"it failed far too often at {' and '.join(places)}, as in an outage; "
            f"its other rows give the cut-off {number(outage['cutoff'])}"
        )
    found |= {words: tuple(found[words]) for words in ("verdict", "reason")}
    result = Fit(
        names=tuple(rows.names),
        budget=rows.budget,
        allocation=None,
        _log=rows,
        targets=aims,
        objective=objective,
        exponent=exponent,
        _doubts_model=rows.budget is not None and {*found["verdict"]} != {"fits"},
        _sorted=by_job if keep else None,
        **found,
    )
    if rows.budget is None:
        return result
    return replace(result, allocation=result._best_split(rows.budget, by_job))


def summary(result: Fit, most: int) -> str:
    """A table of the first `most` jobs, with notes on those that need care."""
    notes = _notes(result, most)
    lines = [str(_table(result, most)), *_footnotes(result, most)]
    return "\n".join(lines + (["", *notes] if notes else []))


def _writer(result: Fit) -> Callable[[float], str]:
    """How amounts are written. Beside cut-offs they are bare numbers, in one unit."""
    return number if result._shows_model else lambda own: printable(readable(own, result.unit))


def _table(result: Fit, most: int) -> Table:
    def amounts(column: Floats | None) -> list[str] | None:
        return None if column is None else list(map(_writer(result), column[:most].tolist()))

    columns: dict[str, Any] = {"job": result.names}
    if result._shows_model:
        columns |= {"cut-off": result.estimate, "95% from": result.lower, "to": result.upper}
    columns |= {"mean load": result.load, "exponent": result.exponent}
    if result.targets is not None:
        columns["target"] = [own or "" for own in result.targets[:most].tolist()]
        ends = map(amounts, result._needed(result.curves(result.names[:most])))
        columns |= zip(["needed", "95% from", "to"], ends, strict=True)
    columns["recommended"] = amounts(result.allocation)
    columns["verdict"] = result.verdict if result._shows_model else None
    return Table({name: cells[:most] for name, cells in columns.items() if cells is not None})


def _footnotes(result: Fit, most: int) -> list[str]:
    """How to read the table."""
    lines = [f"... and {len(result.names) - most:,} more jobs"] if len(result.names) > most else []
    if result.unit and result._shows_model:
        lines.append(f"Amounts are in {printable(result.unit)}.")
    if result._log.loads is not None:
        lines.append(
            "Cut-offs and ranges are for each unit of load, and amounts for the mean load."
        )
    if result.exponent is not None:
        lines.append(
            "A need follows the load to the power of its exponent, and 0 ignores the load."
        )
    return lines


def _notes(result: Fit, most: int) -> list[str]:
    jobs = zip(result.names[:most], result.verdict, result.reason, strict=False)
    notes = [f"{printable(name)}: {why}." for name, verdict, why in jobs if verdict != "fits"]
    if "does not fit" in result.verdict:
        notes.append("Where the model does not fit, do not rely on the cut-off.")
    notes, show = notes if result._shows_model else [], _writer(result)
    # Curves take longer than cut-offs, and so many notes would go unread.
    curves = result.curves() if len(result.names) <= _REPR_JOBS else {}
    if result._splits_curves and result.budget and result.allocation is not None:
        if result._shows_model:
            notes.append("The split comes from curves of any shape, and not from the cut-offs.")
        if (left := result.budget - result.allocation.sum()) > _WORTH_NOTING * result.budget:
            notes.append(f"The split leaves {show(left)} unspent, for which the log shows no need.")
    if curves and result.targets is not None:
        notes.append(_enough(result.least_budget(), show))
    return notes + [
        f"The log has no data for {printable(name)} "
        f"{' or '.join(span(ends, show) for ends in curve.untried)}."
        for name, curve in curves.items()
        if curve.untried
    ]


def _enough(least: LeastBudget, show: Callable[[float], str]) -> str:
    if least.estimate == np.inf:
        return "Some job stays under its target at every amount in the log."
    estimate, lower, upper = map(show, least)
    return f"The least budget that meets every target is {estimate} (from {lower} to {upper})."
