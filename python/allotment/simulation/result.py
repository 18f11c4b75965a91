"""What a simulation gives."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from allotment import plots, theory
from allotment._util import spread
from allotment._util.checks import Floats, whole
from allotment._util.errors import InputError
from allotment._util.memory import check_memory
from allotment._util.pickling import Pickled
from allotment._util.table import SHOWN, Table
from allotment.plots import Axes
from allotment.policies import Optimistic, RecordedRule, as_given, label_of, name_of
from allotment.simulation.record import Record, rows_at
from allotment.simulation.request import Request, Tables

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

    # A rule as it was played, since its attributes or its code may change afterwards.
    _recorded: RecordedRule | None = None
    _label = ""

    def __init__(self, request: Request, tables: Tables) -> None:
        self.problem, self.policy = request.problem, as_given(request.policy)
        if isinstance(request.policy, RecordedRule):
            self._recorded, self._label = request.policy, label_of(self.policy, request.horizon)
        self.horizon, self.runs, self.seed = request.horizon, request.runs, request.seed
        self.delay, self.trials, self.steps = request.delay, request.trials, request.steps
        self.used, self.first_run, self._backend = request.used, request.first_run, request.backend
        self.regret, self.amounts, self.lower, self.upper = tables
        tables.to_units(self.problem.budget)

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
        return spread.standard_error(self.regret)

    def quantile(self, q: ArrayLike) -> Floats:
        """Quantiles of the regret over the runs: a column a checkpoint, and a row for each of `q`.

        A mean hides the tail: `quantile([0.5, 0.99, 1])` has the median, the 99th percentile and
        the worst run.
        """
        return np.quantile(self.regret, spread.check_quantiles(q), axis=0)

    def rows(self) -> list[dict[str, Any]]:
        """One record for each run and checkpoint, for `pandas.DataFrame` or `polars.DataFrame`.

        The keys are policy, horizon, delay, trials, run, seed, step and regret.
        """
        count = self.regret.size
        check_memory(400 * count, f"{count:,} records", "use the array `regret` instead")
        cell = {"policy": self._name(), "horizon": self.horizon}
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
        policy = self._recorded or self.policy
        played = [self.problem], policy, self.horizon, self.runs, self.seed, 1, self._backend
        request = Request(*played, self.delay, self.trials, self.used, self.first_run, [])
        return request.record(self.first_run + whole(run, name, 0, self.runs - 1))

    def plot(
        self,
        ax: Axes | None = None,
        *,
        bound: bool = False,
        lower_bound: bool = False,
        label: str | None = None,
        quantiles: tuple[float, float] | None = None,
        **style: Any,
    ) -> Axes:
        """Draw the mean regret, with a band of two standard errors. Reuse `ax` to compare.

        Args:
            ax: Axes to draw on. Limits and labels that you gave them stay.
            bound: Whether to add Theorem 1, for an `Optimistic` policy.
            lower_bound: Whether to add `theory.asymptotic_lower_bound` times ln n. Only its slope
                is a bound, so a curve may lie under it.
            label: The default is the policy's name, with any settings that are not the defaults.
            quantiles: Two of them, such as (0.05, 0.95), for a band that shows how runs spread.
            **style: matplotlib's keywords for the line, such as `color`.
        """
        if label is None:
            label = ", ".join([self._name(), *_conditions(self)])
        ceiling = self._theorem() if bound else None
        if lower_bound and (self.trials > 1 or self.used):
            raise InputError("the lower bound holds for one trial a step, and without used=")
        slope = theory.asymptotic_lower_bound(self.problem) if lower_bound else None
        heights, meaning = spread.mean_and_band(self.regret, quantiles)
        ax, name, steps = plots.axes_or_new(ax), plots.label(label), self.steps
        if twins := sum(str(line.get_label()).partition(" #")[0] == name for line in ax.lines):
            name += f" #{twins + 1}"
        look = plots.styled(style, label=name, marker="o" if len(steps) == 1 else None)
        colour = plots.line_in_band(ax, steps, heights, look)
        if ceiling is not None:
            ax.plot(steps, np.full(len(steps), ceiling), "--", color=colour, label="Theorem 1")
        if slope is not None:
            words = f"least slope in the limit: {slope:.3g} ln n"
            if words not in [line.get_label() for line in ax.lines]:
                ax.plot(steps, slope * np.log(steps), ":", color="black", label=words)
        plots.set_defaults(ax, xscale="log", xlabel="step", ylabel=meaning)
        plots.scale_regret(ax)
        ax.legend()
        return ax

    def _name(self) -> str:
        return self._label or label_of(self.policy, self.horizon)

    def _theorem(self) -> float:
        """δ belongs to the whole run, so the theorem at an earlier step is no bound."""
        policy, problem = self._recorded or self.policy, self.problem
        if not isinstance(policy, Optimistic) or not policy.weighted or policy.delta is not None:
            raise InputError(
                "Theorem 1 bounds only Optimistic itself, weighted and with its default delta"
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
        return summary([self], SHOWN)

    def _repr_html_(self) -> str:
        return _regret_table([self]).html(_title(self)) + _job_table([self], SHOWN).html()


def summary(results: list[Result], most_jobs: int) -> str:
    """Tables of the regret and the learnt amounts of policies on the same problem."""
    return f"{_title(results[0])}\n\n{_regret_table(results)}\n\n{_job_table(results, most_jobs)}"


def _conditions(result: Result) -> list[str]:
    """How the policy heard of outcomes, where that is not the default."""
    told = {
        f"delay {result.delay:,}": result.delay > 0,
        f"trials {result.trials:,}": result.trials > 1,
        "told what was used": result.used,
    }
    return [words for words, holds in told.items() if holds]


def _title(result: Result) -> str:
    first = f" from run {result.first_run:,}" * (result.first_run > 0)
    played = f"horizon {result.horizon:,}, runs {result.runs:,}{first}, seed {result.seed}"
    return ", ".join([result.problem._title(), played, *_conditions(result)])


def _regret_table(results: list[Result]) -> Table:
    runs, problem = results[0].runs, results[0].problem
    columns: dict[str, Any] = {
        "policy": [name_of(r.policy) for r in results],
        "regret": [r.mean[-1] for r in results],
        "standard error": [r.standard_error[-1] if runs > 1 else "-" for r in results],
    }
    for name, (q, least) in _QUANTILES.items():
        columns[name] = [np.quantile(r.final_regret, q) for r in results] if runs >= least else None
    if problem.targets is not None and not problem.turns:
        columns["last spend"] = [r.spend.mean() for r in results]
    return Table(columns)


def _job_table(results: list[Result], most_jobs: int) -> Table:
    """The load and the best amounts are those of the last step, as the learnt amounts are."""
    problem, last = results[0].problem, results[0].horizon - 1
    own, targets = problem._options().get, problem.targets
    load = None if problem.load is None else rows_at(problem.load, last)
    columns: dict[str, Any] = {
        "job": problem.names,
        "value": own("values"),
        "cut-off": problem.cutoffs,
        "minimum": own("minimum"),
        "maximum": own("maximum"),
        "target": None if targets is None else [target or "-" for target in targets.tolist()],
        "last load": load,
    }
    if not problem.turns:
        columns["best amount"] = best = rows_at(problem.optimal_allocation, last)
        if problem.responses or problem._conditions():
            columns["rate there"] = problem.rates(best, load)
    learnt = "last limit" if problem.turns else "learnt"
    columns |= {f"{learnt} ({name_of(r.policy)})": r.amounts.mean(axis=0) for r in results}
    return Table(columns, most_jobs)
