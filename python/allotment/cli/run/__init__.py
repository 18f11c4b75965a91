"""`allotment run`: commands that share a time limit."""

import contextlib
import re
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import click

from allotment._core import read_duration, read_number
from allotment._util.errors import InputError
from allotment.cli.output import FILE, by_job, json_option, refuse, success_values_option
from allotment.cli.run import states
from allotment.cli.run.commands import SKIPPED, SUCCEEDED, Outcome, Runner, fill_closed_streams
from allotment.cli.run.logs import empty_logs
from allotment.cli.run.night import Night, default_grace
from allotment.cli.run.report import Report

# Read as a name and a command, "CI=true pytest" would run `true`, and succeed.
_ASSIGNMENT = re.compile(r"[A-Z_][A-Z0-9_]*=(true|false|\d+)\s+[\w./]")


def _by_command(flag: str, kind: str, what: str) -> Callable[[Any], Any]:
    text = f"{what} every command, or the one named. It may be repeated."
    return click.option(flag, metavar=f"[NAME=]{kind}", multiple=True, help=text)


@click.command()
@click.argument("jobs", nargs=-1, required=True, metavar="NAME=COMMAND...")
@click.option("--limit", metavar="TIME", required=True, help="For all, as in 8h, 90m or 3600.")
@click.option("--state", type=FILE, required=True, help="The file that keeps what is learnt.")
@click.option("--any-order", is_flag=True, help="Choose the order of the commands too.")
@click.option("--fail-fast", is_flag=True, help="End once a command fails or is stopped.")
@_by_command("--minimum", "TIME", "The least time for")
@_by_command("--maximum", "TIME", "The most time for")
@_by_command("--value", "NUMBER", "The worth of a success for")
@click.option(
    "--logs",
    metavar="FOLDER",
    type=click.Path(file_okay=False, path_type=Path),
    help="Write each command's output to NAME.log in this folder.",
)
@click.option(
    "--grace",
    metavar="TIME",
    help="From SIGTERM to SIGKILL. The default is 5s, or 5% of the limit if that is less.",
)
@click.option("--seed", type=int, help="The seed of a new state.")
@click.option("--explain", is_flag=True, help="Say what has been learnt of each command.")
@click.option("--dry-run", is_flag=True, help="Print the limits. Run nothing and save nothing.")
@json_option
@click.option("--from-log", type=FILE, help="Start a new state from this table of earlier runs.")
@click.option("--job", metavar="COLUMN", help="The log's column of names.")
@click.option("--used", metavar="COLUMN", help="Its column of run times: 'used', or '' for none.")
@click.option("--amount", metavar="COLUMN", help="Its column of time limits, if it has one.")
@click.option("--success", metavar="COLUMN", help="Its column of outcomes.")
@success_values_option
def run(
    jobs: tuple[str, ...],
    limit: str,
    state: Path,
    any_order: bool,
    fail_fast: bool,
    minimum: tuple[str, ...],
    maximum: tuple[str, ...],
    value: tuple[str, ...],
    logs: Path | None,
    grace: str | None,
    seed: int | None,
    explain: bool,
    dry_run: bool,
    as_json: bool,
    from_log: Path | None,
    **columns: Any,
) -> None:
    """Run commands in turn within one time limit, and learn how to share it.

    Each command is run by the shell, and succeeds if it exits with status 0 within its own limit.
    Time that it leaves goes to those after it. The status is 0 if all succeed, and 1 if any fails,
    is stopped or is skipped.

    A NAME has letters, digits and any of _ - . : / + and starts with a letter, a digit or _.

    \b
    allotment run --limit 8h --state nightly.json "unit=make test" "docs=make docs"
    """
    began = time.monotonic()
    if sys.platform == "win32":
        raise InputError("allotment run needs Linux or macOS: on Windows, use it under WSL")
    commands, seconds = _read_commands(jobs), read_duration(limit, "--limit")
    if seconds == 0:
        raise InputError("--limit is the budget of all the commands, and must be more than 0")
    names = list(commands)
    settings = {
        attribute: _read_setting(flag, given, names, read)
        for attribute, flag, given, read in (
            ("minimum", "--minimum", minimum, read_duration),
            ("maximum", "--maximum", maximum, read_duration),
            ("values", "--value", value, read_number),
        )
        if given
    }
    to_stop = default_grace(seconds) if grace is None else read_duration(grace, "--grace")
    if from_log is None and any(columns.values()):
        raise InputError("the flags that describe a log need --from-log")

    fill_closed_streams()
    report, runner = Report(commands, seconds, as_json), Runner(to_stop, keep_stdout=as_json)
    with contextlib.nullcontext(state) if dry_run else states.locked(state) as path:
        allocator = states.resume(path, names, seconds, seed, from_log, columns)
        night = Night(allocator, names, settings, to_stop, any_order, fail_fast)
        if dry_run:
            with states.arranged(allocator, settings):
                report.plan(list(night.rehearse()), allocator.explain() if explain else None)
            return
        with runner, states.arranged(allocator, settings) as as_stored:
            as_stored().save(path)  # so that a path that cannot be written shows before the work
            report.logs = {} if logs is None else empty_logs(logs, names)
            _play(night, commands, runner, report, began, lambda: as_stored().save(path))
    report.end(time.monotonic() - began, allocator.explain() if explain else None)
    troubles = [f"{what} could not be written: {why}" for what, why in report.troubles.items()]
    if troubles:
        refuse("; ".join(troubles), 128 + runner.ended_by if runner.ended_by else 2)
    if runner.ended_by:
        sys.exit(128 + runner.ended_by)
    if any(ended.outcome != SUCCEEDED for ended in report.outcomes.values()):
        sys.exit(1)


def _play(
    night: Night,
    commands: Mapping[str, str],
    runner: Runner,
    report: Report,
    began: float,
    save: Callable[[], None],
) -> None:
    def run(name: str, limit: float, end: float) -> Outcome:
        with contextlib.ExitStack() as files:
            log = None
            if path := report.logs.get(name):
                with report.writing(path):
                    path.parent.mkdir(parents=True, exist_ok=True)  # as after a `git clean`
                    log = files.enter_context(path.open("ab"))
            return runner.run(commands[name], limit, end, log)

    try:
        for name, outcome in night.run(run, began):
            if outcome.outcome != SKIPPED:
                # The last save tells of an error that lasts.
                with contextlib.suppress(OSError):
                    save()
            report.progress(name, outcome)
            if runner.ended_by:
                break
    finally:
        with report.writing("the state"):
            save()


def _read_setting(
    flag: str, given: Sequence[str], names: Sequence[str], read: Callable[[str, str], float]
) -> dict[str, float]:
    setting = by_job(flag, given, names, lambda text: [read(text, flag.lstrip("-"))])
    for name in setting.keys() - names:
        raise InputError(f"{flag} names {name!r:.60}, which is not one of the commands")
    return setting


def _read_commands(jobs: Sequence[str]) -> dict[str, str]:
    commands: dict[str, str] = {}
    for job in jobs:
        name, _, command = job.partition("=")
        if not _is_name(name) or not command.strip():
            raise InputError(
                f'give each job as "NAME=COMMAND", as in "unit=pytest --maxfail=1", not '
                f"{job!r:.80}: a name has only letters, digits and _ - . : / +"
            )
        if _ASSIGNMENT.match(job):
            raise InputError(
                f'{job!r:.80} sets a variable: put a name first, as in "unit=CI=1 make"'
            )
        if name in commands:
            raise InputError(f"two jobs have the name {name!r:.60}: give each job once")
        commands[name] = command
    return commands


def _is_name(text: str) -> bool:
    """One word in any script, unlike what stands before the = of a command's argument."""
    return bool(text) and f"_{text[0]}{re.sub('[-.:/+]', '', text[1:])}".isidentifier()
