"""Hands a path or an open file to the readers, a piece at a time."""

import contextlib
import os
from collections.abc import Iterator
from typing import Any, NamedTuple

from allotment._util.errors import InputError, InputTypeError

PIECE_BYTES = 2**18


class File(NamedTuple):
    pieces: Iterator[bytes]
    name: str
    was_open: bool


def _is_open(source: object) -> bool:
    """Many file objects, such as those of `tempfile`, are no subclass of `io.IOBase`."""
    return not isinstance(source, os.PathLike) and callable(getattr(source, "read", None))


def is_file(source: object) -> bool:
    return isinstance(source, str | os.PathLike) or _is_open(source)


@contextlib.contextmanager
def opened(source: Any) -> Iterator[File]:
    """Any refusal within the block names the file."""
    if not is_file(source):
        raise InputTypeError(f"give the path of a file, not {source!r:.60}")
    was_open = _is_open(source)
    path = getattr(source, "name", None) if was_open else source
    name = os.fsdecode(path) if isinstance(path, str | bytes | os.PathLike) else "the file"
    try:
        with contextlib.nullcontext(source) if was_open else open(name, "rb") as file:
            yield File(_pieces(file), name, was_open)
    except InputError as error:
        raise error.in_file(name) from None


def _pieces(file: Any) -> Iterator[bytes]:
    piece = file.read(PIECE_BYTES)
    with contextlib.suppress(AttributeError, OSError):  # a pipe has no position
        if not piece and file.tell():
            raise InputError("it is open at its end: call seek(0) first")
    while piece:
        yield piece.encode(errors="surrogateescape") if isinstance(piece, str) else bytes(piece)
        piece = file.read(PIECE_BYTES)
