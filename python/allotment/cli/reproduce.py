"""`allotment reproduce`."""

import csv
from pathlib import Path

import click

from allotment._util.checks import seed_or_draw
from allotment._util.extras import require
from allotment._util.table import Table
from allotment.cli.output import json_option, print_json, progress_bar, save_plot, threads_option
from allotment.plots.experiments import panels
from allotment.simulation import experiments

_HEADINGS = {"panel": "panel", "policy": "policy", "cutoff1": "cut-off 1", "cutoff2": "cut-off 2"}
_HEADINGS |= {"horizon": "horizon", "regret": "regret", "standard_error": "standard error"}


@click.command()
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    required=True,
    help="The folder for panels.csv and panels.png.",
)
@click.option("--runs", type=click.IntRange(2), default=300, help="Runs a point.")
@click.option("--seed", type=int, help="Drawn and reported if not given.")
@threads_option
@json_option
def reproduce(out: Path, runs: int, seed: int | None, threads: int | None, as_json: bool) -> None:
    """Redraw the four panels of the 2014 paper, and write their numbers as CSV."""
    require("matplotlib", "plot").use("agg")
    seed = seed_or_draw(seed)
    out.mkdir(parents=True, exist_ok=True)
    with progress_bar("reproducing") as progress:
        points = experiments.reproduce(runs, seed, threads, progress)
    numbers, picture = out / "panels.csv", out / "panels.png"
    with numbers.open("w", newline="") as file:
        csv.writer(file).writerows([points[0], *(point.values() for point in points)])
    save_plot(panels(points), picture)
    if as_json:
        print_json({"csv": str(numbers), "plot": str(picture), "points": points})
        return
    click.echo(Table({heading: [p[key] for p in points] for key, heading in _HEADINGS.items()}))
    click.echo(f"\nruns {runs:,}, seed {seed}; wrote {numbers} and {picture}")
