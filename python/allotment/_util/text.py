"""Numbers and names as text."""

import math
import re

_MONTH = (
    "jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sept?|oct|nov|dec"
    "|(septem|octo|novem|decem)ber"
)
_NUMBER_OR_DATE = rf"(?=.*\d)([\d\s.,:/%()$€£+\-]|(?<=\d)e|[ap]m|{_MONTH})+"
# A formula, an error, a truth value, a number or a date. Apostrophes before one are passed over, so
# that a name which has its own gets one more, and keeps them when it is read back.
_NOT_TEXT = re.compile(rf"(?i)'*\s*(?!\s)([=+\-@#]|(true|false|{_NUMBER_OR_DATE})$)")

# Each kind of unit, in rising order. One that is listed twice is written in its first way.
_UNITS = [
    {"B": 1, "bytes": 1} | {f"{prefix}iB": 1024**n for n, prefix in enumerate("KMGTP", 1)},
    {f"{prefix}B": 1000**n for n, prefix in enumerate("kMGTP")},
    {"ms": 0.001, "s": 1, "seconds": 1, "min": 60, "h": 3600},
]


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


def readable(amount: float, unit: str) -> str:
    """An amount in a unit of its own size. It is rounded up to three digits, so it is enough."""
    if not 0 < amount < math.inf:
        return number(amount)
    units = next((kind for kind in _UNITS if unit in kind), {unit: 1})
    amount *= units[unit]
    name = max(units, key=lambda name: units[name] if units[name] <= amount else 0)
    digit = 10.0 ** min(math.floor(math.log10(amount / units[name])) - 2, 0)
    return f"{number(math.ceil(amount / units[name] / digit - 1e-6) * digit)} {name}".rstrip()
