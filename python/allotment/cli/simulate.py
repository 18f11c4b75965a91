"""`allotment simulate`."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import click

from allotment._core import read_rate, read_typed
from allotment._util.checks import seed_or_draw
from allotment.cli import output
from allotment.io.job_files import read_loads
from allotment.plots import Axes, new_figure
from allotment.policies import POLICIES, name_of
from allotment.problem import Problem
from allotment.simulation.execution import default_threads, execute
from allotment.simulation.record import rows_at
from allotment.simulation.request import Request
from allotment.simulation.result import Result, summary


class _ListsCutoffs(click.Command):
    """Click has no option of any length, so each word after --cutoffs gets its own flag."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        words: list[str] = []
        for word in args:
            listing = words[-2:-1] == ["--cutoffs"] or "".join(words[-1:]).startswith("--cutoffs=")
            is_flag = word.startswith("--") or word in ctx.help_option_names
            words += ["--cutoffs", word] if listing and not is_flag else [word]
        return super().parse_args(ctx, words)


def _list(read: Callable[[str], float], numbers: str) -> list[float]:
    return [read(number.strip()) for number in numbers.split(",")]


def _amount(budget: str, problem: Problem, word: str) -> float:
    """An amount that may have a unit, in the unit of the problem."""
    if not word.strip("0."):
        return float(word)
    try:
        (amount,), total = read_typed([word], budget, quiet=True)
    except ValueError:
        fix = f"give an amount from 0 up, with a unit if the budget of {budget} has one"
        raise ValueError(f"{word!r}: {fix}") from None
    return amount * (problem.budget / total)


@click.command(cls=_ListsCutoffs)
@click.argument("jobs", required=False, metavar="[JOBS.csv]", type=click.Path(path_type=Path))
@click.option(
    "--cutoffs",
    multiple=True,
    metavar="C1 C2 ...",
    help="Cut-offs such as 0.4 or 512Mi, in place of a file.",
)
@click.option(
    "--policy",
    "policies",
    multiple=True,
    default=["optimistic"],
    metavar="NAME",
    help=f"One of {', '.join(POLICIES)}. Repeat it to compare.",
)
@click.option("--budget", default="1", help="What there is to share: 8 or 2Gi.")
@click.option("--horizon", type=float, metavar="N", default=100_000, help="Steps a run.")
@click.option("--runs", default=100, help="Independent runs.")
@click.option("--seed", type=int, help="Drawn and reported if not given.")
@click.option("--delay", default=0, help="Steps before an outcome is known.")
@click.option("--trials", default=1, help="Trials of each job in a step.")
@click.option(
    "--load",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Each job's load, with a row a step and a column a job.",
)
@click.option(
    "--minimum",
    multiple=True,
    metavar="[NAME=]AMOUNT",
    help="The least that a job gets. Without a name it is for all jobs. Repeat it for others.",
)
@click.option(
    "--maximum", multiple=True, metavar="[NAME=]AMOUNT", help="The most that a job takes."
)
@output.targets_option
@output.objective_option
@click.option("--turns", is_flag=True, help="Jobs run in order, and pass on what they do not use.")
@click.option("--used", is_flag=True, help="Tell the policy what each job used.")
@output.threads_option
@click.option("--backend", default="rust", help="rust or python.")
@output.plot_option
@output.json_option
def simulate(
    jobs: Path | None,
    cutoffs: tuple[str, ...],
    policies: tuple[str, ...],
    budget: str,
    load: Path | None,
    plot: Path | None,
    as_json: bool,
    **settings: Any,
) -> None:
    """Simulate policies on known jobs, and report their regret.

    JOBS.csv has the columns name and cutoff, or else name, amount and rate, with a row for each
    point of a job's response. A column value may say what a success of each job is worth, and a
    column target what rate is enough for it.
    """
    if (jobs is None) == (not cutoffs):
        raise click.UsageError("give either a job file or --cutoffs, such as --cutoffs 0.4 0.6")
    problem = Problem(*read_typed(cutoffs, budget)) if jobs is None else Problem.read(jobs, budget)
    changes = {name: settings.pop(name) for name in ("objective", "turns")}
    if load is not None:
        changes["load"] = read_loads(load, None if jobs is None else problem.names)
    amount, rate = partial(_amount, budget, problem), partial(read_rate, what="target")
    for name, read in (("minimum", amount), ("maximum", amount), ("targets", rate)):
        if given := settings.pop(name):
            changes[name] = output.by_job(f"--{name}", given, problem.names, partial(_list, read))
    if "targets" in changes and problem.targets is not None:
        in_file = dict(zip(problem.names, problem.targets.tolist(), strict=True))
        changes["targets"] = in_file | changes["targets"]
    problem = problem._with(**changes)
    has_plain_cutoffs = load is None and not problem.responses
    if has_plain_cutoffs and problem.budget == 1 and problem.cutoffs.min() > 50:
        click.echo("warning: every cut-off is far above the budget of 1; see --budget", err=True)
    settings["seed"] = seed_or_draw(settings["seed"])
    settings["threads"] = default_threads(settings["threads"], None)
    requests = [Request([problem], name, **settings) for name in dict.fromkeys(policies)]
    with output.progress_bar("simulating") as progress:
        results = list(map(Result, requests, execute(requests, None, progress)))
    if as_json:
        output.print_json(_as_json(results))
    else:
        click.echo(summary(results, most_jobs=len(problem)))
    if plot is not None:
        output.save_plot(_plot(problem, results), plot)


def _plot(problem: Problem, results: list[Result]) -> Axes:
    """The regret, after panels of the jobs and of other budgets where those add something."""
    has_targets = problem.targets is not None
    drawn = [problem.plot] if has_targets or problem.responses or problem.load is not None else []
    drawn += [problem.plot_budget] if has_targets or problem.objective == "fair" else []
    figure = new_figure(6.4 * (panels := len(drawn) + 1))
    for panel, draw in enumerate(drawn, 1):
        draw(figure.add_subplot(1, panels, panel))
    ax = figure.add_subplot(1, panels, panels)
    for result in results:
        result.plot(ax)
    return ax


def _as_json(results: list[Result]) -> dict[str, Any]:
    first, problem = results[0], results[0].problem
    # Only what was asked for adds keys. As in the table, amounts are those of the last step.
    asked = problem._conditions() | ({"used": True} if first.used else {})
    if problem.load is not None:
        asked["load"] = rows_at(problem.load, first.horizon - 1)
    if problem.targets is not None:
        asked["least_budget"] = problem.least_budget()
    return {
        "budget": problem.budget,
        **{name: getattr(first, name) for name in ("horizon", "runs", "seed", "delay", "trials")},
        **{name: getattr(problem, name) for name in ("names", "values", "cutoffs")},
        **asked,
        "optimal_allocation": rows_at(problem.optimal_allocation, first.horizon - 1),
        "optimal_reward": problem.optimal_reward,
        "results": [
            {
                "policy": name_of(result.policy),
                "regret": result.mean[-1],
                "standard_error": result.standard_error[-1],
                "amounts": result.amounts.mean(axis=0),
            }
            for result in results
        ],
    }
