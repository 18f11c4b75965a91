"""Options and output that the subcommands share."""

import contextlib
import itertools
import json
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NoReturn

import click

from allotment._util.errors import InputError
from allotment._util.extras import require
from allotment._util.text import printable

FILE = click.Path(dir_okay=False, path_type=Path)


def _check_plot_path(_context: click.Context, _option: click.Parameter, path: Path | None) -> Any:
    """Refuse a plot that cannot be saved before the work starts, not after it."""
    if path is not None:
        require("matplotlib", "plot").use("agg")
        if path.suffix.lower() not in (".png", ".svg", ".pdf"):
            raise click.BadParameter(f"{path} must end in .png, .svg or .pdf")
        if not path.parent.is_dir():
            raise click.BadParameter(f"the folder {path.parent} does not exist")
    return path


json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON, not tables.")
threads_option = click.option("--threads", type=int, help="The default is all cores.")
plot_option = click.option(
    "--plot",
    type=FILE,
    callback=_check_plot_path,
    help="Save a plot to this .png, .svg or .pdf file.",
)

targets_option = click.option(
    "--targets",
    "--target",
    metavar="[NAME=]RATE",
    multiple=True,
    help="The rate that is enough, as in 0.99 or web=99%. It may be repeated.",
)
objective_option = click.option(
    "--objective", default="total", help="total, or fair to raise the lowest rate / target first."
)
success_values_option = click.option(
    "--success-value",
    "success_values",
    metavar="VALUE",
    multiple=True,
    help="An outcome that means success, as 0 does among exit codes. It may be repeated.",
)


def by_job(
    flag: str, given: Iterable[str], names: Sequence[str], read: Callable[[str], list[float]]
) -> dict[str, float]:
    """Each use of a flag is NAME=NUMBER, one number for all other jobs, or a list in job order."""
    unnamed, named = {}, {}
    for word in given:
        name, equals, numbers = word.rpartition("=")
        try:
            listed = read(numbers)
        except ValueError as error:
            raise click.BadParameter(str(error), param_hint=flag) from None
        if len(listed) not in ((1,) if equals else (1, len(names))):
            fix = f"give one, NAME=NUMBER, or one for each of the {len(names):,} jobs"
            raise click.BadParameter(f"{word!r} has {len(listed)} numbers: {fix}", param_hint=flag)
        if equals:
            named[name] = listed[0]
        else:
            unnamed = dict(zip(names, itertools.cycle(listed), strict=False))
    return unnamed | named


@contextlib.contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Give a callback for the share done. A bar shows on a terminal, once the work proves long."""
    started, bar = time.monotonic(), click.progressbar(length=1000, label=label, file=sys.stderr)
    with contextlib.ExitStack() as stack:

        def show(share: float) -> None:
            if not bar.entered and sys.stderr.isatty() and time.monotonic() - started > 0.5:
                stack.enter_context(bar)
            if bar.entered:
                bar.update(round(1000 * share) - bar.pos)

        yield show


def complain(line: str) -> None:
    """Write to standard error. If that is broken too, the work goes on all the same."""
    with contextlib.suppress(OSError):
        click.echo(line, err=True)


def refuse(message: str, status: int = 2) -> NoReturn:
    complain(f"error: {printable(message)}")
    # Python would try a broken stream again as it exits, and then change the status.
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            with contextlib.suppress(OSError):
                stream.close()
    sys.exit(status)


def check_saving(log: Path, paths: Mapping[str, Path | None]) -> None:
    """Refuse to save over the log, or twice to one file. `paths` are by their flags."""
    flags: dict[Path, str] = {}
    for flag, path in paths.items():
        if path and path.exists() and path.samefile(log):
            raise InputError(f"saving to {path} would overwrite the log: choose another file")
        if path and (other := flags.setdefault(path.resolve(), flag)) != flag:
            raise InputError(f"{other} and {flag} name one file: give each its own")


def save_plot(drawn: Any, path: Path) -> None:
    """Save a figure, or that of some axes."""
    drawn.figure.savefig(path, dpi=150)


def print_json(value: Any) -> None:
    """Print strict JSON, in which an infinite or undefined number is null."""
    lax = json.dumps(value, default=lambda array: array.tolist())
    click.echo(json.dumps(json.loads(lax, parse_constant=lambda _: None), indent=2))
