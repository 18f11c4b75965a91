"""What a benchmark prints: Markdown tables for a reader, and then its floors and goals."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from tabulate import tabulate

# Nothing after this line goes into the manual.
FLOORS_HEADING = "Floors and goals"


class Estimate(NamedTuple):
    mean: float
    error: float


# Text is shown as it is, a whole number in full, and any other number to three digits.
Cell = str | int | float | Estimate
# Each cell of a row, under its heading.
Row = Mapping[str, Cell]


def estimate(samples: ArrayLike) -> Estimate:
    """The mean, with its standard error."""
    values = np.asarray(samples)
    return Estimate(values.mean(), values.std(ddof=1) / len(values) ** 0.5)


def _places(value: float, digits: int) -> int:
    """The decimal places that show so many significant digits. They are negative for tens."""
    return digits - 1 - int(f"{value:.{digits - 1}e}".partition("e")[2])


def _rounded(value: float, places: int) -> str:
    return f"{round(value, places):,.{max(places, 0)}f}"


def number(value: float, digits: int = 3) -> str:
    """So many significant digits, with no exponent."""
    if value == 0 or not math.isfinite(value):
        return f"{value:g}"
    return _rounded(value, _places(value, digits))


def _text(cell: Cell) -> str:
    if isinstance(cell, str):
        return cell
    if isinstance(cell, int | np.integer):
        return f"{cell:,}"
    if not isinstance(cell, Estimate):
        return number(cell)
    if not 0 < cell.error < math.inf:
        return number(cell.mean)
    # The error ends where the mean does, unless none of it would then be left.
    places = max(_places(cell.mean, 3), _places(cell.error, 1))
    return f"{number(cell.mean)} ± {_rounded(cell.error, places)}"


def markdown(rows: Sequence[Row]) -> str:
    """A table under the first row's headings. A column that has a number is set to the right."""
    headings = list(rows[0])
    columns = [[row.get(heading, "") for row in rows] for heading in headings]
    sides = ["left" if all(isinstance(c, str) for c in own) else "right" for own in columns]
    cells = zip(*(map(_text, column) for column in columns), strict=True)
    return tabulate(cells, headings, "pipe", colalign=sides, disable_numparse=True)


class Floors:
    """A floor is what held when it was set, with room for noise. A goal may be beyond it."""

    def __init__(self) -> None:
        self.rows: list[Row] = []
        self.failed: list[str] = []
        self.skipped: list[str] = []

    def at_least(self, label: str, value: float, floor: float, goal: float | None = None) -> bool:
        """Keep a figure, and say whether it holds its floor. NaN never does."""
        return self._add(label, value, "≥", floor, goal)

    def at_most(self, label: str, value: float, floor: float, goal: float | None = None) -> bool:
        """The same, for a figure that is better when it is lower."""
        return self._add(label, value, "≤", floor, goal)

    def _add(self, label: str, value: float, sign: str, floor: float, goal: float | None) -> bool:
        def meets(limit: float) -> bool:
            return bool(value <= limit if sign == "≤" else value >= limit)

        def shown(limit: float | None) -> str:
            return "" if limit is None else f"{sign} {float(f'{limit:.4g}'):,.12g}"

        if not meets(floor):
            self.failed.append(label)
            verdict = "FAILS"
        else:
            verdict = "ok" if goal is None or meets(goal) else "short of goal"
        # A fourth digit shows on which side of its floor a close figure is.
        row = {"Check": label, "Figure": number(value, 4), "Floor": shown(floor)}
        self.rows.append(row | {"Goal": shown(goal), "Verdict": verdict})
        return meets(floor)

    def skip(self, label: str, reason: str) -> None:
        """List a check that could not be made, so that it is neither missed nor taken as passed."""
        self.skipped.append(f"{label}: skipped, as {reason}")

    def __str__(self) -> str:
        table = [markdown(self.rows)] if self.rows else []
        return "\n\n".join([FLOORS_HEADING, *table, *self.skipped])
