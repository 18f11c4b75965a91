"""A program that runs one shell command, and on time stops it with all that it has started.

It is a process of its own for two reasons. On Linux it adopts the command's orphans, so that none
gets away, whatever group or session it moves to. And it outlives a batch that is killed outright,
whose command it then stops. It imports only the standard library, so that it starts quickly.

Its arguments are the descriptor of a socket, the limit and the grace in seconds, the monotonic time
by which all must be over, and the command. The batch sends its requests to the socket, a byte each,
and its end counts as `STOP`. The answer is the seconds taken, and the exit status or one of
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
# A second `STOP` kills.
STOP, SUSPEND, CONTINUE = b"!zc"
_PR_SET_CHILD_SUBREAPER = 36
# Only a child's end wakes the supervisor. It looks this often for that of other processes.
_POLL_SECONDS = 0.05
# A process of another user, or one that is stuck in the kernel, may never go.
_KILL_SECONDS = 0.5
# A signal to all processes may reach the supervisor this long after it ends the command.
_LAG_SECONDS = 0.2


def batch_signals() -> list[signal.Signals]:
    """Those that end or suspend a batch, but for any that its caller ignores, as `nohup` does."""
    numbers = (signal.SIGHUP, signal.SIGINT, signal.SIGQUIT, signal.SIGTERM, signal.SIGTSTP)
    return [number for number in numbers if signal.getsignal(number) != signal.SIG_IGN]


def callers_environment() -> dict[bytes, bytes]:
    """Python sets `LC_CTYPE` as it starts, if the locale is "C". Linux shows what it was."""
    with suppress(FileNotFoundError), open("/proc/self/environ", "rb") as file:
        first = [entry.partition(b"=")[::2] for entry in file.read().split(b"\0")]
        others = {name: value for name, value in os.environb.items() if name != b"LC_CTYPE"}
        return others | {name: value for name, value in first if name == b"LC_CTYPE"}
    return dict(os.environb)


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


def _group(pid: int) -> int | None:
    with suppress(OSError):
        return os.getpgid(pid)
    return None


class Terminal:
    """Lends the batch's terminal to a command that has asked for it, as for a password."""

    def __init__(self, batch: int, command: int) -> None:
        """Both are process groups."""
        self._batch, self._command, self.is_wanted = batch, command, False

    def lend(self) -> None:
        if self.is_wanted and self._pass(self._batch, self._command):
            self.is_wanted = False
            # The supervisor joins in, so that it hears Ctrl-C and Ctrl-Z for the batch.
            with suppress(OSError):
                os.setpgid(0, self._command)
                os.killpg(self._command, signal.SIGCONT)

    def take_back(self, number: int = 0) -> None:
        """Pass on a signal that the batch has missed for lack of the terminal."""
        os.setpgid(0, 0)
        if self._pass(self._command, self._batch):
            os.killpg(self._batch, number)

    def _pass(self, holder: int, group: int) -> bool:
        with suppress(OSError), open("/dev/tty", "rb", buffering=0) as terminal:
            if os.tcgetpgrp(terminal.fileno()) == holder:
                os.tcsetpgrp(terminal.fileno(), group)
                return True
        return False


class Supervisor:
    """Starts the command in a process group of its own, so that its `kill 0` ends nothing else.

    The batch starts it with `batch_signals` blocked, so that none can end it before it is ready.
    """

    def __init__(self, batch: int, command: str) -> None:
        if sys.platform == "linux":
            import ctypes

            ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, *map(ctypes.c_ulong, (1, 0, 0, 0)))
        os.set_inheritable(batch, False)
        self._signals, wake = os.pipe()
        os.set_blocking(wake, False)
        signal.set_wakeup_fd(wake, warn_on_full_buffer=False)
        heard = {*batch_signals(), signal.SIGCHLD, signal.SIGTERM}
        for number in heard:
            signal.signal(number, lambda *_: None)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, heard)
        self._sources, self._processes = select.poll(), list[int]()
        for source in (self._signals, batch):
            self._sources.register(source, select.POLLIN)
        self._is_interrupted, self._stops = False, 0
        self._suspended_at: float | None = None
        self._began, group = time.monotonic(), os.getpgid(os.getppid())
        self._shell = subprocess.Popen(
            ["/bin/sh", "-c", "--", command],
            stdin=subprocess.DEVNULL,
            env=callers_environment(),
            close_fds=False,
            preexec_fn=os.setpgrp,
        )
        self._terminal = Terminal(group, self._shell.pid)
        # These would suspend the supervisor as it passes the terminal on.
        signal.pthread_sigmask(signal.SIG_BLOCK, (signal.SIGTTIN, signal.SIGTTOU))

    def run(self, limit: float, grace: float, end: float) -> tuple[float, int | str]:
        """What a command that ends by itself leaves running, such as a service, is left alone."""
        while self._shell.returncode is None and not self._is_interrupted:
            if not self._wait_until(limit, end):
                break
        seconds, status = self._seconds(), self._shell.returncode
        # The shell gives 128 plus the number of a signal that ended its child.
        if status and (-status if status < 0 else status - 128) in batch_signals():
            while not self._is_interrupted and self._wait_until(seconds + _LAG_SECONDS, end):
                pass
        if status is None or self._is_interrupted:
            outcome = INTERRUPTED if self._is_interrupted else STOPPED
            self._stop(self._seconds() + grace, end)
            return self._seconds(), outcome
        self._terminal.take_back()
        return seconds, status

    def _seconds(self) -> float:
        """How long the command has run, without the time in suspension."""
        return (self._suspended_at or time.monotonic()) - self._began

    def _stop(self, kill_at: float, end: float) -> None:
        # A process that is suspended could not act on the request.
        self._obey(CONTINUE)
        self._signal_all(signal.SIGTERM, signal.SIGCONT)
        while self._stops < 2 and self._find_processes():
            if not self._wait_until(kill_at, end, _POLL_SECONDS):
                break
        give_up_at = time.monotonic() + _KILL_SECONDS
        while self._signal_all(signal.SIGKILL) and time.monotonic() < give_up_at:
            self._wait(_POLL_SECONDS)

    def _signal_all(self, *numbers: int) -> bool:
        """Say whether any process got them."""
        self._terminal.take_back()
        # The group gets them as one, so that none of it can start a process that the list lacks.
        group, reached = self._shell.pid, False
        for target in [-group, *(pid for pid in self._find_processes() if _group(pid) != group)]:
            with suppress(ProcessLookupError, PermissionError):
                for number in numbers:
                    os.kill(target, number)
                    reached = True
        return reached

    def _find_processes(self) -> list[int]:
        """The command's processes, parents first, so that no shell goes on to its next line."""
        parents = parents_from_proc() if os.path.exists("/proc/self/stat") else parents_from_ps()
        parents.pop(os.getpid(), None)
        children: dict[int, list[int]] = {}
        for pid, parent in parents.items():
            children.setdefault(parent, []).append(pid)
        # Where orphans cannot be adopted, they are known by their group or from the last look.
        in_group = [pid for pid in parents if _group(pid) == self._shell.pid]
        waiting = [*in_group, *self._processes, *children.get(os.getpid(), [])]
        found: dict[int, None] = {}
        while waiting:
            if (pid := waiting.pop()) in parents and pid not in found:
                found[pid] = None
                waiting += children.get(pid, [])
        self._processes = list(found)
        return self._processes

    def _wait_until(self, seconds: float, end: float, longest: float = float("inf")) -> bool:
        """Wait once, unless the command has run for `seconds` or the time `end` has come."""
        left = min(seconds - self._seconds(), end - time.monotonic())
        if wait := longest if self._suspended_at else max(min(left, longest), 0):
            self._wait(wait)
        return wait > 0

    def _wait(self, seconds: float) -> None:
        """Sleep until something happens, and then collect the children that have ended."""
        # `poll` refuses a very long wait, and nothing tells when the terminal can be had.
        seconds = min(seconds, _POLL_SECONDS if self._terminal.is_wanted else 3600)
        for source, _ in self._sources.poll(1000 * seconds):
            heard = os.read(source, 4096)
            for byte in heard:
                (self._hear if source == self._signals else self._obey)(byte)
            if not heard:
                self._sources.unregister(source)
                self._is_interrupted = True
                self._obey(CONTINUE)
        with suppress(ChildProcessError):
            while (news := os.waitpid(-1, os.WNOHANG | os.WUNTRACED))[0]:
                if news[0] == self._shell.pid and not os.WIFSTOPPED(news[1]):
                    self._shell.returncode = os.waitstatus_to_exitcode(news[1])
                elif os.WSTOPSIG(news[1]) in (signal.SIGTTIN, signal.SIGTTOU):
                    self._terminal.is_wanted |= os.WIFSTOPPED(news[1])
        self._terminal.lend()

    def _hear(self, number: int) -> None:
        if number != signal.SIGCHLD:
            self._is_interrupted |= number != signal.SIGTSTP
            self._terminal.take_back(0 if number == signal.SIGTERM else number)

    def _obey(self, request: int) -> None:
        if request == STOP:
            self._is_interrupted, self._stops = True, self._stops + 1
        elif request == SUSPEND and self._suspended_at is None:
            self._suspended_at = time.monotonic()
            self._signal_all(signal.SIGSTOP)
        elif request == CONTINUE and self._suspended_at is not None:
            self._began += time.monotonic() - self._suspended_at
            self._suspended_at = None
            self._signal_all(signal.SIGCONT)


if __name__ == "__main__":
    batch, limit, grace, end, command = sys.argv[1:]
    seconds, outcome = Supervisor(int(batch), command).run(float(limit), float(grace), float(end))
    with suppress(BrokenPipeError):  # the batch was killed
        os.write(int(batch), f"{seconds} {outcome}".encode())
