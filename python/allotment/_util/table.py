"""A table that is given by column, for `repr` and `_repr_html_`."""

import sys
from collections.abc import Mapping
from typing import Any

from allotment._util import text


class Table:
    """Cells by heading. A column is left out if it is None, or if all its cells are.

    Another cell that is None is blank. One last row counts those after the first `most`.
    """

    def __init__(self, columns: Mapping[str, Any], most: int = sys.maxsize) -> None:
        self.header = [heading for heading, cells in columns.items() if _is_used(cells)]
        rows = zip(*(columns[heading] for heading in self.header), strict=True)
        self.rows = [["" if c is None else c for c in row] for row in text.abridged(rows, most)]

    def __str__(self) -> str:
        return text.table(self.header, self.rows)

    def html(self, caption: str = "") -> str:
        return text.html_table(self.header, self.rows, caption)


def _is_used(cells: Any) -> bool:
    return cells is not None and (len(cells) == 0 or any(cell is not None for cell in cells))
