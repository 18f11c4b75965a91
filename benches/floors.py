"""Figures held to a floor that fails the run, each with its goal printed beside it."""

from dataclasses import dataclass, field

from allotment._util import text


@dataclass
class Scoreboard:
    """A floor is what holds today, with room for noise. A goal may be beyond it.

    Attributes:
        title: What the figures are.
        columns: The headers of the cells that `add` is given after a figure's label.
    """

    title: str
    columns: tuple[str, ...] = ()
    figure: str = "figure"
    rows: list[list[str]] = field(default_factory=list)
    failed: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)

    def add(
        self,
        label: str,
        *cells: str,
        value: float,
        floor: float,
        goal: float | None = None,
        lower_is_better: bool = False,
    ) -> bool:
        """Keep a figure, and say whether it holds its floor. NaN never does."""

        def meets(limit: float) -> bool:
            return bool(value <= limit if lower_is_better else value >= limit)

        if not meets(floor):
            self.failed.append(label)
            verdict = "FAILS"
        else:
            verdict = "ok" if goal is None or meets(goal) else "short of goal"
        sign = "≤" if lower_is_better else "≥"
        limits = ["" if limit is None else f"{sign} {limit:.4g}" for limit in (floor, goal)]
        self.rows.append([label, *cells, f"{value:.4g}", *limits, verdict])
        return meets(floor)

    def skip(self, label: str, reason: str) -> None:
        """List a check that could not be made, so that it is neither missed nor taken as passed."""
        self.skipped.append(f"{label}: skipped, as {reason}")

    def __str__(self) -> str:
        header = ["case", *self.columns, self.figure, "floor", "goal", ""]
        return "\n".join([self.title, text.table(header, self.rows), *self.skipped])

    def finish(self) -> None:
        """Print the figures, and end a script with an error if any is under its floor."""
        print(self)
        if self.failed:
            raise SystemExit(f"under the floor: {', '.join(self.failed)}")
