"""What the rows of Slurm, Nextflow and ASlib mean, to `fit`, `from_log` and `size_requests`."""

import io

import numpy as np
import pandas as pd
import pytest

import allotment as al
from allotment.io.logs import read_log
from support import command

MiB, GiB = 2**20, 2**30


def table(header, *rows, separator="|"):
    """Each of `rows` is a line, or a line and its count. A line's # becomes the job's number."""
    lines = [
        line for row in rows for line in ([row] if isinstance(row, str) else [row[0]] * row[1])
    ]
    numbered = [line.replace("#", str(number)) for number, line in enumerate(lines, 1)]
    return io.StringIO("\n".join([header, *numbered]).replace("|", separator))


def needed(log, target=0.95, **columns):
    return al.fit(log, targets=target, **columns).needed[0]


KILLS = "JobName|State|ReqMem|MaxRSS"
MEMORY = {"amount": "ReqMem", "used": "MaxRSS", "success": "State"}
TIME = {"amount": "Timelimit", "used": "Elapsed", "success": "State"}


@pytest.mark.parametrize(("kills", "others"), [(10, 10), (1, 1), (3, 100), (100, 3)])
def test_a_kill_outweighs_a_sampled_peak(kills, others):
    def log():
        return table(KILLS, ("app|OUT_OF_MEMORY|4G|1G", kills), ("app|COMPLETED|8G|1100M", others))

    assert needed(log(), 0.4, **MEMORY) == needed(log(), used="MaxRSS") == 8 * GiB
    assert 4 * GiB < al.size_requests(log()).first[0] <= 8 * GiB
    started = al.Allocator.from_log(log(), budget="16G", targets=0.5, seed=0, **MEMORY)
    assert started.allocate()[0] > 4 * GiB


def test_one_survivor_does_not_redeem_the_peaks():
    rows = ("a|OOM|4G|1G", 9), "a|COMPLETED|4G|1G", ("a|COMPLETED|8G|1100M", 10)
    assert needed(table(KILLS, *rows), 0.4, **MEMORY) == 8 * GiB


def test_a_run_that_was_never_sampled_shows_only_that_its_request_did():
    rows = ("short|COMPLETED|4G|0", 20), ("long|COMPLETED|4G|1G", 20)
    assert needed(table(KILLS, *rows), **MEMORY) == 4 * GiB
    assert al.size_requests(table(KILLS, *rows)).runs.tolist() == [0, 20]


@pytest.mark.parametrize("limits", [[2, 4, 16], np.linspace(1, 40, 2000)])
def test_peaks_that_agree_with_the_kills_are_believed(limits):
    rng = np.random.default_rng(0)
    needs, limits = rng.lognormal(1, 0.6, 1000), rng.choice(limits, 1000)
    states, peaks = np.where(needs <= limits, "COMPLETED", "OOM"), np.minimum(needs, limits)
    log = {"job": ["a"] * 1000, "amount": limits, "success": states, "peak": peaks}
    assert read_log(log, used="peak").used.tolist() == peaks.tolist()


STEPS = "JobID|JobName|State|ReqMem|MaxRSS|NTasks"


@pytest.mark.parametrize(
    ("peak", "tasks", "need"),
    [
        ("1900M", "8", 15_200),
        ("1900M", "", 1900),
        ("1900M", "inf", 1900),
        ("9000M", "8", 16_000),
        ("2M", "1.50K", 3072),
    ],
)
def test_max_rss_is_one_task_of_a_step(peak, tasks, need):
    job = (
        f"#|mpi|COMPLETED|16000M||\n#.batch|batch|COMPLETED||1M|1\n#.0|x|COMPLETED||{peak}|{tasks}"
    )
    assert needed(table(STEPS, (job, 20)), **MEMORY) == need * MiB
    sizes = al.size_requests(table("job id|Job Name|state|req_mem|Max RSS|N Tasks", (job, 20)))
    assert (sizes.names, sizes.peak[0]) == (("mpi",), need * MiB)
    assert need * MiB <= sizes.first[0] <= min(1.05 * need, 16_000) * MiB


def test_a_request_for_each_core_or_node_is_for_all_of_them():
    rows = "a|OOM|2Gc||8|2", "a|OOM|3Gn||8|2", "a|OOM|5G||8|2", "a|COMPLETED|0?|20G|8|2"
    log = read_log(table(KILLS + "|AllocCPUS|NNodes", *rows), **MEMORY)
    assert (log.used / GiB).tolist() == [16, 6, 5, 20]


def test_steps_without_their_jobs_are_refused():
    with pytest.raises(ValueError, match="add JobID"):
        al.size_requests(table(KILLS, "a|COMPLETED|4G|", "batch|COMPLETED||1G"))
    with pytest.raises(ValueError, match="leave out -X"):
        al.size_requests(table(STEPS, "1|a|COMPLETED|4G||"))


@pytest.mark.parametrize("state", ["FAILED", "CANCELLED by 0", "TIMEOUT"])
def test_a_job_ran_out_if_its_step_did(state):
    killed = f"#|a|{state}|4G||\n#.0|x|OUT_OF_MEMORY||1G|1"
    rows = (killed, 10), ("#|a|COMPLETED|8G||\n#.0|x|COMPLETED||6G|1", 10)
    assert needed(table(STEPS, *rows), **MEMORY) == 6 * GiB
    assert al.size_requests(table(STEPS, *rows)).killed[0] == 10


TIMES = "JobName|Timelimit|Elapsed|State"
FINISHED = [(f"a|01:00:00|00:{minutes}:00|COMPLETED", 4) for minutes in range(20, 30)]


@pytest.mark.parametrize("state", ["CANCELLED by 1001", "PREEMPTED", "NODE_FAIL", "ABORTED", "DL"])
def test_a_run_that_was_stopped_from_outside(state):
    def log(elapsed):
        return table(TIMES, *FINISHED, (f"a|01:00:00|{elapsed}|{state}", 10))

    with pytest.warns(UserWarning, match="skipped 10 rows, .* stopped from outside"):
        assert al.fit(log("00:00:00"), **TIME).least_budget(0.95).estimate == pytest.approx(1740)
    assert needed(log("00:05:00"), 0.5, **TIME) == 24 * 60
    assert needed(log("00:27:30"), 0.7, **TIME) == 28 * 60
    assert needed(log("00:27:30"), **TIME) == 1740
    started = al.Allocator.from_log(log("00:05:00"), budget="2h", targets=0.9, seed=0, **TIME)
    assert started.least_budget().estimate < 2400
    with pytest.warns(UserWarning, match="skipped 10 rows"):
        assert read_log(log("00:05:00"), amount="Timelimit").successes.all()


@pytest.mark.parametrize("limit", ["UNLIMITED", "Partition_Limit", "-", ""])
@pytest.mark.parametrize("header", [TIMES, "job|amount|Elapsed|State"])
def test_a_run_with_no_limit_shows_its_need(limit, header):
    rows = *FINISHED, (f"a|{limit}|04:00:00|COMPLETED", 10)
    assert needed(table(header, *rows), used="Elapsed") == 4 * 3600
    assert needed(table(header, rows[-1]), used="Elapsed") == 4 * 3600


TRACE = "process|status|exit|time|realtime|memory|peak_rss"


def test_nextflows_exit_codes():
    rows = [f"a|FAILED|{code}|10m|8m 40s|4 GB|-" for code in (140, 137, 1, 143, "-")]
    rows.append("a|COMPLETED|0|20m|15m|8 GB|6 GB")
    times = read_log(table(TRACE, *rows), used="realtime")
    assert times.amounts.tolist() == [600, 600, 600, 520, 520, 1200]
    assert times.used.tolist() == [600, 520, 520, 520, 520, 900]
    with pytest.warns(UserWarning, match="skipped 3 rows"):
        memory = read_log(table(TRACE, *rows), used="peak_rss")
    assert (memory.used / GiB).tolist() == [4, 0, 6]
    assert needed(table(TRACE, (rows[0], 10), (rows[-1], 10)), used="realtime") == 900


def test_slurm_shows_the_early_signal_too():
    rows = ("a|00:10:00|00:08:40|FAILED|140:0", 10), ("a|00:20:00|00:15:00|COMPLETED|0:0", 10)
    assert needed(table(TIMES + "|ExitCode", *rows), **TIME) == 900


DEFAULT = "task_id|hash|native_id|name|status|exit|submit|duration|realtime|%cpu|peak_rss|peak_vmem"


def trace(*tasks):
    line = "#|ab/c#|#|{}|{}|2026-01-01 10:00:00.000|-|{}|99.5%|{}|-"
    return table(DEFAULT, *(line.format(*task) for task in tasks), separator="\t")


@pytest.mark.parametrize("cells", [("2m 3s", "1.5 GB"), (123_000, 3 * 2**29)])
@pytest.mark.parametrize("as_frame", [False, True])
def test_nextflows_default_trace_and_a_raw_one(cells, as_frame):
    def log():
        names = "WF:ALIGN (s1)", "WF:ALIGN (s2 (b))", "WF:REPORT"
        file = trace(*((name, "COMPLETED|0", *cells) for name in names))
        return pd.read_csv(file, sep="\t") if as_frame else file

    fitted = al.fit(log(), "3 GB", used="peak_rss", targets=1)
    assert (fitted.names, fitted.unit) == (("WF:ALIGN", "WF:REPORT"), "bytes")
    assert (fitted.needed.tolist(), fitted.budget) == ([1.5 * GiB] * 2, 3 * GiB)
    assert needed(log(), used="realtime") == 123
    assert al.size_requests(log()).usage.tolist() == [2 * 123 * 1.5 * GiB, 123 * 1.5 * GiB]


def test_times_with_fractions_are_no_raw_trace():
    log = {"process": ["a"] * 2, "realtime": [1.5, 20], "success": [1, 1]}
    assert read_log(log, used="realtime").used.tolist() == [1.5, 20]


def test_run_starts_from_a_raw_trace(tmp_path, capfd):
    times = np.random.default_rng(0).integers(110_000, 130_000, 40)
    tasks = [("a (1)", "COMPLETED|0", time, 1024) for time in times]
    (log := tmp_path / "trace.txt").write_text(trace(*tasks).read())
    flags = "--limit", "1h", "--state", tmp_path / "state", "--from-log", log, "--used", "realtime"
    assert command(capfd, "run", *flags, "--seed", 0, "a=true")[0] == 0
    curve = al.Allocator.load(tmp_path / "state").curves()["a"]
    assert np.interp([100, 150], curve.amounts, curve.rates) == pytest.approx([0, 1], abs=0.2)


def test_a_task_that_was_retried_counts_once():
    tasks = ("A (1)", "FAILED|137", "1m", "-"), ("A (1)", "COMPLETED|0", "2m", "6 GB")
    sizes = al.size_requests(trace(*tasks, ("A (2)", "COMPLETED|0", "2m", "1 GB")))
    assert (sizes.runs[0], sizes.killed[0], sizes.peak[0]) == (2, 1, 6 * GiB)
    rows = "A (1)|FAILED|137|2 GB|-", "A (1)|FAILED|137|4 GB|-", "A (1)|COMPLETED|0|8 GB|6 GB"
    sizes = al.size_requests(table("name|status|exit|memory|peak_rss", *rows))
    assert (sizes.runs[0], sizes.today[0]) == (1, 2 * GiB)


def test_a_request_that_was_killed_is_not_enough_for_a_retry_with_that_peak():
    rows = "A (1)|FAILED|137|2 GB|-", "A (1)|COMPLETED|0|4 GB|2 GB"
    assert al.size_requests(table("name|status|exit|memory|peak_rss", *rows)).first[0] > 2.1 * GiB


def test_a_kill_at_an_unknown_request_is_above_its_own_jobs_peaks():
    tasks = [("A (1)", "FAILED|137", "1m", "-"), ("A (2)", "COMPLETED|0", "1m", "1 GB")]
    tasks += [("B", "COMPLETED|0", "1m", "90 GB"), ("C", "FAILED|137", "1m", "-")]
    with pytest.warns(UserWarning, match="does not state|no stated limit"):
        sizes = al.size_requests(trace(*tasks))
    assert sizes.names == ("A", "B", "C")
    assert 1.2 * GiB < sizes.first[0] < 3 * GiB
    assert np.isnan(sizes.first[2])


def test_other_logs_count_every_failure_as_a_time_out():
    log = {"job_id": [1, 2, 3], "job_name": ["a"] * 3, "took": [5, 6, 9], "exit": [1, 137, 0]}
    assert read_log(log, used="took", success_values=0).amounts.tolist() == [5, 6, 9]


def test_slurms_names_for_nextflows_tasks():
    rows = "nf-A_(s1)|COMPLETED|4G|1G", "nf-A_(s2)|COMPLETED|4G|1G", "b_(1)|COMPLETED|4G|1G"
    assert al.size_requests(table(KILLS, *rows)).names == ("nf-A", "b_(1)")


@pytest.mark.parametrize("written", [72_000, 7200])
def test_par10_is_ten_times_the_limit(written):
    log = {"job": ["a"] * 3, "PAR10": [10, 6488, written], "success": ["ok", "ok", "timeout"]}
    assert al.fit(log, used="PAR10").curves()["a"].untried == [(7200, np.inf)]
