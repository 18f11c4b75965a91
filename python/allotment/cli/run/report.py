"""What `allotment run` prints."""

import contextlib
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import click

from allotment._util.table import Table
from allotment._util.text import printable
from allotment.cli.output import print_json
from allotment.cli.run.commands import NOT_RUN, SKIPPED, SUCCEEDED, Outcome
from allotment.live.explanation import Explanation


def duration(seconds: float) -> str:
    """As in 0.25s, 42s, 3m 05s and 1h 02m."""
    if round(seconds) < 60:
        return f"{seconds:.{2 * (seconds < 0.995)}f}s"
    if round(seconds) < 3600:
        return "{}m {:02}s".format(*divmod(round(seconds), 60))
    return "{}h {:02}m".format(*divmod(round(seconds / 60), 60))


class Report:
    """Trouble with the batch's own files and output is kept for the end, so that the night goes on.

    Attributes:
        logs: The file of each command's output, if they have files.
        outcomes: Those so far, in the order of the turns.
        troubles: What could not be written, and why.
    """

    def __init__(self, commands: Mapping[str, str], limit: float, as_json: bool) -> None:
        self._commands, self._limit, self._as_json = commands, limit, as_json
        self.logs: dict[str, Path] = {}
        self.outcomes: dict[str, Outcome] = {}
        self.troubles: dict[str, str] = {}

    @contextlib.contextmanager
    def writing(self, what: object = "the output") -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.troubles.setdefault(str(what), error.strerror or str(error))

    def progress(self, name: str, ended: Outcome) -> None:
        """A line as each command ends."""
        self.outcomes[name], line = ended, f"{name}: {_words(ended)}"
        if ended.outcome == SKIPPED:
            line += ", as it has no time tonight"
        if ended.seconds:
            # The command's output is not seen here, and may have ended in the middle of a line.
            line = (
                "\n" * (not self.logs) + f"{line} after {ended.seconds:.2f} of {ended.limit:.2f} s"
            )
        if not self._as_json:
            with self.writing():
                click.echo(line)

    def end(self, seconds: float, learnt: Explanation | None) -> None:
        """What is left to say at the end of a batch."""
        for name in self._commands:
            if name not in self.outcomes:
                self.progress(name, Outcome(NOT_RUN))
        rows = {name: ended._asdict() for name, ended in self.outcomes.items()}
        with self.writing():
            if not self._as_json:
                click.echo(f"\n{self._summary(seconds)}")
            self._finish(rows, learnt, seconds=seconds)

    def _summary(self, seconds: float) -> str:
        counts = Counter({SUCCEEDED: 0})
        counts.update(ended.outcome for ended in self.outcomes.values())
        totals = ", ".join(f"{count} {outcome}" for outcome, count in counts.items())
        lines = [f"{totals} in {duration(seconds)} of {duration(self._limit)}"]
        for name, ended in self.outcomes.items():
            if ended.outcome != SUCCEEDED:
                took = f" after {duration(ended.seconds)}" * bool(ended.seconds)
                log = f", see {self.logs[name]}" if took and self.logs else ""
                lines.append(f"  {name} {_words(ended)}{took}{printable(log)}")
        return "\n".join(lines)

    def plan(
        self, turns: Sequence[tuple[str, float, float | None]], learnt: Explanation | None
    ) -> None:
        """The limit and the expected time of each command of a dry run."""
        if not self._as_json:
            names, limits, means = zip(*turns, strict=True)
            click.echo(Table({"command": names, "limit (s)": limits, "expected (s)": means}))
            click.echo("\nEach limit holds if the commands before it take their expected time.")
            if None in means:
                click.echo("Nothing is known of a command that has none.")
        self._finish({name: {"limit": own, "expected": mean} for name, own, mean in turns}, learnt)

    def _finish(self, rows: Mapping[str, Any], learnt: Explanation | None, **more: float) -> None:
        if self._as_json:
            listed = [{"name": n, "command": self._commands[n], **row} for n, row in rows.items()]
            explained = {} if learnt is None else {"explanation": learnt.rows()}
            print_json({"limit": self._limit, **more, "commands": listed, **explained})
        elif learnt is not None:
            click.echo(f"\n{learnt}")


def _words(ended: Outcome) -> str:
    return ended.outcome + f" with status {ended.status}" * bool(ended.status)
