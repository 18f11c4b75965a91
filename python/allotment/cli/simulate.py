"""`allotment simulate`."""

import itertools
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import click

from allotment._core import read_rate, read_typed
from allotment._util.checks import seed_or_draw
from allotment.cli.output import (
    json_option,
    plot_option,
    print_json,
    progress_bar,
    save_plot,
    threads_option,
)
from allotment.io.job_files import read_loads
from allotment.plots import new_figure
from allotment.policies import POLICIES, name_of
from allotment.problem import Problem
from allotment.simulation.execution import default_threads, execute
from allotment.simulation.request import Request
from allotment.simulation.result import Result, summary


class _ListsCutoffs(click.Command):
    """Click has no option of any length, so each word after --cutoffs gets its own flag."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        words: list[str] = []
        for word in args:
            listing = words[-2:-1] == ["--cutoffs"] or (
                words and words[-1].startswith("--cutoffs=")
            )
            is_flag = word.startswith("--") or word in ctx.help_option_names
            words += ["--cutoffs", word] if listing and not is_flag else [word]
        return super().parse_args(ctx, words)


def _by_job(
    flag: str, given: tuple[str, ...], problem: Problem, read: Callable[[str], float]
) -> Any:
    """Each use of a flag is NAME=NUMBER, one number for all other jobs, or a list in job order."""
    unnamed, named = {}, {}
    for word in given:
        name, equals, numbers = word.rpartition("=")
        try:
            listed = [read(number.strip()) for number in numbers.split(",")]
        except ValueError as error:
            raise click.BadParameter(f"{word!r}: {error}", param_hint=flag) from None
        if len(listed) not in ((1,) if equals else (1, len(problem))):
            fix = f"give one, NAME=NUMBER, or one for each of the {len(problem):,} jobs"
            raise click.BadParameter(f"{word!r} has {len(listed)} numbers: {fix}", param_hint=flag)
        if equals:
            named[name] = listed[0]
        else:
            unnamed = dict(zip(problem.names, itertools.cycle(listed), strict=False))
    return unnamed | named


def _amount(budget: str, problem: Problem, word: str) -> float:
    """An amount that may have a unit, in the unit of the problem."""
    if not word.strip("0."):
        return float(word)
    try:
        (amount,), total = read_typed([word], budget, quiet=True)
    except ValueError:
        raise ValueError(
            f"give an amount from 0 up, with a unit if the budget of {budget} has one"
        ) from None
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
    show_default=True,
    metavar="NAME",
    help=f"One of {', '.join(POLICIES)}. Repeat it to compare.",
)
@click.option("--budget", default="1", show_default=True, help="What there is to share: 8 or 2Gi.")
@click.option(
    "--horizon", type=float, metavar="N", default=100_000, show_default=True, help="Steps a run."
)
@click.option("--runs", default=100, show_default=True, help="Independent runs.")
@click.option("--seed", type=int, help="Drawn and reported if not given.")
@click.option("--delay", default=0, show_default=True, help="Steps before an outcome is known.")
@click.option("--trials", default=1, show_default=True, help="Trials of each job in a step.")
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
@click.option(
    "--targets",
    multiple=True,
    metavar="[NAME=]RATE",
    help="The rate that is enough for a job, such as 0.99 or 99%.",
)
@click.option(
    "--objective",
    default="total",
    show_default=True,
    help="total, or fair to raise the lowest rate first.",
)
@click.option("--turns", is_flag=True, help="Jobs run in order, and pass on what they do not use.")
@click.option("--used", is_flag=True, help="Tell the policy what each job used.")
@threads_option
@click.option("--backend", default="rust", show_default=True, help="rust or python.")
@plot_option
@json_option
def simulate(
    jobs: Path | None,
    cutoffs: tuple[str, ...],
    policies: tuple[str, ...],
    budget: str,
    load: Path | None,
    minimum: tuple[str, ...],
    maximum: tuple[str, ...],
    targets: tuple[str, ...],
    objective: str,
    turns: bool,
    seed: int | None,
    threads: int | None,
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
    changes: dict[str, Any] = {"objective": objective, "turns": turns}
    if load is not None:
        changes["load"] = read_loads(load, None if jobs is None else problem.names)
    for name, given in (("minimum", minimum), ("maximum", maximum)):
        if given:
            changes[name] = _by_job(f"--{name}", given, problem, partial(_amount, budget, problem))
    if targets:
        own = (
            {}
            if problem.targets is None
            else zip(problem.names, problem.targets.tolist(), strict=True)
        )
        changes["targets"] = dict(own) | _by_job(
            "--targets", targets, problem, partial(read_rate, what="target")
        )
    problem = problem._with(**changes)
    if (
        problem.budget == 1
        and load is None
        and not problem.responses
        and problem.cutoffs.min() > 50
    ):
        click.echo("warning: every cut-off is far above the budget of 1; see --budget", err=True)
    settings |= {"seed": seed_or_draw(seed), "threads": default_threads(threads, None)}
    requests = [Request.checked([problem], name, **settings) for name in dict.fromkeys(policies)]
    with progress_bar("simulating") as progress:
        results = list(map(Result, requests, execute(requests, None, progress)))
    if as_json:
        print_json(_as_json(results))
    else:
        click.echo(summary(results, most_jobs=len(problem)))
    if plot is not None:
        shows_jobs = problem.responses or problem.load is not None or problem.targets is not None
        drawn = [problem.plot] if shows_jobs else []
        drawn += [problem.plot_budget] * (problem.targets is not None or objective == "fair")
        figure = new_figure(6.4 * (panels := len(drawn) + 1))
        for panel, draw in enumerate(drawn, 1):
            draw(figure.add_subplot(1, panels, panel))
        ax = figure.add_subplot(1, panels, panels)
        for result in results:
            result.plot(ax)
        save_plot(ax, plot)


def _as_json(results: list[Result]) -> dict[str, Any]:
    first, problem = results[0], results[0].problem
    # Only what was asked for adds keys. As in the table, amounts are those of the last step.
    asked, best = (
        problem._conditions() | ({"used": True} if first.used else {}),
        problem.optimal_allocation,
    )
    if problem.load is not None:
        row = (first.horizon - 1) % len(problem.load)
        asked["load"], best = problem.load[row], best[row]
    if problem.targets is not None:
        asked["least_budget"] = problem.least_budget()
    return {
        "budget": problem.budget,
        "horizon": first.horizon,
        "runs": first.runs,
        "seed": first.seed,
        "delay": first.delay,
        "trials": first.trials,
        "names": problem.names,
        "values": problem.values,
        "cutoffs": problem.cutoffs,
        **asked,
        "optimal_allocation": best,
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
