"""How figures are written, and how they get into the manual."""

import math

import pytest

from benches import record
from benches.report import Estimate, Floors, markdown


@pytest.mark.parametrize(
    ("cell", "text"),
    [
        (17_190.0, "17,200"),
        (0.0005481, "0.000548"),
        (99.96, "100"),
        (5.0, "5.00"),
        (0.0, "0"),
        (262_144, "262,144"),
        (Estimate(49.12, 2.14), "49.1 ± 2.1"),
        (Estimate(1163.0, 3.4), "1,160 ± 3"),
        (Estimate(311_354.0, 260.0), "311,000 ± 300"),
    ],
)
def test_a_cell(cell, text):
    assert markdown([{"Figure": cell}]).splitlines()[-1].strip("| ") == text


def test_only_a_figure_past_its_floor_fails():
    floors = Floors()
    for label, value in {"low": 0.9, "level": 1, "high": 1.1, "no number": math.nan}.items():
        floors.at_least(f"at least, {label}", value, 1, goal=2)
        floors.at_most(f"at most, {label}", value, 1, goal=0)
    failed = ["at least, low", "at most, high", "at least, no number", "at most, no number"]
    assert floors.failed == failed
    assert str(floors).count("FAILS") == 4


@pytest.mark.parametrize(
    ("last_line", "status", "figure", "has_failed"),
    [
        ("| ok |", 0, "new", False),
        ("| FAILS |", 1, "new", True),
        ("Traceback", 1, "old", True),
        ("load: skipped, as there are no data", 0, "old", True),
    ],
)
def test_a_table_is_rewritten_in_place(
    tmp_path, monkeypatch, last_line, status, figure, has_failed
):
    program, page = tmp_path / "program.py", tmp_path / "page.md"
    printed = f"A title\n\n| new |\n\n{Floors()}\n\n{last_line}"
    program.write_text(f"print({printed!r}); raise SystemExit({status})")
    text = "| typed |\n\n<!-- measured -->\n\n| {} |\n\nMeasured with `python {}`.\n\nProse.\n"
    page.write_text(text.format("old", program))
    monkeypatch.setattr(record, "PAGES", [page])
    assert bool(record.record_figures([])) == has_failed
    assert page.read_text() == text.format(figure, program)
