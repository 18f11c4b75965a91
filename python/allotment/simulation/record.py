"""Every step of one run."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from allotment._util.checks import Floats
from allotment._util.pickling import Pickled
from allotment.plots import simulation as plots
from allotment.problem import Problem

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def rows_at(table: Floats, steps: ArrayLike) -> Floats:
    """The rows for steps counted from 0, of a table that starts again when it ends, or one row."""
    return np.take(np.atleast_2d(table), np.mod(steps, len(np.atleast_2d(table))), axis=0)


@dataclass(frozen=True, eq=False, repr=False)
class Record(Pickled):
    """Every step of one run: a row a step and a column a job.

    Attributes:
        problem: The problem.
        amounts: What each job was given. In turns, its limit.
        successes: Flags, or counts where there are trials or loads.
        lower: The lower bounds on the cut-offs after the step.
        upper: The upper bounds.
        regret: The regret so far, one number a step.
        used: What each job used, in turns or if the policy was told so, and else None.
    """

    problem: Problem
    amounts: Floats
    successes: NDArray[Any]
    lower: Floats
    upper: Floats
    regret: Floats
    used: Floats | None = None

    @property
    def load(self) -> Floats | None:
        """Each job's load in each step, if the problem has one."""
        table = self.problem.load
        return None if table is None else rows_at(table, np.arange(len(self.amounts)))

    def plot_amounts(self, ax: Axes | None = None, **style: Any) -> Axes:
        """Draw how the split moves, or in turns what the jobs used.

        `style` takes the keywords of matplotlib's `stackplot`.
        """
        problem, order = self.problem, np.argsort(self.problem.cutoffs, kind="stable")
        names, budget = problem.names, problem.budget
        if problem.turns and self.used is not None:
            return plots.amounts(ax, self.used, "used", names, np.sort(order), None, budget, style)
        best = problem.optimal_allocation
        best = best if best.ndim == 1 else rows_at(best, np.arange(len(self.amounts)))
        return plots.amounts(ax, self.amounts, "amount", names, order, best, budget, style)

    def plot_bounds(self, ax: Axes | None = None, **style: Any) -> Axes:
        """Draw how the intervals close on the cut-offs, for the ten easiest jobs at most.

        `style` takes the keywords of matplotlib's `fill_between`.
        """
        names, cutoffs, budget = self.problem.names, self.problem.cutoffs, self.problem.budget
        return plots.bounds(ax, self.lower, self.upper, names, cutoffs, budget, style)

    def __repr__(self) -> str:
        return f"<Record of {len(self.amounts):,} steps and {len(self.problem):,} jobs>"
