"""Writes a file whole or not at all."""

import os
import stat
import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import BinaryIO

from allotment._util.errors import InputError

if sys.platform != "win32":
    import fcntl

# Windows cannot replace a file that is open, as a virus scanner keeps it for a moment.
_WINDOWS_PAUSES = (0.01, 0.05, 0.25, 1.0)


def write(path: str | os.PathLike[str], data: bytes, *, durable: bool = True) -> None:
    """Leave the old file or the new one whenever the process stops, or if durable the machine."""
    target = Path(os.path.realpath(path))  # so that a link stays a link
    if target.exists() and not target.is_file():
        raise InputError(f"{path} is not a regular file: give the path of one")
    # The name is always the same, so that what a kill leaves is cleared by the next save.
    temporary = target.with_name(f".{target.name[:40]}.allotment.tmp")
    try:
        with _claim(temporary) as file:
            try:
                _keep_access(target, file)
                file.write(data)
                file.flush()
                if durable:
                    _sync(file.fileno())
                _replace(file, target)
            except BaseException:
                with suppress(OSError, ValueError):
                    _remove(file)
                raise
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    if durable:
        # This makes the rename itself durable. Windows cannot open a folder.
        with suppress(OSError), ExitStack() as stack:
            stack.callback(os.close, folder := os.open(target.parent, os.O_RDONLY))
            _sync(folder)


def _claim(temporary: Path) -> BinaryIO:
    """Create the file and lock it, once any other process that saves there is done or dead."""
    while True:
        try:
            file = temporary.open("xb")
        except FileExistsError:
            if temporary.is_symlink():
                temporary.unlink()
            with suppress(FileNotFoundError), temporary.open("r+b") as left:
                _remove(left)
            continue
        if _holds(file):
            return file
        file.close()


def _holds(file: BinaryIO) -> bool:
    """Wait for the file's lock, and say whether it still has its name."""
    if sys.platform != "win32":  # where an open file cannot be taken from its writer anyway
        with suppress(OSError):  # some network file systems have no locks
            fcntl.flock(file, fcntl.LOCK_EX)
    with suppress(FileNotFoundError):
        return os.path.samestat(os.fstat(file.fileno()), os.stat(file.name))
    return False


def _remove(file: BinaryIO) -> None:
    if _holds(file):
        if sys.platform == "win32":
            file.close()
        os.unlink(file.name)


def _keep_access(target: Path, file: BinaryIO) -> None:
    """Give the new file the old one's group, owner and mode, as far as this user may."""
    with suppress(FileNotFoundError):
        old = target.stat()
        if sys.platform != "win32":
            for owner, group in ((-1, old.st_gid), (old.st_uid, -1)):
                with suppress(OSError):
                    os.fchown(file.fileno(), owner, group)
            os.fchmod(file.fileno(), stat.S_IMODE(old.st_mode))


def _sync(descriptor: int) -> None:
    if sys.platform == "darwin":  # where fsync leaves the data in the drive's own cache
        with suppress(OSError):
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
    os.fsync(descriptor)


def _replace(file: BinaryIO, target: Path) -> None:
    if sys.platform == "win32":
        file.close()
        for pause in _WINDOWS_PAUSES:
            with suppress(PermissionError):
                return os.replace(file.name, target)
            time.sleep(pause)
    return os.replace(file.name, target)
