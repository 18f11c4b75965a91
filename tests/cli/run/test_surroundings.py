"""A command meets what it would under GNU `timeout`, which takes the same tests."""

import contextlib
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import allotment as al
from allotment.cli.run import supervisor
from support.batches import FOREVER, arguments, is_running, night, state_of, until

pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or not shutil.which("timeout"), reason="compares with GNU timeout"
)
BATCH = [sys.executable, "-m", "allotment", "run", *arguments()]
HEARD = ["env", "--default-signal"]


def under_timeout(command):
    return [shutil.which("timeout"), "60", "/bin/sh", "-c", command]


def under_a_batch(command):
    return [*BATCH, f"a={command}"]


both = pytest.mark.parametrize("under", [under_timeout, under_a_batch])


def assert_meets_the_same(command, caller="exec", **options):
    """Give what the command prints. `caller` is a line of the shell that starts it."""
    seen = []
    for under in (under_timeout, under_a_batch):
        line = f"{caller} {shlex.join(under(f'exec > seen; {command}'))}"
        subprocess.run(["/bin/sh", "-c", line], stdin=subprocess.DEVNULL, timeout=50, **options)
        seen.append(Path("seen").read_bytes())
        Path("seen").unlink()
    assert seen[0] == seen[1]
    return seen[0]


@pytest.mark.parametrize(
    "variables",
    [
        {},
        {"LANG": "C"},
        {"LC_CTYPE": "POSIX", "LANG": "C.UTF-8"},
        {"LC_CTYPE": ""},
        {"LC_CTYPE": "C.UTF-8"},
        {"LC_CTYPE": "xx_XX.missing"},
        {"LC_ALL": "C", "ODD": "a=\udcff\n"},
    ],
    ids=str,
)
def test_the_environment(variables):
    environment = {"PATH": os.environ["PATH"], **variables}
    assert b"PATH=" in assert_meets_the_same("env | sort; echo é | grep -c '^.$'", env=environment)


@pytest.mark.parametrize("opened", ["", "3> three 9< /dev/null", ">&- 2>&-"])
def test_the_open_descriptors(opened):
    assert_meets_the_same("ls /proc/$$/fd; echo hi >&3; cat three", f"exec {opened}")


def test_over_a_thousand_descriptors():
    caller = (
        "exec bash -c 'ulimit -n 2000; for _ in {1..1100}; do exec {n}<&0; done; exec \"$@\"' -"
    )
    assert int(assert_meets_the_same("ls /proc/self/fd | wc -l", caller)) > 1100


def test_the_batchs_own_files_do_not_stand_in_for_a_closed_stream():
    line = shlex.join([*under_a_batch("echo hi"), "--json"])
    assert subprocess.run(f"{line} <&- >&- 2>&-", shell=True, timeout=50).returncode == 0
    assert Path("state.json.lock").read_text() == ""


def test_the_signals_the_limits_and_the_folder():
    command = "grep -E '^Sig(Blk|Ign)' /proc/self/status; umask; ulimit -n; nice; pwd"
    caller = "trap '' USR1; umask 027; ulimit -n 99; exec env --block-signal=USR2 nice"
    assert b"0027\n99\n" in assert_meets_the_same(command, caller)


@pytest.mark.skipif(not shutil.which("make"), reason="needs make")
@both
def test_a_sub_make_keeps_its_jobserver(under):
    Path("Makefile").write_text(
        f"all:\n\t+@{shlex.join(under('make -s own'))}\nown:\n\ttouch ran\n"
    )
    environment = {name: value for name, value in os.environ.items() if "MAKE" not in name}
    done = subprocess.run(["make", "-sj3"], capture_output=True, env=environment, timeout=50)
    assert (done.returncode, done.stderr, Path("ran").exists()) == (0, b"", True)


def test_a_command_that_signals_its_group_ends_nothing_else():
    jobs = ["a=kill 0", "b=touch ran", "--minimum", "10"]
    done = subprocess.run([*BATCH, *jobs], start_new_session=True, timeout=50)
    assert (done.returncode, Path("ran").exists()) == (1, True)


@pytest.fixture
def keys():
    """Types at an interactive shell, which has a terminal of its own."""
    ours, theirs = os.openpty()
    program = [*HEARD, "setsid", "--ctty", "bash", "--norc", "--noediting", "-i"]
    environment = os.environ | {"HISTFILE": "history"}
    with subprocess.Popen(program, stdin=theirs, stdout=theirs, stderr=theirs, env=environment):
        os.close(theirs)
        yield lambda text: os.write(ours, text.encode())
        os.close(ours)


def status_of_the_job(keys):
    keys("echo $? > status\n")
    until(lambda: Path("status").exists() and Path("status").read_text())
    return int(Path("status").read_text())


BEGIN = "echo $$ > next; mv next pid"
ASK = "read answer < /dev/tty; echo $answer > answer"


@both
@pytest.mark.parametrize("asks", [False, True], ids=["quiet", "after a prompt"])
def test_ctrl_z_suspends_the_command_and_fg_continues_it(keys, under, asks):
    line = f"{ASK if asks else ':'}; {FOREVER} & echo $! > child; {BEGIN}; read x < go; kill $!"
    os.mkfifo("go")
    keys(shlex.join(under(line)) + "\n" + "yes\n" * asks)
    until(Path("pid").exists)
    for _ in range(2):
        keys("\x1a")
        until(lambda: state_of("pid") == state_of("child") == "T")
        assert status_of_the_job(keys) == 128 + signal.SIGTSTP
        Path("status").unlink()
        keys("fg\n")
        until(lambda: state_of("pid") == state_of("child") == "S")
    Path("go").write_text("\n")
    assert status_of_the_job(keys) == 0


def test_the_time_in_suspension_is_not_the_commands(keys):
    os.mkfifo("go")
    keys(shlex.join([*under_a_batch(f"{BEGIN}; read x < go"), "--maximum", "2"]) + "\n")
    until(Path("pid").exists)
    keys("\x1a")
    until(lambda: state_of("pid") == "T")
    time.sleep(2)
    keys("fg\n")
    until(lambda: state_of("pid") != "T")
    assert is_running("pid")
    Path("go").write_text("\n")
    assert status_of_the_job(keys) == 0
    assert al.Allocator.load("state.json")._engine.expected_use("a", 60) < 2


@both
@pytest.mark.parametrize("in_the_background", [False, True])
def test_a_command_can_ask_at_the_terminal(keys, under, in_the_background):
    keys(shlex.join(under(f"{BEGIN}; {ASK}")) + " &" * in_the_background + "\n")
    until(Path("pid").exists)
    if in_the_background:
        until(lambda: state_of("pid") == "T")
        # A job that the shell takes to be running is not continued by `fg` alone.
        keys("kill -TSTP %1; wait %1; fg\n" if under is under_timeout else "fg\n")
    keys("secret\n")
    until(Path("answer").exists)
    assert (status_of_the_job(keys), Path("answer").read_text()) == (0, "secret\n")


@pytest.mark.parametrize("asks", [False, True], ids=["quiet", "after a prompt"])
def test_ctrl_c_ends_the_batch(keys, asks):
    line = f"trap 'exit 2' INT; {ASK if asks else ':'}; {FOREVER} & echo $! > child; {BEGIN}; wait"
    keys(shlex.join([*under_a_batch(line), "b=touch ran"]) + "\n" + "yes\n" * asks)
    until(Path("pid").exists)
    keys("\x03")
    until(lambda: not is_running("child"))
    assert (status_of_the_job(keys), Path("ran").exists()) == (130, False)


TIDY = "trap 'trap \"\" TERM; : > asked; sleep 0.2; sleep 0.1; touch tidied; exit' TERM"


def test_a_batch_that_timeout_ends_leaves_its_command_the_grace():
    program = ["timeout", "60", *under_a_batch(f"{TIDY}; {FOREVER} & {BEGIN}; wait")]
    with subprocess.Popen(program) as outer:
        until(Path("pid").exists)
        outer.terminate()
    assert Path("tidied").exists()


def test_suspension_does_not_use_up_the_grace():
    program = [*HEARD, *under_a_batch(f"{TIDY}; {FOREVER} & {BEGIN}; wait"), "--grace", "2"]
    with subprocess.Popen(program, preexec_fn=os.setpgrp) as batch:
        until(Path("pid").exists)
        batch.terminate()
        until(Path("asked").exists)
        batch.send_signal(signal.SIGTSTP)
        time.sleep(2.1)
        batch.send_signal(signal.SIGCONT)
    assert Path("tidied").exists()


def test_a_process_that_starts_during_the_stop_is_asked_too(capfd):
    forks = f"a=for i in $(seq 300); do {FOREVER} & sleep 0.001; done; wait"
    assert night(capfd, forks, "--maximum", "0.1", "--grace", "40")["a"]["seconds"] < 30


@pytest.mark.parametrize("parents_first", [True, False])
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGHUP, signal.SIGTERM, signal.SIGQUIT])
def test_a_signal_to_the_whole_tree(number, parents_first):
    """The child outlasts the signal, and needs its grace to tidy up."""
    child = f"(trap '' INT HUP QUIT; {TIDY}; : > pid; while :; do sleep 0.01; done) 2> /dev/null"
    program = [*HEARD, *under_a_batch(f"ulimit -c 0; {child} & echo $! > child; {FOREVER}"), "b=:"]
    with subprocess.Popen(program, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as batch:
        until(lambda: Path("pid").exists() and Path("child").exists())
        parents, tree = supervisor.parents_from_proc(), [batch.pid]
        for pid in tree:
            tree += [own for own, parent in parents.items() if parent == pid]
        for pid in tree if parents_first else reversed(tree):
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, number)
            time.sleep(0.005)
        errors = batch.communicate(timeout=50)[1]
    assert (batch.returncode, re.findall(b"error|Traceback", errors)) == (128 + number, [])
    assert (is_running("child"), Path("tidied").exists()) == (False, True)


@pytest.mark.parametrize("flags", [[], ["--json"], ["--explain"]])
@pytest.mark.parametrize("errors_too", [False, True])
@pytest.mark.parametrize("cause", ["Broken pipe", "No space left on device"])
def test_output_that_cannot_be_written_does_not_end_the_night(cause, errors_too, flags):
    if cause == "Broken pipe":
        reader, output = os.pipe()
        os.close(reader)
    else:
        output = os.open("/dev/full", os.O_WRONLY)
    program = [*BATCH, "a=true", "b=touch ran", "--minimum", "10", *flags]
    errors = output if errors_too else subprocess.PIPE
    done = subprocess.run(program, stdout=output, stderr=errors, text=True, timeout=50)
    os.close(output)
    assert (done.returncode, Path("ran").exists()) == (2, True)
    assert errors_too or done.stderr == f"error: the output could not be written: {cause}\n"
    assert al.Allocator.load("state.json")._engine.expected_use("b", 60) < 10
