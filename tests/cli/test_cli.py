import json
import os
import subprocess
import sys

import pytest

import allotment as al
from support import TWO, command


def test_json_holds_what_simulate_gives(capsys):
    arguments = "simulate --cutoffs 0.4 0.6 inf --policy anytime --policy equal --horizon 1e3"
    status, output, errors = command(capsys, *arguments.split(), "--seed=3", "--runs=5", "--json")
    report = json.loads(output)
    result = al.simulate(al.Problem([*TWO.cutoffs, float("inf")]), "anytime", 1000, runs=5, seed=3)
    assert (status, errors) == (0, "")
    assert report["cutoffs"] == [0.4, 0.6, None]
    assert [entry["policy"] for entry in report["results"]] == ["anytime", "equal"]
    assert report["results"][0]["regret"] == result.mean[-1]


def report_of(capsys, *arguments):
    status, output, errors = command(
        capsys, "simulate", *arguments, "--runs=2", "--seed=0", "--json"
    )
    assert (status, errors) == (0, "")
    return json.loads(output)


def test_loads_limits_and_targets_come_from_files_and_flags(tmp_path, capsys):
    jobs, load, plot = (tmp_path / name for name in ("jobs.csv", "load.csv", "plot.svg"))
    jobs.write_text("name,cutoff,target\nweb,10Mi,0.5\ndb,1Mi,0.8\nlog,2Mi,\n")
    load.write_text("time,db,web,log\n08:00,100,10,1\n08:05,200,40,0\n")
    flags = (
        "--budget 1Gi --policy equal --horizon 4 --targets db=90% --maximum 0.5Gi --minimum log=1Mi"
    )
    report = report_of(capsys, jobs, *flags.split(), "--load", load, "--plot", plot)
    problem = al.Problem(
        [10, 1, 2],
        1024,
        load=[[10, 100, 1], [40, 200, 0]],
        targets=[0.5, 0.9, None],
        maximum=512,
        minimum=[0, 0, 1],
    )
    mebibyte = report["budget"] / 1024
    assert (report["targets"], report["load"]) == ([0.5, 0.9, None], [40, 200, 0])
    assert report["maximum"] == [512 * mebibyte] * 3
    assert report["optimal_allocation"] == pytest.approx([200 * mebibyte, 180 * mebibyte, mebibyte])
    assert report["least_budget"] == pytest.approx(381 * mebibyte)
    regret = al.simulate(problem, "equal", 4, runs=1).final_regret[0]
    assert report["results"][0]["regret"] == pytest.approx(regret)
    assert plot.stat().st_size > 0


@pytest.mark.parametrize(
    ("flags", "options", "used"),
    [
        ("--objective fair --targets 0.5,0.9", {"objective": "fair", "targets": [0.5, 0.9]}, False),
        ("--turns", {"turns": True}, False),
        ("--used", {}, True),
    ],
)
def test_aims_and_turns_are_played_as_simulate_plays_them(flags, options, used, capsys):
    report = report_of(capsys, *f"--cutoffs 0.7 2 --policy robust --horizon 20 {flags}".split())
    result = al.simulate(al.Problem([0.7, 2], **options), "robust", 20, runs=2, seed=0, used=used)
    assert report["results"][0]["regret"] == result.mean[-1]
    assert report["optimal_reward"] == result.problem.optimal_reward


def test_names_stay_text_in_the_table(tmp_path, capsys):
    jobs, plot = tmp_path / "jobs.csv", tmp_path / "regret.svg"
    jobs.write_text("name,cutoff\n[red]$x^$,300\n\x1b[2Jdb,900\n")
    options = "--budget 1024 --policy oracle --horizon 10 --backend python --plot"
    status, output, _ = command(capsys, "simulate", jobs, *options.split(), plot)
    assert status == 0
    rows = [line.split() for line in output.splitlines()[-2:]]
    assert rows == [["[red]$x^$", "300", "300", "300"], [r"\x1b[2Jdb", "900", "724", "724"]]
    assert plot.stat().st_size > 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "either a job file or --cutoffs"),
        ("missing.csv", "missing.csv"),
        ("--cutoffs 0.4 -1", "'job2' has the cut-off -1"),
        ("--cutoffs 1 --policy best", "unknown policy"),
        ("--cutoffs 1 --backend gpu", "unknown backend"),
        ("--cutoffs 1 --targets 0.9", "use 'robust'"),
        ("--cutoffs 1 --targets high", "such as 99%"),
        ("--cutoffs 1 --targets 99", "from 0 to 1"),
        ("--cutoffs 1 --targets web=0.9", "no job named 'web'"),
        ("--cutoffs 1 --maximum 1,2", "one for each of the 1 jobs"),
        ("--cutoffs 1 --maximum much", "--maximum"),
        ("--cutoffs 1 --objective best", "'total' or 'fair'"),
        ("--cutoffs 1 --load missing.csv", "missing.csv"),
        ("--cutoffs 1 --policy robust --used --trials 2", "single trial"),
        ("--cutoffs 1 --horizon 0", "horizon"),
        ("--cutoffs 1 --runs many", "--runs"),
        ("--cutoffs 1 --runs 100000000 --horizon 1e12", "GB of memory"),
        ("--cutoffs 1 --plot nowhere/regret.png", "does not exist"),
    ],
)
def test_bad_input_is_one_line_and_status_2(arguments, message, capsys):
    status, output, errors = command(capsys, "simulate", *arguments.split())
    assert (status, output) == (2, "")
    assert message in errors
    assert errors.count("\n") == 1


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_long_work_shows_progress_on_a_terminal():
    terminal, screen = os.openpty()
    arguments = "-m allotment simulate --cutoffs 0.4 0.6 --horizon 1e11"
    with subprocess.Popen([sys.executable, *arguments.split()], stderr=screen) as process:
        os.close(screen)
        shown = b""
        try:
            while b"%" not in shown:
                shown += os.read(terminal, 100)
        finally:
            process.kill()
            os.close(terminal)
    assert b"simulating" in shown


def test_a_name_that_the_terminal_cannot_show_does_not_lose_the_result(tmp_path):
    (tmp_path / "jobs.csv").write_text("name,cutoff\n東京,0.3\ndb,0.9\n", "utf-8")
    arguments = [sys.executable, "-m", "allotment", "simulate", "jobs.csv", "--horizon", "10"]
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    done = subprocess.run(arguments, cwd=tmp_path, env=environment, capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
    assert rb"\u6771\u4eac" in done.stdout


def test_wide_names_keep_the_columns_in_line(tmp_path, capsys):
    (tmp_path / "jobs.csv").write_text("name,cutoff\n東京,0.3\nrome,0.3\n", "utf-8")
    options = ["--policy", "oracle", "--horizon", "10"]
    wide, narrow = command(capsys, "simulate", tmp_path / "jobs.csv", *options)[1].splitlines()[-2:]
    assert wide.replace("東京", "rome") == narrow


@pytest.mark.parametrize("bug", [TypeError, ValueError, KeyError])
def test_a_bug_is_not_reported_as_the_users_mistake(bug, capsys, monkeypatch):
    def fail(*arguments, **options):
        raise bug("a bug")

    monkeypatch.setattr("allotment.simulation.request.Request.play", fail)
    with pytest.raises(bug):
        command(capsys, "simulate", "--cutoffs", "1")


@pytest.mark.parametrize(
    ("words", "cutoffs"),
    [
        ("30m 20m --budget 1h", [1800, 1200]),
        ("250m 500m --budget 1cores", [0.25, 0.5]),
        ("01:00:00 45:00 --budget 2h", [3600, 2700]),
    ],
)
def test_cutoffs_are_read_in_the_light_of_each_other_and_the_budget(capsys, words, cutoffs):
    assert report_of(capsys, *f"--horizon 1 --cutoffs {words}".split())["cutoffs"] == cutoffs


def test_the_short_flag_for_help_is_no_cutoff(capsys):
    status, output, _ = command(capsys, "simulate", "--cutoffs", "0.4", "-h")
    assert (status, output.split()[0]) == (0, "Usage:")
