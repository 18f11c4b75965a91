"""Numbers and names as text."""

import re

_MONTH = (
    "jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sept?|oct|nov|dec"
    "|(septem|octo|novem|decem)ber"
)
_NUMBER_OR_DATE = rf"(?=.*\d)([\d\s.,:/%()$€£+\-]|(?<=\d)e|[ap]m|{_MONTH})+"
# A formula, an error, a truth value, a number or a date. Apostrophes before one are passed over, so
# that a name which has its own gets one more, and keeps them when it is read back.
_NOT_TEXT = re.compile(rf"(?i)'*\s*(?!\s)([=+\-@#]|(true|false|{_NUMBER_OR_DATE})$)")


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
