"""A program that runs one shell command, and on time stops it with all that it has started.

It is a process of its own for two reasons. On Linux it adopts the command's orphans, so that none
gets away, whatever group or session it moves to. And it outlives a batch that is killed outright,
whose command it then stops. It imports only the standard library, so that it starts quickly.

Its arguments are the limit and the grace in seconds, the monotonic time by which all must be over,
and the command. Its standard input is a socket: a byte or the end of that asks for an early stop,
and one more byte for a kill. There it answers with the seconds taken, and the exit status or one of
`STOPPED` and `INTERRUPTED`.
"""

import os
import select
import signal
import subprocess
import sys
import time
from contextlib import suppress

STOPPED, INTERRUPTED = "stopped", "interrupted"
_BATCH = 0
_PR_SET_CHILD_SUBREAPER = 36
# Only a child's end wakes the supervisor. It looks this often for that of other processes.
_POLL_SECONDS = 0.05
# A process of another user, or one that is stuck in the kernel, may never go.
_KILL_SECONDS = 0.5


def parents_from_proc() -> dict[int, int]:
    """The parent of each process."""
    parents = {}
    for pid in filter(str.isdigit, os.listdir("/proc")):
        # It may have just ended, or be hidden from this user.
        with suppress(OSError, IndexError), open(f"/proc/{pid}/stat", "rb") as stat:
            # The name comes before the state and the parent, and may hold any character.
            parents[int(pid)] = int(stat.read().rpartition(b")")[2].split()[1])
    return parents


def parents_from_ps() -> dict[int, int]:
    """The same, for systems without /proc."""
    with subprocess.Popen(["ps", "-A", "-o", "pid=", "-o", "ppid="], stdout=subprocess.PIPE) as ps:
        rows = (map(int, line.split()) for line in ps.communicate()[0].splitlines())
        return {pid: parent for pid, parent in rows if pid != ps.pid}


class Supervisor:
    """Starts the command, in a session of its own and with no input."""

    def __init__(self, command: str) -> None:
        if sys.platform == "linux":
            import ctypes

            ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, *map(ctypes.c_ulong, (1, 0, 0, 0)))
        signals, wake = os.pipe()
        os.set_blocking(wake, False)
        signal.set_wakeup_fd(wake, warn_on_full_buffer=False)
        for number in (signal.SIGCHLD, signal.SIGTERM):
            signal.signal(number, lambda *_: None)
        self._sources, self._requests = [_BATCH, signals], 0
        self._processes: list[int] = []
        self._began = time.monotonic()
        self._shell = subprocess.Popen(
            ["/bin/sh", "-c", "--", command], stdin=subprocess.DEVNULL, start_new_session=True
        )

    def run(self, limit: float, grace: float, end: float) -> tuple[float, int | str]:
        """What a command that ends by itself leaves running, such as a service, is left alone."""
        stop_at = min(self._began + limit, end)
        while self._shell.returncode is None and not self._requests and time.monotonic() < stop_at:
            self._wait(stop_at - time.monotonic())
        if self._shell.returncode is not None:
            return time.monotonic() - self._began, self._shell.returncode
        outcome = INTERRUPTED if self._requests else STOPPED
        self._stop(min(time.monotonic() + grace, end))
        return time.monotonic() - self._began, outcome

    def _stop(self, kill_at: float) -> None:
        # A process that is suspended could not act on the request.
        self._signal_all(signal.SIGTERM, signal.SIGCONT)
        while self._requests < 2 and time.monotonic() < kill_at and self._find_processes():
            self._wait(min(_POLL_SECONDS, kill_at - time.monotonic()))
        give_up_at = time.monotonic() + _KILL_SECONDS
        while self._signal_all(signal.SIGKILL) and time.monotonic() < give_up_at:
            self._wait(_POLL_SECONDS)

    def _signal_all(self, *numbers: int) -> bool:
        """Say whether any process got them."""
        reached = False
        for pid in self._find_processes():
            with suppress(ProcessLookupError, PermissionError):
                for number in numbers:
                    os.kill(pid, number)
                    reached = True
        return reached

    def _find_processes(self) -> list[int]:
        """The command's processes, parents first, so that no shell goes on to its next line."""
        parents = parents_from_proc() if os.path.exists("/proc/self/stat") else parents_from_ps()
        children: dict[int, list[int]] = {}
        # Where orphans cannot be adopted, they are known by their session or from the last look.
        in_session = []
        for pid, parent in parents.items():
            children.setdefault(parent, []).append(pid)
            with suppress(OSError):
                if os.getsid(pid) == self._shell.pid:
                    in_session.append(pid)
        waiting = [*in_session, *self._processes, *children.get(os.getpid(), [])]
        found: dict[int, None] = {}
        while waiting:
            if (pid := waiting.pop()) in parents and pid not in found:
                found[pid] = None
                waiting += children.get(pid, [])
        self._processes = list(found)
        return self._processes

    def _wait(self, seconds: float) -> None:
        """Sleep until something happens, and then collect the children that have ended."""
        # `select` refuses a very long wait.
        for source in select.select(self._sources, [], [], min(max(seconds, 0), 3600))[0]:
            heard = os.read(source, 4096)
            if source != _BATCH:
                self._requests = self._requests or int(signal.SIGTERM in heard)
            elif heard:
                self._requests += len(heard)
            else:
                self._sources.remove(_BATCH)
                self._requests = self._requests or 1
        with suppress(ChildProcessError):
            while (ended := os.waitpid(-1, os.WNOHANG))[0]:
                if ended[0] == self._shell.pid:
                    self._shell.returncode = os.waitstatus_to_exitcode(ended[1])


if __name__ == "__main__":
    limit, grace, end, command = sys.argv[1:]
    seconds, outcome = Supervisor(command).run(float(limit), float(grace), float(end))
    with suppress(BrokenPipeError):  # the batch was killed
        os.write(_BATCH, f"{seconds} {outcome}".encode())
