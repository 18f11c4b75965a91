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
from allotment import _core
from allotment._util import memory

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


def limit_files(handler):
    """From now on a write fails, or with the default handler kills, after its first 100 bytes."""
    import resource

    signal.signal(signal.SIGXFSZ, handler)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))


@posix
def test_kills_during_save_leave_a_whole_file_and_no_litter(tmp_path):
    def die_in_saving():
        limit_files(signal.SIG_DFL)
        al.Allocator(3).save(path)

    al.Allocator(2).save(path := tmp_path / "state.json")
    for _ in range(3):
        assert in_child(die_in_saving) == -signal.SIGXFSZ
        assert len(al.Allocator.load(path).names) == 2
        assert len(list(tmp_path.iterdir())) == 2
    al.Allocator(4).save(path)
    assert list(tmp_path.iterdir()) == [path]


@posix
def test_a_full_disk_leaves_the_old_file_alone(tmp_path):
    def save_in_vain():
        limit_files(signal.SIG_IGN)
        with pytest.raises(OSError, match=r"File too large.*state\.json") as refusal:
            al.Allocator(3).save(path)
        assert refusal.value.errno == errno.EFBIG

    al.Allocator(2).save(path := tmp_path / "state.json")
    assert in_child(save_in_vain) == 0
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
    write = _core.write_atomically

    def slowly(*arguments, **options):
        saving.set()
        time.sleep(0.05)
        write(*arguments, **options)

    monkeypatch.setattr(_core, "write_atomically", slowly)
    with ThreadPoolExecutor(1) as pool:
        pool.submit(allocator.save, tmp_path / "state.json")
        saving.wait()
        assert in_child(lambda: allocator.save(tmp_path / "state.json")) == 0


@posix
def test_a_link_in_the_place_of_the_draft_is_not_followed(tmp_path):
    (other := tmp_path / "other").write_text("mine")
    (tmp_path / ".state.json.allotment.tmp").symlink_to(other)
    al.Allocator(2).save(tmp_path / "state.json")
    assert other.read_text() == "mine"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["other", "state.json"]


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
