"""Saving, forks, threads and the memory guard, as the operating system meets them."""

import contextlib
import ctypes
import errno
import os
import signal
import sys
import threading
import time
import types
from concurrent.futures import ThreadPoolExecutor

import pytest

import allotment as al
from allotment._util import atomic, memory

posix = pytest.mark.skipif(os.name != "posix", reason="needs fork, links and file modes")
pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")


def in_child(work):
    """Run `work` in a fork that has ten seconds, and give its exit code."""
    if (child := os.fork()) == 0:
        try:
            signal.signal(signal.SIGALRM, signal.SIG_DFL)
            signal.alarm(10)
            work()
            os._exit(0)
        finally:
            os._exit(1)
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])


@posix
def test_kills_during_save_leave_a_whole_file_and_no_litter(tmp_path):
    def die_in_saving():
        os.fsync = lambda _: os.kill(os.getpid(), signal.SIGKILL)
        al.Allocator(3).save(path)

    al.Allocator(2).save(path := tmp_path / "state.json")
    for _ in range(3):
        assert in_child(die_in_saving) == -signal.SIGKILL
        assert len(al.Allocator.load(path).names) == 2
        assert len(list(tmp_path.iterdir())) == 2
    al.Allocator(4).save(path)
    assert list(tmp_path.iterdir()) == [path]


def test_a_full_disk_leaves_the_old_file_alone(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left")

    al.Allocator(2).save(path := tmp_path / "state.json")
    monkeypatch.setattr(atomic, "_sync", full)
    with pytest.raises(OSError, match=r"No space left.*state\.json"):
        al.Allocator(3).save(path)
    assert list(tmp_path.iterdir()) == [path]
    assert len(al.Allocator.load(path).names) == 2


@posix
def test_several_allocators_may_save_to_one_path(tmp_path):
    def save(jobs):
        for _ in range(15):
            al.Allocator(jobs).save(tmp_path / "state.json")
            al.Allocator.load(tmp_path / "state.json")

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(save, [1, 10, 50, 100]))
    assert len(list(tmp_path.iterdir())) == 1


@posix
def test_save_keeps_links_the_mode_and_the_owner(tmp_path):
    target, link = tmp_path / "target.json", tmp_path / "link.json"
    target.touch(0o600)
    link.symlink_to(target)
    with contextlib.suppress(OSError):  # only root can give a file away
        os.chown(target, 1234, 5678)
    before = target.stat()
    al.Allocator(2).save(link)
    after = target.stat()
    assert link.is_symlink()
    assert (after.st_mode, after.st_uid, after.st_gid) == (0o100600, before.st_uid, before.st_gid)
    with pytest.raises(FileNotFoundError, match=r"missing.state\.json"):
        al.Allocator(2).save(tmp_path / "missing" / "state.json")


@posix
def test_a_fork_during_save_leaves_the_child_a_working_allocator(tmp_path, monkeypatch):
    allocator, saving = al.Allocator(2), threading.Event()
    monkeypatch.setattr(atomic, "_sync", lambda _: (saving.set(), time.sleep(0.05)))
    with ThreadPoolExecutor(1) as pool:
        pool.submit(allocator.save, tmp_path / "state.json")
        saving.wait()
        assert in_child(lambda: allocator.save(tmp_path / "state.json")) == 0


def test_on_windows_save_waits_for_a_reader_to_let_go(tmp_path, monkeypatch):
    refusals, replace = [PermissionError()] * 2, os.replace

    def busy(*paths):
        if refusals:
            raise refusals.pop()
        replace(*paths)

    monkeypatch.setattr(atomic, "sys", types.SimpleNamespace(platform="win32"))
    monkeypatch.setattr(os, "replace", busy)
    al.Allocator(2).save(tmp_path / "state.json")
    assert [path.name for path in tmp_path.iterdir()] == ["state.json"]


@posix
def test_on_macos_save_flushes_the_drive(tmp_path, monkeypatch):
    commands = []
    monkeypatch.setattr(atomic, "sys", types.SimpleNamespace(platform="darwin"))
    monkeypatch.setattr("fcntl.F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr("fcntl.fcntl", lambda _, command: commands.append(command))
    al.Allocator(2).save(tmp_path / "state.json")
    assert commands == [51, 51]  # the file, and then its folder


@pytest.mark.parametrize(("jobs", "policy"), [(20_000, "adaptive"), (20, "robust")])
def test_other_threads_run_during_a_long_allocate(jobs, policy):
    allocator, go, ran = al.Allocator(jobs, policy), threading.Event(), []
    other = threading.Thread(target=lambda: (go.wait(), ran.append(True)))
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1000)  # so that the GIL changes hands only when it is given up
    try:
        other.start()
        go.set()
        deadline = time.monotonic() + 5
        while not ran and time.monotonic() < deadline:
            allocator.allocate()
        assert ran
    finally:
        sys.setswitchinterval(interval)
        other.join()


@pytest.mark.parametrize(
    ("membership", "limited"),
    [
        ("0::/a/b/c", "a/memory.max"),
        ("0::/", "memory.max"),
        ("5:cpu:/\n4:hugetlb,memory:/a/b/c", "memory/a/b/memory.limit_in_bytes"),
    ],
)
def test_the_limit_of_any_enclosing_cgroup_is_seen(tmp_path, membership, limited):
    files = {
        "proc/self/cgroup": membership,
        "sys/fs/cgroup/a/b/c/memory.max": "max",
        "sys/fs/cgroup/other/memory.max": "5",
        f"sys/fs/cgroup/{limited}": "1000\n",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert list(memory._cgroup_limits(tmp_path)) == [1000]


def test_on_windows_the_guard_asks_for_the_memory(monkeypatch):
    class Status(ctypes.Structure):
        """The start of MEMORYSTATUSEX, as Microsoft documents it."""

        _fields_ = [(name, ctypes.c_uint32) for name in ("length", "load")] + [
            (name, ctypes.c_uint64) for name in ("total", "free", "total_commit", "free_commit")
        ]

    def ask(buffer):
        status = Status.from_buffer(buffer)
        status.total, status.free_commit = 8 * 10**9, 10**9
        return status.length == ctypes.sizeof(buffer) == 64

    windll = types.SimpleNamespace(kernel32=types.SimpleNamespace(GlobalMemoryStatusEx=ask))
    monkeypatch.setattr(ctypes, "windll", windll, raising=False)
    monkeypatch.setattr(memory, "sys", types.SimpleNamespace(platform="win32"))
    with pytest.raises(ValueError, match=r"0\.8 GB can be had"):
        al.Allocator(10**7)
