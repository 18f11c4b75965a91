"""Hands a file's bytes to the engine's readers, unpacked, and passes on what they have to say."""

import contextlib
import itertools
import lzma
import os
import re
import sys
import warnings
import zlib
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from allotment._util.errors import InputError, InputTypeError

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

MAX_BYTES = 2**34
PIECE_BYTES = 2**18
# Unpacking may use 2 to this power of memory, in bytes.
_WINDOW_BITS = 30
_SIGNATURE_BYTES = 5

# By signature. A zstd file may start with a frame that is to be skipped.
_UNPACKERS: dict[bytes, Callable[[], Any]] = {
    rb"\x1f\x8b\x08": lambda: zlib.decompressobj(16 + zlib.MAX_WBITS),
    rb"\xfd7zXZ": lambda: lzma.LZMADecompressor(lzma.FORMAT_XZ, memlimit=2**_WINDOW_BITS),
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": lambda: zstd.ZstdDecompressor(
        options={zstd.DecompressionParameter.window_log_max: _WINDOW_BITS}
    ),
}


def _is_open(source: object) -> bool:
    """Many file objects, such as those of `tempfile`, are no subclass of `io.IOBase`."""
    return not isinstance(source, os.PathLike) and callable(getattr(source, "read", None))


def is_file(source: object) -> bool:
    return isinstance(source, str | os.PathLike) or _is_open(source)


def name_of(source: Any) -> str:
    name = getattr(source, "name", None) if _is_open(source) else source
    return os.fsdecode(name) if isinstance(name, str | bytes | os.PathLike) else "the file"


@contextlib.contextmanager
def opened(source: Any) -> Iterator[tuple[Iterator[bytes], str]]:
    """Give a path or an open file in pieces, and its name once unpacked. Any refusal names it."""
    if not is_file(source):
        raise InputTypeError(f"give the path of a file, not {source!r:.60}")
    is_open, name = _is_open(source), name_of(source)
    try:
        with contextlib.nullcontext(source) if is_open else open(name, "rb") as file:
            parts = _pieces(file)
            # A pipe may give as little as a byte a read.
            first = b"".join(itertools.islice(parts, _SIGNATURE_BYTES))
            if is_open and not first and _position(file):
                raise InputError("it is open at its end: call seek(0) first")
            parts = itertools.chain([first], parts)
            new = next((new for sign, new in _UNPACKERS.items() if re.match(sign, first)), None)
            if new:
                yield _limited(_unpack(parts, new)), re.sub(r"(?i)\.(gz|xz|zstd?)$", "", name)
            else:
                # An open file may have been unpacked by its owner, whatever its name says.
                yield _limited(parts), "" if is_open else name
    except InputError as error:
        raise error.in_file(name) from None


def _pieces(file: Any) -> Iterator[bytes]:
    while piece := file.read(PIECE_BYTES):
        yield piece.encode(errors="surrogateescape") if isinstance(piece, str) else bytes(piece)


def _position(file: Any) -> int:
    try:
        return int(file.tell())
    except (AttributeError, OSError):
        return 0


def warn(source: object, messages: Iterable[str]) -> None:
    """Warn of doubts about some input, at the caller of the public function that read it."""
    for message in messages:
        warnings.warn(f"{source}: {message}", stacklevel=4)


def _limited(parts: Iterator[bytes]) -> Iterator[bytes]:
    size = 0
    try:
        for part in parts:
            if (size := size + len(part)) > MAX_BYTES:
                raise InputError(f"it holds over {MAX_BYTES:,} bytes, the limit: use a part of it")
            yield part
    except (lzma.LZMAError, zlib.error, zstd.ZstdError) as error:
        if "memory" in str(error).lower():
            raise InputError("unpacking it takes over 1 GiB of memory: unpack it first") from None
        raise InputError(f"its compressed data are damaged ({error}): copy it again") from None


def _unpack(parts: Iterator[bytes], unpacker: Callable[[], Any]) -> Iterator[bytes]:
    """`lzma.open` has no memory limit, and passes over a damaged stream that follows a good one."""
    data = b""
    while data := data or next(parts, b""):
        if not (data := data.lstrip(b"\0")):
            continue
        stream = unpacker()
        while not stream.eof:
            yield (piece := stream.decompress(data, PIECE_BYTES))
            data = getattr(stream, "unconsumed_tail", b"")
            if not (piece or stream.eof or (data := data or next(parts, b""))):
                raise InputError("its compressed data are cut short: copy the file again")
        data = stream.unused_data
