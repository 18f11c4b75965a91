"""Request traces, from a file, a data frame or a sequence of keys."""

import numbers
import os
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np

from allotment import _core
from allotment._util.arrays import each
from allotment._util.checks import whole
from allotment._util.errors import InputError, InputTypeError
from allotment.io import files, frames

Source = str | os.PathLike[str] | Iterable[int | str | bytes]

_MAX_COLUMNS = 2**16
_PIECE_KEYS = 2**13


def trace_reader(
    format: str | None, column: str | int | Sequence[str | int] | None, count: str | int | None
) -> _core.TraceReader:
    columns = [] if column is None else column if isinstance(column, list | tuple) else [column]
    if column is not None and not columns:
        raise InputError("column is an empty list: give the columns that make a key")
    return _core.TraceReader(
        None if format is None else frames.text(format),
        [_choice(own, "column") for own in columns],
        None if count is None else _choice(count, "count"),
    )


def _choice(given: object, what: str) -> str | int:
    if isinstance(given, str):
        return frames.text(given)
    return whole(given, f"{what}, if not a name,", 1, _MAX_COLUMNS)


def read_trace(source: Any, reader: _core.TraceReader) -> tuple[_core.Trace, str]:
    """Give the trace, and the format in which it was read."""
    if files.is_file(source):
        with files.opened(source) as (pieces, name):
            trace, format, doubts = reader.read(pieces, frames.text(name))
        files.warn(files.name_of(source), doubts)
        return trace, format
    keys = _core.Keys()
    if headings := frames.headings(source):
        places, count = reader.locate(list(map(frames.text, headings)))
        counts = () if count is None else frames.column(source, headings[count])
        columns = [frames.column(source, headings[at]) for at in places]
        if len({*map(len, columns), len(counts) or len(columns[0])}) > 1:
            raise InputError("the columns differ in length: give each key one cell in each")
        _add(keys, columns[0] if len(columns) == 1 else _joined(columns), counts)
        return keys.finish(), "frame"
    if isinstance(source, bytes) or not isinstance(source, Iterable):
        raise InputTypeError(f"a trace is a path or a sequence of keys, not {source!r:.60}")
    _add(keys, source, ())
    return keys.finish(), "keys"


def _add(keys: _core.Keys, cells: Any, counts: Any) -> None:
    is_flat = isinstance(cells, np.ndarray) and cells.ndim == 1 and not np.ma.is_masked(cells)
    if is_flat and cells.dtype.kind in "iu" and not len(counts):
        for start in range(0, len(cells), files.PIECE_BYTES):
            keys.add_packed(cells[start : start + files.PIECE_BYTES].tobytes(), cells.itemsize)
        return
    packed, texts = map(_key_bytes, each(cells)), map(frames.text, each(counts))
    while piece := list(islice(packed, _PIECE_KEYS)):
        keys.add(piece, list(islice(texts, _PIECE_KEYS)))


def _joined(columns: list[Any]) -> Iterator[bytes]:
    """One key for each row. The lengths keep 1 and 23 apart from 12 and 3."""
    for cells in zip(*(map(_key_bytes, each(column)) for column in columns), strict=True):
        yield b"".join([b"%d:%b" % (len(cell), cell) for cell in cells])


def _key_bytes(key: object) -> bytes:
    if isinstance(key, bytes):
        return key
    if isinstance(key, str | numbers.Integral):
        return str(key).encode(errors="surrogatepass")
    raise InputTypeError(f"a key must be a whole number, a string or bytes, not {key!r:.60}")
