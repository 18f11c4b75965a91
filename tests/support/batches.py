"""Batches of real commands, under `allotment run`."""

import contextlib
import json
import subprocess
import sys
import time
from pathlib import Path

import pytest

from support import command

if sys.platform == "win32":
    pytest.skip("allotment run needs POSIX", allow_module_level=True)

# It outlasts any test, and ends by itself if a test fails to stop it.
FOREVER = "sleep 100"


def arguments(*words, limit=60, state="state.json"):
    return ["--limit", str(limit), "--state", state, "--seed", "0", *words]


def night(capfd, *words, **options):
    """Run a batch in this process and this folder, and give each command's record by its name."""
    status, output, errors = command(capfd, "run", "--json", *arguments(*words, **options))
    assert status in (0, 1), errors
    records = {record["name"]: record for record in json.loads(output)["commands"]}
    assert status == any(own.get("outcome", "succeeded") != "succeeded" for own in records.values())
    return records


def until(holds):
    deadline = time.monotonic() + 60
    while not holds():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def wait_for(name, batch):
    """Wait until a command of the batch has made this file."""
    until(lambda: Path(name).exists() or batch.poll() is not None)
    assert Path(name).exists(), batch.communicate()


@contextlib.contextmanager
def started(*words, before=(), **options):
    """A batch in a process of its own, once one of its commands has made the file `begun`."""
    program = [*before, sys.executable, "-m", "allotment", "run", *arguments(*words, **options)]
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(program, text=True, **pipes) as process:
        try:
            wait_for("begun", process)
            yield process
        finally:
            process.kill()


def state_of(pid_file):
    """A letter, as `ps` gives it, or none if the process has gone."""
    state = ["ps", "-o", "stat=", "-p", Path(pid_file).read_text().strip()]
    return subprocess.run(state, capture_output=True, text=True).stdout.strip()[:1]


def is_running(pid_file):
    return state_of(pid_file) not in ("", "Z")
