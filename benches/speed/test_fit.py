"""The speed of `fit` beside pandas.read_csv, and how its time grows with a log."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import allotment as al
from benches.speed.timing import least_cpu_seconds
from testbed.log_designs import DESIGNS, MISFITS, cutoff, simulate_log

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


@pytest.mark.parametrize("shape", SHAPES)
def test_a_million_rows_beside_read_csv(at_most, tmp_path, shape):
    path = write_log(tmp_path / "log.csv", 10**6, *SHAPES[shape])
    ours, theirs = least_cpu_seconds(
        lambda: al.fit(path, 1024), lambda: pd.read_csv(path), rounds=5
    )
    # Among many jobs, names take longer to look up, and false alarms start searches for outages.
    floor = 6 if SHAPES[shape][0] > 1000 else 4
    at_most(f"fit over read_csv, {shape}", ours / theirs, floor, 3)


def test_the_search_for_an_outage_and_the_curves_beside_a_plain_fit(at_most):
    design, rng = DESIGNS["uniform 0 to 2"], np.random.default_rng(0)
    sound, other = (
        simulate_log(design, curve, 10, 10**5, rng) for curve in (cutoff, MISFITS["cliff"])
    )
    plain, searched, curves = least_cpu_seconds(
        lambda: al.fit(sound), lambda: al.fit(other), al.fit(other).curves, rounds=3
    )
    at_most("a log that does not fit over one that does", searched / plain, 8, 4)
    at_most("curves over cut-offs, 10 jobs", curves / plain, 2, 1)


@pytest.mark.filterwarnings("ignore:the best split is in doubt")
@pytest.mark.parametrize(("jobs", "trials"), [(10_000, 1), (10_000, 100), (1000, 1)])
def test_the_curves_of_many_jobs_beside_their_fit(at_most, tmp_path, jobs, trials):
    path = write_log(tmp_path / "log.csv", 10**6, jobs, 4, trials)
    result = al.fit(path, 150 * jobs)
    plain, curves, best = least_cpu_seconds(
        lambda: al.fit(path),
        result.curves,
        lambda: result.problem().optimal_reward,
        rounds=3,
    )
    shape = f"{jobs:,} jobs" + ", counts" * (trials > 1)
    at_most(f"curves over fit, {shape}", curves / plain, 3, 3)
    at_most(f"curves and their best split over fit, {shape}", best / plain, 3, 3)


@pytest.mark.parametrize("shape", ["10 jobs", "1 job, distinct amounts"])
def test_time_grows_linearly_to_ten_million_rows(at_most, tmp_path, shape):
    small, large = (write_log(tmp_path / f"{n}.csv", 10**n, *SHAPES[shape]) for n in (6, 7))
    # Ten small fits last as long as a large one, so neither is likelier to find a quiet moment.
    ten_short, long = least_cpu_seconds(
        lambda: [al.fit(small).names for _ in range(10)], lambda: al.fit(large), rounds=3
    )
    # Sorting and cache misses add a little to the factor of 10; quadratic work would give 100.
    at_most(f"ten times the rows, {shape}", 10 * long / ten_short, 20, 12)


@pytest.mark.parametrize("jobs", [1, 30, 10_000, 200_000])
@pytest.mark.parametrize("source", ["file", "frame"])
def test_requests_from_a_million_rows_beside_fit(at_most, tmp_path, jobs, source):
    rng, rows = np.random.default_rng(0), 10**6
    need = rng.lognormal(8, 0.5, rows).round(2)
    columns = {
        "job": "job" + pl.Series(rng.integers(jobs, size=rows)).cast(pl.String),
        "amount": np.full(rows, 8000),
        "success": (need <= 8000).astype(int),
        "peak": np.minimum(need, 8000),
        "duration": rng.lognormal(5, 1, rows).round(1),
    }
    log = pl.DataFrame(columns)
    if source == "file":
        log.write_csv(log := tmp_path / "log.csv")
    ours, theirs = least_cpu_seconds(
        lambda: al.size_requests(log), lambda: al.fit(log, used="peak"), rounds=5
    )
    at_most(f"size_requests over fit, {jobs:,} jobs in a {source}", ours / theirs, 2, 2)
