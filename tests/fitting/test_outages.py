"""Naming the rows that keep a clean log from fitting."""

import numpy as np
import pytest

import allotment as al
from testbed.log_designs import DESIGNS, MISFITS, cutoff, simulate_log

JOBS = 100


def clean(design, rows):
    log = simulate_log(DESIGNS[design], cutoff, JOBS, rows, np.random.default_rng(rows))
    return log, np.arange(JOBS) * rows


def share_named(log, places):
    """The share of the rejected jobs whose reason names just these places."""
    result = al.fit(log)
    reasons = np.array([reason.replace(" (counting from 0)", "") for reason in result.reason])
    rejected = np.array(result.verdict) == "does not fit"
    assert rejected.mean() > 0.8
    named = [f"at {place}, as in" in reason for place, reason in zip(places, reasons, strict=True)]
    return np.mean(np.array(named)[rejected])


def test_the_line_of_the_file_is_named(tmp_path):
    rows = [f"{job},{m},{min(m, 100)},100" for m in range(20, 220, 20) for job in ("db", "web")]
    rows[13] = "web,140,0,100"
    path = tmp_path / "log.csv"
    path.write_text("\n".join(["job,amount,success,trials", "", *rows]))
    result = al.fit(path)
    assert result.verdict == ("fits", "does not fit")
    assert "at line 16, as in an outage; its other rows give the cut-off 100" in repr(result)


@pytest.mark.parametrize("left", [0, 0.5])
def test_a_row_of_counts_is_named_at_any_amount(left):
    log, first = clean("1000 trials, 0 to 2", 20)
    log["success"] = log["success"].astype(float)
    log["success"][first + 7] *= left
    assert share_named(log, [f"row {row + 7}" for row in first]) >= 0.95


def test_single_failures_far_above_the_cutoff_are_named():
    log, first = clean("uniform 0 to 2", 300)
    log["amount"] = log["amount"].copy()
    for row, amount in ((50, 1.8), (200, 1.9)):
        log["amount"][first + row], log["success"][first + row] = amount, 0
    assert share_named(log, [f"row {row + 50} and row {row + 200}" for row in first]) >= 0.9


def test_a_long_outage_is_named_by_its_ends():
    log, first = clean("20 trials, grid", 100)
    log["success"][first[:, None] + np.arange(41, 54)] = 0
    # The row after it has a large amount, and the row before it sometimes fails by chance.
    assert share_named(log, [f"row {row + 41} to row {row + 53}" for row in first]) >= 0.8


@pytest.mark.parametrize("curve", MISFITS)
@pytest.mark.parametrize(("design", "rows"), [("uniform 0 to 2", 200), ("1000 trials, 0 to 2", 12)])
def test_another_shape_is_not_put_down_to_an_outage(curve, design, rows):
    log = simulate_log(DESIGNS[design], MISFITS[curve], JOBS, rows, np.random.default_rng(1))
    # A log with only a few rows where the shapes differ looks like an outage. That is up to 3% of
    # these, and the bound is three standard errors above it.
    assert sum("outage" in reason for reason in al.fit(log).reason) <= 8


def test_a_row_that_did_too_well_is_no_outage():
    totals = {"success": [10, 20, 30, 110], "trials": [100, 200, 300, 400]}
    result = al.fit({"job": ["web"] * 4, "amount": [1] * 4, **totals}, cumulative=True)
    assert result.reason == ("rows vary more than independent trials would",)
