"""Every step of one run."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from allotment import plots
from allotment._util.checks import Floats
from allotment._util.pickling import Pickled
from allotment.plots import Axes
from allotment.problem import Problem


def rows_at(table: Floats, steps: ArrayLike) -> Floats:
    """The rows for steps counted from 0, of a table that starts again when it ends, or one row."""
    return np.take(np.atleast_2d(table), np.mod(steps, len(np.atleast_2d(table))), axis=0)


def _means_up_to(rows: NDArray[np.int64], table: Floats) -> Floats:
    """Each is the mean since the last, or a long run would show whichever steps were picked."""
    starts = np.append(0, rows[:-1] + 1)
    means: Floats = np.add.reduceat(table, starts) / (rows + 1 - starts)[:, None]
    return means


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
        problem, ax, rows = self.problem, plots.axes_or_new(ax), self._spaced_rows()
        table, order, what = self.amounts, np.argsort(problem.cutoffs, kind="stable"), "amount"
        if problem.turns and self.used is not None:
            table, order, what = self.used, np.sort(order), "used"
        shown = plots.stacked(order)
        names = [plots.label(problem.names[job]) for job in shown]
        layers, names = plots.layers(_means_up_to(rows, table), shown, names, "more")
        ax.stackplot(rows + 1, layers, **plots.styled(style, labels=names, alpha=0.8, step="pre"))
        if what == "amount":
            self._draw_best(ax, rows, shown)
        return self._label(ax, what, 1.02 * problem.budget)

    def _draw_best(self, ax: Axes, rows: NDArray[np.int64], shown: NDArray[np.intp]) -> None:
        dashed: dict[str, Any] = {"color": "black", "linestyle": "dashed", "linewidth": 0.8}
        if (best := self.problem.optimal_allocation).ndim == 1:
            ax.hlines(np.cumsum(best[shown]), 1, rows[-1] + 1, label="best split", **dashed)
        else:
            means = _means_up_to(rows, rows_at(best, np.arange(len(self.amounts))))
            lines = ax.step(rows + 1, means[:, shown].cumsum(axis=1), where="pre", **dashed)
            lines[0].set_label("best split")

    def plot_bounds(self, ax: Axes | None = None, **style: Any) -> Axes:
        """Draw how the intervals close on the cut-offs, for the ten easiest jobs at most.

        `style` takes the keywords of matplotlib's `fill_between`.
        """
        problem, ax, rows = self.problem, plots.axes_or_new(ax), self._spaced_rows()
        cutoffs = problem.cutoffs
        shown = np.argsort(cutoffs, kind="stable")[: plots.COLOURS]
        top = 2 * max((own for own in cutoffs[shown] if 0 < own < np.inf), default=problem.budget)
        for place, job in enumerate(shown):
            name, upper = plots.label(problem.names[job]), np.minimum(self.upper[rows, job], top)
            area = plots.styled(style, color=f"C{place}", alpha=0.3, step="post", label=name)
            ax.fill_between(rows + 1, self.lower[rows, job], upper, **area)
            if np.isfinite(cutoffs[job]):
                ax.axhline(cutoffs[job], color=area["color"], linestyle="--", linewidth=1)
        return self._label(ax, "cut-off (dashed) and its interval", top)

    def _spaced_rows(self) -> NDArray[np.int64]:
        return np.unique(np.geomspace(1, len(self.amounts), 600).round().astype(np.int64)) - 1

    def _label(self, ax: Axes, what: str, top: float) -> Axes:
        limits = {"xlim": (1, max(len(self.amounts), 2)), "ylim": (0, top)}
        plots.set_defaults(ax, xscale="log", xlabel="step", ylabel=what, **limits)
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
        return ax

    def __repr__(self) -> str:
        return f"<Record of {len(self.amounts):,} steps and {len(self.problem):,} jobs>"
