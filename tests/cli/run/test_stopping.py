"""How commands and batches are stopped, with real processes."""

import os
import re
import shlex
import signal
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import allotment as al
from allotment.cli.run import supervisor
from allotment.cli.run.commands import Runner
from support import command
from support.batches import FOREVER, arguments, is_running, night, started, wait_for

PYTHON = shlex.quote(sys.executable)
LONG = f"long=echo $$ > pid; echo > begun; {FOREVER}"


def stopped_once_ready(line, grace):
    """The command asks for its own stop, so that even on a slow machine it is ready by then."""
    script = (
        f"supervisor=$PPID; {line}\nuntil [ -s pid ]; do sleep 0.01; done; kill $supervisor; wait"
    )
    return Runner(grace, keep_stdout=False).run(f"{script}; {FOREVER}", 50, time.monotonic() + 90)


def child(setup):
    code = f"import os, signal, time\n{setup}\nopen('pid', 'w').write(str(os.getpid()))"
    return f"{PYTHON} -S -c {shlex.quote(code + '; time.sleep(100)')} &"


@pytest.mark.parametrize(
    "setup",
    [
        "pass",
        "os.setpgid(0, 0)",
        "os.setsid()",
        "os.setpgid(0, 0); os.fork() and os._exit(0)",
        "signal.signal(signal.SIGTERM, signal.SIG_IGN); os.setsid()",
        pytest.param(
            "os.setsid(); os.fork() and os._exit(0); time.sleep(0.02)",
            marks=pytest.mark.skipif(sys.platform != "linux", reason="only Linux adopts orphans"),
        ),
    ],
    ids=["child", "own group", "own session", "orphan", "deaf", "daemon"],
)
def test_no_process_of_a_command_outlives_its_stop(setup):
    assert stopped_once_ready(child(setup), grace=0.1).outcome == "interrupted"
    assert not is_running("pid")


def test_a_command_is_asked_to_stop_before_it_is_killed():
    handler = "lambda *_: (time.sleep(0.1), os.mkdir('tidied'), os._exit(0))"
    tidy = f"signal.signal(signal.SIGTERM, {handler})"
    assert stopped_once_ready(child(tidy), grace=40).seconds < 30
    assert Path("tidied").exists()


def test_a_command_that_will_not_stop_is_gone_within_the_limit(capfd):
    """Each is killed after its grace, and the last still has its minimum."""
    deaf = f"trap '' TERM; {FOREVER}"
    options = ["--grace", "0.2", "--minimum", "0.1"]
    records = night(capfd, f"a={deaf}", f"b={deaf}", f"c={deaf}", *options, limit=1.2)
    ran = [record for record in records.values() if record["seconds"]]
    assert {record["outcome"] for record in ran} == {"stopped"}
    assert all(record["limit"] <= record["seconds"] < 30 for record in ran)
    # Whatever the machine's delays, no limit and its grace may reach past the end.
    before = 0
    for record in ran:
        assert before + record["limit"] < 1.2
        before += record["seconds"]


def test_an_exit_with_0_on_being_stopped_is_no_success(capfd):
    record = night(capfd, f"a=trap 'exit 0' TERM; {FOREVER} & wait", limit=0.5)["a"]
    assert (record["outcome"], record["status"]) == ("stopped", None)


def test_what_a_finished_command_leaves_running_survives_a_later_stop():
    runner, end = Runner(1, keep_stdout=False), time.monotonic() + 90
    try:
        assert runner.run(f"{FOREVER} & echo $! > pid", 50, end).outcome == "succeeded"
        assert runner.run(FOREVER, 0.01, end).outcome == "stopped"
        assert is_running("pid")
    finally:
        os.kill(int(Path("pid").read_text()), signal.SIGKILL)


def test_a_command_has_no_input_and_the_usual_signals(capfd):
    records = night(capfd, "reads=cat", "pipe=kill -PIPE $$", "--minimum", "20")
    assert [record["status"] for record in records.values()] == [0, -signal.SIGPIPE]


@pytest.mark.skipif(sys.platform != "linux", reason="compares with /proc")
def test_both_ways_to_list_processes_agree():
    for parents in (supervisor.parents_from_proc(), supervisor.parents_from_ps()):
        assert parents[os.getpid()] == os.getppid()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_an_interrupted_batch_stops_its_command_and_keeps_the_outcomes_so_far(number):
    heard = ["env", "--default-signal"] if sys.platform == "linux" else []
    first = "first=cp state.json before.json"
    with started(first, LONG, "last=touch ran", "--minimum", "15", before=heard) as batch:
        before = al.Allocator.load("before.json").curves()
        batch.send_signal(number)
        output, errors = batch.communicate(timeout=50)
    assert (batch.returncode, errors) == (128 + number, "")
    assert re.findall(r": (\w+)", output) == ["succeeded", "interrupted", "not"]
    assert not is_running("pid")
    assert not Path("ran").exists()
    after = al.Allocator.load("state.json").curves()
    learnt = [name for name in before if list(before[name].rates) != list(after[name].rates)]
    assert learnt == ["first"]


def test_a_second_interrupt_kills_at_once():
    deaf = f"deaf=trap 'echo > asked' TERM; echo > begun; {FOREVER} & wait; {FOREVER}"
    with started(deaf, "--grace", "90", limit=200) as batch:
        batch.terminate()
        wait_for("asked", batch)
        batch.terminate()
        batch.communicate(timeout=50)
    assert batch.returncode == 143


def test_a_batch_that_is_killed_takes_its_command_with_it(capfd):
    with started("first=true", LONG, "--minimum", "15") as batch:
        batch.kill()
        # The pipes close only when every process that the batch started has gone.
        assert batch.communicate(timeout=50)[1] == ""
    records = night(capfd, "first=true", "long=true", "--minimum", "15")
    assert [record["outcome"] for record in records.values()] == ["succeeded"] * 2


@pytest.mark.parametrize("names", [("a", "b", "long"), ("long", "b", "a")])
def test_a_batch_that_is_killed_keeps_all_that_an_interrupted_one_does(capfd, names):
    for state, number in (("killed.json", signal.SIGKILL), ("ended.json", signal.SIGTERM)):
        al.Allocator(names, budget=60, minimum=1, seed=0).save(state)
        with started("a=true", "b=false", LONG, "--minimum", "15", state=state) as batch:
            batch.send_signal(number)
            batch.communicate(timeout=50)
        Path("begun").unlink()
        kept = al.Allocator.load(state)
        assert (kept.names, kept.minimum.tolist()) == (names, [1, 1, 1])
        a, b, long = (kept.curves()[name] for name in ("a", "b", "long"))
        assert np.interp(1, a.amounts, a.rates) > 2 * np.interp(1, long.amounts, long.rates)
        assert long.rates[-1] > b.rates[-1]
        assert list(night(capfd, "a=true", "b=true", "long=true", state=state)) == [
            "a",
            "b",
            "long",
        ]


def test_a_hang_up_that_was_ignored_stays_so():
    waits = "a=echo > begun; until [ -e sent ]; do sleep 0.01; done; kill -HUP $$"
    with started(waits, "b=true", "--minimum", "15", before=["nohup"]) as batch:
        batch.send_signal(signal.SIGHUP)
        Path("sent").touch()
        output, _ = batch.communicate(timeout=50)
    assert (batch.returncode, output.count(": succeeded")) == (0, 2)


def test_a_batch_runs_alone_by_whichever_path_its_state_is_named(capfd):
    Path("link.json").symlink_to("state.json")
    Path("folder").symlink_to(".")
    with started(LONG, state="link.json"):
        for state in ("link.json", "state.json", "folder/link.json"):
            status, _, errors = command(capfd, "run", *arguments("other=touch ran", state=state))
            assert (status, errors) == (2, f"error: another batch is using {state}\n")
    assert not Path("ran").exists()
    assert Path("link.json").is_symlink()
