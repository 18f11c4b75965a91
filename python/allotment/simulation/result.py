"""What a simulation gives."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from allotment import theory
from allotment._util import text
from allotment._util.checks import Floats, whole
from allotment._util.errors import InputError
from allotment._util.memory import check_memory
from allotment._util.pickling import Pickled
from allotment.plots import simulation as plots
from allotment.policies import Optimistic, label_of, name_of
from allotment.simulation.record import Record, rows_at
from allotment.simulation.request import Request, Tables

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Table: TypeAlias = tuple[Sequence[str], list[Sequence[str | float]]]

# The quantiles in a summary, each with the runs that it takes.
_QUANTILES = {"median": (0.5, 2), "90%": (0.9, 10), "99%": (0.99, 100), "worst": (1.0, 2)}


class Result(Pickled):
    """The runs of one policy on one problem.

    Attributes:
        problem: The problem. `policy`, `horizon`, `runs`, `first_run`, `seed`, `delay`, `trials`
            and `used` stay too.
        steps: The checkpoints, ending at the horizon.
        regret: The regret so far, with a row a run and a column a checkpoint.
        amounts: The last step's amounts, with a row a run and a column a job. In turns, its limits.
        lower: The final lower bounds on the cut-offs, laid out as the amounts are.
        upper: The final upper bounds.
    """

    _transient = ("_request",)

    def __init__(self, request: Request, tables: Tables) -> None:
        self._request = request
        self.problem, self.policy = request.problem, request.policy
        self.horizon, self.runs, self.seed = request.horizon, request.runs, request.seed
        self.delay, self.trials, self.steps = request.delay, request.trials, request.steps
        self.used, self.first_run = request.used, request.first_run
        self.regret, self.amounts, self.lower, self.upper = tables
        tables.to_units(self.problem.budget)

    def _stored(self) -> dict[str, Any]:
        return {"backend": self._request.backend}

    def _restore(self, backend: str) -> None:
        played = (self.problem,), self.policy, self.horizon, self.runs, self.seed, 1, backend
        self._request = Request(*played, self.delay, self.trials, self.used, self.first_run)

    @property
    def final_regret(self) -> Floats:
        """Each run's regret at the horizon."""
        return self.regret[:, -1]

    @property
    def spend(self) -> Floats:
        """The sum of each run's last amounts. With targets it may be well under the budget."""
        spend: Floats = self.amounts.sum(axis=1)
        return spend

    @property
    def mean(self) -> Floats:
        """The mean regret at each checkpoint."""
        mean: Floats = self.regret.mean(axis=0)
        return mean

    @property
    def standard_error(self) -> Floats:
        """The standard error of `mean`; NaN if there is only one run."""
        if self.runs == 1:
            return np.full(len(self.steps), np.nan)
        error: Floats = self.regret.std(axis=0, ddof=1) / np.sqrt(self.runs)
        return error

    def quantile(self, q: ArrayLike) -> Floats:
        """Quantiles of the regret over the runs: a column a checkpoint, and a row for each of `q`.

        A mean hides the tail: `quantile([0.5, 0.99, 1])` has the median, the 99th percentile and
        the worst run.
        """
        quantiles: Floats = np.quantile(self.regret, plots.check_quantiles(q), axis=0)
        return quantiles

    def rows(self) -> list[dict[str, Any]]:
        """One record for each run and checkpoint, for `pandas.DataFrame` or `polars.DataFrame`.

        The keys are policy, horizon, delay, trials, run, seed, step and regret.
        """
        count = self.regret.size
        check_memory(400 * count, f"{count:,} records", "use the array `regret` instead")
        cell = {"policy": label_of(self.policy, self.horizon), "horizon": self.horizon}
        cell, steps = cell | {"delay": self.delay, "trials": self.trials}, self.steps.tolist()
        return [
            {**cell, "run": run, "seed": self.seed, "step": step, "regret": regret}
            for run, row in enumerate(self.regret.tolist(), start=self.first_run)
            for step, regret in zip(steps, row, strict=True)
        ]

    def record(self, run: int = 0) -> Record:
        """Play one run again, and keep every step of it. This takes 48 bytes a job and step.

        Args:
            run: Its row in `regret`, which counts from 0 whatever `first_run` is.
        """
        name = f"run, counted from first_run={self.first_run}," if self.first_run else "run"
        return self._request.record(self.first_run + whole(run, name, 0, self.runs - 1))

    def plot(
        self,
        ax: Axes | None = None,
        *,
        bound: bool = False,
        label: str | None = None,
        quantiles: tuple[float, float] | None = None,
        **style: Any,
    ) -> Axes:
        """Draw the mean regret, with a band of two standard errors. Reuse `ax` to compare.

        Args:
            ax: Axes to draw on. Limits and labels that you gave them stay.
            bound: Whether to add Theorem 1, for an `Optimistic` policy.
            label: The default is the policy's name, with any settings that are not the defaults.
            quantiles: Two of them, such as (0.05, 0.95), for a band that shows how runs spread.
            **style: matplotlib's keywords for the line, such as `color`.
        """
        if label is None:
            label = ", ".join([label_of(self.policy, self.horizon), *_conditions(self)])
        ceiling = self._theorem() if bound else None
        spread = plots.spread(self.regret, quantiles)
        return plots.regret(ax, self.steps, spread, label, ceiling, style)

    def _theorem(self) -> float:
        """δ belongs to the whole run, so the theorem at an earlier step is no bound."""
        policy, problem = self.policy, self.problem
        if not isinstance(policy, Optimistic) or not policy.weighted or policy.delta is not None:
            raise InputError(
                "Theorem 1 bounds only Optimistic, weighted and with its default delta"
            )
        if (self.delay, self.trials) != (0, 1):
            raise InputError("Theorem 1 holds for one trial a step, and no delay")
        if problem._conditions():
            raise InputError("Theorem 1 holds without loads, limits, targets, fairness or turns")
        lower: Any = policy.lower_bounds
        if lower is None:
            # Halving finds bounds at random: this is the theorem at the bound on their mean, η = 4.
            lower = np.minimum(problem.cutoffs, problem.budget) / 4
        ceiling = theory.regret_bound(problem, policy.horizon or self.horizon, lower)
        if ceiling == np.inf:
            raise InputError("Theorem 1 is infinite here, as cut-offs tie: plot without the bound")
        return ceiling

    def __repr__(self) -> str:
        return summary([self], most_jobs=20)

    def _repr_html_(self) -> str:
        regrets, jobs = _regret_table([self]), _job_table([self], most_jobs=20)
        return text.html_table(*regrets, caption=_title(self)) + text.html_table(*jobs)


def summary(results: list[Result], most_jobs: int) -> str:
    """Tables of the regret and the learnt amounts of policies on the same problem."""
    tables = _regret_table(results), _job_table(results, most_jobs)
    return "\n\n".join([_title(results[0]), *(text.table(*table) for table in tables)])


def _conditions(result: Result) -> list[str]:
    """How the policy heard of outcomes, where that is not the default."""
    told = {
        f"delay {result.delay:,}": result.delay > 0,
        f"trials {result.trials:,}": result.trials > 1,
        "told what was used": result.used,
    }
    return [words for words, holds in told.items() if holds]


def _title(result: Result) -> str:
    problem, first = result.problem, f" from run {result.first_run:,}" * (result.first_run > 0)
    size = f"jobs {len(problem):,}, budget {text.number(problem.budget)}"
    played = f"horizon {result.horizon:,}, runs {result.runs:,}{first}, seed {result.seed}"
    aims = ["shared fairly"] * (problem.objective == "fair") + ["in turns"] * problem.turns
    return ", ".join([size, *aims, played, *_conditions(result)])


def _regret_table(results: list[Result]) -> Table:
    runs, problem = results[0].runs, results[0].problem
    saves = problem.targets is not None and not problem.turns
    shown = {name: q for name, (q, least) in _QUANTILES.items() if runs >= least}
    rows: list[Sequence[str | float]] = [
        (
            name_of(result.policy),
            result.mean[-1],
            result.standard_error[-1] if runs > 1 else "-",
            *np.quantile(result.final_regret, list(shown.values())),
            *[result.spend.mean()] * saves,
        )
        for result in results
    ]
    return ["policy", "regret", "standard error", *shown, *["last spend"] * saves], rows


def _job_table(results: list[Result], most_jobs: int) -> Table:
    """The load and the best amounts are those of the last step, as the learnt amounts are."""
    problem, conditions = results[0].problem, results[0].problem._conditions()
    columns: list[tuple[str, Any]] = [("cut-off", problem.cutoffs)]
    if np.any(problem.values != 1):
        columns.insert(0, ("value", problem.values))
    columns += [
        (limit, conditions[limit]) for limit in ("minimum", "maximum") if limit in conditions
    ]
    if problem.targets is not None:
        columns.append(("target", [target or "-" for target in problem.targets.tolist()]))
    last = results[0].horizon - 1
    load = None if problem.load is None else rows_at(problem.load, last)
    if load is not None:
        columns.append(("last load", load))
    if not problem.turns:
        columns.append(("best amount", best := rows_at(problem.optimal_allocation, last)))
        if problem.responses or conditions:
            columns.append(("rate there", problem.rates(best, load)))
    learnt = "last limit" if problem.turns else "learnt"
    columns += [(f"{learnt} ({name_of(r.policy)})", r.amounts.mean(axis=0)) for r in results]
    header, cells = zip(("job", problem.names), *columns, strict=True)
    return header, text.abridged(zip(*cells, strict=True), most_jobs)
