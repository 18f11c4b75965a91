"""Numbers, names and tables as plain text, or as HTML for a notebook."""

import html
import itertools
import re
import unicodedata
from collections.abc import Iterable, Sequence

_MONTH = (
    "jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sept?|oct|nov|dec"
    "|(septem|octo|novem|decem)ber"
)
_NUMBER_OR_DATE = rf"(?=.*\d)([\d\s.,:/%()$€£+\-]|(?<=\d)e|[ap]m|{_MONTH})+"
# A formula, an error, a truth value, a number or a date. Apostrophes before one are passed over, so
# that a name which has its own gets one more, and keeps them when it is read back.
_NOT_TEXT = re.compile(rf"(?i)'*\s*(?!\s)([=+\-@#]|(true|false|{_NUMBER_OR_DATE})$)")
# A sign that is to be drawn as an emoji, or one with a skin tone.
_MODIFIED_EMOJI = re.compile(".[\ufe0f\U0001f3fb-\U0001f3ff]")


def printable(text: str) -> str:
    """Spell out control characters, so that a name cannot move the cursor or break a row."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def spreadsheet_text(text: str) -> str:
    """Put an apostrophe before a CSV cell that a spreadsheet would not keep as text."""
    return "'" + text if _NOT_TEXT.match(text) else text


def from_spreadsheet_text(cell: str) -> str:
    """The inverse of `spreadsheet_text`."""
    return cell.removeprefix("'") if _NOT_TEXT.match(cell) else cell


def number(value: float) -> str:
    """Four significant digits, but whole thousands in full."""
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value:.4g}"


def _cell(value: str | float) -> str:
    return printable(value) if isinstance(value, str) else number(value)


def _width(text: str) -> int:
    """The columns that printable text takes in a terminal."""
    if text.isascii():
        return len(text)
    text = _MODIFIED_EMOJI.sub("  ", unicodedata.normalize("NFC", text))
    spacing = (c for c in text if not unicodedata.category(c).startswith("M"))
    return sum(2 if unicodedata.east_asian_width(c) in ("W", "F") else 1 for c in spacing)


def table(header: Sequence[str], rows: Iterable[Sequence[str | float]]) -> str:
    """Align rows under a header: the first column to the left, the others to the right."""
    cells = [[_cell(value) for value in row] for row in (header, *rows)]
    widths = [max(map(_width, column)) for column in zip(*cells, strict=True)]

    def line(row: list[str]) -> str:
        gaps = [" " * (width - _width(cell)) for cell, width in zip(row, widths, strict=True)]
        return "  ".join([row[0] + gaps[0], *map(str.__add__, gaps[1:], row[1:])]).rstrip()

    return "\n".join(map(line, cells))


def html_table(
    header: Sequence[str], rows: Iterable[Sequence[str | float]], caption: str = ""
) -> str:
    """What `table` shows, for `_repr_html_`. No text in it is read as markup or as math."""

    def line(tag: str, row: Sequence[str | float]) -> str:
        first, *others = (html.escape(_cell(value)) for value in row)
        cells = "".join(f"<{tag}>{cell}</{tag}>" for cell in others)
        return f'<tr><{tag} style="text-align: left">{first}</{tag}>{cells}</tr>'

    title = f"<caption>{html.escape(printable(caption))}</caption>" if caption else ""
    body = "".join(line("td", row) for row in rows)
    # Versions 2 and 3 of MathJax each have a class that keeps them from typesetting $…$.
    return (
        f'<table class="tex2jax_ignore mathjax_ignore">{title}'
        f"<thead>{line('th', header)}</thead><tbody>{body}</tbody></table>"
    )


def abridged(rows: Iterable[Sequence[str | float]], most: int = 20) -> list[Sequence[str | float]]:
    """The first rows of a table, and a last one that counts the rest."""
    rest = iter(rows)
    kept = list(itertools.islice(rest, most))
    if hidden := sum(1 for _ in rest):
        kept.append([f"({hidden:,} more)"] + [""] * (len(kept[0]) - 1))
    return kept
