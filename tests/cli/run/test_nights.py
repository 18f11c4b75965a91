"""What `allotment run` gives each command, prints and keeps."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import allotment as al
from support import command
from support.batches import FOREVER, arguments, night

ROOT = Path(__file__).parents[3]
ALL_RUN = ("--minimum", "10")


def rate(name, seconds):
    curve = al.Allocator.load("state.json").curves()[name]
    return np.interp(seconds, curve.amounts, curve.rates)


def test_it_prints_each_limit_time_and_outcome(capfd):
    jobs = ["quick=printf hello", "broken=exit 3", *ALL_RUN]
    status, output, errors = command(capfd, "run", *arguments(*jobs))
    assert (status, errors) == (1, "")
    lines = (
        r"hello\nquick: succeeded after # of # s\n\nbroken: failed with status 3 after # of # s\n"
    )
    assert re.match(lines.replace("#", r"\d+\.\d\d"), output)


@pytest.mark.parametrize("flags", [[], ["--json"]])
@pytest.mark.parametrize(
    ("jobs", "limit", "expected"),
    [
        (["a=true", "b=true", *ALL_RUN], 60, 0),
        (["a=false", "b=true", *ALL_RUN], 60, 1),
        (["a=exit 2", "b=exit 130", *ALL_RUN], 60, 1),
        ([f"a={FOREVER}"], 0.3, 1),
        (["a=false", "--dry-run"], 60, 0),
    ],
)
def test_the_status_is_0_only_if_every_command_succeeded(capfd, jobs, limit, expected, flags):
    assert command(capfd, "run", *arguments(*jobs, *flags, limit=limit))[::2] == (expected, "")


def test_a_skipped_command_is_no_success(capfd):
    al.Allocator(["a", "b"], "equal", maximum={"b": 0}).save("state.json")
    status, output, _ = command(capfd, "run", *arguments("a=true", "b=true"))
    assert (status, re.findall(r": (\w+)", output)) == (1, ["succeeded", "skipped"])


def test_a_save_that_fails_does_not_end_the_night(capfd):
    Path("kept").mkdir()
    jobs = ["a=mv kept gone", "b=mv gone kept", *ALL_RUN]
    records = night(capfd, *jobs, state="kept/state.json")
    assert [record["outcome"] for record in records.values()] == ["succeeded"] * 2
    words = arguments("a=mv kept gone", "b=touch ran", *ALL_RUN, state="kept/state.json")
    assert (command(capfd, "run", *words)[0], Path("ran").exists()) == (2, True)


def test_json_is_all_that_goes_to_standard_output(capfd):
    record = night(capfd, "a=echo hello; exit 3", limit="8h")["a"]
    assert 0 < record.pop("seconds") < 30
    assert record.pop("limit") == pytest.approx(8 * 3600 - 5 - 2, abs=30)
    assert record == {
        "name": "a",
        "command": "echo hello; exit 3",
        "outcome": "failed",
        "status": 3,
    }


def test_time_that_is_left_goes_to_the_next_command(capfd):
    records = night(capfd, "a=true", "b=true", "c=true", "--minimum", "100", limit=1000)
    assert 100 <= records["a"]["limit"] <= 800
    assert records["c"]["limit"] > 950


def test_it_learns_from_the_time_that_a_command_took(capfd):
    for _ in range(4):
        night(capfd, "quick=sleep 0.02", "broken=false", "--minimum", "100", limit=300)
    # Each had 100 s or more, so only its time can show that 5 s are enough.
    assert rate("quick", 5) > 0.6
    assert rate("broken", 200) < 0.3


def test_the_commands_their_order_and_the_limit_may_change(capfd):
    night(capfd, "a=true", "b=true", "d=false", *ALL_RUN)
    jobs = [f"{name}=printf {name} >> order" for name in "cdb"]
    status, output, _ = command(capfd, "run", *arguments(*jobs, *ALL_RUN, "--explain", limit=80))
    allocator = al.Allocator.load("state.json")
    assert (status, Path("order").read_text()) == (0, "cdb")
    assert (allocator.names, allocator.budget) == (("a", "b", "d", "c"), 80)
    assert not allocator.minimum.any()
    assert rate("b", 30) > rate("d", 30)
    assert str(allocator.explain()) in output


def test_a_commands_own_minimum_counts_before_the_one_for_all(capfd):
    minimums = ["--minimum", "b=50m", "--minimum", "2m"]
    records = night(capfd, "a=true", "b=true", "c=true", *minimums, "--dry-run", limit="1h")
    assert 120 <= records["a"]["limit"] <= 480
    assert records["b"]["limit"] >= 3000
    assert records["c"]["limit"] >= 120


def test_a_dry_run_runs_nothing_and_writes_nothing(capfd):
    dry = ["--dry-run", "--logs", "logs"]
    status, output, _ = command(capfd, "run", *arguments("a=touch ran", "b=true", *dry))
    assert (status, list(Path().iterdir())) == (0, [])
    assert re.search(r"^a +[\d.]+\nb ", output, re.M)
    night(capfd, "a=true", "b=true")
    before = Path("state.json").read_bytes()
    planned = night(capfd, "a=true", "b=true", "--dry-run")
    assert Path("state.json").read_bytes() == before
    assert night(capfd, "a=true", "b=true")["a"]["limit"] <= planned["a"]["limit"]


def test_a_log_shows_which_command_to_leave_out(capfd):
    runs = [("long", "55m"), ("a", "20m"), ("b", "00:25:00")] * 30
    rows = [f"{name},{elapsed},0" for name, elapsed in runs]
    Path("log.csv").write_text("\n".join(["step,elapsed,exit", *rows]))
    log = ["--from-log", "log.csv", "--job", "step", "--used", "elapsed", "--success", "exit"]
    words = ["long=true", "a=true", "b=true", *log, "--success-value", "0"]
    plan = night(capfd, *words, "--dry-run", limit="1h")
    assert plan["long"]["limit"] < 15 * 60
    assert [plan[name]["expected"] for name in "ab"] == pytest.approx([1200, 1500], rel=0.15)

    # Once there is a state, the log is not read again.
    night(capfd, *words, limit="1h")
    Path("log.csv").unlink()
    assert night(capfd, *words, limit="1h")["a"]["outcome"] == "succeeded"


@pytest.mark.parametrize(
    ("heading", "cell"),
    [("used", "120"), ("used", "2m"), ("used (ms)", "120000"), ("used", "0:02:00")],
)
def test_the_times_in_a_log_become_seconds(capfd, heading, cell):
    Path("log.csv").write_text(f"job,{heading},success\n" + f"a,{cell},1\n" * 40)
    words = arguments("a=true", "--from-log", "log.csv", "--used", heading, limit="1h")
    assert command(capfd, "run", *words)[::2] == (0, "")
    assert rate("a", 100) < 0.3 < 0.8 < rate("a", 150)


def test_names_in_any_script_and_commands_stay_text(capfd):
    names = ["naïve名", "परीक्षा", "1", "CI", "_a", "py3.11-c++", "test:unit", "tests/io"]
    jobs = [f"{name}=x='a=b'; test $x = a=b" for name in names]
    records = night(capfd, *jobs, "--minimum", "5")
    assert [(name, record["status"]) for name, record in records.items()] == [(n, 0) for n in names]
    al.Allocator(["$(touch ran)", "[red]{0}%s", "two\nlines\x1b[2J"]).save("state.json")
    for flags in ([], ["--dry-run"]):
        output = command(capfd, "run", *arguments(*jobs, "--explain", *flags))[1]
        assert "[red]{0}%s" in output
        assert "\x1b" not in output
    assert not Path("ran").exists()
    assert night(capfd, "a=-x", state="other.json")["a"]["status"] == 127


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["touch ran"], "NAME=COMMAND"),
        (["=touch ran"], "NAME=COMMAND"),
        (["pytest --maxfail=1"], '"NAME=COMMAND"'),
        (["make test JOBS=2"], "a name has only"),
        (["./check=1"], "a name has only"),
        (["true;x=1"], "a name has only"),
        (["$(touch ran)=true"], "a name has only"),
        (["two\nlines\x1b[2J=true"], "a name has only"),
        (["CI=true touch ran"], "sets a variable"),
        (["DEBUG=1 ./check"], "sets a variable"),
        (["b="], "NAME=COMMAND"),
        (["a=true"], "once"),
        (["--limit", "0"], "budget"),
        (["--limit", "soon"], "--limit"),
        (["--limit", "-5"], "--limit"),
        (["--limit", "nan"], "--limit"),
        (["--grace", "1m"], "--grace"),
        (["--minimum", "59"], "--minimum"),
        (["--minimum", "b=1"], "not one of the commands"),
        (["--maximum", "b=1"], "not one of the commands"),
        (["--maximum", "1", "--minimum", "2"], "minimum"),
        (["--value", "much"], "--value"),
        (["--value", "a=-1"], "value"),
        (["--used", "elapsed"], "--from-log"),
        (["--from-log", "missing.csv"], "missing.csv"),
        (["--state", "missing/state.json"], "missing"),
        (["\udcff=true"], "name"),
    ],
)
def test_bad_arguments_run_nothing_and_save_nothing(capfd, words, message):
    status, _, errors = command(capfd, "run", *arguments("a=touch ran", *words))
    assert status == 2
    assert message in errors
    assert {path.name for path in Path().iterdir()} <= {"state.json.lock"}


def test_a_damaged_state_is_left_as_it_is(capfd):
    Path("state.json").write_text("{")
    assert command(capfd, "run", *arguments("a=touch ran"))[0] == 2
    assert (Path("state.json").read_text(), Path("ran").exists()) == ("{", False)


def test_a_state_of_another_policy_keeps_its_fixed_split(capfd):
    al.Allocator(["a", "b"], "equal").save("state.json")
    records = night(capfd, "b=true", "a=true", limit=1000)
    assert [record["limit"] for record in records.values()] == [500, 500]


def test_the_state_of_a_released_batch_goes_on(capfd):
    shutil.copy(ROOT / "tests" / "released" / "11cff40" / "nightly.json", "nightly.json")
    jobs = ["quick=sleep 0.1", "slow=sleep 0.9", f"hopeless={FOREVER}"]
    plan = night(capfd, *jobs, "--dry-run", limit=2, state="nightly.json")
    assert plan["slow"]["limit"] > 0.9
    assert plan["quick"]["expected"] < plan["slow"]["expected"]
    records = night(capfd, *jobs, limit=2, state="nightly.json")
    assert list(records) == ["quick", "slow", "hopeless"]
