"""`allotment replay`: request traces through a shared cache."""

from pathlib import Path
from typing import Any

import click

from allotment._core import TRACE_FORMATS
from allotment.cache import replay as replaying
from allotment.cli.output import json_option, plot_option, print_json, save_plot
from allotment.policies import POLICIES

_POLICIES = [name for name in POLICIES if name != "oracle"]


def _counts(text: str) -> list[int] | int:
    try:
        counts = [int(count) for count in text.split(",")]
    except ValueError:
        raise click.BadParameter(f"{text!r} is not a count, or counts such as 100,4000") from None
    return counts if len(counts) > 1 else counts[0]


def _column(text: str) -> str | int:
    return int(text) if text.isdecimal() and len(text) < 20 else text


@click.command()
@click.argument("traces", metavar="TRACE...", nargs=-1, required=True, type=click.Path())
@click.option("--capacity", type=int, required=True, help="The entries that the tenants share.")
@click.option("--policy", type=click.Choice(_POLICIES), default="curves")
@click.option(
    "--requests",
    metavar="N[,N...]",
    type=_counts,
    help="Requests a step, for all tenants or for each. By default each trace is played once.",
)
@click.option("--steps", type=int, help="By default, enough to play every trace once.")
@click.option("--format", type=click.Choice(TRACE_FORMATS), help="By default it is detected.")
@click.option(
    "--column",
    multiple=True,
    type=_column,
    metavar="COLUMN",
    help="The keys' column: a name, or a number from 1. Repeat it for a key that spans several.",
)
@click.option(
    "--count", type=_column, metavar="COLUMN", help="How many requests each row is, or '' for one."
)
@click.option("--seed", type=int, help="Without it, one is drawn.")
@plot_option
@json_option
def replay(traces: tuple[str, ...], plot: Path | None, as_json: bool, **options: Any) -> None:
    """Replay tenants' requests through a shared LRU cache.

    Each TRACE is a file of one tenant's requests, plain or in gzip, xz or zstd.
    """
    result = replaying.replay(traces, column=list(options.pop("column")) or None, **options)
    if plot is not None:
        save_plot(result.plot(), plot)
    if not as_json:
        click.echo(repr(result))
        return
    ratios = ("hit_ratio", "equal_hit_ratio", "best_fixed_hit_ratio")
    fields = {ratio: getattr(result, ratio) for ratio in ratios} | vars(result)
    print_json(fields | {"policy": result.policy.name})
