"""A table that is given by column, as plain text or as HTML for a notebook."""

import html
import itertools
from collections.abc import Mapping
from typing import Any

from allotment._core import text_width
from allotment._util.text import number, printable

# So many jobs are listed in a `repr`.
SHOWN = 20


class Table:
    """Cells by heading. A column is left out if it is None, or if all its cells are.

    Another cell that is None is blank. One last row counts those after the first `most`, which only
    the first column need have.
    """

    def __init__(self, columns: Mapping[str, Any], most: int | None = None) -> None:
        used = {heading: cells for heading, cells in columns.items() if _is_used(cells)}
        self.header, rows = list(map(printable, used)), zip(*used.values(), strict=most is None)
        self.rows = [list(map(_cell, row)) for row in itertools.islice(rows, most)]
        if hidden := len(next(iter(used.values()))) - len(self.rows):
            self.rows.append([f"({hidden:,} more)"] + [""] * (len(used) - 1))

    def __str__(self) -> str:
        """The first column is aligned to the left, and the others to the right."""
        rows = [self.header, *self.rows]
        widths = [max(map(text_width, column)) for column in zip(*rows, strict=True)]

        def line(row: list[str]) -> str:
            gaps = [" " * (width - text_width(own)) for own, width in zip(row, widths, strict=True)]
            return "  ".join([row[0] + gaps[0], *map(str.__add__, gaps[1:], row[1:])]).rstrip()

        return "\n".join(map(line, rows))

    def html(self, caption: str = "") -> str:
        """No text in it is read as markup or as math."""

        def line(tag: str, row: list[str]) -> str:
            first, *others = map(html.escape, row)
            cells = "".join(f"<{tag}>{cell}</{tag}>" for cell in others)
            return f'<tr><{tag} style="text-align: left">{first}</{tag}>{cells}</tr>'

        title = f"<caption>{html.escape(printable(caption))}</caption>" if caption else ""
        body = "".join(line("td", row) for row in self.rows)
        # Versions 2 and 3 of MathJax each have a class that keeps them from typesetting $…$.
        return (
            f'<table class="tex2jax_ignore mathjax_ignore">{title}'
            f"<thead>{line('th', self.header)}</thead><tbody>{body}</tbody></table>"
        )


def _is_used(cells: Any) -> bool:
    return cells is not None and (len(cells) == 0 or any(cell is not None for cell in cells))


def _cell(value: str | float | None) -> str:
    return "" if value is None else printable(value) if isinstance(value, str) else number(value)
