"""`allotment fit`: cut-offs and curves from a log."""

import csv
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import click

from allotment._core import read_rate
from allotment._util.text import spreadsheet_text
from allotment.cli import output
from allotment.cli.output import FILE, by_job, print_json, save_plot
from allotment.fitting import fit as fitting
from allotment.io.logs import read_log


@click.command()
@click.argument("log", type=FILE)
@click.option("--budget", metavar="AMOUNT", help="Recommend a split of this, as in 1024 or 2Gi.")
@click.option(
    "--cumulative/--no-cumulative", default=None, help="Whether the counts are running totals."
)
@click.option("--job", metavar="COLUMN", help="The column of job names.")
@click.option("--amount", metavar="COLUMN", help="The column of amounts.")
@click.option("--success", metavar="COLUMN", help="The column of outcomes, or counts of successes.")
@click.option("--trials", metavar="COLUMN", help="The column of counts of trials.")
@click.option("--load", metavar="COLUMN", help="The column of how much work the job had.")
@click.option("--used", metavar="COLUMN", help="The column of what each run used, as its time.")
@output.success_values_option
@output.targets_option
@output.objective_option
@click.option("--csv", "csv_path", type=FILE, help="Save the results, as a job file of cut-offs.")
@click.option("--curves", type=FILE, help="Save a rising curve for each job, as a job file.")
@output.plot_option
@output.json_option
def fit(
    log: Path,
    success_values: tuple[str, ...],
    targets: tuple[str, ...],
    objective: str,
    csv_path: Path | None,
    curves: Path | None,
    plot: Path | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Estimate each job's cut-off, or its curve, from a log.

    LOG is a CSV file with the columns job, amount and success, and trials where success is a count.
    It may also be the output of sacct -P, a Nextflow trace or an ARFF file: name its columns.
    """
    output.check_saving(log, {"--csv": csv_path, "--curves": curves, "--plot": plot})
    rows = read_log(log, success_values=success_values or None, **options)
    aims = by_job("--targets", targets, rows.names, lambda rate: [read_rate(rate, "target")])
    result = fitting.fit_rows(rows, aims or None, objective, keep=True)
    attributes = ("names", "estimate", "lower", "upper", "allocation", "verdict", "reason")
    found = {attribute: getattr(result, attribute) for attribute in attributes}
    if result.load is not None:
        found["load"] = result.load
    if result.exponent is not None:
        found["exponent"] = result.exponent
    if result.targets is not None:
        found["targets"] = result.targets.tolist()
    if csv_path is not None:
        given = {key: cells for key, cells in found.items() if cells is not None}
        _save(csv_path, ["name", "cutoff", *list(given)[2:]], zip(*given.values(), strict=True))
    if curves is not None:
        fitted = result.curves().items()
        points = ((name, *at) for name, curve in fitted for at in zip(*curve[:4], strict=True))
        _save(curves, ["name", "amount", "rate", "lower", "upper"], points)
    if plot is not None:
        save_plot(result.plot(), plot)
    if as_json:
        if result.targets is not None:
            found["needed"] = result.needed
            found["least_budget"] = result.least_budget()._asdict()
        print_json({"budget": result.budget, "unit": result.unit, **found})
        return
    click.echo(fitting.summary(result, len(result.names)))
    if result.budget is None and result.targets is None:
        click.echo("\nGive --budget for a recommended split.")


def _save(path: Path, header: list[str], rows: Iterable[tuple[Any, ...]]) -> None:
    # Without a byte-order mark, Excel takes UTF-8 for the local code page.
    with path.open("w", newline="", encoding="utf-8-sig") as file:
        writer = csv.writer(file)
        writer.writerow(header)
        writer.writerows((spreadsheet_text(name), *rest) for name, *rest in rows)
