"""Times, sizes and outcomes as Slurm, Kubernetes, Nextflow, CI and solver archives write them."""

import datetime
import io

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from allotment._core import read_duration, read_rate, read_typed
from allotment._util.errors import InputError
from allotment.io.job_files import read_jobs
from allotment.io.logs import read_log

pytestmark = pytest.mark.filterwarnings("error")

MiB, GiB = 2**20, 2**30


def log_of(amounts, outcomes=None, heading="amount", **options):
    outcomes = outcomes or [1] * len(amounts)
    columns = {"job": ["a"] * len(amounts), heading: amounts, "success": outcomes}
    return read_log(columns, amount=heading, **options)


def job_file(cells):
    return io.StringIO("name\tcutoff\n" + "".join(f"j{n}\t{c}\n" for n, c in enumerate(cells)))


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("00:45:00", 2700),
        ("100:00:00", 360_000),
        ("1-06:00:00", 108_000),
        ("1-06:30", 109_800),
        ("05:30.125", 330.125),
        ("1+06:00:00", 108_000),
        ("1.06:00:00.5", 108_000.5),
        ("12m 5s", 725),
        ("1d 2h 3m", 93_780),
        ("0m5.250s", 5.25),
        ("1.5h30m", 7200),
        ("2h45m0.5s", 9900.5),
        ("250ms", 0.25),
        ("500µs", 0.0005),
        ("2w", 1_209_600),
        ("1 hour and 5 minutes", 3900),
        ("PT45M", 2700),
        ("P1DT6H", 108_000),
        ("P0Y0M0DT0H0M30,5S", 30.5),
        ("P2W", 1_209_600),
        ("0 days 00:00:30", 30),
        ("1 day, 2:03:04.500000", 93_784.5),
    ],
)
def test_a_time_reads_alike_in_a_log_a_job_file_and_a_flag(text, seconds):
    assert read_duration(text) == seconds
    assert log_of([text]).amounts.tolist() == [seconds]
    assert read_jobs(job_file([text]), text)[1::2] == ([seconds], seconds)
    assert read_typed([text], text) == ([seconds], seconds)


@settings(max_examples=50, derandomize=True, deadline=None, database=None)
@given(st.timedeltas(datetime.timedelta(0), datetime.timedelta(days=900)))
def test_what_python_and_pandas_write_is_read_back(duration):
    import pandas as pd

    for text in str(duration), str(pd.Timedelta(duration)), pd.Timedelta(duration).isoformat():
        assert read_duration(text) == pytest.approx(duration.total_seconds(), rel=1e-14)


@pytest.mark.parametrize(
    "text",
    ["P1M", "PT", "P", "00:61:00", "1-24:00:00", "5s 3m", "0:9", "2024-01", "-5s", "2Gi", ""],
)
def test_what_is_no_length_of_time_is_refused(text):
    with pytest.raises(InputError, match=r"the limit is .*: write a length of time"):
        read_duration(text)


def test_a_flag_takes_minutes_and_plain_seconds_but_no_doubtful_clock():
    assert [read_duration(text) for text in ("90m", "90", "2-12")] == [5400, 90, 216_000]
    with pytest.raises(InputError, match="could be hours or minutes"):
        read_duration("8:00")


def test_a_rate_in_a_flag():
    assert [read_rate(text, "target") for text in ("0.99", "99.9%", "5,6 %")] == [
        0.99,
        0.999,
        0.056,
    ]
    with pytest.raises(InputError, match="the target is '99'"):
        read_rate("99", "target")


@pytest.mark.parametrize(
    ("cells", "budget", "amounts", "total"),
    [
        (["30m", "2h"], "3h", [1800, 7200], 10_800),
        (["30s", "45s"], "5m", [30, 45], 300),
        (["30m", "45m"], "1h", [1800, 2700], 3600),
        (["45:00", "01:00:00"], "2h", [2700, 3600], 7200),
        (["250m", "500m"], "2", [0.25, 0.5], 2),
        (["750u", "40000000n", "30m"], "1", [0.00075, 0.04, 0.03], 1),
        (["1503238553600m", "1Gi"], "2Gi", [1_503_238_553.6, GiB], 2 * GiB),
        (["3000Mn", "4G"], "16G", [3000 * MiB, 4 * GiB], 16 * GiB),
        (["2Gc", "500Mc"], "8Gi", [2 * GiB, 500 * MiB], 8 * GiB),
        (["1E", "1Ei"], "2Ei", [1e18, 2**60], 2**61),
        (["1m2.5s", "1.234s"], "5m", [62.5, 1.234], 300),
    ],
)
def test_the_other_amounts_and_the_budget_settle_a_unit(cells, budget, amounts, total):
    log = log_of(cells, budget=budget)
    assert (log.amounts.tolist(), log.budget, log.read_budget(budget)) == (amounts, total, total)
    assert read_jobs(job_file(cells), budget)[1::2] == (amounts, total)
    assert read_typed(cells, budget) == (amounts, total)


@pytest.mark.parametrize(
    ("heading", "cell", "amount"),
    [("time_limit", "30m", 1800), ("cpu", "30m", 0.03), ("ReqMem", "4G", 4 * GiB)],
)
def test_a_heading_settles_a_unit(heading, cell, amount):
    assert log_of([cell], heading=heading).amounts.tolist() == [amount]


@pytest.mark.parametrize(
    ("cells", "doubt"),
    [(["30m", "45m"], "m of '30m' could be minutes or"), (["45:00"], "could be hours and minutes")],
)
def test_a_unit_in_doubt_is_refused(cells, doubt):
    with pytest.raises(InputError, match=doubt):
        log_of(cells)


@pytest.mark.parametrize(
    ("options", "amount"),
    [
        ({"heading": "amount (min)"}, 30),
        ({"heading": "amount (cores)"}, 0.03),
        ({"budget": "2h"}, 1800),
        ({"budget": "2 cores"}, 0.03),
    ],
)
def test_a_heading_or_the_budget_settles_a_bare_m(options, amount):
    assert log_of(["30m", "45m"], **options).amounts[0] == amount


def test_a_bare_m_in_the_budget_must_suit_plain_amounts():
    assert log_of([0.25, 0.5], budget="750m").budget == 0.75
    with pytest.raises(InputError, match="m of the budget '30m' could be minutes"):
        log_of([10, 20], budget="30m")


def test_memory_for_each_core_beside_memory_for_a_node_is_told():
    with pytest.warns(UserWarning, match="memory for each core"):
        assert log_of(["2Gc", "3000Mn"]).amounts[0] == 2 * GiB


def test_a_few_thousandths_of_a_byte_are_refused():
    with pytest.raises(InputError, match=r"row 0 .* write 512Mi"):
        log_of(["512m", "1Gi"])


def test_states_are_outcomes_and_unfinished_rows_are_counted_once():
    good = ["COMPLETED", "passed", "Succeeded", "CACHED", "ok", "CD"]
    bad = ["FAILED", "TIMEOUT", "crashed", "OUT_OF_ME+", "OOMKilled", "timed_out"]
    states = [*good, "RUNNING", *bad, "PENDING", "in_progress"]
    with pytest.warns(UserWarning, match="skipped 3 rows, the first in row 6 .* RUNNING") as caught:
        log = log_of([1] * len(states), states)
    assert (log.successes.tolist(), len(caught)) == ([1] * 6 + [0] * 6, 1)


@pytest.mark.parametrize(
    ("cells", "values", "successes"),
    [
        ([0, 1, 137, 0], 0, [1, 0, 0, 1]),
        (["0:0", "1:0", "0:9", "0"], "0", [1, 0, 0, 1]),
        ([200, 500, 304, 1], [200, 304], [1, 0, 1, 0]),
        (["SAT", "unsat", "gave up", "ok"], ["sat", "UNSAT"], [1, 1, 0, 0]),
        ([True, False, True, True], False, [0, 1, 0, 0]),
    ],
)
def test_the_successful_values_can_be_named(cells, values, successes):
    assert log_of([1] * 4, cells, success_values=values).successes.tolist() == successes


def test_no_guess_at_an_outcome_is_silent():
    def read(heading, cells):
        return read_log({"job": ["a"] * 2, "amount": [1, 1], heading: cells}, success=heading)

    with pytest.warns(UserWarning, match="exit codes, where 0 is success"):
        assert read("exit_code", [0, 1]).successes.tolist() == [1, 0]
    with pytest.warns(UserWarning, match="1 in 'failed' is taken as success"):
        read("failed", [0, 1])
    with pytest.raises(InputError, match="success_values="):
        read("result", [0, 137])
    with pytest.warns(UserWarning, match="check their spelling"):
        log_of([1], ["done"], success_values="doen")


SACCT = """\
JobID|JobName|Timelimit|Elapsed|ReqMem|MaxRSS|State|ExitCode|
11|align|01:00:00|00:45:00|4G||COMPLETED|0:0|
11.batch|batch||00:45:00||2048M|COMPLETED|0:0|
11.extern|extern||00:45:00||4K|COMPLETED|0:0|
12_1|align|1-06:00:00|00:02:00|2G||OUT_OF_MEMORY|0:125|
12_1.0|bwa||00:02:00||1500M|OUT_OF_MEMORY|0:125|
13|sort|UNLIMITED|00:10:00|1G||COMPLETED|0:0|
14|sort|30:00|00:30:12|1G||TIMEOUT|0:0|
"""


def test_the_output_of_sacct():
    log = read_log(io.StringIO(SACCT), amount="Timelimit", used="Elapsed", success="State")
    assert (log.names, log.successes.tolist()) == (["align", "sort"], [1, 0, 1, 0])
    assert log.amounts.tolist() == [3600, 108_000, 108_000, 1800]
    assert log.used.tolist() == [2700, 120, 600, 1812]
    with pytest.warns(UserWarning, match="skipped 1 row, in line 7, with no stated limit"):
        read_log(io.StringIO(SACCT), amount="Timelimit", success="State")
    with pytest.warns(UserWarning, match="skipped 1 row, in line 8, stopped from outside"):
        log = read_log(io.StringIO(SACCT), amount="ReqMem", used="MaxRSS", success="State")
    np.testing.assert_array_equal(log.used / GiB, [2, 2, np.nan])


def test_aligned_columns_are_refused_with_the_way_out():
    text = "JobName  Timelimit State\n-------- --------- -----\nalign     01:00:00 FAILED\n"
    with pytest.raises(InputError, match=r"line 1: .* as sacct -P does"):
        read_log(io.StringIO(text), amount="Timelimit", success="State")


def test_a_nextflow_trace():
    text = "process,status,exit,time,realtime\nqc,COMPLETED,0,30m,12m 5s\nqc,FAILED,140,2h,-\n"
    text = text.replace(",", "\t")
    for outcome in {"success": "status"}, {"success": "exit", "success_values": 0}:
        log = read_log(io.StringIO(text), job="process", amount="time", used="realtime", **outcome)
        assert (log.amounts.tolist(), log.successes.tolist()) == ([1800, 7200], [1, 0])
        np.testing.assert_array_equal(log.used, [725, 7200])


def test_what_was_used_takes_the_unit_of_the_amounts():
    columns = {"job": ["a"], "amount (min)": [2], "success": [1], "took (s)": [30], "ms": [30_000]}
    assert read_log(columns, used="took").used.tolist() == [0.5]
    with pytest.warns(UserWarning, match="unit") as caught:
        read_log(columns, used="ms")
    assert "check that the two columns are in one unit" in str(caught[-1].message)


ARFF = r"""% Runs
@RELATION 'algorithm runs'

@ATTRIBUTE instance_id STRING
@attribute 'algorithm' {lingeling, 'o\'neil, 2'}
@Attribute runtime	NUMERIC
@ATTRIBUTE runstatus {ok , timeout , crash}
@DATA
"a, b.cnf",lingeling,1.250,ok % quick
% slow
b, 'o\'neil, 2', 5000, timeout
{0 c, 2 7}
?,lingeling,3,crash
"""
RUNS = {"job": "algorithm", "used": "runtime", "success": "runstatus"}


def test_arff_with_no_column_of_amounts():
    log = read_log(io.StringIO(ARFF), **RUNS)
    assert (log.names, log.jobs.tolist()) == (["lingeling", "o'neil, 2"], [0, 1, 0, 0])
    assert (log.used.tolist(), log.successes.tolist()) == ([1.25, 5000, 7, 3], [1, 0, 1, 0])
    assert (log.amounts.tolist(), log.place(1)) == ([5000] * 4, "line 11")


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("a,lingeling,1", "3 values"),
        ("a,lingeling,1,ok,2", "more values"),
        ("a,lingeling,1,ok,{2}", "a weight"),
        ("'a,lingeling,1,ok", "never closed"),
        ("{9 a}", "sparse"),
        ("{0 a", "sparse"),
    ],
)
def test_a_bad_arff_row_is_refused_with_its_line(row, cause):
    with pytest.raises(InputError, match=f"line 14: .*{cause}"):
        read_log(io.StringIO(ARFF + row), **RUNS)
