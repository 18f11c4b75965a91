"""The speed of `fit` beside pandas.read_csv, and how good its answers are on simulated logs.

Run with `pytest benches/test_fit.py -s`.
"""

import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest

import allotment as al
from allotment._util.text import table

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.fitted_curves import KINDS, WRITERS, fit_log, random_problem, scores
from support.log_designs import DESIGNS, MISFITS, cutoff, simulate_log

# Jobs, decimals in an amount, and trials a row.
SHAPES = {
    "10 jobs": (10, 4, 1),
    "1 job, distinct amounts": (1, 9, 1),
    "10 jobs, counts": (10, 4, 100),
    "10 jobs, whole amounts": (10, 0, 1),
    "10,000 jobs": (10_000, 4, 1),
}


def write_log(path, rows, jobs, decimals, trials):
    rng = np.random.default_rng(0)
    job = rng.integers(jobs, size=rows)
    amount = rng.uniform(1, 500, rows).round(decimals)
    chance = np.minimum(amount / rng.uniform(200, 600, jobs)[job], 1)
    columns = {
        "job": "job" + pl.Series(job).cast(pl.String),
        "amount": amount if decimals else amount.astype(int),
        "success": rng.binomial(trials, chance),
    }
    if trials > 1:
        columns["trials"] = np.full(rows, trials)
    pl.DataFrame(columns).write_csv(path)
    return path


def least_cpu_seconds(*calls, rounds):
    """Time the calls in turns, so that noise falls on all alike."""
    seconds = np.empty((rounds, len(calls)))
    for turn, index in np.ndindex(seconds.shape):
        start = time.process_time()
        calls[index]()
        seconds[turn, index] = time.process_time() - start
    return seconds.min(axis=0)


@pytest.mark.parametrize("shape", SHAPES)
def test_a_million_rows_beside_read_csv(hold, tmp_path, shape):
    path = write_log(tmp_path / "log.csv", 10**6, *SHAPES[shape])
    ours, theirs = least_cpu_seconds(
        lambda: al.fit(path, 1024), lambda: pd.read_csv(path), rounds=5
    )
    # Among many jobs, names take longer to look up, and false alarms start searches for outages.
    floor = 6 if SHAPES[shape][0] > 1000 else 4
    hold(f"fit over read_csv, {shape}", ours / theirs, floor, 3, lower_is_better=True)


def test_the_search_for_an_outage_and_the_curves_beside_a_plain_fit(hold):
    design, rng = DESIGNS["uniform 0 to 2"], np.random.default_rng(0)
    sound, other = (
        simulate_log(design, curve, 10, 10**5, rng) for curve in (cutoff, MISFITS["cliff"])
    )
    plain, searched, curves = least_cpu_seconds(
        lambda: al.fit(sound), lambda: al.fit(other), al.fit(other).curves, rounds=3
    )
    hold("a log that does not fit over one that does", searched / plain, 8, 4, lower_is_better=True)
    hold("curves over cut-offs, 10 jobs", curves / plain, 2, 1, lower_is_better=True)


@pytest.mark.filterwarnings("ignore:the best split is in doubt")
@pytest.mark.parametrize(("jobs", "trials"), [(10_000, 1), (10_000, 100), (1000, 1)])
def test_the_curves_of_many_jobs_beside_their_fit(hold, tmp_path, jobs, trials):
    path = write_log(tmp_path / "log.csv", 10**6, jobs, 4, trials)
    result = al.fit(path, 150 * jobs)
    plain, curves, best = least_cpu_seconds(
        lambda: al.fit(path),
        result.curves,
        lambda: result.problem().optimal_reward,
        rounds=3,
    )
    shape = f"{jobs:,} jobs" + ", counts" * (trials > 1)
    hold(f"curves over fit, {shape}", curves / plain, 3, 3, lower_is_better=True)
    hold(f"curves and their best split over fit, {shape}", best / plain, 3, 3, lower_is_better=True)


@pytest.mark.parametrize("shape", ["10 jobs", "1 job, distinct amounts"])
def test_time_grows_linearly_to_ten_million_rows(hold, tmp_path, shape):
    small, large = (write_log(tmp_path / f"{n}.csv", 10**n, *SHAPES[shape]) for n in (6, 7))
    # Ten small fits last as long as a large one, so neither is likelier to find a quiet moment.
    ten_short, long = least_cpu_seconds(
        lambda: [al.fit(small).names for _ in range(10)], lambda: al.fit(large), rounds=3
    )
    # Sorting and cache misses add a little to the factor of 10; quadratic work would give 100.
    hold(f"ten times the rows, {shape}", 10 * long / ten_short, 20, 12, lower_is_better=True)


@pytest.mark.parametrize("writer", WRITERS)
def test_the_regret_of_the_fitted_split_and_the_coverage_of_the_bands(hold, writer):
    rng, rows = np.random.default_rng(2024), []
    for kind in KINDS:
        problems = [random_problem(kind, rng) for _ in range(10)]
        rows.append(np.mean([scores(p, fit_log(p, writer, 2000, rng)) for p in problems], axis=0))
    header = [f"regret a step, {writer}", "curves", "cut-offs", "equal", "coverage"]
    cells = zip([*KINDS, "all"], np.round([*rows, np.mean(rows, axis=0)], 3), strict=True)
    print("\n" + table(header, ([kind, *row] for kind, row in cells)))
    fitted, _, equal, covered = np.mean(rows, axis=0)
    hold(f"fitted over equal regret, {writer}", fitted / equal, 0.7, 0.5, lower_is_better=True)
    hold(f"coverage of the bands, {writer}", covered, 0.95, 0.95)


@pytest.mark.parametrize("design", ["uniform 0 to 1", "staircase", "probe above failures"])
def test_the_bands_at_the_ends_of_a_flat_curve(hold, design):
    rng, held = np.random.default_rng(0), []
    for rate in (0.2, 0.5, 0.8):
        log = simulate_log(DESIGNS[design], partial(np.full_like, fill_value=rate), 400, 200, rng)
        curves = al.fit(log).curves().values()
        for end in (1, -1):
            held.append(np.mean([c.lower[end] <= rate <= c.upper[end] for c in curves]))
    hold(f"least coverage at an end, {design}", min(held), 0.93, 0.95)


def study(design, curve, jobs, rows):
    """The percentages of jobs whose interval holds 1, and that are flagged."""
    result = al.fit(simulate_log(DESIGNS[design], curve, jobs, rows, np.random.default_rng(rows)))
    covered = (result.lower <= 1) & (result.upper >= 1)
    return 100 * covered.mean(), 100 * result.verdict.count("does not fit") / jobs


def test_coverage_and_false_alarms():
    sizes = (1, 3, 10, 30, 100, 300, 1000)
    found = np.array([[study(design, cutoff, 4000, rows) for rows in sizes] for design in DESIGNS])
    cells = [[f"{covered:.1f} / {flagged:.1f}" for covered, flagged in row] for row in found]
    header = ["% covered / flagged, by rows", *map(str, sizes)]
    print("\n" + table(header, ([name, *row] for name, row in zip(DESIGNS, cells, strict=True))))
    assert found[..., 0].min() >= 93
    assert found[..., 1].max() <= 5


def test_power():
    sizes = (30, 100, 300, 1000)
    found = {
        f"{curve}, {design}": [study(design, MISFITS[curve], 1000, rows)[1] for rows in sizes]
        for curve in MISFITS
        for design in ("uniform 0 to 1", "uniform 0 to 2", "staircase")
    }
    header = ["% flagged, by rows", *map(str, sizes)]
    print("\n" + table(header, ([name, *row] for name, row in found.items())))
    assert all(row[-1] >= 99 for name, row in found.items() if name.startswith("concave"))
