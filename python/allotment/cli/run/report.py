"""What `allotment run` prints."""

from collections.abc import Mapping, Sequence
from typing import Any

import click

from allotment._util import text
from allotment.cli.output import print_json
from allotment.cli.run.commands import NOT_RUN, SKIPPED, Outcome
from allotment.live.explanation import Explanation


def progress(name: str, ended: Outcome) -> None:
    """A line as each command ends."""
    words = ended.outcome
    if ended.outcome == SKIPPED:
        words += ", as it has no time tonight"
    if ended.status:
        words += f" with status {ended.status}"
    if ended.seconds:
        words += f" after {ended.seconds:.2f} of {ended.limit:.2f} s"
    click.echo(f"{text.printable(name)}: {words}")


def outcomes(
    commands: Mapping[str, str],
    limit: float,
    seconds: float,
    ended: Mapping[str, Outcome],
    explanation: Explanation | None,
    as_json: bool,
) -> None:
    """What is left to say at the end of a batch."""
    if as_json:
        rows = [
            {"name": name, "command": command, **ended.get(name, Outcome(NOT_RUN))._asdict()}
            for name, command in commands.items()
        ]
        _print_json({"limit": limit, "seconds": seconds, "commands": rows}, explanation)
        return
    for name in commands:
        if name not in ended:
            progress(name, Outcome(NOT_RUN))
    _print_explanation(explanation)


def plan(
    commands: Mapping[str, str],
    limit: float,
    turns: Sequence[tuple[str, float, float]],
    explanation: Explanation | None,
    as_json: bool,
) -> None:
    """The limit and the expected time of each command of a dry run."""
    if as_json:
        rows = [
            {"name": name, "command": commands[name], "limit": own, "expected": expected}
            for name, own, expected in turns
        ]
        _print_json({"limit": limit, "commands": rows}, explanation)
        return
    click.echo(text.table(["command", "limit (s)", "expected (s)"], turns))
    click.echo("\nEach limit holds if the commands before it take their expected time.")
    _print_explanation(explanation)


def _print_json(found: dict[str, Any], explanation: Explanation | None) -> None:
    if explanation is not None:
        found["explanation"] = explanation.rows()
    print_json(found)


def _print_explanation(explanation: Explanation | None) -> None:
    if explanation is not None:
        click.echo(f"\n{explanation}")
