"""The flags and the summary of `allotment run` that a CI job needs."""

import json
import re
from pathlib import Path

import pytest

import allotment as al
from allotment.cli.run.report import duration
from support import command
from support.batches import FOREVER, arguments, night


def outcomes(records):
    return [record["outcome"] for record in records.values()]


def logged(**seconds):
    """The flags for a log in which each command has taken its time in 30 runs."""
    rows = "".join(f"{name},{own},1\n" for name, own in seconds.items())
    Path("log.csv").write_text("job,used,success\n" + rows * 30)
    return ["--from-log", "log.csv", *(f"{name}=printf {name} >> order" for name in seconds)]


@pytest.mark.parametrize(("second", "outcome"), [("false", "failed"), (FOREVER, "stopped")])
def test_fail_fast_ends_the_night_and_keeps_what_was_learnt(capfd, second, outcome):
    jobs = ["a=true", f"b={second}", "c=touch ran", "--maximum", "b=0.5"]
    assert outcomes(night(capfd, *jobs, "--fail-fast")) == ["succeeded", outcome, "not run"]
    assert not Path("ran").exists()
    plan = night(capfd, *jobs, "--dry-run")
    assert [record["expected"] is None for record in plan.values()] == [False, False, True]
    assert outcomes(night(capfd, *jobs))[2] == "succeeded"


def test_fail_fast_holds_no_time_back_for_commands_that_would_not_run(capfd):
    words = [*logged(a=55, b=20, c=25), "--dry-run"]
    assert night(capfd, *words)["a"]["limit"] < 15
    assert night(capfd, *words, "--fail-fast")["a"]["limit"] == pytest.approx(60 - 1.5 - 3)


def test_a_maximum_holds_for_one_night(capfd):
    records = night(capfd, "a=true", "b=true", "--maximum", "b=1m", "--maximum", "5m", limit="1h")
    assert [record["limit"] for record in records.values()] == pytest.approx([300, 60])
    assert night(capfd, "a=true", "b=true", limit="1h")["b"]["limit"] > 3000


def test_tonights_limits_need_not_agree_with_those_that_they_replace(capfd):
    al.Allocator(["a"], budget=60, minimum=10, maximum=20).save("state.json")
    for least, most in ((30, 40), (4, 5)):
        record = night(capfd, "a=true", "--minimum", least, "--maximum", most)["a"]
        assert record["limit"] == pytest.approx(most)
    kept = al.Allocator.load("state.json")
    assert (kept.minimum.tolist(), kept.maximum.tolist()) == ([10], [20])


@pytest.mark.parametrize("value", ["a=3", "a=2,5"])
def test_a_value_decides_which_commands_get_the_time(capfd, value):
    words = [*logged(a=45, b=20, c=25), "--dry-run"]
    assert night(capfd, *words)["a"]["limit"] < 45
    assert night(capfd, *words, "--value", value)["a"]["limit"] > 45


def test_any_order_runs_what_is_worth_most_for_its_time_first(capfd):
    words = [*logged(a=30, b=10, c=20), "--any-order"]
    assert list(night(capfd, *words, "--dry-run", "--value", "a=6", limit=100)) == list("abc")
    assert list(night(capfd, *words, limit=100)) == list(Path("order").read_text()) == list("bca")
    assert al.Allocator.load("state.json").names == tuple("abc")


def test_each_command_has_a_log_of_its_own_inside_the_folder(capfd):
    names = ["a", "a.log", "a/b", "a/../../out", "x:y", "名"]
    jobs = [f"{name}=echo {name}; printf end >&2" for name in names]
    for _ in range(2):
        status, output, errors = command(capfd, "run", *arguments(*jobs, "--logs", "in/logs"))
    assert (status, errors, "end" in output) == (0, "", False)
    files = ["a", "a.log", "a%2Fb", "a%2F..%2F..%2Fout", "x:y", "名"]
    written = {str(path): path.read_text() for path in Path().rglob("*.log")}
    assert written == {f"in/logs/{f}.log": f"{n}\nend" for f, n in zip(files, names, strict=True)}


def test_a_log_that_cannot_be_had_costs_no_other(capfd):
    night(capfd, "a=echo kept", "--logs", "logs")
    Path("logs/same.log").symlink_to("a.log")
    for name, message in (("x" * 300, "too long"), ("same", "would share the file")):
        status, _, errors = command(capfd, "run", *arguments("a=:", f"{name}=:", "--logs", "logs"))
        assert (status, message in errors, Path("logs/a.log").read_text()) == (2, True, "kept\n")


def test_a_command_that_removes_the_logs_does_not_end_the_night(capfd):
    jobs = ["clean=rm -r logs", "b=echo hello", "--logs", "logs"]
    assert outcomes(night(capfd, *jobs)) == ["succeeded"] * 2
    assert Path("logs/b.log").read_text() == "hello\n"
    jobs[0] += "; touch logs"
    status, output, errors = command(capfd, "run", *arguments(*jobs))
    assert (status, "hello" in output, "logs/b.log could not be written" in errors) == (2, 1, 1)


def test_the_summary_lists_what_did_not_succeed(capfd):
    jobs = ["ok=true", "bad=exit 3", f"slow={FOREVER}", "none=true", "--logs", "logs"]
    limits = ["--maximum", "slow=0.1", "--maximum", "none=0"]
    output = command(capfd, "run", *arguments(*jobs, *limits, limit="62m"))[1]
    assert re.sub(r"\b[\d.]+s\b", "#", output.split("\n\n")[-1]).splitlines() == [
        "1 succeeded, 1 failed, 1 stopped, 1 skipped in # of 1h 02m",
        "  bad failed with status 3 after #, see logs/bad.log",
        "  slow stopped after #, see logs/slow.log",
        "  none skipped",
    ]


def test_times_as_people_write_them():
    written = {0.254: "0.25s", 0.999: "1s", 42: "42s", 59.6: "1m 00s", 185: "3m 05s"}
    written |= {3599.7: "1h 00m", 3720: "1h 02m", 7199: "2h 00m", 100_000: "27h 47m"}
    assert {seconds: duration(seconds) for seconds in written} == written


@pytest.mark.parametrize("limit", ["1m", "8h", "30d"])
@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        (["12,1"] * 30, 12),
        (["12,1"], 12),
        (["12,0"] * 30, 12),
        (["10,1", "20,1", "3,FAILED", "47,TIMEOUT"] * 8, 20),
        (["50,1"] * 100 + ["12,1"] * 40, 12),
    ],
)
def test_a_dry_run_expects_what_the_log_shows(capfd, rows, expected, limit):
    Path("log.csv").write_text("job,used,success\n" + "".join(f"a,{row}\n" for row in rows))
    plan = night(capfd, "a=true", "--from-log", "log.csv", "--dry-run", limit=limit)
    assert plan["a"]["expected"] == pytest.approx(expected)


def test_a_dry_run_explains_the_limits_that_it_plans(capfd):
    words = arguments(*logged(a=12), "--dry-run", "--explain", "--json")
    planned = json.loads(command(capfd, "run", *words)[1])
    assert planned["explanation"][0]["amount"] == pytest.approx(planned["commands"][0]["limit"])
    assert planned["explanation"][0]["rate"] > 0.9
