"""Reads and writes the files of saved state."""

import os
import stat
from pathlib import Path

from allotment import _core
from allotment._util.errors import InputError
from allotment._util.memory import check_memory

MAX_BYTES = 2**32


def write_atomically(path: str | os.PathLike[str], text: str) -> None:
    data = text.encode()
    if len(data) > MAX_BYTES:
        raise InputError(f"the state takes {len(data):,} bytes: the limit is {MAX_BYTES:,}")
    target = Path(os.path.realpath(path))  # so that a link stays a link
    if target.exists() and not target.is_file():
        raise InputError(f"{path} is not a regular file: give the path of one")
    _core.write_atomically(target, data, durable=True)


def read(path: str | os.PathLike[str]) -> bytes:
    status = Path(path).stat()
    if not stat.S_ISREG(status.st_mode):
        raise InputError("it is not a regular file")
    if status.st_size > MAX_BYTES:
        raise InputError(f"it has {status.st_size:,} bytes, and the limit is {MAX_BYTES:,}")
    check_memory(20 * status.st_size, "reading it", "load it on a larger machine")
    return Path(path).read_bytes()
