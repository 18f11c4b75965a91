"""The responses of a problem's jobs with the best split, and what other budgets would achieve."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from allotment._util.checks import Floats, floats
from allotment._util.errors import InputError
from allotment._util.text import number
from allotment.plots import COLOURS, Axes, Style, axes_or_new, label, set_defaults, styled

# More would keep the user waiting: each budget is solved for each row of loads.
_BUDGETS, _MOST_ROWS = 60, 200


def responses(problem: Any, ax: Axes | None, style: Style) -> Axes:
    """Each job of a `Problem` under its mean load, in a band for the middle 80% of its loads."""
    loaded, targets = problem.load is not None, problem.targets
    loads = np.atleast_2d(problem.load if loaded else np.ones(len(problem)))
    best = (problem._with(load=loads.mean(axis=0)) if loaded else problem).optimal_allocation
    jobs = np.sort(np.argsort(-best, kind="stable")[:COLOURS]).tolist()
    right = min(problem.budget, 4 * best.max()) or problem.budget
    ax = axes_or_new(ax)
    for job in jobs:
        response, load = problem._response(job), loads[:, job].mean()
        amounts, rates = response.amounts * load, response.rates
        notes = [f"value {problem.values[job]:g}"] * bool(np.any(problem.values != 1))
        notes += [f"load {number(load)}"] * loaded
        text = label(problem.names[job], 30) + f" ({', '.join(notes)})" * bool(notes)
        shown = np.append(amounts[amounts < right], right)
        (line,) = ax.plot(shown, np.interp(shown, amounts, rates), **styled(style, label=text))
        color = line.get_color()
        ax.plot(best[job], np.interp(best[job], amounts, rates), "o", color=color, clip_on=False)
        if targets is not None and targets[job] is not np.ma.masked:
            ax.plot([0, right], [targets[job]] * 2, ":", color=color, linewidth=1)
        if len(loads) > 1:
            even, ends = np.linspace(0, right, 400), np.quantile(loads[:, job], [0.1, 0.9])
            edges = (np.interp(even, response.amounts * end, rates) for end in ends)
            ax.fill_between(even, *edges, color=color, alpha=0.12, linewidth=0)
    ax.plot([], [], "o", color="grey", label="best split" + " for the mean load" * (len(loads) > 1))
    if targets is not None:
        ax.plot([], [], ":", color="grey", linewidth=1, label="target")
    if len(loads) > 1:
        ax.fill_between([], [], [], color="grey", alpha=0.2, linewidth=0, label="80% of the loads")
    set_defaults(ax, xlabel=f"amount, of a budget of {problem.budget:g}", xlim=(0, right))
    set_defaults(ax, ylabel="chance of success", ylim=(0, 1.03))
    ax.grid(alpha=0.3)
    some = f"{len(jobs)} of {len(problem):,} jobs" if len(problem) > len(jobs) else None
    ax.legend(title=some, loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")
    return ax


def by_budget(problem: Any, ax: Axes | None, budgets: ArrayLike | None, style: Style) -> Axes:
    """The `optimal_reward` that a `Problem` would have with each budget."""
    enough = np.inf if problem.targets is None else problem.least_budget()
    if budgets is None:
        budgets = _budgets(problem, enough)
    if not (budgets := np.unique(floats(budgets, "the budgets"))).size:
        raise InputError("there are no budgets: give at least one")
    load, ylabel = problem.load, "worth of a step"
    if problem.objective == "fair":
        ylabel = "lowest rate" + " / target" * (problem.targets is not None)
    if np.ndim(load) == 2 and len(load) > _MOST_ROWS:
        ylabel += f", over {_MOST_ROWS} of {len(load):,} loads"
        even_ranks = ((np.arange(_MOST_ROWS) + 0.5) * len(load) / _MOST_ROWS).astype(int)
        load = load[np.argsort(load.sum(axis=1))[even_ranks]]
    rewards = [problem._with(budget=budget, load=load).optimal_reward for budget in budgets]
    ax = axes_or_new(ax)
    ax.plot(budgets, rewards, **styled(style))
    for mark, name, line in ((problem.budget, "budget", "--"), (enough, "meets every target", ":")):
        if mark <= budgets[-1]:
            ax.axvline(mark, color="grey", linestyle=line, label=f"{name}: {number(mark)}")
    set_defaults(ax, xlabel="budget", ylabel=ylabel, xlim=(0, budgets[-1]), ylim=(0, None))
    ax.grid(alpha=0.3)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="lower right", fontsize="small")
    return ax


def _budgets(problem: Any, enough: float) -> Floats:
    least, own = problem.minimum.sum(), problem.budget
    right = 2 * own if enough == np.inf else 1.25 * max(own, enough)
    # Where every job has a target, the curve is flat from `enough` on. It bends most at its start.
    last = right if np.ma.is_masked(problem.targets) else min(enough, right)
    budgets = least + np.linspace(0, 1, _BUDGETS + 1) ** 2 * (last - least)
    return np.append(budgets, [own, right]).clip(1e-100, 1e100)
