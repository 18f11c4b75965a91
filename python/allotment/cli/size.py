"""`allotment size`: requests for memory from a scheduler's log."""

from pathlib import Path
from typing import Any

import click

from allotment._core import read_number, read_rate
from allotment.cli import output
from allotment.fitting.requests import size_requests, summary


@click.command()
@click.argument("log", type=output.FILE)
@click.option("--growth", metavar="FACTOR", default="2", help="What each retry multiplies by.")
@click.option("--retries", type=int, help="The most retries. By default 3, or more where needed.")
@click.option("--largest", metavar="AMOUNT", help="The largest request, as in 256GiB.")
@click.option("--most-retried", metavar="SHARE", default="100%", help="Retry at most so many runs.")
@click.option("--job", metavar="COLUMN", help="The column of job names.")
@click.option("--used", metavar="COLUMN", help="The column of peaks of memory.")
@click.option("--duration", metavar="COLUMN", help="The column of run times.")
@click.option("--amount", metavar="COLUMN", help="The column of requests.")
@click.option("--success", metavar="COLUMN", help="The column of outcomes.")
@output.success_values_option
@click.option("--nextflow", type=output.FILE, help="Save the requests as a Nextflow configuration.")
@output.plot_option
@output.json_option
def size(
    log: Path,
    growth: str,
    most_retried: str,
    success_values: tuple[str, ...],
    nextflow: Path | None,
    plot: Path | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Choose each job's first request for memory, from a log.

    LOG is a Nextflow trace, a table with the columns job, peak and duration, or the output of

    \b
    sacct -P -S now-30days -o JobID,JobName,State,ReqMem,MaxRSS,NTasks,Elapsed
    """
    output.check_saving(log, {"--nextflow": nextflow, "--plot": plot})
    sizes = size_requests(
        log,
        growth=read_number(growth, "growth"),
        most_retried=read_rate(most_retried, "share that is retried"),
        success_values=success_values or None,
        **options,
    )
    if nextflow is not None:
        nextflow.write_text(sizes.nextflow_config(), "utf-8")
    if plot is not None:
        output.save_plot(sizes.plot(), plot)
    if as_json:
        found = {name: value for name, value in vars(sizes).items() if name[0] != "_"}
        return output.print_json(found | {"cautious": sizes.cautious})
    click.echo(summary(sizes, len(sizes.names)))
