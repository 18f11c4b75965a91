"""What `allotment run` prints."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import click

from allotment._util.table import Table
from allotment._util.text import printable
from allotment.cli.output import print_json
from allotment.cli.run.commands import NOT_RUN, SKIPPED, Outcome
from allotment.live.explanation import Explanation


class Report(NamedTuple):
    commands: Mapping[str, str]
    limit: float
    as_json: bool

    def progress(self, name: str, ended: Outcome) -> None:
        """A line as each command ends."""
        words = ended.outcome
        if ended.outcome == SKIPPED:
            words += ", as it has no time tonight"
        if ended.status:
            words += f" with status {ended.status}"
        if ended.seconds:
            words += f" after {ended.seconds:.2f} of {ended.limit:.2f} s"
        if not self.as_json:
            click.echo(f"{printable(name)}: {words}")

    def end(self, ended: Mapping[str, Outcome], seconds: float, learnt: Explanation | None) -> None:
        """What is left to say at the end of a batch."""
        for name in self.commands:
            if name not in ended:
                self.progress(name, Outcome(NOT_RUN))
        rows = {name: ended.get(name, Outcome(NOT_RUN))._asdict() for name in self.commands}
        self._finish(rows, learnt, seconds=seconds)

    def plan(self, turns: Sequence[tuple[str, float, float]], learnt: Explanation | None) -> None:
        """The limit and the expected time of each command of a dry run."""
        if not self.as_json:
            names, limits, means = zip(*turns, strict=True)
            click.echo(Table({"command": names, "limit (s)": limits, "expected (s)": means}))
            click.echo("\nEach limit holds if the commands before it take their expected time.")
        self._finish({name: {"limit": own, "expected": mean} for name, own, mean in turns}, learnt)

    def _finish(self, rows: Mapping[str, Any], learnt: Explanation | None, **more: float) -> None:
        if self.as_json:
            listed = [{"name": n, "command": self.commands[n], **row} for n, row in rows.items()]
            explained = {} if learnt is None else {"explanation": learnt.rows()}
            print_json({"limit": self.limit, **more, "commands": listed, **explained})
        elif learnt is not None:
            click.echo(f"\n{learnt}")
